"""DSI Studio's TT: a gzipped MATLAB version 4 file, with streamlines as steps of 1/32 voxel.

SciPy reads such files only whole, so the matrices are walked here.
"""

import re
import struct
from collections.abc import Iterator

import numpy as np

from kdl_nipype.io.text import read_text
from kdl_nipype.io.tractograms.chunk import Chunk, offsets_of
from kdl_nipype.io.tractograms.grid import (
    Grid,
    header_grid,
    is_invertible,
    matching_grid,
    move_points,
)
from kdl_nipype.io.tractograms.reader import MAX_LENGTH, MAX_STREAMLINES, TractogramFile
from kdl_nipype.io.tractograms.streams import Stream, records
from kdl_nipype.jit import jit

_DTYPES = {0: "<f8", 10: "<f4", 20: "<i4", 30: "<i2", 40: "<u2", 50: "u1"}
_MATRIX = struct.Struct("<5I")  # type, rows, columns, whether complex, length of the name
_SIZES = {"dimension": 3, "voxel_size": 3, "trans_to_mni": 16}
_TRACK = re.compile(r"track[0-9]*")


class TtFile(TractogramFile):
    def _read_header(self, reference: Grid | None) -> None:
        found, has_tracks = {}, False
        with Stream(self.path) as stream:
            for name, dtype, size in self._matrices(stream):
                has_tracks |= bool(_TRACK.fullmatch(name))
                if name in _SIZES or name == "cluster":
                    if size != _SIZES.get(name, min(size, MAX_STREAMLINES)):
                        raise self.damaged(f"'{name}' has {size:,} values")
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
            self._groups = self._name_clusters(found["cluster"])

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
        if "trans_to_mni" in found and found["trans_to_mni"].any():
            self._to_ras = found["trans_to_mni"].reshape(4, 4).astype(np.float64)
        elif match := matching_grid(reference, "LPS", shape, sizes):
            self._to_ras = match.affine
        else:
            self._to_ras = np.diag([*sizes * (-1, -1, 1), 1])
            self.warn(
                "it has no transform, so the origin is unknown; pass the image that it was "
                "tracked on as --reference" + (" (this one has another grid)" if reference else "")
            )
        if not is_invertible(self._to_ras):
            raise self.damaged("its transform or voxel size is singular or not finite")
        self.grid = header_grid(self._to_ras, shape) or reference

    def _name_clusters(self, clusters: np.ndarray) -> dict[str, np.ndarray]:
        if clusters.dtype.kind == "f" or not ((clusters >= 0) & (clusters < 1 << 16)).all():
            raise self.damaged("'cluster' does not hold 16-bit labels")
        order = np.argsort(clusters, kind="stable")
        labels, starts = np.unique(clusters[order], return_index=True)
        names = self._read_names(int(labels.max()) + 1 if len(labels) else 0)
        groups: dict[str, np.ndarray] = {}
        for label, members in zip(labels, np.split(order, starts[1:]), strict=False):
            name = names[label] or f"cluster_{label}"
            if name in groups:
                self.warn(f"several clusters are named {name!r}; they were joined")
                members = np.union1d(groups[name], members)
            groups[name] = members
        return groups

    def _read_names(self, needed: int) -> list[str]:
        """A name for each cluster number; empty where there is none."""
        for suffix in (".txt", ".TXT"):
            if (path := self.path.with_name(self.path.name + suffix)).is_file():
                break
        else:
            if needed > 1:
                self.warn(f"no {self.path.name}.txt lies beside it, so its clusters are numbered")
            return [""] * needed
        lines = [line.strip() for line in read_text(path).split("\n")]
        names = [line for line in lines if line]
        if len(names) != needed:
            self.warn(f"{path.name} has {len(names)} names for {needed} clusters; check them")
        return names if len(names) >= needed else lines + [""] * needed

    def _read_chunks(self, max_points: int) -> Iterator[Chunk]:
        seen = 0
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
                    seen += len(counts)
                    if self.count is not None and seen > self.count:
                        raise self.damaged(f"it has only {self.count:,} labels for its streamlines")
                    yield Chunk(points, offsets)
        if seen < (self.count or 0):
            raise self.damaged(f"it has {self.count:,} labels for {seen:,} streamlines")


@jit
def _add_steps(
    steps: np.ndarray, starts: np.ndarray, firsts: np.ndarray, offsets: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with the voxel coordinates that each streamline's steps lead to."""
    for i in range(len(starts)):
        for axis in range(3):
            place = np.int64(firsts[i, axis])
            out[offsets[i], axis] = place / 32
            for j in range(offsets[i + 1] - offsets[i] - 1):
                place += steps[starts[i] + 3 * j + axis]
                out[offsets[i] + j + 1, axis] = place / 32
