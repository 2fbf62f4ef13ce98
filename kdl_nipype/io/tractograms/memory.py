"""Streamlines in memory, behind the interface of a file, so that one pass serves both."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.streamlines import ArraySequence, Field

from kdl_nipype.geometry.resampling import Packed, in_world_space, pack
from kdl_nipype.io.tractograms.chunk import Chunk, batches, offsets_of
from kdl_nipype.io.tractograms.grid import Grid, header_grid
from kdl_nipype.io.tractograms.reader import TractogramFile
from kdl_nipype.io.tractograms.tractogram import Origin, Tractogram
from kdl_nipype.runtime.nibabel_private import parts_of


class InMemory(TractogramFile):
    """A sequence of streamlines, or a tractogram of ours, of DIPY's or of nibabel's.

    `streamlines` is the sequence in RAS+ mm. A tractogram also brings its grid and its fields.
    """

    is_in_memory = True

    def __init__(self, given: Any) -> None:
        self.streamlines = in_world_space(given)
        self.read_from = given.origin if isinstance(given, Tractogram) else Origin()
        super().__init__(self.read_from.path or Path("the input"), _grid(given))
        self.count, owner = len(self.streamlines), getattr(given, "tractogram", given)
        self._groups = dict(getattr(given, "groups", {}))
        # Fields go with the streamlines only as long as those have not been exchanged for others.
        lengths = self.packed.stops - self.packed.starts
        self._per_point = {
            name: values
            for name, values in _fields(owner, "data_per_point", self.count).items()
            if isinstance(values, ArraySequence)
            and np.array_equal(np.diff(parts_of(values)[1:], axis=0)[0], lengths)
        }
        self._per_streamline = {
            name: np.reshape(values, (self.count, -1))
            for name, values in _fields(owner, "data_per_streamline", self.count).items()
            if isinstance(values, np.ndarray) and values.dtype.kind in "biuf"
        }
        self.point_fields = {
            name: int(np.prod(values.common_shape)) for name, values in self._per_point.items()
        }
        self.streamline_fields = {name: v.shape[1] for name, v in self._per_streamline.items()}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "packed"}

    @cached_property
    def packed(self) -> Packed:
        """All the streamlines in one array."""
        return pack(self.streamlines)

    def _read_header(self, reference: Grid | None) -> None:
        pass

    def _read_chunks(self, max_points: int) -> Iterator[Chunk]:
        packed = self.packed
        fields = {name: Packed(*parts_of(values)) for name, values in self._per_point.items()}
        for rows, _, offsets in batches(offsets_of(packed.stops - packed.starts), max_points):
            yield Chunk(
                np.ascontiguousarray(_joined(packed[rows], offsets)),
                offsets,
                {name: _joined(values[rows], offsets) for name, values in fields.items()},
                {name: values[rows] for name, values in self._per_streamline.items()},
            )


def _joined(packed: Packed, offsets: np.ndarray) -> np.ndarray:
    """Return the rows of these streamlines back to back, as a view if they lie so already."""
    shifts, points = packed.starts - offsets[:-1], packed.points
    points = points[:, None] if points.ndim == 1 else points
    if np.all(shifts == shifts[0]):
        return points[shifts[0] : shifts[0] + offsets[-1]]
    return points.take(np.repeat(shifts, np.diff(offsets)) + np.arange(offsets[-1]), axis=0)


def _fields(owner: Any, kind: str, count: int) -> dict[str, Any]:
    fields = getattr(owner, kind, None)
    items = fields.items() if isinstance(fields, Mapping) and count else ()
    return {name: one for name, one in items if hasattr(one, "__len__") and len(one) == count}


def _grid(given: Any) -> Grid | None:
    if hasattr(given, "space_attributes"):  # DIPY's StatefulTractogram
        return header_grid(*given.space_attributes[:2])
    if isinstance(header := getattr(given, "header", None), Mapping) and Field.DIMENSIONS in header:
        return header_grid(header[Field.VOXEL_TO_RASMM], header[Field.DIMENSIONS])
    return given.grid if isinstance(given, Tractogram) else None
