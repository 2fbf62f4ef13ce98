"""The keywords and objects of the Python API, turned into what training needs."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import InputError
from kdl_nipype.geometry.resampling import in_world_space, pack
from kdl_nipype.options import BATCH_SIZE, NUM_THREADS, Learning, Pooling
from kdl_nipype.runtime.threads import limit_threads
from kdl_nipype.training.cohort import Subject, learn_from_subjects
from kdl_nipype.training.graph_prior import GraphPrior
from kdl_nipype.training.methods import Method, method_for


def method_and_threads(keywords: dict[str, Any]) -> tuple[Method, int | None]:
    """Check the keywords of `KernelBundles`."""
    options = dict(keywords)
    if (state := options.pop("random_state", None)) is not None:
        if "seed" in options:
            raise TypeError("random_state and seed are one option: give only one")
        drawn = isinstance(state, np.random.Generator | np.random.RandomState)
        options["seed"] = int.from_bytes(state.bytes(4)) if drawn else state
    num_threads = NUM_THREADS.check("num_threads", options.pop("num_threads", None))
    graph, image = options.pop("graph", None), options.pop("parcellation", None)
    custom = None if isinstance(options.get("distance"), str) else options.pop("distance", None)
    settings = Learning.of(options)
    if image is None:
        prior = None if graph is None else GraphPrior(graph)
    elif hasattr(image, "affine") and np.squeeze(image.dataobj).ndim == 3:
        prior = GraphPrior(graph, (np.squeeze(image.dataobj), image.affine), "the parcellation")
    else:
        raise InputError("parcellation must be a 3D label image: open it with nibabel.load")
    return method_for(settings, custom, prior), num_threads


def learn_in_memory(subjects: Iterable[Any], keywords: dict[str, Any]) -> Dictionary:
    """Learn from subjects that are streamlines, tractograms or mappings of bundles."""
    learning = {name: value for name, value in keywords.items() if name not in Pooling.options()}
    method, num_threads = method_and_threads(learning)
    if method.distance.precomputed or keywords.get("graph") is not None:
        raise InputError(
            "a precomputed matrix or graph describes one tractogram: use KernelBundles"
        )
    read = (_subject(f"subject {number}", item) for number, item in enumerate(subjects))
    with limit_threads(num_threads):
        return learn_from_subjects(read, Pooling.picked_from(keywords), method)


def _subject(name: str, item: Any) -> Subject:
    if not isinstance(item, Mapping):
        return Subject(
            name, pack(in_world_space(item)).batches(BATCH_SIZE), getattr(item, "groups", {})
        )
    batches = [pack(in_world_space(bundle)) for bundle in item.values()]
    bounds = np.cumsum([0, *map(len, batches)])
    return Subject(
        name, batches, {str(key): np.arange(*bounds[i : i + 2]) for i, key in enumerate(item)}
    )
