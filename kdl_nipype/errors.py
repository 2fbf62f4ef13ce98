"""The errors and warnings that users are meant to read."""

import lzma
import tokenize
import zipfile
import zlib

# What loading a missing, damaged or foreign .npy or .npz can raise. Its header is parsed as Python.
UNLOADABLE = (
    *(ValueError, LookupError, TypeError, AttributeError, OverflowError, MemoryError, RuntimeError),
    *(OSError, EOFError, zipfile.BadZipFile, zlib.error, lzma.LZMAError),
    *(SyntaxError, tokenize.TokenError),
)


class InputError(ValueError):
    """Bad input or usage. The message is one line: the file, the cause and the remedy."""


class KdlWarning(UserWarning):
    """The work went on, but the user should know what was assumed or left out."""


class ConvergenceWarning(KdlWarning):
    """A solver reached its iteration limit before its tolerance."""
