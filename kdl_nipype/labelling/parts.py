"""How one part of a dictionary labels streamlines, and which of them it takes.

An atlas takes those that one of its bundles accepts. Bundles that were learnt without labels take
those that lie near enough. Either way every usable streamline gets the part's best bundle, so that
the caller can keep outliers.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.dictionary.model_bundles import subdivision
from kdl_nipype.geometry.field_of_view import crop
from kdl_nipype.geometry.resampling import Packed
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.labelling.acceptance import Acceptance, Candidates, judge
from kdl_nipype.labelling.alignment import Alignment
from kdl_nipype.labelling.coding import Encoder
from kdl_nipype.labelling.following import followed
from kdl_nipype.labelling.labels import Labelling
from kdl_nipype.labelling.network import Network
from kdl_nipype.labelling.overlaps import Overlaps
from kdl_nipype.labelling.tally import Tally
from kdl_nipype.labelling.verdicts import Evidence

# How many of the subject's lines are scored to tell a raw input from a cleaned one. Chosen.
_CLEANED_SAMPLE = 5000


class Claims(NamedTuple):
    """The best bundles of a batch's streamlines, and which of them the part takes."""

    labelling: Labelling
    accepted: np.ndarray  # in this run
    usual: np.ndarray  # at the default strictness


class LearntPart:
    """Bundles that take the streamlines within a distance of their landmarks.

    With `rated`, a streamline gets a confidence, as it does from an atlas. It halves from a score
    of 0 to the calibrated threshold, and is no fitted probability.
    """

    def __init__(
        self, dictionary: Dictionary, alignment: Alignment, strictness: float, *, rated: bool
    ) -> None:
        self._dictionary, self._alignment, self._rated = dictionary, alignment, rated
        self._threshold, self._strictness = dictionary.outlier_threshold, strictness
        landmarks, in_view = alignment.fitted(dictionary.landmarks.lines)
        self._code = Encoder(dictionary, landmarks)
        self.evidence = Tally(dictionary, in_view, alignment.other_size)

    def __call__(self, batch: Packed, input_rows: np.ndarray) -> Claims:
        lines, usable = self._alignment.lines(batch, self._dictionary.distance.n_points)
        labelling = self._code(Sample(lines, input_rows[usable]))
        if self._rated:
            confidence = np.exp2(-np.square(labelling.scores / max(self._threshold, 1e-6)))
            labelling = replace(labelling, confidence=confidence.astype(np.float32))
        labelling = labelling.placed(usable, len(batch))
        usual = labelling.scores <= self._threshold
        self.evidence.add(labelling.labels[usual])
        return Claims(labelling, labelling.scores <= self._threshold / self._strictness, usual)


class AtlasPart:
    """Bundles that follow the subject's anatomy, and accept a streamline by a fitted model."""

    def __init__(
        self, dictionary: Dictionary, alignment: Alignment, strictness: float, network: Network
    ) -> None:
        assert dictionary.model_bundles
        self._model_bundles = model_bundles = dictionary.model_bundles
        self._alignment, self._n_points = alignment, dictionary.distance.n_points
        self._network, self._strictness = network, strictness
        lines = dictionary.landmarks.lines[:0] if alignment.sample is None else alignment.sample
        sample = Sample(crop(lines, model_bundles.fov_planes)[0], np.arange(len(lines)))
        anatomy = followed(dictionary, alignment, sample)
        self._code = Encoder(dictionary, anatomy.landmarks)
        scores = self._code(sample[:_CLEANED_SAMPLE]).scores
        self._acceptance = Acceptance(model_bundles, anatomy, scores)
        self._overlaps = Overlaps(model_bundles.within)
        self.evidence = Evidence(
            dictionary.names, self._acceptance.geometry, anatomy.in_view, alignment.other_size
        )

    def candidates(self, batch: Packed) -> tuple[np.ndarray, Labelling, Candidates]:
        """Return the rows of the usable streamlines, their codes, and their candidate bundles."""
        # The features need finer lines than the coding, which takes every second point or so.
        step = subdivision(self._n_points)
        lines, usable = self._alignment.lines(batch, step * (self._n_points - 1) + 1)
        lines = crop(lines, self._model_bundles.fov_planes)[0]
        coded, nearby = self._code.with_nearby(Sample(lines[:, ::step], usable))
        return usable, coded, self._acceptance.candidates(lines, coded, nearby)

    def __call__(self, batch: Packed, input_rows: np.ndarray) -> Claims:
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
        taken, usual = np.zeros((2, len(batch)), bool)
        taken[usable[rows[accepted]]] = usual[usable[rows[judgement.usual]]] = True
        self.evidence.add(candidates, judgement, labelling.keeping(taken[usable]))
        return Claims(labelling.placed(usable, len(batch)), taken, usual)
