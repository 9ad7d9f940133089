import collections

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

from pfcore import Filter, FunctionProblem, least_squares, minimize

T = np.linspace(0, 10, 60)


def rosenbrock(x):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])


def bowl(x):
    return np.sum((x - [1, -2]) ** 2 * [1, 5])


def noisy(fun, deviation, seed=0):
    rng = np.random.default_rng(seed)
    return lambda x: fun(x) + deviation * rng.standard_normal(np.shape(fun(x)))


@pytest.mark.parametrize(("units", "size"), [(1, 1), (1e-8, 1e20), (1e9, 1e-20)])
def test_no_noise_gives_full_precision_at_any_scale(units, size):
    x0 = np.array([-1.2, 1]) * units
    result = least_squares(lambda x: size * rosenbrock(x / units), x0, seed=0)
    assert result.success and not result.fun_stderr.any()
    np.testing.assert_allclose(result.x / units, 1, rtol=1e-12)
    result = minimize(lambda x: size * np.sum(rosenbrock(x / units) ** 2), x0, seed=0)
    assert result.success
    np.testing.assert_allclose(result.x / units, 1, rtol=1e-7)


def test_a_start_at_zero_finds_a_scale_that_noise_hides():
    for result in (
        least_squares(noisy(lambda x: x / 1e6 - 1, 1e-3), [0, 0], seed=0),
        minimize(noisy(lambda x: np.sum((x / 1e6 - 1) ** 2), 1e-3), [0, 0], seed=0),
    ):
        np.testing.assert_allclose(result.x, 1e6, rtol=0.03)


@pytest.mark.parametrize("start", [1e-3, -1e-9])
def test_a_start_near_zero_does_not_set_the_scale(start):
    for seed in range(3):
        result = least_squares(noisy(lambda x: x - [1, 2], 0.05, seed), [start, 1], seed=seed)
        np.testing.assert_allclose(result.x, [1, 2], atol=0.05)
        assert bowl(minimize(noisy(bowl, 0.05, seed), [start, 1], seed=seed).x) < 0.05


@pytest.mark.parametrize("offset", [1e5, -1.7e9])
def test_an_offset_does_not_set_the_scale(offset):
    def misses(p):
        return p[0] * np.exp(-((offset + T - p[1]) ** 2) / 8) - 3 * np.exp(-((T - 6) ** 2) / 8)

    for result in (
        least_squares(noisy(misses, 0.01), [1, offset + 5], seed=0),
        minimize(lambda p: np.sum(misses(p) ** 2), [1, offset + 5], seed=0),
    ):
        np.testing.assert_allclose(result.x - [0, offset], [3, 6], atol=0.01)


def test_yes_or_no_noise_is_not_taken_for_none():
    def cost(x, rng):
        return 0.1 * x[0] + 5 * (rng.random() < np.exp(-x[0]))

    options = {"bounds": [(0, 10)], "pass_rng": True, "max_nfev": 5000}
    results = [minimize(cost, seed=seed, **options) for seed in range(12)]
    excess = [0.1 * r.x[0] + 5 * np.exp(-r.x[0]) - 0.1 * (1 + np.log(50)) for r in results]
    # One evaluation's deviation is 0.7 there. A point drawn at random has a median excess of 0.26,
    # and the start, which is the box's centre, 0.043.
    assert np.median(excess) < 0.03
    assert all(result.fun_stderr > 0 for result in results)


def test_a_step_at_the_start_and_jitter_in_the_last_bit_do_no_harm():
    def jittery(x, rng):
        return (1 + optimize.rosen(x)) * (1 + 2e-16 * (rng.random() < 0.3))

    for seed in range(3):
        assert minimize(lambda x: bowl(np.r_[np.floor(x[0]), x[1]]), [0, 0], seed=seed).fun < 1e-10
        result = minimize(jittery, [-1.2, 1], pass_rng=True, seed=seed)
        np.testing.assert_allclose(result.x, 1, atol=1e-6)


def test_a_stuck_move_is_not_a_minimum():
    for seed in range(5):
        wrong = minimize(optimize.rosen, [-1.2, 1], jac=lambda x: -optimize.rosen_der(x), seed=seed)
        assert wrong.fun < 1e-9 if wrong.success else "check that jac" in wrong.message
    edge = least_squares(lambda x: np.nan if x[0] > 0.5 else x - [1, 2], [0, 0], seed=0)
    np.testing.assert_allclose(edge.x, [0.5, 2], atol=0.01)
    assert not any(minimize(bowl, [0, 0], max_nfev=n, seed=0).success for n in range(1, 12))


def test_a_variable_with_no_effect_has_no_error_bar():
    ratios = []
    for seed in range(40):
        result = least_squares(noisy(lambda p: p[0] - 2 + 0 * T, 0.05, seed), [1, 1], seed=seed)
        assert result.cov[1, 1] == np.inf
        ratios.append(result.cov[0, 0] / (0.05**2 / len(T)))
    # A variance from 15 repeats has a relative error of sqrt(2 / 14).
    assert np.mean(ratios) == pytest.approx(1, abs=4 * np.sqrt(2 / 14 / len(ratios)))


def test_the_covariance_is_that_of_curve_fit():
    def curve(t, a, b):
        return a * np.exp(-b * t)

    y = curve(T, 2, 0.3) + np.random.default_rng(0).normal(scale=0.05, size=len(T))
    x, covariance = optimize.curve_fit(curve, T, y, [1, 1], xtol=1e-14, ftol=1e-14)
    result = least_squares(lambda p: curve(T, *p) - y, [1, 1], seed=0)
    np.testing.assert_allclose(result.x, x, rtol=1e-7)
    np.testing.assert_allclose(result.cov, covariance, rtol=1e-4)
    assert result.cost == pytest.approx(result.fun @ result.fun / 2)


def test_a_frequency_is_found_among_many_minima():
    for seed in range(5):
        fun = noisy(lambda p: p[0] * np.sin(p[1] * T) - 2 * np.sin(6.3 * T), 0.01, seed)
        result = least_squares(fun, bounds=([0, 0.5], [3, 8]), seed=seed)
        assert result.success
        np.testing.assert_allclose(result.x, [2, 6.3], atol=0.005)
    wells = least_squares(
        lambda x: [x[0] ** 2 - 1, 0.1 * (x[0] + 1)], [1.5], bounds=(-2, 2), seed=0
    )
    np.testing.assert_allclose(
        [wells.x[0], wells.minima[0]["x"][0]], [-1, (1 + 0.98**0.5) / 2], atol=1e-3
    )


def test_the_reported_value_is_not_a_lucky_one():
    results = [minimize(noisy(bowl, 0.5, seed), [0, 0], seed=seed) for seed in range(30)]
    z = np.array([(result.fun - bowl(result.x)) / result.fun_stderr for result in results])
    assert abs(z.mean()) < 4 / np.sqrt(30) and abs(z.std() - 1) < 4 / np.sqrt(60)
    assert max(bowl(result.x) for result in results) < 0.1


def descents(options):
    """The values reached by the move alone, and by a search before anything else has a turn."""

    def fun(x, rng):
        return bowl(x) + 0.01 * rng.standard_normal()

    def early(running):
        return running.history["nfev"][-1] >= 600

    alone = Filter(FunctionProblem(fun, pass_rng=True, **options), np.full((10, 2), 3.0)).run(40)
    searched = minimize(fun, [30, 30], pass_rng=True, seed=0, callback=early, **options)
    return bowl(alone.x), bowl(searched.x)


@pytest.mark.parametrize(
    "options",
    [
        {"move": "kiefer-wolfowitz"},
        {"move": "spsa"},
        {"jac": lambda x, rng: 2 * (x - [1, -2]) * [1, 5] + 0.05 * rng.standard_normal(2)},
        {"move": lambda x, damping, rng: x - 0.3 * (x - [1, -2]) + 0.01 * rng.standard_normal(2)},
    ],
)
def test_each_move_descends_by_itself_and_in_a_search(options):
    alone, searched = descents(options)
    assert alone < 0.02 and searched < 1


def test_a_move_that_does_nothing_fails_both():
    alone, searched = descents({"move": lambda x, damping, rng: x})
    assert alone > 0.02 and searched > 1


def test_a_noisy_jacobian_is_used():
    def jac(x):
        return np.array([[-20 * x[0], 10], [-1, 0]])

    problem = FunctionProblem(noisy(rosenbrock, 1e-3), residuals=True, jac=noisy(jac, 1e-2))
    result = Filter(problem, np.tile([-1.2, 1], (10, 1)), gamma=2).run(40)
    np.testing.assert_allclose(result.x, 1, atol=0.01)


def test_recombination_joins_parents_and_jitter_moves_a_fixed_point():
    stay = FunctionProblem(lambda x: x @ x, move=lambda x, damping: x)
    x0 = np.tile([[0.0, 1.0], [1.0, 0.0]], (10, 1))
    assert Filter(stay, x0, selection="ranking").run(10).fun == 1
    assert Filter(stay, x0, selection="ranking", recombination=0.5).run(10).fun == 0
    assert Filter(stay, x0, jitter=0.1).run(30).fun < 0.02


@given(st.integers(0, 2**32), st.integers(1, 4), st.integers(1, 300), st.booleans())
def test_bounds_and_budget_hold_whatever_fails(seed, dim, budget, residuals):
    rng = np.random.default_rng(seed)
    lower = rng.normal(size=dim)
    upper = lower + rng.choice([0, 1e-3, 1, np.inf], dim)
    seen = []

    def fun(x):
        seen.append(x.copy())
        r = x - 0.3 + 0.01 * rng.standard_normal(dim)
        x[:] = np.nan
        return (
            rng.choice([np.nan, np.inf, -np.inf])
            if rng.random() < 0.2
            else r
            if residuals
            else r @ r
        )

    solve = least_squares if residuals else minimize
    result = solve(fun, lower, bounds=optimize.Bounds(lower, upper), max_nfev=budget, seed=seed)
    assert result.nfev == len(seen) <= budget
    assert (lower <= [*seen, result.x]).all() and (upper >= [*seen, result.x]).all()


@pytest.mark.parametrize("x0", [[0, 0], [1, -1], [5, 5]])
def test_starts_at_zero_at_the_optimum_and_on_a_bound(x0):
    bounds = optimize.Bounds([-5, -1], [5, 5])
    for result in (
        least_squares(lambda x: x - [1, -2], x0, bounds=bounds, seed=0),
        minimize(bowl, x0, bounds=bounds, seed=0),
    ):
        np.testing.assert_allclose(result.x, [1, -1], atol=1e-6)


def test_failures_cost_only_their_evaluations():
    rng = np.random.default_rng(0)

    def flaky(x):
        if rng.random() < 0.2:
            raise RuntimeError("the simulator fell over")
        return rosenbrock(x)

    result = least_squares(flaky, [-1.2, 1], on_error="ignore", seed=0)
    assert result.nfail > 0 and result.cost < 1e-16
    hopeless = minimize(lambda x: np.nan, [0.0], seed=0)
    assert not hopeless.success and "no evaluation succeeded" in hopeless.message


def test_an_unfinished_run_is_no_success():
    assert not minimize(lambda x: x[0], [1.0], max_nfev=100, seed=0).success
    stopped = minimize(bowl, [0, 0], callback=lambda f: f.nit == 3, seed=0)
    assert (stopped.nit, stopped.success) == (3, False)
    assert "time limit" in minimize(bowl, [0, 0], time_limit=0).message
    assert len(stopped.filter.plot().axes) == 2


def test_differences_share_their_random_numbers():
    points = collections.defaultdict(list)

    def fun(x, rng):
        points[draw := rng.random()].append(x)
        return x + draw

    least_squares(fun, [1, 2, 3], pass_rng=True, seed=0)
    centre, *ends = next(each for each in points.values() if len(each) > 1)
    np.testing.assert_array_equal(np.not_equal(ends[:3], centre), np.eye(3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: minimize(bowl), "x0 is needed"),
        (lambda: minimize(bowl, [np.nan, 0]), r"x0\[0\] is NaN"),
        (lambda: minimize(bowl, [0, 0], bounds=[(1, 2)] * 2), "x0 is outside"),
        (lambda: minimize(bowl, [0, 0], bounds=[(1, -1)] * 2), "lower <= upper"),
        (lambda: minimize(bowl, [0, 0], bounds=[(0, 1)] * 3), "bounds must be"),
        (lambda: minimize(rosenbrock, [0, 0]), "use least_squares"),
        (lambda: minimize(lambda x: None, [0, 0]), "result of fun is None"),
        (lambda: minimize(bowl, [0, 0], max_nfev=0), "max_nfev"),
        (lambda: minimize(bowl, [0, 0], workers="two"), "workers"),
        (lambda: minimize(bowl, [0, 0], move="robbins-monro"), "needs jac"),
        (lambda: minimize(3, [0, 0]), "fun must be callable"),
        (lambda: least_squares(rosenbrock, [0, 0], jac=lambda x: x), "jac must return shape"),
        (lambda: least_squares(lambda x: np.ones(2 + (x[0] != 0)), [0]), "same length"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
