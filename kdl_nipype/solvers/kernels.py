"""The paper's RBF kernel and its spectrum shift, between the n samples and the p landmarks.

The paper's exact method is the case p = n.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from kdl_nipype.runtime.threads import map_slices

# Kernel values and atoms' weights below this share of the largest are set to zero, since their
# products would be denormal numbers, which are slow. Chosen.
NEGLIGIBLE = 1e-6
# The distance at which the default kernel falls to 1/e, in typical distances. Chosen: the paper has
# no rule.
_KERNEL_WIDTH = 0.3
# How many samples are used to measure the typical distance. Chosen.
_TYPICAL_SAMPLE = 700
# Up to this many landmarks, the least eigenvalue is computed exactly. Chosen.
_MAX_DENSE_EIGENVALUES = 300
# With more landmarks, Lanczos finds the least eigenvalue to this relative tolerance. Chosen.
_EIGENVALUE_TOLERANCE = 1e-2


def typical_distance(distances: np.ndarray) -> float:
    """Return the median distance between different samples: the data's own unit of length."""
    corner = distances[:_TYPICAL_SAMPLE, :_TYPICAL_SAMPLE]
    return float(np.median(corner[corner > 0])) if corner.any() else 1.0


def default_gamma(distances: np.ndarray) -> float:
    """Return the gamma at which the kernel falls to 1/e at `_KERNEL_WIDTH` typical distances."""
    return (_KERNEL_WIDTH * typical_distance(distances)) ** -2


def rbf(distances: np.ndarray, gamma: float) -> np.ndarray:
    """Return the RBF kernel exp(-gamma d²) of the distances d, in float32."""
    values = np.empty(distances.shape, np.float32)

    def fill(rows: slice) -> None:
        part = np.exp(np.maximum(-gamma * np.square(distances[rows]), -20))
        values[rows] = part * (part > NEGLIGIBLE)

    map_slices(fill, len(values), 128)
    return values


def product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return `left @ right`, computed on all threads but rounded alike for any number of them."""
    out = np.empty((len(left), right.shape[1]), np.result_type(left, right))
    # A small product is not worth the cost of starting threads.
    step = 256 if left.size * right.shape[1] > 2e7 else max(len(left), 1)
    map_slices(lambda rows: np.matmul(left[rows], right, out=out[rows]), len(left), step)
    return out


def spectrum_shift(square: np.ndarray) -> float:
    """Return the paper's spectrum shift: minus the least eigenvalue, or 0 if none is negative.

    Added to the diagonal, it makes the symmetric matrix `square` positive semi-definite.
    """
    if len(square) <= _MAX_DENSE_EIGENVALUES:
        return max(0.0, -float(linalg.eigvalsh(square.astype(np.float64))[0]))
    # A relative tolerance means nothing for an eigenvalue near 0, so all are lowered by 1 first.
    # The result is widened by that tolerance, to be on the safe side.
    lowered = LinearOperator(square.shape, lambda v: square @ v - v, dtype=square.dtype)
    start = np.random.default_rng(0).normal(size=len(square)).astype(square.dtype)
    least = eigsh(
        lowered, 1, which="SA", v0=start, tol=_EIGENVALUE_TOLERANCE, return_eigenvectors=False
    )[0]
    return max(0.0, -(1 + _EIGENVALUE_TOLERANCE) * float(least) - 1)


@dataclass(frozen=True)
class Kernel:
    """The kernel K_nL, with its spectrum shift.

    `values` is unshifted. The products add `shift` to each landmark's similarity to itself.
    """

    values: np.ndarray
    gamma: float
    shift: float

    @classmethod
    def from_distances(cls, distances: np.ndarray, gamma: float | None = None) -> "Kernel":
        """Return the kernel of an (n, p) distance matrix, by default with `default_gamma`."""
        gamma = gamma or default_gamma(distances)
        values = rbf(distances, gamma)
        return cls(values, gamma, spectrum_shift(values[: values.shape[1]]))

    @property
    def n_landmarks(self) -> int:
        """The number of landmarks, p."""
        return self.values.shape[1]

    def times(self, atoms: np.ndarray, *, landmarks_only: bool = False) -> np.ndarray:
        """Return K_nL A, or K_LL A with `landmarks_only`."""
        out = product(self.values[: self.n_landmarks] if landmarks_only else self.values, atoms)
        out[: self.n_landmarks] += self.shift * atoms
        return out

    def transposed_times(self, codes: np.ndarray) -> np.ndarray:
        """Return K_Ln W, of shape (p, m), where K_Ln is the transpose of K_nL."""
        if len(codes) == self.n_landmarks:
            return self.times(codes)
        return product(self.values.T, codes) + self.shift * codes[: self.n_landmarks]
