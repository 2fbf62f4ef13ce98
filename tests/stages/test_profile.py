import json
import warnings

import nibabel as nib
import numpy as np
import pytest

from kdl_nipype.cli.kdl import main
from kdl_nipype.errors import InputError
from kdl_nipype.io.text import read_table
from kdl_nipype.options import Profiling
from kdl_nipype.results.measures import numbers
from kdl_nipype.results.result import Result
from kdl_nipype.stages.profile import profile
from tests.cables import HEIGHT, NAMES, cables, height_image, save_image, segmented


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_image("z.nii.gz")
    return segmented(tmp_path, report=True)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_table_is_tidy_with_names_as_text_and_empty_cells_for_an_empty_bundle(out):
    assert main(["profile", str(out), "--map", "z.nii.gz", "--n-nodes", "4"]) == 0
    table = read_table(out / "profiles.tsv")
    assert list(table) == ["label", "name", "map", "node", "mean", "sd", "n_streamlines", *"xyz"]
    assert table["n_streamlines"][::4] == ["30", "20", "10", "0"]
    assert read_table(out / "bundles.tsv")["direction"] == ["superior to inferior"] * 4
    assert "node, from superior to inferior" in (out / "report.html").read_text(encoding="utf-8")
    assert table["name"][::4] == NAMES and table["map"] == ["z"] * 16
    assert numbers(table["mean"][:4]) == pytest.approx([HEIGHT, 40, 20, 0], abs=1e-4)
    assert table["mean"][12:] == table["sd"][12:] == [""] * 4
    assert "\t=" not in (out / "profiles.tsv").read_text()


@pytest.mark.slow
def test_a_further_map_is_added_and_only_force_replaces_one(out):
    first = profile(out, ["z.nii.gz"], Profiling()).read_text()
    high = save_image("high.nii", height_image(100)[0])
    assert profile(out, [high], Profiling(n_nodes=5)).read_text().startswith(first)
    assert "The map high was sampled" in (out / "report.html").read_text(encoding="utf-8")
    before = contents(out)
    with pytest.raises(InputError, match=r"'z' already.*force=True"):
        profile(out, [high], Profiling(), map_names=["z"])
    assert contents(out) == before
    table = read_table(profile(out, [high], Profiling(n_nodes=2), map_names=["z"], force=True))
    assert table["map"] == ["z"] * 8 + ["high"] * 20 and np.nanmin(numbers(table["mean"])) > 99
    assert json.loads((out / "provenance.json").read_text())["profiles"]["z"]["n_nodes"] == 2


def test_core_weighting_is_recorded_and_described(out):
    assert main(["profile", str(out), "--map", "z.nii.gz", "--weighting", "core"]) == 0
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "inverse Mahalanobis distance" in page and "Nodes were counted from" in page


@pytest.mark.slow
def test_out_file_leaves_the_result_untouched(out, tmp_path):
    before = contents(out)
    assert profile(out, ["z.nii.gz"], Profiling(), out_file=tmp_path / "p.tsv").exists()
    with pytest.raises(InputError, match="exists already"):
        profile(out, ["z.nii.gz"], Profiling(), out_file="p.tsv")
    with pytest.raises(InputError, match="would be overwritten"):
        profile(out, ["z.nii.gz"], Profiling(), out_file=out / "bundles.tsv", force=True)
    assert contents(out) == before


def test_sift2_weights_multiply_in(out, tmp_path):
    save_image("x.nii", 60 - 4 * np.indices((31, 31, 22), np.float32)[0])
    weights = np.arange(60.0)
    (tmp_path / "w.txt").write_text("# command_history: tcksift2\n" + " ".join(map(str, weights)))
    np.save("w.npy", weights)
    expected = np.average(np.array(cables())[:30, 0, 0], weights=weights[:30])
    for name in ("w.txt", "w.npy"):
        table = read_table(profile(out, ["x.nii"], Profiling(), weights=name, force=True))
        assert numbers(table["mean"][:100]) == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "flags, message",
    [
        ("--map 4d.nii", "4d.nii: a 4D image"),
        ("--map far.nii", "far.nii: 100% of the bundles' points fall outside"),
        ("--map absent.nii", "absent.nii: No such file"),
        ("--map z.nii.gz", "used twice"),
        ("--map-name a --map-name b", "2 names for 1 maps"),
        ("--weights few.txt", "few.txt: 3 weights for 60 streamlines"),
        ("--weights square.txt", "square.txt: it has several rows and columns"),
    ],
)
def test_bad_input_is_one_line_and_changes_nothing(out, capsys, flags, message):
    save_image("4d.nii", np.zeros((4, 4, 4, 2), np.float32))
    save_image("far.nii", affine=np.diag([1e-3, 1e-3, 1e-3, 1]))
    np.savetxt("few.txt", np.ones(3))
    np.savetxt("square.txt", np.ones((6, 10)))
    before = contents(out)
    assert main(["profile", str(out), "--quiet", "--map", "z.nii.gz", *flags.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line and contents(out) == before


@pytest.mark.slow
def test_maps_are_profiled_together_as_each_is_alone(tmp_path, monkeypatch):
    result, first = segmented(tmp_path / "out"), nib.load(save_image(tmp_path / "a.nii"))
    values = first.get_fdata().astype(np.float32)
    holed = np.where(np.indices(values.shape)[2] % 7 == 0, np.nan, values**2)
    for name, volume in ("b", holed), ("c", values[:-1]), ("d", np.float32(values > 40)):
        nib.save(nib.Nifti1Image(volume, first.affine), tmp_path / f"{name}.nii")
    maps, passes, batches = sorted(tmp_path.glob("?.nii")), [], Result.batches
    monkeypatch.setattr(Result, "batches", lambda *a: passes.append(1) or batches(*a))
    with warnings.catch_warnings(action="ignore"):
        together = read_table(profile(result, maps, Profiling(weighting="equal")))
        assert len(passes) == 1
        alone = [
            read_table(profile(result, [m], Profiling(weighting="equal"), out_file=f"{m}.tsv"))
            for m in maps
        ]
    assert together == {title: [cell for one in alone for cell in one[title]] for title in together}
    assert len({tuple(one["mean"]) for one in alone}) >= 3
