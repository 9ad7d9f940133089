"""The core's three stages: each column, their dependence, and Z."""

from __future__ import annotations

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._families._flexible._sample import Sample

DEFAULT_TOL = 0.01
"""For the standard error of log Z. A fit aims well below it."""
_AIM = 0.003
_MOST_DRAWN_VALUES = {"aim": 3e6, "tol": 2e8}


def fit_margin(
    sample: Sample, column: int, whole: _core.WeightedColumn | None, support: Array, threads: int
) -> _core.MarginFit:
    """``whole`` is the column of all rows, where ``sample`` has only some."""
    return _core.fit_margin(
        _core.WeightedColumn(sample.values[:, column], sample.weights, sample.weights.sum()),
        whole or _core.WeightedColumn(np.empty(0), np.empty(0), 0),
        (support[0], support[1]),
        sample.steps[column],
        threads,
    )


def fit_dependence(
    sample: Sample, fits: list[_core.MarginFit], threads: int
) -> _core.DependenceFit:
    return _core.fit_dependence(fits, sample.values, sample.weights, threads)


def normalise(
    density: _core.FlexibleDensity, tol: float | None, seed: int, threads: int
) -> tuple[float, float, float]:
    """log Z, its standard error, and the entropy."""
    aim, most = (
        (_AIM, _MOST_DRAWN_VALUES["aim"]) if tol is None else (tol, _MOST_DRAWN_VALUES["tol"])
    )
    return density.normalise(aim, most / (len(density.margins) + 2), seed, threads)
