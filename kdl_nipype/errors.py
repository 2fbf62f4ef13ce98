"""The errors and warnings that users are meant to read."""

import inspect
import lzma
import os
import re
import tokenize
import traceback
import warnings
import zipfile
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import takewhile
from pathlib import Path

# The errors that loading a missing, damaged or foreign .npy or .npz file can raise. The last two
# are there because NumPy parses the header as Python.
UNLOADABLE = (
    *(ValueError, LookupError, TypeError, AttributeError, OverflowError, MemoryError, RuntimeError),
    *(OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    *(SyntaxError, tokenize.TokenError),
)
# The options that memory grows with, the likeliest to help first.
_COSTLY = "n_landmarks", "chunk_size", "n_samples", "n_resamples", "n_nodes"
# A command sets this variable while it runs. Unlike a global, it reaches the command's workers too.
IN_COMMAND = "KDL_IN_COMMAND"

_SWITCHES = (
    r"adjust-global|force|found-only|ignore-zeros|invert-transform|register|symmetric|use-labels"
    r"|whole"
)
_WITH_VALUES = (
    r"adjust|atlas|bundles|by|chunk-size|controls|coordinates|dictionary|extend|field|id-column|map"
    r"|map-name|method|names|n-bundles|n-landmarks|n-nodes|n-points|n-resamples"
    r"|participants|reference|space|transform"
)
# A flag in a message, unless it is part of a quoted name, of a path or of a whole command.
_FLAG = re.compile(
    r"(?<!\w)'[^']*'(?!\w)|\bkdl [a-z]+( --[a-z-]+)+"
    rf"|(?<!\S)--(?:(?P<switch>{_SWITCHES})|(?P<option>{_WITH_VALUES})"
    r"(?: (?P<value>\d+|atlas|manifold|ras|lps|'\*'))?)(?![^\s,;:])"
)
# For each `recording` that is open, its list and whether the user is told.
_recordings: ContextVar[tuple[tuple[list[str], bool], ...]] = ContextVar("recordings", default=())


class InputError(ValueError):
    """The input or an option cannot be used.

    The message is one line, which gives the file, the cause and the remedy.
    """

    def __init__(self, message: str = "") -> None:
        super().__init__(_in_callers_words(message))


class UnknownNameError(InputError, KeyError):
    """There is no bundle of the name that was looked up."""

    __str__ = InputError.__str__  # a KeyError would put the message in quotes


class KdlWarning(UserWarning):
    """The work went on, but something was assumed or left out that the user should know of."""


class ConvergenceWarning(KdlWarning):
    """A solver reached its limit of iterations before it met its tolerance."""


def warn(message: str, category: type[KdlWarning] = KdlWarning) -> None:
    """Tell the user what was assumed or left out, as far as the user's warning filters allow."""
    message = _in_callers_words(message)
    for said, shown in reversed(_recordings.get()):
        if message in said:
            return
        said.append(message)
        if not shown:
            return
    # It is charged to the user's own line, so that a filter by module works.
    frames = traceback.walk_stack(inspect.currentframe())
    packages = (str(frame.f_globals.get("__name__")).partition(".")[0] for frame, _ in frames)
    n_ours = len(list(takewhile({"kdl_nipype", "contextlib", "functools"}.__contains__, packages)))
    warnings.warn(message, category, stacklevel=1 + n_ours)


@contextmanager
def recording(said: list[str] | None = None, *, shown: bool = True) -> Iterator[list[str]]:
    """Add each of our warnings in the block to a list, whatever the filters do with it.

    One that is in the list already is not given again. Unless `shown`, none leaves the block.
    """
    said = [] if said is None else said
    token = _recordings.set((*_recordings.get(), (said, shown)))
    try:
        yield said
    finally:
        _recordings.reset(token)


def option_name(name: str) -> str:
    """Return an option's name as the caller spells it: --n-nodes in a command, or else n_nodes."""
    return f"--{name.replace('_', '-')}" if IN_COMMAND in os.environ else name


def _in_callers_words(message: str) -> str:
    """Messages are written with the commands' flags. Python and Nipype get their keywords."""

    def keyword(flag: re.Match[str]) -> str:
        if not (name := (flag["switch"] or flag["option"] or "").replace("-", "_")):
            return flag[0]
        name += "s" * (name in ("map", "map_name", "field"))
        value = flag["value"] or ""
        value = "True" if flag["switch"] else f'"{value}"' if value.isalpha() else value
        return f"{name}={value}" if value else name

    return message if IN_COMMAND in os.environ else _FLAG.sub(keyword, str(message))


def some_of(names: Iterable[str], most: int = 3) -> str:
    """Return the first `most` names for a message, such as "a, b, c and 4 more"."""
    names = list(names)
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def counted(number: int, noun: str, plural: str = "") -> str:
    """Return a number with its noun for a message, such as "1 scan" or "2,000 scans"."""
    return f"{int(number):,} {noun if number == 1 else plural or noun + 's'}"


def out_of_memory(options: Collection[str] = _COSTLY) -> str:
    """Return the message for a command that has these options, and has run out of memory."""
    flags = [f"--{name.replace('_', '-')}" for name in _COSTLY if name in options][:2]
    return "out of memory; allow more" + f", or lower {' or '.join(flags)}" * bool(flags)


def unreadable(path: str | os.PathLike[str], error: OSError) -> InputError:
    """Return the error to raise for an input that cannot be opened."""
    if isinstance(error, FileNotFoundError) and Path(path).is_symlink():
        return InputError(
            f"{path}: No such file, only a link to it; fetch its content, as with `datalad get`"
        )
    return InputError(f"{path}: {error.strerror}; check the path")


def unwritable(path: str | os.PathLike[str], error: OSError) -> InputError:
    """Return the error to raise for an output that cannot be written, as on a full disk."""
    return InputError(
        f"{path}: cannot be written ({error.strerror or error}); "
        "free some space, or choose another place"
    )
