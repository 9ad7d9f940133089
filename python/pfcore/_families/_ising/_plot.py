"""An Ising model's couplings and correlations. Importing this module loads matplotlib."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.figure import Figure

from pfcore._base._checks import Array
from pfcore._base._plotting import BLUE
from pfcore._families._ising._density import IsingDensity
from pfcore._families._ising._family import pair_matrix

_MOST_NAMED = 40


def plot_ising(
    density: IsingDensity, observed: Array, names: Sequence[str], spins: list[int], converged: bool
) -> Figure:
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(11, 5), layout="constrained")
    couplings = density.couplings[1:, 1:][np.ix_(spins, spins)]
    reach = np.abs(couplings).max() or 1
    image = left.imshow(couplings, cmap="RdBu_r", vmin=-reach, vmax=reach)
    figure.colorbar(image, ax=left, label="coupling", shrink=0.8)
    if len(spins) <= _MOST_NAMED:
        labels = [names[k] for k in spins]
        left.set_xticks(range(len(spins)), labels, rotation=90, fontsize=8, parse_math=False)
        left.set_yticks(range(len(spins)), labels, fontsize=8, parse_math=False)
    _draw_correlations(
        right, *(_correlations(m, len(names), spins) for m in (observed, density.fitted))
    )
    figure.suptitle("Ising fit" if converged else "NOT CONVERGED")
    return figure


def _correlations(moments: Array, count: int, spins: list[int]) -> Array:
    products = pair_matrix(moments, count, diagonal=1.0)
    covariance = (products - np.outer(products[0], products[0]))[1:, 1:][np.ix_(spins, spins)]
    spread = np.sqrt(np.maximum(np.diag(covariance), 1e-12))
    return (covariance / np.outer(spread, spread))[np.triu_indices(len(spins), 1)]


def _draw_correlations(axes: Any, observed: Array, fitted: Array) -> None:
    axes.axline((0, 0), slope=1, color="0.7", linewidth=1)
    axes.plot(observed, fitted, ".", color=BLUE, markersize=5)
    axes.set(xlabel="observed correlation of each pair", ylabel="fitted correlation")
    axes.set_box_aspect(1)
