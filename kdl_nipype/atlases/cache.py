"""The cache of the named atlases' files and dictionaries.

A file enters the cache whole, by a rename, so readers need no lock.
"""

import hashlib
import logging
import os
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

from platformdirs import user_cache_path

from kdl_nipype.atlases import ATLASES, named_atlas
from kdl_nipype.atlases.download import DownloadError, download
from kdl_nipype.atlases.record import Atlas
from kdl_nipype.errors import UNLOADABLE, InputError, warn
from kdl_nipype.io.text import safe_file_names
from kdl_nipype.runtime.atomic import is_writable, staged_file
from kdl_nipype.runtime.locks import locked

_log = logging.getLogger(__name__)


def fetch_atlas(name: str) -> Path:
    """The atlas's tractogram, with its other files beside it. Only what is lacking is fetched."""
    atlas, folders = named_atlas(name), _folders()
    home = next((folder for folder in folders if not _lacking(atlas, folder)), None)
    if home is None:
        home = folders[-1]
        if not is_writable(home):
            raise _unavailable(name, folders[0], f"{folders[0]} cannot be written")
        with _folder_lock(home):
            for file in _lacking(atlas, home):
                _download(name, file, home, folders[0])
    return home / next(iter(atlas.files))


@contextmanager
def cached_dictionary(name: str, key: str, learn: Callable[[Path, Path], None]) -> Iterator[Path]:
    """The atlas's dictionary, which `learn(atlas_file, out_file)` writes unless it is cached.

    `key` stands for all else that the dictionary depends on. Where nothing can be cached, the
    file lasts as long as the block.
    """
    content = hashlib.sha256("".join(named_atlas(name).files.values()).encode()).hexdigest()
    [stem] = safe_file_names([f"{name}-{content[:8]}-{key}"])
    paths = [folder / f"{stem}.npz" for folder in _folders()]
    with ExitStack() as stack:
        path = next(filter(_is_intact, paths), None)
        if path is None:
            atlas_file, path = fetch_atlas(name), paths[-1]
            with _folder_lock(path.parent):
                if not _is_intact(path):  # another job may have learnt it meanwhile
                    if os.path.lexists(path):
                        warn(f"{path}: is damaged or unreadable, so it is learnt again")
                    _log.info("Learning the dictionary of %s.", name)
                    scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="kdl-"))
                    learn(atlas_file, learnt := Path(scratch, path.name))
                    path = _cached(learnt, path)
        yield path


def _folders() -> list[Path]:
    """Return the cache folders to look in, of which the last is the one to write to.

    That is $KDL_DATA, unless it is unset or read-only. Then it is the user's own cache.
    """
    folders = []
    if os.environ.get("KDL_DATA"):
        folders = [chosen := Path(os.environ["KDL_DATA"]).expanduser().absolute()]
        with suppress(OSError):
            if chosen.is_file():
                raise InputError(f"{chosen}: is a file; set KDL_DATA to the folder of the atlas")
        if is_writable(chosen):
            return folders
    with suppress(RuntimeError):  # a container's user may have no home
        folders.append(user_cache_path("kdl_nipype"))
    if not folders:
        raise InputError("there is no home folder to keep the atlas in; set KDL_DATA to a folder")
    return folders


def _folder_lock(folder: Path) -> AbstractContextManager[object]:
    """Lock a cache folder, so that parallel jobs do not all download or learn the same atlas.

    On a file system without locks each job does the work, which is harmless.
    """
    return locked(folder, essential=False) if is_writable(folder) else nullcontext()


def _sha256(path: Path) -> str | None:
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
    return None


def _lacking(atlas: Atlas, folder: Path) -> list[str]:
    return [file for file, digest in atlas.files.items() if _sha256(folder / file) != digest]


def _download(name: str, file: str, folder: Path, preferred: Path) -> None:
    atlas, target = ATLASES[name], folder / file
    _log.info("Fetching %s into %s.", file, folder)
    # Download to a scratch folder. In the cache, pooch would overwrite a file that differs, and
    # would leave its own readable by this user alone.
    with tempfile.TemporaryDirectory(prefix="kdl-") as scratch:
        try:
            download(atlas.url + file, atlas.files[file], fetched := Path(scratch, file))
        except DownloadError as error:
            raise _unavailable(name, preferred, str(error)) from error
        if os.path.lexists(target) and (digest := _sha256(target)) != atlas.files[file]:
            aside = folder / f"{file}.other-{(digest or 'unreadable')[:10]}"
            try:
                target.rename(aside)
            except OSError as error:
                raise _unavailable(name, preferred, f"{target} cannot be replaced") from error
            warn(f"{target}: was not the file of atlas {name}, and is kept as {aside.name}")
        with staged_file(target) as staged:
            shutil.copyfile(fetched, staged)


def _unavailable(name: str, folder: Path, cause: str) -> InputError:
    atlas = ATLASES[name]
    wrong = [file for file in _lacking(atlas, folder) if _sha256(folder / file)]
    return InputError(
        "".join(f"{folder / file} has the wrong SHA-256 hash; " for file in wrong)
        + f"atlas {name} cannot be downloaded, since {cause}; put {' and '.join(atlas.files)} "
        f"from {atlas.url} into {folder}, or set KDL_DATA to a folder that holds them"
    )


def _is_intact(path: Path) -> bool:
    """Whether a cached dictionary is undamaged. Its file name shows that it is up to date."""
    with suppress(*UNLOADABLE), zipfile.ZipFile(path) as archive:
        return "header.npy" in archive.namelist() and archive.testzip() is None
    return False


def _cached(learnt: Path, path: Path) -> Path:
    """Copy `learnt` to `path` in the cache and return that, or `learnt` if the copy fails."""
    if is_writable(path.parent):
        with suppress(InputError):
            with staged_file(path) as staged:
                shutil.copyfile(learnt, staged)
            return path
    _log.info("%s cannot be written, so every run learns the dictionary.", path.parent)
    return learnt
