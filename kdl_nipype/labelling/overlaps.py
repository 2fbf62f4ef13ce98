"""From a streamline's code and the bundles that accept it, to its label and its other bundles."""

import numpy as np
from scipy import sparse

from kdl_nipype.labelling.labels import Labelling, entries_at
from kdl_nipype.learning.codebook import strongest

_NESTED, _WHOLLY = 0.75, 0.98  # shares of one bundle that lie in another


class Overlaps:
    """How the bundles of an atlas lie in one another; see `Extents.within`."""

    def __init__(self, within: np.ndarray) -> None:
        self.shared = np.maximum(within, within.T) > 0
        self.parents = (within >= _NESTED) & (within > within.T + 0.1)  # child x parent
        self.wholly = within >= _WHOLLY

    def settle(self, coded: Labelling, fit: sparse.csr_array) -> Labelling:
        """Label each line with a bundle that accepts it, if there is one.

        `fit` is lines x bundles: the probability of belonging, where the line is accepted. The
        label is the accepting bundle with the largest share, or an accepting one nested in that.
        It takes over the shares that are larger than its own, and the smaller ones stay.
        """
        shares, fits = _Entries(coded.memberships), _Entries(fit)
        accepted = np.diff(fit.indptr) > 0
        best = fits.strongest(
            entries_at(coded.memberships, fits.rows, fits.columns) + 1e-6 * fits.values
        )
        labels = np.where(accepted, best, coded.labels)
        for _ in range(len(self.parents)):  # a step down the nest at a time
            inner = np.where(accepted, self._child(fits, labels), self._child(shares, labels))
            if np.all(inner < 0):
                break
            labels = np.where(inner < 0, labels, inner)

        rows, shape = np.arange(len(labels)), fit.shape
        ahead = shares.values >= entries_at(coded.memberships, rows, labels)[shares.rows]
        columns = np.where(ahead, labels[shares.rows], shares.columns)
        settled = _matrix(shares.values, shares.rows, columns, shape)
        if not self.shared.any():
            return Labelling(settled, coded.scores)

        sharing = self.shared[labels[fits.rows], fits.columns]
        holding = sparse.csr_array(self.wholly)[labels].tocoo()
        others = np.append(fits.rows[sharing], holding.row)
        columns = np.concatenate([fits.columns[sharing], holding.col, labels[others]])
        members = _matrix(np.ones(len(columns), bool), np.tile(others, 2), columns, shape)
        totals = (settled * members).sum(axis=1)
        values = np.repeat(totals, np.diff(members.indptr))
        overlaps = sparse.csr_array((values, members.indices, members.indptr), shape)
        return Labelling(settled, coded.scores, overlaps)

    def _child(self, claims: "_Entries", labels: np.ndarray) -> np.ndarray:
        """The bundle with the largest claim among those nested in each line's label, or -1."""
        return claims.strongest(claims.values * self.parents[claims.columns, labels[claims.rows]])


class _Entries:
    """Those of a sparse matrix with a few in each row."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self._matrix, self.values, self.columns = matrix, matrix.data, matrix.indices
        self.rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))

    def strongest(self, values: np.ndarray) -> np.ndarray:
        """The column of each row's largest of these positive `values`, or -1."""
        kept = np.flatnonzero(values > 0)
        starts = kept.searchsorted(self._matrix.indptr)
        return strongest(
            sparse.csr_array((values[kept], self.columns[kept], starts), self._matrix.shape)
        )


def _matrix(
    values: np.ndarray, rows: np.ndarray, columns: np.ndarray, shape: tuple[int, int]
) -> sparse.csr_array:
    """Values at the same place add up."""
    return sparse.csr_array((values, (rows.astype(np.int32), columns.astype(np.int32))), shape)
