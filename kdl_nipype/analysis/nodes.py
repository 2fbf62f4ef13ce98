"""Placing the nodes of a profile on each streamline.

A bundle's nodes are spread evenly over its centreline. A streamline that ends about where the
dictionary's own do is divided evenly too, as in DIPY's `afq_profile`, because its endpoints repeat
better between scans than any alignment does. One that runs on is measured only up to the
centreline's end, and one that stops short lacks the nodes beyond its own end.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.distances.matrices import pairwise
from kdl_nipype.geometry.centrelines import (
    direction_in_words,
    end_shortfalls,
    line_lengths,
    points_at,
    resample_in_direction,
    runs_against,
)
from kdl_nipype.geometry.resampling import Packed, resample
from kdl_nipype.registration.affine import transform_lines

# The points of a line that is only oriented. Chosen.
_ORIENTING_POINTS = 12
# The points of a line whose ends are compared with a centreline's. Chosen.
_PLACING_POINTS = 25
# The share of a bundle's landmarks that are taken to end unusually early, and the same share
# unusually late. The others give the range in which a streamline's end is usual. Chosen.
_UNUSUAL_SHARE = 0.005
# That range reaches at least this share of the centreline's length each way. Chosen.
_MIN_TOLERANCE = 0.05
# The early half of the range is widened by this factor. Chosen: trackers differ most in how early
# they stop.
_EARLY_FACTOR = 2
# Where the field of view truncates a bundle, an end is usual only if it falls short by at most this
# share of the centreline's length. Chosen.
_TRUNCATED_TOLERANCE = 0.02


def centrelines_in_subject(dictionary: Dictionary, transform: np.ndarray | None) -> np.ndarray:
    """Return bundles x points x 3: each centreline from node 0 on, in the subject's mm.

    `transform` takes the subject to the dictionary. A dictionary may have no centrelines, and then
    each bundle's prototype landmark is returned instead.
    """
    if dictionary.centrelines is None:
        return dictionary.landmarks_in_subject(dictionary.prototypes, transform)
    centrelines = dictionary.centrelines
    return (
        centrelines if transform is None else transform_lines(centrelines, np.linalg.inv(transform))
    )


def directions(dictionary: Dictionary) -> tuple[str, ...]:
    """Say which way each bundle's nodes run in the dictionary, as in "superior to inferior"."""
    centrelines = centrelines_in_subject(dictionary, None)
    return dictionary.directions or tuple(map(direction_in_words, centrelines))


class PlacedStreamlines(NamedTuple):
    """Streamlines of one bundle, with the positions of the first and the last node on each.

    `spans` is streamlines x 2, in shares of a streamline's length from its first point. A share
    lies outside 0 to 1 where the streamline stops short of that node, and both are NaN if it covers
    none of the centreline.
    """

    streamlines: Packed
    spans: np.ndarray
    backwards: np.ndarray  # whether a streamline's last point is the end nearer to node 0

    def nodes(self, n_nodes: int) -> np.ndarray:
        """Return streamlines x nodes x 3, with NaN at the nodes that a streamline misses."""
        return points_at(self.streamlines, self.spans, n_nodes)


class _WholeStreamlines(PlacedStreamlines):
    """Streamlines that are divided evenly from end to end, if a dictionary has no centrelines.

    They go through `resample`, so that such a dictionary gives the same digits in every release.
    """

    def nodes(self, n_nodes: int) -> np.ndarray:
        nodes = resample(self.streamlines, n_nodes)[0]
        flip = self.backwards ^ _were_reversed(nodes, self.streamlines)
        nodes[flip] = nodes[flip, ::-1]
        return nodes


def _were_reversed(lines: np.ndarray, streamlines: Packed) -> np.ndarray:
    """Mark the streamlines that `resample` reversed when it made `lines` of them."""
    return np.any(lines[:, 0] != streamlines.kernel_points()[streamlines.starts], axis=1)


class NodePlacer:
    """Places the nodes of a dictionary's bundles on one subject's streamlines.

    It goes by each end's *shortfall*: the distance in mm by which the streamline stops short of
    that end of the centreline, which is negative if it runs on. `beyond_scan` says by how many mm
    each of the centrelines' ends, bundles x 2 x 3, lies outside the scan.
    """

    def __init__(
        self,
        dictionary: Dictionary,
        transform: np.ndarray | None,
        beyond_scan: Callable[[np.ndarray], np.ndarray],
        n_nodes: int,
    ) -> None:
        self.n_nodes, self.has_centrelines = n_nodes, dictionary.centrelines is not None
        self.centrelines = centrelines_in_subject(dictionary, transform)
        if not self.has_centrelines:
            self.centrelines = resample_in_direction(self.centrelines, _ORIENTING_POINTS)
            return
        self._lengths = line_lengths(self.centrelines)
        # The shortfalls that are usual, as bundles x (least, most) x (start, end).
        self._tolerances = np.zeros((dictionary.n_bundles, 2, 2))
        for label, (rows, shares) in enumerate(dictionary.bundle_landmarks()):
            lines = dictionary.landmarks_in_subject(rows, transform)
            lines = resample_in_direction(lines, _PLACING_POINTS)
            shortfalls = end_shortfalls(lines, self.centrelines[label])[1]
            low, high = weighted_quantiles(shortfalls, shares, [_UNUSUAL_SHARE, 1 - _UNUSUAL_SHARE])
            tolerance = _MIN_TOLERANCE * self._lengths[label]
            self._tolerances[label] = (
                np.minimum(low, -tolerance),
                _EARLY_FACTOR * np.maximum(high, tolerance),
            )
        # Where a centreline ends outside the scan, the field of view has truncated the bundle. A
        # streamline that stops short there lacks those nodes, even if its shortfall is a usual one.
        least = np.repeat(_TRUNCATED_TOLERANCE * self._lengths[:, None], 2, axis=1)
        truncated = beyond_scan(self.centrelines[:, [0, -1]]) > least
        self._tolerances[:, 1][truncated] = least[truncated]

    def place(self, label: int, streamlines: Packed) -> PlacedStreamlines:
        """Find where the first and the last node of the bundle `label` lie on some streamlines."""
        if not self.has_centrelines:
            lines = resample(streamlines, _ORIENTING_POINTS)[0]
            against = runs_against(lines, self.centrelines[label])
            backwards = against ^ _were_reversed(lines, streamlines)
            return _WholeStreamlines(
                streamlines, np.column_stack([backwards, ~backwards]), backwards
            )
        lines = points_at(streamlines, [0, 1], _PLACING_POINTS)
        backwards, shortfalls = end_shortfalls(np.nan_to_num(lines), self.centrelines[label])
        low, high = self._tolerances[label]
        shortfalls[(low <= shortfalls) & (shortfalls <= high)] = 0
        tiny = np.finfo(np.float32).tiny
        # At each end, `missed` is the share of the centreline that the streamline leaves out, and
        # `overrun` is the share of the streamline that lies beyond the centreline.
        missed = np.maximum(shortfalls, 0) / max(self._lengths[label], tiny)
        overrun = np.maximum(-shortfalls, 0) / np.maximum(line_lengths(lines)[:, None], tiny)
        covered, used = 1 - missed.sum(axis=1), 1 - overrun.sum(axis=1)
        # What is left of the two corresponds, so `scale` turns a share of the centreline into one
        # of the streamline. A negative inset puts the end node beyond the streamline's end.
        scale = used / np.where((covered > 0) & (used > 0), covered, np.nan)
        insets = overrun - missed * scale[:, None]
        spans = np.column_stack([insets[:, 0], 1 - insets[:, 1]])
        return PlacedStreamlines(
            streamlines, np.where(backwards[:, None], 1 - spans, spans), backwards
        )


class MergedNodePlacer(NodePlacer):
    """Places the nodes on a merged bundle's streamline as the part that it is nearest to would.

    Beside the mean of the parts, a whole streamline of one could seem to stop short.
    """

    def __init__(
        self, of_parts: NodePlacer, dictionary: Dictionary, transform: np.ndarray | None
    ) -> None:
        self._of_parts, self._into = of_parts, dictionary.merged_into
        self.n_nodes, self.has_centrelines = of_parts.n_nodes, True
        self.centrelines = centrelines_in_subject(dictionary, transform)

    def place(self, label: int, streamlines: Packed) -> PlacedStreamlines:
        parts = np.flatnonzero(self._into == label).tolist()
        if len(parts) == 1:
            return self._of_parts.place(parts[0], streamlines)
        courses = self._of_parts.centrelines[parts]
        lines = np.nan_to_num(points_at(streamlines, [0, 1], courses.shape[1]))
        nearest = pairwise(lines, courses, "mdf").argmin(axis=1)
        opposed = runs_against(courses, self.centrelines[label])
        spans, backwards = np.empty((len(lines), 2)), np.empty(len(lines), bool)
        for number in np.unique(nearest).tolist():
            rows = np.flatnonzero(nearest == number)
            own = self._of_parts.place(parts[number], streamlines[rows])
            spans[rows] = own.spans[:, ::-1] if opposed[number] else own.spans
            backwards[rows] = own.backwards ^ opposed[number]
        return PlacedStreamlines(streamlines, spans, backwards)


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, shares: list[float]) -> np.ndarray:
    """Return shares x columns: the inverted CDF, which `np.quantile` weighs only from NumPy 2."""
    order = values.argsort(axis=0)
    totals = weights[order].cumsum(axis=0, dtype=float)
    places = np.sum(totals / totals[-1] < np.reshape(shares, (-1, 1, 1)), axis=1)
    return np.take_along_axis(np.take_along_axis(values, order, 0), places, 0)
