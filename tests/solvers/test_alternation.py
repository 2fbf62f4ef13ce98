import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.datasets import make_blobs
from sklearn.metrics import adjusted_rand_score

from kdl_nipype.errors import ConvergenceWarning, InputError
from kdl_nipype.solvers.admm import Admm
from kdl_nipype.solvers.alternation import alternate
from kdl_nipype.solvers.coders import NearestAtom, Pursuit
from kdl_nipype.solvers.initialisation import random_start, spectral_start
from kdl_nipype.solvers.kernels import Kernel

CENTRES = [[0, 0], [12, 0], [0, 12], [12, 12]]


def blobs(seed, n_landmarks=240):
    points, truth = make_blobs(240, centers=CENTRES, random_state=seed)
    return Kernel.from_distances(cdist(points, points[:n_landmarks])), truth


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("n_landmarks", [60, 240])
@pytest.mark.parametrize("coder", [lambda: Pursuit(3), lambda: Admm(0.05), lambda: Admm(0.05, 2.0)])
def test_the_objective_falls_and_atoms_stay_unit_and_non_negative(coder, n_landmarks, seed):
    kernel, _ = blobs(seed, n_landmarks)
    fit = alternate(kernel, random_start(kernel, 6, seed), coder(), 500, 1e-4)
    assert np.diff(fit.objective).max() < 1e-4
    assert fit.objective[-1] < 0.98 * fit.objective[0]
    assert fit.atoms.min() >= 0 and fit.codes.min() >= 0
    shifted = kernel.values[:n_landmarks] + kernel.shift * np.eye(n_landmarks)
    np.testing.assert_allclose(np.diag(fit.atoms.T @ shifted @ fit.atoms), 1, atol=1e-4)


def test_a_one_hot_start_spreads_over_its_bundle():
    kernel, _ = blobs(0)
    fit = alternate(kernel, random_start(kernel, 4, 0), Pursuit(3), 500, 1e-5)
    assert np.all((fit.atoms > 0.01 * fit.atoms.max(axis=0)).sum(axis=0) > 5)


def test_kernel_k_means_ends_with_each_atom_the_mean_of_its_members():
    kernel, _ = blobs(0)
    fit = alternate(kernel, random_start(kernel, 4, 1), NearestAtom(), 500, 0)
    np.testing.assert_allclose(fit.atoms, fit.codes / fit.codes.sum(axis=0), atol=1e-6)


@pytest.mark.parametrize("n_landmarks", [60, 240])
def test_the_spectral_start_separates_blobs(n_landmarks):
    kernel, truth = blobs(0, n_landmarks)
    assert adjusted_rand_score(truth[:n_landmarks], spectral_start(kernel, 4, 0)) == 1


@pytest.mark.parametrize("count", [4, 7, 12])
def test_the_group_penalty_leaves_the_true_count(count):
    kernel, truth = blobs(0)
    fit = alternate(kernel, spectral_start(kernel, count, 0), Admm(0.05, 3.0), 500, 1e-3)
    assert adjusted_rand_score(truth, fit.codes.argmax(axis=1)) == 1


@pytest.mark.parametrize(
    ("coder", "rounds", "option"),
    [(Pursuit(3), 2, "raise max_iter"), (Admm(0.05, mu=90, max_iter=1), 500, "admm_max_iter")],
)
def test_stopping_early_warns(coder, rounds, option):
    kernel, _ = blobs(0)
    with pytest.warns(ConvergenceWarning, match=option):
        alternate(kernel, random_start(kernel, 6, 0), coder, rounds, 0.05 if rounds > 2 else 0)


@pytest.mark.parametrize("coder", [Admm(2.0), Admm(0.05, 1e3)])
def test_a_penalty_that_empties_every_bundle_is_an_error(coder):
    kernel, _ = blobs(0)
    with pytest.raises(InputError, match="lower lambda1, or group_penalty"):
        alternate(kernel, spectral_start(kernel, 4, 0), coder, 500, 1e-3)
