"""`--extend`: an atlas and some subjects to one dictionary, from files and from memory alike."""

import os
from collections.abc import Iterable
from pathlib import Path

from kdl_nipype.atlases import ATLASES
from kdl_nipype.atlases.places import with_place_names
from kdl_nipype.dictionary.archive import check_storable, read_archive
from kdl_nipype.dictionary.extension import extended
from kdl_nipype.dictionary.merging import merged_names
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import InputError, warn
from kdl_nipype.options import Pooling
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.stages.atlas import read_atlas
from kdl_nipype.training.centrelines import with_centrelines
from kdl_nipype.training.cohort import learn_from_subjects
from kdl_nipype.training.extending import learn_beyond
from kdl_nipype.training.methods import Method
from kdl_nipype.training.naming import with_merged
from kdl_nipype.training.subjects import Subject


def atlas_to_extend(atlas: AnyPath | Dictionary) -> Dictionary:
    """Return the dictionary of a named atlas, or of a file. A name goes before a file's."""
    if isinstance(atlas, str) and atlas in ATLASES:
        return read_atlas(atlas)
    if isinstance(atlas, Dictionary):
        check_storable(dictionary := atlas, "--extend")
    elif isinstance(atlas, str | os.PathLike) and Path(atlas).is_file():
        dictionary = read_archive(atlas)
    else:
        raise InputError(
            f"{atlas}: is no atlas and no file; give --extend {' or '.join(ATLASES)}, or a "
            "dictionary from kdl learn"
        )
    if dictionary.centrelines is None:
        warn("the dictionary to extend had no centrelines, so its bundles now have other nodes")
        return with_merged(with_centrelines(dictionary.for_labelling), merged_names(dictionary))
    return dictionary


def learn_dictionary(
    subjects: Iterable[Subject], pooling: Pooling, method: Method, atlas: Dictionary | None
) -> Dictionary:
    """Return the subjects' own dictionary, or an atlas followed by what they share besides."""
    if atlas is None:
        return learn_from_subjects(subjects, pooling, method)
    base = atlas.for_labelling
    added = with_place_names(learn_beyond(base, subjects, pooling, method), base)
    return with_merged(extended(base, added), [*merged_names(atlas), *added.names])
