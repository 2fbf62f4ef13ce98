"""The errors and warnings that users are meant to read."""

import lzma
import os
import tokenize
import warnings
import zipfile
import zlib
from collections.abc import Iterable
from pathlib import Path

# What loading a missing, damaged or foreign .npy or .npz can raise. Its header is parsed as Python.
UNLOADABLE = (
    *(ValueError, LookupError, TypeError, AttributeError, OverflowError, MemoryError, RuntimeError),
    *(OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    *(SyntaxError, tokenize.TokenError),
)
OUT_OF_MEMORY = "out of memory; allow more, or lower --n-landmarks or --chunk-size"


class InputError(ValueError):
    """Bad input or usage. The message is one line: the file, the cause and the remedy."""


class KdlWarning(UserWarning):
    """The work went on, but the user should know what was assumed or left out."""


class ConvergenceWarning(KdlWarning):
    """A solver reached its iteration limit before its tolerance."""


def warn(message: str, category: type[KdlWarning] = KdlWarning) -> None:
    """Tell the user what was assumed or left out."""
    warnings.warn(message, category, stacklevel=3)


def some_of(names: Iterable[str], most: int = 3) -> str:
    """The first few names, for a message."""
    names = list(names)
    return ", ".join(names[:most]) + f" and {len(names) - most} more" * (len(names) > most)


def unreadable(path: str | os.PathLike[str], error: OSError) -> InputError:
    """The error for an input that cannot be opened."""
    if isinstance(error, FileNotFoundError) and Path(path).is_symlink():
        return InputError(
            f"{path}: No such file, only a link to it; fetch its content, as with `datalad get`"
        )
    return InputError(f"{path}: {error.strerror}; check the path")


def unwritable(path: str | os.PathLike[str], error: OSError) -> InputError:
    """The error for an output that cannot be made, as on a full disk or over a quota."""
    return InputError(
        f"{path}: cannot be written ({error.strerror or error}); "
        "free some space, or choose another place"
    )
