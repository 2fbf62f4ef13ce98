"""The acceptance model: a network of one hidden layer, from a candidate's features to log odds.

`python -m benchmarks.fitting` fits it, and writes network.json.
"""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np

from kdl_nipype.labelling.features import FEATURES
from kdl_nipype.runtime.arrays import Floats1, Floats2
from kdl_nipype.runtime.jit import jit
from kdl_nipype.runtime.lanes import LANES, broadcast, load, store

STORED = Path(__file__).with_name("network.json")


@dataclass(frozen=True, eq=False)
class Network:
    """The log odds that a streamline belongs to a bundle are tanh(features W + b) v + c.

    W is `weights`, b is `biases`, v is `output_weights` and c is `output_bias`. Each feature is
    first clipped to the range that it had in the fit. A bundle accepts a streamline whose
    probability reaches `threshold`. A result records `name`, to say which fit labelled it.
    """

    name: str
    ranges: np.ndarray  # features x 2
    weights: np.ndarray  # features x units
    biases: np.ndarray
    output_weights: np.ndarray
    output_bias: float
    threshold: float

    def log_odds(self, features: np.ndarray) -> np.ndarray:
        """Return the log odds for each row of `features`, whatever other rows come with it."""
        count = len(features)
        clipped = np.zeros((len(self.ranges), count + -count % LANES), np.float32)
        np.clip(features.T, *self.ranges.T[..., None], out=clipped[:, :count])
        hidden = np.tanh(_layer(clipped, self.weights, self.biases))
        return _layer(hidden, self.output_weights[:, None], np.array([self.output_bias]))[0, :count]

    @classmethod
    def load(cls, path: Path) -> Self:
        """Read what `save` wrote."""
        stored = json.loads(path.read_text(encoding="utf-8"))
        ranges, weights = (
            [stored[part][name] for name in FEATURES] for part in ("range", "weights")
        )
        arrays = ranges, weights, stored["biases"], stored["output_weights"]
        ranges_, weights_, biases, output = (np.array(part, np.float32) for part in arrays)
        numbers = stored["output_bias"], stored["threshold"]
        return cls(stored["name"], ranges_, weights_, biases, output, *numbers)

    def save(self, path: Path) -> None:
        """Write JSON with a line for each feature, under its name."""

        def text(values: np.ndarray | float) -> str:
            return json.dumps(np.round(np.asarray(values, float), 5).tolist())

        def by_feature(values: np.ndarray) -> str:
            rows = (
                f'\n    "{name}": {text(row)}' for name, row in zip(FEATURES, values, strict=True)
            )
            return "{" + ",".join(rows) + "\n  }"

        parts = {
            "name": json.dumps(self.name),
            "threshold": text(self.threshold),
            "range": by_feature(self.ranges),
            "weights": by_feature(self.weights),
            "biases": text(self.biases),
            "output_weights": text(self.output_weights),
            "output_bias": text(self.output_bias),
        }
        lines = ",\n".join(f'  "{key}": {value}' for key, value in parts.items())
        path.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")


@cache
def fitted_network() -> Network:
    """Return the model that the package ships."""
    return Network.load(STORED)


def _layer(inputs: np.ndarray, weights: np.ndarray, biases: np.ndarray) -> np.ndarray:
    """Return `weights.T @ inputs + biases[:, None]`, for a whole number of `LANES` of columns.

    BLAS would round a column differently in batches of different sizes.
    """
    sums = np.empty((len(biases), inputs.shape[1]), np.float32)
    _weighted_sums(inputs, weights.T.astype(np.float32, "C"), biases.astype(np.float32), sums)
    return sums


@jit
def _weighted_sums(inputs: Floats2, weights: Floats2, biases: Floats1, sums: Floats2) -> None:
    count = inputs.shape[1]
    for start in range(0, count, LANES):
        for unit in range(len(sums)):
            total = broadcast(biases[unit])
            for row in range(len(inputs)):
                total = total + load(inputs, row * count + start) * broadcast(weights[unit, row])
            store(sums, unit * count + start, total)
