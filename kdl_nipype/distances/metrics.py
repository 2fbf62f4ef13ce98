"""The compiled distances from one line to a block of `LANES` other lines, all at once.

There are two families. The closest-point distances (MCP, Hausdorff, endpoints) pair each point with
the closest point of the other line. The matched distances (MDF, the blend) pair it with the point
of the same number, in the direction that gives the smaller distance.

A block is an array (points, 3, LANES), so that one load fetches a coordinate of all its lines.
"""

from typing import Any

import numpy as np

from kdl_nipype.geometry.vectors import dot, minus
from kdl_nipype.runtime.arrays import Floats1, Floats2, Floats3, Floats4, Longs2
from kdl_nipype.runtime.jit import inlined, jit
from kdl_nipype.runtime.lanes import (
    LANES,
    broadcast,
    empty_aligned,
    larger,
    load,
    load_broadcast,
    smaller,
    sqrt,
    store,
)
from kdl_nipype.runtime.threads import map_slices

MCP, HAUSDORFF, MDF, BLEND = range(4)

# The endpoint distance is MCP on the two ends alone.
KINDS = {"mcp": MCP, "hausdorff": HAUSDORFF, "endpoints": MCP, "mdf": MDF, "blend": BLEND}


def is_matched(metric: str) -> bool:
    """Return whether `metric` is a matched distance, and not a closest-point one."""
    return KINDS[metric] >= MDF


def to_blocks(lines: np.ndarray, order: np.ndarray | None = None) -> np.ndarray:
    """Return the lines, in this `order`, as an array (blocks, points, 3, LANES).

    Copies of the last line fill up the last block.
    """
    rows = np.arange(len(lines)) if order is None else order
    rows = np.append(rows, rows[-1:].repeat(-len(rows) % LANES)).astype(np.int64).reshape(-1, LANES)
    blocks = empty_aligned((len(rows), *lines.shape[1:], LANES))
    size = 3 * lines.shape[1]
    values = np.require(lines, np.float32, ["C", "W"]).reshape(len(lines), size)
    by_block = blocks.reshape(len(rows), size, LANES)
    map_slices(lambda some: _interleave(values, rows[some], by_block[some]), len(rows), 2048)
    return blocks


@jit
def _interleave(values: Floats2, rows: Longs2, blocks: Floats3) -> None:
    for block in range(len(rows)):
        for lane in range(LANES):
            row = np.uint64(rows[block, lane])
            for column in range(values.shape[1]):
                blocks[block, column, lane] = values[row, column]


def point_weights(metric: str, n_points: int) -> np.ndarray:
    """Return each point's weight in a matched distance. The weights sum to 1.

    MDF weighs all points alike. The blend spreads one half over all points, and gives a further
    quarter to each endpoint.
    """
    weights = np.full(n_points, 1 / n_points, np.float32)
    if metric == "blend":
        weights /= 2
        weights[[0, -1]] += 1 / 4
    return weights


@inlined
def block_point(blocks: np.ndarray, block: int, node: int) -> Any:
    """Return the x, y and z of point `node` of every line in a block."""
    start = (block * blocks.shape[1] + node) * 3 * LANES
    return load(blocks, start), load(blocks, start + LANES), load(blocks, start + 2 * LANES)


@inlined
def _line_point(lines: np.ndarray, row: int, node: int) -> Any:
    """Return the x, y and z of one point of one line, each repeated in every lane."""
    start = (row * lines.shape[1] + node) * 3
    return (
        load_broadcast(lines, start),
        load_broadcast(lines, start + 1),
        load_broadcast(lines, start + 2),
    )


@inlined
def _differences(p: Any, q: Any, axis: int) -> Any:
    return p[axis] - q[0][axis], p[axis] - q[1][axis], p[axis] - q[2][axis], p[axis] - q[3][axis]


@inlined
def _plus_squares(d: Any, x: Any) -> Any:
    return x[0] * x[0] + d[0], x[1] * x[1] + d[1], x[2] * x[2] + d[2], x[3] * x[3] + d[3]


@inlined
def _accumulate(kind: int, total: Any, squared: Any) -> Any:
    """Add one closest-point distance to `total`: a sum for MCP, a squared maximum for Hausdorff."""
    return larger(total, squared) if kind == HAUSDORFF else total + sqrt(squared)


@inlined
def _sweep(
    kind: int,
    lines: np.ndarray,
    row: int,
    blocks: np.ndarray,
    block: int,
    j: int,
    scratch: np.ndarray,
    backward: Any,
    last: bool,
) -> Any:
    """Compare every point of one line with the block's points `j` to `j + 3`.

    `scratch` holds the least squared distance so far from each point of the line to the block.
    Returns two totals: `forward`, over the line's points, which only the `last` sweep computes; and
    `backward`, over the block's points so far.

    The steps are ordered for speed: four sums advance together, one axis at a time, and the slow
    square roots run beside the last sweep's multiplications.
    """
    n = lines.shape[1]
    q = (
        block_point(blocks, block, j),
        block_point(blocks, block, min(j + 1, n - 1)),
        block_point(blocks, block, min(j + 2, n - 1)),
        block_point(blocks, block, min(j + 3, n - 1)),
    )
    forward, m0 = broadcast(0), broadcast(np.inf)
    m1 = m2 = m3 = m0
    for i in range(n):
        p, nearest = _line_point(lines, row, i), load(scratch, i * LANES)
        y = _differences(p, q, 1)
        d = y[0] * y[0], y[1] * y[1], y[2] * y[2], y[3] * y[3]
        d = _plus_squares(d, _differences(p, q, 0))
        d = _plus_squares(d, _differences(p, q, 2))
        m0, nearest = smaller(m0, d[0]), smaller(nearest, d[0])
        m1, nearest = smaller(m1, d[1]), smaller(nearest, d[1])
        m2, nearest = smaller(m2, d[2]), smaller(nearest, d[2])
        m3, nearest = smaller(m3, d[3]), smaller(nearest, d[3])
        if last:
            forward = _accumulate(kind, forward, nearest)
        else:
            store(scratch, i * LANES, nearest)
    backward = _accumulate(kind, backward, m0)
    backward = _accumulate(kind, backward, m1) if j + 1 < n else backward
    backward = _accumulate(kind, backward, m2) if j + 2 < n else backward
    backward = _accumulate(kind, backward, m3) if j + 3 < n else backward
    return forward, backward


@inlined
def _closest_points(
    kind: int, lines: np.ndarray, row: int, blocks: np.ndarray, block: int, scratch: np.ndarray
) -> Any:
    """Return MCP, the mean of the two directed distances, or Hausdorff, the larger of them."""
    n = lines.shape[1]
    for i in range(n):
        store(scratch, i * LANES, broadcast(np.inf))
    backward, last = broadcast(0), (n - 1) // 4 * 4
    for j in range(0, last, 4):
        backward = _sweep(kind, lines, row, blocks, block, j, scratch, backward, False)[1]
    forward, backward = _sweep(kind, lines, row, blocks, block, last, scratch, backward, True)
    return (
        sqrt(larger(forward, backward))
        if kind == HAUSDORFF
        else (forward + backward) * broadcast(0.5 / n)
    )


@inlined
def _point_distance(
    lines: np.ndarray, row: int, own: int, blocks: np.ndarray, block: int, node: int
) -> Any:
    offset = minus(_line_point(lines, row, own), block_point(blocks, block, node))
    return sqrt(dot(offset, offset))


@inlined
def matched_points(
    kind: int, lines: np.ndarray, row: int, blocks: np.ndarray, block: int, flipped: bool
) -> Any:
    """Return MDF or the blend for one direction of the line, with the weights `point_weights`."""
    n = lines.shape[1]
    weight = 1 / n if kind == MDF else 0.5 / n
    inner, outer = broadcast(weight), broadcast(weight if kind == MDF else weight + 0.25)
    first, step = (n - 1, -1) if flipped else (0, 1)
    total = broadcast(0) + outer * _point_distance(lines, row, first, blocks, block, 0)
    for i in range(1, n - 1):
        total = total + inner * _point_distance(lines, row, first + step * i, blocks, block, i)
    return total + outer * _point_distance(lines, row, n - 1 - first, blocks, block, n - 1)


def new_scratch(lines: np.ndarray) -> np.ndarray:
    """Return the working space that `closest_distances` needs for these lines."""
    return empty_aligned((lines.shape[1] * LANES,))


@inlined
def matched_distances(
    kind: int, lines: np.ndarray, row: int, blocks: np.ndarray, block: int
) -> Any:
    """Return MDF or the blend from `lines[row]` to each line of `blocks[block]`."""
    return smaller(
        matched_points(kind, lines, row, blocks, block, False),
        matched_points(kind, lines, row, blocks, block, True),
    )


@inlined
def closest_distances(
    kind: int, lines: np.ndarray, row: int, blocks: np.ndarray, block: int, scratch: np.ndarray
) -> Any:
    """Return MCP or Hausdorff from `lines[row]` to each line of `blocks[block]`."""
    # Passing the kind as a constant lets the compiler drop the tests on it from the inner loop.
    if kind == MCP:
        return _closest_points(MCP, lines, row, blocks, block, scratch)
    return _closest_points(HAUSDORFF, lines, row, blocks, block, scratch)


def fill_distances(
    metric: str, lines: np.ndarray, blocks: np.ndarray, n_columns: int, out: np.ndarray
) -> None:
    """Fill the first `n_columns` of `out` with the distances from `lines` to `blocks`."""
    _FILL[is_matched(metric)](KINDS[metric], lines, blocks, n_columns, new_scratch(lines), out)


def _make_fill_kernel(matched: bool) -> Any:
    """Make the kernel for one family of distances, so that a run compiles only the one it uses."""

    @jit
    def _fill(
        kind: int, lines: Floats3, blocks: Floats4, n_columns: int, scratch: Floats1, out: Floats2
    ) -> None:
        for block in range((n_columns + LANES - 1) // LANES):
            column = block * LANES
            for row in range(len(lines)):
                if matched:
                    distances = matched_distances(kind, lines, row, blocks, block)
                else:
                    distances = closest_distances(kind, lines, row, blocks, block, scratch)
                if column + LANES <= n_columns:
                    store(out, row * out.shape[1] + column, distances)
                else:
                    store(scratch, 0, distances)
                    for lane in range(n_columns - column):
                        out[row, column + lane] = scratch[lane]

    return _fill


_FILL = {matched: _make_fill_kernel(matched) for matched in (False, True)}
