"""The public dictionary class."""

import os
from collections.abc import Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any, Self

from kdl_nipype.bundles.keywords import learn_in_memory
from kdl_nipype.dictionary.archive import read_archive, write_archive
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import InputError
from kdl_nipype.io.images import AnyImage
from kdl_nipype.io.tractograms.memory import InMemory
from kdl_nipype.labelling.alignment import alignment_sample
from kdl_nipype.labelling.labels import label_all
from kdl_nipype.options import CohortLearning, Learning, Pooling, Segmenting, named_options
from kdl_nipype.results.streamlines import Held
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.runtime.threads import alongside
from kdl_nipype.stages.segment import Segmentation
from kdl_nipype.training.naming import renamed

if TYPE_CHECKING:
    from kdl_nipype.bundles.result import Bundles


class BundleDictionary(Dictionary):
    """Bundles that were learnt from some subjects, and can label others.

    Get one from `learn`, `from_atlas`, `load` or `load_atlas`, or as the ``dictionary`` of a
    result. The constructor and the members that the manual does not list are internal.

    Attributes
    ----------
    names : tuple of str
        The name of each bundle, in the order of the labels.
    n_bundles : int
        The number of bundles.
    colors : list of str
        The colour that reports and figures give each bundle, as "#rrggbb".
    outlier_threshold : float
        A streamline further than this, in mm, from every landmark is an outlier. The bundles of
        an atlas go by each streamline's confidence instead.
    parameters : dict
        The options that it was learnt with, including the values that were taken from the data.
    objective : tuple of float
        The objective per streamline after each round of learning. It is empty for the method
        "auto" and for an atlas, which do not iterate.
    """

    @classmethod
    @named_options(CohortLearning, Pooling, but=("graph",))
    def learn(
        cls,
        subjects: Any,
        *,
        distance: Any = None,
        parcellation: AnyImage | None = None,
        extend: "AnyPath | BundleDictionary | None" = None,
        num_threads: int | None = None,
        **options: Any,
    ) -> Self:
        """Learn one set of bundles from a sample of each subject's streamlines.

        Parameters
        ----------
        subjects : iterable
            For each subject, its streamlines in RAS+ mm, a tractogram, or a mapping of bundle
            names to streamlines. With a generator, only one subject is in memory at a time.
        extend : str, path or BundleDictionary, optional
            An atlas's name, such as "hcp1065", or a dictionary. Its bundles come first, and are
            followed by those that the subjects share among the streamlines that it leaves. The
            subjects are registered to it, and the added bundles are symmetric.
        **options
            ``n_samples`` is the size of each subject's sample (5,000 by default).
            ``register=True`` aligns the subjects to the first; without it, they must already lie
            in one space. ``use_labels=True`` learns the subjects' own named bundles, and not new
            clusters. ``symmetric=True`` defines each bundle and its twin in the other hemisphere
            from the streamlines of both. The other options are those of `KernelBundles`, except
            that a graph or a matrix of distances cannot be given. For several raw whole brains,
            the default ``method`` is "gksc", or "ksc" if ``n_bundles`` is given.

        Returns
        -------
        BundleDictionary
            It lies in the space of the first subject, or of the atlas that it extends.
        """
        options |= {"distance": distance, "parcellation": parcellation, "num_threads": num_threads}
        return cls(**vars(learn_in_memory(subjects, options, extend)))

    @classmethod
    @named_options(
        Learning, Pooling, but=("n_bundles", "method", "use_labels", "graph", "parcellation")
    )
    def from_atlas(
        cls, bundles: Any, *, distance: Any = None, num_threads: int | None = None, **options: Any
    ) -> Self:
        """Learn the named bundles of one labelled tractogram.

        Parameters
        ----------
        bundles : mapping of str to streamlines, or Tractogram
            The streamlines of each bundle in RAS+ mm, or a tractogram whose groups are the bundles.
        **options
            As for `learn`, without ``n_bundles`` and ``method``.

        Returns
        -------
        BundleDictionary
            It has the input's names, and lies in the input's space.
        """
        if isinstance(bundles, str):
            raise InputError(
                f"{bundles}: expected bundles, not a name; open a file with read_tractogram, "
                "or a named atlas with load_atlas"
            )
        options["use_labels"] = True
        return cls.learn([bundles], distance=distance, num_threads=num_threads, **options)

    @classmethod
    def load(cls, path: AnyPath) -> Self:
        """Read a dictionary that this or any earlier release wrote.

        Parameters
        ----------
        path : path
            A file from `save` or ``kdl learn``, or the ``dictionary.npz`` of a result folder.

        Returns
        -------
        BundleDictionary
        """
        return cls(**vars(read_archive(path)))

    def renamed(self, names: Mapping[int, str]) -> Self:
        """Return a copy in which some bundles have new names.

        Parameters
        ----------
        names : mapping of int to str
            The new name of each of these labels. Bundles that get one name are merged, with a
            warning. The merged bundle takes the place of the first, and later labels move up.

        Returns
        -------
        BundleDictionary
        """
        return type(self)(**vars(renamed(self, names)))

    def save(self, path: AnyPath, *, force: bool = False) -> None:
        """Write the dictionary as one self-contained .npz file.

        Parameters
        ----------
        path : path
            The file to write.
        force : bool
            Replace the file if it exists. Without this, an existing file is an `InputError`.
        """
        write_archive(self, path, force=force)

    @named_options(Segmenting)
    def segment(
        self,
        streamlines: Any,
        *,
        transform: Any = None,
        invert_transform: bool = False,
        bundles: str | Iterable[str] | None = None,
        use_labels: bool = False,
        num_threads: int | None = None,
        **options: Any,
    ) -> "Bundles":
        """Label streamlines with these bundles.

        Parameters
        ----------
        streamlines : sequence of arrays of shape (n_points, 3), or a tractogram
            The streamlines in RAS+ mm. Unless they lie in the dictionary's space, give
            ``register=True`` or a ``transform``. An extended dictionary registers by itself.
        transform : path, array of shape (4, 4) or callable, optional
            The map from the streamlines' RAS+ mm to the dictionary's. A file is read as by
            ``--transform``. A callable takes and returns points of shape (n, 3).
        invert_transform : bool
            The file's transform runs from the dictionary to the streamlines.
        bundles : str or iterable of str, optional
            The names of the bundles to return, which may hold shell wildcards. The other bundles
            still compete for each streamline.
        use_labels : bool
            Keep a tractogram's own groups as the bundles, matched to these by their names.
        num_threads : int, optional
            The number of threads. By default, every core that the process was granted.
        **options
            ``register=True`` aligns the streamlines to the dictionary first. ``strictness`` runs
            from 0.5, for fuller bundles, to 2, for cleaner ones. ``keep_outliers=True`` labels
            every streamline, however poorly it fits. The manual's reference describes the others:
            ``outlier_threshold``, ``chunk_size`` and ``seed``.

        Returns
        -------
        Bundles
            A cluster for every bundle, empty where it is absent, in the streamlines' own space.
        """
        from kdl_nipype.bundles.result import Bundles  # DIPY is slow to import

        settings = Segmenting(**options)
        if self.distance.precomputed:
            raise InputError(
                "this dictionary was learnt from a precomputed matrix, so it cannot measure new "
                "streamlines: learn it with a named distance"
            )
        held = Held(InMemory(streamlines), settings.chunk_size)
        file = transform if isinstance(transform, str | os.PathLike) else None
        with held.running("segment", num_threads, transform=file) as run:
            job = Segmentation(settings, transform, invert_transform, bundles, use_labels)
            job.choose(self)
            lines = alignment_sample(held.input.survey(), self, settings)
            job.align(held.input, lines, strict=False)
            with alongside(partial(job.fit_warp, lines)):
                job.follow()
            labelling = label_all(held.input.batches(), job.labeller, job.given.n_bundles)
            return Bundles(job.result(run, held, labelling))
