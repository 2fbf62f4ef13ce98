"""Along-tract profiles: an image's weighted mean and SD at evenly spaced nodes of each bundle.

This is DIPY's `afq_profile` with its `orient_by`, as running sums: it needs no bundle in memory,
and leaves out the points that have no value where DIPY reads zeros.
"""

import warnings
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import sparse

from kdl_nipype.bundles.dictionary import BundleDictionary
from kdl_nipype.bundles.labelling import Labelling
from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.geometry.resampling import Packed, pack, resample
from kdl_nipype.jit import jit
from kdl_nipype.options import BATCH_SIZE, NUM_THREADS, Profiling
from kdl_nipype.threads import limit_threads, map_slices

if TYPE_CHECKING:
    from kdl_nipype.bundles.result import Bundles

__all__ = ["Profiles", "bundle_profiles"]

_ORIENTING_POINTS = 12


class Profiles(NamedTuple):
    """Bundles x nodes each; NaN where a bundle is empty or the image has no value."""

    mean: np.ndarray
    sd: np.ndarray


class Image(NamedTuple):
    """A 3D image, and what to call it in a message."""

    name: str
    values: np.ndarray
    affine: np.ndarray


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
        From `KernelBundles.cluster` or `BundleDictionary.segment`.
    volume : 3D array
    affine : 4 x 4 array
        From the voxels of `volume` to the streamlines' RAS+ mm.
    weights : array, optional
        One per streamline, such as SIFT2's, multiplied into the memberships.
    **options
        `n_nodes` and `weighting`.

    Returns
    -------
    Profiles
        `mean` and `sd`. Node 0 is the same end in every subject segmented with one dictionary.
    """
    settings = Profiling.of(options)
    image = Image("the volume", np.asarray(volume, np.float32), np.asarray(affine, float))
    if image.values.ndim != 3 or not image.values.size:
        raise InputError(f"the volume is {image.values.ndim}D or empty: pass one 3D scalar map")
    usable = image.affine.shape == (4, 4) and np.isfinite(image.affine).all()
    if not (usable and np.linalg.det(image.affine)):
        raise InputError("the affine is not an invertible 4 x 4 matrix: pass the image's own")
    if bundles.dictionary is None:
        return Profiles(*np.empty((2, 0, settings.n_nodes)))
    shares = weigh(Labelling(bundles.memberships, bundles.scores), settings, weights)
    references = oriented_prototypes(bundles.dictionary, bundles.transform)
    with limit_threads(NUM_THREADS.check("num_threads", num_threads)):
        batches = pack(bundles.refdata).batches(BATCH_SIZE)
        return sample_along(batches, shares, references, [image], settings.n_nodes)[0]


def oriented_prototypes(dictionary: BundleDictionary, transform: np.ndarray | None) -> np.ndarray:
    """Each bundle's prototype in the subject's space. Its first point marks node 0."""
    return dictionary.landmarks_in_subject(dictionary.prototypes, transform)


def weigh(labelling: Labelling, settings: Profiling, weights: Any = None) -> sparse.csr_array:
    """Streamlines x bundles: what each counts for. A bundle that labels none gets nothing."""
    shares, labels = labelling.memberships.copy(), labelling.labels
    per_row = np.diff(shares.indptr)
    if settings.weighting == "equal":
        shares.data[:] = shares.indices == np.repeat(labels, per_row)
    shares.data *= (np.bincount(labels + 1, minlength=shares.shape[1] + 1)[1:] > 0)[shares.indices]
    if weights is not None:
        weights = np.ravel(np.asarray(weights, float))
        if len(weights) != len(labels):
            raise InputError(
                f"{len(weights):,} weights for {len(labels):,} streamlines; "
                "give one for each, in the tractogram's order"
            )
        if not (np.isfinite(weights).all() and weights.min(initial=0) >= 0 and weights.any()):
            raise InputError("a weight is negative or not finite, or all are 0; correct them")
        shares.data *= np.repeat((weights / weights.max()).astype(np.float32), per_row)
    shares.eliminate_zeros()
    return shares


def sample_along(
    batches: Iterable[Packed],
    shares: sparse.csr_array,
    references: np.ndarray,
    images: Sequence[Image],
    n_nodes: int,
) -> list[Profiles]:
    """The profiles of each image, in one pass over the streamlines."""
    references = _resample_in_direction(references)
    volumes = [(np.array(i.values, np.float32, order="C"), np.linalg.inv(i.affine)) for i in images]
    sums = np.zeros((len(images), len(references), 3, n_nodes))  # of w, w v and w v²
    counts = np.zeros((len(images), 3), np.int64)  # of nodes: all, in the image, with a value

    def add(batch: Packed, shares: sparse.csr_array) -> None:
        def gather(rows: slice) -> tuple[np.ndarray, np.ndarray]:
            part = shares[rows]
            used = np.flatnonzero(np.diff(part.indptr))
            return _moments(batch[rows][used], part[used], references, volumes, n_nodes)

        for moments, tally in map_slices(gather, len(batch), max(2048, 8 * len(references))):
            sums[...] += moments
            counts[...] += tally

    first = 0
    for batch in batches:
        add(batch, shares[first : first + len(batch)])
        first += len(batch)
    profiles = []
    for image, moments, tally in zip(images, sums, counts, strict=True):
        check_coverage(image.name, tally[1], tally[0], "points")
        if tally[0] and not tally[2]:
            raise InputError(f"{image.name}: it is NaN all along the streamlines; check the image")
        with np.errstate(invalid="ignore"):
            mean, square = moments[:, 1] / moments[:, 0], moments[:, 2] / moments[:, 0]
        variance = square - mean**2
        profiles.append(Profiles(mean, np.sqrt(np.where(variance < 1e-13 * square, 0, variance))))
    return profiles


def check_coverage(name: str, inside: int, total: int, what: str) -> None:
    """Refuse an image that misses most of the bundles, and warn of one that misses some."""
    outside = 1 - inside / total if total else 0
    fault = f"{name}: {outside:.0%} of the bundles' {what} fall outside this image"
    if outside > 0.5:
        raise InputError(f"{fault}; give one in the space of the streamlines")
    if outside > 0.01:
        message = f"{fault} and are left out; check that it is in their space"
        warnings.warn(message, KdlWarning, stacklevel=4)


def _resample_in_direction(lines: np.ndarray) -> np.ndarray:
    """`resample` gives a line and its reverse alike, so those that it turned are turned back."""
    resampled = resample(pack(lines), _ORIENTING_POINTS)[0]
    turned = np.any(resampled[:, 0] != lines[:, 0], axis=1)
    resampled[turned] = resampled[turned, ::-1]
    return resampled


def _moments(
    batch: Packed,
    shares: sparse.csr_array,
    references: np.ndarray,
    volumes: list[tuple[np.ndarray, np.ndarray]],
    n_nodes: int,
) -> tuple[np.ndarray, np.ndarray]:
    nodes, n_bundles = resample(batch, n_nodes)[0].reshape(-1, 3), len(references)
    entries = shares.tocoo()
    lines, targets = resample(batch, _ORIENTING_POINTS)[0][entries.row], references[entries.col]
    gaps = (lines - targets, lines[:, ::-1] - targets)
    direct, flipped = (np.sqrt(np.einsum("ijk,ijk->ij", gap, gap)).sum(axis=1) for gap in gaps)
    # A streamline is turned for each of its bundles apart; turned ones are summed in a second half.
    places = entries.col + n_bundles * (flipped < direct), entries.row
    summing = sparse.csr_array((entries.data.astype(float), places), (2 * n_bundles, len(batch)))
    moments, counts = [], []
    for volume, to_voxels in volumes:
        powers = np.zeros((len(nodes), 3))
        inside = _interpolate(volume, to_voxels, nodes, powers)
        both = (summing @ powers.reshape(len(batch), 3 * n_nodes)).reshape(2, n_bundles, n_nodes, 3)
        moments.append((both[0] + both[1, :, ::-1]).transpose(0, 2, 1))
        counts.append((len(nodes), inside, int(powers[:, 0].sum())))
    return np.array(moments), np.array(counts)


@jit
def _interpolate(volume: np.ndarray, m: np.ndarray, points: np.ndarray, powers: np.ndarray) -> int:
    """Write 1, v and v² of each point's trilinear value; return how many lie in the image.

    Voxels that are not finite are left out, and so is a point that rests mostly on them.
    """
    nx, ny, nz = volume.shape
    inside = 0
    for row in range(len(points)):
        a, b, c = points[row, 0], points[row, 1], points[row, 2]
        x = m[0, 0] * a + m[0, 1] * b + m[0, 2] * c + m[0, 3]
        y = m[1, 0] * a + m[1, 1] * b + m[1, 2] * c + m[1, 3]
        z = m[2, 0] * a + m[2, 1] * b + m[2, 2] * c + m[2, 3]
        if not (-0.5 <= x <= nx - 0.5 and -0.5 <= y <= ny - 0.5 and -0.5 <= z <= nz - 0.5):
            continue
        inside += 1
        x, y, z = max(x, 0.0), max(y, 0.0), max(z, 0.0)
        i, j, k = int(x), int(y), int(z)
        total = weight = 0.0
        for corner in range(8):
            di, dj, dk = corner >> 2, corner >> 1 & 1, corner & 1
            value = volume[min(i + di, nx - 1), min(j + dj, ny - 1), min(k + dk, nz - 1)]
            if abs(value) < np.inf:
                share = abs((1 - di - x + i) * (1 - dj - y + j) * (1 - dk - z + k))
                total += share * value
                weight += share
        if weight >= 0.5:
            powers[row, 0], powers[row, 1] = 1.0, total / weight
            powers[row, 2] = powers[row, 1] * powers[row, 1]
    return inside
