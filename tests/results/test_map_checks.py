"""Maps that do not fit the streamlines, and what becomes of the warnings."""

import json
import warnings
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from scipy import ndimage

from kdl_nipype.cli.kdl import main
from kdl_nipype.io.text import read_table
from kdl_nipype.options import Learning, Output, Profiling
from kdl_nipype.results.measures import numbers
from kdl_nipype.stages.cluster import cluster
from kdl_nipype.stages.profile import profile
from tests.cables import height_image, save_image, segmented

X, Y, Z = np.moveaxis(
    nib.affines.apply_affine(height_image()[1], np.moveaxis(np.indices((31, 31, 22)), 0, -1)), -1, 0
)
FA = np.float32(0.4 + Z / 1000)
GAP = (X < -20) & (Z < 30)  # the lower half of the first cable
LESION = np.float32((X < -20) & (Y > -20) & (Y < 20) & (Z > 10) & (Z < 26))


@pytest.fixture
def out(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return segmented(tmp_path, report=True)


def profiled(out, values, affine=None, **options):
    """The means, and what was said."""
    image = save_image(out.with_name("map.nii"), values, affine)
    with warnings.catch_warnings(record=True) as said:
        table = profile(out, [image], Profiling(**options), force=True)
    means = numbers(read_table(table)["mean"]).reshape(-1, 100)
    return means, " ".join(str(one.message) for one in said)


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1, 1e-3, 1000])
def test_zeros_along_a_bundle_name_it_and_can_be_left_out(out, scale):
    whole, said = profiled(out, FA * scale)
    assert not said
    means, said = profiled(out, FA * scale * ~GAP)
    assert "<b>$x^$</b> (50%)" in said and "../x" not in said and "ignore_zeros=True" in said
    assert means[0, -1] == 0
    means, said = profiled(out, FA * scale * ~GAP, ignore_zeros=True)
    assert not said and np.isnan(means[0, 52:]).all()
    np.testing.assert_allclose(means[:3, :46], whole[:3, :46], rtol=1e-6)
    assert "Voxels of 0 were left out" in (out / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_nan_and_a_dropped_slice_are_gaps_but_a_change_of_sign_is_none(out):
    assert "NaN along <b>" in profiled(out, np.where(GAP, np.nan, FA))[1]
    assert "empty along <b>" in profiled(out, FA * (Z != 20))[1]
    assert not profiled(out, np.float32(Z - 20))[1]


@pytest.mark.parametrize("ignore_zeros", [False, True])
def test_a_map_of_zeros_is_warned_of(out, ignore_zeros):
    means, said = profiled(out, FA * 0, ignore_zeros=ignore_zeros)
    assert "all along the bundles" in said and np.isnan(means[0]).all() == ignore_zeros


@pytest.mark.slow
@pytest.mark.parametrize("value", [1, 255])
@pytest.mark.parametrize("ignore_zeros", [False, True])
def test_a_lesion_mask_gives_the_share_in_the_lesion_even_if_it_is_cropped(
    out, value, ignore_zeros
):
    means, said = profiled(out, LESION * value, ignore_zeros=ignore_zeros)
    assert not said and means[0].mean() == pytest.approx(value * 16 / 60, rel=0.02)
    assert not means[1:3].any()
    cropped = nib.Nifti1Image(LESION * value, height_image()[1]).slicer[19:, 8:22, 4:12]
    again, said = profiled(out, cropped.get_fdata(), cropped.affine, ignore_zeros=ignore_zeros)
    assert "count as 0" in said
    np.testing.assert_allclose(again, means, atol=1e-5 * value)


def test_a_resampled_mask_is_still_a_mask(out):
    assert not profiled(out, ndimage.shift(LESION, 0.3, order=1))[1]


@pytest.mark.slow
def test_a_warning_stays_with_its_map_until_that_is_replaced(out, capsys):
    def shown(*flags):
        assert main(["group", "out", "-o", "study", "--force"]) == 0
        pages = out / "report.html", Path("study/group_report.html")
        return ["cut.nii: it is empty" in page.read_text("utf-8") for page in pages]

    images = [save_image("cut.nii", FA * ~GAP), save_image("whole.nii", FA)]
    assert main(["profile", "out", "--map", images[0], "--map", images[1]]) == 0
    records = json.loads((out / "provenance.json").read_text())["profiles"]
    assert [len(record["warnings"]) for record in records.values()] == [1, 0]
    assert shown() == [True, True]
    assert "the maps of out were profiled with warnings" in capsys.readouterr().err
    assert main(["profile", "out", "--map", "cut.nii", "--ignore-zeros", "--force"]) == 0
    assert shown() == [False, False]
    assert main(["profile", "out", "--map", "cut.nii", "-o", "p.tsv"]) == 0
    assert main(["report", "out", "--profiles", "p.tsv", "--force"]) == 0
    assert shown() == [True, False]


@pytest.mark.slow
def test_the_cases_of_a_real_scan(data, tmp_path):
    out = cluster(data / "raw/scan.trx", tmp_path / "out", Learning(), Output(no_report=True)).path
    image = nib.load(data / "raw/scan_fa.nii.gz")
    fa, affine = image.get_fdata(dtype=np.float32), image.affine
    whole, said = profiled(out, fa, affine)
    assert not said
    slab = fa * (np.arange(fa.shape[2]) >= fa.shape[2] // 2)
    means, said = profiled(out, slab, affine)
    assert "bundle_" in said and "ignore_zeros=True" in said and "another space" not in said
    assert np.nanmean(means) < 0.75 * np.nanmean(whole)
    means, said = profiled(out, slab, affine, ignore_zeros=True)
    assert not said and np.nanmean(means) == pytest.approx(np.nanmean(whole), abs=0.03)
    to_template = nib.affines.from_matvec(1.1 * np.eye(3), [5, -8, 25])
    assert "another space" in profiled(out, fa, to_template @ affine)[1]
