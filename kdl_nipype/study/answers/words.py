"""Findings as sentences. A row is one of findings.tsv or of deviations.tsv."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from kdl_nipype.errors import counted, some_of
from kdl_nipype.labelling.verdicts import DOUBTFUL
from kdl_nipype.report.rendering import p_value, readable
from kdl_nipype.statistics.design import Contrast
from kdl_nipype.statistics.windows import ALPHA
from kdl_nipype.study.answers.answer import heading


def sample(people: np.ndarray) -> str:
    """Say how many people these scans are of."""
    text = counted(n_people := len(set(people)), "person", "people")
    return f"{text}, in {counted(len(people), 'scan')}." if len(people) > n_people else f"{text}."


def rule(values: Mapping[str, Sequence[str]]) -> str:
    """Say which scans are the controls."""
    return " and ".join(f"{title} = {' or '.join(own)}" for title, own in values.items())


def finding(row: Any, contrast: Contrast) -> str:
    """Say what was found in one stretch. A size in words has no sign, and nor has its interval."""
    size, is_up = readable(abs(row.effect)), row.effect > 0
    low, high = map(readable, sorted(np.abs([row.ci_low, row.ci_high])))
    (title, pair), *others = sorted(zip(*contrast[:2], strict=True), key=lambda one: not one[1])
    if not others and pair:
        change = f"{row.map} is {size} {'higher' if is_up else 'lower'} {_between(title, pair)}"
    elif not others:
        change = f"{row.map} {'rises' if is_up else 'falls'} by {size} for each unit of {title}"
    else:
        inner = " and ".join(
            f"from {own[1]} to {own[0]}" if own else f"for each unit of {name}"
            for name, own in others
        )
        outer = _between(title, pair) if pair else f"for each unit of {title}"
        direction = "more positive" if is_up else "more negative"
        change = f"the change in {row.map} {inner} is {size} {direction} {outer}"
    figures = f"95% CI {low} to {high}; n = {row.n}; p_fwe = {p_value(row.p_fwe)}"
    return f"{_place(row)}: {change}{_at_peak(row)} ({figures})."


def no_finding(term: Sequence[str], least: float) -> str:
    """Say that nothing was found."""
    return (
        f"There are no findings: no effect of {':'.join(term)} reaches a p_fwe of {ALPHA}, and the "
        f"least is {p_value(least)}. That does not show that there is none; see the intervals."
    )


def deviation(row: Any) -> str:
    """Say how one bundle of one scan stands out."""
    figures = f"p = {p_value(row.p)}; p_fwe = {p_value(row.p_fwe)}"
    if pd.isna(row.z):
        state = "doubtful" if row.status == DOUBTFUL else "missing"
        usual = f"found in {row.found_in_controls:.0%} of the controls"
        return f"{heading(row.name)}: {state}, though it is {usual} ({figures})."
    return (
        f"{_place(row)}: {row.map} is {readable(row.value)}{_at_peak(row)}, which is "
        f"{abs(row.z):.1f} SD {'above' if row.z > 0 else 'below'} the {readable(row.expected)} "
        f"that the controls predict ({figures})."
    )


def scan(name: str, own: pd.Series, controls: pd.DataFrame, sides: Sequence[str | None]) -> str:
    """Sum up one scan, beside what the controls have when each is scored against the others.

    `sides` has the side of each bundle that it lacks, if that is known.
    """
    parts = []
    if own["missing"]:
        counts = (f"{sides.count(side)} on the {side}" for side in ("left", "right"))
        parts.append(
            f"lacks {counted(own['missing'], 'bundle')} that nearly all controls have "
            f"({(', '.join(counts) + '; ') * any(sides)}{_at_most(controls['missing'], 'lacks')})"
        )
    if own["flagged"]:
        parts.append(
            f"lies outside the controls' range in {int(own['flagged'])} of "
            f"{counted(own['scored'], 'comparison')} ({_at_most(controls['flagged'], 'has')})"
        )
    return f"{name} {', and '.join(parts)}; least p_fwe = {p_value(own['p_fwe'])}."


def all_scans(counts: pd.DataFrame, controls: pd.DataFrame, names: Sequence[str]) -> str:
    """Sum up the scans `names`, beside what chance alone would give."""
    total = counted(len(counts), "scan")
    if not (counts["missing"].any() or counts["flagged"].any()):
        return f"There are no findings: no bundle of {total} lies outside the controls' range."
    parts = []
    if n_scored := counts["scored"].sum():
        parts.append(
            f"Of {counted(n_scored, 'comparison')} in {total}, {counts['flagged'].sum():,} came "
            f"out with p ≤ {ALPHA}, where chance gives about {ALPHA * n_scored:,.0f}."
        )
    for text, stands_out in {
        "Lacking more bundles than any control": (counts["missing"] > controls["missing"].max()),
        f"With a p_fwe ≤ {ALPHA}, which about one healthy scan in twenty has": counts["p_fwe"]
        <= ALPHA,
    }.items():
        if stands_out.any():
            parts.append(f"{text}: {some_of(np.array(names)[stands_out], 10)}.")
    if not (counts["p_fwe"] <= ALPHA).any():
        parts.append(f"No single bundle has p_fwe ≤ {ALPHA}.")
    return " ".join(parts)


def _at_most(counts: pd.Series, verb: str) -> str:
    return f"no control {verb} {f'more than {counts.max()}' if counts.any() else 'any'}"


def _between(title: str, pair: Sequence[str]) -> str:
    """Levels such as 1 and 2, or F and M, mean nothing without their column."""
    is_bare = any(len(level) < 2 or not level[0].isalpha() for level in pair)
    level, baseline = (f"{title} {one}" if is_bare else one for one in pair)
    return f"in {level} than in {baseline}"


def _place(row: Any) -> str:
    if pd.isna(row.first_node):
        return heading(row.name, row.map)
    if row.first_node == row.last_node:
        return f"{heading(row.name)}, node {row.first_node}"
    return f"{heading(row.name)}, nodes {row.first_node} to {row.last_node}"


def _at_peak(row: Any) -> str:
    is_stretch = pd.notna(row.first_node) and row.first_node != row.last_node
    return f" at node {row.peak_node}" if is_stretch else ""
