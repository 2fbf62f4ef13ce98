"""The public dictionary class."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

from kdl_nipype.atomic import AnyPath
from kdl_nipype.bundles.keywords import learn_in_memory
from kdl_nipype.dictionary.archive import read_archive, write_archive
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.dictionary.selection import chosen_labels
from kdl_nipype.errors import InputError
from kdl_nipype.geometry.resampling import in_world_space, pack
from kdl_nipype.labelling.alignment import align, alignment_sample
from kdl_nipype.labelling.labels import label_all
from kdl_nipype.labelling.segmenter import Segmenter
from kdl_nipype.options import NUM_THREADS, Segmenting
from kdl_nipype.threads import limit_threads

if TYPE_CHECKING:
    from kdl_nipype.bundles.result import Bundles


class BundleDictionary(Dictionary):
    """Bundles as learnt from some subjects, ready to label others.

    Get one from `learn`, `from_atlas`, `load` or a clustering's `dictionary`. The constructor and
    the members that docs/reference.md does not list are internal.

    Attributes
    ----------
    names : tuple of str
        The name of each bundle; its place is its label.
    outlier_threshold : float
        A streamline further than this, in mm, from every landmark is an outlier. The bundles of
        an atlas go by each streamline's confidence instead.
    parameters : dict
        The options that it was learnt with, as resolved.
    objective : tuple of float
        The objective per streamline after each round of learning.
    """

    @classmethod
    def learn(cls, subjects: Any, **options: Any) -> Self:
        """Learn unnamed bundles from a sample of each subject's streamlines.

        `subjects` may be a generator, so that one is in memory at a time. The options are
        `n_samples`, `register` and those of `KernelBundles`.
        """
        return cls(**vars(learn_in_memory(subjects, options)))

    @classmethod
    def from_atlas(cls, bundles: Any, **options: Any) -> Self:
        """Learn named bundles from a mapping of names to streamlines, or a labelled tractogram."""
        if isinstance(bundles, str):
            raise InputError(
                f"{bundles}: expected bundles, not a name; open a file with read_tractogram, "
                "or a named atlas with load_atlas"
            )
        return cls.learn([bundles], **options | {"use_labels": True})

    @classmethod
    def load(cls, path: AnyPath) -> Self:
        """Read a file that `save` wrote, in this or any earlier release."""
        return cls(**vars(read_archive(path)))

    def save(self, path: AnyPath, *, force: bool = False) -> None:
        """Write one self-contained .npz file. An existing one is replaced only with `force`."""
        write_archive(self, path, force=force)

    def segment(
        self,
        streamlines: Any,
        *,
        transform: Any = None,
        bundles: str | Iterable[str] | None = None,
        num_threads: int | None = None,
        **options: Any,
    ) -> "Bundles":
        """Label streamlines with these bundles.

        Parameters
        ----------
        streamlines : sequence of (points, 3) arrays, or a tractogram
        transform : 4 x 4 array or function of (N, 3) points, optional
            From the streamlines' RAS+ mm to the dictionary's.
        bundles : names, which may hold shell wildcards, optional
            Give only these bundles. The others still compete for each streamline.
        **options
            `register`, `strictness`, `keep_outliers`, `outlier_threshold`, `chunk_size`, `seed`.

        Returns
        -------
        Bundles
            A cluster for every bundle, empty where it is absent, in the streamlines' own space.
        """
        from kdl_nipype.bundles.result import Bundles  # DIPY is slow to import

        settings = Segmenting.of(options)
        if self.distance.precomputed:
            raise InputError(
                "this dictionary was learnt from a precomputed matrix, so it cannot measure new "
                "streamlines: learn it with a named distance"
            )
        chosen = None if bundles is None else chosen_labels(self.names, bundles)
        streamlines = in_world_space(streamlines)
        packed = pack(streamlines)
        with limit_threads(NUM_THREADS.check("num_threads", num_threads)):
            lines = alignment_sample(packed.batches(settings.chunk_size), self, settings)
            alignment = align(lines, self, settings.register, transform)
            labeller = Segmenter(self, settings, alignment, chosen)
            given = labeller.given
            labelling = label_all(packed.batches(settings.chunk_size), labeller, given.n_bundles)
            return Bundles(
                streamlines, packed, labelling, given, alignment.matrix, labeller.verdicts
            )
