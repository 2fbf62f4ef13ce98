"""The distances from one line to a block of `LANES` others, all at once.

A block is laid out point x axis x line, so that one load fetches a coordinate of every line.
"""

from typing import Any

import numpy as np

from kdl_nipype.geometry.lanes import LANES, larger, load, smaller, spread, sqrt, store
from kdl_nipype.jit import inlined, jit

MCP, HAUSDORFF, MDF, BLEND = range(4)

# The endpoint distance is MCP on the two ends alone.
KINDS = {"mcp": MCP, "hausdorff": HAUSDORFF, "endpoints": MCP, "mdf": MDF, "blend": BLEND}


def to_blocks(lines: np.ndarray) -> np.ndarray:
    """Lay lines out in blocks; copies of the last line fill the last block."""
    padded = lines[np.minimum(np.arange(-(-len(lines) // LANES) * LANES), len(lines) - 1)]
    return np.ascontiguousarray(padded.reshape(-1, LANES, *lines.shape[1:]).transpose(0, 2, 3, 1))


def point_weights(metric: str, n_points: int) -> np.ndarray:
    """What each point counts for in MDF, or in the blend of MDF and the ends."""
    weights = np.full(n_points, 1 / n_points, np.float32)
    if metric == "blend":
        weights /= 2
        weights[[0, -1]] += 1 / 4
    return weights


@inlined
def _block_point(blocks: np.ndarray, block: int, node: int) -> Any:
    start = (block * blocks.shape[1] + node) * 3 * LANES
    return load(blocks, start), load(blocks, start + LANES), load(blocks, start + 2 * LANES)


@inlined
def _line_point(lines: np.ndarray, row: int, node: int) -> Any:
    return spread(lines[row, node, 0]), spread(lines[row, node, 1]), spread(lines[row, node, 2])


@inlined
def _squared(p: Any, q: Any) -> Any:
    x, y, z = p[0] - q[0], p[1] - q[1], p[2] - q[2]
    return x * x + y * y + z * z


@inlined
def _closest_points(
    kind: int, lines: np.ndarray, row: int, blocks: np.ndarray, block: int, scratch: np.ndarray
) -> Any:
    """MCP or Hausdorff. `scratch` gathers each point's squared distance to the other line."""
    n = lines.shape[1]
    far = spread(np.inf)
    for i in range(n):
        store(scratch, i * LANES, far)
    for j in range(0, n, 4):  # four of the block's points at a time stay in registers
        j1, j2, j3 = min(j + 1, n - 1), min(j + 2, n - 1), min(j + 3, n - 1)
        q0, q1 = _block_point(blocks, block, j), _block_point(blocks, block, j1)
        q2, q3 = _block_point(blocks, block, j2), _block_point(blocks, block, j3)
        m0 = m1 = m2 = m3 = far
        for i in range(n):
            p = _line_point(lines, row, i)
            d0, d1, d2, d3 = _squared(p, q0), _squared(p, q1), _squared(p, q2), _squared(p, q3)
            m0, m1, m2, m3 = smaller(m0, d0), smaller(m1, d1), smaller(m2, d2), smaller(m3, d3)
            nearest = smaller(smaller(d0, d1), smaller(d2, d3))
            store(scratch, i * LANES, smaller(nearest, load(scratch, i * LANES)))
        store(scratch, (n + j) * LANES, m0)
        store(scratch, (n + j1) * LANES, m1)
        store(scratch, (n + j2) * LANES, m2)
        store(scratch, (n + j3) * LANES, m3)
    there = back = spread(0)
    if kind == HAUSDORFF:
        for i in range(2 * n):
            there = larger(there, load(scratch, i * LANES))
        return sqrt(there)
    for i in range(n):
        there = there + sqrt(load(scratch, i * LANES))
        back = back + sqrt(load(scratch, (n + i) * LANES))
    return (there + back) * spread(0.5 / n)


@inlined
def _matched_points(kind: int, lines: np.ndarray, row: int, blocks: np.ndarray, block: int) -> Any:
    """MDF or the blend: a weighted mean over matched points, in the better direction."""
    n = lines.shape[1]
    weight = 1 / n if kind == MDF else 0.5 / n
    end_weight = weight if kind == MDF else weight + 0.25
    direct = flipped = spread(0)
    for i in range(n):
        q = _block_point(blocks, block, i)
        share = spread(end_weight if i == 0 or i == n - 1 else weight)
        direct = direct + share * sqrt(_squared(_line_point(lines, row, i), q))
        flipped = flipped + share * sqrt(_squared(_line_point(lines, row, n - 1 - i), q))
    return smaller(direct, flipped)


@inlined
def new_scratch(lines: np.ndarray) -> np.ndarray:
    """Working space for `block_distances`."""
    return np.empty(2 * lines.shape[1] * LANES, np.float32)


@inlined
def block_distances(
    kind: int, lines: np.ndarray, row: int, blocks: np.ndarray, block: int, scratch: np.ndarray
) -> Any:
    """The distances from `lines[row]` to the lines of `blocks[block]`."""
    if kind >= MDF:
        return _matched_points(kind, lines, row, blocks, block)
    return _closest_points(kind, lines, row, blocks, block, scratch)


@jit
def fill_distances(
    kind: int, lines: np.ndarray, blocks: np.ndarray, n_columns: int, out: np.ndarray
) -> None:
    """Fill the first `n_columns` of `out` with the distances from `lines` to `blocks`."""
    scratch = new_scratch(lines)
    for block in range((n_columns + LANES - 1) // LANES):
        column = block * LANES
        for row in range(len(lines)):
            distances = block_distances(kind, lines, row, blocks, block, scratch)
            if column + LANES <= n_columns:
                store(out, row * out.shape[1] + column, distances)
            else:
                store(scratch, 0, distances)
                for lane in range(n_columns - column):
                    out[row, column + lane] = scratch[lane]
