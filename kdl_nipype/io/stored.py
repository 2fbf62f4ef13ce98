"""Random access to a TRX file as this package writes it: uncompressed, with float32 points."""

import struct
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from kdl_nipype.geometry.resampling import Packed
from kdl_nipype.io.tractograms.chunk import offsets_of


def read_stored(path: Path, rows: np.ndarray) -> Packed:
    """The streamlines at `rows`. Seeking, unlike a memory map, keeps no neighbouring pages."""
    with zipfile.ZipFile(path) as archive, path.open("rb", buffering=0) as file:
        offsets = _data_start(file, archive.getinfo("offsets.uint64"))
        positions = _data_start(file, archive.getinfo("positions.3.float32"))
        pieces = []
        for row in rows.tolist():
            file.seek(offsets + 8 * row)
            start, stop = struct.unpack("<QQ", file.read(16))
            if not start <= stop <= archive.getinfo("positions.3.float32").file_size // 12:
                raise ValueError(f"streamline {row} lies outside the points")
            file.seek(positions + 12 * start)
            pieces.append(file.read(12 * (stop - start)))
    points = np.frombuffer(b"".join(pieces), "<f4").reshape(-1, 3)
    return Packed.from_offsets(points, offsets_of(np.array([len(p) // 12 for p in pieces], int)))


def _data_start(file: IO[bytes], member: zipfile.ZipInfo) -> int:
    if member.compress_type != zipfile.ZIP_STORED:
        raise ValueError(f"{member.filename} is compressed")
    file.seek(member.header_offset + 26)  # the lengths of the name and the extra field
    return member.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
