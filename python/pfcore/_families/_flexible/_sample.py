"""Turning a table's rows into a sample that cross-validation can trust.

Equal values would let a spike predict its own copies in another fold. So rounded values are spread
over their rounding, and a row that was merely recorded twice stays in one fold.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from pfcore._base._checks import Array
from pfcore._data._rows import Rows
from pfcore._families._flexible._ties import order_ties
from pfcore._maxent._point_masses import are_point_masses, smooth_counts

MOST_ROWS = 100_000
LEAST_ROWS = 10
# A value on the support's edge can be spread only inwards, which would move the column's mean. If
# that comes to this many standard deviations, it is spread over only this share of its rounding.
_MOST_SHIFT, _EDGE_WIDTH = 0.02, 0.02


@dataclass(frozen=True)
class Spikes:
    """The point masses of one column, which its splines could not follow."""

    intervals: Array
    shares: Array
    smooth_values: Array
    """The column as the splines see it, with the weight that the spikes leave."""
    smooth_weights: Array

    def scaled(self, to_z: Callable[[Array], Array]) -> Spikes:
        return replace(self, intervals=to_z(self.intervals), smooth_values=to_z(self.smooth_values))


@dataclass(frozen=True)
class Sample:
    """Rows in random order, no two of them equal."""

    values: Array
    weights: Array
    """They add up to the independent observations that the rows are worth."""
    steps: Array
    """The rounding of each column, or 0."""
    spikes: dict[int, Spikes]


def sample_of(rows: Rows, support: Array) -> Sample:
    """At most about MOST_ROWS, in the data's units. It is the same for any order of fewer rows."""
    rng = np.random.default_rng(0)
    x, weights, repeats = _merged(*_thinned(rows, rng))
    pieces = _pieces(x, repeats)
    order = rng.permutation(np.repeat(np.arange(len(x)), pieces))
    x, weights = x[order], (weights / pieces)[order]
    weights = weights / weights.max()
    weights *= weights.sum() / (weights @ weights)
    exact, steps, spikes = x.copy(), np.array([_rounding(column) for column in x.T]), {}
    for j, (column, step, ends) in enumerate(zip(x.T, steps, support, strict=True)):
        column[:] = spread(column, step, ends, rng)
        if step and (found := _take_spikes(exact[:, j], column, weights, step, ends, rng)):
            spikes[j] = found
    order_ties(exact, x, rng)
    return Sample(x, weights, steps, spikes)


def _take_spikes(
    exact: Array, column: Array, weights: Array, step: float, ends: Array, rng: np.random.Generator
) -> Spikes | None:
    """Also moves their rows in ``column``, where ``exact`` has been spread, into the spikes."""
    values, places = np.unique(exact, return_inverse=True)
    counts = np.bincount(places, weights).astype(float)
    smooth = smooth_counts(values, counts, step)
    low, high = np.quantile(values, [0.1, 0.9])
    deviation = (high - low) * np.std(
        (exact.clip(low - (high - low), 2 * high - low) - low) / (high - low)
    )
    at_edge = (
        np.isin(values, ends)
        & (counts / counts.sum() * step / 4 > _MOST_SHIFT * deviation)
        & (counts > 5)
    )
    smooth[at_edge] = np.minimum(counts, 3)[at_edge]
    # A heavy row is no repeated value.
    chosen = np.flatnonzero(
        (at_edge | are_point_masses(counts, smooth)) & (np.bincount(places) > 1)
    )
    if not len(chosen):
        return None
    halves = np.maximum(
        step * np.where(at_edge, _EDGE_WIDTH, 0.5), 1e-9 * np.maximum(high - low, abs(values))
    )
    intervals = (values[chosen, None] + np.outer(halves[chosen], [-1, 1])).clip(*ends)
    smooth_values, left = column.copy(), np.ones(len(values))
    left[chosen] = smooth[chosen] / counts[chosen]
    for k, (lower, upper) in zip(chosen, intervals, strict=True):
        column[places == k] = rng.uniform(lower, upper, np.sum(places == k))
    shares = (counts - smooth)[chosen] / counts.sum()
    return Spikes(intervals, shares, smooth_values, weights * left[places])


def spread(values: Array, step: float, ends: Array, rng: np.random.Generator) -> Array:
    """Each value drawn from the part of its rounding interval that lies within ``ends``."""
    if step == 0:
        return values
    lower, upper = np.maximum(values - step / 2, ends[0]), np.minimum(values + step / 2, ends[1])
    return lower + (upper - lower) * rng.random(len(values))


def _thinned(rows: Rows, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Rows, their weights, and the observations that each stands for. Heavy rows are all kept."""
    weights = np.broadcast_to(1.0, len(rows.x)) if rows.weights is None else rows.weights
    repeats = weights if rows.counted else np.broadcast_to(1.0, len(rows.x))
    if len(rows.x) <= MOST_ROWS:
        return rows.x, weights, repeats
    threshold = weights.sum() / MOST_ROWS
    kept = rng.random(len(weights)) * threshold < weights
    return rows.x[kept], np.maximum(weights[kept], threshold), repeats[kept]


def _merged(x: Array, weights: Array, repeats: Array) -> tuple[Array, Array, Array]:
    order = np.argsort(x[:, 0])
    if (np.diff(x[order, 0]) == 0).any():
        order = np.lexsort(x.T[::-1])
    x = x[order]
    starts = np.flatnonzero(np.append(True, (x[1:] != x[:-1]).any(axis=1)))
    return (
        x[starts],
        np.add.reduceat(weights[order], starts),
        np.add.reduceat(repeats[order], starts),
    )


def _pieces(x: Array, repeats: Array) -> NDArray[np.int64]:
    """How many independent rows each distinct row is split into."""
    # Off a lattice a row is not met twice by chance, unless it is met far more often than others.
    unit = 1 if len(x) < 2 * LEAST_ROWS or _fills_lattice(x) else 3 * np.quantile(repeats, 0.9)
    return np.ceil(repeats / max(unit, repeats.sum() / MOST_ROWS / 1.1)).astype(np.int64)


def _fills_lattice(x: Array) -> bool:
    cells = 1.0
    for column in x.T:
        gaps = np.diff(np.unique(column))
        cells *= len(gaps) + 1
        # Between values that are not rounded, one gap in six is this like the next.
        alike = np.abs(np.diff(np.log(gaps))) < 0.35
        if cells > 50 * len(x) or (len(alike) > 4 and alike.mean() < 0.4):
            return False
    return True


def _rounding(column: Array) -> float:
    values, counts = np.unique(column, return_counts=True)
    tied = counts > 1
    share = counts[tied].sum() / len(column)
    if share == 0 or len(values) < 2:
        return 0.0
    # A few odd values, such as imputed means, must not hide the rounding of all the others.
    if share > 0.5 and tied.sum() > 2:
        values, counts = values[tied], counts[tied]
    gaps = np.diff(values)
    order = np.argsort(gaps)
    votes = np.cumsum(np.minimum(counts[1:], counts[:-1])[order])
    return float(gaps[order[np.searchsorted(votes, votes[-1] * share / 4)]])
