"""Means, node positions, laterality and stored values, from `--map` and from `kdl profile`."""

import json
import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from kdl_nipype import BundleDictionary, load_result, read_tractogram
from kdl_nipype.cli.kdl import main
from kdl_nipype.io.text import read_table
from kdl_nipype.results.measures import numbers
from tests.cables import HEIGHT, NAMES, cable_dictionary, cables, height_image, save_image
from tests.synthetic import save_tck

SEGMENT = ["segment", "in.tck", "--dictionary", "d.npz", "--keep-outliers", "--quiet"]
X = 60 - 4 * np.indices((31, 31, 22), np.float32)[0]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cable_dictionary().save("d.npz")
    save_tck("in.tck", cables())
    save_image("z.nii")
    save_image("x.nii", X + 100)


def kdl(*words):
    assert main([str(word) for word in words]) == 0


@pytest.mark.slow
def test_one_command_gives_what_two_give_on_the_grid_of_the_first_map():
    maps = ["--map", "z.nii", "--map", "x.nii", "--n-nodes", 7]
    kdl(*SEGMENT, "-o", "one", *maps)
    kdl(*SEGMENT, "-o", "two", "--reference", "z.nii")
    kdl("profile", "two", *maps)
    for name in ("bundles.tsv", "profiles.tsv", "means.tsv", "laterality.tsv", "bundles.trx"):
        assert Path("one", name).read_bytes() == Path("two", name).read_bytes()
    assert read_tractogram("one/bundles.trx").grid.shape == (31, 31, 22)
    assert load_result("one").background.name == "z"
    kdl(*SEGMENT, "-o", "one", "--force")
    assert not {"means.tsv", "background.npz"} & {path.name for path in Path("one").iterdir()}


@pytest.mark.slow
def test_clustering_takes_maps_and_an_input_keeps_its_own_grid():
    kdl(*SEGMENT, "-o", "first", "--no-report")
    kdl("cluster", "first/bundles.trx", "-o", "out", "--map", "z.nii", "--map-name", "height")
    assert read_tractogram("out/bundles.trx").grid == read_tractogram("first/bundles.trx").grid
    assert set(read_table("out/means.tsv")["map"]) == {"height"}


@pytest.mark.parametrize("n_nodes", [2, 100])
def test_the_mean_and_sd_are_of_the_whole_length_whatever_the_nodes(n_nodes):
    kdl(*SEGMENT, "-o", "out", "--map", "z.nii", "--n-nodes", n_nodes, "--no-report")
    table = read_table("out/means.tsv")
    assert list(table) == ["label", "name", "map", "mean", "sd", "n_neighbours"]
    assert table["name"] == NAMES
    assert numbers(table["mean"][:3]) == pytest.approx(HEIGHT / 2, abs=1e-3)
    assert numbers(table["sd"][:3]) == pytest.approx(HEIGHT / np.sqrt(12), rel=1e-3)
    assert table["mean"][3] == table["sd"][3] == ""


def test_every_millimetre_counts_in_the_mean_even_past_the_last_node():
    lines = np.array(cables((2, 0, 0, 0)))
    lines[0, :, 2] = -10, 70
    save_tck("in.tck", lines)
    save_image("square.nii", height_image()[0] ** 2)
    kdl(*SEGMENT, "-o", "out", "--map", "square.nii", "--weighting", "equal", "--no-report")
    integral = (70**3 + 10**3 + HEIGHT**3) / 3  # interpolation adds a sixth of the voxel's square
    assert float(read_table("out/means.tsv")["mean"][0]) == pytest.approx(
        integral / (80 + HEIGHT) + 16 / 6, rel=1e-3
    )


def test_nodes_lie_in_the_subjects_space():
    lines = np.array(cables()) + np.float32([5, -3, 2])
    save_tck("in.tck", lines)
    np.savetxt("back.txt", nib.affines.from_matvec(np.eye(3), [-5, 3, -2]))
    flags = "--transform", "back.txt", "--weighting", "equal", "--n-nodes", 4
    kdl(*SEGMENT, "-o", "out", "--map", "z.nii", *flags)
    table = read_table("out/profiles.tsv")
    places = np.column_stack([numbers(table[axis]) for axis in "xyz"]).reshape(4, 4, 3)
    assert np.allclose(places[1, :, :2], lines[30:50, 0, :2].mean(axis=0), atol=1e-3)
    assert places[1, :, 2] == pytest.approx([62, 42, 22, 2], abs=1e-3)
    assert np.isnan(places[3]).all()


@pytest.mark.slow
def test_sides_are_found_by_shape_and_an_absent_side_gives_no_index():
    misnamed = cable_dictionary().renamed({0: "right", 1: "left"})
    misnamed.save("d.npz", force=True)
    kdl(*SEGMENT, "-o", "out", "--map", "x.nii", "--no-report")
    table, bundles = read_table("out/laterality.tsv"), read_table("out/bundles.tsv")
    assert list(table) == ["left", "right", "measure", "index"]
    assert table["measure"] == ["n_streamlines", "volume_mm3", "x"]
    assert set(table["left"]) == {"right"} and set(table["right"]) == {"left"}
    left, right = numbers(bundles["volume_mm3"][:2])
    expected = [10 / 50, (left - right) / (left + right), (60 - 140) / 200]
    assert numbers(table["index"]) == pytest.approx(expected, abs=0.005)
    save_tck("in.tck", cables((30, 0, 10, 0)))
    kdl(*SEGMENT, "-o", "out", "--map", "x.nii", "--no-report", "--force")
    assert read_table("out/laterality.tsv")["index"] == [""] * 3


@pytest.mark.slow
def test_two_strangers_do_not_become_a_pair_when_the_others_are_left_out():
    lines = np.array(cables((40, 0, 0, 0)))
    shifts = {"outer_L": 0, "inner_L": 20, "inner_R": 60, "outer_R": 80}
    atlas = {name: lines + np.float32([x, 0, 0]) for name, x in shifts.items()}
    for name in ("outer_L", "outer_R"):
        atlas[name] = atlas[name] + np.float32([0, 25, 0])
    BundleDictionary.from_atlas(atlas).save("d.npz", force=True)
    save_tck("in.tck", np.concatenate(list(atlas.values())))
    for chosen, pairs in (("*_L", []), ("inner_*", ["inner_L"] * 2)):
        kdl(*SEGMENT, "-o", "out", "--force", "--no-report", "--bundles", chosen)
        assert read_table("out/laterality.tsv")["left"] == pairs


def save_with_fields(path="in.trk"):
    lines = [np.linspace(*line, 2 + row % 5) for row, line in enumerate(cables())]
    fields = {"FA1 ": [line[:, 2:] / 100 for line in lines], "tensor": lines}
    tractogram = nib.streamlines.Tractogram(lines, None, fields, np.eye(4))
    values, affine = height_image()
    header = {"voxel_to_rasmm": affine, "dimensions": values.shape, "voxel_sizes": (4, 4, 4)}
    nib.streamlines.save(tractogram, path, header=header | {"voxel_order": "LAS"})


@pytest.mark.slow
def test_a_stored_value_gives_the_profile_of_the_image_that_it_came_from():
    save_with_fields()
    kdl("segment", "in.trk", *SEGMENT[2:], "-o", "out")
    kdl("profile", "out", "--map", "z.nii", "--field", "FA1", "--n-nodes", 9)
    image, stored = (load_result("out").sampled[name] for name in ("z", "FA1"))
    np.testing.assert_allclose(100 * stored.mean, image.mean, atol=1e-3)
    np.testing.assert_allclose(100 * stored.whole, image.whole, atol=1e-3)
    assert "The stored value FA1" in Path("out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--field FA", "in.trk: its points have no value named 'FA'; choose among FA1"),
        ("--field tensor", "in.trk: its field 'tensor' has 3 values at each point"),
        ("--map far.nii", "far.nii: 100% of the bundles' points fall outside"),
        ("--map absent.nii", "absent.nii: No such file"),
        ("--map z.nii --weights w.txt", "w.txt: 3 weights for 60 streamlines"),
        ("--n-nodes 20", "give a --map"),
    ],
)
def test_a_bad_request_is_one_line_and_writes_nothing(capsys, flags, message):
    save_with_fields()
    save_image("far.nii", affine=np.diag([1e-3, 1e-3, 1e-3, 1]))
    np.savetxt("w.txt", np.ones(3))
    assert main(["segment", "in.trk", *SEGMENT[2:], "-o", "out", *flags.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and not Path("out").exists()


@pytest.mark.slow
def test_a_warning_about_a_map_ends_with_that_map():
    save_image("holes.nii", height_image(20)[0] * (X > 0))
    kdl(*SEGMENT, "-o", "out", "--map", "holes.nii", "--map-name", "z")
    assert b"it is empty along" in Path("out/report.html").read_bytes()
    kdl("profile", "out", "--map", "z.nii", "--force")
    assert "empty" not in json.dumps(load_result("out").provenance)


@pytest.mark.slow
def test_the_background_is_the_first_map_that_is_no_mask_and_outlives_its_file():
    save_image("lesion.nii", (X > 30).astype(np.float32))
    kdl(*SEGMENT, "-o", "out", "--map", "lesion.nii")
    for path, shown in (("z.nii", "z"), ("x.nii", "z")):
        kdl("profile", "out", "--map", path)
        assert load_result("out").background.name == shown
    background, page = load_result("out").background, Path("out/report.html").read_bytes()
    heights = background.origin[2] + background.voxel * np.arange(background.greys.shape[2])
    values = np.interp(background.greys[10, 10], [0, 255], background.window)
    assert values[3:-3] == pytest.approx(heights[3:-3], abs=0.3)
    Path("z.nii").unlink()
    kdl("report", shutil.move("out", "moved"), "--force")
    assert Path("moved/report.html").read_bytes() == page


@pytest.mark.slow
def test_a_table_elsewhere_takes_its_companions_along_and_can_be_removed_and_made_again():
    kdl(*SEGMENT, "-o", "out", "--no-report")
    for _ in range(2):
        Path("p.tsv").unlink(missing_ok=True)
        kdl("profile", "out", "--map", "z.nii", "--n-nodes", 2, "-o", "p.tsv")
    assert read_table("p.laterality.tsv")["measure"][-1] == "z"
    result = load_result("out")
    result.use_profiles("p.tsv")
    assert result.sampled["z"].whole[0] == pytest.approx([30, 17.32], abs=0.01)
    assert result.background.name == "z"
    Path("q.means.tsv").write_text("the user's")
    assert main(["profile", "out", "--map", "z.nii", "-o", "q.tsv"]) == 2


@pytest.mark.parametrize("name", ["means.tsv", "background.npz"])
def test_a_damaged_companion_is_named(capsys, name):
    kdl(*SEGMENT, "-o", "out", "--map", "z.nii", "--no-report")
    Path("out", name).write_text("label\tname\tmap\tmean\tsd\n0\tother\tz\t1\t1\n")
    assert main(["report", "out"]) == 2 and f"{name}: " in capsys.readouterr().err


@pytest.mark.slow
def test_a_table_of_the_users_own_under_one_of_our_names_is_neither_read_nor_replaced(capsys):
    kdl(*SEGMENT, "-o", "out", "--map", "z.nii", "--no-report")
    for name in ("means.tsv", "regions.tsv"):
        Path("out", name).write_text("tract\tFA\nAF\t0.5\n")
    kdl("group", "out", "-o", "group")
    assert float(read_table("group/group_means.tsv")["mean"][0]) == pytest.approx(30, abs=1e-3)
    facts = load_result("out").provenance | {"format_version": 2}
    Path("out/provenance.json").write_text(json.dumps(facts))
    for words in (["profile", "out", "--map", "x.nii"], [*SEGMENT, "-o", "out", "--force"]):
        assert main(words) == 2 and "means.tsv: a result has" in capsys.readouterr().err
    assert read_table("out/means.tsv") == {"tract": ["AF"], "FA": ["0.5"]}
