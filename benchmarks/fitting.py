"""Fit the acceptance model, and write it into the package: `python -m benchmarks.fitting`."""

import hashlib
from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from benchmarks.examples import Examples, examples
from kdl_nipype.labelling.features import FEATURES
from kdl_nipype.labelling.network import STORED, Network
from kdl_nipype.runtime.threads import limit_threads, map_slices

# These were chosen by the scores of people who were left out of the fit.
_OF_SCANS = {"people": 0.55, "as_drawn": 0.35, "holes": 0.3, "masses": 0.25}
TASKS = {
    **_OF_SCANS,
    **{f"{task}, by course": 0.27 * weight for task, weight in _OF_SCANS.items()},
    "hcp842": 0.1,
    "tractseg": 1.25,
    "tractseg72": 0.25,
    "curated": 0.3,
    "own": 0.1,
    "made_up": 0.9,
}
UNITS, PENALTY, STEPS = 40, 5e-6, 1300
# The weights of the features that have no sign are penalised this many times as much. They describe
# the bundle and the atlas, so with large ones the model would be erratic on an unfamiliar atlas.
UNSIGNED_PENALTY = 5
# The least output weight. A unit whose weight reaches 0 never learns again, and the first steps of
# a fit can take most units there.
LEAST_OUTPUT = 0.1
THRESHOLD = 0.26  # on the weighted examples, before calibration
DRAWN = 200_000


def fit(left_out: Collection[str] = ()) -> Network:
    """The model of all the examples but those of some people, TractSeg bundles or tasks."""
    parts = [
        Examples(part.task, *(column[~np.isin(part.source, list(left_out))] for column in part[1:]))
        for part in examples()
        if part.task not in left_out
    ]
    with limit_threads(None):
        network = _calibrated(descend(*_drawn(parts), STEPS), parts)
    digest = hashlib.sha256(network.weights.round(5).tobytes()).hexdigest()
    return replace(network, name=f"fitted model {digest[:8]}")


def _drawn(parts: list[Examples]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A sample that favours the heavy examples, reweighted so that each task has its share."""
    totals = {t: sum(p.weights @ p.belongs for p in parts if p.task == t) for t in TASKS}
    weights = np.concatenate([p.weights * TASKS[p.task] / totals[p.task] for p in parts])
    belongs = np.concatenate([part.belongs for part in parts])
    chances = weights * (1 + belongs)
    chances = np.minimum(chances * DRAWN / chances.sum(), 1)
    kept = np.random.default_rng(0).random(len(chances)) < chances
    features, weights = (
        np.concatenate([p.features for p in parts])[kept],
        weights[kept] / chances[kept],
    )
    return features, belongs[kept].astype(np.float32), (weights / weights.sum()).astype(np.float32)


def descend(features: np.ndarray, belongs: np.ndarray, weights: np.ndarray, steps: int) -> Network:
    """Minimise the cross-entropy, with signs that make the model monotonic where it must be.

    scikit-learn's networks cannot bound their weights. Without the bounds, a worse fit could be
    the more probable wherever the examples are few.
    """
    mean, spread = features.mean(axis=0), features.std(axis=0) + 1e-6
    inputs = np.column_stack([(features - mean) / spread, np.ones(len(features), np.float32)])
    signs = np.repeat([*FEATURES.values(), 0, 1], UNITS)  # then the biases and the output weights
    factors = [1 if sign else UNSIGNED_PENALTY for sign in FEATURES.values()]
    penalties = PENALTY * np.append(np.repeat([*factors, 1, 1], UNITS), 0)

    def unpacked(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = values[:-1].astype(np.float32).reshape(-1, UNITS)
        return rows[:-1], rows[-1], np.float32(values[-1])

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        first, second, bias = unpacked(values)

        def part(rows: slice) -> np.ndarray:
            hidden = np.tanh(inputs[rows] @ first)
            log_odds = hidden @ second + bias
            costs = np.logaddexp(0, log_odds, dtype=float) - belongs[rows] * log_odds
            errors = weights[rows] * (expit(log_odds) - belongs[rows])
            slopes = (inputs[rows].T * errors) @ (1 - hidden**2) * second
            return np.hstack([weights[rows] @ costs, slopes.ravel(), errors @ hidden, errors.sum()])

        sums = np.sum(map_slices(part, len(inputs), 16384), axis=0, dtype=float)
        return sums[0] + penalties @ values**2, sums[1:] + 2 * penalties * values

    start = np.random.default_rng(0).normal(0, 0.25, len(signs))
    start = np.append(np.where(signs, signs * np.abs(start) / 2, start), -1)
    bounds = [(0 if sign > 0 else None, 0 if sign < 0 else None) for sign in (*signs, 0)]
    bounds[-UNITS - 1 : -1] = [(LEAST_OUTPUT, None)] * UNITS
    # With SciPy's own tolerances, or a loss in float32, one small step can end the fit early.
    options = {"maxiter": steps, "ftol": 0, "gtol": 0}
    found = minimize(loss, start, jac=True, bounds=bounds, options=options)
    first, second, bias = unpacked(found.x)
    scaled = first[:-1] / spread[:, None]
    ranges = np.column_stack([features.min(axis=0), features.max(axis=0)])
    return Network("", ranges, scaled, first[-1] - mean @ scaled, second, float(bias), THRESHOLD)


def _calibrated(network: Network, parts: list[Examples]) -> Network:
    """Undo the examples' weights by Platt's scaling, so that each streamline counts alike."""
    parts = [part for part in parts if part.task in ("people", "tractseg")]
    sizes = {p.task: sum(q.leading.sum() for q in parts if q.task == p.task) for p in parts}
    log_odds = np.concatenate([network.log_odds(p.features[p.leading]) for p in parts])
    belongs = np.concatenate([p.belongs[p.leading] for p in parts])
    weights = np.concatenate([np.full(p.leading.sum(), 1e5 / sizes[p.task]) for p in parts])
    line = LogisticRegression().fit(log_odds[:, None].astype(float), belongs, weights)
    slope, offset = float(line.coef_[0, 0]), float(line.intercept_[0])
    return replace(
        network,
        output_weights=network.output_weights * slope,
        output_bias=network.output_bias * slope + offset,
        threshold=float(expit(np.log(THRESHOLD / (1 - THRESHOLD)) * slope + offset)),
    )


if __name__ == "__main__":
    fit().save(STORED)
    print(f"The model is {STORED}")
