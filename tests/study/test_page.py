import numpy as np
import pytest
from scipy import stats

from kdl_nipype.labelling.verdicts import Verdict
from kdl_nipype.report.svg import layout
from kdl_nipype.study.averages import Grouping
from kdl_nipype.study.page import group_chart
from kdl_nipype.study.status_chart import COLORS, status_chart


def test_a_band_is_students_interval_over_subjects_with_their_sessions_averaged():
    means = np.random.default_rng(0).random((6, 4))
    means[3, 0] = np.nan
    grouping = Grouping("arm", {"x": list("abcd"), "y": ["e"]}, list("aabcde"))
    band, lone, line, _ = group_chart(grouping, "FA", means, "node").marks
    people = np.array([means[:2].mean(axis=0), *means[2:5]])
    for node, values in enumerate(people.T):
        interval = stats.ttest_1samp(values[np.isfinite(values)], 0).confidence_interval()
        assert band.y[:, node] == pytest.approx(interval)
    assert line.y == pytest.approx(np.nanmean(people, axis=0)) and line.label == "x (n = 3 to 4)"
    assert np.isnan(lone.y).all()


def test_the_chart_has_a_rectangle_for_each_run_of_a_status():
    found, absent = Verdict("found"), Verdict("absent", "why")
    chart = status_chart(list("abc"), [[found, absent], [found, found], [absent, found]])
    assert [dict(row["layers"]) for row in chart["rows"]] == [
        {COLORS["found"]: "M0 0H2V1H0z", COLORS["absent"]: "M2 0H3V1H2z"},
        {COLORS["found"]: "M1 0H3V1H1z", COLORS["absent"]: "M0 0H1V1H0z"},
    ]
    assert [row["tips"] for row in chart["rows"]] == [
        [(2, "c: absent; why")],
        [(0, "a: absent; why")],
    ]


def test_the_axis_follows_the_means_where_the_band_of_two_subjects_is_far_wider():
    means = np.array([[0.3, 0.4], [0.5, 0.6]])
    chart = group_chart(Grouping("arm", {"x": ["a", "b"]}, ["a", "b"]), "FA", means, "node")
    assert chart.marks[0].y.min() < -0.8 and chart.y_limits == (0.3, 0.6)
    assert [text for _, text in layout(chart, 540)["y_ticks"]] == ["0.3", "0.4", "0.5", "0.6"]
