"""Weighted sums of an image's values at points, which are interpolated trilinearly."""

import numpy as np

from kdl_nipype.geometry.vectors import affine_rows, moved_by
from kdl_nipype.runtime.arrays import Doubles2, Doubles3, Flags1, Flags3, Floats3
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
    volume: Floats3,
    empty: Flags3,
    is_mask: bool,
    to_voxels: Doubles2,
    points: Floats3,
    weights: Doubles2,
    own: Flags1,
    both: Doubles3,
) -> None:
    """Sample an image at `points`, streamlines x nodes x 3, and add the values to `both`.

    That is 2 x nodes x `SUMS`: first for the bundle's `own` streamlines, and then for its
    neighbours'. `weights` has a column for each node, or one for all. Outside the grid a mask
    counts as 0, and any other image has no value.
    """
    nx, ny, nz = volume.shape
    affine = affine_rows(to_voxels)
    for row in range(len(points)):
        sums = both[0 if own[row] else 1]
        for node in range(points.shape[1]):
            point = points[row, node, 0], points[row, node, 1], points[row, node, 2]
            x, y, z = moved_by(affine, point)
            weight = weights[row, np.uint64(min(node, weights.shape[1] - 1))]
            if not (-0.5 <= x <= nx - 0.5 and -0.5 <= y <= ny - 0.5 and -0.5 <= z <= nz - 0.5):
                # A point is NaN at a node that its streamline does not reach, and adds nothing.
                if is_mask and abs(point[0]) < np.inf:
                    sums[node, WEIGHT] += weight
                    sums[node, VALUED] += 1
                continue
            cell = _between(x, nx), _between(y, ny), _between(z, nz)
            value = _trilinear(volume, cell)
            sums[node, INSIDE] += 1
            sums[node, IN_EMPTY] += empty[_nearest(x, nx), _nearest(y, ny), _nearest(z, nz)]
            if not abs(value) < np.inf:
                value = _of_finite_voxels(volume, cell)
            if abs(value) < np.inf:
                sums[node, WEIGHT] += weight
                sums[node, FIRST] += weight * value
                sums[node, SECOND] += weight * value**2
                sums[node, VALUED] += 1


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
def _trilinear(volume: np.ndarray, cell: tuple) -> float:
    (i, i1, u), (j, j1, v), (k, k1, w) = cell
    a = _mix(volume[i, j, k], volume[i, j, k1], w)
    b = _mix(volume[i, j1, k], volume[i, j1, k1], w)
    c = _mix(volume[i1, j, k], volume[i1, j, k1], w)
    d = _mix(volume[i1, j1, k], volume[i1, j1, k1], w)
    return _mix(_mix(a, b, v), _mix(c, d, v), u)


@inlined
def _of_finite_voxels(volume: np.ndarray, cell: tuple) -> float:
    """Interpolate among the finite voxels alone; return NaN if they carry too little weight."""
    (i, i1, u), (j, j1, v), (k, k1, w) = cell
    total = weight = 0.0
    for corner in range(8):
        di, dj, dk = corner >> 2, corner >> 1 & 1, corner & 1
        value = volume[i1 if di else i, j1 if dj else j, k1 if dk else k]
        if abs(value) < np.inf:
            fraction = abs((1 - di - u) * (1 - dj - v) * (1 - dk - w))
            total, weight = total + fraction * value, weight + fraction
    return total / weight if weight >= MIN_FINITE_WEIGHT else np.nan
