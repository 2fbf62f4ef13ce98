"""Bringing a subject into a dictionary's space."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from kdl_nipype.dictionary.extension import parts
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.dictionary.model_bundles import ModelBundles
from kdl_nipype.errors import InputError, warn
from kdl_nipype.geometry.field_of_view import NO_FOV_PLANES, crop, find_fov_planes, moved_fov_planes
from kdl_nipype.geometry.ordering import cache_order
from kdl_nipype.geometry.resampling import Packed, pack, resample
from kdl_nipype.geometry.sampling import Pool, shape_order
from kdl_nipype.labelling.space import SpaceCheck, match_share, stays_in_place
from kdl_nipype.options import Segmenting
from kdl_nipype.registration.affine import (
    brain_radius,
    fit_affine,
    register,
    transform_lines,
    without_far_lines,
)
from kdl_nipype.registration.warping import Partners, Warp, fitted_warp, refined_affine

# How many of the subject's lines are sampled to check its space and find its field of view. Chosen.
_CHECK_SAMPLE = 20_000
# How many are sampled to register it, or for an atlas's bundles to follow. Chosen.
REGISTRATION_SAMPLE = 100_000
# How many of the dictionary's landmarks the registration fits to the subject. Chosen.
_REGISTRATION_LANDMARKS = 6000
# How many lines are used to fit the affine that is nearest to the user's warp. Chosen.
_AFFINE_SAMPLE = 1500
# The SD of the noise that is added to landmarks before an affine is fitted to them is the brain's
# radius divided by this. Chosen.
_JITTER_DIVISOR = 20
# A line is in view if more than this share of its length lies in the field of view. Chosen.
_IN_VIEW_LENGTH = 0.5
# The field of view is ignored unless more than this share of the lines is in view. Chosen.
_MIN_LINES_IN_VIEW = 0.05


@dataclass(frozen=True)
class Alignment:
    """A map from a subject's RAS+ mm to a dictionary's, and how well the two then agree.

    Attributes
    ----------
    matrix : 4 x 4 array or None
        The affine that moves the subject, or None if it stays where it is. If there is a `warp`,
        this is only the affine nearest to it.
    warp : callable or None
        The user's own non-linear transform of points, which moves the subject instead.
    overlap_before, overlap_after : float or None
        The share of lines that have a close match on the other side, before and after the move.
    bend : Warp or None
        The non-linear part of our own registration. It is applied to the dictionary, so that the
        subject is moved by `matrix` alone.
    fov_planes : array
        The planes that bound the moved subject's field of view.
    sample : array or None
        Some of the moved subject's lines, for an atlas's bundles to follow.
    other_size : bool
        Whether the subject is a brain of quite another size, in which no bundle can be trusted.
    is_part : bool
        Whether the subject is only some bundles, whose extent says nothing about the brain's.
    """

    matrix: np.ndarray | None = None
    warp: Callable[[np.ndarray], np.ndarray] | None = None
    overlap_before: float | None = None
    overlap_after: float | None = None
    bend: Warp | None = None
    fov_planes: np.ndarray = field(default_factory=lambda: NO_FOV_PLANES)
    sample: np.ndarray | None = None
    other_size: bool = False
    is_part: bool = False

    def fitted(self, lines: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Bend a dictionary's lines onto the subject, and crop them to its field of view.

        Returns the lines, and the share of each one's length that is left.
        """
        return crop(self.bend(lines) if self.bend else lines, self.fov_planes)

    def lines(self, batch: Packed, n_points: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a batch's usable streamlines, resampled and moved, and their rows in the batch."""
        # It is faster to resample first and move afterwards, as is done after our registration. The
        # user's own transform comes first, so that it gives just what moving the file would.
        lines, lengths = resample(batch if self.bend else self._moved(batch), n_points)
        usable = np.flatnonzero(lengths > 0)
        lines = lines if len(usable) == len(lines) else lines[usable]
        if self.bend and self.matrix is not None:
            lines = transform_lines(lines, self.matrix)
        return lines, usable

    def _moved(self, batch: Packed) -> Packed:
        if self.matrix is None or not len(batch):
            return batch
        low, high = batch.starts.min(), batch.stops.max()
        points = batch.points[low:high]
        with np.errstate(invalid="ignore", over="ignore"):
            moved = self.warp(points) if self.warp else transform_lines(points, self.matrix)
        return Packed(np.asarray(moved, np.float32), batch.starts - low, batch.stops - low)


def alignment_sample(
    batches: Iterable[Packed], dictionary: Dictionary, settings: Segmenting
) -> np.ndarray:
    """Draw the sample of a subject's lines that `align` needs."""
    size = REGISTRATION_SAMPLE if settings.register or dictionary.model_bundles else _CHECK_SAMPLE
    return Pool(dictionary.distance.n_points, settings.seed, size).extend(batches).draw(size).lines


def align(
    lines: np.ndarray,
    fixed: Dictionary | np.ndarray,
    should_register: bool = False,
    transform: Any = None,
    *,
    strict: bool = False,
    within: Dictionary | None = None,
    subject: str = "the input",
    target: str = "the dictionary",
) -> Alignment:
    """Register a sample of the subject to `fixed`, or apply `transform`, and warn of a poor fit.

    `fixed` is a dictionary, or the lines of another subject. With `strict`, a subject that plainly
    lies in another space is an error, unless the user asked for it to be moved. `subject` and
    `target` name the two in messages. If the subject is a choice of bundles, `within` is the whole
    dictionary, of which `fixed` may hold only those.
    """
    if should_register and transform is not None:
        raise InputError("--register and --transform both align the subject: give only one")
    matrix, warp = _as_matrix(transform), transform if callable(transform) else None
    if not len(lines):
        return Alignment(matrix)
    whole = None if within is fixed else within
    # An extension has no say, so that the atlas lies where it would without it.
    fixed = fixed if isinstance(fixed, np.ndarray) else parts(fixed)[0]
    landmarks = fixed if isinstance(fixed, np.ndarray) else fixed.landmarks.lines
    model_bundles = None if isinstance(fixed, np.ndarray) else fixed.model_bundles
    lines, landmarks = without_far_lines(lines), _shuffled(landmarks)
    radius, bend, check_lines = brain_radius(landmarks), None, lines[:_CHECK_SAMPLE]
    atlas_planes = model_bundles.fov_planes if model_bundles else NO_FOV_PLANES
    stays = bool(should_register and model_bundles) and stays_in_place(
        in_view(check_lines, atlas_planes), landmarks, subject, target
    )
    if stays:
        matrix = np.eye(4)
    elif should_register and model_bundles:
        rationed = len(landmarks) < model_bundles.counts.sum()
        guides = _model_sample(model_bundles, lines.shape[1]) if rationed else landmarks
        matrix, bend = _register(lines, guides, atlas_planes, radius, settle=True)
    elif should_register:
        matrix, bend = _register(lines, landmarks, atlas_planes, radius)

    def move(points: np.ndarray) -> np.ndarray:
        if warp:
            return np.asarray(warp(points.reshape(-1, 3)), np.float32).reshape(points.shape)
        return points if matrix is None else transform_lines(points, matrix)

    warp = warp if matrix is None else None
    moved = move(check_lines)
    matrix = fit_affine(check_lines[:_AFFINE_SAMPLE], moved[:_AFFINE_SAMPLE]) if warp else matrix
    scale = 1 if matrix is None else abs(np.cbrt(np.linalg.det(matrix)))
    own_unit = radius / scale  # the brain's radius in the subject's own mm
    own_planes = find_fov_planes(check_lines, own_unit, broad=bool(model_bundles))
    fov_planes = moved_fov_planes(own_planes, move, own_unit / 4)
    visible = in_view(landmarks, fov_planes)
    cropped = in_view(moved, model_bundles.fov_planes) if model_bundles else moved
    brain = None if whole is None else _shuffled(parts(whole)[0].landmarks.lines)
    check = SpaceCheck(cropped, visible, subject, target, brain)
    before = check.match_share if matrix is None else match_share(check_lines, landmarks, brain)
    if other_size := check.other_size(check_lines if should_register else moved):
        warn(other_size)
    elif bend and matrix is not None:
        check.after_registration(check_lines, matrix, before)
    if not should_register:
        check.in_place(transformed=matrix is not None, strict=strict)
    # A dictionary that is no atlas is cropped only after registration. Otherwise it must give the
    # same labels in every release.
    fov_planes = fov_planes if model_bundles or bend else NO_FOV_PLANES
    sample = move(lines) if model_bundles else None
    is_part = within is not None or not check.fills_brain
    return Alignment(
        matrix, warp, before, check.match_share, bend, fov_planes, sample, bool(other_size), is_part
    )


def _shuffled(landmarks: np.ndarray) -> np.ndarray:
    return without_far_lines(landmarks[shape_order(landmarks, 0)])


def _model_sample(model_bundles: ModelBundles, n_points: int) -> np.ndarray:
    """Return some of an atlas's model streamlines in random order, to register a subject with.

    Landmarks that were rationed give too much say to small bundles that few scans have.
    """
    lines = model_bundles.lines()
    return without_far_lines(
        resample(pack(lines[shape_order(lines, 0)[:_REGISTRATION_LANDMARKS]]), n_points)[0]
    )


def _register(
    lines: np.ndarray,
    landmarks: np.ndarray,
    atlas_planes: np.ndarray,
    radius: float,
    *,
    settle: bool = False,
) -> tuple[np.ndarray, Warp]:
    """Return the affine that moves the subject, and the warp that bends the dictionary to it.

    The affine is the one nearest to the whole non-linear fit. Each of the two is cropped to the
    other's field of view, so that lines are compared only where both can have them. Each fit of the
    affine is held near the one before, so to `settle` it with one more makes the seed matter less.
    """
    rough = register(lines, landmarks)
    lines = transform_lines(lines, rough)
    subject_planes = find_fov_planes(lines[:_CHECK_SAMPLE], radius)

    def cropped_pair(fit: Warp, n_landmarks: int, n_lines: int) -> tuple[np.ndarray, Partners]:
        inverse = Warp(np.linalg.inv(fit.matrix))
        visible = in_view(
            landmarks[:n_landmarks], moved_fov_planes(subject_planes, inverse, radius)
        )
        visible = visible[cache_order(pack(visible))]
        cropped = in_view(lines[:n_lines], moved_fov_planes(atlas_planes, fit, radius))
        return visible, Partners(cropped, radius)

    # Refine the affine on a smaller sample first, and then on the full one, before the warp.
    fit = refined_affine(
        *cropped_pair(Warp(np.eye(4)), _REGISTRATION_LANDMARKS // 2, _CHECK_SAMPLE), Warp(np.eye(4))
    )
    visible, partners = cropped_pair(fit, _REGISTRATION_LANDMARKS, len(lines))
    if settle:
        fit = refined_affine(visible[::2], partners, fit, close=True)
    fit = fitted_warp(visible, partners, refined_affine(visible, partners, fit, close=True))
    # The points are jittered, so that landmarks that lie in one plane still fix the whole affine.
    points = np.random.default_rng(0).normal(
        landmarks[:_REGISTRATION_LANDMARKS], radius / _JITTER_DIVISOR
    )
    correction = fit_affine(fit(points), points)
    return correction @ rough, replace(fit, matrix=correction @ fit.matrix)


def in_view(lines: np.ndarray, fov_planes: np.ndarray) -> np.ndarray:
    """Return the lines that lie mostly in the field of view, cropped to it.

    If hardly any do, all the lines are returned as they are.
    """
    cropped, shares = crop(lines, fov_planes)
    inside = shares > _IN_VIEW_LENGTH
    return cropped[inside] if np.mean(inside) > _MIN_LINES_IN_VIEW else lines


def _as_matrix(transform: Any) -> np.ndarray | None:
    """Return the user's transform as a checked 4 x 4 affine; None if it is a warp, or is None."""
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
