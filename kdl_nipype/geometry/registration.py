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
_COARSE = np.geomspace(0.4, 0.15, 14)
_FINE = np.geomspace(0.25, 0.15, 16)
_STIFFNESS = 0.002  # against shear and stretch; it grows as less of either side is matched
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
    unit = median_radius(fixed[:2000])
    moving, fixed = moving[:1500], fixed[:4000]
    few, many = moving[:250], fixed[:2000]
    starts = _starts(few, many, unit)

    def attempt(one: slice) -> tuple[float, np.ndarray]:
        matrix = _descend(few, many, starts[one.start], unit * _COARSE, affine=False)
        moved = transform_lines(moving, matrix)
        forth, back = _match(moved, fixed, unit * _FINE[-1])[2:]
        # A small bundle fits somewhere if it is shrunk, turned and carried far enough.
        turn = Rotation.from_matrix(matrix[:3, :3] / np.cbrt(np.linalg.det(matrix))).magnitude()
        stretch = abs(np.log(np.linalg.det(matrix) / np.linalg.det(starts[one.start]))) / 3
        travel = min(1.0, float(np.linalg.norm(moved - moving, axis=2).mean()) / unit)
        return (forth.mean() + back.mean()) * np.exp(-stretch - turn / 3 - travel / 2), matrix

    best = max(map_slices(attempt, len(starts), 1), key=lambda result: result[0])[1]
    return _descend(moving, fixed, best, unit * _FINE, affine=True)


def median_radius(lines: np.ndarray) -> float:
    """How far the typical point lies from the centre of all."""
    points = lines.reshape(-1, 3)
    return float(np.median(np.linalg.norm(points - points.mean(axis=0), axis=1)))


def _starts(moving: np.ndarray, fixed: np.ndarray, unit: float) -> list[np.ndarray]:
    """As it lies; centre on centre, tilted and rescaled; and where lines of one shape vote."""
    here, there = moving.mean(axis=1), fixed.mean(axis=1)
    turns = Rotation.from_euler("xz", [[0, 0], [30, 0], [-30, 0], [0, 180]], degrees=True)
    linears = [*turns.as_matrix(), np.eye(3) * unit / median_radius(moving)]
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


def _match(moved: np.ndarray, fixed: np.ndarray, width: float) -> tuple[np.ndarray, ...]:
    """Pairs of nearest lines, and the weights of those found from either side."""
    distances = pairwise(moved, fixed, "mdf")
    ours = np.concatenate([np.arange(len(moved)), distances.argmin(axis=0)])
    theirs = np.concatenate([distances.argmin(axis=1), np.arange(len(fixed))])
    weights = np.exp(-np.minimum((distances[ours, theirs].astype(float) / width) ** 2, 100))
    return ours, theirs, *np.split(weights, [len(moved)])


def _descend(
    moving: np.ndarray, fixed: np.ndarray, start: np.ndarray, widths: np.ndarray, *, affine: bool
) -> np.ndarray:
    """Match and fit once per width."""
    matrix = start
    for width in widths:
        moved = transform_lines(moving, matrix)
        ours, theirs, *sides = _match(moved, fixed, width)
        # The side that the other covers best leads: the uncovered one pulls towards its edges.
        weights = np.concatenate([side * side.mean() ** 2 / len(side) for side in sides])
        matched = weights > 1e-4 * weights.max()
        ours, theirs, weights = ours[matched], theirs[matched], weights[matched]
        source, target = moved[ours], fixed[theirs]
        apart = [np.square(source - side).sum(axis=(1, 2)) for side in (target, target[:, ::-1])]
        target = np.where((apart[1] < apart[0])[:, None, None], target[:, ::-1], target)
        stiffness = _STIFFNESS / max(min(side.mean() for side in sides), 1e-3) if affine else None
        undo = (start @ np.linalg.inv(matrix))[:3, :3]
        stepped = _step(source, target, weights, stiffness, undo) @ matrix
        stretch = np.linalg.svd((stepped @ np.linalg.inv(start))[:3, :3], compute_uv=False)
        if stretch[0] > _STRETCH or stretch[-1] < 1 / _STRETCH:
            break
        matrix = stepped
    return matrix


def _step(
    source: np.ndarray,
    target: np.ndarray,
    weights: np.ndarray,
    stiffness: float | None,
    prior: np.ndarray,
) -> np.ndarray:
    """The least-squares affine, drawn towards `prior`; without `stiffness`, the similarity."""
    weights = np.repeat(weights / weights.sum(), source.shape[1]) / source.shape[1]
    source, target = source.reshape(-1, 3), target.reshape(-1, 3)
    here, there = weights @ source, weights @ target
    source, target = source - here, target - there
    own, cross = (source.T * weights) @ source, (target.T * weights) @ source
    if stiffness:
        pull = stiffness * np.trace(own)
        linear = (cross + pull * prior) @ np.linalg.inv(own + pull * np.eye(3))
    else:
        left, _, right = np.linalg.svd(cross)
        left[:, -1] *= np.sign(np.linalg.det(left @ right))  # never a mirror image
        linear = left @ right * np.sqrt(weights @ np.square(target).sum(axis=1) / np.trace(own))
    return from_matvec(linear, there - linear @ here)
