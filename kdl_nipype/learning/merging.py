"""Many small atoms, merged into bundles: the `auto` method.

One atom cannot cover a bundle that fans out. So the landmarks are cut into small, tight atoms, and
groups of atoms are merged in order of

    cost = mean distance / (1 + contact / 0.004) ** 0.27,

where contact is the share of their members' nearest neighbours that lie in the other group.
Distance alone splits fans, and contact alone chains bundles that run side by side. The constants
were fitted on random subsets of two atlases; docs/method.md says how.
"""

import numpy as np
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from kdl_nipype.jit import jit
from kdl_nipype.learning.codebook import Codebook, Search, correlate, reach
from kdl_nipype.threads import map_slices

_NEIGHBOURS = 7
_CONTACT_SCALE, _CONTACT_POWER = 0.004, 0.27
_NATURAL_COST = 0.28  # of the typical distance


def tight_groups(square: np.ndarray, count: int) -> np.ndarray:
    """Cut a distance matrix into `count` groups by Ward's linkage, which draws no random number."""
    size = len(square)
    if count >= size or count == 1:
        return np.arange(size) % count
    tree = hierarchy.linkage(squareform(square, checks=False), "ward")
    tree[:, 2] = np.arange(size - 1)  # ties in height would give fewer groups than asked
    return hierarchy.fcluster(tree, size - count - 0.5, "distance") - 1


def mean_atoms(groups: np.ndarray) -> sparse.csr_array:
    """An atom for each group: the mean of its landmarks."""
    weights = (1 / np.bincount(groups)[groups]).astype(np.float32)
    return sparse.csr_array(
        (weights, (np.arange(len(groups), dtype=np.int32), groups.astype(np.int32)))
    )


def mean_distances(square: np.ndarray, atoms: sparse.csr_array) -> np.ndarray:
    """The mean distance between the landmarks of each two atoms."""
    return atoms.T @ (atoms.T @ square).T


def atom_spacing(between: np.ndarray) -> float:
    """The median distance from an atom to the nearest other one."""
    others = between + np.diag(np.full(len(between), np.inf))
    return float(np.median(others.min(axis=1)))


def contacts(
    codebook: Codebook, search: Search, n_samples: int, groups: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each atom's mass, and how often its members have another's landmark among their nearest.

    Each neighbour counts by a kernel whose width is the local scale of both.
    """
    radius = reach(codebook.gamma)

    def survey(rows: slice) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        found = search(rows, radius)
        near = np.full((found.shape[0], _NEIGHBOURS + 1), np.inf, np.float32)
        which = np.zeros(near.shape, np.int32)
        _keep_nearest(found.indptr, found.indices, found.data, near, which)
        return codebook.memberships(correlate(found, codebook.gamma, codebook.atoms)), near, which

    shares, nears, whiches = zip(*map_slices(survey, n_samples, 512), strict=True)
    memberships, near = sparse.vstack(shares, format="csr"), np.concatenate(nears).astype(float)
    which = np.concatenate(whiches)[:, :-1]
    limit = np.hypot(near[:, :1], radius)  # a search may or may not return what lies beyond
    near[near > limit] = np.inf
    scale = np.minimum(near[:, -1], limit[:, 0]) + 1e-30
    weights = np.exp(-(near[:, :-1] ** 2) / (scale[:, None] * scale[which]))
    places = np.repeat(np.arange(n_samples), _NEIGHBOURS), groups[which].ravel()
    touching = (
        memberships.T @ sparse.csr_array((weights.ravel(), places), memberships.shape)
    ).toarray()
    return memberships.sum(axis=0), touching + touching.T


@jit
def _keep_nearest(
    starts: np.ndarray,
    columns: np.ndarray,
    distances: np.ndarray,
    near: np.ndarray,
    which: np.ndarray,
) -> None:
    """Sort each sparse row's smallest entries into `near`, and their columns into `which`."""
    for row in range(len(near)):
        for entry in range(starts[row], starts[row + 1]):
            place = near.shape[1] - 1
            if distances[entry] < near[row, place]:
                while place and distances[entry] < near[row, place - 1]:
                    near[row, place], which[row, place] = (
                        near[row, place - 1],
                        which[row, place - 1],
                    )
                    place -= 1
                near[row, place], which[row, place] = distances[entry], columns[entry]


def merge(
    between: np.ndarray, contact: np.ndarray, mass: np.ndarray, count: int | None
) -> np.ndarray:
    """The bundle of each atom, given distances in units of the typical one.

    Merging stops at `count` bundles or, without one, at the natural cost. Past that cost small
    groups go first: a stray joining its neighbour does less harm than two bundles fusing.
    """
    mass = np.maximum(mass, 1e-3)
    totals, contact = between * np.outer(mass, mass), contact.astype(float)
    volume = contact.sum(axis=1) + 1e-12
    bundles = np.arange(len(mass))
    merged = np.zeros(len(mass), bool)

    def priorities(a: int) -> np.ndarray:
        closeness = 1 + contact[a] / np.sqrt(volume[a] * volume) / _CONTACT_SCALE
        cost = totals[a] / (mass[a] * mass) / closeness**_CONTACT_POWER
        excess = np.log(cost / _NATURAL_COST + 1e-12)
        excess = np.where(excess > 0, excess * np.sqrt(np.minimum(mass[a], mass)), excess)
        excess[merged] = excess[a] = np.inf
        return excess

    table = np.array([priorities(a) for a in range(len(mass))])
    best = table.min(axis=1)
    for _ in range(len(mass) - (count or 1)):
        a = int(best.argmin())
        b = int(table[a].argmin())
        if count is None and best[a] > 0:
            break
        for matrix in (totals, contact):
            matrix[a] += matrix[b]
            matrix[:, a] += matrix[:, b]
        mass[a], volume[a] = mass[a] + mass[b], volume[a] + volume[b]
        bundles[bundles == b], merged[b] = a, True
        stale = ~merged & ((table[:, a] == best) | (table[:, b] == best))
        table[a] = table[:, a] = priorities(a)
        table[b] = table[:, b] = best[b] = np.inf
        best = np.minimum(best, table[a])
        best[stale] = table[stale].min(axis=1)
    return np.unique(bundles, return_inverse=True)[1].astype(np.int32)
