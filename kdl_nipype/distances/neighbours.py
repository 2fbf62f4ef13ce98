"""Finding the landmarks near each line, without measuring the distance to the far ones.

Every line gets three boxes, such that the gaps between the boxes of two lines sum to a lower bound
on their distance. For MDF and the blend, the boxes are points: the weighted sums of the line's
head, middle and tail. For the closest-point distances, each is the line's bounding box scaled by a
third.

Landmarks with close boxes share a block, close blocks share a leaf of a tree, and so on up to the
root. Every node has `LANES` members. The search skips a node or a block whose lower bound exceeds
the distance that it looks for. For a matched distance, it also skips whichever direction of the
line is too far from the block. The result is that of a full search.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import sparse

from kdl_nipype.distances.matrices import compared_points
from kdl_nipype.distances.metrics import (
    KINDS,
    closest_distances,
    is_matched,
    matched_distances,
    matched_points,
    new_scratch,
    point_weights,
    to_blocks,
)
from kdl_nipype.geometry.ordering import spatial_order
from kdl_nipype.runtime.arrays import Floats1, Floats2, Floats3, Floats4, Ints1, Longs1
from kdl_nipype.runtime.jit import inlined, jit
from kdl_nipype.runtime.lanes import (
    LANES,
    aligned,
    at_most,
    broadcast,
    first_lane,
    larger,
    least,
    load,
    load_broadcast,
    smaller,
    sqrt,
    store,
)

# A coordinate, in mm, for the boxes that pad a node. Chosen to lie beyond every streamline, while
# its square is finite in float32.
_FAR = np.float32(1e18)
# How many leaves a search opens closest first, before it takes the rest in any order. Chosen.
_ORDERED_LEAVES = 3


class LandmarkIndex:
    """A search tree over landmarks, or over any lines, for one named metric."""

    def __init__(self, landmarks: np.ndarray, metric: str) -> None:
        self.metric = metric
        landmarks = compared_points(landmarks, metric)
        low, high = self._boxes(landmarks)
        self._order = spatial_order(low + high)
        self._blocks = to_blocks(landmarks, self._order)
        # The boxes are widened a little, so that rounding cannot raise a bound above the distance.
        margin = 1e-5 * max(landmarks.max(), -landmarks.min())
        self._nodes, self._children = _tree(low, high, self._order, margin)

    def _boxes(self, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the low and the high corners of each line's three boxes, each as (lines, 9)."""
        n_points = lines.shape[1]
        if not is_matched(self.metric):
            by_point = np.ascontiguousarray(lines.transpose(1, 0, 2)) / 3
            return np.tile(by_point.min(axis=0), 3), np.tile(by_point.max(axis=0), 3)
        sums = lines.reshape(-1, 3 * n_points) @ _summing_matrix(self.metric, n_points)
        return sums, sums

    def near(self, lines: np.ndarray, reach: float, rank: int = 1) -> sparse.csr_array:
        """Return a sparse matrix (lines, landmarks) of the distances to the near landmarks.

        A landmark is near if d² <= r² + reach², where r is the line's distance to its `rank`th
        nearest landmark. So a `reach` of 0 gives the `rank` nearest, and any that tie with them.
        Distances of zero are stored too.
        """
        lines = compared_points(lines, self.metric)
        shape, boxes = (len(lines), len(self._order)), self._boxes(lines)
        distances, columns = np.empty(0, np.float32), np.empty(0, np.int32)
        starts, done = np.zeros(len(lines) + 1, np.int32), 0
        n_nodes, n_blocks = len(self._nodes) + 2 * LANES, len(self._blocks) + 1
        workspace = (
            np.empty(min(rank, shape[1]), np.float32),
            *(np.empty(n_nodes, np.int64), np.empty(n_nodes, np.float32)),
            *(np.empty(n_blocks * LANES, np.float32), np.empty(n_blocks, np.int64)),
            new_scratch(lines),
        )
        # The size of the result is not known ahead. The kernel stops when the arrays may overflow,
        # and they then grow to what the lines so far suggest.
        while done < len(lines):
            per_line = 1.25 * starts[done] / done if done else rank + 32
            capacity = int(per_line * len(lines)) + 2 * shape[1]
            distances, columns = (
                _grown(part, starts[done], capacity) for part in (distances, columns)
            )
            done = _SEARCH[is_matched(self.metric)](
                KINDS[self.metric], lines, *boxes,
                self._blocks, self._nodes, self._children, self._order,
                float(min(reach, 1e17)) ** 2, *workspace, distances, columns, starts, done,
            )  # fmt: skip
        return sparse.csr_array((distances[: starts[-1]], columns[: starts[-1]], starts), shape)


def _grown(values: np.ndarray, count: int, capacity: int) -> np.ndarray:
    grown = np.empty(capacity, values.dtype)
    grown[:count] = values[:count]
    return grown


@cache
def _summing_matrix(metric: str, n_points: int) -> np.ndarray:
    """Return the matrix from a line's coordinates to the weighted sums of head, middle and tail."""
    weights = point_weights(metric, n_points)
    head = weights.cumsum() - weights / 2 < 1 / 3
    parts = weights * np.array([head, ~(head | head[::-1]), head[::-1]])
    return np.kron(parts.T, np.eye(3, dtype=np.float32))


def _tree(
    low: np.ndarray, high: np.ndarray, order: np.ndarray, margin: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the boxes of each node's members, (nodes, 2, 9, LANES), and each node's first child.

    The leaves come first, and their children are blocks. The root is last. A node with too few
    members is padded with boxes at `_FAR`.
    """

    def padded(rows: np.ndarray) -> np.ndarray:
        return np.pad(rows, (0, -len(rows) % LANES), "edge").reshape(-1, LANES).T

    levels: list[np.ndarray] = []
    children: list[np.ndarray] = []
    while not levels or len(levels[-1]) > 1:
        members = padded(order)
        low, high = low.take(members, axis=0).min(axis=0), high.take(members, axis=0).max(axis=0)
        order = np.arange(len(low))
        boxes = np.full((-(-len(low) // LANES) * LANES, 2, 9), _FAR)
        boxes[: len(low), 0], boxes[: len(low), 1] = low - margin, high + margin
        children.append(sum(map(len, levels[:-1])) + np.arange(0, len(boxes), LANES))
        levels.append(boxes.reshape(-1, LANES, 2, 9).transpose(0, 2, 3, 1))
    return aligned(np.concatenate(levels)), np.concatenate(children)


@inlined
def _gap(
    low: np.ndarray, high: np.ndarray, row: int, own: int, boxes: np.ndarray, node: int, other: int
) -> Any:
    """Return the distance from box `own` of a line to box `other` of each member of a node."""
    total = broadcast(0)
    for axis in range(3):
        start = (18 * node + 3 * other + axis) * LANES
        below = load(boxes, start) - load_broadcast(high, 9 * row + 3 * own + axis)
        above = load_broadcast(low, 9 * row + 3 * own + axis) - load(boxes, start + 9 * LANES)
        gap = larger(larger(below, broadcast(0)), above)
        total = total + gap * gap
    return sqrt(total)


@inlined
def _lower_bounds(low: np.ndarray, high: np.ndarray, row: int, boxes: np.ndarray, node: int) -> Any:
    """Return lower bounds on the distances to a node's members, for the line and its reverse."""
    middle = _gap(low, high, row, 1, boxes, node, 1)
    direct = _gap(low, high, row, 0, boxes, node, 0) + _gap(low, high, row, 2, boxes, node, 2)
    flipped = _gap(low, high, row, 2, boxes, node, 0) + _gap(low, high, row, 0, boxes, node, 2)
    # This allows for rounding where a line's coordinates are far larger than the landmarks'.
    slack = broadcast(1 - 1e-5)
    return slack * (middle + direct), slack * (middle + flipped)


@inlined
def _limit(nearest: float, reach_squared: float) -> Any:
    """Return the largest float32 distance d with d² <= nearest² + reach²."""
    squared = np.float64(nearest) ** 2 + reach_squared
    root = np.float32(np.sqrt(squared))
    rounded_up = np.float64(root) ** 2 > squared
    return np.int32(np.float32(root).view(np.int32) - rounded_up).view(np.float32)


@inlined
def _insert(ascending: np.ndarray, value: float) -> None:
    """Insert `value` into a sorted array and drop the largest entry, without a branch."""
    below = np.float32(0)
    for i in range(len(ascending)):
        ascending[i], below = min(ascending[i], max(below, value)), ascending[i]


@inlined
def _raise_closest(stack: np.ndarray, stack_bounds: np.ndarray, top: int) -> None:
    """Swap the node with the least lower bound to the `top` of the stack, so that it comes next."""
    store(stack_bounds, top + 1, broadcast(np.inf))
    lowest, closest = broadcast(np.inf), 0
    for start in range(0, top + 1, LANES):
        lowest = smaller(lowest, load(stack_bounds, start))
    for start in range(0, top + 1, LANES):
        lanes = at_most(load(stack_bounds, start), least(lowest))
        closest = start + first_lane(lanes) if lanes else closest
    stack[closest], stack[top] = stack[top], stack[closest]
    stack_bounds[closest], stack_bounds[top] = stack_bounds[top], stack_bounds[closest]


def _make_search_kernel(matched: bool) -> Any:
    """Make the kernel for one family of distances, so that a run compiles only the one it uses."""

    @jit
    def _search(
        kind: int,
        lines: Floats3,
        low: Floats2,
        high: Floats2,
        blocks: Floats4,
        nodes: Floats4,
        children: Longs1,
        order: Ints1,
        reach_squared: float,
        nearest: Floats1,  # the least distances so far, as many as the rank
        stack: Longs1,  # the nodes that are still to be opened
        stack_bounds: Floats1,
        measured: Floats1,  # the distances to the blocks that have a line within the limit
        firsts: Longs1,  # where each of those blocks begins in `order`
        scratch: Floats1,
        distances: Floats1,
        columns: Ints1,
        starts: Ints1,
        first_row: int,
    ) -> int:
        """Fill the CSR arrays `distances`, `columns` and `starts`, from line `first_row` on.

        Returns the first line that is not done. It stops early if the arrays could not hold another
        line's distances to all landmarks.
        """
        n_leaves, rank = (len(blocks) + LANES - 1) // LANES, len(nearest)
        count = np.int64(starts[first_row])
        for row in range(first_row, len(lines)):
            if count + len(order) > len(distances):
                return row
            limit, n_measured, n_opened, top = _FAR / np.float32(2), 0, 0, 1
            stack[0], stack_bounds[0] = len(nodes) - 1, 0
            for i in range(rank):
                nearest[i] = limit

            while top:
                top -= 1
                # The closest few leaves tighten the limit. After them, the order hardly matters.
                if n_opened < _ORDERED_LEAVES:
                    _raise_closest(stack, stack_bounds, top)
                node = stack[np.uint64(top)]
                if not stack_bounds[np.uint64(top)] <= limit:
                    continue
                direct, flipped = _lower_bounds(low, high, row, nodes, node)
                bounds, first = smaller(direct, flipped), children[np.uint64(node)]
                if node >= n_leaves:
                    store(scratch, 0, bounds)
                    for lane in range(LANES):
                        stack[np.uint64(top)] = first + lane
                        stack_bounds[np.uint64(top)] = scratch[lane]
                        top += scratch[lane] <= limit
                    continue

                n_opened += 1
                if rank == n_opened == 1:  # the closest block gives a first limit
                    block = first + first_lane(at_most(bounds, least(bounds)))
                    if matched:
                        to_block = matched_distances(kind, lines, row, blocks, block)
                    else:
                        to_block = closest_distances(kind, lines, row, blocks, block, scratch)
                    limit = _limit(least(to_block), reach_squared)
                # Each bit of these masks stands for a block that is still to be measured.
                forwards, backwards = at_most(direct, limit), at_most(flipped, limit)
                waiting, n_before, leaf_minima = forwards | backwards, n_measured, broadcast(np.inf)
                while waiting:
                    lane = first_lane(waiting)
                    waiting &= waiting - 1
                    block, is_flipped = first + lane, backwards >> lane & 1 == 1
                    if not matched:
                        to_block = closest_distances(kind, lines, row, blocks, block, scratch)
                    elif (forwards & backwards) >> lane & 1:
                        to_block = matched_distances(kind, lines, row, blocks, block)
                    else:
                        to_block = matched_points(kind, lines, row, blocks, block, is_flipped)
                    store(measured, n_measured * LANES, to_block)
                    firsts[np.uint64(n_measured)] = block * LANES
                    n_measured += at_most(to_block, limit) > 0
                    leaf_minima = smaller(leaf_minima, to_block)
                if not at_most(leaf_minima, nearest[rank - 1]):
                    continue
                if rank == 1:
                    nearest[0] = least(leaf_minima)
                else:
                    for i in range(n_before, n_measured):
                        closer = at_most(load(measured, i * LANES), nearest[rank - 1])
                        closer &= (1 << min(len(order) - firsts[i], LANES)) - 1
                        while closer:
                            _insert(nearest, measured[i * LANES + first_lane(closer)])
                            closer &= closer - 1
                limit = _limit(nearest[rank - 1], reach_squared)

            # The limit is now final, so keep the measured distances that are within it.
            for i in range(n_measured):
                for lane in range(min(len(order) - firsts[i], LANES)):
                    distance = measured[np.uint64(i * LANES + lane)]
                    distances[np.uint64(count)] = distance
                    columns[np.uint64(count)] = order[np.uint64(firsts[i] + lane)]
                    count += distance <= limit
            starts[row + 1] = count
        return len(lines)

    return _search


_SEARCH = {matched: _make_search_kernel(matched) for matched in (False, True)}
