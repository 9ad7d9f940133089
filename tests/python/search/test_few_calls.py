"""Budgets so small that an emulator chooses the evaluations."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from pfcore import Filter, FunctionProblem, least_squares, minimize

T = np.linspace(0, 5, 30)
BOX = [(-5, 5)] * 3
BEST = np.array([1, -2, 0.5])


def bowl(x, rng):
    return np.sum([1, 2, 3] * (x - BEST) ** 2) + rng.normal()


def decay(p, rng):
    return p[0] * np.exp(-p[1] * T) - 2 * np.exp(-0.7 * T) + 0.05 * rng.normal(size=T.size)


def run(solve, fun, seed, **options):
    return solve(fun, args=(np.random.default_rng(seed),), seed=seed, **options)


def test_a_noisy_bowl_is_found_to_well_within_its_noise_but_not_confirmed():
    results = [run(minimize, bowl, seed, bounds=BOX, max_nfev=60) for seed in range(5)]
    assert np.median([np.sum([1, 2, 3] * (each.x - BEST) ** 2) for each in results]) < 0.25
    assert all(each.nfev == 60 and "too few calls" in each.message for each in results)
    assert not any(each.success for each in results)


def test_common_random_numbers_remove_noise_that_only_adds():
    result = minimize(bowl, bounds=BOX, pass_rng=True, max_nfev=60, seed=0)
    np.testing.assert_allclose(result.x, BEST, atol=0.02)


@pytest.mark.parametrize("width", [16, 3000])
@pytest.mark.parametrize("reach", [10, 1000])
def test_a_line_has_its_jacobian_and_error_bars_in_any_box(width, reach):
    design = np.column_stack([np.ones(width), np.linspace(0, 12, width)])

    def line(p, rng):
        return design @ (p - [2, 0.5]) + 0.1 * rng.normal(size=width)

    result = run(least_squares, line, 0, bounds=([-reach] * 2, reach), max_nfev=60)
    errors = 0.1 * np.sqrt(np.linalg.inv(design.T @ design).diagonal())
    assert (np.abs(result.x - [2, 0.5]) < errors).all()
    assert np.linalg.norm(result.jac - design) < 0.05 * np.linalg.norm(design)
    # A deviation that rests on 30 misses has a relative error of 1 / sqrt(60).
    np.testing.assert_allclose(np.sqrt(result.cov.diagonal()), errors, rtol=4 / 60**0.5)
    np.testing.assert_allclose(np.ptp(result.interval(), axis=1), 4 * errors, rtol=4 / 60**0.5)


@pytest.mark.parametrize(
    "options",
    [
        {"bounds": ([1e-3] * 2, 1e3), "x_scale": "log"},
        {"x0": [1, 0.2]},
        {"bounds": ([0, 0], 5), "sigma": "auto"},
        {"bounds": ([0, 0], 5), "batch_size": 8},
    ],
)
def test_a_decay_is_within_a_standard_error_after_70_calls(options):
    jacobian = np.column_stack([np.exp(-0.7 * T), -2 * T * np.exp(-0.7 * T)])
    found = [run(least_squares, decay, seed, max_nfev=70, **options).x for seed in range(3)]
    assert np.median([np.linalg.norm(jacobian @ (x - [2, 0.7])) for x in found]) < 0.05


def test_whole_numbers_and_constraints_hold_at_every_call():
    def cost(x, rng):
        return np.sum((x - [6.2, 3.9]) ** 2) + 0.05 * rng.normal()

    rule = LinearConstraint([1, 1], ub=8)
    options = {"bounds": [(0, 9)] * 2, "integrality": True, "constraints": rule, "max_nfev": 40}
    result = run(minimize, cost, 0, **options)
    allowed = [k for k in itertools.product(range(10), repeat=2) if sum(k) <= 8]
    assert tuple(result.x) == min(allowed, key=lambda k: np.sum(np.subtract(k, [6.2, 3.9]) ** 2))
    assert set(map(tuple, result.evaluations.x)) <= set(allowed)


def test_the_nearest_point_of_a_disc():
    disc = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)

    def residuals(x, rng):
        return x - 1 + 0.01 * rng.normal(size=2)

    result = run(least_squares, residuals, 0, x0=[0, 0], constraints=disc, max_nfev=50)
    np.testing.assert_allclose(result.x, 0.5**0.5, atol=0.03)


@pytest.mark.parametrize("start", [[-4, -4, 0], [4, 4, 0]])
def test_a_failing_region_is_soon_left_alone_even_from_a_start_in_it(start):
    def cost(x, rng):
        return bowl(x, rng) if x[0] + x[1] < 0 else np.nan

    result = run(minimize, cost, 0, x0=start, bounds=BOX, max_nfev=80)
    assert np.sum([1, 2, 3] * (result.x - BEST) ** 2) < 1 and result.nfail < 25


def test_outliers_on_both_sides_do_not_lead_it_astray():
    def cost(x, rng):
        return np.sum((x - BEST) ** 2) + 0.1 * rng.normal() + 50 * rng.choice([-1, 1, *[0] * 14])

    found = [run(minimize, cost, seed, bounds=BOX, max_nfev=150).x for seed in range(5)]
    assert np.median(np.sum((found - BEST) ** 2, axis=1)) < 0.1


def test_points_that_are_out_are_not_asked_for_again():
    search = Filter(FunctionProblem(None, bounds=BOX), None, "search", max_nfev=70, seed=0)
    rng, out = np.random.default_rng(0), []
    while not search.finished:
        out += list(search.ask(6 - len(out)))
        x = out.pop(rng.integers(len(out)))
        search.tell(bowl(x, rng), x=x)
    result = search.run()
    assert len(np.unique(result.evaluations.x, axis=0)) > 60
    assert np.sum([1, 2, 3] * (result.x - BEST) ** 2) < 1


def test_a_run_resumes_to_the_same_bits_and_a_larger_budget_confirms_it(tmp_path):
    options = {"bounds": ([0, 0], 5), "pass_rng": True, "seed": 0}
    whole = least_squares(decay, max_nfev=40, **options)
    options["checkpoint"] = tmp_path / "run"
    steps = itertools.count()
    stopped = least_squares(decay, max_nfev=40, callback=lambda _: next(steps) > 9, **options)
    assert stopped.nfev < 30
    resumed = least_squares(decay, max_nfev=40, **options)
    np.testing.assert_array_equal(resumed.evaluations.x, whole.evaluations.x)
    np.testing.assert_array_equal(Filter.load(tmp_path / "run").run().cov, whole.cov)
    assert least_squares(decay, max_nfev=900, **options).success


def test_without_noise_another_optimiser_adds_the_digits():
    result = minimize(lambda x: np.sum(np.cosh(x - BEST)), bounds=BOX, max_nfev=160, seed=0)
    assert result.success and np.abs(result.x - BEST).max() < 1e-5
