import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.cluster import AgglomerativeClustering
from sklearn.metrics import adjusted_rand_score

from kdl_nipype.learning.merging import merge, tight_groups


@pytest.mark.parametrize("seed", range(5))
def test_without_contact_merging_is_average_linkage(seed):
    points = np.random.default_rng(seed).random((60, 3)) / 10  # all below the natural cost
    expected = AgglomerativeClustering(7, linkage="average").fit_predict(points)
    assert (
        adjusted_rand_score(
            expected, merge(cdist(points, points), np.zeros((60, 60)), np.ones(60), 7)
        )
        == 1
    )


def test_contact_outweighs_a_somewhat_shorter_distance():
    places = np.array([[0.0], [0.2], [0.5]])
    contact = np.array([[9, 0, 0], [0, 9, 3], [0, 3, 9]])
    assert merge(cdist(places, places), contact, np.ones(3), 2).tolist() == [0, 1, 1]


def test_without_a_count_merging_stops_at_the_gaps():
    places = np.array([[0.0], [0.1], [1.0], [1.1], [3.0]])
    assert merge(cdist(places, places), np.zeros((5, 5)), np.ones(5), None).tolist() == [
        0,
        0,
        1,
        1,
        2,
    ]


def test_a_stray_is_absorbed_before_two_bundles_fuse():
    places = np.array([[0.0], [0.5], [1.3]])
    assert merge(
        cdist(places, places), np.zeros((3, 3)), np.array([500.0, 500, 2]), 2
    ).tolist() == [0, 1, 1]


@pytest.mark.parametrize("count", [1, 2, 5, 16])
def test_equal_distances_still_give_the_groups_asked_for(count):
    assert set(tight_groups(1 - np.eye(16), count)) == set(range(count))
