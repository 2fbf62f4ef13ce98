"""Probability maps: the chance that a bundle's streamline, drawn by membership, enters a voxel."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from kdl_nipype.analysis.voxels import Tracer
from kdl_nipype.geometry.resampling import Packed
from kdl_nipype.threads import map_slices


def visit_probabilities(
    batches: Iterable[Packed], memberships: sparse.csr_array, tracer: Tracer
) -> tuple[np.ndarray, int]:
    """A flat map for each column of `memberships`, and how many of its entries met the grid."""
    n_bundles = memberships.shape[1]
    sums, totals = np.zeros((n_bundles, tracer.size), np.float32), np.zeros(n_bundles)

    def add(batch: Packed, columns: sparse.csc_array) -> int:
        def deposit(one: slice) -> int:
            entries = slice(columns.indptr[one.start], columns.indptr[one.stop])
            rows, weights = columns.indices[entries], columns.data[entries]
            totals[one] += weights.sum(dtype=float)
            return tracer.deposit(batch[rows], weights, sums[one.start])

        return sum(map_slices(deposit, n_bundles, 1))

    met = first = 0
    for batch in batches:
        met += add(batch, memberships[first : first + len(batch)].tocsc())
        first += len(batch)
    for values, total in zip(sums, totals, strict=True):
        visited = np.flatnonzero(values > 0)
        values[visited] = np.minimum(values[visited] / total, 1)
    return sums, met
