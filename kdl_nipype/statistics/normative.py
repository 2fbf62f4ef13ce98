"""One scan against controls: how far each bundle lies from them, and how rare that is among them.

Healthy profiles have far heavier tails than a normal distribution, so no p value comes from one.
Each control is scored against the others just as a patient is, and those scores are the yardstick.
"""

from typing import NamedTuple

import numpy as np

from kdl_nipype.statistics.sandwich import TINY, ratio
from kdl_nipype.statistics.windows import ALPHA, normal_scores, stretches, window

# The SD of the window over which a profile is smoothed, as a share of the bundle. Chosen on lesions
# planted in the ALS study.
WIDTH = 0.05
# The weight of the bundle's mean variance in that of a node. Without it, the highest score tends to
# lie wherever the controls happen to agree. Chosen on the same lesions.
_POOLED = 0.6
# A value counts as at least this share of the controls' mean, so that 0 has a logarithm. Chosen.
_LEAST_RATIO = 0.1
# A node is scored if the controls' SD has this many degrees of freedom there. Chosen.
FEWEST_DOF = 2
# Up to this many controls are left out one at a time, and more in this many parts. Chosen.
_MOST_FOLDS = 50
# A loss of streamlines is scaled by this, so that it only ever breaks ties. Chosen.
_TIE_BREAK = 1e-7


class Range(NamedTuple):
    """Scans x nodes: what the controls predict, the SD of a new scan about that, and its dof."""

    expected: np.ndarray
    sd: np.ndarray
    dof: np.ndarray


class Peaks(NamedTuple):
    """For each scan: its bundle's score, and the places of the stretch that gives it, or -1."""

    score: np.ndarray
    first: np.ndarray
    last: np.ndarray
    peak: np.ndarray


class Controls:
    """Which scans are controls. Nobody's scan is ever compared with one of their own.

    Each person counts once, so a scan's weight is 1 over the number of theirs.
    """

    def __init__(self, is_control: np.ndarray, people: np.ndarray) -> None:
        self.is_control, self.people = is_control, people
        counts = np.bincount(people, is_control)
        self.n_people = int(np.count_nonzero(counts))
        self.weights = ratio(is_control, counts[people])
        # A scan is scored without the controls of its fold. The last fold has none.
        n_folds = min(self.n_people, _MOST_FOLDS)
        self._folds = np.where(counts > 0, np.cumsum(counts > 0) % n_folds, n_folds)[people]
        self._outside = (self._folds != np.arange(n_folds + 1)[:, None]) * self.weights

    def range_of(self, values: np.ndarray, covariates: np.ndarray) -> Range:
        """Predict `values`, scans x nodes, by least squares on the controls that have each node."""
        known, centre = np.isfinite(values), self._mean(values)
        y, x = np.where(known, values - centre, 0), covariates
        found = Range(*np.full((3, *values.shape), np.nan))
        products = (x[:, :, None] * x[:, None]).reshape(len(x), -1)
        for fold in np.unique(self._folds):
            weights, own = self._outside[fold, :, None], self._folds == fold
            gram = (known.T @ (weights * products)).reshape(-1, x.shape[1], x.shape[1])
            sizes, axes = np.linalg.eigh(gram)
            sizes *= sizes > TINY * sizes[:, -1:]
            moments = (y.T @ (weights * x))[:, None] @ axes
            coefficients = ratio(moments, sizes[:, None])
            total, along = weights[:, 0] @ y**2, x[own] @ axes
            squares = total - (coefficients * moments).sum(axis=(1, 2))
            dof = weights[:, 0] @ known - np.count_nonzero(sizes, axis=1)
            varies = (dof > FEWEST_DOF - TINY) & (squares > TINY * (total + TINY * centre**2))
            variance = np.where(varies, ratio(squares, dof), np.nan)
            leverage = ratio(along**2, sizes[:, None]).sum(axis=2)
            # The controls cannot predict a scan from a site at which none of them has the node.
            beyond = (along**2 * (sizes == 0)[:, None]).sum(axis=2) > TINY
            sd = np.where(beyond.T, np.nan, np.sqrt(variance * (1 + leverage.T)))
            expected = centre + (along * coefficients).sum(axis=2).T
            found.sd[own], found.dof[own] = sd, np.maximum(dof, 1)
            found.expected[own] = np.where(np.isnan(sd), np.nan, expected)
        return found

    def peaks(
        self, values: np.ndarray, nodes: np.ndarray, covariates: np.ndarray, usual: Range
    ) -> Peaks:
        """Find where each scan's smoothed profile lies furthest from the controls'.

        A map that is never negative in the controls is judged by its ratio to their mean, so that
        half is as far from it as double. The stretch reaches as far as half the greatest distance.
        Its peak is the node furthest from `usual`, the range of the profiles as they are.
        """
        raw = (values - usual.expected) / _moderated(usual.sd)
        known, weights = np.isfinite(raw), window(nodes, WIDTH)
        if not (values[self.is_control] < 0).any():
            values = np.log(np.maximum(ratio(values, self._mean(values)), _LEAST_RATIO))
        sums = np.where(known, values - self._mean(values), 0) @ weights
        smooth = np.where(known, ratio(sums, known @ weights), np.nan)
        expected, sd, dof = self.range_of(smooth, covariates)
        z = np.nan_to_num(normal_scores((smooth - expected) / _moderated(sd), dof))
        found = Peaks(np.full(len(z), np.nan), *np.full((3, len(z)), -1))
        for scan in np.flatnonzero(z.any(axis=1)):
            top = np.abs(z[scan]).argmax()
            runs = stretches((z[scan] / z[scan, top] >= 0.5).astype(int))
            run = next(run for run in runs if run.stop > top)
            found.score[scan] = abs(z[scan, top])
            found.first[scan], found.last[scan] = run.start, run.stop - 1
            found.peak[scan] = run.start + (raw[scan, run] * z[scan, top]).argmax()
        return found

    def rarity(self, scores: np.ndarray) -> np.ndarray:
        """Return the share of the controls' scores that are as high as each one.

        `scores` is scans x bundles, and the bundles are pooled, since a few dozen controls cannot
        give each its own tail.
        """
        pooled = np.isfinite(scores) & self.is_control[:, None]
        order = np.argsort(scores[pooled])
        weights = np.broadcast_to(self.weights[:, None], scores.shape)[pooled][order]
        as_high = np.append(np.cumsum(weights[::-1])[::-1], 0)
        counts = as_high[np.searchsorted(scores[pooled][order], scores)]
        return np.where(np.isfinite(scores), (1 + counts) / (1 + as_high[0]), np.nan)

    def rarity_of_missing(self, found: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Return a p value for each bundle that a scan lacks. The arrays are scans x bundles.

        It is how often a control lacks a bundle that as many of the others have, and at least the
        share of them that lack this one. Bundles that most controls lack get none. Among bundles
        that are equally usual, it is rarer to lose more streamlines, by their `sizes`.
        """
        lack, logs = self._among_others(~found).round(9), np.log1p(sizes)
        loss = _TIE_BREAK * (self._among_others(logs) - logs).round(3)
        scores = np.where(lack <= 0.5, np.where(found, 0, 1 - lack + loss), np.nan)
        return np.where(found, np.nan, np.maximum(self.rarity(scores), lack))

    def corrected(self, scores: list[np.ndarray], p_missing: np.ndarray) -> list[np.ndarray]:
        """Return, for each map's scores and then for `p_missing`, a p that allows for all of them.

        It is the share of the controls that have anything as rare, in any bundle and map. The maps'
        scores are first brought to one scale, on which `ALPHA` of the controls' are over 1.
        """
        scaled = [np.empty((len(p_missing), 0))]
        for one in scores:
            own = one[np.isfinite(one) & self.is_control[:, None]]
            scaled.append(one / (np.quantile(own, 1 - ALPHA) if len(own) else np.nan))
        p = np.column_stack([self.rarity(np.column_stack(scaled)), p_missing])
        least = np.fmin.reduce(p, axis=1)[self.is_control]
        order = np.argsort(least)  # NaN, of a control with no score, comes last
        weights = (self.weights[self.is_control] * np.isfinite(least))[order]
        as_rare = np.append(0, np.cumsum(weights))
        counts = as_rare[np.searchsorted(least[order], p, "right")]
        p = np.where(np.isnan(p), np.nan, (1 + counts) / (1 + as_rare[-1]))
        return np.split(p, np.cumsum([one.shape[1] for one in scores], dtype=int), axis=1)

    def _among_others(self, values: np.ndarray) -> np.ndarray:
        return ratio(self._outside @ values, self._outside.sum(axis=1)[:, None])[self._folds]

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return ratio(self.weights @ np.nan_to_num(values), self.weights @ np.isfinite(values))


def _moderated(sd: np.ndarray) -> np.ndarray:
    pooled = ratio(np.nansum(sd**2, axis=1), np.isfinite(sd).sum(axis=1))[:, None]
    return np.sqrt((1 - _POOLED) * sd**2 + _POOLED * pooled)
