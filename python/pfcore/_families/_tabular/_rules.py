"""Rules that every row of a table keeps, and that chance cannot explain."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pfcore._base._checks import Array
from pfcore._data._coding import Coding
from pfcore._families._tabular._margins import CategoryMargin, Margin, OrderedMargin
from pfcore._maxent._completions import Completions

BROKEN = -30.0
"""The log weight of a draw that breaks a rule."""
_CLEAR = 10
"""So many rows must be expected to break a rule, if its columns were independent."""
_MOST_LEVELS = 60
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Pair:
    """Column ``a`` is at most column ``b``; or, with ``levels``, some pairs of them never occur."""

    a: int
    b: int
    log_weight: float = 0.0
    """For scoring a row that breaks the rule, which is rare but need not be impossible."""
    levels: list[list[float]] = field(default_factory=list)
    """Of each column. All its other values count as one more level."""
    never: list[list[bool]] = field(default_factory=list)

    def is_broken(self, first: Array, second: Array) -> Any:
        if not self.levels:
            return first > second
        return np.array(self.never)[_level(self.levels[0], first), _level(self.levels[1], second)]


@dataclass(frozen=True)
class Sum:
    """The columns times their factors add up to ``total``. The first gap among them gives way."""

    columns: list[int]
    factors: list[float]
    total: float


@dataclass(frozen=True)
class Rules:
    pairs: list[Pair] = field(default_factory=list)
    sums: list[Sum] = field(default_factory=list)

    def log_weights(self, found: Completions) -> Array:
        """For scoring."""
        logs = np.zeros(found.log_weights.shape)
        for rule in self.pairs:
            if rule.log_weight:
                logs += rule.log_weight * rule.is_broken(found.column(rule.a), found.column(rule.b))
        return logs

    def impose(self, found: Completions, margins: list[Margin]) -> None:
        """Makes the draws keep the sums, and takes the weight from those that break a rule."""
        open_cells, waiting = np.isnan(found.rows), np.ones((len(self.sums), len(found.rows)), bool)
        # A sum with only one gap leaves no choice, so it goes first.
        for forced, k in itertools.product((True, False), range(len(self.sums))):
            rule = self.sums[k]
            gaps = open_cells[:, rule.columns]
            ready = waiting[k] & (gaps.sum(axis=1) == 1 if forced else gaps.any(axis=1))
            terms = [
                factor * found.column(j)
                for j, factor in zip(rule.columns, rule.factors, strict=True)
            ]
            for place, j in enumerate(rule.columns):
                if (rows := ready & (gaps.argmax(axis=1) == place)).any():
                    rest: Any = sum(each[rows] for i, each in enumerate(terms) if i != place)
                    wanted, margin = (rule.total - rest) / rule.factors[place], margins[j]
                    assert isinstance(margin, OrderedMargin)
                    found.columns[j][rows] = values = margin.nearest(wanted)
                    slack = _ROUNDING * sum(np.abs(each[rows]) for each in terms)
                    found.log_weights[rows] += BROKEN * (np.abs(values - wanted) > slack)
            waiting[k] &= ~ready
            open_cells[np.ix_(ready, rule.columns)] = False
        has_gaps: Any = np.isnan(found.rows).any(axis=0)
        for pair in self.pairs:
            if has_gaps[pair.a] or has_gaps[pair.b]:
                found.log_weights += BROKEN * pair.is_broken(
                    found.column(pair.a), found.column(pair.b)
                )

    def mend(self, filled: Array, gaps: Any, margins: list[Margin]) -> Array:
        """For fills that were rounded, or whose every draw broke a rule."""
        for rule in self.pairs:
            if not rule.levels:
                for moved, other in (rule.b, rule.a), (rule.a, rule.b):
                    rows = gaps[:, moved] & (filled[:, rule.a] > filled[:, rule.b])
                    margin = margins[moved]
                    assert isinstance(margin, OrderedMargin)
                    filled[rows, moved] = margin.nearest(filled[rows, other])
        found = Completions(np.where(gaps, np.nan, filled), np.zeros((len(gaps), 1)), None, None)  # type: ignore[arg-type]
        found.columns = {j: filled[:, j, None] for j in range(filled.shape[1])}
        Rules(sums=self.sums).impose(found, margins)
        return filled


def find_rules(
    codings: list[Coding], margins: list[Margin], x: Array, pool: Completions, count: float
) -> Rules:
    """``pool`` holds the model's draws, which show how much mass each rule takes."""
    units = {j: each.unit for j, each in enumerate(codings) if each.levels is None}
    numbers = [j for j in units if np.nanmin(x[:, j]) < np.nanmax(x[:, j])]
    columns = np.asfortranarray(x)
    found = [
        *(
            Pair(a, b)
            for a, b in itertools.permutations(numbers, 2)
            if units[a] == units[b] and _is_below(columns[:, a], columns[:, b])
        ),
        *_exclusions(margins, columns),
    ]
    shares = [rule.is_broken(pool.column(rule.a), pool.column(rule.b)).mean() for rule in found]
    # Together, the ways to break a rule keep half a row's chance.
    chance = 0.5 / count / max(len(found), 1)
    pairs = [
        Pair(rule.a, rule.b, float(np.log(chance / max(share, chance))), rule.levels, rule.never)
        for rule, share in zip(found, shares, strict=True)
    ]
    return Rules(pairs, list(_sums(x, numbers, margins)))


def _is_below(first: Array, second: Array) -> bool:
    if (first[:200] > second[:200]).any() or (first > second).any():
        return False
    both = ~np.isnan(first + second)
    return bool(
        np.searchsorted(np.sort(second[both]), first[both]).sum() >= _CLEAR * both.sum() > 0
    )


def _level(levels: Any, values: Array) -> Any:
    places = np.searchsorted(levels, values)
    return np.where(np.append(levels, np.nan)[places] == values, places, len(levels))


def _exclusions(margins: list[Margin], x: Array) -> Iterator[Pair]:
    levels = {}
    for j, margin in enumerate(margins):
        own = (
            margin.codes
            if isinstance(margin, CategoryMargin)
            else margin.atoms[margin.point_masses > 0]
        )
        if 0 < len(own) <= _MOST_LEVELS:
            levels[j] = own
    codes = {j: _level(own, x[:, j]) + np.isnan(x[:, j]) for j, own in levels.items()}
    for a, b in itertools.combinations(levels, 2):
        shape = len(levels[a]) + 2, len(levels[b]) + 2
        cells = np.bincount(codes[a] * shape[1] + codes[b], minlength=shape[0] * shape[1])
        counts = cells.reshape(shape)[:-1, :-1]
        expected = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / max(counts.sum(), 1)
        never = (counts == 0) & (expected >= _CLEAR)
        # A level whose many rows all have one partner is nested in it, however rare the others are.
        for seen, wanted, own in (counts, expected, never), (counts.T, expected.T, never.T):
            is_nested = ((seen > 0).sum(axis=1) == 1) & (
                (wanted * (seen == 0)).sum(axis=1) >= _CLEAR
            )
            own[is_nested] = seen[is_nested] == 0
        if never.any():
            yield Pair(a, b, 0.0, [levels[a].tolist(), levels[b].tolist()], never.tolist())


def _sums(x: Array, numbers: list[int], margins: list[Margin]) -> Iterator[Sum]:
    """The finest and widest column of a sum comes first, to take up the others' play."""

    def fitness(j: int) -> tuple[float, float]:
        margin = margins[j]
        assert isinstance(margin, OrderedMargin)
        return -(margin.grid.step if margin.smooth else np.inf), np.nanmax(x[:, j]) / 2 - np.nanmin(
            x[:, j]
        ) / 2

    # Columns with many gaps would leave too few whole rows to show the others' sums.
    numbers = sorted(numbers, key=lambda j: np.isnan(x[:, j]).sum())
    while numbers and (~np.isnan(x[:, numbers]).any(axis=1)).sum() < len(numbers) + 2 * _CLEAR:
        numbers.pop()
    rows = x[~np.isnan(x[:, numbers]).any(axis=1)][:2000]
    rows = (rows - rows[:1]) / (np.abs(rows[:, numbers]).max(initial=0) or 1)
    free: list[int] = []
    for j in sorted(numbers, key=fitness):
        sizes = np.abs(rows[:, free]).max(axis=0, initial=0) + 1e-300
        slopes = np.linalg.lstsq(rows[:, free] / sizes, rows[:, j], rcond=None)[0] / sizes
        slopes = np.where(
            np.isclose(slopes, slopes.round(6), 0, _ROUNDING), slopes.round(6), slopes
        )
        used = np.flatnonzero(slopes)[::-1]
        columns, factors = [j, *(free[k] for k in used)], [1.0, *(-slopes[used]).tolist()]
        terms = x[:, columns] * factors
        terms = terms[~np.isnan(terms).any(axis=1)]
        totals = terms.sum(axis=1)
        is_sum = 1 < len(columns) < len(np.unique(rows[:, columns], axis=0)) - 2
        is_clear = (
            is_sum and len(terms) - np.unique(terms[:, 0], return_counts=True)[1].max() >= _CLEAR
        )
        if (
            is_clear
            and (
                np.abs(totals - np.median(totals))
                <= 1e-3 * _ROUNDING * np.abs(terms).sum(axis=1).max()
            ).all()
        ):
            yield Sum(columns, factors, float(np.median(totals)))
        else:
            free.append(j)
