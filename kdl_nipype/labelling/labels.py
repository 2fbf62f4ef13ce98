"""The labelling of streamlines, and the pass over a tractogram that collects it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from kdl_nipype.errors import warn
from kdl_nipype.geometry.resampling import Packed, pack
from kdl_nipype.solvers.codebook import strongest

# How many streamlines' memberships are reduced at a time, to bound the working memory. Chosen.
_ROWS_AT_ONCE = 2**19


@dataclass(frozen=True)
class Labelling:
    """The bundles of some streamlines, with a row for each streamline.

    Attributes
    ----------
    memberships : sparse array, streamlines x bundles
        A row sums to 1. It is empty for an outlier, and for a streamline that cannot be used,
        unless that came with a label.
    scores : array
        The distance to the nearest landmark in mm, or NaN if the streamline cannot be used.
    overlaps : sparse array, streamlines x bundles, or None
        Where bundles overlap, a streamline can belong to several. Its row then has an entry for
        each of them, which says how fully it belongs.
    confidence : array or None
        With an atlas, the probability that a streamline belongs to its best bundle, even if it is
        an outlier. It is 0 if the streamline cannot be used.
    among_all : sparse array, streamlines x bundles, or None
        If these are only some of a dictionary's bundles, or merged ones, the `weights` that they
        had among all.
    """

    memberships: sparse.csr_array
    scores: np.ndarray
    overlaps: sparse.csr_array | None = None
    confidence: np.ndarray | None = None
    among_all: sparse.csr_array | None = None

    @cached_property
    def labels(self) -> np.ndarray:
        """Each streamline's bundle of the largest membership, or -1 if it has none."""
        return self._in_batches(strongest)

    @property
    def weights(self) -> sparse.csr_array:
        """Streamlines x bundles: the weight of each streamline in a bundle's profile and image."""
        if self.among_all is not None:
            return self.among_all
        shares = self.memberships
        return shares if self.overlaps is None else shares.maximum(self.overlaps)

    def members(self) -> list[np.ndarray]:
        """Return the rows of each bundle's own streamlines, in ascending order."""
        held = self.held().tocsc()
        return np.split(held.indices, held.indptr[1:-1])

    def held(self) -> sparse.csr_array:
        """Return streamlines x bundles: whether a streamline is one of the bundle's own.

        It is so if it has the bundle's label, or belongs to it through an overlap.
        """
        labelled = self.labels >= 0
        starts = np.concatenate([[False], labelled]).cumsum(dtype=np.int32)
        parts = np.ones(starts[-1], bool), self.labels[labelled], starts
        own = sparse.csr_array(parts, self.memberships.shape)
        if self.overlaps is None:
            return own
        parts = np.ones(self.overlaps.nnz, bool), self.overlaps.indices, self.overlaps.indptr
        return own + sparse.csr_array(parts, own.shape)

    def own_shares(self) -> np.ndarray:
        """Return each streamline's membership of the bundle that it is labelled with, or 0."""
        return self._in_batches(_largest)

    def _in_batches(self, of_rows: Callable[[sparse.csr_array], np.ndarray]) -> np.ndarray:
        """Apply `of_rows` in batches, since it needs several times its input's memory."""
        if len(self) <= _ROWS_AT_ONCE:
            return of_rows(self.memberships)
        starts = range(0, len(self), _ROWS_AT_ONCE)
        return np.concatenate([of_rows(self.memberships[at : at + _ROWS_AT_ONCE]) for at in starts])

    def __len__(self) -> int:
        return len(self.scores)

    def __getitem__(self, rows: slice | np.ndarray) -> "Labelling":
        optional = self.overlaps, self.confidence, self.among_all
        others: list[Any] = [None if part is None else part[rows] for part in optional]
        return Labelling(self.memberships[rows], self.scores[rows], *others)

    def placed(self, rows: np.ndarray, size: int) -> "Labelling":
        """Return these results at `rows` among `size` streamlines, with the others unusable."""
        scores = np.full(size, np.nan, np.float32)
        scores[rows] = self.scores
        overlaps = None if self.overlaps is None else _placed(self.overlaps, rows, size)
        confidence = None
        if self.confidence is not None:
            confidence = np.zeros(size, np.float32)
            confidence[rows] = self.confidence
        return Labelling(_placed(self.memberships, rows, size), scores, overlaps, confidence)

    def keeping(self, mask: np.ndarray) -> "Labelling":
        """Return a copy in which the streamlines outside `mask` are outliers."""
        kept = np.flatnonzero(mask)
        placed = self[kept].placed(kept, len(self))
        return replace(placed, scores=self.scores, confidence=self.confidence)

    def with_bundles(self, labels: np.ndarray) -> "Labelling":
        """Return the labelling in these bundles alone, renumbered by their order in `labels`."""
        shares = self.keeping(own := np.isin(self.labels, labels)).memberships[:, labels]
        overlaps = None if self.overlaps is None else self.overlaps[:, labels]
        # A streamline that has lost its label takes that of a remaining bundle that it belongs to.
        if overlaps is not None:
            shares = shares + Labelling(overlaps, self.scores).keeping(~own).memberships
        among_all = self.weights[:, labels]
        return Labelling(as_shares(shares), self.scores, overlaps, self.confidence, among_all)

    @classmethod
    def join(cls, parts: list["Labelling"], n_bundles: int) -> "Labelling":
        """Concatenate the rows of all `parts`, in order."""
        none = sparse.csr_array((0, n_bundles), dtype=np.float32)
        memberships = sparse.vstack([none, *(part.memberships for part in parts)], format="csr")
        scores = np.concatenate([np.empty(0, np.float32), *(part.scores for part in parts)])
        given = [part.confidence for part in parts if part.confidence is not None]
        confidence = np.concatenate(given) if given else None
        kept = [part.among_all for part in parts if part.among_all is not None]
        among_all = sparse.vstack(kept, format="csr") if kept else None
        if all(part.overlaps is None for part in parts):
            return cls(memberships, scores, None, confidence, among_all)
        overlaps = [
            sparse.csr_array(part.memberships.shape, dtype=np.float32)
            if part.overlaps is None
            else part.overlaps
            for part in parts
        ]
        return cls(
            memberships, scores, sparse.vstack(overlaps, format="csr"), confidence, among_all
        )


def _largest(shares: sparse.csr_array) -> np.ndarray:
    """Return each row's largest share. SciPy's `max` is slow on so many short rows."""
    largest = np.zeros(shares.shape[0], shares.dtype)
    np.maximum.at(largest, np.repeat(np.arange(len(largest)), np.diff(shares.indptr)), shares.data)
    return largest


def as_shares(weights: sparse.csr_array) -> sparse.csr_array:
    """Return the same rows, each scaled to sum to 1."""
    totals = np.repeat(weights.sum(axis=1), np.diff(weights.indptr))
    return sparse.csr_array((weights.data / totals, weights.indices, weights.indptr), weights.shape)


def led_by(shares: sparse.csr_array, labels: np.ndarray) -> sparse.csr_array:
    """Return memberships in which each row's label has taken over any share larger than its own."""
    rows = np.repeat(np.arange(len(labels), dtype=np.int32), np.diff(shares.indptr))
    larger = shares.data >= entries_at(shares, np.arange(len(labels)), labels)[rows]
    columns = np.where(larger, labels[rows], shares.indices).astype(np.int32)
    return sparse.csr_array((shares.data, (rows, columns)), shares.shape)


def entries_at(matrix: sparse.csr_array, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return `matrix[rows, columns]`, as a dense array even if no entry is asked for."""
    return matrix[rows, columns] if len(rows) else matrix.data[:0]


def _placed(matrix: sparse.csr_array, rows: np.ndarray, size: int) -> sparse.csr_array:
    """Return a matrix of `size` rows that has those of `matrix` at `rows`, and no others."""
    ascending = matrix[rows.argsort()] if np.any(np.diff(rows) < 0) else matrix
    counts = np.zeros(size + 1, np.int32)
    counts[rows + 1] = np.diff(matrix.indptr)
    parts = ascending.data, ascending.indices, counts.cumsum(dtype=np.int32)
    return sparse.csr_array(parts, (size, matrix.shape[1]))


# A function that labels a batch, given the row of the input at which the batch begins.
Labeller = Callable[[Packed, int], Labelling]


def label_all(batches: Iterable[Packed], labeller: Labeller, n_bundles: int) -> Labelling:
    """Label every batch, and return the labelling of the whole input."""
    parts, first = [], 0
    for batch in batches:
        parts.append(labeller(batch, first))
        first += len(batch)
    return join_with_warning(parts or [labeller(pack([]), 0)], n_bundles)


def rows_in_batch(rows: np.ndarray, first: int, size: int) -> np.ndarray:
    """Return those of the ascending `rows` that lie in a batch, counted from its `first` row."""
    # Bounds of another type would have NumPy convert all the rows for every batch.
    start, stop = rows.searchsorted(np.array([first, first + size], rows.dtype))
    return rows[start:stop] - first


def join_with_warning(parts: list[Labelling], n_bundles: int) -> Labelling:
    """Join the labellings of an input's batches, and warn if some streamlines were unusable."""
    labelling = Labelling.join(parts, n_bundles)
    unusable = np.flatnonzero(np.isnan(labelling.scores))
    kept = labelling.memberships[unusable].nnz
    outcome = "they keep their bundles, but are not measured" if kept else "they get label -1"
    warn_of_unusable(len(unusable), len(labelling), outcome)
    return labelling


def warn_of_unusable(count: int, total: int, outcome: str) -> None:
    """Give one warning for all the streamlines that cannot be resampled, if there are any."""
    if count:
        warn(f"{count} of {total} streamlines have one point, no length or NaN: {outcome}")
