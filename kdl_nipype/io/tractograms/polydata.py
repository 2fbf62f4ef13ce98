"""VTK and VTP polylines, as 3D Slicer writes them. The vtk library reads a file whole."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from kdl_nipype.io.tractograms.chunk import Chunk, Fields, batches
from kdl_nipype.io.tractograms.grid import Grid
from kdl_nipype.io.tractograms.reader import MAX_LENGTH, TractogramFile
from kdl_nipype.io.tractograms.streams import find_records
from kdl_nipype.io.tractograms.writer import widths


class PolyDataFile(TractogramFile):
    def _read_header(self, reference: Grid | None) -> None:
        # Only a whole read tells the fields. It is not kept, as a folder opens many files.
        _, _, offsets, per_point, per_streamline = self._load()
        self.count = len(offsets) - 1
        self.point_fields, self.streamline_fields = widths(per_point), widths(per_streamline)

    def _read_chunks(self, max_points: int) -> Iterator[Chunk]:
        points, order, all_offsets, per_point, per_streamline = self._load()
        for rows, span, offsets in batches(all_offsets, max_points):
            yield Chunk(
                points[order[span]],
                offsets,
                {name: values[order[span]] for name, values in per_point.items()},
                {name: values[rows].copy() for name, values in per_streamline.items()},
            )

    def _load(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, Fields, Fields]:
        """The points, their order along the lines, the lines' offsets, and the fields."""
        mesh, title = self._read_mesh()
        if mesh.GetNumberOfPoints() and not mesh.GetNumberOfLines():
            raise self.error("it holds a surface or points but no lines; pass a tractogram")
        points = np.empty((0, 3), np.float32)
        if mesh.GetNumberOfPoints():
            with np.errstate(over="ignore", invalid="ignore"):
                points = _to_numpy(mesh.GetPoints().GetData()).astype(np.float32)
                points[:, :2] *= -1 if self._space(mesh, title) == "LPS" else 1
        order = _to_numpy(mesh.GetLines().GetConnectivityArray()).ravel()
        offsets = _to_numpy(mesh.GetLines().GetOffsetsArray()).ravel().astype(np.int64)
        if not len(offsets):
            offsets = np.zeros(1, np.int64)
        in_range = ((order >= 0) & (order < len(points))).all()
        if not in_range or offsets[0] or offsets[-1] != len(order) or (np.diff(offsets) < 0).any():
            raise self.damaged("its lines refer to points that it lacks")
        lines = slice(mesh.GetNumberOfVerts(), mesh.GetNumberOfVerts() + len(offsets) - 1)
        per_cell = self._fields(mesh.GetCellData(), mesh.GetNumberOfCells())
        per_line = {name: values[lines] for name, values in per_cell.items()}
        return points, order, offsets, self._fields(mesh.GetPointData(), len(points)), per_line

    def _read_mesh(self) -> tuple[Any, str]:
        try:
            from vtkmodules.vtkIOLegacy import vtkPolyDataReader
            from vtkmodules.vtkIOXML import vtkXMLPolyDataReader
        except ImportError as error:
            raise self.error("reading it needs VTK; run: pip install vtk") from error
        with self.path.open("rb") as file:
            head = file.read(1 << 12)
        legacy = head.lower().startswith(b"# vtk datafile")
        if not (b"POLYDATA" in head.upper() and (legacy or b"<VTKFile" in head)):
            raise self.error("not VTK polydata; check its extension, or save it as .vtk or .vtp")
        claim = re.search(rb'(?:\nPOINTS +|NumberOfPoints=")([0-9]{1,30})', head)
        if claim and int(claim[1]) > self.path.stat().st_size * (1 if legacy else 100):
            raise self.cut_short(f"it is too small for its {int(claim[1]):,} points")

        reader: Any = vtkPolyDataReader() if legacy else vtkXMLPolyDataReader()
        reader.SetFileName(str(self.path))
        if legacy:
            self._check_lines(binary=b"BINARY" in b"".join(head.upper().split(b"\n")[2:3]))
            for kind in ("Scalars", "ColorScalars", "Vectors", "Normals", "Tensors", "Fields"):
                getattr(reader, f"ReadAll{kind}On")()
        with _captured_messages() as messages:
            reader.Update()
        if messages():
            raise self.error("VTK finds it damaged or cut short; copy or export it again")
        return reader.GetOutput(), head.split(b"\n")[1].decode("latin1") if legacy else ""

    def _check_lines(self, *, binary: bool) -> None:
        """Up to version 4 each line begins with its length, and a wrong one crashes VTK."""
        content = self.path.read_bytes()
        section = re.search(rb"LINES +([0-9]{1,18}) +([0-9]{1,18})[ \r]*\n", content)
        if not section or content.startswith(b"OFFSETS", section.end()):
            return
        n_lines, size, start = int(section[1]), int(section[2]), section.end()
        if binary:
            cells = content[start : start + 4 * size]
        else:
            digits = re.compile(rb"[0-9\s]*").match(content, start)
            cells = (
                np.fromstring(digits[0] if digits else b"", int, sep=" ").astype(">i4").tobytes()
            )
        if len(cells) < 4 * size:
            raise self.cut_short("it ends within its lines")
        starts = np.empty(size + 1, np.int64)
        block = np.frombuffer(cells, np.uint8, 4 * size).copy()
        found = find_records(block, 4, 4, MAX_LENGTH, True, starts)
        if found != n_lines or starts[found] != len(block):
            raise self.damaged("the lengths of its lines do not add up")

    def _space(self, mesh: Any, title: str) -> str:
        """Slicer declares the axes in the title of a .vtk, and in a field of a .vtp."""
        field = mesh.GetFieldData().GetAbstractArray("SPACE")
        if field is not None and field.GetNumberOfValues():
            title = f"SPACE={field.GetVariantValue(0).ToString()}"
        if declared := re.search(r"SPACE=(RAS|LPS)", title.upper()):
            return declared[1]
        self.warn(
            "it does not say whether it is RAS or LPS, so RAS was assumed; "
            "if it is LPS, save it again from a current 3D Slicer, which records that"
        )
        return "RAS"

    def _fields(self, data: Any, n_rows: int) -> Fields:
        fields = {}
        for index in range(data.GetNumberOfArrays()):
            name, array = data.GetArrayName(index), data.GetArray(index)
            name = name.decode("latin1") if isinstance(name, bytes) else name or f"field_{index}"
            if array is None or array.IsA("vtkBitArray"):
                self.warn(f"the field {name!r} does not hold numbers, and was left out")
            elif array.GetNumberOfTuples() != n_rows:
                raise self.damaged(f"the field {name!r} does not have {n_rows:,} rows")
            else:
                fields[name] = _to_numpy(array)
        return fields


def _to_numpy(array: Any) -> np.ndarray:
    from vtkmodules.util.numpy_support import vtk_to_numpy

    return vtk_to_numpy(array).reshape(-1, array.GetNumberOfComponents())


@contextmanager
def _captured_messages() -> Iterator[Any]:
    """VTK reports a bad file only by printing. Yield a function that returns what it said."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    window, previous = vtkStringOutputWindow(), vtkOutputWindow.GetInstance()
    verbosity = vtkLogger.GetCurrentVerbosityCutoff()
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield window.GetOutput
    finally:
        vtkLogger.SetStderrVerbosity(verbosity)
        vtkOutputWindow.SetInstance(previous)
