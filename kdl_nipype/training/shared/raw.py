"""Telling a cohort's raw whole brains from curated bundles.

Curation leaves gaps between bundles, and `auto` finds them. What a tracker leaves has none: one can
walk from nearly any streamline to any other, in steps from neighbour to neighbour.
"""

import numpy as np
import scipy

from kdl_nipype.distances.neighbours import LandmarkIndex
from kdl_nipype.registration.affine import median_radius, without_far_lines

# How many lines are looked at, and the fewest that can tell. Chosen.
_SAMPLE, _FEWEST = 8000, 2000
# The neighbours to which each line of a full sample is joined. In a smaller one they lie further
# apart, so it gets fewer. Chosen.
_NEIGHBOURS = 6
# The least share of the lines that must hang together. Chosen: it was at least 0.97 for cohorts of
# raw scans, and at most 0.90 for cohorts that were made from curated atlases.
_CONNECTED = 0.92
# One bundle has no gaps either. So a whole brain must also need this many balls of the radius
# below, in brain radii, to cover it. Chosen: raw scans need about twice as many, or more.
_FEWEST_BALLS, _BALL = 200, 0.25


def are_raw(samples: list[np.ndarray]) -> bool:
    """Return whether several subjects' shuffled lines are a continuum that fills a brain."""
    lines = np.concatenate([own[: _SAMPLE // len(samples)] for own in samples])
    if len(samples) < 2 or len(lines) < _FEWEST:
        return False
    lines = without_far_lines(lines)
    index, ball = LandmarkIndex(lines, "blend"), _BALL * median_radius(lines)
    if np.sum(1 / np.diff(index.near(lines, ball).indptr)) < _FEWEST_BALLS:
        return False
    graph = index.near(lines, 0, 1 + round(_NEIGHBOURS * (len(lines) / _SAMPLE) ** 0.5))
    graph.data[:] = 1
    components = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
    return bool(np.bincount(components).max() >= _CONNECTED * len(lines))
