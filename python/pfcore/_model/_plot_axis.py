"""Where a column's values go in a plot: on a linear axis, a logarithmic one, or by level."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import ticker

from pfcore._base._checks import Array
from pfcore._base._text import printable
from pfcore._data._coding import Coding
from pfcore._model._joint import Joint

# In widths of the middle nine tenths of the draws.
_FENCE = 1.5
_MOST_LEVELS = 12


@dataclass(frozen=True)
class PlotAxis:
    """``draws``, ``rows`` and ``ends`` are places on the axis, not values."""

    draws: Array
    rows: Array | None
    ends: Array
    levels: list[str] | None = None
    linear_width: float = 0.0
    """If it is not zero, the place is asinh(x / linear_width): logarithmic far from zero."""
    step: float = 0.0
    dates: Coding | None = None

    def values(self, places: Array) -> Array:
        return self.linear_width * np.sinh(places) if self.linear_width else places

    def within(self, places: Array) -> Array:
        return places[(places >= self.ends[0]) & (places <= self.ends[1])]

    def scattered(self) -> Array:
        rows = np.empty(0) if self.rows is None else self.rows[:2000]
        return rows + (self.levels is not None) * np.random.default_rng(0).uniform(
            -0.3, 0.3, len(rows)
        )

    def label(self, axis: Any, most_ticks: int) -> None:
        slant: dict[str, Any] = {"rotation": 45, "ha": "right"} if axis.axis_name == "x" else {}
        if self.levels is not None:
            axis.set_ticks(
                range(len(self.levels)), self.levels, parse_math=False, fontsize=8, **slant
            )
        elif self.dates is not None:
            places = np.linspace(self.ends[0], self.ends[1], 5)[1:-1].round()
            labels = [
                str(each)[: 10 if np.ptp(places) > 4e5 else 19]
                for each in self.dates.decode(places)
            ]
            axis.set_ticks(places, labels, fontsize=8, **slant)
        elif self.linear_width:
            powers = 10.0 ** (np.ceil(np.log10(self.linear_width)) + np.arange(40))
            places = self.within(np.arcsinh(np.r_[-powers[::-1], 0, powers] / self.linear_width))
            places = places[:: len(places) // (most_ticks + 2) + 1]
            axis.set_ticks(places, [f"{value:.3g}" for value in self.values(places)])
        else:
            axis.set_major_locator(ticker.MaxNLocator(most_ticks, steps=[1, 2, 2.5, 5, 10]))


def axis_for(model: Joint, column: int, draws: Array, rows: Array | None) -> PlotAxis:
    coding = model._codings[column] if model._codings else None
    values, counts = np.unique(draws, return_counts=True)
    is_few = np.sum(counts > len(draws) / 1000) <= _MOST_LEVELS and len(values) < len(draws) / 1000
    if coding and (coding.levels is not None or is_few):
        common = np.argsort(-counts)[:_MOST_LEVELS]
        return _by_level(
            coding, values[np.sort(common[counts[common] > len(draws) / 1000])], draws, rows
        )
    lowest, low, high, highest = np.quantile(draws, [0.002, 0.05, 0.95, 0.998])
    width = 0.0
    is_heavy = highest - lowest > 4 * (high - low) > 0 and abs(low + high) < 2 * (high - low)
    if is_heavy and not model._discrete and not (coding and coding.unit):
        sizes = np.abs(draws[draws != 0])
        width = float(np.quantile(sizes, 0.1 if lowest >= 0 else 0.5))
        draws, rows = np.arcsinh(draws / width), None if rows is None else np.arcsinh(rows / width)
    step = float(np.median(np.diff(values))) if len(values) > 1 else 1.0
    ends = _limits(draws, rows, fenced=not model._discrete)
    return PlotAxis(
        draws,
        rows,
        ends,
        None,
        width,
        step / (width or 1),
        coding if coding and coding.unit else None,
    )


def _by_level(coding: Coding, codes: Array, draws: Array, rows: Array | None) -> PlotAxis:
    """Only the most common levels are shown."""

    def places(x: Array) -> Array:
        found = np.searchsorted(codes, x).clip(max=len(codes) - 1)
        return np.where(codes[found] == x, found, np.where(np.isnan(x), np.nan, -5.0))

    levels = [
        printable(f"{each:g}" if isinstance(each, float) else str(each))[:14]
        for each in coding.decode(codes)
    ]
    ends = np.array([-0.5, len(codes) - 0.5])
    return PlotAxis(places(draws), None if rows is None else places(rows), ends, levels)


def _limits(draws: Array, rows: Array | None, fenced: bool) -> Array:
    """The fence keeps a long tail or a gross outlier from squeezing the rest to a line."""
    lowest, low, high, highest = np.quantile(draws, [0.001, 0.05, 0.95, 0.999])
    if rows is not None:
        lowest, highest = np.nanmin(np.append(rows, lowest)), np.nanmax(np.append(rows, highest))
    if fenced and high > low:
        lowest, highest = (
            max(lowest, low - _FENCE * (high - low)),
            min(highest, high + _FENCE * (high - low)),
        )
    margin = 0.04 * (highest - lowest) or 0.5
    return np.array([lowest - margin, highest + margin])
