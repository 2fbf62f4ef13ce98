"""The report of a group."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from kdl_nipype.analysis.nodes import directions
from kdl_nipype.atlases.lookup import lookup
from kdl_nipype.atlases.titles import major_labels, titles
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.labelling.verdicts import ABSENT, DOUBTFUL, Verdict
from kdl_nipype.report.charts import BLACK, GREY, GROUP_COLORS, Chart, Mark, node_axis
from kdl_nipype.report.methods import Methods, methods_of
from kdl_nipype.report.rendering import as_json, render
from kdl_nipype.runtime.progress import tracked
from kdl_nipype.study.averages import Grouping
from kdl_nipype.study.flagging import (
    FEWEST,
    count_deviation,
    known_quantiles,
    missing_deviation,
    profile_deviation,
    size_deviation,
)
from kdl_nipype.study.spool import Spool
from kdl_nipype.study.status_chart import COLORS, status_chart

_AMBER = COLORS[DOUBTFUL]
# The colours of the flagged subjects follow those that the groups take, so that none means both.
_COLORS = (*GROUP_COLORS, "#e6007e", "#00b8b8", "#7f0000", "#2e5e00", "#b39ddb")
# How many flagged subjects get a colour. Chosen.
_MOST_ACCENTS = 5
# How many of the subjects that lack a bundle are named beside it. Chosen, to bound the page's size.
_MOST_LACKING = 12
# Up to this many subjects get a curve each in a chart, and more get one band. Chosen, so that the
# page does not grow with the group.
_MOST_CURVES = 12
# Up to this many subjects get a tooltip on their bar. Chosen for the same reason.
_MOST_TIPS = 60
_UNLABELLED = ("n_outliers", "n_unusable", "n_not_chosen")


class Scan(NamedTuple):
    """One result: its name, its subject, its provenance, and each bundle's size and status.

    `link` is the address of its own report, if it has one.
    """

    name: str
    subject: str
    facts: dict[str, Any]
    sizes: np.ndarray
    verdicts: Sequence[Verdict]
    link: str = ""

    @property
    def map_warnings(self) -> list[str]:
        """The warnings that were given while its maps were profiled."""
        records = self.facts.get("profiles", {}).values()
        return list(dict.fromkeys(text for record in records for text in record["warnings"]))


def group_chart(
    grouping: Grouping, name: str, means: np.ndarray, axis: str, doubtful: Any = False
) -> Chart:
    """Chart each group's average of `means`, scans x nodes. The legend counts its subjects.

    A band of two or three subjects is many times wider than their values differ, so the axis goes
    no further than those do.
    """
    nodes, bands, lines = np.arange(means.shape[1]), [], []
    for one, color in zip(grouping.averages(means, doubtful), cycle(GROUP_COLORS)):
        marked = f", {one.n_doubtful} doubtful" if one.n_doubtful else ""
        bands.append(Mark("band", nodes, one.interval, color))
        label = f"{one.group} (n = {_n_at_nodes(one.counts)}{marked})"
        lines.append(Mark("line", nodes, one.mean, color, label))
    drawn, limits = np.concatenate([np.empty(0), *(mark.y.ravel() for mark in bands + lines)]), None
    if np.isfinite(drawn).any():
        low, high = np.clip(
            [np.nanmin(drawn), np.nanmax(drawn)], np.nanmin(means), np.nanmax(means)
        )
        limits = float(low), float(high)
    return Chart(axis, name, bands + lines, y_limits=limits)


def _n_at_nodes(counts: np.ndarray) -> str:
    """Say how many subjects reach the nodes that any does, as "4" or "2 to 4"."""
    reached = counts[counts > 0] if counts.any() else counts
    return " to ".join(map(str, dict.fromkeys([reached.min(), reached.max()])))


def _group_counts(grouping: Grouping, means: np.ndarray, axis: str) -> list[Chart]:
    """Chart each group's subjects at each node, if their number varies along the bundle."""
    averages, nodes = list(grouping.averages(means)), np.arange(means.shape[1])
    if not any(np.ptp(one.counts) for one in averages):
        return []
    pairs = zip(averages, cycle(GROUP_COLORS))
    marks = [Mark("line", nodes, one.counts, color, one.group) for one, color in pairs]
    return [Chart(axis, "subjects", [Mark("thin", nodes[[0, -1]], np.zeros(2, int), GREY), *marks])]


def doubts_in_words(scans: Sequence[Scan], *, found_only: bool) -> str:
    """Say how many bundles of all scans are doubtful, and what became of them; "" if none is."""
    statuses = [verdict.status for scan in scans for verdict in scan.verdicts]
    if not (count := statuses.count(DOUBTFUL)):
        return ""
    problem = (
        f"Doubtful bundles: {count:,} of the {len(statuses) - statuses.count(ABSENT):,} present."
    )
    if found_only:
        return f"{problem} They are left empty in the profiles, the means and the laterality."
    return f"{problem} The tables hold their values, unless you give --found-only."


def group_page(
    scans: Sequence[Scan],
    dictionary: Dictionary,
    means: Mapping[str, Spool],
    grouping: Grouping | None,
    remarks: Sequence[str],
    matching: str,
    *,
    found_only: bool,
    file_notes: Sequence[str],
) -> bytes:
    """Return the group report as one HTML file.

    `means` has each map's mean profiles, and `matching` says in words how the scans were matched to
    the participants table. `file_notes` are the warnings that concern other programs alone.
    """
    names, verdicts = [scan.name for scan in scans], [scan.verdicts for scan in scans]
    counts = np.array([scan.sizes for scan in scans], int)
    totals = np.array([scan.facts["n_streamlines"] for scan in scans])
    unlabelled = np.array([sum(scan.facts.get(key, 0) for key in _UNLABELLED) for scan in scans])
    shares = counts / totals[:, None]
    statuses = np.array([[verdict.status for verdict in own] for own in verdicts])
    checks = {
        "Count": count_deviation(totals),
        "Sizes": size_deviation(np.column_stack([counts, unlabelled])),
        "Missing": missing_deviation(~np.isin(statuses, (DOUBTFUL, ABSENT))),
        **{f"Profiles of {name}": profile_deviation(values) for name, values in means.items()},
    }
    rows = [
        {
            "name": scan.name,
            "link": scan.link,
            "facts": scan.facts,
            "map_warnings": scan.map_warnings,
            "unlabelled": unlabelled[row] / totals[row],
            "doubtful": int(np.sum(statuses[row] == DOUBTFUL)),
            "absent": int(np.sum(statuses[row] == ABSENT)),
            "reasons": [title for title, check in checks.items() if check.flagged[row]],
        }
        for row, scan in enumerate(scans)
    ]
    excess = np.fmax.reduce([check.distances / check.limit for check in checks.values()])
    flagged_rows = [
        row for row in np.argsort(-excess, kind="stable").tolist() if rows[row]["reasons"]
    ]
    colors = _COLORS[len(grouping.groups) if grouping else 0 :][:_MOST_ACCENTS]
    accents = dict(zip(flagged_rows, colors, strict=False))
    n_lacking = np.isin(statuses, (DOUBTFUL, ABSENT)).sum(axis=0).tolist()
    painter = _Painter(names, accents, counts, statuses)
    axes, headings = list(map(node_axis, directions(dictionary))), titles(dictionary)
    bundles = [
        {
            "name": name,
            "title": headings[label],
            "median": math.ceil(np.median(counts[:, label])),
            "shares": np.quantile(shares[:, label], [0.5, 0, 1]).tolist(),
            "doubtful": int(np.sum(statuses[:, label] == DOUBTFUL)),
            "absent": int(np.sum(statuses[:, label] == ABSENT)),
            "lacking": {
                status: np.flatnonzero(statuses[:, label] == status)[:_MOST_LACKING].tolist()
                for status in (DOUBTFUL, ABSENT)
            },
            "sizes": painter.one_size(label, shares[:, label]),
            "profiles": [
                painter.profile(label, key, values[label], axes[label])
                for key, values in means.items()
            ],
            "by_group": painter.by_group(label, grouping, means, axes[label]) if grouping else [],
        }
        for label, name in enumerate(tracked("Drawing", dictionary.names, "bundles"))
    ]
    n_people = len({scan.subject for scan in scans})
    title = f"{n_people} subject{'s' * (n_people != 1)}"
    return render(
        "group.html",
        title=title + f" in {len(scans)} scans" * (len(scans) > n_people),
        n_people=n_people,
        unit="scan" if len(scans) > n_people else "subject",
        matching=matching,
        doubts=doubts_in_words(scans, found_only=found_only),
        patchy=[
            (label, n_lacking[label]) for label in major_labels(dictionary) if n_lacking[label]
        ],
        methods=_methods(scans[0], dictionary, found_only=found_only),
        file_notes=file_notes,
        spellings=as_json(lookup(dictionary.names).table()),
        subjects=rows,
        grouping=grouping,
        warnings=remarks,
        checks=checks,
        odd=flagged_rows,
        fewest=FEWEST,
        bundles=bundles,
        statuses=status_chart(names, verdicts),
        sizes=painter.all_sizes(shares),
    )


def _methods(scan: Scan, dictionary: Dictionary, *, found_only: bool) -> Methods:
    text, references = methods_of(scan.facts, dictionary, of_study=True)
    if any(verdict.status for verdict in scan.verdicts) and not scan.facts["parameters"].get(
        "use_labels"
    ):
        text += (
            " The software's checks marked a scan's bundle as doubtful if it had too few "
            "streamlines, fitted poorly or was cut by the field of view. Such bundles were "
            + ("left out of the profiles, means and laterality." if found_only else "kept.")
        )
    return Methods(text, references)


class _Painter:
    """Makes charts across subjects, in which each of the most deviant keeps one colour.

    `counts` and `statuses` are subjects x bundles. What is doubtful has a colour of its own.
    """

    def __init__(
        self, subjects: list[str], accents: dict[int, str], counts: np.ndarray, statuses: np.ndarray
    ) -> None:
        self.subjects, self.accents = subjects, accents
        self._counts, self._statuses, self._doubtful = counts, statuses, statuses == DOUBTFUL

    def all_sizes(self, shares: np.ndarray) -> Chart:
        labels = np.arange(shares.shape[1])
        marks = [Mark("bars", labels, 100 * np.median(shares, axis=0), "#dde2ea", "median")]
        for which, color, title in (
            (~self._doubtful, GREY, "subject"),
            (self._doubtful, _AMBER, DOUBTFUL),
        ):
            if which.any():
                dots = np.where(which, 100 * shares, np.nan).T.ravel()
                marks.append(Mark("dots", labels.repeat(len(shares)), dots, color, title))
        for row, color in self.accents.items():
            marks.append(Mark("dots", labels, 100 * shares[row], color, self.subjects[row]))
        return Chart("bundle label", "% of the streamlines", marks)

    def one_size(self, label: int, shares: np.ndarray) -> Chart:
        doubtful, rows = self._doubtful[:, label], range(len(shares))
        colors = [_AMBER if doubtful[row] else self.accents.get(row, GREY) for row in rows]
        tipped = rows if len(shares) <= _MOST_TIPS else ()
        tips = [
            f"{self.subjects[row]}: {shares[row]:.2%} ({self._basis(row, label)})" for row in tipped
        ]
        numbers = np.arange(1, len(shares) + 1)
        marks = [Mark("bars", numbers, 100 * shares, colors, tips=tips)]
        if doubtful.any():  # a doubtful bundle's bar is often too low to see
            dots = np.where(doubtful, 100 * shares, np.nan)
            marks.append(Mark("dots", numbers, dots, _AMBER, DOUBTFUL))
        return Chart("subject number", "% of the streamlines", marks)

    def profile(self, label: int, name: str, means: np.ndarray, axis: str) -> Chart:
        nodes, present = np.arange(means.shape[1]), np.isfinite(means).any(axis=1)
        doubtful = self._doubtful[:, label] & present
        quantiles = known_quantiles(means, [0.5, 0.05, 0.95])
        marks = []
        if len(means) > _MOST_CURVES:
            marks.append(Mark("band", nodes, quantiles[1:], BLACK, "middle 90%"))
        else:
            for which, color, title in (
                (present & ~doubtful, GREY, "subject"),
                (doubtful, _AMBER, DOUBTFUL),
            ):
                for n, row in enumerate(np.flatnonzero(which).tolist()):
                    tip = f"{self.subjects[row]} ({self._basis(row, label)})"
                    marks.append(Mark("thin", nodes, means[row], color, "" if n else title, [tip]))
        marked = f", {doubtful.sum()} doubtful" if doubtful.any() else ""
        title = f"median of {_n_at_nodes(np.isfinite(means).sum(axis=0))}{marked}"
        marks.append(Mark("line", nodes, quantiles[0], BLACK, title))
        for row in filter(present.__getitem__, self.accents):
            title = self.subjects[row] + f" ({DOUBTFUL})" * bool(doubtful[row])
            marks.append(Mark("line", nodes, means[row].copy(), self.accents[row], title))
        return Chart(axis, name, marks)

    def by_group(
        self, label: int, grouping: Grouping, means: Mapping[str, Spool], axis: str
    ) -> list[Chart]:
        values = {name: spool[label] for name, spool in means.items()}
        doubtful = self._doubtful[:, label]
        charts = [group_chart(grouping, name, own, axis, doubtful) for name, own in values.items()]
        return charts + _group_counts(grouping, next(iter(values.values())), axis) if values else []

    def _basis(self, row: int, label: int) -> str:
        count, status = int(self._counts[row, label]), str(self._statuses[row, label])
        return f"{count:,} streamline{'s' * (count != 1)}" + f", {status}" * bool(status)
