"""Choosing a streamline's label and its other bundles, where the bundles of an atlas overlap."""

import numpy as np
from scipy import sparse

from kdl_nipype.labelling.labels import Labelling, entries_at, led_by
from kdl_nipype.solvers.codebook import strongest

# A bundle is nested in another if at least this share of its streamlines lies in the other. Chosen.
_NESTED_SHARE = 0.75
# That share must exceed the reverse share by this much, so that equals are not nested. Chosen.
_NESTED_MARGIN = 0.1
# If this share of a bundle lies in another, all its streamlines belong to the other too. Chosen.
_CONTAINED_SHARE = 0.98


class Overlaps:
    """Which bundles of an atlas overlap, and which are nested in others.

    `within` is bundles x bundles: the share of the first one's streamlines that lie in the second.
    """

    def __init__(self, within: np.ndarray) -> None:
        # parents[a, b] says whether bundle a is nested in bundle b.
        self.parents = (within >= _NESTED_SHARE) & (within > within.T + _NESTED_MARGIN)
        self.contained = within >= _CONTAINED_SHARE

    def settle(self, coded: Labelling, probabilities: sparse.csr_array) -> Labelling:
        """Label each line with a bundle that accepts it, if there is one.

        `probabilities` is lines x bundles, and has an entry wherever the bundle accepts the line.
        The label is the accepting bundle with the largest membership, or an accepting one that is
        nested in that. A line that no bundle accepts goes by its memberships alone. Memberships
        that are larger than the label's are added to it, and the smaller ones stay as they are.
        """
        shares, accepting = _Entries(coded.memberships), _Entries(probabilities)
        accepted = np.diff(probabilities.indptr) > 0
        # The probability only breaks ties, as between bundles of which the line has no membership.
        best = accepting.strongest(
            entries_at(coded.memberships, accepting.rows, accepting.columns)
            + 1e-6 * accepting.values
        )
        labels = np.where(accepted, best, coded.labels)
        # Each round goes one level of nesting deeper.
        for _ in range(np.count_nonzero(self.parents)):
            inner = np.where(accepted, self._child(accepting, labels), self._child(shares, labels))
            if np.all(inner < 0):
                break
            labels = np.where(inner < 0, labels, inner)

        settled, shape = led_by(coded.memberships, labels), probabilities.shape

        # A line also belongs to the other bundles that accept it, and to any that contain its
        # label's bundle. It counts in each by the sum of its memberships of them all.
        sharing = labels[accepting.rows] != accepting.columns
        inner_rows = np.flatnonzero(self.contained.sum(axis=1)[labels])
        which, containing = np.nonzero(self.contained[labels[inner_rows]])
        shared_rows = np.append(accepting.rows[sharing], inner_rows[which])
        if not len(shared_rows):
            return Labelling(settled, coded.scores)
        columns = np.concatenate([accepting.columns[sharing], containing, labels[shared_rows]])
        members = _matrix(np.ones(len(columns), bool), np.tile(shared_rows, 2), columns, shape)
        held = _Entries(members)
        totals = np.bincount(held.rows, entries_at(settled, held.rows, held.columns))
        values = totals[held.rows].astype(np.float32)
        overlaps = sparse.csr_array((values, members.indices, members.indptr), shape)
        return Labelling(settled, coded.scores, overlaps)

    def _child(self, claims: "_Entries", labels: np.ndarray) -> np.ndarray:
        """Return the bundle with the largest claim of those nested in each line's label, or -1."""
        return claims.strongest(claims.values * self.parents[claims.columns, labels[claims.rows]])


class _Entries:
    """The stored entries of a sparse matrix, as flat arrays of rows, columns and values."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix, self.values, self.columns = matrix, matrix.data, matrix.indices
        self.rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))

    def strongest(self, values: np.ndarray) -> np.ndarray:
        """Return the column of each row's largest positive value among `values`, or -1."""
        kept = np.flatnonzero(values > 0)
        starts = kept.searchsorted(self._matrix.indptr)
        return strongest(
            sparse.csr_array((values[kept], self.columns[kept], starts), self._matrix.shape)
        )


def _matrix(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    """Build a sparse matrix, in which values at the same position add up."""
    return sparse.csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape)
