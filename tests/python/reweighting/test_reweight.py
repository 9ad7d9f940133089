import itertools
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import optimize, special

from pfcore import InfeasibleMomentsError, reweight

RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {
        "age": RNG.normal(45, 10, 500),
        "sex": RNG.choice(["F", "M"], 500),
        "region": RNG.choice(["north", "south", "$\\west$"], 500),
        "voted": RNG.choice(["yes", "no"], 500),
    }
)
MARGINS = {"sex": {"F": 0.6, "M": 0.4}, "region": {"north": 0.2, "south": 0.3, "$\\west$": 0.5}}


@pytest.mark.parametrize(
    "as_table", [lambda frame: frame, lambda frame: pl.DataFrame(frame.to_dict("list"))]
)
def test_raking_agrees_with_iterative_proportional_fitting(as_table):
    before = np.random.default_rng(1).exponential(size=500)
    raked = before / before.sum()
    for _, (name, shares) in itertools.product(range(100), MARGINS.items()):
        for level, share in shares.items():
            rows = (PEOPLE[name] == level).to_numpy()
            raked[rows] *= share / raked[rows].sum()
    result = reweight(as_table(PEOPLE), MARGINS, weights=before)
    np.testing.assert_allclose(result.weights, raked, rtol=1e-7)
    assert result.converged and result.effective_size == pytest.approx(1 / (raked @ raked))


@given(st.integers(0, 10**6))
def test_noise_and_limits_agree_with_a_dual_solver(seed):
    rng = np.random.default_rng(seed)
    rows, targets = rng.normal(size=(300, 4)), rng.uniform(-0.4, 0.4, 4)
    sigma, sense = rng.choice([0, 0.5], 4), rng.choice(["=", "<=", ">="], 4)

    def dual(alpha):
        shares = special.softmax(-rows @ alpha)
        value = special.logsumexp(-rows @ alpha) + alpha @ (targets + sigma**2 * alpha / 2)
        return value, targets - shares @ rows + sigma**2 * alpha

    limits = [{"=": (None, None), "<=": (0, None), ">=": (None, 0)}[each] for each in sense]
    alpha = optimize.minimize(dual, np.zeros(4), jac=True, bounds=limits, tol=1e-14).x
    units = 10.0 ** rng.integers(-6, 7, 4)
    result = reweight(
        units * (rows + 1000), units * (targets + 1000), sigma=units * sigma, sense=sense
    )
    assert result.converged
    np.testing.assert_allclose(result.weights, special.softmax(-rows @ alpha), rtol=1e-5)


def test_labels_are_matched():
    before = pd.Series(np.arange(1.0, 501))
    expected = reweight(
        np.column_stack([PEOPLE.age, PEOPLE.voted == "yes"]),
        [48, 0.7],
        weights=before.values,
        sigma=[2, 0],
    )
    result = reweight(
        PEOPLE, pd.Series({"voted": 0.7, "age": 48}), weights=before[::-1], sigma={"age": 2}
    )
    np.testing.assert_allclose(result.weights, expected.weights)


def test_a_share_of_zero_empties_its_category():
    result = reweight(PEOPLE, {"sex": {"M": 0}, "age": 50})
    assert result.converged and result.weights[PEOPLE.sex == "M"].sum() < 1e-8


def test_a_large_table_is_not_copied():
    rows = np.random.default_rng(0).normal(size=(200_000, 20))
    for table in (rows, pd.DataFrame(rows)):
        tracemalloc.start()
        weights = reweight(table, np.full(20, 0.1)).weights
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < rows.nbytes / 4
        np.testing.assert_allclose(weights @ rows, 0.1, atol=1e-8)


def test_the_summary_and_the_plot():
    result = pickle.loads(pickle.dumps(reweight(PEOPLE, MARGINS | {"age": 50})))
    cells = result.summary().splitlines()[-1].split()
    np.testing.assert_allclose(np.array(cells[1:4], float), [PEOPLE.age.mean(), 50, 50], rtol=1e-5)
    figure = result.plot()
    figure.canvas.draw()
    assert "region = $\\west$" in [label.get_text() for label in figure.axes[0].get_yticklabels()]
    pyplot.close(figure)


@pytest.mark.parametrize(
    ("data", "targets", "error", "message"),
    [
        (PEOPLE, {"age": 200}, InfeasibleMomentsError, "'age' is 200, but its rows run"),
        (PEOPLE, {"sex": {"F": 0.6, "M": 0.6}}, InfeasibleMomentsError, "fix it at 0.4"),
        (PEOPLE, {"sex": {"X": 0.1}}, InfeasibleMomentsError, "every row has it at 0"),
        ([[0, 0], [1, 0], [0, 1]], [0.7, 0.7], InfeasibleMomentsError, "'x1' and 'x2' together"),
        (PEOPLE, {"height": 1}, ValueError, "targets has 'height'"),
        (PEOPLE, {"region": 1}, ValueError, "a share for each"),
        ([[0, 1], [1, np.nan], [2, 2]], [1, 1], ValueError, "'x2' of data is missing"),
        ([[0, 1], [1, 3]], [1], ValueError, "targets must have shape"),
    ],
)
def test_what_cannot_be_done_is_named(data, targets, error, message):
    with pytest.raises(error, match=message):
        reweight(data, targets)


@given(st.integers(0, 10**6))
def test_capped_weights_agree_with_a_primal_solver(seed):
    rng = np.random.default_rng(seed)
    rows, before = rng.normal(size=(30, 2)), rng.dirichlet(np.full(30, 5))
    least, most = rng.choice([0.1, 0.5, 0.8]), rng.choice([1.2, 2, 4])
    sums = np.column_stack([np.ones(30), rows]).T
    limits = np.outer(before, [least, most])
    furthest = optimize.linprog(rows @ rng.normal(size=2), A_eq=sums[:1], b_eq=[1], bounds=limits).x
    wanted = sums @ (before + rng.uniform(0.5, 0.97) * (furthest - before))
    expected = optimize.minimize(
        lambda w: (w @ np.log(w / before), np.log(w / before) + 1),
        before,
        jac=True,
        bounds=limits,
        constraints=optimize.LinearConstraint(sums, wanted, wanted),
        options={"ftol": 1e-14, "maxiter": 1000},
    ).x
    result = reweight(rows, wanted[1:], weights=before, bounds=(least, most))
    assert result.converged
    np.testing.assert_allclose(result.weights, expected, atol=1e-6)
    beyond = sums @ (before + 1.02 * (furthest - before))
    with pytest.raises(InfeasibleMomentsError, match=r"within bounds.*'x[12]'"):
        reweight(rows, beyond[1:], weights=before, bounds=(least, most))


def test_caps_name_the_reach_of_a_category():
    share = (PEOPLE.sex == "F").mean()
    with pytest.raises(InfeasibleMomentsError, match=f"'sex = F' is 0.9, .* to {1.5 * share:g}"):
        reweight(PEOPLE, {"sex": {"F": 0.9, "M": 0.1}, "age": 45}, bounds=(None, 1.5))
    with pytest.raises(ValueError, match="multiples of the weights before"):
        reweight(PEOPLE, {"age": 45}, bounds=(2, 3))


@pytest.mark.parametrize(
    ("shares", "note"),
    [
        ((0.333, 0.333, 0.333), "add up to 0.999"),
        ((20, 30.5, 49.6), "percentages"),
        ((2000, 3000, 5500), "counts, of 10,500"),
    ],
)
def test_shares_as_they_are_published(shares, note):
    levels = dict(zip(MARGINS["region"], shares, strict=True))
    with pytest.warns(UserWarning, match=note):
        weights = reweight(PEOPLE, {"region": levels}).weights
    met = [weights[PEOPLE.region == level].sum() for level in levels]
    np.testing.assert_allclose(met, np.divide(shares, sum(shares)))


def test_joint_margins_in_every_form():
    cross = pd.DataFrame([[0.1, 0.2], [0.3, 0.4]], ["F", "M"], ["no", "yes"])
    flat = cross.stack().to_dict()
    cells = list(zip(PEOPLE.sex, PEOPLE.voted, strict=True))
    expected = [flat[cell] / cells.count(cell) for cell in cells]
    for targets in (
        *({("sex", "voted"): each} for each in (cross, cross.stack(), flat, cross.T.to_dict())),
        {"sex,voted": {",".join(key): share for key, share in flat.items()}},
    ):
        np.testing.assert_allclose(reweight(PEOPLE, targets).weights, expected)


def test_the_empty_category_is_the_one_named():
    with pytest.raises(InfeasibleMomentsError, match=r"'region = north'.*no row"):
        reweight(
            PEOPLE[PEOPLE.region != "north"], {"region": dict(reversed(MARGINS["region"].items()))}
        )


def test_rows_in_no_listed_category_are_named_unless_their_share_is_zero():
    table = {"sex": ["F", "M", "f", "M", "F"]}
    with pytest.raises(
        ValueError, match=r"1 row\(s\) are in no listed category, from row 3 on: 'f'"
    ):
        reweight(table, {"sex": {"F": 0.5, "M": 0.5}})
    dropped = reweight(table, {"sex": {"F": 0.5, "M": 0.5, "f": 0}})
    np.testing.assert_allclose(dropped.weights, [0.25, 0.25, 0, 0.25, 0.25], atol=1e-8)


@pytest.mark.parametrize("bounds", [None, (0.5, 1.6)])
def test_categories_give_the_weights_that_their_dummies_do(bounds):
    rng = np.random.default_rng(0)
    a, b, c, x = *rng.integers(3, size=(3, 500)), rng.normal(size=500)
    targets = {"a": {0: 0.3, 1: 0.3, 2: 0.4}, "x": 0.1, ("b", "c"): {(0, 1): 0.13, (2, 2): 0.1}}
    coded = reweight({"a": a, "b": b, "c": c, "x": x}, targets, bounds=bounds)
    dummies = np.column_stack([a == 0, a == 1, x, (b == 0) & (c == 1), (b == 2) & (c == 2)])
    plain = reweight(dummies, [0.3, 0.3, 0.1, 0.13, 0.1], bounds=bounds)
    np.testing.assert_allclose(coded.weights, plain.weights, 1e-6)
