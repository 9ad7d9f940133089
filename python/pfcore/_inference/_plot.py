"""The figure of a posterior. Importing this module loads matplotlib."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from pfcore._base._checks import Array
from pfcore._base._plotting import BLUE, ORANGE, draw_corner
from pfcore._base._text import printable
from pfcore._inference._fit import measured_outputs
from pfcore._study._names import levels_of

if TYPE_CHECKING:
    from pfcore._inference._result import Posterior

_MOST_PARAMETERS = 6
_MOST_LABELS = 12
_SIMULATIONS_SHOWN = 200


def plot_posterior(result: Posterior) -> Figure:
    """Past the limit, parameters that the data did not inform are the first to be left out."""
    shown = sorted(np.argsort(result._uninformed(), kind="stable")[:_MOST_PARAMETERS])
    size = max(1.9 * len(shown) + 1, 5)
    height = size if len(shown) > 1 else 3
    figure = pyplot.figure(figsize=(size + 1, height + 2.8), layout="constrained")
    upper, lower = figure.subfigures(2, height_ratios=[height, 2.8], squeeze=False)[:, 0]
    _draw_pairs(upper.subplots(len(shown), len(shown), squeeze=False, sharex="col"), result, shown)
    _draw_outputs(lower.subplots(), result)
    return figure


def _draw_pairs(panels: Any, result: Posterior, shown: list[int]) -> None:
    names = [printable(result.names[k]) for k in shown]
    layers = {"prior": (result._prior.trial, "0.75"), "posterior": (result._draws, BLUE)}
    edges = [_bin_edges(result, k) for k in shown]

    def draw(panel: Any, across: int, up: int) -> None:
        for label, (draws, colour) in layers.items():
            x, y = draws[:, shown[across]], draws[:, shown[up]]
            if across == up:
                shares = np.histogram(x, edges[up])[0] / len(draws)
                panel.stairs(shares, edges[up], fill=True, color=colour, alpha=0.7, label=label)
                panel.set_yticks([])
            else:
                panel.scatter(x, y, 3, colour, alpha=0.4, linewidths=0)

    draw_corner(panels, names, [each[[0, -1]] for each in edges], draw)
    for place, k in enumerate(shown):
        if count := len(levels_of(result._prior.names).get(result.names[k], ())):
            words = [result._prior.spelt(k, level) for level in range(count)]
            panels[-1, place].set_xticks(range(count), words, parse_math=False)
            if place:
                panels[place, 0].set_yticks(range(count), words, parse_math=False)
    panels[0, -1].legend(
        *panels[0, 0].get_legend_handles_labels(), loc="upper right", frameon=False
    )


def _bin_edges(result: Posterior, k: int) -> Array:
    """Around the posterior, with room to show the prior beside it."""
    low, high = np.quantile(result._draws[:, k], [0.005, 0.995])
    margin = (high - low) / 2 or 1
    least, most = result._prior.trial[:, k].min(), result._prior.trial[:, k].max()
    low, high = max(low - margin, min(least, low)), min(high + margin, max(most, high))
    if result._prior.whole[k] and high - low < 50:
        return np.arange(np.floor(low) - 0.5, np.ceil(high) + 1)
    return np.linspace(low, high, 51)


def _plausible_outputs(result: Posterior) -> Array:
    """Those of the simulations nearest to draws from the posterior, which spares new ones."""
    from scipy.spatial import KDTree

    record, prior = result.evaluations, result._prior
    places, draws = prior.to_core(record.x), prior.to_core(result._draws)
    good = ~record.failed & np.isfinite(places).all(axis=1)
    outputs = measured_outputs(record, result._observed, result._seed)[good]
    if not good.any():
        return outputs
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(draws.T)))
    whitening = axes / np.sqrt(np.maximum(variances, 1e-12 * variances.max() + 1e-100))
    return outputs[
        KDTree(places[good] @ whitening).query(draws[:_SIMULATIONS_SHOWN] @ whitening)[1]
    ]


def _draw_outputs(panel: Any, result: Posterior) -> None:
    """A few outputs are each put on a scale of their own. Many are taken for a series."""
    observed, outputs = result._observed.values, _plausible_outputs(result)
    places = np.arange(len(observed))
    few = len(observed) <= _MOST_LABELS
    if len(outputs):
        low, middle, high = np.quantile(outputs, [0.025, 0.5, 0.975], axis=0)
        style = {
            "color": BLUE,
            "alpha": 0.4,
            "label": "95% of simulations from the posterior",
        }
        if few:
            unit = np.where(high > low, (high - low) / 4, 1)
            low, high, observed = ((each - middle) / unit for each in (low, high, observed))
            panel.vlines(places, low, high, linewidth=8, **style)
            panel.set_ylabel("from the median, in\nquarters of the range")
        else:
            panel.fill_between(places, low, high, linewidth=0, **style)
            panel.set(xlabel="output", ylabel="value")
    panel.plot(places, observed, ".", color=ORANGE, label="observed")
    if few:
        labels = [printable(label) for label in result._observed.labels]
        panel.set_xticks(places, labels, rotation=30, ha="right", parse_math=False)
        panel.set_xlim(-0.5, len(places) - 0.5)
    panel.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
