"""Learning from a cohort's pooled streamlines, and keeping the bundles that its subjects share."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from kdl_nipype.dictionary.census import n_having, shares
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import InputError, warn
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.training.assembly import numbered
from kdl_nipype.training.calibration import reach_between_subjects, threshold_between_subjects
from kdl_nipype.training.methods import method_class
from kdl_nipype.training.methods.base import Method
from kdl_nipype.training.shared.folding import folded, midline_of, unfolded
from kdl_nipype.training.shared.panel import Panel
from kdl_nipype.training.shared.scale import at_scale_of_tracts

# A raw brain holds many streamlines that nobody else has. The outlier threshold leaves out all but
# this share of a new subject's. Chosen on the tuning half of the suite `cohort`.
_COMMON_SHARE = 0.95
# A bundle of raw brains must be had by this share of the subjects. Chosen, so that a bundle stays
# if one group of a study lacks it.
_QUORUM = 0.5
# This is added to a subject's share of a bundle, in mean shares, before the logarithm. Chosen.
_SHARE_FLOOR = 0.02


def learn_shared(panel: Panel, method: Method, *, raw: bool, symmetric: bool) -> Dictionary:
    """Return the bundles of a cohort, with its census.

    If the settings name no method, `raw` whole brains get one of the paper's, and all else `auto`.
    """
    wanted, sample = method.settings.n_bundles, panel.pooled()
    method.check_count(len(sample), method.settings.n_landmarks)
    method = _chosen(method, raw)
    dictionary = _learnt(sample, method, raw, symmetric)
    record: dict[str, Any] = {"n_bundles": wanted, "raw": raw}
    units, census = _units(dictionary, symmetric), panel.census(dictionary)
    together = np.column_stack([census[:, unit].sum(axis=1) for unit in units])
    having = n_having(together)
    if not raw and np.mean(having > 1) < 0.5:
        # These are no subjects, but the parts of one brain, such as a file for each bundle.
        census = census.sum(axis=0, keepdims=True, dtype=np.int32)
    elif method.tract_width:
        quorum = max(2, _QUORUM * len(census) * raw)
        kept = _best_shared(units, together, having >= quorum, wanted)
        record |= {"n_learnt": dictionary.n_bundles, "n_shared": len(kept)}
        if len(kept) < dictionary.n_bundles:
            dictionary = dictionary.with_bundles(kept)
            census = panel.census(dictionary)
        if not method.drops_bundles and len(kept) < (wanted or 0) - symmetric:
            warn(
                f"the subjects share only {len(kept)} of the {wanted} bundles: lower "
                "--n-bundles, or give more subjects or more streamlines of each"
            )
    if symmetric or record.get("n_learnt", 0) > dictionary.n_bundles:
        record["n_landmarks"] = len(dictionary.landmarks)
        record["n_atoms"] = len(dictionary.codebook.gram)
    names = _names(_units(dictionary, symmetric))
    return replace(
        dictionary, names=names, census=census, parameters=dictionary.parameters | record
    )


def _chosen(method: Method, raw: bool) -> Method:
    """Return the method that the settings name, or else the one that suits the streamlines."""
    if (settings := method.settings).method:
        return method
    name = "auto" if not raw else "ksc" if settings.n_bundles else "gksc"
    return method_class(name)(replace(settings, method=name), method.distance)


def _learnt(sample: Sample, method: Method, raw: bool, symmetric: bool) -> Dictionary:
    """Return all the bundles of the pooled streamlines, with a threshold for new subjects."""
    settings = method.settings
    plane = midline_of(sample.lines) if symmetric else None
    sample = sample if plane is None else folded(sample, plane)
    if fine := raw and bool(method.tract_width):
        method, sample = at_scale_of_tracts(method, sample, 1 + symmetric)
    elif symmetric and settings.n_bundles:
        half = math.ceil(settings.n_bundles / 2)
        method = replace(method, settings=replace(settings, n_bundles=half))
    dictionary = method.learn(sample, cohort=True)

    landmarks, threshold = dictionary.landmarks, dictionary.outlier_threshold
    if fine:
        threshold = reach_between_subjects(landmarks, method.distance, _COMMON_SHARE) or threshold
    elif sample.rows.any():  # there is more than one subject
        threshold = max(threshold, threshold_between_subjects(landmarks, method.distance))
    dictionary = replace(dictionary, outlier_threshold=threshold)
    return dictionary if plane is None else unfolded(dictionary, plane)


def _units(dictionary: Dictionary, symmetric: bool) -> list[list[int]]:
    """Return the labels of each pair of twins and of each other bundle, in their order."""
    pairs = dictionary.left_and_right() if symmetric else np.empty((0, 2), int)
    singles = np.setdiff1d(np.arange(dictionary.n_bundles), pairs)
    return sorted([*pairs.tolist(), *singles[:, None].tolist()])


def _best_shared(
    units: list[list[int]], census: np.ndarray, shared: np.ndarray, most: int | None
) -> np.ndarray:
    """Return the labels of the `shared` units, or the `most` of them that are shared best.

    They are ranked by the geometric mean of the subjects' shares, which is low if some have little.
    """
    own = shares(census) / list(map(len, units))
    ranking = np.argsort(-np.log(own + _SHARE_FLOOR * own.mean()).mean(axis=0), kind="stable")
    kept: list[int] = []
    for unit in ranking[shared[ranking]]:
        if not (most and kept) or len(kept) + len(units[unit]) <= most:
            kept += units[unit]
    if not kept:
        raise InputError(
            "the subjects share no bundle: check that they lie in one space, or give --register"
        )
    return np.sort(kept)


def _names(units: list[list[int]]) -> tuple[str, ...]:
    """Number the bundles. Twins have one number, and end in their sides."""
    stems = zip(numbered(len(units)), units, strict=True)
    return tuple(
        stem + side for stem, unit in stems for side in ([""], ["_L", "_R"])[len(unit) - 1]
    )
