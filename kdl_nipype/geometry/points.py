"""The bounding box of points, and moving them by an affine."""

import numpy as np

from kdl_nipype.geometry.resampling import read_only
from kdl_nipype.runtime.arrays import Doubles2, Floats2, Points
from kdl_nipype.runtime.jit import jit


def bounds(points: np.ndarray) -> np.ndarray:
    """Return the low and the high corner (2, 3) of the box around the finite coordinates.

    Both are infinite on an axis that has no finite coordinate.
    """
    corners = np.array([[np.inf] * 3, [-np.inf] * 3], np.float32)
    _widen(read_only(points), corners)
    return corners


@jit
def move_points(points: Floats2 | Doubles2, affine: Doubles2) -> None:
    """Apply a 4 x 4 affine to points in place. It works in float64, and so rounds only once."""
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        for k in range(3):
            points[i, k] = affine[k, 0] * x + affine[k, 1] * y + affine[k, 2] * z + affine[k, 3]


@jit
def _widen(points: Points, corners: Floats2) -> None:
    for row in range(len(points)):
        for axis in range(3):
            value = points[row, axis]
            if -np.inf < value < corners[0, axis]:
                corners[0, axis] = value
            if corners[1, axis] < value < np.inf:
                corners[1, axis] = value
