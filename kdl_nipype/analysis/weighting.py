"""The weight of each streamline in each bundle."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from kdl_nipype.analysis.labelled import Labelled
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import InputError
from kdl_nipype.options import Profiling

# A result records this for each map. It is raised for a weighting whose numbers were corrected, and
# is 1 for any other, as it is in a result that does not record it.
VERSIONS = {"area": 2}
# Under `area`, a neighbour's streamline counts by this power of its membership, so that a
# cross-section fades out slowly at its rim. Chosen on the scan and rescan of the benchmarks.
_NEIGHBOUR_POWER = 0.25


def resolved(settings: Profiling, dictionary: Dictionary, *, weighted: bool) -> Profiling:
    """Return the settings with the default weighting filled in.

    That is `area`, unless the user's weights already correct the density, or the dictionary has no
    centrelines to take cross-sections along.
    """
    default = "membership" if weighted or dictionary.centrelines is None else "area"
    return replace(settings, weighting=settings.weighting or default)


def weigh(bundles: Labelled, weighting: str | None, weights: Any = None) -> sparse.csr_array:
    """Return streamlines x bundles: the part of the weight that does not depend on the position.

    `weights` are the user's own, one for each streamline. An unusable streamline has no weight. Nor
    has a neighbour's in a bundle whose own streamlines have none.
    """
    labelling = bundles.labelling
    shares = (bundles.own if weighting in ("equal", "core") else labelling.weights).astype("f4")
    if weighting == "area":
        shares.data **= _NEIGHBOUR_POWER
        shares = shares.maximum(bundles.own)
    factors = np.isfinite(labelling.scores).astype(np.float32)
    if weights is not None:
        factors *= checked_weights(weights, len(labelling))
    shares.data *= (factors @ bundles.own > 0)[shares.indices]
    counts = np.diff(shares.indptr)
    if np.any((factors != 1) & (counts > 0)):
        shares.data *= np.repeat(factors, counts)
    shares.eliminate_zeros()
    return shares


def checked_weights(weights: Any, n_streamlines: int) -> np.ndarray:
    """Check the user's weights, and return them as float32, scaled so that the largest is 1."""
    weights = np.ravel(np.asarray(weights, float))
    if len(weights) != n_streamlines:
        raise InputError(
            f"{len(weights):,} weights for {n_streamlines:,} streamlines; "
            "give one for each, in the tractogram's order"
        )
    if not (np.isfinite(weights).all() and weights.min(initial=0) >= 0 and weights.any()):
        raise InputError("a weight is negative or not finite, or all are 0; correct them")
    return (weights / weights.max()).astype(np.float32)
