"""TRX: a zip archive or a folder of flat arrays, each named `name[.columns].dtype`.

trx-python maps its input for writing, unpacks a deflated archive to disk, refuses early files
and needs the sizes before it writes, so the arrays are streamed here.
"""

import json
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

import numpy as np
from isal import isal_zlib

from kdl_nipype.io.text import safe_file_names
from kdl_nipype.io.tractograms.chunk import Chunk, Fields, batches
from kdl_nipype.io.tractograms.grid import Grid, header_grid
from kdl_nipype.io.tractograms.reader import MAX_LENGTH, MAX_WIDTH, TractogramFile
from kdl_nipype.io.tractograms.streams import check_packing
from kdl_nipype.io.tractograms.writer import SpoolingWriter, append

HEADER = "header.json"
# Our own key in the header. It keeps the order of the fields and groups, and maps each one's
# `folder/stem` to its real name, which may be any text.
_NAMES = "ORIGINAL_NAMES"
# The most bytes of header.json that are read. Chosen.
_MAX_HEADER = 1 << 24
_ARRAY = re.compile(
    r"(?P<key>(?:(?:dpv|dps|groups)/)?[^/]+?)(?:\.(?P<width>[0-9]{1,9}))?"
    r"\.(?P<dtype>bit|bool|u?int(?:8|16|32|64)|float(?:16|32|64))"
)


class _Array(NamedTuple):
    member: str
    dtype: np.dtype
    width: int
    n_rows: int

    def read(self, file: IO[bytes], n_rows: int) -> np.ndarray:
        """The next rows of the opened member."""
        values = np.empty((n_rows, self.width), self.dtype)
        target = values.reshape(-1).view(np.uint8)
        for start in range(0, len(target), 1 << 20):
            piece = target[start : start + (1 << 20)]
            if file.readinto(piece.data) < len(piece):  # type: ignore[attr-defined]
                raise EOFError
        return values


class TrxFile(TractogramFile):
    def _read_header(self, reference: Grid | None) -> None:
        with self._members() as (sizes, open_member):
            header = self._parse_header(sizes, open_member)
            arrays = self._list_arrays(sizes)
            self.grid = header["grid"] or reference
            self._check_count(header["NB_STREAMLINES"])
            self._per_point, self._per_streamline, groups = (
                _in_folder(arrays, folder, header[_NAMES]) for folder in ("dpv/", "dps/", "groups/")
            )
            self.point_fields = {name: a.width for name, a in self._per_point.items()}
            self.streamline_fields = {name: a.width for name, a in self._per_streamline.items()}

            def load(array: _Array) -> np.ndarray:
                self._check_count(array.n_rows)
                if array.width != 1 or array.dtype.kind not in "iu":
                    raise self.damaged(f"{array.member!r} is not a list of integers")
                with open_member(array.member) as file:
                    return array.read(file, array.n_rows).ravel().astype(np.int64, copy=False)

            if not {"positions", "offsets"} <= arrays.keys():
                if header["NB_VERTICES"]:
                    raise self.damaged("it lacks its positions or offsets")
                arrays["positions"] = _Array(HEADER, np.dtype("f4"), 3, 0)
                arrays.setdefault("offsets", _Array(HEADER, np.dtype("u4"), 1, 0))
            self._positions = arrays["positions"]
            if self.path.is_file():
                essential = [self._positions, arrays["offsets"], *groups.values()]
                unpacked = sum(sizes[array.member] for array in essential)
                check_packing(self.path, self.path.stat().st_size, unpacked)
            self._offsets = self._close_offsets(load(arrays["offsets"]), header)
            self._groups = {name: load(array) for name, array in groups.items()}
        self._check_sizes()
        self.count = header["NB_STREAMLINES"]

    @contextmanager
    def _members(self) -> Iterator[tuple[dict[str, int], Callable[[str], IO[bytes]]]]:
        """The size of each member, and a function that opens one."""
        if self.path.is_dir():
            files = (file for pattern in ("*", "*/*") for file in self.path.glob(pattern))
            sizes = {f.relative_to(self.path).as_posix(): f.stat().st_size for f in files}
            yield sizes, lambda name: (self.path / name).open("rb")
            return
        with self.path.open("rb") as file:
            if file.read(2) != b"PK":
                raise self.error("not a TRX file (not a zip archive); check its extension")
            if not zipfile.is_zipfile(file):
                raise self.cut_short("the archive has no index")
        try:
            with zipfile.ZipFile(self.path) as archive:
                infos = {info.filename.replace("\\", "/"): info for info in archive.infolist()}
                # Zipping a TRX folder by hand puts everything one level down.
                roots = [n.removesuffix(HEADER) for n in infos if f"/{n}".endswith(f"/{HEADER}")]
                root = min(roots, key=len, default="")
                infos = {n.removeprefix(root): i for n, i in infos.items() if n.startswith(root)}
                sizes = {name: info.file_size for name, info in infos.items()}
                yield sizes, lambda name: archive.open(infos[name])
        except (RuntimeError, UnicodeError, OverflowError) as error:  # a password, a rare codec
            raise self.damaged(f"it does not unpack: {error}") from error

    def _parse_header(
        self, sizes: dict[str, int], open_member: Callable[[str], IO[bytes]]
    ) -> dict[str, Any]:
        if HEADER not in sizes:
            raise self.error(f"not a TRX file (no {HEADER}); check its extension")
        with open_member(HEADER) as file:
            text = file.read(_MAX_HEADER)
        try:
            header = json.loads(text)
            parsed: dict[str, Any] = {k: int(header[k]) for k in ("NB_STREAMLINES", "NB_VERTICES")}
            parsed[_NAMES] = {key: str(name) for key, name in header.get(_NAMES, {}).items()}
            affine = np.array(header.get("VOXEL_TO_RASMM", np.zeros(16)), float).reshape(4, 4)
            parsed["grid"] = header_grid(affine, np.array(header.get("DIMENSIONS", []), float))
        except KeyError as error:
            raise self.damaged(f"{HEADER} lacks {error}") from error
        except (ValueError, TypeError, AttributeError, OverflowError, RecursionError) as error:
            raise self.damaged(f"{HEADER} is not valid") from error
        return parsed

    def _list_arrays(self, sizes: dict[str, int]) -> dict[str, _Array]:
        arrays = {}
        for member, size in sizes.items():
            if "/." in f"/{member}" or member.endswith(("/", ".json")):
                continue
            if not (parts := _ARRAY.fullmatch(member)):
                if member.startswith(("dpv/", "dps/", "groups/")):
                    self.warn(f"{member!r} is of no known type, and was left out")
                continue
            dtype = np.dtype(parts["dtype"].replace("bit", "bool")).newbyteorder("<")
            width = int(parts["width"] or 1)
            if not width or size % (width * dtype.itemsize):
                raise self.damaged(f"the size of {member!r} does not fit its name")
            if width > MAX_WIDTH:
                raise self.too_wide(repr(member), width)
            arrays[parts["key"]] = _Array(member, dtype, width, size // (width * dtype.itemsize))
        return arrays

    def _close_offsets(self, offsets: np.ndarray, header: dict[str, Any]) -> np.ndarray:
        """Return the checked offsets, with the last one that early files lack.

        The header's count of streamlines is not used, since it may be wrong.
        """
        n_points = self._positions.n_rows
        if n_points != header["NB_VERTICES"] or self._positions.width != 3:
            raise self.damaged(
                f"its header says {header['NB_VERTICES']:,} points, its data {n_points:,}"
            )
        only_starts = any(a.n_rows == len(offsets) for a in self._per_streamline.values())
        if only_starts or not len(offsets) or offsets[-1] != n_points:
            offsets = np.append(offsets, n_points)
        lengths = np.diff(offsets)
        if offsets[0] or offsets.min() < 0 or lengths.min(initial=0) < 0:
            raise self.damaged("its offsets do not rise from 0 to the number of points")
        if lengths.max(initial=0) > MAX_LENGTH:
            raise self.too_long()
        return offsets

    def _check_sizes(self) -> None:
        n = len(self._offsets) - 1
        for fields, n_rows in ((self._per_point, self._offsets[-1]), (self._per_streamline, n)):
            for array in fields.values():
                if array.n_rows != n_rows:
                    raise self.damaged(f"{array.member!r} has {array.n_rows} rows, not {n_rows}")
        for name, members in self._groups.items():
            if len(members) and not 0 <= members.min() <= members.max() < n:
                raise self.damaged(f"group {name!r} points outside the {n:,} streamlines")

    def _read_chunks(self, max_points: int) -> Iterator[Chunk]:
        arrays = [self._positions, *self._per_point.values(), *self._per_streamline.values()]
        with self._members() as (_, open_member), ExitStack() as stack:
            files = {array: stack.enter_context(open_member(array.member)) for array in arrays}

            def read(fields: dict[str, _Array], n_rows: int) -> Fields:
                return {name: array.read(files[array], n_rows) for name, array in fields.items()}

            for _, _, offsets in batches(self._offsets, max_points):
                points = self._positions.read(files[self._positions], offsets[-1])
                with np.errstate(over="ignore", invalid="ignore"):
                    points = points.astype(np.float32, copy=False)
                yield Chunk(
                    points,
                    offsets,
                    read(self._per_point, len(points)),
                    read(self._per_streamline, len(offsets) - 1),
                )


def _in_folder(arrays: dict[str, _Array], folder: str, names: dict[str, str]) -> dict[str, _Array]:
    """The arrays of a folder under their own names: in the recorded order, then sorted."""
    found = {}
    for key in dict.fromkeys([*names, *sorted(arrays)]):
        if key in arrays and key.startswith(folder):
            name = names.get(key, key.removeprefix(folder))
            while name in found:
                name += "_"
            found[name] = arrays[key]
    return found


class TrxWriter(SpoolingWriter):
    """The points go straight into the archive; the other arrays wait in spool files beside it."""

    def __init__(self, path: Path, grid: Grid) -> None:
        self._positions = _zip_info("positions.3.float32", 0)
        self._positions.CRC = self._positions.header_offset = 0
        self._n_points = 0
        self._names: dict[str, str] = {}
        super().__init__(path, grid)
        self._spool("offsets", np.zeros((1, 1), np.uint64))

    def _header(self) -> bytes:
        self._positions.file_size = self._positions.compress_size = 12 * self._n_points
        # With a zip64 field only where the size needs one: trx-python 0.3 counts on that.
        return self._positions.FileHeader()

    def _write(self, chunk: Chunk) -> None:
        points = np.asarray(self._without_infinity(chunk.points), "<f4")
        self._positions.CRC = isal_zlib.crc32(points.reshape(-1).data, self._positions.CRC)
        self._spool("offsets", chunk.offsets[1:, None] + self._n_points)
        start = len(self._header())
        self._n_points += len(points)
        if growth := len(self._header()) - start:
            _move_on(self.path, start, growth)
        append(self.path, points)
        self.add_fields("dpv", chunk.data_per_point)
        self.add_fields("dps", chunk.data_per_streamline)

    def add_fields(self, folder: Literal["dpv", "dps"], fields: Fields) -> None:
        """Append the values of points or of streamlines, which may follow a chunk without any."""
        for key, name in _keys(folder, sorted(fields)).items():
            self._names[key] = name
            self._spool(key, fields[name])

    def _finish(self) -> None:
        groups = _keys("groups", self.groups)
        header = {
            "DIMENSIONS": self.grid.shape,
            "VOXEL_TO_RASMM": self.grid.affine.tolist(),
            "NB_VERTICES": self._n_points,
            "NB_STREAMLINES": self.count,
            _NAMES: self._names | groups,
        }
        with self.path.open("r+b") as file:
            file.seek(0, 2)
            with zipfile.ZipFile(file, "w") as archive:
                archive.filelist.append(self._positions)  # so that the index lists it
                archive.writestr(_zip_info(HEADER, 0), json.dumps(header))
                for key, spool in self._spools.items():
                    columns = f".{spool.width}" if spool.width > 1 else ""
                    member = f"{key}{columns}.{spool.dtype.name.replace('bool', 'bit')}"
                    with archive.open(_zip_info(member, spool.n_bytes), "w") as target:
                        spool.move_to(target)
                for key, name in groups.items():
                    members = np.asarray(self.groups[name])
                    if len(members) and not 0 <= members.min() <= members.max() < self.count:
                        raise ValueError(f"group {name!r} points outside {self.count} streamlines")
                    archive.writestr(_zip_info(f"{key}.uint32", 0), members.astype("<u4").tobytes())


def _move_on(path: Path, start: int, distance: int) -> None:
    """Move the bytes from `start` to the end of a file further on."""
    with path.open("r+b") as file:
        end = file.seek(0, 2)
        file.truncate(end + distance)
        for first in reversed(range(start, end, 1 << 24)):
            file.seek(first)
            block = file.read(min(1 << 24, end - first))
            file.seek(first + distance)
            file.write(block)


def _keys(folder: str, names: Iterable[str]) -> dict[str, str]:
    """Map a safe `folder/stem` to each name. It has no dot, where other readers expect the type."""
    names = list(names)
    stems = safe_file_names([name.replace(".", "_") for name in names])
    return {f"{folder}/{stem}": name for stem, name in zip(stems, names, strict=True)}


def _zip_info(member: str, size: int) -> zipfile.ZipInfo:
    """A stored member with a fixed date, so that equal content gives equal bytes."""
    info = zipfile.ZipInfo(member)
    info.file_size = size  # tells zipfile when to use zip64
    info.external_attr = 0o100644 << 16
    return info
