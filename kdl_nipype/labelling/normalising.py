"""The map from a registered subject's anatomy to the dictionary's, as for MNI coordinates.

Registration draws each of the dictionary's lines to a partner in the subject, ends included. That
suits labelling, but trackers stop short of the cortex, so it takes the subject for smaller than it
is. A fit the other way round, of the subject's lines to the dictionary's, errs in the other
direction. So the map undoes registration's warp, and then goes most of the way to that second fit.
"""

from dataclasses import replace

import numpy as np

from kdl_nipype.dictionary.extension import parts
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.geometry.field_of_view import NO_FOV_PLANES
from kdl_nipype.labelling.alignment import Alignment, in_view
from kdl_nipype.registration.affine import brain_radius, transform_lines, without_far_lines
from kdl_nipype.registration.warping import Partners, Warp, refined_affine

# How many of the subject's lines are fitted. Chosen.
_SAMPLE = 3000
# The share of the second fit that is taken. Chosen on the benchmark `space`, which also gives the
# error of a share that was chosen on other people.
SHARE = 0.75


def normalisation(
    lines: np.ndarray, dictionary: Dictionary, alignment: Alignment, share: float = SHARE
) -> Warp:
    """Return the warp that follows `alignment.matrix`, from a sample of the subject's `lines`."""
    assert alignment.bend
    assert alignment.matrix is not None
    atlas, unbend = parts(dictionary)[0], alignment.bend.inverse()
    planes = atlas.model_bundles.fov_planes if atlas.model_bundles else NO_FOV_PLANES
    moved = transform_lines(without_far_lines(lines[: 2 * _SAMPLE]), alignment.matrix)
    landmarks = without_far_lines(atlas.landmarks.lines)
    radius = brain_radius(landmarks[:: 1 + len(landmarks) // _SAMPLE])
    partners = Partners(in_view(landmarks, alignment.fov_planes), radius)
    second = refined_affine(in_view(unbend(moved), planes)[:_SAMPLE], partners, Warp(np.eye(4)))
    return replace(unbend, matrix=(share * second.matrix + (1 - share) * np.eye(4)) @ unbend.matrix)
