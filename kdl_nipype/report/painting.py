"""Values painted on the bundles' centrelines, as strokes that SVG and matplotlib can both draw."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from kdl_nipype.report.scene import VIEWS, View
from kdl_nipype.statistics.windows import stretches

# From the lowest value to the highest. The middle is darker than the lines around it.
_RAMP = np.array([(5, 48, 120), (67, 147, 215), (160, 160, 160), (240, 120, 70), (150, 10, 30)])
SHADES = [
    "#" + "".join(f"{round(np.interp(at, range(5), channel)):02x}" for channel in _RAMP.T)
    for at in np.linspace(0, 4, 21)
]
MISSING, _CONTEXT = "#009e73", "#d5dae2"
# The points of a centreline that only gives the context. Chosen, to bound the size of a figure.
_CONTEXT_POINTS = 16


class Stroke(NamedTuple):
    """Points x 2, in mm to the right and up from the middle of the view, and a width in pixels."""

    points: np.ndarray
    color: str
    width: float
    name: str = ""


class Painting(NamedTuple):
    """`values` has one for each node of some bundles, and NaN where nothing is to be painted."""

    centrelines: Mapping[str, np.ndarray]
    values: Mapping[str, np.ndarray]
    scale: str
    missing: Sequence[str] = ()

    @property
    def limit(self) -> float:
        """The size of the values at the two ends of the scale, or 0 if there are none."""
        return float(np.nanmax(np.abs(np.concatenate([[0], *self.values.values()]))))

    @property
    def sizes(self) -> np.ndarray:
        """Views x 2: the width and height of each in mm, with room for its letters."""
        extent = np.ptp(self._box(), axis=0)
        extent = extent + 0.2 * (extent.max() or 1)
        return np.array([(extent @ np.abs(view.right), extent[1:].max()) for view in VIEWS])

    def strokes(self, view: View) -> Iterator[Stroke]:
        """Yield every centreline faintly, and over those what is missing and what is painted."""
        basis, centre = np.transpose([view.right, view.up]), self._box().mean(axis=0)
        lines = {name: (line - centre) @ basis for name, line in self.centrelines.items()}
        for line in lines.values():
            yield Stroke(_spread(line, _CONTEXT_POINTS), _CONTEXT, 1.2)
        for name in filter(lines.__contains__, self.missing):
            yield Stroke(_spread(lines[name], 2 * _CONTEXT_POINTS), MISSING, 2, name)
        limit = self.limit or 1
        for name in filter(lines.__contains__, self.values):
            values = self.values[name]
            values = values.repeat(1 + 2 * _CONTEXT_POINTS // len(values))
            line = _spread(lines[name], len(values) + 1)
            yield Stroke(_spread(line, 2 * _CONTEXT_POINTS), "#8b95a5", 1.2, name)
            shades = np.nan_to_num(1 + np.round((values / limit + 1) / 2 * (len(SHADES) - 1)))
            for run in stretches(shades):
                color = SHADES[int(shades[run.start]) - 1]
                yield Stroke(line[run.start : run.stop + 1], color, 4.5, name)

    def _box(self) -> np.ndarray:
        points = np.concatenate(list(self.centrelines.values()))
        return np.array([points.min(axis=0), points.max(axis=0)])


def _spread(line: np.ndarray, count: int) -> np.ndarray:
    places = np.linspace(0, len(line) - 1, count)
    return np.column_stack([np.interp(places, np.arange(len(line)), axis) for axis in line.T])
