"""Figures of the filter's progress. Importing this module loads matplotlib."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from pfcore._base._plotting import BLUE


def plot_run(history: dict[str, Any], lineage: list[Any]) -> Figure:
    from matplotlib import pyplot
    from matplotlib.collections import LineCollection

    figure, (left, right) = pyplot.subplots(
        1, 2, figsize=(10, 4), sharey=True, layout="constrained"
    )
    left.plot(history["nfev"], history["median"], color="0.6", label="median")
    left.plot(history["nfev"], history["best"], color=BLUE, label="best")
    left.set(title="Convergence", xlabel="evaluations", ylabel="measured value")
    left.legend()
    links = [
        [(step, before[int(parent), 1]), (step + 1, value)]
        for step, (before, after) in enumerate(itertools.pairwise(lineage), 1)
        for parent, value in after
        if 0 <= parent < len(before) and np.isfinite([value, before[int(parent), 1]]).all()
    ]
    right.add_collection(LineCollection(links, colors=BLUE, linewidths=0.7, alpha=0.5))
    right.set(title="Ancestry: each particle joined to its parent", xlabel="step")
    if len(history["best"]) and 0 < history["best"].min() < np.inf:
        left.set_yscale("log")
    right.autoscale_view()
    return figure
