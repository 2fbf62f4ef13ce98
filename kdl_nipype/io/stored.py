"""Random access to a TRX file as this package writes it: uncompressed, with float32 points."""

import struct
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from kdl_nipype.geometry.resampling import Packed
from kdl_nipype.io.tractograms.chunk import offsets_of


class StoredTrx:
    """Reads by seeking, which unlike a memory map keeps no neighbouring pages."""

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
            for row in rows.tolist():
                file.seek(self._offsets + 8 * row)
                start, stop = struct.unpack("<QQ", file.read(16))
                if not start <= stop <= self._n_points:
                    raise ValueError(f"streamline {row} lies outside the points")
                file.seek(self._positions + 12 * start)
                pieces.append(file.read(12 * (stop - start)))
        offsets = offsets_of(np.array([len(piece) // 12 for piece in pieces], int))
        return Packed.from_offsets(np.frombuffer(b"".join(pieces), "<f4").reshape(-1, 3), offsets)


def _data_start(file: IO[bytes], member: zipfile.ZipInfo) -> int:
    if member.compress_type != zipfile.ZIP_STORED:
        raise ValueError(f"{member.filename} is compressed")
    file.seek(member.header_offset + 26)  # the lengths of the name and the extra field
    return member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
