"""Finding which bundles are each other's mirror image, from their centrelines alone.

The midline is fitted, since a head in its scanner's space is off centre and tilted. A plane is four
numbers: its unit normal, which points to the right, and its offset along that normal.
"""

import numpy as np

from kdl_nipype.distances.matrices import pairwise
from kdl_nipype.geometry.centrelines import line_lengths, runs_against

# The least x component of the midline's normal, which allows a tilt of 30°. Chosen.
MIN_NORMAL_X = np.cos(np.radians(30))
# How many candidates for the midline are tried on all centrelines. Chosen.
_MAX_PLANES = 40
# How many centrelines, the longest, are used to fit the midline. Chosen.
_MAX_CENTRELINES = 200
# How often the best candidate is fitted again to its pairs. Chosen.
_REFITS = 3
# The largest MDF between a centreline and its counterpart's mirror image, as a share of their mean
# length, or of the median length of all if that is more. Chosen.
_PAIR_DISTANCE = 0.25


def mirror_pairs(centrelines: np.ndarray) -> list[tuple[int, int, bool]]:
    """Return each mirror pair as (right label, left label, whether they start at opposite ends)."""
    if (plane := midline(centrelines)) is None:
        return []
    rights, lefts, _ = _matches(centrelines, plane)
    opposed = runs_against(reflected(centrelines[lefts], plane), centrelines[rights])
    found = zip(rights.tolist(), lefts.tolist(), opposed.tolist(), strict=True)
    return [pair for pair in found if pair[0] != pair[1]]


def as_left_and_right(pairs: list[tuple[int, int, bool]]) -> np.ndarray:
    """Return the result of `mirror_pairs` as an array (pairs, 2) of left and right, sorted."""
    return np.array(sorted((left, right) for right, left, _ in pairs), np.int64).reshape(-1, 2)


def midline(centrelines: np.ndarray) -> np.ndarray | None:
    """Return the midline, or None if no two centrelines lie side by side.

    Each centreline proposes the plane midway between itself and the one to its left that mirrors it
    best. The proposal that pairs up all the centrelines best is then refitted to those pairs.
    """
    longest = np.argsort(-line_lengths(centrelines), kind="stable")[:_MAX_CENTRELINES]
    centrelines = centrelines[longest]
    centres, proposals = centrelines.mean(axis=1), []
    for centreline, centre in zip(centrelines, centres, strict=True):
        separations = centre - centres
        norms = np.linalg.norm(separations, axis=1)
        if len(lefts := np.flatnonzero(separations[:, 0] > MIN_NORMAL_X * norms)):
            normals = separations[lefts] / norms[lefts, None]
            offsets = np.sum(normals * (centre + centres[lefts]) / 2, axis=1)
            planes = np.column_stack([normals, offsets])
            misfits = pairwise(centreline[None], reflected(centrelines[lefts], planes), "mdf")[0]
            proposals.append(
                (misfits.min() / norms[lefts[misfits.argmin()]], planes[misfits.argmin()])
            )
    if not proposals:
        return None
    likeliest = (plane for _, plane in sorted(proposals, key=lambda one: one[0])[:_MAX_PLANES])
    plane = max(likeliest, key=lambda plane: _matches(centrelines, plane)[2].sum())
    for _ in range(_REFITS):
        rights, lefts, fits = _matches(centrelines, plane)
        if not np.any(rights != lefts):
            break
        normal = fits @ (centres[rights] - centres[lefts])
        normal /= np.linalg.norm(normal)
        middle = np.average(centres[rights] + centres[lefts], axis=0, weights=fits) / 2
        plane = np.append(normal, normal @ middle)
    return plane


def _matches(
    centrelines: np.ndarray, plane: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pair the centrelines across `plane`, the closest pair first and each centreline once.

    Returns the right labels, the left labels, and how well each pair fits, from 0 to 1. A
    commissure is paired with itself.
    """
    images = reflected(centrelines, plane)
    lateral = centrelines.mean(axis=1) @ plane[:3] - plane[3]
    possible = (lateral[:, None] > 0) & (lateral <= 0) | np.diag(runs_against(images, centrelines))
    distances = np.where(possible, pairwise(centrelines, images, "mdf"), np.inf)
    return closest_pairs(distances, line_lengths(centrelines))


def closest_pairs(
    distances: np.ndarray, lengths: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Pair bundles by their `distances` to each other's mirror images, the closest pair first.

    Each bundle is paired once at most, and only at a distance that is small for the `lengths`.
    Returns the pairs' rows, their columns, and how well each fits, from 0 to 1.
    """
    limits = _PAIR_DISTANCE * np.maximum((lengths[:, None] + lengths) / 2, np.median(lengths))
    candidates = np.argwhere(distances < limits)
    taken: set[int] = set()
    pairs = []
    for pair in candidates[distances[tuple(candidates.T)].argsort(kind="stable")].tolist():
        if taken.isdisjoint(pair):
            taken.update(pair)
            pairs.append(pair)
    rows, columns = np.array(pairs, int).reshape(-1, 2).T
    return rows, columns, (1 - distances[rows, columns] / limits[rows, columns]) ** 2


def reflected(lines: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """Return the mirror images of the lines, in one plane for all or in one plane each."""
    normals, offsets = planes[..., None, :3], planes[..., None, 3:]
    heights = np.sum(lines * normals, axis=2, keepdims=True) - offsets
    return (lines - 2 * heights * normals).astype(np.float32)
