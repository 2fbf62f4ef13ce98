"""What the release of format 2 wrote: a made-up atlas with nested bundles, and a subject of it."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from kdl_nipype import BundleDictionary, read_tractogram
from kdl_nipype.errors import KdlWarning
from kdl_nipype.io.results import ResultFolder
from kdl_nipype.io.text import read_table
from kdl_nipype.stages.group import group_summary
from tests.cli.test_kdl import QUICK, kdl
from tests.synthetic import phantom

STREAMLINES, TRUTH = phantom((8, 6, 4), seed=4)


@pytest.fixture(autouse=True)
def old(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(Path(__file__).parent / "released" / "result_v2", "old")


def test_the_result_opens_whole():
    result = ResultFolder("old")
    np.testing.assert_array_equal(result.labels, TRUTH)
    assert [len(rows) for rows in result.labelling.members()] == [8, 6, 4, 0, 14]
    for stored, line in zip(
        read_tractogram("old/bundles.trx").streamlines, STREAMLINES, strict=True
    ):
        np.testing.assert_array_equal(stored, line)
    assert result.confidence is None
    assert kdl("report", "old") == kdl("maps", "old") == kdl("evaluate", "old") == 0
    assert "against tolerances" in Path("old/report.html").read_text(encoding="utf-8")


def test_the_atlas_labels_by_the_fitted_model():
    result = BundleDictionary.load("old/dictionary.npz").segment(STREAMLINES)
    np.testing.assert_array_equal(result.labels, TRUTH)
    assert result.status == ("found", "found", "found", "absent", "found")
    assert result.confidence.min() > 0.5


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
    assert "different rules" in page and "after, d: absent; nothing runs there" in page
    alike = group_summary({"one": "new", "other": "new"}, "alike")
    assert "different rules" not in alike["report"].read_text(encoding="utf-8")
