"""The charts of a finding."""

from itertools import cycle, product

import numpy as np
import pandas as pd
import scipy

from kdl_nipype.report.charts import BLUE, GREY, GROUP_COLORS, RED, Chart, Mark
from kdl_nipype.report.rendering import readable
from kdl_nipype.statistics.design import Design
from kdl_nipype.statistics.normative import Range
from kdl_nipype.statistics.variables import Variable
from kdl_nipype.statistics.windows import ALPHA
from kdl_nipype.study.answers.measurements import Block
from kdl_nipype.study.averages import Grouping
from kdl_nipype.study.page import group_chart

_MARKED, _EFFECT = "#e69f00", "#1c2330"


def groups_of(design: Design) -> Grouping:
    """Return the groups to draw: the cells of the tested term, with numbers cut at their median."""
    factors = list(map(_in_groups, design.factors))
    rows, groups = np.arange(len(design.people)).astype(str), {}
    for cell in product(*(enumerate(factor.levels) for factor in factors)):
        places, levels = zip(*cell, strict=True)
        inside = np.all([one.values == n for one, n in zip(factors, places, strict=True)], axis=0)
        if inside.any():
            groups[", ".join(levels)] = rows[inside].tolist()
    return Grouping(":".join(design.tested), groups, design.people.astype(str).tolist(), list(rows))


def comparison(
    block: Block, groups: Grouping, tests: pd.DataFrame, findings: pd.DataFrame, axis: str
) -> list[Chart]:
    """The groups' profiles as they were measured, and the effect as the model has it."""
    spans, nodes = _spans(findings, f"p_fwe ≤ {ALPHA}"), block.nodes
    measured = group_chart(groups, block.map, block.values, axis)
    effect = [
        Mark("thin", nodes[[0, -1]], np.zeros(2), GREY),
        Mark("band", nodes, tests[["ci_low", "ci_high"]].to_numpy().T, _EFFECT, "95% CI"),
        Mark("line", nodes, tests["effect"].to_numpy(), _EFFECT, tests["contrast"].iloc[0]),
    ]
    return [
        measured._replace(marks=spans + [mark._replace(x=nodes) for mark in measured.marks]),
        Chart(axis, f"effect on {block.map}", spans + effect),
    ]


def scatter(block: Block, design: Design, groups: Grouping) -> Chart:
    """Each scan's value of a whole bundle: by the tested score, or else by group with the mean."""
    y, marks, cells = block.values[:, 0], [], np.array(groups.values())
    if scores := [factor for factor in design.factors if not factor.levels]:
        x, others = scores[0].values, [_in_groups(f) for f in design.factors if f is not scores[0]]
        cells = np.array([", ".join(f.levels[f.values[n]] for f in others) for n in range(len(y))])
        for cell, color in zip(np.unique(cells), cycle(GROUP_COLORS)):
            rows = np.flatnonzero(cells == cell)
            rows = rows[np.argsort(x[rows])]
            marks.append(Mark("dots", x[rows], y[rows], color, str(cell)))
        return Chart(scores[0].name, block.map, marks, counted=False)
    for place, (one, color) in enumerate(zip(groups.averages(block.values), cycle(GROUP_COLORS))):
        marks += _column(place, y[cells == one.group], one.mean, one.interval, color)
        marks[-1] = marks[-1]._replace(label=f"{one.group} (n = {one.n_subjects})")
    return Chart(groups.title, block.map, marks, x_names=list(groups.groups))


def on_band(
    block: Block, scan: int, who: str, usual: Range, findings: pd.DataFrame, axis: str
) -> Chart:
    """One scan's profile on the controls' range."""
    marks = [
        Mark("band", block.nodes, _interval(usual), BLUE, "controls' 95% range"),
        Mark("line", block.nodes, usual.expected, BLUE, "expected"),
        Mark("line", block.nodes, block.values[scan], RED, who),
    ]
    return Chart(axis, block.map, _spans(findings.dropna(subset="z"), f"p ≤ {ALPHA}") + marks)


def among_controls(block: Block, scan: int, who: str, usual: Range, controls: np.ndarray) -> Chart:
    """One scan's value of a whole bundle on its expected range, beside the controls' values."""
    y, nothing = block.values[:, 0], np.full(1, np.nan)
    band, line, dot = _column(1, y[[scan]], usual.expected, _interval(usual), BLUE)
    marks = _column(0, y[controls], nothing, np.array([nothing] * 2), GREY)
    marks += [band._replace(label="controls' 95% range"), line._replace(label="expected")]
    return Chart("", block.map, [*marks, dot._replace(color=RED)], x_names=["controls", who])


def _column(
    place: int, values: np.ndarray, centre: np.ndarray, interval: np.ndarray, color: str
) -> list[Mark]:
    ends, across = place + np.array([-0.35, 0.35]), np.linspace(-0.3, 0.3, len(values) + 2)[1:-1]
    return [
        Mark("band", ends, interval.repeat(2, axis=1), color),
        Mark("line", ends, centre.repeat(2), color),
        Mark("dots", place + across, values, color),
    ]


def _interval(usual: Range) -> np.ndarray:
    half = usual.sd * scipy.special.stdtrit(usual.dof, 1 - ALPHA / 2)
    return np.array([usual.expected - half, usual.expected + half])


def _spans(findings: pd.DataFrame, label: str) -> list[Mark]:
    ends = findings[["first_node", "last_node"]].to_numpy(float) + np.array([-0.5, 0.5])
    return [
        Mark("span", x, np.full(2, np.nan), _MARKED, label * (not n)) for n, x in enumerate(ends)
    ]


def _in_groups(factor: Variable) -> Variable:
    if factor.levels:
        return factor
    cut = min(np.median(factor.values), np.unique(factor.values)[-2])
    levels = (f"{factor.name} {sign} {readable(cut)}" for sign in "≤>")
    return Variable(factor.name, (factor.values > cut).astype(int), tuple(levels))
