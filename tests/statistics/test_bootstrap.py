import shutil
import subprocess

import numpy as np
import pytest
from scipy import stats

from benchmarks.studies import FURTHER_DESIGNS, NULL_DESIGNS, Pool, pool
from kdl_nipype.runtime.threads import limit_threads
from kdl_nipype.statistics.bootstrap import Family, _Statistic, bootstrap
from kdl_nipype.statistics.sandwich import Fit, Model
from kdl_nipype.statistics.windows import normal_scores, stretches
from tests.cohorts import profiles
from tests.statistics.test_sandwich import random_case


def tested(values, n_second, n_resamples=2000, seed=0):
    """Two groups' columns of tests.tsv, from scans x bundles x nodes."""
    n = len(values)
    model = Model(1.0 * (np.arange(n) >= n - n_second), np.ones((n, 1)), np.arange(n))
    nodes = [np.arange(values.shape[2])] * values.shape[1]
    found = bootstrap([Family(model, nodes, list(values.swapaxes(0, 1)))], n_resamples, seed)
    return {title: np.array([one[title] for one in found]) for title in found[0]}


tested.__test__ = False


@pytest.mark.parametrize("seed", range(3))
def test_a_resample_is_a_refit_of_the_flipped_residuals(seed):
    y, x, people = random_case(seed, 3)
    model, random = Model(x[:, 0], x[:, 1:], people), np.random.default_rng(seed)
    fit, variances = Fit(y, model), random.uniform(0.5, 2, 25)
    flips = random.choice(np.float32([-1, 1]), (5, 25))
    for signs, z in zip(flips, _Statistic(fit, np.arange(6), variances)._z(flips), strict=True):
        again = Fit(np.where(fit.known, fit.residuals * signs[people], np.nan).T, model)
        coefficients = again.parts.sum(axis=1)
        squares = (again.own - np.einsum("ngc,nc->ng", again.leverage, coefficients)) ** 2
        expected = np.ma.masked_equal(again.influence * variances, 0)
        pooled = (squares / expected).mean(axis=1) * expected.sum(axis=1)
        t = coefficients[:, -1] / np.maximum(squares.sum(axis=1), pooled) ** 0.5
        np.testing.assert_allclose(z, normal_scores(np.asarray(t), again.dof), atol=1e-4)


def test_normal_scores_are_near_the_exact_ones():
    t, dof = np.meshgrid(np.linspace(-8, 8, 17), [3, 10, 100])
    exact = np.sign(t) * stats.norm.isf(stats.t.sf(np.abs(t), dof))
    np.testing.assert_allclose(normal_scores(t, dof), exact, rtol=0.04)


def test_stretches_end_at_a_gap_and_at_a_change_of_sign():
    runs = stretches(np.array([1, 1, 0, -1, 1, 1]))
    assert runs == [slice(0, 2), slice(3, 4), slice(4, 6)]


def test_one_seed_gives_one_answer_on_any_number_of_threads():
    values, found = profiles(20), []
    for n_threads, seed in (1, 0), (3, 0), (1, 1):
        with limit_threads(n_threads):
            found.append(tested(values, 8, seed=seed)["p_fwe"])
    assert (found[0] == found[1]).all() and (found[0] != found[2]).any()


def test_a_strong_effect_is_found_in_few_people_and_stays_where_it_is():
    for seed in range(20):
        values = profiles(12, seed, n_nodes=100)
        values[6:, 2, 40:50] += 0.5
        found = tested(values, 6, 500)
        is_found = found["p_fwe"][2] <= 0.05
        assert is_found[40:50].all() and not is_found[:35].any() and not is_found[55:].any()
        assert (found["p_fwe"] >= found["p"]).all()


@pytest.fixture(scope="module")
def balanced():
    """Complete data without neighbours, in which the usual test is exact; and our tests of it."""
    values = np.random.default_rng(0).normal(size=(60, 40))
    values[30:] += np.linspace(0, 1.2, 40)
    return values, {key: one[:, 0] for key, one in tested(values[..., None], 30, 10_000).items()}


def assert_alike(ours, theirs):
    """Our statistic also has a pooled error, so the p values are near theirs but not equal."""
    np.testing.assert_allclose(ours, theirs, rtol=0.3, atol=0.01)
    assert 3 < sum(theirs <= 0.05) < 30 and sum((ours <= 0.05) != (theirs <= 0.05)) <= 1


@pytest.mark.slow
def test_complete_balanced_data_gives_nilearns_answer(balanced):
    from nilearn.mass_univariate import permuted_ols

    values, ours = balanced
    group = np.arange(60)[:, None] // 30
    theirs = permuted_ols(group, values, n_perm=10_000, random_state=0, output_type="dict")
    np.testing.assert_allclose(ours["t"], theirs["t"][0], rtol=1e-6)
    assert_alike(ours["p_fwe"], 10 ** -theirs["logp_max_t"][0])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("vectorstats"), reason="MRtrix is not on PATH")
def test_complete_balanced_data_gives_the_answer_of_vectorstats(balanced, tmp_path):
    values, ours = balanced
    for number, row in enumerate(values):
        np.savetxt(tmp_path / f"{number}.txt", row[None])
    (tmp_path / "files.txt").write_text("".join(f"{number}.txt\n" for number in range(60)))
    np.savetxt(tmp_path / "design.txt", np.column_stack([np.ones(60), np.arange(60) // 30]))
    np.savetxt(tmp_path / "contrast.txt", [[0, 1]])
    np.savetxt(tmp_path / "f.txt", [[1]])
    words = "vectorstats files.txt design.txt contrast.txt out_ -ftests f.txt -nshuffles 4000"
    subprocess.run([*words.split(), "-nthreads", "0", "-quiet"], cwd=tmp_path, check=True)

    def theirs(name):
        return np.loadtxt(tmp_path / f"out_{name}.csv", delimiter=",")

    np.testing.assert_allclose(ours["t"], theirs("tvalue_t1"), rtol=1e-5)
    np.testing.assert_allclose(ours["effect"], theirs("abs_effect_t1"), rtol=1e-5)
    assert_alike(ours["p_fwe"], 1 - theirs("fwe_1mpvalue_F1"))


@pytest.mark.slow
@pytest.mark.parametrize("design", NULL_DESIGNS | FURTHER_DESIGNS)
def test_few_made_up_studies_have_a_false_finding(design):
    """Of 300 studies at a true 5%, over 28 would have one less than once in a thousand."""
    from benchmarks.comparisons import ours

    count, make = 0, (NULL_DESIGNS | FURTHER_DESIGNS)[design]
    with limit_threads(1):
        for seed in range(300):
            skewed = np.exp(10 * profiles(48, seed, 2, 20)).reshape(48, -1)
            count += ours(make(Pool(skewed, [20, 20]), np.random.default_rng(seed)), seed).any()
    assert 3 <= count <= 28


@pytest.mark.slow
def test_a_small_variable_group_misleads_the_usual_test_on_real_profiles_but_not_ours(data):
    from benchmarks.comparisons import ours, usual

    make = NULL_DESIGNS["12 against 36, with twice the SD"]
    studies = [make(pool("ms"), np.random.default_rng(seed)) for seed in range(150)]
    with limit_threads(1):
        counts = [sum(test(one, 0).any() for one in studies) for test in (ours, usual)]
    assert counts[0] <= 16 and counts[1] >= 45
