"""What the subjects of a cohort had of each bundle that was learnt from them.

A *census* is an array of subjects x bundles, which counts the streamlines in a sample of each
subject. It decides which bundles are the study's, and what a new subject should have of them.
"""

import numpy as np

# A subject has a bundle if it has this many of its streamlines in the sample. Chosen.
_FEWEST = 3
# It must also have this much of the share that a well-supplied subject has, since strays fall into
# every bundle. Chosen.
_LEAST_OF_AMPLE = 0.1
# The quantile of the subjects' shares that counts as well supplied. Chosen: the largest of up to
# ten subjects, and no freak among more.
_AMPLE = 0.9


def shares(census: np.ndarray) -> np.ndarray:
    """Return each count as a share of the subject's labelled streamlines."""
    return census / np.maximum(census.sum(axis=1, keepdims=True), 1)


def n_having(census: np.ndarray) -> np.ndarray:
    """Return how many of the subjects have each bundle."""
    own = shares(census)
    ample = np.quantile(own, _AMPLE, axis=0, method="higher")
    return np.sum((census >= _FEWEST) & (own >= _LEAST_OF_AMPLE * ample), axis=0)


def by_pair(census: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Return the census with each twin's count replaced by that of its pair."""
    joined = census.copy()
    joined[:, pairs] = census[:, pairs].sum(axis=2, keepdims=True)
    return joined
