"""A measure rests on the bundle's own streamlines, and on values that the tissue can have."""

import shutil
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage, sparse

from benchmarks.protocols import streamlines
from kdl_nipype import load_result
from kdl_nipype.analysis.profiles import bundle_profiles
from kdl_nipype.cli.kdl import main
from kdl_nipype.errors import KdlWarning
from kdl_nipype.io.text import read_table
from kdl_nipype.io.tractograms import Grid
from kdl_nipype.results.measures import numbers
from tests.cables import HEIGHT, cable_dictionary, cables, height_image, save_image
from tests.synthetic import save_tck

Z, AFFINE = height_image()
X = 60 - 4 * np.indices(Z.shape, np.float32)[0]
Y = -X.swapaxes(0, 1)
TISSUE = np.float32(1 + ndimage.gaussian_filter(np.random.default_rng(0).normal(size=Z.shape), 1))
SEGMENT = ["segment", "--dictionary", "d.npz", "-o", "out"]


@pytest.fixture(autouse=True)
def kdl(tmp_path, monkeypatch, capsys):
    """Run a command, and return its warnings."""
    monkeypatch.chdir(tmp_path)
    cable_dictionary().renamed(dict(enumerate("LRFB"))).save("d.npz")
    save_tck("in.tck", cables())

    def kdl(*words, code=0):
        capsys.readouterr()
        assert main([*map(str, words), "--quiet", "--force"]) == code
        return capsys.readouterr().err

    return kdl


def with_neighbours():
    """The 30 streamlines of the left cable each belong by 0.4 to the right one, which has 2."""
    bundles = cable_dictionary().segment(cables((30, 2, 0, 0)), keep_outliers=True)
    shares = np.repeat([[0.6, 0.4, 0, 0], [0, 1, 0, 0]], [30, 2], axis=0)
    bundles.memberships = sparse.csr_array(np.float32(shares))
    return bundles


@pytest.mark.slow
def test_neighbours_are_counted_and_never_outweigh_a_bundles_own_streamlines():
    found = bundle_profiles(with_neighbours(), np.sign(X) + 2, AFFINE)
    assert found.n_neighbours.tolist() == [0, 30, 0, 0] and np.all(found.n_streamlines[1] == 2)
    assert found.mean[1] == pytest.approx((1 + 3) / 2) and found.whole[1, 0] == pytest.approx(2)
    alone = bundle_profiles(with_neighbours(), np.sign(X) + 2, AFFINE, weighting="equal")
    assert not alone.n_neighbours.any() and alone.whole[1, 0] == pytest.approx(3)


@pytest.mark.parametrize("weighting", ["area", "membership", "equal", "core"])
def test_a_bundle_whose_streamlines_weigh_nothing_has_no_mean(weighting):
    weights = np.repeat([1, 0], [30, 2])
    found = bundle_profiles(with_neighbours(), TISSUE, AFFINE, weights=weights, weighting=weighting)
    assert np.isnan([*found.mean[1], *found.whole[1]]).all() and np.isfinite(found.whole[0]).all()


def test_a_bundle_whose_streamlines_have_no_value_takes_none_from_its_neighbours():
    with pytest.warns(KdlWarning, match="is NaN"):
        found = bundle_profiles(with_neighbours(), np.where(X > 0, np.nan, TISSUE), AFFINE)
    assert np.isnan([*found.mean[1], *found.whole[1]]).all()


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["i2", "u2", "u1", "i4"])
def test_a_zero_is_still_one_in_scaled_integers(kdl, dtype):
    values = np.where(Z > 30, 0, TISSUE)
    values[0, 0, 0] = -0.05
    nib.save(image := nib.Nifti1Image(values, AFFINE, dtype=dtype), "m.nii")
    assert "--ignore-zeros" in kdl(*SEGMENT, "in.tck", "--map", "m.nii")
    assert not kdl(*SEGMENT, "in.tck", "--map", "m.nii", "--ignore-zeros")
    bundles = cable_dictionary().segment(cables())
    stored, exact = (
        bundle_profiles(bundles, one, image.affine, ignore_zeros=True).whole
        for one in (nib.load("m.nii").get_fdata(), values)
    )
    for found in (stored, load_result("out").sampled["m"].whole):
        np.testing.assert_allclose(found, exact, atol=2e-3)


def test_a_mask_is_still_one_in_scaled_integers(kdl):
    nib.save(nib.Nifti1Image(np.where(Z > 30, 7.0, 0) + 3 * (Z > 70), AFFINE, dtype="i2"), "m.nii")
    assert not kdl(*SEGMENT, "in.tck", "--map", "m.nii", "--ignore-zeros")
    assert load_result("out").sampled["m"].whole[0, 0] == pytest.approx(3.5, abs=0.01)


def save_field(of_height):
    lines = [np.linspace(*line, 61) for line in cables()]
    fields = {"f": [np.float32(of_height(line[:, 2:])) for line in lines]}
    header = {"voxel_to_rasmm": AFFINE, "dimensions": Z.shape, "voxel_sizes": (4, 4, 4)}
    tractogram = nib.streamlines.Tractogram(lines, None, fields, np.eye(4))
    nib.streamlines.save(tractogram, "in.trk", header=header | {"voxel_order": "LAS"})


@pytest.mark.slow
@pytest.mark.parametrize(("value", "mean"), [(0.5, 0.5), (1, 0.5)])
def test_the_zeros_of_a_field_are_left_out_unless_it_is_a_mask(kdl, value, mean):
    save_field(lambda z: value * (z > 29.5))
    assert ("--ignore-zeros" in kdl(*SEGMENT, "in.trk", "--field", "f")) == (value != 1)
    assert not kdl(*SEGMENT, "in.trk", "--field", "f", "--ignore-zeros")
    found = load_result("out").sampled["f"]
    assert found.whole[0, 0] == pytest.approx(mean, abs=0.01 * (value == 1) + 1e-6)
    assert np.isnan(found.mean[0, 60:]).all() == (value != 1)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1, 1e-3])
@pytest.mark.parametrize("failed", [-50, -3, 20, 1e6])
def test_failed_fits_name_their_bundles_and_the_remedy_works(kdl, failed, scale):
    values = TISSUE.copy()
    values[5, 15, 10] = values[0, 0, 0] = failed  # the first lies on the right cable
    said = kdl(*SEGMENT, "in.tck", "--map", save_image("m.nii", scale * values))
    assert "move nodes of R (by" in said and "L (by" not in said and "to NaN" in said
    values[values == failed] = np.nan
    assert "failed" not in kdl(*SEGMENT, "in.tck", "--map", save_image("m.nii", scale * values))


@pytest.mark.slow
def test_failed_fits_in_a_field_are_warned_of(kdl):
    save_field(lambda z: np.where(np.abs(z - 30) < 0.5, -50, 1 + z / 100))
    assert "field 'f': it has values far beyond" in kdl(*SEGMENT, "in.trk", "--field", "f")


@pytest.mark.slow
@pytest.mark.parametrize(
    "values",
    [
        np.where(Z == 28, 4.5, TISSUE),
        1000 * TISSUE,
        TISSUE - 1,
        1 + 99 * np.exp(-((X - 40) ** 2 + Y**2 + (Z - 28) ** 2) / 200),
    ],
    ids=["diffusivity with CSF", "T1", "signed", "long tail"],
)
def test_a_sound_map_has_no_failed_fits(kdl, values):
    assert "failed" not in kdl(*SEGMENT, "in.tck", "--map", save_image("m.nii", values))


@pytest.mark.parametrize("number", [2.0**53, 2.0**60, 1e30, -1e30])
def test_regions_that_cannot_be_told_apart_are_refused(kdl, number):
    kdl(*SEGMENT, "in.tck")
    image = save_image("r.nii", np.where(Z > 30, number, 1).astype(float))
    assert "r.nii: not a label image" in kdl("regions", "out", "--regions", image, code=2)


@pytest.mark.slow
@pytest.mark.parametrize("command", [SEGMENT, ["cluster", "--n-bundles", 3, "-o", "out"]])
def test_force_removes_our_images_and_bundles_and_keeps_the_users(kdl, command):
    kdl(*SEGMENT, "in.tck", "--split", "tck")
    kdl("maps", "out")
    kdl("maps", "out", "--kind", "mask")
    own = ["maps/mask/lesion.nii.gz", "maps/notes/a.txt", "bundles/L.trk", "bundles/.hidden"]
    for name in own:
        Path("out", name).parent.mkdir(exist_ok=True)
        Path("out", name).write_text(name)
    Path("out/maps/link").symlink_to("absent")
    kdl(*command, "in.tck")
    left = {
        str(path.relative_to("out")) for path in Path("out").glob("*/**/*") if not path.is_dir()
    }
    assert left == {*own, "maps/link"} and all(Path("out", n).read_text() == n for n in own)
    said = kdl(*SEGMENT, "in.tck", "--split", "trk", code=2)
    assert "L.trk: no earlier run wrote it" in said and Path("out", own[2]).read_text() == own[2]


def given(bundles):
    shutil.rmtree("given", ignore_errors=True)
    Path("given").mkdir()
    for name, lines in bundles.items():
        save_tck(f"given/{name}.tck", lines)
    return "given", "--use-labels"


@pytest.mark.slow
@pytest.mark.parametrize("command", [SEGMENT, ["cluster", "-o", "out"]])
@pytest.mark.parametrize("with_map", [False, True])
def test_a_given_bundle_has_the_voxels_of_the_brain(kdl, command, with_map):
    grid = Grid(nib.affines.from_matvec(3 * np.eye(3), [-75] * 3), (50, 50, 50))
    flags = ["--map", save_image("m.nii", np.ones(grid.shape, "f4") / 2, grid.affine)] * with_map
    lines, found = cables(), []
    for others in {}, {"R": lines[30:50], "F": np.array(lines[50:]) * [1, 2.5, 1]}:
        kdl(*command, *given({"L": lines[:30]} | others), *flags)
        result = load_result("out")
        volume = result.columns["volume_mm3"][result.dictionary.names.index("L")]
        found.append((volume, result.provenance["voxel_size"]))
    assert found[0] == found[1] and (found[0][1] == [3, 3, 3]) == with_map


@pytest.mark.parametrize("scan_ends", ["beyond", "at the grid's face", "at the last values"])
def test_a_given_bundle_is_cut_off_only_where_the_image_ends(kdl, scan_ends):
    lines = np.minimum(cables((30, 0, 0, 0)), [99, 99, HEIGHT - 5])
    values = {
        "beyond": Z,
        "at the grid's face": Z[..., :18],
        "at the last values": np.where(Z > 56, np.nan, Z),
    }
    kdl(*SEGMENT, *given({"L": lines}), "--map", save_image("z.nii", values[scan_ends] + 100))
    profile = load_result("out").sampled["z"].mean[0] - 100
    if scan_ends == "beyond":
        assert profile == pytest.approx(np.linspace(HEIGHT - 5, 0, 100), abs=0.01)
    else:
        assert np.isnan(profile[:8]).all()
        assert profile[10:] == pytest.approx(np.linspace(HEIGHT, 0, 100)[10:], abs=0.1)


@pytest.fixture(scope="module")
def scan(data, tmp_path_factory):
    """The real scan's result, its FA, and the flags that measure bundles as it does."""
    folder, fa = tmp_path_factory.mktemp("scan"), data / "raw" / "scan_fa.nii.gz"
    atlas, out = folder / "d.npz", folder / "out"
    flags = ["--dictionary", atlas, "--map", fa, "--map-name", "FA"]
    for words in (
        ["learn", data / "ICBM152_adult.tt.gz", "--use-labels", "--symmetric", "-o", atlas],
        ["segment", data / "raw" / "scan.trx", *flags, "--register", "--split", "tck", "-o", out],
    ):
        with warnings.catch_warnings(action="ignore"):
            assert main([*map(str, words), "--quiet"]) == 0
    return out, nib.load(fa), [*flags, "--transform", out / "transform.txt", "--weighting", "equal"]


@pytest.mark.slow
def test_the_real_uncinates_alone_are_measured_as_among_all(kdl, scan):
    out, _, flags = scan
    shutil.copytree(out, "whole")
    kdl("profile", "whole", *flags[2:6], *flags[-2:])
    whole = load_result("whole")
    labels = [n for n, name in enumerate(whole.dictionary.names) if "Uncinate" in name]
    files = [out / "bundles" / f"{whole.dictionary.names[label]}.tck" for label in labels]
    Path("given").mkdir()
    for count, file in enumerate(files, 1):
        shutil.copy(file, "given")
        assert not kdl("segment", "given", "--use-labels", *flags, "-o", "out")
        few, own = load_result("out"), labels[:count]
        np.testing.assert_allclose(few.sampled["FA"].mean[own], whole.sampled["FA"].mean[own], 1e-5)
        assert all(few.columns["volume_mm3"][n] == whole.columns["volume_mm3"][n] for n in own)
    # As from one seed region, they come without labels.
    rows = np.concatenate([whole.labelling.members()[label] for label in labels])
    save_tck("in.tck", streamlines("scan")[rows])
    kdl("segment", "in.tck", *flags, "-o", "out")
    assert np.isfinite(load_result("out").sampled["FA"].mean[labels]).all()


@pytest.mark.slow
def test_the_cases_of_a_real_map(kdl, scan):
    out, image, _ = scan
    result, fa = load_result(shutil.copytree(out, "out")), image.get_fdata(dtype=np.float32)
    assert "Neighbours counted" in Path("out/report.html").read_text("utf-8")
    assert numbers(read_table("out/means.tsv")["n_neighbours"]).max() > 100

    weights = np.ones(len(result.labels))
    weights[result.labelling.members()[0]] = 0
    np.save("w.npy", weights)
    kdl("profile", "out", "--map", image.get_filename(), "--weights", "w.npy", "-o", "w.tsv")
    sides = read_table("w.laterality.tsv")
    assert (
        read_table("w.means.tsv")["mean"][0]
        == sides["index"][sides["measure"].index("scan_fa")]
        == ""
    )

    def said(values):
        return kdl("profile", "out", "--map", save_image("m.nii", values, image.affine))

    brain, kurtosis = fa > 0, np.where(fa > 0, 0.6 + 0.8 * fa, 0)
    diffusivity = np.where(fa < 0.08, 3.2e-3, 9e-4 - 3e-4 * fa) * brain
    assert not (said(kurtosis) or said(diffusivity) or said((300 + 900 * fa) * brain))
    kurtosis[(fa > 0.7) & (np.random.default_rng(0).random(fa.shape) < 0.01)] = -50
    assert "as failed fits are, and they move nodes of " in said(kurtosis)
