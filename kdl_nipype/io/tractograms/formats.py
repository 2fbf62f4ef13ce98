"""The reader and the writer for each file name."""

import os
from collections.abc import Iterator
from pathlib import Path

from kdl_nipype.errors import InputError, unreadable, warn
from kdl_nipype.io.images import AnyImage, file_of, open_image
from kdl_nipype.io.tractograms.folder import BundleFolder
from kdl_nipype.io.tractograms.grid import Grid, header_grid
from kdl_nipype.io.tractograms.polydata import PolyDataFile
from kdl_nipype.io.tractograms.polydata_writers import VtkWriter, VtpWriter
from kdl_nipype.io.tractograms.reader import TractogramFile
from kdl_nipype.io.tractograms.tck import TckFile, TckWriter
from kdl_nipype.io.tractograms.trk import TrkFile, TrkWriter
from kdl_nipype.io.tractograms.trx import HEADER, TrxFile, TrxWriter
from kdl_nipype.io.tractograms.tt import TtFile, TtWriter
from kdl_nipype.io.tractograms.writer import TractogramWriter
from kdl_nipype.runtime.atomic import AnyPath

READERS: dict[str, type[TractogramFile]] = {
    ".trx": TrxFile,
    ".trk": TrkFile,
    ".trk.gz": TrkFile,
    ".tck": TckFile,
    ".tck.gz": TckFile,
    ".tt": TtFile,
    ".tt.gz": TtFile,
    ".vtk": PolyDataFile,
    ".vtp": PolyDataFile,
}
WRITERS: dict[str, type[TractogramWriter]] = {
    ".trx": TrxWriter,
    ".trk": TrkWriter,
    ".tck": TckWriter,
    ".tt.gz": TtWriter,
    ".vtk": VtkWriter,
    ".vtp": VtpWriter,
}


def open_tractogram(
    path: AnyPath, *, reference: AnyImage | Grid | None = None, coordinates: str | None = None
) -> TractogramFile:
    """Read the header of a tractogram, or of each one in a folder with a file per bundle.

    `reference`, an image or another tractogram, supplies the grid or origin that a file lacks.
    `coordinates`, "ras" or "lps", gives the axes of a file that does not name them.
    """
    path = Path(path)
    if coordinates not in (None, "ras", "lps"):
        raise InputError(f"coordinates must be 'ras' or 'lps', not {coordinates!r}")
    grid = reference if reference is None or isinstance(reference, Grid) else grid_of(reference)
    try:
        path.stat()
        if path.is_dir():
            if (path / HEADER).exists():
                return TrxFile(path, grid, coordinates)
            return _open_folder(path, grid, coordinates)
    except OSError as error:
        raise unreadable(error.filename or path, error) from error
    if not (extension := _extension(path)):
        raise InputError(f"{path}: not a known kind of tractogram; use {', '.join(READERS)}")
    return READERS[extension](path, grid, coordinates)


def open_writer(path: AnyPath, grid: Grid) -> TractogramWriter:
    """Start a file in the format that its extension names. `grid` must enclose its points."""
    path = Path(path)
    if (extension := _extension(path)) not in WRITERS:
        raise InputError(f"{path}: cannot write this kind of file; use {', '.join(WRITERS)}")
    return WRITERS[extension](path, grid)


def _extension(path: Path) -> str:
    return next((known for known in READERS if path.name.lower().endswith(known)), "")


def _open_folder(folder: Path, reference: Grid | None, coordinates: str | None) -> TractogramFile:
    paths = list(_files_in(folder, {folder.resolve()}))
    if not paths:
        raise InputError(
            f"{folder}: the folder holds no tractogram; pass a file, or a folder with a file "
            "for each bundle"
        )
    names = [path.name[: len(path.name) - len(_extension(path))] for path in paths]
    if len(set(names)) < len(names):
        names = [
            (path.parent.relative_to(folder) / name).as_posix()
            for path, name in zip(paths, names, strict=True)
        ]
    bundles: dict[str, TractogramFile] = {}
    warned: dict[str, set[Path]] = {}
    for name, path in zip(names, paths, strict=True):
        if name in bundles:
            raise InputError(f"{folder}: two files hold the bundle {name!r}; keep one of them")
        kind = TrxFile if path.is_dir() else READERS[_extension(path)]
        bundles[name] = kind(path, reference, coordinates, warned)
    return BundleFolder(folder, bundles)


def _files_in(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """The tractograms at any depth, but for hidden ones and those in a result of ours."""
    for path in sorted(folder.iterdir()):
        if path.name.startswith("."):
            continue
        if not path.is_dir():
            if _extension(path):
                yield path
        elif (path / HEADER).exists() and any(path.glob("offsets.*")):
            yield path
        elif (path / "provenance.json").exists() and (path / "bundles.trx").exists():
            warn(f"{path}: a result of kdl, and not read as bundles of {folder}")
        elif path.resolve() not in seen:  # links may lead in a circle
            seen.add(path.resolve())
            yield from _files_in(path, seen)


def grid_of(reference: AnyImage) -> Grid:
    """Return the grid of an image or of a tractogram's file."""
    if isinstance(reference, str | os.PathLike) and (
        _extension(path := Path(reference)) or path.is_dir()
    ):
        grid = open_tractogram(path).grid
    else:
        image = open_image(reference, "the reference")
        grid = header_grid(image.affine, image.shape[:3])
    if grid is None:
        name = file_of(reference) or "the image"
        raise InputError(f"{name}: it has no voxel grid; use a NIfTI, TRK or TRX as the reference")
    return grid
