"""What the pictures of a result show. The page and the matplotlib figures only paint it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from kdl_nipype.analysis.nodes import centrelines_in_subject
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.geometry.resampling import Packed, pack, resample
from kdl_nipype.labelling.labels import Labelling
from kdl_nipype.results.result import Result

# Viridis from 0.2 on, since its darkest part is lost on the background.
RAMP = ("#414487", "#2a788e", "#22a884", "#7ad151", "#fde725")
BACKGROUND, CONTEXT, INK = "#0e1118", "#343c4d", "#c9d1e0"
ORANGE, SKY, MIRROR = "#e69f00", "#56b4e9", "#e377c2"
# The least membership with which a neighbour's streamline is drawn in a bundle. Chosen.
SHOWN = 0.05
# Two bundles share a streamline if it has at least this membership of each. Chosen.
SHARED = 0.1

# The numbers of lines below bound the size of the page and the time to draw it.

# The grey lines behind every picture. Chosen.
_CONTEXT_LINES = 1500
# The lines of the whole brain, which are shared out among its bundles. Chosen.
_BRAIN_LINES = 5000
# The most lines in the picture of one bundle. Chosen.
_BUNDLE_LINES = 500
# The most lines in the pictures of all bundles together. Chosen.
_ALL_BUNDLE_LINES = 14_000
# The most landmarks in a picture of one bundle of the dictionary. Chosen.
_BUNDLE_LANDMARKS = 40
# About the most landmarks in such pictures of all bundles together. Chosen.
_ALL_LANDMARKS = 4000
# The most outliers that are drawn. Chosen.
_OUTLIER_LINES = 800
# The most lines of the subject, and of the dictionary, in the picture of the alignment. Chosen.
_ALIGNMENT_LINES = 700

# The quantiles of the coordinates that bound the scene. Chosen, to ignore a few distant points.
_BOX_QUANTILES = [0.001, 0.999]
# The margin around those bounds, as a share of their longest side. Chosen.
_BOX_MARGIN = 0.05


class View(NamedTuple):
    """The RAS+ directions that point right and up on the screen."""

    title: str
    right: tuple[int, int, int]
    up: tuple[int, int, int]

    @property
    def letters(self) -> str:
        """The anatomical direction of the screen's left, right, bottom and top."""
        axes = self.right, self.up
        return "".join(("LR", "PA", "IS")[np.abs(axis).argmax()][:: sum(axis)] for axis in axes)


VIEWS = (
    View("from above", (1, 0, 0), (0, 1, 0)),
    View("from behind", (1, 0, 0), (0, 0, 1)),
    View("from the left", (0, -1, 0), (0, 0, 1)),
)


class Picture(NamedTuple):
    """Lines with a colour each. `origin` is the position of node 0, if that is to be marked."""

    lines: np.ndarray
    colors: list[str]
    origin: np.ndarray | None = None
    n_own: int = 0  # how many of the first lines are a bundle's own


@dataclass
class Scene:
    """A result, seen through samples whose size does not depend on the tractogram's."""

    dictionary: Dictionary
    labelling: Labelling
    transform: np.ndarray | None
    fetch: Callable[[np.ndarray], Packed]
    n_points: int

    @classmethod
    def of(cls, result: Result, n_points: int = 40) -> "Scene":
        """Make the scene of a result."""
        parts = result.dictionary, result.labelling, result.transform, result.lines.read
        return cls(*parts, n_points)

    @cached_property
    def members(self) -> list[np.ndarray]:
        """The rows of each bundle's streamlines, without those that cannot be resampled."""
        return [rows[np.isfinite(self.labelling.scores[rows])] for rows in self._members]

    @cached_property
    def sizes(self) -> np.ndarray:
        """How many streamlines each bundle has."""
        return np.array([len(rows) for rows in self._members])

    @cached_property
    def pairs(self) -> np.ndarray:
        """The labels of the left and the right bundle of each mirror pair."""
        return self.dictionary.left_and_right()

    @cached_property
    def sharing(self) -> sparse.coo_array:
        """Bundles x bundles, above the diagonal: how many streamlines the two share."""
        belongs = self.labelling.weights >= SHARED
        several = belongs[np.flatnonzero(np.diff(belongs.indptr) > 1)].astype(np.int32)
        return sparse.triu(several.T @ several, 1)

    @cached_property
    def context(self) -> np.ndarray:
        """A sample of all streamlines, labelled or not, to draw in grey behind the others."""
        return self._lines(
            _sample_of(np.flatnonzero(np.isfinite(self.labelling.scores)), _CONTEXT_LINES)
        )

    @cached_property
    def box(self) -> np.ndarray:
        """The low and the high corner of the scene, in mm."""
        points = np.concatenate([self.context.reshape(-1, 3), self._centrelines.reshape(-1, 3)])
        low, high = np.quantile(points.astype(float), _BOX_QUANTILES, axis=0)
        margin = _BOX_MARGIN * (high - low).max() or 1.0
        return np.array([low - margin, high + margin])

    @cached_property
    def brain_sample(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the streamlines in the picture of the whole brain, and their labels."""
        return self._shared_out(np.arange(len(self.sizes)))

    def _shared_out(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A bundle's share of the lines goes by the root of its size, so that all can be seen."""
        roots = np.sqrt(self.sizes) * np.isin(np.arange(len(self.sizes)), labels)
        quotas = np.ceil(_BRAIN_LINES * roots / max(roots.sum(), 1)).astype(int)
        rows = [_sample_of(*pair) for pair in zip(self.members, quotas, strict=True)]
        return np.concatenate(rows), np.repeat(np.arange(len(rows)), list(map(len, rows)))

    def brain(self, chosen: np.ndarray | None = None) -> Picture:
        """Every bundle in its colour, or only those with the `chosen` labels."""
        rows, labels = self.brain_sample if chosen is None else self._shared_out(chosen)
        return Picture(self._lines(rows), np.array(self.dictionary.colors)[labels].tolist())

    def membership(self, label: int) -> Picture:
        """The streamlines that belong to a bundle, wholly or in part, coloured by how much."""
        rows, shares = _column(self._columns, label)
        own = np.isin(rows, self.members[label])
        others = np.flatnonzero(~own & (shares >= SHOWN) & np.isfinite(self.labelling.scores[rows]))
        most = min(_BUNDLE_LINES, _ALL_BUNDLE_LINES // len(self.sizes)) if self.sizes[label] else 0
        # Up to a quarter of the lines are kept for the neighbours' streamlines.
        first = _sample_of(np.flatnonzero(own), most - min(len(others), most // 4))
        chosen = np.concatenate([first, _sample_of(others, most - len(first))])
        return Picture(self._lines(rows[chosen]), _ramp(shares[chosen]), n_own=len(first))

    @property
    def _most_landmarks(self) -> int:
        return min(_BUNDLE_LANDMARKS, 1 + _ALL_LANDMARKS // len(self.sizes))

    def in_dictionary(self, label: int) -> Picture:
        """A random sample of the dictionary's landmarks of a bundle."""
        rows = _sample_of(_column(self._landmark_weights, label)[0], self._most_landmarks)
        return Picture(self._landmarks(rows), [SKY] * len(rows))

    def prototype(self, label: int) -> Picture:
        """The landmarks that weigh most in a bundle's atoms, coloured by their relative weight."""
        rows, weights = _column(self._landmark_weights, label)
        # Among equals they are taken at random, or a merged bundle would show one part alone.
        ties = np.random.default_rng(0).random(len(rows))
        heaviest = np.lexsort((ties, -weights))[: self._most_landmarks]
        colors = _ramp(weights[heaviest] / weights.max())
        return Picture(self._landmarks(rows[heaviest]), colors, self._centrelines[label, 0])

    def outliers(self) -> Picture:
        """The outliers, or if there are none the 1% of the streamlines with the highest scores."""
        scores = self.labelling.scores
        usable = np.flatnonzero(np.isfinite(scores))
        rows = usable[self.labelling.labels[usable] < 0]
        if len(usable) and not len(rows):
            count = 1 + len(usable) // 100
            rows = np.sort(usable[np.argpartition(scores[usable], -count)[-count:]])
            rows = rows[scores[rows] > 0]
        lines = self._lines(_sample_of(rows, _OUTLIER_LINES))
        return Picture(lines, [ORANGE] * len(lines))

    def alignment(self) -> Picture:
        """The subject in orange, and the dictionary brought into its space in blue."""
        landmarks = self._landmarks(
            _sample_of(np.arange(len(self.dictionary.landmarks)), _ALIGNMENT_LINES)
        )
        subject = _sample_of(self.context, _ALIGNMENT_LINES)
        lines = np.concatenate([subject, resample(pack(landmarks), self.n_points)[0]])
        return Picture(lines, [ORANGE] * len(subject) + [SKY] * len(landmarks))

    @cached_property
    def _members(self) -> list[np.ndarray]:
        return self.labelling.members()

    @cached_property
    def _columns(self) -> sparse.csc_array:
        return self.labelling.weights.tocsc()

    @cached_property
    def _landmark_weights(self) -> sparse.csc_array:
        return self.dictionary.codebook.landmark_weights()

    @cached_property
    def _centrelines(self) -> np.ndarray:
        return centrelines_in_subject(self.dictionary, self.transform)

    def _lines(self, rows: np.ndarray) -> np.ndarray:
        return resample(self.fetch(rows), self.n_points)[0]

    def _landmarks(self, rows: np.ndarray) -> np.ndarray:
        return self.dictionary.landmarks_in_subject(rows, self.transform)


def _sample_of(items: np.ndarray, most: int) -> np.ndarray:
    """Return at most `most` of the items, in their order. The same call gives the same sample."""
    if len(items) <= most:
        return items
    return items[np.sort(np.random.default_rng(0).choice(len(items), most, replace=False))]


def _column(matrix: sparse.csc_array, column: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and the values of one column's stored entries."""
    entries = slice(*matrix.indptr[column : column + 2])
    return matrix.indices[entries], matrix.data[entries]


def _ramp(values: np.ndarray) -> list[str]:
    """Return the colour on `RAMP` of each value from 0 to 1."""
    stops = np.array([list(bytes.fromhex(color[1:])) for color in RAMP])
    channels = [np.interp(values, np.linspace(0, 1, len(RAMP)), stop) for stop in stops.T]
    digits = np.column_stack(channels).round().astype(np.uint8).tobytes().hex(" ", 3)
    return ["#" + color for color in digits.split()]
