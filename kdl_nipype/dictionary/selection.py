"""Choosing some of a dictionary's bundles by name."""

import difflib
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

import numpy as np

from kdl_nipype.errors import InputError, UnknownNameError


def chosen_labels(names: Sequence[str], patterns: str | Iterable[str]) -> np.ndarray:
    """Return the sorted labels of the bundles that match any of the names or shell wildcards.

    A bundle's exact name selects that bundle alone, even if it holds a wildcard character.
    """
    labels: set[int] = set()
    for pattern in [patterns] if isinstance(patterns, str) else map(str, patterns):
        if pattern in names:
            labels.add(names.index(pattern))
        elif matches := [n for n, name in enumerate(names) if fnmatchcase(name, pattern)]:
            labels.update(matches)
        else:
            raise InputError(
                f"there is no bundle {pattern!r}; the nearest are {nearest_names(names, pattern)}"
            )
    if not labels:
        raise InputError("bundles is empty: name at least one, or leave it out")
    return np.array(sorted(labels))


def label_of(names: Sequence[str], bundle: int | str) -> int:
    """Return the label of one bundle, which is given by its name or its label."""
    if isinstance(bundle, str) and bundle in names:
        return names.index(bundle)
    if isinstance(bundle, str):
        nearest = nearest_names(names, bundle) or "none"
        raise UnknownNameError(f"there is no bundle {bundle!r}; the nearest are {nearest}")
    if bundle not in range(len(names)):
        raise UnknownNameError(
            f"there is no bundle {bundle!r}: give a name, or a label up to {len(names) - 1}"
        )
    return int(bundle)


def nearest_names(names: Sequence[str], pattern: str) -> str:
    """Return the three names that are most like `pattern`, joined for an error message."""
    wanted = pattern.casefold()

    def likeness(name: str) -> tuple[bool, float]:
        folded = name.casefold()
        return fnmatchcase(folded, f"*{wanted}*"), difflib.SequenceMatcher(
            None, wanted, folded
        ).ratio()

    return ", ".join(sorted(names, key=likeness, reverse=True)[:3])
