"""The reader for each kind of file."""

import re
import shutil
from pathlib import Path

import numpy as np

from kdl_nipype.errors import InputError, unreadable
from kdl_nipype.io.isolated.hdf5 import MAGIC
from kdl_nipype.io.text import read_text
from kdl_nipype.io.transforms import ants
from kdl_nipype.io.transforms.itk import itk_entry, itk_step
from kdl_nipype.io.transforms.itk_hdf5 import hdf5_entries, write_composite
from kdl_nipype.io.transforms.itk_matlab import matlab_entries
from kdl_nipype.io.transforms.itk_text import text_entries
from kdl_nipype.io.transforms.matrix import plain_matrix
from kdl_nipype.io.transforms.transform import Transform
from kdl_nipype.runtime.atomic import AnyPath


def read_transform(path: AnyPath, invert: bool = False) -> Transform:
    """Read the map that takes a subject's points to a template. docs/tractograms.md has the kinds.

    `invert` gives the inverse of what would be returned without it.
    """
    path = Path(path)
    if not ants.is_warp_image(path):
        return _inverse(_read(path), path) if invert else _read(path)
    _head(path)
    affine, warp = ants.registration_files(path, invert)
    field = ants.read_warp(warp)
    if affine is None:
        return Transform([field])
    if invert:
        return Transform([field, *_read(affine).steps])
    return Transform([*_inverse(_read(affine), affine).steps, field])


def write_transform(transform: Transform, path: Path) -> None:
    """Save all of it as ITK's composite .h5, which moves points the same way here and in ANTs."""
    if transform.hdf5_file:
        shutil.copyfile(transform.hdf5_file, path)
    else:
        write_composite(path, [itk_entry(step) for step in reversed(transform.steps)])


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(256)
    except OSError as error:
        raise unreadable(path, error) from error


def _read(path: Path) -> Transform:
    head = _head(path)
    if head.startswith(MAGIC):
        entries = hdf5_entries(path)
    elif re.search(rb"_(double|float)_\d_\d\0|\0fixed\0", head):
        entries = matlab_entries(path)
    elif re.search(r"^[ \t]*Transform[ \t]*:", text := read_text(path), re.MULTILINE):
        entries = text_entries(path, text)
    else:
        return Transform([plain_matrix(path, text)])

    if entries and entries[0][0].startswith("CompositeTransform"):
        entries = entries[1:]
    elif len(entries) != 1:
        raise InputError(f"{path}: it holds {len(entries)} separate transforms; pass just one")
    steps = [itk_step(path, *entry) for entry in reversed(entries)]  # ITK applies the last first
    return Transform(steps, path if head.startswith(MAGIC) else None)


def _inverse(transform: Transform, path: Path) -> Transform:
    if transform.matrix is None:
        raise ants.not_invertible(path)
    return Transform([np.linalg.inv(transform.matrix)])
