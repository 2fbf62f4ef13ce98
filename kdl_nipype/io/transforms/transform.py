"""A chain of matrices and displacement fields."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import numpy as np
from nibabel.affines import from_matvec
from numpy.typing import ArrayLike

from kdl_nipype.errors import InputError
from kdl_nipype.geometry.points import move_points
from kdl_nipype.io.tractograms.grid import is_invertible
from kdl_nipype.runtime.arrays import Doubles2, Floats2, Floats4
from kdl_nipype.runtime.jit import jit


@dataclass(frozen=True, eq=False)
class Warp:
    """Displacements in RAS+ mm, indexed `[k, j, i]`, and the map from RAS+ mm to `(i, j, k)`."""

    field: np.ndarray
    to_voxels: np.ndarray

    @classmethod
    def on_axes(cls, shifts: np.ndarray, origin: np.ndarray, voxel: float) -> "Warp":
        """Make it from displacements `[i, j, k]` on a grid of cubes that runs along RAS+."""
        to_voxels = from_matvec(np.eye(3) / voxel, -origin.astype(float) / voxel)
        return cls(np.ascontiguousarray(shifts.transpose(2, 1, 0, 3)), to_voxels)


class Transform:
    """Call it on (N, 3) points. `matrix` is its 4 x 4 matrix, or None if it is not linear.

    `hdf5_file` is ITK's file that holds just these steps, if they came from one.
    """

    def __init__(self, steps: Sequence[np.ndarray | Warp], hdf5_file: Path | None = None) -> None:
        matrices = [step for step in steps if isinstance(step, np.ndarray)]
        self.matrix: np.ndarray | None = None
        if len(matrices) == len(steps):
            self.matrix = reduce(np.matmul, reversed(matrices), np.eye(4))
            steps = [self.matrix]
        self.steps, self.hdf5_file = steps, hdf5_file

    def __call__(self, points: ArrayLike) -> np.ndarray:
        """A moved copy: float32 for float32 points, otherwise float64."""
        points = np.asarray(points)
        if points.ndim != 2 or points.shape[1] != 3:
            raise ValueError(f"points must have shape (N, 3), not {points.shape}")
        moved = points.astype(np.float32 if points.dtype == np.float32 else np.float64, order="C")
        for step in self.steps:
            if isinstance(step, Warp):
                _displace(moved, step.field, step.to_voxels)
            else:
                move_points(moved, step)
        return moved


def checked(path: Path, matrix: np.ndarray) -> np.ndarray:
    if not is_invertible(matrix):
        raise InputError(f"{path}: the matrix is singular or not finite; register again")
    return matrix


@jit
def _displace(points: Floats2 | Doubles2, field: Floats4, to_voxels: Doubles2) -> None:
    """Add the trilinear displacement in place. As in ITK, points outside the field stay."""
    nk, nj, ni, _ = field.shape
    m = to_voxels
    for p in range(len(points)):
        x, y, z = points[p, 0], points[p, 1], points[p, 2]
        i = m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3]
        j = m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3]
        k = m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3]
        if not (-0.5 <= i < ni - 0.5 and -0.5 <= j < nj - 0.5 and -0.5 <= k < nk - 0.5):
            continue
        i, j, k = max(i, 0.0), max(j, 0.0), max(k, 0.0)
        i0, j0, k0 = int(i), int(j), int(k)
        i1, j1, k1 = min(i0 + 1, ni - 1), min(j0 + 1, nj - 1), min(k0 + 1, nk - 1)
        u, v, w = i - i0, j - j0, k - k0
        for c in range(3):
            a = (1 - u) * field[k0, j0, i0, c] + u * field[k0, j0, i1, c]
            b = (1 - u) * field[k0, j1, i0, c] + u * field[k0, j1, i1, c]
            d = (1 - u) * field[k1, j0, i0, c] + u * field[k1, j0, i1, c]
            e = (1 - u) * field[k1, j1, i0, c] + u * field[k1, j1, i1, c]
            points[p, c] += (1 - w) * ((1 - v) * a + v * b) + w * ((1 - v) * d + v * e)
