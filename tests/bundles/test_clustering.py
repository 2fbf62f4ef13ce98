import multiprocessing
import pickle

import nibabel as nib
import numpy as np
import pytest
from dipy.io.stateful_tractogram import Space, StatefulTractogram
from dipy.segment.bundles import RecoBundles
from dipy.segment.clustering import Clustering, ClusterMapCentroid
from dipy.segment.metric import AveragePointwiseEuclideanMetric
from dipy.tracking.streamline import Streamlines
from scipy import sparse
from sklearn.metrics import adjusted_rand_score as ari

from kdl_nipype import KernelBundles, distance_matrix
from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.options import DISTANCES, METHODS
from tests.synthetic import is_among, phantom, random_walks

STREAMLINES, TRUTH = phantom()
methods = pytest.mark.parametrize("method", METHODS)


def labels_of(streamlines, *args, **options):
    return KernelBundles(*args, **options).cluster(streamlines).labels


@pytest.mark.slow
@methods
@pytest.mark.parametrize("n_landmarks", [None, 40])
def test_every_method_finds_separate_bundles(method, n_landmarks):
    result = KernelBundles(3, method=method, n_landmarks=n_landmarks).cluster(STREAMLINES)
    assert ari(TRUTH, result.labels) == 1
    assert result.labels.dtype == np.int32
    np.testing.assert_array_equal(result.dictionary.segment(STREAMLINES).labels, result.labels)


@methods
def test_memberships_are_shares_whose_largest_is_the_label(method):
    result = KernelBundles(8, method=method, group_penalty=0.1).cluster(random_walks(300))
    shares = result.memberships.toarray()
    assert shares.shape == (300, len(result)) and shares.min() >= 0
    np.testing.assert_allclose(shares.sum(axis=1), 1, atol=1e-5)
    np.testing.assert_array_equal(shares.argmax(axis=1), result.labels)
    assert ((shares > 0).sum(axis=1).max() == 1) == (method == "kkm")


@pytest.mark.slow
def test_the_default_needs_no_count():
    streamlines, truth = phantom((400, 150, 60, 30, 12))
    assert ari(truth, labels_of(streamlines)) > 0.99


@pytest.mark.parametrize("method", ["auto", "ksc"])
@pytest.mark.parametrize(
    "distance",
    [
        *DISTANCES,
        AveragePointwiseEuclideanMetric(),
        lambda a, b: np.linalg.norm(a.mean(0) - b.mean(0)),
    ],
)
def test_any_distance_can_be_used(distance, method):
    assert ari(TRUTH[::3], labels_of(STREAMLINES[::3], 3, method=method, distance=distance)) == 1


@methods
def test_a_precomputed_matrix_decides_in_place_of_the_geometry(method):
    shuffled = np.random.default_rng(0).permutation(150)
    matrix = distance_matrix(STREAMLINES)[np.ix_(shuffled, shuffled)]
    assert (
        ari(
            TRUTH[shuffled],
            labels_of(STREAMLINES, 3, method=method, distance=matrix, manifold_penalty=0.01),
        )
        == 1
    )


def test_the_result_is_a_dipy_cluster_map():
    clusterer = KernelBundles(3)
    result = clusterer.cluster(STREAMLINES)
    assert isinstance(clusterer, Clustering) and isinstance(result, ClusterMapCentroid)
    assert result.clusters_sizes() == [60, 50, 40]
    assert len(result.get_large_clusters(45)) == 2
    for label, cluster in enumerate(result):
        assert cluster.indices == np.flatnonzero(result.labels == label).tolist()
        assert cluster[0] is STREAMLINES[cluster.indices[0]]
        assert cluster.centroid.shape == (20, 3) and cluster.centroid.dtype == np.float32
        assert is_among(cluster.centroid, list(cluster))
    copy = pickle.loads(pickle.dumps(result))
    assert copy == result
    np.testing.assert_array_equal(copy.dictionary.segment(STREAMLINES).labels, result.labels)


def test_recobundles_accepts_the_result():
    streamlines = Streamlines(STREAMLINES)
    finder = RecoBundles(
        streamlines, cluster_map=KernelBundles(3).cluster(streamlines), greater_than=0
    )
    _, found = finder.recognize(Streamlines(phantom((0, 30), seed=5)[0]), 2.0, slr=False)
    assert sorted(found) == np.flatnonzero(TRUTH == 1).tolist()


@pytest.mark.parametrize("distance", ["mdf", distance_matrix(STREAMLINES)], ids=["named", "matrix"])
def test_ordering_selects_a_subset_of_the_whole_input(distance):
    result = KernelBundles(2, distance=distance).cluster(
        STREAMLINES, ordering=iter(range(149, 59, -1))
    )
    assert [cluster.indices for cluster in result] == [list(range(60, 110)), list(range(110, 150))]
    np.testing.assert_array_equal(result.labels[:60], -1)


@methods
def test_streamlines_without_a_shape_keep_their_rows(method):
    odd = [np.zeros((1, 3)), np.ones((5, 3)), np.full((4, 3), np.nan), np.empty((0, 3))]
    with pytest.warns(KdlWarning, match="4 of 154 streamlines") as caught:
        result = KernelBundles(3, method=method).cluster(odd + STREAMLINES)
    assert len(caught) == 1
    assert result.labels.tolist() == [-1] * 4 + labels_of(STREAMLINES, 3, method=method).tolist()
    assert result.memberships[:4].nnz == 0


@methods
@pytest.mark.parametrize("count", [1, 2, 3])
def test_as_many_bundles_as_streamlines(method, count):
    assert sorted(labels_of(STREAMLINES[::60][:count], count, method=method)) == list(range(count))


def test_no_streamline_one_streamline_and_only_copies():
    empty = KernelBundles(3).cluster([])
    assert len(empty) == 0 and empty.labels.shape == (0,)
    assert labels_of(STREAMLINES[:1]).tolist() == [0]
    assert labels_of(STREAMLINES[:1] * 30).tolist() == [0] * 30


def test_only_very_short_streamlines():
    assert (
        ari(TRUTH, labels_of([line.mean(axis=0) + np.eye(3)[:2] / 100 for line in STREAMLINES], 3))
        == 1
    )


def test_a_tractogram_in_voxel_space_is_clustered_in_millimetres_and_left_alone():
    image = nib.Nifti1Image(np.zeros((9, 9, 9), np.uint8), np.diag([-2.0, 1, 7, 1]))
    tractogram = StatefulTractogram(STREAMLINES, image, Space.RASMM)
    tractogram.to_vox()
    tractogram.to_corner()
    before = tractogram.streamlines.get_data()
    result, expected = KernelBundles(3).cluster(tractogram), KernelBundles(3).cluster(STREAMLINES)
    np.testing.assert_allclose(result.centroids, expected.centroids, atol=1e-3)
    np.testing.assert_array_equal(tractogram.streamlines.get_data(), before)


@pytest.mark.slow
@methods
def test_the_thread_count_changes_nothing(method):
    streamlines = random_walks(1300)
    one, three = (
        KernelBundles(6, method=method, num_threads=n, group_penalty=0.2).cluster(streamlines)
        for n in (1, 3)
    )
    np.testing.assert_array_equal(one.memberships.toarray(), three.memberships.toarray())


def test_the_seed_decides_a_random_start():
    runs = [
        labels_of(random_walks(200), 8, method="kkm", init="random", random_state=seed)
        for seed in (1, 1, 2)
    ]
    assert ari(runs[0], runs[1]) == 1 > ari(runs[0], runs[2])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_worker_can_cluster_after_its_parent():
    streamlines = random_walks(1200)
    clusterer = KernelBundles(5, method="ksc", num_threads=2)
    expected = clusterer.cluster(streamlines).labels
    with multiprocessing.get_context("fork").Pool(1) as pool:
        found = pool.apply_async(clusterer.cluster, (streamlines,)).get(timeout=120).labels
    np.testing.assert_array_equal(found, expected)


def test_the_users_graph_pulls_streamlines_together():
    streamlines = random_walks(200)
    pairs = sparse.coo_array(
        (np.ones(100), (np.arange(100), np.arange(100, 200))), shape=(200, 200)
    )
    free, tied = (
        labels_of(streamlines, 4, method="manifold", graph=pairs, lambda_l=weight)
        for weight in (0, 3)
    )
    assert np.mean(free[:100] == free[100:]) < 0.4 < 0.7 < np.mean(tied[:100] == tied[100:])


def test_raw_parameters_are_used_as_given():
    options = {"lambda1": 0.001, "lambda2": 0.8, "mu": 0.1, "gamma": 0.004}
    parameters = (
        KernelBundles(3, method="gksc", **options).cluster(STREAMLINES).dictionary.parameters
    )
    assert {name: parameters[name] for name in options} == options


FAR_LABELS = nib.Nifti1Image(
    np.ones((3, 3, 3), np.int16), nib.affines.from_matvec(np.eye(3), [900, 0, 0])
)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_bundles": 151}, "more than the 150"),
        ({"n_bundles": 0}, "n_bundles must be a whole number of at least 1"),
        ({"n_bundles": 2.5}, "whole number"),
        ({"method": "ksc"}, "needs n_bundles"),
        ({"method": "kmeans"}, "one of auto"),
        ({"gamma": float("nan")}, "gamma must be"),
        ({"n_bundles": 9, "n_landmarks": 5}, "raise n_landmarks"),
        ({"distance": np.zeros((3, 3))}, "150 streamlines"),
        ({"distance": np.eye(150)}, "not similarities"),
        ({"distance": np.full((150, 150), np.nan)}, "NaN"),
        ({"graph": sparse.eye_array(150)}, "only method=.manifold"),
        (
            {"n_bundles": 3, "method": "manifold", "graph": sparse.eye_array(9)},
            "a row and a column for each",
        ),
        ({"n_bundles": 3, "method": "manifold", "graph": -sparse.eye_array(150)}, "negative"),
        ({"n_bundles": 3, "method": "manifold", "parcellation": FAR_LABELS}, "same space"),
    ],
)
def test_bad_options_say_what_to_change(options, message):
    with pytest.raises(InputError, match=message):
        labels_of(STREAMLINES, **options)


def test_a_misspelt_option_gets_a_hint():
    with pytest.raises(TypeError, match="did you mean gamma"):
        KernelBundles(gama=1)
