import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.metrics.pairwise import rbf_kernel

from benchmarks.datasets import load
from kdl_nipype import distance_matrix
from kdl_nipype.solvers.kernels import Kernel, default_gamma, rbf
from kdl_nipype.solvers.nystrom import nystrom_factor
from tests.synthetic import random_walks

POINTS = np.random.default_rng(0).normal(size=(400, 3))


def test_the_kernel_is_that_of_scikit_learn():
    np.testing.assert_allclose(
        rbf(cdist(POINTS, POINTS), 0.7), rbf_kernel(POINTS, gamma=0.7), atol=2e-6
    )


def test_gamma_follows_the_scale_of_the_data():
    distances = cdist(POINTS, POINTS)
    assert default_gamma(distances / 7) == pytest.approx(49 * default_gamma(distances))


@pytest.mark.parametrize("count", [100, 500])
def test_the_shift_is_the_least_that_makes_the_kernel_semi_definite(count):
    kernel = Kernel.from_distances(distance_matrix(random_walks(count)), gamma=0.002)
    least = np.linalg.eigvalsh(kernel.values.astype(float))[0]
    assert least < -0.1
    assert kernel.shift == pytest.approx(-least, abs=0.04)
    assert np.linalg.eigvalsh(kernel.times(np.eye(count, dtype=np.float32)))[0] > -1e-4


def test_the_nystrom_factor_of_every_sample_is_exact():
    exact = rbf_kernel(POINTS, gamma=0.3)
    factor = nystrom_factor(exact)
    np.testing.assert_allclose(factor @ factor.T, exact, atol=0.01)


@pytest.mark.slow
def test_the_nystrom_factor_nears_the_indefinite_exact_kernel(data):
    exact = Kernel.from_distances(distance_matrix(load("hcp842").streamlines[:1500])).values
    factors = [nystrom_factor(exact[:, :count]) for count in (50, 200, 600)]
    errors = [
        np.linalg.norm(factor @ factor.T - exact) / np.linalg.norm(exact) for factor in factors
    ]
    assert errors == sorted(errors, reverse=True)
    assert errors[-1] < 0.1
