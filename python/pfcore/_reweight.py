"""``reweight``."""

from __future__ import annotations

import os
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._errors import ConvergenceWarning, warn
from pfcore._data._frames import is_pandas
from pfcore._data._labels import along_rows
from pfcore._data._table import typed_table
from pfcore._maxent._slack import Slack
from pfcore._reweighting import _solve
from pfcore._reweighting._result import Reweighting
from pfcore._reweighting._shares import as_fractions, check_covered
from pfcore._reweighting._targets import matched


def reweight(
    data: Any,
    targets: Any,
    *,
    weights: ArrayLike | None = None,
    sigma: Any = None,
    sense: Any = None,
    bounds: ArrayLike | None = None,
) -> Reweighting:
    """Weights for the rows of ``data`` that give its columns the means ``targets``, and are as
    near as they can be to the weights before, in relative entropy.

    This is entropy balancing, survey raking and ensemble reweighting.

    Args:
        data: An (n, d) array, any data frame, a dict of columns or a table's path.
        targets: A mean for each column; or a dict or Series for some of them, by name. For a
            column of categories, give a dict of their shares in place of the mean: fractions,
            percentages or counts. A tuple of names takes the shares of their combinations.
        weights: The weights before. By default they are equal.
        sigma: Each target's standard deviation, or one for all. Zero keeps a target exact.
        sense: "=", "<=" or ">=" for each target, or one for all. This and ``sigma`` may be dicts.
        bounds: ``(least, most)`` for each weight, as multiples of its weight before, when both
            sets of weights sum to 1. None leaves an end open.

    Raises:
        InfeasibleMomentsError: No weights give these means.

    Warns:
        ConvergenceWarning: The weights miss a target, and ``converged`` is False.
    """
    least, most = _bounds(bounds)
    notes: list[str] = []
    if isinstance(data, str | os.PathLike) and (table := typed_table(data)):
        data, notes = table.frame, table.notes
    wanted = matched(data, targets)
    size, count = len(wanted.names), len(wanted.columns[0])
    if np.ndim(sigma) > 1:
        raise ValueError("sigma must be a standard deviation for each target, and not a matrix")
    slack = Slack().with_targets(
        wanted.spread("sigma", sigma, 0.0), wanted.spread("sense", sense, "="), size
    )
    log_weights = _log_weights(
        along_rows("weights", weights, data.index if is_pandas(data) else None), count
    )
    wanted, slack = as_fractions(wanted, slack, notes)
    check_covered(wanted, slack, log_weights)
    before = _solve.Before(log_weights, least, most)
    found = _solve.balance(wanted, before, slack, _checks.thread_count(None))
    for note in notes:
        warn(note)

    effective_size = float(1 / (found.weights @ found.weights))
    worst = int(np.argmax(np.nan_to_num(np.abs(found.errors), nan=np.inf)))
    error = abs(found.errors[worst])
    converged = bool(error <= 100 * _solve.TOLERANCE)
    message = f"converged, with an effective size of {effective_size:,.1f} of {count:,} rows"
    if not converged:
        message = (
            f"not converged: the mean of {wanted.names[worst]!r} is off by {error:.2g} standard "
            "deviations. The targets are at or beyond the edge of what the rows "
            f"{'and bounds ' * (bounds is not None)}allow; relax some of them with sigma or sense"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    balance = np.column_stack([found.before, wanted.means, found.after, found.deviations])
    return Reweighting(
        found.weights,
        effective_size,
        converged,
        message,
        tuple(wanted.names),
        balance,
        tuple(notes),
    )


def _bounds(bounds: ArrayLike | None) -> tuple[float, float]:
    least, most = _checks.intervals("bounds", bounds, 1)[0]
    if not (0 <= least < 1 or least == -np.inf) or most <= 1:
        raise ValueError(
            "bounds are multiples of the weights before, so the least must be from 0 to below 1 "
            f"and the most above 1, as in (0.3, 3); got {bounds!r}"
        )
    return max(least, 0.0), most


def _log_weights(weights: ArrayLike | None, count: int) -> Array:
    if weights is None:
        return np.empty(0)
    values = _checks.vector("weights", weights, count, "row of data")
    if values.min() < 0 or values.max() == 0:
        raise ValueError("weights must not be negative, and not all zero")
    with np.errstate(divide="ignore"):
        return np.log(values / values.max())
