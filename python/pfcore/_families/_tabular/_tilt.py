"""Tilting a table's model to the rows' first and second moments, by maximum entropy.

The density is multiplied by exp(f' A f / 2), where f holds the features. The factor is capped, so
that rejection gives exact draws. A maximises the likelihood of the cells that are present.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array

CAP = 2.5
"""No log weight is higher, so about one draw in e^CAP is accepted."""
_RIDGE = 1
"""The trust in the untilted model, in rows for each feature."""
_MOST_STEPS = 80
_PRICE_OF_REJECTION = 0.02


def log_weights(table: Any, form: Any, threads: int) -> Array:
    return _capped(_core.quadratic_forms(table, form, threads))[0]


def _capped(forms: Array) -> tuple[Array, Array]:
    """Also the slope."""
    bent = np.tanh(np.maximum(forms, 0) / CAP)
    return np.minimum(forms, 0) + CAP * bent, 1 - bent * bent


@dataclass(frozen=True)
class Part:
    """Some rows, each with as many draws of its gaps."""

    table: Any
    log_weights: Array
    """Before the tilt, by row and draw."""
    shares: Array
    """Of all the rows' weight."""


def fit_tilt(
    pool: Part, rows: list[Part], count: float, threads: int
) -> tuple[Any, float, float, float]:
    """A, log Z, its error, and the mean log-likelihood's gain. ``pool`` is a row of gaps."""
    from scipy.optimize import minimize

    size, draws = pool.table.shape
    covariance = _core.weighted_products(pool.table, np.full(draws, 1 / draws, "f"), threads)
    whitening = _whitening(covariance)
    ridge = _RIDGE * len(whitening) * (1 / count + 1 / draws)
    upper = np.triu_indices(len(whitening))
    # An entry off the diagonal stands twice in A.
    units = np.where(upper[0] == upper[1], 2**0.5, 1)
    found: dict[str, Any] = {}

    def loss(entries: Array) -> tuple[float, Array]:
        tilt = np.zeros((len(whitening),) * 2)
        tilt[upper] = tilt.T[upper] = units * entries
        form = found["form"] = np.asfortranarray(whitening.T @ tilt @ whitening, "f")
        products, gain = np.zeros((size, size)), 0.0
        for part in [pool, *rows]:
            logs, slopes = _capped(_core.quadratic_forms(part.table, form, threads))
            logs = logs.reshape(part.log_weights.shape) + part.log_weights
            heights = np.exp(logs - (top := logs.max(axis=1))[:, None])
            totals = heights.sum(axis=1)
            means, shares = top + np.log(totals / logs.shape[1]), part.shares
            gain += shares @ means
            if part is pool:
                # Lowering all the weights would escape the cap, and leave few draws accepted.
                log_z = found["log_z"] = means[0]
                found["error"] = heights.std() / heights.mean() / draws**0.5
                shares = shares - _PRICE_OF_REJECTION * log_z
            pulls = ((shares / totals)[:, None] * heights).ravel() * slopes
            products += _core.weighted_products(part.table, pulls.astype("f"), threads)
        found["gain"] = gain
        value = ridge * entries @ entries / 2 + _PRICE_OF_REJECTION * log_z**2 / 2 - gain
        return value, ridge * entries - (whitening @ products @ whitening.T)[upper] / units

    # The steps stop once they gain far less than the rows can resolve.
    options = {"maxiter": _MOST_STEPS, "ftol": max(0.003 / count, 2e-7), "gtol": 1e-5}
    loss(minimize(loss, np.zeros(len(units)), jac=True, method="L-BFGS-B", options=options).x)
    return found["form"], float(found["log_z"]), float(found["error"]), float(found["gain"])


def _whitening(products: Array) -> Array:
    """Rows that give the constant, and uncorrelated features of unit variance."""
    means = products[0, 1:]
    covariance = products[1:, 1:] - np.outer(means, means)
    spreads = np.sqrt(covariance.diagonal().clip(0) + 1e-6)
    sizes, axes = np.linalg.eigh(covariance / np.outer(spreads, spreads))
    # Each column's dummies add up to 1.
    rows = (axes / np.sqrt(sizes.clip(0) + 1e-3)).T[sizes > 1e-5] / spreads
    return np.vstack([np.eye(len(products))[:1], np.column_stack([-rows @ means, rows])])


def missed_effect(
    rows: Array, draws: Array, count: float, owners: Any, dummies: Any
) -> tuple[int, int, float] | None:
    """Compares regressions of each number on the other columns, given the means of the features'
    products. Gives the number's column, a category's, and the miss in residual deviations."""
    for slot in np.unique(owners, return_index=True)[1][1:]:
        others = np.flatnonzero(owners != owners[slot])
        if dummies[slot] or not dummies[others].any():
            continue
        slopes, variance, errors = [], 1e-4, 0.0
        for products, size in (rows, count), (draws, 5000):
            inverse = np.linalg.inv(products[np.ix_(others, others)] + np.eye(len(others)) / count)
            slopes.append(inverse @ products[others, slot])
            variance = max(variance, products[slot, slot] - slopes[-1] @ products[others, slot])
            errors += (inverse @ products[np.ix_(others, others)] * inverse).sum(axis=1) / size
        misses = np.abs(slopes[0] - slopes[1]) * dummies[others] / variance**0.5
        if (excess := misses - 4 * np.sqrt(np.abs(errors)) - 0.2).max() > 0:
            return owners[slot], owners[others[excess.argmax()]], misses[excess.argmax()]
    return None
