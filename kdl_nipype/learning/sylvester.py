"""The W step of the manifold prior, without an n x n dense array."""

import numpy as np
from scipy import linalg, sparse

from kdl_nipype.threads import map_slices


def laplacian(graph: sparse.csr_array) -> sparse.csr_array:
    """Degrees minus adjacency."""
    return (sparse.diags_array(graph.sum(axis=1)) - graph).tocsr()


def solve_sylvester(
    large: sparse.csr_array,
    small: np.ndarray,
    right: np.ndarray,
    guess: np.ndarray | None = None,
    reduction: float = 1e-8,
) -> np.ndarray:
    """Solve `large @ X + X @ small = right`, both symmetric and their sum positive definite.

    In the eigenvectors of `small`, each column is a shifted system in `large`. Conjugate
    gradients run until the residual of `guess` has shrunk by the factor `reduction`.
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

    map_slices(solve, len(shifts), 20)  # SciPy's cg would take the columns one at a time
    return solution @ vectors.T


def _dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", left, right)
