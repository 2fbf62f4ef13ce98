"""The graph of the manifold prior, and labelling a whole tractogram under it."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from kdl_nipype.bundles.dictionary import BundleDictionary
from kdl_nipype.bundles.labelling import Labelling
from kdl_nipype.errors import ConvergenceWarning, InputError
from kdl_nipype.geometry.graphs import region_graph, regions_at, sampled_endpoint_graph
from kdl_nipype.geometry.resampling import Packed, ends, resample
from kdl_nipype.geometry.sampling import Sample, shape_order
from kdl_nipype.learning.codebook import Correlations
from kdl_nipype.memory import require_memory
from kdl_nipype.options import Learning
from kdl_nipype.threads import map_slices

_MOST_SWEEPS = 200


@dataclass(frozen=True)
class GraphPrior:
    """Which streamlines belong together: by the user's graph, by regions, or else by their ends.

    `parcellation` is a label volume with its affine, and `name` is how errors refer to either.
    """

    graph: Any = None
    parcellation: tuple[np.ndarray, np.ndarray] | None = None
    name: str = "the graph"

    def check(self, method: str, n_streamlines: int | None = None) -> None:
        """Refuse a prior that does not suit the method or the input."""
        given = (self.graph is not None) + (self.parcellation is not None)
        if given > 1:
            raise InputError("a graph and a parcellation both define the prior: give only one")
        if given and method != "manifold":
            raise InputError(
                f"{self.name}: only --method manifold uses it; add that, or leave it out"
            )
        if self.parcellation and np.any(self.parcellation[0] != np.rint(self.parcellation[0])):
            raise InputError(f"{self.name}: its values are not whole numbers; give a label image")
        if self.graph is None or n_streamlines is None:
            return
        if np.shape(self.graph) != (n_streamlines, n_streamlines):
            raise InputError(
                f"{self.name}: has shape {np.shape(self.graph)}, but there are {n_streamlines} "
                "streamlines; give a row and a column for each, in input order"
            )
        weights = sparse.csr_array(self.graph).data
        if not np.all(np.isfinite(weights) & (weights >= 0)):
            raise InputError(
                f"{self.name}: has negative or NaN weights; give adjacency, not a Laplacian"
            )

    def among(self, sample: Sample, settings: Learning) -> sparse.csr_array:
        """The symmetric graph on `sample`."""
        if self.graph is not None:
            graph = sparse.csr_array(self.graph, dtype=np.float32)[sample.rows][:, sample.rows]
            graph = graph.maximum(graph.T)
            return (graph - sparse.diags_array(graph.diagonal())).tocsr()
        if self.parcellation is None:
            return sampled_endpoint_graph(ends(sample.lines), settings.end_radius, settings.seed)
        regions = regions_at(ends(sample.lines), *self.parcellation)
        if (share := np.mean(regions != 0)) < 0.2:
            raise InputError(
                f"{self.name}: only {share:.0%} of the streamlines' ends fall in its regions; "
                "give a label image in the same space as the streamlines"
            )
        return region_graph(regions, settings.seed)


def graph_weight(graph: sparse.csr_array, settings: Learning) -> float:
    """λL. Dividing by the mean degree gives the penalty one meaning on any graph."""
    if settings.lambda_l is not None:
        return settings.lambda_l
    degrees = graph.sum(axis=1)
    return settings.manifold_penalty / float(degrees[degrees > 0].mean()) if degrees.any() else 0.0


def label_on_graph(
    dictionary: BundleDictionary, batches: Iterable[Packed], prior: GraphPrior, settings: Learning
) -> Labelling:
    """Solve the manifold objective for the whole input, with the atoms fixed.

    Given its neighbours' codes, a streamline's own are a pursuit with their sum added to its
    correlations and its degree to the ridge. Sweeps of that converge to the joint minimum.
    """
    sample, found, n = _correlate_all(dictionary, batches, settings.seed)
    graph = prior.among(sample, settings)
    graph = graph * np.float32(graph_weight(graph, settings))
    degrees = graph.sum(axis=1)
    absolute = sparse.diags_array(found.scale.astype(np.float32)) @ found.relative
    codes = sparse.csr_array(absolute.shape, dtype=np.float32)

    def sweep(rows: slice) -> sparse.csr_array:
        pulled = absolute[rows] + graph[rows] @ codes
        ones = np.ones(pulled.shape[0])
        return dictionary.codebook.code(Correlations(pulled, ones, ones), degrees[rows])

    for _ in range(_MOST_SWEEPS):
        codes, previous = sparse.vstack(map_slices(sweep, len(sample), 4096), format="csr"), codes
        if np.linalg.norm((codes - previous).data) <= 1e-3 * np.linalg.norm(codes.data):
            break
    else:
        message = "the graph prior had not converged: lower manifold_penalty (lambda_l)"
        warnings.warn(message, ConvergenceWarning, stacklevel=4)
    return Labelling(dictionary.codebook.memberships(found, codes), found.nearest).placed(
        sample.rows, n
    )


def _correlate_all(
    dictionary: BundleDictionary, batches: Iterable[Packed], seed: int
) -> tuple[Sample, Correlations, int]:
    """The ends and correlations of the usable streamlines, in an order of their own; and n."""
    kept, parts, n = [], [], 0
    for batch in batches:
        lines, lengths = resample(batch, dictionary.measure.n_points)
        sample = Sample(lines, n + np.arange(len(batch)))[lengths > 0]
        parts += map_slices(partial(dictionary.correlate, sample), len(sample), 1024)
        kept.append(Sample(ends(sample.lines), sample.rows))
        n += len(batch)
    whole = Sample.join(kept)
    order = shape_order(whole.lines, seed)
    return whole[order], Correlations.stack(parts)[order], n


def check_size(n_streamlines: int, n_bundles: int) -> None:
    """The graph ties all streamlines together, so this method cannot stream."""
    require_memory(
        n_streamlines * (2000.0 + 10 * n_bundles),
        f"the manifold prior on {n_streamlines:,} streamlines",
        "learn with kdl learn --method manifold, and label with kdl segment",
    )
