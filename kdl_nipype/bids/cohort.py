"""Naming the subjects and sessions in the group's tables, and finding the tables about them."""

import warnings
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from kdl_nipype.bids.dataset import Dataset
from kdl_nipype.bids.names import BidsFile, join_entities
from kdl_nipype.errors import InputError, warn
from kdl_nipype.study.participants import read_sessions, read_study
from kdl_nipype.study.visits import Visit


@dataclass
class Tables:
    """What subjects.csv is made from. `sessions` has the sessions.tsv of each tractogram."""

    participants: Path | None = None
    sessions: Mapping[Path, Path] = field(default_factory=dict)
    id_column: str | None = None
    titles: Sequence[str] = ("subjectID", "sessionID")


def short_names(scans: Sequence[BidsFile]) -> list[str]:
    """Name each scan by its subject, its session, and whatever else tells the scans apart."""
    entities = [scan.entities for scan in scans]
    for keys in ({"sub", "ses"}, {"sub", "ses", *_varying(entities)}):
        names = [join_entities({k: v for k, v in one.items() if k in keys}) for one in entities]
        if len(set(names)) == len(names):
            return names
    return list(map(join_entities, entities))


def subject_ids(scans: Sequence[BidsFile]) -> list[str]:
    """Return each scan's subject as participants.tsv writes it, such as sub-01."""
    return [f"sub-{scan.entities['sub']}" for scan in scans]


def session_ids(scans: Sequence[BidsFile]) -> list[str]:
    """Return each scan's session, plus the entities that tell apart the scans of one session.

    It is "" for a scan that has neither.
    """
    visits: dict[tuple[str, str | None], list[dict[str, str]]] = {}
    for scan in scans:
        visits.setdefault((scan.entities["sub"], scan.entities.get("ses")), []).append(
            scan.entities
        )
    keys = {"ses"}.union(*map(_varying, visits.values()))
    return [join_entities({k: v for k, v in s.entities.items() if k in keys}) for s in scans]


def usable_tables(dataset: Dataset, scans: Sequence[BidsFile], args: Namespace) -> Tables:
    """Return the tables that subjects.csv is made from.

    An unusable table is an error only if a flag asks for it. Otherwise it is left out with a
    warning.
    """
    table, asked = args.participants or dataset.participants(), args.participants or args.id_column
    pairs = zip(scans, subject_ids(scans), session_ids(scans), strict=True)
    visits = {scan.path: Visit(subject, session) for scan, subject, session in pairs}
    sessions = _usable_sessions(dataset, scans, visits)
    for flag, column in ("--by", None if sessions else args.by), ("--id-column", args.id_column):
        if column is not None and not table:
            raise InputError(
                f"{flag} {column} names a column of participants.tsv, which the dataset lacks; "
                "give a table with --participants"
            )
    by_visit = {visits[scan]: path for scan, path in sessions.items()}
    try:
        with warnings.catch_warnings(action="ignore"):  # the group's stage warns later
            people = read_study(
                list(dict.fromkeys(visits.values())), table, args.id_column, by_visit
            )
    except InputError as error:
        if asked or any(one is not None for one in (args.by, args.test, args.controls)):
            raise
        lacking = (
            "subjects.csv goes without the participants"
            if sessions
            else "there will be no subjects.csv"
        )
        warn(f"{lacking}: {error}")
        return Tables(None, sessions)
    if people and args.by is not None:
        people.groups(args.by)
    titles = [*Tables.titles, *(people.columns if people else ())]
    return Tables(table, sessions, people.id_column if table and people else None, titles)


def _usable_sessions(
    dataset: Dataset, scans: Sequence[BidsFile], visits: Mapping[Path, Visit]
) -> dict[Path, Path]:
    """Return each tractogram's sessions.tsv, if that can be read and has other columns."""
    tables: dict[Path, list[Path]] = {}
    for scan in scans:
        if table := dataset.sessions(scan):
            tables.setdefault(table, []).append(scan.path)
    usable: dict[Path, Path] = {}
    for table, own in tables.items():
        try:
            with warnings.catch_warnings(action="ignore"):
                columns = read_sessions(table, [visits[path] for path in own])
        except InputError as error:
            warn(f"subjects.csv goes without a table of sessions: {error}")
        else:
            usable |= dict.fromkeys(own if columns else (), table)
    return usable


def _varying(entities: Sequence[dict[str, str]]) -> set[str]:
    """Return the entities whose value is not the same in all these names."""
    keys = {key for one in entities for key in one}
    return {key for key in keys if len({one.get(key) for one in entities}) > 1}
