"""Charts as plain data, which the page draws as SVG and `plotting` with matplotlib."""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from kdl_nipype.analysis.profiles import Profiles
from kdl_nipype.report.scene import Scene

BLUE, RED, GREY = "#0072b2", "#d55e00", "#a5adba"
BLACK = "#000000"
# Amber and black are left out, since they stand for what is doubtful and for the median.
GROUP_COLORS = BLUE, RED, "#009e73", "#cc79a7", "#6a3d9a", "#56b4e9", "#9aa000", "#8c6d31"
# The share of the space between two bars that a bar fills. Chosen.
_BAR_WIDTH = 0.85
# The number of bars in the histogram of scores. Chosen.
_SCORE_BINS = 50
# The quantile of the scores at which that histogram ends. Chosen.
_SCORE_QUANTILE = 0.999


class Mark(NamedTuple):
    """A series. A band's `y` has two rows, low and high; bars stand on evenly spaced `x`.

    A span shades the whole height between its two `x`, and its `y` is NaN.
    """

    kind: Literal["line", "thin", "band", "bars", "dots", "span"]
    x: np.ndarray
    y: np.ndarray
    color: str | Sequence[str] = BLUE
    label: str = ""  # for the legend
    tips: Sequence[str] = ()  # one for each bar, or for the whole of any other kind


class Chart(NamedTuple):
    """Marks on a pair of axes. `counted` says that x takes whole numbers, which `x_names` name.

    With `y_limits`, the y axis spans those and not the marks, and a band may run off it.
    """

    x_title: str
    y_title: str
    marks: list[Mark]
    counted: bool = True
    x_names: Sequence[str] = ()
    y_limits: tuple[float, float] | None = None


class Curve(NamedTuple):
    """A bundle in a chart of profiles, with the direction of its nodes in words.

    `side` is "left" or "right" for a bundle of a mirror pair, and "" for any other.
    """

    label: int
    side: str
    direction: str
    doubtful: bool = False

    @property
    def color(self) -> str:
        """Red for the right bundle of a pair, and otherwise blue."""
        return RED if self.side == "right" else BLUE


def bar_width(x: np.ndarray) -> float:
    """Return the width of bars that stand at `x`, in the units of `x`."""
    return _BAR_WIDTH * float(x[1] - x[0] if len(x) > 1 else 1)


def sizes_chart(scene: Scene) -> Chart:
    """The number of streamlines in each bundle."""
    names, sizes = scene.dictionary.names, scene.sizes
    tips = [f"{name}: {size:,}" for name, size in zip(names, sizes, strict=True)]
    bars = Mark("bars", np.arange(len(sizes)), sizes, scene.dictionary.colors, tips=tips)
    return Chart("bundle label", "streamlines", [bars])


def scores_chart(scene: Scene) -> Chart:
    """A histogram of the scores. Its last bar also holds all the scores beyond it."""
    scores, labelled = scene.labelling.scores, scene.labelling.labels >= 0
    usable = np.isfinite(scores)
    top = float(np.quantile(scores[usable], _SCORE_QUANTILE) if usable.any() else 0) or 1.0
    bins = np.minimum(scores[usable] * (_SCORE_BINS / top), _SCORE_BINS - 1).astype(np.int8)
    x, marks = (np.arange(_SCORE_BINS) + 0.5) * top / _SCORE_BINS, []
    if (usable & ~labelled).any():
        marks.append(Mark("bars", x, np.bincount(bins, minlength=_SCORE_BINS), RED, "unlabelled"))
    kept = np.bincount(bins[labelled[usable]], minlength=_SCORE_BINS)
    marks.append(Mark("bars", x, kept, BLUE, "labelled" if marks else ""))
    return Chart("distance to the nearest landmark (mm)", "streamlines", marks, counted=False)


def convergence_chart(objective: Sequence[float]) -> Chart:
    """The objective after each round of learning."""
    points = np.arange(1, len(objective) + 1), np.array(objective)
    marks = [Mark("line", *points), Mark("dots", *points)]
    return Chart("round", "objective per streamline", marks)


def node_axis(direction: str) -> str:
    """The title of a profile's x axis."""
    return f"node, from {direction}"


def profile_chart(name: str, profiles: Profiles, curves: Sequence[Curve]) -> Chart:
    """One map along a bundle, or along the two of a pair, with a band of one SD."""
    nodes, lines = np.arange(profiles.mean.shape[1]), []
    bands: list[Mark] = []
    for curve in curves:
        mean, sd = (values[curve.label] for values in profiles)
        spread = np.array([mean - sd, mean + sd])
        bands.append(Mark("band", nodes, spread, curve.color, "" if bands else "± 1 SD"))
        title = (curve.side or "weighted mean") + " (doubtful)" * curve.doubtful
        lines.append(Mark("line", nodes, mean, curve.color, title))
    return Chart(_shared_axis(curves), name, bands + lines)


def counts_chart(counts: np.ndarray, curves: Sequence[Curve]) -> Chart:
    """The number of streamlines that reach each node. `counts` is bundles x nodes."""
    nodes = np.arange(counts.shape[1])
    marks = [Mark("line", nodes, counts[one.label], one.color, one.side) for one in curves]
    zero = Mark("thin", nodes[[0, -1]], np.zeros(2, int), GREY)
    return Chart(_shared_axis(curves), "streamlines", [zero, *marks])


def _shared_axis(curves: Sequence[Curve]) -> str:
    """Return the title of the x axis, which names both directions if the two bundles differ.

    They differ in a mirror pair that runs from side to side.
    """
    if len({curve.direction for curve in curves}) == 1:
        return node_axis(curves[0].direction)
    return node_axis(", and ".join(f"{curve.direction} ({curve.side})" for curve in curves))
