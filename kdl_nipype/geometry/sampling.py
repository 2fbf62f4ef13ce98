"""Samples of a tractogram that do not depend on how it was stored.

A sample is taken in two steps. While the streamlines are read, a `Pool` keeps those whose
coordinates hash lowest, which neither their order nor their direction changes. The sample is then
drawn from the pool by shape alone, so that scaling, shifting or compressing the streamlines leaves
it nearly the same.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from kdl_nipype.geometry.resampling import Packed, ends, resample
from kdl_nipype.runtime.threads import map_slices

# The most streamlines that a pool keeps by default. Chosen.
POOL_SIZE = 200_000
# A pool is trimmed once it holds this many times its size. Chosen.
_OVERFILL = 1.5
# Into how many stripes `shape_order` deals the ranks. With a whole number, lines of different
# stripes would often tie. Chosen.
_STRIPES = 128 + 0.382


@dataclass(frozen=True)
class Sample:
    """Lines, with the row of each in the input.

    A drawn sample is in random order, so its first k lines are a random sample too.
    """

    lines: np.ndarray
    rows: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: slice | np.ndarray) -> "Sample":
        return Sample(self.lines[which], self.rows[which])

    @classmethod
    def join(cls, parts: list["Sample"]) -> "Sample":
        """Return the lines of all `parts` as one sample, in order."""
        return cls(
            np.concatenate([part.lines for part in parts]),
            np.concatenate([part.rows for part in parts]),
        )


class Pool:
    """Keeps the `size` lines with the lowest hashes, of all the usable ones that it is offered.

    If `distinct`, identical lines count once. `n_seen` counts the streamlines that `extend` has
    read, usable or not.
    """

    def __init__(
        self, n_points: int, seed: int = 0, size: int = POOL_SIZE, *, distinct: bool = True
    ) -> None:
        self.n_points, self.seed, self.size, self.distinct = n_points, seed, size, distinct
        self.n_seen = 0
        self._cutoff = np.uint64(2**64 - 1)
        self._hashes = [np.empty(0, np.uint64)]
        self._parts = [Sample(np.empty((0, n_points, 3), np.float32), np.empty(0, np.int64))]

    def extend(self, batches: Iterable[Packed]) -> "Pool":
        """Resample the next streamlines of the input and offer them. Returns the pool itself."""
        for batch in batches:
            lines, lengths = resample(batch, self.n_points)
            rows = self.n_seen + np.arange(len(batch))
            self.add(Sample(lines, rows), lengths > 0)
            self.n_seen += len(batch)
        return self

    def add(self, offered: Sample, usable: np.ndarray | bool = True) -> None:
        """Offer lines that are resampled already. Those that are not `usable` are ignored."""
        lines = offered.lines
        parts = map_slices(lambda rows: _hash(lines[rows], self.seed), len(lines), 8192)
        hashes = np.concatenate([np.empty(0, np.uint64), *parts])
        kept = usable & (hashes <= self._cutoff)
        self._hashes.append(hashes[kept])
        self._parts.append(offered[kept])
        if sum(map(len, self._hashes)) > _OVERFILL * self.size:
            self._trim()

    def _kept(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the lowest hashes, and the indices of their lines in the joined parts."""
        hashes = np.concatenate(self._hashes)
        order = _stable_order(hashes)
        # Equal lines have equal hashes, and only the first of them is kept.
        if self.distinct and len(order):
            order = order[np.append(True, np.diff(hashes[order]) != 0)]
        return hashes[order[: self.size]], order[: self.size]

    def _trim(self) -> None:
        hashes, indices = self._kept()
        self._hashes, self._parts = [hashes], [Sample.join(self._parts)[indices]]
        if len(hashes) == self.size:
            self._cutoff = hashes[-1]

    def draw(self, count: int) -> Sample:
        """Return at most `count` of the pool's lines, in the order of `shape_order`."""
        joined, indices = Sample.join(self._parts), self._kept()[1]
        endpoints = ends(joined.lines).take(indices, axis=0)
        return joined[indices[shape_order(endpoints, self.seed)[:count]]]


def shape_order(lines: np.ndarray, seed: int) -> np.ndarray:
    """Return a random permutation of `lines` that a small change to their points hardly alters.

    The lines are ranked along a random projection of their endpoints, which compression keeps. The
    ranking is cut into equal stripes, and lines are ordered by their position within their stripe.
    So the first k lines come evenly from all stripes. Noise swaps only close ranks, which seldom
    changes whether a line is among those k.
    """
    random = np.random.default_rng(seed)
    first, last = lines[:, 0].astype(np.float64), lines[:, -1].astype(np.float64)
    along, across = random.normal(size=(2, 3))
    ranked = _stable_order((first + last) @ along + np.abs((first - last) @ across))
    position = (np.arange(len(lines)) * _STRIPES / max(len(lines), 1) + random.random()) % 1
    return ranked[_stable_order(position)]


def _stable_order(values: np.ndarray) -> np.ndarray:
    """Return a stable argsort. NumPy's default is several times faster, and is used if none tie."""
    order = values.argsort()
    ascending = values[order]
    return order if np.all(ascending[:-1] < ascending[1:]) else values.argsort(kind="stable")


def _hash(lines: np.ndarray, seed: int) -> np.ndarray:
    """Return a 64-bit hash of each line's coordinates, which depends on the seed."""
    words = np.ascontiguousarray(lines).reshape(len(lines), 3 * lines.shape[1]).view(np.uint32)
    factors = np.random.default_rng(seed).integers(2**64, size=words.shape[1], dtype=np.uint64)
    hashes = np.einsum("ij,j->i", words, factors | np.uint64(1), dtype=np.uint64)
    return (hashes ^ (hashes >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
