"""Tables of numbers, with decimal points or commas."""

import re

import numpy as np

from kdl_nipype.errors import InputError
from kdl_nipype.io.text.decoding import read_text
from kdl_nipype.io.text.tables import COMMENT, DELIMITERS, declared_delimiter
from kdl_nipype.runtime.atomic import AnyPath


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
    text, declared = declared_delimiter(text)
    text = "\n" * bool(declared) + COMMENT.sub("", text)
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
    for mark in {*DELIMITERS, declared} - {""}:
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
