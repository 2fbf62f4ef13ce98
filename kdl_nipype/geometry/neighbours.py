"""The landmarks near each line, found without measuring the far ones.

Every line has a box such that the gap between two boxes is a lower bound on the distance: its
bounding box for the closest-point distances, and its weighted centre for MDF and the blend.
Landmarks with close boxes share a block, and a block whose gap is too wide is skipped.
"""

import numpy as np
from scipy import sparse

from kdl_nipype.geometry.distances import compared_points
from kdl_nipype.geometry.lanes import LANES, least, store
from kdl_nipype.geometry.metrics import (
    KINDS,
    MDF,
    block_distances,
    new_scratch,
    point_weights,
    to_blocks,
)
from kdl_nipype.jit import jit


class LandmarkIndex:
    """Landmarks arranged for repeated searches under a named metric."""

    def __init__(self, landmarks: np.ndarray, metric: str) -> None:
        self.metric = metric
        landmarks = compared_points(landmarks, metric)
        low, high = self._boxes(landmarks)
        self._order = _spatial_order(low + high, np.arange(len(landmarks), dtype=np.int32))
        self._blocks = to_blocks(landmarks[self._order])
        firsts = np.arange(0, len(landmarks), LANES)
        margin = 1e-5 * np.abs(landmarks).max()  # rounding must never tighten the bound
        self._low = np.minimum.reduceat(low[self._order], firsts).T.copy() - margin
        self._high = np.maximum.reduceat(high[self._order], firsts).T.copy() + margin

    def _boxes(self, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if KINDS[self.metric] >= MDF:
            centres = point_weights(self.metric, lines.shape[1]) @ lines
            return centres, centres
        by_point = np.ascontiguousarray(lines.transpose(1, 0, 2))
        return by_point.min(axis=0), by_point.max(axis=0)

    def near(self, lines: np.ndarray, reach: float) -> sparse.csr_array:
        """Distances d from each line to the landmarks with d² <= (its least d)² + reach².

        Zero distances are stored. Room is reserved for every pair, so pass some hundreds of lines.
        """
        lines = compared_points(lines, self.metric)
        shape = len(lines), len(self._order)
        distances = np.empty(shape[0] * shape[1], np.float32)
        columns = np.empty(shape[0] * shape[1], np.int32)
        starts = np.zeros(len(lines) + 1, np.int32)
        _search(
            KINDS[self.metric], lines, *self._boxes(lines),
            self._blocks, self._low, self._high, self._order,
            min(reach, 1e18) ** 2, distances, columns, starts,
        )  # fmt: skip
        return sparse.csr_array((distances[: starts[-1]], columns[: starts[-1]], starts), shape)


def _spatial_order(centres: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Order `rows` as the leaves of a k-d tree whose cuts fall between blocks."""
    if len(rows) <= LANES:
        return rows
    rows = rows[centres[rows, np.ptp(centres[rows], axis=0).argmax()].argsort(kind="stable")]
    half = -(-len(rows) // (2 * LANES)) * LANES
    return np.concatenate([_spatial_order(centres, part) for part in (rows[:half], rows[half:])])


@jit
def _search(
    kind: int,
    lines: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
    blocks: np.ndarray,
    block_low: np.ndarray,
    block_high: np.ndarray,
    order: np.ndarray,
    reach_squared: float,
    distances: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
) -> None:
    n_blocks = len(blocks)
    scratch = new_scratch(lines)
    gaps = np.empty(n_blocks, np.float32)  # squared
    measured = np.empty(n_blocks * LANES, np.float32)
    visited = np.empty(n_blocks, np.int32)
    count = 0
    for row in range(len(lines)):
        for block in range(n_blocks):
            gaps[block] = 0
        for axis in range(3):
            below, above = low[row, axis], high[row, axis]
            for block in range(n_blocks):
                gap = max(block_low[axis, block] - above, below - block_high[axis, block])
                gap = max(gap, np.float32(0))
                gaps[block] += gap * gap
        closest = 0
        for block in range(n_blocks):
            if gaps[block] < gaps[closest]:
                closest = block

        # Going round from the closest block tightens the limit early.
        limit, n_visited = 1e300, 0
        for turn in range(closest, closest + n_blocks):
            block = turn if turn < n_blocks else turn - n_blocks
            if gaps[block] <= limit:
                found = block_distances(kind, lines, row, blocks, block, scratch)
                nearest = np.float64(least(found))
                if nearest * nearest <= limit:
                    limit = min(limit, nearest * nearest + reach_squared)
                    store(measured, block * LANES, found)
                    visited[n_visited] = block
                    n_visited += 1

        for turn in range(n_visited):
            first = visited[turn] * LANES
            for place in range(first, min(first + LANES, len(order))):
                distances[count], columns[count] = measured[place], order[place]
                distance = np.float64(measured[place])
                count += int(distance * distance <= limit)
        starts[row + 1] = count
