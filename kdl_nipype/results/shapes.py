"""The voxels in which shapes are measured, and the shapes that an older result lacks."""

import math
from typing import Any

import numpy as np
from nibabel.affines import from_matvec, voxel_sizes

from kdl_nipype.analysis.shapes import FORMS, ShapeSums
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.io.source import Source
from kdl_nipype.io.tractograms import Grid, enclosing_grid
from kdl_nipype.labelling.labels import rows_in_batch
from kdl_nipype.results.folder import ResultFolder
from kdl_nipype.results.profiles import rounded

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
    if size < _MIN_SPAN * voxel_sizes(grid.affine).min():
        grid = enclosing_grid(None, source.low, source.high, brain_size=size)
    while _is_too_large(grid, n_bundles):
        doubled = from_matvec(2 * np.eye(3), np.full(3, 0.5))
        grid = Grid(grid.affine @ doubled, tuple(-(-side // 2) for side in grid.shape))
    return grid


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


def grid_facts(source: Source, voxels: Grid) -> dict[str, Any]:
    """Return what a result records of its input's extent, and of the `voxels` of its shapes."""
    return {
        "voxel_size": [float(f"{side:.4g}") for side in voxel_sizes(voxels.affine)],
        "has_own_grid": source.grid == source.file.grid,
        "is_part": source.is_part,
    }


def recorded_voxel_size(result: ResultFolder) -> list[float] | None:
    """Return the voxel size of a result's shapes, or None if that cannot be told.

    Earlier releases did not record it. It was that of bundles.trx, unless they chose another grid
    for a small input, as given bundles may be, or for a very large one.
    """
    facts = result.provenance
    if "voxel_size" in facts:
        return list(facts["voxel_size"])
    if facts["parameters"].get("use_labels") or not (result.path / "bundles.trx").exists():
        return None
    if not (grid := result.tractogram.grid) or _is_too_large(grid, facts["n_bundles"]):
        return None
    sides, size = voxel_sizes(grid.affine), brain_size(result.dictionary, result.transform)
    return sides.tolist() if size >= _MIN_SPAN * sides.min() else None


def complete_shapes(result: ResultFolder) -> bool:
    """Add to `result.table` the figures that an earlier release did not write.

    Returns whether any were added. They are computed from bundles.trx, so a copy of a result that
    lacks that file keeps empty cells.
    """
    if not (lacking := [title for title in FORMS if title not in result.table]):
        return False
    if not (result.path / "bundles.trx").exists():
        return False
    source, members, first = Source(result.path / "bundles.trx"), result.labelling.members(), 0
    for _ in source.survey():
        pass
    voxels = shape_grid(source, len(members))
    shapes = ShapeSums(len(members), voxels.affine, voxels.shape)
    for batch in result.batches("Measuring"):
        shapes.add(batch, [rows_in_batch(rows, first, len(batch)) for rows in members])
        first += len(batch)
    figures = shapes.columns()
    for title in lacking:
        result.table[title] = ["" if math.isnan(x) else str(x) for x in rounded(figures[title])]
    return True
