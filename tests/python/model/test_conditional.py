import itertools
import pickle

import numpy as np
import pytest
from scipy import stats

import pfcore
import stored
from pfcore._families._ising import _density

RNG = np.random.default_rng(0)
ROWS = RNG.normal(size=(1500, 4)) @ RNG.normal(size=(4, 4)) + [1, 2, 3, 4]


def gaussian_given(held, values):
    mean, covariance = ROWS.mean(axis=0), np.cov(ROWS.T, bias=True)
    free = [k for k in range(4) if k not in held]
    slopes = covariance[np.ix_(free, held)] @ np.linalg.inv(covariance[np.ix_(held, held)])
    return stats.multivariate_normal(
        mean[free] + slopes @ (values - mean[held]),
        covariance[np.ix_(free, free)] - slopes @ covariance[np.ix_(held, free)],
    )


def test_a_gaussians_conditionals_are_exact():
    model, true = pfcore.fit(ROWS, degree=2), gaussian_given([1], [4.0])
    found = pickle.loads(pickle.dumps(model.conditional({"x2": 4})))
    assert found.columns == ("x1", "x3", "x4") and found.exact
    draws = found.sample(4000, seed=0)
    np.testing.assert_allclose(found.logpdf(draws[:9]), true.logpdf(draws[:9]), atol=1e-8)
    assert (np.abs(draws.mean(axis=0) - true.mean) < 4 * stats.sem(draws)).all()
    np.testing.assert_allclose(draws.var(axis=0), true.cov.diagonal(), rtol=4 * (2 / 4000) ** 0.5)
    levels, one = [0.01, 0.5, 0.9], stats.norm(true.mean[1], true.cov[1, 1] ** 0.5)
    for each in (found.marginal("x3"), model.marginal("x3", "x2").conditional({"x2": 4})):
        np.testing.assert_allclose(each.ppf(levels), one.ppf(levels), atol=1e-6)


def test_a_quartics_conditional_is_its_slice():
    family = pfcore.Polynomial.total_degree(3, 4, support=[(-30, 30)] * 3)
    model = pfcore.fit(np.tanh(ROWS[:, :3] / 4) * 9, family)
    grid = np.linspace(-30, 30, 601)
    points = np.array([(a, b, 5) for a, b in itertools.product(grid, grid)])
    heights = model.pdf(points)
    heights /= heights.sum() * 0.01
    found = model.conditional({"x3": 5})
    np.testing.assert_allclose(found.pdf(points[::997, :2]), heights[::997], rtol=0.02, atol=1e-9)
    draws = found.sample(4000, seed=0)
    assert (
        np.abs(draws.mean(axis=0) - 0.01 * heights @ points[:, :2]) < 4 * stats.sem(draws)
    ).all()


def test_flexible_predicts_and_imputes_as_the_gaussian_does():
    model = pfcore.fit(ROWS, pfcore.Flexible(), seed=0)
    row, true = ROWS[0].copy(), gaussian_given([0, 1], ROWS[0, :2])
    deviations = true.cov.diagonal() ** 0.5
    allowed = 6 * deviations * (3 / 1500) ** 0.5
    found = model.conditional({"x1": row[0], "x2": row[1]})
    assert abs(found.marginal("x3").ppf(0.5) - true.mean[0]) < allowed[0]
    assert np.abs(found.logpdf(true.mean) - true.logpdf(true.mean)) < 0.2
    row[2:] = np.nan
    assert (np.abs(model.impute(row)[2:] - true.mean) < 2 * allowed).all()
    drawn, draws = model.impute(np.tile(row, (500, 1)), random=True, seed=0), found.sample(2000, 0)
    assert (drawn[:, :2] == row[:2]).all()
    assert min(stats.ks_2samp(drawn[:, 2 + k], draws[:, k]).pvalue for k in (0, 1)) > 1e-3


@pytest.mark.parametrize("enumerated", [22, 2])
def test_ising_conditionals_agree_with_enumeration(enumerated, monkeypatch):
    bits = (RNG.normal(size=(500, 6)) + RNG.normal(size=(500, 1)) > 0.3).astype(int)
    model = pfcore.fit(bits)
    states = np.array(list(itertools.product((0, 1), repeat=4)))
    true = model.pdf(np.insert(states, [1, 3], [1, 0], axis=1))
    monkeypatch.setattr(_density, "USUALLY_ENUMERATED", enumerated)
    found = model.conditional({"x2": 1, "x5": 0})
    tolerance = 1e-9 if enumerated == 22 else 4 * (3 / 20_000) ** 0.5
    np.testing.assert_allclose(found.pdf(states), true / true.sum(), rtol=tolerance)
    with pytest.raises(ValueError, match="values that the model's spins take"):
        model.conditional({"x2": 3})


def test_states_are_filtered():
    states = np.array(list(itertools.product(range(3), range(3))), float)
    model = pfcore.fit_moments([1.2, 0.7], pfcore.Potentials(stored.identity, states=states))
    true = model.pdf(states[3:6])
    np.testing.assert_allclose(model.conditional({"x1": 1}).pdf([0, 1, 2]), true / true.sum())


def test_many_free_spins_have_probabilities():
    bits = (RNG.random((3000, 18)) < 0.4).astype(int)
    model = pfcore.fit(bits)
    true = model.pdf(np.insert(bits[:5, 1:], 0, 1, axis=1)) / model.marginal("x1").pdf(1)
    np.testing.assert_allclose(model.conditional({"x1": 1}).pdf(bits[:5, 1:]), true)


def test_the_marginal_of_all_columns_is_the_density_itself():
    rows = RNG.gamma(9, size=(500, 3))
    model = pfcore.fit(rows, degree=2, support=(0, 30), method="mcmc", seed=0)
    np.testing.assert_allclose(model.marginal([2, 0, 1]).pdf(rows[:, [2, 0, 1]]), model.pdf(rows))
