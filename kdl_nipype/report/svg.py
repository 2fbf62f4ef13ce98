"""Where the marks and ticks of a chart go in the page's SVG."""

import math
from typing import Any

import numpy as np

from kdl_nipype.report.charts import Chart, Mark, bar_width

# The height of a chart, in pixels. Chosen.
HEIGHT = 250
# The margins around its axes, in pixels. Chosen.
_LEFT, _TOP, _RIGHT, _BOTTOM = 74, 10, 16, 44
# A curve with more points than this is thinned. Chosen, to bound the size of the page.
MOST_VERTICES = 200


def layout(chart: Chart, width: int) -> dict[str, Any] | None:
    """Return what the chart macro of templates/parts.html needs, or None if nothing is drawn."""
    xs, ys = np.concatenate([_extent(mark) for mark in chart.marks], axis=1)
    if not np.isfinite(ys).any():
        return None
    ys = np.array(chart.y_limits or ys)
    x_span, y_span = _span(xs, 0.01), _span(ys, 0.05)
    if np.nanmin(ys) == 0:
        y_span = 0, y_span[1]
    right, bottom = width - _RIGHT, HEIGHT - _BOTTOM

    def to_x(x: Any) -> Any:
        return np.interp(x, x_span, (_LEFT, right)).round(1)

    def to_y(y: Any) -> Any:
        return np.interp(y, y_span, (bottom, _TOP)).round(1)

    paths = []
    for mark in chart.marks:
        x, y = to_x(mark.x), to_y(mark.y)
        if mark.kind == "bars":
            thickness = round(bar_width(mark.x) * (right - _LEFT) / np.ptp(x_span), 2)
            paths += _bars(mark, x, y, bottom, thickness)
        elif mark.kind == "span":
            outline = f"M{x[0]:g} {bottom}V{_TOP}H{x[1]:g}V{bottom}z"
            paths.append({"kind": "span", "color": mark.color, "tip": "", "d": outline})
        else:
            tip, outline = "".join(mark.tips), _path(mark.kind, x, y)
            paths.append({"kind": mark.kind, "color": mark.color, "tip": tip, "d": outline})
    whole = all(mark.y.dtype.kind in "iu" for mark in chart.marks)
    x_ticks = list(enumerate(chart.x_names)) or _ticks(*x_span, width // 80, chart.counted)
    return {
        "frame": (_LEFT, _TOP, right, bottom),
        "height": HEIGHT,
        "paths": paths,
        "x_ticks": [(to_x(at), text) for at, text in x_ticks],
        "y_ticks": [(to_y(at), text) for at, text in _ticks(*y_span, 5, whole)],
    }


def _extent(mark: Mark) -> np.ndarray:
    """Return the least and greatest x of a mark, and in a second row its least and greatest y."""
    low, high = np.fmin.reduce(mark.y, axis=None), np.fmax.reduce(mark.y, axis=None)
    if mark.kind != "bars":
        return np.array([mark.x[[0, -1]], [low, high]])
    return np.array([mark.x[[0, -1]] + bar_width(mark.x) * np.array([-0.6, 0.6]), [0, high]])


def _span(values: np.ndarray, margin: float) -> tuple[float, float]:
    """Return the range of an axis: that of the values, widened by the share `margin`."""
    low, high = float(np.nanmin(values)), float(np.nanmax(values))
    flat = high - low <= 1e-5 * abs(high)
    pad = (abs(high) / 10 or 1) if flat else margin * (high - low)
    return low - pad, high + pad


def _ticks(low: float, high: float, most: int, whole: bool) -> list[tuple[float, str]]:
    """Return the positions and texts of about `most` ticks, at steps of 1, 2 or 5 times 10^n."""
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(m * power for m in (1, 2, 5, 10) if (high - low) / (m * power) <= most + 1)
    step = max(step, 1) if whole else step
    places = [n * step for n in range(math.ceil(low / step), math.floor(high / step) + 1)]
    return [(at, f"{at:,.8g}") for at in places]


def _bars(mark: Mark, x: np.ndarray, y: np.ndarray, base: int, thickness: float) -> list[dict]:
    """Return a path for each colour, or for each bar if the bars have tooltips."""
    colors = [mark.color] * len(x) if isinstance(mark.color, str) else mark.color
    strokes: dict[tuple[str, str], list[str]] = {}
    keys = zip(colors, mark.tips or [""] * len(x), strict=True)
    for key, at, top in zip(keys, x.tolist(), y.tolist(), strict=True):
        strokes.setdefault(key, []).append(f"M{at:g} {base}V{top:g}")
    return [
        {"kind": "bars", "color": color, "tip": tip, "d": "".join(d), "width": thickness}
        for (color, tip), d in strokes.items()
    ]


def _path(kind: str, x: np.ndarray, y: np.ndarray) -> str:
    """Return the SVG path of dots, a line or a band. The last two break at a missing value."""
    rows = np.atleast_2d(y)
    known = np.flatnonzero(np.isfinite(rows).all(axis=0))
    if kind == "dots":
        dots = map("M{:g} {:.0f}h0".format, x[known].tolist(), y[known].tolist())
        return "".join(dict.fromkeys(dots))  # in a large study, most lie on one another
    pieces = []
    for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(known) else ():
        run = np.append(run[: -1 : 1 + len(x) // MOST_VERTICES], run[-1])
        points = np.column_stack([x[run], rows[0, run]])
        if kind == "band":
            points = np.concatenate([points, np.column_stack([x[run], rows[1, run]])[::-1]])
        # Relative steps are shorter to write, and SVG needs no space before a minus sign.
        steps = " ".join(map("{:g}".format, np.diff(points, axis=0).round(1).ravel().tolist()))
        start = "M{:g} {:g}".format(*points[0])
        pieces.append(f"{start}l{steps}".replace(" -", "-") if steps else start)
    return "".join(pieces)
