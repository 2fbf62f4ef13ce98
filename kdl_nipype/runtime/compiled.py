"""The cache of compiled kernels and templates.

Each kernel is one file, in a folder that is named after the content of every source file. If the
cache is full or damaged, the code is compiled again and the run goes on.

numba's own cache does not suit. It lies beside the sources, where pip cannot remove it. It notices
a change only in a kernel's own file, although kernels inline code from other files. It goes by
dates and paths, which a container's image does not keep. And it does not read a folder that it
cannot write.
"""

import hashlib
import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
from platformdirs import user_cache_path

from kdl_nipype.errors import InputError
from kdl_nipype.runtime.atomic import is_writable, staged_file
from kdl_nipype.runtime.fingerprint import fingerprint

_log = logging.getLogger(__name__)
_DIGEST_SIZE = hashlib.sha256().digest_size


def read_compiled(name: str, key: object) -> bytes | None:
    """Return the code that is cached under this name and key, or None if absent or damaged."""
    for folder in folders_to_read():
        with suppress(OSError):
            content = (folder / _file_name(name, key)).read_bytes()
            digest, code = content[:_DIGEST_SIZE], content[_DIGEST_SIZE:]
            if hashlib.sha256(code).digest() == digest:
                return code
    return None


def write_compiled(name: str, key: object, code: bytes) -> None:
    """Cache `code` if possible. `key` must cover all that it depends on, besides our sources."""
    if folder := writable_folder():
        try:
            with staged_file(folder / _file_name(name, key)) as staged:
                staged.write_bytes(hashlib.sha256(code).digest() + code)
        except (OSError, InputError) as error:
            _log.debug("%s cannot be written: %s", folder, error)


def _file_name(name: str, key: object) -> str:
    digest = hashlib.sha256(repr((sys.implementation.cache_tag, key)).encode())
    return f"{name}-{digest.hexdigest()[:16]}.code"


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
        folders.append(parent / f"compiled-{fingerprint()}")
        if is_writable(folders[-1]):
            return folders, folders[-1]
    return folders, None


def _parents() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR).absolute() / "kdl_nipype"
    with suppress(RuntimeError):  # a container's user may have no home
        yield user_cache_path("kdl_nipype")
    # The cache is code, so a temporary folder will do only if nobody else can write to it.
    with suppress(OSError, AttributeError):
        private = Path(tempfile.gettempdir()) / f"kdl_nipype-numba-{os.getuid()}"
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private
