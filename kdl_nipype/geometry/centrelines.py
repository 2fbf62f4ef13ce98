"""Laying streamlines along a centreline: which way they run, and where they begin and end.

A centreline is a bundle's mean streamline. A position on a line is a fraction of its length, from 0
at its first point to 1 at its last.
"""

import numpy as np
from numpy.typing import ArrayLike

from kdl_nipype.geometry.resampling import (
    Packed,
    fetch_ahead,
    fill_arc,
    pack,
    point_at,
    read_only,
    resample,
)
from kdl_nipype.geometry.vectors import dot, minus
from kdl_nipype.runtime.arrays import (
    Doubles1,
    Doubles2,
    Flags1,
    Floats1,
    Floats2,
    Floats3,
    Longs2,
    Points,
)
from kdl_nipype.runtime.jit import inlined, jit

_AXES = (("right", "left"), ("anterior", "posterior"), ("superior", "inferior"))
# The distance to the centreline decides a line's direction if, one way round, it is under this
# share of the distance the other way round. Chosen.
_CLEAR_RATIO = 0.5


def direction_in_words(centreline: np.ndarray, axis: int | None = None) -> str:
    """Describe a centreline's direction, such as "superior to inferior".

    The words are those of the RAS+ `axis`, by default the one on which the two ends differ most.
    """
    travel = centreline[-1] - centreline[0]
    axis = int(np.abs(travel).argmax()) if axis is None else axis
    return " to ".join(_AXES[axis][:: -1 if travel[axis] > 0 else 1])


def runs_against(lines: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return whether each line is nearer, point by point, to its counterpart when reversed.

    `others` holds a counterpart for each line, or is a single line that serves for all.
    """
    differences = (lines - others, lines[:, ::-1] - others)
    direct, flipped = (np.sqrt(np.einsum("ijk,ijk->ij", d, d)).sum(axis=1) for d in differences)
    return flipped < direct


def resample_in_direction(lines: np.ndarray, n_points: int) -> np.ndarray:
    """Resample lines to `n_points`, and keep the direction of each, which `resample` does not."""
    resampled = resample(pack(lines), n_points)[0]
    turned = np.any(resampled[:, 0] != lines[:, 0], axis=1)
    resampled[turned] = resampled[turned, ::-1]
    return resampled


def line_lengths(lines: np.ndarray) -> np.ndarray:
    """Return the arc length of each line, in mm."""
    steps = np.empty((len(lines), lines.shape[1] - 1), np.float32)
    _step_lengths(np.require(lines, np.float32, ["C", "W"]), steps)
    return steps.sum(axis=1)


def points_at(
    packed: Packed, spans: ArrayLike, n_points: int, values: np.ndarray | None = None
) -> np.ndarray:
    """Sample each streamline at `n_points` even steps between two positions on it.

    `spans` holds the first and the last position, as one pair or as a pair for each streamline. The
    result has shape (streamlines, n_points, 3), and is NaN at positions outside 0 to 1. If `values`
    is given, with a row for each of `packed.points`, its three columns are interpolated in place of
    the coordinates.
    """
    points = packed.kernel_points()
    values = points if values is None else read_only(values)
    sampled = np.full((len(packed), n_points, 3), np.nan, np.float32)
    rows = np.column_stack([packed.starts, packed.stops]).astype(np.int64)
    arc = np.zeros(np.max(packed.stops - packed.starts, initial=1))
    _points_at(points, values, rows, np.full(rows.shape, spans, float), arc, sampled)
    return sampled


def end_shortfalls(lines: np.ndarray, centreline: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Measure how far each line stops short of the two ends of `centreline`.

    Returns whether each line runs against the centreline, and an array (lines, 2) of the mm by
    which it falls short of the centreline's start and of its end. A line that runs on past an end
    has a negative value there.
    """
    backwards, shortfalls = np.zeros(len(lines), bool), np.zeros((len(lines), 2))
    lines, centreline = (np.array(given, np.float32, order="C") for given in (lines, centreline))
    _end_gaps(
        lines,
        centreline,
        line_lengths(lines),
        line_lengths(centreline[None])[0],
        backwards,
        shortfalls,
    )
    return backwards, shortfalls


@jit
def _step_lengths(lines: Floats3, steps: Floats2) -> None:
    for row in range(len(lines)):
        for i in range(steps.shape[1]):
            steps[row, i] = np.sqrt(np.float32(_squared_distance(lines[row], i + 1, lines[row], i)))


@jit
def _points_at(
    points: Points, values: Points, rows: Longs2, spans: Doubles2, arc: Doubles1, out: Floats3
) -> None:
    """Fill `out` for `points_at`. `rows` holds each streamline's start and stop in `points`."""
    n_points = out.shape[1]
    for row in range(len(rows)):
        first, count = rows[row, 0], rows[row, 1] - rows[row, 0]
        if row + 1 < len(rows):
            fetch_ahead(points, rows[row + 1, 0], rows[row + 1, 1])
        if count < 2:
            continue
        total, i = fill_arc(points, first, 1, count, arc), 0
        start, stop = spans[row, 0], spans[row, 1]
        # The nodes are visited along the streamline, whichever way they are numbered.
        for step in range(n_points):
            node = np.uint64(step if start <= stop else n_points - 1 - step)
            position = start + (stop - start) * node / (n_points - 1)
            if not -1e-9 < position < 1 + 1e-9:
                continue
            target = position * total
            while i < count - 2 and arc[np.uint64(i + 1)] < target:
                i += 1
            behind, ahead = arc[np.uint64(i)], arc[np.uint64(i + 1)]
            fraction = (target - behind) / (ahead - behind) if ahead > behind else 0.0
            here, there = point_at(values, first + i), point_at(values, first + i + 1)
            for axis in range(3):
                out[row, node, axis] = (1 - fraction) * here[axis] + fraction * there[axis]


@inlined
def _squared_distance(a: np.ndarray, i: int, b: np.ndarray, j: int) -> float:
    offset = minus(point_at(a, i), point_at(b, j))
    return float(dot(offset, offset))


@inlined
def _nearest_position(
    line: np.ndarray, low: float, high: float, points: np.ndarray, k: int
) -> tuple:
    """Return the position on `line` nearest to `points[k]`, and their squared distance.

    Only the positions from `low` to `high` are searched.
    """
    n = len(line) - 1
    position, least = low, np.inf
    for i in range(min(int(low * n), n - 1), min(int(high * n) + 1, n)):
        step_squared, start_squared = (
            _squared_distance(line, i, line, i + 1),
            _squared_distance(line, i, points, k),
        )
        along = (start_squared + step_squared - _squared_distance(line, i + 1, points, k)) / 2
        fraction = min(
            max(along / step_squared if step_squared else 0.0, low * n - i, 0.0), high * n - i, 1.0
        )
        squared = start_squared + fraction * (fraction * step_squared - 2 * along)
        if squared < least:
            position, least = (i + fraction) / n, squared
    return position, max(least, 1e-12)


@inlined
def _runs_backwards(line: np.ndarray, centreline: np.ndarray) -> bool:
    """Return whether `line` runs against the centreline.

    The distance between corresponding points decides, if it is much smaller one way round. For a
    line that covers only a part of the centreline it is not, and then the tangents decide.
    """
    n, m = len(line) - 1, len(centreline) - 1
    direct = flipped = agreement = 0.0
    for j in range(m + 1):
        i = round(j * n / m)
        direct += np.sqrt(_squared_distance(line, i, centreline, j))
        flipped += np.sqrt(_squared_distance(line, n - i, centreline, j))
    if min(direct, flipped) < _CLEAR_RATIO * max(direct, flipped):
        return flipped < direct
    for i in range(1, n, 2):
        j = min(int(_nearest_position(centreline, 0.0, 1.0, line, i)[0] * m), m - 1)
        for axis in range(3):
            tangent = centreline[j + 1, axis] - centreline[j, axis]
            agreement += (line[i + 1, axis] - line[i - 1, axis]) * tangent
    return agreement < 0


@jit
def _end_gaps(
    lines: Floats3,
    centreline: Floats2,
    lengths: Floats1,
    centreline_length: np.float32,
    backwards: Flags1,
    shortfalls: Doubles2,
) -> None:
    """Fill the results of `end_shortfalls`. Backward lines are reversed in place."""
    for row in range(len(lines)):
        line = lines[row]
        backwards[row] = _runs_backwards(line, centreline)
        if backwards[row]:
            for node in range(len(line) // 2):
                for axis in range(3):
                    line[node, axis], line[~node, axis] = line[~node, axis], line[node, axis]
        # Each end is sought in its own half, so that the two limbs of a U are not confused.
        on_centreline = _nearest_position(centreline, 0.0, 1.0, line, len(line) // 2)[0]
        on_line = _nearest_position(line, 0.0, 1.0, centreline, len(centreline) // 2)[0]
        for end in range(2):
            at, own_end, its_end = float(end), end * (len(line) - 1), end * (len(centreline) - 1)
            short, short_error = _nearest_position(
                centreline, min(at, on_centreline), max(at, on_centreline), line, own_end
            )
            overrun, over_error = _nearest_position(
                line, min(at, on_line), max(at, on_line), centreline, its_end
            )
            short, overrun = (
                abs(short - at) * centreline_length,
                abs(overrun - at) * lengths[row],
            )
            # Where the line and the centreline diverge, as in a fan, each seems to pass the other's
            # end. The closer of the two projections counts in full, and the other is scaled down by
            # the ratio of their squared distances.
            shortfalls[row, end] = short * min(1.0, over_error / short_error) - overrun * min(
                1.0, short_error / over_error
            )
