"""The features from which the acceptance model judges a streamline in a candidate bundle.

No feature is a bundle's name or a position in the brain, so one model serves any atlas. Lengths are
in brain radii, and `radius` is one in mm: about 50 in a human. Every feature enters the model as
its logarithm, except the shortfalls, `cleaned` and the two memberships.

A bundle is given by its model streamlines. Their mean at 12 points is its centreline here, and each
of those points is a *waypoint*. A distance from a waypoint is a Mahalanobis distance, in standard
deviations of the model streamlines' own points there. So a streamline must pass closely through a
neck, where the bundle is narrow, and only loosely through a fan.
"""

import numpy as np

from kdl_nipype.dictionary.model_bundles import N_POINTS, ModelBundles
from kdl_nipype.distances.fields import distance_fields
from kdl_nipype.distances.metrics import new_scratch, to_blocks
from kdl_nipype.geometry.centrelines import line_lengths, resample_in_direction
from kdl_nipype.labelling.coding import Nearby
from kdl_nipype.labelling.feature_kernels import (
    bundle_distances,
    compare_with_landmarks,
    waypoint_distances,
)
from kdl_nipype.labelling.following import Anatomy
from kdl_nipype.runtime.lanes import LANES, empty_aligned

# What a larger value of a feature may do to the probability that a streamline belongs. The fit
# keeps the signs of the model's weights to this.
RAISES, LOWERS, EITHER = 1, -1, 0

# The features in the order of the model's inputs. The names are the keys of network.json.
FEATURES = {
    # The streamline's endpoint distances. Each of its two endpoints is paired with one end of the
    # bundle, and measured to the nearest endpoint of a model streamline at that end.
    "far_end": LOWERS,  # the larger of the two distances
    "near_end": LOWERS,  # the smaller of the two
    "neck_end": LOWERS,  # their mean, weighted towards the end at which the bundle is narrower
    # The distance from each of its points to the nearest place on any model streamline.
    "end_off_course": LOWERS,  # the larger of those at its two endpoints
    "mean_off_course": LOWERS,  # the mean over its points
    "most_off_course": LOWERS,  # the 85th percentile over its points
    "middle_off_course": LOWERS,  # the largest in its middle half
    # The distance from each waypoint to the streamline's nearest point.
    "mean_waypoint": LOWERS,  # the mean over the waypoints
    "worst_waypoint": LOWERS,  # the largest
    "skipped_waypoint": LOWERS,  # the largest between its endpoints, as where it takes a shortcut
    "neck_waypoint": LOWERS,  # a mean that is weighted towards the bundle's narrowest places
    # The other way round: the distance from each of its points to the nearest waypoint.
    "off_centre": LOWERS,  # the mean over its points
    # How much of the bundle's length the streamline covers.
    "shortfall": LOWERS,  # the share of the centreline that it leaves out, at the worse end
    "neck_shortfall": LOWERS,  # the mean over both ends, weighted as for `neck_end`
    "over_shortest": RAISES,  # its length divided by the 5th percentile of the bundle's lengths
    "over_longest": LOWERS,  # its length divided by their 95th percentile
    "over_covered": RAISES,  # its length divided by that of the stretch that it covers, capped at 1
    # The streamline's sparse code.
    "membership": RAISES,  # its membership of this bundle
    "family_membership": RAISES,  # that, plus its memberships of bundles that overlap this one
    # The streamline against this bundle's nearest landmark.
    "over_score": LOWERS,  # their distance, divided by that to the nearest landmark of any bundle
    "landmark_distance": LOWERS,  # the distance between the two
    "landmark_missed": LOWERS,  # the largest distance from a point of the landmark to it
    "landmark_angle": LOWERS,  # the mean of 1 - |cosine| of the angle between their tangents
    "over_landmark": RAISES,  # its length divided by the landmark's, capped at 1
    "span_over_landmark": EITHER,  # the same ratio of their straight end-to-end distances
    # The streamline's shape, whatever the bundle.
    "own_length": EITHER,  # its length, divided by the share of the bundle that is in view
    "winding": EITHER,  # roughly the sum of the angles through which it turns, in radians
    # How far that landmark was moved to follow the subject. A displaced bundle fits less closely.
    "landmark_shift": RAISES,
    # The bundle as it lies in the atlas, before it is moved onto the subject.
    "cross_section": EITHER,  # the volume that its model streamlines visit, divided by `length`
    "length": EITHER,  # the median length of its model streamlines
    "width": EITHER,  # their RMS distance from the centreline, averaged over the waypoints
    "neck_width": EITHER,  # that distance at the waypoint where it is smallest
    "end_spread": EITHER,  # their endpoints' RMS distance from their mean, at the wider end
    # The atlas. Some atlases hold only the slender core of each tract, and others its full width.
    "typical_cross_section": EITHER,  # the median of its bundles' cross-sections
    # The bundle beside the one with the largest membership. A slender bundle that runs within a
    # broad one seldom wins the code, since the broad one has a landmark near every streamline.
    "over_rival": LOWERS,  # the ratio of their cross-sections
    # The input, judged by the share of its streamlines that lie close to a landmark.
    "cleaned": EITHER,  # from 0 for a raw tractogram to 1 for one that holds little but bundles
}

# The columns of `BundleGeometry.measure`: the first 17 features before their logarithms are taken,
# and then the shortfall at the centreline's start and at its end.
MEASURES = (*tuple(FEATURES)[:17], "start_shortfall", "end_shortfall")

# The model was fitted with the constants below, so it must be fitted again if one changes.

# Added to a distance, in brain radii, before its logarithm is taken, because smaller distances mean
# nothing. The unitless features of `landmark_features` get the same offset. Chosen.
_LOG_OFFSET = 0.03
# The same offset for a distance from a waypoint, in standard deviations. Chosen.
_WAYPOINT_LOG_OFFSET = 0.3
# The same offset for a bundle's `end_spread`, in brain radii. Chosen.
_END_SPREAD_LOG_OFFSET = 0.05
# Endpoint distances are capped at this many brain radii. Chosen.
_END_REACH = 0.8
# Distances to the model streamlines are capped at this many brain radii. Chosen.
_MODEL_REACH = 0.4
# The voxel size of the endpoints' distance fields, in brain radii. Chosen: the cap above must lie
# within the 14 voxels that a field reaches.
_END_VOXEL = 1 / 17
# The voxel size of the model streamlines' distance field, in brain radii. Chosen in the same way.
_MODEL_VOXEL = 1 / 33
# The size of the voxels in which a bundle's volume is counted, in brain radii. Chosen.
_VOLUME_VOXEL = 0.05
# The share of a line's points, the farthest ones, that `most_off_course` ignores. Chosen.
_IGNORED_SHARE = 0.15
# The quantiles of a bundle's lengths that stand for its shortest, median and longest. Chosen.
_LENGTH_QUANTILES = [0.05, 0.5, 0.95]
# A standard deviation, in brain radii, that is added in quadrature on every axis at a waypoint, so
# that a bundle of one streamline has an invertible covariance. Chosen.
_WAYPOINT_SD_FLOOR = 0.06
# A width, in brain radii, that is added in quadrature to a bundle's, so that none is 0. Chosen.
_WIDTH_FLOOR = 0.05
# In `neck_waypoint`, a waypoint is weighted by the bundle's width there to this power. Chosen.
_NECK_POWER = -4
# A streamline lies close to the atlas if its score is under this many brain radii. Chosen.
_CLOSE_SCORE = 0.15
# The input counts as raw if at most this share of it lies close to the atlas. Chosen: the share was
# at most 0.41 in raw tractograms.
_CLOSE_SHARE_IF_RAW = 0.5
# It counts as cleaned from this share on. Chosen: the share was at least 0.77 in cleaned ones.
_CLOSE_SHARE_IF_CLEANED = 0.7

# How many of a bundle's model streamlines are measured against it. Chosen.
_CORE_SAMPLE = 30


class BundleGeometry:
    """The distance fields, waypoints and lengths of each bundle's model streamlines.

    They let a line be measured against a bundle in a time that does not depend on the bundle's
    size. `present` is False for a bundle that has no model streamline in the field of view.
    `usual_necks` is the median `neck_waypoint` of each bundle's own model streamlines.
    """

    def __init__(self, model_lines: list[np.ndarray], radius: float) -> None:
        self.radius, self.present = radius, np.array([len(lines) > 0 for lines in model_lines])
        placeholder = np.linspace(np.zeros(3, np.float32), np.float32(radius), N_POINTS)[None]
        model_lines = [lines if len(lines) else placeholder for lines in model_lines]
        # Each bundle gets three fields: of its first endpoints, its last ones, and its whole lines.
        self._fields = distance_fields(
            [cloud for lines in model_lines for cloud in (lines[:, :1], lines[:, -1:], lines)],
            np.tile([_END_REACH, _END_REACH, _MODEL_REACH], len(model_lines)) * radius,
            np.tile([_END_VOXEL, _END_VOXEL, _MODEL_VOXEL], len(model_lines)) * radius,
        )
        # A length is held to the same least value as a distance, so that no ratio divides by 0.
        lengths = [np.quantile(line_lengths(lines), _LENGTH_QUANTILES) for lines in model_lines]
        self._length_ranges = np.maximum(lengths, _LOG_OFFSET * radius).astype(np.float32)
        self.centrelines, covariances, widths = _cross_sections(model_lines, radius)
        self._centreline_blocks = to_blocks(self.centrelines.repeat(LANES, axis=0))
        precisions = np.linalg.inv(covariances + np.eye(3) * (_WAYPOINT_SD_FLOOR * radius) ** 2)
        self._precisions = precisions.astype(np.float32)
        narrowness = widths**_NECK_POWER
        self._neck_weights, self._end_weights = (
            (part / part.sum(axis=1, keepdims=True)).astype(np.float32)
            for part in (narrowness, narrowness[:, [0, -1]])
        )

        some = [lines[:_CORE_SAMPLE] for lines in model_lines]
        labels = np.repeat(np.arange(len(some)), list(map(len, some)))
        own = self.measure(np.concatenate(some), np.arange(len(labels)), labels)
        necks = own[:, MEASURES.index("neck_waypoint")]
        self.usual_necks = np.array([np.median(necks[labels == n]) for n in range(len(some))])

    def measure(self, lines: np.ndarray, rows: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Return pairs x `MEASURES`, where pair i is `lines[rows[i]]` in the bundle `labels[i]`."""
        slots, block_labels = _slots_in_blocks(labels)
        order = np.zeros(len(block_labels) * LANES, np.int64)
        order[slots] = rows
        blocks, values = to_blocks(lines, order), empty_aligned((14, len(order)))
        reaches = _END_REACH * self.radius, _MODEL_REACH * self.radius
        farthest = empty_aligned(((int(_IGNORED_SHARE * lines.shape[1]) + 1) * LANES,))
        bundle_distances(blocks, block_labels, *self._fields, *reaches, farthest, values[:6])
        waypoints = self._centreline_blocks, self._precisions, self._neck_weights
        waypoint_distances(blocks, block_labels, *waypoints, new_scratch(lines), values[6:])
        by_pair = values.take(slots, axis=1)
        by_pair[:6] /= self.radius
        ends, off_course, misses, positions, lengths = np.split(by_pair, [2, 6, 11, 13])
        shortfalls = np.array([positions[0], 1 - positions[1]])
        towards_neck = self._end_weights.take(labels, axis=0).T
        shortest, median, longest = self._length_ranges.take(labels, axis=0).T
        covered = median * (positions[1] - positions[0])
        measures = (
            *(ends.max(axis=0), ends.min(axis=0), (ends * towards_neck).sum(axis=0)),
            *(off_course, misses),
            *(shortfalls.max(axis=0), (shortfalls * towards_neck).sum(axis=0)),
            *(
                lengths / shortest,
                lengths / longest,
                lengths / np.maximum(covered, lengths + 1e-30),
            ),
            shortfalls,
        )
        return np.vstack(measures).T


def _slots_in_blocks(labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Arrange the pairs in blocks of `LANES`, so that each block holds those of one bundle.

    Returns the slot of each pair, and the label of each block.
    """
    counts = np.bincount(labels)
    padding, slots = -counts % LANES, np.empty(len(labels), np.int64)
    slots[labels.argsort()] = np.arange(len(labels)) + np.repeat(padding.cumsum() - padding, counts)
    return slots, np.repeat(np.arange(len(counts)), (counts + padding) // LANES)


def measure_features(measures: np.ndarray) -> np.ndarray:
    """Turn pairs x `MEASURES` into the first 17 features. The shortfalls take no logarithm."""
    # The columns are seven distances, five from waypoints, two shortfalls and three ratios.
    offsets = np.repeat([_LOG_OFFSET, _WAYPOINT_LOG_OFFSET, 1, 1e-3], [7, 5, 2, 3])
    features = np.log(measures[:, : len(offsets)] + offsets.astype(np.float32))
    shortfalls = slice(MEASURES.index("shortfall"), MEASURES.index("over_shortest"))
    features[:, shortfalls] = measures[:, shortfalls]
    return features


def landmark_features(
    lines: np.ndarray, scores: np.ndarray, anatomy: Anatomy, pairs: Nearby, radius: float
) -> np.ndarray:
    """Return pairs x 9: the features from `over_score` to `landmark_shift`."""
    blocks = to_blocks(lines, pairs.rows)
    values = empty_aligned((7, len(blocks) * LANES))
    compare_with_landmarks(blocks, to_blocks(anatomy.landmarks, pairs.landmarks), values)
    values = values[:, : len(pairs.rows)]
    missed, angles, length, landmark_length, span, landmark_span, turns = values
    length = length + 1e-30
    ratios = np.minimum([length / (landmark_length + 1e-30), span / (landmark_span + 1e-30)], 1)
    winding = turns * (lines.shape[1] - 1) / length
    distances = np.array([scores[pairs.rows], pairs.distances, missed]) / radius
    shifts = anatomy.shifts[pairs.landmarks] / radius
    length /= anatomy.in_view[pairs.labels]
    columns = distances, angles, ratios, length / radius, winding, shifts
    features = np.log(np.vstack(columns) + _LOG_OFFSET)
    features[0] = features[1] - features[0]
    return features.T


def bundle_features(model_bundles: ModelBundles) -> np.ndarray:
    """Return bundles x 6: the features from `cross_section` to `typical_cross_section`."""
    model_lines, radius = model_bundles.by_bundle(model_bundles.lines()), model_bundles.radius
    _, covariances, widths = _cross_sections(model_lines, radius)
    lengths = np.array([np.median(line_lengths(lines)) for lines in model_lines]) / radius + 1e-3
    volumes = np.array([_volume(lines / radius) for lines in model_lines])
    ends = np.sqrt(np.trace(covariances[:, [0, -1]], axis1=2, axis2=3).max(axis=1)) / radius
    sizes = [
        volumes / lengths,
        lengths,
        widths.mean(axis=1),
        widths.min(axis=1),
        ends + _END_SPREAD_LOG_OFFSET,
    ]
    sizes.append(np.full(len(model_lines), np.median(sizes[0])))
    return np.log(np.column_stack(sizes)).astype(np.float32)


def cleaned(scores: np.ndarray, in_view: float) -> float:
    """Return the feature `cleaned`, from the scores of a sample of the input in brain radii.

    `in_view` is the share of the atlas in the field of view. Short pieces match more easily than
    whole streamlines, so they must lie closer.
    """
    if not len(scores):
        return 0
    close = np.mean(scores < _CLOSE_SCORE * in_view)
    return float(np.interp(close, [_CLOSE_SHARE_IF_RAW, _CLOSE_SHARE_IF_CLEANED], [0, 1]))


def _cross_sections(model_lines: list[np.ndarray], radius: float) -> tuple[np.ndarray, ...]:
    """Describe each bundle at each of its waypoints.

    Returns the waypoints in mm, bundles x waypoints x 3; the 3 x 3 covariance of the model
    streamlines' points at each, in mm²; and their RMS distance across the centreline, in brain
    radii.
    """
    centrelines = np.array([lines[:, ::2].mean(axis=0) for lines in model_lines], np.float32)
    offsets = (
        (lines[:, ::2] - centreline).transpose(1, 0, 2).astype(float)
        for lines, centreline in zip(model_lines, centrelines, strict=True)
    )
    covariances = np.array([part.swapaxes(-1, -2) @ part / part.shape[1] for part in offsets])
    tangents = np.gradient(centrelines, axis=1)
    tangents /= np.linalg.norm(tangents, axis=2, keepdims=True) + 1e-30
    along = np.einsum("bki,bkij,bkj->bk", tangents, covariances, tangents)
    across = np.maximum(np.trace(covariances, axis1=2, axis2=3) - along, 0) / radius**2
    return centrelines, covariances, np.sqrt(across + _WIDTH_FLOOR**2)


def _volume(lines: np.ndarray) -> float:
    """Return the volume of the voxels that the lines visit, in cubed brain radii."""
    points = resample_in_direction(lines, 3 * N_POINTS).reshape(-1, 3)
    # A voxel's three indices are packed into one integer, so that a sort finds the distinct ones.
    voxels = np.floor(points / _VOLUME_VOXEL).astype(np.int64) @ [2**42, 2**21, 1]
    return float(1 + np.count_nonzero(np.diff(np.sort(voxels)))) * _VOLUME_VOXEL**3
