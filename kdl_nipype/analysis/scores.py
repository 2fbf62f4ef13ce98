"""The scores by which the paper judges a clustering.

Label -1 counts as one more cluster, except in `overlap`.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn import metrics

from kdl_nipype.distances.matrices import default_points, pairwise
from kdl_nipype.errors import InputError
from kdl_nipype.geometry.graphs import endpoint_graph
from kdl_nipype.geometry.resampling import Packed, ends, in_world_space, pack
from kdl_nipype.geometry.sampling import Pool
from kdl_nipype.options import BATCH_SIZE, Scoring, named_options

__all__ = ["normalised_ari", "overlap", "score_clustering"]

# The most streamlines that the silhouette and the overlap are taken on. Chosen: the silhouette
# needs the distances between all of them.
_SAMPLE_SIZE = 5000


@named_options(Scoring)
def score_clustering(
    labels: Any, truth: Any = None, streamlines: Any = None, **options: Any
) -> dict[str, float]:
    """Score a clustering against the true labels, by its own geometry, or both.

    These are the scores of ``kdl evaluate``.

    Parameters
    ----------
    labels : array of int, shape (n_streamlines,)
        The cluster of each streamline. Label -1 counts as one more cluster.
    truth : array of int, shape (n_streamlines,), optional
        The true bundle of each streamline. Those whose true label is -1 are left out of the
        comparison.
    streamlines : sequence of arrays of shape (n_points, 3), optional
        The streamlines in RAS+ mm. A sample of at most 5,000 of them is scored.
    **options
        ``distance`` is the distance that the silhouette uses ("mcp" by default). ``end_radius`` is
        the distance in mm within which endpoints are neighbours for the overlap (7 by default).
        ``seed`` fixes the sample.

    Returns
    -------
    dict of str to float
        With ``truth``, it holds the Rand index ``ri``, the adjusted Rand index ``ari`` and the
        normalised one ``nari``. With ``streamlines``, it holds ``silhouette`` and ``overlap``,
        which are NaN where they are not defined.

    Raises
    ------
    InputError
        If the arguments differ in length, or if no streamline has a true label.

    Examples
    --------
    >>> score_clustering([0, 0, 1, 1], truth=[5, 5, 2, 2])
    {'ri': 1.0, 'ari': 1.0, 'nari': 1.0}
    """
    labels, settings = np.asarray(labels), Scoring(**options)
    scores = {} if truth is None else agreement(labels, np.asarray(truth))
    if streamlines is not None:
        packed = pack(in_world_space(streamlines))
        _check_length(labels, len(packed), "streamlines")
        scores |= compactness(labels, packed.batches(BATCH_SIZE), settings)
    return scores


def agreement(labels: np.ndarray, truth: np.ndarray) -> dict[str, float]:
    """Return the RI, ARI and NARI over the streamlines whose true label is not -1."""
    _check_length(labels, len(truth), "true labels")
    known = truth != -1
    if not known.any():
        raise InputError("no streamline has a true label: give a labelled tractogram")
    truth, labels = truth[known], labels[known]
    return {
        "ri": float(metrics.rand_score(truth, labels)),
        "ari": float(metrics.adjusted_rand_score(truth, labels)),
        "nari": normalised_ari(truth, labels),
    }


def compactness(
    labels: np.ndarray, batches: Iterable[Packed], settings: Scoring
) -> dict[str, float]:
    """Return the silhouette and the overlap of a sample, or NaN where they are not defined."""
    pool = Pool(default_points(settings.distance), settings.seed, distinct=False)
    sample = pool.extend(batches).draw(_SAMPLE_SIZE)
    labels, silhouette = labels[sample.rows], np.nan
    if 1 < len(np.unique(labels)) < len(labels):
        distances = pairwise(sample.lines, None, settings.distance)
        silhouette = float(metrics.silhouette_score(distances, labels, metric="precomputed"))
    graph = endpoint_graph(ends(sample.lines), settings.end_radius)
    return {"silhouette": silhouette, "overlap": overlap(labels, graph)}


def normalised_ari(truth: Any, labels: Any) -> float:
    """Compute the adjusted Rand index in which every true bundle has the same weight.

    The plain ARI counts pairs of streamlines, so the largest bundles decide it. This one, the
    paper's NARI, first scales every true bundle to the same size.

    Parameters
    ----------
    truth : array of int, shape (n_streamlines,)
        The true bundle of each streamline. Here -1 is a label like any other.
    labels : array of int, shape (n_streamlines,)
        The cluster of each streamline.

    Returns
    -------
    float
        1 if the clusters are the true bundles, and 0 if they say nothing about them.

    Examples
    --------
    >>> normalised_ari([0, 0, 0, 1], [7, 7, 7, 3])
    1.0
    """
    table = metrics.cluster.contingency_matrix(truth, labels).astype(float)
    table /= table.sum(axis=1, keepdims=True)
    rows, f, g = len(table), np.sum(table.sum(axis=0) ** 2), np.sum(table**2)
    denominator = 2 * f - rows * f - rows**2
    return float((2 * f - 2 * rows * g) / denominator) if denominator else 1.0


def overlap(labels: Any, graph: Any) -> float:
    """Compute the share of a graph's edges that join two streamlines of the same bundle.

    The paper takes it on the graph that joins streamlines whose endpoints are close.

    Parameters
    ----------
    labels : array of int, shape (n_streamlines,)
        The bundle of each streamline. One with label -1 shares a bundle with no other.
    graph : sparse or dense array, shape (n_streamlines, n_streamlines)
        Every entry that is not 0 is an edge, whatever its weight.

    Returns
    -------
    float
        A share from 0 to 1, or NaN if the graph has no edge.

    Examples
    --------
    >>> import numpy as np
    >>> chain = np.eye(3, k=1)  # joins streamline 0 to 1, and 1 to 2
    >>> overlap([0, 0, 1], chain)
    0.5
    """
    first, second = (np.asarray(labels)[rows] for rows in graph.nonzero())
    return float(np.mean((first == second) & (first != -1))) if len(first) else np.nan


def _check_length(labels: np.ndarray, count: int, what: str) -> None:
    if labels.shape != (count,):
        raise InputError(
            f"there are {labels.size} labels but {count} {what}: give one for each, in order"
        )
