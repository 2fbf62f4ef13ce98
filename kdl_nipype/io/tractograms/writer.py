"""What the writers of all formats share."""

import shutil
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from kdl_nipype.errors import warn
from kdl_nipype.io.tractograms.chunk import Chunk, Fields, offsets_of
from kdl_nipype.io.tractograms.grid import Grid


class TractogramWriter(ABC):
    """Writes chunks that all have the same fields, and completes the file when it is closed.

    No descriptor stays open between writes, so hundreds of writers can be alive at once. Left
    by an exception, it removes what it wrote. Only TRX stores `groups`.
    """

    def __init__(self, path: Path, grid: Grid) -> None:
        self.path = path
        self.grid = grid
        self.groups: Mapping[str, ArrayLike] = {}
        self.count = 0
        self._layout: list[dict[str, int]] | None = None
        self._warned: set[str] = set()
        self._closed = False
        path.write_bytes(self._header())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if failure is None:
            self.close()
        elif not self._closed:
            self._discard()

    def write(self, chunk: Chunk) -> None:
        """Append the streamlines of `chunk`."""
        if self._closed:
            raise ValueError(f"{self.path} is closed")
        if not len(chunk):
            return
        chunk = Chunk(
            np.ascontiguousarray(chunk.points, dtype=np.float32),
            chunk.offsets,
            _as_columns(chunk.data_per_point, len(chunk.points)),
            _as_columns(chunk.data_per_streamline, len(chunk)),
        )
        layout = [widths(chunk.data_per_point), widths(chunk.data_per_streamline)]
        if self._layout not in (None, layout):
            raise ValueError(f"{self.path}: the fields changed from {self._layout} to {layout}")
        self._layout = layout
        self._write(chunk)
        self.count += len(chunk)

    def close(self) -> None:
        if self._closed:
            return
        try:
            with self.path.open("r+b") as file:
                file.write(self._header())
            self._finish()
        except BaseException:
            self._discard()
            raise
        self._closed = True

    @abstractmethod
    def _header(self) -> bytes:
        """The start of the file as it now stands; `_write` makes room if it grows."""

    @abstractmethod
    def _write(self, chunk: Chunk) -> None:
        """Append a chunk that is not empty and whose fields are two-dimensional."""

    def _finish(self) -> None:  # noqa: B027
        """Write what follows the streamlines."""

    def _discard(self) -> None:
        self._closed = True
        self.path.unlink(missing_ok=True)

    def _warn(self, message: str) -> None:
        """Warn once, without naming the file, so that all bundles' files share one warning."""
        if message not in self._warned:
            self._warned.add(message)
            warn(message)

    def _only_finite_points(self, chunk: Chunk, form: str) -> tuple[np.ndarray, np.ndarray]:
        """Return the points and offsets, for a format that holds nothing else."""
        if not self.count and (names := [*chunk.data_per_point, *chunk.data_per_streamline]):
            self._warn(
                f"{form} holds only points; write TRX to keep {', '.join(map(repr, names))}."
            )
        if np.isfinite(chunk.points).all():
            return chunk.points, chunk.offsets
        self._warn(f"{form} cannot hold NaN or infinite points; write TRX to keep them.")
        finite = np.isfinite(chunk.points).all(axis=1)
        return chunk.points[finite], offsets_of(finite)[chunk.offsets]

    def _without_infinity(self, points: np.ndarray) -> np.ndarray:
        infinite = np.isinf(points)
        if not infinite.any():
            return points
        self._warn("Infinite coordinates fit in no grid, and were written as NaN.")
        return np.where(infinite, np.float32(np.nan), points)


class Spool(NamedTuple):
    """The file in which the rows of an array wait."""

    path: Path
    dtype: np.dtype
    width: int

    @property
    def n_bytes(self) -> int:
        """The size of the rows so far."""
        return self.path.stat().st_size

    def move_to(self, target: IO[bytes]) -> None:
        """Write the rows to `target`, and free their space."""
        with self.path.open("rb") as source:
            shutil.copyfileobj(source, target, 1 << 20)
        self.path.unlink()


class SpoolingWriter(TractogramWriter):
    """A writer whose arrays wait in a hidden folder beside the file, until it is closed."""

    _byte_order: Literal["<", ">"] = "<"

    def __init__(self, path: Path, grid: Grid) -> None:
        super().__init__(path, grid)
        self._spools: dict[str, Spool] = {}
        self._folder = Path(tempfile.mkdtemp(prefix=".spool-", dir=path.parent))

    def close(self) -> None:
        super().close()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _spool(self, key: str, values: np.ndarray) -> None:
        dtype = values.dtype.newbyteorder(self._byte_order)
        new = Spool(self._folder / str(len(self._spools)), dtype, values.shape[1])
        spool = self._spools.setdefault(key, new)
        append(spool.path, values.astype(spool.dtype, copy=False))

    def _discard(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
        super()._discard()


def append(path: Path, values: np.ndarray) -> None:
    """Add the bytes of an array to a file."""
    with path.open("ab") as file:
        file.write(np.ascontiguousarray(values).reshape(-1).view(np.uint8).data)


def widths(fields: Fields) -> dict[str, int]:
    return {name: values.shape[1] for name, values in fields.items()}


def _as_columns(fields: Fields, n_rows: int) -> Fields:
    for name, values in fields.items():
        if len(values) != n_rows:
            raise ValueError(f"field {name!r} has {len(values)} rows, not {n_rows}")
    return {name: v[:, None] if v.ndim == 1 else v for name, v in fields.items()}
