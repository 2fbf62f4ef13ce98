"""Clustering is learning a dictionary from the input, then labelling the input with it."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from kdl_nipype.bundles.dictionary import BundleDictionary
from kdl_nipype.bundles.labelling import Labeller, Labelling
from kdl_nipype.bundles.manifold import GraphPrior, check_size, label_on_graph
from kdl_nipype.bundles.measures import Measure
from kdl_nipype.bundles.training import plan_sample
from kdl_nipype.geometry.resampling import Packed
from kdl_nipype.geometry.sampling import POOL_SIZE, Pool, Sample
from kdl_nipype.options import Learning, Segmenting


def draw_training(
    batches: Iterable[Packed], measure: Measure, settings: Learning
) -> tuple[Sample, int]:
    """The streamlines to learn from, and how many the input has."""
    # The paper's methods share one sample and one kernel; the seed varies only their start.
    seed = settings.seed if settings.method == "auto" else 0
    size = max(POOL_SIZE, settings.n_landmarks or 0)
    # Under a precomputed matrix, equal streamlines need not be at equal distances.
    pool = Pool(measure.n_points, seed, size, distinct=not measure.precomputed).extend(batches)
    drawn = pool.draw(size)
    measure.check_matrix(pool.n_seen, drawn.rows)
    if settings.method == "manifold":
        check_size(pool.n_seen, settings.n_bundles or 1)
    return drawn[np.arange(plan_sample(len(drawn), settings)[0])], pool.n_seen


def own_labeller(
    dictionary: BundleDictionary,
    batches: Callable[[], Iterable[Packed]],
    settings: Learning,
    prior: GraphPrior,
) -> Labeller:
    """Label the input that `dictionary` was learnt from; none of it is an outlier."""
    if settings.method != "manifold":
        return dictionary.labeller(Segmenting(keep_outliers=True))
    whole = label_on_graph(dictionary, batches(), prior, settings)
    return lambda batch, first: whole[first : first + len(batch)]


def covering(dictionary: BundleDictionary, labelling: Labelling) -> BundleDictionary:
    """Widen the outlier threshold, so that segmenting the clustered input gives its labels."""
    widest = float(np.fmax.reduce(labelling.scores, initial=dictionary.outlier_threshold))
    return replace(dictionary, outlier_threshold=widest)
