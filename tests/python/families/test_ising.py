import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

import pfcore


class BruteForce:
    """An Ising model by a table of its states, which shares no code with pfcore."""

    def __init__(self, n, seed=0, strength=0.4, field=0.0, log_reference=None):
        self.states = np.array(list(itertools.product([-1.0, 1.0], repeat=n)))
        pairs = [
            self.states[:, i] * self.states[:, j] for i, j in itertools.combinations(range(n), 2)
        ]
        self.table = np.column_stack([self.states, *pairs])
        self.log_q = 0 if log_reference is None else log_reference(self.states)
        self.alpha = strength * np.random.default_rng(seed).normal(size=self.table.shape[1])
        self.alpha[:n] += field
        self.p = self.probabilities(self.alpha)
        self.moments = self.p @ self.table

    def log_z(self, alpha):
        return logsumexp(self.log_q - self.table @ alpha)

    def probabilities(self, alpha):
        return np.exp(self.log_q - self.table @ alpha - self.log_z(alpha))

    def error(self, alpha):
        return np.sqrt(np.mean((self.probabilities(alpha) @ self.table - self.moments) ** 2))

    def rows(self, count, seed=1):
        return self.states[np.random.default_rng(seed).choice(len(self.p), count, p=self.p)]


@settings(max_examples=25, deadline=None)
@given(st.integers(1, 10), st.integers(0, 10**6))
def test_exact_fits_match_brute_force(n, seed):
    truth = BruteForce(n, seed)
    model = pfcore.fit_moments(truth.moments, pfcore.Ising(n))
    assert model.converged and model.method == "exact"
    np.testing.assert_allclose(model.alpha, truth.alpha, atol=1e-10)
    np.testing.assert_allclose(model.pdf(truth.states), truth.p, atol=1e-10)
    assert model.log_z == pytest.approx(truth.log_z(truth.alpha), abs=1e-10)
    assert model.entropy == pytest.approx(-truth.p @ np.log(truth.p), abs=1e-10)
    np.testing.assert_array_equal(model.family.statistics(truth.states), truth.table)


def test_twenty_spins_match_the_closed_form_of_a_chain():
    bonds = np.linspace(-0.8, 0.9, 19)
    pairs = [np.tanh(bonds[i:j]).prod() for i, j in itertools.combinations(range(20), 2)]
    model = pfcore.fit_moments(np.r_[np.zeros(20), pairs], pfcore.Ising(20))
    np.testing.assert_allclose(model.couplings, np.diag(bonds, 1) + np.diag(bonds, -1), atol=1e-10)
    assert model.log_z == pytest.approx(np.log(2) + np.log(2 * np.cosh(bonds)).sum(), abs=1e-10)


@pytest.mark.parametrize(
    "coded", [lambda s: s, lambda s: (s > 0).astype(np.uint8), lambda s: s > 0]
)
def test_binary_data_get_an_ising_model_in_their_own_coding(coded, tmp_path):
    truth = BruteForce(4)
    spins = truth.rows(3000)
    data = coded(spins)
    pfcore.fit(pd.DataFrame(data, columns=list("abcd"))).save(tmp_path / "m")
    model = pickle.loads(pickle.dumps(pfcore.load(tmp_path / "m")))
    assert model.family == pfcore.Ising(4) and model.converged
    assert (np.abs(model.alpha - truth.alpha) < 4 * model.stderr).all()
    np.testing.assert_array_equal(model.fields, -model.alpha[:4])
    assert model.couplings[2, 1] == -model.alpha[7]
    assert model.log_likelihood == pytest.approx(model.logpdf(data).sum())
    assert model.pdf([1, 0, -1, 1]) == model.pdf([1, 1, 1, 0.5]) == 0
    assert "b*c" in model.summary()

    draws = model.sample(20_000, seed=0)
    assert set(np.unique(draws)) == set(np.unique(data))
    assert (draws.dtype == bool) == (data.dtype == bool)
    assert np.abs(model.family.statistics(draws).mean(0) - model.moments).max() < 4 / 20_000**0.5
    both = (data[:, 3] > 0) & (data[:, 1] <= 0)
    assert model.marginal("d", "b").pdf([1, data.min()]) == pytest.approx(both.mean())
    np.testing.assert_array_equal(model.marginal("a").ppf([0, 1]), np.unique(data))
    assert model.marginal("c").cdf(0.5) == pytest.approx((spins[:, 2] < 0).mean())


def test_repeats_count_as_rows():
    truth = BruteForce(3)
    counts = np.arange(1, 9)
    weighted = pfcore.fit(truth.states, repeats=counts)
    repeated = pfcore.fit(np.repeat(truth.states, counts, axis=0))
    np.testing.assert_allclose([weighted.alpha, weighted.stderr], [repeated.alpha, repeated.stderr])


@pytest.mark.parametrize(("strength", "field"), [(0.3, 0), (0.1, 1.4)])
def test_mcmc_agrees_with_enumeration(strength, field):
    truth = BruteForce(12, strength=strength, field=field)
    data = truth.rows(20_000)
    exact = pfcore.fit(data)
    model, again = (pfcore.fit(data, method="mcmc", seed=0, threads=n) for n in (1, 3))
    truth.moments = exact.moments
    assert model.converged and truth.error(model.alpha) < 0.005
    assert abs(model.log_z - truth.log_z(model.alpha)) < 4 * model.log_z_stderr
    # The standard errors are from regressions of one spin, which are a little less efficient.
    assert 0.95 < np.median(model.stderr / exact.stderr) < 1.3
    np.testing.assert_array_equal(model.alpha, again.alpha)


def test_forty_spins_recover_a_planted_chain():
    rng = np.random.default_rng(0)
    agree = rng.random((20_000, 40)) < np.r_[0.5, np.full(39, (1 + np.tanh(0.5)) / 2)]
    model = pfcore.fit(np.cumprod(2 * agree - 1, axis=1), seed=0)
    assert model.converged and model.method == "mcmc"
    planted = 0.5 * np.eye(40, k=1)[np.triu_indices(40, 1)]
    z = (-model.alpha[40:] - planted) / model.stderr[40:]
    assert np.abs(z).max() < 5 and z.std() == pytest.approx(1, abs=0.15)
    draws = model.sample(5000, seed=1)
    assert np.abs(model.family.statistics(draws).mean(0) - model.moments).max() < 5 / 5000**0.5
    marginal = model.marginal(0, 1)
    assert not marginal.exact
    assert marginal.pdf([[1, 1], [-1, -1]]).sum() == pytest.approx(agree[:, 1].mean(), abs=0.01)


def test_the_filter_serves_spins(tmp_path):
    truth = BruteForce(4)
    problem = pfcore.MomentProblem(pfcore.Ising(4), truth.moments)
    estimate = problem.estimate(truth.alpha)
    assert (np.abs(estimate.moments - truth.moments) < 4 * estimate.stderr).all()
    covariance = np.cov(truth.table.T, aweights=truth.p, ddof=0)
    assert np.abs(estimate.covariance - covariance).max() < 10 * estimate.stderr.max()
    running = pfcore.Filter(problem, np.zeros((10, 10)))
    running.save(tmp_path / "f")
    result = running.run(10)
    assert result.success and truth.error(result.x) < 0.03
    np.testing.assert_array_equal(pfcore.Filter.load(tmp_path / "f").run(10).x, result.x)


def triple(s):
    return 0.7 * s[:, 0] * s[:, 1] * s[:, 2]


@pytest.mark.parametrize(("method", "error"), [("exact", 1e-10), ("mcmc", 0.01)])
def test_a_reference(method, error):
    truth = BruteForce(4, log_reference=triple)
    family = pfcore.Ising(4, log_reference=triple)
    model = pfcore.fit_moments(truth.moments, family, method=method, tol=error, seed=0)
    assert model.converged and truth.error(model.alpha) < error
    assert model.pdf(truth.states).sum() == pytest.approx(1, abs=1e-10 + 4 * model.log_z_stderr)


@pytest.mark.parametrize("method", ["exact", "mcmc"])
@pytest.mark.parametrize(
    ("keep", "cause"),
    [
        (lambda x: x[:, 1] == 0, "'x2' never flips"),
        (lambda x: x[:, 0] + x[:, 3] < 2, "'x1' = 1 and 'x4' = 1 are never seen together"),
        (lambda x: x[:, :4].sum(axis=1) == 2, "a weighted sum of 'x1', 'x2', 'x3' and 'x4'"),
    ],
)
def test_an_infinite_multiplier_is_named_and_a_ridge_mends_it(keep, cause, method):
    x = np.random.default_rng(0).integers(2, size=(1000, 5))
    with pytest.warns(pfcore.ConvergenceWarning, match=f"{cause}.*ridge="):
        assert not pfcore.fit(x[keep(x)], method=method, seed=0).converged
    assert pfcore.fit(x[keep(x)], ridge=0.01, method=method, seed=0).converged


def test_a_missing_triple_is_found_by_enumeration():
    x = np.random.default_rng(0).integers(2, size=(1000, 5))
    with pytest.warns(pfcore.ConvergenceWarning, match=r"'x1\*x2', 'x1\*x3' and 'x2\*x3'.*ridge"):
        pfcore.fit(x[np.ptp(x[:, :3], axis=1) > 0])


@pytest.mark.parametrize(
    "moments", [[0.9, 0.9, 0, -0.5, 0, 0], [0, 0, 0, -0.9, -0.9, -0.9], [0, 0, 0, -0.4, -0.4, -0.4]]
)
def test_impossible_moments(moments):
    with pytest.raises(pfcore.InfeasibleMomentsError):
        pfcore.fit_moments(moments, pfcore.Ising(3))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pfcore.Ising(0), "n must be at least 1"),
        (lambda: pfcore.Ising(10**6), "n must be at most"),
        (lambda: pfcore.fit([[0, 2], [1, 0]], pfcore.Ising(2)), "column 'x2' holds 2"),
        (lambda: pfcore.fit([[0, -1], [1, 0]], pfcore.Ising(2)), "both 0 and -1"),
        (lambda: pfcore.fit(np.eye(30), method="exact"), "up to 24 spins"),
        (lambda: pfcore.MomentProblem(pfcore.Ising(100), np.zeros(5050)), "limit is 2,000"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_the_plot_shows_couplings_and_correlations():
    data = BruteForce(5).rows(2000)
    model = pfcore.fit(data)
    for figure in (model.plot(), model.plot(data > 0)):
        np.testing.assert_array_equal(figure.axes[0].images[0].get_array(), model.couplings)
        observed = np.corrcoef(data.T)[np.triu_indices(5, 1)]
        np.testing.assert_allclose(figure.axes[1].lines[-1].get_data(), [observed] * 2, atol=1e-9)


def test_sparse_cells_with_a_common_input_have_the_moments_of_fresh_draws():
    rng = np.random.default_rng(0)
    drive = 0.4 * rng.normal(size=(20_000, 1)) + rng.normal(size=(20_000, 26))
    spikes = drive > rng.uniform(0.8, 2.2, 26)
    model = pfcore.fit(spikes, seed=0)
    misses = model.family.statistics(model.sample(20_000, seed=1)).mean(axis=0) - model.moments
    # The fit's tolerance of 0.005 deviations, and the draws' own error.
    allowed = np.hypot(0.005, 3 / np.sqrt(20_000))
    assert model.converged and np.sqrt(np.mean(misses**2 / (1 - model.moments**2))) < allowed


@pytest.mark.parametrize("low", [-1, 0, 1])
def test_gaps_get_their_likelier_values_or_draws(low):
    rng = np.random.default_rng(0)
    ups = rng.normal(size=(3000, 4)) + rng.normal(size=(3000, 1)) > 0
    high = max(low + 1, 1)
    model = pfcore.fit(np.where(ups, high, low))
    table = np.array([[high, high, np.nan, np.nan], [low, np.nan, low, low]])
    assert model.impute(table).tolist() == [[high] * 4, [low] * 4]
    chances = model.pdf([[low, high, low, low], [low] * 4])
    drawn = model.impute(table[[1] * 4000], random=True, seed=0)[:, 1]
    assert (drawn == high).mean() == pytest.approx(chances[0] / chances.sum(), abs=0.025)


@pytest.mark.parametrize("reference", [None, lambda s: 0.1 * s[:, 0]])
def test_an_estimated_marginal_gives_rare_states_their_chances(reference):
    means = np.full(24, -0.8)
    moments = np.append(means, np.full(24 * 23 // 2, 0.64))
    model = pfcore.fit_moments(moments, pfcore.Ising(24, log_reference=reference), seed=0)
    rare = model.marginal(range(7)).logpdf(np.ones(7))
    # Each of 21 couplings is off by about 0.01, and counts 3.2 times.
    assert rare == pytest.approx(7 * np.log(0.1), abs=0.7)


@pytest.mark.parametrize("words", [("no", "yes"), (False, True)])
def test_gaps_among_words_are_filled_with_words(words):
    rng = np.random.default_rng(0)
    ups = rng.normal(size=(500, 3)) + 2 * rng.normal(size=(500, 1)) > 0
    table = pd.DataFrame(np.array(words, object)[ups.astype(int)], columns=list("abc"))
    gappy = table.copy()
    gappy.loc[:49, "a"] = None
    filled = pfcore.fit(table).impute(gappy)
    agree = table["b"] == table["c"]
    assert list(filled["a"][:50][agree[:50]]) == list(table["b"][:50][agree[:50]])
    assert {type(each) for each in filled["a"]} == {type(words[0])}
