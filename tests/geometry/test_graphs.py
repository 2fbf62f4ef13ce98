import numpy as np
from scipy.spatial.distance import cdist

from kdl_nipype.geometry.graphs import (
    endpoint_graph,
    region_graph,
    regions_at,
    sampled_endpoint_graph,
)

ENDS = np.random.default_rng(0).normal(size=(1200, 2, 3)) * 10


def test_the_graph_joins_streamlines_whose_nearest_ends_are_close():
    nearest = (
        cdist(ENDS.reshape(-1, 3), ENDS.reshape(-1, 3)).reshape(1200, 2, 1200, 2).min(axis=(1, 3))
    )
    np.testing.assert_array_equal(
        endpoint_graph(ENDS, 7).toarray(), (nearest <= 7) & ~np.eye(1200, dtype=bool)
    )


def test_the_sampled_graph_is_a_thin_part_of_it_that_isolates_no_one():
    full, sampled = endpoint_graph(ENDS, 7), sampled_endpoint_graph(ENDS, 7, seed=0)
    assert (sampled > full).nnz == 0
    assert (sampled != sampled.T).nnz == 0
    assert sampled.nnz <= 44 * 1200 < full.nnz
    np.testing.assert_array_equal(sampled.sum(axis=1) > 0, full.sum(axis=1) > 0)


def test_an_end_takes_its_voxel_or_a_neighbour():
    labels = np.zeros((10, 3, 3))
    labels[0], labels[9] = 4, 7
    ends = np.array([[[10, 2, 2], [-8, 2, 2]], [[8, 2, 2], [0, 2, 2]], [[99, 2, 2], [-6, 2, 2]]])
    affine = np.array([[-2, 0, 0, 10], [0, 2, 0, 0], [0, 0, 2, 0], [0, 0, 0, 1]])
    assert regions_at(ends, labels, affine).tolist() == [[4, 7], [4, 0], [0, 7]]


def test_regions_join_the_same_pair_in_either_direction():
    graph = region_graph(np.array([[1, 2], [1, 3], [2, 1], [0, 1], [0, 1]]), seed=0)
    assert np.transpose(graph.nonzero()).tolist() == [[0, 2], [2, 0]]
