"""`kdl group`: several subjects' results to tables across them, and the group report."""

import logging
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from kdl_nipype.errors import InputError, recording, some_of, warn
from kdl_nipype.io.text import write_table
from kdl_nipype.results.result import Result
from kdl_nipype.runtime.atomic import AnyPath, check_target, staged_folder
from kdl_nipype.runtime.progress import tracked
from kdl_nipype.runtime.run import running
from kdl_nipype.study.afq import write_afq
from kdl_nipype.study.averages import Grouping
from kdl_nipype.study.gathering import Gathering
from kdl_nipype.study.links import link_to
from kdl_nipype.study.page import Scan, doubts_in_words, group_page
from kdl_nipype.study.participants import Listed, as_table, read_study
from kdl_nipype.study.visits import Visit

_log = logging.getLogger(__name__)

FILES = {
    "bundles": "group_bundles.tsv",
    "profiles": "group_profiles.tsv",
    "nodes": "nodes.csv",
    "subjects": "subjects.csv",
    "means": "group_means.tsv",
    "laterality": "group_laterality.tsv",
    "regions": "group_regions.tsv",
    "streamlines": "streamlines.json",
    "browser_nodes": "browser_nodes.csv",
    "browser_subjects": "browser_subjects.csv",
    "report": "group_report.html",
}


def group_summary(
    results: Mapping[str, AnyPath | Result],
    out_dir: AnyPath,
    *,
    profiles: Mapping[str, AnyPath] | None = None,
    regions: Mapping[str, AnyPath] | None = None,
    ids: Mapping[str, tuple[str, str | None]] | None = None,
    reports: Mapping[str, AnyPath] | None = None,
    participants: Any = None,
    id_column: str | None = None,
    session_tables: Mapping[str, AnyPath] | None = None,
    by: str | None = None,
    found_only: bool = False,
    force: bool = False,
    num_threads: int | None = None,
) -> dict[str, Path]:
    """Gather the results of several scans into tables across subjects, and a group report.

    This is ``kdl group``, and `Study.from_results` followed by its ``save``. One dictionary must
    have labelled all the scans.

    Parameters
    ----------
    results : mapping of str to path or result
        The result of each scan or its folder, under the scan's name.
    out_dir : path
        The folder to write into.
    profiles, regions : mapping of str to path, optional
        A scan's table of profiles or of regions, where it is not the one in its result folder.
    ids : mapping of str to tuple, optional
        A scan's subjectID and its sessionID, which may be None. By default a name like
        ``sub-01_ses-pre`` gives both, and any other name is the subjectID.
    reports : mapping of str to path, optional
        A scan's own report, for the group's to link to, where it is not the one in its result
        folder. A relative path starts at ``out_dir``.
    participants : path or DataFrame, optional
        A table with a row for each subject or for each visit, which becomes ``subjects.csv``.
    id_column : str, optional
        The column of that table that names the subjects. By default it is found from the table.
    session_tables : mapping of str to path, optional
        A scan's ``sessions.tsv``, as in BIDS, whose columns are added to that table.
    by : str, optional
        A column of that table. The report compares the groups of subjects that it defines.
    found_only : bool, optional
        Whether to leave a scan's doubtful bundles empty in the profiles, the means and the
        laterality.
    force : bool, optional
        Whether to replace files that exist already.
    num_threads : int, optional
        The number of threads. By default, all the cores that the process is granted.

    Returns
    -------
    dict of str to Path
        The files that were written, under those of these keys that apply: "bundles", "profiles",
        "nodes", "subjects", "means", "laterality", "regions", "streamlines", "browser_nodes",
        "browser_subjects" and "report".

    Raises
    ------
    InputError
        If the results come from different dictionaries, if two scans have the same subject and
        session, or if an output exists and ``force`` is not set.

    Warns
    -----
    KdlWarning
        If the results differ in a setting that their numbers depend on.
    """
    if not results:
        raise InputError("there is no result to summarise; give at least one")
    for name, given in results.items():
        if not isinstance(given, str | os.PathLike | Result):
            raise InputError(f"{name}: is a {type(given).__name__}; give a result, or its folder")
    table = as_table(participants)
    by_scan = {
        "profiles": profiles,
        "regions": regions,
        "ids": ids,
        "a report": reports,
        "a session table": session_tables,
    }
    for what, entries in by_scan.items():
        if unknown := [name for name in entries or {} if name not in results]:
            raise InputError(f"{unknown[0]} has {what} but no result; give both or neither")
    if id_column is not None and not table:
        raise _without_table(f"--id-column {id_column}")
    visits, profiles, regions = _distinct_visits(results, ids or {}), profiles or {}, regions or {}
    sessions = {visits[name]: path for name, path in (session_tables or {}).items()}
    # Without a table, a subjects.csv in the folder is the user's own.
    files = {key: name for key, name in FILES.items() if table or sessions or key != "subjects"}
    inputs = [*profiles.values(), *regions.values(), *sessions.values()]
    inputs += [] if isinstance(table, Listed) or not table else [table]
    for name in files.values():
        check_target(Path(out_dir, name), force=force, inputs=inputs)

    with (
        running("group", num_threads) as run,
        staged_folder(out_dir, files.values(), force=force) as folder,
        Gathering(
            {key: folder / name for key, name in FILES.items()}, visits, found_only=found_only
        ) as gathering,
    ):
        grouping, matching = None, ""
        if people := read_study(list(visits.values()), table, id_column, sessions):
            write_table(folder / FILES["subjects"], people.table())
            if by is not None:
                subjects = [visit.subject for visit in visits.values()]
                rows = [str(people.row_of(visit)) for visit in visits.values()]
                grouping = Grouping(by, people.groups(by), subjects, rows)
            if table:
                matching = f"{Path(table).name}: {people.matching}."
        elif by is not None:
            raise _without_table(f"--by {by}")
        for scan, given in tracked("Gathering", results.items(), "results"):
            gathering.add(scan, given, profiles.get(scan), regions.get(scan))
        gathering.finish()
        dictionary, gathered, means = gathering.dictionary, gathering.results, gathering.means
        with recording() as file_notes:
            write_afq(gathering.paths, list(visits.values()), people, dictionary, means)
        if grouping and not means:
            warn(f"there are no profiles to draw by {by}; run kdl profile on each result first")
        scans = [
            Scan(
                str(name), visits[name].subject, one.provenance, one.sizes, one.verdicts,
                _link(results[name], (reports or {}).get(name), out_dir),
            )
            for name, one in gathered.items()
        ]  # fmt: skip
        doubts = doubts_in_words(scans, found_only=found_only)
        remarks = [text for text in run.warnings if text not in file_notes]
        page = group_page(
            scans, dictionary, means, grouping, remarks, matching,
            found_only=found_only, file_notes=file_notes,
        )  # fmt: skip
        (folder / FILES["report"]).write_bytes(page)
        if with_warnings := [scan.name for scan in scans if scan.map_warnings]:
            warn(
                f"the maps of {some_of(with_warnings)} were profiled with warnings; see the report"
            )
        written = [key for key, name in files.items() if (folder / name).exists()]
    for remark in filter(None, (matching, doubts)):
        _log.info("%s", remark)
    return {key: Path(out_dir, files[key]) for key in written}


def _link(result: AnyPath | Result, report: AnyPath | None, out_dir: AnyPath) -> str:
    """Return the address of a scan's report, or "" if it has none."""
    folder = result.saved_to or result.path if isinstance(result, Result) else result
    if not report and folder and (own := Path(folder, "report.html").absolute()).exists():
        report = own
    return link_to(report, out_dir) if report else ""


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
