import numpy as np
import pytest
from scipy import stats

from kdl_nipype.labelling.verdicts import Verdict
from kdl_nipype.study.averages import Grouping
from kdl_nipype.study.page import group_chart
from kdl_nipype.study.status_chart import status_chart


def test_a_band_is_students_interval_over_subjects_with_their_sessions_averaged():
    means = np.random.default_rng(0).random((6, 4))
    means[3, 0] = np.nan
    grouping = Grouping("arm", {"x": list("abcd"), "y": ["e"]}, list("aabcde"))
    band, lone, line, _ = group_chart(grouping, "FA", means, "node").marks
    people = np.array([means[:2].mean(axis=0), *means[2:5]])
    for node, values in enumerate(people.T):
        interval = stats.ttest_1samp(values[np.isfinite(values)], 0).confidence_interval()
        assert band.y[:, node] == pytest.approx(interval)
    assert line.y == pytest.approx(np.nanmean(people, axis=0)) and line.label == "x (n = 4)"
    assert np.isnan(lone.y).all()


def test_the_chart_has_a_rectangle_for_each_run_of_a_status():
    found, absent = Verdict("found"), Verdict("absent", "why")
    chart = status_chart(
        list("abc"), ["x", "y"], [[found, absent], [found, found], [absent, found]]
    )
    assert {status: outline for status, _, outline in chart["layers"]} == {
        "found": "M0 0H2v.92H0zM1 1H3v.92H1z",
        "doubtful": "",
        "absent": "M2 0H3v.92H2zM0 1H1v.92H0z",
    }
    assert chart["tips"] == [(0, 1, "a, y: absent; why"), (2, 0, "c, x: absent; why")]
