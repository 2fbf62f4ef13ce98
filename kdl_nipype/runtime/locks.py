"""Locks on a folder, which hold among threads, processes and the machines that share it.

The lock is the operating system's, so it is released however its process ends. Its file is removed
on release, which leaves the folder as it was found.
"""

import logging
import os
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

# filelock warns on import if this Python has no native locks.
with warnings.catch_warnings(action="ignore"):
    from filelock import SoftFileLock, Timeout, lock_descriptor, unlock_descriptor

_log = logging.getLogger(__name__)
# The locks that are held, each as (process, thread, path of the lock's file).
_held: set[tuple[int, int, str]] = set()


@contextmanager
def locked(folder: Path, part: str = "", *, essential: bool = True) -> Iterator[bool]:
    """Wait for the lock on `folder`, or on a named `part` of its content, and hold it.

    A thread that holds the lock may take it again. The block gets True; or False, with no lock, if
    the folder is absent or cannot be written.

    On a file system without locks, an `essential` lock falls back on a marker file, and any other
    is not taken. A job that is killed can leave the marker behind and block later ones, and no
    cache is worth that risk.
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
    """Wait for the lock, put its release on `stack`, and return whether it was taken."""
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
            # If the last holder has removed the file, a lock on it excludes nobody: try again.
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
    """Open or create the lock's file, such that every user of the folder can open it too."""
    while True:
        with suppress(FileExistsError):
            descriptor = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
            with suppress(OSError, AttributeError):
                os.fchmod(descriptor, 0o666)
            return descriptor
        if path.is_symlink():  # git-annex has stored a lock file that a killed job left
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
    # Windows removes a file only once nobody has it open.
    if not removed and os.name == "nt":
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
