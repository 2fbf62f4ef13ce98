"""Deciding whether a streamline belongs to a bundle of an atlas at all, and how probably.

The sparse code chooses well among bundles, but cannot say that a streamline belongs to none: a mean
distance stays small for one that follows a bundle and then turns off. Nor does it favour a slender
bundle that runs within a broad one. So the code and the landmarks within reach only propose
candidate bundles, and a fitted model judges each of them.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from kdl_nipype.dictionary.model_bundles import ModelBundles, subdivision
from kdl_nipype.geometry.field_of_view import ends_at_edge
from kdl_nipype.labelling import features
from kdl_nipype.labelling.coding import Nearby
from kdl_nipype.labelling.following import Anatomy
from kdl_nipype.labelling.labels import Labelling, entries_at
from kdl_nipype.labelling.network import Network
from kdl_nipype.runtime.threads import alongside

# A bundle is a candidate if it holds more than this share of a streamline's code, together with the
# bundles that overlap it. Chosen.
_MIN_MEMBERSHIP = 0.1
# So is any other within reach that the streamline runs along. Its `most_off_course` must then be
# under this many brain radii. Chosen to save time, and far beyond what the model accepts.
_MAX_OFF_COURSE = 0.2
# Its `shortfall` must also be under this share of the centreline. Chosen in the same way.
_MAX_SHORTFALL = 0.4
# A streamline this far from its nearest landmark, in brain radii, has no candidate. Chosen.
_MAX_SCORE = 0.5
# Each doubling of the strictness raises the log odds that a candidate needs by this much. Chosen.
_LOG_ODDS_PER_DOUBLING = 1.5
# The largest endpoint distance that is accepted at a strictness of 2, in brain radii. Chosen.
_STRICT_ENDPOINT_DISTANCE = 0.15


class Candidates(NamedTuple):
    """Pairs of a line and a bundle that its code proposes, sorted by line."""

    rows: np.ndarray  # the line of each pair
    labels: np.ndarray  # the bundle of each pair
    measures: np.ndarray  # pairs x features.MEASURES
    features: np.ndarray  # pairs x features.FEATURES, as the model takes them
    # The bundle with the largest membership, if the pair's own and those that overlap it hold under
    # half of the code; or else -1.
    rivals: np.ndarray
    cut: np.ndarray  # whether the line ends at the edge of the subject's field of view

    def measure(self, name: str) -> np.ndarray:
        """Return the column of `measures` that has this name."""
        return self.measures[:, features.MEASURES.index(name)]


class Acceptance:
    """Finds the candidate bundles of one subject's lines, and computes their features.

    `anatomy` is the atlas after it has been moved onto the subject. `scores` are those of a random
    sample of the subject, in mm, and tell whether it is raw or cleaned.
    """

    def __init__(self, model_bundles: ModelBundles, anatomy: Anatomy, scores: np.ndarray) -> None:
        self._radius, self._anatomy = model_bundles.radius, anatomy
        with alongside(partial(features.bundle_features, model_bundles)) as of_bundles:
            self.geometry = features.BundleGeometry(anatomy.model_lines, self._radius)
        self._families, self._bundle_features = model_bundles.overlap_graph(), of_bundles().T
        self._cleaned = features.cleaned(scores / self._radius, anatomy.in_view.mean())

    def candidates(self, lines: np.ndarray, coded: Labelling, nearby: Nearby) -> Candidates:
        """Return the candidates of some lines, given their codes and the bundles near them."""
        kept = coded.scores[nearby.rows] < _MAX_SCORE * self._radius
        kept &= self.geometry.present[nearby.labels]
        nearby = Nearby(*(part[kept] for part in nearby))
        measures = self.geometry.measure(lines, nearby.rows, nearby.labels)
        # `family` is each bundle's membership plus those of the bundles that overlap it.
        family = entries_at(coded.memberships @ self._families, nearby.rows, nearby.labels)
        off_course, shortfall = (
            measures[:, features.MEASURES.index(name)] for name in ("most_off_course", "shortfall")
        )
        runs_along = (off_course < _MAX_OFF_COURSE) & (shortfall < _MAX_SHORTFALL)
        kept = np.flatnonzero((family > _MIN_MEMBERSHIP) | runs_along)
        nearby, measures = Nearby(*(part[kept] for part in nearby)), measures.T.take(kept, 1).T

        rows, labels, family = nearby.rows, nearby.labels, family[kept]
        coarse = lines[:, :: subdivision(self._anatomy.landmarks.shape[1])]
        cross_sections, leading = self._bundle_features[0], coded.labels[rows]
        of_landmark = features.landmark_features(
            coarse, coded.scores, self._anatomy, nearby, self._radius
        ).T
        # A bundle that overlaps this one is no rival, since a streamline may belong to both.
        of_landmark[0] *= 1 - family
        by_feature = [
            features.measure_features(measures).T,
            entries_at(coded.memberships, rows, labels),
            family,
            of_landmark,
            self._bundle_features.take(labels, 1),
            (cross_sections[labels] - cross_sections[leading]) * (1 - family),
            np.full(len(rows), self._cleaned),
        ]
        inputs, rivals = (
            np.vstack(by_feature, dtype=np.float32).T,
            np.where(family < 0.5, leading, -1),
        )
        cut = ends_at_edge(lines, self._anatomy.fov_planes, self._radius)
        return Candidates(rows, labels, measures, inputs, rivals, cut[rows])


class Judgement(NamedTuple):
    """What the model makes of each candidate."""

    probabilities: np.ndarray  # that the line belongs to the bundle
    accepted: np.ndarray  # whether the bundle accepts it in this run
    usual: np.ndarray  # whether it would at the default strictness


def judge(candidates: Candidates, network: Network, strictness: float) -> Judgement:
    """Apply the model to the candidates.

    It lets a streamline stop short of the bundle's ends, because the waypoint protocols that it was
    fitted on do. So above a strictness of 1, the endpoint distance is limited as well.
    """
    log_odds = network.log_odds(candidates.features)
    needed = np.log(network.threshold / (1 - network.threshold))
    accepted = log_odds >= needed + _LOG_ODDS_PER_DOUBLING * np.log2(strictness)
    accepted &= candidates.measure("far_end") * (strictness - 1) <= _STRICT_ENDPOINT_DISTANCE
    return Judgement(1 / (1 + np.exp(-log_odds)), accepted, log_odds >= needed)
