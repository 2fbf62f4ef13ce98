"""Images, read by nibabel, with errors that a user can act on."""

import math
import os
import zlib
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError, SpatialImage

from kdl_nipype.errors import InputError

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
        image = nib.load(path, mmap=False)
    except (ImageFileError, TypeError) as error:
        raise InputError(f"{path}: not an image, or cut short; pass a NIfTI file") from error
    except _DAMAGE as error:
        raise InputError(f"{path}: its header is damaged; copy or export it again") from error
    if not isinstance(image, SpatialImage) or len(image.shape) < 3 or min(image.shape) < 1:
        raise InputError(f"{path}: not a volume; pass a 3D NIfTI image")
    if not np.isfinite(image.affine).all() or np.linalg.matrix_rank(image.affine[:3, :3]) < 3:
        raise InputError(f"{path}: its affine is singular or not finite; export it again")
    return image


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
