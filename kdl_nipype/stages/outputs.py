"""Labelling a tractogram chunk by chunk, and writing the files of a result."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from kdl_nipype.analysis.nodes import directions
from kdl_nipype.analysis.shapes import FORMS, SIZES, ShapeSums
from kdl_nipype.bundles.dictionary import BundleDictionary
from kdl_nipype.dictionary.archive import write_archive
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import warn
from kdl_nipype.io.source import Source, packed
from kdl_nipype.io.text import safe_file_names, write_table
from kdl_nipype.io.tractograms import Chunk, Grid, TractogramWriter, open_writer
from kdl_nipype.labelling.labels import Labeller, Labelling, join_with_warning
from kdl_nipype.labelling.verdicts import Verdict, verdicts_by_size
from kdl_nipype.options import Output
from kdl_nipype.report.page import result_page
from kdl_nipype.results.folder import ResultFolder, write_provenance
from kdl_nipype.results.measuring import Profiler, write_measures
from kdl_nipype.results.profiles import rounded
from kdl_nipype.runtime.memory import release_freed_memory
from kdl_nipype.runtime.run import Run
from kdl_nipype.runtime.threads import alongside


def write_bundles(
    folder: Path,
    source: Source,
    voxels: Grid,
    dictionary: Dictionary,
    labeller: Labeller,
    output: Output,
    judge: Callable[[list[int]], list[Verdict]] = verdicts_by_size,
) -> Labelling:
    """Label a surveyed source in one pass, and write what has a row per streamline or bundle.

    Shapes are measured in `voxels`. `judge` gives the verdicts from the bundles' sizes, once every
    streamline is labelled.
    """
    grid, stems = source.grid, safe_file_names(dictionary.names)
    shapes = ShapeSums(dictionary.n_bundles, voxels.affine, voxels.shape)
    parts, first = [], 0
    with ExitStack() as stack:
        whole = stack.enter_context(open_writer(folder / "bundles.trx", grid))
        split: dict[int, TractogramWriter] = {}
        if output.split:
            (folder / "bundles").mkdir()
        for chunk in source.chunks("Labelling"):
            part = labeller(packed(chunk), first)
            placed = source.on_grid(chunk)
            marked = _with_our_fields(placed, part)
            with alongside(partial(whole.write, marked)):
                shapes.add(packed(chunk), members := part.members())
            for label, rows in enumerate(members if output.split else ()):
                if len(rows) and label not in split:
                    path = folder / "bundles" / f"{stems[label]}.{output.split}"
                    split[label] = stack.enter_context(open_writer(path, grid))
                if len(rows):  # TCK holds no fields, and losing ours should give no warning
                    split[label].write((placed if output.split == "tck" else marked).take(rows))
            parts.append(replace(part))  # without its cached labels
            first += len(chunk)
        labelling = join_with_warning(parts, dictionary.n_bundles)
        parts.clear()
        release_freed_memory()
        members = labelling.members()
        whole.groups = {
            name: rows for name, rows in zip(dictionary.names, members, strict=True) if len(rows)
        }

    np.save(folder / "labels.npy", labelling.labels)
    np.save(folder / "scores.npy", labelling.scores)
    if labelling.confidence is not None:
        np.save(folder / "confidence.npy", labelling.confidence)
    sparse.save_npz(folder / "memberships.npz", labelling.memberships, compressed=False)
    if labelling.overlaps is not None and labelling.overlaps.nnz:
        sparse.save_npz(folder / "overlaps.npz", labelling.overlaps, compressed=False)
    if labelling.among_all is not None:
        sparse.save_npz(folder / "among_all.npz", labelling.among_all, compressed=False)
    shares, sizes = labelling.own_shares(), [len(rows) for rows in members]
    verdicts, figures = judge(sizes), shapes.columns()
    table = {
        "label": range(dictionary.n_bundles),
        "name": dictionary.names,
        "n_streamlines": sizes,
        **{title: rounded(figures[title]) for title in SIZES},
        "mean_membership": [_mean(shares[rows]) for rows in members],
        "mean_score": [_mean(labelling.scores[rows]) for rows in members],
        "color": dictionary.colors,
        "direction": directions(dictionary),
        "status": [verdict.status for verdict in verdicts],
        "note": [verdict.note for verdict in verdicts],
        **{title: rounded(figures[title]) for title in FORMS},
    }
    write_table(folder / "bundles.tsv", table)
    return labelling


def finish_result(
    folder: Path,
    run: Run,
    dictionary: Dictionary,
    labelling: Labelling,
    output: Output,
    parameters: dict[str, Any],
    profiler: Profiler | None = None,
    **facts: Any,
) -> None:
    """Add the dictionary, the measures, the provenance and the report."""
    write_archive(dictionary, folder / "dictionary.npz")
    usable = np.isfinite(labelling.scores)
    n_unlabelled = int(np.sum(usable & (labelling.labels < 0)))
    counts = {
        "n_streamlines": len(labelling),
        "n_bundles": dictionary.n_bundles,
        "n_outliers": n_unlabelled - facts.get("n_not_chosen", 0),
        "n_unusable": int(np.sum(~usable)),
        "n_overlaps": 0 if labelling.overlaps is None else int(labelling.overlaps.nnz),
    }
    if labelling.among_all is not None:
        counts["n_among_all"] = int(labelling.among_all.nnz)
    parameters = dictionary.parameters | parameters | asdict(output)
    write_provenance(folder, {**run.record(), **counts, "parameters": parameters, **facts})
    result = ResultFolder(folder)
    # What is in memory is not read back, which would also make a second copy of it.
    result.labelling, result.dictionary = labelling, BundleDictionary(**vars(dictionary))
    if profiler:
        profiler.add_to(result)
        result.provenance["warnings"] = [w for w in run.warnings if w not in profiler.warnings]
        write_provenance(folder, result.provenance)
    write_measures(result, folder.joinpath)
    if not output.no_report:
        (folder / "report.html").write_bytes(result_page(result))


def _with_our_fields(chunk: Chunk, part: Labelling) -> Chunk:
    """Return the chunk with each streamline's membership and confidence added as fields."""
    fields = dict(chunk.data_per_streamline)
    for ours, values in ("membership", part.own_shares()), ("confidence", part.confidence):
        if values is None:
            continue
        if ours in fields:
            name = f"input_{ours}"
            while name in fields:
                name = f"input_{name}"
            fields[name] = fields[ours]
            warn(f"the input's own field {ours} is kept as {name}")
        fields[ours] = values[:, None]
    return replace(chunk, data_per_streamline=fields)


def _mean(values: np.ndarray) -> float | None:
    values = values[np.isfinite(values)]
    return float(f"{values.mean(dtype=float):.5g}") if len(values) else None
