"""The paper's non-negative kernelized orthogonal matching pursuit (NNKOMP).

For each sample's row c of the correlations, it minimises

    ½ wᵀ (G + ridge I) w - (c - l1)ᵀ w    over w >= 0 with at most `sparsity` non-zeros.

The paper's is the case l1 = ridge = 0. In each step, the atom that correlates best with the
residual joins the support, and the weights are refitted by the non-negative least squares of Lawson
and Hanson. If a sample needs fewer than `sparsity` atoms, the result is the exact minimum.
"""

import numpy as np
from scipy import sparse

from kdl_nipype.runtime.arrays import Doubles1, Doubles2, Floats1, Floats2, Ints1, Ints2, Longs1
from kdl_nipype.runtime.jit import inlined, jit

# The most steps for a sample, per atom that `sparsity` allows. More than one is needed since a
# refit can drop atoms again. Chosen.
_STEPS_PER_ATOM = 3


def pursue(
    correlations: sparse.csr_array,
    gram: np.ndarray,
    sparsity: int,
    l1: np.ndarray | float = 0.0,
    ridge: np.ndarray | float = 0.0,
) -> sparse.csr_array:
    """Return the sparse codes W by NNKOMP. `l1` and `ridge` are one number, or one per sample.

    Only an atom whose correlation with a sample is stored can enter that sample's code.
    """
    n = correlations.shape[0]
    support = np.zeros((n, min(sparsity, len(gram))), np.int32)
    weights = np.zeros(support.shape, np.float32)
    _pursue(
        correlations.indptr.astype(np.int64),
        correlations.indices.astype(np.int32, copy=False),
        correlations.data.astype(np.float32, copy=False),
        np.require(gram, np.float32, ["C", "W"]),
        gram.diagonal().astype(np.float32),
        np.zeros(n) + l1,
        np.zeros(n) + ridge,
        np.empty((support.shape[1] + 2, support.shape[1] + 1)),
        support,
        weights,
    )
    used = weights > 0
    starts = np.append(0, used.sum(axis=1).cumsum()).astype(np.int32)
    return sparse.csr_array((weights[used], support[used], starts), correlations.shape)


@inlined
def _solve(system: np.ndarray, size: int, solution: np.ndarray) -> bool:
    """Solve `size` equations by Gaussian elimination, with the right side in column `size`.

    Returns False, and no solution, unless the matrix is clearly positive definite.
    """
    for i in range(size):
        if system[i, i] < 1e-6:
            return False
        for j in range(i + 1, size):
            factor = system[j, i] / system[i, i]
            for k in range(i, size + 1):
                system[j, k] -= factor * system[i, k]
    for i in range(size - 1, -1, -1):
        rest = system[i, size]
        for j in range(i + 1, size):
            rest -= system[i, j] * solution[j]
        solution[i] = rest / system[i, i]
    return True


@jit
def _pursue(
    starts: Longs1,
    atoms: Ints1,
    values: Floats1,
    gram: Floats2,
    diagonal: Floats1,
    l1: Doubles1,
    ridge: Doubles1,
    system: Doubles2,
    support: Ints2,
    weights: Floats2,
) -> None:
    """Fill each sample's row of `support` and `weights`, from its correlations in CSR form."""
    sparsity = support.shape[1]
    targets, fitted = system[sparsity], system[sparsity + 1]  # two extra rows of working space
    for row in range(len(support)):
        size, min_match, penalty = 0, 0.0, l1[row]
        for _ in range(_STEPS_PER_ATOM * sparsity):
            # G >= 0, so an atom correlates no better with the residual than with the sample. The
            # residual is therefore computed only for an atom that could still be the best.
            best, best_match = -1, 0.0
            for entry in range(starts[row], starts[row + 1]):
                atom, match = np.uint32(atoms[np.uint64(entry)]), values[np.uint64(entry)] - penalty
                if match > max(min_match, best_match * diagonal[atom]):
                    for i in range(size):
                        match -= weights[row, i] * gram[support[row, i], atom]
                        if support[row, i] == atom:
                            match = 0.0
                    if match > max(min_match, best_match * diagonal[atom]):
                        best, best_match = entry, match / diagonal[atom]
            if best < 0:
                break
            support[row, size], targets[size] = atoms[best], values[best] - penalty
            min_match = 1e-5 * targets[0]
            size += 1

            # Walk towards the unconstrained fit, and drop each atom whose weight reaches zero.
            while True:
                for i in range(size):
                    for j in range(size):
                        system[i, j] = gram[support[row, i], support[row, j]]
                    system[i, i] += ridge[row]
                    system[i, size] = targets[i]
                solved = _solve(system, size, fitted)
                if not solved:
                    break
                stride, blocked = 1.0, -1
                for i in range(size):
                    if fitted[i] < 0 and weights[row, i] <= stride * (weights[row, i] - fitted[i]):
                        stride, blocked = weights[row, i] / (weights[row, i] - fitted[i]), i
                for i in range(size):
                    weights[row, i] += stride * (fitted[i] - weights[row, i])
                if blocked < 0:
                    break
                size -= 1
                support[row, blocked], targets[blocked] = support[row, size], targets[size]
                weights[row, blocked] = weights[row, size]
                weights[row, size] = 0
            if size == sparsity or not solved:
                break
