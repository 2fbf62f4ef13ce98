"""The partition that many runs on the same lines agree on.

In a single run, one merge that falls the other way moves a whole border. The share of the runs in
which two lines end in one bundle changes only a little with the data.
"""

import numpy as np
from scipy import sparse

from kdl_nipype.runtime.threads import map_slices
from kdl_nipype.training.auto.merging import average_linkage

# Two groups still join if at most this share of the runs part them. Chosen on raw brains.
_MAX_DISSENT = 0.6
# How often each line is moved to the group that suits it best. Chosen.
_REASSIGNMENTS = 2
# Up to this many groups, the table of their votes is held as a dense array. Chosen for speed.
_MAX_DENSE_GROUPS = 200


def consensus(runs: np.ndarray, cells: np.ndarray, count: int | None) -> np.ndarray:
    """Return each line's bundle, given its bundle in each run as (runs, lines).

    Average linkage joins the `cells` that enough runs join, or joins them into `count` groups. Then
    each line moves to the group that best overlaps its own bundles in the runs, by Jaccard's index.
    """
    order = cells.argsort(kind="stable")  # lines that vote alike then read the same memory
    cells, offsets = cells[order], np.append(0, (runs.max(axis=1) + 1).cumsum()).astype(np.int32)
    # `votes` has a row for each line, and a column for each bundle of each run.
    votes = _indicators(runs.take(order, axis=1).T + offsets[:-1], offsets[-1])
    sizes, cell_votes = np.bincount(cells), _summed(votes, cells)
    agreement = (cell_votes @ cell_votes.T).toarray() / np.outer(sizes, sizes) / len(runs)
    groups = average_linkage(np.maximum(1 - agreement, 0), sizes, count, _MAX_DISSENT)[cells]
    for _ in range(_REASSIGNMENTS):
        chosen = _best_overlap(votes, groups, len(runs))
        # The count must hold, so a group that all its lines would leave keeps them.
        while count and len(emptied := np.setdiff1d(groups, chosen)):
            chosen = np.where(np.isin(groups, emptied), groups, chosen)
        groups = np.unique(chosen, return_inverse=True)[1]
    return groups[order.argsort()].astype(np.int32)


def _indicators(columns: np.ndarray, width: int) -> sparse.csr_array:
    """Return a matrix that holds 1 in each row's `columns`."""
    starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
    parts = np.ones(columns.size, np.float32), columns.astype(np.int32, order="C").ravel(), starts
    return sparse.csr_array(parts, (len(columns), width))


def _summed(votes: sparse.csr_array, groups: np.ndarray) -> sparse.csr_array:
    """Return the sum of the votes of each group's lines."""
    return _indicators(groups[:, None], groups.max() + 1).T.tocsr() @ votes


def _best_overlap(votes: sparse.csr_array, groups: np.ndarray, n_runs: int) -> np.ndarray:
    """Return each line's best group, by the mean intersection over the mean union in the runs."""
    sizes = np.bincount(groups).astype(np.float32)
    table = _summed(votes, groups).T.tocsr() / n_runs
    dense = table.toarray() if table.shape[1] <= _MAX_DENSE_GROUPS else None

    def choose(rows: slice) -> np.ndarray:
        common = (votes[rows] @ table).toarray() if dense is None else votes[rows] @ dense
        return (common / (common.sum(axis=1, keepdims=True) + sizes - common)).argmax(axis=1)

    return np.concatenate(map_slices(choose, len(groups), 4096))
