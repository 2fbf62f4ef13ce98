"""Results of formats 2 and 3, as released: a made-up atlas with nested bundles, and a subject."""

import shutil
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from kdl_nipype import BundleDictionary, load_result, read_tractogram
from kdl_nipype.errors import KdlWarning
from kdl_nipype.io.text import read_table, write_table
from kdl_nipype.results.measures import numbers
from kdl_nipype.stages.group import group_summary
from tests.cli.test_kdl import QUICK, kdl
from tests.synthetic import phantom

RELEASED = Path(__file__).parent / "released"
STREAMLINES, TRUTH = phantom((8, 6, 4), seed=4)


@pytest.fixture(autouse=True)
def old(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(RELEASED / "result_v2", "old")


@pytest.mark.slow
def test_the_result_opens_whole():
    result = load_result("old")
    np.testing.assert_array_equal(result.labels, TRUTH)
    assert [len(rows) for rows in result.labelling.members()] == [8, 6, 4, 0, 14]
    for stored, line in zip(
        read_tractogram("old/bundles.trx").streamlines, STREAMLINES, strict=True
    ):
        np.testing.assert_array_equal(stored, line)
    assert result.confidence is None
    assert kdl("report", "old") == kdl("maps", "old") == kdl("evaluate", "old") == 0
    assert "against tolerances" in Path("old/report.html").read_text(encoding="utf-8")


def test_a_result_of_format_3_opens_whole():
    out = Path(shutil.copytree(RELEASED / "result_v3", "out"))
    result = load_result(out)
    np.testing.assert_array_equal(result.labels, TRUTH)
    np.testing.assert_array_equal(result.confidence, np.load(out / "confidence.npy"))
    assert [len(rows) for rows in result.labelling.members()] == [8, 6, 4, 0, 14, 0]
    made = group_summary({"one": out}, "group")
    for kind in "bundles", "means", "laterality", "regions":
        stored, gathered = read_table(out / f"{kind}.tsv"), read_table(made[kind])
        assert {title: gathered[title] for title in stored} == stored
    assert kdl("report", out) == kdl("maps", out) == kdl("evaluate", out) == 0
    assert "fitted model db94cc38" in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("version", [2, 3])
def test_the_atlas_labels_by_the_fitted_model(version):
    atlas = BundleDictionary.load(RELEASED / f"result_v{version}" / "dictionary.npz")
    result = atlas.segment(STREAMLINES)
    np.testing.assert_array_equal(result.labels, TRUTH)
    assert result.status[:5] == ("found", "found", "found", "absent", "found")
    assert np.median(result.confidence) > 0.8


def test_a_group_warns_of_results_that_different_rules_labelled():
    assert (
        kdl("segment", "old/bundles.trx", "--dictionary", "old/dictionary.npz", "-o", "new", QUICK)
        == 0
    )
    with pytest.warns(
        KdlWarning, match="different rules.*before by the tol.*after by fitted model"
    ):
        made = group_summary({"before": "old", "after": "new"}, "group")
    statuses = ["", "", "", "absent", "", "found", "found", "found", "absent", "found"]
    assert read_table(made["bundles"])["status"] == statuses
    page = made["report"].read_text(encoding="utf-8")
    assert "different rules" in page and "after: absent; nothing runs there" in page
    alike = group_summary({"one": "new", "other": "new"}, "alike")
    assert "different rules" not in alike["report"].read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("version", [1, 2])
def test_an_old_result_gets_the_measures_that_came_later(version):
    out = Path(shutil.copytree(RELEASED / f"result_v{version}", "out"))
    before, grid = read_table(out / "bundles.tsv"), read_tractogram(out / "bundles.trx").grid
    gathered = read_table(group_summary({"one": out}, "group")["bundles"])
    volume, length = (numbers(before[title])[:3] for title in ("volume_mm3", "length_mm"))
    assert numbers(gathered["diameter_mm"][:3]) == pytest.approx(
        2 * (volume / np.pi / length) ** 0.5
    )
    assert read_table(out / "bundles.tsv") == before

    ramp = np.indices(grid.shape, np.float32)[0] * grid.affine[0, 0] + grid.affine[0, 3]
    nib.save(nib.Nifti1Image(ramp.astype(np.float32), grid.affine), "x.nii")
    assert kdl("profile", out, "--map", "x.nii", "--weighting", "equal") == 0
    after, profiles = read_table(out / "bundles.tsv"), read_table(out / "profiles.tsv")
    assert list(after)[: len(before)] == list(before) and after.items() >= before.items()
    assert after["surface_mm2"] == gathered["surface_mm2"] and float(after["surface_mm2"][0]) > 0
    assert numbers(profiles["x"]) == pytest.approx(numbers(profiles["mean"]), abs=1e-3, nan_ok=True)

    assert kdl("maps", out, "--kind", "ends") == 0
    ends = nib.load(sorted(out.glob("maps/ends/*"))[0]).get_fdata()
    for value, node in (1, 0), (2, 99):
        assert ramp[ends == value].mean() == pytest.approx(float(profiles["x"][node]), abs=1)

    # An earlier release wrote no means, so they are pooled from the nodes.
    means = read_table(out / "means.tsv")
    shutil.copytree(out, "anew")
    (out / "means.tsv").unlink()
    write_table(out / "profiles.tsv", dict(list(profiles.items())[: 5 + version]))
    pooled = read_table(group_summary({"one": out}, "pooled")["means"])
    for title in ("mean", "sd"):
        assert numbers(pooled[title][:3]) == pytest.approx(numbers(means[title][:3]), abs=0.1)
    with pytest.warns(KdlWarning, match="one: profiled by an earlier release"):
        group_summary({"one": out, "other": "anew"}, "mixed")
