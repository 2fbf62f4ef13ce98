import numba
import numpy as np
import pytest
from scipy.spatial import KDTree

from kdl_nipype.distances import fields
from kdl_nipype.distances.fields import distance_fields, distances_at
from kdl_nipype.geometry.resampling import pack, resample
from kdl_nipype.runtime.lanes import LANES, load, store
from tests.synthetic import random_walks


@numba.njit
def distances(squares, layouts, places, n, points):
    axes, padded = np.zeros((3, len(points) + LANES), np.float32), len(points) + LANES
    axes[:, : len(points)] = points.T
    found = np.empty(padded, np.float32)
    for at in range(0, len(points), LANES):
        some = load(axes, at), load(axes, padded + at), load(axes, 2 * padded + at)
        store(found, at, distances_at(squares, layouts, places, n, some))
    return found[: len(points)]


@pytest.mark.slow
@pytest.mark.parametrize("most", [2**28, 50_000])
def test_fields_give_the_distances_that_a_tree_does(monkeypatch, most):
    monkeypatch.setattr(fields, "_MOST_VOXELS", most)
    lines = resample(pack(random_walks(20)), 12)[0]
    clouds = [lines[:, :1], lines]
    found = distance_fields(clouds, np.array([10.0, 6.0]), np.array([1.5, 1.0]))
    assert len(found.squares) <= most
    points = np.random.default_rng(0).normal(size=(5000, 3)).astype(np.float32) * 25
    shares = np.linspace(0, 1, 50)[:, None, None, None]
    dense = [lines[:, 0], (shares * lines[:, 1:] + (1 - shares) * lines[:, :-1]).reshape(-1, 3)]
    for n, cloud in enumerate(dense):
        true, (voxel, reach) = KDTree(cloud).query(points)[0], found.places[n, 3:]
        ours, near = distances(*found[:3], n, points), true < reach - voxel
        assert near.sum() > 100
        np.testing.assert_allclose(ours[near], true[near], atol=voxel)
        assert np.isinf(ours[true > reach + voxel]).all()
