"""Finding a dictionary's bundles by their own names, their titles, or what other tools call them.

A name means one bundle. One that could mean several is refused, and only a wildcard chooses many.
"""

import difflib
from collections.abc import Iterable, Iterator, Sequence
from fnmatch import fnmatchcase
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from kdl_nipype.atlases import ATLASES
from kdl_nipype.atlases.spelling import as_spelt, has_side, key_of, keys_of, without_side
from kdl_nipype.atlases.titles import title_of
from kdl_nipype.errors import InputError, UnknownNameError, some_of

# The least likeness, from 0 to 1, of a name that is offered in place of an unknown one. Chosen.
_LEAST_LIKENESS = 0.6
# Any name but a bundle's own must be this much more alike, as abbreviations differ little. Chosen.
_HANDICAP = 0.25
# The most candidates that a message lists. Chosen.
_MOST_LISTED = 12

Named = Iterable[tuple[str, Sequence[str]]]  # spellings, each with the tracts that it may mean


class Meaning(NamedTuple):
    """The tracts that a name may mean. Those that are not in the dictionary count too."""

    tracts: tuple[str, ...] = ()
    lacks_side: bool = False

    @property
    def is_sure(self) -> bool:
        """Whether it is one tract, beyond doubt."""
        return len(self.tracts) == 1 and not self.lacks_side


class Lookup:
    """All the ways to name the bundles that have these `names`."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names, self._labels = names, {name: label for label, name in enumerate(names)}

    def meaning(self, name: str) -> Meaning:
        """Return what a name may mean. The spelling that is nearest to it decides."""
        if name in self._labels:
            return Meaning((name,))
        return self._index.get(as_spelt(name)) or self._index.get(key_of(name), Meaning())

    def label(self, name: str) -> int | None:
        """Return the label of the one bundle that a name means, if there is just one."""
        meaning = self.meaning(name)
        return self._labels.get(meaning.tracts[0]) if meaning.is_sure else None

    def candidates(self, name: str) -> list[int]:
        """Return the labels of the bundles that a name may mean."""
        return self._present(self.meaning(name).tracts)

    def matches(self, pattern: str) -> list[int]:
        """Return the labels that a wildcard matches: by their own names, or else by any other."""
        own = [name for name in self.names if fnmatchcase(name, pattern)]
        if own or set(pattern).isdisjoint("*?["):
            return self._present(own)
        others = (tracts for name, tracts in self._others if fnmatchcase(name, pattern))
        found = self._present(tract for tracts in others for tract in tracts)
        return found or self.candidates(pattern.removesuffix("*"))

    def table(self) -> dict[str, list[int]]:
        """Return the candidates of every known spelling, for a page's filter."""
        return {key: self._present(one.tracts) for key, one in self._index.items()}

    def problem(self, name: str) -> str:
        """Say why a name gives no bundle: what it could mean, or else what is spelt nearly so."""
        if tracts := some_of(self.meaning(name).tracts, _MOST_LISTED):
            if self.candidates(name):
                return f"{name!r} could mean {tracts}"
            return f"there is no bundle {name!r}, which means {tracts}"
        nearest = self.nearest(name)
        return f"there is no bundle {name!r}" + f"; the nearest are {nearest}" * bool(nearest)

    def nearest(self, name: str) -> str:
        """Return up to three bundles that have a name much like this one, joined for a message."""
        wanted, likeness = key_of(name), dict.fromkeys(self.names, 0.0)
        own = set(map(key_of, self.names))
        # A name that is known for another tract is no misspelling.
        for key, meaning in () if self.meaning(name).tracts else self._index.items():
            ratio = difflib.SequenceMatcher(None, wanted, key).ratio()
            ratio += (len(wanted) > 3 and wanted in key) - _HANDICAP * (key not in own)
            for tract in likeness.keys() & meaning.tracts:
                likeness[tract] = max(likeness[tract], ratio)
        best = sorted(likeness, key=likeness.__getitem__, reverse=True)[:3]
        return ", ".join(tract for tract in best if likeness[tract] >= _LEAST_LIKENESS)

    def _present(self, tracts: Iterable[str]) -> list[int]:
        return sorted({self._labels[tract] for tract in tracts if tract in self._labels})

    @cached_property
    def _others(self) -> list[tuple[str, Sequence[str]]]:
        """The titles, and the other names of every atlas that has any of these bundles."""
        others: list[tuple[str, Sequence[str]]]
        others = [(text, [name]) for name in self.names if (text := title_of(name).text) != name]
        for atlas in ATLASES.values():
            if any(map(self._present, atlas.other_names.values())):
                others += atlas.other_names.items()
        return others

    @cached_property
    def _index(self) -> dict[str, Meaning]:
        """Each key's meaning. The dictionary's own names go before those of other tools."""
        own = [(name, [name]) for name in self.names]
        tails = [(tail, tracts) for name, tracts in own if (tail := _without_family(name))]
        sided = [(name, tracts) for name, tracts in own + tails + self._others if has_side(name)]
        tiers = (
            _meanings((key_of(name), tracts) for name, tracts in own),
            _meanings(_keyed(own)),
            _meanings(_keyed(tails)),
            _meanings((as_spelt(name), tracts) for name, tracts in self._others),
            _meanings(_keyed(self._others)),
            _meanings(((without_side(name), tracts) for name, tracts in sided), lacks_side=True),
        )
        return {key: meaning for tier in reversed(tiers) for key, meaning in tier.items() if key}


def lookup(names: Sequence[str]) -> Lookup:
    """Return the lookup of these names, which is made once."""
    return _lookup(tuple(names))


_lookup = lru_cache(8)(Lookup)


def chosen_labels(names: Sequence[str], patterns: str | Iterable[str]) -> np.ndarray:
    """Return the sorted labels of the bundles that match any of the names or shell wildcards.

    A bundle's exact name selects that bundle alone, even if it holds a wildcard character.
    """
    known, labels = lookup(names), set()
    for pattern in [patterns] if isinstance(patterns, str) else map(str, patterns):
        if pattern in names or not (matches := known.matches(pattern)):
            matches = [label_of(names, pattern, several=True)]
        labels.update(matches)
    if not labels:
        raise InputError("bundles is empty: name at least one, or leave it out")
    return np.array(sorted(labels))


def label_of(names: Sequence[str], bundle: int | str, *, several: bool = False) -> int:
    """Return the label of one bundle, which is given by its name or its label.

    If the caller takes `several`, a refusal offers the wildcard that gives all the candidates.
    """
    if not isinstance(bundle, str):
        if bundle not in range(len(names)):
            raise UnknownNameError(
                f"there is no bundle {bundle!r}: give a name, or a label up to {len(names) - 1}"
            )
        return int(bundle)
    known = lookup(names)
    if (label := known.label(bundle)) is not None:
        return label
    remedy = "a result's bundles.tsv lists the names"
    if candidates := known.candidates(bundle):
        remedy = "name each that you want" if several else "name one"
        if several and known.matches(wildcard := f"{bundle}*") == candidates:
            remedy += f", or give {wildcard!r} for all"
    raise UnknownNameError(f"{known.problem(bundle)}; {remedy}")


def _without_family(name: str) -> str:
    """Return what follows the first underscore, unless the hemisphere would be lost."""
    family, _, tail = name.partition("_")
    return "" if has_side(family) else tail


def _keyed(named: Named) -> Iterator[tuple[str, Sequence[str]]]:
    return ((key, tracts) for name, tracts in named for key in sorted(keys_of(name)))


def _meanings(named: Named, *, lacks_side: bool = False) -> dict[str, Meaning]:
    joined: dict[str, dict[str, None]] = {}
    for key, tracts in named:
        joined.setdefault(key, {}).update(dict.fromkeys(tracts))
    return {key: Meaning(tuple(tracts), lacks_side) for key, tracts in joined.items()}
