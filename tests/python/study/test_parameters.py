"""x_scale, integrality and constraints, against enumeration and closed forms."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special
from scipy.optimize import LinearConstraint, NonlinearConstraint

from pfcore import Filter, FunctionProblem, least_squares, minimize

T = np.linspace(0, 10, 30)
DISC = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)


def test_logarithms_reach_rates_decades_from_the_start():
    times, rates = np.logspace(-3, 7, 60), np.array([300, 2e-6])

    def residuals(k):
        return (np.exp(-np.outer(times, k)) - np.exp(-np.outer(times, rates))) @ [2, 1]

    def jacobian(k):
        return -times[:, None] * np.exp(-np.outer(times, k)) * [2, 1]

    for jac in (None, jacobian):
        result = least_squares(residuals, [1, 0.01], jac=jac, x_scale="log", seed=0)
        np.testing.assert_allclose(result.x, rates, rtol=1e-6)
        np.testing.assert_allclose(
            result.jac / np.abs(jacobian(rates)).max(0),
            jacobian(rates) / np.abs(jacobian(rates)).max(0),
            atol=1e-3,
        )
        assert (result.evaluations.x > 0).all() and list(result.evaluations.x[0]) == [1, 0.01]


def test_a_given_scale_sets_the_steps():
    def dip(x, rng):
        return (
            -np.exp(-(((x[0] - 1e9 - 5) / 10) ** 2) - ((x[1] - 3e-9) / 1e-8) ** 2)
            + 0.01 * rng.normal()
        )

    result = minimize(dip, [1e9, 0], x_scale=[10, 1e-8], pass_rng=True, seed=0)
    np.testing.assert_allclose((result.x - [1e9, 0]) / [10, 1e-8], [0.5, 0.3], atol=0.05)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_whole_number_of_stages(noise):
    def curve(p):
        assert p[0] == round(p[0])
        return p[2] * special.gammainc(p[0], p[1] * T)

    def residuals(p, rng):
        return curve(p) - curve([5, 1.3, 2]) + noise * rng.normal(size=30)

    options = {"bounds": ([0.5, 0.1, 0.1], [20, 5, 5]), "integrality": [True, False, False]}
    for seed in range(4):
        result = least_squares(residuals, [10, 1, 1], pass_rng=True, seed=seed, **options)
        assert result.x[0] == 5 and result.success


def test_a_whole_number_that_trades_off_against_a_real_one():
    def misfit(x):
        mean = x[0] * x[1]
        return 10 * (mean - 12) ** 2 + 10 * (mean * (1 - x[1]) - 8.4) ** 2

    for seed in range(5):
        result = minimize(
            misfit, bounds=[(1, 200), (0, 1)], integrality=[1, 0], max_nfev=3000, seed=seed
        )
        assert result.x == pytest.approx([40, 0.3]) and result.success


def test_a_valley_between_whole_numbers_is_not_called_a_minimum():
    def cost(k, rng):
        return 10 * (3 * k[0] - 7 * k[1]) ** 2 + 0.05 * (k[1] - 30) ** 2 + 0.05 * rng.normal()

    def run(x0, seed):
        return minimize(cost, x0, integrality=True, args=(np.random.default_rng(seed),), seed=seed)

    # Only steps of (7, 3) lead down the valley. From its bottom, success must be possible.
    results = [run(x0, seed) for x0 in ([7, 3], [70, 30]) for seed in range(4)]
    successes = [list(result.x) for result in results if result.success]
    assert len(successes) >= 2 and successes == [[70, 30]] * len(successes)


def test_a_logarithm_that_starts_where_it_has_no_effect():
    result = minimize(
        lambda x, rng: (x[0] - 3) ** 2 + 0.05 * rng.normal(),
        [1e-5],
        x_scale="log",
        args=(np.random.default_rng(0),),
        seed=0,
    )
    assert result.x == pytest.approx(3, abs=0.1)
    with pytest.warns(UserWarning, match="no effect on variable 1"):
        minimize(
            np.prod,
            [0.1, 1.1],
            x_scale="log",
            constraints=LinearConstraint([-1, 1], 1, 1),
            max_nfev=9,
        )


@pytest.mark.parametrize("noise", [0, 0.05])
def test_whole_numbers_with_a_budget_match_enumeration(noise):
    def cost(k):
        return np.sum([9, 4, 20] / (1 + k))

    allowed = [k for k in itertools.product(range(9), repeat=3) if np.dot(k, [2, 1, 3]) <= 14]
    rng = np.random.default_rng(0)
    result = minimize(
        lambda k: cost(k) + noise * rng.normal(),
        bounds=[(0, 8)] * 3,
        integrality=True,
        constraints=LinearConstraint([2, 1, 3], ub=14),
        seed=0,
    )
    assert tuple(result.x) == min(allowed, key=lambda k: cost(np.array(k)))
    assert set(map(tuple, result.evaluations.x)) <= set(allowed)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("solve", [least_squares, minimize])
def test_the_nearest_point_of_a_disc(solve, noise):
    rng = np.random.default_rng(0)

    def fun(x):
        outputs = x - [3, 4] if solve is least_squares else np.sum((x - [3, 4]) ** 2)
        return outputs + noise * rng.normal(size=np.shape(outputs))

    result = solve(fun, [-2, 0], constraints=DISC, seed=0)
    np.testing.assert_allclose(result.x, [0.6, 0.8], atol=0.02 if noise else 1e-4)
    assert all(x @ x <= 1 for x in result.evaluations.x)
    # Residuals this large hide the last standard error, which is the noise, from so few calls.
    close = np.abs(result.x - [0.6, 0.8]).max() < noise
    assert (close or not result.success) if noise and solve is least_squares else result.success


@pytest.mark.parametrize(
    "equality", [LinearConstraint(np.ones(4), 1, 1), {"type": "eq", "fun": lambda x: x.sum() - 1}]
)
def test_shares_that_sum_to_one(equality):
    result = least_squares(
        lambda x: x - [0.9, 0.5, 0.1, -1], bounds=([0] * 4, 1), constraints=equality, seed=0
    )
    np.testing.assert_allclose(result.x, [0.7, 0.3, 0, 0], atol=1e-6)
    np.testing.assert_allclose(result.evaluations.x.sum(axis=1), 1, atol=1e-14)
    assert result.success and result.evaluations.x.min() >= 0
    np.testing.assert_allclose(result.cov.sum(axis=1), 0, atol=1e-9)


def test_whole_numbers_with_a_given_total():
    total = LinearConstraint([1, 1, 1], 10, 10)
    result = minimize(
        lambda k: np.sum((k - [6.2, 4.9, 1.8]) ** 2),
        [0, 0, 0],
        integrality=True,
        constraints=total,
        seed=0,
    )
    assert list(result.x) == [5, 4, 1]


@settings(max_examples=10)
@given(st.integers(0, 10**6))
def test_random_polytopes_agree_with_slsqp(seed):
    rng = np.random.default_rng(seed)
    design, data = rng.normal(size=(6, 3)), 5 * rng.normal(size=6)
    walls = LinearConstraint(rng.normal(size=(5, 3)), ub=rng.uniform(0.1, 1, 5))
    result = least_squares(
        lambda x: design @ x - data, rng.normal(size=3), constraints=walls, seed=0
    )
    best = optimize.minimize(
        lambda x: np.sum((design @ x - data) ** 2) / 2,
        np.zeros(3),
        constraints=walls,
        method="SLSQP",
        tol=1e-12,
    )
    assert result.cost == pytest.approx(best.fun, rel=1e-5)
    assert (result.evaluations.x @ walls.A.T <= walls.ub + 1e-14).all()


def test_a_restricted_search_resumes_to_the_same_bits(tmp_path):
    def fun(x, rng):
        return x - [3, 4, 2.2] + 0.01 * rng.normal(size=3)

    ball = {"type": "ineq", "fun": lambda x: 9 - x @ x}
    options = {
        "constraints": ball,
        "integrality": [0, 0, 1],
        "x_scale": ["log", 2, None],
        "sigma": "auto",
        "pass_rng": True,
        "batch_size": 8,
    }
    problem = FunctionProblem(fun, residuals=True, **options)
    running = Filter(problem, [1, 1, 0], "search", max_nfev=400)
    while not running.finished:
        running.step()
        running.save(tmp_path / "run")
        running = Filter.load(tmp_path / "run", problem=problem)
    whole = least_squares(fun, [1, 1, 0], max_nfev=400, seed=0, **options)
    np.testing.assert_equal(dict(running.run()), dict(whole))
    assert pickle.loads(pickle.dumps(whole)).filter.finished
    with pytest.raises(ValueError, match="load it with its problem"):
        Filter.load(tmp_path / "run").run(max_nfev=800)
    with pytest.raises(ValueError, match="different constraints"):
        least_squares(
            fun,
            [1, 1, 0],
            max_nfev=400,
            checkpoint=tmp_path / "run",
            **options | {"constraints": DISC},
        )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"x_scale": "log"}, "positive x0"),
        ({"x_scale": [1, -1]}, "x_scale must be a positive"),
        ({"x_scale": [1, 2, 3]}, "one for each of the 2"),
        ({"integrality": [2, 0]}, "integrality must be True or False"),
        ({"integrality": True, "bounds": [(0, 1), (0.2, 0.8)]}, "whole number within"),
        ({"constraints": [DISC, LinearConstraint([1, 0], lb=2)]}, "no point was found"),
        ({"constraints": NonlinearConstraint(lambda x: x @ x, 1, 1)}, "not linear"),
        ({"constraints": LinearConstraint([[1, 1], [2, 2]], [1, 3], [1, 3])}, "contradict"),
        ({"constraints": LinearConstraint([2, 3], 7, 7), "integrality": True}, "whole numbers"),
        ({"constraints": LinearConstraint([1, 1, 1], ub=1)}, r"constraints\[0\].A"),
        ({"constraints": lambda x: x}, "must be a SciPy LinearConstraint"),
        ({"constraints": DISC, "move": "spsa"}, "spsa"),
        ({"batch_size": 0}, "batch_size"),
        ({"timeout": -1}, "timeout"),
        ({"vectorized": True}, "a row for each"),
        ({"jac": True}, "must return a pair"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        minimize(np.sum, [0, 0.5], **options)


def test_a_noisy_constraint_is_refused_before_fun_is_called():
    rng = np.random.default_rng(0)
    noisy = NonlinearConstraint(lambda x: x[0] + rng.normal(), -np.inf, 3)
    with pytest.raises(ValueError, match=r"constraints.* is noisy"):
        minimize(pytest.fail, bounds=[(0, 1)], constraints=noisy)


def test_two_inequalities_that_leave_no_room_are_an_equality():
    pinched = [LinearConstraint([1, 1, 1], ub=1), LinearConstraint([-2, -2, -2], ub=-2)]
    found = minimize(lambda x: x @ x, bounds=[(0, 1)] * 3, constraints=pinched, seed=0)
    assert found.success and found.x == pytest.approx(1 / 3, abs=1e-5)
