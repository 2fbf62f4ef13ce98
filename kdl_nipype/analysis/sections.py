"""The weighting `area`, under which every part of a bundle's cross-section counts about alike.

How many streamlines a tracker sends through a place says little about the tissue, and changes much
from scan to scan. So a streamline's weight is one over the density of the streamlines around it,
which is measured in planes across the bundle's centreline.

The weights must not depend on how many streamlines there are. A streamline that counted towards its
own density would never lie in a sparse place of a thin bundle, so the rim would weigh less there
than in a full one. Each is therefore weighted by the density of the *others*, as a share of what is
typical. That is noisy in a thin bundle, so it is averaged over all the planes.
"""

from collections.abc import Callable

import numpy as np

from kdl_nipype.analysis.nodes import PlacedStreamlines
from kdl_nipype.geometry.centrelines import line_lengths, points_at
from kdl_nipype.geometry.resampling import pack
from kdl_nipype.runtime.arrays import Doubles2, Doubles3, Floats2, Floats3
from kdl_nipype.runtime.jit import jit

# The number of planes, which are spaced evenly along the centreline. Chosen.
_PLANES = 16
# The number of cells along each side of a plane. Chosen.
_CELLS = 48
# The side of a cell, as a share of the centreline's length. Chosen on the scan and rescan of the
# benchmarks.
_CELL_SIZE = 0.02
# This share of the typical density is added everywhere, which bounds the weight of an isolated
# streamline. Chosen on that pair, and on tenths of the tractograms that the benchmarks name.
_DENSITY_FLOOR = 0.1
# The typical density is taken as at least this many streamlines to a cell. Chosen, so that rounding
# does not set the weights of a few streamlines that never meet.
_LEAST_DENSITY = 0.01


class AreaWeights:
    """The density of each bundle's streamlines in planes across its centreline.

    `sum_by_bundle(function, sums)` passes over the streamlines, and adds `function(label, placed,
    weights)` to `sums[label]`.
    """

    def __init__(
        self, centrelines: np.ndarray, n_nodes: int, sum_by_bundle: Callable[..., np.ndarray]
    ) -> None:
        self._centres = points_at(pack(centrelines), [0, 1], _PLANES)
        cells = _CELL_SIZE * line_lengths(centrelines)
        self._axes = _plane_axes(self._centres) / np.where(cells > 0, cells, 1)[:, None, None, None]
        shape = len(centrelines), _PLANES, _CELLS**2 + 1
        self._sums = sum_by_bundle(self._deposit, np.zeros(shape, np.float32))
        counts, of_selves = self._sums[..., :-1], self._sums[..., -1]
        of_others = np.einsum("bpc,bpc->bp", counts, counts, dtype=float) - of_selves
        self._typical = np.maximum(of_others / np.maximum(counts.sum(axis=2), 1), _LEAST_DENSITY)

    def weights(self, label: int, placed: PlacedStreamlines) -> np.ndarray:
        """Return streamlines x 1: one over the geometric mean of the density around each.

        A streamline that is too short to meet any plane is taken to lie in a typical place.
        """
        densities = self._visit(label, placed, self._sums[label], deposit=False)
        met = np.isfinite(densities)
        logs = np.log(densities / self._typical[label] + _DENSITY_FLOOR, where=met, out=met * 0.0)
        return np.exp(-logs.sum(axis=1) / np.maximum(met.sum(axis=1), 1))[:, None]

    def _deposit(self, label: int, placed: PlacedStreamlines, weights: np.ndarray) -> np.ndarray:
        """Return what these streamlines add to the planes.

        Each counts as 1 whatever its weight, so a place that only neighbours' streamlines pass
        through keeps their low weight in the profile.
        """
        sums = np.zeros((_PLANES, _CELLS**2 + 1), np.float32)
        self._visit(label, placed, sums, deposit=True)
        return sums

    def _visit(
        self, label: int, placed: PlacedStreamlines, sums: np.ndarray, *, deposit: bool
    ) -> np.ndarray:
        points = placed.nodes(_PLANES)
        densities = np.full(points.shape[:2], np.nan)
        _deposit_or_read(points, self._centres[label], self._axes[label], sums, densities, deposit)
        return densities


def _plane_axes(lines: np.ndarray) -> np.ndarray:
    """Return lines x points x 2 x 3: two unit vectors across each line at each point.

    Each pair is carried on from the point before, so that the planes twist as little as they can.
    """
    steps = np.gradient(lines.astype(float), axis=1)
    steps[~steps.any(axis=2)] = 0, 0, 1
    steps /= np.linalg.norm(steps, axis=2, keepdims=True)
    axes = np.empty((*lines.shape[:2], 2, 3))
    first = np.eye(3)[np.abs(steps[:, 0]).argmin(axis=1)]
    for node in range(lines.shape[1]):
        second = np.cross(steps[:, node], first)
        second /= np.maximum(np.linalg.norm(second, axis=1, keepdims=True), 1e-9)
        first = np.cross(second, steps[:, node])
        axes[:, node, 0], axes[:, node, 1] = first, second
    return axes


@jit
def _deposit_or_read(
    points: Floats3,
    centres: Floats2,
    axes: Doubles3,
    sums: Floats2,
    densities: Doubles2,
    deposit: bool,
) -> None:
    """Project each streamline's point n onto plane n, and visit the four cells around it.

    A row of `sums` has a plane's cells, and last what its streamlines add to their own densities.
    With `deposit`, the point is spread bilinearly over its cells. Without it, they are interpolated
    into `densities`, less the point's own part. A point beyond a plane's edge lies on the edge.
    """
    last = _CELLS - 1
    for row in range(len(points)):
        for n in range(len(sums)):
            if np.isnan(points[row, n, 0]):
                continue
            u = v = last / 2
            for axis in range(3):
                u += (points[row, n, axis] - centres[n, axis]) * axes[n, 0, axis]
                v += (points[row, n, axis] - centres[n, axis]) * axes[n, 1, axis]
            u, v = min(max(u, 0.0), last - 1e-6), min(max(v, 0.0), last - 1e-6)
            i, j, density = int(u), int(v), 0.0
            for corner in range(4):
                di, dj = corner >> 1, corner & 1
                cell, share = (i + di) * _CELLS + j + dj, abs((1 - di - u + i) * (1 - dj - v + j))
                if deposit:
                    sums[n, cell] += share
                    sums[n, _CELLS**2] += share**2
                else:
                    density += share * (sums[n, cell] - share)
            densities[row, n] = max(density, 0.0)
