"""The Sylvester equation, which is ADMM's step for W under the Laplacian (manifold) prior.

The paper solves it by Bartels-Stewart, which takes n³ operations and a dense (n, n) array. This
solver needs only products with the sparse Laplacian.
"""

import numpy as np
from scipy import linalg, sparse

from kdl_nipype.runtime.threads import map_slices

# How many columns are solved together, and share one test of convergence. Chosen.
_COLUMNS_AT_ONCE = 20


def laplacian(graph: sparse.csr_array) -> sparse.csr_array:
    """Return the graph's Laplacian: its degrees on the diagonal, minus its adjacency matrix."""
    return (sparse.diags_array(graph.sum(axis=1)) - graph).tocsr()


def solve_sylvester(
    large: sparse.csr_array,
    small: np.ndarray,
    right: np.ndarray,
    guess: np.ndarray | None = None,
    reduction: float = 1e-8,
) -> np.ndarray:
    """Return the X, of shape (n, m), that solves `large @ X + X @ small = right`.

    `large` (n, n) is symmetric and positive semi-definite, and `small` (m, m) is symmetric and
    positive definite. In the eigenvectors of `small`, the columns decouple into systems (large +
    eigenvalue I) x = b. Conjugate gradients solve these, until the residual of `guess` has shrunk
    by the factor `reduction`.
    """
    shifts, vectors = linalg.eigh(small)
    rotated = right @ vectors
    solution = np.zeros_like(rotated) if guess is None else guess @ vectors
    diagonal = large.diagonal()[:, None]

    def solve(columns: slice) -> None:
        shift, x = shifts[columns], solution[:, columns].copy()
        preconditioner = 1 / (diagonal + shift)
        residual = rotated[:, columns] - large @ x - shift * x
        direction = preconditioner * residual
        error = _dots(residual, direction)
        goal = reduction**2 * error.sum()
        for _ in range(len(x) + 10):
            if error.sum() <= goal:
                break
            image = large @ direction + shift * direction
            stride = error / np.maximum(_dots(direction, image), 1e-30)
            x += stride * direction
            residual -= stride * image
            scaled = preconditioner * residual
            previous, error = error, _dots(residual, scaled)
            direction = scaled + error / np.maximum(previous, 1e-30) * direction
        solution[:, columns] = x

    # SciPy's cg would take the columns one at a time.
    map_slices(solve, len(shifts), _COLUMNS_AT_ONCE)
    return solution @ vectors.T


def _dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", left, right)
