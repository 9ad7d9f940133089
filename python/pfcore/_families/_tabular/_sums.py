"""Columns that add up to others, in every row.

A sum's first column follows from the rest, so the density and the tilt do without it. Two columns
that differ by little, as a start and an end do, get their difference as a hidden column of a sum.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pfcore._base._checks import Array
from pfcore._data._coding import Coding
from pfcore._families._tabular._margins import Margin, OrderedMargin

CLEAR = 10
"""So many rows must speak for a rule."""
_ROUNDING, _ROUNDING_OF_FLOAT32 = 1e-12, 3e-7
_NARROW, _MANY_TIES, _MOST_DIFFERENCES = 0.07, 0.1, 6


@dataclass(frozen=True)
class Sum:
    """The columns times their factors add up to ``total``."""

    columns: list[int]
    factors: list[float]
    total: float
    is_difference: bool = False
    """Whether its last column is hidden."""


@dataclass(frozen=True)
class Sums:
    each: list[Sum] = field(default_factory=list)
    order: list[int] = field(default_factory=list)
    """Their columns. Of several gaps, the earlier ones follow from the later."""
    coded: list[int] = field(default_factory=list)
    """Columns whose negative values stand for no answer. No rule holds for those."""

    @property
    def hidden(self) -> int:
        return sum(rule.is_difference for rule in self.each)

    @cached_property
    def _equations(self) -> Array:
        matrix = np.zeros((len(self.each), len(self.order) + 1))
        for row, rule in zip(matrix, self.each, strict=True):
            row[[*map(self.order.index, rule.columns), -1]] = *rule.factors, -rule.total
        return matrix

    def with_differences(self, x: Array) -> Array:
        """Fills in the hidden columns of rows that have room for them."""
        for rule in self.each:
            if rule.is_difference:
                first, second, hidden = rule.columns
                x[:, hidden] = x[:, first] - x[:, second]
        return x

    def without_redundant(self, x: Array) -> tuple[Array, Array]:
        """With gaps for the cells that follow from others; and how many sums each row breaks."""
        free, broken = x.copy(), np.zeros(len(x))
        for rule in self.each:
            terms = answered(x, self.coded, rule.columns) * rule.factors
            misses = np.abs(terms.sum(axis=1) - rule.total)
            free[~np.isnan(misses), rule.columns[0]] = np.nan
            broken += misses > 3 * _ROUNDING_OF_FLOAT32 * np.abs(terms).sum(axis=1)
        return free, broken

    def impose(self, gaps: Any, column: Any, margins: list[Any]) -> Any:
        """Changes ``column(j)``, by row and draw. Gives the draws that cannot keep the sums."""
        draws = [column(j) for j in self.order]
        impossible = np.zeros(draws[0].shape, bool)
        patterns, places = np.unique(gaps[:, self.order], axis=0, return_inverse=True)
        for k, pattern in enumerate(patterns):
            rows = np.flatnonzero(places.ravel() == k)
            for place, equation in self._solved(pattern).items():
                used = [i for i in np.flatnonzero(equation[:-1]).tolist() if i != place]
                terms = [-equation[i] * draws[i][rows] for i in used]
                wanted = sum(terms, np.full(impossible[rows].shape, -equation[-1]))
                values = margins[self.order[place]].nearest(wanted)
                holds = np.ones(wanted.shape, bool)
                for i in (i for i in (place, *used) if self.order[i] in self.coded):
                    holds &= draws[i][rows] >= 0
                slack = 1e3 * _ROUNDING * sum(map(np.abs, terms), abs(equation[-1]))
                slack += 1e-5 * margins[self.order[place]].scale
                impossible[rows] |= holds & (np.abs(values - wanted) > slack)
                draws[place][rows] = np.where(holds, values, draws[place][rows])
        return impossible

    def _solved(self, gaps: Any) -> dict[int, Array]:
        """For each gap that follows from the others, an equation with no other such gap."""
        left, solved = list(self._equations), dict[int, Array]()
        for place in np.flatnonzero(gaps).tolist():
            if (k := next((k for k, row in enumerate(left) if row[place]), None)) is None:
                continue
            own = left.pop(k)
            own = own / own[place]

            def reduced(row: Array, own: Array = own, place: int = place) -> Array:
                rest = row - row[place] * own
                return np.where(np.abs(rest) > 1e-9 * np.abs(row), rest, 0)

            left = list(map(reduced, left))
            solved = {i: reduced(row) for i, row in solved.items()} | {place: own}
        return solved


def answered(x: Array, coded: list[int], columns: list[int]) -> Array:
    return np.where((x[:, columns] < 0) & np.isin(columns, coded), np.nan, x[:, columns])


def find_sums(codings: list[Coding], margins: list[Margin], x: Array) -> Sums:
    """Hidden columns are numbered on from the table's."""
    numbers: dict[int, OrderedMargin] = {
        j: margin
        for j, margin in enumerate(margins)
        if isinstance(margin, OrderedMargin)
        and codings[j].levels is None
        and np.nanmin(x[:, j]) < np.nanmax(x[:, j])
    }
    coded = [j for j, margin in numbers.items() if margin.has_codes]
    x = answered(x[:20_000], coded, list(range(x.shape[1])))
    spreads = {j: _spread(x[:, j]) for j in numbers}
    # The finest and widest column follows from the others, since it best takes up their play.
    steps = {j: each.grid.step if each.smooth else np.inf for j, each in numbers.items()}
    steps = {j: step if step > 1e-5 * spreads[j] else 0 for j, step in steps.items()}
    order = sorted(numbers, key=lambda j: (-steps[j], spreads[j]))
    sums = _exact_sums(
        x,
        order,
        [
            _ROUNDING_OF_FLOAT32
            if "32" in each.dtype and "float" in each.dtype.lower()
            else _ROUNDING
            for each in codings
        ],
    )
    taken = {rule.columns[0] for rule in sums}
    smooth = [
        j
        for j in order
        if j not in taken and numbers[j].smooth and not numbers[j].point_masses.any()
    ]
    pairs = _close_pairs(x[:2000], smooth, codings, spreads)
    pairs = [pair for pair in pairs if not any({*pair} <= {*rule.columns} for rule in sums)]
    sums += [Sum([*pair, x.shape[1] + k], [1, -1, -1], 0, True) for k, pair in enumerate(pairs)]
    rank = {j: (-spreads[j], -k) for k, j in enumerate(order)}
    involved = sorted(
        {j for rule in sums for j in rule.columns}, key=lambda j: rank.get(j, (np.inf, j))
    )
    return Sums(sums, list(dict.fromkeys([rule.columns[0] for rule in sums] + involved)), coded)


def _spread(values: Array) -> float:
    values = values[~np.isnan(values)]
    return float(np.abs(values / 2 - np.median(values) / 2).mean()) if len(values) else 0.0


def _exact_sums(x: Array, order: list[int], roundings: list[float]) -> list[Sum]:
    # Columns with many gaps would leave too few whole rows to show the others' sums.
    columns = sorted(order, key=lambda j: np.isnan(x[:, j]).sum())
    while columns and (~np.isnan(x[:, columns]).any(axis=1)).sum() < len(columns) + 2 * CLEAR:
        columns.pop()
    rows = x[~np.isnan(x[:, columns]).any(axis=1)][:2000]
    rows = rows / 2 - rows[:1] / 2
    sizes = np.abs(rows).max(axis=0, initial=0) + 1e-300
    sums, free = [], list[int]()
    for j in filter(columns.__contains__, order):
        used = np.array(free[::-1], int)
        for _ in range(2):
            slopes = np.linalg.lstsq(rows[:, used] / sizes[used], rows[:, j] / sizes[j], None)[0]
            used, slopes = (each[np.abs(slopes) > 1e-6] for each in (used, slopes))
        slopes, own = slopes * sizes[j] / sizes[used], [j, *used.tolist()]
        values = x[:, own][~np.isnan(x[:, own]).any(axis=1)]
        # A few distinct rows lie on some plane by chance.
        is_clear = (
            len(own) > 1
            and len(values) - np.unique(values[:, 0], return_counts=True)[1].max() >= CLEAR
        )
        for factors in ([float(f"{-each:.4g}") for each in slopes], (-slopes).tolist()) * bool(
            is_clear
        ):
            terms = values * [1, *factors]
            total, slack = (
                np.median(terms.sum(axis=1)),
                max(roundings[k] for k in own) * np.abs(terms).sum(axis=1).max(),
            )
            if (np.abs(terms.sum(axis=1) - total) <= slack).all() and len(
                np.unique(values[:2000], axis=0)
            ) > len(own) + 2:
                sums.append(Sum(own, [1.0, *factors], float(total * (abs(total) > slack))))
                break
        else:
            free.append(j)
    return sums


def _close_pairs(
    x: Array, columns: list[int], codings: list[Coding], spreads: dict[int, float]
) -> Any:
    """Pairs whose difference is narrow, or often zero. No chain of them closes a loop."""
    found = []
    for a, b in itertools.combinations(columns, 2):
        both = x[~np.isnan(x[:, a] + x[:, b])][:, [a, b]]
        if len(both) < max(2 * CLEAR, 0.3 * len(x)) or codings[a].unit != codings[b].unit:
            continue
        differences = both[:, 1] - both[:, 0]
        ties, by_chance = np.mean(differences == 0), np.mean(both[1:, 1] == both[:-1, 0])
        share = _spread(differences) / (min(spreads[a], spreads[b]) + 1e-300)
        if 0 < share < _NARROW or _MANY_TIES + 20 * by_chance < ties < 1:
            found.append((share, b, a))
    pairs: dict[int, int] = {}
    # The second of a pair is always earlier in `columns`.
    for _, b, a in sorted(found):
        if len(pairs) < _MOST_DIFFERENCES:
            pairs.setdefault(b, a)
    return pairs.items()
