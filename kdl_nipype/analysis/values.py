"""Values of a map that are not those of the tissue: rounded zeros, and failed fits."""

from collections.abc import Sequence

import numpy as np

from kdl_nipype.errors import some_of, warn

# Half a step of the coarsest storage, as a share of the range. Derived: a byte has 255 steps.
_HALF_STEP = 0.5 / 255 * 1.001
# The most by which such storage is taken to move a whole number. Chosen.
_MOST_ROUNDING = 0.05
# The quantiles of a map's values that give its ordinary range. Chosen.
_ORDINARY = [0.05, 0.95]
# A value is wild if it lies this many times the largest ordinary one beyond that range. Chosen:
# the diffusivity of CSF, and fat in a T1, lie up to about four times beyond that of white matter.
_WILD_FACTOR = 5
# In a map that is ordinarily positive, a value is wild from this many times below 0. Chosen.
_NEGATIVE_FACTOR = 1
# A warning names a bundle if wild values move one of its nodes by this share of the largest
# ordinary value. Chosen.
_NOTABLE_SHIFT = 0.02
_AROUND = np.argwhere(np.ones((3, 3, 3))) - 1


def restore_zeros(values: np.ndarray) -> None:
    """Give back, in place, the zeros that an image lost by being stored as integers.

    Such an image holds evenly spaced levels, and 0 is stored as the level nearest to it.
    """
    finite = np.isfinite(values)
    if not finite.any() or (values == 0).any():
        return
    known = values[finite]
    half_step = _HALF_STEP * (float(known.max()) - float(known.min()))
    nearest = known[np.abs(known).argmin()]
    others = known[known != nearest]
    if not len(others) or len(others) == len(known) - 1:
        return
    if abs(nearest) <= min(half_step, 0.501 * np.abs(others - nearest).min()):
        values[values == nearest] = 0


def are_whole(values: np.ndarray) -> bool:
    """Whether the values are whole numbers, but for the rounding of scaled integers."""
    tolerance = min(_HALF_STEP * np.abs(values).max(), _MOST_ROUNDING)
    return bool(np.abs(values - np.rint(values)).max() <= tolerance)


class OrdinaryRange:
    """The range outside which a value is *wild*, from a sample of a map's values."""

    def __init__(self, values: np.ndarray) -> None:
        known = values[np.isfinite(values) & (values != 0)]
        low, high = np.quantile(known, _ORDINARY) if len(known) else (-np.inf, np.inf)
        self._size = float(max(-low, high))
        self._high = high + _WILD_FACTOR * self._size
        self._low = -_NEGATIVE_FACTOR * self._size if low > 0 else low - _WILD_FACTOR * self._size

    def wild(self, values: np.ndarray) -> np.ndarray:
        """Mark the finite values that lie outside the range."""
        return ((values < self._low) | (values > self._high)) & np.isfinite(values)

    def spikes(self, volume: np.ndarray) -> np.ndarray | None:
        """Return an image of the wild voxels' values, with 0 elsewhere, or None if it has none.

        A map with a long tail, such as a density, has wild values too, but it rises to them. So
        they count only if most of them lie among voxels that are many times smaller.
        """
        if not len(voxels := np.argwhere(wild := self.wild(volume))):
            return None
        some = voxels[:: 1 + len(voxels) // 10_000]
        around = np.clip(some[:, None] + _AROUND, 0, np.subtract(volume.shape, 1))
        own, beside = volume[tuple(some.T)], volume[tuple(around.T)]
        sudden = np.mean(beside / own < 1 / _WILD_FACTOR, axis=0) > 1 / 2
        return np.where(wild, volume, 0) if sudden.mean() > 1 / 2 else None

    def warn_of_shifts(self, name: str, bundles: Sequence[str], shifts: np.ndarray) -> None:
        """Warn of the bundles that wild values distort. `shifts` is their part of each node."""
        worst = np.abs(np.nan_to_num(shifts)).max(axis=1)
        labels = np.argsort(-worst, kind="stable")[: np.sum(worst > _NOTABLE_SHIFT * self._size)]
        if len(labels):
            where = some_of((f"{bundles[label]} (by {worst[label]:.2g})" for label in labels), 8)
            warn(
                f"{name}: it has values far beyond its ordinary ones, as failed fits are, and they "
                f"move nodes of {where}; set the values outside {self._low:.2g} to "
                f"{self._high:.2g} to NaN, which is left out, and profile again"
            )
