"""`kdl group`: several subjects' results to tables across them, and the group report."""

import filecmp
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kdl_nipype.atomic import AnyPath, check_target, staged_folder
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import InputError, warn
from kdl_nipype.io.nodes import write_nodes
from kdl_nipype.io.participants import read_participants, some_of
from kdl_nipype.io.profiles import profile_columns, read_profiles, rounded
from kdl_nipype.io.results import ResultFolder
from kdl_nipype.io.text import write_table
from kdl_nipype.labelling.verdicts import Verdict
from kdl_nipype.report.group import Grouping, group_page
from kdl_nipype.stages.run import running

__all__ = ["group_summary"]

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
        A scan's subjectID and sessionID in nodes.csv. By default its name, and None.
    participants : path, optional
        A table with a row for each subjectID, which becomes subjects.csv.
    by : str, optional
        A column of that table, whose groups the report compares.

    Returns
    -------
    dict
        The files that were written, of "bundles", "profiles", "nodes", "subjects" and "report".
    """
    if not results:
        raise InputError(f"{out_dir}: there is no result to summarise; give at least one")
    for what, given in ("profiles", profiles), ("ids", ids):
        if strangers := [name for name in given or {} if name not in results]:
            raise InputError(f"{strangers[0]} has {what} but no result; give both or neither")
    if by is not None and not participants:
        raise InputError(f"--by {by} names a column of a table; give that with --participants")
    scans = _distinct_ids(results, ids or {})
    subjects = [subject for subject, _ in scans]
    own = {name: Path(path, "profiles.tsv") for name, path in results.items()}
    tables = {name: path for name, path in own.items() if path.exists()} | {
        name: Path(path) for name, path in (profiles or {}).items()
    }
    # Without participants, a subjects.csv in the folder is the user's own.
    files = {key: name for key, name in FILES.items() if participants or key != "subjects"}
    for name in files.values():
        check_target(Path(out_dir, name), force=force, inputs=[*tables.values(), participants])

    with running("group", num_threads) as run, staged_folder(out_dir, files.values()) as folder:
        folders = {name: ResultFolder(path) for name, path in results.items()}
        first, grouping = _check_one_dictionary(folders.values()), None
        names = first.dictionary.names
        if participants:
            people = read_participants(participants, subjects)
            write_table(folder / FILES["subjects"], people.table())
            grouping = None if by is None else Grouping(by, people.groups(by), subjects)
        write_table(folder / FILES["bundles"], _bundle_columns(folders))
        means = _join_profiles(folder / FILES["profiles"], list(folders), tables, names)
        write_nodes(folder / FILES["nodes"], scans, names, means)
        if grouping and not means:
            warn(f"there are no profiles to draw by {by}; run kdl profile on each result first")
        facts = {name: result.provenance for name, result in folders.items()}
        _compare_weightings({name: facts[name] for name in facts if name not in (profiles or {})})
        counts = np.array([result.table["n_streamlines"] for result in folders.values()], int)
        _compare_rules(folders)
        verdicts = [result.verdicts for result in folders.values()]
        page = group_page(facts, first.dictionary, counts, verdicts, means, grouping, run.warnings)
        (folder / FILES["report"]).write_bytes(page)
        return {key: Path(out_dir, name) for key, name in files.items() if (folder / name).exists()}


def named_after_folders(folders: Iterable[AnyPath]) -> dict[str, AnyPath]:
    """Each result under the name of its folder, or of the link that stands for it."""
    named: dict[str, AnyPath] = {}
    for folder in folders:
        if (name := Path(os.path.normpath(Path(folder).absolute())).name) in named:
            raise InputError(
                f"{folder}: has the same name as {named[name]}, so both subjects would be called "
                f"{name!r}; give each result once, in a folder named after its subject"
            )
        named[name] = folder
    return named


def _distinct_ids(
    names: Iterable[str], ids: Mapping[str, tuple[str, str | None]]
) -> list[tuple[str, str]]:
    owners: dict[tuple[str, str], str] = {}
    for name in names:
        subject, session = ids.get(name, (name, None))
        if (other := owners.setdefault((str(subject), str(session or "")), name)) != name:
            raise InputError(
                f"{other} and {name} have the same subjectID and sessionID; give each its own"
            )
    return list(owners)


def _check_one_dictionary(results: Iterable[ResultFolder]) -> ResultFolder:
    """Equal names are not enough: every clustering calls its bundles bundle_0, bundle_1, ..."""
    first, *others = results
    ours, stored = first.dictionary, first.path / "dictionary.npz"
    for result in others:
        path = result.path / stored.name
        if path.is_file() and filecmp.cmp(stored, path, shallow=False):
            continue
        theirs = ResultFolder(result.path).dictionary  # not kept: a group has hundreds
        if not all(map(np.array_equal, _identity(theirs), _identity(ours))):
            raise InputError(
                f"{result.path}: its bundles are not those of {first.path}; "
                "segment every subject with one dictionary, and the same --bundles"
            )
    return first


def _identity(dictionary: Dictionary) -> tuple[Any, ...]:
    return dictionary.names, dictionary.landmarks.lines, dictionary.courses


def _bundle_columns(results: Mapping[str, ResultFolder]) -> dict[str, list[Any]]:
    titles = dict.fromkeys(title for result in results.values() for title in result.table)
    last = ("share", *Verdict._fields)
    order = ("subject", *(title for title in titles if title not in last), *last)
    columns: dict[str, list[Any]] = {title: [] for title in order}
    for subject, result in results.items():
        sizes = np.array(result.table["n_streamlines"], float)
        shares = rounded(sizes / result.provenance["n_streamlines"])
        cells: dict[str, list] = {"subject": [subject] * len(sizes), "share": shares}
        cells |= result.table
        cells["status"] = [verdict.status for verdict in result.verdicts]
        for title, column in columns.items():
            column += cells.get(title, [None] * len(sizes))
    return columns


def _join_profiles(
    path: Path, subjects: list[str], tables: Mapping[str, Path], names: tuple[str, ...]
) -> dict[str, np.ndarray]:
    """Write the table a subject at a time; return each map's subjects x bundles x nodes."""
    means: dict[str, np.ndarray] = {}
    held = {}
    for row, subject in enumerate(subjects):
        found = read_profiles(tables[subject], names) if subject in tables else {}
        held[subject] = set(found)
        for name, (mean, _) in found.items():
            if name not in means:
                means[name] = np.full((len(subjects), *mean.shape), np.nan)
            if mean.shape != means[name].shape[1:]:
                raise InputError(
                    f"{tables[subject]}: its {name!r} has {mean.shape[1]} nodes and another "
                    f"subject's {means[name].shape[2]}; profile all with one --n-nodes"
                )
            means[name][row] = mean
        if found:
            columns = profile_columns(found, names)
            write_table(path, {"subject": [subject] * len(columns["node"]), **columns}, append=True)
    if lacking := [name for name in means if not all(name in maps for maps in held.values())]:
        without = [subject for subject in subjects if lacking[0] not in held[subject]]
        warn(
            f"not every subject has profiles of {some_of(lacking)} ({lacking[0]} is missing in "
            f"{some_of(without)}), so some cells stay empty; profile all under one --map-name"
        )
    return means


def _compare_rules(results: Mapping[str, ResultFolder]) -> None:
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
