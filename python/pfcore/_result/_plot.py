"""The figure of a run's evaluations. Importing this module loads matplotlib."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from pfcore._base._checks import Array
from pfcore._base._plotting import BLUE, ORANGE, draw_corner
from pfcore._base._text import printable
from pfcore._study._named_outputs import open_ends
from pfcore._study._names import levels_of

_MOST_VARIABLES = 6
_MOST_POINTS = 5000
_MOST_TICKS = 12
# The squared radii within which a pair of normal errors lies.
_ELLIPSES = {"68%": (-2 * np.log(0.32), "-"), "95%": (-2 * np.log(0.05), "--")}


def plot_result(result: Any, names: list[str]) -> Figure:
    """Values along each variable on the diagonal, and each pair of variables below it."""
    record = result.evaluations
    thinning = slice(None, None, len(record) // _MOST_POINTS + 1)
    points, values, failed = record.x[thinning], record.value[thinning], record.failed[thinning]
    shown = [k for k in range(len(names)) if len(points) and np.ptp(points[:, k]) > 0][
        :_MOST_VARIABLES
    ] or [0]
    cov = result.get("cov", np.zeros((len(names),) * 2))
    levels = [levels_of(record._names).get(name, []) for name in record._names or names]
    limits = {
        k: (-0.5, len(levels[k]) - 0.5)
        if levels[k]
        else _limits(points[:, k], result.x[k], cov[k, k])
        for k in shown
    }
    in_view = np.all(
        [(low <= points[:, k]) & (points[:, k] <= high) for k, (low, high) in limits.items()],
        axis=0,
    )
    good = in_view & np.isfinite(values)
    order = np.flatnonzero(good)[np.argsort(-values[good])]
    low, high = np.quantile(values[good], [0, 0.95]) if good.any() else (0, 1)
    dots: dict[str, Any] = {"c": values[order], "s": 7, "vmin": low, "vmax": high, "linewidths": 0}
    label = "cost of one call" if "cost" in result else "value of one call"

    size = 2.3 * len(shown) + 1.5
    limited = list(result.get("limits", ()))[:_MOST_VARIABLES]
    figure = pyplot.figure(figsize=(size + 1.5, size + 2.6 * bool(limited)), layout="constrained")
    corner: Any = figure
    if limited:
        corner, below = np.ravel(np.array(figure.subfigures(2, height_ratios=[size, 2.6])))
        for panel, name in zip(
            below.subplots(1, len(limited), squeeze=False)[0], limited, strict=True
        ):
            _draw_limit(panel, result, name, thinning)
            panel.set_ylabel(label)
    panels = corner.subplots(len(shown), len(shown), squeeze=False, sharex="col")

    def draw(panel: Any, across: int, up: int) -> None:
        i, j = shown[across], shown[up]
        panel.scatter(points[order, i], values[order] if i == j else points[order, j], **dots)
        if i == j:
            panel.axvline(result.x[i], color=ORANGE, linewidth=1)
            if high > low:
                panel.set_ylim(low - 0.05 * (high - low), high + 0.3 * (high - low))
            panel.set_ylabel(label)
            return
        if len(crosses := points[failed & in_view][:, [i, j]]):
            panel.plot(*crosses.T, "x", color="0.5", markersize=3, label="failed")
        panel.plot(result.x[i], result.x[j], "+", color=ORANGE, markersize=10, label="answer")
        _draw_ellipses(panel, result.x[[i, j]], cov[np.ix_([i, j], [i, j])])

    draw_corner(panels, [names[k] for k in shown], list(limits.values()), draw, label_inner=True)
    for place, k in enumerate(shown):
        if levels[k] and len(levels[k]) <= _MOST_TICKS:
            ticks = range(len(levels[k])), [printable(each) for each in levels[k]]
            panels[-1, place].set_xticks(*ticks, parse_math=False, rotation=30)
            for panel in panels[place, :place]:
                panel.set_yticks(*ticks, parse_math=False)
    corner.colorbar(panels[-1, -1].collections[0], ax=panels, label=label, shrink=0.6, extend="max")
    handles = {
        each.get_label(): each
        for panel in panels.flat
        for each in panel.get_legend_handles_labels()[0]
    }
    if handles:
        panels[0, -1].legend(handles.values(), handles.keys(), loc="center", frameon=False)
    figure.suptitle(f"{good.sum():,} of {len(record):,} evaluations, near the answer")
    return figure


def _draw_limit(panel: Any, result: Any, name: str, thinning: slice) -> None:
    """The trade-off between one output and the value, by their means at each point."""
    record = result.evaluations
    good = ~record.failed
    _, point, counts = np.unique(record.x[good], axis=0, return_inverse=True, return_counts=True)
    output, value = (
        (np.bincount(point.ravel(), column[good]) / counts)[thinning]
        for column in (record.named_outputs[name], record.value)
    )
    panel.scatter(
        output, value, s=4 * np.sqrt(counts[thinning]), color=BLUE, alpha=0.5, linewidths=0
    )
    answer = result.means[name], result.get("cost", result.fun)
    panel.plot(*answer, "+", color=ORANGE, markersize=12)
    ends = open_ends(result.limits[name])
    near = [*np.quantile(output, [0.05, 0.85]), answer[0]] if len(output) else []
    shown = np.array([*near, *(end for end in ends if np.isfinite(end))])
    room = np.ptp(shown) / 5 or 1.0
    low, high = shown.min() - room, shown.max() + room
    for end, edge in zip(ends, (low, high), strict=True):
        if np.isfinite(end):
            panel.axvline(end, color=ORANGE, linewidth=1, label="limit")
            panel.axvspan(end, edge, color="0.9", zorder=0)
    panel.set_xlim(low, high)
    panel.set_xlabel(printable(name), parse_math=False)


def _limits(column: Array, answer: float, variance: float) -> tuple[float, float]:
    """Around the answer, with room for the ellipses and for most of the later calls."""
    others = column[column != answer]
    later = np.abs(others[len(others) // 2 :] - answer)
    reach = 1.5 * float(np.quantile(later, 0.7)) if len(later) else 0.0
    if 0 < variance < np.inf:
        reach = float(np.clip(reach, 3 * np.sqrt(variance), 15 * np.sqrt(variance)))
    reach = max(reach, 1e-6 * abs(answer)) or 1.0
    return answer - reach, answer + reach


def _draw_ellipses(panel: Any, centre: Array, cov: Array) -> None:
    if not np.isfinite(cov).all() or not cov.diagonal().all():
        return
    deviations = np.sqrt(cov.diagonal())
    lag = np.arccos(np.clip(cov[0, 1] / deviations.prod(), -1, 1))
    angles = np.linspace(0, 2 * np.pi, 200)
    rim = deviations * np.column_stack([np.cos(angles), np.cos(angles + lag)])
    for share, (square, style) in _ELLIPSES.items():
        panel.plot(
            *(centre + np.sqrt(square) * rim).T, style, color=ORANGE, linewidth=1.2, label=share
        )
