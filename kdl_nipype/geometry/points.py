"""The bounding box of points, and moving them by an affine."""

import numpy as np

from kdl_nipype.geometry.resampling import read_only
from kdl_nipype.geometry.vectors import affine_rows, moved_by
from kdl_nipype.runtime.arrays import Doubles2, Floats2, Points
from kdl_nipype.runtime.jit import inlined, jit


def bounds(points: np.ndarray) -> np.ndarray:
    """Return the low and the high corner (2, 3) of the box around the finite coordinates.

    Both are infinite on an axis that has no finite coordinate.
    """
    corners = np.empty((2, 3), np.float32)
    _find_bounds(read_only(points), corners)
    return corners


@jit
def move_points(points: Floats2 | Doubles2, affine: Doubles2) -> None:
    """Apply a 4 x 4 affine to points in place. It works in float64, and so rounds only once."""
    rows = affine_rows(affine)
    for i in range(len(points)):
        moved = moved_by(rows, (points[i, 0], points[i, 1], points[i, 2]))
        points[i, 0], points[i, 1], points[i, 2] = moved


@jit
def _find_bounds(points: Points, corners: Floats2) -> None:
    x = y = z = np.float32(np.inf), np.float32(-np.inf)
    for row in range(len(points)):
        x, y, z = _wider(x, points[row, 0]), _wider(y, points[row, 1]), _wider(z, points[row, 2])
    corners[0, 0], corners[1, 0] = x
    corners[0, 1], corners[1, 1] = y
    corners[0, 2], corners[1, 2] = z


@inlined
def _wider(span: tuple, value: float) -> tuple:
    return (min(span[0], value), max(span[1], value)) if abs(value) < np.inf else span
