"""The DIPY clustering class."""

import inspect
from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
from dipy.segment.clustering import Clustering

from kdl_nipype.bundles.dictionary import BundleDictionary
from kdl_nipype.bundles.keywords import method_of
from kdl_nipype.bundles.result import Bundles
from kdl_nipype.errors import InputError
from kdl_nipype.io.images import AnyImage
from kdl_nipype.io.tractograms.memory import InMemory
from kdl_nipype.labelling.labels import Labelling, label_all
from kdl_nipype.labelling.verdicts import verdicts_by_size
from kdl_nipype.options import ALIASES, BATCH_SIZE, NUM_THREADS, Learning, named_options
from kdl_nipype.results.result import Result
from kdl_nipype.results.streamlines import Held
from kdl_nipype.stages.cluster import clustering_result


class KernelBundles(Clustering):
    """Group streamlines into bundles by kernel dictionary learning [1]_.

    Each option is kept as an attribute, which may be changed before the next `cluster`.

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
    parcellation : path or nibabel image, optional
        For "manifold", a label image from which that graph is built. It joins the streamlines
        that link the same two regions.
    seed : int
        The seed of every random choice. ``random_state`` is accepted for it too.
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

    @named_options(Learning)
    def __init__(
        self,
        n_bundles: int | None = None,
        *,
        method: str = Learning.method,
        distance: Any = None,
        graph: Any = None,
        parcellation: AnyImage | None = None,
        seed: int = Learning.seed,
        num_threads: int | None = None,
        **options: Any,
    ) -> None:
        vars(self).update(vars(Learning()) | options)
        self.n_bundles, self.method, self.distance, self.seed = n_bundles, method, distance, seed
        self.graph, self.parcellation = graph, parcellation
        self.num_threads = NUM_THREADS.check("num_threads", num_threads)
        method_of(vars(self)).check_count()

    def __setattr__(self, name: str, value: Any) -> None:
        super().__setattr__(ALIASES.get(name, name), value)

    def __getattr__(self, name: str) -> Any:
        return super().__getattribute__(ALIASES.get(name, name))

    def __repr__(self) -> str:
        shown = (
            f"{name}={value!r}" if isinstance(value, str | Real | None) else f"{name}=..."
            for name, parameter in inspect.signature(type(self)).parameters.items()
            for value in [getattr(self, name, parameter.default)]
            if name in ("n_bundles", "method")
            or not (isinstance(value, str | Real | None) and value == parameter.default)
        )
        return f"KernelBundles({', '.join(shown)})"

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
        held = Held(InMemory(streamlines))
        whole = held.file.packed
        rows = np.arange(len(whole)) if ordering is None else _subset(ordering, len(whole))
        with held.running("cluster", self.num_threads) as run:
            method, packed = method_of(vars(self)), whole[rows]
            method.check_count()
            if not len(rows):
                nothing = Labelling.join([], 0).placed(rows, len(whole))
                return Bundles(Result.computed(run, held, None, nothing, verdicts_by_size, {}))
            if len(rows) < len(whole):
                method = method.on_subset(rows, len(whole))
            learnt = method.learn(method.draw(packed.batches(BATCH_SIZE))[0])
            labeller = method.labeller(learnt, lambda: packed.batches(BATCH_SIZE))
            labelling = label_all(packed.batches(BATCH_SIZE), labeller, learnt.n_bundles)
            dictionary = BundleDictionary(**vars(learnt))
            placed = labelling.placed(rows, len(whole))
            return Bundles(clustering_result(run, held, dictionary, labeller, placed))


def _subset(ordering: Iterable[int], size: int) -> np.ndarray:
    rows = np.array(list(ordering))
    if len(rows) and (rows.dtype.kind not in "iu" or rows.min() < 0 or rows.max() >= size):
        raise InputError(f"ordering must list indices from 0 to {size - 1}")
    return np.unique(rows).astype(np.int64)
