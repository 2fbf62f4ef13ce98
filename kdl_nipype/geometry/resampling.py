"""Turning any container of streamlines into arrays of evenly spaced points.

Throughout the package, a "line" is a streamline that is resampled to a fixed number of points, and
`lines` is a float32 array (streamlines, points, 3) in RAS+ mm.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from kdl_nipype.errors import InputError
from kdl_nipype.geometry.vectors import dot, minus
from kdl_nipype.runtime.arrays import Doubles1, Floats1, Floats3, Longs1, Points
from kdl_nipype.runtime.jit import inlined, jit
from kdl_nipype.runtime.lanes import prefetch
from kdl_nipype.runtime.nibabel_private import parts_of
from kdl_nipype.runtime.threads import map_slices

# A streamline that may reach this many mm from the origin counts as not finite. Chosen well below
# 1e19, near which a squared distance overflows float32.
_LARGEST_COORDINATE = 1e15
# The most points that are loaded ahead. Chosen: the processor follows a longer run by itself.
_POINTS_AHEAD = 256


@dataclass(frozen=True)
class Packed:
    """Streamlines of any lengths in one array: streamline i is `points[starts[i]:stops[i]]`."""

    points: np.ndarray
    starts: np.ndarray
    stops: np.ndarray

    @classmethod
    def from_offsets(cls, points: np.ndarray, offsets: np.ndarray) -> Self:
        """Wrap streamlines that are stored back to back. The last offset is the end of the last."""
        return cls(points, offsets[:-1], offsets[1:])

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return replace(self, starts=self.starts[rows], stops=self.stops[rows])

    def kernel_points(self) -> np.ndarray:
        """Return the points as read-only float32, so that one compiled kernel serves any input."""
        return read_only(self.points)

    def batches(self, size: int) -> Iterator["Packed"]:
        """Yield consecutive views of at most `size` streamlines."""
        return (self[start : start + size] for start in range(0, len(self), size))


def read_only(values: np.ndarray) -> np.ndarray:
    """Return a read-only float32 view or copy of `values`.

    numba compiles separately for read-only arrays, and a user's array may be either kind.
    """
    values = np.ascontiguousarray(values, np.float32).view()
    values.flags.writeable = False
    return values


def in_world_space(streamlines: Any) -> Any:
    """Return the streamlines as an indexable sequence in RAS+ mm, copied only if need be."""
    if isinstance(streamlines, str | bytes) or hasattr(streamlines, "__fspath__"):
        raise InputError(
            f"{streamlines}: expected streamlines, not a path; open it with read_tractogram first"
        )
    if hasattr(streamlines, "to_rasmm"):  # a StatefulTractogram, which converts in place
        copy = type(streamlines).from_sft(streamlines.streamlines.copy(), streamlines)
        copy.to_rasmm()
        copy.to_center()
        return copy.streamlines
    affine = getattr(streamlines, "affine_to_rasmm", None)  # of nibabel's tractograms
    streamlines = getattr(streamlines, "streamlines", streamlines)
    if not isinstance(streamlines, Iterable):
        raise InputError(f"expected a sequence of streamlines, not {type(streamlines).__name__}")
    streamlines = streamlines if hasattr(streamlines, "__getitem__") else list(streamlines)
    if affine is None or np.array_equal(affine, np.eye(4)):
        return streamlines
    return _moved(streamlines, np.asarray(affine, np.float64))


def _moved(streamlines: Any, affine: np.ndarray) -> list[np.ndarray]:
    packed = pack(streamlines)
    points = np.empty(packed.points.shape, np.float32)
    with np.errstate(invalid="ignore", over="ignore"):
        for start in range(0, len(points), 1 << 16):
            rows = slice(start, start + (1 << 16))
            points[rows] = packed.points[rows] @ affine[:3, :3].T + affine[:3, 3]
    return [points[start:stop] for start, stop in zip(packed.starts, packed.stops, strict=True)]


def pack(streamlines: Any) -> Packed:
    """Pack a sequence of (points, 3) arrays, without a copy if it is packed already."""
    if len(streamlines) and getattr(streamlines, "common_shape", None) == (3,):
        points, starts, stops = parts_of(streamlines)
        return Packed(np.asarray(points, np.float32), starts, stops)
    if isinstance(streamlines, np.ndarray) and streamlines.shape[2:] == (3,):
        offsets = np.arange(len(streamlines) + 1) * streamlines.shape[1]
        return Packed.from_offsets(streamlines.reshape(-1, 3).astype(np.float32), offsets)
    with suppress(TypeError, ValueError):  # the slow path below names the faulty streamline
        points = np.concatenate(streamlines, dtype=np.float32)
        if points.shape[1:] == (3,):
            return Packed.from_offsets(points, np.cumsum([0, *map(len, streamlines)]))
    arrays = [_points(streamline, index) for index, streamline in enumerate(streamlines)]
    offsets = np.cumsum([0, *map(len, arrays)])
    return Packed.from_offsets(np.concatenate([np.empty((0, 3), np.float32), *arrays]), offsets)


def _points(streamline: Any, index: int) -> np.ndarray:
    try:
        points = np.asarray(streamline, np.float32)
        if points.shape[1:] == (3,) or points.size == 0:
            return points.reshape(-1, 3)
    except (TypeError, ValueError):
        pass
    raise InputError(
        f"streamline {index} is not an array of shape (points, 3): pass a list of such arrays"
    )


def resample(packed: Packed, n_points: int) -> tuple[np.ndarray, np.ndarray]:
    """Resample each streamline to `n_points` that are evenly spaced by arc length.

    Returns the lines, and the length of each streamline in mm. A streamline and its reverse give
    exactly the same line, so the direction is not kept. A streamline of length 0 gives one point
    repeated. One that is empty or not finite gives zeros, and a length of NaN. So `lengths > 0`
    marks the "usable" streamlines, which can be given a bundle.
    """
    lines = np.zeros((len(packed), n_points, 3), np.float32)
    lengths = np.full(len(packed), np.nan, np.float32)
    points = packed.kernel_points()
    starts, stops = packed.starts.astype(np.int64), packed.stops.astype(np.int64)

    def fill(rows: slice) -> None:
        arc = np.zeros(np.max(stops[rows] - starts[rows], initial=1))
        _resample(points, starts[rows], stops[rows], arc, lines[rows], lengths[rows])

    map_slices(fill, len(packed), 4096)
    return lines, lengths


def ends(lines: np.ndarray) -> np.ndarray:
    """Return the first and the last point of each line, as an array (lines, 2, 3)."""
    return lines.take([0, -1], axis=1)


@inlined
def point_at(points: np.ndarray, row: int) -> Any:
    """Return a point as a tuple, without numba's check for a negative `row`."""
    return points[np.uint64(row), 0], points[np.uint64(row), 1], points[np.uint64(row), 2]


@inlined
def _runs_backwards(points: np.ndarray, first: int, last: int) -> bool:
    """Return whether the reversed streamline comes first in the lexical order of coordinates."""
    while first < last:
        for axis in range(3):
            if points[first, axis] != points[last, axis]:
                return points[first, axis] > points[last, axis]
        first, last = first + 1, last - 1
    return False


@inlined
def fetch_ahead(points: np.ndarray, start: int, stop: int) -> None:
    """Begin to load the next streamline's points, since the processor cannot guess where it is."""
    for value in range(3 * start, 3 * min(stop, start + _POINTS_AHEAD), 16):  # 64 bytes at a time
        prefetch(points, value)


@inlined
def fill_arc(points: np.ndarray, first: int, step: int, count: int, arc: np.ndarray) -> float:
    """Fill `arc` with the mm from a streamline's point `first` to each, and return its length."""
    total = 0.0
    for i in range(1, count):
        row = first + i * step
        segment = minus(point_at(points, row), point_at(points, row - step))
        total += np.sqrt(dot(segment, segment))
        arc[np.uint64(i)] = total
    return total


@jit
def _resample(
    points: Points, starts: Longs1, stops: Longs1, arc: Doubles1, lines: Floats3, lengths: Floats1
) -> None:
    n_points = lines.shape[1]
    for row in range(len(starts)):
        count = stops[row] - starts[row]
        if row + 1 < len(starts):
            fetch_ahead(points, starts[row + 1], stops[row + 1])
        if count == 0:
            continue
        first, step = starts[row], 1
        if _runs_backwards(points, first, stops[row] - 1):
            first, step = stops[row] - 1, -1
        total = fill_arc(points, first, step, count, arc)
        farthest = total + abs(points[first, 0]) + abs(points[first, 1]) + abs(points[first, 2])
        if not farthest < _LARGEST_COORDINATE:
            continue
        lengths[row] = total
        i = 0
        for node in range(n_points):
            target = total * node / (n_points - 1)
            while i < count - 1 and (arc[np.uint64(i + 1)] <= target or node == n_points - 1):
                i += 1
            after = min(i + 1, count - 1)
            here, there = point_at(points, first + i * step), point_at(points, first + after * step)
            behind, ahead = arc[np.uint64(i)], arc[np.uint64(after)]
            fraction = (target - behind) / (ahead - behind) if after > i else 0.0
            for axis in range(3):
                lines[row, node, axis] = here[axis] + fraction * (
                    there[axis] - np.float64(here[axis])
                )
