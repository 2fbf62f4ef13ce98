"""Taking turns at a folder, among threads, processes and the machines that share it.

The lock is the operating system's, so it ends with its process however that ends. Its file is
removed after each turn, which leaves the folder as it was found.
"""

import logging
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

with warnings.catch_warnings(action="ignore"):  # of a Python that has no native locks
    from filelock import SoftFileLock, Timeout, lock_descriptor, unlock_descriptor

_log = logging.getLogger(__name__)
_held: set[tuple[int, int, str]] = set()  # the process, the thread and the lock's file


@contextmanager
def locked(folder: Path, part: str = "", *, essential: bool = True) -> Iterator[bool]:
    """Wait until nobody else has `folder`, or that `part` of its content, and keep it.

    A thread may take it again meanwhile. It yields False, and keeps nobody out, if the folder is
    absent or cannot be written. Where the file system has no locks, an `essential` lock is the
    presence of a file, and any other is not taken: a job that is killed can leave that file
    behind, and no cache is worth that.
    """
    path = Path(os.path.realpath(folder), ".kdl-lock" + f"-{part}" * bool(part))
    key = os.getpid(), threading.get_ident(), str(path)
    if key in _held:
        yield True
        return
    with ExitStack() as stack:
        try:
            taken = _take(path, stack, essential)
        except OSError:
            taken = False
        if taken:
            _held.add(key)
            stack.callback(_held.discard, key)
        yield taken


def _take(path: Path, stack: ExitStack, essential: bool) -> bool:
    announced = not essential
    while True:
        with ExitStack() as attempt:
            attempt.callback(os.close, descriptor := _open(path))
            try:
                free = lock_descriptor(descriptor, blocking=False)
            except OSError:
                break
            if not free:
                if not announced:
                    _log.info("Waiting for another command that works on %s.", path.parent)
                announced = lock_descriptor(descriptor)
            # The last holder has removed its file, and a lock on that one would exclude nobody.
            with suppress(FileNotFoundError):
                if os.path.samestat(os.fstat(descriptor), path.lstat()):
                    attempt.pop_all()
                    stack.callback(_release, path, descriptor)
                    return True
    path.unlink(missing_ok=True)
    if essential:
        _take_marker(path.with_name(f"{path.name}.marker"), stack)
    return essential


def _open(path: Path) -> int:
    """The lock's file, which every user of the folder must be able to open."""
    while True:
        with suppress(FileExistsError):
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
            with suppress(OSError, AttributeError):
                os.fchmod(descriptor, 0o666)
            return descriptor
        if path.is_symlink():  # git-annex has stored one that a killed job left
            path.unlink(missing_ok=True)
        with suppress(FileNotFoundError):
            return os.open(path, os.O_RDWR if os.access(path, os.W_OK) else os.O_RDONLY)


def _release(path: Path, descriptor: int) -> None:
    try:
        path.unlink(missing_ok=True)
        removed = True
    except OSError:
        removed = False
    with suppress(OSError):
        unlock_descriptor(descriptor)  # a forked worker may have the descriptor too
    os.close(descriptor)
    if not removed and os.name == "nt":  # which removes a file only when nobody has it open
        with suppress(OSError):
            path.unlink()


def _take_marker(path: Path, stack: ExitStack) -> None:
    marker = SoftFileLock(path)
    try:
        marker.acquire(timeout=0)
    except Timeout:
        _log.warning("Waiting for another command; if none is at work, delete %s.", path)
        marker.acquire()
    stack.callback(marker.release)
