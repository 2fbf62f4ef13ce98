"""Checking that a subject lies in a dictionary's space, and is a brain like the dictionary's.

Two measures are used. The *match share* is the share of lines that have a close match on the other
side. Few streamlines of a raw brain match an atlas even in the right space, so a whole brain is
judged by the *agreement* of directions: the correlation of the two sets' orientation tensors. That
is 0.4 to 0.8 for a brain in the right space, 0.05 to 0.35 for one that is 15 mm off, and 0.2 to 0.3
if an axis of the gradient table was flipped. The agreement along the flipped axis then falls to
about 0 or below.
"""

from functools import cached_property, partial

import numpy as np

from kdl_nipype.distances.nearest import nearest_each_way
from kdl_nipype.errors import InputError, warn
from kdl_nipype.geometry.points import bounds
from kdl_nipype.geometry.waist import has_waist
from kdl_nipype.registration.affine import (
    brain_radius,
    local_similarity,
    median_radius,
    nearest_rotation,
    register,
    transform_lines,
)
from kdl_nipype.registration.directions import Agreement, OrientationField
from kdl_nipype.registration.warping import Partners, Warp, refined_affine
from kdl_nipype.runtime.threads import together

_HOW_TO_ALIGN = "align it with --register, or give --transform"
_HEMISPHERE_UNKNOWN = "so its side cannot be known: left may be named right; give --transform"

# The levels of agreement are correlations, and were chosen with the ranges above in view.

# From this agreement on, the directions are those of a brain in the right space. Chosen.
_GOOD_AGREEMENT = 0.45
# From this agreement on, no full registration is run to look for a better fit. Chosen.
_CERTAIN_AGREEMENT = 0.5
# Under this agreement, the space is doubted even if no move improves the fit. Chosen.
_POOR_AGREEMENT = 0.3
# Under this agreement after registration, the subject is unlike the dictionary. Chosen.
_UNRELATED_AGREEMENT = 0.2
# Under this agreement along one axis, the gradient table may have a flipped axis. Chosen.
_FLIPPED_AXIS_AGREEMENT = 0.1
# Under this agreement along one axis, the warning names that axis. Chosen.
_OPPOSED_AXIS_AGREEMENT = -0.2
# Directions are compared in voxels of which this many make one brain radius. Chosen.
_VOXELS_PER_RADIUS = 10
# The agreement counts only if both sets visit this many voxels, of a brain's 5,000 or so. Chosen.
_MIN_SHARED_VOXELS = 800

# A line has a close match if one lies within this share of the landmarks' median radius. Chosen.
_MATCH_DISTANCE = 0.2
# From this match share on, a few bundles are in the right space without further checks. Chosen.
_CERTAIN_MATCH = 0.8
# A subject that matches nothing is plainly misplaced if a move gives it this match share. Chosen.
_GOOD_MATCH = 0.5
# Under this match share, the fit is poor. Chosen.
_POOR_MATCH = 0.1
# Under this match share, next to nothing matches. Chosen.
_NO_MATCH = 0.05

# A move is evidence of a wrong space only if it shifts the points by this many brain radii on
# average. Chosen.
_MIN_MOVE = 0.17
# It must also raise the agreement by this much. Chosen.
_MIN_AGREEMENT_GAIN = 0.1
# The agreement after it must exceed this. Chosen.
_MIN_AGREEMENT_AFTER_MOVE = 0.33
# Where too few voxels are shared, it must raise the match share by this much instead. Chosen.
_MIN_MATCH_GAIN = 0.25
# The largest ratio of two brains' sizes that does not count as a move. Chosen.
_MAX_SIZE_RATIO = 1.2

# A registration that turns the subject by more degrees than this gets a warning. Chosen.
_MAX_ROTATION = 60
# A turn about z by more degrees than this suggests LPS coordinates, which differ by 180. Chosen.
_LPS_ROTATION = 150
# Two brains whose sizes differ by more than this factor are of two species, or one is in voxel
# units. Chosen: a human template is up to 1.8 times a newborn, and twice a brain in 2 mm voxels.
_MAX_SCALE = 1.95
# A brain's length is taken between these quantiles of its points, on its longest axis. Chosen.
_LENGTH_QUANTILES = [0.001, 0.999]

# A subject fills the brain if it visits this share of the voxels that the dictionary does. Chosen:
# whole brains visited 0.5 to 0.9, and twenty of an atlas's bundles under 0.4.
_FILLED_SHARE = 0.4
# A subject is only a part of a brain if it matches under this share of the landmarks, as tracking
# from one seed region does. Chosen.
_PART_COVERAGE = 0.15
# Such a part fits where it lies if this share of its lines has a close match. Chosen: parts that
# lay 30 mm off reached 0.25.
_PART_MATCH = 0.4
# This smaller share is enough if its directions agree too. Chosen.
_PART_MATCH_IF_AGREEING = 0.15
# The agreement that it then needs. Chosen: parts that lay 30 mm off reached 0.24.
_PART_AGREEMENT = 0.6
# A part's hemisphere is in doubt only if its mirror position is farther away than the brain's
# radius divided by this. Chosen.
_MIRROR_DISTANCE_DIVISOR = 10

# How many lines or landmarks are enough for a quick match or fit. Chosen.
_SMALL_SAMPLE = 1500
# How many are searched for a match, or give the subject's directions. Chosen.
_LARGE_SAMPLE = 5000
# How many landmarks give the dictionary's directions. Chosen.
_DIRECTION_LANDMARKS = 6000
# How many landmarks give their median radius. Chosen.
_RADIUS_LANDMARKS = 3000


class SpaceCheck:
    """Compares a random sample of a subject, already moved, with a dictionary's landmarks.

    `subject` and `target` name the two in messages. If the landmarks are only some bundles of a
    dictionary, `brain` has all of them, so that no tolerance shrinks with the bundles. `radius` is
    the brain's radius in mm.
    """

    def __init__(
        self,
        lines: np.ndarray,
        landmarks: np.ndarray,
        subject: str,
        target: str,
        brain: np.ndarray | None = None,
    ) -> None:
        self.lines, self.landmarks, self.subject, self.target = lines, landmarks, subject, target
        self._brain = landmarks if brain is None else brain
        self.radius = brain_radius(self._brain)
        (self.landmarks_matched, self.lines_matched), self.agreement = together(
            partial(_match_shares, lines, landmarks, brain), partial(self._agreement, np.eye(4))
        )
        self.match_share = max(self.landmarks_matched, self.lines_matched)

    @property
    def fills_brain(self) -> bool:
        """Whether the subject has streamlines in most of the places where the dictionary has."""
        return self.agreement.n_voxels >= _FILLED_SHARE * len(self._directions)

    @cached_property
    def _directions(self) -> OrientationField:
        voxel = self.radius / _VOXELS_PER_RADIUS
        return OrientationField(self.landmarks[:_DIRECTION_LANDMARKS], voxel)

    @property
    def is_part(self) -> bool:
        """Whether the subject holds only a few of the dictionary's bundles."""
        return (
            self.agreement.n_voxels < _MIN_SHARED_VOXELS and self.landmarks_matched < _PART_COVERAGE
        )

    def other_size(self, unmoved: np.ndarray) -> str:
        """Return a warning if the subject fits poorly, and is a brain of quite another size, or "".

        `unmoved` are its lines at their own size. A small set with a waist is only a bundle.
        """
        if self.agreement.whole >= _GOOD_AGREEMENT:
            return ""
        own, expected = _brain_length(unmoved), _brain_length(self.landmarks)
        smaller = unmoved if own < expected else self.landmarks
        if max(own, expected) <= _MAX_SCALE * min(own, expected) or has_waist(smaller):
            return ""
        return (
            f"{self.subject} is {own:.3g} mm long, and the brain of {self.target} is "
            f"{expected:.3g} mm. A brain of that size is of another species, or is not in mm, so "
            "these bundles mean nothing in it; use an atlas of its species, or save it in RAS+ mm"
        )

    def after_registration(self, unmoved: np.ndarray, matrix: np.ndarray, before: float) -> None:
        """Warn of a poor fit, and of a move that may have swapped the hemispheres.

        `unmoved` are the subject's lines before `matrix` moved them, and `before` is their match
        share.
        """
        remedy = "look at the result, or give --transform"
        if self._warn_of_directions(_UNRELATED_AGREEMENT):
            return
        if self.match_share < _POOR_MATCH and self.agreement.whole < _GOOD_AGREEMENT:
            warn(f"{self._mismatch_message('does not lie')} even after --register; {remedy}")
        elif self.is_part or (
            before < _POOR_MATCH and min(self.landmarks_matched, self.lines_matched) < _NO_MATCH
        ):
            warn(
                f"{self.subject} was aligned on a small part of {self.target}, where a bundle can "
                f"pass for another of its shape, {_HEMISPHERE_UNKNOWN}, or look at the result"
            )
        turn, scale = (
            nearest_rotation(matrix).as_rotvec(degrees=True),
            np.cbrt(np.linalg.det(matrix)),
        )
        advice = "Shape cannot show a mirror image, so check that the sides are not swapped"
        if (angle := np.linalg.norm(turn)) > _MAX_ROTATION:
            like_lps = abs(turn[2]) > _LPS_ROTATION
            like = "as if it were in LPS" if like_lps else "as if its axes were mixed up"
            warn(
                f"{self.subject} had to be turned by {angle:.0f} degrees to fit the space of "
                f"{self.target}, {like}. {advice}, or save it in RAS+ mm"
            )
        voxels = f"in voxel units. {advice}, or save it in RAS+ mm"
        if not 1 / _MAX_SCALE <= scale <= _MAX_SCALE:
            warn(
                f"{self.subject} had to be scaled by {scale:.2g} to reach the size of the brain of "
                f"{self.target}, as if it were of another species, or {voxels}"
            )
        elif _looks_like_voxel_indices(unmoved) and not _looks_like_voxel_indices(self.landmarks):
            warn(f"{self.subject} has no negative coordinate, as if it were {voxels}")

    def in_place(self, *, transformed: bool, strict: bool) -> None:
        """Warn if a subject that we did not register lies in another space.

        With `strict`, that is an error where it is plain, unless the user has `transformed` the
        subject.
        """
        has_directions = self.agreement.n_voxels >= _MIN_SHARED_VOXELS
        if self.match_share >= _CERTAIN_MATCH and not has_directions:
            return
        # A low match share may only mean that the subject has other bundles. The space is wrong if
        # moving the subject helps, so try a short descent, and then a full registration.
        matrix = self._refined(local_similarity(self.lines, self.landmarks))
        if not (helps := self._helps(matrix)) or self.match_share < _NO_MATCH:
            if has_directions and self.agreement.whole >= _CERTAIN_AGREEMENT:
                return
            helps = (
                self._helps(matrix := self._refined(register(self.lines, self.landmarks))) or helps
            )
        if self.match_share < _NO_MATCH and strict and not transformed:
            moved = transform_lines(self.lines[:_SMALL_SAMPLE], matrix)
            reachable = match_share(moved, self.landmarks, self._brain)
            if reachable > _GOOD_MATCH or _boxes_are_apart(self.lines, self.landmarks):
                raise InputError(f"{self._mismatch_message('does not lie')}; {_HOW_TO_ALIGN}")
        opposed = self.agreement.by_axis.min() < _OPPOSED_AXIS_AGREEMENT
        if (opposed or not helps) and self._warn_of_directions(-np.inf):
            return
        if (
            helps
            or self.match_share < _NO_MATCH
            or (has_directions and self.agreement.whole < _POOR_AGREEMENT)
        ):
            remedy = "check the direction of --transform, or use --register"
            problem = self._mismatch_message("seems not to lie")
            warn(f"{problem}; {remedy if transformed else _HOW_TO_ALIGN}")

    def _agreement(self, matrix: np.ndarray) -> Agreement:
        moved = transform_lines(self.lines[:_LARGE_SAMPLE], matrix)
        return self._directions.agreement(moved)

    def _refined(self, matrix: np.ndarray) -> np.ndarray:
        """Return the subject's affine `matrix`, improved by fitting the landmarks to it."""
        partners = Partners(transform_lines(self.lines[:_LARGE_SAMPLE], matrix), self.radius)
        fit = refined_affine(self.landmarks[:_SMALL_SAMPLE], partners, Warp(np.eye(4)))
        return np.linalg.solve(fit.matrix, matrix)

    def _helps(self, matrix: np.ndarray) -> bool:
        """Whether a move is large enough to matter, and gives a clearly better fit."""
        lines = self.lines[:_SMALL_SAMPLE]
        moved, centre = transform_lines(lines, matrix), lines.mean(axis=(0, 1))
        size = np.cbrt(np.linalg.det(matrix))
        # Brains differ in size within one space, so a modest scaling does not count as a move.
        if 1 / _MAX_SIZE_RATIO < size < _MAX_SIZE_RATIO:
            lines = centre + size * (lines - centre)
        if np.linalg.norm(moved - lines, axis=2).mean() < _MIN_MOVE * self.radius:
            return False
        after = self._agreement(matrix)
        if after.n_voxels >= _MIN_SHARED_VOXELS:
            needed = max(self.agreement.whole + _MIN_AGREEMENT_GAIN, _MIN_AGREEMENT_AFTER_MOVE)
            return after.whole > needed
        return match_share(moved, self.landmarks, self._brain) > self.match_share + _MIN_MATCH_GAIN

    def _warn_of_directions(self, least: float) -> bool:
        """Warn if an axis seems flipped or the agreement is under `least`. Return True if so."""
        whole, by_axis, n_voxels = self.agreement
        flipped = whole < _GOOD_AGREEMENT and by_axis.min() < _FLIPPED_AXIS_AGREEMENT
        if n_voxels < _MIN_SHARED_VOXELS or not (flipped or whole < least):
            return False
        opposed = by_axis.min() < _OPPOSED_AXIS_AGREEMENT
        axis = f" (most likely {'xyz'[by_axis.argmin()]})" if opposed else ""
        warn(
            f"{self.subject} does not look like a brain of {self.target}: its fibres run other "
            f"ways (the directions agree by {whole:.2f}, and by over 0.4 in a sound brain). An "
            f"axis of the gradient table may be flipped{axis}, or the space may be wrong; check "
            "the gradients, as with dwigradcheck, and track again"
        )
        return True

    def _mismatch_message(self, verb: str) -> str:
        return (
            f"{self.subject} {verb} in the space of {self.target}: "
            f"{self.match_share:.0%} of the streamlines match"
        )


def stays_in_place(lines: np.ndarray, landmarks: np.ndarray, subject: str, target: str) -> bool:
    """Whether the lines are a few bundles that fit where they lie, and should not be registered.

    A few bundles fit an atlas in many places, so a better fit elsewhere is no reason to move them.
    There is a warning if they would fit in the other hemisphere too.
    """
    check = SpaceCheck(lines, landmarks, subject, target)
    least = _PART_MATCH_IF_AGREEING if check.agreement.whole >= _PART_AGREEMENT else _PART_MATCH
    if not check.is_part or check.lines_matched < least or check.other_size(lines):
        return False
    # This shift along x takes the lines' centre to its mirror position in the other hemisphere.
    across = 2 * (np.median(landmarks[..., 0]) - lines[..., 0].mean())
    shifted = lines + np.array([across, 0, 0], np.float32)
    if (
        abs(across) > check.radius / _MIRROR_DISTANCE_DIVISOR
        and _match_shares(shifted, landmarks)[1] >= _PART_MATCH
    ):
        warn(
            f"{subject} holds only a few bundles, and was left where it fits. It would fit "
            f"{abs(across):.0f} mm across the midline too, {_HEMISPHERE_UNKNOWN} unless it lies "
            f"in the space of {target}"
        )
    return True


def match_share(lines: np.ndarray, landmarks: np.ndarray, brain: np.ndarray | None = None) -> float:
    """Return the larger of the two `_match_shares`, since one side may lack the other's bundles."""
    return max(_match_shares(lines, landmarks, brain))


def _match_shares(
    lines: np.ndarray, landmarks: np.ndarray, brain: np.ndarray | None = None
) -> tuple[float, float]:
    """Return the share of the landmarks with a close match among the lines, and the reverse."""
    close = _MATCH_DISTANCE * median_radius(
        (landmarks if brain is None else brain)[:_RADIUS_LANDMARKS]
    )
    (_, forth), (_, back) = nearest_each_way(lines[:_SMALL_SAMPLE], landmarks[:_LARGE_SAMPLE])
    return float(np.mean(back < close)), float(np.mean(forth < close))


def _brain_length(lines: np.ndarray) -> float:
    low, high = np.quantile(lines[:_LARGE_SAMPLE], _LENGTH_QUANTILES, axis=(0, 1))
    return float(np.max(high - low))


def _boxes_are_apart(lines: np.ndarray, landmarks: np.ndarray) -> bool:
    """Whether each set lies mostly outside the other's bounding box, widened by a quarter."""

    def outside(these: np.ndarray, those: np.ndarray) -> bool:
        low, high = bounds(those.reshape(-1, 3))
        margin = (high - low).max() / 4
        return bool(np.any((these < low - margin) | (these > high + margin), axis=2).mean() > 0.5)

    return outside(lines, landmarks) and outside(landmarks, lines)


def _looks_like_voxel_indices(lines: np.ndarray) -> bool:
    """Whether the lines fill the positive octant from near its corner, as voxel indices do."""
    low, high = bounds(lines.reshape(-1, 3))
    return bool(np.all((low >= -1) & (low < high - low)))
