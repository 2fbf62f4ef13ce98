"""Agglomerative clustering of cells by their distance and their contact.

The contact of two groups is the share of the smaller one's neighbours that lie in the other.
Distance alone would split a fan, and contact alone would chain bundles that run side by side. So
the mean distance of two groups is discounted by their contact:

    discounted distance = mean distance / (1 + contact / CONTACT_SCALE) ** power

A strong discount decides which groups join first, and so builds a tree. A weak one gives each
join its height, and the tree is cut at one height. Without any contact, this is average linkage.
"""

from typing import NamedTuple

import numpy as np

from kdl_nipype.runtime.arrays import Doubles1, Floats2, Ints1, Longs1
from kdl_nipype.runtime.jit import inlined, jit

# The fitted constants were fitted together on labelled atlases: see docs/method.md.

# The contact, as a share of a group's neighbours, from which two groups count as touching. Fitted.
CONTACT_SCALE = 0.002
# The power of the discount that decides which groups join first. Fitted.
_ORDER_POWER = 0.75
# The power of the discount in a join's height, when the height must also decide the count. Fitted.
_HEIGHT_POWER = 0.14
# The same power when the count is given. It can be stronger, since it cannot fuse too many. Fitted.
_HEIGHT_POWER_WITH_COUNT = 0.35
# The height of the cut, in typical distances, for an input of few bundles. Fitted.
_CUT_HEIGHT = 0.475
# Up to this many bundles are few. Chosen.
_FEW_BUNDLES = 10
# More bundles lie closer together in a brain, so the cut falls as this power of the count. Fitted.
_CROWDING_POWER = 0.2


class _Tree(NamedTuple):
    """The joins of n cells, in order of height. Each has shape (n - 1,)."""

    kept: np.ndarray  # the first cell of one group, which then stands for both
    absorbed: np.ndarray  # the first cell of the other group, which comes later
    heights: np.ndarray

    def cut(self, n_joins: int) -> np.ndarray:
        """Return each cell's group after the lowest `n_joins` joins."""
        groups = np.arange(len(self.heights) + 1)
        groups[self.absorbed[:n_joins]] = self.kept[:n_joins]
        while np.any(groups != (parents := groups[groups])):
            groups = parents
        return np.unique(groups, return_inverse=True)[1].astype(np.int32)


def merge(
    distances: np.ndarray, contact: np.ndarray, sizes: np.ndarray, count: int | None
) -> np.ndarray:
    """Return the bundle of each cell: `count` bundles, or as many as the heights suggest.

    `distances` are in typical distances, and `contact` is the weight of the edges between each two
    cells. Both are float32, and are overwritten. `sizes` counts the streamlines of each cell.
    """
    tree = _linkage(distances, contact, sizes, _HEIGHT_POWER_WITH_COUNT if count else _HEIGHT_POWER)
    if count:
        return tree.cut(max(len(sizes) - count, 0))
    n_groups = np.arange(len(sizes), 1, -1)  # before each join
    limits = _CUT_HEIGHT * np.maximum(n_groups / _FEW_BUNDLES, 1) ** -_CROWDING_POWER
    return tree.cut(np.flatnonzero(tree.heights <= limits).max(initial=-1) + 1)


def average_linkage(
    distances: np.ndarray, sizes: np.ndarray, count: int | None, height: float
) -> np.ndarray:
    """Return the group of each cell: `count` groups, or else those that join up to `height`.

    SciPy's average linkage cannot weigh its items by `sizes`.
    """
    tree = _linkage(distances.astype(np.float32), np.zeros(distances.shape, np.float32), sizes, 0.0)
    return tree.cut(max(len(sizes) - count, 0) if count else int(np.sum(tree.heights <= height)))


def _linkage(
    distances: np.ndarray, contact: np.ndarray, sizes: np.ndarray, height_power: float
) -> _Tree:
    n = len(sizes)
    tree = _Tree(np.zeros(n - 1, np.int32), np.zeros(n - 1, np.int32), np.zeros(n - 1))
    _join_all(
        distances,
        contact,
        sizes.astype(float),
        contact.sum(axis=1, dtype=float),
        _ORDER_POWER,
        height_power,
        np.arange(n, dtype=np.int32),
        np.full(n, -1, np.int64),
        np.full(n, -np.inf),
        np.zeros(n),
        *tree,
    )
    order = tree.heights.argsort(kind="stable")
    return _Tree(*(part[order] for part in tree))


@inlined
def _discounted(distance: float, contact: float, volume: float, power: float) -> float:
    """`contact` is a weight of edges here, and `volume` that of all edges of the smaller group."""
    return distance / (1 + contact / volume / CONTACT_SCALE) ** power if contact > 0 else distance


@jit
def _join_all(
    distances: Floats2,
    contact: Floats2,
    sizes: Doubles1,
    volumes: Doubles1,
    order_power: float,
    height_power: float,
    alive: Ints1,
    partner: Longs1,
    cost: Doubles1,
    group_heights: Doubles1,
    kept: Ints1,
    absorbed: Ints1,
    heights: Doubles1,
) -> None:
    """Join the cheapest pair of groups until one is left, and record each join in the last three.

    A group goes by its first cell, and the first `n` of `alive` are the groups that are left. Each
    remembers its cheapest `partner` among the later ones, and that join's `cost`. When the partner
    changes, it becomes -1 and the cost is only a lower bound, so the search can wait until that
    bound is the lowest. Unsigned indices spare numba's check for negative ones.
    """
    n = len(alive)
    while n > 1:
        place, lowest = 0, np.inf
        for i in range(n):
            if cost[np.uint32(alive[i])] < lowest:
                place, lowest = i, cost[alive[i]]
        a = np.uint32(alive[place])
        b = partner[a]
        if b < 0:
            cost[a], partner[a] = np.inf, alive[min(place + 1, n - 1)]
            for i in range(place + 1, n):
                c = np.uint32(alive[i])
                volume = min(volumes[a], volumes[c])
                offered = _discounted(distances[a, c], contact[a, c], volume, order_power)
                if offered < cost[a]:
                    cost[a], partner[a] = offered, c
            continue

        # A join is at least as high as those below it, so that a cut leaves whole branches.
        volume, step = min(volumes[a], volumes[b]), len(alive) - n
        height = _discounted(distances[a, b], contact[a, b], volume, height_power)
        group_heights[a] = max(height, group_heights[a], group_heights[b])
        kept[step], absorbed[step], heights[step] = a, b, group_heights[a]

        share = sizes[b] / (sizes[a] + sizes[b])
        sizes[a] += sizes[b]
        volumes[a] += volumes[b]
        cost[a], partner[a], n_left = np.inf, -1, 0
        for i in range(n):
            c = np.uint32(alive[i])
            alive[n_left] = c
            n_left += c != b
            if c == a or c == b:  # noqa: SIM109 (a tuple would be looped over)
                continue
            distances[a, c] += share * (distances[b, c] - distances[a, c])
            distances[c, a] = distances[a, c]
            if contact[b, c]:
                contact[c, a] = contact[a, c] = contact[a, c] + contact[b, c]
            if partner[c] == a or partner[c] == b:
                partner[c] = -1
            first, volume = min(a, c), min(volumes[a], volumes[c])
            offered = _discounted(distances[a, c], contact[a, c], volume, order_power)
            if offered < cost[first]:
                cost[first], partner[first] = offered, max(a, c)
        n = n_left
