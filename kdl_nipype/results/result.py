"""One subject's bundles and all that is known of them, whether just computed or in a folder."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from copy import copy, deepcopy
from dataclasses import asdict
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from kdl_nipype.analysis.background import Background
from kdl_nipype.analysis.extent import grid_corners
from kdl_nipype.analysis.labelled import Labelled
from kdl_nipype.analysis.point_fields import PackedWithFields
from kdl_nipype.analysis.profiles import Profiles
from kdl_nipype.analysis.shapes import ShapeSums
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import recording
from kdl_nipype.geometry.resampling import Packed, read_only
from kdl_nipype.io.source import Source
from kdl_nipype.io.tractograms import Grid
from kdl_nipype.io.tractograms.memory import InMemory
from kdl_nipype.io.transforms import Transform
from kdl_nipype.labelling.labels import Labelling
from kdl_nipype.labelling.verdicts import Verdict
from kdl_nipype.options import Output
from kdl_nipype.results.folder import FORMAT, FORMAT_VERSION, ResultFolder
from kdl_nipype.results.measures import Columns, bundle_columns, weight_column
from kdl_nipype.results.shapes import grid_facts, measured_shapes, shape_cells
from kdl_nipype.results.streamlines import Held, Stored
from kdl_nipype.results.upgrading import unrecorded_voxel_size, upgraded_table
from kdl_nipype.runtime.atomic import AnyPath, exclusive
from kdl_nipype.runtime.progress import progress
from kdl_nipype.runtime.run import Run

_READ_AT_ONCE = (
    *("dictionary", "labelling", "labels", "transform", "columns"),
    *("sampled", "background", "region_columns", "streamline_weights"),
)


def _part(name: str) -> Any:
    """Return an attribute that is read from the result's folder, unless it has been set."""
    return cached_property(lambda result: getattr(result.folder, name))


class Result:
    """What every measure, page and study works on. `Bundles` is the same with DIPY's interface.

    The commands do without that front, since it would have them import DIPY and pandas.
    """

    dictionary: Dictionary = _part("dictionary")
    labelling: Labelling = _part("labelling")
    labels: np.ndarray = _part("labels")
    transform: np.ndarray | None = _part("transform")  # from the subject to the dictionary
    sampled: dict[str, Profiles] = _part("profiles")  # by the name of the map
    background: Background | None = _part("background")
    region_columns: Columns | None = _part("regions")
    streamline_weights: np.ndarray | None = _part("streamline_weights")  # such as SIFT2's
    saved_to: Path | None = None  # the folder that it was last saved as

    def __init__(
        self, provenance: dict[str, Any], lines: Held | Stored, folder: ResultFolder | None = None
    ) -> None:
        self.provenance, self.lines, self.folder = provenance, lines, folder

    @classmethod
    def in_folder(cls, path: AnyPath) -> Self:
        """Open a result whose parts are read as they are asked for. The caller holds its lock."""
        folder = ResultFolder(path)
        lines = Stored(folder.path / "bundles.trx", folder.provenance["n_streamlines"])
        return cls(folder.provenance, lines, folder)

    @classmethod
    def computed(
        cls,
        run: Run,
        lines: Held | Stored,
        dictionary: Any,
        labelling: Labelling,
        judge: Callable[[list[int]], list[Verdict]],
        parameters: dict[str, Any],
        **facts: Any,
    ) -> Self:
        """Make the result of a run, with no transform and no measures yet.

        `judge` gives the verdicts from the bundles' sizes. `dictionary` is None if there was
        nothing to learn one from.
        """
        usable = np.isfinite(labelling.scores)
        n_unlabelled = int(np.sum(usable & (labelling.labels < 0)))
        counts = {
            "n_streamlines": len(labelling),
            "n_bundles": labelling.memberships.shape[1],
            "n_outliers": n_unlabelled - facts.get("n_not_chosen", 0),
            "n_unusable": int(np.sum(~usable)),
            "n_overlaps": 0 if labelling.overlaps is None else int(labelling.overlaps.nnz),
        }
        if labelling.among_all is not None:
            counts["n_among_all"] = int(labelling.among_all.nnz)
        parameters = (dictionary.parameters if dictionary else {}) | parameters | asdict(Output())
        record = {**run.record(), **counts, "parameters": parameters, **facts}
        result = cls({"format": FORMAT, "format_version": FORMAT_VERSION, **record}, lines)
        result.dictionary, result.labelling = dictionary, labelling
        result.labels = labelling.labels
        result.verdicts = judge(np.diff(labelling.held().tocsc().indptr).tolist())
        result.transform = result.warp = result.background = result.region_columns = None
        result.sampled, result.streamline_weights = {}, None
        return result

    @property
    def path(self) -> Path | None:
        """The folder that it was read from, if any."""
        return self.folder.path if self.folder else None

    @property
    def origin(self) -> str:
        """What a message calls it."""
        return str(self.path or self.provenance["inputs"].get("tractogram", "the result"))

    @cached_property
    def columns(self) -> Columns:
        """The cells of bundles.tsv as text. Shapes that are not yet known take a pass."""
        if self.folder and isinstance(self.lines, Stored):
            parts = lambda: self.dictionary, lambda: self.labelling.members()
            return upgraded_table(self.folder.table, *parts, self.lines)
        self._survey()
        shapes = measured_shapes(self.lines.source(), self.labelling.members())
        columns = bundle_columns(self.dictionary, self.labelling, self.verdicts, shapes)
        return columns | weight_column(self.labelling, self.streamline_weights)

    def set_weights(self, weights: np.ndarray) -> None:
        """Keep a weight for each streamline, and give each bundle the sum of its own."""
        self.streamline_weights = weights
        if self.folder or "columns" in vars(self):
            self.columns = self.columns | weight_column(self.labelling, weights)

    def set_shapes(self, source: Source, shapes: ShapeSums) -> None:
        """Take the shapes that were measured while `source` was labelled, which saves a pass."""
        self.provenance |= grid_facts(source, self.dictionary.n_bundles)
        cells = shape_cells(shapes)
        self.columns = bundle_columns(self.dictionary, self.labelling, self.verdicts, cells)

    def with_reference(self, grid: Grid) -> Self:
        """Return a copy in which streamlines in memory have a reference, if they had none."""
        new = copy(self)
        new.provenance, new.sampled = deepcopy(self.provenance), dict(self.sampled)
        if isinstance(self.lines, Held) and not self.lines.file.read_from.has_reference:
            new.lines = self.lines.with_reference(grid)
            vars(new).pop("columns", None)
        return new

    def take_over(self, other: Self) -> None:
        """Become a copy that `with_reference` made, once its measures have succeeded."""
        vars(self).pop("columns", None)
        vars(self).update(vars(other))

    @cached_property
    def verdicts(self) -> list[Verdict]:
        """Each bundle's status, with the reason."""
        return list(map(Verdict, self.columns["status"], self.columns["note"]))

    @property
    def voxel_size(self) -> list[float] | None:
        """The sides of the voxels in which the shapes were measured, if they can be told."""
        self._survey()
        if "voxel_size" in self.provenance or not isinstance(self.lines, Stored):
            return list(self.provenance["voxel_size"])
        return unrecorded_voxel_size(self.provenance, self.dictionary, self.transform, self.lines)

    @cached_property
    def warp(self) -> Transform | None:
        """The whole way to the dictionary, if it is not linear and could be stored."""
        assert self.folder and isinstance(self.lines, Stored)
        with self.lines.unchanged():
            return self.folder.warp

    @property
    def is_warped(self) -> bool:
        """Whether the alignment had a warp, which `transform` leaves out."""
        return bool(self.provenance.get("alignment", {}).get("warped"))

    def use_profiles(self, table: AnyPath) -> None:
        """Take a table that may lie elsewhere, with its companions, as the folder's profiles."""
        assert self.folder
        self.sampled, records, background = self.folder.profiles_in(table)
        self.provenance["profiles"], self.background = records, background or self.background

    def batches(self, title: str, fields: Sequence[str] = ()) -> Iterator[Packed]:
        """Yield every streamline in order with these fields, under a progress bar."""
        with progress(title, self.provenance["n_streamlines"]) as bar:
            for chunk in self.lines.chunks():
                values = {name: read_only(chunk.data_per_point[name]) for name in fields}
                yield PackedWithFields(chunk.points, chunk.offsets[:-1], chunk.offsets[1:], values)
                bar.update(len(chunk))

    def labelled(self, title: str, fields: Sequence[str] = ()) -> Labelled:
        """The streamlines and their bundles, for a measure that passes over `batches`."""
        self._survey()
        streamlines = lambda: self.batches(title, fields), self.lines.read_on_grid
        is_part = self.provenance["is_part"]
        grid = self.lines.grid if is_part and self.provenance.get("has_own_grid") else None
        outlines = [grid_corners(grid.affine, grid.shape)] if grid else []
        return Labelled(
            self.dictionary, self.labelling, self.transform, *streamlines, is_part, outlines
        )

    def _survey(self) -> None:
        """Record the grid of streamlines in memory, which is not worked out until it is needed."""
        with recording(self.provenance["warnings"]):
            self.provenance |= self.lines.facts(self.provenance["n_bundles"])


@contextmanager
def open_result(path: AnyPath) -> Iterator[Result]:
    """Open a result, and lock it so that no other command reads or changes it during the block."""
    with exclusive(path):
        yield Result.in_folder(path)


def read_result(path: AnyPath) -> Result:
    """Read all of a result but its streamlines and its warp, so that it needs no lock later."""
    with open_result(Path(path).absolute()) as result:  # the caller may change folders later
        for part in _READ_AT_ONCE:
            getattr(result, part)
        return result


def unpickled(state: dict[str, Any], streamlines: Any) -> Result:
    """Return the result for a pickle that has only the attributes of a cluster map."""
    others = state["_overlaps"], state["confidence"], state.get("_among_all")
    labelling = Labelling(state["memberships"], state["scores"], *others)
    verdicts = list(map(Verdict, state["status"], state["notes"]))
    lines, dictionary = Held(InMemory(streamlines)), state["dictionary"]
    lines.input.is_part = state.get("_is_part", False)
    result = Result.computed(
        Run("segment", {}), lines, dictionary, labelling, lambda _: verdicts, {}
    )
    result.transform = state["transform"]
    return result
