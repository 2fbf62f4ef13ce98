"""The pass over the streamlines that sums each quantity at the nodes, and over whole bundles."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from kdl_nipype.analysis.cores import CoreWeights
from kdl_nipype.analysis.interpolation import SUMS
from kdl_nipype.analysis.labelled import Labelled, Part
from kdl_nipype.analysis.nodes import NodePlacer, PlacedStreamlines
from kdl_nipype.analysis.point_fields import PointField
from kdl_nipype.analysis.scalar_maps import ScalarMap
from kdl_nipype.analysis.sections import AreaWeights
from kdl_nipype.geometry.centrelines import line_lengths
from kdl_nipype.geometry.resampling import pack
from kdl_nipype.runtime.arrays import Doubles2, Doubles3, Flags1, Floats3
from kdl_nipype.runtime.jit import jit

Quantity = ScalarMap | PointField

# The weightings that depend on where a streamline runs within its bundle.
_SPATIAL_WEIGHTINGS: dict[str | None, type[CoreWeights | AreaWeights]] = {
    "core": CoreWeights,
    "area": AreaWeights,
}
# The most nodes, summed over the streamlines, that one thread samples at a time. Chosen.
_NODES_AT_ONCE = 200_000
# The number of points on each streamline that the whole-bundle mean is taken over. Chosen: that is
# about one in every voxel.
_MEAN_POINTS = 50
# The places of the nodes are kept between two passes for this many streamlines, at 17 bytes for
# each bundle that one counts in. Chosen.
_MOST_KEPT = 2**21


class NodeSums(NamedTuple):
    """Running sums. The second axis parts a bundle's own streamlines from its neighbours'."""

    at_nodes: np.ndarray  # bundles x 2 x nodes x quantities x `SUMS`
    of_positions: np.ndarray  # bundles x 2 x nodes x 5, as in `_add_positions`
    of_whole: np.ndarray  # bundles x 2 x quantities x `SUMS`
    n_neighbours: np.ndarray  # how many of the neighbours' streamlines count in each bundle


class _Placements:
    """Places the nodes on each part once, where two passes need them."""

    def __init__(self, placer: NodePlacer) -> None:
        self._placer = placer
        self._kept: dict[tuple[int, int], PlacedStreamlines] = {}

    def keep(self, part: Part) -> PlacedStreamlines:
        """Place the nodes in the first pass."""
        placed = self.take(part)
        if part.first_row < _MOST_KEPT:  # without the streamlines, which hold their whole batch
            self._kept[part.label, part.first_row] = placed._replace(streamlines=pack([]))
        return placed

    def take(self, part: Part) -> PlacedStreamlines:
        """Place the nodes in the last pass."""
        if kept := self._kept.pop((part.label, part.first_row), None):
            return kept._replace(streamlines=part.streamlines)
        return self._placer.place(part.label, part.streamlines)


def sum_along(
    bundles: Labelled,
    shares: sparse.csr_array,
    quantities: Sequence[Quantity],
    placer: NodePlacer,
    weighting: str | None,
) -> NodeSums:
    """Pass over the streamlines once, given their `shares` of each bundle.

    The weightings `core` and `area` take one more pass first, to learn where each bundle's
    streamlines run.
    """
    n_bundles, placements = bundles.dictionary.n_bundles, _Placements(placer)
    most = _NODES_AT_ONCE // max(placer.n_nodes, _MEAN_POINTS)

    def sum_by_bundle(measure: Callable[..., np.ndarray], sums: np.ndarray) -> np.ndarray:
        def of_part(part: Part) -> np.ndarray:
            return measure(part.label, placements.keep(part), part.weights)

        for label, found in bundles.each_part(of_part, shares, most=most):
            sums[label] += found
        return sums

    spatial_class = _SPATIAL_WEIGHTINGS.get(weighting)
    spatial = (
        spatial_class(placer.centrelines, placer.n_nodes, sum_by_bundle) if spatial_class else None
    )

    def sampled(
        along: PlacedStreamlines, points: np.ndarray, weights: np.ndarray, own: np.ndarray
    ) -> np.ndarray:
        return np.stack([one.sums(points, along, weights, own) for one in quantities], axis=2)

    def measure(part: Part) -> tuple[Any, ...]:
        placed = placements.take(part)
        nodes = placed.nodes(placer.n_nodes)
        weights = part.weights[:, None] * (spatial.weights(part.label, placed) if spatial else 1)
        if weights.shape[1] > 1:
            weights = np.where(np.isfinite(nodes[..., 0]), weights, 0)
        whole = _whole_lengths(placed, weights, part.own)
        positions = np.zeros((2, placer.n_nodes, 5))
        _add_positions(nodes, weights, part.own, positions)
        return (
            sampled(placed, nodes, weights, part.own),
            positions,
            sampled(*whole, part.own).sum(axis=1),
            np.count_nonzero(whole[2][~part.own]),
        )

    totals = NodeSums(
        np.zeros((n_bundles, 2, placer.n_nodes, len(quantities), len(SUMS))),
        np.zeros((n_bundles, 2, placer.n_nodes, 5)),
        np.zeros((n_bundles, 2, len(quantities), len(SUMS))),
        np.zeros(n_bundles, int),
    )
    for label, found in bundles.each_part(measure, shares, most=most):
        for sums, more in zip(totals, found, strict=True):
            sums[label] += more
    return totals


@jit
def _add_positions(nodes: Floats3, weights: Doubles2, own: Flags1, both: Doubles3) -> None:
    """Add some streamlines to the sums from which the nodes' mean positions are taken.

    `both` is 2 x nodes x 5, for the bundle's own streamlines and for its neighbours': the weight,
    the weighted x, y and z, and the number of streamlines that reach the node. `weights` has a
    column for each node, or one for all.
    """
    for row in range(len(nodes)):
        sums = both[0 if own[row] else 1]
        for node in range(nodes.shape[1]):
            if abs(nodes[row, node, 0]) < np.inf:
                weight = weights[row, min(node, weights.shape[1] - 1)]
                sums[node, 0] += weight
                for axis in range(3):
                    sums[node, 1 + axis] += weight * nodes[row, node, axis]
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
