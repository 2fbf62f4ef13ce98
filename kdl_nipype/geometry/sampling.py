"""Samples of a tractogram that do not depend on how it was stored.

Two steps. While the streamlines go by, a `Pool` keeps those whose coordinates hash lowest, which
neither their order nor their direction changes. The sample is then drawn from the pool by shape
alone, so that scaling, shifting or compressing the streamlines leaves it nearly the same.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from kdl_nipype.geometry.resampling import Packed, ends, resample
from kdl_nipype.threads import map_slices

POOL_SIZE = 200_000
_STRIPES = 128


@dataclass(frozen=True)
class Sample:
    """Lines and their rows in the input. Any leading part of a drawn sample is a fair one too."""

    lines: np.ndarray
    rows: np.ndarray

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, which: slice | np.ndarray) -> "Sample":
        return Sample(self.lines[which], self.rows[which])

    @classmethod
    def join(cls, parts: list["Sample"]) -> "Sample":
        """The lines of all `parts`, in order."""
        return cls(
            np.concatenate([part.lines for part in parts]),
            np.concatenate([part.rows for part in parts]),
        )


class Pool:
    """Up to `size` of the usable lines seen so far; copies count once if `distinct`."""

    def __init__(
        self, n_points: int, seed: int = 0, size: int = POOL_SIZE, *, distinct: bool = True
    ) -> None:
        self.n_points, self.seed, self.size, self.distinct = n_points, seed, size, distinct
        self.n_seen = 0
        self._cutoff = np.uint64(2**64 - 1)
        self._hashes = [np.empty(0, np.uint64)]
        self._parts = [Sample(np.empty((0, n_points, 3), np.float32), np.empty(0, np.int64))]

    def extend(self, batches: Iterable[Packed]) -> "Pool":
        """Offer the next streamlines of the input."""
        for batch in batches:
            lines, lengths = resample(batch, self.n_points)
            rows = self.n_seen + np.arange(len(batch))
            self.add(Sample(lines, rows), lengths > 0)
            self.n_seen += len(batch)
        return self

    def add(self, offered: Sample, usable: np.ndarray | bool = True) -> None:
        """Offer lines that are resampled already."""
        lines = offered.lines
        parts = map_slices(lambda rows: _hash(lines[rows], self.seed), len(lines), 8192)
        hashes = np.concatenate([np.empty(0, np.uint64), *parts])
        kept = usable & (hashes <= self._cutoff)
        self._hashes.append(hashes[kept])
        self._parts.append(offered[kept])
        if sum(map(len, self._hashes)) > 1.5 * self.size:
            self._trim()

    def _kept(self) -> tuple[np.ndarray, np.ndarray]:
        """The lowest hashes, and the places of their lines among all the parts."""
        hashes = np.concatenate(self._hashes)
        order = _stable_order(hashes)
        if self.distinct and len(order):  # the first of equal lines stands for them
            order = order[np.append(True, np.diff(hashes[order]) != 0)]
        return hashes[order[: self.size]], order[: self.size]

    def _trim(self) -> None:
        hashes, places = self._kept()
        self._hashes, self._parts = [hashes], [Sample.join(self._parts)[places]]
        if len(hashes) == self.size:
            self._cutoff = hashes[-1]

    def draw(self, count: int) -> Sample:
        """At most `count` lines."""
        whole, places = Sample.join(self._parts), self._kept()[1]
        tips = ends(whole.lines).take(places, axis=0)
        return whole[places[shape_order(tips, self.seed)[:count]]]


def shape_order(lines: np.ndarray, seed: int) -> np.ndarray:
    """A shuffle of `lines` that a small change to their points hardly alters.

    The lines are ranked along a random projection of their ends, which compression keeps, and the
    ranks are dealt into stripes. Noise swaps close ranks, and matters only at a stripe's edge.
    """
    random = np.random.default_rng(seed)
    first, last = lines[:, 0].astype(np.float64), lines[:, -1].astype(np.float64)
    along, across = random.normal(size=(2, 3))
    ranked = _stable_order((first + last) @ along + np.abs((first - last) @ across))
    place = (np.arange(len(lines)) * (_STRIPES + 0.382) / max(len(lines), 1) + random.random()) % 1
    return ranked[_stable_order(place)]


def _stable_order(values: np.ndarray) -> np.ndarray:
    """NumPy's default sort is several times faster, and gives the same unless two are equal."""
    order = values.argsort()
    ascending = values[order]
    return order if np.all(ascending[:-1] < ascending[1:]) else values.argsort(kind="stable")


def _hash(lines: np.ndarray, seed: int) -> np.ndarray:
    words = np.ascontiguousarray(lines).reshape(len(lines), 3 * lines.shape[1]).view(np.uint32)
    factors = np.random.default_rng(seed).integers(2**64, size=words.shape[1], dtype=np.uint64)
    hashes = np.einsum("ij,j->i", words, factors | np.uint64(1), dtype=np.uint64)
    return (hashes ^ (hashes >> np.uint64(32))) * np.uint64(0x9E3779B97F4A7C15)
