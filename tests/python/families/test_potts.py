"""Potts models against enumeration and against chains whose sums are known."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special

import pfcore
from pfcore import Potts, fit


def markov_rows(count, columns, levels, seed, stay=1.0):
    """Rows of a Markov chain along the columns, and their log probabilities."""
    rng = np.random.default_rng(seed)
    steps = special.softmax(rng.normal(size=(columns, levels, levels)) + stay * np.eye(levels), 2)
    rows, logs = np.zeros((count, columns + 1), int), np.zeros(count)
    for k in range(columns):
        chances = steps[k, rows[:, k]]
        rows[:, k + 1] = (chances.cumsum(1) < rng.random((count, 1))).sum(1)
        logs += np.log(chances[np.arange(count), rows[:, k + 1]])
    return rows[:, 1:], logs


def heights(model, rows):
    pairs = itertools.combinations(range(rows.shape[1]), 2)
    own = model.fields[np.arange(rows.shape[1]), rows].sum(1)
    return own + sum(model.couplings[i, j, rows[:, i], rows[:, j]] for i, j in pairs)


def every_state(model):
    states = np.array(list(itertools.product(*(range(len(v)) for v in model.levels.values()))))
    return states, heights(model, states)


@pytest.fixture(scope="module")
def chain():
    rows = markov_rows(3000, 16, 4, 0)[0]
    return rows, fit(rows, Potts(edges=[(k, k + 1) for k in range(15)]), seed=0)


def forward(model, rows):
    """The log mass of each row of a model on a chain, summed over its gaps, which are NaN."""
    logs = np.zeros((len(rows), 4))
    for k in range(rows.shape[1]):
        if k:
            logs = special.logsumexp(logs[:, :, None] + model.couplings[k - 1, k], axis=1)
        allowed = np.isnan(rows[:, [k]]) | (rows[:, [k]] == np.arange(4))
        logs = np.where(allowed, logs + model.fields[k], -np.inf)
    return special.logsumexp(logs, axis=1)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("gaps", [0, 0.3])
def test_a_small_model_has_the_most_penalised_likelihood(seed, gaps):
    rng = np.random.default_rng(seed)
    counts = rng.integers(2, 4, 3)
    rows = (markov_rows(300, 3, 3, seed)[0] % counts).astype(float)
    rows[rng.random(rows.shape) < gaps] = np.nan
    model = fit(rows, Potts(), ridge=0.02)
    states, logs = every_state(model)
    assert model.converged and model.method == "exact"
    assert model.log_z == pytest.approx(special.logsumexp(logs), abs=1e-9)

    hot = [np.eye(count)[own] for count, own in zip(counts, states.T, strict=True)]
    pairs = [
        (a[:, :, None] * b[:, None]).reshape(len(a), -1) for a, b in itertools.combinations(hot, 2)
    ]
    terms, rows = np.hstack(hot + pairs), rows[~np.isnan(rows).all(axis=1)]
    agree = (np.isnan(rows[:, None]) | (rows[:, None] == states)).all(axis=2)

    def loss(values):
        penalty = 0.01 * (values[counts.sum() :] ** 2).sum()
        return penalty - np.log(agree @ special.softmax(terms @ values)).mean()

    best = optimize.minimize(loss, np.zeros(terms.shape[1]), tol=1e-8).x
    np.testing.assert_allclose(model.pdf(states), special.softmax(terms @ best), atol=1e-5)
    np.testing.assert_allclose(model.pdf(rows), agree @ model.pdf(states))


@pytest.mark.parametrize("gaps", [0, 0.2])
def test_chains_find_what_exact_sums_do(gaps):
    rows = markov_rows(2000, 6, 3, 1)[0].astype(float)
    rows[np.random.default_rng(0).random(rows.shape) < gaps] = np.nan
    exact, drawn = (fit(rows, Potts(), ridge=0.01, method=m, seed=0) for m in ("exact", "mcmc"))
    logs = every_state(drawn)[1]
    assert drawn.converged and drawn.method == "mcmc"
    assert abs(drawn.log_z - special.logsumexp(logs)) < 4 * drawn.log_z_stderr
    # The rows' own sampling costs 72 parameters / 2 / 2000 = 0.018 nats.
    assert (
        special.rel_entr(special.softmax(every_state(exact)[1]), special.softmax(logs)).sum()
        < 0.005
    )


def test_log_z_and_gaps_agree_with_the_transfer_matrix(chain):
    rows, model = chain
    log_z = forward(model, np.full((1, 16), np.nan))[0]
    assert model.converged and abs(model.log_z - log_z) < 4 * model.log_z_stderr < 0.2
    assert not model.couplings[0, 2].any()
    some = rows[:16].astype(float)
    some[np.tril_indices(16, -1)] = np.nan
    errors = np.abs(model.logpdf(some) - forward(model, some) + model.log_z)
    assert errors[:9].max() < 1e-4 and errors.max() < 0.2


def test_draws_marginals_and_conditionals_agree_with_it(chain):
    _, model = chain
    rows = np.full((16, 16), np.nan)
    rows[:, 3:5] = list(itertools.product(range(4), repeat=2))
    exact = special.softmax(forward(model, rows))
    np.testing.assert_allclose(model.marginal("x4", "x5").pdf(rows[:, 3:5]), exact, atol=0.012)
    draws = model.sample(10_000, 0)
    shares = np.bincount(4 * draws["x4"] + draws["x5"], minlength=16) / 10_000
    assert (np.abs(shares - exact) < 4 * np.sqrt(exact / 10_000)).all()
    given = model.conditional({"x4": 2}).marginal("x5")
    np.testing.assert_allclose(given.pdf(range(4)), exact[8:12] / exact[8:12].sum(), atol=0.02)
    assert given.cdf(3) == pytest.approx(1)


def test_gaps_get_their_likeliest_levels_or_draws(chain):
    rows, model = chain
    table = rows[:300].astype(float)
    table[:, 7:9] = np.nan
    tried = np.repeat(table[:, None], 4, axis=1)
    tried[:, :, 7] = range(4)
    chances = special.softmax(forward(model, tried.reshape(-1, 16)).reshape(-1, 4), axis=1)
    best = model.impute(table, seed=0)
    assert (best.iloc[:, :7] == rows[:300, :7]).all(axis=None)
    assert (chances.max(1) - chances[range(300), best["x8"].astype(int)]).max() < 0.1
    drawn = model.impute(np.tile(table[0], (4000, 1)), random=True, seed=0)["x8"].astype(int)
    np.testing.assert_allclose(np.bincount(drawn, minlength=4) / 4000, chances[0], atol=0.032)


def test_the_chosen_penalty_predicts_new_rows_and_finds_the_neighbours():
    rows, logs = markov_rows(3000, 14, 3, 2)
    model = fit(rows[:500], Potts(), seed=0)
    scores = [
        each.logpdf(rows[500:]).mean()
        for each in (model, *(fit(rows[:500], Potts(), ridge=r, seed=0) for r in (1e-4, 1.0)))
    ]
    # Without a penalty, 392 parameters would cost 0.39 nats.
    assert scores[0] > max(scores[1:]) and scores[0] > logs[500:].mean() - 0.35
    first, second = np.unravel_index(np.argsort(-np.triu(model.strengths).ravel())[:6], (14, 14))
    assert (second - first == 1).all()


def test_modes_that_chains_cannot_cross_give_no_convergence():
    rng = np.random.default_rng(0)
    rows = (rng.random((2000, 1)) < 0.2) ^ (rng.random((2000, 40)) < 0.03)
    with pytest.warns(pfcore.ConvergenceWarning, match="remember their starts"):
        assert not fit(rows, Potts(), ridge=0.01, seed=0).converged


def test_threads_and_files_change_no_bits(chain, tmp_path):
    rows = chain[0][:400, :12]
    model, other = (fit(rows, Potts(), ridge=0.05, seed=1, threads=k) for k in (1, 3))
    model.save(tmp_path / "model")
    for each in (other, pfcore.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(each.couplings, model.couplings)
        np.testing.assert_array_equal(each.logpdf(rows), model.logpdf(rows))
        assert each.sample(40, 0).equals(model.sample(40, 0)) and str(each) == str(model)


def test_a_table_of_words_gets_a_potts_model():
    words = np.array(["low", "mid", "$high$"])[markov_rows(400, 3, 3, 0)[0]]
    table = pd.DataFrame(words, columns=["a", "b", "$c$"])
    model = fit(table, seed=0)
    assert isinstance(model.family, Potts) and model.levels["a"] == ["$high$", "low", "mid"]
    assert model.logpdf(table).sum() == pytest.approx(model.log_likelihood)
    assert model.logpdf({"a": "other", "b": "low", "$c$": "mid"}) == -np.inf
    assert set(model.sample(200, 0)["b"]) == set(words[:, 1])
    model.plot(table).canvas.draw()
    with pytest.raises(ValueError, match="must have one of"):
        model.conditional({"a": "other"})


def test_repeats_and_similar_rows_share_their_weight():
    rows, counts = np.unique(markov_rows(500, 6, 3, 3)[0], axis=0, return_counts=True)
    plain = fit(rows, Potts(), ridge=0.1)
    repeated = fit(rows.repeat(counts, axis=0), Potts(identity=1), ridge=0.1)
    np.testing.assert_allclose(repeated.couplings, plain.couplings, atol=1e-6)
    alike = ((rows[:, None] == rows).sum(axis=2) >= 5).sum(axis=1)
    near, by_hand = (
        fit(rows, Potts(identity=0.8), ridge=0.1),
        fit(rows, Potts(), weights=1 / alike, ridge=0.1),
    )
    np.testing.assert_allclose(near.couplings, by_hand.couplings, atol=1e-6)


@pytest.mark.parametrize(
    ("data", "options", "words"),
    [
        (np.arange(200).reshape(100, 2) % 66, {}, "33 levels"),
        (np.ones((20, 1001), int), {}, "1,001 columns"),
        (np.arange(64)[:, None].repeat(400, axis=1) % 32, {}, "would take"),
        (np.eye(5), {}, "needs 10"),
        (np.eye(20), {"method": "exact"}, "sums up to"),
        (np.eye(20), {"family": Potts(edges=[("x1", "y")])}, "edges has 'y'"),
    ],
)
def test_bad_input_is_named(data, options, words):
    with pytest.raises(ValueError, match=words):
        fit(data, **{"family": Potts()} | options)


@pytest.mark.parametrize("method", ["exact", "mcmc"])
def test_a_lasso_meets_its_conditions(method):
    rows, tol = markov_rows(2000, 6, 3, 1)[0], 1e-5 if method == "exact" else 0.01
    model = fit(rows, Potts(), ridge=0.001, lasso=0.01, method=method, seed=0)
    states, logs = every_state(model)
    drawn, seen = (np.eye(3)[each] for each in (states, rows))
    misses = np.einsum("nia,njb->ijab", seen, seen) / len(rows) - 0.001 * model.couplings
    misses -= np.einsum("n,nia,njb->ijab", special.softmax(logs), drawn, drawn)
    misses, couplings = (each[np.triu_indices(6, 1)] for each in (misses, model.couplings))
    assert model.converged and 0.5 < np.mean(couplings == 0) < 0.95
    assert np.abs(misses).max() < 0.01 + tol
    strong = np.abs(couplings) > 0.05
    np.testing.assert_allclose(misses[strong], 0.01 * np.sign(couplings[strong]), atol=tol)


def test_a_chosen_lasso_predicts_a_sparse_model_better_than_a_ridge():
    rows = markov_rows(4500, 20, 4, 2)[0]
    sparse, dense = (fit(rows[:500], Potts(), seed=0, lasso=each) for each in ("cv", 0))
    assert sparse.converged and "lasso" in sparse.message
    assert sparse.logpdf(rows[500:]).mean() > dense.logpdf(rows[500:]).mean() + 0.1
