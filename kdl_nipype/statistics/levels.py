"""Each scan's overall level of a map."""

import warnings
from collections.abc import Iterable

import numpy as np


def overall_levels(bundles: Iterable[np.ndarray], reference: np.ndarray) -> np.ndarray:
    """Return each scan's median, over all nodes, of its z score among the `reference` scans.

    `bundles` gives scans x nodes for each. Unlike a plain mean, this does not move with the bundles
    that a scan happens to lack, and hardly with a lesion. A scan without values gets 0.
    """
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # of empty nodes
        scores = []
        for values in bundles:
            spread = np.nanstd(values[reference], axis=0)
            centred = values - np.nanmean(values[reference], axis=0)
            scores.append((centred / np.where(spread > 0, spread, np.nan)).astype(np.float32))
        rows = (np.concatenate(parts) for parts in zip(*scores, strict=True))
        return np.nan_to_num([float(np.nanmedian(row)) for row in rows])
