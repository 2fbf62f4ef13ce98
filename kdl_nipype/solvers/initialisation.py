"""The paper's spectral and random initialisation.

Each returns, for every landmark, the number of the atom that it starts in, or -1 for none.
"""

import warnings

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from kdl_nipype.solvers.kernels import Kernel, product
from kdl_nipype.solvers.nystrom import nystrom_factor

# The centres that k-means places over all its restarts, so that many atoms get few restarts.
# Chosen.
_KMEANS_BUDGET = 200
# The most restarts of k-means. Chosen.
_MAX_RESTARTS = 10
# The share of the mean degree that is added to every sample's degree. Without it, a few outliers
# take whole eigenvectors. Chosen.
_DEGREE_FLOOR = 0.1
# The rank of the Nyström factor, for each eigenvector that is wanted. Chosen.
_NYSTROM_RANK_PER_VECTOR = 3
# A fixed addition to that rank. Chosen.
_NYSTROM_EXTRA_RANK = 30
# The dimensions of the subspace iteration, for each eigenvector that is wanted. Chosen.
_SUBSPACE_PER_VECTOR = 2
# A fixed addition to those dimensions. Chosen.
_SUBSPACE_EXTRA = 12
# Rounds of the subspace iteration. Chosen.
_SUBSPACE_ROUNDS = 10


def random_start(kernel: Kernel, n_atoms: int, seed: int) -> np.ndarray:
    """Start each atom from one landmark, drawn at random."""
    groups = np.full(kernel.n_landmarks, -1)
    groups[np.random.default_rng(seed).choice(len(groups), n_atoms, replace=False)] = range(n_atoms)
    return groups


def spectral_start(kernel: Kernel, n_atoms: int, seed: int) -> np.ndarray:
    """Start from spectral clustering: k-means on `n_atoms` leading eigenvectors of the kernel."""
    from sklearn.cluster import KMeans  # slow to import, and no other method needs it
    from sklearn.exceptions import ConvergenceWarning

    vectors = _embedding(kernel, n_atoms)[: kernel.n_landmarks]
    vectors /= np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)
    # OpenMP threads started here would hang a worker forked later.
    with threadpool_limits(limits=1), warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # empty atoms are reported at the end
        restarts = int(np.clip(_KMEANS_BUDGET // n_atoms, 1, _MAX_RESTARTS))
        return KMeans(n_atoms, n_init=restarts, random_state=seed).fit_predict(vectors)


def _embedding(kernel: Kernel, count: int) -> np.ndarray:
    """Return the `count` leading eigenvectors (n, count) of the kernel, normalised by degree."""
    values = kernel.values
    degrees = values.sum(axis=1, keepdims=True)
    scale = (degrees + _DEGREE_FLOOR * degrees.mean()) ** -0.5
    if len(values) > kernel.n_landmarks:
        factor = scale * nystrom_factor(
            values, _NYSTROM_RANK_PER_VECTOR * count + _NYSTROM_EXTRA_RANK
        )
        eigenvalues, eigenvectors = linalg.eigh(factor.T @ factor)
        return factor @ (eigenvectors[:, -count:] / np.sqrt(eigenvalues[-count:]))
    # Separate groups share one eigenvalue. Lanczos would miss its copies; subspace iteration does
    # not.
    size = len(values), min(len(values), _SUBSPACE_PER_VECTOR * count + _SUBSPACE_EXTRA)
    image = np.random.default_rng(0).normal(size=size).astype(np.float32)
    for _ in range(_SUBSPACE_ROUNDS):
        basis = linalg.qr(image, mode="economic")[0]
        image = scale * product(values, scale * basis)
    return basis @ linalg.eigh(basis.T @ image)[1][:, -count:]
