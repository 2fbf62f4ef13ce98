"""The lengths that the training streamlines set, so that no default is a number of millimetres."""

import numpy as np

from kdl_nipype.dictionary.distance import Distance
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.solvers.kernels import typical_distance

# The least unit of length, as a share of the streamlines' median length. Chosen.
_MIN_UNIT = 0.4
# How many lines are used to measure that median. Chosen.
_LENGTH_SAMPLE = 2500
# The quantile of the training lines' spacings that the outlier threshold rests on. Chosen.
_SPACING_QUANTILE = 0.99
# The outlier threshold, as a multiple of that spacing. Chosen.
_SPACING_MARGIN = 1.18
# The least outlier threshold, in units of length. Chosen.
_MIN_THRESHOLD = 0.16
# At most this many landmarks are used to measure the spacing between subjects. Chosen.
_BETWEEN_SUBJECTS_SAMPLE = 1000


def length_unit(lines: np.ndarray, distances: np.ndarray, distance: Distance) -> float:
    """Return the typical distance between the lines, given a matrix of their `distances`.

    Where one bundle outnumbers the rest, the median distance is only that bundle's width. So for
    MDF and the blend, the lines' own length sets a floor.
    """
    typical = typical_distance(distances)
    if not distance.matches_points:
        return typical
    lengths = np.linalg.norm(np.diff(lines[:_LENGTH_SAMPLE], axis=1), axis=2).sum(axis=1)
    return max(typical, _MIN_UNIT * float(np.median(lengths)))


def spacings(distances: np.ndarray) -> np.ndarray:
    """Return each row's distance to the nearest landmark other than itself, where there is one."""
    nearest = np.where(distances > 0, distances, np.inf).min(axis=1)
    return nearest[np.isfinite(nearest)]


def outlier_threshold(spacing: np.ndarray, unit: float) -> float:
    """Return a distance a little beyond the `spacing` of nearly all the training lines.

    A dense training set is closely spaced, but the next subject lies no nearer for that. So the
    threshold also has a floor.
    """
    wide = float(np.quantile(spacing, _SPACING_QUANTILE)) if len(spacing) else 0.0
    return max(_SPACING_MARGIN * wide, _MIN_THRESHOLD * unit)


def threshold_between_subjects(landmarks: Sample, distance: Distance) -> float:
    """Return the outlier threshold that the median subject would need if it were new.

    `landmarks.rows` holds the number of each landmark's subject.
    """
    by_subject = _spacings_between_subjects(landmarks, distance)
    return float(np.median([outlier_threshold(spacing, 0) for spacing in by_subject]))


def reach_between_subjects(landmarks: Sample, distance: Distance, share: float) -> float:
    """Return the distance within which `share` of the landmarks have one of another subject."""
    spacing = np.concatenate(_spacings_between_subjects(landmarks, distance))
    return float(np.quantile(spacing, share)) if len(spacing) else 0.0


def _spacings_between_subjects(landmarks: Sample, distance: Distance) -> list[np.ndarray]:
    tried = landmarks[:: -(-len(landmarks) // _BETWEEN_SUBJECTS_SAMPLE)]
    distances = distance.between(tried, landmarks) * (tried.rows[:, None] != landmarks.rows)
    return [spacings(distances[tried.rows == subject]) for subject in np.unique(tried.rows)]
