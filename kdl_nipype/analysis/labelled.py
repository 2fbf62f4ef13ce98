"""A subject's labelled streamlines, and the pass over them that every measure makes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from kdl_nipype.analysis.extent import distance_outside, points_of, sample_rows, sample_scan_points
from kdl_nipype.analysis.nodes import MergedNodePlacer, NodePlacer
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.geometry.resampling import Packed
from kdl_nipype.labelling.labels import Labelling, entries_at
from kdl_nipype.runtime.threads import map_slices

T = TypeVar("T")

# How many of a bundle's streamlines show whether it runs on beyond an image. Chosen.
_REACH_SAMPLE = 200


class Part(NamedTuple):
    """Some of the streamlines that count in one bundle.

    `own` marks those that belong to it. The others belong to a neighbour, and only have a share in
    it. `first_row` is that of the first of them in the tractogram.
    """

    label: int
    first_row: int
    streamlines: Packed
    weights: np.ndarray
    own: np.ndarray


@dataclass
class Labelled:
    """A tractogram and its labelling, whether the streamlines lie in memory or in a file.

    `batches()` yields all the streamlines in order, and `fetch(rows)` returns some of them.
    `transform` is the affine from their space to the dictionary's, or None. With `is_part`
    they are only some bundles of a brain, and each of the `outlines` is a set of points whose hull
    bounds the scan.
    """

    dictionary: Dictionary
    labelling: Labelling
    transform: np.ndarray | None
    batches: Callable[[], Iterable[Packed]]
    fetch: Callable[[np.ndarray], Packed]
    is_part: bool = False
    outlines: Sequence[np.ndarray] = ()

    @cached_property
    def own(self) -> sparse.csr_array:
        """Streamlines x bundles: whether a streamline is usable and one of the bundle's own."""
        own, usable = self.labelling.held(), np.isfinite(self.labelling.scores)
        if not usable.all():
            own.data &= np.repeat(usable, np.diff(own.indptr))
            own.eliminate_zeros()
        return own

    @cached_property
    def sizes(self) -> np.ndarray:
        """How many streamlines of its own each bundle has."""
        sizes = np.zeros(self.dictionary.n_bundles, int)
        np.add.at(sizes, self.own.indices, 1)  # np.bincount would copy the indices to int64
        return sizes

    @cached_property
    def scan_points(self) -> np.ndarray:
        """A sample of the streamlines' points, which shows how far the scan reaches."""
        return sample_scan_points(self.labelling, self.fetch)

    def node_placer(self, n_nodes: int, outlines: Iterable[np.ndarray] = ()) -> NodePlacer:
        """Return a `NodePlacer` for `n_nodes` nodes. More `outlines` are read only for a part."""
        dictionary, into = self.dictionary, self.dictionary.merged_into
        if into is None or dictionary.centrelines is None:
            beyond_scan = partial(self._beyond_scan, outlines, np.arange(dictionary.n_bundles))
            return NodePlacer(dictionary, self.transform, beyond_scan, n_nodes)
        beyond_scan = partial(self._beyond_scan, outlines, into)
        of_parts = NodePlacer(dictionary.for_labelling, self.transform, beyond_scan, n_nodes)
        return MergedNodePlacer(of_parts, dictionary, self.transform)

    def _beyond_scan(
        self, outlines: Iterable[np.ndarray], labels: np.ndarray, ends: np.ndarray
    ) -> np.ndarray:
        """Return by how many mm the `ends`, n x 2 x 3, of n bundles' centrelines leave the scan."""
        if not self.is_part:
            return distance_outside(ends.reshape(-1, 3), self.scan_points).reshape(-1, 2)
        each = [distance_outside(ends.reshape(-1, 3), one) for one in (*self.outlines, *outlines)]
        beyond = np.reshape(each, (-1, len(ends), 2)).max(axis=0, initial=0)
        # An image may be cropped, so the scan reaches at least as far as the bundle itself does.
        members = self.labelling.members()
        for n in np.flatnonzero(beyond.any(axis=1) & (self.sizes[labels] > 0)):
            rows = sample_rows(members[labels[n]], self.labelling.scores, _REACH_SAMPLE)
            reach = distance_outside(ends[n], points_of(rows, self.fetch))
            beyond[n] = np.minimum(beyond[n], reach)
        return beyond

    def each_part(
        self,
        work: Callable[[Part], T],
        weights: sparse.csr_array | None = None,
        *,
        labels: range | None = None,
        most: int | None = None,
    ) -> Iterator[tuple[int, T]]:
        """Pass over the streamlines once, and yield each part's label with `work(part)`.

        `weights` is streamlines x bundles, and says what counts in each bundle. By default its own
        streamlines do, with weight 1. `labels` restricts the pass to some bundles.

        Parts are worked on in parallel, and hold at most `most` streamlines. Without that limit a
        bundle has one part in each batch, so `work` may write to the bundle's sums without a lock.
        """
        first = 0
        for batch in self.batches():
            rows = slice(first, first := first + len(batch))
            own = self.own[rows]
            counted = (own if weights is None else weights[rows]).tocsc()
            yield from _parts_of(batch, rows.start, counted, own, work, labels, most or len(batch))


def _parts_of(
    batch: Packed,
    first_row: int,
    weights: sparse.csc_array,
    own: sparse.csr_array,
    work: Callable[[Part], T],
    labels: range | None,
    most: int,
) -> list[tuple[int, T]]:
    """Split one batch into parts, and return each part's label with `work(part)`."""
    parts = [
        (label, slice(start, min(start + most, last)))
        for label, (first, last) in enumerate(pairwise(weights.indptr.tolist()))
        if labels is None or label in labels
        for start in range(first, last, most)
    ]
    columns = np.repeat(np.arange(weights.shape[1]), np.diff(weights.indptr))
    shares, is_own = weights.data.astype(float), entries_at(own, weights.indices, columns)

    def of_part(one: slice) -> tuple[int, T]:
        label, entries = parts[one.start]
        rows = weights.indices[entries]
        part = Part(label, first_row + int(rows[0]), batch[rows], shares[entries], is_own[entries])
        return label, work(part)

    return map_slices(of_part, len(parts), 1)
