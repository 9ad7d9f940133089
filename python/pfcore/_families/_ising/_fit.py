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
_COUNTS_RIDGE = 0.01
_ENUMERATED_WITH_COUNTS = 18


def fit_ising(
    observed: ObservedMoments, family: Ising, coding: str, settings: FitSettings
) -> tuple[IsingDensity, Report]:
    method = _method(family, settings)
    slack = settings.slack
    least = np.where(family._terms < family._pair_count, -1, 0)
    for k in np.flatnonzero(slack.rules_out(observed.moments, least - _ROUNDING, 1 + _ROUNDING)):
        raise InfeasibleMomentsError(
            f"no distribution of spins has these moments: the mean of "
            f"{family._term_names(observed.names)[k]} is {observed.moments[k]:g}, "
            f"but it runs from {least[k]} to 1"
        )
    if slack.lasso:
        is_pair = (family._terms >= family.dim) & (family._terms < family._pair_count)
        slack = replace(slack, lasso=slack.lasso * is_pair)
    infinite = None
    if not (slack.penalised or slack.one_sided):
        infinite = _infinite_multiplier(observed, family, coding, not np.any(slack.lasso))
    if infinite:
        # There is no maximum to find, so a nearby one is returned.
        settings = replace(settings, effort=0.1)
        slack = replace(slack, penalty=_solvers.light_ridge(observed.count))
    slack = _native_slack(slack, family, observed.count)
    settings, terms = replace(settings, slack=slack), family._terms
    solution = _solve(observed, family, replace(settings, method=method))
    can_enumerate = settings.method == "auto" and method == "mcmc" and family.dim <= MOST_ENUMERATED
    if can_enumerate and not _solvers.conclusive(solution):
        method = "exact"
        solution = _solve(observed, family, replace(settings, method=method))

    alpha, moments = solution.alpha.copy(), family._padded(observed.moments)
    error = float(np.mean(slack.errors(solution.moments - moments, alpha)[terms] ** 2) ** 0.5)
    message = _solvers.explain(solution, error)
    if solution.outcome == _core.Outcome.on_boundary:
        names = family._term_names(observed.names)
        message = _solvers.explain_escape(solution.escape[terms], names, observed.count)
    unit, noise = _variances(solution, family, slack)
    report = Report.of(
        solution,
        method=method,
        message=message,
        error=error,
        alpha=alpha[terms],
        moments=observed.moments,
        variances=(unit[terms], noise[terms]),
        log_z=solution.log_z,
        entropy=solution.log_z + alpha @ solution.moments,
        cross_entropy=solution.log_z + alpha @ moments - observed.mean_log_reference,
        count=observed.count,
    )
    if infinite:
        message = _solvers.explain_infinite(infinite, observed.count)
        report = replace(report, converged=False, message=message, stderr=np.nan * alpha[terms])
    return IsingDensity(family, alpha, solution.log_z, solution.moments.copy(), coding), report


def _native_slack(slack: Slack, family: Ising, count: float | None) -> Slack:
    slack = slack.padded(family._terms, family._native_size)
    # No moment of spins can miss by more than 2, so this lasso holds a coupling at zero.
    slack.lasso[family._padded(np.ones(family.size)) == 0] = 4
    # The fields and couplings can stand in for three of the counts, and a count may be in no row.
    slack.penalty[family._pair_count :] += _COUNTS_RIDGE * _solvers.light_ridge(count)
    return slack


def _variances(solution: _core.Solution, family: Ising, slack: Slack) -> tuple[Array, Array]:
    alpha = solution.alpha
    if solution.covariance.size:
        return _solvers.variances_of_multipliers(solution.covariance, NO_MATRIX, slack, alpha)
    if family._counts or not _solvers.converged(solution):
        return 0 * alpha, np.nan * alpha
    # With no covariance to invert, each target's noise is taken to move only its own multiplier.
    unit = solution.multiplier_variances * (alpha != 0)
    noise = np.diag(slack.noise) if slack.noise.ndim == 2 else slack.noise
    return unit, noise * unit * np.maximum(unit, 1 / solution.variances)


def _method(family: Ising, settings: FitSettings) -> str:
    if settings.method == "auto":
        most = _ENUMERATED_WITH_COUNTS if family._counts else USUALLY_ENUMERATED
        return "exact" if family.dim <= most else "mcmc"
    if settings.method == "exact" and family.dim > MOST_ENUMERATED:
        raise ValueError(
            f"method='exact' handles up to {MOST_ENUMERATED} spins, and this family has "
            f"{family.dim}; use method='mcmc'"
        )
    return settings.method


def _solve(observed: ObservedMoments, family: Ising, settings: FitSettings) -> _core.Solution:
    start, moments = np.zeros(family._native_size), family._padded(observed.moments)
    # A target with slack may lie anywhere.
    known = settings.slack.exact(len(start)) | (observed.rows is not None)
    typical = np.where(known, moments, moments.clip(-0.9, 0.9))
    start[: family.dim] = independent_multipliers(typical, family.dim)
    emphasis = family._padded(np.full(family.size, (len(start) / family.size) ** 0.5))
    task = FitTask(Means.without_folds(moments), start, start - np.inf, emphasis=emphasis)
    if settings.method == "exact":
        return _solvers.by_sums(family._enumeration(), task, settings)
    if observed.rows is not None and not family._holds_code:
        guess = _pseudo_likelihood(observed.rows, start[: family._pair_count], settings)
        task = replace(task, guess=np.append(guess, start[family._pair_count :]))
    # Many rows are worth a fit within their own sampling error.
    aim = max((observed.count or 1) ** -0.5, 0.001) if settings.tol is None else np.inf
    settings = replace(
        settings,
        sampled_aim=min(aim, settings.sampled_aim),
        effort=settings.effort * max(1, len(start) / 2000),
    )
    return _solvers.by_draws(tempering_target(family, typical), task, settings)


def _pseudo_likelihood(rows: Rows, start: Array, settings: FitSettings) -> Array:
    rows = rows.thinned(_PSEUDO_ENTRIES // rows.dim)
    weights = np.ones(len(rows.x)) if rows.weights is None else rows.weights
    # A few rows can predict a spin perfectly, which would make its multipliers infinite.
    ridge = np.maximum(settings.slack.penalty[: len(start)], 1 / rows.count)
    slack = Slack(ridge, lasso=settings.slack.lasso[: len(start)])
    likelihood = slack.likelihood(0 * start, start - np.inf, NO_MATRIX)
    decrement = 0.3 * (len(start) / rows.count) ** 0.5
    measure = _core.PseudoLikelihood(rows.x, weights)
    return _core.newton(measure, likelihood, start, 15, decrement, settings.threads)[0]


def _infinite_multiplier(
    observed: ObservedMoments, family: Ising, coding: str, with_pairs: bool
) -> str | None:
    """What makes some multiplier infinite, as far as pairs and linear relations show."""
    names = observed.names
    products = pair_matrix(family._padded(observed.moments), len(names), diagonal=1.0)
    mean, pairs = products[0, 1:], products[1:, 1:]
    signs = np.array([-1, 1])
    a, b = signs[:, None, None, None], signs[None, :, None, None]
    cells = (1 + a * mean[:, None] + b * mean + a * b * pairs) / 4
    matched = pair_matrix(family._padded(np.ones(family.size)), len(names))[1:, 1:] * with_pairs
    cells[:, :, matched + np.eye(len(names)) == 0] = 1
    complete = with_pairs and family.size == family._native_size
    values, vectors = np.linalg.eigh(products if complete else np.eye(len(products)))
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
