"""Moving points by an affine, and bounding them."""

import numpy as np

from kdl_nipype.arrays import Doubles2, Floats2, Points
from kdl_nipype.geometry.resampling import read_only
from kdl_nipype.jit import jit


def bounds(points: np.ndarray) -> np.ndarray:
    """The least and the greatest finite coordinate on each axis; infinite if there is none."""
    corners = np.array([[np.inf] * 3, [-np.inf] * 3], np.float32)
    _widen(read_only(points), corners)
    return corners


@jit
def move_points(points: Floats2 | Doubles2, affine: Doubles2) -> None:
    """Apply a float64 affine to points in place, rounding once."""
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
