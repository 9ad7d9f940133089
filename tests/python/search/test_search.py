"""The search on functions where ranks, a single noise level or linear steps would mislead it."""

import numpy as np
import pytest
from scipy import optimize, stats

from pfcore import Filter, FunctionProblem, least_squares, minimize


def test_noise_that_grows_with_x_does_not_carry_the_search_away():
    def cost(x, rng):
        return np.sum(x * rng.exponential(4, size=8) + 1 / x)

    for seed in range(3):
        x = minimize(cost, [5.0] * 8, bounds=[(0.01, None)] * 8, pass_rng=True, seed=seed).x
        assert np.sum(4 * x + 1 / x) < 1.05 * 32


def test_skewed_noise_leads_to_the_least_mean():
    """An order for exponential demand. The least mean is at its 80th percentile."""

    def cost(order, rng):
        demand = rng.exponential([10, 40])
        return np.sum(np.maximum(4 * (demand - order), order - demand))

    x = np.array([minimize(cost, bounds=[(0, 200)] * 2, pass_rng=True, seed=k).x for k in range(9)])
    mean_costs = np.sum(x - [10, 40] + 5 * np.array([10, 40]) * np.exp(-x / [10, 40]), axis=1)
    assert np.median(mean_costs) < 1.03 * 50 * np.log(5)


def test_rare_costly_events_count_in_full():
    def cost(x, rng):
        return (x[0] - 2) ** 2 + 100 * x[0] * (rng.random() < 0.02)

    options = {"bounds": [(0, 3)], "pass_rng": True, "max_nfev": 5000}
    found = [minimize(cost, seed=seed, **options).x[0] for seed in range(21)]
    # The mean is least at 1, and the median at 2. Runs vary by 0.4, and the median of these by 0.1.
    assert abs(np.median(found) - 1) < 0.3


def test_noise_with_no_mean_leads_to_its_centre():
    for seed in range(3):
        rng = np.random.default_rng(seed)

        def cost(x, rng=rng):
            return np.sum((x - 1) ** 2) + 0.1 * rng.standard_cauchy()

        assert np.sum((minimize(cost, bounds=[(-5, 5)] * 3, seed=seed).x - 1) ** 2) < 0.05


@pytest.mark.parametrize("noise", [0, 0.01])
def test_the_answer_beside_a_failing_region_is_not_in_it(noise):
    def residuals(x, rng):
        return x - 1 + noise * rng.normal(size=2) if x @ [1, 2] <= 2 else np.nan

    x = np.array(
        [
            least_squares(residuals, [0.1, 0.1], bounds=(0, 2), pass_rng=True, seed=seed).x
            for seed in range(7)
        ]
    )
    errors = np.abs(x - [0.8, 0.6]).max(axis=1)
    assert (x @ [1, 2] <= 2).all() and (
        np.median(errors) < 0.05 if noise else errors[:3].max() < 0.01
    )


def test_many_variables_whose_best_values_are_on_their_bounds():
    centre, weights = np.linspace(-0.5, 1.5, 15), np.arange(1, 16)

    def mean(x):
        return weights @ (x - centre) ** 2

    for seed in range(3):
        rng = np.random.default_rng(seed)
        result = minimize(
            lambda x, rng=rng: mean(x) + 0.1 * rng.normal(), bounds=[(0, 1)] * 15, seed=seed
        )
        assert mean(result.x) - mean(centre.clip(0, 1)) < 0.01


def test_rates_in_wide_positive_bounds():
    times, rates = np.logspace(-2, 5, 50), np.array([20, 0.03, 2e-4])

    def residuals(k, rng):
        decays = np.exp(-np.outer(times, k)) - np.exp(-np.outer(times, rates))
        return decays @ [3, 1, 2] + 0.02 * rng.normal(size=50)

    found = [
        least_squares(residuals, bounds=([1e-5] * 3, 1e3), pass_rng=True, seed=seed).x
        for seed in range(5)
    ]
    assert (np.abs(np.log(found / rates)).max(axis=1) < 0.1).sum() >= 4


def test_a_loud_residual_does_not_hide_the_quiet_ones():
    def residuals(x, rng):
        exact = np.array([x[0] ** 2 - 2, x[0] * x[1] - 1, 1e5 * (x[2] - 2)])
        return exact + [0.01, 0.01, 3e3] * rng.normal(size=3)

    for seed in range(3):
        result = least_squares(residuals, bounds=([0] * 3, 4), pass_rng=True, seed=seed)
        np.testing.assert_allclose(result.x, [2**0.5, 0.5**0.5, 2], atol=0.03)


def test_a_narrow_curved_valley_without_noise():
    t = np.linspace(50, 125, 16)
    y = 0.0056 * np.exp(6181 / (t + 345))
    with np.errstate(all="ignore"):
        result = least_squares(
            lambda p: p[0] * np.exp(p[1] / (t + p[2])) / y - 1, [0.2, 4e4, 2500], seed=0
        )
    np.testing.assert_allclose(result.x, [0.0056, 6181, 345], rtol=1e-6)


def test_each_status_and_its_message():
    def drowned(x, rng):
        return 1e-3 * x @ x + rng.normal()

    rng = np.random.default_rng(0)
    runs = {
        "converged": minimize(optimize.rosen, [0, 0], seed=0),
        "out_of_budget": minimize(optimize.rosen, np.zeros(6), seed=0, max_nfev=100),
        "too_noisy": minimize(drowned, bounds=[(-1, 1)] * 3, args=(rng,), seed=0, max_nfev=600),
        "stopped": minimize(optimize.rosen, [0, 0], seed=0, callback=lambda running: True),
        "no_value": minimize(lambda x: np.nan, [0, 0], seed=0, max_nfev=50),
    }
    for number, (name, result) in enumerate(runs.items()):
        assert (result.status.name, result.status, result.success) == (name, number, number == 0)
        assert ("threshold" in result.message or "less than" in result.message) == (number < 3)


def test_the_value_is_from_fresh_evaluations():
    """Picked for being low, the values at the answers would lie below the true ones."""
    rng = np.random.default_rng(0)
    results = [
        minimize(lambda x: x @ x + rng.normal(), [1, 1], seed=seed, max_nfev=300)
        for seed in range(40)
    ]
    errors = [result.fun - result.x @ result.x for result in results]
    assert stats.ttest_1samp(errors, 0).pvalue > 1e-3


@pytest.mark.parametrize(
    "option", [{"gamma": 3}, {"resampling": "systematic"}, {"damping_factor": 100}]
)
def test_the_filters_options_take_effect(option):
    t = np.linspace(0, 10, 40)
    problem = FunctionProblem(
        lambda p, rng: p[0] * np.sin(p[1] * t) - np.sin(7 * t) - 1 + 0.1 * rng.normal(size=40),
        residuals=True,
        bounds=([0, 0], [3, 20]),
        pass_rng=True,
    )
    usual, changed = (
        Filter(problem, None, "search", max_nfev=3000, **given).run() for given in ({}, option)
    )
    assert not np.array_equal(usual.history["median"], changed.history["median"])
