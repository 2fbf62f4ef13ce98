"""Checking one subject before a dictionary is learnt from a whole group."""

from kdl_nipype.errors import InputError
from kdl_nipype.geometry.resampling import resample
from kdl_nipype.io.source import Source
from kdl_nipype.io.transforms import read_transform
from kdl_nipype.options import Pooling
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.runtime.run import running


def screen(
    in_file: AnyPath,
    pooling: Pooling,
    *,
    transform: AnyPath | None = None,
    reference: AnyPath | None = None,
    coordinates: str | None = None,
    num_threads: int | None = None,
) -> None:
    """Read a subject to its end, and raise any error that would stop `learn`."""
    with running("screen", num_threads):
        if transform:
            read_transform(transform)
        source, usable = Source(in_file, reference, coordinates=coordinates), False
        if pooling.use_labels and not source.file.groups:
            raise InputError(f"{in_file}: has no labels; give it groups, or leave out --use-labels")
        for batch in source.batches("Reading"):
            usable = usable or bool((resample(batch, 2)[1] > 0).any())
        if not usable:
            raise InputError(f"{in_file}: has no streamline to learn from; check the tracking")
