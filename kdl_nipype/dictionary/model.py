"""The data of a dictionary."""

import colorsys
import sys
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from kdl_nipype.dictionary.distance import Distance
from kdl_nipype.dictionary.model_bundles import ModelBundles
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.registration.affine import transform_lines
from kdl_nipype.registration.mirrors import as_left_and_right, mirror_pairs
from kdl_nipype.solvers.codebook import Codebook

# A dictionary that was pickled before `solvers` had its name looks for its codebook here.
sys.modules.setdefault("kdl_nipype.learning.codebook", sys.modules[Codebook.__module__])


class Extension(NamedTuple):
    """The settings of the bundles from the label `first` on, which were added to a dictionary."""

    first: int
    distance: str
    gamma: float
    sparsity: int
    lambda1: float
    outlier_threshold: float


@dataclass(frozen=True, eq=False, repr=False)
class Dictionary:
    """The landmarks, the atoms that are made of them, and the bundles that are made of atoms."""

    landmarks: Sample
    distance: Distance
    codebook: Codebook
    # The row of each bundle's most central landmark. Without `centrelines`, it defines node 0.
    prototypes: np.ndarray
    names: tuple[str, ...]
    # The distance to the nearest landmark, in mm, beyond which a streamline is an outlier.
    outlier_threshold: float
    parameters: dict[str, Any] = field(default_factory=dict)  # how it was learnt
    objective: tuple[float, ...] = ()  # after each round, for the paper's methods
    # A line for each bundle, which starts at node 0, if the file has them.
    centrelines: np.ndarray | None = None
    # The direction of each centreline in words, such as "superior to inferior".
    directions: tuple[str, ...] = ()
    # Only a labelled atlas has these. They leave out the bundles of any extension.
    model_bundles: ModelBundles | None = None
    # The result of `left_and_right`, if the file has it.
    mirrors: np.ndarray | None = None
    # What the subjects had of each bundle, if it was learnt without labels; see `census`.
    census: np.ndarray | None = None
    # The later parts, if there are any; see `extension`. The settings above are the first part's.
    extensions: tuple[Extension, ...] = ()
    # If some bundles are merged, the dictionary before that and the label that each of its bundles
    # now has; see `merging`. The model bundles, the census and the extensions go by its labels.
    unmerged: "Dictionary | None" = None
    merged_into: np.ndarray | None = None

    @property
    def n_bundles(self) -> int:
        """How many bundles there are."""
        return len(self.names)

    @property
    def for_labelling(self) -> "Dictionary":
        """The bundles that compete for a streamline, which are those before any merging."""
        return replace(self.unmerged, parameters=self.parameters) if self.unmerged else self

    @property
    def colors(self) -> list[str]:
        """A colour for each bundle, as #rrggbb. It depends on the label alone."""
        # Steps of the golden ratio keep the hues of consecutive labels far apart.
        shades = (
            colorsys.hsv_to_rgb(
                (0.6 + 0.618034 * n) % 1, (0.8, 0.55)[n // 3 % 2], (0.85, 0.65, 0.95)[n % 3]
            )
            for n in range(self.n_bundles)
        )
        return ["#" + bytes(round(255 * part) for part in shade).hex() for shade in shades]

    def left_and_right(self) -> np.ndarray:
        """Return the labels (pairs, 2) of the bundles that mirror each other, left one first."""
        if self.mirrors is not None:
            return self.mirrors
        centrelines = (
            self.landmarks.lines[self.prototypes] if self.centrelines is None else self.centrelines
        )
        return as_left_and_right(mirror_pairs(centrelines))

    def __repr__(self) -> str:
        sizes = self.n_bundles, len(self.codebook.gram), len(self.landmarks)
        return "BundleDictionary({} bundles, {} atoms, {} landmarks)".format(*sizes)

    def with_bundles(self, labels: np.ndarray) -> Self:
        """Return a copy with only the bundles in `labels`, renumbered by their position there.

        The labels of a dictionary in parts, or with merged bundles, must be in ascending order.
        """
        codebook = self.codebook.with_bundles(labels)
        used = np.flatnonzero(np.diff(codebook.atoms.indptr))
        # The mirror pairs are found among all the bundles, since among a few, two unrelated ones
        # can pass for a pair.
        renumbered = np.full(self.n_bundles, -1)
        renumbered[labels] = np.arange(len(labels))
        pairs = renumbered[self.left_and_right()]
        pairs = pairs[pairs[:, 0].argsort()]
        into = None if self.merged_into is None else renumbered[self.merged_into]
        own = labels if into is None else np.flatnonzero(into >= 0)  # the labels before merging
        is_merged, models = len(own) > len(labels), self.model_bundles
        modelled = own[own < len(models.counts)] if models else own[:0]
        return replace(
            self,
            landmarks=self.landmarks[used],
            codebook=replace(codebook, atoms=codebook.atoms[used]),
            prototypes=used.searchsorted(self.prototypes[labels]),
            names=tuple(self.names[label] for label in labels),
            centrelines=None if self.centrelines is None else self.centrelines[labels],
            directions=self.directions and tuple(self.directions[label] for label in labels),
            model_bundles=models.with_bundles(modelled) if models and len(modelled) else None,
            mirrors=pairs[pairs.min(axis=1) >= 0],
            census=None if self.census is None else self.census[:, own],
            extensions=tuple(
                one._replace(first=int(np.sum(own < one.first))) for one in self.extensions
            ),
            unmerged=self.for_labelling.with_bundles(own) if is_merged else None,
            merged_into=into[own] if is_merged and into is not None else None,
        )

    def with_threshold_covering(self, scores: np.ndarray) -> Self:
        """Return a copy whose outlier threshold is wide enough to accept all these scores."""
        widest = np.fmax.reduce(scores, initial=self.outlier_threshold)
        return replace(self, outlier_threshold=float(widest))

    def bundle_landmarks(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return, for each bundle, its landmarks' rows and its share in each one's weight."""
        weights = self.codebook.landmark_weights()
        shares = weights.data / weights.sum(axis=1)[weights.indices]
        rows, held = (np.split(part, weights.indptr[1:-1]) for part in (weights.indices, shares))
        return list(zip(rows, held, strict=True))

    def landmarks_in_subject(self, rows: np.ndarray, transform: np.ndarray | None) -> np.ndarray:
        """Return some landmarks in a subject's space. `transform` maps that space to this one."""
        lines = self.landmarks.lines[rows]
        return lines if transform is None else transform_lines(lines, np.linalg.inv(transform))
