"""An atlas's bundles, and those added to it, in plain words. Any other name stays the user's."""

import re
from collections.abc import Callable

import numpy as np

from kdl_nipype.atlases import ATLASES, atlas_of
from kdl_nipype.atlases.places import place_title
from kdl_nipype.atlases.record import Title
from kdl_nipype.dictionary.merging import merged_names
from kdl_nipype.dictionary.model import Dictionary

# How many bundles count as major, if no atlas says which do. Chosen: about as many as HCP1065 has.
_MOST_MAJOR = 25


def titles(dictionary: Dictionary) -> list[Title]:
    """The title of each bundle."""
    if not (title := _titling(dictionary)):
        return [Title(name, name) for name in dictionary.names]
    return [title(name) or Title(name, name, "Other bundles") for name in dictionary.names]


def title_of(name: str) -> Title:
    """The title of a bundle in a study's tables, which do not say what atlas it is from."""
    found = (atlas.title(name) for atlas in ATLASES.values() if atlas.title)
    return next(filter(None, found), place_title(name) or Title(name, name))


def major_labels(dictionary: Dictionary) -> list[int]:
    """The bundles that a reader misses first: an atlas's classic tracts, or else the largest."""
    atlas = atlas_of(dictionary.parameters)
    names = zip(dictionary.for_labelling.names, merged_names(dictionary), strict=True)
    if major := {name for part, name in names if atlas and part in atlas.major}:
        return [label for label, name in enumerate(dictionary.names) if name in major]
    sizes = np.diff(dictionary.codebook.landmark_weights().indptr)
    return sorted(np.argsort(-sizes, kind="stable")[:_MOST_MAJOR].tolist())


def in_plain_words(note: str, dictionary: Dictionary) -> str:
    """Return the note on a status, with any bundle's name in it replaced by its title."""
    if not (title := _titling(dictionary)):
        return note

    def words(name: re.Match) -> str:
        found = title(name[0])
        return f"the {found.text[0].lower()}{found.text[1:]}" if found else name[0]

    return re.sub(r"\S+(?= \()", words, note)


def _titling(dictionary: Dictionary) -> Callable[[str], Title | None] | None:
    atlas = atlas_of(dictionary.parameters)
    title = atlas.title if atlas else None
    if not dictionary.extensions:
        return title
    return lambda name: (title(name) if title else None) or place_title(name)
