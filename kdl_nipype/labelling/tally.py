"""The status of a bundle that was learnt without labels, by what its own subjects had of it."""

from threading import Lock

import numpy as np

from kdl_nipype.dictionary.census import by_pair, n_having, shares
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import counted
from kdl_nipype.labelling.verdicts import (
    ABSENT,
    DOUBTFUL,
    FOUND,
    Verdict,
    doubt_of_scan,
    n_needed,
    too_few,
    too_few_kept,
)

# The quantile of the subjects' shares of a bundle that a new subject is compared with. Chosen.
_MODEST = 0.25
# A bundle is doubtful if it has less than this much of that share. Chosen.
_LEAST_OF_MODEST = 0.25


class Tally:
    """Counts the streamlines that each learnt bundle takes at the default strictness.

    `in_view` is the share of each landmark that lies in the subject's field of view. A bundle's
    size counts as a share of the labelled streamlines, so that neither the size of the tractogram
    nor what else it holds changes what is expected.
    """

    def __init__(self, dictionary: Dictionary, in_view: np.ndarray, other_size: bool) -> None:
        self._dictionary, self._other_size, self._lock = dictionary, other_size, Lock()
        weights = dictionary.codebook.landmark_weights()
        self._in_view = weights.T @ in_view / weights.sum(axis=0)
        self._usual = np.zeros(dictionary.n_bundles, np.int64)

    def add(self, labels: np.ndarray) -> None:
        """Count the labels of some streamlines, from any thread."""
        counts = np.bincount(labels, minlength=len(self._usual))
        with self._lock:
            self._usual += counts

    def verdicts(self, sizes: dict[int, int], n_streamlines: int) -> list[Verdict]:
        """Return the status of the bundles whose `sizes` in the result are given, by label."""
        needed, (modest, lonely) = n_needed(n_streamlines), self._expectations()
        expected = modest * self._usual.sum()

        def doubt(label: int, size: int) -> str:
            usual = self._usual[label]
            if of_scan := doubt_of_scan(self._other_size, self._in_view[label], bool(usual)):
                return of_scan
            if not usual:
                return "what runs there fits too poorly" if size else "nothing runs there"
            if lonely[label]:
                return "only one of the subjects that it was learnt from had it"
            if usual < _LEAST_OF_MODEST * expected[label]:
                return (
                    f"it is far thinner than in the subjects that it was learnt from "
                    f"({counted(usual, 'streamline')}, where most would have over "
                    f"{expected[label]:.0f})"
                )
            if usual < needed:
                return too_few(usual, needed)
            return too_few_kept(size, needed) if size < needed else ""

        doubts = ((size, doubt(label, size)) for label, size in sizes.items())
        return [
            Verdict((DOUBTFUL if note else FOUND) if size else ABSENT, note)
            for size, note in doubts
        ]

    def _expectations(self) -> tuple[np.ndarray, np.ndarray]:
        """Return a modest share for each bundle, and whether only one subject of several had it."""
        dictionary, none = self._dictionary, np.zeros(len(self._usual))
        if (census := dictionary.census) is None:
            return none, none
        own, pairs = shares(census), dictionary.left_and_right()
        # Twins that have one definition get one limit, which would otherwise favour a side.
        if dictionary.parameters.get("symmetric"):
            twins = np.arange(len(none))
            twins[pairs] = pairs[:, ::-1]
            own, census = np.concatenate([own, own[:, twins]]), by_pair(census, pairs)
        return np.quantile(own, _MODEST, axis=0), (n_having(census) == 1) & (len(census) > 1)
