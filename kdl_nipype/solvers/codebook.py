"""The paper's segmentation of a new subject with a fixed dictionary.

Every method labels its samples by these steps: `correlate` turns their distances to the landmarks
into correlations with the atoms, `Codebook.code` turns those into codes, `Codebook.memberships`
sums the codes by bundle, and `strongest` picks the label.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from kdl_nipype.runtime.arrays import Doubles1, Floats1, Ints1, Longs1
from kdl_nipype.runtime.jit import jit
from kdl_nipype.runtime.threads import map_slices
from kdl_nipype.solvers.coders import every_entry
from kdl_nipype.solvers.nnkomp import pursue

# Kernel values below this share of a sample's largest count as zero. Chosen.
_CUTOFF = 1e-3
# A codebook counts as dense if a sample has about this many landmarks within reach. Chosen.
_DENSE_LANDMARKS = 500
# How many samples a dense codebook codes at a time. Chosen.
_DENSE_BATCH = 1024
# How many samples any other codebook codes at a time. Chosen.
_SPARSE_BATCH = 8192

# `search(rows, reach, rank=1)` returns a sparse matrix (samples, p) that holds the distances from
# those samples to at least the landmarks within reach. The reach counts from the `rank`th nearest
# landmark: see `distances.neighbours.LandmarkIndex.near`.
Search = Callable[..., sparse.csr_array]


@dataclass(frozen=True)
class Correlations:
    """The correlations C of some samples with the atoms: row i is `relative[i] * scale[i]`.

    `nearest` is each sample's distance to its nearest landmark, and `scale` is that landmark's
    kernel value. It is factored out so that the row of a distant sample does not underflow.
    """

    relative: sparse.csr_array
    scale: np.ndarray
    nearest: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Correlations":
        return Correlations(self.relative[rows], self.scale[rows], self.nearest[rows])

    @classmethod
    def stack(cls, parts: list["Correlations"]) -> "Correlations":
        """Return the rows of all `parts` as one, in order."""
        return cls(
            sparse.vstack([part.relative for part in parts], format="csr"),
            np.concatenate([part.scale for part in parts]),
            np.concatenate([part.nearest for part in parts]),
        )


def reach(gamma: float) -> float:
    """Return the reach beyond which a landmark's kernel value is under `_CUTOFF` of the largest.

    A landmark at distance d is within reach if d² <= (the nearest one's distance)² + reach².
    """
    return float(np.sqrt(-np.log(_CUTOFF) / gamma))


def correlate(distances: sparse.csr_array, gamma: float, atoms: sparse.csr_array) -> Correlations:
    """Return C = K_nL A, from each sample's distances to at least the landmarks within reach."""
    n_rows, n_atoms = distances.shape[0], atoms.shape[1]
    starts, data = distances.indptr.astype(np.int64), distances.data.astype(np.float32, copy=False)
    nearest, kernel = np.empty(n_rows, np.float32), np.empty(len(data), np.float32)
    _exponents(starts, data, np.float32(gamma), nearest, kernel)
    np.exp(kernel, out=kernel)  # NumPy's is vectorised, and numba's is not
    capacity = min(n_rows * n_atoms, len(data) * int(np.diff(atoms.indptr).max())) + 1
    values, columns = np.empty(capacity, np.float32), np.empty(capacity, np.int32)
    ends = np.zeros(n_rows + 1, np.int32)
    _times_atoms(
        starts, distances.indices.astype(np.int32, copy=False), kernel, np.float32(_CUTOFF),
        atoms.indptr.astype(np.int32, copy=False), atoms.indices.astype(np.int32, copy=False),
        atoms.data.astype(np.float32, copy=False), np.zeros(n_atoms, np.float32),
        ends, columns, values,
    )  # fmt: skip
    parts = values[: ends[-1]].copy(), columns[: ends[-1]].copy(), ends
    scale = np.exp(np.maximum(-gamma * np.square(nearest, dtype=float), -60))
    return Correlations(sparse.csr_array(parts, (n_rows, n_atoms)), scale, nearest)


@jit
def _exponents(
    starts: Longs1, distances: Floats1, gamma: np.float32, nearest: Floats1, out: Floats1
) -> None:
    """Fill in each row's least distance, and the logs of its kernel values over the largest."""
    for row in range(len(nearest)):
        own, logs = distances[starts[row] : starts[row + 1]], out[starts[row] : starts[row + 1]]
        least = np.float32(np.inf)
        for distance in own:
            least = min(least, distance)
        nearest[row] = least
        for i in range(len(own)):
            logs[i] = max(-gamma * (own[i] * own[i] - least * least), np.float32(-20))


@jit
def _times_atoms(
    starts: Longs1,
    landmarks: Ints1,
    kernel: Floats1,
    cutoff: np.float32,
    atom_starts: Ints1,
    atoms: Ints1,
    weights: Floats1,
    sums: Floats1,
    ends: Ints1,
    columns: Ints1,
    values: Floats1,
) -> None:
    """Multiply the sparse kernel by the sparse atoms, into the CSR `ends`, `columns`, `values`.

    Both are non-negative, which allows one pass where SciPy takes two.
    """
    count = 0
    for row in range(len(ends) - 1):
        for entry in range(starts[row], starts[row + 1]):
            value, landmark = kernel[np.uint64(entry)], np.uint32(landmarks[np.uint64(entry)])
            if value >= cutoff:
                for place in range(atom_starts[landmark], atom_starts[landmark + 1]):
                    atom = np.uint32(atoms[np.uint64(place)])
                    before = sums[atom]
                    sums[atom] = before + value * weights[np.uint64(place)]
                    columns[np.uint64(count)] = atom
                    count += (before == 0) & (sums[atom] > 0)
        for entry in range(ends[row], count):
            values[entry] = sums[columns[entry]]
            sums[columns[entry]] = 0
        ends[row + 1] = count


def mean_atoms(groups: np.ndarray) -> sparse.csr_array:
    """Return A with an atom for each group of landmarks, which is the mean of that group."""
    weights = (1 / np.bincount(groups)[groups]).astype(np.float32)
    return sparse.csr_array(
        (weights, (np.arange(len(groups), dtype=np.int32), groups.astype(np.int32)))
    )


def dense_search(distances: np.ndarray) -> Search:
    """Return a `Search` that reads its rows from a full (n, p) matrix of distances."""
    return lambda rows, *_: every_entry(distances[rows])


@dataclass(frozen=True)
class Codebook:
    """A fixed dictionary's atoms, the bundle of each, and the rule by which a sample is coded.

    The atoms have unit norm, and `bundles` (m,) holds their labels. `ridge` (m,) is what remains of
    the group penalty once the bundles' sizes are fixed. With it, a sample that is coded alone gets
    the weights that GKSC gave it among all the others. `norms` (m,) holds the atoms' norms before
    they were scaled. Only kernel k-means stores them, and a sample then takes its nearest atom.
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
        """Return a codebook in which each atom is a bundle of its own, and there is no penalty.

        The atoms are scaled to unit norm under the unshifted kernel. `landmarks` searches from the
        landmarks to themselves, and `hard` selects the rule of kernel k-means.
        """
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

    def at_once(self) -> int:
        """Return how many samples to code in one call: more if each has few landmarks in reach."""
        # The share of the atoms that overlap, in up to 100 rows of G, stands in for that of
        # landmarks.
        within_reach = np.mean(self.gram[:: 1 + len(self.gram) // 100] != 0) * self.atoms.shape[0]
        return _SPARSE_BATCH if within_reach < _DENSE_LANDMARKS else _DENSE_BATCH

    def landmark_weights(self) -> sparse.csc_array:
        """Return a matrix (landmarks, bundles) of each landmark's weight in a bundle's atoms."""
        n_atoms = len(self.bundles)
        return (
            self.atoms
            @ self._one_each(np.arange(n_atoms), self.bundles, n_atoms)[:, : self.n_bundles]
        ).tocsc()

    @cached_property
    def landmark_labels(self) -> np.ndarray:
        """The bundle in which each landmark weighs most. In an atlas it is in no other."""
        return strongest(self.landmark_weights().tocsr())

    @cached_property
    def _system(self) -> np.ndarray:
        return self.gram + np.diag(self.ridge) if self.ridge.any() else self.gram

    def with_bundles(self, order: np.ndarray) -> "Codebook":
        """Return a copy with only the bundles in `order`, renumbered by their position there."""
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

    def code(self, correlations: Correlations, ridge: np.ndarray | float = 0.0) -> sparse.csr_array:
        """Return the codes W, each row divided by its sample's `scale`. A row may be empty."""
        if self.norms is None:
            return pursue(
                correlations.relative,
                self._system,
                self.sparsity,
                self.lambda1 / correlations.scale,
                ridge,
            )
        relative = correlations.relative.toarray()
        closeness = 2 * correlations.scale[:, None] * relative * self.norms - self.norms**2
        closeness[relative == 0] = -np.inf
        return self._one_each(np.arange(len(closeness)), closeness.argmax(axis=1), len(closeness))

    def memberships(
        self, correlations: Correlations, codes: sparse.csr_array | None = None
    ) -> sparse.csr_array:
        """Return a matrix (samples, bundles): the codes, summed by bundle and scaled to sum to 1.

        If the L1 penalty has erased a sample's whole code, it belongs to its best atom's bundle.
        """
        codes = self.code(correlations) if codes is None else codes
        empty = np.flatnonzero(np.diff(codes.indptr) == 0)
        if len(empty):
            best = correlations.relative[empty].toarray().argmax(axis=1)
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
        """Return an (n_rows, m) matrix with a 1 at each pair of `rows` and `atoms`."""
        indices = rows.astype(np.int32), atoms.astype(np.int32)
        return sparse.csr_array((np.ones(len(rows), np.float32), indices), (n_rows, len(self.gram)))


def strongest(memberships: sparse.csr_array) -> np.ndarray:
    """Return the column of each row's largest entry: the first of equals, or -1 in an empty row."""
    labels = np.empty(memberships.shape[0], np.int32)
    starts, columns = memberships.indptr.astype(np.int64), memberships.indices.astype(np.int32)
    _strongest(starts, columns, memberships.data.astype(float), labels)
    return labels


@jit
def _strongest(starts: Longs1, columns: Ints1, values: Doubles1, labels: Ints1) -> None:
    for row in range(len(labels)):
        label, largest = -1, -np.inf
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            column, value = columns[entry], values[entry]
            better = (value > largest) | (value == largest) & (column < label)
            label, largest = column if better else label, max(largest, value)
        labels[row] = label
