"""Every file that is read along with an input, for the key of a cache."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from kdl_nipype.io.images import image_companions
from kdl_nipype.io.tractograms.dsi_studio import names_files
from kdl_nipype.io.transforms import companion_files
from kdl_nipype.results.profiles import companions_of


def files_read_with(path: Path) -> list[Path]:
    """`path` and its companions, or the files of a folder. Only those that exist are listed."""
    if path.is_dir():
        return list(_files_in(path, {path.resolve()}))
    others = [*image_companions(path), *companion_files(path), *names_files(path)]
    return [file for file in (path, *others, *companions_of(path).values()) if file.is_file()]


def _files_in(folder: Path, seen: set[Path]) -> Iterator[Path]:
    """Yield the files under a folder, following links.

    Hidden entries, such as a lock or unfinished output, are skipped, since they are never read.
    """
    with suppress(OSError):
        for path in sorted(folder.glob("[!.]*")):
            if path.is_file():
                yield path
            elif path.is_dir() and path.resolve() not in seen:  # links may lead in a circle
                seen.add(path.resolve())
                yield from _files_in(path, seen)
