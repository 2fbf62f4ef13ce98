"""How far a scan reaches, which tells a bundle that it cuts off from one that ends early.

A whole brain's streamlines show that themselves. A few bundles do not, so for them it is where the
images have values. Either way it is taken to be the convex hull of some points.
"""

import itertools
from collections.abc import Callable

import numpy as np
import scipy
from nibabel.affines import apply_affine

from kdl_nipype.geometry.resampling import Packed, resample
from kdl_nipype.labelling.labels import Labelling

# The points of a line that only shows how far the scan reaches. Chosen.
_POINTS = 12
# How many streamlines of the whole scan are sampled. Chosen.
_SCAN_SAMPLE = 4000
# How many of each bundle are. Chosen.
_BUNDLE_SAMPLE = 40
_CORNERS = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))


def sample_rows(rows: np.ndarray, scores: np.ndarray, most: int) -> np.ndarray:
    """Return at most `most` usable rows. Their scores choose them, so their order does not."""
    rows = rows[np.isfinite(scores[rows])]
    # A score's bits sort as it does, and sorting integers is many times as fast as an argsort.
    keys = scores[rows].astype(np.float32).view(np.int32).astype(np.int64) << 32 | rows
    keys.sort()
    return keys[:: 1 + len(rows) // most] & 2**32 - 1


def points_of(rows: np.ndarray, fetch: Callable[[np.ndarray], Packed]) -> np.ndarray:
    """Return n x 3 points along these streamlines."""
    return resample(fetch(np.unique(rows)), _POINTS)[0].reshape(-1, 3)


def sample_scan_points(labelling: Labelling, fetch: Callable[[np.ndarray], Packed]) -> np.ndarray:
    """Return points of a sample of the whole scan, and of each bundle so that small ones count."""
    rows = [sample_rows(rows, labelling.scores, _BUNDLE_SAMPLE) for rows in labelling.members()]
    rows.append(sample_rows(np.arange(len(labelling)), labelling.scores, _SCAN_SAMPLE))
    return points_of(np.concatenate(rows), fetch)


def grid_corners(affine: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the eight outer corners of a grid, in mm."""
    return apply_affine(affine, (_CORNERS + 0.5) * shape - 0.5)


def outline(filled: np.ndarray, affine: np.ndarray) -> np.ndarray:
    """Return points, in mm, whose convex hull is that of the `filled` voxels."""
    # A voxel that lies between two others on any axis is no corner of the hull.
    outer = filled.copy()
    for axis in range(3):
        counts = filled.cumsum(axis, np.int16)
        outer &= (counts == 1) | (counts == counts.take([-1], axis))
    return apply_affine(affine, (np.argwhere(outer)[:, None] + _CORNERS).reshape(-1, 3))


def distance_outside(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return about how far each point lies outside the others' convex hull, in mm; < 0 inside."""
    if len(others) < 4:
        return np.zeros(len(points))
    # QJ has Qhull perturb the points, without which it refuses those that lie in one plane.
    faces = scipy.spatial.ConvexHull(others, qhull_options="QJ").equations
    return np.max(points @ faces[:, :3].T + faces[:, 3], axis=1)
