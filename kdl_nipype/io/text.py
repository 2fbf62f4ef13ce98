"""Text files, as editors and spreadsheets save them. All decoding happens here."""

import codecs
import csv
import io
import json
import re
import sys
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kdl_nipype.atomic import AnyPath
from kdl_nipype.errors import InputError

MAX_BYTES = 1 << 30
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark begins it
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DELIMITERS = "\t;,"
_DECLARED_DELIMITER = re.compile(r'"?sep=([^\n"])"?[\t;,]*\r?\n', re.IGNORECASE)
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[-=+@])")
_COMMENT = re.compile(r"#(?![A-Z/0]{3,9}[!?]|N/A)[^\n]*")  # a spreadsheet's #REF! is no comment
_UNSAFE = re.compile(r'[\x00-\x1f\x7f<>:"/\\|?*\ud800-\udfff]|^[.-]|\.$')
_DEVICE = re.compile(r"(con|prn|aux|nul|com[0-9]|lpt[0-9]) *(\.|$)", re.IGNORECASE)


def read_text(path: AnyPath) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file, with `\\n` for every kind of line end."""
    return _decode(path).replace("\r\n", "\n").replace("\r", "\n")


def _decode(path: AnyPath) -> str:
    try:
        if Path(path).stat().st_size > MAX_BYTES:
            raise InputError(f"{path}: past the limit of 1 GB for text; check that it is the file")
        raw = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from error
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8":  # UTF-16 with no mark has a zero in every other byte
        even, odd = raw[:512:2].count(0), raw[1:512:2].count(0)
        if 8 * abs(even - odd) > len(raw[:512]):
            encoding = "utf-16-be" if even > odd else "utf-16-le"
    not_text = InputError(f"{path}: not a text file; save it as plain text or CSV, in UTF-8")
    try:
        text = raw.decode(encoding)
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


def read_rows(path: AnyPath) -> list[list[str]]:
    """The trimmed cells of each row that is not blank, split at tabs, semicolons or commas."""
    text, delimiter = _declared_delimiter(read_text(path))
    delimiter = delimiter or _likely_delimiter(text[: 1 << 16])
    rows = _parse(path, text, delimiter, skipinitialspace=True)
    trimmed = ([cell.strip() for cell in row] for row in rows)
    return [row for row in trimmed if any(row)]


def _declared_delimiter(text: str) -> tuple[str, str]:
    """Take off the line `sep=;` with which a file tells Excel its delimiter."""
    declared = _DECLARED_DELIMITER.match(text)
    return (text[declared.end() :], declared[1]) if declared else (text, "")


def _likely_delimiter(sample: str) -> str:
    """The delimiter that the most lines have outside quotes."""
    lines = re.sub(r'"[^"]*"', "", sample).split("\n")
    return max(_DELIMITERS, key=lambda mark: sum(mark in line for line in lines))


def _parse(path: AnyPath, text: str, delimiter: str, **options: Any) -> list[list[str]]:
    # The csv module reads an unclosed quote to the end of the file, and would swallow rows.
    reader = csv.reader(io.StringIO(text + "\n\0", newline=""), delimiter=delimiter, **options)
    try:
        *rows, last = reader
    except csv.Error as error:
        raise InputError(f"{path}: line {reader.line_num} is no table row ({error})") from error
    if last != ["\0"]:
        raise InputError(f"{path}: a quotation mark is never closed; remove or close it")
    return rows


def read_numbers(path: AnyPath) -> np.ndarray:
    """A table of numbers as a 2-D float64 array. Text from a `#` on is a comment."""
    raw = _spaced_numbers(path, read_text(path)).encode()
    values, lines = [], []
    start, line = 0, 1
    while start < len(raw):  # in pieces, since ten million Python objects would take a gigabyte
        gap = re.compile(rb"\s").search(raw, start + (1 << 20))
        piece = raw[start : gap.end() if gap else len(raw)]
        codes = np.frombuffer(piece, np.uint8)
        blank = (codes == 32) | ((codes >= 9) & (codes <= 13))
        word_starts = np.flatnonzero(~blank & np.append(True, blank[:-1]))
        newlines = np.flatnonzero(codes == 10)
        lines.append((line + np.searchsorted(newlines, word_starts)).astype(np.int32))
        values.append(_floats(path, piece.split(), lines[-1]))
        start, line = start + len(piece), line + len(newlines)
    if not sum(map(len, values)):
        raise InputError(f"{path}: it holds no numbers; check that it is the right file")
    per_line = np.bincount(np.concatenate(lines))
    width = per_line[np.argmax(per_line > 0)]
    if len(odd := np.flatnonzero((per_line > 0) & (per_line != width))):
        raise InputError(
            f"{path}: line {odd[0]} has {per_line[odd[0]]} numbers and the first row {width}; "
            "give every row as many"
        )
    return np.concatenate(values).reshape(-1, width)


def _spaced_numbers(path: AnyPath, text: str) -> str:
    """The same lines with decimal points, and only white space between the numbers."""
    text, declared = _declared_delimiter(text)
    text = "\n" * bool(declared) + _COMMENT.sub("", text)
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{NO-BREAK SPACE}", " ")
    if "," in text:
        quoted = '"' in text
        spaced = re.search(r'[0-9"][ \t]+["+\-0-9]', text)
        if declared != "," and (declared or ";" in text or spaced):
            if "." in text:
                raise InputError(f"{path}: its numbers have both commas and points; use points")
            text = text.replace(",", ".")
        elif quoted:
            text = re.sub(r'"[^"\n]*"', lambda cell: cell[0].replace(",", "."), text)
        elif not (declared or re.search(r"\.|,[^0-9]|,[^\n]*,", text)):
            raise InputError(
                f"{path}: its commas may be decimal marks or separate two columns; "
                "write the numbers with decimal points"
            )
    for mark in {*_DELIMITERS, declared} - {""}:
        if mark in text:
            gap = re.escape(mark)
            hole = re.search(rf"[^\s{gap}] *{gap} *{gap}[ {gap}]*[^\s{gap}]", text)
            if hole and mark != "\t":  # several tabs may only align the columns
                line = text.count("\n", 0, hole.start()) + 1
                raise InputError(f"{path}: line {line} has an empty cell; fill it in")
            text = text.replace(mark, " ")
    return text.replace('"', " ")


def _floats(path: AnyPath, words: list[bytes], lines: np.ndarray) -> np.ndarray:
    remaining = iter(words)
    try:
        return np.fromiter(map(float, remaining), np.float64, len(words))
    except ValueError:
        bad = len(words) - len(list(remaining)) - 1
        raise InputError(
            f"{path}: line {lines[bad]} has {words[bad].decode()[:40]!r}, which is not a number; "
            "correct it, or start the line with #"
        ) from None


def read_names(path: AnyPath) -> dict[int, str]:
    """The name of each label, from the columns headed `label` and `name`, else the first two."""
    rows = [row for row in read_rows(path) if not _COMMENT.match(row[0])]
    if all(len(row) == 1 for row in rows):
        rows = [row[0].split(maxsplit=1) for row in rows]
    while rows and not any(row[0] for row in rows):
        rows = [row[1:] for row in rows]
    columns = [0, 1]
    for number, row in enumerate(rows):
        titles = [cell.casefold() for cell in row]
        if "label" in titles and "name" in titles:
            columns, rows = [titles.index("label"), titles.index("name")], rows[number + 1 :]
            break
    else:
        if rows and not re.search(r"^$|[\d#]", rows[0][0]):
            rows = rows[1:]

    names: dict[int, str] = {}
    taken = set()
    for row in rows:
        text, name = (row[column] if column < len(row) else "" for column in columns)
        label, name = _whole_number(text), unicodedata.normalize("NFC", _restore(name))
        if label is None:
            raise InputError(
                f"{path}: the label {text[:40]!r} is not a whole number; "
                "write a label and a name in each row"
            )
        if not name:
            raise InputError(f"{path}: label {label} has no name; add one or remove the row")
        if label in names:
            raise InputError(f"{path}: label {label} is listed twice; keep one row")
        if name in taken:
            raise InputError(f"{path}: two labels are named {name!r}; give each its own name")
        names[label] = name
        taken.add(name)
    if not names:
        raise InputError(f"{path}: it holds no names; write a label and a name in each row")
    return names


def _whole_number(text: str) -> int | None:
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    return int(number) if number.is_integer() and abs(number) < 2**31 else None


def write_table(path: AnyPath, columns: Mapping[str, Iterable[Any]]) -> None:
    """Write a TSV. None and NaN are empty cells; text that looks like a formula gets a `'`."""
    lines = ["\t".join(_cell(title, quote_at='\t\r\n";,') for title in columns)]
    lines += ["\t".join(map(_cell, row)) for row in zip(*columns.values(), strict=True)]
    text = "".join((line or '""') + "\n" for line in lines)
    Path(path).write_bytes(text.encode(errors="backslashreplace"))


def _cell(value: Any, quote_at: str = '\t\r\n"') -> str:
    if not isinstance(value, str):
        return "" if value is None or value != value else str(value)
    text = "'" + value if _FORMULA.match(value) else value
    return '"' + text.replace('"', '""') + '"' if any(c in text for c in quote_at) else text


def _restore(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def read_table(path: AnyPath) -> dict[str, list[str]]:
    """The columns of a table under their titles, as text: the inverse of `write_table`."""
    text, delimiter = _declared_delimiter(_decode(path))
    first_line = re.split(r"[\r\n]", re.sub(r'"[^"]*"', "_", text).lstrip("\r\n"), maxsplit=1)[0]
    rows = _parse(path, text, delimiter or _likely_delimiter(first_line))
    rows = [[_restore(cell) for cell in row] for row in rows if row]
    if rows and len(rows[0]) > 1:
        rows = [row for row in rows if len(row) > 1 or row[0].strip()]
    if not rows or len(set(rows[0])) < len(rows[0]):
        raise InputError(f"{path}: its first row must give each column a title of its own")
    for number, row in enumerate(rows, start=1):
        if len(row) != len(rows[0]):
            raise InputError(
                f"{path}: row {number} has {len(row)} cells under {len(rows[0])} titles; "
                "give every row as many"
            )
    return {title: cells for title, *cells in zip(*rows, strict=True)}


def safe_file_names(names: Iterable[str]) -> list[str]:
    """A distinct file stem for each name, on any system. Ordinary names stay as they are."""

    def clean(name: str) -> str:
        encoding = sys.getfilesystemencoding()  # a cluster's locale is not always UTF-8
        name = name.encode(encoding, "replace").decode(encoding)  # "?" is unsafe, so becomes "_"
        short = _UNSAFE.sub("_", name).encode()[:200].decode(errors="ignore")
        return "_" + short if _DEVICE.match(short) or not short.strip() else short

    def fold(stem: str) -> str:
        return unicodedata.normalize("NFD", stem).casefold()

    names = list(names)
    stems = [clean(name) for name in names]
    wanted, taken = {fold(stem) for stem in stems}, set()
    for i in sorted(range(len(names)), key=lambda i: stems[i] != names[i]):  # unchanged first
        base, number = stems[i], 1
        while fold(stems[i]) in taken or (number > 1 and fold(stems[i]) in wanted):
            number += 1
            stems[i] = f"{base}_{number}"
        taken.add(fold(stems[i]))
    return stems
