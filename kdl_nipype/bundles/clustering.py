"""The DIPY clustering class."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from dipy.segment.clustering import Clustering

from kdl_nipype.bundles.dictionary import BundleDictionary
from kdl_nipype.bundles.keywords import method_and_threads
from kdl_nipype.bundles.result import Bundles
from kdl_nipype.errors import InputError
from kdl_nipype.geometry.resampling import in_world_space, pack
from kdl_nipype.labelling.labels import Labelling, label_all
from kdl_nipype.options import BATCH_SIZE
from kdl_nipype.runtime.threads import limit_threads


class KernelBundles(Clustering):
    """Group streamlines into bundles by kernel dictionary learning [1]_.

    Parameters
    ----------
    n_bundles : int, optional
        The number of bundles. Only the method "auto" can do without it, and then finds it from the
        data. For "gksc" it is an upper bound.
    method : {"auto", "ksc", "gksc", "manifold", "kkm"}
        "auto" is the default. The others are the paper's: kernel sparse clustering, the same with
        a group-sparsity prior or with a graph prior, and kernel k-means.
    distance : str, DIPY Metric, callable or (n, n) array, optional
        The distance between streamlines: a name that `distance_matrix` knows, a distance of your
        own, or a matrix of the distances between all n streamlines.
    graph : (n, n) sparse matrix, optional
        For "manifold", the graph that joins the streamlines that should get similar memberships.
    parcellation : nibabel image, optional
        For "manifold", a label image from which that graph is built. It joins the streamlines
        that link the same two regions.
    random_state : int
        The seed of every random choice, 0 by default. It is another name for the option ``seed``.
    num_threads : int, optional
        The number of threads. By default, every core that the process was granted.
    **options
        The other options of learning, such as ``gamma`` and ``sparsity``. The manual's reference
        lists them all.

    Examples
    --------
    >>> line = np.linspace([0, 0, 0], [0, 80, 0], 30)
    >>> streamlines = [line + [x, 0, 0] for x in (0, 1, 2, 50, 51)]
    >>> KernelBundles(n_bundles=2).cluster(streamlines).labels
    array([0, 0, 0, 1, 1], dtype=int32)

    References
    ----------
    .. [1] K. Kumar, K. Siddiqi and C. Desrosiers, "White matter fiber analysis using kernel
       dictionary learning and sparsity priors".
    """

    def __init__(
        self, n_bundles: int | None = None, *, method: str = "auto", **options: Any
    ) -> None:
        keywords = {"n_bundles": n_bundles, "method": method, **options}
        self._method, self._num_threads = method_and_threads(keywords)
        self._method.check_count()

    def __repr__(self) -> str:
        settings = self._method.settings
        return f"KernelBundles(n_bundles={settings.n_bundles}, method={settings.method!r})"

    def cluster(self, streamlines: Any, *, ordering: Iterable[int] | None = None) -> Bundles:
        """Learn bundles from the streamlines, and label each streamline with one.

        Parameters
        ----------
        streamlines : sequence of arrays of shape (n_points, 3), or a tractogram
            The streamlines in RAS+ mm.
        ordering : iterable of int, optional
            The indices of the streamlines to cluster, by default all. Unlike in QuickBundles,
            their order has no effect.

        Returns
        -------
        Bundles
            A cluster for each bundle. Its indices and rows refer to the whole input, in which the
            streamlines that ``ordering`` leaves out have the label -1.
        """
        streamlines = in_world_space(streamlines)
        whole = pack(streamlines)
        rows = np.arange(len(whole)) if ordering is None else _subset(ordering, len(whole))
        if not len(rows):
            return Bundles(streamlines, whole, Labelling.join([], 0).placed(rows, len(whole)), None)
        method, packed = self._method, whole[rows]
        if len(rows) < len(whole):
            method = method.on_subset(rows, len(whole))
        with limit_threads(self._num_threads):
            learnt = method.learn(method.draw(packed.batches(BATCH_SIZE))[0])
            labeller = method.labeller(learnt, lambda: packed.batches(BATCH_SIZE))
            labelling = label_all(packed.batches(BATCH_SIZE), labeller, learnt.n_bundles)
            dictionary = BundleDictionary(**vars(learnt.with_threshold_covering(labelling.scores)))
            return Bundles(streamlines, whole, labelling.placed(rows, len(whole)), dictionary)


def _subset(ordering: Iterable[int], size: int) -> np.ndarray:
    rows = np.array(list(ordering))
    if len(rows) and (rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= size):
        raise InputError(f"ordering must list indices from 0 to {size - 1}")
    return np.unique(rows).astype(np.int64)
