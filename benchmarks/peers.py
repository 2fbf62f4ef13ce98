"""Other ways to find the same bundles in everyone, in streamlines that lie in one space already."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from dipy.segment.bundles import RecoBundles
from dipy.segment.clustering import QuickBundles
from nibabel.streamlines import ArraySequence

from benchmarks.reference import Groups
from kdl_nipype.distances.nearest import nearest
from kdl_nipype.distances.neighbours import LandmarkIndex
from kdl_nipype.geometry.resampling import pack, resample

Atlas = Mapping[str, ArraySequence]


def nearest_neighbour(atlas: Atlas, streamlines: ArraySequence, within: float) -> Groups:
    """The bundle of the nearest atlas streamline, if that is `within` some mm by MDF."""
    theirs = np.concatenate([resample(pack(model), 20)[0] for model in atlas.values()])
    rows, distances = nearest(LandmarkIndex(theirs, "mdf"), resample(pack(streamlines), 20)[0])
    names = np.repeat(list(atlas), [len(model) for model in atlas.values()])[rows]
    return {name: np.flatnonzero((names == name) & (distances < within)) for name in atlas}


def recobundles(atlas: Atlas, streamlines: ArraySequence, pruning: float) -> Groups:
    finder = RecoBundles(streamlines, greater_than=0, rng=np.random.default_rng(0))
    options = {"reduction_thr": 15, "pruning_thr": pruning, "slr": False}
    return {
        name: np.array(finder.recognize(model.copy(), 2.0, **options)[1], int)
        for name, model in atlas.items()
    }


def pooled_quickbundles(
    subjects: Sequence[ArraySequence],
    count: int,
    seed: int,
    threshold: float = 12,
    n_samples: int = 5000,
) -> Callable[[ArraySequence], np.ndarray]:
    """Cluster a pooled sample, and return a labeller by its `count` largest clusters."""
    random = np.random.default_rng(seed)
    samples = [random.permutation(resample(pack(own), 12)[0])[:n_samples] for own in subjects]
    clusters = QuickBundles(threshold).cluster(list(random.permutation(np.concatenate(samples))))
    largest = sorted(clusters, key=len, reverse=True)[:count]
    index = LandmarkIndex(np.array([cluster.centroid for cluster in largest], np.float32), "mdf")
    return lambda streamlines: nearest(index, resample(pack(streamlines), 12)[0])[0]
