import warnings

import numpy as np
import pytest
from nibabel.affines import apply_affine, from_matvec
from scipy.spatial.transform import Rotation
from scipy.stats import chi2_contingency
from sklearn.metrics import adjusted_rand_score as ari

from benchmarks.datasets import LEFT_OUT, load, macro_f1, rejected_shares
from kdl_nipype import BundleDictionary, KernelBundles, distance_matrix, read_tractogram
from kdl_nipype.errors import InputError, KdlWarning
from kdl_nipype.options import METHODS
from kdl_nipype.stages.demo import write_example_dataset
from tests.synthetic import is_among, phantom, random_walks

MOVE = from_matvec(0.9 * Rotation.from_euler("z", 10, degrees=True).as_matrix(), [100, 0, 0])
SUBJECT, TRUTH = phantom(seed=7)
MOVED = [apply_affine(MOVE, line) + np.array([0, 0, 200]) for line in SUBJECT]
BACK = np.linalg.inv(from_matvec(np.eye(3), [0, 0, 200]) @ MOVE)

pytestmark = pytest.mark.filterwarnings("ignore:.*one point")


@pytest.fixture(scope="module")
def named():
    streamlines, _ = phantom()
    return BundleDictionary.from_atlas(
        {"a": streamlines[:60], "b": streamlines[60:110], "c": streamlines[110:]}
    )


@pytest.fixture(scope="module")
def atlas(data):
    return BundleDictionary.from_atlas(read_tractogram(data / "ICBM152_adult.tt.gz"))


@pytest.mark.parametrize("method", METHODS)
def test_some_subjects_label_the_next(method):
    subjects = (phantom(seed=seed)[0] for seed in range(3))
    dictionary = BundleDictionary.learn(subjects, n_bundles=3, method=method, n_samples=40)
    assert dictionary.parameters["n_training"] == 120
    assert ari(TRUTH, dictionary.segment(SUBJECT).labels) == 1


def test_an_absent_bundle_keeps_its_place(named):
    result = named.segment(SUBJECT[60:])
    assert result.names == ("a", "b", "c")
    assert result.clusters_sizes() == [0, 50, 40]
    assert named.segment([]).clusters_sizes() == [0, 0, 0]


def test_a_bundle_of_one_streamline_survives():
    dictionary = BundleDictionary.from_atlas({"many": SUBJECT[:60], "one": SUBJECT[60:61]})
    assert dictionary.segment(SUBJECT[58:63]).labels.tolist() == [0, 0, 1, 1, 1]


@pytest.mark.slow
def test_the_score_is_the_distance_to_the_nearest_landmark(named):
    streamlines = SUBJECT + [line + 15 for line in SUBJECT[:9]] + [SUBJECT[0] + 1e4]
    result = named.segment(streamlines)
    nearest = distance_matrix(streamlines, phantom()[0], "blend").min(axis=1)
    np.testing.assert_allclose(result.scores, nearest, rtol=1e-4)
    assert result.labels.tolist() == [*TRUTH, *[-1] * 10]
    assert result.memberships[150:].nnz == 0
    assert named.segment(streamlines, keep_outliers=True).labels.min() == 0
    np.testing.assert_array_equal(
        named.segment(streamlines, outlier_threshold=2).labels < 0, nearest > 2
    )


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_chunk_size_changes_no_result(method):
    dictionary = (
        KernelBundles(6, method=method, group_penalty=0.2).cluster(random_walks(200)).dictionary
    )
    whole, chunked = (
        dictionary.segment(random_walks(90, 1), chunk_size=size, transform=np.eye(4))
        for size in (1000, 7)
    )
    np.testing.assert_array_equal(whole.memberships.toarray(), chunked.memberships.toarray())


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"register": True},
        {"transform": BACK},
        {"transform": lambda points: apply_affine(BACK, points)},
    ],
)
def test_an_aligned_subject_is_labelled_and_stays_in_its_own_space(named, options):
    result = named.segment(MOVED, **options)
    np.testing.assert_array_equal(result.labels, TRUTH)
    assert all(is_among(centroid, MOVED) for centroid in result.centroids)
    np.testing.assert_allclose(apply_affine(result.transform, MOVED[0]), SUBJECT[0], atol=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    "streamlines", [MOVED, [line + 9 for line in SUBJECT]], ids=["far", "near"]
)
def test_another_space_is_never_labelled_silently(named, streamlines):
    with pytest.warns(KdlWarning, match=r"register=True.*transform"):
        named.segment(streamlines, keep_outliers=True)


@pytest.mark.slow
def test_a_transform_the_wrong_way_round_is_noticed(named):
    with pytest.warns(KdlWarning, match="direction of transform"):
        named.segment(MOVED, transform=np.linalg.inv(BACK))


@pytest.mark.slow
def test_learning_notices_subjects_in_different_spaces():
    with pytest.warns(KdlWarning, match="subject 1 seems not to lie in the space of subject 0"):
        BundleDictionary.learn([SUBJECT, MOVED], n_bundles=3)


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (lambda d: d.segment(SUBJECT, transform=np.zeros((4, 4))), "invertible"),
        (lambda d: d.segment(SUBJECT, transform=BACK, register=True), "only one"),
        (lambda d: d.renamed({3: "x"}), "labels 0 to 2"),
        (lambda d: d.renamed({0: " "}), "is empty"),
        (lambda d: d.from_atlas(SUBJECT), "has no labels"),
        (lambda d: d.from_atlas({"a": SUBJECT}, n_bundles=2), "leave out n_bundles"),
        (lambda d: d.learn([]), "no subject"),
        (lambda d: d.learn([SUBJECT, []]), "subject 1: has no streamline"),
    ],
)
def test_misuse_says_what_to_change(named, action, message):
    with pytest.raises(InputError, match=message):
        action(named)


@pytest.mark.slow
def test_the_threshold_allows_for_how_subjects_differ_but_not_for_parts_of_an_atlas():
    def threshold(*shifts):
        subjects = [[line + np.array([0, 0, shift]) for line in SUBJECT] for shift in shifts]
        with warnings.catch_warnings(action="ignore"):
            return BundleDictionary.learn(subjects, n_bundles=3).outlier_threshold

    assert threshold(0) < 12 < threshold(0, 15, 30) < 25
    assert threshold(0, 1, 2, 3, 500) < 12
    parts = [{"a": SUBJECT[:60]}, {"b": SUBJECT[60:110], "c": SUBJECT[110:]}]
    with warnings.catch_warnings(action="ignore"):
        assert BundleDictionary.learn(parts, use_labels=True).outlier_threshold < 12


@pytest.mark.slow
def test_four_of_dipys_subjects_label_the_fifth(tmp_path):
    *four, fifth = map(read_tractogram, write_example_dataset(tmp_path))
    result = BundleDictionary.learn(four, n_bundles=3, register=True).segment(fifth, register=True)
    kept = result.labels >= 0
    assert kept.mean() > 0.9 and ari(fifth.labels[kept], result.labels[kept]) == 1


@pytest.mark.slow
def test_the_atlas_labels_another_atlas_in_place_and_moved(atlas):
    subject, names = load("hcp842_segment").streamlines, np.array(atlas.names)
    assert macro_f1(names, atlas.segment(subject, keep_outliers=True).labels) >= 0.94
    warped = [apply_affine(MOVE, line + 4 * np.sin(line[:, [1, 2, 0]] / 25)) for line in subject]
    assert macro_f1(names, atlas.segment(warped, register=True, keep_outliers=True).labels) >= 0.935


@pytest.mark.slow
@pytest.mark.parametrize("left_out", LEFT_OUT[1:])
def test_bundles_that_the_atlas_lacks_are_rejected(data, left_out):
    theirs, others = rejected_shares(left_out)
    assert theirs >= 0.97 and others <= 0.045


@pytest.mark.slow
def test_one_bundle_in_its_subjects_space_gets_its_name(data, atlas):
    subject = read_tractogram(data / "formats" / "pyafq_bundles.trx")
    labels = atlas.segment(subject, register=True, keep_outliers=True).labels[
        subject.groups["ARC_L"]
    ]
    assert np.mean(labels == atlas.names.index("Association_ArcuateFasciculusL")) > 0.9


@pytest.mark.slow
def test_new_samples_of_one_brain_get_consistent_shares(data):
    samples = [load("hcp842").streamlines[start : start + 5000] for start in range(0, 75_000, 5000)]
    dictionary = BundleDictionary.learn(samples[:10], n_bundles=50)
    sizes = np.array([dictionary.segment(sample).clusters_sizes() for sample in samples[10:]])
    assert sizes.shape == (5, 50) and np.corrcoef(sizes).min() > 0.975
    # How high the correlation can get depends on how uneven the bundles are. This does not:
    # the samples differ no more than random draws from one set of shares.
    assert chi2_contingency(sizes).pvalue > 0.01
