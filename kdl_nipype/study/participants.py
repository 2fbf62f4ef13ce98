"""A study's tables of participants and sessions, as BIDS and spreadsheets save them."""

import os
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from kdl_nipype.errors import InputError, some_of, warn
from kdl_nipype.io.text import read_rows
from kdl_nipype.io.text.tables import MISSING, escaped, unescaped
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.study import participant_rows as keys
from kdl_nipype.study.visits import Visit

# The most groups that --by may define. Chosen: the report has a colour for each.
MOST_GROUPS = 8
_NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_FORMATTED = re.compile(r"[-+(]?\d[\d.,'\s]*[-)%]?")
_THOUSANDS = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


class Listed(str):
    """Stands for the path of a table that is in memory, and carries its `rows` as text."""

    rows: list[list[str]]


def as_table(participants: Any) -> AnyPath | None:
    """Return a path as it is, and a DataFrame as the rows that its file would have."""
    if participants is None or isinstance(participants, str | os.PathLike):
        return participants or None
    if not hasattr(participants, "itertuples"):
        raise InputError("participants must be a DataFrame, or the path of a table")
    # An index that has a name or holds text may be what names the subjects.
    index = participants.index
    is_named = any(index.names) or index.dtype.kind not in "iu"
    is_column = set(index.names) <= set(participants.columns)
    frame = participants.reset_index() if is_named and not is_column else participants
    cells = frame.astype(object).where(frame.notna(), "").itertuples(index=False, name=None)
    table = Listed("participants")
    table.rows = [list(map(_as_cell, row)) for row in (frame.columns, *cells)]
    return table


def _as_cell(value: Any) -> str:
    """pandas turns whole numbers into floats if one is missing, so that is undone."""
    return (
        str(value).removesuffix(".0") if isinstance(value, float) else escaped(str(value).strip())
    )


class Participants(NamedTuple):
    """A row for each subject of a study or for each visit, with "" for what no table says."""

    path: AnyPath
    rows: list[Visit]
    columns: dict[str, list[str]]
    id_column: str = ""
    session_column: str = ""

    @property
    def by_visit(self) -> bool:
        """Whether a subject has a row for each session."""
        return any(row.session for row in self.rows)

    @property
    def matching(self) -> str:
        """Which columns named the subjects and the sessions, in words."""
        sessions = f", and the sessions from {self.session_column!r}" * bool(self.session_column)
        return f"the subjects were taken from its column {self.id_column!r}{sessions}"

    def row_of(self, visit: Visit) -> Visit:
        """Return the key of the row that describes a scan."""
        return visit if self.by_visit else Visit(visit.subject)

    def table(self) -> dict[str, list[Any]]:
        """The columns of subjects.csv."""
        table: dict[str, list[Any]] = {"subjectID": [row.subject for row in self.rows]}
        if self.by_visit:
            table["sessionID"] = [row.session for row in self.rows]
        return table | self.columns

    def groups(self, title: str) -> dict[str, list[str]]:
        """The names of the rows that have each value of one column."""
        columns = dict(self.columns)
        for own in (self.session_column, "session_id", "sessionID") if self.by_visit else ():
            columns.setdefault(own, [_session_of(row) for row in self.rows])
        place = keys.titled_column(self.path, list(columns), title, "to group by")
        groups: dict[str, list[str]] = {}
        for row, cell in zip(self.rows, list(columns.values())[place], strict=True):
            groups.setdefault(cell, []).append(str(row))
        groups.pop("", None)
        if not 0 < len(groups) <= MOST_GROUPS:
            raise InputError(
                f"{self.path}: its column {title!r} has {len(groups)} different values; "
                f"group by one that has 1 to {MOST_GROUPS}"
            )
        spellings: dict[str, str] = {}
        for value in groups:
            if (other := spellings.setdefault(keys.plain(value).rstrip("."), value)) != value:
                warn(
                    f"{self.path}: {other!r} and {value!r} under {title!r} are drawn as two "
                    "groups; if they are one, spell them alike"
                )
        return dict(sorted(groups.items()))


def read_study(
    visits: Sequence[Visit],
    participants: AnyPath | None,
    id_column: str | None,
    sessions: Mapping[Visit, AnyPath],
) -> Participants | None:
    """Read the table of participants, and add each visit's row of its subject's sessions.tsv."""
    people = read_participants(participants, visits, id_column) if participants else None
    files: dict[AnyPath, list[Visit]] = {}
    for visit, path in sessions.items():
        files.setdefault(path, []).append(visit)
    added: dict[str, dict[Visit, str]] = {}
    for path, own in files.items():
        for title, cells in read_sessions(path, own).items():
            added.setdefault(title, {}).update(zip(own, cells, strict=True))
    if not added:
        return people
    people = people or Participants(next(iter(files)), [], {})
    columns = {}
    for title in dict.fromkeys([*people.columns, *added]):
        known = dict(zip(people.rows, people.columns.get(title, ()), strict=False))
        cells_of = {visit: known.get(people.row_of(visit), "") for visit in visits}
        if known and title in added:
            taken = "this table's" if people.by_visit else "the session's"
            warn(f"{people.path}: sessions.tsv has the column {title!r} too; {taken} was taken")
        if not (known and people.by_visit):
            cells_of |= added.get(title, {})
        columns[title] = list(cells_of.values())
    return people._replace(rows=list(visits), columns=columns)


def read_participants(
    path: AnyPath, scans: Iterable[str | Visit], id_column: str | None = None
) -> Participants:
    """The rows that name the subjects of `scans`, or their visits, in the order of the scans."""
    visits = list(dict.fromkeys(Visit(s) if isinstance(s, str) else s for s in scans))
    subjects = list(dict.fromkeys(visit.subject for visit in visits))
    titles, columns = _titles_and_columns(path, id_column)
    claims = keys.session_claims(titles, columns, _session_names(visits))
    # A cell may name a whole visit, as its result's folder does.
    whole = {name for name in subjects if Visit.named(name).session}
    parsed = [[Visit(c) if c in whole else Visit.named(c) for c in cells] for cells in columns]
    named = [[visit.subject for visit in cells] for cells in parsed]
    told = [columns[claim.place] for claim in claims]
    sessions = [list(zip((v.session for v in cells), *told, strict=True)) for cells in parsed]
    if id_column is None:
        key = keys.id_column(path, titles, named, subjects, sessions)
    else:
        key = keys.titled_column(path, titles, id_column, "to take the subjects from")
    if not (found := keys.rows_of(subjects, named[key])):
        raise InputError(
            f"{path}: its column {titles[key]!r} names none of the subjects "
            f"({some_of(subjects)}); choose another with --id-column"
        )
    if keys.rows_of([name for name in subjects if name not in found], [titles[key]]):
        raise InputError(f"{path}: has no titles; add a first row that names each column")

    claims = [claim for claim in claims if claim.place != key]
    listed = [(found.get(visit.subject, []), _session_of(visit)) for visit in visits]
    session = keys.session_column(path, titles, claims, listed)
    of_rows = [visit.session for visit in parsed[key]] if session is None else columns[session]
    if any(visit.session for visit in visits) and any(of_rows):
        rows, places = visits, _visit_rows(visits, found, of_rows)
    else:
        rows, places = list(map(Visit, subjects)), {Visit(s): own for s, own in found.items()}
    kept = _cells(path, titles, columns, {key, session}, rows, places)
    return Participants(path, rows, kept, titles[key], "" if session is None else titles[session])


def read_sessions(path: AnyPath, visits: Sequence[Visit]) -> dict[str, list[str]]:
    """The columns of BIDS's sessions.tsv, one subject's or a whole dataset's, for `visits`."""
    titles, columns = _titles_and_columns(path, "session_id")
    session = keys.titled_column(path, titles, "session_id", "to take the sessions from")
    subjects = [visit.subject for visit in visits]
    key = titles.index("participant_id") if "participant_id" in titles else None
    found = {subject: list(range(len(columns[0]))) for subject in subjects}
    if key is not None:
        found = keys.rows_of(subjects, columns[key])
    places = _visit_rows(visits, found, columns[session])
    return _cells(path, titles, columns, {key, session}, visits, places)


def _session_of(visit: Visit) -> str:
    """Return a visit's session, without the entities such as a run that may follow it."""
    return re.sub(r"(_[a-z]+-[^_]+)+$", "", visit.session)


def _session_names(visits: Iterable[Visit]) -> set[str]:
    return {name for visit in visits for name in (visit.session, _session_of(visit)) if name}


def _visit_rows(
    visits: Sequence[Visit], subjects: keys.Rows, sessions: Sequence[str]
) -> dict[Visit, list[int]]:
    """Each visit's rows among its subject's. Rows that name no session hold for all of them."""
    found, places = keys.rows_of(_session_names(visits), sessions, "ses-"), {}
    named = {name: set(rows) for name, rows in found.items()}
    for visit in visits:
        rows = subjects.get(visit.subject, [])
        choices = [
            [row for row in rows if row in named.get(name, ())]
            for name in (visit.session, _session_of(visit))
        ]
        choices.append([row for row in rows if sessions[row] in MISSING])
        choices.append([] if visit.session else rows)
        if own := next(filter(None, choices), None):
            places[visit] = own
    return places


def _cells(
    path: AnyPath,
    titles: list[str],
    columns: list[list[str]],
    key_columns: set[int | None],
    rows: Sequence[Visit],
    places: Mapping[Visit, list[int]],
) -> dict[str, list[str]]:
    """Return the columns other than `key_columns`, with a cell for each of `rows`."""
    for row, own in places.items():
        if len({tuple(cells[place] for cells in columns) for place in own}) > 1:
            visits = ", or name each one's session as the results do, under the title session_id"
            raise InputError(
                f"{path}: has {len(own)} rows for {row}; keep one" + visits * (not row.session)
            )
    if absent := [str(row) for row in rows if row not in places]:
        warn(f"{path}: has no row for {some_of(absent)}, whose cells stay empty")
    taken = {"subjectID", *(["sessionID"] if any(row.session for row in rows) else [])}
    kept = {}
    for place, (title, cells) in enumerate(zip(titles, columns, strict=True)):
        if place not in key_columns and (title or any(cells)):
            title = title or f"column_{place + 1}"
            if title in kept or title in taken:
                raise InputError(f"{path}: the title {title!r} is taken; rename that column")
            cells = _with_points(path, title, ["" if cell in MISSING else cell for cell in cells])
            kept[title] = [cells[places[row][0]] if row in places else "" for row in rows]
    return kept


def _titles_and_columns(path: AnyPath, key: str | None) -> tuple[list[str], list[list[str]]]:
    """The table, without any caption above its titles, and with columns of one length."""
    rows = path.rows if isinstance(path, Listed) else read_rows(path)
    rows = [[unicodedata.normalize("NFC", unescaped(cell)) for cell in row] for row in rows]
    filled = [sum(map(bool, row)) for row in rows]
    keyed = [n for n, row in enumerate(rows) if key in row or any(map(keys.is_id_title, row))]
    wide = [n for n, count in enumerate(filled) if 2 * count > max(filled)]
    titles, *rows = rows[min(keyed + wide) :] if rows else [[]]
    if not rows:
        raise InputError(f"{path}: lists nobody; write a row of titles, then one for each subject")
    for row in rows:
        if any(row[len(titles) :]):
            raise InputError(
                f"{path}: the row of {row[0]!r} has {len(row)} cells under {len(titles)} titles; "
                "give each column a title, and put quotes around a cell that holds a comma"
            )
    padded = [(row + [""] * len(titles))[: len(titles)] for row in rows]
    return titles, [list(cells) for cells in zip(*padded, strict=True)]


def _with_points(path: AnyPath, title: str, cells: list[str]) -> list[str]:
    """Give a column of numbers decimal points and plain minus signs; leave any other as it is."""
    numbers = [cell.replace("\N{MINUS SIGN}", "-") for cell in cells]
    if others := [cell for cell in numbers if cell and not _NUMBER.fullmatch(cell)]:
        if len(others) < sum(map(bool, cells)) and all(map(_FORMATTED.fullmatch, others)):
            warn(
                f"{path}: {others[0]!r} under {title!r} is no plain number, so that column stays "
                "text; write its numbers like -1234.5"
            )
        return cells
    commas = [cell for cell in numbers if "," in cell]
    if commas and (all(map(_THOUSANDS.fullmatch, commas)) or any("." in n for n in numbers)):
        warn(
            f"{path}: the comma of {commas[0]!r} under {title!r} may mark decimals or thousands, "
            "so that column stays text; write its numbers with decimal points only"
        )
        return cells
    return [cell.replace(",", ".") for cell in numbers]
