"""The core's three stages: each column, their dependence, and Z."""

from __future__ import annotations

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._families._flexible._sample import LEAST_ROWS, Sample

DEFAULT_TOL = 0.01
"""For the standard error of log Z. A fit aims well below it."""
_AIM = 0.003
# A lone extreme is this many typical gaps beyond the next value, and this many times as far out.
_LONE_GAP, _LONE_RATIO = 4, 2
_MOST_DRAWN_VALUES = {"aim": 3e6, "tol": 2e8}


def fit_margin(
    sample: Sample, column: int, whole: _core.WeightedColumn | None, support: Array, threads: int
) -> _core.MarginFit:
    """``whole`` is the column of all rows, where ``sample`` has only some."""
    values, weights, spikes = sample.values[:, column], sample.weights, sample.spikes.get(column)
    if spikes:
        values, weights, whole = spikes.smooth_values, spikes.smooth_weights, None
    fit = _core.fit_margin(
        _core.WeightedColumn(
            without_lone_extremes(values, weights), weights, max(weights.sum(), LEAST_ROWS)
        ),
        whole or _core.WeightedColumn(np.empty(0), np.empty(0), 0),
        (support[0], support[1]),
        sample.steps[column],
        threads,
    )
    return (
        _core.with_spikes(fit, spikes.intervals, spikes.shares, sample.weights.sum())
        if spikes
        else fit
    )


def without_lone_extremes(values: Array, weights: Array) -> Array:
    """Pulls in a first or last value that the tail before it makes unlikely.

    The splines would give it a peak of its own, which every farther quantile would land on.
    """
    count = min(int(np.sqrt(len(values))), len(values) // 5)
    values, median = values.copy(), np.median(values)
    for side in (-1, 1) if count >= 10 else ():
        order = np.argsort(-side * values)[: count + 2]
        distances = side * (values[order] - median)
        if distances[-1] > 0 and weights[order[0]] < 2:
            # In a power tail, the last gap between logarithms is exponential with Hill's mean.
            mean_gap = np.log(distances[1:-1] / distances[-1]).mean()
            if np.log(distances[0] / distances[1]) > max(_LONE_GAP * mean_gap, np.log(_LONE_RATIO)):
                values[order[0]] = median + side * distances[1] * np.exp(mean_gap)
    return values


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
