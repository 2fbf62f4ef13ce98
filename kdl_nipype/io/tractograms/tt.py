"""DSI Studio's TT: a gzipped MATLAB version 4 file, with streamlines as steps of 1/32 voxel.

SciPy reads such files only whole, so the matrices are walked here.
"""

import re
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from isal import isal_zlib
from nibabel.affines import voxel_sizes

from kdl_nipype.geometry.points import move_points
from kdl_nipype.io.tractograms.chunk import Chunk, offsets_of
from kdl_nipype.io.tractograms.dsi_studio import are_labels, lacks_origin, named_clusters
from kdl_nipype.io.tractograms.grid import (
    Grid,
    header_grid,
    is_invertible,
    matching_grid,
    reordered,
)
from kdl_nipype.io.tractograms.reader import MAX_LENGTH, TractogramFile
from kdl_nipype.io.tractograms.streams import Stream, records
from kdl_nipype.io.tractograms.writer import TractogramWriter
from kdl_nipype.runtime.arrays import Floats2, Ints2, Longs1, SignedBytes1
from kdl_nipype.runtime.jit import jit

# The codes of the types, which the MATLAB version 4 format dictates.
_DTYPES = {0: "<f8", 10: "<f4", 20: "<i4", 30: "<i2", 40: "<u2", 50: "u1"}
_MATRIX = struct.Struct("<5I")  # type, rows, columns, whether complex, length of the name
# The number of values in each of these matrices, which the TT format dictates.
_SIZES = {"dimension": 3, "voxel_size": 3, "trans_to_mni": 16}
# The steps to a voxel in which coordinates are stored, which the TT format dictates.
_STEPS_PER_VOXEL = 32
# The longest step between two points, which the TT format dictates by storing it in a byte.
_LONGEST_STEP = 127
# A matrix of tracks is closed once it has this many bytes. Chosen: DSI Studio's have twice as many.
_BLOCK_SIZE = 1 << 26
_TRACK = re.compile(r"track[0-9]*")


class TtFile(TractogramFile):
    def _read_header(self, reference: Grid | None) -> None:
        found, has_tracks = {}, False
        with Stream(self.path) as stream:
            for name, dtype, size in self._matrices(stream):
                has_tracks |= bool(_TRACK.fullmatch(name))
                if name in _SIZES or name == "cluster":
                    if size != _SIZES.get(name, size):
                        raise self.damaged(f"'{name}' has {size:,} values")
                    self._check_count(size)
                    values = stream.read(size * dtype.itemsize)
                    if len(values) < size * dtype.itemsize:
                        raise EOFError
                    found[name] = values.view(dtype)
        if not {"dimension", "voxel_size"} <= found.keys():
            raise self.error("not a TT file (no 'dimension' or 'voxel_size'); check its extension")
        if not has_tracks:
            raise self.error("it has no 'track'; save the tracts from DSI Studio again")
        with np.errstate(invalid="ignore"):
            self._place(found, reference)
        if "cluster" in found:
            self.count = len(found["cluster"])
            if not are_labels(found["cluster"]):
                raise self.damaged("'cluster' does not hold 16-bit labels")
            self._groups = named_clusters(self, found["cluster"])

    def _matrices(self, stream: Stream) -> Iterator[tuple[str, np.dtype, int]]:
        """Stop at the start of each matrix's values, and give its name, type and size."""
        while head := stream.read(_MATRIX.size).tobytes():
            first = stream.position == len(head)
            if len(head) < _MATRIX.size and not first:
                raise EOFError
            kind, rows, columns, is_complex, name_size = _MATRIX.unpack(head.ljust(_MATRIX.size))
            kind -= kind % 10 == 1  # text is stored like numbers
            if kind not in _DTYPES or is_complex or not 0 < name_size <= 256:
                if first:
                    raise self.error("not a TT file of DSI Studio; check its extension")
                raise self.damaged("a matrix has an invalid header")
            name = stream.read(name_size).tobytes().partition(b"\0")[0].decode("latin1")
            dtype = np.dtype(_DTYPES[kind])
            end = stream.position + rows * columns * dtype.itemsize
            yield name, dtype, rows * columns
            stream.skip(end - stream.position)
            if stream.position < end:
                raise EOFError

    def _place(self, found: dict[str, np.ndarray], reference: Grid | None) -> None:
        shape, sizes = found["dimension"], found["voxel_size"].astype(np.float64)
        self._to_ras = found.get("trans_to_mni", np.zeros(16)).reshape(4, 4).astype(np.float64)
        if not (recorded := self._to_ras.any()):
            self._to_ras = np.diag([*sizes * (-1, -1, 1), 1])
        if not is_invertible(self._to_ras):
            raise self.damaged("its transform or voxel size is singular or not finite")
        if lacks_origin(self._to_ras, shape, sizes):
            if match := matching_grid(reference, "LPS", shape, sizes):
                self._to_ras = match.affine
            elif recorded:
                self.warn_unplaced("its transform is a placeholder of DSI Studio", reference)
            else:
                self.warn_unplaced("it has no transform", reference)
        self.grid = header_grid(self._to_ras, shape) or reference

    def _read_chunks(self, max_points: int) -> Iterator[Chunk]:
        n_read = 0
        with Stream(self.path) as stream:
            for name, dtype, size in self._matrices(stream):
                if not _TRACK.fullmatch(name):
                    continue
                # A record: the number of coordinates, three int32, and an int8 for each other.
                for block, starts, counts in records(
                    self,
                    stream,
                    fixed=13,
                    unit=1,
                    max_count=3 * MAX_LENGTH,
                    block_size=3 * max_points,
                    size=size * dtype.itemsize,
                ):
                    if (counts % 3).any() or not counts.all():
                        raise self.damaged("a streamline has no whole number of points")
                    offsets = offsets_of(counts // 3)
                    firsts = block[starts[:, None] + np.arange(4, 16)].view("<i4")
                    points = np.empty((offsets[-1], 3), np.float32)
                    _add_steps(block.view(np.int8), starts + 16, firsts, offsets, points)
                    move_points(points, self._to_ras)
                    n_read += len(counts)
                    if self.count is not None and n_read > self.count:
                        raise self.damaged(f"it has only {self.count:,} labels for its streamlines")
                    yield Chunk(points, offsets)
        if n_read < (self.count or 0):
            raise self.damaged(f"it has {self.count:,} labels for {n_read:,} streamlines")


class TtWriter(TractogramWriter):
    """The streamlines that are written get the number `cluster`, which `names` names.

    DSI Studio takes the voxels for those of its own image, so they are put in its order, LPS.
    """

    def __init__(self, path: Path, grid: Grid) -> None:
        super().__init__(path, grid := reordered(grid, "LPS"))
        self.cluster, self._n_blocks, self._block = 0, 0, bytearray()
        self.names: Sequence[str] = ()
        self._clusters: list[np.ndarray] = []
        self._to_steps = np.diag([*[_STEPS_PER_VOXEL] * 3, 1]) @ np.linalg.inv(grid.affine)
        self._packer = isal_zlib.compressobj(wbits=31)  # one gzip stream, as DSI Studio writes it
        self._put("dimension", np.array([grid.shape], "<i4"))
        self._put("voxel_size", voxel_sizes(grid.affine).astype("<f4")[None])
        self._put("trans_to_mni", grid.affine.astype("<f4").reshape(1, 16))

    def _header(self) -> bytes:
        return b""

    def _write(self, chunk: Chunk) -> None:
        points, offsets = self._only_finite_points(chunk, "TT")
        points, lengths = points.copy(), np.diff(offsets)
        move_points(points, self._to_steps)
        if not lengths.all():  # DSI Studio would fail on it, and passes over a single point
            self._warn("A streamline of no points was written to TT as one point, in voxel 0.")
            points = np.insert(points, offsets[:-1][lengths == 0], 0, axis=0)
        places, offsets = _with_short_steps(points, offsets_of(np.maximum(lengths, 1)))
        steps = np.diff(places, axis=0, prepend=places[:1]).astype(np.int8)
        heads = np.column_stack([3 * np.diff(offsets), places[offsets[:-1]]]).astype("<i4")
        # A record's head takes the place of its first point's step, which is 13 bytes shorter.
        at = (3 * offsets[:-1] + 13 * np.arange(len(chunk)))[:, None] + np.arange(16)
        is_step = np.ones(3 * offsets[-1] + 13 * len(chunk), bool)
        is_step[at] = False
        block = np.empty(len(is_step), np.int8)
        block[at], block[is_step] = heads.view(np.int8), np.delete(steps, offsets[:-1], 0).ravel()
        self._block += block.tobytes()
        self._clusters.append(np.full((len(chunk), 1), self.cluster, "<u2"))
        if len(self._block) > _BLOCK_SIZE:
            self._end_block()

    def _finish(self) -> None:
        if self._block or not self._n_blocks:
            self._end_block()
        if self.names and self._clusters:
            self._put("cluster", np.concatenate(self._clusters))
            lines = "".join(" ".join(name.split()) + "\n" for name in self.names)
            Path(f"{self.path}.txt").write_text(lines, "utf-8", errors="replace")
        with self.path.open("ab") as file:
            file.write(self._packer.flush())

    def _end_block(self) -> None:
        self._put(f"track{self._n_blocks or ''}", np.frombuffer(self._block, "u1")[:, None])
        self._n_blocks, self._block = self._n_blocks + 1, bytearray()

    def _put(self, name: str, matrix: np.ndarray) -> None:
        kind = next(code for code, dtype in _DTYPES.items() if matrix.dtype == dtype)
        head = _MATRIX.pack(kind, *matrix.shape, 0, len(name) + 1) + name.encode() + b"\0"
        with self.path.open("ab") as file:
            file.write(self._packer.compress(head) + self._packer.compress(matrix.tobytes()))


def _with_short_steps(points: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the points rounded, with more of them along any step that is too long to store."""
    places = np.rint(points).astype(np.int32)
    steps = np.diff(places, axis=0, prepend=places[:1])
    steps[offsets[:-1]] = 0
    counts = np.maximum(-(-np.abs(steps).max(axis=1) // _LONGEST_STEP), 1)
    if counts.max() == 1:
        return places, offsets
    ends = offsets_of(counts)
    rows = np.repeat(np.arange(len(places)), counts)
    left = ends[rows + 1] - 1 - np.arange(len(rows))  # how many points lie before the step's end
    back = steps[rows] * left[:, None] // counts[rows, None]
    return (places[rows] - back).astype(np.int32), ends[offsets]


@jit
def _add_steps(
    steps: SignedBytes1, starts: Longs1, firsts: Ints2, offsets: Longs1, out: Floats2
) -> None:
    """Fill `out` with the voxel coordinates that each streamline's steps lead to."""
    for i in range(len(starts)):
        for axis in range(3):
            place = np.int64(firsts[i, axis])
            out[offsets[i], axis] = place / _STEPS_PER_VOXEL
            for j in range(offsets[i + 1] - offsets[i] - 1):
                place += steps[starts[i] + 3 * j + axis]
                out[offsets[i] + j + 1, axis] = place / _STEPS_PER_VOXEL
