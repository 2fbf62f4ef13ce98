"""Sound scans made into patients: pushed aside, with a hole, or cut down to a slab.

Places are in the atlas's mm, to which `matrix` takes the scan.
"""

from collections.abc import Callable, Sequence
from functools import cache

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine
from nibabel.streamlines import ArraySequence
from scipy import ndimage

from benchmarks.datasets import DATA

Push = Callable[[np.ndarray], np.ndarray]

_LATERAL_VENTRICLES = 41, 92  # in CerebrA


def mass(centre: Sequence[float], radius: float = 22) -> Push:
    """A ball that takes the place of tissue, with an effect that fades over 45 mm."""

    def push(points: np.ndarray) -> np.ndarray:
        r = np.maximum(np.linalg.norm(points - centre, axis=1, keepdims=True), 1e-6)
        pushed = np.cbrt(r**3 + radius**3 * np.exp(-((r / 45) ** 2)))
        return centre + (points - centre) * pushed / r

    return push


def wide_ventricles(points: np.ndarray) -> np.ndarray:
    """Move points away from the lateral ventricles, by 10 mm at their walls."""
    fields, affine = _ventricle_distance()
    voxels = apply_affine(np.linalg.inv(affine), points).T
    distance, *slopes = (
        ndimage.map_coordinates(f, voxels, order=1, mode="nearest") for f in fields
    )
    away = np.column_stack(slopes) @ np.linalg.inv(affine[:3, :3])
    return points + 10 * np.exp(-distance / 25)[:, None] * away


@cache
def _ventricle_distance() -> tuple[list[np.ndarray], np.ndarray]:
    image = nib.load(DATA / "CerebrA.nii.gz")
    outside = ~np.isin(np.asarray(image.dataobj), _LATERAL_VENTRICLES)
    sizes = np.array(image.header.get_zooms())
    distance = ndimage.gaussian_filter(ndimage.distance_transform_edt(outside, sizes), 3 / sizes)
    return [distance, *np.gradient(distance)], image.affine


_ARCUATE, _CORTICOSPINAL = "Association_ArcuateFasciculus", "ProjectionBrainstem_CorticospinalTract"
_CALLOSUM = "Commissure_CorpusCallosum_"

# Each change, and the bundle of HCP1065 that it is meant to move.
DISPLACEMENTS = {
    "left arcuate, by a mass": (mass((-32, -12, 30)), f"{_ARCUATE}L"),
    "right corticospinal, by a mass": (mass((30, -20, 35)), f"{_CORTICOSPINAL}R"),
    "forceps major, by the ventricles": (wide_ventricles, f"{_CALLOSUM}ForcepsMajor"),
    "body of the callosum, by the ventricles": (wide_ventricles, f"{_CALLOSUM}Body"),
}
# A place that each of these bundles must pass.
HOLES = {
    f"{_ARCUATE}L": (-37, -42, 22),
    "Association_UncinateFasciculusR": (33, 2, -11),
    f"{_CORTICOSPINAL}R": (22, -18, 4),
}
SLABS = (-20, 25), (0, 45)  # from one z to another
# The scan "lesion" has these on the right alone.
LESIONED = (
    _ARCUATE,
    "Association_InferiorFrontoOccipitalFasciculus",
    "Association_InferiorLongitudinalFasciculus",
    _CORTICOSPINAL,
)


def displaced(streamlines: ArraySequence, matrix: np.ndarray, push: Push) -> ArraySequence:
    """The same streamlines, in the same order."""
    points = apply_affine(np.linalg.inv(matrix), push(apply_affine(matrix, streamlines.get_data())))
    return ArraySequence(np.split(points.astype(np.float32), _starts(streamlines)[1:]))


def spared(
    streamlines: ArraySequence, matrix: np.ndarray, centres: Sequence[Sequence[float]]
) -> np.ndarray:
    """The rows that come within 14 mm of none of the centres."""
    points = apply_affine(matrix, streamlines.get_data())
    distances = np.min([np.linalg.norm(points - centre, axis=1) for centre in centres], axis=0)
    return np.flatnonzero(np.minimum.reduceat(distances, _starts(streamlines)) > 14)


def _starts(streamlines: ArraySequence) -> np.ndarray:
    return np.cumsum([0, *map(len, streamlines)])[:-1]


def slab(
    streamlines: ArraySequence, matrix: np.ndarray, low: float, high: float
) -> tuple[ArraySequence, np.ndarray]:
    """Each streamline's longest run between two heights, if that is 24 mm or more; and its row."""
    pieces, rows = [], []
    for row, line in enumerate(streamlines):
        heights = line @ matrix[2, :3] + matrix[2, 3]
        inside = (low <= heights) & (heights <= high)
        runs = np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)
        piece = line[slice(*max(runs, key=np.ptp, default=(0, 0)))]
        if np.linalg.norm(np.diff(piece, axis=0), axis=1).sum() >= 24:
            pieces.append(piece)
            rows.append(row)
    return ArraySequence(pieces), np.array(rows)
