"""From the bundles that were found to the landmarks and atoms that code them."""

from dataclasses import replace

import numpy as np

from kdl_nipype.runtime.threads import map_slices
from kdl_nipype.solvers.codebook import Codebook, Search, correlate, mean_atoms, reach, strongest


def choose_landmarks(bundles: np.ndarray, count: int) -> np.ndarray:
    """Return the rows of `count` landmarks: the first line of each bundle, then the first lines.

    The lines are in random order, so this is a random sample that misses no bundle.
    """
    if count >= len(bundles):
        return np.arange(len(bundles))
    firsts, sizes = np.unique(bundles, return_index=True, return_counts=True)[1:]
    firsts = firsts[np.argsort(-sizes, kind="stable")]
    return np.append(firsts, np.setdiff1d(np.arange(count), firsts))[:count]


def cell_codebook(
    bundles: np.ndarray,
    cells: np.ndarray,
    landmarks: Search,
    gamma: float,
    sparsity: int,
    rows: np.ndarray,
) -> Codebook:
    """Return a codebook with an atom for each cell's landmarks of one bundle.

    `rows` are the landmarks' places in `bundles` and `cells`, and `landmarks` searches among them.
    The largest bundle comes first. One that no landmark is coded to is left out.
    """
    pairs, atoms = np.unique(np.stack([bundles, cells])[:, rows], axis=1, return_inverse=True)
    present, atom_bundles = np.unique(pairs[0], return_inverse=True)
    book = Codebook.build(mean_atoms(atoms.ravel()), landmarks, gamma, sparsity)
    book = replace(book, bundles=atom_bundles.astype(np.int32))

    def label(part: slice) -> np.ndarray:
        found = correlate(landmarks(part, reach(gamma)), gamma, book.atoms)
        return strongest(book.memberships(found))

    used = np.unique(np.concatenate(map_slices(label, len(rows), 1024)))
    sizes = np.bincount(bundles)[present[used]]
    return book.with_bundles(used[np.argsort(-sizes, kind="stable")])
