"""Completing a result's folder, for the commands and for a result's own `save`."""

import shutil
from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import asdict
from importlib import import_module
from pathlib import Path

from kdl_nipype.dictionary.archive import check_storable
from kdl_nipype.errors import recording
from kdl_nipype.options import Output
from kdl_nipype.report.page import load_page, result_page
from kdl_nipype.results.exporting import write_bundles
from kdl_nipype.results.measures import read_regions, read_regions_record
from kdl_nipype.results.measuring import Measuring, Profiler
from kdl_nipype.results.result import Result, open_result
from kdl_nipype.results.streamlines import Stored
from kdl_nipype.results.target import check_result_target, is_entry, staged_result
from kdl_nipype.results.writing import put_streamlines, write_result
from kdl_nipype.runtime.atomic import AnyPath, link_or_copy
from kdl_nipype.runtime.memory import release_freed_memory
from kdl_nipype.runtime.run import running


def load_ahead(
    measuring: Measuring, output: Output, names: Sequence[str] = (), *, warped: bool = False
) -> None:
    """Load what the later steps of a run will need, for bundles of these `names`.

    Importing holds the GIL, so it is a job to run beside a step that spends its time in kernels.
    """
    libraries = ["scipy.spatial", "h5py"] if warped else []
    if measuring.maps:
        libraries += ["scipy.spatial", "scipy.ndimage", "scipy.fft"]
        libraries += [] if output.no_report else ["PIL.Image"]
    for name in libraries:
        import_module(name)
    if not output.no_report:
        load_page(names)


def finish_result(
    folder: Path, out_dir: AnyPath, result: Result, output: Output, profiler: Profiler | None = None
) -> None:
    """Measure a result whose streamlines are in `folder` already, and write the rest of it.

    `folder` is being staged to become `out_dir`.
    """
    result.provenance["parameters"] |= asdict(output)
    if profiler:
        profiler.add_to(result)
    if output.split and not result.folder:  # a folder's own files have been copied
        write_bundles(result, folder / "bundles", output.split)
    if profiler:
        said = result.provenance["warnings"]
        result.provenance["warnings"] = [text for text in said if text not in profiler.warnings]
    write_result(result, folder)
    if not output.no_report:
        release_freed_memory(len(result.labelling))
        (folder / "report.html").write_bytes(result_page(result, out_dir))


def save_result(
    result: Result,
    out_dir: AnyPath,
    *,
    force: bool,
    no_report: bool = False,
    copy_file: Callable = shutil.copyfile,
) -> None:
    """Write a whole result, from memory or from another folder."""
    check_storable(result.dictionary, out_dir)
    facts = result.provenance
    inputs = [
        *facts["inputs"].values(),
        *(one.get("map") for one in facts.get("profiles", {}).values()),
    ]
    check_result_target(out_dir, force=force, inputs=[] if result.folder else inputs)
    with staged_result(out_dir, result.dictionary.names, force=force) as folder:
        # The copy below could no longer work these out.
        _ = result.columns, result.streamline_weights
        saved = copy(result)
        with recording(facts["warnings"]):
            saved.lines = lines = put_streamlines(result, folder, copy_file)
        saved.provenance = facts | {"parameters": dict(facts["parameters"])}
        output = Output(split=facts["parameters"].get("split"), no_report=no_report)
        finish_result(folder, out_dir, saved, output)
    own, result.saved_to = result.lines, Path(out_dir).absolute()
    if isinstance(own, Stored) and is_entry(out_dir, own.path, "bundles.trx"):
        own.accept(lines)


def assemble(
    result_dir: AnyPath,
    out_dir: AnyPath,
    *,
    profiles: AnyPath | None,
    regions: AnyPath | None,
    force: bool = False,
    num_threads: int | None = None,
) -> None:
    """Copy a result without its report, with tables from elsewhere as its own.

    The streamlines are linked where the file system allows, and so take no more space.
    """
    with running("assemble", num_threads), open_result(result_dir) as result:
        if profiles:
            result.use_profiles(profiles)
        if regions:
            result.region_columns = read_regions(regions, result.dictionary.names)
            result.provenance["regions"] = read_regions_record(regions)
        save_result(result, out_dir, force=force, no_report=True, copy_file=link_or_copy)
