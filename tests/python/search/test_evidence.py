"""A success answers to all that the run saw: its start, other options, events and roughness."""

import zlib

import numpy as np
import pytest
from scipy import optimize

from pfcore import Filter, FunctionProblem, least_squares, minimize


def test_more_calls_lower_the_regret_as_a_regression_over_the_box_would():
    weights = np.array([1, 3, 9, 27])

    def regret(budget, seed):
        rng = np.random.default_rng(seed)
        found = minimize(
            lambda x: weights @ (x - 1) ** 2 + 10 * rng.normal(),
            bounds=[(-4, 4)] * 4,
            max_nfev=budget,
            seed=seed,
        )
        return weights @ (found.x - 1) ** 2

    few, many = (np.mean([regret(budget, seed) for seed in range(8)]) for budget in (300, 2500))
    # Uniform points leave sum(100 / (4 w N var(x))), and a mean of 8 varies by 40% of that.
    assert many < few and many < 4 * np.sum(100 / (4 * weights * 2500 * 16 / 3)) + 0.05


def test_loud_noise_on_a_plateau_does_not_leave_it_worse_than_its_start():
    def mean(x):
        return -np.exp(-((x - 5) ** 2).sum() / 4)

    def run(seed):
        rng = np.random.default_rng(seed)
        return minimize(lambda x: mean(x) + 1.5 * rng.normal(), [5, 5.5], seed=seed).x

    assert sum(mean(run(seed)) > -0.5 for seed in range(10)) <= 1


@pytest.mark.parametrize("noise", [0, 0.002, 0.1])
def test_each_option_gets_its_own_real_variables(noise):
    wrong = successes = 0
    for seed in range(6):
        rng = np.random.default_rng(seed)
        floors, centres = rng.permutation(6) * max(6 * noise, 0.01), rng.uniform(-3, 3, (6, 2))

        def cost(x, rng=rng, floors=floors, centres=centres):
            return (
                floors[int(x[0])] + ((x[1:] - centres[int(x[0])]) ** 2).sum() + noise * rng.normal()
            )

        found = minimize(cost, bounds=[(0, 5), (-4, 4), (-4, 4)], integrality=[1, 0, 0], seed=seed)
        successes += found.success
        wrong += found.success and found.x[0] != floors.argmin()
    assert wrong == 0 and successes >= 4


def test_an_event_in_the_log_counts_in_the_value_and_denies_success():
    def cost(x, rng):
        return 0.5 * x[0] + 2000 * (rng.random() < 0.004 * np.exp(-x[0])) + 0.05 * rng.normal()

    seen = 0
    for seed in range(8):
        found = minimize(cost, bounds=[(0, 10)], pass_rng=True, seed=seed)
        calls = found.evaluations
        if found.x[0] < 0.3 and (calls.value[calls.x[:, 0] < 0.3] > 1000).any():
            seen += 1
            assert not found.success and found.fun > 1 and found.fun_stderr > 1
    assert seen


def test_error_bars_count_shocks_that_the_last_replicates_missed():
    t = np.linspace(-1, 1, 12)

    def residuals(p, rng):
        return p[0] + p[1] * t + 0.1 * rng.normal(size=12) + 8 * ((rng.random() < 0.02) - 0.02)

    fits = [least_squares(residuals, [1, 1], pass_rng=True, seed=seed) for seed in range(8)]
    # The level's error is 8 sqrt(0.02) = 1.1 with the shocks, and 0.03 without.
    errors = np.array([np.sqrt(each.cov[0, 0]) for each in fits if each.success])
    assert len(errors) >= 4 and (errors > 0.4).all()


def test_a_variable_that_never_showed_an_effect_is_named_as_the_doubt():
    rng = np.random.default_rng(0)

    def cost(x):
        return (x[0] - 2) ** 2 + 9 * (x[1] / 1e8 - 1) ** 2 + 0.1 * rng.normal()

    runs = [minimize(cost, [1, 1], seed=seed) for seed in range(4)]
    assert not any(each.success for each in runs)
    assert any("showed no effect" in each.message for each in runs)
    runs = [minimize(cost, [1, 1], bounds=[(-5, 5), (0, 3e8)], seed=seed) for seed in range(4)]
    assert sum(each.success and abs(each.x[1] / 1e8 - 1) < 0.1 for each in runs) >= 2


@pytest.mark.parametrize("seed", range(3))
def test_a_polynomial_in_dates_is_solved_or_is_no_success(seed):
    t = np.linspace(0, 8, 30)

    def mean(p):
        return np.polyval(p, 1990 + t) - 0.1 * (t - 3) ** 2

    fit = least_squares(
        lambda p, rng: mean(p) + 0.03 * rng.normal(size=30), [0, 0, 0], pass_rng=True, seed=seed
    )
    assert not fit.success or np.linalg.norm(mean(fit.x)) < 0.03


def fixed_noise(x, size=None):
    return np.random.default_rng(zlib.crc32(np.round(x, 6).tobytes())).normal(size=size)


def test_a_scalar_with_a_fixed_seed_is_minimised_in_the_mean():
    found = minimize(
        lambda x: ((x - 1) ** 2).sum() + 0.1 * fixed_noise(x), bounds=[(-3, 3)] * 2, seed=0
    )
    assert found.success and ((found.x - 1) ** 2).sum() < 0.05
    # The lowest single value is about -0.3.
    assert abs(found.fun - ((found.x - 1) ** 2).sum()) < 4 * found.fun_stderr < 0.1


@pytest.mark.parametrize("rounded", [False, True])
def test_rough_residuals_get_the_error_bars_of_their_smooth_part(rounded):
    design = np.c_[np.ones(60), np.linspace(0, 9, 60)]
    seen = design @ [20, 3.1] + np.random.default_rng(1).normal(size=60)

    def residuals(p):
        return (np.round(design @ p) if rounded else design @ p + fixed_noise(p, 60)) - seen

    best, errors = (
        np.linalg.lstsq(design, seen)[0],
        np.sqrt(np.linalg.inv(design.T @ design).diagonal()),
    )
    fits = [least_squares(residuals, bounds=([0, 0], [50, 9]), seed=seed) for seed in range(12)]
    good = [each for each in fits if each.success]
    # About 55% of the rounded runs say success, so this is two standard errors below that.
    assert len(good) >= 3
    for fit in good:
        assert (np.abs(fit.x - best) < 1.5 * errors).all()
        # 24 repeats give an error bar to about 15%.
        np.testing.assert_allclose(np.sqrt(fit.cov.diagonal()), errors, rtol=0.6)


def test_the_log_of_a_rough_function_has_the_points_of_its_calls_and_resumes(tmp_path):
    def cost(x):
        return x @ x + 0.1 * fixed_noise(x)

    def begin():
        return Filter(FunctionProblem(cost, bounds=[(-1, 2)] * 2), None, "search", seed=0)

    whole, part = begin().run(), begin()
    assert whole.fun_stderr > 0
    assert [cost(x) for x in whole.evaluations.x] == whole.evaluations.value.tolist()
    for _ in range(900):
        part.tell([cost(x) for x in part.ask(1)])
    part.save(tmp_path / "run")
    resumed = Filter.load(tmp_path / "run", problem=FunctionProblem(cost, bounds=[(-1, 2)] * 2))
    assert np.array_equal(resumed.run().x, part.run().x)


@pytest.mark.parametrize("move", ["robbins-monro", "kiefer-wolfowitz", "bfgs"])
def test_only_bfgs_lands_on_the_minimum_of_a_quadratic_at_once(move):
    problem = FunctionProblem(lambda x: x @ x, jac=lambda x: 2 * x, move=move)
    found = Filter(problem, [[1.0, 2.0]], "search", seed=0, max_nfev=2000).run()
    assert (found.evaluations.value[:25].min() < 1e-6) == (move == "bfgs")
    assert (found.njev == 0) == (move == "kiefer-wolfowitz")
    assert found.success and found.fun < 1e-8


def test_waves_and_teeth_are_not_taken_for_noise():
    t = np.sort(np.random.default_rng(0).uniform(0, 100, 60))

    def misses(p):
        return np.sin(p[0] * t) - np.sin(7.3 * t)

    for seed in range(4):
        for found in (
            minimize(lambda p: misses(p) @ misses(p), bounds=[(1, 20)], seed=seed),
            minimize(lambda x: np.sum(np.ceil(x) + 4e4 / x), bounds=[(1, 1000)] * 2, seed=seed),
            least_squares(misses, bounds=([1], [20]), seed=seed),
        ):
            value = found.cost if "cost" in found else found.fun
            assert not np.any(found.fun_stderr)
            assert value == pytest.approx(found.evaluations.value.min(), rel=1e-5, abs=1e-9)


def test_the_answer_of_a_rough_function_is_a_call_that_did_not_fail():
    def cost(x):
        return np.nan if fixed_noise(x, 2)[1] > 0.8 else x @ x + 0.05 * fixed_noise(x)

    for seed in range(8):
        found = minimize(cost, bounds=[(-1, 2)] * 2, seed=seed)
        assert np.isfinite(cost(found.x)) and (found.evaluations.x == found.x).all(axis=1).any()


def test_a_better_option_in_the_log_is_not_forgotten():
    for seed in range(12):
        rng = np.random.default_rng(seed)
        table = 0.5 * rng.permutation(20)

        def cost(x, rng=rng, table=table):
            return table[int(x[0])] + 0.1 * rng.normal()

        found = minimize(cost, bounds=[(0, 19)], integrality=[True], seed=seed)
        tried, counts = np.unique(found.evaluations.x.astype(int), return_counts=True)
        assert table[int(found.x[0])] <= table[tried[counts > 3]].min()


@pytest.mark.parametrize("seed", range(4))
def test_a_valley_that_outreaches_the_start_is_followed_to_its_end(seed):
    rng, t = np.random.default_rng(seed), np.linspace(60, 61, 100)
    design = np.vander(t, 3)
    seen = np.polyval(rng.normal(size=3), t - 60) + rng.normal(0, 0.1, t.size)
    found = least_squares(
        lambda p: design @ p + rng.normal(0, 0.1, t.size) - seen, [0, 0, 0], seed=seed
    )
    best = np.linalg.lstsq(design, seen, rcond=None)[0]
    assert not found.success or np.linalg.norm(design @ (found.x - best)) < 0.1


def test_a_variable_with_an_offset_does_not_freeze_the_others_on_a_constraint():
    rng = np.random.default_rng(0)
    found = least_squares(
        lambda x: x - [1e7 + 1, 2, 1] + rng.normal(0, 0.01, 3),
        [1e7, -3, 3],
        constraints={"type": "ineq", "fun": lambda x: 1 - x[1] - x[2]},
        seed=0,
    )
    assert found.x - [1e7, 0, 0] == pytest.approx([1, 1, 0], abs=0.01)


def test_a_valley_along_a_kink_is_not_taken_for_a_minimum():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]

    def mean(x):
        return np.linalg.norm([1, 1, 1, 30, 100, 300] * (turn @ x))

    def run(seed):
        rng = np.random.default_rng(seed)
        return minimize(lambda x: mean(x) + 0.02 * rng.normal(), np.full(6, 0.5), seed=seed)

    assert not any(each.success and mean(each.x) > 0.04 for each in map(run, range(8)))


def test_a_shock_to_all_the_residuals_leaves_their_slopes_known():
    design = np.vander(np.linspace(0, 1, 10), 2)

    def run(seed):
        rng = np.random.default_rng(seed)
        return least_squares(
            lambda x: design @ (x - 1) + rng.normal(0, 0.1, 10) + 50 * (rng.random() < 0.01),
            bounds=([-100, -100], [100, 100]),
            seed=seed,
        )

    # The shock moves only the intercept, whose standard error it makes 5. The slope's is 0.1.
    errors = np.array([np.sqrt(run(seed).cov.diagonal()) for seed in range(9)])
    assert np.nanmedian(errors[:, 0]) < 2 and 2 < np.nanmedian(errors[:, 1]) < 15


def test_outliers_on_a_function_that_is_mostly_exact_do_not_hide_its_minimum():
    successes = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        found = minimize(
            lambda x, rng=rng: np.sum((x - 1) ** 2) + (rng.random() < 0.2) * rng.standard_cauchy(),
            bounds=[(-5, 5)] * 3,
            seed=seed,
        )
        assert found.x == pytest.approx(1, abs=1e-3)
        successes += found.success
    # Four runs in five say so; this is two standard errors below that.
    assert successes >= 4


_BENT = {
    "circle": (lambda x: x[0] + x[1] + 30 * abs(x @ x - 1) + 2**0.5, [1, 0]),
    "parabola": (lambda x: abs(1 - x[0]) + 30 * abs(x[1] - x[0] ** 2), [-1, 1]),
    "smooth": (lambda x: 0.3 * (1 - x[0]) ** 2 + 3000 * (x[1] - x[0] ** 2) ** 2, [-1, 2]),
}


@pytest.mark.parametrize(("pass_rng", "runs"), [(False, 20), (True, 3)])
@pytest.mark.parametrize("name", _BENT)
def test_a_narrow_valley_that_bends_is_followed_or_is_no_success(name, pass_rng, runs):
    """Without a search for the valley's floor, a quarter of the unpaired runs are wrong."""
    mean, start = _BENT[name]

    def run(seed):
        own = np.random.default_rng(seed)
        return minimize(
            lambda x, rng=own: mean(x) + 0.03 * rng.normal(), start, pass_rng=pass_rng, seed=seed
        )

    assert not any(each.success and mean(each.x) > 0.06 for each in map(run, range(runs)))


@pytest.mark.parametrize("seed", [2, 52, 53, 68])
def test_a_fit_whose_slopes_are_lost_in_the_noise_is_right_or_is_no_success(seed):
    t, rng = np.linspace(0.1, 5, 20), np.random.default_rng(seed + 100)

    def mean(p):
        return np.maximum(p[0] * np.exp(-p[1] * t) + p[2], 0)

    seen, box = rng.poisson(mean([30, 1, 3])), ([0, 0, -5], [100, 10, 20])
    found = least_squares(lambda p: rng.poisson(mean(p)) - seen, bounds=box, seed=seed)
    best = optimize.least_squares(lambda p: mean(p) - seen, found.x, bounds=box)
    assert not found.success or np.sum((mean(found.x) - seen) ** 2) / 2 < best.cost + seen.mean()


def test_a_plateau_that_seems_far_above_the_start_is_not_the_answer():
    def loss(limits, rng, runs=1):
        """Of buying below one price and selling above another. Far limits are never met."""
        price, cash, held = np.full(runs, 50.0), 0, np.zeros(runs, bool)
        for shock in rng.normal(size=(60, runs)):
            price += 0.05 * (50 - price) + 4 * shock
            trade = np.where(held, price > limits[1], price < limits[0])
            cash, held = cash + trade * np.where(held, price, -price - 1), held ^ trade
        return -np.mean(cash + held * price)

    found = minimize(loss, [40, 65], bounds=[(0, None)] * 2, pass_rng=True, max_nfev=1000, seed=24)
    ends = [loss(x, np.random.default_rng(0), 10_000) for x in (found.x, [40, 65])]
    assert ends[0] < ends[1] + 1


@pytest.mark.parametrize("offset", [0, 1000, 127_000])
@pytest.mark.parametrize("unit", [1e-9, 0.3])
def test_offsets_and_rounding_leave_an_exponentials_fit_and_error_bar_right(offset, unit):
    rng, times = np.random.default_rng(0), np.linspace(0, 1, 800)
    data = 10 * np.exp(times) + rng.normal(size=800)

    def residuals(x):
        with np.errstate(over="ignore"):
            return np.round(10 * np.exp((x[0] - offset) * times) / unit) * unit - data

    error = 1 / np.linalg.norm(10 * times * np.exp(times))
    best = optimize.least_squares(lambda x: 10 * np.exp(x * times) - data, [1.0]).x[0]
    fits = [least_squares(residuals, [offset + 1.8], seed=seed) for seed in range(5)]
    assert any(each.success for each in fits)
    for found in filter(lambda each: each.success, fits):
        assert abs(found.x[0] - offset - best) < 1.5 * error
        assert np.sqrt(found.cov[0, 0]) == pytest.approx(error, rel=0.1)
