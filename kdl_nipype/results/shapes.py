"""The voxels in which shapes are measured, and the pass that measures them."""

import math
from typing import Any

import numpy as np
from nibabel.affines import from_matvec, voxel_sizes

from kdl_nipype.analysis.shapes import ShapeSums
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.io.source import Source
from kdl_nipype.io.text.node_tables import rounded
from kdl_nipype.io.tractograms import Grid, enclosing_grid
from kdl_nipype.labelling.labels import rows_in_batch
from kdl_nipype.results.measures import cells

# The most bits, one for each voxel and bundle, that the shapes may take, which is 512 MB. Chosen.
_MOST_BITS = 2**32
# Fewer bundles than this count as this many towards that limit. Chosen.
_MIN_BUNDLES = 16
# A grid is too coarse if the brain spans fewer of its voxels than this. Chosen.
_MIN_SPAN = 32
# About the length of a human brain, in mm. Chosen: it gives voxels of 1 mm.
_HUMAN_BRAIN = 170.0


def shape_grid(source: Source, n_bundles: int) -> Grid:
    """Return a surveyed source's grid, unless that is too coarse or too large for shapes."""
    grid, size = source.grid, max(np.max(source.high - source.low), source.brain_size)
    if _is_too_coarse(grid, size):
        grid = enclosing_grid(None, source.low, source.high, brain_size=size)
    while _is_too_large(grid, n_bundles):
        doubled = from_matvec(2 * np.eye(3), np.full(3, 0.5))
        grid = Grid(grid.affine @ doubled, tuple(-(-side // 2) for side in grid.shape))
    return grid


def suits_shapes(grid: Grid, brain_size: float, n_bundles: int) -> bool:
    """Whether `shape_grid` keeps this grid, for a brain that is this many mm long."""
    return not (_is_too_coarse(grid, brain_size) or _is_too_large(grid, n_bundles))


def _is_too_coarse(grid: Grid, brain_size: float) -> bool:
    return bool(brain_size < _MIN_SPAN * voxel_sizes(grid.affine).min())


def _is_too_large(grid: Grid, n_bundles: int) -> bool:
    return math.prod(grid.shape) * max(n_bundles, _MIN_BUNDLES) > _MOST_BITS


def brain_size(dictionary: Dictionary, transform: np.ndarray | None) -> float:
    """Return the length in mm of a dictionary's brain, in the subject that `transform` moves."""
    rows = np.arange(len(dictionary.landmarks))
    points = dictionary.landmarks_in_subject(rows, transform).reshape(-1, 3)
    return float(max(map(np.ptp, points.T)))


def assumed_brain_size(source: Source) -> float:
    """Return the length in mm of the brain that some bundles are from, if nothing else tells it.

    It is a human's, unless the voxels that suit that would be too coarse for the bundles.
    """
    is_small = np.max(source.high - source.low) < _MIN_SPAN
    return 0.0 if is_small or source.file.grid else _HUMAN_BRAIN


def grid_facts(source: Source, n_bundles: int) -> dict[str, Any]:
    """Return what a result records of its input's extent, and of the voxels of its shapes."""
    voxels = shape_grid(source, n_bundles)
    return {
        "voxel_size": [float(f"{side:.4g}") for side in voxel_sizes(voxels.affine)],
        "has_own_grid": source.grid == source.file.grid,
        "is_part": source.is_part,
    }


def shape_sums(source: Source, n_bundles: int) -> ShapeSums:
    """Return empty sums for the bundles of a surveyed source."""
    voxels = shape_grid(source, n_bundles)
    return ShapeSums(n_bundles, voxels.affine, voxels.shape)


def shape_cells(shapes: ShapeSums) -> dict[str, list[str]]:
    """Return the figures as bundles.tsv has them."""
    return {title: cells(rounded(values)) for title, values in shapes.columns().items()}


def measured_shapes(source: Source, members: list[np.ndarray]) -> dict[str, list[str]]:
    """Return the `shape_cells` of the bundles with these rows, from a pass of their own."""
    shapes, first = shape_sums(source, len(members)), 0
    for batch in source.batches("Measuring"):
        shapes.add(batch, [rows_in_batch(rows, first, len(batch)) for rows in members])
        first += len(batch)
    return shape_cells(shapes)
