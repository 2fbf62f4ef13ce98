"""Spatial transforms from files, as maps from RAS+ mm points to RAS+ mm points.

ITK's files are a list of types and parameters, read here with SciPy and h5py. nitransforms knows
no rigid type in an .h5, and does not interpolate a displacement field as ITK does.
"""

import os
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path

import numpy as np
from nibabel.affines import from_matvec
from numpy.typing import ArrayLike

from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.io.text import read_numbers, read_text
from kdl_nipype.io.tractograms.grid import is_invertible, move_points
from kdl_nipype.jit import jit

MAX_PARAMETERS = 500_000_000
_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])  # between RAS and ITK's axes, either way
_MATRIX_KINDS = {"AffineTransform", "MatrixOffsetTransformBase", "Rigid3DTransform"}

_Entry = tuple[str, np.ndarray, np.ndarray]  # ITK's type, parameters and fixed parameters


@dataclass(frozen=True, eq=False)
class _Warp:
    """Displacements in RAS+ mm, indexed `[k, j, i]`, and the map from RAS+ mm to `(i, j, k)`."""

    field: np.ndarray
    to_voxels: np.ndarray


class Transform:
    """Call it on (N, 3) points. `matrix` is its 4 x 4 matrix, or None if it is not linear."""

    def __init__(self, steps: Sequence[np.ndarray | _Warp]) -> None:
        matrices = [step for step in steps if isinstance(step, np.ndarray)]
        self.matrix: np.ndarray | None = None
        if len(matrices) == len(steps):
            self.matrix = reduce(np.matmul, reversed(matrices), np.eye(4))
            steps = [self.matrix]
        self._steps = steps

    def __call__(self, points: ArrayLike) -> np.ndarray:
        """A moved copy: float32 for float32 points, otherwise float64."""
        points = np.asarray(points)
        if points.ndim != 2 or points.shape[1] != 3:
            raise ValueError(f"points must have shape (N, 3), not {points.shape}")
        moved = points.astype(np.float32 if points.dtype == np.float32 else np.float64, order="C")
        for step in self._steps:
            if isinstance(step, _Warp):
                _displace(moved, step.field, step.to_voxels)
            else:
                move_points(moved, step)
        return moved


def read_transform(path: str | os.PathLike[str]) -> Transform:
    """Read a 4 x 4 text matrix in RAS+ mm, or a transform of ANTs or ITK (.mat, text or .h5).

    The latter moves points as antsApplyTransformsToPoints does, which is against the direction
    in which it moves images.
    """
    path = Path(path)
    try:
        with path.open("rb") as file:
            head = file.read(256)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; check the path") from error
    if head.startswith(b"\x89HDF"):
        entries = _hdf5_entries(path)
    elif re.search(rb"_(double|float)_\d_\d\0|\0fixed\0", head):
        entries = _matlab_entries(path)
    elif path.name.lower().endswith((".nii", ".nii.gz")):
        raise InputError(f"{path}: a warp image is not read; pass the composite .h5 of ANTs")
    elif re.search(r"^\s*Transform\s*:", text := read_text(path), re.MULTILINE):
        entries = _text_entries(path, text)
    else:
        return Transform([_checked(path, _plain_matrix(path))])

    if entries and entries[0][0].startswith("CompositeTransform"):
        entries = entries[1:]
    elif len(entries) != 1:
        raise InputError(f"{path}: it holds {len(entries)} separate transforms; pass just one")
    return Transform([_step(path, *entry) for entry in reversed(entries)])  # ITK's order


def _plain_matrix(path: Path) -> np.ndarray:
    matrix = read_numbers(path)
    if matrix.shape not in ((4, 4), (3, 4)):
        rows, columns = matrix.shape
        raise InputError(f"{path}: it holds {rows} x {columns} numbers; pass a 4 x 4 matrix")
    if not np.allclose(matrix[3:], (0, 0, 0, 1), atol=1e-6):
        raise InputError(f"{path}: the last row is not 0 0 0 1; put the shift in the last column")
    if path.suffix.lower() == ".mat":
        warnings.warn(
            f"{path}: read as a matrix in RAS+ mm; one from FSL's FLIRT must be converted first",
            KdlWarning,
            stacklevel=3,
        )
    return from_matvec(matrix[:3, :3], matrix[:3, 3])


def _checked(path: Path, matrix: np.ndarray) -> np.ndarray:
    if not is_invertible(matrix):
        raise InputError(f"{path}: the matrix is singular or not finite; register again")
    return matrix


def _damaged(path: Path) -> InputError:
    return InputError(f"{path}: damaged, cut short or not a transform of ITK; copy it again")


def _text_entries(path: Path, text: str) -> list[_Entry]:
    def numbers(key: str, section: str) -> np.ndarray:
        line = re.search(rf"^[ \t]*{key}[ \t]*:(.*)", section, re.MULTILINE)
        return np.array(line[1].split() if line else [], dtype=np.float64)

    sections = re.split(r"^[ \t]*Transform[ \t]*:", text, flags=re.MULTILINE)[1:]
    try:
        return [
            (
                section.split()[0],
                numbers("Parameters", section),
                numbers("FixedParameters", section),
            )
            for section in sections
        ]
    except (ValueError, IndexError) as error:
        raise _damaged(path) from error


def _matlab_entries(path: Path) -> list[_Entry]:
    from scipy.io import loadmat

    try:
        with path.open("rb") as file, warnings.catch_warnings(action="error"):
            content = {name: values.ravel().astype(float) for name, values in loadmat(file).items()}
        fixed = content.pop("fixed")
    except Exception as error:  # SciPy raises many kinds on a damaged file
        raise _damaged(path) from error
    return [(kind, parameters, fixed) for kind, parameters in content.items()]


def _hdf5_entries(path: Path) -> list[_Entry]:
    import h5py

    def numbers(group: h5py.Group, key: str) -> np.ndarray:
        # Older versions of ITK misspell the name.
        values = group.get(f"Transform{key}", group.get(f"Tranform{key}"))
        if values is None:
            return np.empty(0)
        if values.size > MAX_PARAMETERS:
            raise ValueError("too many parameters")
        return values.astype(np.float32 if values.size > 1000 else np.float64)[()].ravel()

    try:
        with h5py.File(path, "r") as file:
            groups = [file["TransformGroup"][n] for n in sorted(file["TransformGroup"], key=int)]
            return [
                (
                    group["TransformType"][0].decode(),
                    numbers(group, "Parameters"),
                    numbers(group, "FixedParameters"),
                )
                for group in groups
            ]
    except Exception as error:  # so does h5py
        raise _damaged(path) from error


def _step(path: Path, name: str, parameters: np.ndarray, fixed: np.ndarray) -> np.ndarray | _Warp:
    kind = name.partition("_")[0]
    if not name.endswith("_3_3"):
        raise InputError(f"{path}: {name[:60]!r} is not a 3D transform; register 3D images")
    if not (np.isfinite(parameters).all() and np.isfinite(fixed).all()):
        raise InputError(f"{path}: its parameters are not finite; register again")
    try:
        with np.errstate(all="ignore"):
            if kind.endswith("DisplacementFieldTransform"):
                return _warp(parameters, fixed)
            linear = _linear(kind, parameters, fixed)
    except (ValueError, IndexError) as error:
        raise _damaged(path) from error
    if linear is None:
        raise InputError(
            f"{path}: a {kind[:60]!r} is not read; convert it to an affine or a displacement field"
        )
    return _LPS @ _checked(path, linear) @ _LPS


def _linear(kind: str, parameters: np.ndarray, fixed: np.ndarray) -> np.ndarray | None:
    """The matrix in LPS of `x -> A (x - centre) + centre + shift`; None for an unknown kind."""
    from scipy.spatial.transform import Rotation

    if kind == "IdentityTransform":
        return np.eye(4)
    if kind == "TranslationTransform":
        return from_matvec(np.eye(3), parameters.reshape(3))
    if kind in _MATRIX_KINDS:
        matrix, shift = parameters[:9].reshape(3, 3), parameters[9:]
    elif kind == "Euler3DTransform":
        (x, y, z), shift = parameters[:3], parameters[3:]
        order, angles = ("ZYX", (z, y, x)) if fixed[3:].any() else ("ZXY", (z, x, y))
        matrix = Rotation.from_euler(order, angles).as_matrix()
    elif kind in ("VersorRigid3DTransform", "Similarity3DTransform"):
        axis, shift = parameters[:3], parameters[3:6]
        scale = parameters[6] if kind == "Similarity3DTransform" else 1
        matrix = scale * Rotation.from_quat([*axis, np.sqrt(max(0, 1 - axis @ axis))]).as_matrix()
    else:
        return None
    centre = fixed[:3].reshape(3)
    return from_matvec(matrix, shift.reshape(3) + centre - matrix @ centre)


def _warp(parameters: np.ndarray, fixed: np.ndarray) -> _Warp:
    shape, origin, spacing, *directions = fixed.reshape(6, 3)
    to_ras = _LPS @ from_matvec(np.array(directions) * spacing, origin)
    if shape.min() < 1 or not is_invertible(to_ras):
        raise ValueError("the field has no valid grid")
    field = parameters.astype(np.float32, copy=False).reshape(*shape[::-1].astype(int), 3)
    field[..., :2] *= -1
    return _Warp(field, np.linalg.inv(to_ras))


@jit
def _displace(points: np.ndarray, field: np.ndarray, to_voxels: np.ndarray) -> None:
    """Add the trilinear displacement in place. As in ITK, points outside the field stay."""
    nk, nj, ni, _ = field.shape
    m = to_voxels
    for p in range(len(points)):
        x, y, z = points[p, 0], points[p, 1], points[p, 2]
        i = m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3]
        j = m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3]
        k = m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3]
        if not (-0.5 <= i < ni - 0.5 and -0.5 <= j < nj - 0.5 and -0.5 <= k < nk - 0.5):
            continue
        i, j, k = max(i, 0.0), max(j, 0.0), max(k, 0.0)
        i0, j0, k0 = int(i), int(j), int(k)
        i1, j1, k1 = min(i0 + 1, ni - 1), min(j0 + 1, nj - 1), min(k0 + 1, nk - 1)
        u, v, w = i - i0, j - j0, k - k0
        for c in range(3):
            a = (1 - u) * field[k0, j0, i0, c] + u * field[k0, j0, i1, c]
            b = (1 - u) * field[k0, j1, i0, c] + u * field[k0, j1, i1, c]
            d = (1 - u) * field[k1, j0, i0, c] + u * field[k1, j0, i1, c]
            e = (1 - u) * field[k1, j1, i0, c] + u * field[k1, j1, i1, c]
            points[p, c] += (1 - w) * ((1 - v) * a + v * b) + w * ((1 - v) * d + v * e)
