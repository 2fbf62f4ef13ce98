"""Labelling the batches of one subject, which joins alignment, coding and acceptance."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.dictionary.model_bundles import subdivision
from kdl_nipype.geometry.field_of_view import crop
from kdl_nipype.geometry.ordering import cache_order
from kdl_nipype.geometry.resampling import Packed
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.labelling.acceptance import Acceptance, Candidates, judge
from kdl_nipype.labelling.alignment import Alignment
from kdl_nipype.labelling.coding import Encoder
from kdl_nipype.labelling.following import followed
from kdl_nipype.labelling.labels import Labelling
from kdl_nipype.labelling.network import Network, fitted_network
from kdl_nipype.labelling.overlaps import Overlaps
from kdl_nipype.labelling.verdicts import Evidence, Verdict, verdicts_by_size
from kdl_nipype.options import Segmenting
from kdl_nipype.runtime.threads import even_step, map_slices

# How many of the subject's lines are scored to tell a raw input from a cleaned one. Chosen.
_CLEANED_SAMPLE = 5000
# The most streamlines that one thread labels at a time. Chosen.
_SLICE_SIZE = 8192


class Segmenter:
    """A `Labeller` under which no streamline's result depends on the others in its batch.

    All the dictionary's bundles compete for a streamline, but the result has only the `chosen`
    ones. `given` is the dictionary of those, and `n_not_chosen` counts the streamlines that went to
    the others. If `by_acceptance`, the outliers are the streamlines that no bundle of the atlas
    accepts. Otherwise they are those whose score is above `threshold`, in mm.
    """

    def __init__(
        self,
        dictionary: Dictionary,
        settings: Segmenting,
        alignment: Alignment | None = None,
        chosen: np.ndarray | None = None,
        network: Network | None = None,
    ) -> None:
        self.dictionary, self.alignment = dictionary, alignment or Alignment()
        self.chosen, self.n_not_chosen = chosen, 0
        self.given = dictionary if chosen is None else dictionary.with_bundles(chosen)
        threshold = np.inf if settings.keep_outliers else settings.outlier_threshold
        self.by_acceptance = bool(dictionary.model_bundles) and threshold is None
        calibrated = (
            np.inf if self.by_acceptance else dictionary.outlier_threshold / settings.strictness
        )
        self.threshold = calibrated if threshold is None else threshold
        if not (model_bundles := dictionary.model_bundles):
            self._code = Encoder(dictionary, self.alignment.fitted(dictionary.landmarks.lines)[0])
            return
        lines = self.alignment.sample
        lines = crop(
            dictionary.landmarks.lines[:0] if lines is None else lines, model_bundles.fov_planes
        )[0]
        sample = Sample(lines, np.arange(len(lines)))
        anatomy = followed(dictionary, self.alignment, sample)
        self._code = Encoder(dictionary, anatomy.landmarks)
        scores = self._code(sample[:_CLEANED_SAMPLE]).scores
        self._acceptance = Acceptance(model_bundles, anatomy, scores)
        self._network, self._strictness = network or fitted_network(), settings.strictness
        self._overlaps = Overlaps(model_bundles.within)
        self.evidence = Evidence(
            dictionary.names,
            self._acceptance.geometry,
            anatomy.in_view,
            self.alignment.other_size,
        )

    @property
    def parameters(self) -> dict[str, Any]:
        """The settings that a result records. `rule` names what told members from outliers."""
        return {
            "outlier_threshold": self.threshold if self.threshold < np.inf else None,
            "by_extents": self.by_acceptance,
            "rule": self._network.name if self.by_acceptance else "distance",
        }

    def __call__(self, batch: Packed, first: int) -> Labelling:
        # An atlas is far larger than the processor's cache. Neighbouring streamlines read the same
        # parts of it, so it is faster to label them one after another.
        order = cache_order(batch) if self.dictionary.model_bundles else np.arange(len(batch))

        def label(some: slice) -> Labelling:
            return self._label(batch[order[some]], first + order[some].astype(np.int64))

        parts = map_slices(label, len(batch), even_step(len(batch), _SLICE_SIZE)) or [
            label(slice(0, 0))
        ]
        labelling = Labelling.join(parts, self.dictionary.n_bundles)
        if self.dictionary.model_bundles:
            labelling = labelling[order.argsort()]
        if self.threshold < np.inf:
            labelling = labelling.keeping(labelling.scores <= self.threshold)
        if self.chosen is None:
            return labelling
        kept = labelling.with_bundles(self.chosen)
        self.n_not_chosen += int(np.sum((kept.labels < 0) & (labelling.labels >= 0)))
        return kept

    def verdicts(self, sizes: list[int]) -> list[Verdict]:
        """Return the status of each `given` bundle, from their sizes after the last batch."""
        if not self.dictionary.model_bundles:
            return verdicts_by_size(sizes)
        labels = range(len(sizes)) if self.chosen is None else self.chosen.tolist()
        return [
            self.evidence.verdict(label, size) for label, size in zip(labels, sizes, strict=True)
        ]

    def candidates(self, batch: Packed) -> tuple[np.ndarray, Labelling, Candidates]:
        """Return the rows of the usable streamlines, their codes, and their candidate bundles."""
        assert self.dictionary.model_bundles
        n_points = self.dictionary.distance.n_points
        # The features need finer lines than the coding, which takes every second point or so.
        lines, usable = self.alignment.lines(batch, subdivision(n_points) * (n_points - 1) + 1)
        lines = crop(lines, self.dictionary.model_bundles.fov_planes)[0]
        coarse = Sample(lines[:, :: subdivision(n_points)], usable)
        coded, nearby = self._code.with_nearby(coarse)
        return usable, coded, self._acceptance.candidates(lines, coded, nearby)

    def _label(self, batch: Packed, input_rows: np.ndarray) -> Labelling:
        if not self.dictionary.model_bundles:
            lines, usable = self.alignment.lines(batch, self.dictionary.distance.n_points)
            return self._code(Sample(lines, input_rows[usable])).placed(usable, len(batch))

        usable, coded, candidates = self.candidates(batch)
        judgement = judge(candidates, self._network, self._strictness)
        probabilities, accepted = judgement.probabilities, judgement.accepted
        rows, labels = candidates.rows, candidates.labels
        accepted_probabilities = sparse.csr_array(
            (probabilities[accepted], (rows[accepted], labels[accepted])), coded.memberships.shape
        )
        labelling = self._overlaps.settle(coded, accepted_probabilities)
        confidence, own = np.zeros(len(usable), np.float32), labelling.labels[rows] == labels
        confidence[rows[own]] = probabilities[own]
        labelling = replace(labelling, confidence=confidence)
        members = labelling.keeping(np.diff(accepted_probabilities.indptr) > 0)
        self.evidence.add(candidates, judgement, members)
        return (members if self.by_acceptance else labelling).placed(usable, len(batch))
