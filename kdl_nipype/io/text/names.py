"""Tables that give each label a name: a spreadsheet's, BIDS's, and viewers' lookup tables."""

import re
import unicodedata

from kdl_nipype.errors import InputError
from kdl_nipype.io.text.decoding import read_text
from kdl_nipype.io.text.name_columns import HEX, Pairs, cell_pairs, refusal, whole_number
from kdl_nipype.io.text.name_words import SPACED_ROW, word_pairs
from kdl_nipype.io.text.tables import COMMENT, split_rows, unescaped
from kdl_nipype.runtime.atomic import AnyPath

_COLOUR = re.compile(rf"{HEX}|[0-9.]+([ ,]+[0-9.]+){{2,}}")


def read_names(path: AnyPath) -> dict[int, str]:
    """The name of each label. Colours and other columns are passed over."""
    names: dict[int, str] = {}
    for text, name in _pairs(path):
        label, name = whole_number(text), unicodedata.normalize("NFC", unescaped(name))
        if label is None:
            raise refusal(path, f"the label {text[:40]!r} is not a whole number")
        if not name:
            raise InputError(f"{path}: label {label} has no name; add one or remove the row")
        if label in names:
            raise InputError(f"{path}: label {label} is listed twice; remove one of the rows")
        names[label] = name
    if all(map(_COLOUR.fullmatch, names.values())):
        raise refusal(path, "it holds no names")
    return names


def _pairs(path: AnyPath) -> Pairs:
    lines: list[str] = []
    remark = ""  # the last comment above the rows, which may give their titles
    for line in read_text(path).replace("\N{NO-BREAK SPACE}", " ").split("\n"):
        start = line.strip().removeprefix('"')
        if COMMENT.match(start) and not re.match(rf'{HEX}"?\s*[\t,;]', start):
            remark = remark if lines else start.lstrip("# ")
        elif start.strip("\t;, "):
            lines.append(line)
    if 2 * sum(bool(SPACED_ROW.match(line)) for line in lines) > len(lines):
        return word_pairs(path, [line.strip().rstrip(",;") for line in lines], remark)
    rows = split_rows(path, "\n".join(lines))
    if all(sum(map(bool, row)) == 1 for row in rows):
        return word_pairs(path, ["".join(row) for row in rows], remark)
    return cell_pairs(path, rows, remark)
