"""The voxel grid that a tractogram's header refers to."""

from dataclasses import dataclass

import numpy as np
from nibabel import orientations
from nibabel.affines import apply_affine, from_matvec, voxel_sizes
from numpy.typing import ArrayLike

from kdl_nipype.geometry.points import move_points

# The most voxels along an axis, which the TRK format dictates by storing the shape as int16.
MAX_SIDE = 32_767
# A point may pass a grid's edge by this many voxels, and still be taken to lie on it. Chosen:
# storing points as float16, or in DSI Studio's steps, moves them by up to about this much.
_ROUNDING_MARGIN = 0.1
# A new grid has at most about this many voxels along its longest side. Chosen: it gives voxels of 1
# mm for a human brain.
_NEW_GRID_SIDE = 256


@dataclass(frozen=True, eq=False)
class Grid:
    """`shape` voxels, whose centres `affine` maps to RAS+ mm."""

    affine: np.ndarray
    shape: tuple[int, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "affine", np.array(self.affine, dtype=np.float64))
        object.__setattr__(self, "shape", tuple(int(side) for side in self.shape))

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Grid)
            and self.shape == other.shape
            and np.array_equal(self.affine, other.affine)
        )

    @property
    def is_oblique(self) -> bool:
        """Whether its axes differ from those of RAS, other than in order and sign."""
        return bool(np.count_nonzero(self.affine[:3, :3]) > 3)

    def __hash__(self) -> int:
        return hash((self.shape, *self.affine.flat))


def is_invertible(affine: np.ndarray) -> bool:
    """Whether a 4 x 4 matrix is finite and can be undone in float32."""
    if not (np.abs(affine) < 1e12).all():
        return False
    stretches = np.linalg.svd(affine[:3, :3].astype(np.float64), compute_uv=False)
    return bool(stretches[2] > max(1e-6 * stretches[0], 1e-9))


def header_grid(affine: np.ndarray, shape: ArrayLike) -> Grid | None:
    """The grid that a header describes, or None where its values make none."""
    sides = np.ravel(shape)
    if len(sides) != 3 or not ((sides >= 1) & (sides <= MAX_SIDE)).all():
        return None
    if not is_invertible(affine):
        return None
    return Grid(from_matvec(affine[:3, :3], affine[:3, 3]), tuple(sides))


def matching_grid(
    reference: Grid | None, axes: str, shape: ArrayLike, sizes: ArrayLike
) -> Grid | None:
    """`reference` with its axes in the order `axes`, if it then has this shape and voxel size."""
    if reference is None:
        return None
    grid = reordered(reference, axes)
    same_shape = not np.any(shape) or np.array_equal(grid.shape, shape)
    return grid if same_shape and np.allclose(voxel_sizes(grid.affine), sizes, rtol=1e-3) else None


def reordered(grid: Grid, axes: str) -> Grid:
    """The same voxels, with their axes in an order such as "LPS"."""
    turn = orientations.ornt_transform(
        orientations.io_orientation(grid.affine), orientations.axcodes2ornt(axes)
    )
    affine = grid.affine @ orientations.inv_ornt_aff(turn, grid.shape)
    return Grid(affine, tuple(np.array(grid.shape)[np.argsort(turn[:, 0])]))


def enclosing_grid(
    grid: Grid | None,
    low: ArrayLike,
    high: ArrayLike,
    in_voxels: np.ndarray | None = None,
    *,
    brain_size: float = 0,
) -> Grid:
    """A grid in which the box from `low` to `high` (RAS+ mm) passes DIPY's box check.

    That is `grid` itself, else `grid` grown by whole voxels, else a new one. The corners of the
    box may stick out of an oblique grid that holds every point, so where the points' bounds
    `in_voxels` of `grid` are known, shape (2, 3), only those must fit. A new grid's voxels suit a
    box whose longest side is at least `brain_size`.
    """
    bounds = np.array([low, high], dtype=np.float64)
    if not np.isfinite(bounds).all():  # the bounds of no points at all
        return grid or Grid(np.eye(4), (1, 1, 1))
    if grid is not None:
        if in_voxels is None:
            corners = np.stack(np.meshgrid(*bounds.T), axis=-1).reshape(-1, 3)
            corners = apply_affine(np.linalg.inv(grid.affine), corners)
            in_voxels = np.array([corners.min(axis=0), corners.max(axis=0)])
        lacking = _beyond_faces(grid, in_voxels) + _float32_error(grid, np.abs(bounds).max())
        before, after = np.ceil(np.maximum(lacking, 0))
        if not (before.any() or after.any()):
            return grid
        shape = before + grid.shape + after
        if shape.max() <= MAX_SIDE:
            return Grid(grid.affine @ from_matvec(np.eye(3), -before), tuple(shape))
    # The voxel size of a new grid is a power of two, in mm.
    extent = max(np.ptp(bounds, axis=0).max(), 1e-3 * np.abs(bounds).max(), 1e-3, brain_size)
    size = 2.0 ** np.ceil(np.log2(extent / _NEW_GRID_SIDE))
    first, last = np.floor(bounds[0] / size) - 1, np.ceil(bounds[1] / size) + 1
    return Grid(from_matvec(size * np.eye(3), size * first), tuple(last - first + 1))


def overshoot(grid: Grid, in_voxels: np.ndarray) -> float:
    """By how many voxels the bounds `in_voxels`, shape (2, 3), pass the grid's faces."""
    return float(_beyond_faces(grid, in_voxels).max())


def holds(grid: Grid, in_voxels: np.ndarray) -> bool:
    """Whether points within the bounds `in_voxels` lie in `grid`, but for rounding."""
    return overshoot(grid, in_voxels) <= _ROUNDING_MARGIN


def pulled_in(points: np.ndarray, grid: Grid) -> np.ndarray:
    """A copy in which the points on or past the grid's faces pass DIPY's box check."""
    voxels = points.copy()
    move_points(voxels, to_voxels := np.linalg.inv(grid.affine))
    corners = apply_affine(
        grid.affine, np.array(grid.shape) * np.indices((2, 2, 2)).reshape(3, -1).T
    )
    margin = 2 * _float32_error(grid, np.abs(corners).max())
    low, high = margin - 0.5, np.subtract(grid.shape, 0.5 + margin)
    rows = np.unique(np.flatnonzero((voxels < low) | (voxels > high)) // 3)
    rows = rows[np.isfinite(voxels[rows]).all(axis=1)]
    inside = points.copy()
    inside[rows] = apply_affine(
        grid.affine, np.clip(apply_affine(to_voxels, points[rows]), low, high)
    )
    return inside


def _float32_error(grid: Grid, largest_mm: float) -> float:
    """Return by how many voxels a reader's own float32 arithmetic may move a point."""
    return float(1e-4 + 1e-6 * largest_mm / voxel_sizes(grid.affine).min())


def _beyond_faces(grid: Grid, in_voxels: np.ndarray) -> np.ndarray:
    """By how many voxels the bounds pass the first and the last face of each axis."""
    low, high = in_voxels + 0.5
    return np.array([-low, high - grid.shape])
