"""Coding resampled streamlines, which gives their memberships of a dictionary's bundles."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.labelling.labels import Labelling
from kdl_nipype.runtime.arrays import Ints1, Longs1
from kdl_nipype.runtime.jit import jit
from kdl_nipype.runtime.threads import even_step, map_slices
from kdl_nipype.solvers.codebook import Correlations, correlate, reach

# For an atlas, the landmark search goes only this share of its usual reach, which keeps kernel
# values down to 5% of the largest. Chosen: an atlas has many atoms within that reach.
_ATLAS_REACH = 0.65
# How many lines are coded in one call under the user's own distance, which is computed to every
# landmark. Chosen.
_CUSTOM_DISTANCE_BATCH = 1024
# Derived: it is larger than any key of `_least_by_bundle`.
_NO_KEY = np.iinfo(np.int64).max


class Nearby(NamedTuple):
    """Pairs of a line and a bundle that has a landmark within its reach, sorted by line."""

    rows: np.ndarray  # the line of each pair
    labels: np.ndarray  # the bundle of each pair
    landmarks: np.ndarray  # the row of the bundle's landmark that is nearest to the line
    distances: np.ndarray  # the distance to that landmark, in mm


class Encoder:
    """Codes lines against a dictionary's atoms. Calling it on a sample returns a `Labelling`.

    `landmarks` replaces the dictionary's own, where those have been warped or cropped to a subject.
    """

    def __init__(self, dictionary: Dictionary, landmarks: np.ndarray | None = None) -> None:
        self._codebook, own = dictionary.codebook, dictionary.landmarks
        self._searcher = dictionary.distance.searcher(
            own if landmarks is None else Sample(landmarks, own.rows)
        )
        self._at_once = (
            self._codebook.at_once() if dictionary.distance.name else _CUSTOM_DISTANCE_BATCH
        )
        self._reach = reach(self._codebook.gamma) * (
            _ATLAS_REACH if dictionary.model_bundles else 1
        )

    def correlate(self, sample: Sample, rows: slice) -> Correlations:
        """Return the correlations between the atoms and some hundreds of rows of the sample."""
        return self._search(sample, rows)[1]

    def __call__(self, sample: Sample) -> Labelling:
        parts = map_slices(
            lambda rows: self._code(self.correlate(sample, rows)), *self._slicing(sample)
        )
        return Labelling.join(parts, self._codebook.n_bundles)

    def with_nearby(self, sample: Sample) -> tuple[Labelling, Nearby]:
        """Return the sample's `Labelling`, and the bundles that are within reach of each line."""

        def code(rows: slice) -> tuple[Labelling, Nearby]:
            distances, correlations = self._search(sample, rows)
            return self._code(correlations), self._nearby(distances, rows.start)

        parts = map_slices(code, *self._slicing(sample))
        none = self._nearby(sparse.csr_array((0, 1), dtype=np.float32), 0)
        nearby = Nearby(*map(np.concatenate, zip(none, *(part[1] for part in parts), strict=True)))
        return Labelling.join([coded for coded, _ in parts], self._codebook.n_bundles), nearby

    def _nearby(self, distances: sparse.csr_array, first: int) -> Nearby:
        """Reduce the distances of some lines, from row `first` on, to the least of each bundle."""
        starts, landmarks = distances.indptr.astype(np.int64), distances.indices.astype(np.int32)
        labels, least = self._codebook.landmark_labels, np.full(self._codebook.n_bundles, _NO_KEY)
        bits = distances.data.astype(np.float32, copy=False).view(np.int32)
        rows, keys = np.empty((2, len(landmarks) + 1), np.int64)
        count = _least_by_bundle(starts, landmarks, bits, labels, least, rows, keys)
        bits, landmarks = np.divmod(keys[:count], 1 << 32)
        values = bits.astype(np.int32).view(np.float32)
        return Nearby(first + rows[:count], labels[landmarks], landmarks, values)

    def _search(self, sample: Sample, rows: slice) -> tuple[sparse.csr_array, Correlations]:
        """Return the distances to the landmarks within reach, and the atoms' correlations."""
        distances = self._searcher(sample)(rows, self._reach)
        return distances, correlate(distances, self._codebook.gamma, self._codebook.atoms)

    def _slicing(self, sample: Sample) -> tuple[int, int]:
        """Return the number of lines and the size of a slice, as `map_slices` takes them."""
        return len(sample), even_step(len(sample), self._at_once)

    def _code(self, correlations: Correlations) -> Labelling:
        return Labelling(self._codebook.memberships(correlations), correlations.nearest)


@jit
def _least_by_bundle(
    starts: Longs1,
    landmarks: Ints1,
    bits: Ints1,
    labels: Ints1,
    least: Longs1,
    rows: Longs1,
    keys: Longs1,
) -> int:
    """Find the nearest landmark for each row and bundle, and return the number of such pairs.

    A pair's key is the `bits` of its distance, followed by the landmark's row. Keys sort as the
    distances do, so the loop needs no branch. `least` holds each bundle's, and begins as `_NO_KEY`.
    """
    count = 0
    for row in range(len(starts) - 1):
        first = count
        for entry in range(starts[row], starts[row + 1]):
            # Until the row is done, `keys` lists the labels that it has met.
            keys[count] = label = labels[landmarks[entry]]
            count += least[label] == _NO_KEY
            least[label] = min(least[label], np.int64(bits[entry]) << 32 | landmarks[entry])
        for pair in range(first, count):
            label = keys[pair]
            rows[pair], keys[pair], least[label] = row, least[label], _NO_KEY
    return count
