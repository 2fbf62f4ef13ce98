"""The graph that joins each line to its nearest neighbours, and the cells that grow along it.

A cell is a small connected patch of the graph, so it never bridges a gap between two bundles.
"""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, reverse_cuthill_mckee

from kdl_nipype.runtime.arrays import Flags1, Floats1, Floats2, Floats3, Ints1, Ints2
from kdl_nipype.runtime.jit import jit
from kdl_nipype.runtime.lanes import (
    LANES,
    any_less,
    broadcast,
    empty_aligned,
    if_less,
    load,
    smaller,
    store,
)
from kdl_nipype.runtime.threads import map_slices
from kdl_nipype.solvers.codebook import Search

# A cell grows from a line to this many of its nearest neighbours. Chosen.
_GROWTH_NEIGHBOURS = 8
# A line has contact with as many neighbours as this power of the sample's size. Chosen: a larger
# sample affords more neighbours, which lowers the noise.
_NEIGHBOURS_POWER = 1 / 3


def nearest(search: Search, n: int, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the distances to the `rank` nearest landmarks, nearest first, and their rows."""
    near, which = np.full((n, rank), np.inf, np.float32), np.zeros((n, rank), np.int32)

    def fill(rows: slice) -> None:
        found = search(rows, 0, rank)
        _keep_nearest(found.indptr, found.indices, found.data, near[rows], which[rows])

    map_slices(fill, n, 512)
    return near, which


class Contacts:
    """The neighbour graph of a sample, as two sparse (lines, lines) matrices.

    `weights` says how strongly each line touches its neighbours, from 0 to 1. `steps` is symmetric,
    and holds the squared distances to the very nearest, along which cells grow.
    """

    def __init__(self, weights: sparse.csr_array, steps: sparse.csr_array) -> None:
        self.weights, self.steps = weights, steps
        self._components = connected_components(steps, directed=False)[1]
        # Cells grow in a numbering of the lines under which neighbours lie close in memory.
        order = reverse_cuthill_mckee(steps, symmetric_mode=True)
        self._places, rows = order.argsort().astype(np.int32), steps[order]
        self._renumbered = rows.indptr.astype(np.int32), self._places[rows.indices], rows.data

    @classmethod
    def survey(cls, search: Search, n: int) -> "Contacts":
        """Return the graph of the `n` lines that `search` looks among."""
        near, which = nearest(search, n, min(round(n**_NEIGHBOURS_POWER) + 1, n))
        near /= near.max() or 1
        # Each weight is a Gaussian whose width follows both lines' farthest neighbours, so that a
        # sparse bundle holds together as well as a dense one.
        scale = near[:, -1] + np.float32(1e-15)
        weights = np.exp(-np.minimum(near**2 / (scale[:, None] * scale[which]), 20))
        # Each line is its own nearest. A step of exactly 0 would be dropped from the matrix.
        closest = np.s_[:, : _GROWTH_NEIGHBOURS + 1]
        steps = _rows(near[closest] ** 2 + np.float32(1e-30), which[closest], n)
        return cls(_rows(weights, which, n), steps.maximum(steps.T).tocsr())

    def cells(
        self, orders: Sequence[np.ndarray], count: int
    ) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return each line's cell and each cell's centre, for each of up to `LANES` orders.

        The centres are the first `count` lines of the order. A line goes to the centre with the
        least sum of squared steps to it, which favours paths through dense regions. A part of the
        graph that got no centre is one more cell. Several orders take hardly longer than one.
        """
        centres = [self._centres(order, count) for order in orders]
        found = empty_aligned((len(self._components), 2, LANES))
        found[:] = [[np.inf], [0]]
        waiting = np.zeros(len(found), bool)
        for lane, rows in enumerate(map(self._places.take, centres)):
            found[rows, 0, lane], found[rows, 1, lane], waiting[rows] = 0, range(len(rows)), True
        _grow(*self._renumbered, waiting, found)
        cells = found[:, 1].astype(np.int32).take(self._places, axis=0).T.copy()
        return list(zip(cells, centres, strict=False))

    def _centres(self, order: np.ndarray, count: int) -> np.ndarray:
        """Return the first `count` of `order`, and the first of each part that those leave out."""
        missed = (
            np.bincount(self._components[order[:count]], minlength=self._components.max() + 1) == 0
        )
        others = order[missed[self._components[order]]]
        firsts = np.sort(np.unique(self._components[others], return_index=True)[1])
        return np.append(order[:count], others[firsts])

    def between(self, cells: np.ndarray) -> np.ndarray:
        """Return the total weight of the edges between each two cells, counted both ways."""
        totals = np.zeros((cells.max() + 1,) * 2, np.float32)
        _add_up(self.weights.indptr, self.weights.indices, self.weights.data, cells, totals)
        return totals + totals.T


def _rows(values: np.ndarray, columns: np.ndarray, width: int) -> sparse.csr_array:
    starts = np.arange(0, values.size + 1, values.shape[1], dtype=np.int32)
    return sparse.csr_array((values.flatten(), columns.flatten(), starts), (len(values), width))


@jit
def _keep_nearest(
    starts: Ints1, columns: Ints1, distances: Floats1, near: Floats2, which: Ints2
) -> None:
    """Sort each sparse row's smallest entries into `near`, and their columns into `which`."""
    for row in range(len(near)):
        for entry in range(starts[row], starts[row + 1]):
            place, distance = near.shape[1] - 1, distances[entry]
            if distance < near[row, place]:
                while place and distance < near[row, place - 1]:
                    near[row, place] = near[row, place - 1]
                    which[row, place] = which[row, place - 1]
                    place -= 1
                near[row, place], which[row, place] = distance, columns[entry]


@jit
def _grow(starts: Ints1, others: Ints1, steps: Floats1, waiting: Flags1, found: Floats3) -> None:
    """Find the shortest paths from each lane's own centres, by Bellman and Ford's sweeps.

    `found` has two vectors for each line: the length of its path, and its cell. `waiting` marks
    the lines whose paths have shortened since their neighbours last looked.
    """
    changed = True
    while changed:
        changed = False
        for here in range(len(waiting)):
            if not waiting[here]:
                continue
            waiting[here], changed = False, True
            paths, cells = load(found, 2 * here * LANES), load(found, (2 * here + 1) * LANES)
            for entry in range(np.uint64(starts[here]), np.uint64(starts[here + 1])):
                there, offered = np.uint32(others[entry]), paths + broadcast(steps[entry])
                place = 2 * np.int64(there) * LANES
                held, theirs = load(found, place), load(found, place + LANES)
                store(found, place, smaller(offered, held))
                store(found, place + LANES, if_less(offered, held, cells, theirs))
                waiting[there] |= any_less(offered, held)


@jit
def _add_up(starts: Ints1, others: Ints1, values: Floats1, cells: Ints1, out: Floats2) -> None:
    """Add each entry of a sparse matrix to `out`, at the cells of its row and its column."""
    for row in range(len(cells)):
        totals = out[cells[row]]
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            totals[np.uint32(cells[np.uint32(others[entry])])] += values[entry]
