"""Writing the files of a result, into a folder that is being staged."""

import os
import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from scipy import sparse

from kdl_nipype.analysis.shapes import ShapeSums
from kdl_nipype.dictionary.archive import write_archive
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.io.source import Source, packed
from kdl_nipype.io.text import write_table
from kdl_nipype.io.text.tables import delimiter_of
from kdl_nipype.io.tractograms.trx import TrxWriter
from kdl_nipype.io.transforms import write_transform
from kdl_nipype.labelling.labels import Labeller, Labelling, join_with_warning
from kdl_nipype.results.background import write_background
from kdl_nipype.results.folder import write_provenance
from kdl_nipype.results.measures import laterality_columns, mean_columns
from kdl_nipype.results.profiles import profile_lines
from kdl_nipype.results.result import Result
from kdl_nipype.results.shapes import shape_sums
from kdl_nipype.results.streamlines import Held, Stored, damaged
from kdl_nipype.results.target import users_files
from kdl_nipype.runtime.atomic import exclusive
from kdl_nipype.runtime.memory import release_freed_memory
from kdl_nipype.runtime.threads import alongside


def write_streamlines(
    folder: Path, source: Source, dictionary: Dictionary, labeller: Labeller
) -> tuple[Labelling, ShapeSums]:
    """Label a surveyed source, write it out and measure its bundles' shapes, all in one pass.

    While a chunk is labelled, its points are written and the next chunk is read.
    """
    shapes = shape_sums(source, dictionary.n_bundles)
    parts, first = [], 0
    with TrxWriter(folder / "bundles.trx", source.grid) as whole:
        for chunk in source.chunks("Labelling"):
            points = replace(source.on_grid(chunk), data_per_streamline={})
            with alongside(partial(whole.write, points)):
                part = labeller(packed(chunk), first)
                shapes.add(packed(chunk), part.members())
            fields = {"membership": part.own_shares(), "confidence": part.confidence}
            ours = {name: values for name, values in fields.items() if values is not None}
            whole.add_fields("dps", chunk.with_fields(ours).data_per_streamline)
            parts.append(replace(part))  # without its cached labels
            first += len(chunk)
        labelling = join_with_warning(parts, dictionary.n_bundles)
        parts.clear()
        release_freed_memory(first)
        members = labelling.members()
        whole.groups = {
            name: rows for name, rows in zip(dictionary.names, members, strict=True) if len(rows)
        }
    return labelling, shapes


def put_streamlines(result: Result, folder: Path, copy: Callable = shutil.copyfile) -> Stored:
    """Write the streamlines of a finished result, or `copy` those of its folder.

    With a folder's come its other large files: the warp, and the files of single bundles.
    """
    lines, labelling = result.lines, result.labelling
    if isinstance(lines, Held):
        write_streamlines(
            folder, lines.source(), result.dictionary, lambda b, at: labelling[at : at + len(b)]
        )
    else:
        with exclusive(home := lines.path.parent), lines.unchanged():
            if not lines.exists:
                raise damaged(lines.path)
            inner = {path for name in ("bundles", "maps") for path in (home / name).rglob("*")}
            ours = inner - set(users_files(result.dictionary.names, home))
            for path in filter(os.path.isfile, [lines.path, home / "warp.h5", *ours]):
                (target := folder / path.relative_to(home)).parent.mkdir(
                    parents=True, exist_ok=True
                )
                copy(path, target)
    return Stored(folder / "bundles.trx", len(labelling))


def write_result(result: Result, folder: Path) -> None:
    """Write all of a result but its streamlines and its report."""
    labelling = result.labelling
    write_archive(result.dictionary, folder / "dictionary.npz")
    np.save(folder / "labels.npy", labelling.labels)
    np.save(folder / "scores.npy", labelling.scores)
    if labelling.confidence is not None:
        np.save(folder / "confidence.npy", labelling.confidence)
    sparse.save_npz(folder / "memberships.npz", labelling.memberships, compressed=False)
    if labelling.overlaps is not None and labelling.overlaps.nnz:
        sparse.save_npz(folder / "overlaps.npz", labelling.overlaps, compressed=False)
    if labelling.among_all is not None:
        sparse.save_npz(folder / "among_all.npz", labelling.among_all, compressed=False)
    if result.transform is not None:
        np.savetxt(folder / "transform.txt", result.transform)
    if not result.folder and result.warp:
        write_transform(result.warp, folder / "warp.h5")
    write_weights(result, folder)
    if result.region_columns:
        write_table(folder / "regions.tsv", result.region_columns)
    write_table(folder / "bundles.tsv", result.columns)
    write_measures(result, folder.joinpath)
    write_provenance(folder, result.provenance)


def write_weights(result: Result, folder: Path) -> None:
    """Write the weights of the streamlines, if the result has any."""
    if result.streamline_weights is not None:
        np.save(folder / "streamline_weights.npy", result.streamline_weights)


def write_measures(result: Result, path_of: Callable[[str], Path]) -> None:
    """Write a result's laterality, profiles, means and background.

    `path_of` turns a file's name within a result into the path to write it to.
    """
    dictionary, profiles = result.dictionary, result.sampled
    write_table(path_of("laterality.tsv"), laterality_columns(dictionary, result.columns, profiles))
    if profiles:
        path = path_of("profiles.tsv")
        path.write_bytes(profile_lines(profiles, dictionary.names, mark=delimiter_of(path)))
        write_table(path_of("means.tsv"), mean_columns(profiles, dictionary.names))
    if result.background:
        write_background(path_of("background.npz"), result.background)
