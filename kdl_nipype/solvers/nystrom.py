"""The paper's Nyström method, which approximates a kernel from its columns at the landmarks."""

import numpy as np
from scipy import linalg

from kdl_nipype.solvers.kernels import product

# The least eigenvalue of K_LL that is kept, as a share of the largest. Chosen.
_MIN_EIGENVALUE = 1e-4


def nystrom_factor(values: np.ndarray, rank: int | None = None) -> np.ndarray:
    """Return F, of shape (n, at most `rank`), such that F Fᵀ approximates the whole kernel.

    `values` is K_nL, and F is made from the leading eigenpairs of K_LL. A kernel on streamline
    distances is indefinite, so the eigenvalues that are not clearly positive are dropped.
    """
    eigenvalues, eigenvectors = linalg.eigh(values[: values.shape[1]], driver="evd")
    kept = np.flatnonzero(eigenvalues > _MIN_EIGENVALUE * eigenvalues[-1])[::-1][:rank]
    return product(values, eigenvectors[:, kept] / np.sqrt(eigenvalues[kept]))
