"""Finding where potentials of one variable jump, however close together those places are."""

from __future__ import annotations

import numpy as np

from pfcore._base._checks import Array
from pfcore._maxent._chart import Chart
from pfcore._maxent._family import RealFamily

_MOST_JUMPS = 200
_HALVINGS = 60
_POINTS_IN_A_PIECE = 16


def find_jumps(family: RealFamily) -> Array:
    """Their places in x. Each potential is bisected where it changes more than it does nearby."""
    if family.dim > 1:
        return np.empty(0)
    chart = Chart.plain(family.support)
    charted, t = family._charted(chart), np.linspace(-12, 12, 1201)
    table, log_base = charted.table(t[:, None])
    t, table = t[log_base > -np.inf], table[log_base > -np.inf]
    changes = np.abs(np.diff(table, axis=0))
    nearby = np.pad(changes, ((2, 2), (0, 0)), "edge") if len(changes) else changes
    usual = np.maximum(np.minimum(nearby[:-4], nearby[1:-3]), np.minimum(nearby[3:-1], nearby[4:]))
    rows, terms = np.nonzero(changes > 4 * usual + 1e-6 * np.abs(table[1:]))
    if not 0 < len(rows) <= _MOST_JUMPS:
        return np.empty(0)
    lower, upper, below, above = t[rows], t[rows + 1], table[rows, terms], table[rows + 1, terms]
    for _ in range(_HALVINGS):
        middle = (lower + upper) / 2
        values = charted.table(middle[:, None])[0][np.arange(len(rows)), terms]
        left = np.abs(values - below) > np.abs(above - values)
        lower, below = np.where(left, lower, middle), np.where(left, below, values)
        upper, above = np.where(left, middle, upper), np.where(left, values, above)
    is_jump = np.abs(above - below) > 0.2 * changes[rows, terms]
    return np.unique(chart.to_x(upper[is_jump, None]))


def in_chart(jumps: Array, chart: Chart) -> Array:
    places = chart.native.t_of_x(jumps[:, None])[:, 0] if len(jumps) else jumps
    return places[np.abs(places) < 25]


def cells_between(t: Array, breaks: Array) -> tuple[Array, Array]:
    """A midpoint rule as fine as the points ``t``, which sees every piece between the breaks.

    Returns its points as rows, and the logs of their widths.
    """
    ends = np.concatenate(
        [[min(t.min(), breaks[0] - 0.5)], breaks, [max(t.max(), breaks[-1] + 0.5)]]
    )
    pieces = np.linspace(ends[:-1], ends[1:], _POINTS_IN_A_PIECE + 1)
    edges = np.unique(np.append(t, pieces))
    return (edges[1:, None] + edges[:-1, None]) / 2, np.log(np.diff(edges))
