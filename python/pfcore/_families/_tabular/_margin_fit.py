"""Fitting one column's own distribution."""

from __future__ import annotations

import itertools

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._data._coding import Coding
from pfcore._families._tabular._margins import CategoryMargin, Grid, OrderedMargin
from pfcore._families._tabular._tails import Smooth
from pfcore._maxent._point_masses import are_point_masses, smooth_counts

_MOST_SMOOTHED_ROWS = 20_000
_LEAST_SMOOTHED_ROWS = 20
# In nats, for the values' own frequencies to be preferred to the smooth density.
_LEAST_GAIN = 2
_MOST_CODES = 4


def fit_levels(coding: Coding, x: Array, weights: Array) -> OrderedMargin | CategoryMargin:
    values, places = np.unique(x, return_inverse=True)
    shares = np.bincount(places, weights) / weights.sum()
    if coding.kind != "category" or len(values) <= 2:
        return OrderedMargin(values, shares, np.ones(len(values)), Grid())
    return CategoryMargin(values, shares)


def fit_numbers(
    coding: Coding, x: Array, weights: Array, support: Array, threads: int
) -> OrderedMargin:
    values, places = np.unique(x, return_inverse=True)
    counts = np.bincount(places).astype(float)
    grid = Grid(1.0) if coding.kind == "count" else _grid_of(values)
    smoothed = smooth_counts(values, counts, grid.step)
    row_weights = np.bincount(places, weights) / counts
    # A few negative codes for "no answer" leave the other values their floor of zero.
    is_code = values < 0
    is_code &= is_code.sum() <= min(_MOST_CODES, len(values) - 3) and (counts[is_code] > 1).all()
    is_code &= coding.unit is None and not (values[is_code] % 1).any()
    smoothed[is_code], rest = 0, ~is_code
    ends = _ends(
        values[rest], np.array([-np.inf, support[1]]) if is_code.any() else support, grid, coding
    )
    smooth = _smooth_part(values[rest], smoothed[rest], row_weights[rest], grid, ends, threads)

    trust, discount = _trust_in_frequencies(values, counts, smoothed, smooth)
    masses = _atom_counts(counts, smoothed, trust, discount) * row_weights
    masses /= counts @ row_weights + 0.5 * row_weights.mean()
    point_masses = are_point_masses(counts, smoothed) & (coding.kind != "count")
    point_masses |= is_code
    kept = masses > 0
    return OrderedMargin(
        values[kept],
        masses[kept],
        1.0 * point_masses[kept],
        grid,
        smooth.smooth,
        smooth.loc,
        smooth.scale,
    )


def _grid_of(values: Array) -> Grid:
    largest = np.abs(values).max()
    for digits in range(13):
        if largest > 1e13 / 10**digits:
            break
        if (np.abs(np.round(values, digits) - values) <= 4e-16 * np.abs(values)).all():
            whole = np.round(values * 10**digits).astype(np.int64)
            # A few values may share a divisor by chance.
            divisor = int(np.gcd.reduce(np.diff(whole))) if len(values) > 4 else 1
            grid = Grid(divisor / 10**digits, int(whole[0] % divisor) / 10**digits, digits)
            return grid if (grid.snap(values) == values).all() else Grid()
    return Grid()


def _ends(values: Array, support: Array, grid: Grid, coding: Coding) -> Array:
    """Without a support, a column that is never negative stays so, and so does a share."""
    lower, upper = support
    if not coding.unit or coding.is_duration:
        lower = 0 if lower == -np.inf and values[0] >= 0 else lower
        upper = (
            1
            if upper == np.inf and lower == 0 and values[-1] <= 1 and coding.kind != "count"
            else upper
        )
    ends = np.array([lower, upper])
    snapped = grid.snap(ends)
    outwards = np.array([-1, 1])
    is_beyond = np.array([snapped[0] < lower, snapped[1] > upper])
    return snapped + outwards * grid.step * np.where(is_beyond, -0.5001, 0.4999)


def _smooth_part(
    values: Array, counts: Array, row_weights: Array, grid: Grid, ends: Array, threads: int
) -> OrderedMargin:
    """Flexible's spline density, for the rows that no point mass holds."""
    rng = np.random.default_rng(0)
    rows = np.repeat(np.arange(len(values)), np.ceil(counts).astype(np.intp))
    rows = rng.permutation(np.resize(rows, max(len(rows), _LEAST_SMOOTHED_ROWS)))[
        :_MOST_SMOOTHED_ROWS
    ]
    weights = (row_weights * counts / np.ceil(counts))[rows]
    loc, scale = np.median(values), values[-1] / 2 - values[0] / 2
    if (width := np.ptp(np.quantile(values, [0.1, 0.9]))) < np.inf:
        scale = width
    # Ties would let a spike predict its own copies in another fold.
    spacing = np.gradient(values)[rows] if counts.mean() > 1.01 else 0
    half = (
        np.maximum(
            grid.step, np.minimum(spacing, scale / 2) * (grid.step < np.median(np.diff(values)) / 4)
        )
        / 2
    )
    lower, upper = (
        np.maximum(values[rows] - half, ends[0]),
        np.minimum(values[rows] + half, ends[1]),
    )
    with np.errstate(over="ignore"):
        z = ((lower + (upper - lower) * rng.random(len(rows)) - loc) / scale).clip(-1e30, 1e30)
    worth = min(weights.sum() ** 2 / (weights @ weights), max(counts.sum(), 10))
    column = _core.WeightedColumn(z, weights * worth / weights.sum(), worth)
    nothing = _core.WeightedColumn(np.empty(0), np.empty(0), 0)
    limits = (ends - loc) / scale
    fit = _core.fit_margin(column, nothing, (limits[0], limits[1]), grid.step / scale, threads)
    smooth = Smooth.around(fit.margin, z)
    return OrderedMargin(np.empty(0), np.empty(0), np.empty(0), grid, smooth, loc, scale)


def _atom_counts(counts: Array, smoothed: Array, trust: float, discount: float) -> Array:
    smoothed = np.minimum(smoothed, counts)
    return counts - smoothed + trust * np.maximum(smoothed - discount, 0)


def _trust_in_frequencies(
    values: Array, counts: Array, smoothed: Array, smooth: OrderedMargin
) -> tuple[float, float]:
    """How far the values' own counts replace the smooth density, by leave-one-out likelihood.

    This keeps heaps on round numbers. Each count loses a discount, as in Ney, Essen and Kneser
    (1994), so a value that only one row has is kept only if such values are rare.
    """
    chances = np.exp(smooth.place(values).log_mass) * (smooth.grid.step or 1e-6 * smooth.scale)
    discounts = (1.0, 0.5, 0.0) if np.sum(counts == 1) < 0.1 * counts.sum() else (1.0,)

    def score(choice: tuple[float, float]) -> float:
        rest = counts.sum() + 0.5 - _atom_counts(counts, smoothed, *choice).sum()
        own = _atom_counts(counts - 1, smoothed, *choice)
        return float(counts @ np.log(own + rest * chances + 1e-300)) - _LEAST_GAIN * bool(choice[0])

    return max(itertools.product((0, 0.1, 0.25, 0.5, 0.75, 0.9, 1), discounts), key=score)
