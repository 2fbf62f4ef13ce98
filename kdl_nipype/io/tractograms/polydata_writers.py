"""Writing VTK and VTP polylines for 3D Slicer, a chunk at a time and without the vtk library.

Both kinds declare that they are RAS, since Slicer may take a file that does not for LPS.
"""

from abc import abstractmethod
from collections.abc import Iterator
from typing import IO
from urllib.parse import quote
from xml.sax.saxutils import quoteattr

import numpy as np

from kdl_nipype.errors import InputError
from kdl_nipype.io.tractograms.chunk import Chunk
from kdl_nipype.io.tractograms.writer import Spool, SpoolingWriter

_LEGACY_TYPES = {"f4": "float", "f8": "double", "i4": "int", "u4": "unsigned_int"}
_LEGACY_TYPES |= {"i8": "vtktypeint64", "u8": "vtktypeuint64"}


class _PolyDataWriter(SpoolingWriter):
    """Every array waits in a spool, since the file gives its sizes first."""

    _n_points = 0

    def _header(self) -> bytes:
        return b""

    def _write(self, chunk: Chunk) -> None:
        self._spool("points", chunk.points)
        self._write_lines(chunk.offsets + self._n_points)
        self._n_points += len(chunk.points)
        for kind, fields in ("point", chunk.data_per_point), ("cell", chunk.data_per_streamline):
            for name, values in fields.items():
                # VTK has no float16, and reads the narrowest integers as characters.
                wide = np.promote_types(values.dtype, "f4" if values.dtype.kind == "f" else "i4")
                self._spool(f"{kind}/{name}", values.astype(wide, copy=False))

    @abstractmethod
    def _write_lines(self, offsets: np.ndarray) -> None:
        """Spool the streamlines that have these offsets among all the file's points."""

    def _fields(self, kind: str) -> Iterator[tuple[str, Spool]]:
        for key, spool in self._spools.items():
            if key.startswith(f"{kind}/"):
                yield key.partition("/")[2], spool

    def _copy(self, key: str, file: IO[bytes]) -> None:
        if key in self._spools:
            self._spools[key].move_to(file)


class VtkWriter(_PolyDataWriter):
    """The legacy format in version 4.2."""

    _byte_order = ">"

    def _write_lines(self, offsets: np.ndarray) -> None:
        if offsets[-1] + self.count + len(offsets) > np.iinfo(np.int32).max:
            raise InputError(f"{self.path.name}: has too many points for VTK; write VTP")
        cells = np.insert(
            np.arange(offsets[0], offsets[-1]), offsets[:-1] - offsets[0], np.diff(offsets)
        )
        self._spool("lines", cells.astype(np.int32)[:, None])

    def _finish(self) -> None:
        with self.path.open("ab") as file:
            file.write(b"# vtk DataFile Version 4.2\nkdl_nipype output. SPACE=RAS\nBINARY\n")
            file.write(b"DATASET POLYDATA\nPOINTS %d float\n" % self._n_points)
            self._copy("points", file)
            if self.count:
                file.write(b"\nLINES %d %d\n" % (self.count, self.count + self._n_points))
                self._copy("lines", file)
            for kind, n_rows in ("cell", self.count), ("point", self._n_points):
                if fields := list(self._fields(kind)):
                    file.write(
                        f"\n{kind.upper()}_DATA {n_rows}\nFIELD FieldData {len(fields)}".encode()
                    )
                for name, spool in fields:
                    dtype = _LEGACY_TYPES[spool.dtype.str[1:]]
                    file.write(f"\n{_word(name)} {spool.width} {n_rows} {dtype}\n".encode())
                    spool.move_to(file)
            file.write(b"\n")


class VtpWriter(_PolyDataWriter):
    """The XML format, with the arrays appended as raw bytes."""

    def _write_lines(self, offsets: np.ndarray) -> None:
        self._spool("connectivity", np.arange(offsets[0], offsets[-1], dtype=np.int64)[:, None])
        self._spool("offsets", offsets[1:, None])

    def _finish(self) -> None:
        def present(*keys: str) -> list[tuple[str, Spool]]:
            return [(key, self._spools[key]) for key in keys if key in self._spools]

        sections = {
            "PointData": list(self._fields("point")),
            "CellData": list(self._fields("cell")),
            "Points": present("points"),
            "Lines": present("connectivity", "offsets"),
        }
        piece, start = "", 0
        for tag, arrays in sections.items():
            piece += f"<{tag}>\n"
            for name, spool in arrays:
                kind = spool.dtype.name.capitalize().replace("Ui", "UI")
                piece += (
                    f'<DataArray type="{kind}" Name={quoteattr(_printable(name))} '
                    f'NumberOfComponents="{spool.width}" format="appended" offset="{start}"/>\n'
                )
                start += 8 + spool.n_bytes
            piece += f"</{tag}>\n"
        with self.path.open("ab") as file:
            file.write(_VTP_START.format(self._n_points, self.count, piece).encode())
            for _, spool in (array for arrays in sections.values() for array in arrays):
                file.write(spool.n_bytes.to_bytes(8, "little"))
                spool.move_to(file)
            file.write(b"\n</AppendedData>\n</VTKFile>\n")


# A string is stored as the codes of its letters, and a final 0.
_VTP_START = """<?xml version="1.0" encoding="UTF-8"?>
<VTKFile type="PolyData" version="1.0" byte_order="LittleEndian" header_type="UInt64">
<PolyData>
<FieldData>
<Array type="String" Name="SPACE" NumberOfTuples="1" format="ascii">82 65 83 0</Array>
</FieldData>
<Piece NumberOfPoints="{}" NumberOfLines="{}">
{}</Piece>
</PolyData>
<AppendedData encoding="raw">
_"""


def _printable(name: str) -> str:
    return "".join(letter if letter.isprintable() else "_" for letter in name) or "_"


def _word(name: str) -> str:
    """Return a name as the legacy format has it, with %XX for a space or any other odd byte."""
    return quote(_printable(name))
