"""Text in any of the Unicode encodings, and JSON."""

import codecs
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from kdl_nipype.errors import InputError, unreadable
from kdl_nipype.runtime.atomic import AnyPath

# The size in bytes of the largest text file that is read. Chosen.
MAX_BYTES = 1 << 30
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark begins it
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_text(path: AnyPath) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with `\\n` for every kind of line end."""
    return decode(path).replace("\r\n", "\n").replace("\r", "\n")


def decode(path: AnyPath) -> str:
    """Return a file's text with its line ends as they are, finding the encoding from its bytes."""
    try:
        if Path(path).stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: past the limit of 1 GB for text; check that it is the file")
        raw = Path(path).read_bytes()
    except OSError as error:
        raise unreadable(path, error) from error
    not_text = InputError(f"{path}: not a text file; save it as plain text or CSV, in UTF-8")
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError as error:
        if b"\0" in raw:
            raise not_text from error
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(
            f"{path}: line {line} has byte 0x{raw[error.start]:02X} of an unknown code page; "
            "save the file as UTF-8"
        ) from error
    if "\0" in text:
        raise not_text
    return text.lstrip("\ufeff").removesuffix("\x1a")


@contextmanager
def open_text(path: AnyPath) -> Iterator[IO[str]]:
    """Open a file that may be too long to `decode` at once."""
    try:
        with Path(path).open("rb") as file:
            encoding = _encoding(head := file.read(512))
        if encoding == "utf-8" and b"\0" in head:
            decode(path)
        with Path(path).open(encoding=encoding.replace("utf-8", "utf-8-sig"), newline="") as text:
            yield text
    except OSError as error:
        raise unreadable(path, error) from error
    except UnicodeError:
        decode(path)  # which says where the fault lies
        raise


def _encoding(raw: bytes) -> str:
    """Return the encoding of a file that starts with these bytes."""
    if marked := next((name for mark, name in _MARKS.items() if raw.startswith(mark)), ""):
        return marked
    # UTF-16 with no mark has a zero in every other byte.
    even, odd = raw[:512:2].count(0), raw[1:512:2].count(0)
    if 8 * abs(even - odd) > len(raw[:512]):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def read_json(path: AnyPath) -> Any:
    """The content of a JSON file."""
    text = read_text(path)
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}: not valid JSON at line {error.lineno}, column {error.colno} "
            f"({error.msg}); correct it there"
        ) from error
    except (RecursionError, ValueError) as error:
        raise InputError(f"{path}: its JSON is too deep or too long; check the file") from error
