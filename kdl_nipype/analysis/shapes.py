"""The length, volume and span of each bundle, gathered a batch at a time."""

import numpy as np

from kdl_nipype.analysis.voxels import Tracer
from kdl_nipype.geometry.resampling import Packed, resample
from kdl_nipype.threads import map_slices


class ShapeSums:
    """Running sums over the streamlines that carry each bundle's label."""

    def __init__(self, n_bundles: int, affine: np.ndarray, shape: tuple[int, ...]) -> None:
        self._tracer = Tracer(affine, shape)
        self._voxel_volume = abs(np.linalg.det(affine[:3, :3]))
        self._bits = [np.zeros(self._tracer.size // 8 + 1, np.uint8) for _ in range(n_bundles)]
        self._sums = np.zeros((n_bundles, 3))  # count, length, span

    def add(self, batch: Packed, members: list[np.ndarray]) -> None:
        """Count a batch, given the rows of each bundle in it."""
        ends, lengths = resample(batch, 2)
        spans = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
        figures = np.column_stack([np.ones(len(batch)), lengths, spans])

        def count(labels: slice) -> None:
            for label, rows in enumerate(members[labels], labels.start):
                if len(rows):
                    self._sums[label] += figures[rows].sum(axis=0)
                    self._tracer.mark(batch[rows], self._bits[label])

        map_slices(count, len(members), 1 + len(members) // 16)

    def columns(self) -> dict[str, np.ndarray]:
        """The figures under their titles in bundles.tsv; NaN for an empty bundle."""
        counts, lengths, spans = np.where(self._sums[:, :1] > 0, self._sums, np.nan).T
        voxels = np.array([np.bitwise_count(bits).sum() for bits in self._bits])
        return {
            "length_mm": lengths / counts,
            "volume_mm3": np.where(counts > 0, voxels * self._voxel_volume, np.nan),
            "span_mm": spans / counts,
        }
