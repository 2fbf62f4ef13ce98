"""The distance that a dictionary uses: a named one, the user's own, or a precomputed matrix."""

from collections.abc import Callable
from typing import Any

import numpy as np

from kdl_nipype.distances.matrices import check_metric, default_points, pairwise
from kdl_nipype.distances.metrics import is_matched
from kdl_nipype.distances.neighbours import LandmarkIndex
from kdl_nipype.errors import InputError
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.solvers.codebook import Search
from kdl_nipype.solvers.coders import every_entry

# The asymmetry, and the diagonal, that a precomputed matrix may have from rounding, as a share of
# its largest distance. Chosen.
_SYMMETRY_TOLERANCE = 1e-3

Searcher = Callable[[Sample], Search]


class Distance:
    """A named distance, a DIPY Metric, a callable, or the n x n matrix of the input."""

    def __init__(self, metric: Any, n_points: int | None = None) -> None:
        self.precomputed = isinstance(metric, np.ndarray)
        if not self.precomputed:
            check_metric(metric)
        self.metric = metric
        self.n_points = n_points or default_points(metric)

    @property
    def name(self) -> str | None:
        """The name of a built-in distance, or None for any other."""
        return self.metric if isinstance(self.metric, str) else None

    @property
    def matches_points(self) -> bool:
        """Whether it is MDF or the blend, which grow with the length of the streamlines."""
        return self.name is not None and is_matched(self.name)

    def check_matrix(self, n_streamlines: int, usable: np.ndarray) -> None:
        """Refuse a precomputed matrix that has the wrong shape, or bad values among `usable`."""
        if not self.precomputed:
            return
        if self.metric.shape != (n_streamlines, n_streamlines):
            raise InputError(
                f"the distance matrix has shape {self.metric.shape}, but there are "
                f"{n_streamlines} streamlines: give a row and a column for each"
            )
        square = self.metric[np.ix_(usable, usable)]
        if not np.all(np.isfinite(square) & (square >= 0)):
            raise InputError(
                "the distance matrix holds NaN, infinite or negative values: mend them"
            )
        tolerance = _SYMMETRY_TOLERANCE * square.max(initial=0)
        if np.any(np.abs(square - square.T) > tolerance) or np.any(square.diagonal() > tolerance):
            raise InputError(
                "the distance matrix must be symmetric with a zero diagonal: "
                "give distances, not similarities, and average it with its transpose"
            )

    def on_subset(self, rows: np.ndarray, n_streamlines: int) -> "Distance":
        """Return the same distance for an input that consists of these `rows` alone."""
        self.check_matrix(n_streamlines, rows[:0])
        return (
            Distance(self.metric[np.ix_(rows, rows)], self.n_points) if self.precomputed else self
        )

    def between(self, sample: Sample, landmarks: Sample) -> np.ndarray:
        """Return the float32 matrix (sample, landmarks) of all distances."""
        if self.precomputed:
            return self.metric[np.ix_(sample.rows, landmarks.rows)].astype(np.float32)
        return pairwise(sample.lines, None if landmarks is sample else landmarks.lines, self.metric)

    def to_landmarks(self, sample: Sample, n_landmarks: int) -> np.ndarray:
        """Return the distances from `sample` to its own first `n_landmarks` lines."""
        distances = self.between(
            sample, sample if n_landmarks >= len(sample) else sample[:n_landmarks]
        )
        # Only the built-in distances are known to be exactly symmetric, with a zero diagonal.
        if self.name is None:
            square = distances[: distances.shape[1]]
            square[:] = (square + square.T) / 2
            np.fill_diagonal(square, 0)
        return distances

    def searcher(self, landmarks: Sample) -> Searcher:
        """Return a function that gives, for any sample, its `Search` among `landmarks`.

        Only a named distance can skip the far landmarks. Any other is measured to all of them.
        """
        if self.name is None:
            return lambda sample: (
                lambda rows, *_: every_entry(self.between(sample[rows], landmarks))
            )
        index = LandmarkIndex(landmarks.lines, self.name)
        return lambda sample: lambda rows, *wanted: index.near(sample.lines[rows], *wanted)
