"""Learning from an atlas each bundle's model streamlines, and which bundles overlap."""

import numpy as np

from kdl_nipype.dictionary.model_bundles import N_POINTS, ModelBundles
from kdl_nipype.distances.matrices import medoid, pairwise
from kdl_nipype.distances.nearest import nearest
from kdl_nipype.distances.neighbours import LandmarkIndex
from kdl_nipype.geometry.centrelines import resample_in_direction, runs_against
from kdl_nipype.geometry.field_of_view import find_fov_planes
from kdl_nipype.geometry.sampling import shape_order
from kdl_nipype.registration.affine import brain_radius, without_far_lines

# How often a bundle's lines are oriented along their mean, and averaged again. Chosen.
_ORIENTING_ROUNDS = 3
# The largest coordinate that is stored, in brain radii. Derived: float16 ends at 65,504.
_LARGEST_STORED = 6e4
# The quantiles of the endpoints' z that are taken as an atlas's floor and top. Chosen.
_HEIGHT_QUANTILES = [0.001, 0.999]
# An atlas of at least this height, in brain radii, counts as a whole brain. Chosen.
_BRAIN_HEIGHT = 2.5

# How many lines of each bundle, its probes, are tested against the other bundles. Chosen.
_PROBES = 200
# A probe is tested against a bundle only if its centre lies in the box around the centres of the
# bundle's lines, widened by the brain's radius over this number. Chosen.
_BOX_MARGINS_PER_RADIUS = 10
# A line's spacing is at least the brain's radius over this number: about 0.5 mm. Chosen.
_SPACINGS_PER_RADIUS = 100
# The quantile of a bundle's spacings at which they are capped. Chosen.
_SPACING_CAP = 0.9
# Two bundles overlap if at least this share of one's probes mix with the other. For comparison,
# half of the lines that are drawn afresh from a bundle mix with it. Chosen.
_MIN_MIXED_SHARE = 0.04
# More than this many probes must mix too, unless they are all that the bundle has. Chosen.
_CHANCE_PROBES = 2
# A probe lies within an overlapping bundle up to this many spacings from it. Chosen.
_WITHIN_SPACINGS = 1.6


def learn_model_bundles(bundles: list[np.ndarray]) -> ModelBundles:
    """Return the `ModelBundles` of an atlas, from each bundle's lines in random order."""
    bundles = [
        oriented(resample_in_direction(without_far_lines(lines), N_POINTS)) for lines in bundles
    ]
    lines = np.concatenate(bundles)
    shuffled = without_far_lines(lines[shape_order(lines, 0)])
    radius, centre = brain_radius(shuffled), np.median(shuffled[:, N_POINTS // 2], axis=0)
    return ModelBundles(
        model_lines=np.clip((lines - centre) / radius, -_LARGEST_STORED, _LARGEST_STORED).astype(
            np.float16
        ),
        counts=np.array([len(bundle) for bundle in bundles]),
        centre=centre,
        radius=radius,
        fov_planes=_field_of_view(shuffled, radius),
        within=_within([bundle[:, ::2] for bundle in bundles], radius),
    )


def oriented(lines: np.ndarray) -> np.ndarray:
    """Return the lines of a bundle, with some reversed so that all run the same way."""
    centreline = lines[medoid(lines)]
    for _ in range(_ORIENTING_ROUNDS):
        lines = np.where(runs_against(lines, centreline)[:, None, None], lines[:, ::-1], lines)
        centreline = lines.mean(axis=0)
    return lines


def _field_of_view(lines: np.ndarray, radius: float) -> np.ndarray:
    """Return the planes at which the atlas's field of view ends.

    An atlas as tall as a brain always gets a plane at its floor, even if no endpoints pile up
    there.
    """
    fov_planes = find_fov_planes(lines, radius, template=True)
    ends = lines[:, [0, -1]].reshape(-1, 3)
    floor, top = np.quantile(ends[:, 2], _HEIGHT_QUANTILES)
    if np.any(fov_planes[:, 1, 2] < 0) or top - floor < _BRAIN_HEIGHT * radius:
        return fov_planes
    lowest = np.median(ends[ends[:, 2] <= floor], axis=0)
    return np.concatenate([fov_planes, np.array([[lowest, [0, 0, -1]]], np.float32)])


def _within(bundles: list[np.ndarray], radius: float) -> np.ndarray:
    """Return `ModelBundles.within`: the share of each bundle that lies within each other one.

    A line's spacing is its distance to the nearest other line of its own bundle. A probe "mixes"
    with a bundle if it is no farther from the nearest line of that bundle than that line's spacing.
    Two bundles overlap if enough probes of either mix with the other, which those of bundles that
    merely touch do not. Only for bundles that overlap is the share counted, and then with the wider
    limit `_WITHIN_SPACINGS`.
    """
    probes = np.concatenate([lines[:_PROBES] for lines in bundles])
    sizes = np.array([len(lines[:_PROBES]) for lines in bundles])
    owners = np.repeat(np.arange(len(bundles)), sizes)
    centres, counts = probes.mean(axis=1), np.zeros((2, len(bundles), len(bundles)))
    for label, lines in enumerate(bundles):
        own, margin = lines.mean(axis=1), radius / _BOX_MARGINS_PER_RADIUS
        in_box = (centres > own.min(axis=0) - margin) & (centres < own.max(axis=0) + margin)
        tried = np.flatnonzero(in_box.all(axis=1))
        square = pairwise(lines, None, "blend")
        spacing = np.where(square > 0, square, np.inf).min(axis=1)
        spacing = np.maximum(np.nan_to_num(spacing, posinf=0), radius / _SPACINGS_PER_RADIUS)
        # Cap the spacing, so that one isolated streamline cannot widen its bundle.
        spacing = np.minimum(spacing, np.quantile(spacing, _SPACING_CAP))
        rows, distances = nearest(LandmarkIndex(lines, "blend"), probes[tried])
        for kind, inside in enumerate(
            [distances <= spacing[rows], distances <= _WITHIN_SPACINGS * spacing[rows]]
        ):
            counts[kind, :, label] = np.bincount(owners[tried[inside]], minlength=len(bundles))
    mixed, within = counts / sizes[:, None]
    overlap = (
        (mixed >= _MIN_MIXED_SHARE)
        & ((counts[0] > _CHANCE_PROBES) | (mixed == 1))
        & ~np.eye(len(bundles), dtype=bool)
    )
    return (within * (overlap | overlap.T)).astype(np.float32)
