"""The loop of the paper's non-negative kernel sparse clustering (KSC), and its update of A.

The loop codes the samples and updates the atoms in turn. With another coder, it is also kernel
k-means (KKM), GKSC or the manifold method.
"""

from dataclasses import dataclass

import numpy as np

from kdl_nipype.errors import ConvergenceWarning, InputError, warn
from kdl_nipype.runtime.progress import progress
from kdl_nipype.solvers.coders import Coder
from kdl_nipype.solvers.fusion import cheaper_fusions
from kdl_nipype.solvers.kernels import NEGLIGIBLE, Kernel

# How many multiplicative updates of the atoms follow each coding. Chosen.
_UPDATES_PER_ROUND = 3
# The weight that is spread over all landmarks in each first atom, whose own weights sum to 1. It is
# needed since a zero stays zero under the multiplicative update. Chosen.
_START_FLOOR = 0.01


@dataclass(frozen=True)
class Fit:
    """The learnt atoms A, the codes W, and the objective per sample after each round."""

    atoms: np.ndarray
    codes: np.ndarray
    objective: list[float]


def alternate(kernel: Kernel, groups: np.ndarray, coder: Coder, max_iter: int, tol: float) -> Fit:
    """Learn atoms and codes by turns: the paper's KSC, if `coder` is a `Pursuit`.

    `groups` gives the atom that each landmark starts in, or -1 for none. The loop ends when an
    update lowers the objective by at most the share `tol`, or after `max_iter` rounds. Atoms that
    no sample uses are dropped, so fewer may come back.
    """
    members = (groups[:, None] == np.unique(groups[groups >= 0])).astype(np.float32)
    atoms = members / members.sum(axis=0)
    if not coder.hard:
        atoms = _unit_norm(kernel, atoms + _START_FLOOR / len(atoms))
    objective: list[float] = []
    updated = False
    with progress("Learning", unit="rounds") as bar:
        while True:
            correlations = kernel.times(atoms)
            gram = atoms.T @ correlations[: kernel.n_landmarks]
            codes = coder.code(gram, correlations)
            objective.append(_objective(kernel, gram, correlations, codes, coder))
            used = codes.max(axis=0) > 0
            if not used.any():
                raise InputError(
                    "the penalties emptied every bundle: lower lambda1, or group_penalty (lambda2)"
                )
            atoms, codes, correlations = _columns(used, atoms, codes, correlations)
            gram = gram[np.ix_(used, used)]
            coder.keep(used)
            fusions = cheaper_fusions(gram, correlations, codes, coder.lambda1, coder.lambda2)
            # The progress of a round counts only after an update of the atoms, not after a fusion.
            stalled = updated and objective[-2] - objective[-1] <= tol * objective[-1]
            settled, updated = stalled and not fusions, not fusions
            if settled or len(objective) == max_iter:
                break
            if coder.hard:
                atoms = _means(atoms, codes)
            elif fusions:
                atoms = _fuse(kernel, atoms, codes, fusions, coder)
            else:
                atoms = update_atoms(kernel, atoms, codes, coder.penalty_slopes(codes))
            bar.update()
    if not settled:
        message = f"learning stopped after {max_iter} rounds, before it converged: raise max_iter"
        warn(message, ConvergenceWarning)
    if not coder.converged:
        message = "ADMM stopped before it converged: raise admm_max_iter, or bring mu nearer to 0.5"
        warn(message, ConvergenceWarning)
    return Fit(atoms, codes, objective)


def update_atoms(
    kernel: Kernel, atoms: np.ndarray, codes: np.ndarray, slopes: np.ndarray
) -> np.ndarray:
    """Return the atoms after the paper's multiplicative update, scaled to unit norm.

    The update is A <- A * (K_Ln W) / (K_LL A (WᵀW + diag(slopes))), element by element.

    Scaling an atom down to unit norm scales its codes up, and their penalty with them. `slopes`,
    from `Coder.penalty_slopes`, charges for that beforehand, so that the objective still falls. It
    is zero for KSC, which leaves the paper's formula.
    """
    numerator, code_gram = kernel.transposed_times(codes), codes.T @ codes + np.diag(slopes)
    for _ in range(_UPDATES_PER_ROUND):
        denominator = kernel.times(atoms, landmarks_only=True) @ code_gram
        atoms = atoms * (numerator + 1e-12) / (denominator + 1e-12)
        atoms *= atoms > NEGLIGIBLE * atoms.max(axis=0)
    return _unit_norm(kernel, atoms)


def _fuse(
    kernel: Kernel, atoms: np.ndarray, codes: np.ndarray, pairs: list[tuple[int, int]], coder: Coder
) -> np.ndarray:
    """Replace each pair of atoms by their sum, in which each is weighted by its total code."""
    kept, absorbed = np.transpose(pairs)
    atoms = atoms * codes.sum(axis=0)
    atoms[:, kept] += atoms[:, absorbed]
    remaining = ~np.isin(np.arange(atoms.shape[1]), absorbed)
    coder.keep(remaining)
    return _unit_norm(kernel, *_columns(remaining, atoms))


def _columns(mask: np.ndarray, *matrices: np.ndarray) -> list[np.ndarray]:
    return [np.compress(mask, matrix, axis=1) for matrix in matrices]


def _means(atoms: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Return the atoms of kernel k-means, A = W (WᵀW)⁻¹, from the landmarks' codes alone.

    An atom that has no landmark among its members stays as it is.
    """
    members = codes[: len(atoms)]
    return np.where(members.any(axis=0), members / (members.sum(axis=0) + 1e-8), atoms)


def _unit_norm(kernel: Kernel, atoms: np.ndarray) -> np.ndarray:
    """Scale each atom to unit norm in feature space."""
    # Atoms and codes could otherwise trade scale, and the penalties would mean nothing.
    return atoms / np.sqrt(np.sum(atoms * kernel.times(atoms, landmarks_only=True), axis=0))


def _objective(
    kernel: Kernel, gram: np.ndarray, correlations: np.ndarray, codes: np.ndarray, coder: Coder
) -> float:
    """Return the objective per sample, taking ‖Φ‖² as 1 for each sample."""
    explained = np.sum(codes * (2 * correlations - codes @ gram), dtype=float)
    return float(((len(codes) - explained) / 2 + coder.penalty(codes)) / len(codes))
