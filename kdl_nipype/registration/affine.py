"""Affine registration from streamlines alone.

It lowers a bounded form of the bundle-minimum distance that DIPY's streamline registration uses.
Each line is matched to its nearest by MDF, which pairs their points, and the transform is then a
weighted least-squares fit. Matches are made in both directions and distant ones carry no weight, so
either set may hold bundles that the other lacks.

The `moving` lines are brought onto the `fixed` ones. `radius` is the `median_radius` of the fixed
lines, which the constants call a radius. Both sets must be in random order, since their first lines
serve as samples.
"""

from functools import partial
from operator import itemgetter

import numpy as np
import scipy
from nibabel.affines import from_matvec

from kdl_nipype.distances.matrices import pairwise
from kdl_nipype.distances.nearest import nearest_each_way
from kdl_nipype.geometry.centrelines import line_lengths
from kdl_nipype.geometry.points import move_points
from kdl_nipype.registration.directions import OrientationField
from kdl_nipype.runtime.threads import together

# For each round of the coarse (similarity) fit, the MDF in radii at which a match has a weight of
# 1/e. Chosen.
_COARSE_WIDTHS = np.geomspace(0.4, 0.15, 14)
# For each round of the fine (affine) fit, the MDF in radii at which a match has a weight of 1/e.
# Chosen.
_FINE_WIDTHS = np.geomspace(0.25, 0.15, 8)
# How many moving lines the coarse fit uses, from each start. Chosen.
_COARSE_MOVING_LINES = 250
# How many fixed lines the coarse fit uses. Chosen.
_COARSE_FIXED_LINES = 2000
# How many moving lines are used for the fine fit, and to score every fit. Chosen.
_FINE_MOVING_LINES = 1000
# How many fixed lines are used for the fine fit, and to score every fit. Chosen.
_FINE_FIXED_LINES = 3000
# The points of each line that are matched. Chosen: so few are enough to place a brain.
_POINTS_PER_LINE = 6
# The ridge that holds the affine near its start, as a share of the points' total variance. It is
# divided by the matches' mean weight, so that a poor match shears and stretches less. Chosen.
_STIFFNESS = 0.002
# The largest factor by which a fit may stretch or shrink its start on any axis. Chosen, so that the
# lines cannot collapse to a point.
_MAX_STRETCH = 1.45
# Matches with less than this share of the largest weight are left out of a fit. Chosen.
_MIN_RELATIVE_WEIGHT = 1e-4

# The rotations that are tried as starts, in degrees about x and then z: none, the head tilted
# either way, and a half turn about each axis. Chosen.
_START_ANGLES = [[0, 0], [30, 0], [-30, 0], [0, 180], [180, 0], [180, 180]]
# How many further starts are translations that lines of a similar shape vote for. Chosen.
_VOTED_STARTS = 4
# The MDF between two centred lines, in radii, at which their vote has a weight of 1/e. Chosen.
_VOTE_WIDTH = 0.2
# Votes agree if their translations are within this many radii of each other. Chosen.
_VOTE_RADIUS = 0.3

# How many moving lines are used to compare the fibres' directions. Chosen.
_DIRECTION_MOVING_LINES = 3000
# How many fixed lines are used to compare the fibres' directions. Chosen.
_DIRECTION_FIXED_LINES = 4000
# Directions are compared in this many voxels per radius: about 5 mm in a human brain. Chosen.
_VOXELS_PER_RADIUS = 10
# A fit's score is multiplied by exp(this gain x the correlation of the directions). Chosen.
_DIRECTION_GAIN = 5
# The correlation counts in full from this many shared voxels on, of some 5,000 in a brain. Chosen.
_ENOUGH_VOXELS = 800
# The least correlation of the directions at which no further start is tried. Chosen.
_SETTLED_CORRELATION = 0.5
# The fewest shared voxels for that. Chosen to mean that one whole brain lies on another.
_SETTLED_VOXELS = 3000

# The rotation, in radians, that lowers a fit's score to 1/e. Chosen.
_ROTATION_SCALE = 3
# The mean displacement, in radii, that would lower the score to 1/e. At most one radius is counted.
# Chosen.
_TRAVEL_SCALE = 2
# Two sets match in balance if the lower of their mean weights is this share of the higher. Chosen.
_BALANCED_RATIO = 0.4
# The share of the penalties on rotation and displacement that a balanced match is spared. Chosen.
_BALANCED_DISCOUNT = 0.9

# How many fixed lines are used to measure `radius`. Chosen.
_UNIT_SAMPLE = 2000
# How many lines are used to measure a tractogram's centre and size. Chosen.
_EXTENT_SAMPLE = 3000
# A coordinate this many median radii from the centre is taken for an error. Chosen.
_FAR_RADII = 50


def transform_lines(lines: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Return a float32 copy of `lines`, with a 4 x 4 matrix applied to every point."""
    moved = np.array(lines, np.float32, order="C")
    move_points(moved.reshape(-1, 3), np.array(matrix, float, order="C"))
    return moved


def fit_affine(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the 4 x 4 matrix that takes the points `source` to `target`, by least squares."""
    source, target = source.reshape(-1, 3).astype(float), target.reshape(-1, 3).astype(float)
    source_centre, target_centre = source.mean(axis=0), target.mean(axis=0)
    # Fitting the change from the identity leaves alone any axis that the points do not span.
    change = target - target_centre - source + source_centre
    linear = np.eye(3) + np.linalg.lstsq(source - source_centre, change, rcond=None)[0].T
    return from_matvec(linear, target_centre - linear @ source_centre)


def register(moving: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Return the 4 x 4 matrix that takes `moving` onto `fixed`.

    A similarity is fitted from each of several starts, and the best of them is refined to an
    affine.
    """
    radius = median_radius(fixed[:_UNIT_SAMPLE])
    sources = _few_points(moving[:_FINE_MOVING_LINES])
    targets = _few_points(fixed[:_FINE_FIXED_LINES])
    coarse = sources[:_COARSE_MOVING_LINES], targets[:_COARSE_FIXED_LINES]
    starts, headings = together(
        partial(_starts, *coarse, radius),
        partial(OrientationField, fixed[:_DIRECTION_FIXED_LINES], radius / _VOXELS_PER_RADIUS),
    )

    def attempt(start: np.ndarray) -> tuple[float, bool, np.ndarray]:
        matrix = _descend(*coarse, start, radius * _COARSE_WIDTHS, affine=False)
        return scored(matrix, start)

    def scored(matrix: np.ndarray, start: np.ndarray) -> tuple[float, bool, np.ndarray]:
        """Return the fit's score, whether it settles the search, and the fit itself."""
        # Raw streamlines match by chance almost anywhere, but their directions do not.
        agreement = headings.agreement(transform_lines(moving[:_DIRECTION_MOVING_LINES], matrix))
        evidence = np.exp(
            _DIRECTION_GAIN * agreement.whole * min(1, agreement.n_voxels / _ENOUGH_VOXELS)
        )
        settled = agreement.whole >= _SETTLED_CORRELATION and agreement.n_voxels >= _SETTLED_VOXELS
        return evidence * _score(sources, targets, matrix, start, radius), settled, matrix

    results = together(*(partial(attempt, start) for start in starts[:2]))
    if not any(settled for _, settled, _ in results):
        results += together(*(partial(attempt, start) for start in starts[2:]))
    best = max(results, key=itemgetter(0))[2]
    finer = _descend(sources, targets, best, radius * _FINE_WIDTHS, affine=True)
    # If a part of a brain lies in place already, both fits may be worse than not moving it.
    finalists = [(finer, best), (best, best), (starts[0], starts[0])]
    return max(together(*(partial(scored, *pair) for pair in finalists)), key=itemgetter(0))[2]


def local_similarity(moving: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """Return the similarity (4 x 4) that the coarse fit reaches from where `moving` lies now."""
    widths = median_radius(fixed[:_UNIT_SAMPLE]) * _COARSE_WIDTHS
    return _descend(
        _few_points(moving[:_COARSE_MOVING_LINES]),
        _few_points(fixed[:_COARSE_FIXED_LINES]),
        np.eye(4),
        widths,
        affine=False,
    )


def nearest_rotation(matrix: np.ndarray) -> "scipy.spatial.transform.Rotation":
    """Return the rotation nearest to the linear part of `matrix`. It is never a reflection."""
    left, _, right = np.linalg.svd(matrix[:3, :3])
    left[:, -1] *= np.sign(np.linalg.det(left @ right))
    return scipy.spatial.transform.Rotation.from_matrix(left @ right)


def _few_points(lines: np.ndarray) -> np.ndarray:
    """Return `_POINTS_PER_LINE` points of each line, the same ones from either end."""
    positions = np.linspace(0, lines.shape[1] - 1, _POINTS_PER_LINE)
    half = np.unique(np.rint(positions[: _POINTS_PER_LINE // 2]).astype(int))
    return np.ascontiguousarray(lines[:, np.union1d(half, lines.shape[1] - 1 - half)])


def _score(
    moving: np.ndarray, fixed: np.ndarray, matrix: np.ndarray, start: np.ndarray, radius: float
) -> float:
    """Return how well the lines match after `matrix`, discounted for what chance could give."""
    moved = transform_lines(moving, matrix)
    forward, backward = (
        weights.mean() for weights in _match(moved, fixed, radius * _FINE_WIDTHS[-1])[2:]
    )
    # A small bundle fits somewhere by chance, if it is scaled, rotated and moved far enough.
    angle = nearest_rotation(matrix).magnitude()
    stretch = abs(np.log(np.linalg.det(matrix) / np.linalg.det(start))) / 3
    travel = min(1.0, float(np.linalg.norm(moved - moving, axis=2).mean()) / radius)
    # If both sets match about equally well, one whole brain lies on another, which is no chance.
    balance = min(1.0, min(forward, backward) / max(forward, backward) / _BALANCED_RATIO)
    penalty = angle / _ROTATION_SCALE + travel / _TRAVEL_SCALE
    penalty *= 1 - _BALANCED_DISCOUNT * balance
    return float((forward + backward) * np.exp(-stretch - penalty))


def median_radius(lines: np.ndarray) -> float:
    """Return the median distance, in mm, of the lines' points from their mean."""
    points = lines.reshape(-1, 3)
    return float(np.median(np.linalg.norm(points - points.mean(axis=0), axis=1)))


def without_far_lines(lines: np.ndarray) -> np.ndarray:
    """Drop the lines that reach absurdly far from the rest, since one would spoil every mean."""
    points = lines[:_EXTENT_SAMPLE].reshape(-1, 3)
    centre = np.median(points, axis=0)
    limit = _FAR_RADII * np.median(np.linalg.norm(points - centre, axis=1))
    low, high = centre - limit, centre + limit
    if low.max() <= lines.min() and lines.max() <= high.min():
        return lines
    near = np.all((low <= lines) & (lines <= high), axis=(1, 2))
    return lines[near] if near.any() else lines


def brain_radius(lines: np.ndarray) -> float:
    """Return the brain's radius in mm, about 50 in a human, from lines in random order.

    It is their `median_radius`, or half their median length if that is more, as it can be for a few
    bundles.
    """
    sample = lines[:_EXTENT_SAMPLE]
    return max(median_radius(sample), float(np.median(line_lengths(sample))) / 2)


def _starts(moving: np.ndarray, fixed: np.ndarray, radius: float) -> list[np.ndarray]:
    """Return the matrices that the coarse fit starts from, the likeliest first.

    The first is the identity. The next put centre on centre, with each of `_START_ANGLES` and with
    a change of scale. The last are translations that are found by a vote.
    """
    sources, targets = moving.mean(axis=1), fixed.mean(axis=1)  # the centre of each line
    rotations = scipy.spatial.transform.Rotation.from_euler("xz", _START_ANGLES, degrees=True)
    linears = [*rotations.as_matrix(), np.eye(3) * radius / median_radius(moving)]
    starts = [np.eye(4), *(from_matvec(m, targets.mean(0) - m @ sources.mean(0)) for m in linears)]

    # Each line votes for the translation that puts it on the other set's most similar shape.
    centred_mdf = pairwise(moving - sources[:, None], fixed - targets[:, None], "mdf")
    shifts = np.concatenate(
        [
            targets[centred_mdf.argmin(axis=1)] - sources,
            targets - sources[centred_mdf.argmin(axis=0)],
        ]
    )
    misfit = np.concatenate([centred_mdf.min(axis=1), centred_mdf.min(axis=0)])
    votes = np.exp(-((misfit / (_VOTE_WIDTH * radius)) ** 2)) + 1e-9
    agree = (
        scipy.spatial.distance.cdist(shifts, shifts, "sqeuclidean") < (_VOTE_RADIUS * radius) ** 2
    )
    for _ in range(_VOTED_STARTS):
        voters = agree[(agree @ votes).argmax()]
        starts.append(from_matvec(np.eye(3), shifts[voters].mean(axis=0)))
        votes[voters] = 0
    return starts


def _match(moved: np.ndarray, fixed: np.ndarray, width: float) -> tuple[np.ndarray, ...]:
    """Pair every line of each set with its nearest in the other set.

    Returns the pairs' rows in `moved` and in `fixed`; then the weights of the pairs that were found
    from `moved`, and the weights of those that were found from `fixed`.
    """
    (in_fixed, forward), (in_moved, backward) = nearest_each_way(moved, fixed)
    moved_rows = np.append(np.arange(len(moved)), in_moved)
    fixed_rows = np.append(in_fixed, np.arange(len(fixed)))
    weights = (
        np.exp(-np.minimum((mdf.astype(float) / width) ** 2, 100)) for mdf in (forward, backward)
    )
    return moved_rows, fixed_rows, *weights


def _descend(
    moving: np.ndarray, fixed: np.ndarray, start: np.ndarray, widths: np.ndarray, *, affine: bool
) -> np.ndarray:
    """Alternate matching and fitting from `start`, once for each width, and return the matrix.

    It fits a similarity unless `affine`, and stops early rather than exceed `_MAX_STRETCH`.
    """
    matrix = start
    for width in widths:
        moved = transform_lines(moving, matrix)
        moved_rows, fixed_rows, *by_set = _match(moved, fixed, width)
        # The matches of the set that is better covered count for more. The other set has many lines
        # without a counterpart, and those would only pull the fit towards its own edges.
        weights = np.concatenate([of_set * of_set.mean() ** 2 / len(of_set) for of_set in by_set])
        matched = weights > _MIN_RELATIVE_WEIGHT * weights.max()
        moved_rows, fixed_rows, weights = moved_rows[matched], fixed_rows[matched], weights[matched]
        source, target = moved[moved_rows], fixed[fixed_rows]
        errors = [np.square(source - to).sum(axis=(1, 2)) for to in (target, target[:, ::-1])]
        target = np.where((errors[1] < errors[0])[:, None, None], target[:, ::-1], target)
        stiffness = (
            _STIFFNESS / max(min(of_set.mean() for of_set in by_set), 1e-3) if affine else None
        )
        to_start = (start @ np.linalg.inv(matrix))[:3, :3]
        stepped = _weighted_fit(source, target, weights, stiffness, to_start) @ matrix
        stretch = np.linalg.svd((stepped @ np.linalg.inv(start))[:3, :3], compute_uv=False)
        if stretch[0] > _MAX_STRETCH or stretch[-1] < 1 / _MAX_STRETCH:
            break
        matrix = stepped
    return matrix


def _weighted_fit(
    source: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    stiffness: float | None,
    prior: np.ndarray,
) -> np.ndarray:
    """Return the 4 x 4 matrix that takes the lines `source` to `target`, by least squares.

    With `stiffness` it is an affine, whose linear part a ridge draws towards `prior`. Without, it
    is a similarity.
    """
    weights = np.repeat(weights / weights.sum(), source.shape[1]) / source.shape[1]
    source, target = source.reshape(-1, 3), target.reshape(-1, 3)
    source_centre, target_centre = weights @ source, weights @ target
    source, target = source - source_centre, target - target_centre
    covariance, cross = (source.T * weights) @ source, (target.T * weights) @ source
    if stiffness:
        ridge = stiffness * np.trace(covariance)
        linear = (cross + ridge * prior) @ np.linalg.inv(covariance + ridge * np.eye(3))
    else:
        scale = np.sqrt(weights @ np.square(target).sum(axis=1) / np.trace(covariance))
        linear = nearest_rotation(cross).as_matrix() * scale
    return from_matvec(linear, target_centre - linear @ source_centre)
