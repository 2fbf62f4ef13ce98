"""Several subjects' results to tables across them, and the group report."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from kdl_nipype.atomic import AnyPath, check_target, staged_folder
from kdl_nipype.errors import InputError
from kdl_nipype.io.profiles import profile_columns, read_profiles, rounded
from kdl_nipype.io.results import ResultFolder
from kdl_nipype.io.text import write_table
from kdl_nipype.report.group import group_page
from kdl_nipype.stages.run import running

FILES = {
    "bundles": "group_bundles.tsv",
    "profiles": "group_profiles.tsv",
    "report": "group_report.html",
}


def group_summary(
    results: Mapping[str, AnyPath],
    out_dir: AnyPath,
    *,
    profiles: Mapping[str, AnyPath] | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> dict[str, Path]:
    """Gather subjects that one dictionary labelled.

    `profiles` gives a subject's table of profiles, where it is not the one in its result.
    """
    if not results:
        raise InputError(f"{out_dir}: there is no result to summarise; give at least one")
    if strangers := [subject for subject in profiles or {} if subject not in results]:
        raise InputError(f"{strangers[0]} has profiles but no result; give both or neither")
    own = {subject: Path(path, "profiles.tsv") for subject, path in results.items()}
    tables = {subject: path for subject, path in own.items() if path.exists()} | {
        subject: Path(path) for subject, path in (profiles or {}).items()
    }
    for name in FILES.values():
        check_target(Path(out_dir, name), force=force, inputs=tables.values())
    with running("group", num_threads), staged_folder(out_dir, FILES.values()) as folder:
        folders = {subject: ResultFolder(path) for subject, path in results.items()}
        names = _common_names(folders.values())
        write_table(folder / FILES["bundles"], _bundle_columns(folders))
        means = _join_profiles(folder / FILES["profiles"], list(folders), tables, names)
        facts = {subject: result.provenance for subject, result in folders.items()}
        counts = np.array([result.table["n_streamlines"] for result in folders.values()], int)
        (folder / FILES["report"]).write_bytes(group_page(facts, names, counts, means))
    return {key: Path(out_dir, name) for key, name in FILES.items() if means or key != "profiles"}


def _common_names(results: Iterable[ResultFolder]) -> tuple[str, ...]:
    """Equal names are not enough: every clustering calls its bundles bundle_0, bundle_1, ..."""
    first, *others = results
    dictionary = first.dictionary
    for result in others:
        theirs = ResultFolder(result.path).dictionary  # not kept: a group has hundreds
        if theirs.names != dictionary.names or not np.array_equal(
            theirs.landmarks.lines, dictionary.landmarks.lines
        ):
            raise InputError(
                f"{result.path}: its bundles are not those of {first.path}; "
                "segment every subject with one dictionary"
            )
    return dictionary.names


def _bundle_columns(results: Mapping[str, ResultFolder]) -> dict[str, list[Any]]:
    titles = dict.fromkeys(title for result in results.values() for title in result.table)
    columns: dict[str, list[Any]] = {title: [] for title in ("subject", *titles, "share")}
    for subject, result in results.items():
        sizes = np.array(result.table["n_streamlines"], float)
        shares = rounded(sizes / result.provenance["n_streamlines"])
        cells: dict[str, list] = {"subject": [subject] * len(sizes), "share": shares}
        cells |= result.table
        for title, column in columns.items():
            column += cells.get(title, [None] * len(sizes))
    return columns


def _join_profiles(
    path: Path, subjects: list[str], tables: Mapping[str, Path], names: tuple[str, ...]
) -> dict[str, np.ndarray]:
    """Write the table a subject at a time; return each map's subjects x bundles x nodes."""
    means: dict[str, np.ndarray] = {}
    piece = path.with_name("piece.tsv")
    for row, subject in enumerate(subjects):
        found = read_profiles(tables[subject], names) if subject in tables else {}
        for name, (mean, _) in found.items():
            if name not in means:
                means[name] = np.full((len(subjects), *mean.shape), np.nan, np.float32)
            if mean.shape != means[name].shape[1:]:
                raise InputError(
                    f"{tables[subject]}: its {name!r} has {mean.shape[1]} nodes and another "
                    f"subject's {means[name].shape[2]}; profile all with one --n-nodes"
                )
            means[name][row] = mean
        if found:
            columns = profile_columns(found, names)
            write_table(piece, {"subject": [subject] * len(columns["node"]), **columns})
            with path.open("ab") as file:
                file.write(piece.read_bytes().split(b"\n", 1 if file.tell() else 0)[-1])
            piece.unlink()
    return means
