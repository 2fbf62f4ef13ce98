"""Along-tract profiles: an image's weighted mean and SD at the nodes of each bundle.

This is DIPY's `afq_profile` as running sums: it needs no bundle in memory, and leaves out the
points that have no value where DIPY reads zeros.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from kdl_nipype.analysis.cores import Cores
from kdl_nipype.analysis.nodes import Ruler, Stretches, scan_outline
from kdl_nipype.analysis.placement import Footprint
from kdl_nipype.analysis.scalar_maps import ScalarMap
from kdl_nipype.analysis.sections import Sections
from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.errors import InputError
from kdl_nipype.geometry.resampling import Packed, pack
from kdl_nipype.labelling.labels import Labelling
from kdl_nipype.options import BATCH_SIZE, NUM_THREADS, Profiling
from kdl_nipype.threads import limit_threads, map_slices

if TYPE_CHECKING:
    from kdl_nipype.bundles.result import Bundles

__all__ = ["Profiles", "bundle_profiles"]

_BY_PLACE: dict[str | None, type[Cores | Sections]] = {"core": Cores, "area": Sections}
_NODES_AT_ONCE = 200_000
_FEWEST = 0.1  # of the count at a bundle's fullest node: a node that fewer reach is left empty


class _Moments(NamedTuple):
    mean: np.ndarray
    sd: np.ndarray


class Profiles(_Moments):
    """The pair `mean, sd`, bundles x nodes each, with NaN where there is nothing to measure.

    Beside the pair, `n_streamlines` counts the bundle's streamlines that gave each node a value.
    """

    n_streamlines: np.ndarray | None = None

    def __new__(cls, mean: Any, sd: Any, n_streamlines: np.ndarray | None = None) -> Self:
        profiles = super().__new__(cls, mean, sd)
        profiles.n_streamlines = n_streamlines
        return profiles


def bundle_profiles(
    bundles: "Bundles",
    volume: Any,
    affine: Any,
    *,
    weights: Any = None,
    num_threads: int | None = None,
    **options: Any,
) -> Profiles:
    """Sample an image along each bundle.

    Parameters
    ----------
    bundles : Bundles
        From `KernelBundles.cluster` or `Dictionary.segment`.
    volume : 3D array
    affine : 4 x 4 array
        From the voxels of `volume` to the streamlines' RAS+ mm.
    weights : array, optional
        One per streamline, such as SIFT2's, multiplied into the memberships.
    **options
        `n_nodes`, `weighting` and `ignore_zeros`.

    Returns
    -------
    Profiles
        `mean`, `sd` and `n_streamlines`. A node is the same place in every subject segmented with
        one dictionary.
    """
    settings = Profiling.of(options)
    volume, affine = np.asarray(volume, np.float32), np.asarray(affine, float)
    if volume.ndim != 3 or not volume.size:
        raise InputError(f"the volume is {volume.ndim}D or empty: pass one 3D scalar map")
    if not (affine.shape == (4, 4) and np.isfinite(affine).all() and np.linalg.det(affine)):
        raise InputError("the affine is not an invertible 4 x 4 matrix: pass the image's own")
    image = ScalarMap("the volume", volume, affine, ignore_zeros=settings.ignore_zeros)
    if bundles.dictionary is None:
        none = np.empty((0, settings.n_nodes))
        return Profiles(none, none, none.astype(int))
    settings = resolved(settings, bundles.dictionary, weighted=weights is not None)
    shares, packed = weigh(bundles.labelling, settings, weights), pack(bundles.refdata)
    with limit_threads(NUM_THREADS.check("num_threads", num_threads)):
        fetch, batches = packed.__getitem__, lambda: packed.batches(BATCH_SIZE)
        outline = scan_outline(bundles.labelling, fetch)
        ruler = Ruler(bundles.dictionary, bundles.transform, outline, settings.n_nodes)
        return sample_along(
            batches, shares, ruler, [image], Footprint.of(bundles.labelling, fetch)
        )[0]


def resolved(settings: Profiling, dictionary: Dictionary, *, weighted: bool) -> Profiling:
    """With the default weighting filled in. Given weights correct the density in their own way."""
    usual = "membership" if weighted or dictionary.courses is None else "area"
    return replace(settings, weighting=settings.weighting or usual)


class Shares(NamedTuple):
    """Streamlines x bundles: what each counts for, and whether it is one of the bundle's own."""

    weights: sparse.csr_array
    own: sparse.csr_array
    weighting: str | None


def weigh(labelling: Labelling, settings: Profiling, weights: Any = None) -> Shares:
    """A bundle that has no streamline of its own gets nothing of the others'."""
    members = labelling.members()
    sizes = np.array([len(rows) for rows in members])
    parts = np.ones(sizes.sum(), bool), np.concatenate(members), np.append(0, sizes.cumsum())
    own = sparse.csc_array(parts, labelling.memberships.shape).tocsr()
    shares = (own if settings.weighting in ("equal", "core") else labelling.weights).astype("f4")
    if settings.weighting == "area":  # so that the border of a section fades out slowly
        shares = shares.sqrt()
    shares.data *= (sizes > 0)[shares.indices]
    if weights is not None:
        weights = np.ravel(np.asarray(weights, float))
        if len(weights) != len(labelling):
            raise InputError(
                f"{len(weights):,} weights for {len(labelling):,} streamlines; "
                "give one for each, in the tractogram's order"
            )
        if not (np.isfinite(weights).all() and weights.min(initial=0) >= 0 and weights.any()):
            raise InputError("a weight is negative or not finite, or all are 0; correct them")
        factors = (weights / weights.max()).astype(np.float32)
        shares.data *= np.repeat(factors, np.diff(shares.indptr))
    shares.eliminate_zeros()
    return Shares(shares, own, settings.weighting)


def sample_along(
    batches: Callable[[], Iterable[Packed]],
    shares: Shares,
    ruler: Ruler,
    images: Sequence[ScalarMap],
    footprint: Footprint | None,
) -> list[Profiles]:
    """The profiles of each image, in one pass; a weighting by place takes another before it."""

    def total(measure: Callable[..., np.ndarray], sums: np.ndarray) -> np.ndarray:
        return _add_up(batches(), shares, ruler, lambda *part: measure(*part[:3]), sums)

    kind = _BY_PLACE.get(shares.weighting)
    places = kind(ruler.courses, ruler.n_nodes, total) if kind else None

    def measure(label: int, some: Stretches, weights: np.ndarray, own: np.ndarray) -> np.ndarray:
        nodes = some.nodes(ruler.n_nodes)
        weights = weights[:, None] * (places.weights(label, some) if places else 1)
        reached, found = np.isfinite(nodes[..., 0]), []
        for image in images:
            values, inside, in_gap = image.at(nodes)
            known = np.isfinite(values)
            values, held = np.where(known, values, 0), np.where(known, weights, 0)
            terms = held, held * values, held * values**2, known[own], reached, inside, in_gap
            found.append([term.sum(axis=0) for term in terms])
        return np.array(found)

    sums = np.zeros((len(ruler.courses), len(images), 7, ruler.n_nodes))
    sums = _add_up(batches(), shares, ruler, measure, sums).transpose(1, 2, 0, 3)
    profiles = []
    for image, own in zip(images, sums, strict=True):
        weight, first, second, counts = own[:4]
        image.check(ruler.names, own[4:], footprint, valued=bool(weight.any()))
        if ruler.has_courses:
            counts[counts < _FEWEST * counts.max(axis=1, keepdims=True)] = 0
        weight = np.where((counts if ruler.has_courses else weight) > 0, weight, np.nan)
        mean, square = first / weight, second / weight
        variance = square - mean**2
        sd = np.sqrt(np.where(variance < 1e-13 * square, 0, variance))
        profiles.append(Profiles(mean, sd, counts.astype(int)))
    return profiles


def _add_up(
    batches: Iterable[Packed],
    shares: Shares,
    ruler: Ruler,
    measure: Callable[..., np.ndarray],
    sums: np.ndarray,
) -> np.ndarray:
    """Add to each bundle's sums `measure(label, stretches, weights, own)` of its streamlines."""
    step = _NODES_AT_ONCE // ruler.n_nodes

    def add(batch: Packed, weights: sparse.csc_array, own: sparse.csc_array) -> None:
        parts = [
            (label, slice(start, min(start + step, last)))
            for label, (first, last) in enumerate(pairwise(weights.indptr.tolist()))
            for start in range(first, last, step)
        ]

        def of_part(one: slice) -> np.ndarray:
            label, entries = parts[one.start]
            rows, members = weights.indices[entries], own.indices[slice(*own.indptr[label:][:2])]
            some, held = ruler.stretches(label, batch[rows]), weights.data[entries].astype(float)
            return measure(label, some, held, np.isin(rows, members))

        for (label, _), found in zip(parts, map_slices(of_part, len(parts), 1), strict=True):
            sums[label] += found

    first = 0
    for batch in batches:
        rows = slice(first, first := first + len(batch))
        add(batch, shares.weights[rows].tocsc(), shares.own[rows].tocsc())
    return sums
