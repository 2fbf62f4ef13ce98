import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from dipy.segment.featurespeed import CenterOfMassFeature
from dipy.segment.metric import AveragePointwiseEuclideanMetric, EuclideanMetric
from dipy.tracking.distances import bundles_distances_mam, bundles_distances_mdf
from dipy.tracking.streamline import set_number_of_points
from scipy.spatial.distance import cdist, directed_hausdorff

from benchmarks.datasets import load
from kdl_nipype import distance_matrix
from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.options import DISTANCES
from tests.synthetic import random_walks

A, B = random_walks(21, seed=1), random_walks(37, seed=2)


def hausdorff(a, b):
    return max(directed_hausdorff(a, b)[0], directed_hausdorff(b, a)[0])


def endpoints(a, b):
    apart = cdist(a[[0, -1]], b[[0, -1]])
    return (apart.min(axis=0).mean() + apart.min(axis=1).mean()) / 2


def blend(a, b):
    gaps = [np.linalg.norm(a - side, axis=1) for side in (b, b[::-1])]
    return min((gap.mean() + gap[[0, -1]].mean()) / 2 for gap in gaps)


def slowly(function):
    return lambda a, b: [[function(one, other) for other in b] for one in a]


ORACLES = {
    "mcp": bundles_distances_mam,
    "mdf": bundles_distances_mdf,
    "hausdorff": slowly(hausdorff),
    "endpoints": slowly(endpoints),
    "blend": slowly(blend),
}


@pytest.mark.slow
@pytest.mark.parametrize("n_points", [2, 7, 20])
@pytest.mark.parametrize("metric", DISTANCES)
def test_each_distance_agrees_with_its_oracle(metric, n_points):
    expected = ORACLES[metric](set_number_of_points(A, n_points), set_number_of_points(B, n_points))
    found = distance_matrix(A, B, metric, n_points)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("metric", DISTANCES)
def test_real_streamlines_agree_with_the_oracles(data, metric):
    streamlines = list(load("ten_bundles").streamlines[:40])
    lines = set_number_of_points(streamlines, 20)
    np.testing.assert_allclose(
        distance_matrix(streamlines, None, metric, 20), ORACLES[metric](lines, lines), atol=1e-3
    )


@pytest.mark.parametrize("metric", DISTANCES)
def test_one_set_gives_a_symmetric_matrix_on_any_thread_count(metric):
    streamlines = random_walks(300)
    square = distance_matrix(streamlines, metric=metric, num_threads=3)
    np.testing.assert_array_equal(square, square.T)
    np.testing.assert_array_equal(square.diagonal(), 0)
    np.testing.assert_array_equal(
        square, distance_matrix(streamlines, metric=metric, num_threads=1)
    )
    np.testing.assert_allclose(square, distance_matrix(streamlines, streamlines, metric), atol=1e-4)


def test_a_dipy_metric_is_tried_both_ways_round():
    found = distance_matrix(A, B, AveragePointwiseEuclideanMetric())
    np.testing.assert_allclose(found, distance_matrix(A, B, "mdf"), atol=1e-3)


def test_a_dipy_feature_and_a_callable_see_resampled_streamlines():
    expected = cdist(*(np.mean(set_number_of_points(side, 20), axis=1) for side in (A, B)))
    for metric in (
        EuclideanMetric(CenterOfMassFeature()),
        lambda a, b: np.linalg.norm(a.mean(0) - b.mean(0)),
    ):
        np.testing.assert_allclose(distance_matrix(A, B, metric), expected, atol=1e-3)


def test_a_point_has_distances_and_nan_has_none():
    with pytest.warns(KdlWarning, match="1 streamlines"):
        found = distance_matrix([[[0, 0, 0]], [[0, 0, np.nan]]], [[[3, 4, 0]]])
    np.testing.assert_array_equal(found, [[5], [np.nan]])


def test_no_streamlines_give_an_empty_matrix():
    assert distance_matrix([], B).shape == (0, 37)
    assert distance_matrix(A, []).shape == (21, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metric": "mam"}, "one of mcp"),
        ({"n_points": 1}, "n_points"),
        ({"metric": lambda a, b: -1}, "non-negative"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        distance_matrix(A, B, **options)


@pytest.mark.slow
def test_narrow_vectors_give_the_same_distances(tmp_path):
    script = (
        "import sys, numpy; from kdl_nipype import distance_matrix;"
        "from kdl_nipype.runtime.lanes import LANES; from tests.synthetic import random_walks;"
        "assert LANES == 8;"
        "numpy.save(sys.argv[1], distance_matrix(random_walks(21, 1), random_walks(37, 2)))"
    )
    generic = {"NUMBA_CPU_NAME": "generic", "NUMBA_CACHE_DIR": str(tmp_path)}
    root = Path(__file__).parents[2]
    subprocess.run(
        [sys.executable, "-c", script, tmp_path / "d.npy"],
        env=os.environ | generic,
        cwd=root,
        check=True,
    )
    np.testing.assert_allclose(np.load(tmp_path / "d.npy"), distance_matrix(A, B), atol=1e-4)
