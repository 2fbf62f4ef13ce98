"""Values that a tractogram stores with each point, as the profiles sample them."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from kdl_nipype.analysis.coverage import is_mask, warn_of_empty_voxels
from kdl_nipype.analysis.interpolation import MIN_FINITE_WEIGHT
from kdl_nipype.analysis.nodes import PlacedStreamlines
from kdl_nipype.analysis.placement import Misplacement
from kdl_nipype.analysis.values import OrdinaryRange
from kdl_nipype.errors import InputError
from kdl_nipype.geometry.centrelines import points_at
from kdl_nipype.geometry.resampling import Packed


@dataclass(frozen=True)
class PackedWithFields(Packed):
    """Streamlines with their `fields`, each of which has a row for every point."""

    fields: Mapping[str, np.ndarray]


class PointField:
    """The field `key` of such streamlines, which is profiled like a `ScalarMap`.

    Each message about it begins with its `name`. `sample` has some of its values, from all over the
    tractogram.
    """

    def __init__(self, name: str, key: str, sample: np.ndarray, *, ignore_zeros: bool) -> None:
        self.name, self.key, self.ordinary = name, key, OrdinaryRange(sample)
        self._is_mask, self._ignore_zeros, self._only_wild = is_mask(sample), ignore_zeros, False
        self._has_zeros = bool((sample == 0).any())

    def wild_part(self) -> "PointField | None":
        """Return a field that has only the wild values of this one, unless it is a mask."""
        part = copy(self)
        part._only_wild = True
        return None if self._is_mask else part

    def sums(
        self, points: np.ndarray, placed: PlacedStreamlines, weights: np.ndarray, own: np.ndarray
    ) -> np.ndarray:
        """Return 2 x nodes x `SUMS`, as a `ScalarMap` does.

        Values are interpolated linearly along the streamline, among the points that have one. A
        field has no grid, so every point counts as inside the image.
        """
        streamlines = placed.streamlines
        assert isinstance(streamlines, PackedWithFields)
        # Only these streamlines' points are read, and not those of the whole batch.
        sizes = streamlines.stops - streamlines.starts
        offsets = np.concatenate([[0], np.cumsum(sizes)])
        rows = np.repeat(streamlines.starts - offsets[:-1], sizes) + np.arange(offsets[-1])
        stored = streamlines.fields[self.key][rows, 0]
        empty = ~np.isfinite(stored) | (stored == 0)
        valid = ~empty if self._ignore_zeros and not self._is_mask else np.isfinite(stored)
        kept = self.ordinary.wild(stored) if self._only_wild else valid
        columns = np.column_stack([np.where(kept, stored, 0), valid, empty]).astype(np.float32)
        lines = Packed.from_offsets(streamlines.points[rows], offsets)
        totals, shares, emptiness = points_at(lines, placed.spans, points.shape[1], columns).T
        known = (shares >= MIN_FINITE_WEIGHT).T
        values = np.where(known, totals.T.astype(float) / np.where(known, shares.T, 1), 0)
        weights, reached = np.where(known, weights, 0), np.isfinite(points[..., 0])
        terms = weights, weights * values, weights * values**2, known, reached, emptiness.T > 0.5
        return np.stack([np.array([own, ~own], float) @ term for term in terms], axis=2)

    def check(
        self,
        bundles: Sequence[str],
        counts: np.ndarray,
        move: Misplacement | None,
        *,
        valued: bool,
    ) -> None:
        """Refuse a field that has no value on any bundle, and warn of one that is partly empty."""
        if counts[0].any() and not valued:
            raise InputError(f"{self.name}: it has no value along the bundles; check the tracking")
        if not (self._is_mask or self._ignore_zeros):
            warn_of_empty_voxels(self.name, bundles, *counts[1:], zeros=self._has_zeros)
