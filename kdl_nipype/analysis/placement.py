"""Whether an image shows its anatomy where the streamlines have theirs.

Nothing is assumed about what the image measures. White matter differs from what surrounds it, so
the fine pattern of an image follows that of the streamlines' density, in one sign or the other.
An image is misplaced if the two patterns agree clearly better once it is moved. One that shows no
anatomy agrees nowhere, and gets no verdict.
"""

import itertools
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
import scipy
from nibabel.affines import apply_affine, voxel_sizes

from kdl_nipype.geometry.resampling import Packed, resample
from kdl_nipype.labelling.labels import Labelling

# Lengths are in cells, so that they suit a brain of any size. A human's cell is about 3.5 mm.
_CELLS = 44  # along the longest side of the streamlines; chosen
_FINE, _COARSE = 0.6, 2.0  # the pattern is the difference of two Gaussians of these widths; chosen
_MARGIN = 3  # around the streamlines
_MOST_CELLS = 72  # of an image along an axis
_STEPS = 12  # of the affine search
_PROBES = 5000  # the cells of the strongest pattern, at which that search reads the image

# A verdict needs this agreement after the move, and this many times the agreement before it. The
# pattern of a few bundles fits other places by chance, so it needs more than a whole brain's. Both
# were set on four people, above what their own images and patternless ones reach.
_WHOLE_BRAIN, _FEW_BUNDLES = (20.0, 1.3), (27.0, 1.6)
_LEAST_FILL = 0.16  # the share of its bounding box that a whole brain's sample enters; as above
_LEAST_CONTRAST = 0.05  # of an image's range: a fainter pattern is not scaled up; chosen
_FEWEST, _SAMPLE, _POINTS = 200, 8000, 24  # streamlines, and the points of each


class Misplacement(NamedTuple):
    """The move of the image that would fit it to the streamlines."""

    distance: float  # mm, on average over the streamlines
    flipped: bool


class _Pattern(NamedTuple):
    values: np.ndarray
    origin: np.ndarray  # of its first cell, in cells from the streamlines' centre


class Footprint:
    """The density of a sample of streamlines, n x points x 3, to hold images against."""

    @classmethod
    def of(cls, labelling: Labelling, fetch: Callable[[np.ndarray], Packed]) -> Self | None:
        """Of all usable streamlines, outliers too, or None if there are too few for a pattern."""
        rows = np.flatnonzero(np.isfinite(labelling.scores))
        if len(rows) < _FEWEST:
            return None
        lines = resample(fetch(rows[:: 1 + len(rows) // _SAMPLE]), _POINTS)[0]
        return cls(lines) if np.ptp(np.quantile(lines, [0.01, 0.99], (0, 1)), 0).any() else None

    def __init__(self, lines: np.ndarray) -> None:
        points = lines.reshape(-1, 3).astype(float)
        low, high = np.quantile(points, [0.002, 0.998], axis=0)
        self._centre, self._cell = (low + high) / 2, np.max(high - low) / _CELLS
        half = np.ceil((high - low) / 2 / self._cell) + _MARGIN
        edges = [np.arange(-side - 0.5, side + 1) for side in half]
        counts = np.histogramdd((points - self._centre) / self._cell, edges)[0].astype(np.float32)
        # Trackers crowd some tracts far more than others, which no image does.
        density = scipy.ndimage.gaussian_filter(counts, _FINE)
        density /= density + np.median(density[counts > 0])
        pattern = density - scipy.ndimage.gaussian_filter(density, _COARSE)
        fill = np.mean(counts[(slice(_MARGIN, -_MARGIN),) * 3] > 0)
        self._least, self._gain = _WHOLE_BRAIN if fill > _LEAST_FILL else _FEW_BUNDLES
        self._pattern = _Pattern(pattern / np.linalg.norm(pattern), -half)
        strongest = np.argsort(np.abs(pattern), axis=None)[-_PROBES:]
        self._probes = np.column_stack(np.unravel_index(strongest, pattern.shape)) - half
        self._weights = pattern.ravel()[strongest] / np.linalg.norm(pattern.ravel()[strongest])

    def misplacement(self, values: np.ndarray, affine: np.ndarray) -> Misplacement | None:
        """None if the image lies well, or if that cannot be told."""
        if (image := self._pattern_of(values, affine)) is None:
            return None
        still = np.eye(3, 4)
        moves = [self._refined(image, start) for start in (still, *self._best_shifts(image))]
        scores = [abs(self._agreement(image, move)) for move in moves]
        if max(scores) < max(self._least, self._gain * abs(self._agreement(image, still))):
            return None
        # A brain fits its own mirror image nearly as well, so a flip must fit clearly better.
        flipped = scores[2] > 1.15 * max(scores[:2])
        move = moves[2 if flipped else int(np.argmax(scores[:2]))]
        gaps = np.linalg.norm(self._moved(move) - self._probes, axis=1)
        return Misplacement(float(gaps.mean() * self._cell), flipped)

    def _pattern_of(self, values: np.ndarray, affine: np.ndarray) -> _Pattern | None:
        """On cells like the streamlines'. Empty voxels, and so the edge of a mask, play no part."""
        strides = np.maximum(np.round(self._cell / voxel_sizes(affine) / 2), 1).astype(int)
        values = values[tuple(slice(None, None, stride) for stride in strides)]
        to_cells = affine @ np.diag([*strides, 1])
        to_cells[:3, 3] -= self._centre
        to_cells[:3] /= self._cell
        known = np.isfinite(values) & (values != 0)
        if not known.any():
            return None
        [box] = scipy.ndimage.find_objects(known.view(np.int8))
        corners = apply_affine(to_cells, list(itertools.product(*((s.start, s.stop) for s in box))))
        shape = np.minimum(np.ceil(np.ptp(corners, axis=0)) + 1, _MOST_CELLS).astype(int)
        origin = np.round(corners.mean(axis=0) - shape / 2)
        low, high = np.quantile(values[known], [0.02, 0.98])
        if not low < high:
            return None
        scaled = np.where(known, (np.clip(values, low, high) - low) / (high - low), 0)
        to_voxels = np.linalg.inv(to_cells)
        widths = _FINE / voxel_sizes(to_cells)
        total, weight = (
            scipy.ndimage.affine_transform(
                scipy.ndimage.gaussian_filter(part.astype(np.float32), widths, truncate=2.5),
                to_voxels[:3, :3], apply_affine(to_voxels, origin), tuple(shape), order=1,
            )
            for part in (scaled, known)
        )  # fmt: skip
        around = scipy.ndimage.gaussian_filter(total, _COARSE)
        around /= np.maximum(scipy.ndimage.gaussian_filter(weight, _COARSE), 1e-6)
        pattern = total - weight * around
        spread = np.sqrt(np.sum(pattern**2) / max(weight.sum(), 1))
        return _Pattern(np.tanh(pattern / max(spread, _LEAST_CONTRAST)), origin)

    def _best_shifts(self, image: _Pattern) -> list[np.ndarray]:
        """The best of all shifts, and the best after any flip of the axes, as 3 x 4 matrices."""
        own = self._pattern.values
        sides = np.sort([own.shape, image.values.shape], axis=0)
        shape = [scipy.fft.next_fast_len(int(side), real=True) for side in sides[1] + sides[0] // 4]
        spectrum, found = scipy.fft.rfftn(image.values, shape), []
        for signs in itertools.product((1, -1), repeat=3):
            flipped = own[tuple(slice(None, None, sign) for sign in signs)]
            sums = np.abs(
                scipy.fft.irfftn(spectrum * scipy.fft.rfftn(flipped, shape).conj(), shape)
            )
            peak = np.array(np.unravel_index(sums.argmax(), shape))
            centre = (peak - self._pattern.origin) % shape + image.origin
            found.append((sums.max(), np.column_stack([np.diag(signs), centre])))
        return [found[0][1], max(found[1:], key=lambda pair: pair[0])[1]]

    def _moved(self, move: np.ndarray) -> np.ndarray:
        return self._probes @ move[:, :3].T + move[:, 3]

    def _read(self, values: np.ndarray, image: _Pattern, move: np.ndarray) -> np.ndarray:
        return scipy.ndimage.map_coordinates(values, (self._moved(move) - image.origin).T, order=1)

    def _agreement(self, image: _Pattern, move: np.ndarray) -> float:
        """The correlation of the patterns, times the root of the number of probes, roughly."""
        return float(self._weights @ self._read(image.values, image, move))

    def _refined(self, image: _Pattern, move: np.ndarray) -> np.ndarray:
        """Climb, in steps that shorten whenever one does not improve the agreement."""
        slopes = np.gradient(image.values)
        basis = np.column_stack([self._probes, np.ones(len(self._probes))])
        whitening = np.linalg.pinv(basis.T @ basis)
        best, step = self._agreement(image, move), 0.8
        for _ in range(_STEPS):
            pull = np.array([self._read(slope, image, move) for slope in slopes]) * self._weights
            way = np.sign(best) * pull @ basis @ whitening
            length = np.linalg.norm(basis @ way.T, axis=1).mean()
            if not length:
                break
            trial = move + step * way / length
            if abs(score := self._agreement(image, trial)) > abs(best):
                move, best = trial, score
            else:
                step /= 2
        return move
