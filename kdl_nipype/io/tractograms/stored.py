"""Random access to a TRX file as this package writes it: uncompressed, with float32 points."""

import struct
import zipfile
from itertools import pairwise
from pathlib import Path
from typing import IO

import numpy as np

from kdl_nipype.geometry.resampling import Packed
from kdl_nipype.io.tractograms.chunk import offsets_of

# The offsets of rows within one block of this many streamlines are read in one call. Chosen.
_NEARBY = 2**16


class StoredTrx:
    """Reads single streamlines by seeking. A memory map would keep the pages around each."""

    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file, zipfile.ZipFile(file) as archive:
            positions = archive.getinfo("positions.3.float32")
            self._n_points = positions.file_size // 12
            self._positions = _data_start(file, positions)
            self._offsets = _data_start(file, archive.getinfo("offsets.uint64"))

    def read(self, rows: np.ndarray) -> Packed:
        """The streamlines at `rows`."""
        pieces = []
        with self._path.open("rb", buffering=0) as file:
            for start, stop in self._spans(file, rows).tolist():
                if not start <= stop <= self._n_points:
                    raise ValueError("a streamline lies outside the points")
                file.seek(self._positions + 12 * start)
                pieces.append(file.read(12 * (stop - start)))
        offsets = offsets_of(np.array([len(piece) // 12 for piece in pieces], int))
        return Packed.from_offsets(np.frombuffer(b"".join(pieces), "<f4").reshape(-1, 3), offsets)

    def _spans(self, file: IO[bytes], rows: np.ndarray) -> np.ndarray:
        """Return rows x 2: where each streamline starts and stops among the points."""
        spans, order = np.empty((len(rows), 2), np.uint64), rows.argsort()
        ascending = rows[order].astype(np.int64)
        firsts = np.flatnonzero(np.diff(ascending // _NEARBY, prepend=-1))
        for first, last in pairwise([*firsts, len(rows)]):
            places = ascending[first:last, None] - ascending[first] + [0, 1]
            file.seek(self._offsets + 8 * int(ascending[first]))
            spans[order[first:last]] = np.frombuffer(file.read(8 * (places.max() + 1)), "<u8")[
                places
            ]
        return spans


def _data_start(file: IO[bytes], member: zipfile.ZipInfo) -> int:
    """Return where a member's data begins. The ZIP format fixes its header at 30 bytes."""
    if member.compress_type != zipfile.ZIP_STORED:
        raise ValueError(f"{member.filename} is compressed")
    file.seek(member.header_offset + 26)  # the lengths of the name and the extra field
    return member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
