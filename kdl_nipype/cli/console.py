"""How a command talks to its user: notes, warnings and errors in one line each, and exit codes."""

import atexit
import gc
import logging
import os
import signal
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from kdl_nipype.errors import InputError


def run_command(program: str, work: Callable[[], int | None], *, quiet: bool) -> int:
    """Do `work`, and return the exit code."""
    from kdl_nipype.progress import show_progress

    os.environ.setdefault("NIPYPE_NO_ET", "1")
    try:
        with (
            _messages(program, quiet),
            _orderly_termination(),
            _rare_collections(),
            show_progress(not quiet),
        ):
            return work() or 0
    except InputError as error:
        _say(f"{program}: error: {error}")
    except MemoryError:
        _say(f"{program}: error: out of memory; allow more, or lower --n-landmarks or --chunk-size")
    except KeyboardInterrupt:
        _say(f"{program}: interrupted")
        return 130
    return 2


def _say(message: str) -> None:
    print(" ".join(message.splitlines()), file=sys.stderr)


@contextmanager
def _messages(program: str, quiet: bool) -> Iterator[None]:
    logger, handler = logging.getLogger("kdl_nipype"), logging.StreamHandler()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.WARNING if quiet else logging.INFO)

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        _say(f"{program}: warning: {message}")

    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Searching the imported libraries for garbage would take a quarter of a short run."""
    usual = gc.get_threshold()
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@contextmanager
def _orderly_termination() -> Iterator[None]:
    """Let a scheduler's SIGTERM unwind the stack, so that unfinished output is removed."""
    previous = None
    with suppress(ValueError):  # not the main thread
        previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        if previous is not None:
            signal.signal(signal.SIGTERM, previous)
