"""Profile intervals, against closed forms and a search on a grid."""

import numpy as np
import pytest
from scipy import stats

from pfcore import least_squares, minimize
from pfcore._result._profile import Profile

T = np.linspace(0, 4, 12)
ERRORS = np.random.default_rng(0).normal(size=T.size)


@pytest.mark.parametrize("sigma", [None, 1 + T, 0.5 ** np.abs(T - T[:, None])])
def test_a_line_has_students_intervals(sigma):
    design, y = np.column_stack([T**0, T]), 1 + 2 * T + ERRORS
    result = least_squares(lambda p: design @ p - y, [0, 0], sigma=sigma, seed=0)
    half = stats.t.ppf(0.95, len(T) - 2) * np.sqrt(result.cov.diagonal())
    np.testing.assert_allclose(
        (result.interval(0.9).T - result.x) / half, [[-1] * 2, [1] * 2], 0.01
    )


def test_a_decay_has_the_lopsided_interval_of_its_profile():
    y = 2 * np.exp(-1.5 * T) + 0.3 * ERRORS
    result = least_squares(lambda p: p[0] * np.exp(-p[1] * T) - y, [1, 1], bounds=(0, 50), seed=0)
    rates = np.linspace(0.01, 20, 20_000)
    shapes = np.exp(-np.outer(rates, T))
    squares = y @ y - (shapes @ y) ** 2 / (shapes**2).sum(axis=1)
    inside = rates[squares < squares.min() * (1 + stats.t.ppf(0.975, 10) ** 2 / 10)]
    low, high = result.interval()[1]
    assert [low, high] == pytest.approx([inside[0], inside[-1]], rel=0.01)
    assert high - result.x[1] > 1.3 * (result.x[1] - low)


def test_noisy_intervals_respect_bounds_and_logarithms():
    def residuals(p, rng):
        return np.array([p[0] - 0.02, p[1] - 0.1]) + 0.1 * rng.normal(size=2)

    options = {"bounds": (0, 1), "x_scale": [None, "log"], "pass_rng": True, "seed": 0}
    result = least_squares(residuals, [0.5, 0.5], **options)
    (floor, top), (low, high) = result.interval()
    # The standard error of 0.1 rests on about 30 repeats.
    assert floor == 0 and top == pytest.approx(0.22, abs=4 * 0.2 / 60**0.5)
    assert 0 < low < result.x[1] < high and high - result.x[1] > 2 * (result.x[1] - low)


@pytest.mark.filterwarnings("error")
def test_an_idle_variable_has_its_bounds_and_a_fixed_one_its_value():
    bounds = ([-9, -3, 2], [9, 4, 2])
    result = least_squares(lambda p: p[0] * p[2] - ERRORS, bounds=bounds, seed=0)
    np.testing.assert_array_equal(result.interval()[1:], [[-3, 4], [2, 2]])


def test_bad_calls_are_named():
    with pytest.raises(ValueError, match="least_squares"):
        minimize(np.sum, bounds=[(0, 1)], max_nfev=30).interval()
    with pytest.raises(ValueError, match="level"):
        least_squares(lambda p: p - ERRORS, [0.0], max_nfev=30).interval(95)


def test_a_profile_may_start_on_a_bound_however_that_rounds():
    for limit in np.random.default_rng(0).uniform(0.01, 0.3, 30):
        jacobian, limits = np.array([[1, -0.9], [0, 0.4]]), np.array([[-9, -limit], [9, limit]])
        # With the second variable held at its bound, the cost is a parabola in the first.
        ends = Profile.linear(np.zeros(2), jacobian, limits).ends(0, 2)
        room = np.sqrt(4 * 0.16 / 0.97 - (0.4 * limit) ** 2)
        np.testing.assert_allclose(ends, np.array([-1, 1]) * (0.9 * limit + room), rtol=0.01)


@pytest.mark.parametrize("steps", [10, 30])
def test_a_stopped_run_keeps_its_noise_in_its_error_bars(steps):
    design, calls = np.column_stack([T**0, T]), []

    def residuals(p, rng):
        calls.append(p)
        return design @ (p - [1, 2]) + rng.normal(scale=0.1, size=T.size)

    result = least_squares(
        residuals, [0, 0], pass_rng=True, seed=0, callback=lambda run: run.nit >= steps
    )
    assert result.status.name == "stopped"
    true = 0.1 * np.sqrt(np.linalg.inv(design.T @ design).diagonal())
    # Ten pairs of replicates give a deviation to about 1 / sqrt(20).
    np.testing.assert_allclose(np.log(result.cov.diagonal() ** 0.5 / true), 0, atol=4 / 20**0.5)
    made = len(calls)
    assert (np.ptp(result.interval(), axis=1) > 2 * true).all() and len(calls) == made


def test_a_rare_event_that_the_verdict_saw_is_in_the_error_bars():
    def residuals(p, rng):
        event = rng.random() < 0.02
        return p[0] + p[1] * T - 1 + rng.normal(0, 0.05, T.size) + 10 * event

    seen = 0
    for seed in range(20):
        result = least_squares(residuals, [0, 0], pass_rng=True, seed=seed)
        # With the events the offset's standard error is 1.4, and without them it is 0.03.
        if result.success and float(result.message.split("threshold of ")[1].split(";")[0]) > 0.1:
            seen += 1
            assert not result.cov[0, 0] < 0.3**2
    assert seen > 5
