"""KSC with the manifold prior: streamlines that a graph joins get similar memberships."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import ConvergenceWarning, warn
from kdl_nipype.geometry.resampling import Packed, ends, resample
from kdl_nipype.geometry.sampling import Sample, shape_order
from kdl_nipype.labelling.coding import Encoder
from kdl_nipype.labelling.labels import Labeller, Labelling
from kdl_nipype.options import Learning
from kdl_nipype.runtime.memory import require_memory
from kdl_nipype.runtime.threads import map_slices
from kdl_nipype.solvers.admm import Admm
from kdl_nipype.solvers.codebook import Correlations
from kdl_nipype.solvers.coders import Coder
from kdl_nipype.solvers.kernels import Kernel
from kdl_nipype.training.graph_prior import GraphPrior
from kdl_nipype.training.methods.paper import ROUNDS, PaperMethod

# The most sweeps over the input when it is labelled. Chosen.
_MOST_SWEEPS = 200
# The sweeps stop once one changes the codes by at most this share of their norm. Chosen.
_SWEEP_TOLERANCE = 1e-3
# The bytes of memory that a streamline needs while the input is labelled. Chosen as an estimate.
_BYTES_PER_STREAMLINE = 2000.0
# The further bytes that a streamline needs for each bundle. Chosen as an estimate.
_BYTES_PER_BUNDLE = 10


@dataclass(frozen=True)
class ManifoldClustering(PaperMethod):
    prior: GraphPrior = field(default_factory=GraphPrior)

    summary = (
        "Kernel sparse clustering with an L1 penalty of {lambda1} and a graph penalty "
        f"of {{lambda_l}} {ROUNDS}."
    )
    takes_graph = True

    def coder(self, sample: Sample, kernel: Kernel) -> tuple[Coder, dict[str, Any]]:
        settings, graph = self.settings, self.prior.among(sample, self.settings)
        weight, steps = _graph_weight(graph, settings), settings.admm_max_iter
        coder = Admm(settings.lambda1, 0.0, weight, graph, mu=settings.mu, max_iter=steps)
        return coder, {"lambda_l": weight}

    def check_input(self, n_streamlines: int) -> None:
        self.prior.check(n_streamlines)
        # The graph ties all streamlines together, so this method cannot label a chunk at a time.
        require_memory(
            n_streamlines
            * (_BYTES_PER_STREAMLINE + _BYTES_PER_BUNDLE * (self.settings.n_bundles or 1)),
            f"the manifold prior on {n_streamlines:,} streamlines",
            "learn with kdl learn --method manifold, and label with kdl segment",
        )

    def on_subset(self, rows: np.ndarray, n_streamlines: int) -> Self:
        self.prior.check(n_streamlines)
        whole = self.prior.graph
        graph = None if whole is None else sparse.csr_array(whole)[rows][:, rows]
        return replace(
            super().on_subset(rows, n_streamlines), prior=replace(self.prior, graph=graph)
        )

    def labeller(self, dictionary: Dictionary, batches: Callable[[], Iterable[Packed]]) -> Labeller:
        whole = _label_on_graph(dictionary, batches(), self.prior, self.settings)
        return lambda batch, first: whole[first : first + len(batch)]


METHOD = ManifoldClustering


def _graph_weight(graph: sparse.csr_array, settings: Learning) -> float:
    """Return λL. Division by the mean degree gives `manifold_penalty` one meaning on any graph."""
    if settings.lambda_l is not None:
        return settings.lambda_l
    degrees = graph.sum(axis=1)
    return settings.manifold_penalty / float(degrees[degrees > 0].mean()) if degrees.any() else 0.0


def _label_on_graph(
    dictionary: Dictionary, batches: Iterable[Packed], prior: GraphPrior, settings: Learning
) -> Labelling:
    """Label the whole input by minimising the manifold objective, with the atoms fixed.

    If its neighbours' codes are held fixed, a streamline's own code is an ordinary pursuit: their
    weighted sum is added to its correlations, and its weighted degree to the ridge. Repeated sweeps
    of that over all streamlines converge to the joint minimum.
    """
    sample, correlations, n = _correlate_all(dictionary, batches, settings.seed)
    graph = prior.among(sample, settings)
    graph = graph * np.float32(_graph_weight(graph, settings))
    degrees = graph.sum(axis=1)
    absolute = sparse.diags_array(correlations.scale.astype(np.float32)) @ correlations.relative
    codes = sparse.csr_array(absolute.shape, dtype=np.float32)

    def sweep(rows: slice) -> sparse.csr_array:
        pulled = absolute[rows] + graph[rows] @ codes
        ones = np.ones(pulled.shape[0])
        return dictionary.codebook.code(Correlations(pulled, ones, ones), degrees[rows])

    for _ in range(_MOST_SWEEPS):
        codes, previous = sparse.vstack(map_slices(sweep, len(sample), 4096), format="csr"), codes
        if np.linalg.norm((codes - previous).data) <= _SWEEP_TOLERANCE * np.linalg.norm(codes.data):
            break
    else:
        message = "the graph prior had not converged: lower manifold_penalty (lambda_l)"
        warn(message, ConvergenceWarning)
    return Labelling(
        dictionary.codebook.memberships(correlations, codes), correlations.nearest
    ).placed(sample.rows, n)


def _correlate_all(
    dictionary: Dictionary, batches: Iterable[Packed], seed: int
) -> tuple[Sample, Correlations, int]:
    """Return the usable streamlines' endpoints and correlations, and the size of the input.

    They come in `shape_order`, so that the sampled graph does not depend on the input's order.
    """
    kept, parts, n = [], [], 0
    correlate = Encoder(dictionary).correlate
    for batch in batches:
        lines, lengths = resample(batch, dictionary.distance.n_points)
        sample = Sample(lines, n + np.arange(len(batch)))[lengths > 0]
        parts += map_slices(partial(correlate, sample), len(sample), 1024)
        kept.append(Sample(ends(sample.lines), sample.rows))
        n += len(batch)
    whole = Sample.join(kept)
    order = shape_order(whole.lines, seed)
    return whole[order], Correlations.stack(parts)[order], n
