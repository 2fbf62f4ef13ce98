"""A subject's streamlines with their bundles, as every measure passes over them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from kdl_nipype.analysis.nodes import Ruler, scan_outline
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.geometry.resampling import Packed
from kdl_nipype.labelling.labels import Labelling
from kdl_nipype.threads import map_slices

T = TypeVar("T")


class Part(NamedTuple):
    """Some streamlines that count in one bundle: their weights, and which are its own."""

    label: int
    streamlines: Packed
    weights: np.ndarray
    own: np.ndarray


@dataclass
class Labelled:
    """`batches` gives every streamline in order, and `fetch` those of some rows.

    The streamlines may lie in memory or in a file. `transform` takes them to the dictionary.
    """

    dictionary: Dictionary
    labelling: Labelling
    transform: np.ndarray | None
    batches: Callable[[], Iterable[Packed]]
    fetch: Callable[[np.ndarray], Packed]

    @cached_property
    def own(self) -> sparse.csr_array:
        """Streamlines x bundles: whether it is one of the bundle's own, and has a shape."""
        own, usable = self.labelling.held(), np.isfinite(self.labelling.scores)
        if not usable.all():
            own.data &= np.repeat(usable, np.diff(own.indptr))
            own.eliminate_zeros()
        return own

    @cached_property
    def sizes(self) -> np.ndarray:
        """How many streamlines of its own each bundle has."""
        sizes = np.zeros(self.dictionary.n_bundles, int)
        np.add.at(sizes, self.own.indices, 1)  # np.bincount would make a wider copy of them
        return sizes

    @cached_property
    def outline(self) -> np.ndarray:
        """Points that show how far the scan reaches."""
        return scan_outline(self.labelling, self.fetch)

    def ruler(self, n_nodes: int) -> Ruler:
        """What marks this many nodes on the streamlines."""
        return Ruler(self.dictionary, self.transform, self.outline, n_nodes)

    def each_part(
        self,
        work: Callable[[Part], T],
        weights: sparse.csr_array | None = None,
        *,
        labels: range | None = None,
        most: int | None = None,
    ) -> Iterator[tuple[int, T]]:
        """Pass over the streamlines once, and yield the label and the `work` of each part.

        A streamline counts in a bundle by `weights`, or else by being its own. Parts are worked on
        in parallel. They hold at most `most` streamlines; without that limit, no two parts of one
        bundle are in work at once.
        """
        first = 0
        for batch in self.batches():
            rows = slice(first, first := first + len(batch))
            own = self.own[rows].tocsc()
            held = own if weights is None else weights[rows].tocsc()
            yield from _parts_of(batch, held, own, work, labels, most or len(batch))


def _parts_of(
    batch: Packed,
    weights: sparse.csc_array,
    own: sparse.csc_array,
    work: Callable[[Part], T],
    labels: range | None,
    most: int,
) -> list[tuple[int, T]]:
    parts = [
        (label, slice(start, min(start + most, last)))
        for label, (first, last) in enumerate(pairwise(weights.indptr.tolist()))
        if labels is None or label in labels
        for start in range(first, last, most)
    ]

    def of_part(one: slice) -> tuple[int, T]:
        label, entries = parts[one.start]
        rows, members = weights.indices[entries], own.indices[slice(*own.indptr[label:][:2])]
        held = weights.data[entries].astype(float)
        return label, work(Part(label, batch[rows], held, np.isin(rows, members)))

    return map_slices(of_part, len(parts), 1)
