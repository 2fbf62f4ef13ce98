"""`kdl profile`: a result folder and scalar images to a table of along-tract profiles."""

import re
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from kdl_nipype.analysis.nodes import Ruler, scan_outline
from kdl_nipype.analysis.placement import Footprint
from kdl_nipype.analysis.profiles import Profiles, resolved, sample_along, weigh
from kdl_nipype.analysis.scalar_maps import ScalarMap
from kdl_nipype.atomic import AnyPath, staged_folder
from kdl_nipype.errors import InputError
from kdl_nipype.io.images import read_volume
from kdl_nipype.io.profiles import profile_columns, read_weights, sidecar_of, write_profiles
from kdl_nipype.io.results import ResultFolder, open_result, write_provenance
from kdl_nipype.io.text import write_table
from kdl_nipype.options import Profiling
from kdl_nipype.report.page import result_page
from kdl_nipype.stages.run import Run, about, running


def profile(
    result_dir: AnyPath,
    maps: Sequence[AnyPath],
    settings: Profiling,
    *,
    map_names: Sequence[str] | None = None,
    weights: AnyPath | None = None,
    out_file: AnyPath | None = None,
    force: bool = False,
    num_threads: int | None = None,
) -> Path:
    """Profile `maps`, into `out_file` and its sidecar, or else into the result and its report."""
    names, own = _names(maps, map_names), Path(result_dir, "profiles.tsv")
    if out_file and Path(out_file).name == own.name:
        out_file = None if Path(out_file).parent.resolve() == own.parent.resolve() else out_file
    with running("profile", num_threads, weights=weights) as run:
        images = [
            ScalarMap(str(path), *read_volume(path), ignore_zeros=settings.ignore_zeros)
            for path in maps
        ]
        factors = read_weights(weights) if weights else None
        with open_result(result_dir) as result:
            for target in (out_file, sidecar_of(out_file)) if out_file else ():
                result.check_output(target, force=force, inputs=[*maps, weights])
            if not (out_file or force):
                _check_new(result, names)
            labelling, fetch = result.labelling, result.streamlines
            settings = resolved(settings, result.dictionary, weighted=bool(weights))
            with about(weights or result_dir):
                shares = weigh(labelling, settings, factors)
            outline, footprint = scan_outline(labelling, fetch), Footprint.of(labelling, fetch)
            ruler = Ruler(result.dictionary, result.transform, outline, settings.n_nodes)
            found = sample_along(
                lambda: result.batches("Profiling"), shares, ruler, images, footprint
            )
            profiles = dict(zip(names, found, strict=True))
            records = dict(zip(names, _records(run, maps, settings), strict=True))
            if out_file:
                write_profiles(out_file, profiles, result.dictionary.names, records, force=force)
            else:
                _add(result, profiles, records)
    return Path(out_file or own)


def _names(maps: Sequence[AnyPath], given: Sequence[str] | None) -> list[str]:
    names = list(given or (re.sub(r"(?i)\.\w+(\.gz|\.bz2)?$", "", Path(p).name) for p in maps))
    if not maps or len(names) != len(maps):
        raise InputError(f"{len(names)} names for {len(maps)} maps: give maps, and a name for each")
    for name, path in zip(names, maps, strict=True):
        if not name.strip() or names.count(name) > 1:
            raise InputError(
                f"{path}: its name, {name!r}, is empty or used twice; give each a --map-name"
            )
    return names


def _check_new(result: ResultFolder, names: list[str]) -> None:
    if taken := [name for name in result.profiles if name in names]:
        raise InputError(
            f"{result.path / 'profiles.tsv'}: holds the map {taken[0]!r} already; "
            "replace it with --force, or choose another --map-name"
        )


def _records(run: Run, maps: Sequence[AnyPath], settings: Profiling) -> list[dict]:
    """How each map was profiled. A warning about one goes with it alone, and so ends with it."""
    shared, records = {**run.record()["inputs"], **asdict(settings)}, []
    for path in maps:
        others = tuple(f"{other}: " for other in maps if str(other) != str(path))
        own = [text for text in run.warnings if not text.startswith(others)]
        records.append({"map": str(Path(path).absolute()), **shared, "warnings": own})
    return records


def _add(result: ResultFolder, profiles: dict[str, Profiles], records: dict[str, dict]) -> None:
    """Change the table, the provenance and the report together."""
    result.profiles |= profiles
    result.provenance["profiles"] = result.provenance.get("profiles", {}) | records
    with staged_folder(result.path) as folder:
        columns = profile_columns(result.profiles, result.dictionary.names)
        write_table(folder / "profiles.tsv", columns)
        write_provenance(folder, result.provenance)
        if (result.path / "report.html").exists():
            (folder / "report.html").write_bytes(result_page(result))
