import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pfcore import (
    ConvergenceWarning,
    InfeasibleMomentsError,
    MomentProblem,
    Polynomial,
    _core,
    fit_moments,
)
from pfcore._paper import _examples
from pfcore._paper._reproduce import PaperSettings, prepare
from reference import Grid, rms

poly = Polynomial.total_degree


@pytest.mark.parametrize(
    ("truth", "degree", "support"),
    [
        (stats.norm(1, 2), 2, None),
        (stats.norm(0, 1), 10, None),
        (stats.norm(1000, 0.5), 2, (0, 2000)),
        (stats.norm(0, 1e-6), 4, None),
        (stats.expon(0, 3), 1, (0, None)),
        (stats.expon(0, 3), 2, (0, None)),
        (stats.uniform(-2, 5), 3, (-2, 3)),
        (stats.truncnorm(-0.5, 2, 1, 3), 2, (-0.5, 7)),
        (stats.truncnorm(1, np.inf), 2, (1, None)),
    ],
)
def test_closed_forms(truth, degree, support):
    model = fit_moments(
        [truth.moment(k + 1) for k in range(degree)], poly(1, degree, support=support)
    )
    q = np.linspace(0.01, 0.99, 15)
    x = truth.ppf(q)
    np.testing.assert_allclose(model.logpdf(x), truth.logpdf(x), rtol=0, atol=1e-8)
    np.testing.assert_allclose(model.cdf(x), q, rtol=0, atol=1e-8)
    np.testing.assert_allclose(model.ppf(q), x, rtol=0, atol=1e-7 * truth.std())
    psi = model.family.statistics(x)
    np.testing.assert_allclose(-psi @ model.alpha - model.log_z, truth.logpdf(x), atol=1e-7)
    if np.isfinite(truth.support()).sum() != 1:
        assert model.entropy == pytest.approx(truth.entropy(), abs=1e-8)


@pytest.mark.parametrize("support", [None, (-40, 40)])
def test_correlated_normal(support):
    mean, covariance = np.array([1, -2, 0.5]), np.array([[1, 0.9, 0], [0.9, 1, 0.2], [0, 0.2, 4]])
    second = (covariance + np.outer(mean, mean))[np.triu_indices(3)]
    model = fit_moments([*mean, *second], poly(3, 2, support=support))
    truth = stats.multivariate_normal(mean, covariance)
    x = truth.rvs(20, random_state=0)
    np.testing.assert_allclose(model.logpdf(x), truth.logpdf(x), rtol=0, atol=1e-8)
    pair = stats.multivariate_normal(mean[[2, 0]], covariance[[2, 0]][:, [2, 0]])
    np.testing.assert_allclose(model.marginal(2, 0).logpdf(x[:, [2, 0]]), pair.logpdf(x[:, [2, 0]]))


def round_trip(dim, degree, bounded, seed):
    family = poly(dim, degree, support=(-1, 1.5) if bounded else None)
    damping = np.array([1, 1, 1, 1.5, 2, 4, 8, 16, 32])[family.exponents.sum(axis=1)]
    alpha = np.random.default_rng(seed).normal(scale=0.25, size=family.size) / damping
    alpha[family.exponents.max(axis=1) == degree] = 0.6
    nodes = {1: 200, 2: 120, 3: 56, 4: 25}[dim]
    reach = 9 if degree == 2 else 3.1
    box = [(-1, 1.5) if bounded else (-reach, reach)] * dim
    model = fit_moments(
        Grid(family.exponents, box, nodes, decays=not bounded).moments(alpha), family
    )
    assert model.converged
    np.testing.assert_allclose(model.alpha, alpha, rtol=0, atol=2e-5)


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize(("dim", "degree"), [(1, 8), (2, 8), (3, 6), (4, 4)])
def test_round_trips(dim, degree, bounded):
    round_trip(dim, degree, bounded, seed=0)


@given(st.integers(1, 2), st.sampled_from([2, 4, 6]), st.booleans(), st.integers(0, 2**32))
def test_random_round_trips(dim, degree, bounded, seed):
    round_trip(dim, degree, bounded, seed)


@pytest.mark.parametrize("instruction_set", _core.available_instruction_sets())
def test_example_2_by_each_method(instruction_set, monkeypatch):
    monkeypatch.setenv("PFCORE_SIMD", instruction_set)
    moments = prepare(2, PaperSettings(data_samples=100_000))[0].moments
    grid = Grid(_examples.FAMILY.exponents, [(-5.2, 5.2)] * 4, 27, decays=True)
    for method, tol in [("exact", 1e-5), ("mcmc", 0.01), ("filter", 0.03)]:
        model = fit_moments(moments, _examples.FAMILY, method=method, tol=tol, seed=0)
        assert (model.converged, model.method) == (True, method)
        assert max(model.error, grid.error(model.alpha, moments)) <= tol


def test_mcmc_weighs_separate_modes_and_finds_log_z():
    family = poly(1, 4)
    grid = Grid(family.exponents, [(-3, 3)], 1000)
    moments = grid.moments([0.5, -30, 0, 15])
    model = fit_moments(moments, family, method="mcmc", tol=0.01, seed=0)
    assert grid.error(model.alpha, moments) <= 0.01
    log_z = np.log(grid.weights @ np.exp(-grid.psi @ model.alpha))
    assert abs(model.log_z - log_z) < 4 * model.log_z_stderr < 0.1


def test_120_potentials_by_mcmc_to_the_same_bits_on_any_threads():
    family = Polynomial.pairwise_quartic(10)
    alpha = np.random.default_rng(0).normal(scale=0.1, size=120)
    alpha[list(family.nonnegative)] = 0.1
    fresh = MomentProblem(family, np.zeros(120), 2_000_000)
    moments = fresh.estimate(alpha).moments
    model = fit_moments(moments, family, tol=0.005, seed=1, threads=1)
    assert model.method == "mcmc"
    assert rms(fresh.estimate(model.alpha, seed=1).moments - moments) <= 0.005
    np.testing.assert_array_equal(
        fit_moments(moments, family, tol=0.005, seed=1, threads=3).alpha, model.alpha
    )


def test_a_ridge_leaves_the_residual_that_its_gradient_demands():
    family, moments = poly(1, 3, support=(1, 4)), np.array([2, 4.5, 11.5])
    model = fit_moments(moments, family, ridge=0.1)
    fitted = Grid(family.exponents, [(1, 4)], 100).moments(model.alpha)
    np.testing.assert_allclose(fitted - moments, 0.1 * model.alpha, atol=1e-9)


@pytest.mark.parametrize(
    ("moments", "family", "cause"),
    [
        ([0, 1, 0, 0.5], poly(1, 4), "kurtosis"),
        ([0, 1, 0, 1], poly(1, 4), "kurtosis"),
        ([2, 3], poly(1, 2), "variance of -1"),
        ([-1], poly(1, 1, support=(0, None)), "mean of x is -1"),
        ([0.5, 0.6], poly(1, 2, support=(0, 1)), "beyond its limits"),
        ([0, 0, 1, 1.1, 1], poly(2, 2), "positive definite"),
        ([0.5, 0.01], Polynomial([[1], [5]], support=(0, 1)), "below its least value"),
    ],
)
def test_impossible_moments(moments, family, cause):
    with pytest.raises(InfeasibleMomentsError, match=cause):
        fit_moments(moments, family)


@pytest.mark.parametrize(
    ("moments", "family", "options", "cause"),
    [
        ([0, 1, 0, 5], poly(1, 4), {}, "no maximiser"),
        ([0, 1, 0, 5], poly(1, 4), {"method": "mcmc"}, "no maximiser"),
        ([0, 1, 0.3], poly(1, 3), {}, "no maximiser"),
        ([1, 3], poly(1, 2, support=(0, None)), {}, "no maximiser"),
        ([0, 1, 5], Polynomial.pairwise_quartic(1), {}, "sign constraints"),
        ([0, 1, 0, 2], poly(1, 4), {"method": "mcmc", "tol": 1e-8}, "Raise tol"),
    ],
)
def test_a_miss_is_reported_with_its_cause(moments, family, options, cause):
    with pytest.warns(ConvergenceWarning, match=cause):
        assert not fit_moments(moments, family, seed=0, **options).converged
