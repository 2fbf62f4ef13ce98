"""Tables as pandas DataFrames. pandas is slow to import, so it waits until one is asked for."""

import csv
import io
import re
from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from kdl_nipype.errors import InputError
from kdl_nipype.io.text.decoding import open_text
from kdl_nipype.io.text.tables import (
    DELIMITERS,
    MISSING,
    declared_delimiter,
    escaped,
    table_lines,
    unescaped,
)
from kdl_nipype.runtime.atomic import AnyPath

if TYPE_CHECKING:
    from pandas import DataFrame, Series

# How many characters, and how many rows, are worked on at a time. Chosen.
_CHARACTERS_AT_ONCE, _ROWS_AT_ONCE = 2**24, 2**16
# A comma before just three digits may mark thousands, so a column needs another to be taken so.
_DECIMAL_COMMA = r"(?![1-9]\d{0,2},\d{3}$)\d+,\d"


def read_frame(path: AnyPath, texts: Collection[str], keys: Collection[str] = ()) -> "DataFrame":
    """Read a table as we, other programs or spreadsheets save it, of any size.

    The columns `texts` stay text, even where a cell is 007 or NA. Any other becomes numbers if it
    can. An empty cell is NaN. The titles `keys` may be padded, or in another case of letters.
    """
    with open_text(path) as file:
        return _frame(path, file, texts, keys)


def frame_of(table: bytes | Mapping[str, Iterable[Any]], texts: Collection[str]) -> "DataFrame":
    """Return what `read_frame` would, for a file with this content or these columns."""
    content = table if isinstance(table, bytes) else table_lines(table, "\t")
    return _frame("a table", io.StringIO(content.decode(), newline=""), texts)


def write_frame(path: Path, frame: "DataFrame", mark: str) -> None:
    """Write a DataFrame without its index, with text escaped as `write_table` does."""
    header = [escaped(str(title)) for title in frame.columns]
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        for start in range(0, max(len(frame), 1), _ROWS_AT_ONCE):
            rows = frame.iloc[start : start + _ROWS_AT_ONCE].apply(_mapped, change=escaped)
            titles = header if start == 0 else False
            # The csv module quotes a cell for only those line ends that it writes itself.
            texts = (text for _, cells in rows.items() for text in _texts_in(cells))
            end = "\r\n" if any("\r" in text for text in texts) else "\n"
            rows.to_csv(file, sep=mark, header=titles, index=False, lineterminator=end)


def html_of(frame: "DataFrame") -> str:
    """Return the first and last rows of a DataFrame for a notebook, with all text escaped."""
    table = frame.to_html(max_rows=20, max_cols=20, na_rep="", border=0, escape=True)
    return f'<div class="tex2jax_ignore mathjax_ignore">{table}</div>'  # a name may hold a $


def _texts_in(cells: "Series") -> list[str]:
    distinct = () if cells.dtype.kind in "biuf" else cells.unique()
    return [cell for cell in distinct if isinstance(cell, str)]


def _mapped(cells: "Series", change: Any) -> "Series":
    """Return a column with `change` applied to its text. Few of a long column's cells differ."""
    changed = {text: change(text) for text in _texts_in(cells) if change(text) != text}
    return cells.map(lambda cell: changed.get(cell, cell)) if changed else cells


def _frame(
    path: AnyPath, file: IO[str], texts: Collection[str], keys: Collection[str] = ()
) -> "DataFrame":
    import pandas as pd

    head, mark = declared_delimiter(file.read(2**16))
    first_line = re.split(r"[\r\n]", re.sub(r'"[^"]*"', "_", head).lstrip("\r\n"), maxsplit=1)[0]
    n_skipped, mark = int(bool(mark)), mark or max(DELIMITERS, key=first_line.count)
    spaced = f"{mark} " in first_line
    rows = csv.reader(io.StringIO(head, newline=""), delimiter=mark, skipinitialspace=spaced)
    titles = list(map(unescaped, next(filter(None, rows), [])))
    spelt = {key.casefold(): key for key in keys if key not in titles}
    titles = [spelt.get(title.strip().casefold(), title) for title in titles]
    if not any(titles) or len(set(filter(None, titles))) < sum(map(bool, titles)):
        raise InputError(f"{path}: its first row must give each column a title of its own")
    as_text = [place for place, title in enumerate(titles) if title in texts]

    def parsed(n_rows: int | None = None) -> "DataFrame":
        file.seek(0)
        return pd.read_csv(
            file, sep=mark, skiprows=n_skipped, header=0, names=range(len(titles)), nrows=n_rows,
            dtype=dict.fromkeys(as_text, str), keep_default_na=False, skipinitialspace=spaced,
            na_values={n: [""] if n in as_text else list(MISSING) for n in range(len(titles))},
        )  # fmt: skip

    try:
        frame = parsed()
    except pd.errors.ParserError as error:
        _check_rows(path, file, mark, len(titles), n_skipped)
        raise InputError(f"{path}: a quotation mark is never closed; remove or close it") from error
    # pandas would fill a short row with NaN, and take a long one's first cell for an index.
    file.seek(0)
    n_marks = sum(part.count(mark) for part in iter(lambda: file.read(_CHARACTERS_AT_ONCE), ""))
    if n_marks != (len(frame) + 1) * (len(titles) - 1):
        _check_rows(path, file, mark, len(titles), n_skipped)
    if len(frame) and frame.iloc[-1].isna().all():  # a spreadsheet's empty rows
        frame = parsed(int(frame.notna().any(axis=1)[::-1].cummax().sum()))
    # A column without a title is the row number that pandas and R write.
    columns = {
        title: _mapped(frame[n] if n in as_text else _numbers_if_all(frame[n]), unescaped)
        for n, title in enumerate(titles)
        if title
    }
    return pd.DataFrame(columns, copy=False)


def _numbers_if_all(cells: "Series") -> "Series":
    """Return a column as numbers, if only decimal commas or typeset minus signs kept it text."""
    import pandas as pd

    if cells.dtype.kind in "biuf" or not len(cells):
        return cells
    text = cells.dropna().astype(str).str.replace("\N{MINUS SIGN}", "-")
    if text.str.lstrip("+-").str.match(_DECIMAL_COMMA).any():
        text = text.str.replace(",", ".")
    numbers = pd.to_numeric(text, errors="coerce")
    return numbers.reindex(cells.index) if numbers.notna().all() else cells


def _check_rows(path: AnyPath, file: IO[str], mark: str, width: int, n_skipped: int) -> None:
    file.seek(0)
    rows = csv.reader(file, delimiter=mark)
    try:
        for row in rows:
            if len(row) != width and "".join(row).strip() and rows.line_num > n_skipped:
                raise InputError(
                    f"{path}: line {rows.line_num} has {len(row)} cells under {width} titles; "
                    "give every row as many"
                )
    except csv.Error as error:
        raise InputError(f"{path}: line {rows.line_num} is no table row ({error})") from error
