"""The compiled loops behind the features, which measure a block of `LANES` lines at a time.

Each fills `out`, which is measures x lines. A value here is a vector with one line in each lane,
and `broadcast` copies a number into every lane.
"""

from typing import Any

import numpy as np

from kdl_nipype.distances.fields import distances_at
from kdl_nipype.distances.metrics import block_point
from kdl_nipype.geometry.vectors import dot, minus, scaled
from kdl_nipype.runtime.arrays import Bytes1, Floats1, Floats2, Floats4, Longs1, Longs2
from kdl_nipype.runtime.jit import inlined, jit
from kdl_nipype.runtime.lanes import (
    LANES,
    absolute,
    broadcast,
    if_less,
    larger,
    load,
    smaller,
    sqrt,
    store,
)

_TINY = 1e-30  # keeps a step of no length from dividing by 0


@inlined
def _put(out: np.ndarray, measure: int, block: int, values: Any) -> None:
    store(out, measure * out.shape[1] + block * LANES, values)


@inlined
def _displacement(blocks: np.ndarray, block: int, start: int, stop: int) -> Any:
    """Return the vector from point `start` to point `stop` of each line of a block."""
    return minus(block_point(blocks, block, stop), block_point(blocks, block, start))


@inlined
def _norm(vector: Any) -> Any:
    return sqrt(dot(vector, vector))


@inlined
def _lengths(blocks: np.ndarray, block: int) -> Any:
    total = broadcast(0)
    for node in range(blocks.shape[1] - 1):
        total = total + _norm(_displacement(blocks, block, node, node + 1))
    return total


@inlined
def _project(blocks: np.ndarray, block: int, point: Any) -> Any:
    """Find the position on each line of a block that is nearest to that lane's `point`.

    Returns the position, counted in steps from the line's start, and the squared distance.
    """
    position, least = broadcast(0), broadcast(np.inf)
    for node in range(blocks.shape[1] - 1):
        step = _displacement(blocks, block, node, node + 1)
        offset = minus(point, block_point(blocks, block, node))
        fraction = dot(offset, step) / (dot(step, step) + broadcast(_TINY))
        fraction = smaller(larger(fraction, broadcast(0)), broadcast(1))
        offset = minus(offset, scaled(step, fraction))
        square = dot(offset, offset)
        position, least = (
            if_less(square, least, broadcast(node) + fraction, position),
            smaller(square, least),
        )
    return position, least


@jit
def bundle_distances(
    blocks: Floats4,
    labels: Longs1,
    squares: Bytes1,
    layouts: Longs2,
    places: Floats2,
    end_reach: float,
    model_reach: float,
    farthest: Floats1,
    out: Floats2,
) -> None:
    """Fill `out` with six distances in mm.

    The first two are the endpoint distances at the bundle's start and at its end. The others are
    the measures from `end_off_course` to `middle_off_course`.

    Block i is measured against the bundle `labels[i]`. `squares`, `layouts` and `places` are the
    distance fields: bundle n has 3n and 3n + 1 for its two ends, and 3n + 2 for its whole model
    streamlines. `farthest` is scratch space that keeps each line's largest distances in descending
    order, and the last of those is `most_off_course`.
    """
    last = blocks.shape[1] - 1
    for block in range(len(blocks)):
        first_field = 3 * labels[block]
        # Measure both of the line's endpoints against both of the bundle's ends.
        for pair in range(4):
            point = block_point(blocks, block, last * (pair >> 1))
            distance = distances_at(squares, layouts, places, first_field + (pair & 1), point)
            _put(out, pair, block, smaller(distance, broadcast(end_reach)))
        start, row = block * LANES, out.shape[1]
        # The line runs with the bundle (a, b) or against it (c, d), whichever is nearer in sum.
        a, b = load(out, start), load(out, start + 3 * row)
        c, d = load(out, start + row), load(out, start + 2 * row)
        _put(out, 0, block, if_less(c + d, a + b, d, a))
        _put(out, 1, block, if_less(c + d, a + b, c, b))

        at_ends = total = in_middle = broadcast(0)
        for rank in range(0, len(farthest), LANES):
            store(farthest, rank, broadcast(0))
        for node in range(last + 1):
            point = block_point(blocks, block, node)
            distance = distances_at(squares, layouts, places, first_field + 2, point)
            distance = smaller(distance, broadcast(model_reach))
            total = total + distance
            if node == 0 or node == last:
                at_ends = larger(at_ends, distance)
            elif last // 4 <= node <= last - last // 4:
                in_middle = larger(in_middle, distance)
            for rank in range(0, len(farthest), LANES):
                held = load(farthest, rank)
                store(farthest, rank, larger(held, distance))
                distance = smaller(held, distance)
        _put(out, 2, block, at_ends)
        _put(out, 3, block, total / broadcast(last + 1))
        _put(out, 4, block, load(farthest, len(farthest) - LANES))
        _put(out, 5, block, in_middle)


@jit
def waypoint_distances(
    blocks: Floats4,
    labels: Longs1,
    centrelines: Floats4,
    precisions: Floats4,
    neck_weights: Floats2,
    nearest: Floats1,
    out: Floats2,
) -> None:
    """Fill `out` with eight measures of each line against its bundle's waypoints.

    The first five are the Mahalanobis distances from `mean_waypoint` to `off_centre`. The next two
    are the first and the last position of the line's endpoints along the centreline, from 0 to 1,
    and the last is the line's length in mm.

    `centrelines` has a block for each bundle, with its centreline in every lane. `precisions` are
    the inverse covariances at the waypoints. `nearest` is scratch space with a vector for each
    point of a line.
    """
    n_points, n_waypoints = blocks.shape[1], centrelines.shape[1]
    for block in range(len(blocks)):
        label = labels[block]
        for node in range(n_points):
            store(nearest, node * LANES, broadcast(np.inf))
        one = _project(centrelines, label, block_point(blocks, block, 0))[0]
        other = _project(centrelines, label, block_point(blocks, block, n_points - 1))[0]
        first, last = smaller(one, other), larger(one, other)
        total = worst = skipped = neck = off_centre = broadcast(0)
        for k in range(n_waypoints):
            p, centre = precisions[label, k], block_point(centrelines, label, k)
            xx, yy, zz = broadcast(p[0, 0]), broadcast(p[1, 1]), broadcast(p[2, 2])
            xy, xz, yz = broadcast(2 * p[0, 1]), broadcast(2 * p[0, 2]), broadcast(2 * p[1, 2])
            miss = broadcast(np.inf)
            for node in range(n_points):
                x, y, z = minus(block_point(blocks, block, node), centre)
                square = x * (xx * x + xy * y + xz * z) + y * (yy * y + yz * z) + zz * z * z
                miss = smaller(miss, absolute(square))
                store(nearest, node * LANES, smaller(load(nearest, node * LANES), absolute(square)))
            miss = sqrt(miss)
            total, worst = total + miss, larger(worst, miss)
            begun = if_less(broadcast(k), first, skipped, larger(skipped, miss))
            skipped = if_less(last, broadcast(k), skipped, begun)
            neck = neck + miss * broadcast(neck_weights[label, k])
        for node in range(n_points):
            off_centre = off_centre + sqrt(load(nearest, node * LANES))
        _put(out, 0, block, total / broadcast(n_waypoints))
        _put(out, 1, block, worst)
        _put(out, 2, block, skipped)
        _put(out, 3, block, neck)
        _put(out, 4, block, off_centre / broadcast(n_points))
        _put(out, 5, block, first / broadcast(n_waypoints - 1))
        _put(out, 6, block, last / broadcast(n_waypoints - 1))
        _put(out, 7, block, _lengths(blocks, block))


@jit
def compare_with_landmarks(lines: Floats4, landmarks: Floats4, out: Floats2) -> None:
    """Fill `out` with seven measures of each line against the landmark in the same lane.

    Each point of the landmark is projected onto the line. The first two measures are the largest
    distance of such a projection, and the mean of 1 - |cosine| between the tangents there. Then
    come the lengths of the line and of the landmark, and their end-to-end distances. The last is
    the summed size of the changes from each step of the line to the next. Lengths are in mm.
    """
    last = lines.shape[1] - 1
    for block in range(len(lines)):
        missed = angles = turns = broadcast(0)
        for node in range(last + 1):
            position, square = _project(lines, block, block_point(landmarks, block, node))
            missed, product = larger(missed, square), broadcast(0)
            landmark_tangent = _displacement(
                landmarks, block, max(node - 1, 0), min(node + 1, last)
            )
            step_square = broadcast(0)
            # Each lane keeps the values of the last step that begins at or before its projection.
            for step in range(last):
                tangent = _displacement(lines, block, step, step + 1)
                product = if_less(
                    position, broadcast(step), product, dot(tangent, landmark_tangent)
                )
                step_square = if_less(position, broadcast(step), step_square, dot(tangent, tangent))
            norms = sqrt(step_square) * _norm(landmark_tangent) + broadcast(_TINY)
            angles = angles + broadcast(1) - absolute(product) / norms
        for node in range(1, last):
            before, after = (
                _displacement(lines, block, node - 1, node),
                _displacement(lines, block, node, node + 1),
            )
            turns = turns + _norm(minus(after, before))
        _put(out, 0, block, sqrt(missed))
        _put(out, 1, block, angles / broadcast(last + 1))
        _put(out, 2, block, _lengths(lines, block))
        _put(out, 3, block, _lengths(landmarks, block))
        _put(out, 4, block, _norm(_displacement(lines, block, 0, last)))
        _put(out, 5, block, _norm(_displacement(landmarks, block, 0, last)))
        _put(out, 6, block, turns)
