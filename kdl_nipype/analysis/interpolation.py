"""Weighted sums of images' values, which are interpolated between their voxels."""

import numpy as np

from kdl_nipype.arrays import Doubles2, Doubles3, Flags1, Flags4, Floats3, Floats4
from kdl_nipype.jit import inlined, jit

# What is summed over the streamlines at each of their points. Only points with a value have a
# weight, and only the bundle's own streamlines are counted as having one.
SUMS = WEIGHT, FIRST, SECOND, VALUED, INSIDE, IN_GAP = range(6)


@jit
def add_samples(
    volumes: Floats4,
    empty: Flags4,
    is_mask: Flags1,
    m: Doubles2,
    points: Floats3,
    weights: Doubles2,
    own: Flags1,
    sums: Doubles3,
) -> None:
    """Add to `sums`, which is points x images x `SUMS`. `m` takes the points to the voxels.

    The images lie along the last axis of `volumes`, so a point is located once for all of them.
    A mask is 0 outside its grid.
    """
    nx, ny, nz, n_images = volumes.shape
    for row in range(len(points)):
        for node in range(points.shape[1]):
            a, b, c = points[row, node, 0], points[row, node, 1], points[row, node, 2]
            x = m[0, 0] * a + m[0, 1] * b + m[0, 2] * c + m[0, 3]
            y = m[1, 0] * a + m[1, 1] * b + m[1, 2] * c + m[1, 3]
            z = m[2, 0] * a + m[2, 1] * b + m[2, 2] * c + m[2, 3]
            weight = weights[row, node]
            if not (-0.5 <= x <= nx - 0.5 and -0.5 <= y <= ny - 0.5 and -0.5 <= z <= nz - 0.5):
                for n in range(n_images if abs(a) < np.inf else 0):
                    sums[node, n, WEIGHT] += weight * is_mask[n]
                    sums[node, n, VALUED] += own[row] & is_mask[n]
                continue
            place = _between(x, nx), _between(y, ny), _between(z, nz)
            i, j, k = _nearest(x, nx), _nearest(y, ny), _nearest(z, nz)
            for n in range(n_images):
                sums[node, n, INSIDE] += 1
                sums[node, n, IN_GAP] += empty[i, j, k, n]
                value = _trilinear(volumes, place, n)
                if not abs(value) < np.inf:
                    value = _of_finite_voxels(volumes, place, n)
                if abs(value) < np.inf:
                    sums[node, n, WEIGHT] += weight
                    sums[node, n, FIRST] += weight * value
                    sums[node, n, SECOND] += weight * value**2
                    sums[node, n, VALUED] += own[row]


@inlined
def _between(x: float, size: int) -> tuple:
    """The voxels on either side of a coordinate, and the share of the second."""
    low = int(max(x, 0.0))
    return np.uint64(low), np.uint64(min(low + 1, size - 1)), max(x, 0.0) - low


@inlined
def _nearest(x: float, size: int) -> np.uint64:
    return np.uint64(min(int(x + 0.5), size - 1))


@inlined
def _mix(first: float, second: float, share: float) -> float:
    return np.float64(first) + share * (np.float64(second) - first)


@inlined
def _trilinear(volumes: np.ndarray, place: tuple, n: int) -> float:
    (i, i1, u), (j, j1, v), (k, k1, w) = place
    a = _mix(volumes[i, j, k, n], volumes[i, j, k1, n], w)
    b = _mix(volumes[i, j1, k, n], volumes[i, j1, k1, n], w)
    c = _mix(volumes[i1, j, k, n], volumes[i1, j, k1, n], w)
    d = _mix(volumes[i1, j1, k, n], volumes[i1, j1, k1, n], w)
    return _mix(_mix(a, b, v), _mix(c, d, v), u)


@inlined
def _of_finite_voxels(volumes: np.ndarray, place: tuple, n: int) -> float:
    """The same without the other voxels, or NaN for a point that rests mostly on those."""
    (i, i1, u), (j, j1, v), (k, k1, w) = place
    total = weight = 0.0
    for corner in range(8):
        di, dj, dk = corner >> 2, corner >> 1 & 1, corner & 1
        value = volumes[i1 if di else i, j1 if dj else j, k1 if dk else k, n]
        if abs(value) < np.inf:
            share = abs((1 - di - u) * (1 - dj - v) * (1 - dk - w))
            total, weight = total + share * value, weight + share
    return total / weight if weight >= 0.5 else np.nan
