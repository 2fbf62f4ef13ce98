import numpy as np
import pytest
from scipy.spatial.distance import cdist
from sklearn.cluster import AgglomerativeClustering
from sklearn.metrics import adjusted_rand_score

from kdl_nipype.training.auto.merging import average_linkage, merge


def merged(places, count, contact=None, mass=None):
    places = np.reshape(places, (len(places), -1))
    contact = np.zeros((len(places),) * 2) if contact is None else contact
    mass = np.ones(len(places)) if mass is None else np.array(mass)
    distances = cdist(places, places).astype(np.float32)
    return merge(distances, np.array(contact, np.float32), mass, count).tolist()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("count", "height"), [(7, None), (None, 0.4)])
def test_average_linkage_agrees_with_scikit_learn_on_repeated_points(seed, count, height):
    random = np.random.default_rng(seed)
    points, mass = random.random((60, 3)), random.integers(1, 4, 60)
    oracle = AgglomerativeClustering(count, linkage="average", distance_threshold=height)
    found = average_linkage(cdist(points, points), mass, count, height)
    assert adjusted_rand_score(oracle.fit_predict(points.repeat(mass, 0)), found.repeat(mass)) == 1


def test_contact_outweighs_a_somewhat_shorter_distance():
    assert merged([0, 0.2, 0.5], 2) == [0, 0, 1]
    assert merged([0, 0.2, 0.5], 2, [[9, 0, 0], [0, 9, 3], [0, 3, 9]]) == [0, 1, 1]


def test_the_slightest_touch_does_not_outweigh_a_much_shorter_distance():
    assert merged([0, 0.2, 0.9], 2, [[9, 0, 0], [0, 9, 0.001], [0, 0.001, 9]]) == [0, 0, 1]


def test_without_a_count_even_close_contact_does_not_join_distant_groups():
    contact = [[9, 3], [3, 9]]
    assert merged([0, 0.6], None) == [0, 1]
    assert merged([0, 0.6], None, contact) == [0, 0]
    assert merged([0, 1.5], None, contact) == [0, 1]


def test_among_many_bundles_the_cut_is_lower():
    pair = [0, 0.4]
    assert merged([*pair, 10, 20], None)[:2] == [0, 0]
    assert merged([*pair, *range(10, 1000, 10)], None)[:2] == [0, 1]


@pytest.mark.parametrize("seed", range(5))
def test_each_count_is_met_and_divides_the_bundles_of_the_count_before(seed):
    random = np.random.default_rng(seed)
    places, contact = random.random((30, 3)), random.random((30, 30)) ** 20 + np.eye(30)
    before = np.zeros(30, int)
    for count in range(1, 31):
        found = merged(places, count, contact + contact.T)
        assert len(set(found)) == len(set(zip(found, before, strict=True))) == count
        before = found


def test_without_a_count_merging_stops_at_the_gaps():
    assert merged([0, 0.1, 1, 1.1, 3], None) == [0, 0, 1, 1, 2]


@pytest.mark.parametrize("count", [1, 2, 5, 16])
def test_equal_distances_still_give_the_groups_asked_for(count):
    assert set(merged(np.eye(16), count)) == set(range(count))
