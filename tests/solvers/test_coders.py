import numpy as np
import pytest
from scipy import linalg, optimize, sparse
from sklearn.linear_model import Lasso

from kdl_nipype.solvers.admm import Admm
from kdl_nipype.solvers.codebook import strongest
from kdl_nipype.solvers.coders import NearestAtom, Pursuit, column_norms, every_entry
from kdl_nipype.solvers.nnkomp import pursue
from kdl_nipype.solvers.sylvester import laplacian, solve_sylvester

seeds = pytest.mark.parametrize("seed", range(8))


def problem(seed, n=25, m=7):
    """Explicit features, so that outside solvers can see the same problem."""
    random = np.random.default_rng(seed)
    atoms, samples = random.random((30, m)) ** 4, random.random((30, n)) ** 4
    atoms, samples = (part / np.linalg.norm(part, axis=0) for part in (atoms, samples))
    return atoms, samples, (atoms.T @ atoms).astype("f4"), (samples.T @ atoms).astype("f4")


def random_graph(n, seed):
    upper = sparse.random_array((n, n), density=0.1, random_state=seed, dtype=np.float32)
    return (upper + upper.T).tocsr()


def papers_pursuit(atoms, sample, sparsity):
    support, code = [], np.zeros(atoms.shape[1])
    for _ in range(sparsity):
        match = atoms.T @ (sample - atoms @ code)
        match[support] = 0
        if match.max() > 0:
            support.append(match.argmax())
            code[support] = optimize.nnls(atoms[:, support], sample)[0]
    return code


@seeds
@pytest.mark.parametrize("sparsity", [1, 2, 3])
def test_pursuit_follows_the_papers_algorithm(seed, sparsity):
    atoms, samples, gram, correlations = problem(seed)
    expected = [papers_pursuit(atoms, sample, sparsity) for sample in samples.T]
    np.testing.assert_allclose(Pursuit(sparsity).code(gram, correlations), expected, atol=1e-4)


@seeds
def test_pursuit_without_a_limit_is_non_negative_least_squares(seed):
    atoms, samples, gram, correlations = problem(seed, m=20)
    expected = [optimize.nnls(atoms, sample)[0] for sample in samples.T]
    np.testing.assert_allclose(Pursuit(20).code(gram, correlations), expected, atol=1e-3)


def test_pursuit_survives_equal_atoms():
    codes = Pursuit(3).code(np.ones((3, 3), "f4"), np.full((1, 3), 0.5, "f4"))
    assert sorted(codes[0]) == [0, 0, 0.5]


@seeds
def test_kernel_k_means_picks_the_nearest_atom(seed):
    atoms, samples, _, _ = problem(seed)
    atoms = atoms * np.linspace(0.3, 1, 7)
    nearest = np.linalg.norm(samples[:, :, None] - atoms[:, None], axis=0).argmin(axis=1)
    np.testing.assert_array_equal(
        NearestAtom().code(atoms.T @ atoms, samples.T @ atoms), np.eye(7)[nearest]
    )


@seeds
def test_without_the_group_penalty_admm_is_the_lasso(seed):
    atoms, samples, gram, correlations = problem(seed)
    lasso = Lasso(0.05 / 30, positive=True, fit_intercept=False, tol=1e-10).fit(atoms, samples)
    np.testing.assert_allclose(
        Admm(0.05, tol=1e-6).code(gram, correlations), lasso.coef_, atol=1e-3
    )
    np.testing.assert_allclose(
        pursue(every_entry(correlations), gram, 7, 0.05).toarray(), lasso.coef_, atol=1e-3
    )


@seeds
def test_admm_reaches_the_minimum_that_scipy_finds(seed):
    _, _, gram, correlations = problem(seed, n=12, m=4)
    graph = random_graph(12, seed)
    smoothing = sparse.csgraph.laplacian(graph).toarray()

    def objective(flat):
        w = flat.reshape(12, 4)
        priors = (
            0.05 * w.sum()
            + 0.3 * np.sqrt((w**2).sum(axis=0) + 1e-12).sum()
            + 0.2 * np.sum(w * (smoothing @ w))
        )
        return np.sum(w * (w @ gram / 2 - correlations)) + priors

    best = optimize.minimize(objective, np.full(48, 0.1), bounds=[(0, None)] * 48, tol=1e-12)
    codes = Admm(0.05, 0.3, 0.4, graph, tol=1e-6).code(gram, correlations)
    assert objective(codes.astype(float)) == pytest.approx(best.fun, abs=1e-4)


@pytest.mark.slow
@seeds
def test_neither_mu_nor_the_step_limit_changes_the_solution(seed):
    _, _, gram, correlations = problem(seed)
    first = Admm(0.05, 1.2, mu=0.5, tol=1e-6).code(gram, correlations)
    second = Admm(0.05, 1.2, mu=0.05, max_iter=20_000, tol=1e-6).code(gram, correlations)
    np.testing.assert_allclose(first, second, atol=1e-3)


@seeds
def test_a_ridge_reproduces_the_group_penalty_sample_by_sample(seed):
    _, _, gram, correlations = problem(seed)
    codes = Admm(0.05, 0.4, tol=1e-6).code(gram, correlations)
    used = codes.any(axis=0)
    system = gram[np.ix_(used, used)] + np.diag(0.4 / column_norms(codes)[used])
    alone = pursue(every_entry(correlations[:, used]), system, 7, 0.05)
    np.testing.assert_allclose(alone.toarray(), codes[:, used], atol=1e-3)


@seeds
def test_the_sylvester_step_agrees_with_scipy(seed):
    _, _, gram, right = problem(seed, n=60, m=25)
    large, small = laplacian(random_graph(60, seed).astype(float)), gram + 0.5 * np.eye(25)
    expected = linalg.solve_sylvester(large.toarray(), small, right.astype(float))
    np.testing.assert_allclose(solve_sylvester(large, small, right), expected, atol=1e-6)


@seeds
def test_the_strongest_is_the_first_of_the_largest_however_a_row_is_stored(seed):
    random = np.random.default_rng(seed)
    dense, order = random.integers(-3, 3, (60, 5)).clip(0).astype("f4"), random.permutation(5)
    shuffled = sparse.csr_array(dense[:, order])
    unsorted = sparse.csr_array((shuffled.data, order[shuffled.indices], shuffled.indptr), (60, 5))
    assert not dense.any(axis=1).all()
    assert np.array_equal(strongest(unsorted), np.where(dense.any(axis=1), dense.argmax(1), -1))
