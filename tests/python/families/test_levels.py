"""Potentials of discrete variables, against the transfer matrix of a chain."""

import numpy as np
import pytest

import pfcore
from pfcore import Potentials, fit_moments

SITES, ALPHA = 14, np.array([0.3, -0.8])


def level_and_ties(x):
    return np.column_stack([x.sum(axis=1), (x[:, 1:] == x[:, :-1]).sum(axis=1)])


def log_z(alpha, first=(1, 1, 1)):
    own = np.exp(-alpha[0] * np.arange(3))
    steps = np.exp(-alpha[1] * np.eye(3)) * own
    return np.log((own * first @ np.linalg.matrix_power(steps, SITES - 1)).sum())


def means(alpha):
    return np.array([log_z(alpha - h) - log_z(alpha + h) for h in 1e-5 * np.eye(2)]) / 2e-5


FAMILY = Potentials(level_and_ties, levels=[3] * SITES)


@pytest.fixture(scope="module")
def model():
    return fit_moments(means(ALPHA), FAMILY, seed=0)


def test_multipliers_and_log_z_are_right_within_their_errors(model, tmp_path):
    assert model.converged and model.method == "mcmc"
    assert (np.abs(model.alpha - ALPHA) < 4 * model.stderr).all() and model.stderr.max() < 0.01
    assert abs(model.log_z - log_z(model.alpha)) < 4 * model.log_z_stderr
    model.save(tmp_path / "m")
    rows = np.full((3, SITES), [[0], [3], [0.5]])
    logs = pfcore.load(tmp_path / "m", FAMILY).logpdf(rows)
    np.testing.assert_allclose(logs, [-13 * model.alpha[1] - model.log_z, -np.inf, -np.inf])


def test_draws_marginals_and_conditionals_agree(model):
    first = np.exp([log_z(model.alpha, each) - log_z(model.alpha) for each in np.eye(3)])
    shares = np.bincount(model.sample(4000, 0)[:, 0].astype(int)) / 4000
    assert (np.abs(shares - first) < 4 * np.sqrt(first / 4000)).all()
    np.testing.assert_allclose(model.marginal(0).pdf([0, 1, 2]), first, atol=0.01)
    given = model.conditional({"x1": 2}).logpdf(np.ones((1, SITES - 1)))
    assert given == pytest.approx(model.logpdf([[2] + [1] * 13]) - np.log(first[2]), abs=0.06)


def test_few_states_are_summed():
    small = fit_moments([2.0, 1.5], Potentials(level_and_ties, levels=[3] * 4))
    assert small.method == "exact" and small.error < 1e-8


def test_the_papers_filter_finds_the_multipliers():
    problem = pfcore.MomentProblem(FAMILY, means(ALPHA), n_samples=2000)
    result = pfcore.Filter(problem, np.zeros((3, 2)), seed=0).run(12)
    np.testing.assert_allclose(result.x, ALPHA, atol=0.06)


@pytest.mark.parametrize("levels", [3, [1, 2], [2.5], []])
def test_bad_levels_are_refused(levels):
    with pytest.raises((ValueError, TypeError), match="levels"):
        Potentials(level_and_ties, levels=levels)
