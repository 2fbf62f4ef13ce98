"""What coding gives each streamline, and the pass over a tractogram that collects it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from kdl_nipype.errors import warn
from kdl_nipype.geometry.resampling import Packed, pack
from kdl_nipype.learning.codebook import strongest

_AT_ONCE = 2**19  # streamlines


@dataclass(frozen=True)
class Labelling:
    """A row per streamline: shares that sum to 1, and the distance to the nearest landmark.

    An outlier has an empty row. A streamline that cannot be used has the score NaN, and an empty
    row too, unless it came with a label. Where bundles overlap, `overlaps` says how fully a
    streamline belongs to each one that holds it besides its label. An atlas gives a `confidence`
    too: the probability that a streamline belongs to its best bundle, even if it is an outlier,
    and 0 if it cannot be used.
    """

    memberships: sparse.csr_array
    scores: np.ndarray
    overlaps: sparse.csr_array | None = None
    confidence: np.ndarray | None = None

    @cached_property
    def labels(self) -> np.ndarray:
        """The bundle with the largest share, or -1."""
        return self._in_batches(strongest)

    @property
    def weights(self) -> sparse.csr_array:
        """Streamlines x bundles: what each counts for in a bundle's profile and map."""
        shares = self.memberships
        return shares if self.overlaps is None else shares.maximum(self.overlaps)

    def members(self) -> list[np.ndarray]:
        """The rows of each bundle's streamlines, in ascending order."""
        held = self.held().tocsc()
        return np.split(held.indices, held.indptr[1:-1])

    def held(self) -> sparse.csr_array:
        """Streamlines x bundles: whether it is one of the bundle's own, by label or by overlap."""
        labelled = self.labels >= 0
        starts = np.concatenate([[False], labelled]).cumsum(dtype=np.int32)
        parts = np.ones(starts[-1], bool), self.labels[labelled], starts
        own = sparse.csr_array(parts, self.memberships.shape)
        if self.overlaps is None:
            return own
        parts = np.ones(self.overlaps.nnz, bool), self.overlaps.indices, self.overlaps.indptr
        return own + sparse.csr_array(parts, own.shape)

    def own_shares(self) -> np.ndarray:
        """Each streamline's membership of its own bundle, or 0."""
        return self._in_batches(lambda shares: shares.max(axis=1).toarray().ravel())

    def _in_batches(self, of_rows: Callable[[sparse.csr_array], np.ndarray]) -> np.ndarray:
        """For all the memberships at once, the working arrays would be several times their size."""
        if len(self) <= _AT_ONCE:
            return of_rows(self.memberships)
        starts = range(0, len(self), _AT_ONCE)
        return np.concatenate([of_rows(self.memberships[at : at + _AT_ONCE]) for at in starts])

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, rows: slice | np.ndarray) -> "Labelling":
        overlaps = None if self.overlaps is None else self.overlaps[rows]
        confidence = None if self.confidence is None else self.confidence[rows]
        return Labelling(self.memberships[rows], self.scores[rows], overlaps, confidence)

    def placed(self, rows: np.ndarray, size: int) -> "Labelling":
        """These results at `rows` of a longer input, with nothing for its other streamlines."""
        scores = np.full(size, np.nan, np.float32)
        scores[rows] = self.scores
        overlaps = None if self.overlaps is None else _placed(self.overlaps, rows, size)
        confidence = None
        if self.confidence is not None:
            confidence = np.zeros(size, np.float32)
            confidence[rows] = self.confidence
        return Labelling(_placed(self.memberships, rows, size), scores, overlaps, confidence)

    def keeping(self, mask: np.ndarray) -> "Labelling":
        """The same, with no membership outside `mask`."""
        kept = np.flatnonzero(mask)
        placed = self[kept].placed(kept, len(self))
        return replace(placed, scores=self.scores, confidence=self.confidence)

    def with_bundles(self, labels: np.ndarray) -> "Labelling":
        """The streamlines of these bundles alone, which are numbered as they stand in `labels`."""
        shares = self.keeping(own := np.isin(self.labels, labels)).memberships[:, labels]
        overlaps = None if self.overlaps is None else self.overlaps[:, labels]
        if overlaps is not None:  # what a bundle held besides its label now takes that label
            shares = shares + Labelling(overlaps, self.scores).keeping(~own).memberships
        return Labelling(as_shares(shares), self.scores, overlaps, self.confidence)

    @classmethod
    def join(cls, parts: list["Labelling"], n_bundles: int) -> "Labelling":
        """The rows of all `parts`, in order."""
        none = sparse.csr_array((0, n_bundles), dtype=np.float32)
        memberships = sparse.vstack([none, *(part.memberships for part in parts)], format="csr")
        scores = np.concatenate([np.empty(0, np.float32), *(part.scores for part in parts)])
        given = [part.confidence for part in parts if part.confidence is not None]
        confidence = np.concatenate(given) if given else None
        if all(part.overlaps is None for part in parts):
            return cls(memberships, scores, None, confidence)
        overlaps = [
            sparse.csr_array(part.memberships.shape, dtype=np.float32)
            if part.overlaps is None
            else part.overlaps
            for part in parts
        ]
        return cls(memberships, scores, sparse.vstack(overlaps, format="csr"), confidence)


def as_shares(weights: sparse.csr_array) -> sparse.csr_array:
    """The same rows, each scaled to sum to 1."""
    totals = np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
    return sparse.csr_array((weights.data / totals, weights.indices, weights.indptr), weights.shape)


def entries_at(matrix: sparse.csr_array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The value at each of these places, as a plain array even if there is none."""
    return matrix[rows, columns] if len(rows) else matrix.data[:0]


def _placed(matrix: sparse.csr_array, rows: np.ndarray, size: int) -> sparse.csr_array:
    ascending = matrix[rows.argsort()] if np.any(np.diff(rows) < 0) else matrix
    counts = np.zeros(size + 1, np.int32)
    counts[rows + 1] = np.diff(matrix.indptr)
    parts = ascending.data, ascending.indices, counts.cumsum(dtype=np.int32)
    return sparse.csr_array(parts, (size, matrix.shape[1]))


# Labels a batch of streamlines, given the row of the input at which the batch begins.
Labeller = Callable[[Packed, int], Labelling]


def label_all(batches: Iterable[Packed], labeller: Labeller, n_bundles: int) -> Labelling:
    """Label every batch."""
    parts, first = [], 0
    for batch in batches:
        parts.append(labeller(batch, first))
        first += len(batch)
    return join_with_warning(parts or [labeller(pack([]), 0)], n_bundles)


def rows_in_batch(rows: np.ndarray, first: int, size: int) -> np.ndarray:
    """Those of the ascending `rows` that lie in a batch, counted from its `first` row."""
    # Bounds of another type would have NumPy convert all the rows for every batch.
    start, stop = rows.searchsorted(np.array([first, first + size], rows.dtype))
    return rows[start:stop] - first


def join_with_warning(parts: list[Labelling], n_bundles: int) -> Labelling:
    """The labelling of a whole input, from that of its batches."""
    labelling = Labelling.join(parts, n_bundles)
    unusable = np.flatnonzero(np.isnan(labelling.scores))
    kept = labelling.memberships[unusable].nnz
    outcome = "they keep their bundles, but are not measured" if kept else "they get label -1"
    warn_of_unusable(len(unusable), len(labelling), outcome)
    return labelling


def warn_of_unusable(count: int, total: int, outcome: str) -> None:
    """One warning for all the streamlines that have no shape."""
    if count:
        warn(f"{count} of {total} streamlines have one point, no length or NaN: {outcome}")
