"""Distances to clouds of points, read from small grids in constant time."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kdl_nipype.jit import borrowing, jit
from kdl_nipype.threads import map_slices

_MOST_VOXELS = 2**28
_ROOTS = np.sqrt(np.arange(256, dtype=np.float32))
_WIDEST = 15  # voxels: its square fits a byte


class Fields(NamedTuple):
    """A grid for each cloud, laid end to end. A voxel holds its squared distance, in voxels."""

    squares: np.ndarray
    layouts: np.ndarray  # of each grid: its start, and its shape
    places: np.ndarray  # of each grid: its origin, its voxel's size, and its reach


def distance_fields(
    clouds: Sequence[np.ndarray], reaches: np.ndarray, voxels: np.ndarray
) -> Fields:
    """The fields of clouds of lines, in which a line of one point is a point.

    A field reaches 14 voxels at most. The largest grids coarsen until all fit in 256 MB.
    """
    corners = np.array([_corners(np.ascontiguousarray(cloud, np.float32)) for cloud in clouds])
    while True:
        margins = np.minimum(np.ceil(reaches / voxels) + 1, _WIDEST).astype(np.int64)
        # On a lattice through the origin, a field does not shift with its cloud's outer points.
        low = np.floor(corners[:, 0] / voxels[:, None]) - margins[:, None]
        shapes = np.ceil(corners[:, 1] / voxels[:, None]) + margins[:, None] - low + 1
        if shapes.prod(axis=1).sum() <= _MOST_VOXELS:
            break
        voxels = np.where(shapes.prod(axis=1) > _MOST_VOXELS / len(clouds), 1.26, 1) * voxels
    shapes, origins = shapes.astype(np.int64), (low * voxels[:, None]).astype(np.float32)
    starts = np.cumsum([0, *shapes.prod(axis=1)])
    squares = np.full(starts[-1], 255, np.uint8)

    def fill(one: slice) -> None:
        n = one.start
        grid = squares[starts[n] : starts[n + 1]]
        _mark(
            grid.reshape(shapes[n]),
            np.ascontiguousarray(clouds[n], np.float32),
            origins[n],
            voxels[n],
        )
        for stride in shapes[n, 1] * shapes[n, 2], shapes[n, 2], 1:
            _spread(grid.copy(), grid, int(stride), margins[n])

    map_slices(fill, len(clouds), 1)
    places = np.column_stack([origins, voxels, (margins - 1) * voxels]).astype(np.float32)
    return Fields(squares, np.column_stack([starts[:-1], shapes]), places)


@borrowing
def distance_at(
    squares: np.ndarray, layouts: np.ndarray, places: np.ndarray, n: int, x: Any, y: Any, z: Any
) -> Any:
    """The distance from a point to cloud `n`, or infinity beyond its field's reach."""
    scale = np.float32(1) / places[n, 3]
    x, y, z = (x - places[n, 0]) * scale, (y - places[n, 1]) * scale, (z - places[n, 2]) * scale
    rows, columns = layouts[n, 2], layouts[n, 3]
    inside = (min(x, y, z) >= 0) & (x < layouts[n, 1] - 1) & (y < rows - 1) & (z < columns - 1)
    i, j, k = int(x) * inside, int(y) * inside, int(z) * inside
    x, y, z = x - np.float32(i), y - np.float32(j), z - np.float32(k)
    first, step = layouts[n, 0] + (i * rows + j) * columns + k, rows * columns
    low = _mix(_along(squares, first, z), _along(squares, first + columns, z), y)
    high = _mix(_along(squares, first + step, z), _along(squares, first + step + columns, z), y)
    distance = _mix(low, high, x) * places[n, 3]
    return distance if inside & (distance <= places[n, 4]) else np.float32(np.inf)


@borrowing
def _along(squares: np.ndarray, place: int, share: Any) -> Any:
    return _mix(_ROOTS[squares[np.uint64(place)]], _ROOTS[squares[np.uint64(place + 1)]], share)


@borrowing
def _mix(first: Any, second: Any, share: Any) -> Any:
    return first + share * (second - first)


@jit
def _corners(lines: np.ndarray) -> np.ndarray:
    corners = np.empty((2, 3))
    for axis in range(3):
        corners[0, axis] = corners[1, axis] = lines[0, 0, axis]
        for row in range(len(lines)):
            for node in range(lines.shape[1]):
                corners[0, axis] = min(corners[0, axis], lines[row, node, axis])
                corners[1, axis] = max(corners[1, axis], lines[row, node, axis])
    return corners


@jit
def _mark(grid: np.ndarray, lines: np.ndarray, origin: np.ndarray, voxel: float) -> None:
    """Zero the voxels that the lines pass through."""
    for row in range(len(lines)):
        for node in range(lines.shape[1]):
            after = min(node + 1, lines.shape[1] - 1)
            x, y, z = lines[row, node, 0], lines[row, node, 1], lines[row, node, 2]
            u, v, w = lines[row, after, 0] - x, lines[row, after, 1] - y, lines[row, after, 2] - z
            x, y, z = (x - origin[0]) / voxel, (y - origin[1]) / voxel, (z - origin[2]) / voxel
            u, v, w = u / voxel, v / voxel, w / voxel
            n_steps = int(max(abs(u), abs(v), abs(w))) + 1
            for step in range(n_steps):
                t = step / n_steps
                grid[int(x + t * u + 0.5), int(y + t * v + 0.5), int(z + t * w + 0.5)] = 0


@jit
def _spread(before: np.ndarray, after: np.ndarray, stride: int, margin: int) -> None:
    """One axis of the distance transform, on the flat grid.

    A row runs on into the next, but the margins between them are wider than the shifts.
    """
    for shift in range(1, margin + 1):
        cost, gap = np.uint8(shift * shift), shift * stride
        room = np.uint8(255 - cost)
        for source, target in (before[gap:], after[:-gap]), (before[:-gap], after[gap:]):
            for place in range(len(source)):
                target[place] = min(target[place], np.uint8(min(source[place], room) + cost))
