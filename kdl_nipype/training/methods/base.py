"""The base class of the methods: what each must declare, and how all of them sample the input."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import ClassVar, Self

import numpy as np

from kdl_nipype.dictionary.distance import Distance
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import InputError
from kdl_nipype.geometry.resampling import Packed
from kdl_nipype.geometry.sampling import POOL_SIZE, Pool, Sample
from kdl_nipype.labelling.labels import Labeller
from kdl_nipype.labelling.segmenter import Segmenter
from kdl_nipype.options import Learning, Segmenting
from kdl_nipype.runtime.memory import require_memory

# The most atoms in a streamline's code by default, the paper's Smax. Chosen as in the paper's
# comparison of methods.
SPARSITY = 3
# A clause that several methods' summaries share.
CODED = (
    "each streamline was approximated by a weighted sum of at most {sparsity} prototypes, by "
    "non-negative kernel orthogonal matching pursuit"
)
# How many streamlines of one tractogram are learnt from, or twice the landmarks if that is more.
# Chosen.
_SAMPLE_SIZE = 10_000
# The default number of landmarks is raised to this many for each bundle that is asked for. Chosen.
MIN_LANDMARKS_PER_BUNDLE = 4


@dataclass(frozen=True)
class Method:
    """A way to find bundles without labels, with the user's settings."""

    settings: Learning
    distance: Distance
    # Whether `n_bundles` is more than the user asked for, so that fewer are no cause for a warning.
    with_spares: bool = field(default=False, kw_only=True)

    # A sentence for a paper's methods section. Its fields are filled from the recorded parameters.
    summary: ClassVar[str]
    default_distance: ClassVar[str]  # the default distance
    needs_count: ClassVar[bool] = True  # whether the user must give `n_bundles`
    takes_graph: ClassVar[bool] = False  # whether it has a GraphPrior as its third field
    seeded_sample: ClassVar[bool] = True  # whether the seed changes the sample that is drawn
    drops_bundles: ClassVar[bool] = False  # whether fewer than `n_bundles` are to be expected
    # Its kernel's width on a raw cohort, in radii of a bundle. A method that has none learns from a
    # cohort as it does from one brain, and keeps the bundles that the subjects do not share.
    tract_width: ClassVar[float | None] = None

    def default_landmarks(self, n: int, cohort: bool) -> int:
        """Return the default number of landmarks for `n` streamlines."""
        raise NotImplementedError

    def fit(self, sample: Sample, n_landmarks: int) -> Dictionary:
        """Learn a dictionary from `sample`, whose first `n_landmarks` lines are the landmarks."""
        raise NotImplementedError

    def check_input(self, n_streamlines: int) -> None:
        """Refuse a tractogram that this method cannot label."""

    def on_subset(self, rows: np.ndarray, n_streamlines: int) -> Self:
        """Return the same method for an input that consists of these `rows` alone."""
        return type(self)(self.settings, self.distance.on_subset(rows, n_streamlines))

    def labeller(self, dictionary: Dictionary, batches: Callable[[], Iterable[Packed]]) -> Labeller:
        """Return what labels the input that `dictionary` was learnt from. It rejects no outlier."""
        return Segmenter(dictionary, Segmenting(keep_outliers=True))

    def draw(self, batches: Iterable[Packed]) -> tuple[Sample, int]:
        """Return the sample to learn from, and the number of streamlines in the input."""
        distance, seed = self.distance, self.settings.seed if self.seeded_sample else 0
        size = max(POOL_SIZE, self.settings.n_landmarks or 0)
        # Under a precomputed matrix, equal streamlines need not be at equal distances.
        pool = Pool(distance.n_points, seed, size, distinct=not distance.precomputed)
        drawn = pool.extend(batches).draw(size)
        distance.check_matrix(pool.n_seen, drawn.rows)
        self.check_input(pool.n_seen)
        return drawn[np.arange(self.plan(len(drawn))[0])], pool.n_seen

    def learn(self, drawn: Sample, *, cohort: bool = False) -> Dictionary:
        """Learn a dictionary from as many of the first lines of `drawn` as `plan` says."""
        n_samples, n_landmarks = self.plan(len(drawn), cohort=cohort)
        self.check_count(len(drawn), n_landmarks)
        return self.fit(drawn[:n_samples], n_landmarks)

    def plan(self, n: int, *, cohort: bool = False) -> tuple[int, int]:
        """Return how many of `n` streamlines to learn from, and how many of them are landmarks."""
        usual = max(
            self.default_landmarks(n, cohort),
            MIN_LANDMARKS_PER_BUNDLE * (self.settings.n_bundles or 0),
        )
        n_landmarks = min(n, self.settings.n_landmarks or usual)
        return self.sample_size(n, n_landmarks, cohort), n_landmarks

    def sample_size(self, n: int, n_landmarks: int, cohort: bool) -> int:
        """Return how many of `n` streamlines to learn from. Raises if the memory is too small."""
        n_samples = n if cohort else min(n, max(_SAMPLE_SIZE, 2 * n_landmarks))
        require_memory(
            (9.0 * n_samples + 8.0 * n_landmarks) * n_landmarks,
            f"a kernel of {n_samples:,} streamlines by {n_landmarks:,} landmarks",
            "lower --n-landmarks, or leave it out",
        )
        return n_samples

    def check_count(self, n: int | None = None, n_landmarks: int | None = None) -> None:
        """Refuse a number of bundles that is missing, or that `n` distinct lines cannot give."""
        wanted, name = self.settings.n_bundles, self.settings.method
        if wanted is None and self.needs_count:
            raise InputError(f"method {name} needs --n-bundles: give it, or use auto")
        if n == 0:
            raise InputError(
                "there is no streamline with two or more distinct, finite points; "
                "check the tracking"
            )
        if wanted and n and wanted > n:
            raise InputError(
                f"{wanted} bundles is more than the {n} usable, distinct streamlines; "
                "lower --n-bundles"
            )
        if wanted and n_landmarks and wanted > n_landmarks:
            raise InputError(
                f"{wanted} bundles need more than {n_landmarks} landmarks; raise --n-landmarks"
            )
