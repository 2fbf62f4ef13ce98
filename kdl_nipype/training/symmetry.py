"""Learning an atlas whose two sides have one definition.

Whoever draws an atlas draws each side by itself, and so gives one side fibres that the other lacks.
A laterality index then measures the atlas. Here each bundle is joined by the mirror image of its
twin, so that what differs between a subject's two sides is the subject's own.
"""

from dataclasses import replace

import numpy as np

from kdl_nipype.dictionary.distance import Distance
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.distances.matrices import pairwise
from kdl_nipype.errors import InputError, some_of, warn
from kdl_nipype.geometry.centrelines import line_lengths
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.options import Learning
from kdl_nipype.registration.affine import median_radius
from kdl_nipype.registration.mirrors import closest_pairs, midline, reflected
from kdl_nipype.training.atlas import MOST_PER_BUNDLE, learn_atlas
from kdl_nipype.training.model_bundles import oriented

_TEMPLATE_MIDLINE = np.array([1.0, 0, 0, 0])  # x = 0
# A fitted midline is taken for a template's if it lies within this many brain radii of it on
# average. Chosen: about 2 mm, by which an atlas's own asymmetry can tilt the fit.
_TEMPLATE_TOLERANCE = 0.04
# A bundle lies on both sides if each has at least this share of its points. Chosen.
_BOTH_SIDES = 0.25
# A twin lies at most this many times as far from a bundle's mirror image as the nearest one does.
# Chosen: it was at most 1.13 times in three human atlases and a marmoset's.
_SECOND_BEST = 1.25
# How many lines of each bundle are used to find its twin. Chosen.
_TWIN_SAMPLE = 100


def learn_symmetric_atlas(
    bundles: dict[str, Sample], distance: Distance, settings: Learning
) -> Dictionary:
    """Return what `learn_atlas` does, with each bundle the exact mirror image of its twin."""
    names, samples = list(bundles), list(bundles.values())
    few = [oriented(sample.lines[:_TWIN_SAMPLE]) for sample in samples]
    plane = _midline(np.array([lines.mean(axis=0) for lines in few]))
    twins = _twins(few, plane)
    if not len(twins):
        raise InputError(
            "no bundle mirrors another or itself, so there is nothing to make symmetric: "
            "give both hemispheres, in RAS+ mm, or leave out --symmetric"
        )
    if single := [name for label, name in enumerate(names) if label not in twins]:
        warn(
            f"no twin was found for {some_of(single)}, so these are learnt for their own side "
            "alone, and may take streamlines from their neighbours there"
        )
    joined = dict(bundles)
    for left, right in twins:
        both = _alternating(samples[left], _mirrored(samples[right], plane))[:MOST_PER_BUNDLE]
        joined |= {names[right]: _mirrored(both, plane), names[left]: both}
    dictionary = learn_atlas(joined, distance, settings)
    return replace(
        dictionary,
        mirrors=twins[twins[:, 0] != twins[:, 1]],
    )


def _midline(centrelines: np.ndarray) -> np.ndarray:
    """Return the plane that mirrors the centrelines, or x = 0 if that is as good or none fits."""
    plane = midline(centrelines)
    return _TEMPLATE_MIDLINE if plane is None else snapped(plane, centrelines)


def snapped(plane: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Return a template's midline, x = 0, if the fitted one is hardly another among these lines."""
    apart = np.abs(lines @ plane[:3] - plane[3] - lines[..., 0]).mean()
    return _TEMPLATE_MIDLINE if apart < _TEMPLATE_TOLERANCE * median_radius(lines) else plane


def lies_on_both_sides(lines: np.ndarray, plane: np.ndarray) -> bool:
    """Return whether a bundle has a fair share of its points on each side of the midline."""
    return bool(_BOTH_SIDES <= np.mean(lines @ plane[:3] > plane[3]) <= 1 - _BOTH_SIDES)


def _twins(bundles: list[np.ndarray], plane: np.ndarray) -> np.ndarray:
    """Return the labels (pairs, 2) of left and right. A bundle on both sides may be its own twin.

    Whole bundles are compared, since centrelines alone confuse slender tracts that run together.
    """
    lines, starts = np.concatenate(bundles), np.cumsum([0, *map(len, bundles)])[:-1]
    # Row a holds the mean distance from the images of a's lines to the nearest line of each bundle.
    distances = np.array(
        [
            np.minimum.reduceat(pairwise(reflected(own, plane), lines, "blend"), starts, 1).mean(0)
            for own in bundles
        ]
    )
    lateral = np.array([np.mean(own @ plane[:3] - plane[3]) for own in bundles])
    on_both = np.array([lies_on_both_sides(own, plane) for own in bundles])
    possible = (lateral[:, None] <= 0) & (lateral > 0) | np.diag(on_both)
    lengths = np.array([np.median(line_lengths(own)) for own in bundles])
    distances = np.where(possible, (distances + distances.T) / 2, np.inf)
    # Otherwise two bundles whose twins are both missing would be paired as the last ones left.
    best = np.minimum(distances, distances.T).min(axis=1)
    distances[distances > _SECOND_BEST * np.minimum.outer(best, best)] = np.inf
    lefts, rights, _ = closest_pairs(distances, lengths)
    return np.column_stack([lefts, rights])[lefts.argsort()]


def _mirrored(sample: Sample, plane: np.ndarray) -> Sample:
    return Sample(reflected(sample.lines, plane), sample.rows)


def _alternating(first: Sample, second: Sample) -> Sample:
    """Take lines from each in turn, so that both have an equal say in the first of them."""
    turns = np.append(np.arange(len(first)), np.arange(len(second)))
    return Sample.join([first, second])[turns.argsort(kind="stable")]
