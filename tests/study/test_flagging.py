import numpy as np
import pytest

from kdl_nipype.study.flagging import (
    count_deviation,
    known_quantiles,
    missing_deviation,
    profile_deviation,
    size_deviation,
)

GROUPS = [3, 4, 5, 10, 50, 500]


def sizes(n, seed):
    """Bundles that vary by a quarter between subjects."""
    random = np.random.default_rng(seed)
    return random.poisson(random.uniform(50, 2000, 40) * random.lognormal(0, 0.25, (n, 40)))


@pytest.mark.parametrize("n", GROUPS)
def test_ordinary_groups_are_seldom_flagged(n):
    assert np.mean([size_deviation(sizes(n, seed)).flagged.any() for seed in range(100)]) <= 0.05


@pytest.mark.parametrize("n", GROUPS)
def test_a_subject_that_lost_most_bundles_is_flagged_alone(n):
    counts = sizes(n, 0)
    counts[1, :25] = 0
    assert np.flatnonzero(size_deviation(counts).flagged).tolist() == [1]


def test_several_odd_subjects_do_not_hide_each_other():
    counts = sizes(20, 0)
    counts[:5, :20] = 0
    assert np.flatnonzero(size_deviation(counts).flagged).tolist() == [0, 1, 2, 3, 4]


def test_neither_of_two_is_odd_nor_a_trifle_among_equals():
    assert not size_deviation(np.array([[100, 0], [0, 100]])).flagged.any()
    assert not size_deviation(np.array([[100, 100]] * 9 + [[99, 101]])).flagged.any()


def test_a_failed_tracking_is_flagged_by_its_count():
    found = count_deviation(np.array([1000, 1200, 900, 1000, 50]))
    assert found.flagged.tolist() == [False] * 4 + [True] and found.distances[4] == pytest.approx(
        20
    )


@pytest.mark.parametrize("unit", [1, 1e-3])
def test_profiles_are_judged_in_any_unit_and_despite_gaps(unit):
    means = np.random.default_rng(0).normal(0.5, 0.02, (8, 5, 20)) * unit
    means[2] *= 0.6
    means[4], means[:, 0] = np.nan, np.nan
    assert np.flatnonzero(profile_deviation(means.swapaxes(0, 1)).flagged).tolist() == [2]
    assert not profile_deviation(means.swapaxes(0, 1) * 0).flagged.any()


@pytest.mark.filterwarnings("ignore:All-NaN")
def test_the_quantiles_are_numpys():
    values = np.random.default_rng(0).random((9, 10))
    values[np.triu_indices(9, 1, 10)] = np.nan
    shares = [0.5, 0.05, 1]
    np.testing.assert_allclose(known_quantiles(values, shares), np.nanquantile(values, shares, 0))


def test_a_subject_is_flagged_for_lacking_what_all_others_have_and_not_for_a_rare_bundle():
    found = np.ones((10, 60), bool)
    found[:, 40:] = np.random.default_rng(0).random((10, 20)) < 0.3
    found[3, :8] = found[5, 9] = False
    assert np.flatnonzero(missing_deviation(found).flagged).tolist() == [3]
