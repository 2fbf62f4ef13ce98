"""Fixed atoms, and the one path by which a sample's distances become memberships."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from kdl_nipype.learning.coders import every_entry
from kdl_nipype.learning.pursuit import pursue
from kdl_nipype.threads import map_slices

_CUTOFF = 1e-3  # kernel values below this share of a sample's largest count as zero

# For some samples and a reach, their distances to at least those landmarks that are within reach.
Search = Callable[[slice, float], sparse.csr_array]


@dataclass(frozen=True)
class Correlations:
    """Samples against atoms. A row's true values are `relative` times its `scale`.

    The kernel value of the nearest landmark is kept apart, so that no row underflows.
    """

    relative: sparse.csr_array
    scale: np.ndarray
    nearest: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Correlations":
        return Correlations(self.relative[rows], self.scale[rows], self.nearest[rows])

    @classmethod
    def stack(cls, parts: list["Correlations"]) -> "Correlations":
        """The rows of all `parts`, in order."""
        return cls(
            sparse.vstack([part.relative for part in parts], format="csr"),
            np.concatenate([part.scale for part in parts]),
            np.concatenate([part.nearest for part in parts]),
        )


def reach(gamma: float) -> float:
    """How far to search: beyond it, a landmark's kernel value counts as zero."""
    return float(np.sqrt(-np.log(_CUTOFF) / gamma))


def correlate(distances: sparse.csr_array, gamma: float, atoms: sparse.csr_array) -> Correlations:
    """K A, from the distances to at least the landmarks within reach."""
    nearest = np.minimum.reduceat(distances.data, distances.indptr[:-1])
    excess = np.square(distances.data) - np.repeat(np.square(nearest), np.diff(distances.indptr))
    values = np.exp(np.maximum(-gamma * excess, -20))
    values *= values >= _CUTOFF
    kernel = sparse.csr_array((values, distances.indices, distances.indptr), distances.shape)
    scale = np.exp(np.maximum(-gamma * np.square(nearest, dtype=float), -60))
    return Correlations(kernel @ atoms, scale, nearest)


def dense_search(distances: np.ndarray) -> Search:
    """A `Search` in distances that are all known."""
    return lambda rows, _: every_entry(distances[rows])


@dataclass(frozen=True)
class Codebook:
    """Unit atoms on the landmarks, the bundle of each, and the rule that codes a sample.

    `ridge` is what remains of the group penalty once the bundles' sizes are fixed: with it, a
    sample coded alone gets the weights that GKSC gave it among all the others. `norms`, the
    lengths of the atoms before scaling, selects the rule of kernel k-means.
    """

    atoms: sparse.csr_array
    gram: np.ndarray
    gamma: float
    bundles: np.ndarray
    sparsity: int
    lambda1: float
    ridge: np.ndarray
    norms: np.ndarray | None = None

    @classmethod
    def build(
        cls,
        atoms: sparse.csr_array,
        landmarks: Search,
        gamma: float,
        sparsity: int,
        *,
        hard: bool = False,
    ) -> "Codebook":
        """Scale `atoms` to unit norm under the unshifted kernel; each is its own bundle."""
        atoms = atoms.astype(np.float32)
        n_landmarks, n_atoms = atoms.shape
        parts = map_slices(
            lambda rows: correlate(landmarks(rows, reach(gamma)), gamma, atoms), n_landmarks, 512
        )
        gram = (atoms.T @ Correlations.stack(parts).relative).toarray()
        norms = np.sqrt(gram.diagonal())
        gram = (gram + gram.T) / (2 * np.outer(norms, norms))
        unit = (atoms @ sparse.diags_array(1 / norms)).tocsr()
        bundles, ridge = np.arange(n_atoms, dtype=np.int32), np.zeros(n_atoms, np.float32)
        return cls(unit, gram, gamma, bundles, sparsity, 0.0, ridge, norms if hard else None)

    @property
    def n_bundles(self) -> int:
        """How many bundles the atoms make up."""
        return int(self.bundles.max()) + 1

    def landmark_weights(self) -> sparse.csc_array:
        """Landmarks x bundles: how much each landmark counts in each bundle's atoms."""
        n_atoms = len(self.bundles)
        return (
            self.atoms
            @ self._one_each(np.arange(n_atoms), self.bundles, n_atoms)[:, : self.n_bundles]
        ).tocsc()

    @cached_property
    def _system(self) -> np.ndarray:
        return self.gram + np.diag(self.ridge) if self.ridge.any() else self.gram

    def with_bundles(self, order: np.ndarray) -> "Codebook":
        """Keep only the bundles in `order`, and number them as they stand there."""
        numbers = np.full(self.n_bundles, -1, np.int32)
        numbers[order] = np.arange(len(order))
        kept = np.flatnonzero(numbers[self.bundles] >= 0)
        return replace(
            self,
            atoms=self.atoms[:, kept],
            gram=self.gram[np.ix_(kept, kept)],
            bundles=numbers[self.bundles[kept]],
            ridge=self.ridge[kept],
            norms=None if self.norms is None else self.norms[kept],
        )

    def code(self, found: Correlations, ridge: np.ndarray | float = 0.0) -> sparse.csr_array:
        """Each sample's weights on the atoms, relative to its scale; a row may be empty."""
        if self.norms is None:
            return pursue(
                found.relative, self._system, self.sparsity, self.lambda1 / found.scale, ridge
            )
        relative = found.relative.toarray()
        closeness = 2 * found.scale[:, None] * relative * self.norms - self.norms**2
        closeness[relative == 0] = -np.inf
        return self._one_each(np.arange(len(closeness)), closeness.argmax(axis=1), len(closeness))

    def memberships(
        self, found: Correlations, codes: sparse.csr_array | None = None
    ) -> sparse.csr_array:
        """Each sample's weights summed by bundle, as shares of their total.

        A sample whose weights the L1 penalty erased belongs wholly to its best atom.
        """
        codes = self.code(found) if codes is None else codes
        empty = np.flatnonzero(np.diff(codes.indptr) == 0)
        if len(empty):
            best = found.relative[empty].toarray().argmax(axis=1)
            codes = codes + self._one_each(empty, best, codes.shape[0])
        shape = codes.shape[0], self.n_bundles
        shares = sparse.csr_array(
            (codes.data, self.bundles[codes.indices], codes.indptr), shape, copy=True
        )
        shares.sum_duplicates()
        shares.data /= np.repeat(
            np.add.reduceat(shares.data, shares.indptr[:-1]), np.diff(shares.indptr)
        )
        return shares

    def _one_each(self, rows: np.ndarray, atoms: np.ndarray, n_rows: int) -> sparse.csr_array:
        places = rows.astype(np.int32), atoms.astype(np.int32)
        return sparse.csr_array((np.ones(len(rows), np.float32), places), (n_rows, len(self.gram)))


def strongest(memberships: sparse.csr_array) -> np.ndarray:
    """The column of each row's largest entry (the first of equals); -1 for an empty row."""
    counts = np.diff(memberships.indptr)
    labels = np.full(len(counts), -1, np.int32)
    if memberships.nnz:
        firsts = memberships.indptr[:-1][counts > 0]
        largest = np.repeat(np.maximum.reduceat(memberships.data, firsts), counts[counts > 0])
        columns = np.where(memberships.data == largest, memberships.indices, memberships.shape[1])
        labels[counts > 0] = np.minimum.reduceat(columns, firsts)
    return labels
