"""The result as users meet it: a DIPY cluster map that measures, tabulates and saves itself."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import nibabel as nib
import numpy as np
from dipy.segment.clustering import ClusterMapCentroid

from kdl_nipype.atlases.lookup import label_of, lookup
from kdl_nipype.bundles.cluster import Bundle, StoredStreamlines
from kdl_nipype.errors import InputError, some_of, warn
from kdl_nipype.io.images import AnyImage
from kdl_nipype.io.text.frames import frame_of, html_of
from kdl_nipype.io.tractograms.formats import grid_of
from kdl_nipype.labelling.verdicts import STATUSES, UNJUDGED
from kdl_nipype.options import Imaging, Profiling, named_options
from kdl_nipype.results.images import RegionCounter, bundle_images
from kdl_nipype.results.measures import TEXTS, TITLES, laterality_columns, mean_columns
from kdl_nipype.results.measuring import Measuring, Profiler
from kdl_nipype.results.profiles import profile_lines
from kdl_nipype.results.result import Result, unpickled
from kdl_nipype.results.streamlines import Held
from kdl_nipype.runtime.atomic import AnyPath
from kdl_nipype.runtime.run import running
from kdl_nipype.runtime.threads import limit_threads
from kdl_nipype.stages.saving import save_result

if TYPE_CHECKING:
    from pandas import DataFrame

_SHOWN_COLUMNS = ["name", "status", "n_streamlines", "length_mm", "volume_mm3"]


def _of_labelling(name: str) -> Any:
    """Return an attribute that is a part of the labelling, which later measures go by."""

    def change(result: Result, value: Any) -> None:
        result.labelling = replace(result.labelling, **{name: value})

    return property(lambda result: getattr(result.labelling, name), change)


class Bundles(Result, ClusterMapCentroid):
    """The result of clustering or segmenting: a DIPY cluster map in which cluster i is bundle i.

    It is the same whether it was just computed or came from `load_result`. ``result[name]`` gives
    the cluster of that name, whose ``indices`` are the rows of its streamlines in the input. An
    atlas's bundles also answer to their usual names, such as "CST_L".

    A cluster's centroid is the bundle's most central streamline, resampled to 20 points. A bundle
    without streamlines has an empty cluster, whose centroid is its central landmark in the
    dictionary. The constructor, and the members that are not listed here, are internal.

    Attributes
    ----------
    labels : ndarray of int32, shape (n_streamlines,)
        The bundle of each input streamline, or -1 for none.
    memberships : scipy.sparse.csr_array, shape (n_streamlines, n_bundles)
        How each streamline is divided among the bundles. A labelled streamline's row sums to 1,
        and is largest at its label.
    scores : ndarray of float32, shape (n_streamlines,)
        Each streamline's distance in mm to the dictionary's nearest landmark. It is NaN for a
        streamline that cannot be measured, such as an empty one.
    confidence : ndarray of float32, shape (n_streamlines,), or None
        With an atlas, the probability that each streamline belongs to its best-matching bundle.
    names : tuple of str
        The name of each bundle.
    status : tuple of str
        Whether each bundle is "found", "doubtful" or "absent".
    notes : tuple of str
        For each bundle that is doubtful or absent, the reason.
    dictionary : BundleDictionary
        The dictionary that gave the labels. It is None if `KernelBundles` got no streamlines.
    transform : ndarray of shape (4, 4), or None
        The affine from the streamlines' space to the dictionary's, if they were moved.
    warp : callable or None
        After registration, or with a file of a non-linear transform, the function that moves
        points of shape (n, 3) to the dictionary's space. ``transform`` is then less exact.
    """

    memberships, scores, confidence = map(_of_labelling, ("memberships", "scores", "confidence"))

    def __init__(self, result: Result) -> None:
        vars(self).update(vars(result))
        lines = self.lines
        refdata = lines.file.streamlines if isinstance(lines, Held) else StoredStreamlines(lines)
        ClusterMapCentroid.__init__(self, refdata=refdata)
        self.names = self.dictionary.names if self.dictionary else ()
        self.status = tuple(verdict.status for verdict in self.verdicts)
        self.notes = tuple(verdict.note for verdict in self.verdicts)
        for label, rows in enumerate(self.labelling.members() if self.names else ()):
            self.add_cluster(Bundle(self, label, rows))
        if isinstance(lines, Held):  # the caller may change the streamlines afterwards
            _ = self.centroids

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "provenance" not in state:
            vars(self).update(vars(unpickled(state, self.refdata)))

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, list):
            return [self[one] for one in key]
        if not isinstance(key, str):
            return super().__getitem__(key)
        kept = {cluster.id: cluster for cluster in self}  # DIPY lets a caller remove some
        return kept[label_of(self.names, key)]

    def __contains__(self, key: object) -> bool:
        if isinstance(key, str):
            return lookup(self.names).label(key) is not None
        return key in self.clusters

    def _ipython_key_completions_(self) -> list[str]:
        return list(self.names)

    def __repr__(self) -> str:
        atlas, counts = self.provenance["parameters"].get("atlas"), Counter(self.status)
        statuses = (
            f"{counts[one]} {one or 'not judged'}" for one in (*STATUSES, UNJUDGED) if counts[one]
        )
        lines = [
            f"<Bundles: {np.sum(self.labels >= 0):,} of {len(self.labels):,} streamlines in "
            f"{len(self.names):,} bundles" + f" of {atlas}" * bool(atlas),
            f"status: {', '.join(statuses) or 'none'}",
            f"maps: {some_of(self.sampled, 6) or 'none'}",
        ]
        return "\n  ".join(lines + [f"folder: {self.path}"] * bool(self.path)) + ">"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        table = self.table.reindex(columns=_SHOWN_COLUMNS)
        for name, means in self.means.groupby("map", sort=False):
            table[f"mean {name}"] = means["mean"].to_numpy()
        return f"<pre>{escape(repr(self))}</pre>{html_of(table)}"

    @property
    def table(self) -> "DataFrame":
        """Each bundle's size, shape and status, as in ``bundles.tsv``."""
        with limit_threads(None):
            return frame_of(
                self.columns if self.names else dict.fromkeys(_SHOWN_COLUMNS, ()), TEXTS
            )

    @property
    def profiles(self) -> "DataFrame":
        """A row for each map, bundle and node, as in ``profiles.tsv``; none before `measure`."""
        return frame_of(profile_lines(self.sampled, self.names), TEXTS)

    @property
    def means(self) -> "DataFrame":
        """Each map's mean over each whole bundle, as in ``means.tsv``."""
        return frame_of(mean_columns(self.sampled, self.names), TEXTS)

    @property
    def laterality(self) -> "DataFrame":
        """An index for each measure and each pair of bundles, as in ``laterality.tsv``."""
        if not self.names:
            return frame_of(dict.fromkeys(TITLES["laterality.tsv"], ()), TEXTS)
        with limit_threads(None):
            return frame_of(laterality_columns(self.dictionary, self.columns, self.sampled), TEXTS)

    @property
    def regions(self) -> "DataFrame":
        """A row for each bundle and region, as in ``regions.tsv``; see `measure_regions`."""
        return frame_of(self.region_columns or dict.fromkeys(TITLES["regions.tsv"], ()), TEXTS)

    @named_options(Profiling)
    def measure(
        self,
        maps: Mapping[str, AnyImage] | None = None,
        *,
        fields: str | Sequence[str] = (),
        weights: Any = None,
        num_threads: int | None = None,
        **options: Any,
    ) -> Self:
        """Add the profiles and the means of some maps, as ``--map`` and ``kdl profile`` do.

        A map replaces an earlier one of the same name. No file changes until you `save`.

        Streamlines in memory that have no grid, as from a TCK file, get that of the first map, as
        they do with ``--map``. The volumes and surfaces of `table` are then measured in its voxels.

        Parameters
        ----------
        maps : mapping of str to path or nibabel image
            Each scalar map, in the space of the streamlines, under its name.
        fields : str or sequence of str
            The names of values that the tractogram stores with each point, to measure likewise.
        weights : path or array of shape (n_streamlines,), optional
            A weight for each streamline, such as SIFT2's. With or without a map, `table` gets
            each bundle's sum as ``weight``.
        num_threads : int, optional
            The number of threads. By default, every core that the process was granted.
        **options
            ``n_nodes`` is the number of nodes along a bundle. ``weighting`` is "area",
            "membership", "equal" or "core". ``ignore_zeros`` leaves out the voxels that are 0.

        Returns
        -------
        Bundles
            This result, which now has `profiles` and `means`.
        """
        fields = [fields] if isinstance(fields, str) else list(fields)
        if not isinstance(maps := {} if maps is None else maps, Mapping) or not (
            maps or fields or weights is not None
        ):
            raise InputError('give each map under its name, as in measure({"FA": "fa.nii.gz"})')
        images, settings = list(maps.values()), Profiling(**options)
        with running("profile", num_threads) as run:
            profiler = Profiler(
                Measuring(images, list(map(str, maps)), fields, weights, settings), run
            )
            profiler.check_weights(len(self.labels))
            if self.names:
                measured = self.with_reference(grid_of(images[0])) if images else self
                profiler.add_to(measured)
                self.take_over(measured)
        return self

    def measure_regions(
        self,
        image: AnyImage,
        *,
        names: AnyPath | Mapping[int, str] | None = None,
        space: str = "subject",
        num_threads: int | None = None,
    ) -> Self:
        """Add the share of each bundle that runs through, and ends in, each region of an image.

        This is ``kdl regions``. The table replaces any earlier one.

        Parameters
        ----------
        image : path or nibabel image
            A parcellation or a lesion mask, in the space of the streamlines.
        names : path or mapping of int to str, optional
            The regions' names, or a table of them such as FreeSurfer's.
        space : str
            "atlas" if the image lies in the dictionary's space instead, such as MNI space.
        num_threads : int, optional
            The number of threads. By default, every core that the process was granted.

        Returns
        -------
        Bundles
            This result, which now has `regions`.
        """
        with running("regions", num_threads) as run:
            counter = RegionCounter(image, names, space)
            if self.names:
                counter.add_to(self, run)
        return self

    @named_options(Imaging)
    def image(
        self,
        bundle: str | int,
        *,
        reference: AnyImage | None = None,
        num_threads: int | None = None,
        **options: Any,
    ) -> nib.Nifti1Image:
        """Return an image of one bundle, as ``kdl maps`` writes it.

        Parameters
        ----------
        bundle : str or int
            The bundle's name or its label.
        reference : path or nibabel image, optional
            The image whose grid to use. By default it is that of the streamlines.
        num_threads : int, optional
            The number of threads. By default, every core that the process was granted.
        **options
            ``kind`` is "probability", "mask", "density", "ends" or "nodes". For the last,
            ``n_nodes`` is by default that of the profiles. ``space="atlas"`` gives the image in the
            dictionary's space, by default on the grid of its template.
        """
        label, settings = label_of(self.names, bundle), Imaging(**options)
        with running("maps", num_threads):
            [image] = bundle_images(self, range(label, label + 1), settings, reference)
        return image

    def save(self, folder: AnyPath, *, force: bool = False) -> Path:
        """Write the folder that the command would, with its report, and return its path.

        Parameters
        ----------
        folder : path
            The folder to write. It may be the one that this result was loaded from.
        force : bool
            Replace a result that is there already. Without this, that is an `InputError`.
        """
        if not len(self.labels) or not self.names:
            raise InputError(f"{folder}: there is no streamline to save; check the tracking")
        with limit_threads(None):
            save_result(self, folder, force=force)
        if self.is_warped and not (self.folder or self.warp):
            warn(f"{folder}: a function cannot be saved, so it has only the nearest affine")
        return Path(folder)
