"""Labelling the batches of one subject, in which the parts of a dictionary choose in turn."""

from typing import Any

import numpy as np
from scipy import sparse

from kdl_nipype.dictionary.extension import parts
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.geometry.ordering import cache_order
from kdl_nipype.geometry.resampling import Packed
from kdl_nipype.labelling.alignment import Alignment
from kdl_nipype.labelling.labels import Labelling
from kdl_nipype.labelling.network import Network, fitted_network
from kdl_nipype.labelling.parts import AtlasPart, Claims, LearntPart
from kdl_nipype.labelling.verdicts import Verdict
from kdl_nipype.options import Segmenting
from kdl_nipype.runtime.threads import even_step, map_slices

# The most streamlines that one thread labels at a time. Chosen.
_SLICE_SIZE = 8192


class Segmenter:
    """A `Labeller` under which no streamline's result depends on the others in its batch.

    All the dictionary's bundles compete for a streamline, but the result has only the `chosen`
    ones. `given` is the dictionary of those, and `n_not_chosen` counts the streamlines that went to
    the others. The outliers are the streamlines that no part of the dictionary takes, unless the
    settings keep all, or all up to some score.
    """

    def __init__(
        self,
        dictionary: Dictionary,
        settings: Segmenting,
        alignment: Alignment | None = None,
        chosen: np.ndarray | None = None,
        network: Network | None = None,
    ) -> None:
        self.dictionary, self.chosen, self.n_not_chosen = dictionary, chosen, 0
        self.given = dictionary if chosen is None else dictionary.with_bundles(chosen)
        self._threshold = np.inf if settings.keep_outliers else settings.outlier_threshold
        self._strictness, self._n_usable = settings.strictness, 0
        self._network = (network or fitted_network()) if dictionary.model_bundles else None
        alignment, each = alignment or Alignment(), parts(dictionary)
        self._starts = np.cumsum([0, *(part.n_bundles for part in each)])
        self.parts = [
            AtlasPart(part, alignment, settings.strictness, self._network)
            if self._network and part.model_bundles
            else LearntPart(part, alignment, settings.strictness, rated=bool(self._network))
            for part in each
        ]

    @property
    def parameters(self) -> dict[str, Any]:
        """The settings that a result records. `rule` names what told members from outliers."""
        if self._threshold is None and self._network:
            return {"outlier_threshold": None, "by_extents": True, "rule": self._network.name}
        calibrated = self.dictionary.outlier_threshold / self._strictness
        threshold = calibrated if self._threshold is None else self._threshold
        return {
            "outlier_threshold": threshold if threshold < np.inf else None,
            "by_extents": False,
            "rule": "distance",
        }

    def __call__(self, batch: Packed, first: int) -> Labelling:
        # An atlas is far larger than the processor's cache. Neighbouring streamlines read the same
        # parts of it, so it is faster to label them one after another.
        order = cache_order(batch) if self.dictionary.model_bundles else np.arange(len(batch))

        def label(some: slice) -> Labelling:
            return self._label(batch[order[some]], first + order[some].astype(np.int64))

        slices = map_slices(label, len(batch), even_step(len(batch), _SLICE_SIZE))
        labelling = Labelling.join(slices or [label(slice(0, 0))], self.dictionary.n_bundles)
        self._n_usable += int(np.isfinite(labelling.scores).sum())
        if self.dictionary.model_bundles:
            labelling = labelling[order.argsort()]
        if self.chosen is None:
            return labelling
        kept = labelling.with_bundles(self.chosen)
        self.n_not_chosen += int(np.sum((kept.labels < 0) & (labelling.labels >= 0)))
        return kept

    def verdicts(self, sizes: list[int]) -> list[Verdict]:
        """Return the status of each `given` bundle, from their sizes after the last batch."""
        labels = range(len(sizes)) if self.chosen is None else self.chosen.tolist()
        by_label, verdicts = dict(zip(labels, sizes, strict=True)), []
        for part, start, stop in zip(self.parts, self._starts, self._starts[1:], strict=False):
            own = {label - start: n for label, n in by_label.items() if start <= label < stop}
            verdicts += part.evidence.verdicts(own, self._n_usable)
        return verdicts

    def _label(self, batch: Packed, input_rows: np.ndarray) -> Labelling:
        claims = self.parts[0](batch, input_rows)
        for part in self.parts[1:]:
            # What a stricter run takes out of a bundle is left to no other.
            left = np.flatnonzero(~claims.usual)
            claims = _in_turn(claims, part(batch[left], input_rows[left]), left)
        labelling, threshold = claims.labelling, self._threshold
        if threshold is None:
            return labelling.keeping(claims.accepted)
        return labelling.keeping(labelling.scores <= threshold) if threshold < np.inf else labelling


def _in_turn(earlier: Claims, later: Claims, rows: np.ndarray) -> Claims:
    """Join the claims of two parts, of which the later one was offered only these `rows`.

    A streamline goes to the first part that takes it, and if neither does, to the nearer one.
    """
    size = len(earlier.accepted)
    one, other = earlier.labelling, later.labelling.placed(rows, size)
    accepted, usual = earlier.accepted.copy(), earlier.usual.copy()
    accepted[rows] |= later.accepted
    usual[rows] = later.usual
    moves = ~earlier.accepted & (accepted | (other.scores < one.scores))
    one, other = one.keeping(~moves), other.keeping(moves)
    memberships = sparse.hstack([one.memberships, other.memberships], format="csr")
    overlaps, confidence = one.overlaps, one.confidence
    if overlaps is not None:
        overlaps = sparse.csr_array(
            (overlaps.data, overlaps.indices, overlaps.indptr), memberships.shape
        )
    if confidence is not None and other.confidence is not None:
        confidence = np.where(moves, other.confidence, confidence)
    scores = np.where(moves, other.scores, one.scores)
    return Claims(Labelling(memberships, scores, overlaps, confidence), accepted, usual)
