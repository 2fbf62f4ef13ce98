import numpy as np
import pytest
import statsmodels.api as sm

from kdl_nipype.statistics.levels import overall_levels
from kdl_nipype.statistics.normative import Controls
from tests.cohorts import profiles


def test_the_range_is_statsmodels_prediction_from_the_other_controls():
    random = np.random.default_rng(0)
    x = np.column_stack([np.ones(20), random.normal(size=20)])
    y = random.normal(size=(20, 4)) + x[:, 1:]
    y[random.random(y.shape) < 0.15] = np.nan
    is_control = np.arange(20) < 16
    found = Controls(is_control, np.arange(20)).range_of(y, x)
    for scan, node in np.ndindex(y.shape):
        others = is_control & (np.arange(20) != scan)
        fit = sm.OLS(y[others, node], x[others], missing="drop").fit()
        predicted = fit.get_prediction(x[[scan]])
        expected = predicted.predicted_mean[0], predicted.se_obs[0], fit.df_resid
        np.testing.assert_allclose([one[scan, node] for one in found], expected)


def test_a_persons_scans_count_once_and_are_never_compared_with_each_other():
    y, people = profiles(12)[:, 0], np.repeat(np.arange(12), [3] + [1] * 11)
    once = Controls(np.arange(12) < 10, np.arange(12)).range_of(y, np.ones((12, 1)))
    is_control = (people < 10) & (np.arange(14) != 2)  # the third scan of person 0 is no control
    thrice = Controls(is_control, people).range_of(y[people], np.ones((14, 1)))
    np.testing.assert_allclose(thrice, np.array(once)[:, people])


@pytest.mark.parametrize("n_controls", [8, 30, 80])
def test_one_healthy_bundle_in_twenty_is_flagged_however_heavy_the_tails(n_controls):
    n, shares = n_controls + 20, []
    controls, ones = Controls(np.arange(n) < n_controls, np.arange(n)), np.ones((n, 1))
    for seed in range(12):
        scales = np.random.default_rng(seed).lognormal(0, 0.5, (n, 5, 1))
        bundles = ((profiles(n, seed) - 0.5) * scales).swapaxes(0, 1)
        peaks = [
            controls.peaks(y, np.arange(30), ones, controls.range_of(y, ones)) for y in bundles
        ]
        p = controls.rarity(np.column_stack([one.score for one in peaks]))
        shares.append(np.mean(p[n_controls:] <= 0.05))
    assert 0.02 <= np.mean(shares) <= 0.075


def test_the_corrected_p_allows_for_every_map_and_for_missing_bundles():
    random, shares = np.random.default_rng(0), []
    controls = Controls(np.arange(139) < 39, np.arange(139))
    for _ in range(60):
        scores = [random.lognormal(0, spread, (139, 8)) for spread in (0.3, 0.5, 1)]
        found = random.random((139, 8)) > 0.002
        p_missing = controls.rarity_of_missing(found, 1.0 * found)
        least = np.fmin.reduce(np.hstack(controls.corrected(scores, p_missing)), axis=1)
        shares.append(np.mean(least[39:] <= 0.05))
    assert 0.03 <= np.mean(shares) <= 0.065


def test_lacking_a_bundle_is_no_rarer_than_it_is_among_the_controls():
    found = np.ones((21, 30), bool)
    found[:4, 0] = found[:15, 1] = found[20, :3] = False
    p = Controls(np.arange(21) < 20, np.arange(21)).rarity_of_missing(found, 1.0 * found)[20]
    np.testing.assert_allclose(p[:4], [4 / 20, np.nan, 1 / (1 + 20 * 29), np.nan])


def test_losing_a_large_bundle_stands_out_where_few_controls_often_lack_a_small_one():
    sizes = np.tile([500.0] * 10 + [15] * 10, (6, 1))
    sizes[range(5), range(10, 15)] = sizes[5, [0, 19]] = 0
    p = Controls(np.arange(6) < 5, np.arange(6)).rarity_of_missing(sizes > 0, sizes)[5]
    np.testing.assert_allclose(p[[0, 19]], [1 / 101, 6 / 101])


def test_the_overall_level_ignores_missing_bundles_and_a_lesion():
    values = profiles(30) + np.arange(5)[:, None]
    values[1:4] = values[0]
    values[1, 4], values[2, 0, :8], values[3] = np.nan, 0, values[0] + 0.06
    levels = overall_levels(values.swapaxes(0, 1), np.arange(30) > 3)
    np.testing.assert_allclose(levels[:4] - levels[0], [0, 0, 0, 2], atol=0.25)
