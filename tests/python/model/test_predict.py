"""Predicting one column for a whole table, against distributions that are known."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import pfcore
from pfcore import fit
from pfcore._cli import main

SHARES = [0.05, 0.5, 0.95]


def linear(count, seed=0, noise=0.5):
    a, b, error = np.random.default_rng(seed).normal(size=(3, count))
    return pd.DataFrame({"a": a, "b": b, "y": 10 + 2 * a - b + noise * error})


@pytest.mark.parametrize("noise", [1, 1e-3])
def test_a_gaussian_predicts_as_least_squares_does(noise):
    rows, new = linear(500, noise=noise), linear(300, 1) * 1.5
    model, design = fit(rows, degree=2), np.insert(rows[["a", "b"]], 0, 1, axis=1)
    slopes, squares = np.linalg.lstsq(design, rows.y, rcond=None)[:2]
    means, spread = np.insert(new[["a", "b"]], 0, 1, axis=1) @ slopes, (squares[0] / 500) ** 0.5
    np.testing.assert_allclose(model.predict(new[["b", "a"]], "y"), means, atol=0.01 * spread)
    wanted = stats.norm(means[:, None], spread).ppf(SHARES)
    np.testing.assert_allclose(model.predict(new, 2, quantiles=SHARES), wanted, atol=0.02 * spread)


@pytest.mark.parametrize("family", [None, pfcore.Flexible(), pfcore.Tabular()], ids=repr)
def test_other_gaps_are_summed_out(family):
    model = fit(linear(2000), family, seed=0)
    rows = pd.DataFrame({"a": [0.5, 0.5, -1], "b": [1, np.nan, 0]})
    wanted = stats.norm([[10], [11], [8]], [[0.5], [1.25**0.5], [0.5]]).ppf(SHARES)
    np.testing.assert_allclose(model.predict(rows, "y", quantiles=SHARES), wanted, atol=0.25)
    assert model.predict(rows[:0], "y").shape == (0,)


def test_a_skewed_density_with_a_sharp_edge():
    family = pfcore.Potentials(lambda x: np.hstack([x, np.log(x)]), support=(0, None))
    model = fit(np.random.default_rng(0).gamma(0.8, 3, 1000), family)
    found = model.predict([[np.nan]], 0, quantiles=[0.25, 0.9])[0]
    np.testing.assert_allclose(found, model.ppf([0.25, 0.9]), rtol=0.02)


@pytest.mark.parametrize("family", [pfcore.Potts(), pfcore.Tabular(), pfcore.Ising(3)], ids=repr)
def test_levels_get_their_conditional_probabilities(family):
    rows = linear(1000) > [0, 0, 10]
    model, asked = fit(rows, family, seed=0), pd.DataFrame({"a": [True, False], "b": [False, None]})
    givens = {"a": True, "b": False}, {"a": False}
    wanted = [model.conditional(each).marginal("y").pdf([False, True]) for each in givens]
    np.testing.assert_allclose(model.predict(asked, "y", probabilities=True), wanted, atol=0.02)
    assert list(model.predict(asked, "y")) == [True, False]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"column": "z"}, "'z'"),
        ({"column": "y", "quantiles": [5, 95]}, "between 0 and 1"),
        ({"column": "y", "probabilities": True}, "column of levels"),
    ],
)
def test_bad_requests_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        fit(linear(50), degree=2).predict(linear(5), **options)


def test_from_a_shell(tmp_path, capsys):
    model = fit(linear(200), degree=2)
    model.save(tmp_path / "m")
    (tmp_path / "new.csv").write_text("name,a,b\nAda,1.50,0\nBo,0,2\n")
    assert main(["predict", str(tmp_path / "m"), str(tmp_path / "new.csv"), "y"]) == 0
    lines = [line.split(",") for line in capsys.readouterr().out.splitlines()]
    assert lines[0] == ["name", "a", "b", "y_predicted"] and lines[1][:3] == ["Ada", "1.50", "0"]
    assert float(lines[2][3]) == pytest.approx(model.predict([[0, 2]], "y")[0])
