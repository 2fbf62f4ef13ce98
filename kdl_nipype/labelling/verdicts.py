"""The status of each bundle: whether it may be measured, and if not, why.

A bundle is judged by the streamlines that it accepts at the default strictness, here called its
*usual* ones. A stricter run keeps only the best of a poor bundle, which would make it look sound.
"""

import math
from collections.abc import Sequence
from threading import Lock
from typing import NamedTuple

import numpy as np

from kdl_nipype.geometry.centrelines import direction_in_words
from kdl_nipype.labelling.acceptance import Candidates, Judgement
from kdl_nipype.labelling.features import BundleGeometry
from kdl_nipype.labelling.labels import Labelling, entries_at

FOUND, DOUBTFUL, ABSENT = STATUSES = "found", "doubtful", "absent"
UNJUDGED = ""  # in a result that was stored without statuses

# "The benchmarks" below are the suites `naming` and `anatomy`, in docs/benchmarks.md.

# A bundle needs this many streamlines. Chosen: fewer give no usable profile or volume.
_FEWEST = 10
# A tiny input need give it only this share of its streamlines, but at least two. Chosen.
_FEWEST_SHARE_OF_TINY = 0.1
# Chance fits grow with the tractogram, so a bundle also needs one streamline in this many. Chosen
# to give `_FEWEST` in the 50,000 of the benchmarks.
_STREAMLINES_PER_NEEDED = 5000

# A bundle is doubtful if less than this share of it lies in the field of view. Chosen.
_MIN_IN_VIEW = 0.8
# A scan shows only a part of the brain if it holds less than this share of the atlas. Chosen.
_WHOLE_BRAIN = 0.95
# In such a scan a bundle is doubtful if over this share of its streamlines leave the field of view
# and are more like another bundle's. Chosen on the benchmarks.
_MAX_AMBIGUOUS = 0.5

# A line leaves the course if its `most_off_course` exceeds this many brain radii, and runs along
# the bundle if its `middle_off_course` does not. Chosen: about 8 mm.
_COURSE_DISTANCE = 0.15
# A bundle is doubtful if over this share of its streamlines leave the course. Chosen.
_MAX_OFF_COURSE = 1 / 3
# A line passes through the core if its `neck_waypoint` is under this many standard deviations.
# Chosen on the benchmarks.
_CORE_DISTANCE = 1.2
# A bundle of several parts has nothing at its centre. So the limit is at least this many times the
# median of its own model streamlines. Chosen.
_CORE_MARGIN = 1.2
# This share of the streamlines that it needs must pass through the core. Chosen on the benchmarks.
_CORE_SHARE = 0.3
# The least mean confidence of a bundle's streamlines. Chosen: most of them should belong.
_MIN_CONFIDENCE = 0.5
# Probabilities are multiplied by this and summed as integers, so that the order in which threads
# add them cannot change the sum. Chosen.
_PROBABILITY_SCALE = 1000
# A line stops short if it leaves out more than this share of the centreline at one end. Chosen.
_SHORTFALL = 0.25


class Verdict(NamedTuple):
    """A bundle's status, which is one of `STATUSES`, with the reason if it was not found."""

    status: str
    note: str = ""


def verdicts_by_size(sizes: Sequence[int]) -> list[Verdict]:
    """Call every bundle found that is not empty, in the subject that it was learnt from."""
    return [Verdict(FOUND) if size else Verdict(ABSENT, "nothing runs there") for size in sizes]


def n_needed(n_streamlines: int) -> int:
    """Return how many streamlines a bundle needs in a tractogram of this size."""
    fewest = min(_FEWEST, _FEWEST_SHARE_OF_TINY * n_streamlines)
    return math.ceil(max(2, fewest, n_streamlines / _STREAMLINES_PER_NEEDED))


def doubt_of_scan(other_size: bool, in_view: float, has_any: bool) -> str:
    """Return why the scan cannot show a bundle, whatever its streamlines, or "" if it can."""
    if other_size:
        return "the brain is not of the atlas's size"
    if in_view >= _MIN_IN_VIEW:
        return ""
    cut = f"the field of view cuts off {1 - in_view:.0%} of it"
    return cut + ", and the rest cannot be told from its neighbours" * has_any


def too_few(count: int, needed: int) -> str:
    """Return the note on a bundle that has too few streamlines at the default strictness."""
    return f"too few fit to rule out chance ({count}, where {needed} are needed)"


def too_few_kept(count: int, needed: int) -> str:
    """Return the note on a bundle that has too few only in a stricter run."""
    return f"too few are left at this strictness ({count}, where {needed} are needed)"


class Evidence:
    """Counts what became of the streamlines that run along each bundle of an atlas.

    With `other_size`, the subject is no brain of the atlas's kind, and nothing is found.

    Attributes
    ----------
    members, usual, kept : array
        How many streamlines each bundle has in this run, at the default strictness, and in both.
    off_course, in_core : array
        How many of the usual ones leave its course, and how many pass through its core.
    confidence_sums : array
        The sum of their probabilities, times `_PROBABILITY_SCALE`.
    ambiguous : array, bundles x bundles
        How many of them leave the field of view, and are more like each other bundle's.
    short : array, bundles x 2
        How many stop short of the centreline's start and of its end, be they members or outliers.
    taken : array, bundles x bundles
        How many went to each other bundle.
    misfits : array
        How many are neither short nor taken.
    """

    def __init__(
        self, names: Sequence[str], geometry: BundleGeometry, in_view: np.ndarray, other_size: bool
    ) -> None:
        count, self._lock = len(names), Lock()
        self._names, self._in_view, self._other_size = names, in_view, other_size
        self._end_names = [direction_in_words(line).split(" to ") for line in geometry.centrelines]
        self._cores = np.maximum(_CORE_DISTANCE, _CORE_MARGIN * geometry.usual_necks)
        self.members, self.usual, self.kept, self.misfits = np.zeros((4, count), np.int64)
        self.off_course, self.in_core, self.confidence_sums = np.zeros((3, count), np.int64)
        self.short = np.zeros((count, 2), np.int64)
        self.taken, self.ambiguous = np.zeros((2, count, count), np.int64)

    def add(self, candidates: Candidates, judgement: Judgement, labelling: Labelling) -> None:
        """Count some candidates, from any thread. `labelling` is that of the accepted lines."""
        rows, labels, usual = candidates.rows, candidates.labels, judgement.usual
        assigned = labelling.labels[rows]
        member = assigned == labels
        if labelling.overlaps is not None:
            member |= entries_at(labelling.overlaps, rows, labels) > 0
        along = member | (candidates.measure("middle_off_course") < _COURSE_DISTANCE)
        shortfalls = np.array([candidates.measure(f"{end}_shortfall") for end in ("start", "end")])
        short = along & (member | (assigned < 0)) & (shortfalls.max(axis=0) > _SHORTFALL)
        taken = along & ~member & (assigned >= 0)
        ambiguous = usual & candidates.cut & (candidates.rivals >= 0)
        scaled = np.rint(_PROBABILITY_SCALE * judgement.probabilities[usual]).astype(np.int64)
        counted = (
            (self.members, member),
            (self.usual, usual),
            (self.kept, usual & judgement.accepted),
            (self.off_course, usual & (candidates.measure("most_off_course") > _COURSE_DISTANCE)),
            (self.in_core, usual & (candidates.measure("neck_waypoint") < self._cores[labels])),
            (self.misfits, along & ~short & ~taken),
        )
        with self._lock:
            for counts, which in counted:
                np.add.at(counts, labels[which], 1)
            np.add.at(self.confidence_sums, labels[usual], scaled)
            np.add.at(self.short, (labels[short], shortfalls.argmax(axis=0)[short]), 1)
            np.add.at(self.taken, (labels[taken], assigned[taken]), 1)
            np.add.at(self.ambiguous, (labels[ambiguous], candidates.rivals[ambiguous]), 1)

    def verdicts(self, sizes: dict[int, int], n_streamlines: int) -> list[Verdict]:
        """Return the status of the bundles whose `sizes` in the result are given, by label."""
        return [self._verdict(*own, n_needed(n_streamlines)) for own in sizes.items()]

    def _verdict(self, label: int, size: int, needed: int) -> Verdict:
        doubt = self._doubt(label, needed)
        if size and self.members[label]:
            return Verdict(DOUBTFUL, doubt) if doubt else Verdict(FOUND)
        return Verdict(ABSENT, doubt or "its streamlines lie beyond the outlier threshold")

    def _doubt(self, label: int, needed: int) -> str:
        """Return the first reason not to measure a bundle, or "" if there is none."""
        usual, kept, rivals = self.usual[label], self.kept[label], self.ambiguous[label]
        if of_scan := doubt_of_scan(self._other_size, self._in_view[label], bool(usual)):
            return of_scan
        if usual < needed:
            return self._why_few(label, needed)
        if self._in_view.mean() < _WHOLE_BRAIN and rivals.sum() > _MAX_AMBIGUOUS * usual:
            return (
                "its streamlines leave the field of view, and cannot be told from those of "
                f"neighbours such as {self._names[rivals.argmax()]} ({rivals.sum()} of {usual})"
            )
        if self.off_course[label] > _MAX_OFF_COURSE * usual:
            return f"its streamlines leave its course ({self.off_course[label]} of {usual})"
        if self.in_core[label] < _CORE_SHARE * needed:
            return f"its streamlines miss its core ({usual - self.in_core[label]} of {usual})"
        if (mean := self.confidence_sums[label] / _PROBABILITY_SCALE / usual) < _MIN_CONFIDENCE:
            return f"those that fit do so poorly ({usual}, at a mean confidence of {mean:.2f})"
        if kept < needed:
            return too_few_kept(kept, needed)
        return ""

    def _why_few(self, label: int, needed: int) -> str:
        """Say what became of most of the lines that run along a bundle that has too few."""
        short, taken, misfits = self.short[label], self.taken[label], self.misfits[label]
        total = short.sum() + taken.sum() + misfits
        if not total:
            return "nothing runs there"
        if taken.sum() > max(short.sum(), misfits):
            neighbour = taken.argmax()
            return (
                f"its streamlines went to {self._names[neighbour]} ({taken[neighbour]} of {total})"
            )
        if short.sum() > misfits:
            end = self._end_names[label][short.argmax()]
            return f"its streamlines stop short of its {end} end ({short.max()} of {total})"
        if not (usual := self.usual[label]):
            return f"what runs there fits too poorly ({total} streamline{'s' * int(total != 1)})"
        return too_few(usual, needed)
