"""Fitting a family of callbacks on a box: the user's potentials, or monomials with a reference."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._data._rows import ObservedMoments
from pfcore._families._callback import _jumps, _pilot
from pfcore._families._callback._density import ChartedDensity
from pfcore._families._callback._pilot import MOST_EXACT_DIMENSIONS
from pfcore._maxent import _basis, _solvers
from pfcore._maxent._family import RealFamily
from pfcore._maxent._report import Report
from pfcore._maxent._solvers import FitSettings, FitTask

_AUTO_EXACT_DIMENSIONS = 3
# By dimension: quadrature's aim, and what passes when the work runs out first.
_ACCURACY = {1: (1e-10, 1e-6), 2: (1e-8, 1e-4), 3: (1e-6, 1e-4), 4: (1e-4, 1e-3)}


class NoDensity(ValueError):
    """No multipliers were found that make Z finite."""


def fit_charted(
    observed: ObservedMoments, family: RealFamily, settings: FitSettings
) -> tuple[ChartedDensity, Report]:
    method = settings.method
    if method == "auto":
        method = "exact" if family.dim <= _AUTO_EXACT_DIMENSIONS else "mcmc"
    if method == "exact" and family.dim > MOST_EXACT_DIMENSIONS:
        raise ValueError(
            f"method='exact' handles up to {MOST_EXACT_DIMENSIONS} variables for this family, "
            f"which has {family.dim}; use method='mcmc'"
        )
    jumps = _jumps.find_jumps(family)
    pilot = _pilot.locate(family, observed, settings.slack, jumps)
    chart, basis = pilot.chart, pilot.basis(family, settings.slack)
    task = _basis.task(basis, settings.slack.allowed(_pilot.made_proper(family, pilot)), family)
    # The solvers judge a collapse by the entropy, and expect about a standard Gaussian's.
    log_offset = pilot.log_z - 1.4 * family.dim if pilot.solved else 0.0
    charted = family._charted(chart, observed.moments, basis, log_offset)
    target = _core.ChartedTarget(charted)

    solution = _on_boundary(pilot, observed, basis, task, settings)
    if solution and not target.admits(solution.alpha):
        solution = None  # A few far points in a heavy tail can pass for a boundary.
    breaks = _jumps.in_chart(jumps, chart)
    if solution is None and method == "exact":
        solution = _by_quadrature(charted, task, family.dim, settings, breaks)
    if not target.admits(solution.alpha if solution else task.start):
        raise NoDensity(
            "family has no density on its support, as far as a search can tell: no multipliers "
            "were found that make Z finite. Bounded potentials, such as those of quantiles, cannot "
            "make a tail fall off. Give a bounded support, a log_reference, or a "
            "potential that grows in every unbounded direction"
        )
    if family.dim > 2:
        # Each variable costs calls of its own.
        effort = settings.effort * min(max(family.dim / 16, 1), 3)
        settings = replace(settings, sampled_aim=0.01, effort=effort)
    solution = solution or _solvers.by_draws(target, task, settings)
    both_apply = settings.method == "auto" and family.dim <= MOST_EXACT_DIMENSIONS
    if both_apply and not _solvers.conclusive(solution):
        other = settings.after(method)
        if method == "exact":
            second = _solvers.by_draws(target, replace(task, start=solution.alpha), other)
        else:
            second = _by_quadrature(charted, task, family.dim, other, breaks)
        if _solvers.conclusive(second):
            method, solution = other.method, second
    report = _basis.report(solution, method, task, observed, family, settings.slack, log_offset)
    log_z = solution.log_z + log_offset
    grid = list(solution.grid)
    return ChartedDensity(family, chart, observed.moments, report.alpha, log_z, grid), report


def _on_boundary(
    pilot: _pilot.Pilot,
    observed: ObservedMoments,
    basis: Array,
    task: FitTask,
    settings: FitSettings,
) -> _core.Solution | None:
    """An indicator with a mean of zero needs an infinite multiplier, which only sums can show."""
    table = (pilot.potentials - observed.moments) @ basis.T
    log_base = pilot.log_weights + (pilot.potentials - observed.moments) @ pilot.alpha
    if not pilot.solved or not np.isfinite(log_base).all():
        return None
    measure = _core.TableMeasure(table, log_base - pilot.log_z + 1.4 * pilot.t.shape[1])
    solution = _solvers.by_sums(measure, task, settings)
    return solution if solution.outcome == _core.Outcome.on_boundary else None


def _by_quadrature(
    charted: _core.ChartedFamily, task: FitTask, dim: int, settings: FitSettings, breaks: Array
) -> _core.Solution:
    aim, enough = _ACCURACY[dim]
    aim = aim if settings.tol is None else min(settings.tol, max(aim, 1e-4))
    # The first grid ends where the start has died away along each axis.
    radii = np.arange(0, 12.5, 0.5)
    domain = np.empty((dim, 2))
    for axis, side in np.ndindex(dim, 2):
        t = np.outer(radii, np.eye(dim)[axis]) * (2 * side - 1)
        heights = charted.log_density(t, task.start)
        last = radii[heights >= heights.max() + np.log(aim) - 3].max()
        domain[axis, side] = (2 * side - 1) * max(last + 0.5, 3)
    integrand = _core.ChartedIntegrand(charted, 0.1 * aim)
    return _solvers.by_quadrature(
        integrand, task, domain, replace(settings, aim=aim, enough=enough), breaks
    )
