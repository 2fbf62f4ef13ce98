"""The reader for each kind of image, and the checks of what it gives."""

import itertools
import logging
import math
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, voxel_sizes
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError, SpatialImage

from kdl_nipype.errors import InputError, unreadable, warn
from kdl_nipype.io.images import mrtrix, nrrd
from kdl_nipype.io.isolated import LibraryError, hdf5, minc, run_isolated
from kdl_nipype.runtime.atomic import AnyPath

# The most voxels that an image may claim to have. Chosen.
MAX_VOXELS = 2_000_000_000
# The most voxels that one byte of a file can hold, by its extension. Derived: a voxel takes at
# least a byte, and gzip's deflate compresses by at most 1032 to 1.
_MAX_COMPRESSION = {".nii": 1, ".img": 1, ".gz": 1032}
_DAMAGE = (
    *(OSError, EOFError, ValueError, LookupError, OverflowError),
    *(zlib.error, HeaderDataError, LibraryError),
)


AnyImage = AnyPath | SpatialImage


def file_of(image: AnyImage | None) -> AnyPath | None:
    """Return an image's path, which one that was made in memory lacks."""
    return image.get_filename() if isinstance(image, SpatialImage) else image


def open_image(image: AnyImage, name: str = "the image") -> Any:
    """Return an image that has at least three axes and a usable affine; of a file, its header.

    Messages call an image that has no file by `name`.
    """
    if not isinstance(image, str | os.PathLike | SpatialImage):
        raise InputError(
            f"{name} must be a path or a nibabel image, not {type(image).__name__}; "
            "wrap an array in nibabel.Nifti1Image, with its affine"
        )
    path = file_of(image) or name
    doubts: list[str] = []
    opened = image if isinstance(image, SpatialImage) else _open_file(image, doubts)
    if not isinstance(opened, SpatialImage) or len(opened.shape) < 3 or min(opened.shape) < 1:
        raise InputError(f"{path}: not a volume; pass a 3D image")
    affine = np.zeros((4, 4)) if opened.affine is None else opened.affine
    if not np.isfinite(affine).all() or np.linalg.matrix_rank(affine[:3, :3]) < 3:
        raise InputError(f"{path}: its affine is singular or not finite; export it again")
    if doubts := doubts + _doubts(opened):
        warn(f"{path}: {'; '.join(doubts)}")
    return opened


def _open_file(path: AnyPath, doubts: list[str]) -> Any:
    try:
        with Path(path).open("rb") as file:
            head = file.read(4)
    except OSError as error:
        raise unreadable(path, error) from error
    if not head:
        raise InputError(f"{path}: the file is empty; copy or export it again")
    try:
        with _collected_repairs(doubts), np.errstate(all="ignore"):
            return _load(Path(path), head, doubts)
    except InputError:
        raise
    except (ImageFileError, TypeError) as error:
        raise InputError(
            f"{path}: not an image, or cut short; pass a NIfTI, MRtrix or NRRD file"
        ) from error
    except _DAMAGE as error:
        raise InputError(
            f"{path}: its header is damaged or cut short; copy or export it again"
        ) from error


def _load(path: Path, head: bytes, doubts: list[str]) -> Any:
    if path.name.lower().endswith(mrtrix.EXTENSIONS):
        return mrtrix.open_mrtrix(path, doubts)
    if path.name.lower().endswith(nrrd.EXTENSIONS):
        return nrrd.open_nrrd(path, doubts)
    if head == hdf5.MAGIC and path.suffix.lower() == ".mnc":
        return SpatialImage(*run_isolated(minc.read_minc, path))
    return nib.load(path, mmap=False)


def image_companions(path: Path) -> list[Path]:
    """The other files that an image is read from, present or not. Most images have none."""
    name = path.name.lower()
    with suppress(InputError, *_DAMAGE):  # the stage that reads it says what is wrong
        if name.endswith(mrtrix.EXTENSIONS):
            return mrtrix.data_files(path)
        if name.endswith(nrrd.EXTENSIONS):
            return nrrd.data_files(path)
    files: set[Path] = set()
    for kind in nib.all_image_classes:  # as a .hdr has its .img and SPM's .mat
        if name.removesuffix(".gz").removesuffix(".bz2").endswith(kind.valid_exts):
            with suppress(ImageFileError):
                holders = kind.filespec_to_file_map(path).values()
                files |= {Path(str(holder.filename)) for holder in holders}
    return sorted(files - {path})


def _doubts(image: Any) -> list[str]:
    """Why the affine of a NIfTI or Analyze image may be wrong."""
    if not isinstance(image, nib.AnalyzeImage):
        return []
    if not isinstance(image, nib.Nifti1Pair):
        matrix = image.file_map.get("mat")  # SPM's
        if matrix and Path(str(matrix.filename)).is_file():
            return []
        return [
            "Analyze records no orientation, so LAS was assumed and left and right may be "
            "swapped; export it as NIfTI"
        ]
    coded = image.header["sform_code"], image.header["qform_code"]
    if not any(coded):
        return ["it has no orientation; assumed LAS about its centre"]
    if (
        all(coded)
        and (distance := _qform_sform_distance(image)) > voxel_sizes(image.affine).min() / 10
    ):
        return [
            f"its qform and sform disagree by up to {distance:.3g} mm; the sform was used, "
            "so correct the header if the streamlines lie in the qform's space"
        ]
    return []


def _qform_sform_distance(image: Any) -> float:
    """Return the largest distance in mm between where the qform and the sform put a corner.

    A shear is ignored, since a qform cannot hold one.
    """
    ideal = image.header.copy()
    try:
        with np.errstate(all="ignore"):
            ideal.set_qform(image.affine)
            difference = image.header.get_qform() - ideal.get_qform()
    except (ValueError, HeaderDataError):  # no tool could use this qform
        return 0
    corners = list(itertools.product(*((0, side - 1) for side in image.shape[:3])))
    return float(np.linalg.norm(apply_affine(difference, corners), axis=1).max())


@contextmanager
def _collected_repairs(repairs: list[str]) -> Iterator[None]:
    """Collect the messages that nibabel would print about the flaws of a header."""

    def keep(record: logging.LogRecord) -> bool:
        if record.levelno >= logging.WARNING:
            repairs.append(record.getMessage())
        return False

    nib.imageglobals.logger.addFilter(keep)
    try:
        yield
    finally:
        nib.imageglobals.logger.removeFilter(keep)


def open_volume(given: AnyImage, name: str = "the image") -> Any:
    """Open an image as `open_image` does, and refuse one that has several volumes."""
    image = open_image(given, name)
    if (n_volumes := math.prod(image.shape[3:])) != 1:
        raise InputError(
            f"{file_of(given) or name}: a 4D image of {n_volumes} volumes; extract the one to use"
        )
    return image


def read_volume(
    given: AnyImage, dtype: type = np.float32, name: str = "the image"
) -> tuple[np.ndarray, np.ndarray]:
    """The scaled values of a 3D image, and its affine from voxels to RAS+ mm."""
    return volume_of(open_volume(given, name), file_of(given) or name, dtype)


def volume_of(image: Any, path: AnyPath, dtype: type = np.float32) -> tuple[np.ndarray, np.ndarray]:
    """The same of an image that `open_volume` has opened."""
    return read_values(image, path, dtype).reshape(image.shape[:3]), image.affine


def read_values(image: Any, path: AnyPath, dtype: type = np.float32) -> np.ndarray:
    """The scaled values of an opened image."""
    if image.get_data_dtype().kind not in "biuf":
        raise InputError(f"{path}: its voxels are colours or complex; pass a scalar map")
    if (n_voxels := math.prod(map(int, image.shape))) > MAX_VOXELS:
        raise InputError(
            f"{path}: it claims more than the limit of {MAX_VOXELS:,} voxels; "
            "if it is not damaged, crop it"
        )
    try:
        # nibabel fills the memory before it reads.
        if isinstance(image, nib.AnalyzeImage) and not image.in_memory and file_of(image):
            stored = Path(str(image.file_map["image"].filename))
            if n_voxels > stored.stat().st_size * _MAX_COMPRESSION.get(stored.suffix, math.inf):
                raise EOFError
        return image.get_fdata(dtype=dtype, caching="unchanged")
    except InputError:
        raise
    except FileNotFoundError as error:
        raise unreadable(error.filename or path, error) from error
    except MemoryError:
        raise InputError(f"{path}: it does not fit in memory; crop or resample it") from None
    except _DAMAGE as error:
        raise InputError(f"{path}: the file is damaged or cut short; copy it again") from error
