import numpy as np
import pytest
from scipy import sparse
from sklearn import metrics

from kdl_nipype import distance_matrix
from kdl_nipype.analysis.scores import normalised_ari, overlap, score_clustering
from kdl_nipype.errors import InputError
from tests.synthetic import phantom


def test_scores_agree_with_scikit_learn():
    streamlines, truth = phantom()
    labels = np.where(np.arange(150) % 7, truth, -1)
    scores = score_clustering(labels, truth, streamlines)
    assert scores["ri"] == metrics.rand_score(truth, labels)
    assert scores["ari"] == metrics.adjusted_rand_score(truth, labels)
    expected = metrics.silhouette_score(distance_matrix(streamlines), labels, metric="precomputed")
    assert scores["silhouette"] == pytest.approx(expected, abs=1e-5)


def test_nari_is_the_ari_of_large_bundles_of_equal_size():
    truth, labels = np.array([0, 0, 0, 0, 1, 1, 2]), np.array([0, 0, 0, 1, 1, 2, 2])
    copies = np.array([1, 1, 1, 1, 2, 2, 4]) * 10_000
    expected = metrics.adjusted_rand_score(truth.repeat(copies), labels.repeat(copies))
    assert normalised_ari(truth, labels) == pytest.approx(expected, abs=1e-4)


def test_overlap_counts_edges_inside_a_bundle():
    path = sparse.diags_array([np.ones(4)], offsets=[1]).tocsr()
    assert overlap([0, 0, 1, -1, -1], path + path.T) == 0.25


def test_streamlines_without_a_true_label_are_not_scored():
    assert score_clustering([0, 0, 1, 1, 0, 1], [3, 3, 4, 4, -1, -1])["ari"] == 1


def test_one_bundle_has_no_silhouette():
    assert np.isnan(score_clustering(np.zeros(150, int), streamlines=phantom()[0])["silhouette"])


def test_labels_of_another_tractogram_are_refused():
    with pytest.raises(InputError, match="3 labels but 2 true labels"):
        score_clustering([0, 1, 1], [0, 1])
