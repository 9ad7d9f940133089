"""A model's density over its data. Importing this module loads matplotlib."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from pfcore._base._checks import Array
from pfcore._densities._density import DiscreteDensity
from pfcore._densities._states import StateValues
from pfcore._model._marginal import smoothed_histogram

if TYPE_CHECKING:
    from pfcore._model._model import Model

_COLOUR = "#0072B2"
_DRAWS = 200_000
# In widths of the middle nine tenths of the draws.
_FENCE = 1.5
_ENCLOSED = (0.99, 0.9, 0.5)


def plot_model(model: Model, rows: Array | None, indices: list[int]) -> Figure:
    draws = model.sample(_DRAWS, seed=0)
    ends = _limits(draws, rows, fenced=not model._discrete)

    count = len(indices)
    side = min(2.2 * count + 1.5, 20)
    figure = pyplot.figure(figsize=(6.4, 4.2) if count == 1 else (side, side))
    figure.subplots_adjust(
        left=0.9 / side if count > 1 else 0.12,
        right=0.97,
        bottom=0.7 / side if count > 1 else 0.12,
        top=0.93,
        wspace=0.08,
        hspace=0.08,
    )
    for i, down in enumerate(indices):
        for j, across in enumerate(indices[: i + 1]):
            axes = figure.add_subplot(count, count, i * count + j + 1, xlim=ends[across])
            if isinstance(model._density, DiscreteDensity):
                _draw_states(axes, model._density, rows, [across, down][: 1 + (i != j)])
            elif i == j:
                _draw_one(axes, model, draws, rows, across, ends[across])
            else:
                _draw_pair(axes, draws, rows, [across, down], ends)
            axes.locator_params(nbins=8 if count == 1 else 4)
            axes.tick_params(labelbottom=i == count - 1, labelleft=j == 0)
            if i == count - 1:
                axes.set_xlabel(model.columns[across], parse_math=False)
            if j == 0:
                axes.set_ylabel(
                    model.columns[down] if i else "probability" if model._discrete else "density",
                    parse_math=False,
                )
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="upper right", bbox_to_anchor=(0.96, 0.92)
    )
    title = "Maximum-entropy fit" if model.converged else "NOT CONVERGED"
    figure.suptitle(
        title if count == 1 or model._discrete else f"{title}; contours hold 50%, 90% and 99%"
    )
    return figure


def _limits(draws: Array, rows: Array | None, fenced: bool) -> Array:
    """(d, 2). The fence keeps a long tail or a gross outlier from squeezing the rest to a line."""
    lowest, low, high, highest = np.quantile(draws, [0.001, 0.05, 0.95, 0.999], axis=0)
    if rows is not None:
        lowest, highest = (
            np.minimum(lowest, rows.min(axis=0)),
            np.maximum(highest, rows.max(axis=0)),
        )
    if fenced:
        lowest = np.maximum(lowest, low - _FENCE * (high - low))
        highest = np.minimum(highest, high + _FENCE * (high - low))
    margin = 0.04 * (highest - lowest)
    return np.column_stack([lowest - margin, highest + margin])


def _within(values: Array, ends: Array) -> Array:
    return values[(values >= ends[0]) & (values <= ends[1])]


def _draw_states(
    axes: Any, density: DiscreteDensity, rows: Array | None, columns: list[int]
) -> None:
    """Probabilities as heights for one variable, and as areas for two."""
    shown = [("fit", density.marginal_states(columns), {"color": _COLOUR, "facecolor": "none"})]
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


def _draw_one(
    axes: Any, model: Model, draws: Array, rows: Array | None, column: int, ends: Array
) -> None:
    if rows is not None:
        bins = int(np.clip(np.sqrt(len(rows)) * 1.2, 8, 60))
        shown = _within(rows[:, column], ends)
        counts, edges = np.histogram(shown, bins)
        hidden = f" ({len(rows) - len(shown):,} off the axis)" if len(shown) < len(rows) else ""
        heights = counts / (len(rows) * np.diff(edges))
        axes.hist(edges[:-1], edges, weights=heights, color="0.8", label=f"data{hidden}")
    x = np.linspace(ends[0], ends[1], 300)
    marginal = model if len(model.columns) == 1 else model.marginal(column)
    if getattr(marginal, "exact", True):
        heights = marginal.pdf(x)
    else:
        inner = _within(draws[:, column], ends)
        heights = smoothed_histogram(inner[:, None])[0](x[:, None]) * len(inner) / len(draws)
    axes.plot(x, heights, color=_COLOUR, label="fit")
    axes.set_ylim(bottom=0)


def _draw_pair(axes: Any, draws: Array, rows: Array | None, pair: list[int], ends: Array) -> None:
    from scipy.ndimage import gaussian_filter

    if rows is not None:
        axes.plot(*rows[:2000, pair].T, ".", color="0.45", markersize=2, alpha=0.7, zorder=1)
    counts, across, down = np.histogram2d(draws[:, pair[0]], draws[:, pair[1]], 80, ends[pair])
    heights = gaussian_filter(counts, 1.0)
    falling = np.sort(heights, axis=None)[::-1]
    places = np.searchsorted(np.cumsum(falling), np.multiply(_ENCLOSED, len(draws)))
    places = places[places < len(falling)]
    centres = [(edges[1:] + edges[:-1]) / 2 for edges in (across, down)]
    axes.contour(*centres, heights.T, np.unique(falling[places]), colors=_COLOUR, linewidths=1)
    axes.set_ylim(ends[pair[1]])
