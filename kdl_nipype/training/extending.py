"""Learning the bundles that a cohort shares among the streamlines that an atlas leaves."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from kdl_nipype.dictionary.distance import Distance
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.dictionary.model_bundles import subdivision
from kdl_nipype.errors import InputError, counted
from kdl_nipype.geometry.resampling import pack
from kdl_nipype.labelling.alignment import REGISTRATION_SAMPLE, align
from kdl_nipype.labelling.segmenter import Segmenter
from kdl_nipype.options import Pooling, Segmenting
from kdl_nipype.training.methods.base import Method
from kdl_nipype.training.shared.bundles import learn_shared
from kdl_nipype.training.shared.panel import PANEL_SAMPLE, Panel
from kdl_nipype.training.subjects import Subject, samples_of

# The fewest streamlines that the atlas must leave of all the subjects together. Chosen.
_FEWEST_LEFT = 100


def learn_beyond(
    atlas: Dictionary, subjects: Iterable[Subject], pooling: Pooling, method: Method
) -> Dictionary:
    """Return the further bundles alone. They lie in the atlas's space, and are symmetric."""
    method = _checked(method, pooling, n_points := atlas.distance.n_points)
    panel = Panel(n_points, pooling.n_samples, method.settings.seed)
    for subject in subjects:
        panel.add(_left_by(atlas, subject, pooling, panel.seed))
    if panel.n_subjects < 2:
        raise InputError("--extend adds the bundles that subjects share: give at least two")
    if (n_left := len(panel.pooled())) < _FEWEST_LEFT:
        raise InputError(
            f"the atlas leaves only {counted(n_left, 'streamline')} of these subjects, so there is "
            "nothing to add to it: give whole-brain tractograms as the tracker wrote them"
        )
    added = learn_shared(panel, method, raw=True, symmetric=True)
    record = {
        "n_subjects": panel.n_subjects,
        "n_samples": pooling.n_samples,
        "symmetric": True,
        "rounds": len(added.objective),
        "reach": added.outlier_threshold,
    }
    return replace(added, parameters=added.parameters | record)


def _checked(method: Method, pooling: Pooling, n_points: int) -> Method:
    """Refuse what cannot go with an atlas, and return the method at its number of points."""
    if pooling.use_labels:
        raise InputError("--extend learns bundles that have no labels yet: leave out --use-labels")
    if (name := method.settings.method) and not method.tract_width:
        raise InputError(
            f"{name} would gather what an atlas leaves into whole lobes: leave out --method"
        )
    if method.settings.n_points not in (None, n_points):
        raise InputError(f"--extend takes the atlas's {n_points} points: leave out --n-points")
    if not method.distance.name:
        raise InputError("--extend needs a distance that can be saved: give one by its name")
    method.check_count()
    return replace(method, distance=Distance(method.distance.name, n_points))


def _left_by(atlas: Dictionary, subject: Subject, pooling: Pooling, seed: int) -> np.ndarray:
    """Return some lines of a subject that the atlas does not take, in the atlas's space."""
    n_points = atlas.distance.n_points
    step = subdivision(n_points)  # the atlas judges finer lines than it codes
    fine = step * (n_points - 1) + 1
    lines = samples_of(subject, pooling, fine, seed, REGISTRATION_SAMPLE)[""].lines
    coarse = np.ascontiguousarray(lines[:, ::step])
    alignment = align(
        coarse, atlas, not subject.transform, subject=subject.name, target="the atlas"
    )
    count = 2 * max(PANEL_SAMPLE, pooling.n_samples)  # an atlas takes about half
    labels = Segmenter(atlas, Segmenting(), alignment)(pack(lines[:count]), 0).labels
    left = alignment.lines(pack(lines[:count][labels < 0]), n_points)[0]
    # Registration bends the atlas onto the subject, so that is undone for the subject's lines.
    return alignment.bend.undo(left) if alignment.bend else left
