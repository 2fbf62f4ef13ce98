"""Whether an image has values where the bundles run."""

from collections.abc import Sequence

import numpy as np
import scipy

from kdl_nipype.errors import InputError, some_of, warn

_MOST_LABELS = 16  # distinct whole numbers in a mask; chosen
_LEAST_BACKGROUND = 0.2  # the share of its voxels that are 0, even if it is cropped; chosen
# A bundle is named in a warning if empty voxels hold this share of its points, or this share of its
# streamlines at one node. Both are chosen: ends touch the edge of a brain's mask, but less often.
_EMPTY_BUNDLE, _EMPTY_NODE = 0.03, 0.15
_FEWEST = 20  # streamlines: a smaller count is taken as this, so that one stray raises no warning


def is_mask(values: np.ndarray) -> bool:
    """Whether 0 is a true value, as in a lesion mask, be it binary, labelled or resampled."""
    marked = values[np.isfinite(values) & (values != 0)]
    if not len(marked) or np.mean(values == 0) < _LEAST_BACKGROUND:
        return False
    # Resampling blurs a mask's edge, and leaves a plateau of 1 inside it.
    if marked.max() <= 1.001 and 3 * np.sum(marked > 0.999) > len(marked):
        return True
    return bool(np.all(marked == np.round(marked))) and len(np.unique(marked)) <= _MOST_LABELS


def empty_voxels(values: np.ndarray) -> np.ndarray:
    """Those that are NaN or 0, except where signed values merely pass through 0."""
    zero = values == 0
    if zero.any() and (negative := values < 0).any():
        zero &= ~(
            scipy.ndimage.maximum_filter(negative, 3) & scipy.ndimage.maximum_filter(values > 0, 3)
        )
    return zero | ~np.isfinite(values)


def check_coverage(name: str, inside: int, total: int, what: str, *, mask: bool = False) -> None:
    """Refuse an image that misses most of the bundles, and warn of one that misses some.

    A `mask` is never refused, since it is often cropped to what it marks.
    """
    outside = 1 - inside / total if total else 0
    fault = f"{name}: {outside:.0%} of the bundles' {what} fall outside this image"
    if outside > 0.5 and not mask:
        raise InputError(f"{fault}; give one in the space of the streamlines")
    if outside > 0.01:
        fate = "count as 0" if mask else "are left out"
        warn(f"{fault} and {fate}; check that it is in their space")


def warn_of_gaps(
    name: str, bundles: Sequence[str], inside: np.ndarray, empty: np.ndarray, *, zeros: bool
) -> None:
    """From the streamlines, by bundle and node, that lie in the image and on its empty voxels.

    `zeros` says whether the image has voxels of 0, which unlike NaN are averaged with the others.
    """
    shares = empty.sum(axis=1) / np.maximum(inside.sum(axis=1), 1)
    counted = np.maximum(inside, _FEWEST)
    hit = empty.sum(axis=1) > _EMPTY_BUNDLE * counted.sum(axis=1)
    hit |= (empty > _EMPTY_NODE * counted).any(axis=1)
    if not hit.any():
        return
    worst = [label for label in np.argsort(-shares, kind="stable") if hit[label]]
    where = some_of((f"{bundles[label]} ({shares[label]:.0%})" for label in worst), 8)
    if zeros:
        warn(
            f"{name}: it is empty along {where}, and its zeros are in the profiles; if "
            "they mean that nothing was measured there, leave them out with --ignore-zeros"
        )
    else:
        warn(f"{name}: it is NaN along {where}; those points are left out")
