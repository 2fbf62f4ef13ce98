"""An input tractogram, passed over in chunks."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from nibabel.affines import apply_affine, voxel_sizes

from kdl_nipype.geometry.points import bounds
from kdl_nipype.geometry.resampling import Packed
from kdl_nipype.io.images import AnyImage
from kdl_nipype.io.tractograms import Chunk, Grid, TractogramFile, enclosing_grid, open_tractogram
from kdl_nipype.io.tractograms.grid import holds, overshoot, pulled_in
from kdl_nipype.options import BATCH_SIZE
from kdl_nipype.runtime.arrays import Doubles2, Points
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.runtime.jit import jit
from kdl_nipype.runtime.progress import progress
from kdl_nipype.runtime.threads import read_ahead

# An input of up to this many bytes is kept in memory, and so is read only once. Chosen.
_MOST_KEPT = 2**28


class Source:
    """A tractogram that a stage passes over several times.

    A source is *surveyed* after one whole pass of `survey`. Only then are its `count`, its `grid`
    and its bounds `low` and `high`, in mm, sure to be known. If it holds only some bundles, those
    bounds are not the brain's, and `set_part` must say so before `grid` is read.
    """

    def __init__(
        self,
        path: AnyPath | TractogramFile,
        reference: AnyImage | Grid | None = None,
        chunk_size: int = BATCH_SIZE,
        *,
        coordinates: str | None = None,
    ) -> None:
        if not isinstance(path, TractogramFile):
            path = open_tractogram(path, reference=reference, coordinates=coordinates)
        self.file, self.chunk_size, self.is_part, self.is_surveyed = path, chunk_size, False, False
        # The brain is taken to be at least this long, in mm, when voxels are chosen for it.
        self.brain_size = self._grid_size if reference else 0.0
        self.count = self.file.count
        self.low, self.high = np.full(3, np.inf, np.float32), np.full(3, -np.inf, np.float32)
        self._in_voxels = np.array([[np.inf] * 3, [-np.inf] * 3])  # the bounds, in voxels
        self._kept: list[Chunk] | None = None

    def set_part(self, brain_size: float) -> None:
        """Say that the streamlines are only some bundles of a brain that is this many mm long."""
        self.is_part, self.brain_size = True, max(brain_size, self._grid_size)

    @property
    def _grid_size(self) -> float:
        grid = self.file.grid
        return float(np.max(voxel_sizes(grid.affine) * grid.shape)) if grid else 0.0

    @cached_property
    def grid(self) -> Grid:
        """The file's grid, or with a warning a larger one if points lie outside it."""
        own, grid = self.file.grid, self._enclosing
        if own is None or holds(own, self._in_voxels):
            return own or grid
        shapes = (" x ".join(map(str, one.shape)) for one in (own, grid))
        self.file.warn(
            f"its points lie up to {overshoot(own, self._in_voxels):.3g} voxels outside the grid "
            "of {}, so the outputs have one of {}; if the grid is right, kdl maps --reference "
            "writes on it".format(*shapes)
        )
        return grid

    def on_grid(self, chunk: Chunk) -> Chunk:
        """Return `chunk`, with any point that rounding left at `grid`'s edge moved inside."""
        if self.grid == self._enclosing:
            return chunk
        return replace(chunk, points=pulled_in(chunk.points, self.grid))

    @cached_property
    def _enclosing(self) -> Grid:
        return enclosing_grid(
            self.file.grid, self.low, self.high, self._in_voxels, brain_size=self.brain_size
        )

    def chunks(self, title: str) -> Iterator[Chunk]:
        """Yield every streamline in order, under a progress bar with this title."""
        with progress(title, self.count) as bar:
            for chunk in self._read() if self._kept is None else self._kept:
                for start in range(0, len(chunk), self.chunk_size):
                    stop = min(start + self.chunk_size, len(chunk))
                    yield (
                        chunk if stop - start == len(chunk) else chunk.take(np.arange(start, stop))
                    )
                    bar.update(stop - start)

    def _read(self) -> Iterator[Chunk]:
        kept: list[Chunk] = []
        size = math.inf if self.file.is_in_memory or _is_large(self.file.path) else 0
        for chunk in read_ahead(self.file.chunks()):
            size += chunk.n_bytes
            kept = [*kept, chunk] if size <= _MOST_KEPT else []
            yield chunk
        if size <= _MOST_KEPT:
            self._kept = kept

    def surveyed(self) -> Self:
        """Return this source, after a `survey` if it has had none."""
        for _ in () if self.is_surveyed else self.survey():
            pass
        return self

    def batches(self, title: str = "Labelling") -> Iterator[Packed]:
        """Yield the same as `chunks`, without the fields."""
        return (packed(chunk) for chunk in self.chunks(title))

    def survey(self) -> Iterator[Packed]:
        """Like `batches`, counting the streamlines and bounding their points on the way."""
        count, grid = 0, self.file.grid
        to_voxels = np.linalg.inv(grid.affine) if grid else None
        for batch in self.batches("Reading"):
            low, high = bounds(batch.points)
            self.low, self.high = np.minimum(self.low, low), np.maximum(self.high, high)
            if grid and grid.is_oblique:
                _widen_in_grid(batch.kernel_points(), to_voxels, self._in_voxels)
            count += len(batch)
            yield batch
        self.count, self.is_surveyed = count, True
        if grid and not grid.is_oblique and np.isfinite([self.low, self.high]).all():
            self._in_voxels = np.sort(apply_affine(to_voxels, [self.low, self.high]), axis=0)


def _is_large(path: Path) -> bool:
    """Whether a file is plainly too large to keep, so that no memory is spent on trying."""
    return path.is_file() and path.stat().st_size > _MOST_KEPT


def packed(chunk: Chunk) -> Packed:
    """Return a chunk's streamlines without their fields."""
    return Packed.from_offsets(chunk.points, chunk.offsets)


@jit
def _widen_in_grid(points: Points, m: Doubles2, corners: Doubles2) -> None:
    """Widen `corners` to the points' finite voxel coordinates, which the affine `m` gives."""
    for row in range(len(points)):
        x, y, z = points[row, 0], points[row, 1], points[row, 2]
        for axis in range(3):
            value = m[axis, 0] * x + m[axis, 1] * y + m[axis, 2] * z + m[axis, 3]
            if -np.inf < value < corners[0, axis]:
                corners[0, axis] = value
            if corners[1, axis] < value < np.inf:
                corners[1, axis] = value
