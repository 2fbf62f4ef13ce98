"""The keywords of the Python API, sorted into what learning needs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from kdl_nipype.bundles.manifold import GraphPrior
from kdl_nipype.bundles.measures import Measure
from kdl_nipype.errors import InputError
from kdl_nipype.options import NUM_THREADS, Learning


@dataclass(frozen=True)
class Request:
    """Checked options, with the objects that only Python can pass set apart."""

    settings: Learning
    measure: Measure
    prior: GraphPrior
    num_threads: int | None

    @classmethod
    def of(cls, keywords: dict[str, Any]) -> "Request":
        """Check `keywords`."""
        options = dict(keywords)
        if (state := options.pop("random_state", None)) is not None:
            if "seed" in options:
                raise TypeError("random_state and seed are one option: give only one")
            options["seed"] = _seed(state)
        num_threads = NUM_THREADS.check("num_threads", options.pop("num_threads", None))
        graph, image = options.pop("graph", None), options.pop("parcellation", None)
        custom = None if isinstance(options.get("distance"), str) else options.pop("distance", None)
        settings = Learning.of(options)
        if image is None:
            prior = GraphPrior(graph)
        elif hasattr(image, "affine") and np.squeeze(image.dataobj).ndim == 3:
            prior = GraphPrior(graph, (np.squeeze(image.dataobj), image.affine), "the parcellation")
        else:
            raise InputError("parcellation must be a 3D label image: open it with nibabel.load")
        prior.check(settings.method)
        return cls(settings, Measure.of(settings, custom), prior, num_threads)


def _seed(state: Any) -> Any:
    if isinstance(state, np.random.Generator | np.random.RandomState):
        return int.from_bytes(state.bytes(4))
    return state
