"""What clustering must reach on labelled real data: within about 0.02 of docs/benchmarks.md."""

import nibabel as nib
import numpy as np
import pytest
from dipy.tracking.streamlinespeed import compress_streamlines
from sklearn.metrics import adjusted_rand_score as ari

from benchmarks.datasets import FIVE_SETS, load
from benchmarks.reference import raw
from benchmarks.stability import between_halves, joins, mean_agreement
from kdl_nipype import KernelBundles
from kdl_nipype.analysis.scores import score_clustering
from kdl_nipype.solvers import codebook

pytestmark = [
    pytest.mark.slow,
    pytest.mark.usefixtures("data"),
    pytest.mark.filterwarnings("ignore:.*one point"),
]


def cluster(name, *args, **options):
    result = KernelBundles(*args, **options).cluster(load(name).streamlines)
    return result, ari(load(name).truth, result.labels)


def test_ksc_finds_the_ten_bundles():
    runs = [cluster("ten_bundles", 10, method="ksc", random_state=seed) for seed in range(10)]
    assert np.mean([score for _, score in runs]) >= 0.95
    for result, _ in runs:
        assert np.diff(result.memberships.indptr).max() == 3
        assert np.all(np.diff(result.dictionary.objective) < 0)


def test_ksc_clusters_a_whole_brain_through_landmarks():
    result, score = cluster("hcp842_50k", 75, method="ksc")
    assert score >= 0.49
    assert len(result.dictionary.landmarks) < 1000


@pytest.mark.parametrize("bound", [15, 20, 30])
def test_gksc_finds_the_count_from_any_upper_bound(bound):
    result, score = cluster("ten_bundles", bound, method="gksc")
    assert 9 <= len(result) <= 12 and score >= 0.95


def test_the_group_penalty_means_the_same_on_fewer_streamlines():
    result = KernelBundles(20, method="gksc").cluster(load("ten_bundles").streamlines[::5])
    assert 9 <= len(result) <= 12


def test_manifold_finds_the_ten_bundles_by_ends_and_by_regions(data):
    assert cluster("ten_bundles", 10, method="manifold")[1] >= 0.95
    assert (
        cluster(
            "ten_bundles", 10, method="manifold", parcellation=nib.load(data / "CerebrA.nii.gz")
        )[1]
        >= 0.95
    )


def test_manifold_keeps_more_edges_than_the_l1_model():
    manifold, l1 = (
        score_clustering(
            cluster("hcp842_30", 30, **options)[0].labels, streamlines=load("hcp842_30").streamlines
        )["overlap"]
        for options in ({"method": "manifold"}, {"method": "gksc", "group_penalty": 0})
    )
    assert manifold > l1


def test_the_default_beats_quickbundles_at_its_best_threshold():
    assert np.mean([cluster(name, load(name).n_bundles)[1] for name in FIVE_SETS]) >= 0.80
    assert np.mean([cluster(name)[1] for name in FIVE_SETS]) >= 0.80


def test_the_default_keeps_the_broad_bundles_of_a_marmoset():
    assert cluster("marmoset_10", 10)[1] >= 0.81
    assert cluster("marmoset_10")[1] >= 0.83


def test_a_raw_brain_keeps_its_bundles_and_its_hemispheres():
    streamlines = raw("scan")
    runs = [KernelBundles(seed=seed).cluster(streamlines).labels for seed in range(3)]
    assert mean_agreement(runs) >= 0.90
    assert between_halves(streamlines, 0) >= 0.76
    for labels in runs:
        assert joins(streamlines, labels) == 0
        assert np.bincount(labels).max() <= 0.05 * len(labels)


@pytest.mark.parametrize(
    ("method", "name"), [("auto", "hcp842_50k"), ("ksc", "hcp842_50k"), ("manifold", "atlas_40")]
)
def test_shuffled_and_reversed_streamlines_give_the_same_partition(method, name):
    streamlines, expected = load(name).streamlines, cluster(name, 40, method=method)[0].labels
    order = np.random.default_rng(0).permutation(len(streamlines))
    changed = [streamlines[row][:: 1 if row % 2 else -1] for row in order]
    assert ari(expected[order], KernelBundles(40, method=method).cluster(changed).labels) >= 0.999


@pytest.mark.parametrize(
    "change",
    [
        lambda line: line / 14,
        lambda line: line + np.float32([1000, -2000, 500]),
        lambda line: compress_streamlines(line, tol_error=0.1),
        lambda line: line.astype(np.float16),
    ],
    ids=["small", "far", "compressed", "float16"],
)
def test_scale_position_and_storage_leave_the_partition(change):
    changed = map(change, load("atlas_40").streamlines)
    assert ari(cluster("atlas_40")[0].labels, KernelBundles().cluster(changed).labels) >= 0.99


def test_skipping_far_landmarks_hardly_changes_a_membership(monkeypatch):
    result, _ = cluster("hcp842_30", 30)
    monkeypatch.setattr(codebook, "_CUTOFF", 1e-30)
    full = result.dictionary.segment(load("hcp842_30").streamlines)
    assert np.mean(full.labels == result.labels) >= 0.999
    assert 0 < abs(full.memberships - result.memberships).sum() / 5000 < 0.002
