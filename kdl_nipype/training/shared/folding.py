"""Learning both hemispheres together: the left is folded onto the right, and the bundles unfolded.

So each bundle is the exact mirror image of its twin, and what differs between a subject's two sides
is the subject's own.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.distances.matrices import pairwise
from kdl_nipype.errors import InputError
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.labelling.space import match_share
from kdl_nipype.registration.affine import register, transform_lines, without_far_lines
from kdl_nipype.registration.mirrors import MIN_NORMAL_X, reflected
from kdl_nipype.solvers.codebook import Codebook
from kdl_nipype.training.assembly import assemble, numbered
from kdl_nipype.training.symmetry import lies_on_both_sides, snapped

# How many lines are used to fit the midline. Chosen.
_MIDLINE_SAMPLE = 10_000
# The mirror images of more than this share of the lines must have a close match. Chosen: it was at
# least 0.59 in whole brains, and at most 0.43 in their hemispheres.
_MIN_MIRRORED = 0.5
# A bundle across the midline is its own twin if its centreline lies within this many times its
# spread of its own mirror image. Derived: the two halves of a folded Gaussian are 1.6 SDs apart.
_OWN_TWIN = 2.0


def midline_of(lines: np.ndarray) -> np.ndarray:
    """Return the plane in which lines in random order mirror each other."""
    lines = without_far_lines(lines[:_MIDLINE_SAMPLE])
    images = reflected(lines, np.array([1, 0, 0, lines[..., 0].mean()]))
    images = transform_lines(images, register(images, lines))
    points, images = lines.reshape(-1, 3).astype(float), images.reshape(-1, 3)
    normal = np.linalg.eigh((points - images).T @ (points - images))[1][:, -1]
    normal *= np.sign(normal[0])
    plane = snapped(np.append(normal, np.mean((points + images) @ normal) / 2), lines)
    if plane[0] < MIN_NORMAL_X or match_share(reflected(lines, plane), lines) <= _MIN_MIRRORED:
        raise InputError(
            "the streamlines do not mirror each other, so there is nothing to make symmetric: "
            "give both hemispheres of each subject, in RAS+ mm and tilted by under 30°"
        )
    return plane


def folded(sample: Sample, plane: np.ndarray) -> Sample:
    """Return the sample with each line whose centre lies on the left replaced by its image."""
    left = sample.lines.mean(axis=1) @ plane[:3] < plane[3]
    lines = np.where(left[:, None, None], reflected(sample.lines, plane), sample.lines)
    return Sample(lines, sample.rows)


def unfolded(right: Dictionary, plane: np.ndarray) -> Dictionary:
    """Return the bundles that were learnt on the right, each after its mirror image.

    A bundle that is its own mirror image takes the atoms of both.
    """
    assert right.centrelines is not None
    own, lines = right.codebook, right.landmarks.lines
    both = Sample.join([Sample(reflected(lines, plane), right.landmarks.rows), right.landmarks])
    single = np.array(
        [
            _is_own_twin(lines[rows], centreline[None], plane)
            for (rows, _), centreline in zip(
                right.bundle_landmarks(), right.centrelines, strict=True
            )
        ]
    )
    rights = (np.cumsum(2 - single) - 1).astype(np.int32)
    lefts = rights - ~single
    hard = own.norms is not None
    atoms = own.atoms @ sparse.diags_array(own.norms) if hard else own.atoms
    atoms, search = sparse.block_diag([atoms, atoms]), right.distance.searcher(both)(both)
    codebook = replace(
        Codebook.build(sparse.csr_array(atoms), search, own.gamma, own.sparsity, hard=hard),
        bundles=np.append(lefts[own.bundles], rights[own.bundles]),
        lambda1=own.lambda1,
        ridge=np.tile(own.ridge, 2),
    )
    pairs = [(int(one), int(one) - 1, False) for one in rights[~single]]
    names, threshold = numbered(codebook.n_bundles), right.outlier_threshold
    dictionary = assemble(both, right.distance, codebook, names, threshold, right.parameters, pairs)
    return replace(dictionary, objective=right.objective)


def _is_own_twin(lines: np.ndarray, centreline: np.ndarray, plane: np.ndarray) -> bool:
    if not lies_on_both_sides(lines, plane):
        return False
    apart = pairwise(centreline, reflected(centreline, plane), "mdf")[0, 0]
    return bool(apart <= _OWN_TWIN * pairwise(centreline, lines, "mdf").mean())
