"""The acceptance model: one hidden layer, from a pair's features to a probability.

`python -m benchmarks.fitting` fits it, and writes network.json.
"""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np

from kdl_nipype.labelling.features import FEATURES

STORED = Path(__file__).with_name("network.json")


@dataclass(frozen=True, eq=False)
class Network:
    """The log odds that a streamline belongs are tanh(features W + b) v + c.

    Each feature is first held within the range that it had in the fit. A bundle accepts a
    streamline whose probability reaches `threshold`. `name` says which fit labelled a result.
    """

    name: str
    ranges: np.ndarray  # features x 2
    weights: np.ndarray  # features x units
    biases: np.ndarray
    output_weights: np.ndarray
    output_bias: float
    threshold: float

    def log_odds(self, features: np.ndarray) -> np.ndarray:
        """For each row. BLAS would round a row differently in batches of different sizes."""
        # So would einsum for a lone row, and a spare one keeps it company.
        held = np.zeros((len(self.ranges), len(features) + 1), np.float32)
        np.clip(features.T, *self.ranges.T[..., None], out=held[:, :-1])
        hidden = np.tanh(np.einsum("ji,jk->ki", held, self.weights) + self.biases[:, None])
        return np.einsum("ki,k->i", hidden, self.output_weights)[:-1] + np.float32(self.output_bias)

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
    """The model that the package ships."""
    return Network.load(STORED)
