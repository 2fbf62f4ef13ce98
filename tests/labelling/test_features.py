"""The model's features against slow references, and the model against its promises."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from sklearn.metrics import roc_auc_score

from benchmarks.fitting import descend
from kdl_nipype import BundleDictionary, distance_matrix
from kdl_nipype.geometry.centrelines import resample_in_direction
from kdl_nipype.geometry.field_of_view import NO_FOV_PLANES
from kdl_nipype.geometry.resampling import pack, resample
from kdl_nipype.geometry.sampling import Sample
from kdl_nipype.labelling.coding import Encoder, Nearby
from kdl_nipype.labelling.features import FEATURES, MEASURES, BundleGeometry, landmark_features
from kdl_nipype.labelling.following import Anatomy
from kdl_nipype.labelling.network import Network, fitted_network
from tests.labelling.test_acceptance import tract

UNIT = 50.0
SIGNS = np.array(list(FEATURES.values()))


def test_the_measures_are_those_of_a_full_search():
    model_lines = resample_in_direction(tract(0)[0][None], 23) + np.random.default_rng(0).normal(
        size=(60, 1, 3)
    ).astype(np.float32) * [3, 3, 1]
    model_lines = model_lines.astype(np.float32)
    lines = (model_lines[:20] * [1, 1, 0.9] + np.linspace(0, 12, 20)[:, None, None] * [1, 0, 0])[
        :, ::-1
    ]
    found = BundleGeometry([model_lines], UNIT).measure(
        lines.astype(np.float32), np.arange(20), np.zeros(20, int)
    )
    measured = dict(zip(MEASURES, found.T, strict=True))

    off = KDTree(resample_in_direction(model_lines, 400).reshape(-1, 3)).query(lines)[0]
    ends = [KDTree(model_lines[:, end]).query(lines[:, -1 - end])[0] for end in (0, -1)]
    assert measured["mean_off_course"] * UNIT == pytest.approx(off.mean(axis=1), abs=1.3)
    assert measured["most_off_course"] * UNIT == pytest.approx(np.sort(off)[:, -4], abs=1.3)
    assert measured["far_end"] * UNIT == pytest.approx(np.max(ends, axis=0), abs=2.6)

    def misses(line):
        for points in model_lines[:, ::2].transpose(1, 0, 2):
            precision = np.linalg.inv(np.cov(points.T, bias=True) + np.eye(3) * 3**2)
            yield cdist(line, points.mean(axis=0)[None], "mahalanobis", VI=precision).min()

    expected = np.array([list(misses(line)) for line in lines])
    assert measured["worst_waypoint"] == pytest.approx(expected.max(axis=1), rel=1e-3)
    assert measured["mean_waypoint"] == pytest.approx(expected.mean(axis=1), rel=1e-3)
    assert measured["start_shortfall"] == pytest.approx(5 / 110, abs=0.03)


def test_a_shortcut_is_told_from_a_streamline_that_stops_short():
    angles = np.linspace(0, np.pi, 23)
    arch = np.float32(40 * np.column_stack([np.cos(angles), 0 * angles, np.sin(angles)]))
    half = resample_in_direction(arch[None, :12], 23)[0]
    lines, zeros = np.array([np.linspace(arch[0], arch[-1], 23), half]), np.zeros(2, int)
    found = BundleGeometry([arch[None]], UNIT).measure(lines, np.arange(2), zeros)
    measured = dict(zip(MEASURES, found.T, strict=True))
    # A bundle of one streamline has a standard deviation of 3 mm at each waypoint.
    assert measured["worst_waypoint"] == pytest.approx([40 / 3, 40 * 2**0.5 / 3], abs=0.3)
    assert measured["skipped_waypoint"] == pytest.approx([40 / 3, 0], abs=0.5)
    assert measured["over_covered"] == pytest.approx([2 / np.pi, 1], abs=0.02)


def test_the_narrow_end_of_a_fan_counts_most():
    fan = np.array([resample_in_direction(line[None], 23)[0] for line in tract(0)])
    lines = np.array([resample_in_direction(fan[:1, s], 23)[0] for s in (slice(5, 23), slice(18))])
    found = BundleGeometry([fan], UNIT).measure(lines, np.arange(2), np.zeros(2, int))
    measured = dict(zip(MEASURES, found.T, strict=True))
    assert measured["neck_shortfall"] == pytest.approx([5 / 22, 0], abs=0.04)
    assert measured["neck_end"] * UNIT == pytest.approx([25, 0], abs=4)


def test_each_bundle_within_reach_gives_its_nearest_landmark():
    atlas = BundleDictionary.from_atlas({str(x): tract(x, 40, x) for x in (0, 5, 10, 90)})
    lines = resample(pack(tract(4, 50, seed=1)), 12)[0]
    _, nearby = Encoder(atlas).with_nearby(Sample(lines, np.arange(50)))
    by_bundle = distance_matrix(lines, atlas.landmarks.lines, "blend").reshape(50, 4, 40)
    least = by_bundle.min(axis=2)
    assert nearby.distances == pytest.approx(least[nearby.rows, nearby.labels], abs=0.1)
    np.testing.assert_array_equal(nearby.landmarks // 40, nearby.labels)
    pairs = list(zip(nearby.rows.tolist(), nearby.labels.tolist(), strict=True))
    assert len(set(pairs)) == len(pairs) > 50 and 3 not in nearby.labels
    assert set(enumerate(least.argmin(axis=1).tolist())) <= set(pairs)


def test_half_a_landmark_misses_it_by_the_other_half():
    landmark = np.linspace([0, 0, 0], [0, 0, 100], 12, dtype=np.float32)[None]
    anatomy = Anatomy(landmark, np.float32([5]), [], np.ones(1), NO_FOV_PLANES)
    pairs = Nearby(*np.zeros((3, 1), int), np.float32([2]))
    found = np.exp(landmark_features(landmark[:, ::-1] / 2, np.ones(1), anatomy, pairs, UNIT))
    assert found[0] - 0.03 == pytest.approx(
        [0.07 / 0.05 - 0.03, 2 / 50, 1, 0, 0.5, 0.5, 1, 0, 0.1], abs=1e-4
    )


@pytest.mark.parametrize("column", np.flatnonzero(SIGNS), ids=np.array(list(FEATURES))[SIGNS != 0])
def test_a_worse_fit_is_never_more_probable(column):
    network, random = fitted_network(), np.random.default_rng(column)
    features = random.uniform(*network.ranges.T, (500, len(FEATURES))).astype(np.float32)
    better = features + SIGNS[column] * np.eye(len(FEATURES), dtype=np.float32)[column]
    assert np.all(network.log_odds(better) >= network.log_odds(features) - 1e-5)


def test_a_row_gets_the_same_digits_alone_as_among_others():
    features = np.random.default_rng(0).normal(size=(100, len(FEATURES))).astype(np.float32)
    alone = [fitted_network().log_odds(row[None])[0] for row in features]
    assert alone == fitted_network().log_odds(features).tolist()


@pytest.mark.slow
def test_the_fit_learns_what_its_signs_allow_and_survives_its_file(tmp_path):
    features = np.random.default_rng(0).normal(size=(1500, len(FEATURES))).astype(np.float32)
    weights, areas = np.full(1500, 1 / 1500, np.float32), []
    for belongs in features[:, 0] < 0, features[:, 0] > 0:  # a far end may only count against
        descend(features, belongs.astype(np.float32), weights, 30).save(tmp_path / "model.json")
        only_that = features * np.eye(len(FEATURES), dtype=np.float32)[0]
        areas.append(
            roc_auc_score(belongs, Network.load(tmp_path / "model.json").log_odds(only_that))
        )
    assert areas[0] > 0.99 and areas[1] < 0.51
