"""Finding the columns of a study's table that name the subjects and their sessions.

Running numbers, ages and scores can look like subjects' labels by chance. So each column is rated
by its cells and its title. If that leaves two columns that disagree, the table is refused.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Sequence
from itertools import combinations
from typing import NamedTuple

from kdl_nipype.errors import InputError, some_of, warn
from kdl_nipype.runtime.atomic import AnyPath

Rows = dict[str, list[int]]  # the rows in which each name stands

_NUMBERED = r"(id|no|nr|num|number|code|label|name)"
_PERSON = rf"(subject|participant|subj?){_NUMBERED}?|(patient|proband|case|animal){_NUMBERED}"
_MAYBE_PERSON = r"(record|study|scan|mri?|bids|[a-z])?(id|code|name)|patient|proband|case|animal"
_MEASURE = rf"(sex|gender|group|arm|site|scanner|rank|order|dose|run){_NUMBERED}?|.*score|age.*"
_SESSION = rf"(session|ses|visit|time|timepoint|tp|wave){_NUMBERED}?"


class Claim(NamedTuple):
    """A column that may name the subjects or the sessions.

    `place` is its index, `rows` has the rows that it gives each name, and `evidence` rates it.
    """

    place: int
    rows: Rows
    evidence: int


def is_id_title(title: str) -> bool:
    """Whether a column of this title is meant to name the subjects."""
    return _titled(title, f"{_PERSON}|id")


def plain(text: str) -> str:
    """Return `text` without the differences of case, padding and Unicode form."""
    return unicodedata.normalize("NFKC", text).strip().casefold()


def titled_column(path: AnyPath, titles: Sequence[str], title: str, purpose: str) -> int:
    """The column that the user asks for, in any case of letters."""
    alike = [place for place, other in enumerate(titles) if other == title]
    alike = alike or [place for place, other in enumerate(titles) if plain(other) == plain(title)]
    if len(alike) != 1:
        raise InputError(
            f"{path}: has {len(alike) or 'no'} column{'s' * bool(alike)} {title!r} {purpose}; "
            f"choose from {some_of(filter(None, titles), 20) or 'a table with more columns'}"
        )
    return alike[0]


def rows_of(names: Iterable[str], cells: Sequence[str], prefix: str = "sub-") -> Rows:
    """Return the rows of each name: as it is spelt, or else in a spelling that fits no other."""
    normal = {name: unicodedata.normalize("NFC", name) for name in names if name}
    exact: Rows = {}
    loose: Rows = {}
    for row, cell in enumerate(cells):
        exact.setdefault(cell, []).append(row)
        loose.setdefault(_bare(cell, prefix), []).append(row)
    rivals, found = Counter(_bare(text, prefix) for text in normal.values()), {}
    for name, text in normal.items():
        bare = _bare(text, prefix)
        if rows := exact.get(text) or (rivals[bare] == 1 and loose.get(bare)):
            found[name] = rows
    return found


def session_claims(
    titles: Sequence[str], columns: Sequence[Sequence[str]], sessions: Collection[str]
) -> list[Claim]:
    """The columns that name some of `sessions`. Plain numbers count only under a fitting title."""
    claims = []
    for place, (title, cells) in enumerate(zip(titles, columns, strict=True)):
        rows = rows_of(sessions, cells, "ses-")
        evidence = 2 * _titled(title, _SESSION) + _titled(title, "sessionid")
        evidence += _in_words(rows, cells)
        of_other_visits = sessions and any(cell.startswith("ses-") for cell in cells)
        if (rows or of_other_visits) and evidence and not is_id_title(title):
            claims.append(Claim(place, rows, evidence))
    return claims


def is_title_of_sessions(title: str) -> bool:
    """Return whether a title is like visit or session_id."""
    return bool(_titled(title, _SESSION))


def session_column(
    path: AnyPath,
    titles: Sequence[str],
    claims: Sequence[Claim],
    visits: Sequence[tuple[list[int], str]],
) -> int | None:
    """Return the index of the column that names each row's session, or None.

    `visits` has, for each scan, the rows of its subject and the name of its session. A column
    counts if it tells some subject's rows apart, because otherwise the arms A and B of a trial
    could pass for sessions A and B. One that is titled as a session also counts if it shows that a
    scan is not of the visit that the table lists.
    """

    def tells_apart(claim: Claim) -> bool:
        session = {row: name for name, rows in claim.rows.items() for row in rows}
        if any(len(set(map(session.get, rows))) > 1 for rows, _ in visits):
            return True
        listed = all(set(rows) <= set(claim.rows.get(name, ())) for rows, name in visits)
        return not listed and _titled(titles[claim.place], "session(id)?")

    if not (claims := list(filter(tells_apart, claims))):
        return None
    remedy = "give the right one the title session_id"
    return _agreed(path, titles, _strongest(claims), "sessions", remedy).place


def id_column(
    path: AnyPath,
    titles: Sequence[str],
    columns: Sequence[Sequence[str]],
    subjects: Sequence[str],
    sessions: Sequence[Sequence[Hashable]],
) -> int:
    """Return the index of the column that names the subjects.

    `sessions` has, for each column, the values that may tell apart the rows of one subject.
    """
    first = next(place for place, title in enumerate(titles) if title)
    claims, convincing = [], False
    for place, (title, cells) in enumerate(zip(titles, columns, strict=True)):
        rows = rows_of(subjects, cells)
        evidence = _evidence(title, cells, rows, sessions[place], len(subjects), place == first)
        if evidence is not None:
            claims.append(Claim(place, rows, evidence))
            as_written = _keeps_zeros(rows, cells) or not set(subjects).isdisjoint(cells)
            convincing |= evidence > 0 or place == first or is_id_title(title) or as_written
    if not convincing:
        raise InputError(
            f"{path}: no column names the subjects ({some_of(subjects)}); "
            "list them under the title subjectID, or name their column with --id-column"
        )

    def is_counter(claim: Claim) -> bool:
        return _counts_rows(columns[claim.place]) and not _titled(titles[claim.place], _PERSON)

    finalists = _strongest(claims)
    widest = max(len(claim.rows) for claim in finalists)
    if all(map(is_counter, finalists)):  # a title like "ID" heads running numbers too
        finalists = claims
    elif not any(is_id_title(titles[claim.place]) for claim in finalists):
        finalists += [  # names may be those of twins or of matched controls
            claim
            for claim in claims
            if is_id_title(titles[claim.place])
            and len(claim.rows) >= widest
            and not _counts_rows(columns[claim.place])
        ]
    widest = max(len(claim.rows) for claim in finalists)
    finalists = [claim for claim in finalists if len(claim.rows) == widest or not is_counter(claim)]
    place = _agreed(path, titles, finalists, "subjects", "choose one with --id-column").place
    others = [title for title in titles if _titled(title, _PERSON)]
    if all(map(is_counter, finalists)) and (others or not is_id_title(titles[place])):
        warn(
            f"{path}: the subjects were taken from the column {titles[place]!r}, which may only "
            "count the rows; confirm it or choose another with --id-column"
        )
    return place


def _evidence(
    title: str,
    cells: Sequence[str],
    rows: Rows,
    sessions: Sequence[Hashable],
    n_subjects: int,
    is_first: bool,
) -> int | None:
    """Rate the signs that a column names the subjects, or return None if it does not.

    0 means that only its numbers fit. 1 means a fitting title, or the labels' leading zeros. Whole
    names such as sub-01 give 2 to 4, according to the title.
    """
    if not rows:
        return None
    in_words = _in_words(rows, cells)
    padded = _keeps_zeros(rows, cells) and not _counts_rows(cells)
    by_chance = not (in_words or padded) and 2 * len(rows) <= min(n_subjects, len(cells))
    if not is_id_title(title):
        if not in_words and (not title or _titled(title, f"{_MEASURE}|{_SESSION}")):
            return None
        if not _is_key(rows, cells, sessions, in_words or (padded and is_first)):
            return None
        if by_chance and not is_first:
            return None
    titled = is_id_title(title) or _titled(title, _MAYBE_PERSON)
    if in_words:
        return 2 + titled + is_id_title(title)
    return int(_titled(title, _PERSON) or padded or (titled and not by_chance))


def _strongest(claims: Sequence[Claim]) -> list[Claim]:
    most = max(claim.evidence for claim in claims)
    return [claim for claim in claims if claim.evidence == most]


def _agreed(
    path: AnyPath, titles: Sequence[str], claims: Sequence[Claim], what: str, remedy: str
) -> Claim:
    """Return the claim that finds the most names, and refuse claims that contradict each other."""
    for one, other in combinations(claims, 2):
        owners = {row: name for name, rows in one.rows.items() for row in rows}
        for name, rows in other.rows.items():
            if one.rows.get(name, rows) != rows or any(owners.get(r, name) != name for r in rows):
                raise InputError(
                    f"{path}: the columns {titles[one.place]!r} and {titles[other.place]!r} both "
                    f"fit the {what}, and disagree on {name}; {remedy}"
                )
    return max(claims, key=lambda claim: (len(claim.rows), claim.evidence))


def _titled(title: str, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, re.sub(r"[\W_]", "", plain(title))))


def _in_words(rows: Rows, cells: Sequence[str]) -> bool:
    """Whether a name is spelt with more than a number, which no column does by chance."""
    return any(not re.fullmatch(r"[0-9]+([.,]0+)?", cells[own[0]]) for own in rows.values())


def _keeps_zeros(rows: Rows, cells: Sequence[str]) -> bool:
    """Whether a label is spelt with its leading zeros, which no measure has."""
    labels = {name.removeprefix("sub-") for name in rows}
    return any(cell[:1] == "0" != cell and cell in labels for cell in cells)


def _counts_rows(cells: Sequence[str]) -> bool:
    """Whether a column only numbers the rows, from 0 or from 1."""
    numbers = [_bare(cell, "") for cell in cells if cell]
    return len(numbers) > 1 and any(
        numbers == [str(first + row) for row in range(len(numbers))] for first in (0, 1)
    )


def _is_key(
    rows: Rows, cells: Sequence[str], sessions: Sequence[Hashable], may_repeat: bool
) -> bool:
    """Whether it is mostly filled, and gives each subject one row in each session."""
    repeats = any(len({sessions[row] for row in own}) < len(own) for own in rows.values())
    return 2 * sum(map(bool, cells)) >= len(cells) and (may_repeat or not repeats)


def _bare(name: str, prefix: str) -> str:
    """Strip a name of BIDS's prefix, of punctuation, and of the zeros that a spreadsheet drops."""
    name = plain(name).removeprefix(prefix)
    if number := re.fullmatch(r"0*([0-9]+)([.,]0+)?", name):
        return number[1]
    # Between digits a mark matters: 1_12 is not 11_2.
    return re.sub(r"(?<![0-9])[\W_]|[\W_](?![0-9])", "", name) or name
