import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg, stats

from kdl_nipype.statistics.sandwich import Fit, Model


def textbook(y, x, people):
    """The first column's effect, CR2 error and Satterthwaite dof, with n x n matrices."""
    bread = np.linalg.pinv(x)
    free = np.eye(len(y)) - x @ bread
    columns = []
    for own in (people == person for person in np.unique(people)):
        root = linalg.sqrtm(np.linalg.inv(free[np.ix_(own, own)])).real
        columns.append(free[:, own] @ root @ bread[0, own])
    gram = np.array(columns) @ np.transpose(columns)
    return bread[0] @ y, np.linalg.norm(np.array(columns) @ y), gram.trace() ** 2 / (gram**2).sum()


def random_case(seed, most_visits):
    random = np.random.default_rng(seed)
    people = np.repeat(np.arange(25), random.integers(1, most_visits + 1, 25))
    x = np.column_stack([people % 3 == 0, np.ones(len(people)), random.normal(size=len(people))])
    y = random.normal(size=(len(people), 6)) * (1 + x[:, :1]) + random.normal(size=25)[people, None]
    y[random.random(y.shape) < 0.15] = np.nan
    return y * 10.0 ** random.integers(-9, 6), x, people


@pytest.mark.parametrize("seed", range(4))
def test_effects_and_errors_are_statsmodels_hc2_on_those_who_have_the_node(seed):
    y, x, people = random_case(seed, 1)
    found = Fit(y, Model(x[:, 0], x[:, 1:], people)).estimates()
    for node, values in enumerate(y.T):
        fit = sm.OLS(values, x, missing="drop").fit(cov_type="HC2")
        expected = fit.nobs, fit.params[0], fit.bse[0]
        np.testing.assert_allclose([one[node] for one in found[:3]], expected, rtol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_repeated_scans_get_the_textbooks_cr2(seed):
    y, x, people = random_case(seed, 4)
    found = Fit(y, Model(x[:, 0], x[:, 1:], people)).estimates()
    for node, has in enumerate(np.isfinite(y.T)):
        expected = len(set(people[has])), *textbook(y[has, node], x[has], people[has])
        np.testing.assert_allclose([one[node] for one in found], expected, rtol=1e-7)


def test_two_groups_get_welchs_t_and_pairs_the_paired_t():
    y, ones = np.random.default_rng(0).normal(size=(20, 3)), np.ones((20, 1))
    _, effect, error, _ = Fit(y, Model(np.arange(20) < 6.0, ones, np.arange(20))).estimates()
    np.testing.assert_allclose(effect / error, stats.ttest_ind(y[:6], y[6:], equal_var=False)[0])
    _, effect, error, dof = Fit(y, Model(np.arange(20) % 2, ones, np.arange(20) // 2)).estimates()
    np.testing.assert_allclose(effect / error, stats.ttest_rel(y[1::2], y[::2])[0])
    np.testing.assert_allclose(dof, 9)


def test_a_node_is_not_tested_without_two_of_each_group_or_values_that_vary():
    y = np.random.default_rng(0).normal(size=(12, 5))
    y[:4, 0] = y[:3, 1] = y[:2, 2] = y[:, 3] = np.nan
    y[:, 4] = 0.3
    found = Fit(y, Model(np.arange(12) < 4.0, np.ones((12, 1)), np.arange(12))).estimates()
    assert np.isfinite(found.effect).tolist() == [False, False, True, False, False]
    assert found.n.tolist() == [8, 9, 10, 0, 12]


def test_a_site_that_nobody_has_at_a_node_does_not_stop_its_test():
    y = np.random.default_rng(0).normal(size=(16, 1))
    x, y[:4] = np.column_stack([np.arange(16) % 2, np.ones(16), np.arange(16) < 4]), np.nan
    found = Fit(y, Model(x[:, 0], x[:, 1:], np.arange(16))).estimates()
    np.testing.assert_allclose(found.error, sm.OLS(y[4:], x[4:, :2]).fit(cov_type="HC2").bse[0])
