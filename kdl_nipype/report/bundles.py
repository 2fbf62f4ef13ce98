"""What the page of a result says of each bundle, and of each mirror pair together."""

from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kdl_nipype.analysis.laterality import laterality_indices
from kdl_nipype.analysis.nodes import directions
from kdl_nipype.atlases.record import Title
from kdl_nipype.labelling.verdicts import DOUBTFUL
from kdl_nipype.report.charts import Chart, Curve, counts_chart, profile_chart
from kdl_nipype.report.svg import MOST_VERTICES
from kdl_nipype.results.measures import COMPARED, numbers
from kdl_nipype.results.result import Result
from kdl_nipype.results.streamlines import damaged

_FIGURES = {
    "n_streamlines": "Streamlines",
    "length_mm": "Length (mm)",
    "volume_mm3": "Volume (mm³)",
    "span_mm": "Span (mm)",
    "diameter_mm": "Diameter (mm)",
    "curl": "Curl",
    "elongation": "Elongation",
    "surface_mm2": "Surface (mm²)",
    "irregularity": "Irregularity",
    "mean_membership": "Membership",
    "mean_score": "Distance (mm)",
    "weight": "Sum of weights",
}
_IN_TABLE = ("length_mm", "volume_mm3", "mean_membership", "mean_score")
# How many maps have their mean in the table of all bundles. Chosen.
_MAPS_IN_TABLE = 2
# The streamlines behind each node get a chart if their number varies along a bundle by more than
# this share of its largest value. Chosen.
_COUNT_VARIATION = 0.05
# The bytes that each bundle adds to the page. Fitted on measured pages, and rounded up.
_BUNDLE_BYTES = 2000
# The bytes that each of its figures adds. Fitted in the same way.
_FIGURE_BYTES = 25
# The bytes that each node of a profile adds. Fitted in the same way.
_NODE_BYTES = 24
# The bytes that the frame of a chart adds. Fitted in the same way.
_FRAME_BYTES = 1900


class Measure(NamedTuple):
    """One figure, such as the length, with a value for every bundle.

    `compared` says whether it has a laterality index, and `tabled` whether the table of all bundles
    shows it.
    """

    title: str
    values: np.ndarray
    compared: bool
    tabled: bool


@dataclass
class Panel:
    """A bundle, or the left and the right one of a pair, with the charts that they share."""

    labels: list[int]
    title: str
    family: str
    indices: list[float | None] = field(default_factory=list)  # of a pair, one for each measure
    charts: list[Chart] = field(default_factory=list)
    undrawn: list[str] = field(default_factory=list)  # the maps that the page has no room for


def measures_of(result: Result) -> list[Measure]:
    """Return the figures of bundles.tsv and each map's mean. The streamline count is first."""
    table, blank = result.columns, [""] * result.dictionary.n_bundles
    try:
        found = [
            Measure(title, numbers(table.get(key, blank)), key in COMPARED, key in _IN_TABLE)
            for key, title in _FIGURES.items()
            if key in table or key != "weight"
        ]
    except ValueError as error:
        raise damaged(Path(result.origin, "bundles.tsv")) from error
    means = [
        Measure(f"Mean {name}", np.asarray(profiles.whole)[:, 0], True, n < _MAPS_IN_TABLE)
        for n, (name, profiles) in enumerate(result.sampled.items())
    ]
    counts = [one.n_neighbours for one in result.sampled.values() if one.n_neighbours is not None]
    if np.any(counts):
        means.append(Measure("Neighbours counted", np.max(counts, axis=0), False, False))
    return [found[0], *means, *found[1:]]


def panels_of(
    result: Result,
    pairs: np.ndarray,
    titles: list[Title],
    measures: list[Measure],
    byte_budget: float,
) -> list[Panel]:
    """Return the panels, sorted by family and then by label, within `byte_budget` bytes of page."""
    byte_budget -= len(titles) * (_BUNDLE_BYTES + _FIGURE_BYTES * len(measures))
    sizes = measures[0].values
    indices = [laterality_indices(one.values, pairs, sizes) for one in measures]
    panels = [
        Panel([label], title.text, title.family)
        for label, title in enumerate(titles)
        if label not in pairs
    ]
    for n, pair in enumerate(pairs.tolist()):
        left, right = (titles[label] for label in pair)
        title = left.sideless if left.sideless == right.sideless else f"{left.text} · {right.text}"
        own = [row[n] if one.compared else None for one, row in zip(measures, indices, strict=True)]
        panels.append(Panel(pair, title, left.family, own))
    _add_charts(
        result, sorted(panels, key=lambda panel: -sizes[panel.labels].sum()), sizes, byte_budget
    )
    families = list(dict.fromkeys(title.family for title in titles))
    return sorted(panels, key=lambda panel: (families.index(panel.family), min(panel.labels)))


def _add_charts(result: Result, panels: list[Panel], sizes: np.ndarray, byte_budget: float) -> None:
    """Give the panels their charts of profiles, map after map, for as long as the budget lasts.

    A panel's last chart may show how many streamlines reach each node of the first map.
    """
    node_directions = directions(result.dictionary)
    # Without centrelines the two of a pair may start at opposite ends, so each has its own chart.
    aligned = result.dictionary.centrelines is not None
    present = [panel for panel in panels if sizes[panel.labels].any()]
    for (n, (name, profiles)), panel in product(enumerate(result.sampled.items()), present):
        hemispheres = ("left", "right") if len(panel.labels) == 2 else ("",)
        curves = [
            Curve(
                label, hemisphere, node_directions[label], result.verdicts[label].status == DOUBTFUL
            )
            for label, hemisphere in zip(panel.labels, hemispheres, strict=True)
            if sizes[label]
        ]
        size = _FRAME_BYTES + _NODE_BYTES * len(curves) * min(profiles.mean.shape[1], MOST_VERTICES)
        byte_budget -= size
        if byte_budget < 0:
            panel.undrawn.append(name)
            continue
        together = [curves] if aligned else [[curve] for curve in curves]
        panel.charts[n:n] = [profile_chart(name, profiles, some) for some in together]
        if not n and (counts := profiles.n_streamlines) is not None:
            own = counts[panel.labels]
            if np.any(np.ptp(own, axis=1) > _COUNT_VARIATION * own.max(axis=1)):
                panel.charts.append(counts_chart(counts, curves))
                byte_budget -= size / 2
