"""The shape of each bundle, gathered a batch at a time.

The figures are those of F.-C. Yeh, "Shape analysis of the human association pathways" (NeuroImage
223:117329, 2020). They compare a bundle with the cylinder that has its length and its volume.
"""

import numpy as np

from kdl_nipype.analysis.voxels import Tracer
from kdl_nipype.geometry.resampling import Packed, resample
from kdl_nipype.runtime.threads import map_slices

# The columns of bundles.tsv, which has the two groups apart.
SIZES = ("length_mm", "volume_mm3", "span_mm")
FORMS = ("diameter_mm", "curl", "elongation", "surface_mm2", "irregularity")


class ShapeSums:
    """Running sums over each bundle's streamlines, and a bit for each voxel that they enter."""

    def __init__(self, n_bundles: int, affine: np.ndarray, shape: tuple[int, ...]) -> None:
        self._tracer = Tracer(affine, shape)
        self._voxel_volume = abs(np.linalg.det(affine[:3, :3]))
        self._bits = [np.zeros(self._tracer.size // 8 + 1, np.uint8) for _ in range(n_bundles)]
        self._sums = np.zeros((n_bundles, 3))  # count, length, span

    def add(self, batch: Packed, members: list[np.ndarray]) -> None:
        """Add a batch to the sums, given the rows of each bundle in it."""
        ends, lengths = resample(batch, 2)
        spans = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        figures = np.column_stack([np.ones(len(batch)), lengths, spans])

        def count(labels: slice) -> None:
            for label, rows in enumerate(members[labels], labels.start):
                if len(rows := rows[lengths[rows] > 0]):
                    self._sums[label] += figures[rows].sum(axis=0)
                    self._tracer.mark(batch[rows], self._bits[label])

        map_slices(count, len(members), 1 + len(members) // 16)

    def columns(self) -> dict[str, np.ndarray]:
        """Return the figures under their titles in bundles.tsv, with NaN for an empty bundle."""
        counts, lengths, spans = np.where(self._sums[:, :1] > 0, self._sums, np.nan).T
        voxels, surfaces = np.transpose(map_slices(self._voxels, len(self._bits), 1))
        length, span = lengths / counts, spans / counts
        volume = np.where(counts > 0, voxels * self._voxel_volume, np.nan)
        surface = np.where(counts > 0, surfaces, np.nan) * self._voxel_volume ** (2 / 3)
        diameter = 2 * np.sqrt(volume / (np.pi * length))
        curl = length / np.where(span > 0, span, np.nan)
        elongation, irregularity = length / diameter, surface / (np.pi * diameter * length)
        figures = length, volume, span, diameter, curl, elongation, surface, irregularity
        return dict(zip(SIZES + FORMS, figures, strict=True))

    def _voxels(self, one: slice) -> tuple[int, int]:
        """Return the number of voxels that one bundle fills, and how many lie on its surface."""
        return self._tracer.count_marked(self._bits[one.start])
