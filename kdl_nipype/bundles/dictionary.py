"""A learnt dictionary, and segmentation with it."""

import colorsys
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from kdl_nipype.atomic import AnyPath
from kdl_nipype.bundles.alignment import SAMPLE_SIZE, Alignment, align, alignment_pool
from kdl_nipype.bundles.archive import read_archive, write_archive
from kdl_nipype.bundles.labelling import Labeller, Labelling, label_all
from kdl_nipype.bundles.measures import Measure, Searcher
from kdl_nipype.errors import InputError
from kdl_nipype.geometry.registration import transform_lines
from kdl_nipype.geometry.resampling import Packed, in_world_space, pack, resample
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.learning.codebook import Codebook, Correlations, correlate, reach
from kdl_nipype.options import NUM_THREADS, Segmenting
from kdl_nipype.threads import limit_threads, map_slices

if TYPE_CHECKING:
    from kdl_nipype.bundles.result import Bundles

_ROWS_AT_ONCE = 1024


@dataclass(frozen=True, eq=False, repr=False)
class BundleDictionary:
    """Bundles as learnt from some subjects, ready to label others.

    Get one from `learn`, `from_atlas`, `load` or a clustering's `dictionary`. The constructor and
    the members that docs/reference.md does not list are internal.

    Attributes
    ----------
    names : tuple of str
        The name of each bundle; its place is its label.
    outlier_threshold : float
        A streamline further than this, in mm, from every landmark is an outlier.
    parameters : dict
        The options that it was learnt with, as resolved.
    objective : tuple of float
        The objective per streamline after each round of learning.
    """

    landmarks: Sample
    measure: Measure
    codebook: Codebook
    prototypes: np.ndarray  # a landmark per bundle; its direction fixes node 0 of a profile
    names: tuple[str, ...]
    outlier_threshold: float
    parameters: dict[str, Any] = field(default_factory=dict)
    objective: tuple[float, ...] = ()

    @staticmethod
    def learn(subjects: Any, **options: Any) -> "BundleDictionary":
        """Learn unnamed bundles from a sample of each subject's streamlines.

        `subjects` may be a generator, so that one is in memory at a time. The options are
        `n_samples`, `register` and those of `KernelBundles`.
        """
        from kdl_nipype.bundles.cohort import learn_in_memory

        return learn_in_memory(subjects, options)

    @staticmethod
    def from_atlas(bundles: Any, **options: Any) -> "BundleDictionary":
        """Learn named bundles from a mapping of names to streamlines, or a labelled tractogram."""
        from kdl_nipype.bundles.cohort import learn_in_memory

        return learn_in_memory([bundles], {**options, "use_labels": True})

    @classmethod
    def load(cls, path: AnyPath) -> "BundleDictionary":
        """Read a file that `save` wrote, in this or any earlier release."""
        return cls(**read_archive(path))

    def save(self, path: AnyPath, *, force: bool = False) -> None:
        """Write one self-contained .npz file. An existing one is replaced only with `force`."""
        write_archive(self, path, force=force)

    @property
    def n_bundles(self) -> int:
        """How many bundles there are."""
        return len(self.names)

    @property
    def colors(self) -> list[str]:
        """A colour for each bundle, as #rrggbb. It depends on the label alone."""
        shades = (
            colorsys.hsv_to_rgb(
                (0.6 + 0.618034 * n) % 1, (0.8, 0.55)[n // 3 % 2], (0.85, 0.65, 0.95)[n % 3]
            )
            for n in range(self.n_bundles)
        )
        return ["#" + bytes(round(255 * part) for part in shade).hex() for shade in shades]

    def __repr__(self) -> str:
        sizes = self.n_bundles, len(self.codebook.gram), len(self.landmarks)
        return "BundleDictionary({} bundles, {} atoms, {} landmarks)".format(*sizes)

    def renamed(self, names: Mapping[int, str]) -> "BundleDictionary":
        """A copy in which the labels in `names` have new names."""
        if unknown := [label for label in names if label not in range(self.n_bundles)]:
            raise InputError(
                f"there is no bundle {unknown[0]!r}: use the labels 0 to {self.n_bundles - 1}"
            )
        new = tuple(str(names.get(label, name)) for label, name in enumerate(self.names))
        if faulty := [name for name in new if not name.strip() or new.count(name) > 1]:
            raise InputError(
                f"the name {faulty[0]!r} is empty or used twice: give each bundle its own"
            )
        return replace(self, names=new)

    def segment(
        self,
        streamlines: Any,
        *,
        transform: Any = None,
        num_threads: int | None = None,
        **options: Any,
    ) -> "Bundles":
        """Label streamlines with these bundles.

        Parameters
        ----------
        streamlines : sequence of (points, 3) arrays, or a tractogram
        transform : 4 x 4 array or function of (N, 3) points, optional
            From the streamlines' RAS+ mm to the dictionary's.
        **options
            `register`, `keep_outliers`, `outlier_threshold`, `chunk_size` and `seed`.

        Returns
        -------
        Bundles
            A cluster for every bundle, empty where it is absent, in the streamlines' own space.
        """
        from kdl_nipype.bundles.result import Bundles  # DIPY is slow to import

        settings = Segmenting.of(options)
        if self.measure.precomputed:
            raise InputError(
                "this dictionary was learnt from a precomputed matrix, so it cannot measure new "
                "streamlines: learn it with a named distance"
            )
        streamlines = in_world_space(streamlines)
        packed = pack(streamlines)
        with limit_threads(NUM_THREADS.check("num_threads", num_threads)):
            pool = alignment_pool(self.measure.n_points, settings.seed).extend(
                packed.batches(settings.chunk_size)
            )
            alignment = align(
                pool.draw(SAMPLE_SIZE).lines, self.landmarks.lines, settings.register, transform
            )
            labeller = self.labeller(settings, alignment)
            labelling = label_all(packed.batches(settings.chunk_size), labeller, self.n_bundles)
            return Bundles(streamlines, packed, labelling, self, alignment.matrix)

    def landmarks_in_subject(self, rows: np.ndarray, transform: np.ndarray | None) -> np.ndarray:
        """Some landmarks, in the space of the subject that `transform` brings to this one."""
        lines = self.landmarks.lines[rows]
        return lines if transform is None else transform_lines(lines, np.linalg.inv(transform))

    def threshold(self, settings: Segmenting) -> float:
        """The score above which these settings reject a streamline."""
        given = settings.outlier_threshold
        return (
            np.inf if settings.keep_outliers else self.outlier_threshold if given is None else given
        )

    def labeller(self, settings: Segmenting, alignment: Alignment | None = None) -> Labeller:
        """A function that labels a batch; no streamline's result depends on the others."""
        threshold = self.threshold(settings)

        def label(batch: Packed, first: int) -> Labelling:
            moved = alignment.moved(batch) if alignment else batch
            lines, lengths = resample(moved, self.measure.n_points)
            usable = np.flatnonzero(lengths > 0)
            labelling = self.label(Sample(lines[usable], first + usable)).placed(usable, len(batch))
            return labelling.rejecting(threshold) if threshold < np.inf else labelling

        return label

    def label(self, sample: Sample) -> Labelling:
        """Code lines that lie in the dictionary's space."""

        def code(rows: slice) -> Labelling:
            found = self.correlate(sample, rows)
            return Labelling(self.codebook.memberships(found), found.nearest)

        _ = self._searcher  # built before the threads ask for it
        return Labelling.join(map_slices(code, len(sample), _ROWS_AT_ONCE), self.n_bundles)

    def correlate(self, sample: Sample, rows: slice) -> Correlations:
        """Some hundreds of lines against the atoms."""
        gamma = self.codebook.gamma
        return correlate(self._searcher(sample)(rows, reach(gamma)), gamma, self.codebook.atoms)

    @cached_property
    def _searcher(self) -> Searcher:
        return self.measure.searcher(self.landmarks)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_searcher"}
