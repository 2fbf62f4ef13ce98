"""Names in lookup tables, where spaces part the columns and may stand in a name too."""

import re
from collections.abc import Sequence

from kdl_nipype.io.text.name_columns import (
    HEX,
    NAME_TITLES,
    Pairs,
    Rows,
    chosen_columns,
    refusal,
    titled,
    titles_and_rows,
    whole_number,
)
from kdl_nipype.runtime.atomic import AnyPath

SPACED_ROW = re.compile(r"\s*[0-9]+( +[^\s,;]|\t[^\t]*[^0-9\s]( +[0-9]+){3,}\s*$)")
_WORD = re.compile(r'\s*(?:"[^"]*"(?!\S)|\S+)')  # with the gap before it
_REMARK_AFTER_COLOUR = re.compile(r"((?:\s+[0-9]+){3})\s+#\s.*")
_NUMBER = r"[0-9]*[.,]?[0-9]+"


def word_pairs(path: AnyPath, lines: list[str], remark: str) -> Pairs:
    """Return the labels and names in whole lines. `remark` is the comment above the lines."""
    rows = [_WORD.findall(_REMARK_AFTER_COLOUR.sub(r"\1", line)) for line in lines]
    if rows and whole_number(rows[0][0]) is None:
        rows[0] = _titles(lines[0])
    titles, rows = titles_and_rows(rows, _titles(remark))
    if not rows:
        return []
    named = titled(titles, NAME_TITLES[:2])
    if named and len(titles) > 2 and all(len(row) >= len(titles) for row in rows):
        return chosen_columns(path, titles, [_cells(row, len(titles), named[0]) for row in rows])
    words = _without_colours([row[1:] for row in rows])
    if words is None:
        raise refusal(path, "it is unclear which words are the names")
    return [(row[0], _joined(name)) for row, name in zip(rows, words, strict=True)]


def _titles(line: str) -> list[str]:
    return re.sub(r"(?i)(\S\s+)label name", r"\1name", line).split()  # FreeSurfer's is two words


def _cells(words: list[str], n_columns: int, name: int) -> list[str]:
    """Give each column one word, and the column `name` all the words that are left over."""
    end = len(words) - n_columns + name + 1
    return [cell.strip() for cell in (*words[:name], _joined(words[name:end]), *words[end:])]


def _without_colours(rows: Rows) -> Rows | None:
    """Drop a colour that every row has before its name (ITK-SNAP, FSL) or after (FreeSurfer)."""

    def runs(pattern: str, step: int) -> list[int]:
        """For each row, how many words at one end match. One word is left for the name."""
        fits = ([bool(re.fullmatch(pattern, w.strip())) for w in row[::step][:-1]] for row in rows)
        return [[*flags, False].index(False) for flags in fits]

    before, after = min(runs(_NUMBER, 1)), runs(_NUMBER, -1)
    if before >= 3 or (before := min(runs(HEX, 1))):
        return [row[before:] for row in rows]
    if n_last := min(runs(HEX, -1)):
        return [row[:-n_last] for row in rows]
    if min(after) < 3:
        # A long code after each name, as in AAL's table, or colours in most rows only.
        coded = len(rows) > 2 and min(runs("[0-9]{3,}", -1)) and _first_words_differ(rows)
        return None if coded or 2 * sum(count >= 3 for count in after) > len(rows) else rows
    if after == [3]:
        return None
    rows = [row[: -min(*after, 4)] for row in rows]
    if {len(row) for row in rows} != {2}:
        return rows
    if any(re.match(r"\t|  ", row[1]) for row in rows):  # MRtrix: a short name, then the full one
        return [row[1:] for row in rows]
    return None if _first_words_differ(rows) else rows


def _first_words_differ(rows: Rows) -> bool:
    """Whether the first words alone could be the names."""
    return len({row[0].strip() for row in rows}) == len(rows)


def _joined(words: Sequence[str]) -> str:
    return re.sub(r'^"([^"]*)"$', r"\1", "".join(words).strip()).strip()
