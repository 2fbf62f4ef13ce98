"""What is kept of a cohort's unlabelled streamlines, in memory that does not grow with it."""

import numpy as np

from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.geometry.sampling import Pool, Sample
from kdl_nipype.labelling.coding import Encoder
from kdl_nipype.training.subjects import MOST_POOLED

# How many lines of a subject on the panel are counted. Chosen: a bundle that has ten of 50,000
# streamlines then has four.
PANEL_SAMPLE = 20_000
# The user's own distance is slow, so it counts only this many. Chosen.
_CUSTOM_SAMPLE = 1000
# The most subjects on the panel. Chosen: enough for a quartile.
_MOST_SUBJECTS = 32


class Panel:
    """A pool of lines from all subjects, to learn from, and more lines of some, to count.

    The pool is offered `n_samples` lines of each subject. `samples` holds those of the subjects on
    the panel, who are drawn at random if there are many.
    """

    def __init__(self, n_points: int, n_samples: int, seed: int) -> None:
        self.seed, self.n_subjects = seed, 0
        self.samples: list[np.ndarray] = []
        self._pool, self._n_samples = Pool(n_points, seed, MOST_POOLED), n_samples
        self._random = np.random.default_rng(seed)

    def add(self, lines: np.ndarray) -> None:
        """Take the next subject's lines, which are in random order and in the common space."""
        pooled = lines[: self._n_samples]
        self._pool.add(Sample(pooled, np.full(len(pooled), self.n_subjects)))
        self.n_subjects += 1
        if self.n_subjects <= _MOST_SUBJECTS:
            self.samples.append(lines[:PANEL_SAMPLE].copy())
        elif (seat := self._random.integers(self.n_subjects)) < _MOST_SUBJECTS:
            self.samples[seat] = lines[:PANEL_SAMPLE].copy()

    def pooled(self) -> Sample:
        """Return the pool. Its `rows` hold the number of the subject that each line is from."""
        return self._pool.draw(MOST_POOLED)

    def census(self, dictionary: Dictionary) -> np.ndarray:
        """Return how many lines of each subject on the panel each bundle takes."""
        code, size = Encoder(dictionary), None if dictionary.distance.name else _CUSTOM_SAMPLE
        counts = np.zeros((len(self.samples), dictionary.n_bundles), np.int32)
        for own, lines in zip(counts, self.samples, strict=True):
            coded = code(Sample(lines, np.arange(len(lines)))[:size])
            np.add.at(own, coded.labels[coded.scores <= dictionary.outlier_threshold], 1)
        return counts
