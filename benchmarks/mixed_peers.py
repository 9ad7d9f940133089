"""Tabular's peers, each with the help that it needs on mixed columns.

Frames have only floats and pandas categories. arfpy needs NumPy before 2.4 and pandas before 3.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn import ensemble, linear_model

LEVELS = (0.05, 0.5, 0.95)


def is_category(column: Any) -> bool:
    return hasattr(column, "cat")


def as_numbers(frame: Any) -> Any:
    return frame.apply(lambda column: column.cat.codes if is_category(column) else column)


def rounded_like(values: Any, column: Any) -> Any:
    digits = next((k for k in range(8) if np.allclose(column.round(k), column, 0, 1e-9)), 15)
    return np.round(np.clip(np.asarray(values, float), column.min(), column.max()), digits)


def forest_draws(train: Any, count: int) -> Any:
    """Adversarial random forests. Numbers with few values are given as categories."""
    from arfpy import arf

    np.random.seed(0)  # noqa: NPY002 - arfpy draws from the global generator.
    names, train = train.columns, train.add_prefix("x_")  # Some names clash with its own.
    few = [name for name in train if not is_category(train[name]) and train[name].nunique() <= 12]
    model = arf.arf(train.astype(dict.fromkeys(few, "category")), verbose=False)
    model.forde()
    if len(model.params):  # It would give NaN for a leaf whose rows are all equal.
        model.params["sd"] = model.params["sd"].fillna(0).clip(lower=1e-9)
    draws = model.forge(count)
    for name, column in train.items():
        if not is_category(column):
            draws[name] = rounded_like(draws[name], column)
    return draws.set_axis(names, axis=1)


def vine_draws(train: Any, count: int) -> Any:
    """A vine copula on empirical margins, with discrete columns declared as such."""
    import pyvinecopulib as vine

    x = as_numbers(train).to_numpy(float)
    discrete = np.array([len(np.unique(column)) < len(x) / 5 for column in x.T])
    upper, lower = (stats.rankdata(x, method, axis=0) for method in ("max", "min"))
    u = np.where(discrete, upper, (upper + lower) / 2) / (len(x) + 1)
    fitted = vine.Vinecop.from_data(
        np.asfortranarray(np.c_[u, (lower[:, discrete] - 1) / (len(x) + 1)].clip(1e-9)),
        controls=vine.FitControlsVinecop(
            family_set=[*vine.families.itau, vine.families.tll], parametric_method="itau"
        ),
        var_types=["d" if each else "c" for each in discrete],
    )
    sample = getattr(fitted, "sample", None) or fitted.simulate
    shares, draws = sample(count, seeds=[0]), {}
    for j, (name, column) in enumerate(train.items()):
        values = np.quantile(
            x[:, j], shares[:, j], method="inverted_cdf" if discrete[j] else "linear"
        )
        if is_category(column):
            draws[name] = pd.Categorical.from_codes(values.round().astype(int), dtype=column.dtype)
        else:
            draws[name] = rounded_like(values, column)
    return pd.DataFrame(draws)


def usual_values(train: Any) -> dict[str, Any]:
    return {k: each.mode()[0] if is_category(each) else each.mean() for k, each in train.items()}


def chained(train: Any, test: Any, learner: Callable[[bool], Any]) -> Any:
    """Four rounds of predicting each column's gaps from the others, learnt on the training rows."""
    both = pd.concat([train, test], ignore_index=True)
    gaps, filled = both.isna(), both.fillna(usual_values(train))
    for name in [*both] * 4:
        x = pd.get_dummies(filled.drop(columns=name)).to_numpy(float)
        x = (x - x.mean(axis=0)) / x.std(axis=0).clip(1e-12)
        known = ~gaps[name] & (both.index < len(train))
        if filled[name][known].nunique() > 1:
            classifies = is_category(both[name])
            model = learner(classifies).fit(x[known], as_numbers(filled[[name]])[name][known])
            found = model.predict(x[gaps[name]])
            filled.loc[gaps[name], name] = both[name].cat.categories[found] if classifies else found
    return filled[len(train) :].set_axis(test.index)


def ridge(classifies: bool) -> Any:
    kind = linear_model.RidgeClassifierCV if classifies else linear_model.RidgeCV
    return kind(alphas=np.logspace(-2, 4, 13))


def forest(classifies: bool) -> Any:
    if classifies:
        return ensemble.RandomForestClassifier(60, random_state=0)
    return ensemble.RandomForestRegressor(60, max_features=0.4, min_samples_leaf=3, random_state=0)


def boosted_quantiles(train: Any, test: Any, name: str) -> Any:
    x, new = (pd.get_dummies(each.drop(columns=name)).to_numpy(float) for each in (train, test))
    models = [
        ensemble.GradientBoostingRegressor(loss="quantile", alpha=q, random_state=0) for q in LEVELS
    ]
    return np.sort([model.fit(x, train[name]).predict(new) for model in models], axis=0).T
