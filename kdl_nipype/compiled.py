"""Where compiled kernels are kept.

numba would keep them beside their sources, where pip cannot remove them, and would notice a change
only in a kernel's own file, although kernels inline code and constants from other files. So they
go outside the installation, in a folder that is named after the content of every source file.
"""

import os
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import numba
from platformdirs import user_cache_path

from kdl_nipype.fingerprint import fingerprint


@cache
def cache_folder() -> Path | None:
    """The first place that can be written, or None if there is none."""
    name = f"compiled-{fingerprint()}"
    for parent in _parents():
        with suppress(OSError):
            (parent / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=parent / name).close()
            return parent / name
    return None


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
