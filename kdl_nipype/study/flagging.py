"""Finding the subjects of a group that stand apart from the others."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy

# The fewest subjects among whom one can be flagged. Derived: of two, neither is the odd one out.
FEWEST = 3
# No count of streamlines is flagged that lies within this factor of the median. Chosen.
_COUNT_FLOOR = 3
# No subject is flagged whose bundle sizes differ by less than this share of its streamlines.
# Chosen.
_SIZE_FLOOR = 0.1
# A bundle is usual if this share of the other subjects have it. Chosen, as in kdl deviations.
_NEARLY_ALL = 0.95
# No subject is flagged that lacks less than this share of the usual bundles. Chosen.
_MISSING_FLOOR = 0.1
# No subject is flagged whose profiles differ by less than this share of their mean value. Chosen.
_PROFILE_FLOOR = 0.05
# A normal distribution's SD over its median absolute deviation. Derived: 1 / its 75th percentile.
_SD_PER_MAD = 1.4826
# The least robust z score that flags a subject. Chosen.
_MIN_Z = 3.5
# In a large group, z rises until normal data would flag any subject with this probability. Chosen.
_FALSE_ALARM_RATE = 0.005
# A flagged subject's distance also exceeds the median distance by the factor a + b / (n - 1)^c,
# among n subjects. In a tiny group each subject is itself the median of many bundles, which makes
# the median distance too small. Chosen.
_RATIO_BASE, _RATIO_EXCESS, _RATIO_POWER = 2, 6, 1.5


class Deviation(NamedTuple):
    """Each subject's distance from the group's median, and the limit beyond which it is flagged."""

    distances: np.ndarray
    limit: float

    @property
    def flagged(self) -> np.ndarray:
        """Whether each subject lies beyond the limit."""
        return self.distances > self.limit


def count_deviation(totals: np.ndarray) -> Deviation:
    """Measure by what factor each subject's number of streamlines differs from the median."""
    logs = np.log(np.maximum(totals, 1))
    distances, limit = _with_limit(np.abs(logs - np.median(logs)), floor=np.log(_COUNT_FLOOR))
    return Deviation(np.exp(distances), float(np.exp(limit)))


def size_deviation(counts: np.ndarray) -> Deviation:
    """Measure how far each subject's bundle sizes differ from the group's.

    `counts` is subjects x bundles, and should have a column for the unlabelled streamlines too. The
    distance is the total variation distance from the median shares: roughly the share of the
    subject's streamlines that would have to change bundle.
    """
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return _with_limit(
        np.abs(shares - np.median(shares, axis=0)).sum(axis=1) / 2, floor=_SIZE_FLOOR
    )


def missing_deviation(found: np.ndarray) -> Deviation:
    """Measure what share each subject lacks of the bundles that nearly all the others have.

    `found` is subjects x bundles.
    """
    usual = found.sum(axis=0) - found >= _NEARLY_ALL * (len(found) - 1)
    shares = (usual & ~found).sum(axis=1) / np.maximum(usual.sum(axis=1), 1)
    return _with_limit(shares, floor=_MISSING_FLOOR)


def profile_deviation(bundles: Iterable[np.ndarray]) -> Deviation:
    """Measure how far each subject's profiles differ from the group's median profiles.

    `bundles` gives subjects x nodes for each bundle. The distance is the mean absolute difference
    over all nodes, divided by the mean absolute value of the median profiles.
    """
    differences: Any = 0
    medians = sizes = np.zeros(2)
    for means in bundles:
        [median] = known_quantiles(means, [0.5])
        differences = differences + _sum_and_count(means - median, axis=1)
        medians, sizes = medians + _sum_and_count(median), sizes + _sum_and_count(means)
    with np.errstate(invalid="ignore", divide="ignore"):  # where no subject has a value
        size = np.divide(*medians) or np.divide(*sizes)
        return _with_limit(np.divide(*differences) / size, floor=_PROFILE_FLOOR)


def known_quantiles(values: np.ndarray, shares: Sequence[float]) -> np.ndarray:
    """Return `np.nanquantile` of each column, but without its slow loop over the columns."""
    ascending, last = np.sort(values, axis=0), np.count_nonzero(~np.isnan(values), axis=0) - 1
    places = np.multiply.outer(shares, np.maximum(last, 0))
    low, high = (
        np.take_along_axis(ascending, end(places).astype(int), 0) for end in (np.floor, np.ceil)
    )
    return low + places % 1 * (high - low)


def _sum_and_count(values: np.ndarray, axis: int | None = None) -> np.ndarray:
    """Return the sum of the absolute values that are not NaN, and their number."""
    return np.array([np.nansum(np.abs(values), axis), np.count_nonzero(~np.isnan(values), axis)])


def _with_limit(distances: np.ndarray, floor: float) -> Deviation:
    """Set the limit to the largest of a robust z score, a multiple of the median, and `floor`."""
    known = np.sort(distances[np.isfinite(distances)])
    if len(known) < FEWEST:
        return Deviation(distances, np.inf)
    median = np.median(known)
    spread = _SD_PER_MAD * np.median(np.abs(known - median))
    z = max(_MIN_Z, -scipy.special.ndtri(_FALSE_ALARM_RATE / len(known)))
    ratio = _RATIO_BASE + _RATIO_EXCESS / (len(known) - 1) ** _RATIO_POWER
    return Deviation(distances, float(max(median + z * spread, ratio * median, floor)))
