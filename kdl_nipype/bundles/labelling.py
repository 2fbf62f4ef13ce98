"""What coding gives each streamline, and the pass over a tractogram that collects it."""

import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from kdl_nipype.errors import KdlWarning
from kdl_nipype.geometry.resampling import Packed
from kdl_nipype.learning.codebook import strongest


@dataclass(frozen=True)
class Labelling:
    """A row per streamline: shares that sum to 1, and the distance to the nearest landmark.

    An outlier has an empty row. So has a streamline that cannot be used, and its score is NaN.
    """

    memberships: sparse.csr_array
    scores: np.ndarray

    @cached_property
    def labels(self) -> np.ndarray:
        """The bundle with the largest share, or -1."""
        return strongest(self.memberships)

    def members(self) -> list[np.ndarray]:
        """The rows of each bundle's streamlines."""
        order = self.labels.astype(
            np.int16 if self.memberships.shape[1] < 2**15 else np.int32
        ).argsort(kind="stable")
        bounds = np.bincount(self.labels + 1, minlength=self.memberships.shape[1] + 1).cumsum()
        return np.split(order, bounds[:-1])[1:]

    def own_shares(self) -> np.ndarray:
        """Each streamline's membership of its own bundle, or 0."""
        return self.memberships.max(axis=1).toarray().ravel()

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, rows: slice | np.ndarray) -> "Labelling":
        return Labelling(self.memberships[rows], self.scores[rows])

    def placed(self, rows: np.ndarray, size: int) -> "Labelling":
        """These results at `rows` of a longer input, with nothing for its other streamlines."""
        ascending = self[rows.argsort()] if np.any(np.diff(rows) < 0) else self
        counts, scores = np.zeros(size + 1, np.int32), np.full(size, np.nan, np.float32)
        counts[rows + 1], scores[rows] = np.diff(self.memberships.indptr), self.scores
        parts = (
            ascending.memberships.data,
            ascending.memberships.indices,
            counts.cumsum(dtype=np.int32),
        )
        return Labelling(sparse.csr_array(parts, (size, self.memberships.shape[1])), scores)

    def rejecting(self, threshold: float) -> "Labelling":
        """The same, with no membership for a score above `threshold`."""
        kept = np.flatnonzero(self.scores <= threshold)
        return Labelling(self[kept].placed(kept, len(self)).memberships, self.scores)

    @classmethod
    def join(cls, parts: list["Labelling"], n_bundles: int) -> "Labelling":
        """The rows of all `parts`, in order."""
        parts = [
            cls(sparse.csr_array((0, n_bundles), dtype=np.float32), np.empty(0, np.float32)),
            *parts,
        ]
        memberships = sparse.vstack([part.memberships for part in parts], format="csr")
        return cls(memberships, np.concatenate([part.scores for part in parts]))


# Labels a batch of streamlines, given the row of the input at which the batch begins.
Labeller = Callable[[Packed, int], Labelling]


def label_all(batches: Iterable[Packed], labeller: Labeller, n_bundles: int) -> Labelling:
    """Label every batch."""
    parts, first = [], 0
    for batch in batches:
        parts.append(labeller(batch, first))
        first += len(batch)
    return join_with_warning(parts, n_bundles)


def join_with_warning(parts: list[Labelling], n_bundles: int) -> Labelling:
    """The labelling of a whole input, from that of its batches."""
    labelling = Labelling.join(parts, n_bundles)
    warn_of_unusable(int(np.isnan(labelling.scores).sum()), len(labelling), "they get label -1")
    return labelling


def warn_of_unusable(count: int, total: int, outcome: str) -> None:
    """One warning for all the streamlines that have no shape."""
    if count:
        message = f"{count} of {total} streamlines have one point, no length or NaN: {outcome}"
        warnings.warn(message, KdlWarning, stacklevel=4)
