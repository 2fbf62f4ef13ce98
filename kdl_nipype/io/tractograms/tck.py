"""MRtrix's TCK: a text header, then points in RAS+ mm, with a row of NaN after each streamline.

nibabel's reader loops over streamlines in Python, drops the empty ones and refuses float64.
"""

import re
from collections.abc import Iterator

import numpy as np

from kdl_nipype.geometry.points import move_points
from kdl_nipype.io.tractograms.chunk import Chunk, offsets_of
from kdl_nipype.io.tractograms.grid import Grid
from kdl_nipype.io.tractograms.reader import CHUNK_POINTS, MAX_LENGTH, TractogramFile
from kdl_nipype.io.tractograms.streams import Stream, read_size
from kdl_nipype.io.tractograms.tck_voxels import Voxels, is_in_voxels, place_voxels, stated_voxels
from kdl_nipype.io.tractograms.writer import TractogramWriter, append

_MAGIC = b"mrtrix tracks"
# The most bytes that are searched for the end of a header. Chosen.
_MAX_HEADER = 1 << 24
# The byte at which the data begins in DSI Studio's oldest TCK format, whose header has no grid.
_DSI_OLD_START = 100
# The byte at which it begins in DSI Studio's later TCK format.
_DSI_START = 200
_DTYPES = {"float32le": "<f4", "float32be": ">f4", "float64le": "<f8", "float64be": ">f8"}
_OLD_END = bytes.fromhex("0000b07f") * 3  # a NaN, with which DSI Studio ended until April 2023
_POINT = np.dtype("V12")  # masking whole points is far faster than masking rows


class TckFile(TractogramFile):
    def _read_header(self, reference: Grid | None) -> None:
        with Stream(self.path) as stream:
            head = stream.read(1 << 12).tobytes()
            if not head.startswith(_MAGIC):
                raise self.error("not a TCK file (no 'mrtrix tracks'); check its extension")
            while not (end := re.search(rb"\nEND[ \r]*\n", head)):
                more = stream.read(len(head)).tobytes()
                if not more or len(head) > _MAX_HEADER:
                    raise self.cut_short("its header has no END")
                head += more
        lines = (line.partition(":") for line in head[: end.start()].decode("latin1").split("\n"))
        pairs = [(key.strip().lower(), value.strip()) for key, _, value in lines]
        keys = dict(pairs)

        if "datatype" not in keys or "file" not in keys:
            self.warn("the header lacks 'datatype' or 'file'; assumed float32 right after it")
        datatype = keys.get("datatype", "Float32LE")
        if datatype.lower() not in _DTYPES:
            raise self.damaged(f"unknown datatype {datatype[:40]!r}")
        self._dtype = np.dtype(_DTYPES[datatype.lower()])
        place = re.fullmatch(r"\.\s+([0-9]{1,12})", keys.get("file", f". {end.end()}"))
        if not place or int(place[1]) < end.end():
            raise self.damaged("'file' in its header does not point to data behind the header")
        self._start = int(place[1])
        if re.fullmatch(r"[0-9]{1,30}", keys.get("count", "")):
            self.count = int(keys["count"]) or None

        self._to_ras: np.ndarray | None = None
        voxels = stated_voxels(keys)
        own_header = self._start == _DSI_START and [key for key, _ in pairs].count("datatype") == 2
        if voxels and own_header and any(head[end.end() : self._start]):
            self._start = end.end()  # some versions of DSI Studio leave out the padding
        if self._holds_voxels(voxels, reference, own_header):
            self.may_be_lps = True
            self.grid, self._to_ras = place_voxels(self, voxels, reference)

    def _holds_voxels(self, voxels: Voxels | None, reference: Grid | None, own: bool) -> bool:
        if self._coordinates == "ras" or not (voxels or self._start == _DSI_OLD_START):
            return False
        with Stream(self.path) as stream:
            if stream.tail(len(_OLD_END)) == _OLD_END:
                return True
        points = (chunk.points for chunk in self._stored_chunks(CHUNK_POINTS))
        return voxels is not None and is_in_voxels(
            self, points, voxels, reference, own_header=own, said_lps=self._coordinates == "lps"
        )

    def _read_chunks(self, max_points: int) -> Iterator[Chunk]:
        for chunk in self._stored_chunks(max_points):
            if self._to_ras is not None:
                move_points(chunk.points, self._to_ras)
            yield chunk

    def _stored_chunks(self, max_points: int) -> Iterator[Chunk]:
        point_size = 3 * self._dtype.itemsize
        rest, n_read, ended = np.empty(0, np.uint8), 0, False
        with Stream(self.path) as stream:
            if stream.skip(self._start) < self._start:
                raise self.cut_short("it ends before its data begins")
            while not ended:
                block = stream.read(read_size(max_points * point_size, len(rest)), rest)
                if len(block) == len(rest):
                    break
                whole = block[: len(block) - len(block) % point_size]
                rows = whole.view(self._dtype).reshape(-1, 3)
                breaks, end = _find_marks(rows)
                used = breaks[-1] + 1 if len(breaks) else 0
                lengths = np.diff(breaks, prepend=-1) - 1
                if max(lengths.max(initial=0), end - used) > MAX_LENGTH:
                    raise self.too_long()
                ended = end < len(rows)
                if ended and end > used:  # the end mark also closes the last streamline
                    lengths, used = np.append(lengths, end - used), end
                rest = block[(end + 1 if ended else used) * point_size :].copy()
                n_read += len(lengths)
                yield Chunk(_without_rows(rows[:used], breaks), offsets_of(lengths))
            if ended:
                # Reading on to the end also verifies the checksum of a gzipped file.
                if stream.skip(1 << 62) + len(rest) >= point_size:
                    self.warn("there is data behind the end mark; it was ignored, as MRtrix does")
            elif len(rest):
                raise self.cut_short("it ends in the middle of a streamline")
            elif n_read < (self.count or 0):
                raise self.cut_short(f"it holds {n_read:,} of {self.count:,} streamlines")
            else:
                self.warn(f"no end mark, so it may still be being written; read {n_read:,} so far")


def _find_marks(rows: np.ndarray) -> tuple[np.ndarray, int]:
    """The rows of NaN that close a streamline, and the row of infinity that ends the file."""
    odd = np.flatnonzero(~np.isfinite(rows[:, 0]))
    marks = rows[odd]
    is_end = np.isinf(marks).all(axis=1)
    if rows.dtype == "<f4":
        is_end |= (marks.view("<u4") == np.frombuffer(_OLD_END, "<u4")).all(axis=1)
    end = int(odd[is_end].min(initial=len(rows)))
    return odd[np.isnan(marks).all(axis=1) & (odd < end)], end


def _without_rows(rows: np.ndarray, unwanted: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore", invalid="ignore"):
        points = rows.astype(np.float32, copy=False).reshape(-1).view(_POINT)
    return np.delete(points, unwanted).view(np.float32).reshape(-1, 3)


class TckWriter(TractogramWriter):
    def _header(self) -> bytes:
        text = f"\ncount: {self.count:010d}\ndatatype: Float32LE\nfile: . 67\nEND\n"
        return _MAGIC + text.encode()

    def _write(self, chunk: Chunk) -> None:
        points, offsets = self._only_finite_points(chunk, "TCK")
        if not np.diff(offsets).all():
            self._warn("nibabel and DIPY skip the streamlines of no points in a TCK; write TRX.")
        rows = np.full((len(points) + len(chunk), 3), np.nan, "<f4")
        is_point = np.ones(len(rows), bool)
        is_point[offsets[1:] + np.arange(len(chunk))] = False
        rows.reshape(-1).view(_POINT)[is_point] = np.asarray(points, "<f4").reshape(-1).view(_POINT)
        append(self.path, rows)

    def _finish(self) -> None:
        append(self.path, np.full(3, np.inf, "<f4"))
