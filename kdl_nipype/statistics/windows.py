"""Looking at a node together with its neighbours, and finding stretches of nodes."""

from itertools import pairwise

import numpy as np

# A p value of at most this is a finding, and an interval covers the rest. By convention.
ALPHA = 0.05


def window(nodes: np.ndarray, width: float) -> np.ndarray:
    """Return nodes x nodes: a Gaussian around each node, whose SD is `width` of the bundle.

    A share of the bundle's length means the same for any number of nodes.
    """
    distances = (nodes[:, None] - nodes) / (width * (np.ptp(nodes) + 1))
    # The tails are cut, since subnormal numbers would slow down every product with them.
    return np.where(np.abs(distances) < 5, np.exp(-0.5 * distances**2), 0)


def stretches(signs: np.ndarray) -> list[slice]:
    """Return each run of equal entries that are not 0."""
    edges = np.flatnonzero(np.diff(signs, prepend=0, append=0)).tolist()
    return [slice(start, stop) for start, stop in pairwise(edges) if signs[start]]


def normal_scores(t: np.ndarray, dof: np.ndarray) -> np.ndarray:
    """Return about the normal deviates that are as rare as these values of Student's t.

    This lets a node that few people have be compared with one that all have. The formula is D. L.
    Wallace's (Annals of Mathematical Statistics 30:1121, 1959), which costs only a logarithm.
    """
    return np.copysign(np.sqrt((dof - 0.5) * np.log1p(t * t / dof)), t)
