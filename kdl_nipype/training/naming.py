"""Giving a dictionary's bundles new names, by which several may become one."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from kdl_nipype.dictionary.merging import merged, merged_names, parts_of_merged
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import InputError, some_of, warn
from kdl_nipype.training.centrelines import with_centrelines_of

# The most parts of a merged bundle that the warning lists. Chosen.
_MOST_LISTED = 8


def renamed(dictionary: Dictionary, names: Mapping[int, str]) -> Dictionary:
    """Return a copy in which the labels in `names` have new names. Bundles of one name merge."""
    if unknown := [label for label in names if label not in range(dictionary.n_bundles)]:
        raise InputError(
            f"there is no bundle {unknown[0]!r}: use the labels 0 to {dictionary.n_bundles - 1}"
        )
    new = {old: str(names.get(label, old)) for label, old in enumerate(dictionary.names)}
    if empty := [old for old, name in new.items() if not name.strip()]:
        raise InputError(f"the new name of {empty[0]!r} is empty: give it one")
    result = with_merged(dictionary.for_labelling, [new[old] for old in merged_names(dictionary)])
    counts = Counter(new.values())
    for name, parts in parts_of_merged(result).items():
        if counts[name] > 1:
            warn(
                f"{some_of(parts, _MOST_LISTED)} have one name, so they are merged into the bundle "
                f"{name!r}, which has one profile"
            )
    return result


def with_merged(unmerged: Dictionary, names: Sequence[str]) -> Dictionary:
    """Return the dictionary in which each bundle has one of these names, which may repeat."""
    counts = Counter(names)
    if len(counts) == len(names):
        return replace(unmerged, names=tuple(names))
    # A part keeps its old name, for the notes on a status, unless another bundle now has that.
    own, taken = list(names), {name for name in names if counts[name] == 1}
    for label, name in enumerate(unmerged.names):
        if counts[names[label]] > 1:
            while name in taken:
                name += "_"
            own[label] = name
            taken.add(name)
    result = merged(replace(unmerged, names=tuple(own)), names)
    if result.centrelines is None:
        return result
    return with_centrelines_of(result, np.flatnonzero([counts[name] > 1 for name in result.names]))
