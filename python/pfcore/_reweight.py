"""``reweight``."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._errors import ConvergenceWarning
from pfcore._data._frames import is_pandas
from pfcore._data._labels import along_rows
from pfcore._families._common._family import check_size
from pfcore._fitting._slack import Slack
from pfcore._reweighting import _solve
from pfcore._reweighting._result import Reweighting
from pfcore._reweighting._targets import matched


def reweight(
    data: Any,
    targets: Any,
    *,
    weights: ArrayLike | None = None,
    sigma: Any = None,
    sense: Any = None,
) -> Reweighting:
    """Weights for the rows of ``data`` that give its columns the means ``targets``, and are as
    near as they can be to the weights before, in relative entropy.

    This is entropy balancing, survey raking and ensemble reweighting.

    Args:
        data: An (n, d) array, any data frame, a dict of columns or a table's path.
        targets: A mean for each column; or a dict or Series for some of them, by name. For a
            column of categories, give a dict of their shares in place of the mean.
        weights: The weights before. By default they are equal.
        sigma: Each target's standard deviation, or one for all. Zero keeps a target exact.
        sense: "=", "<=" or ">=" for each target, or one for all. This and ``sigma`` may be dicts.

    Raises:
        InfeasibleMomentsError: No weights give these means.

    Warns:
        ConvergenceWarning: The weights miss a target, and ``converged`` is False.
    """
    wanted = matched(data, targets)
    size, count = len(wanted.names), len(wanted.columns[0])
    check_size("targets", size)
    slack = Slack.parsed(
        0.0, wanted.spread("sigma", sigma, 0.0), wanted.spread("sense", sense, "="), size
    )
    log_weights = _log_weights(
        along_rows("weights", weights, data.index if is_pandas(data) else None), count
    )
    found = _solve.balance(wanted, log_weights, slack, _checks.thread_count(None))

    effective_size = float(1 / (found.weights @ found.weights))
    worst = int(np.argmax(np.nan_to_num(np.abs(found.errors), nan=np.inf)))
    error = abs(found.errors[worst])
    converged = bool(error <= 100 * _solve.TOLERANCE)
    message = f"converged, with an effective size of {effective_size:,.1f} of {count:,} rows"
    if not converged:
        message = (
            f"not converged: the mean of {wanted.names[worst]!r} is off by {error:.2g} standard "
            "deviations. The targets are at or beyond the edge of what the rows allow; relax some "
            "of them with sigma or sense"
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)
    table = np.column_stack([found.before, wanted.means, found.after, found.deviations])
    return Reweighting(
        found.weights, effective_size, converged, message, tuple(wanted.names), table
    )


def _log_weights(weights: ArrayLike | None, count: int) -> Array:
    if weights is None:
        return np.empty(0)
    values = _checks.vector("weights", weights, count, "row of data")
    if values.min() < 0 or values.max() == 0:
        raise ValueError("weights must not be negative, and not all zero")
    with np.errstate(divide="ignore"):
        return np.log(values / values.max())
