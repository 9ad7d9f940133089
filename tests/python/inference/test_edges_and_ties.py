"""Posteriors that a smooth density of the outputs gets wrong: ties, edges and narrow modes."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

from pfcore import posterior


def run(simulate, observed, prior, seed=0, **options):
    return posterior(simulate, observed, prior, pass_rng=True, seed=seed, **options)


def distance(draws, log_density, low, high):
    """Kolmogorov and Smirnov's, from a density on a grid."""
    grid = np.linspace(low, high, 20_001)
    masses = np.cumsum(np.exp(log_density(grid)))
    return stats.kstest(draws, lambda x: np.interp(x, grid, masses / masses[-1])).statistic


@pytest.mark.parametrize("seed", range(3))
def test_zero_counts_give_an_exponential_tail(seed):
    result = run(lambda p, rng: rng.poisson(p[0], 10), np.zeros(10), [(0, 5)], seed)
    assert result.success and "matched the observed outputs" in result.message
    # 350 ties fix a slope to about 9%.
    assert result.interval(0.9)[0, 1] == pytest.approx(-np.log(0.05) / 10, rel=0.27)


@pytest.mark.parametrize("observed", [[0, 0, 0, 0], [0.7]])
def test_a_floor(observed):
    result = run(lambda p, rng: rng.normal(p[0], 1, len(observed)).clip(0), observed, [(-3, 3)])

    def exact(mean):
        return sum(stats.norm.logpdf(y, mean) if y else stats.norm.logcdf(-mean) for y in observed)

    assert result.success and distance(result.sample(2000, 0)[:, 0], exact, -3, 3) < 0.12


def test_there_are_no_fewer_trials_than_successes():
    seen, trials = np.array([[12], [15], [10], [11]]), np.arange(1, 41)
    result = run(lambda p, rng: rng.binomial(int(p[0]), 0.8, 4), seen[:, 0], [stats.randint(1, 41)])
    exact = stats.binom.pmf(seen, trials, 0.8).prod(axis=0)
    drawn = (result.sample(2000, 0) == trials).mean(axis=0)
    assert drawn[:14].sum() < 0.005 and np.abs(np.cumsum(drawn - exact / exact.sum())).max() < 0.2


def test_bounded_noise_rules_parameters_out_on_every_side():
    times = np.linspace(-1, 1, 6)

    def readings(p, rng):
        return p[0] + p[1] * times + rng.uniform(-1, 1, 6)

    seen = readings([1, 2], np.random.default_rng(3))
    draws = run(readings, seen, [(-5, 5)] * 2).sample(2000, 0)
    # Each of about five edges is misplaced by 1% or 2% of the noise's range.
    assert (np.abs(seen - draws[:, :1] - draws[:, 1:] * times) > 1).any(axis=1).mean() < 0.1


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("crashes", [0, 0.3])
def test_a_corner_of_failure_holds_the_draws(seed, crashes):
    def ordered(p, rng):
        works = p[0] < p[1] < p[2] and rng.random() >= crashes
        return rng.normal(p, 0.3) if works else np.nan

    draws = run(ordered, [0, 0, 0], [(-2, 2)] * 3, seed).sample(2000, 0)
    assert (np.diff(draws) <= 0).any(axis=1).mean() < 0.03
    exact = np.sort(np.random.default_rng(0).normal(0, 0.3, (10_000, 3))).mean(axis=0)
    np.testing.assert_allclose(draws.mean(axis=0), exact, atol=0.06)


@pytest.mark.parametrize("seed", range(6))
def test_a_narrow_mode_beyond_the_first_simulations_is_found(seed):
    result = run(lambda p, rng: rng.normal(p**2, 0.3), [99.0], [(-10, 10)], seed)
    assert 0.25 < (result.sample(2000, 0) > 0).mean() < 0.75


def test_shapes_that_a_few_summaries_would_confuse_are_told_apart():
    times = np.linspace(0.3, 8, 20)
    shapes = {
        "a": lambda u: np.exp(-u),
        "b": lambda u: 1 / (1 + u),
        "c": lambda u: np.exp(-(u**0.5)),
        "d": lambda u: (1 + u / 3) ** -3,
    }

    def level(p):
        return p["dose"] * shapes[p["shape"]](p["rate"] * times)

    # Every other shape misses these by over 20 nats.
    seen = level({"shape": "d", "dose": 25, "rate": 0.7})
    prior = {"shape": list(shapes), "dose": (0, 30), "rate": (0, 2)}
    assert posterior(level, seen, prior, sigma=0.2, seed=0).probabilities["shape"]["d"] > 0.98


@pytest.mark.parametrize("changes", ["mean", "spread"])
def test_a_change_point(changes):
    def law(place, size):
        late = np.arange(50) >= place
        return (size * late, 1) if changes == "mean" else (0, 1 + size * late)

    seen = np.random.default_rng(5).normal(*law(20, 3))
    result = run(lambda p, rng: rng.normal(*law(*p)), seen, [stats.randint(2, 49), (0, 8)])
    places, sizes = np.arange(2, 49), np.linspace(0, 8, 200)[:, None]
    logs = stats.norm.logpdf(seen, *law(places[:, None, None], sizes)).sum(axis=2)
    drawn = (result.sample(2000, 0)[:, :1] == places).mean(axis=0)
    assert np.abs(np.cumsum(drawn - special.softmax(logs).sum(axis=1))).max() < 0.25


def test_a_sample_that_crowds_against_its_upper_end():
    seen = np.random.default_rng(5).beta(2, 0.3, 20)
    draws = run(lambda p, rng: rng.beta(2, p[0], 20), seen, [(0.1, 5)]).sample(2000, 0)[:, 0]
    assert distance(draws, lambda b: stats.beta.logpdf(seen[:, None], 2, b).sum(0), 0.1, 5) < 0.2


def noisy(p, rng):
    return rng.normal(p, 0.5)


def from_a_bank(x, simulate=noisy):
    bank = x, simulate(x, np.random.default_rng(1))
    return posterior(
        simulate, np.ones(x.shape[1]), [(-4, 4)] * x.shape[1], evaluations=bank, max_nfev=0, seed=0
    )


@pytest.mark.parametrize("dim", [1, 3])
def test_a_bank_of_simulations_can_be_enough(dim):
    result = from_a_bank(np.random.default_rng(0).uniform(-4, 4, (3000, dim)))
    assert result.success and result.nfev == 0
    np.testing.assert_allclose(result.mean, 1, atol=0.1)
    np.testing.assert_allclose(result.cov.diagonal() ** 0.5, 0.5, rtol=0.15)


def test_a_bank_that_stops_short_of_the_posterior_is_not():
    result = from_a_bank(np.random.default_rng(0).uniform(-4, 1, (3000, 1)))
    assert not result.success


def test_a_bank_that_leaves_out_a_mode_is_not():
    x = np.random.default_rng(0).uniform(-0.5, 4, (3000, 1))
    result = from_a_bank(x, lambda p, rng: rng.normal(p**2, 0.1))
    assert not result.success and "far from every simulation" in result.message


@pytest.mark.parametrize("kind", ["ties", "edges", "levels", "sample", "trees"])
def test_a_pickle_holds_the_fitted_model(kind, monkeypatch):
    simulate, observed, prior = {
        "ties": (lambda p, rng: rng.poisson(p, 3), [0, 0, 0], [(0, 3)]),
        "edges": (
            lambda p, rng: p + rng.random(2) if p[0] < p[1] else np.nan,
            [1, 1],
            [(0, 2)] * 2,
        ),
        "sample": (
            lambda p, rng: rng.vonmises(p[0], 5, 6),
            [3, -3, 2.5, 3, -2.9, 2],
            [(-3.2, 3.2)],
        ),
        "trees": (
            lambda p, rng: rng.normal(3 * (np.arange(40) > p[0])),
            np.repeat([0, 3], 20),
            [(0, 40)],
        ),
        "levels": (
            lambda p, rng: rng.normal(p[1] ** (1 + 2 * p[0]), 0.1, 2),
            [2, 2],
            [stats.bernoulli(0.5), (0, 3)],
        ),
    }[kind]
    result = run(simulate, observed, prior, max_nfev=600)
    saved = pickle.dumps(result)
    monkeypatch.setattr("pfcore._inference._result.likelihood_of", None)
    np.testing.assert_array_equal(pickle.loads(saved).sample(50, 1), result.sample(50, 1))


def test_threads_change_no_bits():
    one, many = (run(noisy, [1, 2, 0], [(-4, 4)] * 3, max_nfev=600, threads=k) for k in (1, 3))
    assert one.message == many.message
    np.testing.assert_array_equal(one.sample(500, 0), many.sample(500, 0))
