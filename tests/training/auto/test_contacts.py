import numpy as np
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from kdl_nipype.solvers.codebook import dense_search
from kdl_nipype.training.auto.contacts import Contacts


def test_each_orders_cells_are_dijkstras_and_an_island_without_a_centre_is_one_more():
    random = np.random.default_rng(0)
    points = random.normal(size=(600, 3)) + 100 * (np.arange(600) >= 570)[:, None]
    contacts = Contacts.survey(dense_search(cdist(points, points).astype(np.float32)), 600)
    orders = [np.append(random.permutation(570), random.permutation(30) + 570) for _ in range(7)]
    for order, (cells, centres) in zip(orders, contacts.cells(orders, 20), strict=True):
        assert centres.tolist() == [*order[:20], order[570]]
        np.testing.assert_array_equal(cells, dijkstra(contacts.steps, indices=centres).argmin(0))
