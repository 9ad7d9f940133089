import itertools
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib import pyplot
from scipy import stats

import pfcore
import stored
from pfcore import Tabular
from pfcore._cli import main
from pfcore._families._tabular._density import TabularDensity
from pfcore._maxent._draw_check import disagreement

PEOPLE = stored.people()


@pytest.fixture(scope="module")
def model():
    return pfcore.fit(PEOPLE, Tabular(), seed=0)


def test_draws_have_the_datas_types_levels_and_rounding(model):
    draws = model.sample(4000, seed=0)
    assert draws.dtypes.equals(PEOPLE.dtypes) and model.converged
    kinds = ["category", "ordered", "category", "count", "real", "real", "real"]
    assert list(model.family.kinds.values()) == kinds and "point mass at 0" in model.summary()
    assert (draws.wage == draws.wage.round(2)).all() and (
        draws.day == draws.day.dt.normalize()
    ).all()
    assert draws.visits.min() == draws.wage.min() == 0
    for event in (lambda t: t.wage == 0, lambda t: t.home == "farm", lambda t: t.visits > 2):
        share = event(PEOPLE).mean()
        assert event(draws).mean() == pytest.approx(share, abs=2 * stats.sem(event(PEOPLE)))
    assert draws.merge(PEOPLE).empty


def test_probabilities_add_up_and_match_the_draws(model):
    part = model.marginal("home", "grade", "works")
    cells = pd.DataFrame(
        itertools.product(*(PEOPLE[name].unique() for name in part.columns)), columns=part.columns
    )
    chances = part.pdf(cells)
    # The tilt is averaged over the other columns by 1,024 quasi-Monte Carlo points.
    assert chances.sum() == pytest.approx(1, abs=0.01)
    counts = part.sample(40_000, seed=0).value_counts()
    seen = np.array([counts.get(tuple(cell), 0) for cell in cells.values]) / 40_000
    assert (np.abs(seen - chances) < 4 * np.sqrt(chances / 40_000) + 0.002).all()
    assert model.marginal("visits").pdf(np.arange(2000)).sum() == pytest.approx(1, abs=1e-4)
    wages = model.marginal("wage").pdf(np.arange(50_000) / 100)
    assert wages[0] + wages[1:].sum() / 100 == pytest.approx(1, abs=2e-3)


def test_a_gap_is_summed_over(model):
    rows = PEOPLE.dropna()[:20]
    each = sum(model.pdf(rows.assign(home=level)) for level in PEOPLE.home.unique())
    np.testing.assert_allclose(model.pdf(rows.assign(home=None)), each, rtol=0.02)
    assert np.isfinite(model.logpdf(rows.assign(home="tent"))).all()
    assert (model.logpdf(rows.assign(visits=1.5)) == -np.inf).all()
    np.testing.assert_allclose(model.logpdf(pl.from_pandas(rows)), model.logpdf(rows))
    assert model.logpdf(rows.iloc[0]) == pytest.approx(model.logpdf(rows)[0])


def test_gaps_are_used_and_filled_as_a_gaussian_would():
    rng = np.random.default_rng(0)
    x = rng.normal(size=2000)
    y = 0.8 * x + 0.6 * rng.normal(size=2000)
    # Leaving out the rows with gaps would put the mean of y at -0.25.
    frame = pd.DataFrame({"x": x, "y": np.where((x > 0) & (rng.random(2000) < 0.6), np.nan, y)})
    model = pfcore.fit(frame, Tabular(), seed=0)
    error = 0.6 / 200**0.5
    assert model.sample(20_000, seed=0).y.mean() == pytest.approx(y.mean(), abs=2 * error)
    levels = [0.05, 0.5, 0.95]
    found = model.conditional({"x": 1.0})
    np.testing.assert_allclose(found.ppf(levels), stats.norm(0.8, 0.6).ppf(levels), atol=4 * error)
    np.testing.assert_allclose(found.cdf(found.ppf(levels)), levels, atol=1e-6)
    gaps = frame.y.isna()
    filled, drawn = model.impute(frame), model.impute(frame, random=True, seed=0)
    assert filled[~gaps].equals(frame[~gaps])
    assert np.abs(filled.y - 0.8 * x)[gaps].mean() < 2 * error
    assert (drawn.y - 0.8 * x)[gaps].std() == pytest.approx(0.6, abs=2 * error)


def test_a_category_beside_many_levels_of_noise_keeps_its_dependence():
    rng = np.random.default_rng(0)
    kind = rng.integers(3, size=400)
    frame = pd.DataFrame(
        {
            "kind": np.array(list("abc"))[kind],
            "size": kind + 0.1 * rng.normal(size=400),
            "noise": rng.integers(80, size=400).astype(str),
        }
    )
    filled = pfcore.fit(frame, Tabular(), seed=0).impute(frame.assign(kind=None))
    assert (filled.kind == frame.kind).mean() > 0.99


def test_repeats_count_as_rows():
    cells = pd.DataFrame(itertools.product("abc", [False, True]), columns=["kind", "flag"])
    counts = np.array([900, 100, 300, 700, 50, 450])
    found = pfcore.fit(cells, Tabular(), repeats=counts, seed=0).pdf(cells)
    assert (np.abs(found - counts / 2500) < 2 * counts**0.5 / 2500).all()


COLUMNS = [
    lambda rng, n: rng.normal(size=n).astype(np.float32).round(1),
    lambda rng, n: rng.standard_cauchy(n) * 1e12,
    lambda rng, n: pd.array(rng.integers(-3, 40, n), "Int8"),
    lambda rng, n: pd.array(rng.random(n) < 0.1, "boolean"),
    lambda rng, n: pd.cut(rng.random(n), 4),
    lambda rng, n: (
        pd.Timestamp("2024-03-01", tz="Europe/Oslo")
        + pd.to_timedelta(rng.integers(9999, size=n), "h")
    ),
    lambda rng, n: pd.to_timedelta(rng.integers(500, size=n), "s"),
    lambda rng, n: pd.date_range("2001-01-01", periods=n, freq="MS").strftime("%Y-%m-%d"),
    lambda rng, n: rng.choice([0.5, 2, 10.25], n),
    lambda rng, n: np.full(n, 7.0),
    lambda rng, n: rng.choice(["a", "=b", "None"], n),
]


@settings(max_examples=25)
@given(st.lists(st.sampled_from(range(len(COLUMNS))), min_size=1, max_size=4), st.integers(14, 60))
def test_any_small_table_goes_in_and_comes_back(chosen, count):
    rng = np.random.default_rng(count)
    frame = pd.DataFrame({f"c{j}": COLUMNS[k](rng, count) for j, k in enumerate(chosen)})
    frame = frame.mask(rng.random(frame.shape) < 0.05)
    model = pickle.loads(pickle.dumps(pfcore.fit(frame, Tabular(), seed=0)))
    draws, filled = model.sample(50, seed=0), model.impute(frame)
    assert list(map(str, draws.dtypes)) == list(map(str, frame.dtypes))
    assert np.isfinite(model.logpdf(draws)).all() and np.isfinite(model.logpdf(frame)).all()
    assert filled.notna().all(axis=None) and filled.dtypes.equals(frame.dtypes)
    assert filled.mask(frame.isna()).equals(frame)


def test_names_and_identifiers_are_left_out_and_kinds_override():
    frame = PEOPLE[["visits", "height"]].assign(
        name=[f"n{k}" for k in range(400)], user_id=np.arange(400) * 7
    )
    with pytest.warns(UserWarning, match="left out column"):
        model = pfcore.fit(frame, Tabular({"height": (100, 220)}, kinds={"visits": "category"}))
    assert model.family.kinds == {"visits": "category", "height": "real"} and len(model.notes) == 2
    assert model.logpdf({"visits": 0, "height": 221}) == -np.inf


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: Tabular(kinds={"a": "text"}), r"kinds\['a'\] must be one of"),
        (lambda m: pfcore.fit(PEOPLE, Tabular(kinds={"a": "real"})), "kinds has 'a'"),
        (lambda m: pfcore.fit(PEOPLE, Tabular(kinds={"home": "real"})), "'home' must hold numbers"),
        (lambda m: pfcore.fit(PEOPLE, Tabular(kinds={"wage": "count"})), "calls 'wage' a count"),
        (lambda m: pfcore.fit(PEOPLE[:5], Tabular()), "needs 10"),
        (lambda m: m.conditional({"age": 3}), "given has 'age'"),
        (lambda m: m.conditional({"visits": -1}), "cannot take"),
        (lambda m: m.marginal("home").ppf(0.5), "no order"),
        (lambda m: m.logpdf(PEOPLE[["home"]]), "lacks"),
        (lambda m: pfcore.fit(stored.ROWS, degree=2).impute(stored.ROWS), "Tabular, Flexible"),
    ],
)
def test_bad_input_is_named(call, message, model):
    with pytest.raises(ValueError, match=message):
        call(model)


def test_the_check_of_draws_can_fail():
    rng = np.random.default_rng(0)
    rows, draws = (rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 5000) for _ in range(2))

    def fault(draws):
        return disagreement(rows, np.ones(5000), draws, "ab")

    assert fault(draws) is None
    assert "mean of column 'b'" in fault(draws + np.array([0, 0.3]))
    assert "quantile of column 'a'" in fault(draws * [2, 1])
    assert "rank correlation" in fault(rng.permuted(draws, axis=0))


def test_threads_give_the_same_bits_and_a_stored_model_opens(model):
    alone = pfcore.fit(PEOPLE, Tabular(), seed=0, threads=1)
    assert alone.sample(9, seed=0).equals(model.sample(9, seed=0))
    saved = pfcore.load(stored.SAMPLES / "tabular-v2.model")
    pickled = pickle.loads((stored.SAMPLES / "tabular-v2.pickle").read_bytes())
    for each in (saved, pickled):
        assert each.logpdf(PEOPLE[:30]).sum() == pytest.approx(each.log_likelihood, rel=1e-4)


def test_categories_are_plotted_as_bars(model):
    figure = model.plot(PEOPLE, columns=["home", "wage", "works", "day"])
    figure.canvas.draw()
    heights = [bar.get_height() for bar in figure.axes[0].patches[:3]]
    np.testing.assert_allclose(heights, PEOPLE.home.value_counts(normalize=True).sort_index())
    pyplot.close(figure)


def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frame = PEOPLE[["home", "height", "works"]].replace("flat", "=flat")
    frame.to_csv("t.csv", index=False, sep=";", decimal=",")
    assert main(["fit", "t.csv", "--family", "tabular", "--out", "m"]) == 0
    assert main(["score", "m", "t.csv", "--out", "scored.csv"]) == 0
    assert main(["impute", "m", "t.csv", "--out", "filled.csv"]) == 0
    scored, filled = (
        pd.read_csv(f"{name}.csv", sep=";", decimal=",") for name in ("scored", "filled")
    )
    model = pfcore.load("m")
    np.testing.assert_allclose(scored.logpdf, model.logpdf(frame))
    np.testing.assert_allclose(filled.height, model.impute(frame).height)
    assert set(filled.home) == {"'=flat", "house", "farm"}
    capsys.readouterr()
    assert main(["sample", "m", "-n", "30", "--seed", "0"]) == 0
    assert "'=flat," in capsys.readouterr().out


def test_columns_with_many_gaps_are_checked_too(monkeypatch):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(600, 2)) + rng.normal(size=(600, 1))
    rows[rng.random(rows.shape) < 0.2] = np.nan
    assert pfcore.fit(rows, Tabular(), seed=0).converged
    sample = TabularDensity.sample
    monkeypatch.setattr(TabularDensity, "sample", lambda *args: sample(*args) + 1)
    with pytest.warns(pfcore.ConvergenceWarning, match="miss the mean"):
        pfcore.fit(rows, Tabular(), seed=0)


def test_a_column_that_is_mostly_missing_keeps_its_correlation():
    rng = np.random.default_rng(0)
    rows = rng.multivariate_normal([0, 0], [[1, 0.95], [0.95, 1]], 2000)
    rows[60:, 1] = np.nan
    drawn = pfcore.fit(rows, Tabular(), seed=0).sample(5000, seed=0).corr().iloc[0, 1]
    assert np.arctanh(drawn) == pytest.approx(np.arctanh(0.95), abs=3 / 57**0.5)  # Fisher's z.


def test_gaps_that_follow_another_column_are_filled_along_the_trend():
    rng = np.random.default_rng(0)
    x = rng.normal(size=500)
    y, gaps = x + 0.5 * rng.normal(size=500), x > 0.3
    frame = pd.DataFrame({"x": x, "y": np.where(gaps, np.nan, y)})
    with pytest.warns(UserWarning, match="column 'y' lie beyond all its values"):
        filled = pfcore.fit(frame, Tabular(), seed=0).impute(frame).y[gaps]
    # Least squares has a standard error of 0.08 here. The mean of the rows seen is 1.5 lower.
    assert filled.mean() == pytest.approx(y[gaps].mean(), abs=4 * 0.08)


def test_other_types_of_the_same_values_are_matched(model):
    rows = PEOPLE[:20]
    np.testing.assert_array_equal(model.logpdf(rows.astype({"works": int})), model.logpdf(rows))
    whole = rows.assign(height=rows.height.round().astype("Int64").mask(rows.index < 3))
    assert model.impute(whole).height.dtype == "Int64"
    with pytest.warns(UserWarning, match="no such value in column 'home'"):
        model.conditional({"home": "tent"})
