"""Tables of text, split at tabs, semicolons or commas."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

from kdl_nipype.errors import InputError
from kdl_nipype.io.text.decoding import decode, read_text
from kdl_nipype.runtime.atomic import AnyPath

DELIMITERS = "\t;,"
MISSING = {"", "n/a", "N/A", "#N/A", "NA", "NaN", "nan"}
COMMENT = re.compile(r"#(?![A-Z/0]{3,9}[!?]|N/A)[^\n]*")  # a spreadsheet's #REF! is no comment
_DECLARED_DELIMITER = re.compile(r'"?sep=([^\n"])"?[\t;,]*\r?\n', re.IGNORECASE)
_FORMULA = re.compile(r"'*(?:[\t\r]|\s*[-=+@])")
# A signed number, bare signs and a sign before letters, as in "-ve", can call or read nothing.
_HARMLESS = re.compile(r"[-+]((\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+/]*|[A-Za-z]+)", re.ASCII)


def read_rows(path: AnyPath) -> list[list[str]]:
    """The trimmed cells of each row that is not blank, split at tabs, semicolons or commas."""
    return split_rows(path, read_text(path))


def split_rows(path: AnyPath, text: str) -> list[list[str]]:
    """`read_rows` for text that came from `path`."""
    text, delimiter = declared_delimiter(text)
    delimiter = delimiter or _likely_delimiter(text[: 1 << 16])
    rows = _parse(path, text, delimiter, skipinitialspace=True)
    trimmed = ([cell.strip() for cell in row] for row in rows)
    return [row for row in trimmed if any(row)]


def declared_delimiter(text: str) -> tuple[str, str]:
    """Take off the line `sep=;` with which a file tells Excel its delimiter."""
    declared = _DECLARED_DELIMITER.match(text)
    return (text[declared.end() :], declared[1]) if declared else (text, "")


def _likely_delimiter(sample: str) -> str:
    """The delimiter that the most lines have outside quotes."""
    lines = re.sub(r'"[^"]*"', "", sample).split("\n")
    return max(DELIMITERS, key=lambda mark: sum(mark in line for line in lines))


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


def write_table(
    path: AnyPath, columns: Mapping[str, Iterable[Any]], *, append: bool = False
) -> None:
    """Write a TSV, or a .csv. None and NaN are empty; text that looks like a formula gets a `'`.

    With `append`, the rows join those that the file has, under its titles.
    """
    with Path(path).open("ab" if append else "wb") as file:
        file.write(table_lines(columns, delimiter_of(path), titled=not file.tell()))


def table_lines(columns: Mapping[str, Iterable[Any]], mark: str, *, titled: bool = True) -> bytes:
    """Return the text of `write_table`."""
    lines = encoded_rows(zip(*columns.values(), strict=True), mark)
    return header_line(columns, mark) * titled + b"".join((line or b'""') + b"\n" for line in lines)


def header_line(titles: Iterable[str], mark: str) -> bytes:
    """Return a table's first line. It tells a reader the delimiter, so any other is quoted."""
    return (encoded_rows([titles], mark, DELIMITERS)[0] or b'""') + b"\n"


def delimiter_of(path: AnyPath) -> str:
    """Return the delimiter for a table at this path: a comma for .csv, and otherwise a tab."""
    return "," if Path(path).suffix.lower() == ".csv" else "\t"


def encoded_rows(rows: Iterable[Iterable[Any]], mark: str, quoted: str = "\t") -> list[bytes]:
    """The lines of a table, without their ends. Text with `mark` or one of `quoted` is quoted."""
    text_cell = cache(partial(_text_cell, delimiters=mark + quoted))  # most come many times

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return text_cell(value)
        return "" if value is None or value != value else str(value)

    return [mark.join(map(cell, row)).encode(errors="backslashreplace") for row in rows]


def _text_cell(value: str, delimiters: str) -> str:
    text = escaped(value)
    quoted = any(mark in text for mark in delimiters + '\r\n"')
    return '"' + text.replace('"', '""') + '"' if quoted else text


def escaped(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would take for a formula."""
    return "'" + text if _FORMULA.match(text) and not _HARMLESS.fullmatch(text) else text


def unescaped(cell: str) -> str:
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def read_table(path: AnyPath) -> dict[str, list[str]]:
    """The columns of a table under their titles, as text: the inverse of `write_table`."""
    text, delimiter = declared_delimiter(decode(path))
    first_line = re.split(r"[\r\n]", re.sub(r'"[^"]*"', "_", text).lstrip("\r\n"), maxsplit=1)[0]
    rows = _parse(path, text, delimiter or _likely_delimiter(first_line))
    rows = [list(map(unescaped, row)) if "'" in "".join(row) else row for row in rows if row]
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
