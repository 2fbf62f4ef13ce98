"""An image's values between its voxels."""

import numpy as np

from kdl_nipype.arrays import Doubles1, Doubles2, Flags1, Flags3, Floats2, Floats3
from kdl_nipype.jit import jit


def interpolate(
    volume: np.ndarray, empty: np.ndarray, to_voxels: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each point's trilinear value or NaN, whether it lies in the image, and in an `empty` voxel.

    Voxels that are not finite are left out, and so is a point that rests mostly on them.
    """
    values = np.full(points.shape[:-1], np.nan)
    inside, in_gap = np.zeros((2, *values.shape), bool)
    outputs = values.ravel(), inside.ravel(), in_gap.ravel()
    _interpolate(volume, empty, to_voxels, points.reshape(-1, 3), *outputs)
    return values, inside, in_gap


@jit
def _interpolate(
    volume: Floats3,
    empty: Flags3,
    m: Doubles2,
    points: Floats2,
    values: Doubles1,
    inside: Flags1,
    in_gap: Flags1,
) -> None:
    nx, ny, nz = volume.shape
    for row in range(len(points)):
        a, b, c = points[row, 0], points[row, 1], points[row, 2]
        x = m[0, 0] * a + m[0, 1] * b + m[0, 2] * c + m[0, 3]
        y = m[1, 0] * a + m[1, 1] * b + m[1, 2] * c + m[1, 3]
        z = m[2, 0] * a + m[2, 1] * b + m[2, 2] * c + m[2, 3]
        if not (-0.5 <= x <= nx - 0.5 and -0.5 <= y <= ny - 0.5 and -0.5 <= z <= nz - 0.5):
            continue
        inside[row] = True
        x, y, z = max(x, 0.0), max(y, 0.0), max(z, 0.0)
        i, j, k = int(x), int(y), int(z)
        in_gap[row] = empty[
            min(int(x + 0.5), nx - 1), min(int(y + 0.5), ny - 1), min(int(z + 0.5), nz - 1)
        ]
        total = weight = 0.0
        for corner in range(8):
            di, dj, dk = corner >> 2, corner >> 1 & 1, corner & 1
            value = volume[min(i + di, nx - 1), min(j + dj, ny - 1), min(k + dk, nz - 1)]
            if abs(value) < np.inf:
                share = abs((1 - di - x + i) * (1 - dj - y + j) * (1 - dk - z + k))
                total += share * value
                weight += share
        if weight >= 0.5:
            values[row] = total / weight
