"""A model's density over its data. Importing this module loads matplotlib."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from pfcore._base._checks import Array
from pfcore._base._plotting import BLUE, draw_corner
from pfcore._maxent._density import DiscreteDensity
from pfcore._maxent._histogram import smoothed_histogram
from pfcore._maxent._states import StateValues
from pfcore._model._joint import Joint
from pfcore._model._marginal import Marginal
from pfcore._model._plot_axis import PlotAxis, axis_for

_DRAWS = 200_000
_ENCLOSED = (0.99, 0.9, 0.5)
_BINS = 120


def plot_model(model: Joint, converged: bool, rows: Array | None, indices: list[int]) -> Figure:
    draws = model._draws(_DRAWS, seed=0).astype(float)
    shown = {
        k: axis_for(model, k, draws[:, k], None if rows is None else rows[:, k]) for k in indices
    }
    count = len(indices)
    side = min(2.2 * count + 1.5, 20)
    figure = pyplot.figure(figsize=(6.4, 4.2) if count == 1 else (side, side))
    room = 1.2 if any(axis.levels is not None for axis in shown.values()) else 0.9
    figure.subplots_adjust(
        left=room / side if count > 1 else 0.12,
        right=0.97,
        bottom=room / (side if count > 1 else 6),
        top=0.93,
        wspace=0.08,
        hspace=0.08,
    )
    panels = np.full((count, count), None)
    for i, j in np.transpose(np.tril_indices(count)).tolist():
        panels[i, j] = figure.add_subplot(count, count, i * count + j + 1)

    def draw(axes: Any, j: int, i: int) -> None:
        across, down = indices[j], indices[i]
        if isinstance(model._density, DiscreteDensity):
            _draw_states(axes, model._density, rows, [across, down][: 1 + (i != j)])
        elif i == j:
            _draw_one(axes, model, across, shown[across])
        else:
            _draw_pair(axes, shown[across], shown[down])
        shown[across].label(axes.xaxis, 8 if count == 1 else 4)
        if i != j:
            shown[down].label(axes.yaxis, 4)

    draw_corner(panels, [model.columns[k] for k in indices], [shown[k].ends for k in indices], draw)
    is_discrete = model._discrete or shown[indices[0]].levels is not None
    panels[0, 0].set_ylabel("probability" if is_discrete else "density")
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="upper right", bbox_to_anchor=(0.96, 0.92)
    )
    title = "Model of the table" if model._codings else "Maximum-entropy fit"
    title = title if converged else "NOT CONVERGED"
    key = "contours hold 50%, 90% and 99%" + "; bars hold 50% and 90%" * (room > 1)
    figure.suptitle(title if count == 1 or model._discrete else f"{title}; {key}")
    return figure


def _draw_states(
    axes: Any, density: DiscreteDensity, rows: Array | None, columns: list[int]
) -> None:
    """Probabilities as heights for one variable, and as areas for two."""
    shown = [("fit", density.marginal_states(columns), {"color": BLUE, "facecolor": "none"})]
    if rows is not None:
        counted = StateValues.of_rows(rows[:, columns], np.ones(len(rows)))
        shown.insert(0, ("data", counted, {"color": "0.75"}))
    for label, table, style in shown:
        shares = np.exp(table.values)
        if len(columns) == 1:
            axes.scatter(table.states.x[:, 0], shares, label=label, **style)
        else:
            axes.scatter(
                *table.states.x.T, 200 * shares / np.exp(shown[-1][1].values.max()), **style
            )
    if len(columns) == 1:
        axes.set_ylim(0, 1.2 * axes.get_ylim()[1])


def _draw_one(axes: Any, model: Joint, column: int, axis: PlotAxis) -> None:
    rows = None if axis.rows is None else axis.rows[~np.isnan(axis.rows)]
    if axis.levels is not None:
        places = np.arange(len(axis.levels))
        if rows is not None:
            axes.bar(places, np.mean(rows[:, None] == places, axis=0), color="0.8", label="data")
        shares = np.mean(axis.draws[:, None] == places, axis=0)
        axes.bar(places, shares, fill=False, edgecolor=BLUE, label="fit")
        return
    if rows is not None:
        counts, edges = np.histogram(
            axis.within(rows), int(np.clip(np.sqrt(len(rows)) * 1.2, 8, 60))
        )
        off = len(rows) - counts.sum()
        label = f"data ({off:,} off the axis)" if off else "data"
        axes.hist(
            edges[:-1],
            edges,
            weights=counts / (len(rows) * np.diff(edges)),
            color="0.8",
            label=label,
        )
    t = np.linspace(axis.ends[0], axis.ends[1], 300)
    marginal = Marginal(model, [column])
    if (marginal.exact or len(model.columns) == 1) and not model._codings:
        pdf = model.pdf if len(model.columns) == 1 else marginal.pdf
        heights = pdf(axis.values(t)) * np.gradient(axis.values(t), t, edge_order=2)
    else:
        # A point mass or coarse rounding is blurred, as the histogram blurs it.
        inner = axis.within(axis.draws)
        blur = (
            np.ptp(axis.ends)
            / 40
            * bool(model._codings)
            * np.random.default_rng(0).normal(size=len(inner))
        )
        heights = (
            smoothed_histogram((inner + blur)[:, None])[0](t[:, None])
            * len(inner)
            / len(axis.draws)
        )
    axes.plot(t, heights, color=BLUE, label="fit")
    axes.set_ylim(bottom=0)


def _draw_pair(axes: Any, across: PlotAxis, down: PlotAxis) -> None:
    if across.levels is not None and down.levels is not None:
        _draw_circles(axes, across, down)
        return
    if across.rows is not None:
        axes.plot(
            across.scattered(),
            down.scattered(),
            ".",
            color="0.45",
            markersize=2,
            alpha=0.7,
            zorder=1,
        )
    if across.levels is None and down.levels is None:
        _draw_contours(axes, across, down)
        return
    levels, numbers, lines = (
        (across, down, axes.vlines) if down.levels is None else (down, across, axes.hlines)
    )
    for place in np.unique(levels.draws[~np.isnan(levels.draws)]):
        ends = np.quantile(numbers.draws[levels.draws == place], [0.05, 0.25, 0.95, 0.75])
        lines([place] * 2, ends[:2], ends[2:], color=BLUE, linewidths=[1, 3.5])


def _draw_circles(axes: Any, across: PlotAxis, down: PlotAxis) -> None:
    """Each pair of levels has an area in proportion to its probability."""
    edges = [np.arange(axis.ends[0], axis.ends[1] + 0.5) for axis in (across, down)]
    largest = (110 / max(map(len, edges))) ** 2
    styles: dict[str, Any] = {
        "draws": {"edgecolor": BLUE, "facecolor": "none"},
        "rows": {"color": "0.8", "zorder": 0},
    }
    unit = None
    for part, style in styles.items():
        if getattr(across, part) is not None:
            counts = np.histogram2d(getattr(across, part), getattr(down, part), edges)[0]
            shares = counts / max(counts.sum(), 1)
            unit = unit or largest / shares.max()
            axes.scatter(
                *np.indices(shares.shape),
                unit * shares,
                linewidths=0.8 * (part == "draws"),
                **style,
            )


def _draw_contours(axes: Any, across: PlotAxis, down: PlotAxis) -> None:
    from scipy.signal import fftconvolve

    # NumPy's histogram2d sorts each draw into its bins, which takes most of a plot's time.
    edges = [np.linspace(axis.ends[0], axis.ends[1], _BINS + 1) for axis in (across, down)]
    x, y = (
        (axis.draws - own[0]) / (own[1] - own[0])
        for axis, own in zip((across, down), edges, strict=True)
    )
    inside = (x >= 0) & (x < _BINS) & (y >= 0) & (y < _BINS)
    places = x[inside].astype(np.intp) * _BINS + y[inside].astype(np.intp)
    counts = np.bincount(places, minlength=_BINS**2).reshape(_BINS, _BINS)
    # The kernel leans as the draws do, so that it smooths along a ridge and not across it.
    cells = np.indices(counts.shape).reshape(2, -1)
    covariance = 0.016 * np.cov(cells, aweights=counts.ravel() + 1e-9) + np.diag(
        [0.7 + (0.6 * axis.step * _BINS / np.ptp(axis.ends)) ** 2 for axis in (across, down)]
    )
    offsets = np.indices((41, 41)).reshape(2, -1) - 20
    kernel = np.exp(-np.sum(offsets * np.linalg.solve(covariance, offsets), axis=0) / 2)
    heights = fftconvolve(counts, kernel.reshape(41, 41) / kernel.sum(), "same")
    falling = np.sort(heights, axis=None)[::-1]
    places = np.searchsorted(np.cumsum(falling), np.multiply(_ENCLOSED, len(across.draws)))
    centres = [(each[1:] + each[:-1]) / 2 for each in edges]
    levels = np.unique(falling[places[places < len(falling)]])
    axes.contour(*centres, heights.T, levels, colors=BLUE, linewidths=1)
