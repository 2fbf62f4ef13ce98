"""The coders of the paper's kernel k-means (KKM) and KSC, and the base class of all coders.

A coder finds the codes W for fixed atoms, from their Gram matrix G and the correlations C. It also
knows the penalty that it adds to the objective.
"""

import numpy as np
from scipy import sparse

from kdl_nipype.runtime.threads import map_slices
from kdl_nipype.solvers.nnkomp import pursue

# The most atoms per sample, for a coder that has an L1 penalty in place of such a limit. Chosen
# high enough that the penalty, and not this, decides how many are used.
_L1_SPARSITY = 16


class Coder:
    """What `alternate` needs from a coder."""

    hard = False  # whether each sample gets one weight of 1, as in k-means
    converged = True  # whether the last call of `code` met its tolerance
    lambda1 = lambda2 = 0.0  # the weights of the L1 and the group penalty
    sparsity = _L1_SPARSITY  # the most atoms per sample, when the learnt dictionary is applied

    def code(self, gram: np.ndarray, correlations: np.ndarray) -> np.ndarray:
        """Return the codes W that minimise the objective for these atoms."""
        raise NotImplementedError

    def penalty(self, codes: np.ndarray) -> float:
        """Return the penalty that these codes add to the objective."""
        return 0.0

    def penalty_slopes(self, codes: np.ndarray) -> np.ndarray:
        """Return, for each atom, the penalty's derivative by a factor on that atom's codes."""
        return np.zeros(codes.shape[1], codes.dtype)

    def keep(self, atoms: np.ndarray) -> None:
        """Drop any state that belongs to an atom outside the boolean mask `atoms`."""


class NearestAtom(Coder):
    """The coder of kernel k-means (KKM): each sample has a weight of 1 on its nearest atom."""

    hard, sparsity = True, 1

    def code(self, gram: np.ndarray, correlations: np.ndarray) -> np.ndarray:
        codes = np.zeros_like(correlations)
        codes[np.arange(len(codes)), (gram.diagonal() - 2 * correlations).argmin(axis=1)] = 1
        return codes


class Pursuit(Coder):
    """The coder of KSC: NNKOMP gives each sample at most `sparsity` non-negative weights."""

    def __init__(self, sparsity: int) -> None:
        self.sparsity = sparsity

    def code(self, gram: np.ndarray, correlations: np.ndarray) -> np.ndarray:
        codes = np.empty_like(correlations)

        def fill(rows: slice) -> None:
            codes[rows] = pursue(every_entry(correlations[rows]), gram, self.sparsity).toarray()

        map_slices(fill, len(codes), 2500)
        return codes


def column_norms(codes: np.ndarray) -> np.ndarray:
    """Return the L2 norm of each column, which for codes is that of an atom's weights."""
    return np.sqrt(np.einsum("ij,ij->j", codes, codes))


def every_entry(matrix: np.ndarray) -> sparse.csr_array:
    """Return a dense matrix in CSR form with its zeros stored too, as a zero distance must be."""
    n, m = matrix.shape
    columns = np.tile(np.arange(m, dtype=np.int32), n)
    return sparse.csr_array((matrix.ravel(), columns, np.arange(n + 1, dtype=np.int32) * m), (n, m))
