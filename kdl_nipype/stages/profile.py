"""`kdl profile`: a result folder and scalar maps to profiles, means and laterality."""

from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from kdl_nipype.errors import InputError
from kdl_nipype.io.text import write_table
from kdl_nipype.options import Profiling
from kdl_nipype.report.page import result_page
from kdl_nipype.results.folder import write_provenance
from kdl_nipype.results.measuring import Measuring, Profiler
from kdl_nipype.results.profiles import companions_of, read_records, write_records
from kdl_nipype.results.result import Result, open_result
from kdl_nipype.results.target import check_output, is_entry
from kdl_nipype.results.upgrading import check_not_users_own
from kdl_nipype.results.writing import write_measures, write_weights
from kdl_nipype.runtime.atomic import AnyPath, staged_file, staged_folder
from kdl_nipype.runtime.run import running


def profile(
    result_dir: AnyPath,
    maps: Sequence[AnyPath] | None,
    settings: Profiling,
    *,
    map_names: Sequence[str] | None = None,
    fields: Sequence[str] | None = None,
    weights: AnyPath | None = None,
    out_file: AnyPath | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> Path:
    """Profile `maps` and `fields`, into `out_file` and its companions, or else into the result."""
    if not (maps or fields or (weights and not out_file)):
        raise InputError(f"{result_dir}: there is nothing to profile; give a --map or a --field")
    asked = Measuring(maps or (), map_names or (), fields or (), weights, settings)
    own = Path(result_dir, "profiles.tsv")
    out_file = None if out_file and is_entry(result_dir, out_file, own.name) else out_file
    with running("profile", num_threads) as run:
        profiler = Profiler(asked, run)
        with open_result(result_dir) as result:
            if out_file:
                _check_separate_table(result_dir, out_file, asked, force=force)
                result.sampled, result.provenance["profiles"], result.background = {}, {}, None
                result.streamline_weights = None  # the result keeps its own
                profiler.add_to(result)
                _write_separate_table(result, Path(out_file), force=force)
            else:
                check_not_users_own(own.parent, ["means.tsv", "laterality.tsv"])
                _check_new(own, result, [] if force else profiler.names)
                profiler.add_to(result)
                _write_into(own.parent, result)
    return Path(out_file or own.with_name("profiles.tsv" if profiler.names else "bundles.tsv"))


def _check_new(table: Path, result: Result, names: list[str]) -> None:
    if taken := [name for name in result.sampled if name in names]:
        raise InputError(
            f"{table}: holds the map {taken[0]!r} already; "
            "replace it with --force, or choose another --map-name"
        )


def _check_separate_table(
    result_dir: AnyPath, table: AnyPath, asked: Measuring, *, force: bool
) -> None:
    """Check that a table outside the result, and the files beside it, may be written.

    If the table was removed but its record was left, those files are ours, and need no `force`.
    """
    check_output(result_dir, table, force=force, inputs=asked.files)
    with suppress(InputError):
        force = force or bool(read_records(table))
    for path in companions_of(table).values():
        check_output(result_dir, path, force=force, inputs=asked.files)


def _write_separate_table(result: Result, table: Path, *, force: bool) -> None:
    """Write the profiles to a table outside the result, with the files that go beside it.

    The table is moved into place first. So if two commands write to one name, the one that loses
    the table writes none of the other files.
    """
    with ExitStack() as stack:
        paths = {
            name: stack.enter_context(staged_file(path))
            for name, path in companions_of(table).items()
            if result.background or name != "background.npz"
        }
        paths["profiles.tsv"] = stack.enter_context(staged_file(table, force=force))
        write_measures(result, paths.__getitem__)
        write_records(paths["provenance.json"], result.provenance["profiles"])
    if not result.background:  # remove the background of the table that was replaced
        companions_of(table)["background.npz"].unlink(missing_ok=True)


def _write_into(home: Path, result: Result) -> None:
    """Change the tables, the provenance and the report together."""
    with staged_folder(home, ["background.npz"]) as folder:
        if result.folder and result.columns != result.folder.table:  # upgraded, or weighted
            write_table(folder / "bundles.tsv", result.columns)
        write_measures(result, folder.joinpath)
        write_weights(result, folder)
        write_provenance(folder, result.provenance)
        if (home / "report.html").exists():
            (folder / "report.html").write_bytes(result_page(result, home))
