"""The wild bootstrap, which gives p values that allow for every node of a run.

A resample flips the sign of each person's residuals under the null model, at all nodes alike, and
fits the model again. So each person keeps their own gaps, variance and correlations. A node's
statistic is the largest of its t and of that t averaged over a narrow and a wide window. Its p
value is the share of the resamples in which any node has as large a one.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import scipy

from kdl_nipype.runtime.memory import require_memory
from kdl_nipype.runtime.progress import progress
from kdl_nipype.runtime.threads import map_slices
from kdl_nipype.statistics.sandwich import Estimates, Fit, Model, NullFit, ratio
from kdl_nipype.statistics.windows import ALPHA, normal_scores, window

# The SD of each window as a share of the bundle, and the factor on its average. Wide windows are
# few, and without the factors they would get little of the allowed error. Any values give a valid
# test. Chosen for power, on effects planted in the ALS study.
WINDOWS = {0.04: 1.05, 0.16: 1.12}
# Statistics that differ by less than this are equal but for the rounding of float32. Chosen.
_TIE = 1e-3
# About how many numbers a batch of resamples holds. Chosen, to stay in the processor's cache.
_BATCH = 2**19


class Family(NamedTuple):
    """One model, and for each bundle of one map the numbers of its nodes, and scans x nodes."""

    model: Model
    nodes: Sequence[np.ndarray]
    values: Sequence[np.ndarray]


def bootstrap(
    families: Sequence[Family], n_resamples: int, seed: int, n_contrasts: int = 1
) -> list[dict[str, np.ndarray]]:
    """Return the columns of tests.tsv that are numbers, for each family's bundles in turn.

    The uncorrected p and the interval are Student's, and allow only for `n_contrasts`.
    """
    n_people = len(families[0].model.starts)
    require_memory(5 * n_resamples * n_people, "The bootstrap", "lower --n-resamples")
    bits = np.random.default_rng(seed).integers(2, size=(n_resamples, n_people), dtype=bool)
    flips = np.where(bits, np.float32(1), np.float32(-1))
    largest, results = np.zeros(n_resamples, np.float32), []
    with progress("Resampling", sum(len(one.values) for one in families), "bundles") as bar:
        for family in families:
            for estimates, observed, own in _resampled(family, flips, bar.update):
                results.append((estimates, observed))
                np.maximum(largest, own, out=largest)
    largest.sort()
    tables = []
    for (n, effect, error, dof), observed in results:
        t, half = effect / error, error * scipy.special.stdtrit(dof, 1 - ALPHA / 2 / n_contrasts)
        p = np.minimum(2 * n_contrasts * scipy.special.stdtr(dof, -np.abs(t)), 1)
        n_as_large = n_resamples - np.searchsorted(largest, observed - _TIE)
        table = {"n": n, "effect": effect, "ci_low": effect - half, "ci_high": effect + half}
        p_fwe = np.maximum((1 + n_as_large) / (1 + n_resamples), p)
        tables.append(table | {"t": t, "p": p, "p_fwe": p_fwe, "df": dof})
    return tables


def _resampled(
    family: Family, flips: np.ndarray, count: Callable[[], object]
) -> list[tuple[Estimates, np.ndarray, np.ndarray]]:
    """Return each bundle's estimates, its nodes' statistics, and its largest in each resample."""
    model, nodes, values = family
    variances = _variances(NullFit(one, model) for one in values)

    def resample(one: slice) -> tuple[Estimates, np.ndarray, np.ndarray]:
        fit = Fit(values[one.start], model)
        statistic = _Statistic(fit, nodes[one.start], variances)
        largest = statistic.largest(flips)
        count()
        return fit.estimates(), statistic.observed(), largest

    return map_slices(resample, len(values), 1)


def _variances(fits: Iterable[NullFit]) -> np.ndarray:
    """Return how much each person varies beside the others, on average over all nodes."""
    total, count = np.zeros(1), np.zeros(1)
    for fit in fits:
        squares = ratio(fit.scores**2, fit.influence)
        counted = (fit.influence > 0) & squares.any(axis=1, keepdims=True)
        means = ratio(squares.sum(axis=1), counted.sum(axis=1))
        total, count = total + ratio(squares, means[:, None]).sum(axis=0), count + counted.sum(0)
    return (total + 1) / (count + 1)


class _Statistic:
    """One bundle's statistic, for any flips.

    In a small group, skewed values often leave the sandwich's error too low by chance, and flips
    cannot mimic skew. So t takes the larger of that error and a pooled one, in which each node has
    one variance and each person a factor on it, `variances`. Either error squared is a weighted sum
    of the people's (own - leverage . coefficients)^2. Multiplied out, that is a constant plus the
    coefficients times a vector which, like them, is linear in the flips.
    """

    def __init__(self, fit: Fit, nodes: np.ndarray, variances: np.ndarray) -> None:
        expected = fit.influence * variances
        mean = ratio(expected.sum(axis=1), np.count_nonzero(expected, axis=1))
        pooled = ratio(mean[:, None], expected)
        linear, constants = [fit.parts], []
        for weights in np.ones_like(pooled), pooled:
            weighted = weights[..., None] * fit.leverage
            gram = weighted.swapaxes(1, 2) @ fit.leverage
            linear.append(fit.parts @ gram - 2 * fit.own[..., None] * weighted)
            constants.append((weights * fit.own**2).sum(axis=1))
        # People x (coefficients, then each error's vector) x columns x nodes.
        self._linear = np.ascontiguousarray(np.transpose(linear, (2, 0, 3, 1)), np.float32)
        self._constants, self._dof = np.array(constants, np.float32), fit.dof.astype(np.float32)
        # A window is scaled so that its average has variance 1, however alike its nodes are.
        scores = fit.parts[..., -1]
        scores = ratio(scores, np.linalg.norm(scores, axis=1, keepdims=True))
        self._windows = []
        for width, factor in WINDOWS.items() if len(nodes) > 1 else ():
            weights = window(nodes, width)
            sd = np.linalg.norm(weights @ scores, axis=1, keepdims=True)
            self._windows.append(ratio(factor * weights * fit.testable[:, None], sd).astype("f4"))

    def observed(self) -> np.ndarray:
        """Return each node's statistic in the data as they are.

        No neighbour counts for more than the node itself, so that a strong effect does not lend
        its significance to the nodes around it. That can only raise a p value. A node then hands
        its statistic uphill, so that the peak of a stretch is its most significant node. That
        leaves the largest statistic as it is.
        """
        [z] = self._z(np.ones((1, len(self._linear)), np.float32))
        support = np.minimum(np.sign(z)[:, None] * z, np.abs(z)[:, None])
        own = np.max([np.abs(z), *((one * support).sum(axis=1) for one in self._windows)], axis=0)
        as_high = support >= np.abs(z)[:, None]
        hills = np.cumsum(~as_high, axis=1)
        return np.max(own[:, None] * (as_high & (hills == np.diag(hills)[:, None])), axis=0)

    def largest(self, flips: np.ndarray) -> np.ndarray:
        """Return the bundle's largest statistic in each resample."""
        step, found = max(_BATCH // self._linear[0].size, 256), []
        for start in range(0, len(flips), step):
            z = self._z(flips[start : start + step])
            averages = z, *(z @ one.T for one in self._windows)
            found.append(np.max([np.abs(one).max(axis=1) for one in averages], axis=0))
        return np.concatenate(found)

    def _z(self, flips: np.ndarray) -> np.ndarray:
        """Return resamples x nodes: t, as a normal score."""
        sums = flips @ self._linear.reshape(len(self._linear), -1)
        sums = sums.reshape(len(flips), *self._linear.shape[1:])
        variance = self._constants + np.einsum("rcn,recn->ren", sums[:, 0], sums[:, 1:])
        least = np.float32(1e-6) * self._constants[0] + np.float32(1e-30)
        t = sums[:, 0, -1] / np.sqrt(np.maximum(variance.max(axis=1), least))
        return normal_scores(t, self._dof)
