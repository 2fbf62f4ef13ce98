"""Fitting a dictionary's landmarks to a subject that is roughly aligned: an affine, then a warp.

Every landmark takes the nearest of the subject's lines as its "partner". The subject's lines are
not matched in turn, since most raw streamlines have no counterpart in a dictionary. Trackers stop
in different places, so a partner pulls mostly across the line and only a little along it.
`radius` is the brain's radius in mm.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from kdl_nipype.distances.nearest import nearest
from kdl_nipype.distances.neighbours import LandmarkIndex
from kdl_nipype.geometry.vectors import dot, minus, scaled
from kdl_nipype.registration.affine import transform_lines
from kdl_nipype.runtime.arrays import Floats1, Floats2, Floats3, Floats4, Longs1
from kdl_nipype.runtime.jit import inlined, jit
from kdl_nipype.runtime.threads import even_step, map_slices

# The MDF, in radii, at which a partner has a weight of 1/e. Chosen.
_MATCH_WIDTH = 0.1
# The distance from the partner, in radii, at which a single point has half its weight. Chosen.
_OUTLIER_WIDTH = 0.04
# The weight of the pull along a line, relative to the pull across it. Chosen.
_LENGTHWISE_WEIGHT = 0.3
# How many segments before and after a point's counterpart are searched for the nearest position.
# Chosen.
_SEARCHED_SEGMENTS = 2

# The ridge that holds the affine at its start wherever the partners leave it open, as a share of
# their total weight. Chosen.
_STIFFNESS = 0.015
# The ridge on the translation, relative to that on the linear part. Chosen.
_TRANSLATION_STIFFNESS = 0.01
# For each round of the affine, the share of the last step that it repeats. This speeds up the fit,
# as partners change only little by little. Chosen.
_MOMENTUM = (0, 0.65, 0.65, 0.65, 0.65, 0.65, 0.5, 0.3, 0)
# The momentum of each round from a close start. Chosen on eleven scans, where further rounds
# changed fewer labels than another seed does.
_MOMENTUM_WHEN_CLOSE = (0, 0.6, 0)

# The voxel size of the warp's grid, in radii. Chosen.
_WARP_VOXEL = 0.15
# For each round of the warp, the standard deviation of its Gaussian smoothing, in radii. Chosen: a
# finer warp draws false positives into the bundles.
_SMOOTHING = np.geomspace(0.45, 0.25, 8)
# A step of the warp is halved where the partners' density is this share of the typical one. Chosen.
_DAMPING = 0.03
# The share of the warp so far that a round keeps as it is. The rest is smoothed again. Chosen.
_CARRY = 0.5
# The voxel size of `mean_shifts`, in standard deviations of its Gaussian. Chosen.
_VOXEL_PER_SMOOTHING = 0.8
# A grid spans these quantiles of the points on each axis, so that outliers do not enlarge it.
# Chosen.
_GRID_QUANTILES = [0.001, 0.999]
# The most voxels across that span. A wider span gets larger voxels. Chosen.
_MAX_GRID_SIZE = 64
# The rounds that invert a warp. Chosen: they left under 0.1 mm of those of real scans.
_UNDOING_ROUNDS = 5


@dataclass(frozen=True)
class Warp:
    """A smooth map of points: a displacement that is given on a grid, followed by `matrix`.

    `shifts` is an array (x, y, z, 3) in mm, on a grid with this `origin` and `voxel` size. Without
    it, the map is the affine alone.
    """

    matrix: np.ndarray
    shifts: np.ndarray | None = None
    origin: np.ndarray | None = None
    voxel: float = 1.0

    def __call__(self, points: np.ndarray) -> np.ndarray:
        if self.shifts is not None:
            points = np.array(points, np.float32, order="C")
            flat, grid = points.reshape(-1, 3), (self.shifts, self.origin, self.voxel)
            map_slices(lambda rows: _displace(flat[rows], *grid), len(flat), 2**15)
        return transform_lines(points, self.matrix)

    def undo(self, points: np.ndarray) -> np.ndarray:
        """Return the points that this map takes to `points`, by fixed-point iteration."""
        target = transform_lines(points, np.linalg.inv(self.matrix))
        displaced, found = replace(self, matrix=np.eye(4)), target
        for _ in range(_UNDOING_ROUNDS):
            found = found + (target - displaced(found))
        return found

    def inverse(self) -> "Warp":
        """Return `undo` as a warp of its own, on the same grid."""
        assert self.shifts is not None
        assert self.origin is not None
        nodes = self.origin + self.voxel * np.moveaxis(np.indices(self.shifts.shape[:3]), 0, -1)
        shifts = transform_lines(self.undo(nodes), self.matrix) - nodes
        return replace(self, matrix=np.linalg.inv(self.matrix), shifts=shifts.astype(np.float32))


class Partners:
    """A subject's lines, indexed so that each landmark can find its partner among them."""

    def __init__(self, lines: np.ndarray, radius: float) -> None:
        self.lines, self.radius, self._index = lines, radius, LandmarkIndex(lines, "mdf")

    def pulls(self, moved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the terms of a least-squares fit that takes the landmarks to their partners.

        For each point of the landmarks `moved`, these are a weight matrix (points, 3, 3), and its
        product with the offset to the partner (points, 3).
        """
        rows, mdf = nearest(self._index, moved)
        strengths = np.exp(-np.minimum((mdf / (_MATCH_WIDTH * self.radius)) ** 2, 50))
        # Where the subject lacks a bundle, its landmarks crowd onto a few lines of a neighbour. So
        # landmarks that share a partner count for less.
        strengths /= np.sqrt(1 + np.bincount(rows, strengths)[rows])
        partners, width = self.lines.take(rows, axis=0), _OUTLIER_WIDTH * self.radius
        weights, pulls = _pulls(moved, partners, strengths, width, _LENGTHWISE_WEIGHT)
        return weights.reshape(-1, 3, 3), pulls.reshape(-1, 3)


def refined_affine(
    landmarks: np.ndarray, partners: Partners, start: Warp, *, close: bool = False
) -> Warp:
    """Return the affine, near to `start`, that takes the landmarks to their partners.

    If the start is `close`, because it is the same fit to a smaller sample, fewer rounds are run.
    """
    landmarks = start(landmarks)
    centre, radius = landmarks.mean(axis=(0, 1), dtype=float), partners.radius
    basis = np.column_stack(
        [(landmarks.reshape(-1, 3) - centre) / radius, np.ones(landmarks.size // 3)]
    )
    products = (basis[:, :, None] * basis[:, None, :]).reshape(-1, 16)
    change, step, matrix = np.zeros(12), np.zeros(12), np.eye(4)
    for momentum in _MOMENTUM_WHEN_CLOSE if close else _MOMENTUM:
        weights, pulls = partners.pulls(transform_lines(landmarks, matrix))
        # These are the normal equations for the 12 entries of the affine's 3 x 4 matrix.
        system = (weights.reshape(-1, 9).T @ products).reshape(3, 3, 4, 4)
        system = system.transpose(0, 2, 1, 3).reshape(12, 12)
        stiffness = _STIFFNESS * system[3::4, 3::4].trace() / 3
        ridge = stiffness * np.tile([1, 1, 1, _TRANSLATION_STIFFNESS], 3)
        pull = (pulls.T @ basis).ravel() - ridge * change
        step = momentum * step + np.linalg.solve(system + np.diag(ridge), pull)
        change += step
        linear, shift = change.reshape(3, 4)[:, :3] / radius, change[3::4]
        matrix[:3] = np.column_stack([np.eye(3) + linear, shift - linear @ centre])
    return Warp(matrix @ start.matrix)


def fitted_warp(landmarks: np.ndarray, partners: Partners, affine: Warp) -> Warp:
    """Return `affine` with a displacement field that takes the landmarks the rest of the way."""
    points = landmarks.reshape(-1, 3)
    origin, voxel, shape, cells = _grid(points, _WARP_VOXEL * partners.radius)
    shifts, warp = np.zeros((*shape, 3), np.float32), affine
    inverse, start = np.linalg.inv(affine.matrix[:3, :3]), affine(points)
    for smoothing in _SMOOTHING * partners.radius / voxel:
        moved = warp(landmarks)
        weights, pulls = partners.pulls(moved)
        sums = np.zeros((int(np.prod(shape)), 3, 4), np.float32)
        _sum_by_cell(cells, weights, pulls, (1 - _CARRY) * (moved.reshape(-1, 3) - start), sums)
        sums = _blurred(sums.reshape(*shape, 3, 4), smoothing)
        density = np.trace(sums, axis1=3, axis2=4).astype(float) / 3
        damping = _DAMPING * np.square(density).sum() / density.sum()
        step = _solved(sums, damping)
        shifts = (_CARRY * shifts + step @ inverse.T).astype(np.float32)
        warp = Warp(affine.matrix, shifts, origin, voxel)
    return warp


def _solved(systems: np.ndarray, damping: float) -> np.ndarray:
    """Solve (M + damping I) x = b by Cramer's rule, for an array (..., 3, 4) of systems [M | b].

    Each M must be symmetric.
    """
    (a, b, c, u), (_, d, e, v), (_, _, f, w) = np.moveaxis(systems, (-2, -1), (0, 1)).astype(
        float, order="C"
    )
    a, d, f = a + damping, d + damping, f + damping
    xx, xy, xz = d * f - e * e, c * e - b * f, b * e - c * d
    yy, yz, zz = a * f - c * c, b * c - a * e, a * d - b * b
    steps = xx * u + xy * v + xz * w, xy * u + yy * v + yz * w, xz * u + yz * v + zz * w
    return np.stack(steps, axis=-1) / (a * xx + b * xy + c * xz)[..., None]


def _blurred(grid: np.ndarray, sigma: float) -> np.ndarray:
    """Smooth the first three axes with a Gaussian of `sigma` voxels, reflected at the faces.

    The Gaussian is truncated at three sigmas. On grids this small, a product with a matrix for each
    axis is faster than a filter.
    """
    shifts = np.arange(-int(3 * sigma + 0.5), int(3 * sigma + 0.5) + 1)
    taps, shape = np.exp(-0.5 * (shifts / sigma) ** 2), grid.shape
    for axis, size in enumerate(shape[:3]):
        indices = (np.arange(size)[:, None] + shifts) % (2 * size)
        indices = np.minimum(indices, 2 * size - 1 - indices) + size * np.arange(size)[:, None]
        matrix = np.bincount(indices.ravel(), np.tile(taps / taps.sum(), size), size * size)
        by_axis = grid.reshape(math.prod(shape[:axis]), size, -1)
        grid = matrix.reshape(size, size).astype(grid.dtype) @ by_axis
    return grid.reshape(shape)


def offsets_across(lines: np.ndarray, partners: np.ndarray) -> np.ndarray:
    """Return the perpendicular offset from each point of a line to that line's partner."""
    lines, partners = (np.ascontiguousarray(given, np.float32) for given in (lines, partners))
    return _pulls(lines, partners, np.ones(len(lines), np.float32), np.inf, 0.0)[1]


def _pulls(
    lines: np.ndarray, partners: np.ndarray, strengths: np.ndarray, width: float, along: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights and the pulls that `_pull` gives."""
    weights, pulls = np.empty((*lines.shape, 3), np.float32), np.empty(lines.shape, np.float32)
    map_slices(
        lambda s: _pull(lines[s], partners[s], strengths[s], width, along, weights[s], pulls[s]),
        len(lines),
        even_step(len(lines), 4096),
    )
    return weights, pulls


def mean_shifts(
    lines: np.ndarray, offsets: np.ndarray, weights: np.ndarray, smoothing: float, damping: float
) -> Warp:
    """Return the warp that moves each point by the weighted mean of the `offsets` around it.

    `offsets` has the shape of `lines`, and `weights` has one value for each line. The mean is taken
    under a Gaussian of `smoothing` mm. The shift is halved where the points' weights under that
    Gaussian sum to `damping`, and fades to nothing where they are fewer.
    """
    points, weights = lines.reshape(-1, 3), np.repeat(weights, lines.shape[1])
    origin, voxel, shape, cells = _grid(points, _VOXEL_PER_SMOOTHING * smoothing)
    columns = (*(offsets.reshape(-1, 3).T * weights), weights)
    sums = np.stack([np.bincount(cells, part, np.prod(shape)) for part in columns], axis=-1)
    sigma = smoothing / voxel
    sums = _blurred(sums.reshape(*shape, 4), sigma)
    shifts = sums[..., :3] / (sums[..., 3:] + damping / (np.sqrt(2 * np.pi) * sigma) ** 3)
    return Warp(np.eye(4), shifts.astype(np.float32), origin, voxel)


def _grid(points: np.ndarray, voxel: float) -> tuple[np.ndarray, float, tuple, np.ndarray]:
    """Return the origin, voxel size and shape of a grid around the points, and each one's cell."""
    low, high = np.quantile(points, _GRID_QUANTILES, axis=0)
    voxel = max(voxel, float((high - low).max()) / _MAX_GRID_SIZE)
    # A border of at least four voxels leaves space for the smoothing.
    origin = (low - 4 * voxel).astype(np.float32)
    shape = tuple(((high - origin) / voxel).astype(int) + 6)
    nodes = np.clip(np.rint((points - origin) / voxel), 0, np.subtract(shape, 1)).astype(int)
    return origin, voxel, shape, np.ravel_multi_index(tuple(nodes.T), shape)


@jit
def _pull(
    lines: Floats3,
    partners: Floats3,
    strengths: Floats1,
    outlier_width: float,
    along: float,
    weights: Floats4,
    pulls: Floats3,
) -> None:
    """Fill `weights` and `pulls` for `Partners.pulls`.

    Across the partner, a point is drawn to the nearest position on it. Along the partner, it is
    drawn to its counterpart, the point of the same number, with the lower weight `along`.
    """
    last, zero, one = lines.shape[1] - 1, np.float32(0), np.float32(1)
    softness, lengthwise = np.float32(outlier_width**-2), np.float32(along)
    for row in range(len(lines)):
        # `alignment` is negative if the partner runs against the line.
        alignment = zero
        for node in range(last + 1):
            chord = minus(_point(partners, row, node), _point(partners, row, last - node))
            alignment += dot(minus(_point(lines, row, node), _point(lines, row, 0)), chord)
        for node in range(last + 1):
            point, counterpart = _point(lines, row, node), node if alignment >= 0 else last - node
            least, best = np.float32(np.inf), 0
            first = max(counterpart - _SEARCHED_SEGMENTS, 0)
            for step in range(first, min(counterpart + _SEARCHED_SEGMENTS, last)):
                segment, offset, length_squared = _segment(partners, row, step, point)
                fraction = min(max(dot(segment, offset) / length_squared, zero), one)
                offset = minus(offset, scaled(segment, fraction))
                square = dot(offset, offset)
                least, best = min(least, square), step if square < least else best
            segment, offset, length_squared = _segment(partners, row, best, point)
            tangent = scaled(segment, one / np.sqrt(length_squared))
            across = minus(scaled(tangent, dot(tangent, offset)), offset)
            ahead = lengthwise * dot(minus(_point(partners, row, counterpart), point), tangent)
            weight = strengths[row] / (one + dot(across, across) * softness)
            for axis in range(3):
                pulls[row, node, axis] = weight * (across[axis] + ahead * tangent[axis])
                for second in range(3):
                    parallel = (one - lengthwise) * tangent[axis] * tangent[second]
                    weights[row, node, axis, second] = weight * (
                        np.float32(axis == second) - parallel
                    )


@inlined
def _point(lines: np.ndarray, row: int, node: int) -> Any:
    row_, node_ = np.uint64(row), np.uint64(node)
    return lines[row_, node_, 0], lines[row_, node_, 1], lines[row_, node_, 2]


@inlined
def _segment(lines: np.ndarray, row: int, step: int, point: Any) -> Any:
    """Return a line's segment `step`, the offset of `point` from its start, and its length²."""
    start = _point(lines, row, step)
    segment = minus(_point(lines, row, step + 1), start)
    return segment, minus(point, start), dot(segment, segment) + np.float32(1e-30)


@jit
def _sum_by_cell(
    cells: Longs1, weights: Floats3, pulls: Floats2, shifts: Floats2, sums: Floats3
) -> None:
    """Add up each cell's system [M | b]: M sums the weights, and b the pulls + weights @ shifts."""
    for point in range(len(cells)):
        for axis in range(3):
            sums[cells[point], axis, 3] += pulls[point, axis]
            for second in range(3):
                sums[cells[point], axis, second] += weights[point, axis, second]
                sums[cells[point], axis, 3] += weights[point, axis, second] * shifts[point, second]


@jit
def _displace(points: Floats2, shifts: Floats4, origin: Floats1, voxel: float) -> None:
    """Add the interpolated shift to each point. Outside the grid, the nearest face's is used."""
    for row in range(len(points)):
        x = min(max((points[row, 0] - origin[0]) / voxel, 0.0), shifts.shape[0] - 1.001)
        y = min(max((points[row, 1] - origin[1]) / voxel, 0.0), shifts.shape[1] - 1.001)
        z = min(max((points[row, 2] - origin[2]) / voxel, 0.0), shifts.shape[2] - 1.001)
        i, j, k = int(x), int(y), int(z)
        u = v = w = 0.0
        for a in range(2):
            for b in range(2):
                for c in range(2):
                    weight = (x - i if a else i + 1 - x) * (y - j if b else j + 1 - y)
                    weight *= z - k if c else k + 1 - z
                    shift = shifts[np.uint64(i + a), np.uint64(j + b), np.uint64(k + c)]
                    u, v, w = u + weight * shift[0], v + weight * shift[1], w + weight * shift[2]
        points[row, 0] += u
        points[row, 1] += v
        points[row, 2] += w
