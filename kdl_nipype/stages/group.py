"""`kdl group`: several subjects' results to tables across them, and the group report."""

import logging
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kdl_nipype.atomic import AnyPath, check_target, staged_folder
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import InputError, some_of, warn
from kdl_nipype.io.nodes import write_nodes
from kdl_nipype.io.participants import read_study
from kdl_nipype.io.profiles import profile_columns, rounded
from kdl_nipype.io.results import ResultFolder, open_result
from kdl_nipype.io.text import write_table
from kdl_nipype.io.visits import Visit
from kdl_nipype.labelling.verdicts import Verdict
from kdl_nipype.report.group import Grouping, Scan, group_page
from kdl_nipype.stages.run import running

__all__ = ["group_summary"]

_log = logging.getLogger(__name__)

FILES = {
    "bundles": "group_bundles.tsv",
    "profiles": "group_profiles.tsv",
    "nodes": "nodes.csv",
    "subjects": "subjects.csv",
    "report": "group_report.html",
}


def group_summary(
    results: Mapping[str, AnyPath],
    out_dir: AnyPath,
    *,
    profiles: Mapping[str, AnyPath] | None = None,
    ids: Mapping[str, tuple[str, str | None]] | None = None,
    participants: AnyPath | None = None,
    id_column: str | None = None,
    session_tables: Mapping[str, AnyPath] | None = None,
    by: str | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> dict[str, Path]:
    """Gather subjects that one dictionary labelled.

    Parameters
    ----------
    results : mapping
        The result folder of each scan, under its name.
    out_dir : path
    profiles : mapping, optional
        A scan's table of profiles, where it is not the one in its result.
    ids : mapping, optional
        A scan's subjectID and sessionID. By default a name like sub-01_ses-pre gives both, and
        any other is the subjectID.
    participants : path, optional
        A table with a row for each subject or for each visit, which becomes subjects.csv.
    id_column : str, optional
        Its column that names the subjects, where that cannot be told.
    session_tables : mapping, optional
        A scan's sessions.tsv, as in BIDS, whose columns join that table.
    by : str, optional
        A column of that table, whose groups the report compares.

    Returns
    -------
    dict
        The files that were written, of "bundles", "profiles", "nodes", "subjects" and "report".
    """
    if not results:
        raise InputError(f"{out_dir}: there is no result to summarise; give at least one")
    for what, given in ("profiles", profiles), ("ids", ids), ("a session table", session_tables):
        if strangers := [name for name in given or {} if name not in results]:
            raise InputError(f"{strangers[0]} has {what} but no result; give both or neither")
    if id_column is not None and not participants:
        raise _without_table(f"--id-column {id_column}")
    visits, profiles = _distinct_visits(results, ids or {}), profiles or {}
    sessions = {visits[name]: path for name, path in (session_tables or {}).items()}
    # Without a table, a subjects.csv in the folder is the user's own.
    files = {
        key: name for key, name in FILES.items() if participants or sessions or key != "subjects"
    }
    inputs = [*profiles.values(), participants, *sessions.values()]
    for name in files.values():
        check_target(Path(out_dir, name), force=force, inputs=inputs)

    with (
        running("group", num_threads) as run,
        staged_folder(out_dir, files.values(), force=force) as folder,
    ):
        grouping, matching = None, ""
        if people := read_study(list(visits.values()), participants, id_column, sessions):
            write_table(folder / FILES["subjects"], people.table())
            if by is not None:
                subjects = [visit.subject for visit in visits.values()]
                rows = [str(people.row_of(visit)) for visit in visits.values()]
                grouping = Grouping(by, people.groups(by), subjects, rows)
            if participants:
                matching = f"{Path(participants).name}: {people.matching}."
        elif by is not None:
            raise _without_table(f"--by {by}")
        dictionary, gathered, means = _gather(folder / FILES["profiles"], results, profiles, visits)
        write_table(folder / FILES["bundles"], _bundle_columns(gathered, visits))
        write_nodes(folder / FILES["nodes"], list(visits.values()), dictionary.names, means)
        if grouping and not means:
            warn(f"there are no profiles to draw by {by}; run kdl profile on each result first")
        _compare_weightings({name: result.provenance for name, result in gathered.items()})
        _compare_rules(gathered)
        scans = [
            Scan(
                name, visits[name].subject, one.provenance, one.table["n_streamlines"], one.verdicts
            )
            for name, one in gathered.items()
        ]
        page = group_page(scans, dictionary, means, grouping, list(run.warnings), matching)
        (folder / FILES["report"]).write_bytes(page)
        if doubted := [scan.name for scan in scans if scan.map_warnings]:
            warn(f"the maps of {some_of(doubted)} were profiled with warnings; see the report")
        written = [key for key, name in files.items() if (folder / name).exists()]
    if matching:
        _log.info("%s", matching)
    return {key: Path(out_dir, files[key]) for key in written}


class _Gathered(NamedTuple):
    """What is kept of a result once its lock is given up."""

    provenance: dict[str, Any]
    table: dict[str, list[str]]
    verdicts: list[Verdict]
    rule: str


def _without_table(flag: str) -> InputError:
    return InputError(f"{flag} names a column of a table; give that with --participants")


def _distinct_visits(
    names: Iterable[str], ids: Mapping[str, tuple[str, str | None]]
) -> dict[str, Visit]:
    owners: dict[Visit, str] = {}
    for name in names:
        subject, session = ids.get(name) or Visit.named(str(name))
        if (other := owners.setdefault(Visit(str(subject), str(session or "")), name)) != name:
            raise InputError(
                f"{other} and {name} have the same subjectID and sessionID; give each its own"
            )
    return {name: visit for visit, name in owners.items()}


def _gather(
    path: Path,
    results: Mapping[str, AnyPath],
    tables: Mapping[str, AnyPath],
    visits: Mapping[str, Visit],
) -> tuple[Dictionary, dict[str, _Gathered], dict[str, np.ndarray]]:
    """Read the results one at a time, and join their profiles in the table `path`.

    The last value has each map's means, as scans x bundles x nodes.
    """
    means: dict[str, np.ndarray] = {}
    gathered, held = {}, {}
    has_sessions = any(visit.session for visit in visits.values())
    for row, (scan, folder) in enumerate(results.items()):
        with open_result(folder) as result:
            if not row:
                first, names = result, result.dictionary.names
                stored = (result.path / "dictionary.npz").read_bytes()
            _check_dictionary(result, first, stored)
            if scan in tables:
                result.use_profiles(tables[scan])
            found = result.profiles
            gathered[scan] = _Gathered(
                result.provenance, result.table, result.verdicts, result.rule
            )
        held[scan] = set(found)
        for name, (mean, _) in found.items():
            if name not in means:
                means[name] = np.full((len(results), *mean.shape), np.nan)
            if mean.shape != means[name].shape[1:]:
                raise InputError(
                    f"{tables.get(scan, result.path / 'profiles.tsv')}: its {name!r} has "
                    f"{mean.shape[1]} nodes and another subject's {means[name].shape[2]}; "
                    "profile all with one --n-nodes"
                )
            means[name][row] = mean
        if found:
            columns = profile_columns(found, names)
            length = len(columns["node"])
            last = _id_columns(visits[scan], length) if has_sessions else {}
            write_table(path, {"subject": [scan] * length, **columns, **last}, append=True)
    if lacking := [name for name in means if not all(name in maps for maps in held.values())]:
        without = [scan for scan in results if lacking[0] not in held[scan]]
        warn(
            f"not every subject has profiles of {some_of(lacking)} ({lacking[0]} is missing in "
            f"{some_of(without)}), so some cells stay empty; profile all under one --map-name"
        )
    return first.dictionary, gathered, means


def _check_dictionary(result: ResultFolder, first: ResultFolder, stored: bytes) -> None:
    """Equal names are not enough: every clustering calls its bundles bundle_0, bundle_1, ..."""
    path = result.path / "dictionary.npz"
    if path.is_file() and path.read_bytes() == stored:
        result.dictionary = first.dictionary  # which spares unpacking it again
    elif not all(map(np.array_equal, _identity(result.dictionary), _identity(first.dictionary))):
        raise InputError(
            f"{result.path}: its bundles are not those of {first.path}; "
            "segment every subject with one dictionary, and the same --bundles"
        )


def _identity(dictionary: Dictionary) -> tuple[Any, ...]:
    return dictionary.names, dictionary.landmarks.lines, dictionary.courses


def _id_columns(visit: Visit, length: int) -> dict[str, list[str]]:
    """The keys of nodes.csv, which end the other tables of a study with sessions."""
    return {"subjectID": [visit.subject] * length, "sessionID": [visit.session] * length}


def _bundle_columns(
    results: Mapping[str, _Gathered], visits: Mapping[str, Visit]
) -> dict[str, list[Any]]:
    titles = dict.fromkeys(title for result in results.values() for title in result.table)
    last = ["share", *Verdict._fields]
    if any(visit.session for visit in visits.values()):
        last += ["subjectID", "sessionID"]
    order = ("subject", *(title for title in titles if title not in last), *last)
    columns: dict[str, list[Any]] = {title: [] for title in order}
    for scan, result in results.items():
        sizes = np.array(result.table["n_streamlines"], float)
        shares = rounded(sizes / result.provenance["n_streamlines"])
        cells: dict[str, list] = {"subject": [scan] * len(sizes), "share": shares}
        cells |= result.table | _id_columns(visits[scan], len(sizes))
        cells["status"] = [verdict.status for verdict in result.verdicts]
        for title, column in columns.items():
            column += cells.get(title, [None] * len(sizes))
    return columns


def _compare_rules(results: Mapping[str, _Gathered]) -> None:
    subjects: dict[str, list[str]] = {}
    for subject, result in results.items():
        subjects.setdefault(result.rule, []).append(subject)
    if len(subjects) > 1:
        ways = "; ".join(f"{some_of(own)} by {rule}" for rule, own in subjects.items())
        warn(
            f"the results were labelled by different rules ({ways}), so their bundles are not "
            "comparable; segment all of them with one release and the same options"
        )


def _compare_weightings(provenances: Mapping[str, dict[str, Any]]) -> None:
    firsts: dict[str, tuple[str, Any]] = {}
    for subject, facts in provenances.items():
        for name, record in facts.get("profiles", {}).items():
            way = record.get("weighting"), "weights" in record
            other, usual = firsts.setdefault(name, (subject, way))
            if way != usual:
                warn(f"{subject} and {other} weigh {name} differently; profile all alike")
                return
