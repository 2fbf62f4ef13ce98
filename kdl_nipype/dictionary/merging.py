"""A dictionary in which some bundles have been merged, such as the parts of the callosum.

All that measures or draws sees the merged bundles. Labelling goes by the unmerged ones, so that
a merged bundle has just the streamlines that its parts would have had.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from kdl_nipype.dictionary.model import Dictionary


def merged(unmerged: Dictionary, names: Sequence[str]) -> Dictionary:
    """Return the dictionary in which the bundles that have one of these `names` are one.

    A merged bundle takes the place of its first part, and for now that part's centreline too. Two
    are twins if their parts are.
    """
    labels = {name: label for label, name in enumerate(dict.fromkeys(names))}
    into = np.array([labels[name] for name in names])
    firsts = np.unique(into, return_index=True)[1]
    pairs, sizes = into[unmerged.left_and_right()].reshape(-1, 2), np.bincount(into)
    pairs, counts = np.unique(pairs, axis=0, return_counts=True)
    are_twins = (pairs[:, 0] != pairs[:, 1]) & (sizes[pairs] == counts[:, None]).all(axis=1)
    return replace(
        unmerged,
        codebook=replace(unmerged.codebook, bundles=into[unmerged.codebook.bundles].astype("i4")),
        prototypes=unmerged.prototypes[firsts],
        names=tuple(labels),
        centrelines=None if unmerged.centrelines is None else unmerged.centrelines[firsts],
        directions=unmerged.directions and tuple(unmerged.directions[first] for first in firsts),
        mirrors=pairs[are_twins],
        unmerged=unmerged,
        merged_into=into,
    )


def parts_of_merged(dictionary: Dictionary) -> dict[str, list[str]]:
    """Return the names of the parts of each bundle that has several."""
    parts: dict[str, list[str]] = {}
    for part, name in zip(dictionary.for_labelling.names, merged_names(dictionary), strict=True):
        parts.setdefault(name, []).append(part)
    return {name: own for name, own in parts.items() if len(own) > 1}


def merged_names(dictionary: Dictionary) -> list[str]:
    """Return the name that each unmerged bundle has in the dictionary."""
    into = dictionary.merged_into
    return list(dictionary.names) if into is None else [dictionary.names[label] for label in into]
