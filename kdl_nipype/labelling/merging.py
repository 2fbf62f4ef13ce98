"""Labelling with a dictionary that has merged bundles: by their parts, which are then added up."""

from typing import Any

import numpy as np
from scipy import sparse

from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.geometry.resampling import Packed
from kdl_nipype.labelling.alignment import Alignment
from kdl_nipype.labelling.labels import Labelling, led_by
from kdl_nipype.labelling.segmenter import Segmenter
from kdl_nipype.labelling.verdicts import ABSENT, DOUBTFUL, FOUND, Verdict
from kdl_nipype.options import Segmenting

# A merged bundle is found if its found parts hold this share of its parts' streamlines. Chosen, as
# the share of any bundle's streamlines that must keep to its course.
_FOUND_SHARE = 2 / 3


class MergingSegmenter:
    """A `Labeller` with the public members of a `Segmenter`."""

    def __init__(
        self,
        dictionary: Dictionary,
        settings: Segmenting,
        alignment: Alignment,
        chosen: np.ndarray | None,
    ) -> None:
        assert dictionary.merged_into is not None
        parts = None if chosen is None else np.flatnonzero(np.isin(dictionary.merged_into, chosen))
        self.given = dictionary if chosen is None else dictionary.with_bundles(chosen)
        self._by_parts = Segmenter(dictionary.for_labelling, settings, alignment, parts)
        into = self.given.merged_into
        self._into = np.arange(self.given.n_bundles) if into is None else into
        self._sizes = np.zeros(len(self._into), np.int64)

    @property
    def parameters(self) -> dict[str, Any]:
        """The settings that a result records."""
        return self._by_parts.parameters

    @property
    def n_not_chosen(self) -> int:
        """How many streamlines went to bundles that were not asked for."""
        return self._by_parts.n_not_chosen

    def __call__(self, batch: Packed, first: int) -> Labelling:
        labelling = self._by_parts(batch, first)
        self._sizes += np.bincount(labelling.held().indices, minlength=len(self._sizes))
        labels = np.where(labelling.labels < 0, 0, self._into[labelling.labels])
        overlaps = None if labelling.overlaps is None else self._added(labelling.overlaps)
        if overlaps is not None:  # a streamline that two parts shared is now in one bundle
            counts = np.diff(overlaps.indptr)
            overlaps.data *= np.repeat(counts > 1, counts)
            overlaps.eliminate_zeros()
        # The weights are kept apart, so that no other bundle's profile depends on the merging.
        shares, weights = self._added(labelling.memberships), self._added(labelling.weights)
        return Labelling(
            led_by(shares, labels), labelling.scores, overlaps, labelling.confidence, weights
        )

    def verdicts(self, sizes: list[int]) -> list[Verdict]:
        """Return the status of each `given` bundle, from those of its parts."""
        of_parts, names = self._by_parts.verdicts(self._sizes.tolist()), self._by_parts.given.names
        verdicts = []
        for label, size in enumerate(sizes):
            parts = np.flatnonzero(self._into == label).tolist()
            if len(parts) == 1:
                verdicts.append(of_parts[parts[0]])
                continue
            poor = [part for part in parts if of_parts[part].status != FOUND]
            is_sound = self._sizes[poor].sum() <= (1 - _FOUND_SHARE) * self._sizes[parts].sum()
            listed = ", ".join(f"{names[part]} ({of_parts[part].status})" for part in poor)
            note = f"of its parts, these were not found: {listed}" * bool(poor)
            verdicts.append(Verdict((FOUND if is_sound else DOUBTFUL) if size else ABSENT, note))
        return verdicts

    def _added(self, of_parts: sparse.csr_array) -> sparse.csr_array:
        """Return streamlines x bundles, with the sum of each bundle's parts, up to 1."""
        entries = of_parts.data.copy(), self._into[of_parts.indices].astype(np.int32)
        shape = of_parts.shape[0], self.given.n_bundles
        added = sparse.csr_array((*entries, of_parts.indptr.copy()), shape)
        added.sum_duplicates()
        np.minimum(added.data, 1, out=added.data)
        return added
