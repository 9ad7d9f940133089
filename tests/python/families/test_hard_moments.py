"""Moments that invite a wrong answer, or a wrong refusal."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special

from pfcore import InfeasibleMomentsError, Polynomial, Potentials, fit_moments

NODES, WEIGHTS = special.roots_legendre(400)


def below(cuts, support, more=lambda x: x[:, :0]):
    return Potentials(lambda x: np.hstack([x <= np.array(cuts), more(x)]), support=support)


def moments_of_one_variable(model):
    energy = np.polynomial.Polynomial([0, *model.alpha])
    turns = energy.deriv().roots().real
    widths = np.minimum(15 * np.abs(energy.deriv(2)(turns)) ** -0.5, 20)
    edges = np.unique([-20, 20, *(turns - widths), *(turns + widths)])
    half = np.diff(edges)[:, None] / 2
    x = (edges[:-1, None] + half * (NODES + 1)).ravel()
    return (half * WEIGHTS).ravel() * model.pdf(x) @ model.family.statistics(x)


@pytest.mark.filterwarnings("ignore::pfcore.ConvergenceWarning")
@pytest.mark.parametrize(("degree", "least"), [(4, 8), (6, 14), (8, 14)])
def test_heavy_tails_in_one_variable_mostly_converge_and_then_have_their_moments(degree, least):
    family, converged = Polynomial.total_degree(1, degree), 0
    for seed in range(15):
        rng = np.random.default_rng(seed)
        sample = rng.standard_t(rng.uniform(10, 60), 5000)
        sample += rng.uniform(0, 0.1) * rng.exponential(size=5000)
        targets = family.statistics(sample).mean(axis=0)
        model = fit_moments(targets, family, seed=0)
        converged += model.converged
        if model.converged:
            found = moments_of_one_variable(model)
            np.testing.assert_allclose(found, targets, rtol=3e-3, atol=3e-3)
        else:
            assert "support" in model.message
    assert converged >= least


@pytest.mark.filterwarnings("ignore::pfcore.ConvergenceWarning")
def test_quadrature_in_two_variables_often_converges_and_then_has_its_moments():
    family, converged = Polynomial.total_degree(2, 4), 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        sample = rng.normal(size=(3000, 2)) + rng.uniform(0, 3) * rng.random((3000, 2))
        sample = sample @ rng.normal(size=(2, 2))
        sample -= sample.mean(axis=0)
        sample = sample @ np.linalg.cholesky(np.linalg.inv(np.cov(sample.T)))
        targets = family.statistics(sample).mean(axis=0)
        model = fit_moments(targets, family, method="exact")
        converged += model.converged
        if not model.converged:
            assert "support" in model.message
            continue
        # A far mode is common, so the sum runs well past the fit's own grid.
        axes = [np.linspace(*1.2 * rule.edges[[0, -1]], 800) for rule in model._density.grid]
        x = np.reshape(np.meshgrid(*axes), (2, -1)).T
        cell = np.prod([np.diff(axis)[0] for axis in axes])
        found = cell * model.pdf(x) @ family.statistics(x)
        np.testing.assert_allclose(found, targets, rtol=3e-3, atol=3e-3)
    assert converged >= 3


@pytest.mark.parametrize("support", [(0, None), (None, 1e5), None])
def test_quantiles_alone_cannot_hold_in_a_tail(support):
    family = Potentials(lambda x: x[:, :1] <= [8000, 11000, 24000], support=support)
    with pytest.raises(ValueError, match="Z finite"):
        fit_moments([0.05, 0.5, 0.95], family)


@pytest.mark.parametrize(
    ("cuts", "support"),
    [
        ([70000, 70100, 70200], (0, 1e6)),
        ([1e9 + 1, 1e9 + 1.01, 1e9 + 2], (1e9, 1e9 + 1e4)),
        ([1e-6, 2e-6, 3e-6], (-1, 1)),
        ([1, 2, 5], (0, 5e5)),
    ],
)
def test_close_quartiles_give_flat_pieces(cuts, support):
    model = fit_moments([0.25, 0.5, 0.75], below(cuts, support))
    edges = np.array([support[0], *cuts, support[1]])
    assert model.converged
    np.testing.assert_allclose(
        model.pdf(edges[1:] / 2 + edges[:-1] / 2), 0.25 / np.diff(edges), rtol=1e-4
    )


def test_distant_quartiles_with_a_mean():
    cuts = [5e6, 5.001e6, 5.002e6]
    model = fit_moments([0.25, 0.5, 0.75, 6e6], below(cuts, (0, None), lambda x: x))
    assert model.converged
    np.testing.assert_allclose(model.cdf(cuts), [0.25, 0.5, 0.75], atol=1e-6)


def test_repeated_states_count_in_the_prior():
    model = fit_moments([14 / 6], Potentials(lambda x: x, states=[3, 1, 2, 2, 3, 3]))
    np.testing.assert_allclose(model.pdf([1, 2, 3]), [1 / 6, 2 / 6, 3 / 6])


def test_states_are_found_up_to_rounding():
    model = fit_moments([0.35], Potentials(lambda x: x, states=0.1 * np.arange(8)))
    np.testing.assert_allclose(model.pdf([0.3, 0.7, 0.31, 0.8]), [1 / 8, 1 / 8, 0, 0])
    assert model.cdf(0.3) == pytest.approx(0.5)


def test_redundant_potentials_must_only_be_consistent():
    cells = np.array(list(itertools.product(range(2), range(3))))
    dummies = Potentials(
        lambda s: np.hstack([s[:, :1] == range(2), s[:, 1:] == range(3)]), states=cells
    )
    model = fit_moments([0.4, 0.6, 0.2, 0.3, 0.5], dummies)
    np.testing.assert_allclose(model.pdf(cells), np.outer([0.4, 0.6], [0.2, 0.3, 0.5]).ravel())
    with pytest.raises(InfeasibleMomentsError, match="other potentials fix the mean"):
        fit_moments([0.4, 0.7, 0.2, 0.3, 0.5], dummies)
    twice = Potentials(lambda x: np.hstack([x, 3 * x + 1]), support=(0, None))
    assert fit_moments([2, 7], twice).pdf(1) == pytest.approx(np.exp(-0.5) / 2)


def test_labelled_targets_are_matched_to_their_potentials():
    people = pd.DataFrame(np.random.default_rng(0).normal(45, 10, (300, 2)), columns=["age", "bmi"])
    model = fit_moments(pd.Series({"bmi": 42, "age": 48}), Potentials(lambda x: x, states=people))
    np.testing.assert_allclose(model.pdf(people[["bmi", "age"]]) @ people.values, [48, 42])
    family = Polynomial([[1], [2]])
    np.testing.assert_allclose(fit_moments({"x^2": 5, "x": 1}, family).alpha, [-1 / 4, 1 / 8])
    listed = fit_moments({"x^2": 5, "x": 1}, family, sigma=[2, 0])
    np.testing.assert_array_equal(listed.alpha, fit_moments([1, 5], family, sigma=[0, 2]).alpha)
    with pytest.warns(UserWarning, match="taken in order"):
        fit_moments(pd.Series({"a": 1, "b": 5}), family)


@pytest.mark.parametrize(
    ("moments", "support", "message"),
    [
        ([0.5, 0.3, 0.35], (0, 1), r"x\^3: it is 0.35, .* between 0.18 and 0.22$"),
        ([0, 1, 1, 1.5, 0, 99], None, r"x\^4: it is 1.5, .* between 2 and inf"),
        ([2, 3], None, r"x\^2: it is 3, .* between 4 and inf"),
    ],
)
def test_the_first_impossible_moment_is_named_with_its_range(moments, support, message):
    with pytest.raises(InfeasibleMomentsError, match=message):
        fit_moments(moments, Polynomial.total_degree(1, len(moments), support=support))


def test_a_good_fit_to_huge_moments_reports_a_small_error():
    x = np.random.default_rng(0).gamma(3, 1000, 5000)
    family = Polynomial.total_degree(1, 8, support=(0, x.max()))
    model = fit_moments(family.statistics(x).mean(axis=0), family)
    assert model.converged and "e+" not in model.message and "standard deviation" in model.message
