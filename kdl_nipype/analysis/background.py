"""A small copy of a map, which a result keeps so that its report can draw the bundles on it."""

from typing import NamedTuple

import numpy as np
import scipy
from nibabel.affines import from_matvec, voxel_sizes

MOST_VOXELS = 128  # along a side: about 1.5 mm in a human brain
_MARGIN = 0.08  # around the streamlines, as a share of their longest side


class Background(NamedTuple):
    """Greys from 0 to 255 in cubic voxels along the axes of RAS+, and the map that they show."""

    greys: np.ndarray
    origin: np.ndarray  # the centre of the first voxel, in mm
    voxel: float  # mm
    window: np.ndarray  # the values that are black and white
    name: str
    is_mask: bool


def background_of(
    name: str, values: np.ndarray, affine: np.ndarray, points: np.ndarray, *, is_mask: bool
) -> Background:
    """The part of an image around `points`, which outline the streamlines."""
    low, high = np.quantile(points.astype(float), [0.0005, 0.9995], axis=0)
    extent = high - low + 2 * _MARGIN * (np.max(high - low) or 1)
    voxel = max(extent.max() / (MOST_VOXELS - 1), voxel_sizes(affine).min())
    shape = np.clip(np.ceil(extent / voxel).astype(int) + 1, 2, MOST_VOXELS)
    origin = (low + high - voxel * (shape - 1)) / 2
    to_voxels = np.linalg.solve(affine, from_matvec(voxel * np.eye(3), origin))
    seen = scipy.ndimage.affine_transform(
        values, to_voxels, None, tuple(shape), order=1, cval=np.nan
    )
    known = seen[np.isfinite(seen) & (seen != 0)]
    window = np.quantile(known, [0.005, 0.995]) if len(known) else np.array([0.0, 1])
    window = np.array([min(window[0], 0), max(window[1], 0)], float)
    greys = np.nan_to_num((seen - window[0]) / np.ptp(window)).clip(0, 1) * (seen != 0)
    return Background(np.rint(255 * greys).astype(np.uint8), origin, voxel, window, name, is_mask)
