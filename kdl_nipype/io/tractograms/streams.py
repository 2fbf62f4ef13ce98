"""The bytes of a plain or gzipped file, in blocks and in records."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from isal import igzip

from kdl_nipype.errors import InputError
from kdl_nipype.io.tractograms.reader import TractogramFile
from kdl_nipype.runtime.arrays import Bytes1, Longs1
from kdl_nipype.runtime.jit import jit

# The largest ratio of an archive's unpacked size to its packed size. Chosen: real streamlines pack
# to about a half, and even exact copies only to 1 in 250.
MAX_PACKING = 500
# An archive that unpacks to at most this many bytes is accepted at any ratio. Chosen.
_HARMLESS_SIZE = 1 << 25
# The bytes that are read at a time, between two checks of that ratio. Chosen.
_PIECE = 1 << 20


def check_packing(path: Path, packed: int, unpacked: int) -> None:
    """Refuse an archive that would fill the memory or the disk from next to nothing."""
    if unpacked > max(_HARMLESS_SIZE, MAX_PACKING * packed):
        raise InputError(
            f"{path}: it unpacks to over {MAX_PACKING} times its size, which is past the limit; "
            "if it is not damaged, unpack it first"
        )


class Stream:
    """A file read from start to end, unpacked on the way if its first bytes say gzip."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._raw = path.open("rb")
        gzipped = self._raw.peek(2).startswith(b"\x1f\x8b")
        self._file: Any = igzip.IGzipFile(fileobj=self._raw) if gzipped else self._raw
        self.position = 0

    def __enter__(self) -> "Stream":
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
        self._raw.close()

    def read(self, size: int, after: np.ndarray | None = None) -> np.ndarray:
        """The next `size` bytes, or fewer at the end, behind a copy of `after`."""
        filled = 0 if after is None else len(after)
        block = np.empty(filled + size, np.uint8)
        if after is not None:
            block[:filled] = after
        while n := self._file.readinto(block.data[filled : filled + _PIECE]):
            filled += n
            self.position += n
            check_packing(self._path, self._raw.tell(), self.position)
        return block[:filled]

    def skip(self, size: int) -> int:
        """Pass over up to `size` bytes, and return how many there were."""
        start = self.position
        while len(self.read(min(_PIECE, start + size - self.position))):
            pass
        return self.position - start

    def tail(self, size: int) -> bytes:
        """The last `size` bytes."""
        if self._file is self._raw:
            self._raw.seek(max(0, self._path.stat().st_size - size))
        last = b""
        while len(block := self.read(_PIECE)):
            last = (last + block[-size:].tobytes())[-size:]
        return last


def read_size(wanted: int, held: int) -> int:
    """Return how many bytes to read after the `held` ones, to have about `wanted` in all.

    It at least doubles what is held, so that a long record is soon complete.
    """
    return max(min(wanted, 1 << 28) - held, held, 1 << 16)


def records(
    file: TractogramFile,
    stream: Stream,
    *,
    fixed: int,
    unit: int,
    max_count: int,
    block_size: int,
    size: int | None = None,
    big_endian: bool = False,
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Walk records of `fixed + unit * count` bytes that each begin with their 32-bit count.

    Yields a block of whole records, where each starts and its count, for the next `size` bytes
    or up to the end of the file.
    """
    end = 1 << 62 if size is None else stream.position + size
    rest = np.empty(0, np.uint8)
    while True:
        block = stream.read(min(read_size(block_size, len(rest)), end - stream.position), rest)
        if len(block) == len(rest):
            break
        starts = np.empty(len(block) // fixed + 1, np.int64)
        n = find_records(block, fixed, unit, max_count, big_endian, starts)
        if n < 0:
            raise file.too_long()
        rest = block[starts[n] :].copy()
        if n:
            yield block[: starts[n]], starts[:n], (np.diff(starts[: n + 1]) - fixed) // unit
    if len(rest):
        raise file.cut_short("it ends in the middle of a streamline")


@jit
def find_records(
    block: Bytes1, fixed: int, unit: int, max_count: int, big_endian: bool, starts: Longs1
) -> int:
    """Fill `starts` with the bounds of the whole records; return their number, or -1."""
    n = at = 0
    starts[0] = 0
    while at + 4 <= len(block):
        count = 0
        for byte in range(4):
            count = 256 * count + block[at + (byte if big_endian else 3 - byte)]
        if count > max_count:
            return -1
        at += fixed + unit * count
        if at > len(block):
            break
        n += 1
        starts[n] = at
    return n
