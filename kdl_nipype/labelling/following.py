"""Moving each bundle of an atlas onto a subject's own anatomy, as around a tumour.

Registration's warp is too smooth for that, and a finer one would draw false positives into every
bundle. So each landmark takes the subject's nearest line as its partner, and the partner pulls on
it only if the code gives it to the same bundle and it ends where the landmark does. A bundle that
the subject lacks has no such partner, and stays where it is.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.distances.nearest import nearest
from kdl_nipype.distances.neighbours import LandmarkIndex
from kdl_nipype.geometry.centrelines import line_lengths, runs_against
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.labelling.alignment import Alignment
from kdl_nipype.labelling.coding import Encoder
from kdl_nipype.registration.warping import mean_shifts, offsets_across
from kdl_nipype.runtime.threads import map_slices, together

# A model streamline is dropped if under this share of its length is in the field of view. Chosen.
_MIN_IN_VIEW = 0.4

# "The benchmarks" below are those of displaced and missing bundles, in docs/benchmarks.md.

# A partner's weight falls to 1/e if one of its endpoints is this many brain radii from the
# landmark's. Chosen on the benchmarks.
_ENDPOINT_SCALE = 0.3
# It also falls to 1/e if the partner is shorter than the landmark by this share, since a detour
# never shortens a bundle. Chosen on the benchmarks.
_SHORTENING_SCALE = 0.12
# How many times one displacement field is fitted to all bundles together. Chosen on the benchmarks.
_SHARED_ROUNDS = 2
# The SD of the Gaussian that smooths that shared field, in brain radii. Chosen on the benchmarks.
_SHARED_SMOOTHING = 0.12
# The same for the field that is then fitted to each bundle alone. Chosen on the benchmarks.
_OWN_SMOOTHING = 0.15
# The shared field is halved where the weights of the points under its Gaussian sum to this, so that
# it fades where there are few partners. Chosen on the benchmarks.
_SHARED_DAMPING = 1.8
# The same sum for a bundle's own field, per landmark of the bundle. Chosen on the benchmarks.
_OWN_DAMPING = 0.03
# A bundle is damped as if it had this many more landmarks, which steadies a small one. Chosen.
_EXTRA_LANDMARKS = 10
# A shift of this many brain radii is halved, and much smaller ones vanish. The bundles of healthy
# brains shift by less, and gain only false positives by it. Chosen on the benchmarks.
_ORDINARY_SHIFT = 0.1
# The share of a line's length, at each end, over which its shift fades to 0. Chosen on the
# benchmarks.
_TAPER = 0.2


class Anatomy(NamedTuple):
    """An atlas's landmarks and model streamlines, after they have been moved onto one subject."""

    landmarks: np.ndarray
    shifts: np.ndarray  # the farthest that following moved a point of each landmark, in mm
    model_lines: list[np.ndarray]  # by bundle; empty for one outside the field of view
    in_view: np.ndarray  # the share of each bundle that lies inside the field of view
    fov_planes: np.ndarray  # where that ends


def followed(dictionary: Dictionary, alignment: Alignment, sample: Sample) -> Anatomy:
    """Bend and crop an atlas by `alignment`, and move its bundles onto the subject's `sample`."""
    assert dictionary.model_bundles
    model_bundles, radius = dictionary.model_bundles, dictionary.model_bundles.radius
    model_lines, shares = alignment.fitted(model_bundles.lines())
    kept = model_bundles.by_bundle(shares >= _MIN_IN_VIEW)
    model_lines = model_lines[shares >= _MIN_IN_VIEW]
    bundle_starts = np.cumsum(list(map(np.sum, kept)))[:-1]
    in_view = np.array([share.mean() for share in model_bundles.by_bundle(shares)])
    start = moved = alignment.fitted(dictionary.landmarks.lines)[0]
    if not len(sample):
        by_bundle, shifts = np.split(model_lines, bundle_starts), np.zeros(len(start), np.float32)
        return Anatomy(start, shifts, by_bundle, in_view, alignment.fov_planes)

    # Tissue that is pushed aside takes its neighbours along, so the bundles first move together.
    search, moved_model_lines = _PartnerSearch(dictionary, sample), model_lines
    for _ in range(_SHARED_ROUNDS):
        field = mean_shifts(
            moved, *search.pulls(moved), _SHARED_SMOOTHING * radius, _SHARED_DAMPING
        )
        moved, moved_model_lines = field(moved), field(moved_model_lines)

    # Then each bundle moves by a field of its own.
    offsets, weights = search.pulls(moved)
    by_bundle = np.split(moved_model_lines, bundle_starts)

    def follow(one: slice) -> None:
        own, lines = np.flatnonzero(search.landmark_labels == one.start), by_bundle[one.start]
        damping = _OWN_DAMPING * (len(own) + _EXTRA_LANDMARKS)
        field = mean_shifts(
            moved[own], offsets[own], weights[own], _OWN_SMOOTHING * radius, damping
        )
        moved[own], lines[:] = field(moved[own]), field(lines)

    map_slices(follow, len(by_bundle), 1)
    landmarks, model_lines = together(
        partial(_with_large_shifts, start, moved, radius),
        partial(_with_large_shifts, model_lines, moved_model_lines, radius),
    )
    shifts = np.linalg.norm(landmarks - start, axis=2).max(axis=1)
    by_bundle = np.split(model_lines, bundle_starts)
    return Anatomy(landmarks, shifts, by_bundle, in_view, alignment.fov_planes)


class _PartnerSearch:
    """Finds each landmark's partner among the subject's lines, and weighs it."""

    def __init__(self, dictionary: Dictionary, sample: Sample) -> None:
        assert dictionary.model_bundles
        self._dictionary, self._sample = dictionary, sample
        self._radius = dictionary.model_bundles.radius
        self._index = LandmarkIndex(sample.lines, "blend")
        self.landmark_labels = dictionary.codebook.landmark_labels

    def pulls(self, landmarks: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the offset from each landmark's points to its partner, and the partner's weight.

        The offsets are landmarks x points x 3, in mm. A weight lies between 0 and 1.
        """
        rows, _ = nearest(self._index, landmarks)
        distinct, which = np.unique(rows, return_inverse=True)
        memberships = Encoder(self._dictionary, landmarks)(self._sample[distinct]).memberships
        partners = self._sample.lines.take(rows, axis=0)
        reversed_ = runs_against(partners, landmarks)[:, None, None]
        partners = np.where(reversed_, partners[:, ::-1], partners)
        endpoint_distances = np.linalg.norm((partners - landmarks)[:, [0, -1]], axis=2).max(axis=1)
        shortening = np.maximum(1 - line_lengths(partners) / (line_lengths(landmarks) + 1e-30), 0)
        misfits = np.hypot(
            endpoint_distances / (_ENDPOINT_SCALE * self._radius), shortening / _SHORTENING_SCALE
        )
        # A partner counts only as far as its membership of the landmark's bundle exceeds a half.
        majorities = np.maximum(2 * memberships[which, self.landmark_labels] - 1, 0)
        weights = majorities * np.exp(-np.square(np.minimum(misfits, 8), dtype=float))
        # Where the subject lacks a bundle, many landmarks share a few partners. Scale the weights,
        # so that no partner has more than 1 in all.
        weights /= 1 + np.bincount(rows, weights)[rows]
        return offsets_across(landmarks, partners), weights


def _with_large_shifts(lines: np.ndarray, moved: np.ndarray, radius: float) -> np.ndarray:
    """Shift `lines` towards `moved`, but only where the shift is larger than is ordinary.

    The endpoints stay where they are, because they are what identifies a bundle.
    """
    shifts = moved - lines
    sizes = np.square(np.einsum("ijk,ijk->ij", shifts, shifts) / (_ORDINARY_SHIFT * radius) ** 2)
    from_end = 0.5 - np.abs(np.linspace(-0.5, 0.5, lines.shape[1], dtype=np.float32))
    return lines + shifts * (sizes / (1 + sizes) * np.minimum(from_end / _TAPER, 1))[..., None]
