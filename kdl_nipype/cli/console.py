"""How a command talks to its user: notes, warnings and errors in one line each, and exit codes."""

import atexit
import gc
import logging
import os
import re
import signal
import sys
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from kdl_nipype.cli.streams import guarded_streams
from kdl_nipype.errors import IN_COMMAND, InputError, KdlWarning, out_of_memory, unwritable

# What a scheduler, a lost terminal and a limit on CPU time send. Windows has only the first.
_STOPS = [
    getattr(signal, name) for name in ("SIGTERM", "SIGHUP", "SIGXCPU") if hasattr(signal, name)
]
# What is said, in place of a MemoryError, where `ulimit -v` stops a library or a thread.
_NO_MEMORY = re.compile(r"failed to map segment|[Cc]annot allocate memory|can't start new thread")


class _Stopped(BaseException):
    """One of `_STOPS` arrived."""


def run_command(
    program: str, work: Callable[[], int | None], *, quiet: bool, options: Collection[str] = ()
) -> int:
    """Do `work`, and return the exit code. A remedy names only the command's own `options`."""
    os.environ.setdefault("NIPYPE_NO_ET", "1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # or its unused threads spin as it loads
    with guarded_streams() as out:
        try:
            code = _run(program, work, quiet)
            out.flush()
            if out.error and not isinstance(out.error, BrokenPipeError):
                raise unwritable("standard output", out.error)
            return code
        except KeyboardInterrupt:
            _say(f"{program}: interrupted")
            return 130
        except _Stopped as stop:
            _say(f"{program}: stopped by {signal.Signals(stop.args[0]).name}")
            return 128 + stop.args[0]
        except Exception as error:
            if (message := _explained(error, options)) is None:
                raise
            _say(f"{program}: error: {message}")
            return 2


def _run(program: str, work: Callable[[], int | None], quiet: bool) -> int:
    from kdl_nipype.runtime.progress import show_progress

    with (
        _messages(program, quiet),
        _orderly_termination(),
        _rare_collections(),
        show_progress(not quiet),
    ):
        return work() or 0


def _explained(error: BaseException, options: Collection[str]) -> str | None:
    """The line for a fault of the input or of the machine. A fault of ours keeps its traceback."""
    if isinstance(error, InputError | KdlWarning):  # PYTHONWARNINGS can make a warning an error
        return str(error)
    cause: BaseException | None = error
    while cause:
        if isinstance(cause, MemoryError) or _NO_MEMORY.search(str(cause)):
            return out_of_memory(options)
        cause = cause.__cause__ or cause.__context__
    if isinstance(error, OSError) and error.strerror:
        place = f"{error.filename}: " if error.filename else ""
        return f"{place}{error.strerror}; check the free space, the quotas and the permissions"
    return None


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

    os.environ[IN_COMMAND] = "1"
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield
    finally:
        os.environ.pop(IN_COMMAND, None)
        logger.removeHandler(handler)
        logger.setLevel(level)


@contextmanager
def _rare_collections() -> Iterator[None]:
    """Searching the imported libraries for garbage would take a quarter of a short run."""
    usual = gc.get_threshold()
    gc.set_threshold(500_000)  # more objects than those make
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*usual)


@contextmanager
def _orderly_termination() -> Iterator[None]:
    """Let a signal unwind the stack, so that unfinished output and workers are removed."""

    def stop(number: int, _: Any) -> None:
        raise _Stopped(number)

    with ExitStack() as stack:
        with suppress(ValueError):  # not the main thread
            for number in _STOPS:
                if signal.getsignal(number) == signal.SIG_DFL:  # nohup ignores SIGHUP
                    stack.callback(signal.signal, number, signal.signal(number, stop))
        yield
