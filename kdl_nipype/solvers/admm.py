"""The paper's ADMM for group sparse kernelized clustering (GKSC), and with the Laplacian prior."""

import numpy as np
from scipy import linalg, sparse

from kdl_nipype.solvers.coders import Coder, column_norms
from kdl_nipype.solvers.sylvester import laplacian, solve_sylvester

# ADMM's over-relaxation factor, where 1 is the plain method. Chosen.
_RELAXATION = 1.6
# ADMM stops once both residuals are under this share of the norm of the samples' largest
# correlations. Chosen.
_TOLERANCE = 2e-3
# The factor by which each step shrinks the residual of the Sylvester equation. Chosen: a rough
# solution will do, since the next step starts from it.
_SYLVESTER_REDUCTION = 0.3


class Admm(Coder):
    """The coder of GKSC, with `lambda2`, and of the manifold prior, with `lambda_l` and `graph`.

    With L the Laplacian of the graph, it minimises over W >= 0

        ½ tr(W G Wᵀ) - tr(Cᵀ W) + λ1 ΣW + λ2 Σ‖column of W‖ + ½ λL tr(Wᵀ L W).

    Each step solves for W under the quadratic terms, shrinks a copy Z under the others, and updates
    the scaled dual U. `mu` weighs the constraint W = Z. It stops when the primal and the dual
    residual are both small, and each call starts from the solution of the last.
    """

    def __init__(
        self,
        lambda1: float,
        lambda2: float = 0.0,
        lambda_l: float = 0.0,
        graph: sparse.csr_array | None = None,
        *,
        mu: float = 0.5,
        max_iter: int = 500,
        tol: float = _TOLERANCE,
    ) -> None:
        self.lambda1, self.lambda2, self.mu = lambda1, lambda2, mu
        self.max_iter, self.tol = max_iter, tol
        self.smoothing = None if graph is None else lambda_l * laplacian(graph)
        self._state: list[np.ndarray] = []

    def code(self, gram: np.ndarray, correlations: np.ndarray) -> np.ndarray:
        w, z, u = self._state or [np.zeros_like(correlations) for _ in range(3)]
        system = gram + self.mu * np.eye(len(gram), dtype=gram.dtype)
        inverse = linalg.inv(system)
        threshold = self.tol * np.linalg.norm(correlations.max(axis=1))
        self.converged = False
        for _ in range(self.max_iter):
            right_side = correlations + self.mu * (z - u)
            if self.smoothing is None:
                w = right_side @ inverse
            else:
                w = solve_sylvester(
                    self.smoothing, system, right_side, w, reduction=_SYLVESTER_REDUCTION
                )
            previous = z
            u = u + z + _RELAXATION * (w - z)
            z = self._shrink(u)
            u -= z
            if max(np.linalg.norm(w - z), self.mu * np.linalg.norm(z - previous)) <= threshold:
                self.converged = True
                break
        self._state = [w, z, u]
        return z

    def _shrink(self, codes: np.ndarray) -> np.ndarray:
        """Apply the proximal operator: soft-threshold each weight, and then each atom's column."""
        codes = np.maximum(codes - self.lambda1 / self.mu, 0)
        if self.lambda2:
            codes *= np.maximum(
                1 - self.lambda2 / self.mu / np.maximum(column_norms(codes), 1e-20), 0
            )
        return codes

    def penalty(self, codes: np.ndarray) -> float:
        return float(np.sum(self._sparsity(codes) + self._roughness(codes) / 2, dtype=float))

    def penalty_slopes(self, codes: np.ndarray) -> np.ndarray:
        return self._sparsity(codes) + self._roughness(codes)

    def _sparsity(self, codes: np.ndarray) -> np.ndarray:
        """Return each atom's share of the L1 and the group penalty."""
        return self.lambda1 * codes.sum(axis=0) + self.lambda2 * column_norms(codes)

    def _roughness(self, codes: np.ndarray) -> np.ndarray | float:
        """Return λL wᵀ L w for each atom's column w of the codes."""
        return 0.0 if self.smoothing is None else np.sum(codes * (self.smoothing @ codes), axis=0)

    def keep(self, atoms: np.ndarray) -> None:
        self._state = [np.compress(atoms, matrix, axis=1) for matrix in self._state]
