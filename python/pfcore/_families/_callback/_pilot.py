"""Finding where a family of callbacks has its mass, and multipliers to start from.

Nothing is known of the potentials, so both come from Newton's method on importance samples.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._base._errors import InfeasibleMomentsError
from pfcore._data._rows import Means, ObservedMoments
from pfcore._families._callback import _jumps
from pfcore._maxent import _basis, _solvers
from pfcore._maxent._chart import Chart
from pfcore._maxent._family import RealFamily
from pfcore._maxent._slack import Slack
from pfcore._maxent._walk import walk

MOST_EXACT_DIMENSIONS = 4
_MOST_ROUNDS = 150
_ELITE_SHARE = 1 / 8


@dataclass(frozen=True)
class Pilot:
    """The fit to an importance sample in one chart."""

    chart: Chart
    t: Array
    potentials: Array
    log_weights: Array
    """Of the points under the fit; they add up to Z for potentials less their targets."""
    alpha: Array
    solved: bool
    on_cells: bool = False
    """Whether the points are cells of a grid, where one may rightly have much of the weight."""

    @property
    def log_z(self) -> float:
        return float(np.logaddexp.reduce(self.log_weights))

    @property
    def is_sharp(self) -> bool:
        """Whether enough of the points share the weight for the fit to be trusted."""
        weights = np.exp(self.log_weights - self.log_z)
        return self.solved and weights @ weights * _ELITE_SHARE * len(weights) < 1

    def clipped_weights(self) -> Array:
        """The best points count equally, so that a few of them cannot take all the weight."""
        if self.on_cells and self.solved:
            return np.exp(self.log_weights - self.log_weights.max())
        ceiling = np.quantile(self.log_weights, 1 - _ELITE_SHARE, method="higher")
        return np.exp(np.minimum(self.log_weights - ceiling, 0))

    def basis(self, family: RealFamily, slack: Slack) -> Array:
        fitted = np.exp(self.log_weights - self.log_z) if self.solved else 0.0
        weights = self.clipped_weights()
        weights = fitted + 1e-3 * weights / weights.sum()
        matrix, dependent = _basis.whitening_if_possible(
            self.potentials, weights * _nearness(self.t), family
        )
        return (
            matrix
            if dependent is None
            else _basis.whitening(self.potentials, weights, family, slack)
        )


def _fit_sample(
    family: RealFamily,
    moments: Array,
    chart: Chart,
    slack: Slack,
    last: Pilot | None,
    jumps: Array,
    wide: bool,
) -> Pilot:
    """A ``wide`` sample also reaches the tails."""
    t, log_proposal = _proposal(family, wide)
    if len(breaks := _jumps.in_chart(jumps, chart)):
        t, log_widths = _jumps.cells_between(t, breaks)
        log_proposal = -log_widths
    potentials, log_base = family._charted(chart).table(t)
    counts = log_base > -np.inf
    if counts.sum() <= family.size + 8:
        raise ValueError(
            "fn and log_reference are finite at almost none of the points tried; give a support "
            "that holds only points where they are"
        )
    t, potentials, log_weights = t[counts], potentials[counts], (log_base - log_proposal)[counts]
    near = _nearness(t)
    known = None
    if last is not None and last.solved:
        heights = log_weights - (potentials - moments) @ last.alpha
        if np.logaddexp.reduce(heights) < last.log_z + 2:
            known, near = last.alpha, near * np.exp(heights - heights.max())
    matrix = _basis.whitening_if_possible(potentials, near, family)[0]
    centre = near @ potentials / near.sum()
    table, target = (potentials - centre) @ matrix.T, matrix @ (moments - centre)
    start = matrix.T @ _levelling(table, log_weights, near) if known is None else known
    task = replace(_basis.task(matrix, start, family), means=Means.without_folds(target))
    measure = _core.TableMeasure(table, log_weights)
    beta, solved = _core.newton(
        measure, task.likelihood(slack), slack.allowed(task.start), 100, 1e-3, 1
    )
    if (
        not slack.penalised
        and np.logaddexp.reduce(log_weights - (table - target) @ beta) < log_weights.min()
    ):
        # No weights on these points give the moments, so only the way to them is of use.
        beta = slack.allowed(task.start + 1e4 * (beta - task.start))
    return Pilot(
        chart,
        t,
        potentials,
        log_weights - (table - target) @ beta,
        matrix.T @ beta,
        solved,
        len(breaks) > 0,
    )


def _nearness(t: Array) -> Array:
    """Weights that keep a few far points, with their huge potentials, from setting the scale."""
    return np.exp(-(np.maximum(np.abs(t).max(axis=1) - 2, 0) ** 4).clip(max=600))


def _levelling(table: Array, log_weights: Array, near: Array) -> Array:
    """Multipliers that about level the weights of the near points, and leave no far one above them.

    Newton's method is lost where one point has all the weight.
    """
    design = np.column_stack([table, np.ones(len(table))])
    heights = log_weights - np.median(log_weights)
    roots, wanted = np.sqrt(near), heights.copy()
    sizes = np.abs(design).max(axis=1)
    for _ in range(8):
        fitted = np.linalg.lstsq(design * roots[:, None], wanted * roots, 1e-12)[0]
        excess = heights - design @ fitted
        high = excess > np.quantile(excess[near > 0.5 * near.max()], 0.9) + 2
        if not high.any():
            break
        roots[high] = np.maximum(4 * roots[high], 30 / sizes[high])
        wanted[high] = heights[high] + 1e-3 * sizes[high]
    return fitted[:-1]


def _proposal(family: RealFamily, wide: bool) -> tuple[Array, Array]:
    """Points of a mixture of Gaussians, and the log of their number times its density."""
    dim = family.dim
    spreads = 0.9 + np.array([0.4, 1.5] if wide else [0.4]) / dim**0.5
    count = 2048 + 20 * family.size
    normals = np.random.default_rng(0).standard_normal((count // 2, dim))
    t = np.vstack([sign * spread * normals for spread in spreads for sign in (1, -1)])
    parts = -(t**2).sum(axis=1) / 2 / spreads[:, None] ** 2 - dim * np.log(spreads)[:, None]
    return t, np.logaddexp.reduce(parts) + np.log(count) - dim * np.log(2 * np.pi) / 2


def locate(family: RealFamily, observed: ObservedMoments, slack: Slack, jumps: Array) -> Pilot:
    """Moves a chart to its best points until it stays put, as the cross-entropy method does."""
    moments, chart = observed.moments, _first_chart(observed, family)
    first = pilot = _fit_sample(family, moments, chart, slack, None, jumps, wide=False)
    for turn in range(_MOST_ROUNDS):
        moved = _next_chart(pilot, may_widen=turn < 20)
        if _is_lost(moved):
            # Targets with slack say little of the scale, so the first chart is the better guess.
            chart, pilot = (first.chart, first) if slack else (chart, pilot)
            break
        shift = np.abs(moved.centre - chart.centre) / chart.width
        change = np.maximum(shift, np.abs(np.log(moved.width / chart.width))).max()
        chart = moved
        if change < 0.15:
            break
        pilot = _fit_sample(family, moments, chart, slack, pilot, jumps, wide=False)
    if not pilot.solved and not slack and observed.rows is None:
        seen = np.vstack([pilot.potentials, first.potentials])
        _refute(family, moments, pilot, seen)
        _refute(family, moments, first, seen)
    if family.dim > MOST_EXACT_DIMENSIONS and not pilot.is_sharp:
        broad = _levelled(family, moments, _broad(first.chart, pilot.chart))
        return _walked(family, moments, slack, broad)
    return _fit_sample(family, moments, chart, slack, pilot, jumps, wide=True)


def _broad(first: Chart, last: Chart) -> Chart:
    """For when importance samples have shown only the place and the scale. Their chart may have
    closed in on one mode, and tempering flattens a density no further than to its chart."""
    near = (np.abs(last.centre - first.centre) < 2 * first.width) & (
        np.abs(np.log(last.width / first.width) + 0.8) < 1.5
    )
    return first if near.mean() > 0.9 else replace(last, width=1.5 * last.width)


def _levelled(family: RealFamily, moments: Array, chart: Chart) -> Pilot:
    """With the multipliers that come nearest to the chart's own Gaussian."""
    t, log_proposal = _proposal(family, wide=False)
    potentials, log_base = family._charted(chart).table(t)
    counts = log_base > -np.inf
    t, potentials, log_weights = t[counts], potentials[counts], (log_base - log_proposal)[counts]
    even = np.ones(len(t))
    matrix = _basis.whitening_if_possible(potentials, even, family)[0]
    alpha = matrix.T @ _levelling((potentials - moments) @ matrix.T, log_weights, even)
    return Pilot(chart, t, potentials, log_weights - (potentials - moments) @ alpha, alpha, False)


def _walked(family: RealFamily, moments: Array, slack: Slack, pilot: Pilot) -> Pilot:
    alpha = np.maximum(slack.allowed(made_proper(family, pilot)), family._lower)
    target = _core.ChartedTarget(family._charted(pilot.chart, moments, np.eye(family.size)))
    alpha, t = walk(target, alpha, family, slack)
    if t is not None:
        # Chains that came from far apart agree, so the chart may close in on them.
        chart = pilot.chart.around(pilot.chart.native.image(t).v, np.ones(len(t)))
        pilot = _levelled(family, moments, chart)
    return replace(pilot, alpha=alpha)


def _first_chart(observed: ObservedMoments, family: RealFamily) -> Chart:
    plain = Chart.plain(family.support)
    if observed.rows is None:
        return plain
    z = (observed.rows.shown(20_000) - observed.rows.loc) / observed.rows.scale
    # Rows on an edge would be infinitely far away.
    z = z[((z > family.support[:, 0]) & (z < family.support[:, 1])).all(axis=1)]
    return (
        plain.around(plain.native.v_of_x(z), np.ones(len(z))) if len(z) > 3 * family.dim else plain
    )


def _next_chart(pilot: Pilot, may_widen: bool) -> Chart:
    chart = pilot.chart
    moved = chart.around(chart.native.image(pilot.t).v, pilot.clipped_weights())
    # A chart that is still travelling must not narrow, and one that sees no change must widen.
    width = np.hypot(moved.width, moved.centre - chart.centre)
    if may_widen and not pilot.solved and (np.ptp(pilot.potentials, axis=0) == 0).any():
        width = np.maximum(width, 2 * chart.width)
    return replace(moved, width=width)


def _is_lost(chart: Chart) -> bool:
    """Whether it has run off, or shrunk, beyond what doubles can follow."""
    logarithmic, size = np.isfinite(chart.support).any(axis=1), np.abs(chart.centre)
    too_far = size + chart.width > np.where(logarithmic, 200, 1e40)
    too_narrow = chart.width < 1e-8 * np.maximum(size, np.where(logarithmic, 1, 1e-40))
    return bool((too_far | too_narrow).any())


def _refute(family: RealFamily, moments: Array, pilot: Pilot, seen: Array) -> None:
    """Where the points cannot have the moments, Newton's method ends on a plane between them."""
    sizes = np.ptp(pilot.potentials, axis=0) + np.abs(moments) * 1e-9 + 1e-300
    outside = np.sign(np.clip(moments, pilot.potentials.min(0), pilot.potentials.max(0)) - moments)
    planes = [pilot.alpha * sizes, *np.diag(outside)[np.flatnonzero(outside)[:10]]]
    charted = family._charted(pilot.chart, moments, np.diag(1 / sizes))
    integrand = _core.ChartedIntegrand(charted, 1.0)
    if any(
        ((seen - moments) / sizes @ plane).min() > 0 and integrand.lowest_energy(plane) > 0
        for plane in planes
    ):
        raise InfeasibleMomentsError(_solvers.INFEASIBLE)


def made_proper(family: RealFamily, pilot: Pilot) -> Array:
    """Adds what it takes of the potentials that grow in one direction only, if any amount does."""
    plain = _core.ChartedTarget(family._charted(pilot.chart))
    if plain.admits(pilot.alpha):
        return pilot.alpha
    far, log_base = family._charted(pilot.chart).table(2.5 * pilot.t)
    low, middle, high = np.quantile(pilot.potentials, [0.1, 0.5, 0.9], axis=0)
    above, below = far[log_base > -np.inf].max(0) - middle, middle - far[log_base > -np.inf].min(0)
    sign = (above > 5 * below).astype(float) - (below > 5 * above)
    confining = sign / np.where(high > low, high - low, np.inf)
    wrong = sign * pilot.alpha <= 0
    for share in np.geomspace(1e-4, 10, 11):
        alpha = np.where(wrong & (sign != 0), 0, pilot.alpha) + share * confining
        if plain.admits(np.maximum(alpha, family._lower)):
            return alpha
    return pilot.alpha
