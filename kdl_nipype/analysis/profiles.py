"""Along-tract profiles: an image's weighted mean and SD at the nodes of each bundle.

This computes what DIPY's `afq_profile` does, but as running sums, so that no bundle has to be in
memory. Points that have no value are left out, where DIPY reads zeros.
"""

import os
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from nibabel.spatialimages import SpatialImage
from scipy import sparse

from kdl_nipype.analysis.interpolation import IN_EMPTY, INSIDE, VALUED, WEIGHT
from kdl_nipype.analysis.labelled import Labelled
from kdl_nipype.analysis.node_sums import Quantity, sum_along
from kdl_nipype.analysis.nodes import NodePlacer
from kdl_nipype.analysis.placement import DensityPattern, Misplacement
from kdl_nipype.analysis.scalar_maps import ScalarMap
from kdl_nipype.analysis.weighting import resolved, weigh
from kdl_nipype.errors import InputError, recording
from kdl_nipype.io.images import read_volume
from kdl_nipype.options import NUM_THREADS, Profiling, named_options
from kdl_nipype.runtime.threads import alongside, limit_threads

__all__ = ["Profiles", "bundle_profiles"]

# A node is left empty if it has under this share of the streamlines at its bundle's fullest node.
# Chosen.
_MIN_NODE_SHARE = 0.1


class _Moments(NamedTuple):
    mean: np.ndarray
    sd: np.ndarray


class Profiles(_Moments):
    """The along-tract profiles of one map, which unpack as the pair ``mean, sd``.

    Values are NaN where there is nothing to measure.

    Attributes
    ----------
    mean : ndarray, shape (n_bundles, n_nodes)
        The weighted mean of the map over the streamlines at each node.
    sd : ndarray, shape (n_bundles, n_nodes)
        The weighted standard deviation, with no correction for the number of streamlines.
    n_streamlines : ndarray of int, shape (n_bundles, n_nodes)
        How many of the bundle's own streamlines gave the node a value.
    positions : ndarray, shape (n_bundles, n_nodes, 3)
        The mean position of each node, in the streamlines' RAS+ mm.
    whole : ndarray, shape (n_bundles, 2)
        The mean and the standard deviation over each whole bundle.
    n_neighbours : ndarray of int, shape (n_bundles,)
        How many streamlines of other bundles count in each, by their memberships of it.
    """

    n_streamlines: np.ndarray | None = None
    positions: np.ndarray | None = None
    whole: np.ndarray | None = None
    n_neighbours: np.ndarray | None = None

    def __new__(
        cls,
        mean: Any,
        sd: Any,
        n_streamlines: np.ndarray | None = None,
        positions: np.ndarray | None = None,
        whole: np.ndarray | None = None,
        n_neighbours: np.ndarray | None = None,
    ) -> Self:
        profiles = super().__new__(cls, mean, sd)
        profiles.n_streamlines, profiles.positions, profiles.whole = n_streamlines, positions, whole
        profiles.n_neighbours = n_neighbours
        return profiles


@named_options(Profiling)
def bundle_profiles(
    bundles: Any,
    volume: Any,
    affine: Any = None,
    *,
    weights: Any = None,
    num_threads: int | None = None,
    **options: Any,
) -> Profiles:
    """Sample an image along each bundle, to give its along-tract profile.

    A node is the same anatomical place in every subject that one dictionary has segmented. This
    gives plain arrays, where a result's ``measure`` keeps the same numbers as tables.

    Parameters
    ----------
    bundles : Bundles
        A result.
    volume : path, nibabel image, or array of shape (x, y, z)
        The scalar map, such as FA. It is interpolated trilinearly.
    affine : array, shape (4, 4), optional
        For an array, the map from its voxels to the streamlines' RAS+ mm.
    weights : array, shape (n_streamlines,), optional
        A weight for each streamline, such as SIFT2's, by which its other weights are multiplied.
    num_threads : int, optional
        The number of threads. By default, all the cores that the process is granted.
    **options
        ``n_nodes`` is the number of nodes along a bundle (100 by default). ``weighting`` is "area",
        "membership", "equal" or "core". ``ignore_zeros`` leaves out the voxels that are 0.

    Returns
    -------
    Profiles
        The mean and the standard deviation at every node of every bundle, and more as attributes.

    Raises
    ------
    InputError
        If ``volume``, ``affine`` or ``weights`` is malformed, or if the image is no mask and misses
        over half of the bundles' points.

    Warns
    -----
    KdlWarning
        If the image is empty along a bundle, or seems to lie in another space.
    """
    settings = Profiling(**options)
    if affine is None or isinstance(volume, str | os.PathLike | SpatialImage):
        volume, own = read_volume(volume, name="the volume")
        affine = own if affine is None else affine
    volume, affine = np.asarray(volume, np.float32), np.asarray(affine, float)
    if volume.ndim != 3 or not volume.size:
        raise InputError(f"the volume is {volume.ndim}D or empty: pass one 3D scalar map")
    if not (affine.shape == (4, 4) and np.isfinite(affine).all() and np.linalg.det(affine)):
        raise InputError("the affine is not an invertible 4 x 4 matrix: pass the image's own")
    image = ScalarMap("the volume", volume, affine, ignore_zeros=settings.ignore_zeros)
    if bundles.dictionary is None:
        none = np.empty((0, settings.n_nodes))
        positions = np.empty((*none.shape, 3))
        return Profiles(none, none, none.astype(int), positions, np.empty((0, 2)), np.empty(0, int))
    settings = resolved(settings, bundles.dictionary, weighted=weights is not None)
    with limit_threads(NUM_THREADS.check("num_threads", num_threads)):
        with recording(shown=False):  # it may warn of the grid of outputs, and here are none
            labelled = bundles.labelled("Profiling")
        shares = weigh(labelled, settings.weighting, weights)
        return sample_along(labelled, shares, [image], settings)[0]


def emptied(profiles: Profiles, marked: np.ndarray) -> Profiles:
    """Return the profiles as they would be if the `marked` bundles had no streamlines."""

    def blank(values: Any) -> Any:
        if values is not None:
            values = values.copy()
            values[marked] = np.nan if values.dtype.kind == "f" else 0
        return values

    more = profiles.n_streamlines, profiles.positions, profiles.whole, profiles.n_neighbours
    return Profiles(*map(blank, (*profiles, *more)))


def sample_along(
    bundles: Labelled, shares: sparse.csr_array, quantities: Sequence[Quantity], settings: Profiling
) -> list[Profiles]:
    """Return the profiles of each quantity, and check that it fits the bundles.

    `shares` is streamlines x bundles, as `weigh` gives it.
    """
    images, names = (
        [one for one in quantities if isinstance(one, ScalarMap)],
        bundles.dictionary.names,
    )
    outlines = (image.outline() for image in images if not image.is_mask)
    with alongside(partial(_misplacements, bundles, images)) as misplacements:
        placer = bundles.node_placer(settings.n_nodes, outlines)
        # The wild values of a quantity are sampled alone too, to tell how far they move each node.
        wild = {n: part for n, one in enumerate(quantities) if (part := one.wild_part())}
        at_nodes, of_positions, of_whole, n_neighbours = sum_along(
            bundles, shares, [*quantities, *wild.values()], placer, settings.weighting
        )

    joined = partial(_joined, capped=settings.weighting == "area")
    places, reached = joined(of_positions[..., :4]), of_positions[..., 4]
    weight = _where_enough(placer, places[0], reached[:, 0])
    positions = np.moveaxis(places[1:] / np.where(weight > 0, weight, np.nan), 0, 2)
    profiles = []
    for n, quantity in enumerate(quantities):
        sums, counts = at_nodes[..., n, :], at_nodes[:, 0, :, n, VALUED]
        coverage = np.array([reached, sums[..., INSIDE], sums[..., IN_EMPTY]]).sum(axis=2)
        valued = bool(sums[..., WEIGHT].any())
        quantity.check(names, coverage, misplacements().get(quantity), valued=valued)
        weight, first, second = joined(sums[..., :3])
        mean, sd = mean_and_sd(_where_enough(placer, weight, counts), first, second)
        if n in wild:
            of_wild = joined(at_nodes[..., len(quantities) + list(wild).index(n), :3])
            shifts = np.where(np.isfinite(mean), mean_and_sd(*of_wild).mean, 0)
            quantity.ordinary.warn_of_shifts(quantity.name, names, shifts)
        counts = _where_enough(placer, counts, counts).astype(int)
        whole = np.column_stack(mean_and_sd(*joined(of_whole[:, :, n, :3])))
        profiles.append(Profiles(mean, sd, counts, positions, whole, n_neighbours))
    return profiles


def _misplacements(
    bundles: Labelled, images: Sequence[ScalarMap]
) -> dict[Quantity, Misplacement | None]:
    """Return how each image that shows anatomy is misplaced, as far as that can be told."""
    maps = [image for image in images if not image.is_mask]
    footprint = DensityPattern.of(bundles.labelling, bundles.fetch) if maps else None
    return {image: image.misplacement(footprint) for image in maps} if footprint else {}


def _joined(sums: np.ndarray, *, capped: bool) -> np.ndarray:
    """Add the neighbours' weighted sums to a bundle's own, and bring the last axis to the front.

    `sums` is bundles x 2 x ... x terms, and the first term is the weight. Neighbours add nothing
    where the own streamlines have no weight, and if `capped` never more weight than those have.
    """
    own, others = np.moveaxis(sums, (1, -1), (0, 1))
    if not capped:
        return own + others * (own[0] > 0)
    return own + others * np.minimum(own[0] / np.where(others[0] > 0, others[0], np.inf), 1)


def _where_enough(placer: NodePlacer, values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return `values`, with 0 at the nodes that too few of a bundle's own streamlines reach."""
    if not placer.has_centrelines:
        return values
    return values * ((counts > 0) & (counts >= _MIN_NODE_SHARE * counts.max(axis=1, keepdims=True)))


def mean_and_sd(weight: np.ndarray, first: np.ndarray, second: np.ndarray) -> _Moments:
    """Return the mean and the SD from the sums of w, w x and w x²; NaN where w sums to 0."""
    weight = np.where(weight > 0, weight, np.nan)
    mean, square = first / weight, second / weight
    variance = square - mean**2
    # A variance that is within rounding error of 0, and so may be negative, is taken as 0.
    return _Moments(mean, np.sqrt(np.where(variance < 1e-13 * square, 0, variance)))
