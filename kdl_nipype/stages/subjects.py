"""Tractogram files as the subjects of a cohort, each opened when its turn comes."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from kdl_nipype.io.source import Source
from kdl_nipype.io.transforms import read_transform
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.training.subjects import Subject


def read_subjects(
    in_files: Sequence[AnyPath],
    use_labels: bool,
    grids: Sequence[AnyPath | None] | None = None,
    transforms: Sequence[AnyPath | None] | None = None,
    coordinates: str | None = None,
) -> Iterator[Subject]:
    """Yield a subject for each file. `grids` and `transforms` have an entry for each too."""
    none = [None] * len(in_files)
    for path, grid, transform in zip(in_files, grids or none, transforms or none, strict=True):
        source = Source(path, grid, coordinates=coordinates)
        groups = source.file.groups if use_labels else {}
        mapping = read_transform(transform) if transform else None
        batches = source.batches(f"Reading {Path(path).name}")
        yield Subject(str(path), batches, groups, mapping, source.file.origin)
