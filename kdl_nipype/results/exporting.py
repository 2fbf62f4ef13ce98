"""A result's bundles as files for other tools, for `kdl export` and for `--split` alike."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from kdl_nipype.geometry.points import bounds
from kdl_nipype.io.text import safe_file_names
from kdl_nipype.io.tractograms import Chunk, Grid, TractogramWriter, enclosing_grid, open_writer
from kdl_nipype.io.tractograms.tt import TtWriter
from kdl_nipype.labelling.labels import rows_in_batch
from kdl_nipype.results.result import Result
from kdl_nipype.results.space import AtlasSpace
from kdl_nipype.runtime.progress import progress

_TT = "bundles.tt.gz"
_POINTS_ONLY = "tck", "tt"  # the formats that hold no fields, so that the weights lie beside them
_GRIDLESS = "tck", "vtk", "vtp"


def file_names(form: str, names: Sequence[str]) -> list[tuple[str, str]]:
    """Return the file of each bundle in this format, and the file of its weights."""
    if form == "tt":
        return [(_TT, "bundles_weights.txt")] * len(names)
    return [(f"{stem}.{form}", f"{stem}_weights.txt") for stem in safe_file_names(names)]


def possible_files(
    form: str, names: Sequence[str], labels: Sequence[int] | None = None, *, weighted: bool = True
) -> set[str]:
    """Return the names of all the files that an export of these bundles may write."""
    each = file_names(form, names)
    chosen = each if labels is None else [each[label] for label in labels]
    files = {name for pair in chosen for name in pair[: 1 + (weighted and form in _POINTS_ONLY)]}
    return files | ({f"{_TT}.txt"} if form == "tt" else set())


def write_bundles(
    result: Result,
    folder: Path,
    form: str,
    labels: Sequence[int] | None = None,
    space: AtlasSpace | None = None,
) -> None:
    """Write each of these bundles that has streamlines into `folder`, a chunk at a time.

    A streamline that belongs to several bundles is written with each.
    """
    names = result.dictionary.names
    labels = range(len(names)) if labels is None else labels
    members, files = result.labelling.members(), file_names(form, names)
    members, chosen = [members[label] for label in labels], [names[label] for label in labels]
    grid, writers = _grid(result, members, space, form), dict[str, TractogramWriter]()
    folder.mkdir(exist_ok=True)
    with ExitStack() as stack:
        for number, chunk, weights in _pieces(result, members, space, "Exporting"):
            file, weights_file = files[labels[number]]
            if file not in writers:
                writers[file] = stack.enter_context(open_writer(folder / file, grid))
            if form in _POINTS_ONLY:
                chunk = _without_our_fields(chunk, result)
                if weights is not None:
                    with (folder / weights_file).open("a", encoding="ascii") as text:
                        text.writelines(f"{weight!r}\n" for weight in weights.tolist())
            elif weights is not None:
                chunk = chunk.with_fields({"weight": weights.astype(np.float32)})
            if isinstance(writer := writers[file], TtWriter):
                writer.cluster, writer.names = number, chosen
            writer.write(chunk)


def _pieces(
    result: Result, members: Sequence[np.ndarray], space: AtlasSpace | None, title: str
) -> Iterator[tuple[int, Chunk, np.ndarray | None]]:
    """Yield a bundle's position in `members`, some of its streamlines, and their weights."""
    first, weights = 0, result.streamline_weights
    with progress(title, result.provenance["n_streamlines"]) as bar:
        for chunk in result.lines.chunks():
            for number, all_rows in enumerate(members):
                if len(rows := rows_in_batch(all_rows, first, len(chunk))):
                    own = chunk.take(rows)
                    own = replace(own, points=space.move(own.points)) if space else own
                    yield number, own, None if weights is None else weights[first + rows]
            first += len(chunk)
            bar.update(len(chunk))


def _grid(
    result: Result, members: Sequence[np.ndarray], space: AtlasSpace | None, form: str
) -> Grid:
    """Return a grid that holds every point. In the atlas's space that takes a pass."""
    if not space:
        return result.lines.grid or result.lines.source().grid
    if form in _GRIDLESS:
        return space.grid
    low, high = np.full(3, np.inf), np.full(3, -np.inf)
    for _, chunk, _ in _pieces(result, members, space, "Moving"):
        own = bounds(chunk.points)
        low, high = np.minimum(low, own[0]), np.maximum(high, own[1])
    return enclosing_grid(space.grid, low, high)


def _without_our_fields(chunk: Chunk, result: Result) -> Chunk:
    """Return a chunk with the input's fields alone, since losing ours should give no warning."""
    ours = ["membership"] + ["confidence"] * (result.labelling.confidence is not None)
    fields = {name: one for name, one in chunk.data_per_streamline.items() if name not in ours}
    return replace(chunk, data_per_streamline=fields)
