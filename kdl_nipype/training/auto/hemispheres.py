"""Keeping a left bundle apart from its right twin, which may lie only a few millimetres away.

Twins that have merged are parted afterwards. That would change a given count, so with one they are
kept from merging instead.
"""

import numpy as np

# What is added to the distance between lines of opposite hemispheres, in typical distances. Chosen.
_PENALTY = 2.0
# A bundle is parted if this share of its lines lies wholly in each hemisphere. Chosen.
_MIXED_SHARE = 0.1


class Hemispheres:
    """The hemisphere of each line, from its points' `heights` above the midline."""

    def __init__(self, heights: np.ndarray) -> None:
        self._wholly_in = heights.max(axis=1) < 0, heights.min(axis=1) > 0
        self._mostly_above = heights.mean(axis=1) > 0

    def penalties(self, cells: np.ndarray) -> np.ndarray:
        """Return what to add to the distance of each two cells: the mean penalty of their lines."""
        shares = self._shares(cells)
        return shares.T @ (_PENALTY * shares[::-1])

    def parted(self, bundles: np.ndarray) -> np.ndarray:
        """Return each line's bundle, after those with a part in each hemisphere are cut in two.

        A line that crosses the midline goes to the side on which it mostly lies.
        """
        mixed = self._shares(bundles).min(axis=0) >= _MIXED_SHARE
        moved = mixed[bundles] & self._mostly_above
        return np.unique(2 * bundles + moved, return_inverse=True)[1]

    def _shares(self, groups: np.ndarray) -> np.ndarray:
        """Return the share of each group's lines wholly in each hemisphere, as (2, groups)."""
        counts = [np.bincount(groups, inside) for inside in self._wholly_in]
        return (counts / np.bincount(groups)).astype(np.float32)
