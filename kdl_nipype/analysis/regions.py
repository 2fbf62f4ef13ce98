"""The share of each bundle that runs through, and that ends in, each region of a label image."""

from typing import NamedTuple

import numpy as np

from kdl_nipype.analysis.coverage import check_coverage, is_mask
from kdl_nipype.analysis.labelled import Labelled, Part
from kdl_nipype.analysis.values import are_whole, restore_zeros
from kdl_nipype.analysis.voxels import Tracer
from kdl_nipype.errors import InputError, warn

# The most regions that a label image may have. Chosen: the table has a row for each bundle and
# region.
MOST_REGIONS = 20_000
# From here on, float64 does not hold every whole number. Derived from its 53 bits.
_LARGEST_NUMBER = 2**53
# The least share of a label image's marked voxels that equal the next one. Chosen: even a fine
# parcellation has more.
_MIN_EQUAL_NEIGHBOURS = 0.25


class RegionShares(NamedTuple):
    """The regions' numbers, and the shares of a bundle that run through and end in each.

    Both shares are bundles x regions, and are NaN for an empty bundle.
    """

    regions: np.ndarray
    through: np.ndarray
    ending: np.ndarray


class Regions:
    """A parcellation or a mask, with 0 or NaN where there is no region."""

    def __init__(self, name: str, values: np.ndarray, affine: np.ndarray) -> None:
        self._name, self._tracer = name, Tracer(affine, values.shape)
        # Infinity becomes 0.5, so that it is refused below as no whole number.
        values = np.nan_to_num(values, nan=0, posinf=0.5, neginf=0.5).ravel()
        if np.abs(values).max() >= _LARGEST_NUMBER:
            raise InputError(
                f"{name}: not a label image, since its values reach {np.abs(values).max():.3g}, "
                "where whole numbers cannot be told apart; number its regions from 1"
            )
        restore_zeros(values)
        marked = np.flatnonzero(values)
        # A scale factor in the header can leave a whole number a rounding error off.
        whole = np.rint(values[marked])
        if len(marked) and not (are_whole(values[marked]) and whole.all()):
            raise InputError(
                f"{name}: not a label image, since some of its values are not whole numbers; "
                "threshold it, or resample it with nearest-neighbour interpolation"
            )
        self.numbers, indices = np.unique(whole.astype(np.int64), return_inverse=True)
        if len(self.numbers) > MOST_REGIONS:
            raise InputError(
                f"{name}: it has {len(self.numbers):,} values, past the limit of "
                f"{MOST_REGIONS:,} regions; give a parcellation or a mask"
            )
        self._is_mask = len(self.numbers) <= 1 or is_mask(values)
        # For each voxel, 1 + the index of its region in `numbers`, or 0 if it lies in none.
        self._region_indices = np.zeros(len(values), np.int32)
        self._region_indices[marked] = 1 + indices
        if not len(marked):
            self.numbers = np.ones(1, np.int64)
            warn(f"{name}: it is 0 everywhere, so it is taken for a mask that nothing runs through")
        elif not self._is_mask and np.mean(np.diff(whole) == 0) < _MIN_EQUAL_NEIGHBOURS:
            warn(f"{name}: its values change from voxel to voxel; check that it is a label image")

    def shares(self, bundles: Labelled) -> RegionShares:
        """Return the shares of each bundle's own streamlines that enter and end in each region.

        A streamline with both ends in one region counts once there.
        """
        counts = np.zeros((bundles.dictionary.n_bundles, 2, 1 + len(self.numbers)), np.int64)

        def count(part: Part) -> int:
            through, ending = counts[part.label]
            self._tracer.count_regions(part.streamlines, self._region_indices, through)
            voxels = self._tracer.end_voxels(part.streamlines)
            first, last = np.where(voxels >= 0, self._region_indices[voxels], 0).T
            ending += np.bincount(np.append(first, last[last != first]), minlength=len(ending))
            return int(np.sum(voxels >= 0))

        inside = sum(n for _, n in bundles.each_part(count))
        check_coverage(self._name, inside, 2 * bundles.own.nnz, "ends", mask=self._is_mask)
        shares = counts[..., 1:] / np.where(bundles.sizes > 0, bundles.sizes, np.nan)[:, None, None]
        return RegionShares(self.numbers, shares[:, 0], shares[:, 1])
