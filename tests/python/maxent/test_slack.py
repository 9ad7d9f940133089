"""Noisy targets and inequalities, for every family, against the dual problem solved by SciPy."""

import itertools

import numpy as np
import pytest
from scipy import optimize, special

from pfcore import InfeasibleMomentsError, Ising, Polynomial, Potentials, fit_moments

NODES, WEIGHTS = special.roots_legendre(200)
SPINS = np.array(list(itertools.product([-1.0, 1.0], repeat=3)))
FAMILIES = {
    "monomials": (Polynomial.total_degree(1, 3, support=(-1, 1)), NODES[:, None], WEIGHTS),
    "code": (
        Potentials(lambda x: np.hstack([x, np.cos(3 * x), x**3]), support=(-1, 1)),
        NODES[:, None],
        WEIGHTS,
    ),
    "states": (Potentials(lambda s: s * s[:, ::-1] + s, states=SPINS), SPINS, np.ones(8)),
    "spins": (Ising(3), SPINS, np.ones(8)),
}


def dual_answer(table, weights, targets, sigma, sense):
    def dual(alpha):
        logs = np.log(weights) - table @ alpha
        value = special.logsumexp(logs) + alpha @ (targets + sigma**2 * alpha / 2)
        return value, targets - special.softmax(logs) @ table + sigma**2 * alpha

    limits = [{"=": (None, None), "<=": (0, None), ">=": (None, 0)}[each] for each in sense]
    alpha = optimize.minimize(dual, 0 * targets, jac=True, bounds=limits, tol=1e-15).x
    return special.softmax(np.log(weights) - table @ alpha) @ table


@pytest.mark.parametrize(("method", "seeds", "tolerance"), [("exact", 8, 1e-5), ("mcmc", 2, 0.02)])
@pytest.mark.parametrize("name", FAMILIES)
def test_the_means_agree_with_the_dual(name, method, seeds, tolerance):
    family, points, weights = FAMILIES[name]
    table = family.statistics(points)
    for rng in map(np.random.default_rng, range(seeds)):
        sigma, sense = rng.choice([0, 0.4], family.size), rng.choice(["=", "<=", ">="], family.size)
        feasible = (
            special.softmax(np.log(weights) + table @ rng.normal(0, 0.6, family.size)) @ table
        )
        targets = feasible + 3 * sigma * rng.normal(size=family.size)
        model = fit_moments(targets, family, sigma=sigma, sense=sense, method=method, seed=0)
        assert model.converged and model.error < tolerance and model.family is family
        np.testing.assert_allclose(
            model.pdf(points) * weights @ table,
            dual_answer(table, weights, targets, sigma, sense),
            atol=tolerance,
        )


@pytest.mark.parametrize(
    ("targets", "sense", "mean", "variance"),
    [
        ([-50, 4], [">=", "<="], 0, 4),
        ([1, 5], [">=", "<="], 1, 4),
        ([1, 5, 1e4], ["=", "=", "<="], 1, 4),
    ],
)
def test_limits_on_the_whole_line_give_gaussians(targets, sense, mean, variance):
    model = fit_moments(targets, Polynomial([[1], [2], [4]][: len(targets)]), sense=sense)
    assert model.converged
    np.testing.assert_allclose(model.alpha[:2], [-mean / variance, 0.5 / variance], atol=1e-8)


def test_a_range_is_two_limits_on_one_potential():
    die = Potentials(lambda x: np.hstack([x, x]), states=range(1, 7))
    for low, high, mean in [(2, 5, 3.5), (4, 99, 4), (1.5, 2, 2)]:
        model = fit_moments([low, high], die, sense=[">=", "<="])
        assert model.pdf(range(1, 7)) @ range(1, 7) == pytest.approx(mean)
    with pytest.raises(InfeasibleMomentsError):
        fit_moments([4, 3], die, sense=[">=", "<="])


@pytest.mark.parametrize(
    "family", [Potentials(lambda x: x, states=range(1, 7)), Polynomial([[1]], support=(1, 6))]
)
def test_a_ridge_allows_a_target_outside_its_range(family):
    model = fit_moments([0.8], family, ridge=1)
    x, weights = (
        (np.arange(1, 7), 1)
        if isinstance(family, Potentials)
        else (3.5 + 2.5 * NODES, 2.5 * WEIGHTS)
    )
    assert model.converged and model.pdf(x) * weights @ x == pytest.approx(0.8 + model.alpha[0])


@pytest.mark.parametrize(
    "options", [{"sigma": -1}, {"sigma": [1, 2, 3]}, {"sense": "<"}, {"sense": ["="]}]
)
def test_bad_arguments_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        fit_moments([0, 1], Polynomial([[1], [2]]), **options)


@pytest.mark.parametrize("sigma", [[0.01, 0.02], [[1e-4, 1.5e-4], [1.5e-4, 4e-4]]])
def test_sigma_counts_in_stderr(sigma):
    family, moments = Polynomial.total_degree(1, 2), np.array([0.5, 1.5])
    covariance = np.array(sigma) if np.ndim(sigma) == 2 else np.diag(np.square(sigma))
    mean, second = np.random.default_rng(0).multivariate_normal(moments, covariance, 20_000).T
    spread = (np.array([-mean, 0.5 + 0 * mean]) / (second - mean**2)).std(axis=1)
    np.testing.assert_allclose(fit_moments(moments, family, sigma=sigma).stderr, spread, rtol=0.03)


def test_a_covariance_matrix_weighs_the_misses():
    states, covariance = np.linspace(-1, 1, 9), np.array([[0.02, 0.015], [0.015, 0.03]])
    table = np.column_stack([states, states**2])
    family = Potentials(lambda x: np.hstack([x, x * x]), states=states)
    model = fit_moments([0.6, 0.3], family, sigma=covariance)
    misses = model.pdf(states) @ table - [0.6, 0.3]
    np.testing.assert_allclose(misses, covariance @ model.alpha, atol=1e-8)
    with pytest.raises(ValueError, match="sigma"):
        fit_moments([0.6, 0.3], family, sigma=[[1, 2], [2, 1]])
