"""The keywords and objects of the Python API, turned into what training needs."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import InputError
from kdl_nipype.geometry.resampling import in_world_space, pack
from kdl_nipype.io.images import file_of, read_volume
from kdl_nipype.options import BATCH_SIZE, NUM_THREADS, CohortLearning, Learning, Pooling
from kdl_nipype.runtime.threads import limit_threads
from kdl_nipype.stages.extend import atlas_to_extend, learn_dictionary
from kdl_nipype.training.graph_prior import GraphPrior
from kdl_nipype.training.methods import Method, method_for
from kdl_nipype.training.subjects import Subject


def method_of(keywords: Mapping[str, Any], group: type[Learning] = Learning) -> Method:
    """Return the method that the keywords of `KernelBundles` describe."""
    options, graph, image = dict(keywords), keywords.get("graph"), keywords.get("parcellation")
    custom = None if isinstance(options.get("distance"), str) else options.pop("distance", None)
    prior = None if graph is None else GraphPrior(graph)
    if image is not None:
        regions = read_volume(image, np.float64, "the parcellation")
        prior = GraphPrior(graph, regions, str(file_of(image) or "the parcellation"))
    return method_for(group.picked_from(options), custom, prior)


def learn_in_memory(subjects: Iterable[Any], keywords: dict[str, Any], extend: Any) -> Dictionary:
    """Learn from subjects that are streamlines, tractograms or mappings of bundles."""
    method = method_of(keywords, CohortLearning)
    if method.distance.precomputed or keywords.get("graph") is not None:
        raise InputError(
            "a precomputed matrix or graph describes one tractogram: use KernelBundles"
        )
    read = (_subject(f"subject {number}", item) for number, item in enumerate(subjects))
    with limit_threads(NUM_THREADS.check("num_threads", keywords.get("num_threads"))):
        atlas = None if extend is None else atlas_to_extend(extend)
        return learn_dictionary(read, Pooling.picked_from(keywords), method, atlas)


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
