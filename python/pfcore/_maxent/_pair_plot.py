"""A model of pairs: its couplings and its correlations. Importing this module loads matplotlib."""

from __future__ import annotations

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from pfcore._base._checks import Array
from pfcore._base._plotting import BLUE

_MOST_NAMED = 40


def plot_pairs(
    couplings: Array, label: str, names: list[str], observed: Array, fitted: Array, title: str
) -> Figure:
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 5), layout="constrained")
    reach = np.abs(couplings).max() or 1
    image = left.imshow(couplings, cmap="RdBu_r", vmin=-reach, vmax=reach)
    figure.colorbar(image, ax=left, label=label, shrink=0.8)
    if len(names) <= _MOST_NAMED:
        left.set_xticks(range(len(names)), names, rotation=90, fontsize=8, parse_math=False)
        left.set_yticks(range(len(names)), names, fontsize=8, parse_math=False)
    right.axline((0, 0), slope=1, color="0.7", linewidth=1)
    right.plot(observed, fitted, ".", color=BLUE, markersize=5)
    right.set(xlabel="observed correlation of each pair", ylabel="fitted correlation")
    right.set_box_aspect(1)
    figure.suptitle(title)
    return figure
