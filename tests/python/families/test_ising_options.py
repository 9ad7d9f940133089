"""Edges, counts, gaps and penalties of Ising models, against a table of every state."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import pfcore
from pfcore import Ising, fit

N = 6
STATES = np.array(list(itertools.product([-1.0, 1.0], repeat=N)))
PAIRS = list(itertools.combinations(range(N), 2))
CHAIN = [(k, k + 1) for k in range(N - 1)]


def terms(pairs):
    return np.column_stack([STATES, *(STATES[:, i] * STATES[:, j] for i, j in pairs)])


def chain_rows(count, seed=0):
    chances = special.softmax(terms(CHAIN) @ np.r_[np.linspace(-0.4, 0.4, N), [0.5] * (N - 1)])
    return STATES[np.random.default_rng(seed).choice(len(STATES), count, p=chances)]


def likeliest(rows, table):
    agree = (np.isnan(rows[:, None]) | (rows[:, None] == STATES)).all(axis=2)

    def loss(alpha):
        return -np.log(agree @ special.softmax(-table @ alpha)).mean()

    return optimize.minimize(loss, np.zeros(table.shape[1]), tol=1e-8).x


@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_only_edges_are_coupled(method, tmp_path):
    rows = pd.DataFrame(chain_rows(2000), columns=list("abcdef"))
    model = fit(rows, Ising(N, edges=itertools.pairwise("abcdef")), method=method, seed=0)
    assert model.converged and not model.couplings[0, 2:].any()
    wanted = likeliest(rows.to_numpy(), terms(CHAIN))
    np.testing.assert_allclose(model.alpha, wanted, atol=1e-4 if method == "exact" else 0.02)
    model.save(tmp_path / "m")
    for copy in pfcore.load(tmp_path / "m"), pickle.loads(pickle.dumps(model)):
        np.testing.assert_array_equal(copy.logpdf(STATES), model.logpdf(STATES))


@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_counts_match_how_many_spins_are_up(method):
    rows = chain_rows(4000)
    rows = rows[(rows > 0).sum(axis=1) != 3].repeat(3, axis=0)[::2]
    rows = np.vstack([rows, chain_rows(1000, 1)])
    model = fit(rows, Ising(N, counts=True), method=method, seed=0)
    chances, tol = model.pdf(STATES), 1e-4 if method == "exact" else 0.015
    assert model.converged and chances.sum() == pytest.approx(1, abs=4 * model.log_z_stderr + 1e-9)
    seen = np.bincount((rows > 0).sum(axis=1)) / len(rows)
    np.testing.assert_allclose(np.bincount((STATES > 0).sum(axis=1), chances), seen, atol=tol)
    given = model.conditional({"x1": 1.0})
    np.testing.assert_allclose(given.pdf(STATES[32:, 1:]), chances[32:] / chances[32:].sum(), 1e-6)


def test_rows_with_gaps_count():
    rows, rng = chain_rows(1500), np.random.default_rng(1)
    # These gaps follow the first spin, so the complete rows alone would mislead.
    rows[:, 1:][rng.random((1500, N - 1)) < 0.15 + 0.12 * rows[:, :1]] = np.nan
    model = fit(rows, seed=0)
    assert model.converged and isinstance(model.family, Ising)
    assert (np.abs(model.alpha - likeliest(rows, terms(PAIRS))) < 0.4 * model.stderr).all()


@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_a_lasso_meets_its_conditions(method):
    rows, tol = chain_rows(2000), 1e-6 if method == "exact" else 0.012
    model = fit(rows, lasso=0.04, method=method, seed=0)
    misses = special.softmax(-terms(PAIRS) @ model.alpha) @ terms(PAIRS) - model.moments
    kept = model.alpha[N:] != 0
    assert model.converged and 5 <= kept.sum() <= 11 and np.abs(misses[:N]).max() < tol
    np.testing.assert_allclose(misses[N:][kept], 0.04 * np.sign(model.alpha[N:][kept]), atol=tol)
    assert np.abs(misses[N:]).max() < 0.04 + tol


@pytest.mark.parametrize("name", ["ridge", "lasso"])
def test_cross_validation_predicts_new_rows_better(name):
    new, gains = chain_rows(20_000, 99), []
    for seed in range(4):
        rows = chain_rows(50, seed)
        chosen, light = fit(rows, seed=0, **{name: "cv"}), fit(rows, ridge=1e-4)
        assert f"chose {name}=" in chosen.notes[-1]
        gains.append(np.mean(chosen.logpdf(new) - light.logpdf(new)))
    assert np.mean(gains) > 0.1


@pytest.mark.parametrize("reference", [None, lambda spins: np.zeros(len(spins))])
def test_sparse_spins_get_no_hidden_peak(reference):
    rng, n = np.random.default_rng(0), 40
    rows = rng.normal(size=(4000, n)) * 0.92**0.5 + rng.normal(size=(4000, 1)) * 0.08**0.5 > 1.8
    model = fit(rows, Ising(n, log_reference=reference), tol=0.01, ridge=1e-4, seed=0)
    order = rng.random((1000, n)).argsort(axis=1)
    logs = [
        special.logsumexp(model.logpdf(order < k)) + np.log(special.comb(n, k))
        for k in range(n + 1)
    ]
    assert (
        model.converged and abs(special.softmax(logs) @ np.arange(n + 1) - rows.sum(1).mean()) < 0.4
    )


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda x: fit(x, Ising(N, edges=[(0, 0)])), "to itself"),
        (lambda x: fit(x, Ising(N, edges=[("x1", "tax")])), "'tax'"),
        (lambda x: fit(x, ridge="best"), "a number or 'cv'"),
        (lambda x: fit(x + 0.5, pfcore.Flexible(), lasso=0.1), "only for"),
        (lambda x: fit(x, pfcore.Tabular(), ridge="cv"), "no method, tol or ridge"),
        (lambda x: pfcore.fit_moments(np.zeros(21), Ising(N), lasso="cv"), "only fit takes it"),
    ],
)
def test_bad_options_are_named(call, words):
    with pytest.raises(ValueError, match=words):
        call(chain_rows(100))
