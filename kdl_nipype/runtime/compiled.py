"""The cache of compiled kernels and templates.

Each is one file, which is named after the content of the sources that it can depend on. If the
cache is full or damaged, the code is compiled again and the run goes on.

numba's own cache does not suit. It lies beside the sources, where pip cannot remove it. It notices
a change only in a kernel's own file, although kernels inline code from other files. It goes by
dates and paths, which a container's image does not keep. And it does not read a folder that it
cannot write.
"""

import hashlib
import logging
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
from platformdirs import user_cache_path

from kdl_nipype.errors import InputError
from kdl_nipype.runtime.atomic import is_writable, staged_file
from kdl_nipype.runtime.fingerprint import PACKAGE

_log = logging.getLogger(__name__)
_DIGEST_SIZE = hashlib.sha256().digest_size
# A file starts with this, to tell which installation wrote it, and then with its code's digest.
_INSTALLATION = hashlib.sha256(os.fsencode(PACKAGE)).digest()
_DAY = 24 * 3600
# A file that no run has read for this many seconds is removed. Chosen.
_LONGEST_UNUSED = 30 * _DAY


def read_compiled(name: str, sources: str, key: object) -> bytes | None:
    """Return the code that `write_compiled` has cached, or None if it is absent or damaged."""
    for folder in folders_to_read():
        with suppress(OSError):
            content = (path := folder / _file_name(name, sources, key)).read_bytes()
            digest, code = content[_DIGEST_SIZE : 2 * _DIGEST_SIZE], content[2 * _DIGEST_SIZE :]
            if hashlib.sha256(code).digest() == digest:
                with suppress(OSError):  # the date tells when it was last in use
                    if folder == writable_folder() and _age(path) > _DAY:
                        os.utime(path)
                return code
    return None


def write_compiled(name: str, sources: str, key: object, code: bytes) -> None:
    """Cache `code` if possible, in place of what earlier sources gave.

    `sources` is the fingerprint of our files that it depends on, and `key` covers all else.
    """
    if folder := writable_folder():
        _remove_unused(folder)
        _remove_superseded(folder, name, sources)
        try:
            with staged_file(folder / _file_name(name, sources, key)) as staged:
                staged.write_bytes(_INSTALLATION + hashlib.sha256(code).digest() + code)
        except (OSError, InputError) as error:
            _log.debug("%s cannot be written: %s", folder, error)


def _file_name(name: str, sources: str, key: object) -> str:
    digest = hashlib.sha256(repr((sys.implementation.cache_tag, key)).encode())
    return f"{name}-{sources}-{digest.hexdigest()[:16]}.code"


def _age(path: Path) -> float:
    return time.time() - path.stat().st_mtime


def _remove_superseded(folder: Path, name: str, sources: str) -> None:
    """Remove what this installation compiled before it was edited or upgraded.

    Another installation's code stays, or two that share a cache would evict each other for ever.
    """
    for path in folder.glob(f"{name}-*.code"):
        if not path.name.startswith(f"{name}-{sources}-"):
            with suppress(OSError):
                if path.read_bytes().startswith(_INSTALLATION):
                    path.unlink()


@cache
def _remove_unused(folder: Path) -> None:
    """Remove the code that nobody reads, and the folders in which other releases kept theirs."""
    for path in folder.glob("*.code"):
        with suppress(OSError):
            if _age(path) > _LONGEST_UNUSED:
                path.unlink()
    for other in folder.parent.glob("compiled-*"):
        if re.fullmatch(r"compiled-[0-9a-f]{16}", other.name):
            shutil.rmtree(other, ignore_errors=True)


def folders_to_read() -> list[Path]:
    """Return the cache folders that are searched, in order of preference."""
    return _places()[0]


def writable_folder() -> Path | None:
    """Return the folder that newly compiled code goes to, or None if none can be written."""
    return _places()[1]


@cache
def _places() -> tuple[list[Path], Path | None]:
    """Return the folders to read, up to the first that can be written; and that one, or None."""
    folders = []
    for parent in _parents():
        folders.append(parent / "compiled")
        if is_writable(folders[-1]):
            return folders, folders[-1]
    return folders, None


def _parents() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        with suppress(RuntimeError):  # a ~ may stand for a home that is not known
            yield Path(numba.config.CACHE_DIR).expanduser().absolute() / "kdl_nipype"
    with suppress(RuntimeError):  # a container's user may have no home
        yield user_cache_path("kdl_nipype")
    # The cache is code, so a temporary folder will do only if nobody else can write to it.
    with suppress(OSError, AttributeError):
        private = Path(tempfile.gettempdir()) / f"kdl_nipype-numba-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private
