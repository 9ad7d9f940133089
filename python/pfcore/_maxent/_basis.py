"""Solving for any potentials in the basis ``matrix @ (psi - moments)``, where they are standard."""

from __future__ import annotations

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._data._rows import Means, ObservedMoments
from pfcore._maxent import _solvers
from pfcore._maxent._family import MomentFamily
from pfcore._maxent._report import Report
from pfcore._maxent._slack import Slack
from pfcore._maxent._solvers import FitTask

# Rounding leaves about 1e-16 of a potential's size that no other potential explains.
_ROUNDING_SPREAD = 1e-13


class Redundant(ValueError):
    def __init__(self, potential: int) -> None:
        super().__init__(
            f"potential {potential} is constant, or a linear combination of the others, where the "
            "mass lies, so the multipliers are not unique; leave it out, or give a ridge"
        )
        self.potential = potential


def whitening(table: Array, weights: Array, family: MomentFamily, slack: Slack) -> Array:
    """The matrix that makes the columns of ``table`` standard under ``weights``.

    Raises unless they are independent, or have slack, which settles their multipliers.
    """
    matrix, dependent = whitening_if_possible(table, weights, family)
    if dependent is not None and not slack:
        raise Redundant(dependent)
    return matrix


def whitening_if_possible(
    table: Array, weights: Array, family: MomentFamily
) -> tuple[Array, int | None]:
    """Also a potential that depends on others, if one does. The matrix then only scales."""
    shares = weights / weights.sum()
    centred = (table - shares @ table) * np.sqrt(shares)[:, None]
    spread = np.linalg.norm(centred, axis=0)
    varies = spread > _ROUNDING_SPREAD * np.sqrt(shares @ table**2)
    spread = np.where(varies, spread, 1.0)
    if not varies.all() or len(table) <= len(spread):
        return np.diag(1 / spread), len(spread) - 1 - int(varies[::-1].argmin())
    # With the fastest growing last, a zero multiplier for it is still a zero in the new basis.
    order = np.argsort(np.abs(table).max(axis=0) / spread, kind="stable")
    factor = np.linalg.qr((centred / spread)[:, order], mode="r")
    if (own := np.abs(np.diag(factor))).min() < 100 * _ROUNDING_SPREAD:
        return np.diag(1 / spread), int(order[own.argmin()])
    if not family._mixable:
        return np.diag(1 / spread), None
    matrix = np.empty_like(factor)
    matrix[:, order] = np.tril(np.linalg.inv(factor).T)
    return matrix / spread, None


def task(matrix: Array, alpha: Array, family: MomentFamily) -> FitTask:
    """It starts from the user's multipliers ``alpha``."""
    inverse = np.asarray(np.linalg.inv(matrix), np.float64)
    start = np.maximum(inverse.T @ alpha, family._lower)
    return FitTask(
        Means.without_folds(np.zeros(family.size)), start, family._lower, inverse, matrix.T
    )


def report(
    solution: _core.Solution,
    method: str,
    solved: FitTask,
    observed: ObservedMoments,
    family: MomentFamily,
    slack: Slack,
    log_offset: float = 0.0,
) -> Report:
    alpha = solved.alpha_map @ solution.alpha
    residuals = solved.error_map @ solution.moments
    error = slack.error(residuals, alpha)
    hessian = solution.covariance if solution.covariance.size else np.diag(solution.variances)
    log_z = solution.log_z + log_offset
    message = _solvers.explain(solution, error, family._without_constraints)
    if solution.outcome == _core.Outcome.on_boundary:
        way = solved.alpha_map @ solution.escape * np.linalg.norm(solved.error_map, axis=1)
        message = _solvers.explain_escape(way, family._term_names(observed.names), observed.count)
    return Report.of(
        solution,
        method=method,
        message=message,
        error=error,
        alpha=alpha,
        moments=observed.moments,
        variances=_solvers.variances_of_multipliers(hessian, solved.alpha_map, slack, alpha),
        log_z=log_z - alpha @ observed.moments,
        entropy=log_z + alpha @ residuals,
        cross_entropy=log_z - observed.mean_log_reference,
        count=observed.count,
    )
