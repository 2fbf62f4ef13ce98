"""The report of a group."""

import math
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np

from kdl_nipype.analysis.nodes import directions
from kdl_nipype.atlases.titles import titles
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.labelling.verdicts import ABSENT, DOUBTFUL, Verdict
from kdl_nipype.report.charts import BLUE, GREY, GROUP_COLORS, RED, Chart, Mark, node_axis
from kdl_nipype.report.rendering import render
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
_ACCENTS = ("#cc79a7", "#009e73", "#000000", "#56b4e9", RED)  # from Okabe and Ito's palette
# Up to this many subjects get a curve each in a chart, and more get one band. Chosen, so that the
# page does not grow with the group.
_MOST_CURVES = 12
# Up to this many subjects get a tooltip on their bar. Chosen for the same reason.
_MOST_TIPS = 60
_UNLABELLED = ("n_outliers", "n_unusable", "n_not_chosen")


class Scan(NamedTuple):
    """One result: its name, its subject, its provenance, and each bundle's size and status."""

    name: str
    subject: str
    facts: dict[str, Any]
    sizes: np.ndarray
    verdicts: Sequence[Verdict]

    @property
    def map_warnings(self) -> list[str]:
        """The warnings that were given while its maps were profiled."""
        records = self.facts.get("profiles", {}).values()
        return list(dict.fromkeys(text for record in records for text in record["warnings"]))


def group_chart(
    grouping: Grouping, name: str, means: np.ndarray, axis: str, doubtful: Any = False
) -> Chart:
    """Chart each group's average of `means`, scans x nodes. The legend counts its subjects."""
    nodes, bands, lines = np.arange(means.shape[1]), [], []
    for one, color in zip(grouping.averages(means, doubtful), cycle(GROUP_COLORS)):
        marked = f", {one.n_doubtful} doubtful" if one.n_doubtful else ""
        bands.append(Mark("band", nodes, one.interval, color))
        label = f"{one.group} (n = {one.n_subjects}{marked})"
        lines.append(Mark("line", nodes, one.mean, color, label))
    return Chart(axis, name, bands + lines)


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
    doubts: str = "",
) -> bytes:
    """Return the group report as one HTML file.

    `means` has each map's mean profiles, and `matching` says in words how the scans were matched to
    the participants table. `doubts` is from `doubts_in_words`.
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
    painter = _Painter(names, flagged_rows, counts, statuses)
    axes, headings = list(map(node_axis, directions(dictionary))), titles(dictionary)
    bundles = [
        {
            "name": name,
            "title": headings[label],
            "median": math.ceil(np.median(counts[:, label])),
            "shares": np.quantile(shares[:, label], [0.5, 0, 1]).tolist(),
            "doubtful": int(np.sum(statuses[:, label] == DOUBTFUL)),
            "absent": int(np.sum(statuses[:, label] == ABSENT)),
            "sizes": painter.one_size(label, shares[:, label]),
            "profiles": [
                painter.profile(label, key, values[label], axes[label])
                for key, values in means.items()
            ],
            "by_group": [
                group_chart(
                    grouping, key, values[label], axes[label], statuses[:, label] == DOUBTFUL
                )
                for key, values in means.items()
                if grouping
            ],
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
        doubts=doubts,
        subjects=rows,
        grouping=grouping,
        warnings=remarks,
        checks=checks,
        odd=flagged_rows,
        fewest=FEWEST,
        bundles=bundles,
        statuses=status_chart(names, [heading.text for heading in headings], verdicts),
        sizes=painter.all_sizes(shares),
    )


class _Painter:
    """Makes charts across subjects, in which each of the most deviant keeps one colour.

    `counts` and `statuses` are subjects x bundles. What is doubtful has a colour of its own.
    """

    def __init__(
        self, subjects: list[str], flagged_rows: list[int], counts: np.ndarray, statuses: np.ndarray
    ) -> None:
        self.subjects, self.accents = subjects, dict(zip(flagged_rows, _ACCENTS, strict=False))
        self._counts, self._statuses, self._doubtful = counts, statuses, statuses == DOUBTFUL

    def all_sizes(self, shares: np.ndarray) -> Chart:
        labels = np.arange(shares.shape[1])
        marks = [Mark("bars", labels, 100 * np.median(shares, axis=0), "#a6cee8", "median")]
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
            marks.append(Mark("band", nodes, quantiles[1:], BLUE, "middle 90%"))
        else:
            for which, color, title in (
                (present & ~doubtful, GREY, "subject"),
                (doubtful, _AMBER, DOUBTFUL),
            ):
                for n, row in enumerate(np.flatnonzero(which).tolist()):
                    tip = f"{self.subjects[row]} ({self._basis(row, label)})"
                    marks.append(Mark("thin", nodes, means[row], color, "" if n else title, [tip]))
        marked = f", {doubtful.sum()} doubtful" if doubtful.any() else ""
        marks.append(Mark("line", nodes, quantiles[0], BLUE, f"median of {present.sum()}{marked}"))
        for row, color in self.accents.items():
            title = self.subjects[row] + f" ({DOUBTFUL})" * bool(doubtful[row])
            marks.append(Mark("line", nodes, means[row].copy(), color, title))
        return Chart(axis, name, marks)

    def _basis(self, row: int, label: int) -> str:
        count, status = int(self._counts[row, label]), str(self._statuses[row, label])
        return f"{count:,} streamline{'s' * (count != 1)}" + f", {status}" * bool(status)
