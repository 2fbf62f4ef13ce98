"""An image as the profiles sample it, and the checks that it fits the streamlines."""

from collections.abc import Sequence
from copy import copy

import numpy as np

from kdl_nipype.analysis.background import Background, background_of
from kdl_nipype.analysis.coverage import check_coverage, empty_voxels, is_mask, warn_of_empty_voxels
from kdl_nipype.analysis.extent import outline
from kdl_nipype.analysis.interpolation import SUMS, add_samples
from kdl_nipype.analysis.nodes import PlacedStreamlines
from kdl_nipype.analysis.placement import DensityPattern, Misplacement
from kdl_nipype.analysis.values import OrdinaryRange, restore_zeros
from kdl_nipype.errors import InputError, warn


class ScalarMap:
    """A 3D image of any quantity. Each message about it begins with its `name`."""

    def __init__(
        self, name: str, values: np.ndarray, affine: np.ndarray, *, ignore_zeros: bool = False
    ) -> None:
        self.name, self._affine = name, affine
        self._to_voxels = np.linalg.inv(np.asarray(affine, float))
        self._values = np.array(values, np.float32, order="C")
        restore_zeros(self._values)
        self.is_mask, self._empty = is_mask(self._values), empty_voxels(self._values)
        zeros = self._values == 0
        self._has_zeros, self._ignore_zeros = bool(zeros.any()), ignore_zeros
        if ignore_zeros and not self.is_mask:
            self._values[zeros] = np.nan
        self.ordinary = OrdinaryRange(self._values[::2, ::2, ::2])

    def wild_part(self) -> "ScalarMap | None":
        """Return a map that has only the wild values of this one, or None if there are none."""
        spikes = None if self.is_mask else self.ordinary.spikes(self._values)
        if spikes is None:
            return None
        part = copy(self)
        part._values = np.where(np.isfinite(self._values), spikes, np.float32(np.nan))
        return part

    def sums(
        self, points: np.ndarray, placed: PlacedStreamlines, weights: np.ndarray, own: np.ndarray
    ) -> np.ndarray:
        """Return 2 x nodes x `SUMS` for `points`, which is streamlines x nodes x 3.

        `placed` is not needed here. It lets a `PointField` take the same arguments.
        """
        sums = np.zeros((2, points.shape[1], len(SUMS)))
        image = self._values, self._empty, self.is_mask, self._to_voxels
        add_samples(*image, points, weights, own, sums)
        return sums

    def outline(self) -> np.ndarray:
        """Return points whose convex hull holds the voxels that are not empty."""
        return outline(~self._empty, self._affine)

    def background(self, title: str, scan_points: np.ndarray) -> Background:
        """Return a small copy of the part of the map around `scan_points`, for the report."""
        return background_of(title, self._values, self._affine, scan_points, is_mask=self.is_mask)

    def misplacement(self, footprint: DensityPattern) -> Misplacement | None:
        """Return the move that would fit the map to the streamlines, if it needs one."""
        return footprint.misplacement(self._values, self._affine)

    def check(
        self,
        bundles: Sequence[str],
        counts: np.ndarray,
        move: Misplacement | None,
        *,
        valued: bool,
    ) -> None:
        """Refuse the map or warn of it, if it does not cover the streamlines or does not fit them.

        `counts` is 3 x bundles x nodes: the streamlines that reach the node, those that lie in the
        image there, and those that lie in an empty voxel. `valued` says whether any had a value.
        `move` is its `misplacement`.
        """
        name, (reached, inside, in_empty) = self.name, counts
        check_coverage(name, inside.sum(), reached.sum(), "points", mask=self.is_mask)
        if self.is_mask or not inside.any():
            return
        if not (valued or (self._has_zeros and self._ignore_zeros)):
            raise InputError(f"{name}: it is NaN all along the streamlines; check the image")
        if move:
            how = "flipped" if move.flipped else f"shifted or turned by {move.distance:.3g} mm"
            warn(
                f"{name}: it seems to lie in another space than the streamlines, since it fits "
                f"them better when {how}; give the image in their space, or correct its header"
            )
        elif in_empty.sum() == inside.sum() or not valued:
            warn(f"{name}: it is 0 or empty all along the bundles; unless it is a mask, check it")
        elif not self._ignore_zeros:
            warn_of_empty_voxels(name, bundles, inside, in_empty, zeros=self._has_zeros)
