import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation

from kdl_nipype.geometry.resampling import pack
from kdl_nipype.geometry.sampling import Pool
from kdl_nipype.registration.affine import fit_affine, register
from tests.synthetic import phantom

TURN = Rotation.from_euler("xz", [15, -20], degrees=True).as_matrix()


def sample(streamlines):
    return Pool(12).extend([pack(streamlines)]).draw(2000).lines


@pytest.mark.slow
@pytest.mark.parametrize(
    ("linear", "sizes"),
    [
        (0.9 * TURN, (30,) * 6),
        (np.diag([1.1, 0.9, 1.0]) @ TURN, (30,) * 6),
        (np.eye(3) / 14, (30,) * 6),
        (0.9 * TURN, (30, 0, 0, 30, 0, 0)),
    ],
    ids=["similar", "stretched", "small", "partial"],
)
def test_a_known_move_is_undone(linear, sizes):
    move, streamlines = from_matvec(linear, [100, -40, 7]), phantom(sizes, seed=1)[0]
    matrix = register(
        sample([apply_affine(move, line) for line in streamlines]), sample(phantom((40,) * 6)[0])
    )
    points = np.concatenate(streamlines)
    assert np.linalg.norm(apply_affine(matrix @ move, points) - points, axis=1).mean() < 1


def test_the_affine_of_matched_points_is_recovered():
    move, points = from_matvec(1.2 * TURN, [1, 2, 3]), np.random.default_rng(0).normal(size=(30, 3))
    np.testing.assert_allclose(fit_affine(points, apply_affine(move, points)), move, atol=1e-9)
