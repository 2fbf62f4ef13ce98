"""Distance fields: small grids from which the distance to a cloud of points is read at once."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from kdl_nipype.geometry.points import bounds
from kdl_nipype.runtime.arrays import Bytes1, Bytes3, Floats1, Floats3
from kdl_nipype.runtime.jit import inlined, jit
from kdl_nipype.runtime.lanes import broadcast, byte_pairs, floor, if_less, larger, smaller, sqrt
from kdl_nipype.runtime.threads import map_slices

# The most voxels in all grids together, at one byte each: 256 MB. Chosen.
_MOST_VOXELS = 2**28
# The most voxels in one grid. Chosen below 2**24, since voxel indices are computed in float32.
_LARGEST_GRID = 2**22
# The widest margin around a cloud, in voxels. Derived: the largest number whose square fits a byte.
_MAX_MARGIN = 15
# The factor by which the voxels of too large a grid grow. Derived: the cube root of 2, which halves
# their number.
_COARSENING = 1.26


class Fields(NamedTuple):
    """A grid for each cloud. A voxel holds its squared distance to the cloud, in voxels."""

    squares: np.ndarray  # uint8: the flattened grids, back to back
    layouts: np.ndarray  # (grids, 4): the grid's start in `squares`, and its shape
    places: np.ndarray  # (grids, 5), in mm: the grid's origin, its voxel size and its reach


def distance_fields(
    clouds: Sequence[np.ndarray], reaches: np.ndarray, voxels: np.ndarray
) -> Fields:
    """Return the distance field of each cloud, which is an array (lines, points, 3).

    Distances are to the lines' segments, or to single points if each line has just one. For each
    cloud, `voxels` gives the voxel size and `reaches` the largest distance that is needed, both in
    mm. A field reaches 14 voxels at most. The largest grids are coarsened until all fit in 256 MB.
    """
    clouds = [np.ascontiguousarray(cloud, np.float32) for cloud in clouds]
    corners = np.array([bounds(cloud.reshape(-1, 3)) for cloud in clouds], float)
    while True:
        margins = np.minimum(np.ceil(reaches / voxels) + 1, _MAX_MARGIN).astype(np.int64)
        # Each grid lies on a lattice through the origin, so that its voxels do not shift when the
        # cloud's outermost points change.
        low = np.floor(corners[:, 0] / voxels[:, None]) - margins[:, None]
        shapes = np.ceil(corners[:, 1] / voxels[:, None]) + margins[:, None] - low + 1
        sizes = shapes.prod(axis=1)
        quota = _MOST_VOXELS / len(clouds) if sizes.sum() > _MOST_VOXELS else np.inf
        if not (too_large := sizes > min(quota, _LARGEST_GRID)).any():
            break
        voxels = np.where(too_large, _COARSENING, 1) * voxels
    shapes, origins = shapes.astype(np.int64), (low * voxels[:, None]).astype(np.float32)
    starts = np.cumsum([0, *shapes.prod(axis=1)])
    squares = np.empty(starts[-1], np.uint8)

    def fill(one: slice) -> None:
        n = one.start
        grid = squares[starts[n] : starts[n + 1]]
        grid[:] = 255
        _mark(grid.reshape(shapes[n]), clouds[n], origins[n], voxels[n])
        plane = int(shapes[n, 1] * shapes[n, 2])
        marked = grid[margins[n] * plane : -margins[n] * plane]
        for part, stride in (marked, 1), (marked, int(shapes[n, 2])), (grid, plane):
            far = np.full(margins[n] * stride, 255, np.uint8)
            _transform_axis(np.concatenate([far, part, far]), part, stride, margins[n])

    map_slices(fill, len(clouds), 1)
    places = np.column_stack([origins, voxels, (margins - 1) * voxels]).astype(np.float32)
    return Fields(squares, np.column_stack([starts[:-1], shapes]), places)


@inlined
def distances_at(
    squares: np.ndarray, layouts: np.ndarray, places: np.ndarray, n: int, points: Any
) -> Any:
    """Return the distances in mm from `LANES` points to cloud `n`, by trilinear interpolation.

    The three arrays are those of `Fields`. A distance beyond the field's reach is infinite.
    """
    i, x = _cell(points[0], layouts, places, n, 0)
    j, y = _cell(points[1], layouts, places, n, 1)
    k, z = _cell(points[2], layouts, places, n, 2)
    start, row, plane = layouts[n, 0], layouts[n, 3], layouts[n, 2] * layouts[n, 3]
    cells = i * broadcast(plane) + j * broadcast(row) + k
    low = _lerp(
        _lerp_along_z(squares, start, cells, z), _lerp_along_z(squares, start + row, cells, z), y
    )
    start += plane
    high = _lerp(
        _lerp_along_z(squares, start, cells, z), _lerp_along_z(squares, start + row, cells, z), y
    )
    distances = _lerp(low, high, x) * broadcast(places[n, 3])
    return if_less(broadcast(places[n, 4]), distances, broadcast(np.inf), distances)


@inlined
def _cell(values: Any, layouts: np.ndarray, places: np.ndarray, n: int, axis: int) -> Any:
    """Return, on one axis, the voxel before each point and the fraction of the way to the next.

    A point outside the grid is moved onto its face, which lies beyond the field's reach.
    """
    voxels = (values - broadcast(places[n, axis])) / broadcast(places[n, 3])
    voxels = smaller(larger(voxels, broadcast(0)), broadcast(layouts[n, 1 + axis] - 1.5))
    return floor(voxels), voxels - floor(voxels)


@inlined
def _lerp_along_z(squares: np.ndarray, start: int, cells: Any, fraction: Any) -> Any:
    first, second = byte_pairs(squares, start, cells)
    return _lerp(sqrt(first), sqrt(second), fraction)


@inlined
def _lerp(first: Any, second: Any, fraction: Any) -> Any:
    return first + fraction * (second - first)


@jit
def _mark(grid: Bytes3, lines: Floats3, origin: Floats1, voxel: float) -> None:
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
def _transform_axis(before: Bytes1, after: Bytes1, stride: int, margin: int) -> None:
    """Take the squared distance transform along one axis of a flattened grid, up to `margin`.

    `before` is a copy of `after`, with `margin` strides more at each end. A shift can cross from
    one row of the grid into the next. That does no harm, since the margins between their clouds are
    wider than the shifts.
    """
    for shift in range(1, margin + 1):
        cost, offset = np.uint8(shift * shift), shift * stride
        ceiling = np.uint8(255 - cost)  # so that the sum below cannot overflow a byte
        behind, ahead = before[margin * stride - offset :], before[margin * stride + offset :]
        for i in range(len(after)):
            after[i] = min(after[i], np.uint8(min(behind[i], ahead[i], ceiling) + cost))
