"""The figure of an experiment. Importing this module loads matplotlib."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, MaxNLocator, NullFormatter

from pfcore._base._plotting import BLUE

_METHOD_STYLES = {
    "naive": ("naive (No PF)", BLUE, "o"),
    "generic": ("generic (PF)", "#E69F00", "s"),
    "modified": ("modified (PFB)", "#009E73", "^"),
}


def plot_example(example: int, panels: dict[str, dict[str, Any]], n_samples: int) -> Figure:
    """``panels`` has the outcome under each damping schedule, by its title."""
    figure = Figure(figsize=(10, 4.2), dpi=110, layout="constrained")
    row = figure.subplots(1, len(panels), sharey=True)
    for axes, (title, outcome) in zip(row, panels.items(), strict=True):
        _draw_panel(axes, outcome, n_samples)
        axes.set_title(title, size="medium")
    figure.suptitle(f"Example {example}: {outcome['title']}")
    row[0].set_ylabel("least error per moment in the population")
    row[0].legend()
    return figure


def _draw_panel(axes: Axes, outcome: dict[str, Any], n_samples: int) -> None:
    for method, (label, colour, marker) in _METHOD_STYLES.items():
        row = outcome["methods"][method]
        axes.errorbar(
            np.arange(1, len(row["mean"]) + 1),
            row["mean"],
            row["stderr"],
            label=label,
            color=colour,
            marker=marker,
            markersize=4,
            capsize=2,
        )
    axes.axhline(
        outcome["floor"],
        color="0.3",
        linestyle="--",
        label=f"error of {n_samples:,} independent draws",
    )
    axes.set(xlabel="iteration", yscale="log")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(alpha=0.25)
