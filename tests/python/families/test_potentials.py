import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import pfcore
from pfcore import Potentials

GAMMA = Potentials(lambda x: np.hstack([x, np.log(x)]), support=(0, None))
BETA = Potentials(lambda x: np.hstack([np.log(x), np.log(1 - x)]), support=[(0, 1)])
CIRCLE = Potentials(lambda x: np.hstack([np.cos(x), np.sin(x)]), support=(-np.pi, np.pi))
NORMAL = Potentials(lambda x: np.hstack([x, x * x]))
DIE = Potentials(lambda x: x, states=range(1, 7))
QUANTILES = np.array([0.01, 0.3, 0.5, 0.9])
quick = settings(max_examples=12, deadline=None)


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda power: 10**power)


def gamma_moments(shape, scale):
    return [shape * scale, special.digamma(shape) + np.log(scale)]


def check_matches(model, truth, alpha):
    assert model.converged and model.method == "exact"
    np.testing.assert_allclose(model.alpha, alpha, rtol=1e-7, atol=1e-8)
    x = truth.ppf(QUANTILES[:-1])
    np.testing.assert_allclose(model.logpdf(x), truth.logpdf(x), atol=1e-6)
    np.testing.assert_allclose(model.cdf(x), QUANTILES[:-1], atol=1e-6)
    np.testing.assert_allclose(model.ppf(QUANTILES[:-1]), x, rtol=1e-5, atol=1e-12 * x[0] ** 2)
    assert model.entropy == pytest.approx(truth.entropy(), abs=1e-6)


@quick
@given(powers_of_ten(-1.3, 3), powers_of_ten(-8, 8))
def test_gamma(shape, scale):
    model = pfcore.fit_moments(gamma_moments(shape, scale), GAMMA)
    check_matches(model, stats.gamma(shape, scale=scale), [1 / scale, 1 - shape])


@quick
@given(powers_of_ten(-1, 2.5), powers_of_ten(-0.7, 2.5))
def test_beta(a, b):
    model = pfcore.fit_moments(special.digamma([a, b]) - special.digamma(a + b), BETA)
    check_matches(model, stats.beta(a, b), [1 - a, 1 - b])


@quick
@given(powers_of_ten(-2, 2.5), st.floats(-np.pi, np.pi))
def test_von_mises(kappa, angle):
    way = np.array([np.cos(angle), np.sin(angle)])
    model = pfcore.fit_moments(special.i1e(kappa) / special.i0e(kappa) * way, CIRCLE)
    assert model.converged
    np.testing.assert_allclose(model.alpha, -kappa * way, atol=1e-7 * (1 + kappa))
    assert model.log_z == pytest.approx(np.log(2 * np.pi * special.i0e(kappa)) + kappa, rel=1e-7)


@quick
@given(st.floats(-1000, 1000), powers_of_ten(-8, 8))
def test_a_gaussian_is_found_at_any_place_and_scale(distance, scale):
    mean = distance * scale
    model = pfcore.fit_moments([mean, mean**2 + scale**2], NORMAL)
    assert model.converged
    np.testing.assert_allclose(model.cdf(mean + scale * stats.norm.ppf(QUANTILES)), QUANTILES, 1e-6)


@pytest.mark.parametrize(
    ("family", "moments", "truth", "alpha"),
    [
        (Potentials(lambda x: np.log1p(x * x)), [np.log(4)], stats.cauchy(), [1]),
        (Potentials(np.log, support=(1, None)), [2], stats.pareto(0.5), [1.5]),
        (Potentials(lambda x: abs(x - 0.3)), [2], stats.laplace(0.3, 2), [0.5]),
        (
            Potentials(lambda x: np.hstack([x, np.exp(-x)])),
            [np.euler_gamma, 1],
            stats.gumbel_r(),
            [1, 1],
        ),
        (Potentials(lambda x: x, support=(None, 5)), [3], stats.weibull_max(1, 5, 2), [-0.5]),
        (
            Potentials(lambda x: (x - 1) ** [4, 1, 3, 2]),
            [3, 0, 0, 1],
            stats.norm(1),
            [0, 0, 0, 0.5],
        ),
    ],
)
def test_heavy_tails_kinks_and_overflow(family, moments, truth, alpha):
    check_matches(pfcore.fit_moments(moments, family), truth, alpha)


@quick
@given(st.floats(0.05, 0.95), st.floats(0.05, 0.95))
def test_a_jump_anywhere(place, share):
    model = pfcore.fit_moments([share], Potentials(lambda x: x > place, support=(0, 1)))
    assert model.converged
    true_share = 1 / (1 + np.exp(model.alpha[0]) * place / (1 - place))
    assert true_share == pytest.approx(share, abs=1e-5)


def test_rows_give_the_maximum_likelihood_in_their_own_units():
    x = np.random.default_rng(0).gamma(0.7, 30, size=2000)
    model = pfcore.fit(x, GAMMA)
    shape, _, scale = stats.gamma.fit(x, floc=0)
    check_matches(model, stats.gamma(shape, scale=scale), [1 / scale, 1 - shape])
    assert (model.loc, model.scale) == (0, 1)
    information = [[shape * scale**2, scale], [scale, special.polygamma(1, shape)]]
    np.testing.assert_allclose(model.stderr**2, np.diag(np.linalg.inv(information)) / 2000, 1e-6)
    assert model.log_likelihood == pytest.approx(stats.gamma.logpdf(x, shape, 0, scale).sum())
    assert stats.kstest(model.sample(5000, seed=0)[:, 0], "gamma", (shape, 0, scale)).pvalue > 1e-3
    assert model.plot().axes[0].lines


def test_two_variables_and_their_marginals():
    x = np.random.default_rng(0).gamma([0.5, 4], size=(3000, 2))
    model = pfcore.fit(x, GAMMA)
    draws = model.sample(4000, seed=0)
    for k in range(2):
        truth = stats.gamma(*stats.gamma.fit(x[:, k], floc=0))
        points = truth.ppf(QUANTILES)
        np.testing.assert_allclose(model.marginal(k).pdf(points), truth.pdf(points), 1e-5)
        np.testing.assert_allclose(model.marginal(k).cdf(points), QUANTILES, 1e-5)
        assert stats.kstest(draws[:, k], truth.cdf).pvalue > 1e-3


def test_mcmc_with_a_singular_edge():
    moments = gamma_moments(0.5, 3)
    model = pfcore.fit_moments(moments, GAMMA, method="mcmc", tol=0.03, seed=0)
    shape, scale = 1 - model.alpha[1], 1 / model.alpha[0]
    assert model.converged
    assert np.sqrt(np.mean(np.subtract(gamma_moments(shape, scale), moments) ** 2)) < 0.03
    log_z = special.gammaln(shape) + shape * np.log(scale)
    assert abs(model.log_z - log_z) < 4 * model.log_z_stderr
    np.testing.assert_allclose(
        model.cdf([0.1, 3]), stats.gamma.cdf([0.1, 3], shape, 0, scale), 1e-6
    )


def test_mcmc_in_five_correlated_variables():
    x = np.random.default_rng(0).multivariate_normal(np.arange(5), 0.7 + 0.3 * np.eye(5), 2000)
    quadratic = pfcore.Polynomial.total_degree(5, 2)
    model = pfcore.fit(x, Potentials(quadratic.statistics), tol=0.2, seed=0)
    assert model.converged and model.method == "mcmc"
    exact = pfcore.fit(x, quadratic, standardize=False)
    assert (np.abs(model.alpha - exact.alpha) < 4 * model.stderr).all()


@pytest.mark.parametrize(("method", "error"), [("exact", 1e-10), ("mcmc", 0.01), ("filter", 0.04)])
def test_a_die_with_a_given_mean(method, error):
    faces = np.arange(1, 7)
    ratio = optimize.brentq(lambda r: (faces - 4.5) @ r**faces, 1, 2, xtol=1e-15)
    model = pfcore.fit_moments([4.5], DIE, method=method, seed=0)
    assert model.converged and model.method == method
    np.testing.assert_allclose(model.pdf(faces), ratio**faces / (ratio**faces).sum(), atol=error)
    assert model.pdf(2.5) == 0 and model.cdf(6) == 1 and model.ppf(0.5) == 5
    assert model.sample(10_000, seed=0).mean() == pytest.approx(4.5, abs=4 * 0.016 + error)


def test_states_in_two_variables():
    states = [(a, b) for a in range(3) for b in (-1.5, 0, 2)]
    rows = np.array(states)[np.random.default_rng(0).integers(9, size=500) // 2 * 2]
    family = Potentials(
        lambda x: np.column_stack([x[:, 0] == 1, x[:, 0] == 2, x.prod(1)]), states=states
    )
    model = pfcore.fit(rows, family)
    np.testing.assert_allclose(model.pdf(states) @ family.statistics(states), model.moments)
    assert model.marginal(0).pdf(2) == pytest.approx((rows[:, 0] == 2).mean())
    assert len(model.plot().axes) == 3


def test_references_give_the_least_cross_entropy():
    counts = np.arange(500)
    poisson = Potentials(lambda k: k, states=counts, log_reference=-special.gammaln(counts + 1))
    np.testing.assert_allclose(
        pfcore.fit_moments([7], poisson).pdf(counts[:30]), stats.poisson.pmf(counts[:30], 7)
    )

    tilted = Potentials(lambda x: x, support=(0, None), log_reference=stats.gamma(3).logpdf)
    np.testing.assert_allclose(
        pfcore.fit_moments([12], tilted).pdf([1, 9]), stats.gamma.pdf([1, 9], 3, 0, 4)
    )

    x = np.random.default_rng(0).normal(40, 3, size=500)
    model = pfcore.fit(x, pfcore.Polynomial([[1]], log_reference=stats.norm(30, 5).logpdf))
    np.testing.assert_allclose(model.logpdf(x), stats.norm.logpdf(x, x.mean(), 5))
    assert model.log_likelihood == pytest.approx(model.logpdf(x).sum())
    assert model.entropy == pytest.approx(-((x.mean() - 30) ** 2) / 50)
    assert model.alpha[0] == pytest.approx(-(x.mean() - 30) / 25 * model.scale[0])
    assert integrate.quad(model.pdf, 0, 43)[0] == pytest.approx(model.cdf(43))


def test_a_saved_model_asks_for_its_family(tmp_path):
    prior = pfcore.Polynomial.total_degree(1, 2, log_reference=lambda x: -np.abs(x))
    x = np.random.default_rng(0).integers(1, 7, size=100)
    for family, other in [
        (GAMMA, Potentials(lambda x: np.hstack([x, np.log2(x)]), support=(0, None))),
        (DIE, Potentials(lambda x: x, states=range(6))),
        (prior, pfcore.Polynomial.total_degree(1, 2)),
    ]:
        model = pfcore.fit(x, family)
        model.save(tmp_path / "m")
        loaded = pfcore.load(tmp_path / "m", family)
        np.testing.assert_array_equal(loaded.logpdf(x), model.logpdf(x))
        np.testing.assert_array_equal(loaded.sample(5, seed=0), model.sample(5, seed=0))
        with pytest.raises(ValueError, match="give the family again"):
            pfcore.load(tmp_path / "m")
        with pytest.raises(ValueError, match="family is not the one"):
            pfcore.load(tmp_path / "m", other)


def test_the_filter_serves_potentials(tmp_path):
    problem = pfcore.MomentProblem(GAMMA, gamma_moments(3, 1), n_samples=2000)
    estimate = problem.estimate([0.01, 0.5])
    assert (np.abs(estimate.moments - gamma_moments(0.5, 100)) < 4 * estimate.stderr).all()
    for improper in ([-0.01, 0], [1, 1.2]):
        with pytest.raises(ValueError, match="cannot be normalised"):
            problem.estimate(improper)
    running = pfcore.Filter(problem, np.tile([1.0, 0.0], (6, 1)), damping=0.01, threads=2)
    running.step()
    running.save(tmp_path / "f")
    result = running.run(7)
    np.testing.assert_allclose(
        gamma_moments(1 - result.x[1], 1 / result.x[0]), problem.moments, 0.05
    )
    resumed = pfcore.Filter.load(tmp_path / "f", problem=problem)
    np.testing.assert_array_equal(resumed.run(7).x, result.x)
    with pytest.raises(ValueError, match="give the MomentProblem again"):
        pfcore.Filter.load(tmp_path / "f")


@pytest.mark.parametrize("method", ["exact", "mcmc", "filter"])
@pytest.mark.parametrize("fault", ["raises", "wrong shape"])
def test_a_late_fault_in_fn_reaches_the_caller_on_any_thread(method, fault):
    callers = []

    def fn(x):
        callers.append(threading.get_ident())
        if len(callers) < (20 if method == "exact" else 300):
            return np.abs(x - 0.3)
        if fault == "raises":
            raise ZeroDivisionError("mine")
        return x[1:]

    expected = (ZeroDivisionError, "mine") if fault == "raises" else (ValueError, "fn must return")
    with ThreadPoolExecutor(1) as pool, pytest.raises(expected[0], match=expected[1]):
        pool.submit(pfcore.fit_moments, [1.0], Potentials(fn), method=method, threads=4).result()
    assert len(set(callers)) == 1


@pytest.mark.parametrize(
    ("family", "moments"),
    [
        (GAMMA, [1, 0.1]),
        (NORMAL, [1, 0.5]),
        (CIRCLE, [0.8, 0.8]),
        (BETA, [0.1, -1]),
        (DIE, [6.5]),
        (Potentials(lambda x: x ** [1, 2], states=range(1, 7)), [3.5, 12.3]),
    ],
)
def test_impossible_moments(family, moments):
    with pytest.raises(pfcore.InfeasibleMomentsError):
        pfcore.fit_moments(moments, family)


@pytest.mark.parametrize(
    ("family", "moments", "cause"),
    [
        (DIE, [6], r"'psi\[0\]'.*infinite"),
        (
            Potentials(lambda x: np.hstack([x, x > 0.5]), support=(0, 1)),
            [0.2, 0],
            r"of 'psi\[1\]' rule",
        ),
        (Potentials(lambda x: x ** [2, 4]), [1, 6], "no maximiser"),
    ],
)
def test_a_miss_is_reported(family, moments, cause):
    with pytest.warns(pfcore.ConvergenceWarning, match=cause):
        assert not pfcore.fit_moments(moments, family).converged


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Potentials(3), "fn must be callable"),
        (lambda: Potentials(abs, support=(0, 1), states=[0, 1]), "not both"),
        (lambda: Potentials(abs, states=[0, -0.0]), "2 different rows"),
        (lambda: Potentials(abs, states=[0, 1], log_reference=[0]), "log_reference must"),
        (lambda: pfcore.fit_moments([1], Potentials(np.log)), "fn gives NaN at x = "),
        (lambda: pfcore.fit_moments([1], Potentials(lambda x: x)), "no density on its support"),
        (lambda: pfcore.fit_moments([1], Potentials(lambda x: x[:, 1])), "a row for each"),
        (lambda: pfcore.fit_moments([1], Potentials(lambda x: x.T)), "fn must return shape"),
        (lambda: pfcore.fit_moments([1, 3], Potentials(lambda x: x * x * [1, 2])), "fix the mean"),
        (lambda: pfcore.fit_moments([1], Potentials(np.log, states=[0, 1])), "at the state"),
        (lambda: pfcore.fit([1, 2, 7], DIE), r"row \[7.0\], which is not one"),
        (lambda: pfcore.fit([1, 2, 0], GAMMA), r"row \[0.0\], where a potential is not finite"),
        (lambda: pfcore.fit([1, 2, -1], GAMMA), "outside the support"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("power", "support", "prior", "target"),
    [(1, (0, None), stats.lognorm(0.25), 1.3), (2, None, stats.t(5), 3.0)],
)
def test_no_tilt_raises_a_moment_of_a_heavy_tailed_reference(power, support, prior, target):
    family = pfcore.Polynomial([[power]], support=support, log_reference=prior.logpdf)
    with pytest.warns(pfcore.ConvergenceWarning):
        assert not pfcore.fit_moments([target], family).converged


def test_a_heavy_tailed_reference_with_the_right_moment_is_left_as_it_is():
    prior = stats.lognorm(1)
    family = pfcore.Polynomial([[1]], support=(0, None), log_reference=prior.logpdf)
    model = pfcore.fit_moments([prior.mean()], family)
    np.testing.assert_allclose(model.pdf([0.5, 3]), prior.pdf([0.5, 3]), rtol=1e-6)


def test_a_lattice_field_with_two_wells_is_fitted():
    def ring(x):
        return np.stack([x, x * x, (x * x) ** 2, x * np.roll(x, 1, axis=1)], axis=2).sum(axis=1)

    def log_z(alpha, grid=np.linspace(-4, 4, 161)):  # noqa: B008
        own = alpha[0] * grid + alpha[1] * grid**2 + alpha[2] * grid**4
        steps = np.exp(-(own[:, None] + own) / 2 - alpha[3] * np.outer(grid, grid))
        return np.log((np.linalg.eigvalsh(steps) ** 8).sum())

    def means(alpha):
        return np.array([log_z(alpha - h) - log_z(alpha + h) for h in 1e-4 * np.eye(4)]) / 2e-4

    truth = np.array([-0.2, -1, 0.5, -2])
    spreads = np.sqrt(
        np.diag([means(truth - h) - means(truth + h) for h in 1e-3 * np.eye(4)]) / 2e-3
    )
    model = pfcore.fit_moments(means(truth), Potentials(ring, support=[(None, None)] * 8), seed=0)
    assert model.converged and np.abs((means(model.alpha) - means(truth)) / spreads).max() < 0.025
