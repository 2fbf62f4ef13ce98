"""Which subjects of a group stand apart from the others."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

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


def profile_deviation(bundles: Iterable[np.ndarray]) -> Deviation:
    """From each bundle's subjects x nodes: the mean gap to the median profile, over its size."""
    gaps: Any = 0
    medians = sizes = np.zeros(2)
    for means in bundles:
        [median] = known_quantiles(means, [0.5])
        gaps = gaps + _sum_and_count(means - median, axis=1)
        medians, sizes = medians + _sum_and_count(median), sizes + _sum_and_count(means)
    with np.errstate(invalid="ignore", divide="ignore"):  # where no subject has a value
        size = np.divide(*medians) or np.divide(*sizes)
        return _judge(np.divide(*gaps) / size, floor=0.05)


def known_quantiles(values: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    """`np.nanquantile` of each column, without its loop over them."""
    ascending, last = np.sort(values, axis=0), np.count_nonzero(~np.isnan(values), axis=0) - 1
    places = np.multiply.outer(shares, np.maximum(last, 0))
    low, high = (
        np.take_along_axis(ascending, end(places).astype(int), 0) for end in (np.floor, np.ceil)
    )
    return low + places % 1 * (high - low)


def _sum_and_count(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    return np.array([np.nansum(np.abs(values), axis), np.count_nonzero(~np.isnan(values), axis)])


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
