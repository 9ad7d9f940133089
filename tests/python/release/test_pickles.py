"""Pickles that a release wrote open and work, and so do new pickles of them."""

import io
import pickle

import numpy as np
import pytest
from scipy import stats

import pfcore
import stored

FAMILIES = [
    *("polynomial", "ising", "potentials", "states"),
    *("polynomial-prior", "ising-prior", "states-prior"),
]
DICE = np.array([1, 2, 3, 4, 5, 6, 6, 6, 5, 4.0])


class StablePathsOnly(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("pfcore.") or module == "pfcore._pickles", (module, name)
        return super().find_class(module, name)


@pytest.fixture(params=["released", "pickled again"])
def opened(request):
    def read(name, version=1):
        old = pickle.loads((stored.SAMPLES / "pickles" / f"{name}-v{version}.pickle").read_bytes())
        again = request.param == "pickled again"
        return StablePathsOnly(io.BytesIO(pickle.dumps(old))).load() if again else old

    return read


def data_for(name):
    return stored.SPINS if "ising" in name else DICE if "states" in name else stored.ROWS[:, :1]


@pytest.mark.parametrize("name", FAMILIES)
def test_a_model_is_the_fit_of_its_family(name, opened):
    model, family, data = opened(f"model-{name}"), opened(f"family-{name}"), data_for(name)
    assert isinstance(family, pfcore.Family) and model.converged
    np.testing.assert_allclose(model.logpdf(data), pfcore.fit(data, family).logpdf(data), atol=1e-6)
    assert model.logpdf(data).sum() == pytest.approx(model.log_likelihood)
    assert np.isfinite(model.logpdf(model.sample(5, 0))).all()


@pytest.mark.parametrize("name", FAMILIES)
def test_a_problem_has_its_moments_at_the_fit(name, opened):
    problem = opened(f"problem-{name}")
    estimate = problem.estimate(opened(f"model-{name}").alpha)
    assert (np.abs(estimate.moments - problem.moments) < 5 * estimate.stderr).all()


def test_an_estimate(opened):
    estimate = opened("estimate")
    assert isinstance(estimate, pfcore.Estimate)
    assert (np.abs(estimate.moments - [1, 2]) < 4 * estimate.stderr).all()


def test_marginals(opened):
    pair, mean, covariance = (
        opened("marginal-gaussian"),
        stored.ROWS.mean(0),
        np.cov(stored.ROWS.T, ddof=0),
    )
    assert isinstance(pair, pfcore.Marginal)
    exact = stats.multivariate_normal(mean[::2], covariance[::2, ::2])
    assert pair.pdf([8, 9]) == pytest.approx(exact.pdf([8, 9]))
    assert opened("model-gaussian").marginal(0, 2).pdf([8, 9]) == pair.pdf([8, 9])
    assert opened("marginal-gaussian-used").cdf(mean[1]) == pytest.approx(0.5)
    assert opened("marginal-mcmc").cdf(mean[0]) == pytest.approx(0.5, abs=0.01)
    assert opened("model-mcmc").method == "mcmc"
    assert opened("marginal-states").pdf(range(1, 7)) @ range(1, 7) == pytest.approx(DICE.mean())


def test_filters_on_moments_run_on(opened):
    # The standard errors of the multipliers at 10^4 draws are 0.017 and 0.007.
    np.testing.assert_allclose(opened("filter-moments").run(10).x, [-1, 0.5], atol=4 * 0.017)
    assert opened("result-moments").nit == 3
    expected = opened("model-polynomial-prior").alpha
    np.testing.assert_allclose(
        opened("filter-moments-prior").run(10).x, expected, atol=4 / 2000**0.5
    )


@pytest.mark.parametrize(
    "move", ["lm", "evolution", "robbins-monro", "kiefer-wolfowitz", "spsa", "map"]
)
def test_filters_on_functions_run_on(move, opened):
    running = opened(f"filter-{move}")
    assert running.nit == 2
    np.testing.assert_allclose(running.run(60).x, 1, atol=0.15)


@pytest.mark.parametrize("move", ["lm", "evolution", "robbins-monro", "spsa", "map"])
def test_filters_on_functions_of_version_2_run_on(move, opened):
    running = opened(f"filter-{move}", 2)
    assert running.nit == 2
    np.testing.assert_allclose(running.run(60).x, 1, atol=0.15)


@pytest.mark.parametrize("name", ["given", "auto"])
def test_a_weighted_result_of_version_2_keeps_its_answer_and_its_calls(name, opened):
    result = opened(f"result-sigma-{name}", 2)
    again = result.filter.run()
    for key in set(result) - {"history", "minima"}:
        np.testing.assert_equal(again[key], result[key], err_msg=key)
    assert again.evaluations.to_frame().equals(result.evaluations.to_frame())
    np.testing.assert_allclose(result.filter.run(max_nfev=900).x, 1, atol=0.02)


def test_searches_run_on(opened):
    np.testing.assert_allclose(opened("filter-search").run().x, 1, atol=0.02)
    np.testing.assert_allclose(opened("filter-search", 3).run().x, 1, atol=0.02)
    fresh = pfcore.Filter(opened("problem-function"), [0, 0], "search")
    np.testing.assert_allclose(fresh.run().x, 1, atol=0.02)
    asking, rng = opened("filter-asking"), np.random.default_rng(1)
    while not asking.finished:
        asking.tell([stored.bowl(x, rng) for x in asking.ask()])
    np.testing.assert_allclose(asking.run().x, 1, atol=0.05)


@pytest.mark.parametrize("name", ["result-least-squares", "result-minimize"])
def test_a_result_keeps_its_filter(name, opened):
    result = opened(name)
    np.testing.assert_allclose(result.x, 1, atol=0.02)
    again = result.filter.run()
    assert result.filter.finished and (again.success, again.nfev) == (True, result.nfev)
    for key in set(result) - {"message", "history", "minima", "success"}:
        np.testing.assert_allclose(again[key], result[key], rtol=1e-9, atol=1e-12, err_msg=key)
    np.testing.assert_equal(again.history, result.history)


@pytest.mark.parametrize("version", [2, 3])
def test_a_result_keeps_its_evaluations(version, opened):
    result = opened("result-least-squares", version)
    assert (
        len(result.evaluations.to_frame()) == result.nfev and result.status.name in result.summary()
    )
    np.testing.assert_allclose(result.filter.run(max_nfev=600).x, 1, atol=0.02)
