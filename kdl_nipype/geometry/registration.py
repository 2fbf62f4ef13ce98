"""Affine registration from streamlines alone.

It lowers a bounded form of the bundle-minimum distance that DIPY's streamline registration uses.
Each line is matched to its nearest by MDF, which pairs their points, and the transform is then a
weighted least-squares fit. Matches run both ways and far ones carry no weight, so either side may
hold bundles that the other lacks.
"""

import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from kdl_nipype.geometry.distances import pairwise
from kdl_nipype.threads import map_slices

# Widths of the weight on a match, in units of the fixed lines' spread about their centre.
_COARSE = np.geomspace(0.5, 0.15, 14)
_FINE = np.geomspace(0.25, 0.15, 12)
_STIFFNESS = 0.03  # holds a direction that the lines do not span at its last value
_STRETCH = 1.45  # the most that a fit may scale its start by, so that it cannot collapse


def transform_lines(lines: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Apply a 4 x 4 matrix to every point."""
    return apply_affine(matrix, lines).astype(np.float32)


def fit_affine(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The 4 x 4 matrix that best takes the points `source` to `target`."""
    source, target = source.reshape(-1, 3).astype(float), target.reshape(-1, 3).astype(float)
    here, there = source.mean(axis=0), target.mean(axis=0)
    linear = np.eye(3) + np.linalg.lstsq(source - here, target - there - source + here)[0].T
    return from_matvec(linear, there - linear @ here)


def register(moving: np.ndarray, fixed: np.ndarray) -> np.ndarray:
    """The 4 x 4 matrix that takes `moving` onto `fixed`. Leading parts must be fair samples."""
    unit = max(_spread(moving[:2000]) * 1e-3, _spread(fixed[:2000]))
    few, many = moving[:300], fixed[:1000]
    starts = _starts(few, many, unit)
    tried = map_slices(
        lambda one: _descend(few, many, starts[one.start], unit * _COARSE, affine=False),
        len(starts),
        1,
    )
    best = min(tried, key=lambda result: result[0])[1]
    return _descend(moving[:1500], fixed[:5000], best, unit * _FINE, affine=True)[1]


def _spread(lines: np.ndarray) -> float:
    points = lines.reshape(-1, 3)
    return float(np.median(np.linalg.norm(points - points.mean(axis=0), axis=1)))


def _starts(moving: np.ndarray, fixed: np.ndarray, unit: float) -> list[np.ndarray]:
    """As it lies; centre on centre, tilted and rescaled; and where lines of one shape vote."""
    here, there = moving.mean(axis=1), fixed.mean(axis=1)
    turns = Rotation.from_euler("xz", [[0, 0], [30, 0], [-30, 0], [0, 180]], degrees=True)
    linears = [*turns.as_matrix(), np.eye(3) * unit / _spread(moving)]
    starts = [np.eye(4), *(from_matvec(m, there.mean(0) - m @ here.mean(0)) for m in linears)]

    unlike = pairwise(moving - here[:, None], fixed - there[:, None], "mdf")
    shifts = np.concatenate(
        [there[unlike.argmin(axis=1)] - here, there - here[unlike.argmin(axis=0)]]
    )
    misfit = np.concatenate([unlike.min(axis=1), unlike.min(axis=0)])
    votes = np.exp(-((misfit / (0.2 * unit)) ** 2)) + 1e-9
    agree = cdist(shifts, shifts) < 0.3 * unit
    for _ in range(4):
        voters = agree[(agree @ votes).argmax()]
        starts.append(from_matvec(np.eye(3), shifts[voters].mean(axis=0)))
        votes[voters] = 0
    return starts


def _descend(
    moving: np.ndarray, fixed: np.ndarray, start: np.ndarray, widths: np.ndarray, *, affine: bool
) -> tuple[float, np.ndarray]:
    """Match and fit once per width. Returns the last cost and the matrix."""
    matrix, cost = start, np.inf
    for width in widths:
        moved = transform_lines(moving, matrix)
        distances = pairwise(moved, fixed, "mdf")
        ours = np.concatenate([np.arange(len(moved)), distances.argmin(axis=0)])
        theirs = np.concatenate([distances.argmin(axis=1), np.arange(len(fixed))])
        weights = np.exp(-np.minimum((distances[ours, theirs].astype(float) / width) ** 2, 300))
        forth, back = np.split(weights, [len(moved)])
        cost = -forth.mean() - back.mean()
        # The side that the other covers best leads: the uncovered one pulls towards its edges.
        forth *= forth.mean() / len(forth)
        back *= back.mean() / len(back)
        source, target = moved[ours], fixed[theirs]
        apart = [np.square(source - side).sum(axis=(1, 2)) for side in (target, target[:, ::-1])]
        target = np.where((apart[1] < apart[0])[:, None, None], target[:, ::-1], target)
        stepped = _step(source, target, weights, affine=affine) @ matrix
        stretch = np.linalg.svd((stepped @ np.linalg.inv(start))[:3, :3], compute_uv=False)
        if stretch[0] > _STRETCH or stretch[-1] < 1 / _STRETCH:
            break
        matrix = stepped
    return cost, matrix


def _step(
    source: np.ndarray, target: np.ndarray, weights: np.ndarray, *, affine: bool
) -> np.ndarray:
    """The weighted least-squares affine, or similarity, from matched lines."""
    weights = np.repeat(weights / weights.sum(), source.shape[1]) / source.shape[1]
    source, target = source.reshape(-1, 3), target.reshape(-1, 3)
    here, there = weights @ source, weights @ target
    source, target = source - here, target - there
    own, cross = (source.T * weights) @ source, (target.T * weights) @ source
    if affine:
        stiffness = _STIFFNESS * np.trace(own) * np.eye(3)
        linear = (cross + stiffness) @ np.linalg.inv(own + stiffness)
    else:
        left, _, right = np.linalg.svd(cross)
        left[:, -1] *= np.sign(np.linalg.det(left @ right))  # never a mirror image
        linear = left @ right * np.sqrt(weights @ np.square(target).sum(axis=1) / np.trace(own))
    return from_matvec(linear, there - linear @ here)
