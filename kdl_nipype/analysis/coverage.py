"""Checking that an image has values where the bundles run."""

from collections.abc import Sequence

import numpy as np
import scipy

from kdl_nipype.analysis.values import are_whole
from kdl_nipype.errors import InputError, some_of, warn

# The most distinct whole numbers that a mask has, besides 0. Chosen.
_MAX_MASK_LABELS = 16
# The least share of a mask's voxels that are 0, even if it is cropped. Chosen.
_MIN_MASK_BACKGROUND = 0.2
# A resampled mask is 1 in more than one of this many of its marked voxels. Chosen.
_PLATEAU_ONE_IN = 3
# An image is refused if more than this share of the bundles' points lies outside it. Chosen.
_OUTSIDE_TO_REFUSE = 0.5
# There is a warning if more than this share does. Chosen.
_OUTSIDE_TO_WARN = 0.01
# A warning names a bundle if more than this share of its points lies in empty voxels. Chosen: ends
# touch the edge of a brain mask, but less often than this.
_EMPTY_BUNDLE = 0.03
# It does so too if this share of the bundle's streamlines lies in empty voxels at one node. Chosen
# in the same way.
_EMPTY_NODE = 0.15
# Those shares are taken of at least this many streamlines. Chosen, so that a single streamline
# raises no warning.
_MIN_COUNT = 20


def is_mask(values: np.ndarray) -> bool:
    """Whether an image is a binary, labelled or resampled mask, in which 0 is a true value."""
    marked = values[np.isfinite(values) & (values != 0)]
    if not len(marked) or np.mean(values == 0) < _MIN_MASK_BACKGROUND:
        return False
    # Resampling blurs a mask's edge, and leaves a plateau of 1 inside it.
    if marked.max() <= 1.001 and _PLATEAU_ONE_IN * np.sum(marked > 0.999) > len(marked):
        return True
    return are_whole(marked) and len(np.unique(marked)) <= _MAX_MASK_LABELS


def empty_voxels(values: np.ndarray) -> np.ndarray:
    """Mark the voxels that are NaN or 0, except where a signed map merely passes through 0."""
    zero = values == 0
    if zero.any() and (negative := values < 0).any():
        zero &= ~(
            scipy.ndimage.maximum_filter(negative, 3) & scipy.ndimage.maximum_filter(values > 0, 3)
        )
    return zero | ~np.isfinite(values)


def check_coverage(name: str, inside: int, total: int, what: str, *, mask: bool = False) -> None:
    """Refuse an image that misses most of the bundles, and warn of one that misses some.

    `inside` of the bundles' `total` points lie in the image, and `what` is the message's word for
    those points. A `mask` is never refused, since it is often cropped to what it marks.
    """
    outside = 1 - inside / total if total else 0
    problem = f"{name}: {outside:.0%} of the bundles' {what} fall outside this image"
    if outside > _OUTSIDE_TO_REFUSE and not mask:
        raise InputError(f"{problem}; give one in the space of the streamlines")
    if outside > _OUTSIDE_TO_WARN:
        outcome = "count as 0" if mask else "are left out"
        warn(f"{problem} and {outcome}; check that it is in their space")


def warn_of_empty_voxels(
    name: str, bundles: Sequence[str], inside: np.ndarray, empty: np.ndarray, *, zeros: bool
) -> None:
    """Warn of the bundles that run through many empty voxels of an image.

    `inside` and `empty` are bundles x nodes, and count the streamlines that lie in the image and in
    its empty voxels. `zeros` says whether the image has voxels of 0, which unlike NaN are averaged
    into the profiles.
    """
    shares = empty.sum(axis=1) / np.maximum(inside.sum(axis=1), 1)
    counted = np.maximum(inside, _MIN_COUNT)
    affected = empty.sum(axis=1) > _EMPTY_BUNDLE * counted.sum(axis=1)
    affected |= (empty > _EMPTY_NODE * counted).any(axis=1)
    if not affected.any():
        return
    worst = [label for label in np.argsort(-shares, kind="stable") if affected[label]]
    where = some_of((f"{bundles[label]} ({shares[label]:.0%})" for label in worst), 8)
    if zeros:
        warn(
            f"{name}: it is empty along {where}, and its zeros are in the profiles; if "
            "they mean that nothing was measured there, leave them out with --ignore-zeros"
        )
    else:
        warn(f"{name}: it is NaN along {where}; those points are left out")
