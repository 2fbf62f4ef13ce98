"""Where a result's streamlines are: in its folder, or still in the caller's memory.

Both kinds give the same points, in the same chunks, and so the same measures.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from kdl_nipype.errors import UNLOADABLE, InputError
from kdl_nipype.geometry.resampling import Packed, pack
from kdl_nipype.io.source import Source, packed
from kdl_nipype.io.tractograms import Chunk, Grid, TractogramFile, open_tractogram
from kdl_nipype.io.tractograms.memory import InMemory
from kdl_nipype.io.tractograms.stored import StoredTrx
from kdl_nipype.options import BATCH_SIZE
from kdl_nipype.results.shapes import grid_facts
from kdl_nipype.runtime.atomic import AnyPath, stamp
from kdl_nipype.runtime.run import Run, running
from kdl_nipype.runtime.threads import read_ahead


def damaged(path: Path) -> InputError:
    """Return the error for one of a result's files."""
    return InputError(f"{path}: missing or damaged; make the result again")


class Stored:
    """A result's bundles.trx, which should hold `count` streamlines. Nothing is read until asked.

    No lock is held meanwhile, so each read checks that the file is still the one that it was.
    """

    def __init__(self, path: Path, count: int) -> None:
        self.path, self.count, self._stamp = path, count, stamp(path)
        self.exists = bool(self._stamp)

    def accept(self, written: "Stored") -> None:
        """Go on with a copy of the file, which was `written` elsewhere and has taken its place."""
        self._stamp = written._stamp

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Raise an `InputError` if the block may have read the streamlines of another run."""
        try:
            yield
        finally:
            if stamp(self.path) != self._stamp:
                raise InputError(
                    f"{self.path}: has been replaced or removed since the result was read; "
                    "open it again with load_result"
                )

    @cached_property
    def file(self) -> TractogramFile:
        """The opened tractogram."""
        with self.unchanged():
            file = open_tractogram(self.path)
        if file.count != self.count:
            raise damaged(self.path)
        return file

    @property
    def grid(self) -> Grid | None:
        """The grid that holds every point."""
        return self.file.grid

    def source(self) -> Source:
        """Return the streamlines as a surveyed input."""
        with self.unchanged():
            return Source(self.file).surveyed()

    def facts(self, n_bundles: int) -> dict[str, Any]:
        """Return nothing, since a folder's provenance has the `grid_facts` already."""
        return {}

    def chunks(self) -> Iterator[Chunk]:
        """Yield every streamline in order."""
        return read_ahead(self._checked(self.file.chunks()))

    def _checked(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        while True:
            with self.unchanged():
                chunk = next(chunks, None)
            if chunk is None:
                return
            yield chunk

    def read(self, rows: np.ndarray) -> Packed:
        """Return some streamlines, without passing over the others."""
        with self.unchanged():
            try:
                return self._trx.read(rows)
            except (*UNLOADABLE, struct.error) as error:
                raise damaged(self.path) from error

    read_on_grid = read

    @cached_property
    def _trx(self) -> StoredTrx:
        return StoredTrx(self.path)


class Held:
    """The streamlines that the caller gave, with the same members as `Stored`."""

    exists = True

    def __init__(self, file: InMemory, chunk_size: int = BATCH_SIZE) -> None:
        self.file = file
        self.input = Source(file, file.grid if file.read_from.has_reference else None, chunk_size)

    @contextmanager
    def running(
        self, command: str, num_threads: int | None, **inputs: AnyPath | None
    ) -> Iterator[Run]:
        """Start a run on these streamlines, whose record begins with how they were read."""
        path, reference, _, said = self.file.read_from
        with running(command, num_threads, tractogram=path, **inputs, reference=reference) as run:
            run.warnings += said
            yield run

    def with_reference(self, grid: Grid) -> Self:
        """Return the streamlines as if they had been read with a reference of this grid."""
        new, file = copy(self), copy(self.file)
        file.grid = file.grid or grid
        file.read_from = file.read_from._replace(has_reference=True)
        new.file, new.input = file, Source(file, grid, self.input.chunk_size)
        if self.input.is_part:
            new.input.set_part(self.input.brain_size)
        return new

    @property
    def grid(self) -> Grid:
        return self.source().grid

    def source(self) -> Source:
        return self.input.surveyed()

    def facts(self, n_bundles: int) -> dict[str, Any]:
        """Return the `grid_facts`, which take a pass over the streamlines."""
        return grid_facts(self.source(), n_bundles)

    def chunks(self) -> Iterator[Chunk]:
        return map(self.source().on_grid, self.file.chunks())

    def read(self, rows: np.ndarray) -> Packed:
        some = self.file.packed[rows]
        spans = zip(some.starts.tolist(), some.stops.tolist(), strict=True)
        return pack([some.points[start:stop] for start, stop in spans])

    def read_on_grid(self, rows: np.ndarray) -> Packed:
        """Return some streamlines as bundles.trx would have them."""
        some = self.read(rows)
        return packed(self.source().on_grid(Chunk(some.points, np.append(0, some.stops))))
