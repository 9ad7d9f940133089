"""Posteriors against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import special, stats

from pfcore import posterior


def run(simulate, observed, prior, seed=0, **options):
    rng = np.random.default_rng(seed)
    return posterior(
        lambda x: simulate(x, rng), observed, prior, vectorized=True, seed=seed, **options
    )


def assert_near(result, mean, deviations, errors=0.3):
    """A regression on N simulations misplaces the mean by a few times 1 / sqrt(N) deviations."""
    assert result.success, result.message
    assert np.all(np.abs(result.mean - mean) < errors * deviations)
    assert np.sqrt(result.cov.diagonal()) == pytest.approx(deviations, rel=errors / 2)


def on_a_grid(grid, log_density):
    weights = special.softmax(log_density)
    return weights @ grid, np.sqrt(weights @ (grid - weights @ grid) ** 2)


@pytest.mark.parametrize("seed", range(4))
def test_random_linear_gaussian_models_in_any_units(seed):
    rng = np.random.default_rng(seed)
    dim, width = rng.integers(1, 4), rng.integers(3, 7)
    design, units = rng.normal(size=(dim, width)), 10 ** rng.uniform(-8, 8, dim)
    scale, observed = 10 ** rng.uniform(-8, 8, width), rng.normal(size=dim) @ design
    result = run(
        lambda x, rng: scale * (100 + (x / units) @ design + rng.normal(size=(len(x), width)) / 4),
        scale * (100 + observed),
        [stats.norm(0, unit) for unit in units],
    )
    cov = np.linalg.inv(np.eye(dim) + 16 * design @ design.T)
    assert_near(result, units * (16 * cov @ design @ observed), units * np.sqrt(cov.diagonal()))
    assert result.nfev == len(result.evaluations) == 500 * (dim + 1)


def test_a_joint_prior_keeps_its_correlation():
    prior = stats.multivariate_normal([0, 0], [[1, 0.8], [0.8, 1]])
    result = run(lambda x, rng: x[:, 0] + rng.normal(size=len(x)), 1.0, prior)
    assert_near(result, [0.5, 0.4], np.sqrt([0.5, 0.68]))
    assert result.cov[0, 1] == pytest.approx(0.4, abs=0.07)


def test_two_modes_get_their_shares():
    result = run(lambda x, rng: x**2 + 0.1 * rng.normal(size=x.shape), 4, [stats.norm(0.3, 1)])
    draws = result.sample(4000, seed=0)[:, 0]
    assert result.success and len(np.unique(draws)) > 3900
    assert np.mean(draws > 0) == pytest.approx(special.expit(1.2), abs=0.05)
    assert np.std(np.abs(draws)) == pytest.approx(0.025, rel=0.15)


def test_a_bounded_prior_cuts_the_posterior_off():
    result = run(lambda x, rng: x + 0.2 * rng.normal(size=x.shape), -0.1, [(0, 5)])
    truth = stats.truncnorm(0.5, np.inf, -0.1, 0.2)
    assert_near(result, truth.mean(), truth.std())
    assert result.sample(2000, seed=0).min() >= 0
    assert result.interval(0.9)[0] == pytest.approx(truth.interval(0.9), abs=0.03)


def test_a_truth_far_in_the_priors_tail_is_reached():
    result = run(lambda x, rng: x + 0.1 * rng.normal(size=x.shape), 4.5, [stats.norm()])
    assert_near(result, 4.5 / 1.01, 101**-0.5)


def test_a_switch_that_the_data_settle_leaks_no_mass():
    result = run(
        lambda x, rng: x + 0.05 * rng.normal(size=x.shape), [1, 0.3], [stats.bernoulli(0.5), (0, 1)]
    )
    assert result.success and np.mean(result.sample(1000, seed=0)[:, 0]) > 0.995


def test_counts_under_a_prior_that_spans_decades():
    observed = [3, 0, 2, 1, 4]
    result = run(lambda x, rng: rng.poisson(x, (len(x), 5)), observed, stats.loguniform(1e-3, 1e4))
    assert_near(result, 10 / 5, 10**0.5 / 5)


def test_noise_that_depends_on_the_parameter():
    observed, grid = np.array([0.3, -1.2, 0.8, 2.0, -0.4, 0.1]), np.linspace(0.2, 5, 500)
    result = run(
        lambda x, rng: x * rng.normal(size=(len(x), 6)), observed, [(0.2, 5)], max_nfev=3000
    )
    assert_near(result, *on_a_grid(grid, stats.norm.logpdf(observed[:, None], 0, grid).sum(axis=0)))


def test_an_outlier_under_heavy_tails():
    observed, grid = np.array([0.9, 1.2, 0.4, 1.5, 12.0]), np.linspace(-5, 5, 1001)
    result = run(
        lambda x, rng: x + rng.standard_t(2, (len(x), 5)), observed, [(-5, 5)], max_nfev=3000
    )
    mean, deviation = on_a_grid(grid, stats.t.logpdf(observed[:, None], 2, grid).sum(axis=0))
    # The outputs' own mean is four deviations off. Tails are learnt slowly, so it is wide.
    assert abs(result.mean[0] - mean) < deviation
    assert 0.9 < np.sqrt(result.cov[0, 0]) / deviation < 1.5


def test_many_yes_or_no_outputs():
    observed = np.arange(24) % 4 == 0
    result = run(lambda x, rng: rng.random((len(x), 24)) < x, observed, [(0, 1)])
    assert_near(result, stats.beta(7, 19).mean(), stats.beta(7, 19).std())


def test_a_whole_number_stays_whole():
    def simulate(p, rng):
        assert p["size"].dtype.kind == "i"
        return rng.binomial(p["size"][:, None], 0.5, (len(p["size"]), 3))

    grid, observed = np.arange(1, 60), np.array([9, 12, 10])
    result = run(simulate, observed, {"size": stats.randint(1, 60)})
    assert_near(
        result, *on_a_grid(grid, stats.binom.logpmf(observed[:, None], grid, 0.5).sum(axis=0))
    )
    assert not np.any(result.sample(50) % 1)


def test_a_thousand_outputs_of_a_model_without_noise():
    t = np.linspace(0, 1, 1000)
    design = np.array([np.ones(1000), t])
    observed = [1, 2] @ design + 0.3 * np.random.default_rng(1).normal(size=1000)
    result = run(lambda x, rng: x @ design, observed, [(-9, 9)] * 2, sigma=0.3, max_nfev=3000)
    cov = np.linalg.inv(design @ design.T)
    assert_near(result, cov @ design @ observed, 0.3 * np.sqrt(cov.diagonal()))


def test_correlated_errors_of_measurement():
    sigma = np.array([[1, 0.9], [0.9, 1]])
    result = run(lambda x, rng: x * [1, 0], [1, 0.5], [(-9, 9)], sigma=sigma)
    assert_near(result, 1 - 0.9 * 0.5, 0.19**0.5)


def test_constant_repeated_and_useless_outputs_do_no_harm():
    def simulate(x, rng):
        y = x[:, 0] + rng.normal(size=len(x))
        return np.column_stack([y, 0 * y + 7, 3 - 2 * y, rng.exponential(size=(len(x), 3))])

    result = run(simulate, [2, 7, -1, 0.5, 1, 2], [stats.norm(), (0, 1)])
    assert_near(result, [1, 0.5], np.sqrt([0.5, 1 / 12]))
    assert ["not informed" in line for line in result.summary().splitlines()[-2:]] == [False, True]


def test_parameters_lose_their_mass_as_far_as_they_fail():
    def simulate(x, rng):
        fails = (x > 1) | (rng.random(x.shape) < special.expit(-2 * x))
        return np.where(fails, np.nan, x + rng.normal(size=x.shape))

    grid = np.linspace(-5, 1, 601)
    result = run(simulate, 0, [(-5, 5)], max_nfev=2000)
    assert_near(result, *on_a_grid(grid, -(grid**2) / 2 + special.log_expit(2 * grid)))
    assert "simulations failed" in result.message


@pytest.mark.parametrize("seed", [1, 11, 22])
def test_no_mass_leaks_past_a_sharp_edge_of_failure(seed):
    def simulate(x, rng):
        return np.where(x < 0.3, x + rng.normal(size=x.shape), np.nan)

    result = run(simulate, 0.5, [(-5, 5)], seed=seed, max_nfev=1000)
    assert (result.sample(2000, seed=0) > 0.35).mean() < 0.01


def test_failures_at_random_do_not_blur_an_edge():
    def simulate(x, rng):
        fails = (x[:, :1] > 1) | (rng.random((len(x), 1)) < 0.1)
        return np.where(fails, np.nan, x + 0.1 * rng.normal(size=x.shape))

    result = run(simulate, [1.2, 1], [(0, 2)] * 2)
    assert (result.sample(2000, seed=0)[:, 0] > 1.02).mean() < 0.02


def test_failures_that_no_polynomial_follows_are_learnt():
    def simulate(x, rng):
        return np.where(x % 2 == 0, x + 2 * rng.normal(size=x.shape), np.nan)

    result = run(simulate, 10, [stats.randint(1, 21)], max_nfev=1000)
    assert (result.sample(2000, seed=0) % 2).mean() < 0.01


def test_an_output_that_the_simulator_cannot_make_is_named():
    def simulate(p, rng):
        return {"level": p[0] + rng.normal(), "noise": rng.normal(size=2)}

    result = posterior(simulate, {"level": 1, "noise": [0, 30]}, [(-5, 5)], pass_rng=True, seed=0)
    assert not result.success
    assert "unlike" in result.message and "noise[1]" in result.message
    assert "level" not in result.message


def test_outputs_that_contradict_each_other_are_no_success():
    result = run(
        lambda x, rng: x + rng.normal(size=(len(x), 1)) + 0.1 * rng.normal(size=(len(x), 2)),
        [1, -1],
        [(-5, 5)],
    )
    assert not result.success and "unlike" in result.message


@pytest.mark.parametrize(
    ("observed", "words"),
    [([30, 40, 40, 0], "exact relation"), ([0.3, 0.4, 99.3, 0], "whole"), ([30, 30, 40, 1], "[3]")],
)
def test_what_every_simulation_obeys_must_hold_for_the_observed_outputs(observed, words):
    def simulate(x, rng):
        return np.array([rng.multinomial(100, [p, p, 1 - 2 * p, 0]) for (p,) in x])

    result = run(simulate, observed, [(0, 0.5)], max_nfev=400)
    assert not result.success and words in result.message


def test_a_narrow_line_in_a_spectrum_is_never_lost_in_silence():
    def spectrum(x, rng=None):
        return 2 * np.exp(-((np.arange(200) / 2 - x) ** 2))

    observed = spectrum(41.8) + 0.3 * np.random.default_rng(1).normal(size=200)
    result = run(spectrum, observed, [(0, 100)], sigma=0.3)
    low, high = result.interval()[0]
    assert low < 41.8 < high and (high - low < 2 or not result.success)


def test_outputs_that_vary_too_finely_are_no_success():
    t = np.linspace(1, 7, 8)
    result = run(
        lambda x, rng: np.sin(x * t) + 0.02 * rng.normal(size=(len(x), 8)),
        np.sin(77 * t),
        [(1, 900)],
    )
    assert not result.success


def test_too_few_simulations_are_no_success():
    result = run(lambda x, rng: x + rng.normal(size=x.shape), [0, 0], [(-5, 5)] * 2, max_nfev=40)
    assert not result.success and "raise max_nfev" in result.message


@pytest.mark.parametrize("axis", [1, 2])
def test_raw_pairs_show_their_correlation(axis):
    def pairs(x, rng):
        first, own = rng.normal(size=(2, len(x), 50))
        return np.stack([first, x * first + np.sqrt(1 - x**2) * own], axis)

    observed = pairs(np.array([[0.6]]), np.random.default_rng(100))[0]
    first, second = np.moveaxis(observed, axis - 1, 0)[..., None]
    grid = np.linspace(-0.95, 0.95, 500)
    logs = stats.norm.logpdf(second, grid * first, np.sqrt(1 - grid**2)).sum(axis=0)
    assert_near(run(pairs, observed, [(-0.95, 0.95)]), *on_a_grid(grid, logs), errors=0.5)


def test_a_raw_sample_shows_its_edge():
    observed = np.random.default_rng(100).uniform(0, 5, 100)
    result = run(lambda x, rng: x * rng.uniform(size=(len(x), 100)), observed, [(0, 10)])
    exact = stats.pareto(99, scale=observed.max())
    assert stats.kstest(result.sample(2000, seed=0)[:, 0], exact.cdf).statistic < 0.15
