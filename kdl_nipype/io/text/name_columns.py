"""Which columns of a table hold the labels and the names."""

import re
from collections.abc import Sequence

from kdl_nipype.errors import InputError, warn
from kdl_nipype.runtime.atomic import AnyPath

Rows = list[list[str]]
Pairs = list[tuple[str, str]]  # a label and a name, as they are written

HEX = r"#(?:[0-9a-fA-F]{3}){1,2}(?:[0-9a-fA-F]{2})?"
# Patterns of titles in lower case and without punctuation, the surest first.
NAME_TITLES = ("name", "(?!short|abbr|file|old|colou?r).*names?", "label|bundle|tract|structure")
_LABEL_TITLES = ("label", "index", ".*(id|idx|index|label|value|number|no|key|code|cluster)")
_OTHER_TITLES = ("(abbr|acronym|short|colou?r|hemi|side|rgb|hex).*",)
_NOT_A_NAME = re.compile(rf"{HEX}|(rgba?)?[-+0-9.,; ()\[\]]*")


def cell_pairs(path: AnyPath, rows: Rows, remark: str) -> Pairs:
    """Return the labels and names in rows of cells. `remark` is the comment above the rows."""
    width = max(map(len, rows))
    rows = [row + [""] * (width - len(row)) for row in rows]
    return chosen_columns(path, *titles_and_rows(rows, re.split(r"[\t;,]", remark)))


def titles_and_rows(rows: Rows, remark: list[str]) -> tuple[list[str], Rows]:
    """The titles, if there are any, and the rows below them."""
    for number, row in enumerate(rows):
        if any(whole_number(cell) is not None for cell in row):
            break
        if titled(row, NAME_TITLES) and sum(map(bool, row)) > 1:
            # The last such row, since a caption above the table may hold the same words.
            later = titles_and_rows(rows[number + 1 :], [])
            return later if titled(later[0], NAME_TITLES[:1]) else (row, rows[number + 1 :])
    first = [cell for cell in rows[0] if cell] if rows else []
    if first and not re.search(r"[\d#]", first[0]) and all(whole_number(c) is None for c in first):
        return rows[0], rows[1:]
    fits = rows and len(remark) == len(rows[0]) and titled(remark, NAME_TITLES[:1])
    return (remark if fits else []), rows


def titled(titles: Sequence[str], patterns: Sequence[str]) -> list[int]:
    """The columns whose titles match, in the order of the patterns."""
    plain = [re.sub(r"[\W_]", "", title.casefold()) for title in titles]
    return [i for pattern in patterns for i, one in enumerate(plain) if re.fullmatch(pattern, one)]


def chosen_columns(path: AnyPath, titles: list[str], rows: Rows) -> Pairs:
    """Return the labels and names, finding their columns by title or else by content."""
    columns = {i: cells for i, cells in enumerate(zip(*rows, strict=True)) if any(cells)}
    if not columns:
        return []
    counted = [i for i in columns if any(whole_number(cell) is not None for cell in columns[i])]
    headed = [i for i in titled(titles, _LABEL_TITLES) if i in counted]
    label = [*headed, *counted, *columns][0]
    worded = [i for i in columns if i != label and not all(map(_NOT_A_NAME.fullmatch, columns[i]))]
    named = titled(titles, NAME_TITLES[:1])
    named += [i for i in titled(titles, NAME_TITLES[1:]) if i in worded]
    likely = [i for i in worded if i not in titled(titles, _OTHER_TITLES)] or worded
    if not (named or likely or len(columns) == 2):
        raise refusal(path, "no column holds names")
    name = [*named, *likely, *(i for i in columns if i != label)][0]
    if not named and len(likely) > 1:
        warn(f"{path}: the names are taken from column {name + 1}; to choose, head one 'name'")
    return [(row[label], row[name]) for row in rows]


def whole_number(text: str) -> int | None:
    """Parse a whole number, also as a spreadsheet writes it (3.0 or 3,0), or return None."""
    try:
        number = float(text.replace(",", "."))
    except ValueError:
        return None
    return int(number) if number.is_integer() and abs(number) < 2**31 else None


def refusal(path: AnyPath, cause: str) -> InputError:
    """The error that says which columns are wanted."""
    return InputError(f"{path}: {cause}; give it two columns, headed label and name")
