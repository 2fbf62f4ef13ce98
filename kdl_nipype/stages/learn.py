"""`kdl learn` and `kdl rename`: tractograms, or a dictionary and a table, to a dictionary."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from kdl_nipype.dictionary.archive import read_archive, write_archive
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import InputError
from kdl_nipype.io.source import Source
from kdl_nipype.io.text import read_names
from kdl_nipype.options import Learning, Pooling
from kdl_nipype.runtime.atomic import AnyPath, check_target
from kdl_nipype.runtime.run import about, running
from kdl_nipype.stages.extend import atlas_to_extend, learn_dictionary
from kdl_nipype.stages.method import read_method
from kdl_nipype.stages.subjects import read_subjects
from kdl_nipype.training.naming import renamed


def learn(
    in_files: Sequence[AnyPath],
    out_file: AnyPath,
    pooling: Pooling,
    settings: Learning,
    *,
    transforms: Sequence[AnyPath | None] | None = None,
    names: AnyPath | None = None,
    reference: AnyPath | None = None,
    references: Sequence[AnyPath | None] | None = None,
    coordinates: str | None = None,
    parcellation: AnyPath | None = None,
    extend: AnyPath | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> Dictionary:
    """Learn one dictionary from some tractograms, write it to `out_file`, and return it.

    `transforms` has one for each file, and takes the subjects to a common space. `references` also
    has one for each file, and overrides `reference`. `extend` is the name of an atlas, or a
    dictionary's file, whose bundles come first.
    """
    for what, given in ("transforms", transforms), ("references", references):
        if given and len(given) != len(in_files):
            raise InputError(
                f"{len(given)} {what} for {len(in_files)} tractograms: give one for each"
            )
    grids = [own or reference for own in references or [None] * len(in_files)]
    check_target(
        out_file,
        force=force,
        inputs=[*in_files, *(transforms or ()), names, *grids, parcellation, extend],
    )
    with running("learn", num_threads):
        method = read_method(settings, parcellation=parcellation)
        if names:
            read_names(names)
        # Open every file now, so that a bad last one fails before the others have been read.
        for path, grid in zip(in_files, grids, strict=True):
            Source(path, grid, coordinates=coordinates)
        atlas = atlas_to_extend(extend) if extend else None
        subjects = read_subjects(in_files, pooling.use_labels, grids, transforms, coordinates)
        with about(*in_files, *filter(None, transforms or ())):
            dictionary = learn_dictionary(subjects, pooling, method, atlas)
        # Only file names are kept, since a dictionary gets shared and folders may identify people.
        own = [Path(path).name for path in in_files]
        facts = {"sources": [*dictionary.parameters.get("sources", ()), *own]}
        dictionary = with_names(
            replace(dictionary, parameters=dictionary.parameters | facts), names
        )
        write_archive(dictionary, out_file, force=force)
    return dictionary


def rename(
    in_file: AnyPath, names: AnyPath, out_file: AnyPath, *, force: bool = False
) -> Dictionary:
    """Save a copy of a dictionary with the names in a table."""
    check_target(out_file, force=force, inputs=[in_file, names])
    dictionary = with_names(read_archive(in_file), names)
    write_archive(dictionary, out_file, force=force)
    return dictionary


def with_names(dictionary: Dictionary, table: AnyPath | None) -> Dictionary:
    """Rename or merge bundles by a table of labels and names, if there is one."""
    if not table:
        return dictionary
    with about(table):
        return renamed(dictionary, read_names(table))
