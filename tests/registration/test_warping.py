import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from kdl_nipype.registration.warping import _blurred, _solved


@pytest.mark.parametrize("sigma", [0.4, 1.25, 6])
def test_the_blur_is_scipys(sigma):
    grid = np.random.default_rng(0).random((7, 12, 9, 3, 4))
    expected = gaussian_filter(grid, sigma, truncate=3, axes=(0, 1, 2))
    np.testing.assert_allclose(_blurred(grid, sigma), expected)


def test_the_steps_are_those_that_numpy_solves_for():
    systems = np.random.default_rng(0).normal(size=(5, 6, 3, 4))
    systems[..., :3] = systems[..., :3] @ systems[..., :3].swapaxes(-1, -2)
    expected = np.linalg.solve(systems[..., :3] + 0.1 * np.eye(3), systems[..., 3:])[..., 0]
    np.testing.assert_allclose(_solved(systems, 0.1), expected)
