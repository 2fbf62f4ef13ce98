"""Images, read by nibabel, with errors that a user can act on."""

import logging
import math
import os
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError, SpatialImage

from kdl_nipype.errors import InputError, KdlWarning

MAX_VOXELS = 2_000_000_000
_DAMAGE = (OSError, EOFError, ValueError, OverflowError, zlib.error, HeaderDataError)


def open_image(path: str | os.PathLike[str]) -> Any:
    """Read the header of an image that has at least three axes and a usable affine."""
    try:
        with Path(path).open("rb") as file:
            empty = not file.read(1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from error
    if empty:
        raise InputError(f"{path}: the file is empty; copy or export it again")
    try:
        with _collected_repairs() as repairs:
            image = nib.load(path, mmap=False)
    except (ImageFileError, TypeError) as error:
        raise InputError(f"{path}: not an image, or cut short; pass a NIfTI file") from error
    except _DAMAGE as error:
        raise InputError(f"{path}: its header is damaged; copy or export it again") from error
    if not isinstance(image, SpatialImage) or len(image.shape) < 3 or min(image.shape) < 1:
        raise InputError(f"{path}: not a volume; pass a 3D NIfTI image")
    if not np.isfinite(image.affine).all() or np.linalg.matrix_rank(image.affine[:3, :3]) < 3:
        raise InputError(f"{path}: its affine is singular or not finite; export it again")
    if isinstance(image, nib.Nifti1Pair) and not (
        image.header["sform_code"] or image.header["qform_code"]
    ):
        repairs.append("it has no orientation; assumed LAS about its centre")
    if repairs:
        warnings.warn(f"{path}: {'; '.join(repairs)}", KdlWarning, stacklevel=2)
    return image


@contextmanager
def _collected_repairs() -> Iterator[list[str]]:
    """Keep what nibabel would print about the faults of a header."""
    repairs: list[str] = []

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            repairs.append(record.getMessage())
        return False

    nib.imageglobals.logger.addFilter(keep)
    try:
        yield repairs
    finally:
        nib.imageglobals.logger.removeFilter(keep)


def read_volume(path: str | os.PathLike[str]) -> tuple[np.ndarray, np.ndarray]:
    """The scaled values of a 3D image, as float32, and its affine from voxels to RAS+ mm."""
    image = open_image(path)
    if (n_volumes := math.prod(image.shape[3:])) != 1:
        raise InputError(f"{path}: a 4D image of {n_volumes} volumes; extract the one to use")
    if image.get_data_dtype().kind not in "biuf":
        raise InputError(f"{path}: its voxels are colours or complex; pass a scalar map")
    if math.prod(map(int, image.shape)) > MAX_VOXELS:
        raise InputError(
            f"{path}: it claims more than the limit of {MAX_VOXELS:,} voxels; "
            "if it is not damaged, crop it"
        )
    try:
        values = image.get_fdata(dtype=np.float32)
    except MemoryError:
        raise InputError(f"{path}: it does not fit in memory; crop or resample it") from None
    except _DAMAGE as error:
        raise InputError(f"{path}: the file is damaged or cut short; copy it again") from error
    return values.reshape(image.shape[:3]), image.affine
