"""What the paper's four methods share: the kernel, the start and the alternation.

They differ only in their coder.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from kdl_nipype.dictionary.model import Dictionary
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.solvers.alternation import alternate
from kdl_nipype.solvers.codebook import Codebook, dense_search
from kdl_nipype.solvers.coders import Coder, column_norms
from kdl_nipype.solvers.initialisation import random_start, spectral_start
from kdl_nipype.solvers.kernels import Kernel
from kdl_nipype.training.assembly import finish
from kdl_nipype.training.methods.base import Method

# A clause that these methods' summaries share.
ROUNDS = "({init} start, {rounds} iterations) gave {n_bundles} bundles, each with a prototype"

# Up to this many streamlines, all are landmarks, which is the paper's exact method. Chosen.
EXACT_SIZE = 5000
# The default number of landmarks for a larger tractogram. Chosen: on a whole brain it gave the same
# ARI as 640, in less time.
_LANDMARKS = 448
# The default number of landmarks for a larger cohort. Chosen.
_COHORT_LANDMARKS = 1600
# A landmark is dropped from an atom if its weight is under this share of the atom's largest.
# Chosen: such weights change nothing but the time to code.
_MIN_ATOM_WEIGHT = 0.01


class PaperMethod(Method):
    """One of the paper's methods. The seed varies the start, but not the sample or the kernel."""

    default_distance, seeded_sample = "mcp", False
    tract_width = 0.7  # Chosen on the tuning half of the suite `cohort`.

    def coder(self, sample: Sample, kernel: Kernel) -> tuple[Coder, dict[str, Any]]:
        """Return the coder, and the raw weights of its penalties for the dictionary to record."""
        raise NotImplementedError

    def default_landmarks(self, n: int, cohort: bool) -> int:
        return n if n <= EXACT_SIZE else _COHORT_LANDMARKS if cohort else _LANDMARKS

    def fit(self, sample: Sample, n_landmarks: int) -> Dictionary:
        matrix = self.distance.to_landmarks(sample, n_landmarks)
        return self.fit_kernel(sample, matrix, Kernel.from_distances(matrix, self.settings.gamma))

    def fit_kernel(self, sample: Sample, distances: np.ndarray, kernel: Kernel) -> Dictionary:
        """Do what `fit` does, from distances (n, p) and a kernel that are computed already."""
        self.check_count(len(sample), kernel.n_landmarks)
        settings, (coder, resolved) = self.settings, self.coder(sample, kernel)
        start = spectral_start if settings.init == "spectral" else random_start
        groups = start(kernel, settings.n_bundles or 1, settings.seed)
        fit = alternate(kernel, groups, coder, settings.max_iter, settings.tol)

        atoms = sparse.csr_array(
            fit.atoms * (fit.atoms >= _MIN_ATOM_WEIGHT * fit.atoms.max(axis=0))
        )
        search = dense_search(distances)
        codebook = Codebook.build(atoms, search, kernel.gamma, coder.sparsity, hard=coder.hard)
        codebook = replace(
            codebook, lambda1=coder.lambda1, ridge=coder.lambda2 / column_norms(fit.codes)
        )
        resolved |= {"spectrum_shift": kernel.shift}
        square, quiet = distances[: kernel.n_landmarks], self.drops_bundles or self.with_spares
        dictionary = finish(
            sample, square, codebook, self.distance, settings, resolved, quiet=quiet
        )
        return replace(dictionary, objective=tuple(fit.objective))
