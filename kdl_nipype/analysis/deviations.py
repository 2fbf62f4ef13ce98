"""Which subjects of a group stand apart from the others."""

import warnings
from typing import NamedTuple

import numpy as np
import scipy

FEWEST = 3  # of two subjects, neither is the odd one


class Deviation(NamedTuple):
    """Each subject's distance from the group's median, and the distance that flags one."""

    distances: np.ndarray
    limit: float

    @property
    def flagged(self) -> np.ndarray:
        """Whether each subject is odd."""
        return self.distances > self.limit


def count_deviation(totals: np.ndarray) -> Deviation:
    """From each subject's number of streamlines: its factor above or below the median."""
    logs = np.log(np.maximum(totals, 1))
    distances, limit = _judge(np.abs(logs - np.median(logs)), floor=np.log(3))
    return Deviation(np.exp(distances), float(np.exp(limit)))


def size_deviation(counts: np.ndarray) -> Deviation:
    """From subjects x bundles: the share of a subject's streamlines that lie in other bundles.

    That is the total variation distance to the median shares. Give unlabelled ones a column.
    """
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return _judge(np.abs(shares - np.median(shares, axis=0)).sum(axis=1) / 2, floor=0.1)


def profile_deviation(means: np.ndarray) -> Deviation:
    """From subjects x bundles x nodes: the mean gap to the median profile, over its mean size."""
    with warnings.catch_warnings(), np.errstate(invalid="ignore", divide="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # of bundles that no subject has
        median = np.nanmedian(means, axis=0)
        gaps = np.nanmean(np.abs(means - median), axis=(1, 2))
        return _judge(gaps / (np.nanmean(np.abs(median)) or np.nanmean(np.abs(means))), floor=0.05)


def _judge(distances: np.ndarray, floor: float) -> Deviation:
    """The limit is a robust z score that grows with the group, twice the median, and `floor`."""
    known = np.sort(distances[np.isfinite(distances)])
    if len(known) < FEWEST:
        return Deviation(distances, np.inf)
    median = np.median(known)
    spread = 1.4826 * np.median(np.abs(known - median))
    z = max(3.5, -scipy.special.ndtri(0.005 / len(known)))
    # In a tiny group each subject is itself the median of many bundles, and so seems closer.
    ratio = 2 + 6 / (len(known) - 1) ** 1.5
    return Deviation(distances, float(max(median + z * spread, ratio * median, floor)))
