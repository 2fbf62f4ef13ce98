"""The images of bundles that `kdl maps` writes.

Each kind is a class that adds the streamlines to a few sums in every voxel, and then turns those
sums into the image.
"""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from scipy import sparse

from kdl_nipype.analysis.labelled import Labelled, Part
from kdl_nipype.analysis.voxels import Tracer
from kdl_nipype.analysis.weighting import weigh

# The most float32 sums that are held at once, which is 512 MB. Bundles that do not fit take another
# pass over the streamlines. Chosen.
_SUMS_AT_ONCE = 2**27


class Density:
    """An image of how many of the bundle's own streamlines pass through each voxel.

    The other kinds override `prepare`, `add` and `read`. Once `images` is exhausted, `met` says how
    many of the `total` streamlines of its bundles entered the grid.
    """

    n_sums: ClassVar[int] = 1

    def __init__(self, bundles: Labelled, tracer: Tracer, n_nodes: int) -> None:
        self.bundles, self.tracer, self.n_nodes = bundles, tracer, n_nodes
        self.weights: sparse.csr_array = bundles.own
        self.met = self.total = 0
        self.prepare()

    def images(self, labels: range) -> Iterator[np.ndarray]:
        """Yield the image of each of these bundles in turn, flattened in C order."""
        held = self.weights.indices
        self.total += int(np.count_nonzero((held >= labels.start) & (held < labels.stop)))
        step = max(1, _SUMS_AT_ONCE // (self.n_sums * self.tracer.size))
        for first in labels[::step]:
            yield from self._images_of(range(first, min(first + step, labels.stop)))

    def _images_of(self, labels: range) -> Iterator[np.ndarray]:
        sums = np.zeros((len(labels), self.n_sums, self.tracer.size), np.float32)

        def add(part: Part) -> int:
            return self.add(part, sums[part.label - labels.start])

        self.met += sum(n for _, n in self.bundles.each_part(add, self.weights, labels=labels))
        yield from map(self.read, labels, sums)

    def prepare(self) -> None:
        """Work out what `add` and `read` need."""

    def add(self, part: Part, sums: np.ndarray) -> int:
        """Add some streamlines to their bundle's sums, and return how many entered the grid."""
        return self.tracer.deposit(part.streamlines, part.weights, sums[0])

    def read(self, label: int, sums: np.ndarray) -> np.ndarray:
        """Return a bundle's image, given its sums."""
        return sums[0].astype(np.int32)


class Mask(Density):
    """An image that is 1 wherever any of the bundle's own streamlines passes."""

    def read(self, label: int, sums: np.ndarray) -> np.ndarray:
        return (sums[0] > 0).astype(np.uint8)


class Probability(Density):
    """An image of the chance that a streamline, drawn by its membership, enters each voxel."""

    def prepare(self) -> None:
        self.weights = weights = weigh(self.bundles, "membership")
        self._totals = np.bincount(weights.indices, weights.data, weights.shape[1])

    def read(self, label: int, sums: np.ndarray) -> np.ndarray:
        return np.minimum(sums[0] / np.float32(self._totals[label] or np.nan), 1)


class Ends(Density):
    """An image that is 1 where streamlines end nearer to node 0, and 2 at their other ends.

    A voxel that holds ends of both kinds gets the commoner one.
    """

    n_sums = 2

    def prepare(self) -> None:
        self._placer = self.bundles.node_placer(self.n_nodes)

    def add(self, part: Part, sums: np.ndarray) -> int:
        voxels = self.tracer.end_voxels(part.streamlines)
        backwards = self._placer.place(part.label, part.streamlines).backwards
        voxels[backwards] = voxels[backwards, ::-1]
        for counts, own in zip(sums, voxels.T, strict=True):
            np.add.at(counts, own[own >= 0], np.float32(1))
        return int(np.any(voxels >= 0, axis=1).sum())

    def read(self, label: int, sums: np.ndarray) -> np.ndarray:
        return sums.any(axis=0).astype(np.uint8) + (sums[1] > sums[0])


class Nodes(Ends):
    """An image of 1 + the mean node number in each voxel, so that 0 is left for the background."""

    def add(self, part: Part, sums: np.ndarray) -> int:
        _, spans, backwards = self._placer.place(part.label, part.streamlines)
        # A streamline that covers none of the centreline has the nodes spread over all its length.
        whole = np.column_stack([backwards, ~backwards])
        spans = np.where(np.isfinite(spans), spans, whole)
        return self.tracer.deposit_positions(part.streamlines, spans, sums)

    def read(self, label: int, sums: np.ndarray) -> np.ndarray:
        nodes, visited = np.zeros(self.tracer.size, np.int16), np.flatnonzero(sums[0] > 0)
        nodes[visited] = 1 + np.rint((self.n_nodes - 1) * sums[1, visited] / sums[0, visited])
        return nodes


KINDS: dict[str, type[Density]] = {
    "probability": Probability,
    "mask": Mask,
    "density": Density,
    "ends": Ends,
    "nodes": Nodes,
}
