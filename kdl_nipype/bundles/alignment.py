"""Bringing a subject into a dictionary's space, and noticing when it lies in another."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.geometry.distances import pairwise
from kdl_nipype.geometry.registration import fit_affine, median_radius, register, transform_lines
from kdl_nipype.geometry.resampling import Packed
from kdl_nipype.geometry.sampling import Pool, shape_order

SAMPLE_SIZE = 1500
_OPTIONS = "align it with --register, or give --transform (register= or transform= in Python)"


@dataclass(frozen=True)
class Alignment:
    """A map from a subject's RAS+ mm to a dictionary's, and how well the two then agree.

    `matrix` is None where nothing moves. With a `warp`, it is the affine nearest to that warp.
    """

    matrix: np.ndarray | None = None
    warp: Callable[[np.ndarray], np.ndarray] | None = None
    overlap_before: float | None = None
    overlap_after: float | None = None

    def moved(self, batch: Packed) -> Packed:
        """The same streamlines in the dictionary's space."""
        if self.matrix is None or not len(batch):
            return batch
        low, high = batch.starts.min(), batch.stops.max()
        points = batch.points[low:high]
        with np.errstate(invalid="ignore", over="ignore"):
            moved = self.warp(points) if self.warp else transform_lines(points, self.matrix)
        return Packed(np.asarray(moved, np.float32), batch.starts - low, batch.stops - low)


def alignment_pool(n_points: int, seed: int) -> Pool:
    """Where the sample that `align` needs is gathered."""
    return Pool(n_points, seed, size=20_000)


def align(
    lines: np.ndarray,
    landmarks: np.ndarray,
    should_register: bool = False,
    transform: Any = None,
    *,
    strict: bool = False,
    subject: str = "the input",
    target: str = "the dictionary",
) -> Alignment:
    """Register a sample of the subject, or apply `transform`, and say so if it does not fit.

    With `strict`, a subject that plainly lies elsewhere is an error, unless the user aligned it.
    """
    if should_register and transform is not None:
        raise InputError("--register and --transform both align the subject: give only one")
    matrix, warp = _as_matrix(transform), transform if callable(transform) else None
    if not len(lines):
        return Alignment(matrix)
    landmarks = landmarks[shape_order(landmarks, 0)]
    if should_register:
        matrix = register(lines, landmarks)
    if matrix is None and warp:
        moved = np.asarray(warp(lines.reshape(-1, 3)), np.float32).reshape(lines.shape)
        matrix = fit_affine(lines, moved)
    else:
        moved, warp = lines if matrix is None else transform_lines(lines, matrix), None
    before = overlap(lines, landmarks)
    after = before if matrix is None else overlap(moved, landmarks)

    fault = f"{subject} does not lie in the space of {target}: {after:.0%} of the streamlines match"
    if should_register:
        if after < 0.1:
            _warn(f"{fault} even after --register; look at the result, or give --transform")
        elif before < 0.1 and min(_coverage(moved, landmarks)) < 0.1:
            _warn(
                f"{subject} was aligned on a small part of {target}, where a bundle can pass for "
                "another of its shape; look at the result, or give --transform"
            )
    elif after < 0.8:
        # Few matches may only mean other bundles. It is the space if moving the subject helps.
        reachable = overlap(transform_lines(moved, register(moved, landmarks)), landmarks)
        plain = after < 0.05 and (reachable > 0.5 or _apart(moved, landmarks))
        if plain and strict and matrix is None:
            raise InputError(f"{fault}; {_OPTIONS}")
        if after < 0.05 or reachable > after + 0.25:
            remedy = (
                _OPTIONS
                if matrix is None
                else "check the direction of --transform, or use --register"
            )
            _warn(f"{fault.replace('does not lie', 'seems not to lie')}; {remedy}")
    return Alignment(matrix, warp, before, after)


def overlap(lines: np.ndarray, landmarks: np.ndarray) -> float:
    """The better of `_coverage`, since either side may hold only some of the other's bundles."""
    return max(_coverage(lines, landmarks))


def _coverage(lines: np.ndarray, landmarks: np.ndarray) -> tuple[float, float]:
    """For each side, the share of its streamlines with a close match on the other."""
    close = 0.2 * median_radius(landmarks[:3000])
    matches = pairwise(lines[:SAMPLE_SIZE], landmarks[:5000], "mdf") < close
    return float(matches.any(axis=0).mean()), float(matches.any(axis=1).mean())


def _apart(lines: np.ndarray, landmarks: np.ndarray) -> bool:
    """Whether each side lies mostly outside the other's box, widened by a quarter."""

    def outside(these: np.ndarray, those: np.ndarray) -> bool:
        low, high = those.min(axis=(0, 1)), those.max(axis=(0, 1))
        margin = (high - low).max() / 4
        return bool(np.any((these < low - margin) | (these > high + margin), axis=2).mean() > 0.5)

    return outside(lines, landmarks) and outside(landmarks, lines)


def _as_matrix(transform: Any) -> np.ndarray | None:
    matrix = getattr(transform, "matrix", None) if callable(transform) else transform
    if matrix is None:
        return None
    try:
        matrix = np.array(matrix, float).reshape(4, 4)
        if np.allclose(matrix[3], [0, 0, 0, 1]) and np.isfinite(np.linalg.inv(matrix)).all():
            return matrix
    except (TypeError, ValueError):
        pass
    raise InputError("transform must be an invertible 4 x 4 affine, or a function of (N, 3) points")


def _warn(message: str) -> None:
    warnings.warn(message, KdlWarning, stacklevel=4)
