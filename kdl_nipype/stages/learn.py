"""`kdl learn` and `kdl rename`: tractograms, or a dictionary and a table, to a dictionary."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from kdl_nipype.atomic import AnyPath, check_target
from kdl_nipype.bundles.cohort import Subject, learn_from_subjects
from kdl_nipype.bundles.dictionary import BundleDictionary
from kdl_nipype.bundles.measures import Measure
from kdl_nipype.errors import InputError
from kdl_nipype.io.text import read_names
from kdl_nipype.io.transforms import read_transform
from kdl_nipype.options import Learning, Pooling
from kdl_nipype.stages.priors import read_prior
from kdl_nipype.stages.run import about, running
from kdl_nipype.stages.segment import with_names
from kdl_nipype.stages.source import Source


def learn(
    in_files: Sequence[AnyPath],
    out_file: AnyPath,
    pooling: Pooling,
    settings: Learning,
    *,
    transforms: Sequence[AnyPath | None] | None = None,
    names: AnyPath | None = None,
    reference: AnyPath | None = None,
    parcellation: AnyPath | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> BundleDictionary:
    """Learn one dictionary. `transforms`, one per file, take the subjects to a common space."""
    if transforms and len(transforms) != len(in_files):
        raise InputError(
            f"{len(transforms)} transforms for {len(in_files)} tractograms: give one for each"
        )
    check_target(
        out_file,
        force=force,
        inputs=[*in_files, *(transforms or ()), names, reference, parcellation],
    )
    with running("learn", num_threads):
        prior = read_prior(settings.method, parcellation=parcellation)
        if names:
            read_names(names)
        for path in in_files:  # a wrong last file should not cost the time of all the others
            Source(path, reference)

        def subjects() -> Iterator[Subject]:
            for path, transform in zip(in_files, transforms or [None] * len(in_files), strict=True):
                source = Source(path, reference)
                groups = source.file.groups if pooling.use_labels else {}
                mapping = read_transform(transform) if transform else None
                yield Subject(
                    str(path), source.batches(f"Reading {Path(path).name}"), groups, mapping
                )

        with about(*in_files, *filter(None, transforms or ())):
            dictionary = learn_from_subjects(
                subjects(), pooling, settings, Measure.of(settings), prior
            )
        # Names only: a dictionary travels, and folders may identify people.
        record = {"sources": [Path(path).name for path in in_files]}
        dictionary = with_names(
            replace(dictionary, parameters=dictionary.parameters | record), names
        )
        dictionary.save(out_file, force=force)
    return dictionary


def rename(
    in_file: AnyPath, names: AnyPath, out_file: AnyPath, *, force: bool = False
) -> BundleDictionary:
    """Save a copy of a dictionary with the names in a table."""
    check_target(out_file, force=force, inputs=[in_file, names])
    dictionary = with_names(BundleDictionary.load(in_file), names)
    dictionary.save(out_file, force=force)
    return dictionary
