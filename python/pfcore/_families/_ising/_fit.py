"""Fitting an Ising family."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._base._errors import InfeasibleMomentsError
from pfcore._base._text import listed
from pfcore._data._rows import Means, ObservedMoments, Rows
from pfcore._families._ising._density import (
    USUALLY_ENUMERATED,
    IsingDensity,
    independent_multipliers,
    tempering_target,
)
from pfcore._families._ising._family import MOST_ENUMERATED, Ising, pair_matrix
from pfcore._maxent import _solvers
from pfcore._maxent._report import Report
from pfcore._maxent._slack import Slack
from pfcore._maxent._solvers import NO_MATRIX, FitSettings, FitTask

_PSEUDO_ENTRIES = 10**7
_ROUNDING = 1e-13


def fit_ising(
    observed: ObservedMoments, family: Ising, coding: str, settings: FitSettings
) -> tuple[IsingDensity, Report]:
    method = _method(family, settings)
    slack = settings.slack
    for k in np.flatnonzero(slack.rules_out(observed.moments, -1 - _ROUNDING, 1 + _ROUNDING)):
        raise InfeasibleMomentsError(
            f"no distribution of spins has these moments: the mean of "
            f"{family._term_names(observed.names)[k]} is {observed.moments[k]:g}, "
            "but it runs from -1 to 1"
        )
    infinite = None if slack else _infinite_multiplier(observed, coding)
    if infinite:
        # There is no maximum to find, so a nearby one is returned.
        settings = replace(settings, slack=Slack(_solvers.light_ridge(observed.count)), effort=0.1)
    solution = _solve(observed, family, replace(settings, method=method))
    can_enumerate = settings.method == "auto" and method == "mcmc" and family.dim <= MOST_ENUMERATED
    if can_enumerate and not _solvers.conclusive(solution):
        method = "exact"
        solution = _solve(observed, family, replace(settings, method=method))

    alpha, moments = solution.alpha.copy(), observed.moments
    error = slack.error(solution.moments - moments, alpha)
    message = _solvers.explain(solution, error)
    if solution.outcome == _core.Outcome.on_boundary:
        terms = family._term_names(observed.names)
        message = _solvers.explain_escape(solution.escape, terms, observed.count)
    variances = solution.multiplier_variances if _solvers.converged(solution) else 0 * alpha
    if solution.covariance.size:
        variances = np.diag(
            _solvers.covariance_of_multipliers(solution.covariance, NO_MATRIX, slack)
        )
    report = Report.of(
        solution,
        method=method,
        message=message,
        error=error,
        alpha=alpha,
        moments=moments,
        unit_variances=variances,
        log_z=solution.log_z,
        entropy=solution.log_z + alpha @ solution.moments,
        cross_entropy=solution.log_z + alpha @ moments - observed.mean_log_reference,
        count=observed.count,
    )
    if infinite:
        message = _solvers.explain_infinite(infinite, observed.count)
        report = replace(report, converged=False, message=message, stderr=np.nan * alpha)
    return IsingDensity(family, alpha, solution.log_z, solution.moments.copy(), coding), report


def _method(family: Ising, settings: FitSettings) -> str:
    if settings.method == "auto":
        return "exact" if family.dim <= USUALLY_ENUMERATED else "mcmc"
    if settings.method == "exact" and family.dim > MOST_ENUMERATED:
        raise ValueError(
            f"method='exact' handles up to {MOST_ENUMERATED} spins, and this family has "
            f"{family.dim}; use method='mcmc'"
        )
    return settings.method


def _solve(observed: ObservedMoments, family: Ising, settings: FitSettings) -> _core.Solution:
    start = np.zeros(family.size)
    # A target with slack may lie anywhere.
    typical = np.where(
        settings.slack.exact(family.size) | (observed.rows is not None),
        observed.moments,
        observed.moments.clip(-0.9, 0.9),
    )
    start[: family.dim] = independent_multipliers(typical, family.dim)
    task = FitTask(Means.without_folds(observed.moments), start, family._lower)
    if settings.method == "exact":
        return _solvers.by_sums(family._enumeration(), task, settings)
    if observed.rows is not None and not family._holds_code:
        task = replace(task, guess=_pseudo_likelihood(observed.rows, task, settings))
    # Many rows are worth a fit within their own sampling error.
    aim = max((observed.count or 1) ** -0.5, 0.001) if settings.tol is None else np.inf
    settings = replace(
        settings,
        sampled_aim=min(aim, settings.sampled_aim),
        effort=settings.effort * max(1, family.size / 2000),
    )
    return _solvers.by_draws(tempering_target(family, typical), task, settings)


def _pseudo_likelihood(rows: Rows, task: FitTask, settings: FitSettings) -> Array:
    rows = rows.thinned(_PSEUDO_ENTRIES // rows.dim)
    weights = np.ones(len(rows.x)) if rows.weights is None else rows.weights
    # A few rows can predict a spin perfectly, which would make its multipliers infinite.
    ridge = Slack(np.maximum(settings.slack.penalty, 1 / rows.count))
    likelihood = replace(task, means=Means.without_folds(0 * task.start)).likelihood(ridge)
    decrement = 0.3 * (len(task.start) / rows.count) ** 0.5
    measure = _core.PseudoLikelihood(rows.x, weights)
    return _core.newton(measure, likelihood, task.start, 15, decrement, settings.threads)[0]


def _infinite_multiplier(observed: ObservedMoments, coding: str) -> str | None:
    """What makes some multiplier infinite, as far as pairs and linear relations show."""
    names = observed.names
    products = pair_matrix(observed.moments, len(names), diagonal=1.0)
    mean, pairs = products[0, 1:], products[1:, 1:]
    signs = np.array([-1, 1])
    a, b = signs[:, None, None, None], signs[None, :, None, None]
    cells = (1 + a * mean[:, None] + b * mean + a * b * pairs) / 4
    values, vectors = np.linalg.eigh(products)
    if cells.min() < -_ROUNDING or values[0] < -_ROUNDING * len(products):
        i, j = np.unravel_index(cells.argmin(), cells.shape)[2:]
        spins = _listed([names[k] for k in sorted({i, j})])
        cause = f"they give some values of {spins} a negative probability"
        if cells.min() >= -_ROUNDING:
            cause = "they give some sum of spins a negative variance"
        raise InfeasibleMomentsError(f"no distribution of spins has these moments: {cause}")

    if len(frozen := np.flatnonzero(np.abs(mean) >= 1 - _ROUNDING)):
        verb = "flips" if len(frozen) == 1 else "flip"
        return f"{_listed([names[k] for k in frozen])} never {verb}"
    shown = {"-1/+1": ("-1", "+1"), "0/1": ("0", "1"), "boolean": ("False", "True")}[coding]
    if len(empty := np.argwhere(np.triu(cells <= _ROUNDING, 1))):
        first, second, i, j = empty[0]
        more = f" (nor are {len(empty) - 1:,} other pairs of values)" if len(empty) > 1 else ""
        return (
            f"{names[i]!r} = {shown[first]} and {names[j]!r} = {shown[second]} are never seen "
            f"together{more}"
        )
    if values[0] < _ROUNDING * len(products):
        tied = [names[k] for k in np.flatnonzero(np.abs(vectors[1:, 0]) > 1e-6)]
        return f"a weighted sum of {_listed(tied)} is the same in every row"
    return None


def _listed(names: Sequence[str]) -> str:
    return listed([repr(name) for name in names])
