"""Weighted sums of images' values at points, which are interpolated trilinearly."""

import numpy as np

from kdl_nipype.runtime.arrays import Doubles2, Doubles4, Flags1, Flags4, Floats3, Floats4
from kdl_nipype.runtime.jit import inlined, jit

# The sums that are taken over the streamlines at each node. The first three are those of the
# weight, the weight times the value, and the weight times its square, over the points that have a
# value. The others count streamlines: those that have a value, those that lie in the image, and
# those that lie in one of its empty voxels.
SUMS = WEIGHT, FIRST, SECOND, VALUED, INSIDE, IN_EMPTY = range(6)
# A point next to NaN voxels has a value if the finite ones carry this share of its interpolation
# weights. Chosen.
MIN_FINITE_WEIGHT = 0.5


@jit
def add_samples(
    volumes: Floats4,
    empty: Flags4,
    is_mask: Flags1,
    to_voxels: Doubles2,
    points: Floats3,
    weights: Doubles2,
    own: Flags1,
    both: Doubles4,
) -> None:
    """Sample the images at `points`, streamlines x nodes x 3, and add the values to `both`.

    That is 2 x nodes x images x `SUMS`: first for the bundle's `own` streamlines, and then for its
    neighbours'. The images lie along the last axis of `volumes`, so a point is located once for all
    of them. Outside the grid a mask counts as 0, and any other image has no value.
    """
    nx, ny, nz, n_images = volumes.shape
    for row in range(len(points)):
        sums = both[0 if own[row] else 1]
        for node in range(points.shape[1]):
            a, b, c = points[row, node, 0], points[row, node, 1], points[row, node, 2]
            x = to_voxels[0, 0] * a + to_voxels[0, 1] * b + to_voxels[0, 2] * c + to_voxels[0, 3]
            y = to_voxels[1, 0] * a + to_voxels[1, 1] * b + to_voxels[1, 2] * c + to_voxels[1, 3]
            z = to_voxels[2, 0] * a + to_voxels[2, 1] * b + to_voxels[2, 2] * c + to_voxels[2, 3]
            weight = weights[row, node]
            if not (-0.5 <= x <= nx - 0.5 and -0.5 <= y <= ny - 0.5 and -0.5 <= z <= nz - 0.5):
                # A point is NaN at a node that its streamline does not reach, and adds nothing.
                for n in range(n_images if abs(a) < np.inf else 0):
                    sums[node, n, WEIGHT] += weight * is_mask[n]
                    sums[node, n, VALUED] += is_mask[n]
                continue
            cell = _between(x, nx), _between(y, ny), _between(z, nz)
            i, j, k = _nearest(x, nx), _nearest(y, ny), _nearest(z, nz)
            for n in range(n_images):
                sums[node, n, INSIDE] += 1
                sums[node, n, IN_EMPTY] += empty[i, j, k, n]
                value = _trilinear(volumes, cell, n)
                if not abs(value) < np.inf:
                    value = _of_finite_voxels(volumes, cell, n)
                if abs(value) < np.inf:
                    sums[node, n, WEIGHT] += weight
                    sums[node, n, FIRST] += weight * value
                    sums[node, n, SECOND] += weight * value**2
                    sums[node, n, VALUED] += 1


@inlined
def _between(x: float, size: int) -> tuple:
    """Return the voxels on either side of a coordinate, and the weight of the second."""
    low = int(max(x, 0.0))
    return np.uint64(low), np.uint64(min(low + 1, size - 1)), max(x, 0.0) - low


@inlined
def _nearest(x: float, size: int) -> np.uint64:
    return np.uint64(min(int(x + 0.5), size - 1))


@inlined
def _mix(first: float, second: float, fraction: float) -> float:
    return np.float64(first) + fraction * (np.float64(second) - first)


@inlined
def _trilinear(volumes: np.ndarray, cell: tuple, n: int) -> float:
    (i, i1, u), (j, j1, v), (k, k1, w) = cell
    a = _mix(volumes[i, j, k, n], volumes[i, j, k1, n], w)
    b = _mix(volumes[i, j1, k, n], volumes[i, j1, k1, n], w)
    c = _mix(volumes[i1, j, k, n], volumes[i1, j, k1, n], w)
    d = _mix(volumes[i1, j1, k, n], volumes[i1, j1, k1, n], w)
    return _mix(_mix(a, b, v), _mix(c, d, v), u)


@inlined
def _of_finite_voxels(volumes: np.ndarray, cell: tuple, n: int) -> float:
    """Interpolate among the finite voxels alone; return NaN if they carry too little weight."""
    (i, i1, u), (j, j1, v), (k, k1, w) = cell
    total = weight = 0.0
    for corner in range(8):
        di, dj, dk = corner >> 2, corner >> 1 & 1, corner & 1
        value = volumes[i1 if di else i, j1 if dj else j, k1 if dk else k, n]
        if abs(value) < np.inf:
            fraction = abs((1 - di - u) * (1 - dj - v) * (1 - dk - w))
            total, weight = total + fraction * value, weight + fraction
    return total / weight if weight >= MIN_FINITE_WEIGHT else np.nan
