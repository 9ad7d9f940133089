"""Finding the weights, by the same Newton solver that fits densities."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._base._errors import InfeasibleMomentsError
from pfcore._base._text import listed
from pfcore._maxent._family import MAX_POTENTIALS
from pfcore._maxent._slack import Slack
from pfcore._maxent._solvers import NO_MATRIX
from pfcore._reweighting._targets import Indicator, Targets

TOLERANCE = 1e-8
"""On each mean, in its column's standard deviations."""

_ROUGH_ROWS = 50_000
_LEAST_OWN_VARIANCE = 1e-11


@dataclass(frozen=True)
class Balance:
    weights: Array
    before: Array
    after: Array
    deviations: Array
    """Of the columns, under the weights before."""
    errors: Array
    """What is left of each miss after its slack, in those deviations."""


@dataclass(frozen=True)
class Before:
    """The weights before, and the multiples of them that the new ones must lie between."""

    log_weights: Array
    """Empty if they are equal."""
    least: float = 0.0
    most: float = np.inf

    def measure(self, columns: Any, centre: Array, scale: Array, step: int = 1) -> _core.RowMeasure:
        numbers = tuple(each[::step] for each in columns if not isinstance(each, Indicator))
        factors: dict[int, tuple[Any, list[int]]] = {}
        for k, each in enumerate(columns):
            if isinstance(each, Indicator):
                if id(each.codes) not in factors:
                    factors[id(each.codes)] = (
                        np.ascontiguousarray(each.codes[::step]),
                        [-1] * MAX_POTENTIALS,
                    )
                factors[id(each.codes)][1][each.code] = k
        return _core.RowMeasure(
            numbers,
            centre,
            scale,
            self.log_weights[::step],
            self.least,
            self.most,
            list(factors.values()),
        )

    def least_mean(self, values: Array) -> float:
        """Each row gets its least weight, and what is left fills up the lowest rows."""
        weights = np.exp(self.log_weights) if self.log_weights.size else np.ones(len(values))
        if self.most == np.inf:
            lowest = values[weights > 0].min()
        else:
            order = np.argsort(values)
            room = (self.most - self.least) / (1 - self.least) / weights.sum()
            lowest = (
                np.diff((room * weights[order].cumsum()).clip(max=1), prepend=0) @ values[order]
            )
        return float(self.least * np.average(values, weights=weights) + (1 - self.least) * lowest)


def balance(targets: Targets, start: Before, slack: Slack, threads: int) -> Balance:
    before, covariance = _survey(targets, start.log_weights, threads)
    deviations = np.sqrt(covariance.diagonal().clip(0))
    scale = np.where(deviations > 0, deviations, np.maximum(np.abs(before), 1))
    size = len(scale)
    standard = Slack(slack.penalty / scale**2, np.broadcast_to(slack.signs, size))
    kept = _independent(
        targets,
        (targets.means - before) / scale,
        covariance / np.outer(scale, scale),
        standard,
        scale,
    )
    chosen = np.flatnonzero(kept)
    part = Slack(standard.penalty[chosen], standard.signs[chosen])
    alpha = np.zeros(size)
    if chosen.size:
        alpha[chosen], measure = _multipliers(targets, chosen, scale, start, part, threads)
    if chosen.size < size:
        measure = start.measure(targets.columns, targets.means, scale)
    residuals = measure.sums(alpha, threads)[0]
    return Balance(
        measure.shares(),
        before,
        targets.means + scale * residuals,
        deviations,
        standard.errors(residuals, alpha),
    )


def _survey(targets: Targets, log_weights: Array, threads: int) -> tuple[Array, Array]:
    """The means and the covariance under the weights before."""
    step = len(targets.columns[0]) // 200 + 1
    few = np.array([column[::step] for column in targets.columns])
    centre = np.nan_to_num(np.median(few, axis=1))
    measure = Before(log_weights).measure(targets.columns, centre, np.ones(len(centre)))
    means, covariance = measure.sums(np.zeros(len(centre)), threads)
    for k in np.flatnonzero(~np.isfinite(covariance.diagonal())):
        bad = ~np.isfinite(targets.columns[k])
        where = (
            f"missing or infinite in {bad.sum():,} row(s), first in row {bad.argmax() + 1}"
            if bad.any()
            else "too large to square"
        )
        raise ValueError(f"column {targets.sources[k]!r} of data is {where}; leave those rows out")
    return centre + means, covariance


def _independent(
    targets: Targets, shifts: Array, correlations: Array, slack: Slack, scale: Array
) -> Array:
    """Which targets to solve for. An exact one that follows from others must agree with them."""
    rest, shifts, kept = correlations.copy(), shifts.copy(), np.ones(len(shifts), bool)
    exact = np.flatnonzero(slack.exact(len(shifts)))
    # A constant column comes first, or the others would be blamed for what it cannot meet.
    for k in sorted(exact, key=lambda k: bool(correlations[k, k] > 0)):
        if rest[k, k] > _LEAST_OWN_VARIANCE:
            slopes = rest[k] / rest[k, k]
            rest -= np.outer(slopes, rest[k])
            shifts -= slopes * shifts[k]
            continue
        kept[k] = False
        if abs(shifts[k]) > TOLERANCE:
            cause = "the other targets fix it" if correlations[k, k] > 0 else "every row has it"
            if targets.names[k] != targets.sources[k] and not targets.columns[k][:].any():
                cause = "no row is in that category, so every row has it"
            raise InfeasibleMomentsError(
                f"no weights give these means: the target of {targets.names[k]!r} is "
                f"{targets.means[k]:.9g}, but {cause} at "
                f"{targets.means[k] - scale[k] * shifts[k]:.9g}"
            )
    return kept


def _multipliers(
    targets: Targets, chosen: Any, scale: Array, before: Before, slack: Slack, threads: int
) -> tuple[Array, _core.RowMeasure]:
    def measure(step: int) -> _core.RowMeasure:
        columns = [targets.columns[k] for k in chosen]
        return before.measure(columns, targets.means[chosen], scale[chosen], step)

    start = np.zeros(len(chosen))
    likelihood = slack.likelihood(start, start - np.inf, NO_MATRIX)
    # On many rows, a fit to some of them spares the first passes over all.
    if (step := len(targets.columns[0]) // _ROUGH_ROWS | 1) > 2:
        rough, solved = _core.newton(measure(step), likelihood, start, 20, 0.01, threads)
        start = rough if solved else start
    whole = measure(1)
    alpha, solved = _core.newton(whole, likelihood, start, 200, 0.01 * TOLERANCE, threads)
    if not solved:
        _refuse_if_impossible(targets, chosen, scale, alpha, before, slack)
    return alpha, whole


def _refuse_if_impossible(
    targets: Targets, chosen: Any, scale: Array, alpha: Array, before: Before, slack: Slack
) -> None:
    """Newton's method ends on a plane between the rows and the targets, where there is one."""
    capped = bool(before.least > 0 or before.most < np.inf)
    refusal = f"no weights{' within bounds' * capped} give these means"
    slacks = dict(zip(chosen, zip(slack.penalty, slack.signs, strict=True), strict=True))
    missed = []
    for k, (name, column) in enumerate(zip(targets.names, targets.columns, strict=True)):
        least, most = before.least_mean(column[:]), -before.least_mean(-column[:])
        if Slack(*slacks.get(k, ())).rules_out(
            targets.means[k], least - 1e-9 * scale[k], most + 1e-9 * scale[k]
        ):
            reach = "bounds allow only" if capped else "its rows run from"
            missed.append(
                f"the target of {name!r} is {targets.means[k]:g}, but {reach} {least:g} to {most:g}"
            )
    if missed:
        raise InfeasibleMomentsError(f"{refusal}: {'; '.join(missed[:10])}")
    plane = np.where(slack.penalty == 0, alpha, 0)
    heights: Any = sum(
        slope / scale[k] * (targets.columns[k][:] - targets.means[k])
        for k, slope in zip(chosen, plane, strict=True)
    )
    if before.least_mean(heights) > 1e-9 * np.abs(plane).sum():
        names = [repr(targets.names[k]) for k in chosen[np.abs(plane) > 0.1 * np.abs(plane).max()]]
        raise InfeasibleMomentsError(
            f"{refusal}: no mixture of the rows meets the targets of {listed(names)} together. "
            f"{'Widen bounds, or relax' if capped else 'Relax'} some of them with sigma or sense"
        )
