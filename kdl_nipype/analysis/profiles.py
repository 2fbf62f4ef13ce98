"""Along-tract profiles: an image's weighted mean and SD at the nodes of each bundle.

This computes what DIPY's `afq_profile` does, but as running sums, so that no bundle has to be in
memory. Points that have no value are left out, where DIPY reads zeros.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from kdl_nipype.analysis.cores import CoreWeights
from kdl_nipype.analysis.interpolation import IN_EMPTY, INSIDE, SUMS, VALUED, WEIGHT
from kdl_nipype.analysis.labelled import Labelled, Part
from kdl_nipype.analysis.nodes import NodePlacer, PlacedStreamlines
from kdl_nipype.analysis.placement import DensityPattern
from kdl_nipype.analysis.point_fields import PointField
from kdl_nipype.analysis.scalar_maps import MapStack, ScalarMap
from kdl_nipype.analysis.sections import AreaWeights
from kdl_nipype.analysis.weighting import resolved, weigh
from kdl_nipype.arrays import Doubles2, Doubles3, Flags1, Floats3
from kdl_nipype.errors import InputError
from kdl_nipype.geometry.centrelines import line_lengths
from kdl_nipype.geometry.resampling import pack
from kdl_nipype.jit import jit
from kdl_nipype.options import BATCH_SIZE, NUM_THREADS, Profiling
from kdl_nipype.threads import limit_threads

if TYPE_CHECKING:
    from kdl_nipype.bundles.result import Bundles

__all__ = ["Profiles", "bundle_profiles"]

Quantity = ScalarMap | PointField

# The weightings that depend on where a streamline runs within its bundle.
_SPATIAL_WEIGHTINGS: dict[str | None, type[CoreWeights | AreaWeights]] = {
    "core": CoreWeights,
    "area": AreaWeights,
}
# The most nodes, summed over the streamlines, that one thread samples at a time. Chosen.
_NODES_AT_ONCE = 200_000
# A node is left empty if it has under this share of the streamlines at its bundle's fullest node.
# Chosen.
_MIN_NODE_SHARE = 0.1
# The number of points on each streamline that the whole-bundle mean is taken over. Chosen: that is
# about one in every voxel.
_MEAN_POINTS = 50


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


def bundle_profiles(
    bundles: "Bundles",
    volume: Any,
    affine: Any,
    *,
    weights: Any = None,
    num_threads: int | None = None,
    **options: Any,
) -> Profiles:
    """Sample an image along each bundle, to give its along-tract profile.

    A node is the same anatomical place in every subject that one dictionary has segmented.

    Parameters
    ----------
    bundles : Bundles
        The result of ``KernelBundles.cluster`` or ``BundleDictionary.segment``.
    volume : array, shape (x, y, z)
        The scalar map, such as FA. It is interpolated trilinearly.
    affine : array, shape (4, 4)
        The map from the voxels of ``volume`` to the streamlines' RAS+ mm.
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
    settings = Profiling.of(options)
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
    packed = pack(bundles.refdata)
    streamlines = lambda: packed.batches(BATCH_SIZE), packed.__getitem__
    labelled = Labelled(
        bundles.dictionary, bundles.labelling, bundles.transform, *streamlines, bundles._is_part
    )
    with limit_threads(NUM_THREADS.check("num_threads", num_threads)):
        shares = weigh(labelled, settings.weighting, weights)
        return sample_along(labelled, shares, [image], settings)[0]


def is_from_earlier_release(profiles: Profiles) -> bool:
    """Whether the profiles have values but no positions, as earlier releases stored them."""
    has_positions = profiles.positions is not None and np.isfinite(profiles.positions).any()
    return bool(not has_positions and np.isfinite(profiles.mean).any())


def emptied(profiles: Profiles, marked: np.ndarray) -> Profiles:
    """Return the profiles as they would be if the `marked` bundles had no streamlines."""

    def blank(values: Any) -> Any:
        if values is not None:
            values = values.copy()
            values[marked] = np.nan if values.dtype.kind == "f" else 0
        return values

    more = profiles.n_streamlines, profiles.positions, profiles.whole, profiles.n_neighbours
    return Profiles(*map(blank, (*profiles, *more)))


def whole_bundle(profiles: Profiles) -> np.ndarray:
    """Return bundles x 2: the mean and the SD over each whole bundle.

    Profiles from an earlier release do not hold these, so their nodes are pooled instead.
    """
    if profiles.whole is not None:
        return profiles.whole
    mean, sd = np.nan_to_num(profiles)
    counts = 1 if profiles.n_streamlines is None else profiles.n_streamlines
    weights = np.where(np.isfinite(profiles.mean), counts, 0.0)
    weights[:, [0, -1]] /= 2  # an end node stands for half as much of the length
    sums = (weights * [np.ones_like(mean), mean, mean**2 + sd**2]).sum(axis=2)
    return np.column_stack(_mean_and_sd(*sums))


def sample_along(
    bundles: Labelled, shares: sparse.csr_array, quantities: Sequence[Quantity], settings: Profiling
) -> list[Profiles]:
    """Return the profiles of each quantity, from one pass over the streamlines.

    `shares` is streamlines x bundles, as `weigh` gives it. The weightings `core` and `area` take
    one more pass first, to learn where each bundle's streamlines run.
    """
    images = [one for one in quantities if isinstance(one, ScalarMap)]
    outlines = (image.outline() for image in images if not image.is_mask)
    placer = bundles.node_placer(settings.n_nodes, outlines)
    n_bundles = bundles.dictionary.n_bundles
    most = _NODES_AT_ONCE // max(placer.n_nodes, _MEAN_POINTS)

    def sum_by_bundle(measure: Callable[..., np.ndarray], sums: np.ndarray) -> np.ndarray:
        def of_part(part: Part) -> np.ndarray:
            return measure(part.label, placer.place(part.label, part.streamlines), part.weights)

        for label, found in bundles.each_part(of_part, shares, most=most):
            sums[label] += found
        return sums

    spatial_class = _SPATIAL_WEIGHTINGS.get(settings.weighting)
    spatial = (
        spatial_class(placer.centrelines, placer.n_nodes, sum_by_bundle) if spatial_class else None
    )

    # The wild values of a quantity are sampled alone too, to tell how far they move each node.
    wild = {n: part for n, one in enumerate(quantities) if (part := one.wild_part())}
    sampled_quantities = [*quantities, *wild.values()]
    samplers, n_sampled = _samplers(sampled_quantities), len(sampled_quantities)

    def sampled(
        along: PlacedStreamlines, points: np.ndarray, weights: np.ndarray, own: np.ndarray
    ) -> np.ndarray:
        sums = np.empty((2, points.shape[1], n_sampled, len(SUMS)))
        weights = np.full(points.shape[:2], weights, float)
        for sampler, which in samplers:
            sums[:, :, which] = sampler.sums(points, along, weights, own)
        return sums

    def measure(part: Part) -> tuple[Any, ...]:
        placed = placer.place(part.label, part.streamlines)
        nodes = placed.nodes(placer.n_nodes)
        weights = part.weights[:, None] * (spatial.weights(part.label, placed) if spatial else 1)
        at_nodes = np.where(np.isfinite(nodes[..., 0]), weights, 0)
        whole = _whole_lengths(placed, at_nodes if weights.shape[1] > 1 else weights, part.own)
        positions = np.zeros((2, placer.n_nodes, 5))
        _add_positions(nodes, at_nodes, part.own, positions)
        return (
            sampled(placed, nodes, at_nodes, part.own),
            positions,
            sampled(*whole, part.own).sum(axis=1),
            np.count_nonzero(whole[2][~part.own]),
        )

    # The second axis parts a bundle's own streamlines from its neighbours'.
    at_nodes = np.zeros((n_bundles, 2, placer.n_nodes, n_sampled, len(SUMS)))
    of_positions = np.zeros((n_bundles, 2, placer.n_nodes, 5))  # see `_add_positions`
    of_whole = np.zeros((n_bundles, 2, n_sampled, len(SUMS)))
    n_neighbours = np.zeros(n_bundles, int)
    for label, found in bundles.each_part(measure, shares, most=most):
        for sums, more in zip((at_nodes, of_positions, of_whole, n_neighbours), found, strict=True):
            sums[label] += more

    joined = partial(_joined, capped=settings.weighting == "area")
    places, reached = joined(of_positions[..., :4]), of_positions[..., 4]
    weight = _where_enough(placer, places[0], reached[:, 0])
    positions = np.moveaxis(places[1:] / np.where(weight > 0, weight, np.nan), 0, 2)
    footprint = DensityPattern.of(bundles.labelling, bundles.fetch) if images else None
    profiles = []
    for n, quantity in enumerate(quantities):
        sums, counts = at_nodes[..., n, :], at_nodes[:, 0, :, n, VALUED]
        coverage = np.array([reached, sums[..., INSIDE], sums[..., IN_EMPTY]]).sum(axis=2)
        valued = bool(sums[..., WEIGHT].any())
        quantity.check(bundles.dictionary.names, coverage, footprint, valued=valued)
        weight, first, second = joined(sums[..., :3])
        mean, sd = _mean_and_sd(_where_enough(placer, weight, counts), first, second)
        if n in wild:
            of_wild = joined(at_nodes[..., len(quantities) + list(wild).index(n), :3])
            shifts = np.where(np.isfinite(mean), _mean_and_sd(*of_wild).mean, 0)
            quantity.ordinary.warn_of_shifts(quantity.name, bundles.dictionary.names, shifts)
        counts = _where_enough(placer, counts, counts).astype(int)
        whole = np.column_stack(_mean_and_sd(*joined(of_whole[:, :, n, :3])))
        profiles.append(Profiles(mean, sd, counts, positions, whole, n_neighbours))
    return profiles


def _joined(sums: np.ndarray, *, capped: bool) -> np.ndarray:
    """Add the neighbours' weighted sums to a bundle's own, and bring the last axis to the front.

    `sums` is bundles x 2 x ... x terms, and the first term is the weight. Neighbours add nothing
    where the own streamlines have no weight, and if `capped` never more weight than those have.
    """
    own, others = np.moveaxis(sums, (1, -1), (0, 1))
    if not capped:
        return own + others * (own[0] > 0)
    return own + others * np.minimum(own[0] / np.where(others[0] > 0, others[0], np.inf), 1)


def _samplers(quantities: Sequence[Quantity]) -> list[tuple[MapStack | PointField, list[int]]]:
    """Group the maps by grid; return each sampler with the indices of its quantities."""
    fields: list[tuple[MapStack | PointField, list[int]]] = []
    grids: dict[Hashable, dict[int, ScalarMap]] = {}
    for n, quantity in enumerate(quantities):
        if isinstance(quantity, ScalarMap):
            grids.setdefault(quantity.grid, {})[n] = quantity
        else:
            fields.append((quantity, [n]))
    return fields + [(MapStack(list(maps.values())), list(maps)) for maps in grids.values()]


@jit
def _add_positions(nodes: Floats3, weights: Doubles2, own: Flags1, both: Doubles3) -> None:
    """Add some streamlines to the sums from which the nodes' mean positions are taken.

    `both` is 2 x nodes x 5, for the bundle's own streamlines and for its neighbours': the weight,
    the weighted x, y and z, and the number of streamlines that reach the node.
    """
    for row in range(len(nodes)):
        sums = both[0 if own[row] else 1]
        for node in range(nodes.shape[1]):
            if abs(nodes[row, node, 0]) < np.inf:
                sums[node, 0] += weights[row, node]
                for axis in range(3):
                    sums[node, 1 + axis] += weights[row, node] * nodes[row, node, axis]
                sums[node, 4] += 1


def _whole_lengths(
    placed: PlacedStreamlines, weights: np.ndarray, own: np.ndarray
) -> tuple[PlacedStreamlines, np.ndarray, np.ndarray]:
    """Return the spans, the points and the weights over which a whole-bundle mean is taken.

    The bundle's own streamlines count from end to end, and a neighbour's only where they run along
    the bundle. Each is weighted by that length times its mean weight in the profile.
    """
    start, stop = np.where(own[:, None], [0, 1], np.clip(placed.spans, 0, 1)).T
    inset = (stop - start) / (2 * _MEAN_POINTS)  # each point is the middle of an equal piece
    along = PlacedStreamlines(
        placed.streamlines, np.array([start + inset, stop - inset]).T, placed.backwards
    )
    points = along.nodes(_MEAN_POINTS)
    mean_weights = weights.sum(axis=1) / np.maximum(np.count_nonzero(weights, axis=1), 1)
    return along, points, np.nan_to_num(mean_weights * line_lengths(points))[:, None]


def _where_enough(placer: NodePlacer, values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return `values`, with 0 at the nodes that too few of a bundle's own streamlines reach."""
    if not placer.has_centrelines:
        return values
    return values * ((counts > 0) & (counts >= _MIN_NODE_SHARE * counts.max(axis=1, keepdims=True)))


def _mean_and_sd(weight: np.ndarray, first: np.ndarray, second: np.ndarray) -> _Moments:
    """Return the mean and the SD from the sums of w, w x and w x²; NaN where w sums to 0."""
    weight = np.where(weight > 0, weight, np.nan)
    mean, square = first / weight, second / weight
    variance = square - mean**2
    # A variance that is within rounding error of 0, and so may be negative, is taken as 0.
    return _Moments(mean, np.sqrt(np.where(variance < 1e-13 * square, 0, variance)))
