from itertools import pairwise

import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.ndimage import binary_erosion
from scipy.spatial.transform import Rotation

from kdl_nipype.analysis.voxels import Tracer
from kdl_nipype.geometry.resampling import pack
from tests.synthetic import random_walks

SHAPE = (14, 11, 12)
AFFINE = from_matvec(Rotation.from_euler("z", 0.4).as_matrix() * [-4, 5, 3], [30, -20, -15])


def crossed(streamline):
    """Whether each voxel's box meets a segment, by the slab test."""
    centres, hit = np.indices(SHAPE).reshape(3, -1).T, False
    for a, b in pairwise(apply_affine(np.linalg.inv(AFFINE), streamline.astype(float))):
        near, far = np.sort([(centres + side - a) / (b - a) for side in (-0.5, 0.5)], axis=0)
        hit = hit | (near.max(axis=1).clip(0) <= far.min(axis=1).clip(None, 1))
    return hit


@pytest.mark.slow
def test_each_streamline_adds_its_weight_once_to_every_voxel_it_crosses():
    walks, weights, tracer = random_walks(60), np.linspace(0.1, 1, 60), Tracer(AFFINE, SHAPE)
    expected = np.array([crossed(walk) for walk in walks])
    sums, bits = np.zeros(tracer.size, np.float32), np.zeros(tracer.size // 8 + 1, np.uint8)
    assert 0 < tracer.deposit(pack(walks), weights, sums) == expected.any(axis=1).sum() < 60
    assert sums == pytest.approx(weights @ expected, abs=1e-5)
    tracer.mark(pack(walks), bits)
    assert np.array_equal(np.unpackbits(bits, count=tracer.size, bitorder="little"), sums > 0)


@pytest.mark.parametrize("wild", [np.nan, np.inf, 1e14])
def test_a_wild_point_breaks_its_streamline(wild):
    line = np.array([[0, 0, 0], [1, 0, 0], [wild, 0, 0], [4, 0, 0], [5, 0, 0]])
    sums = np.zeros(6, np.float32)
    Tracer(np.eye(4), (6, 1, 1)).deposit(pack([line, []]), np.ones(2), sums)
    assert sums.tolist() == [1, 1, 0, 0, 1, 1]


@pytest.mark.parametrize("density", [0.5, 0.97, 1])
def test_the_surface_is_what_an_erosion_takes_away(density):
    marked = np.random.default_rng(0).random(SHAPE) < density
    bits = np.append(np.packbits(marked, bitorder="little"), np.uint8(0))
    inside = binary_erosion(marked, np.ones((3, 3, 3))).sum()
    assert Tracer(AFFINE, SHAPE).count_marked(bits) == (marked.sum(), marked.sum() - inside)
