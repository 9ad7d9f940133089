"""Successes are right, and right answers are successes, on problems with awkward sides."""

import numpy as np
import pytest
from scipy import optimize, sparse

from pfcore import least_squares, minimize

T = np.linspace(0, 5, 30)


@pytest.mark.parametrize("width", [300, 3000])
def test_one_rate_from_many_noisy_points_is_within_its_standard_error(width):
    t = np.linspace(0, 4, width)

    def residuals(k, rng):
        return np.exp(-k[0] * t) - np.exp(-1.5 * t) + 0.05 * rng.normal(size=width)

    error = 0.05 / np.linalg.norm(t * np.exp(-1.5 * t))
    results = [least_squares(residuals, [0.4], pass_rng=True, seed=seed) for seed in range(4)]
    assert all(abs(each.x[0] - 1.5) < error for each in results)
    assert sum(each.success for each in results) >= 2


def test_a_rare_costly_event_gives_no_false_success_on_common_random_numbers():
    def cost(x, rng):
        return x[0] + 150 * (rng.random() < 0.1 * np.exp(-x[0])) + 0.1 * rng.normal()

    results = [minimize(cost, bounds=[(0, 8)], pass_rng=True, seed=seed) for seed in range(6)]
    # The least mean is 3.7, and that at zero is 15.
    means = np.array([each.x[0] + 15 * np.exp(-each.x[0]) for each in results])
    assert not any(each.success for each, m in zip(results, means, strict=True) if m > 7)


def test_a_noisy_line_against_dates_is_found_along_its_valley():
    def miss(p):
        return p[0] + p[1] * (45000 + 2 * T) - 0.6 * T

    rng = np.random.default_rng(0)
    results = [
        least_squares(lambda p: miss(p) + 0.05 * rng.normal(size=30), [0, 0], seed=seed)
        for seed in range(16)
    ]
    right = [np.linalg.norm(miss(each.x)) < 0.05 for each in results]
    assert any(right) and all(ok for each, ok in zip(results, right, strict=True) if each.success)


@pytest.mark.parametrize("dim", [1, 6])
def test_a_start_at_the_answer_is_a_success_on_common_random_numbers(dim):
    def loss(x, rng):
        return np.sum((x + 0.1 * rng.normal(size=dim)) ** 2)

    result = minimize(loss, bounds=[(-3, 3)] * dim, pass_rng=True, seed=0)
    assert result.success and result.x @ result.x < 0.01


@pytest.mark.parametrize("seed", range(6))
def test_a_stall_at_a_kink_in_a_narrow_valley_is_no_success(seed):
    rng = np.random.default_rng(seed)
    mixing = np.logspace(0, 2, 10)[:, None] * np.linalg.qr(rng.normal(size=(10, 10)))[0]

    def pinball(x):
        return np.sum(np.maximum(-mixing @ (x - 2), 3 * mixing @ (x - 2)))

    result = minimize(pinball, rng.uniform(1, 3, 10), max_nfev=8000, seed=seed)
    assert result.fun < (1e-4 if result.success else 1)


def test_a_model_in_single_precision_is_a_success():
    y = 2 * np.exp(-0.7 * T) + 0.05 * np.random.default_rng(0).normal(size=30)
    right, cov = optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), T, y, [1, 1])

    def residuals(p):
        a, k = p.astype(np.float32)
        return a * np.exp(-k * T.astype(np.float32)) - y

    result = least_squares(residuals, [1, 1], seed=0)
    assert result.success and (np.abs(result.x - right) < 0.02 * np.sqrt(cov.diagonal())).all()
    np.testing.assert_allclose(result.cov, cov, rtol=0.02)


def test_error_bars_do_not_depend_on_idle_bounds():
    y = np.exp(-0.7 * T) + 0.05 * np.random.default_rng(0).normal(size=30)
    covs = [
        least_squares(lambda k: np.exp(-1e9 * k * T) - y, [1e-9], bounds=(0, top), seed=0).cov
        for top in (1e-8, 1e-3)
    ]
    np.testing.assert_allclose(*covs, rtol=1e-3)


@pytest.mark.parametrize("penalty", [1e12, 1.2345e17])
@pytest.mark.parametrize("at_random", [False, True])
def test_a_huge_constant_is_a_failed_call(penalty, at_random):
    rng = np.random.default_rng(0)

    def loss(x):
        fails = rng.random() < 0.15 if at_random else x.sum() > -0.5
        return penalty if fails else np.sum((x + 1) ** 2)

    with pytest.warns(UserWarning, match="huge constant"):
        result = minimize(loss, bounds=[(-5, 5)] * 2, seed=0)
    np.testing.assert_allclose(result.x, -1, atol=1e-4)
    assert (
        result.success
        and result.nfail == np.sum(result.evaluations.reason == "gave a huge constant") > 0
    )


def test_a_penalty_below_the_real_cost_is_no_minimum():
    def residuals(p):
        return np.full(30, 1e12) if p[1] > 1 else np.exp(p[0] * T) - np.exp(0.3 * T) + p[1]

    with pytest.warns(UserWarning, match="huge constant"):
        result = least_squares(residuals, [9, 0], bounds=([0, -1], [10, 4]), seed=0)
    np.testing.assert_allclose(result.x, [0.3, 0], atol=1e-5)


def test_an_exact_minimum_on_the_edge_of_a_failing_region_is_a_success():
    def loss(x):
        return np.sum((x - 1) ** 2) if x @ [1, 1, 2, 3] <= 4 else np.nan

    results = [minimize(loss, np.zeros(4), bounds=[(-2, 2)] * 4, seed=seed) for seed in range(10)]
    assert [each.fun for each in results] == pytest.approx([9 / 15] * 10, abs=1e-6)
    # About one run in twenty is still gaining when its budget ends.
    assert sum(each.success for each in results) >= 8


def test_large_real_values_are_no_penalty():
    assert minimize(lambda x: (x[0] - 1e6) ** 2, [0.0], seed=0).nfail == 0


@pytest.mark.parametrize("noise", [0, 1])
def test_a_function_that_ignores_its_variables_is_said_to(noise):
    result = minimize(lambda x, rng: 3 + noise * rng.normal(), [1, 2], pass_rng=True, seed=0)
    assert result.status.name == "no_effect" and "ignore its variables" in result.message


def test_residuals_that_are_never_finite_are_named():
    y = np.where(np.isin(np.arange(30), [7, 21]), np.nan, T)
    result = least_squares(lambda p: p * T - y, [2.0], max_nfev=40, seed=0)
    assert not result.success and "residuals 7, 21 were" in result.message


def test_an_equality_that_only_looked_linear_is_no_success():
    rule = {"type": "eq", "fun": lambda x: np.abs(x).sum() - 1}
    results = [
        minimize(lambda x, to=to: np.sum((x - to) ** 2), [0.5, 0.5], constraints=rule, seed=0)
        for to in ([-1, 2.5], [1, 1.2])
    ]
    assert [each.status.name for each in results] == ["infeasible", "converged"]
    assert "not linear" in results[0].message


def test_a_given_scale_keeps_a_search_among_angles_near():
    def energy(x, rng):
        return np.cos(x).sum() + rng.normal()

    rng = np.random.default_rng(0)
    result = minimize(energy, np.ones(6), args=(rng,), x_scale=1, max_nfev=1000, seed=0)
    assert np.abs(result.evaluations.x).max() < 100


def test_too_few_calls_are_not_taken_for_a_lack_of_effect():
    def residuals(p, rng):
        return p[0] * np.exp(-p[1] * T) + p[2] - 2 * np.exp(-0.7 * T) + 0.3 * rng.normal(size=30)

    for seed in range(6):
        args = (np.random.default_rng(seed),)
        result = least_squares(residuals, [1, 1, 0.5], args=args, max_nfev=250, seed=seed)
        assert "do not identify" not in result.message


@pytest.mark.parametrize("wave", [0, 1])
def test_a_misfit_that_runs_in_waves_widens_the_error_bars(wave):
    y = T + wave * np.sin(T) + 0.1 * np.random.default_rng(0).normal(size=30)
    result = least_squares(lambda p: p[0] + p[1] * T - y, [0, 0], seed=0)
    ratio = result.cov[1, 1] / np.polyfit(T, y, 1, cov=True)[1][0, 0]
    assert ratio > 4 if wave else ratio == pytest.approx(1)


def test_more_of_scipys_habits():
    def loss(x):
        return np.sum((x - 1) ** 2)

    local = {"method": minimize, "bounds": [(0, 1.2)] * 2, "options": {"maxfev": 100, "seed": 0}}
    hopped = optimize.basinhopping(loss, [0.0, 0.0], niter=5, seed=0, minimizer_kwargs=local)
    by_sparse = least_squares(lambda x: x - 1, [0, 0], jac=lambda x: sparse.eye(2), seed=0)
    rule = {"type": "INEQ", "fun": lambda x: 3 - x.sum()}
    bounds = [(np.array([0.0]), np.array([2.0])), (0, np.array([2.0]))]
    for result in (hopped, by_sparse, minimize(loss, bounds=bounds, constraints=rule, seed=0)):
        np.testing.assert_allclose(result.x, 1, atol=0.01)


@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_constraint_is_called_only_a_few_times_for_each_evaluation(noise):
    calls, rng = [], np.random.default_rng(0)
    ball = optimize.NonlinearConstraint(lambda x: calls.append(x) or x @ x, -np.inf, 1)
    result = minimize(
        lambda x: np.sum((x - 1) ** 2) + noise * rng.normal(), [0] * 4, constraints=ball, seed=0
    )
    np.testing.assert_allclose(result.x, 0.5, atol=1e-5 + noise)
    assert len(calls) < 15 * result.nfev


def test_a_ring_with_very_steep_walls_seldom_passes_for_a_minimum():
    def mean(x):
        return 1000 * abs(np.hypot(*x) - 1) + x[0] + 1

    def run(seed):
        rng = np.random.default_rng(seed)
        return minimize(lambda x: mean(x) + 0.05 * rng.normal(), [0.7, 0.7], seed=seed)

    # The rate is about 1 in 40. Searching only the near part of the floor gives 7 in 40.
    assert sum(each.success and mean(each.x) > 0.2 for each in map(run, range(60))) <= 5
