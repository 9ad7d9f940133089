"""Rules that every row of a table keeps, and that chance cannot explain."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pfcore._base._checks import Array
from pfcore._data._coding import Coding
from pfcore._families._tabular._margins import CategoryMargin, Margin
from pfcore._families._tabular._sums import CLEAR, Sums, answered
from pfcore._maxent._completions import Completions

BROKEN = -30.0
"""The log weight of a draw that breaks a rule."""
_IMPOSSIBLE_SUM = -8.0
_MOST_LEVELS = 60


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
class Rules:
    pairs: list[Pair] = field(default_factory=list)
    sums: Sums = field(default_factory=Sums)

    def _is_broken(self, rule: Pair, found: Completions) -> Any:
        first, second = found.column(rule.a), found.column(rule.b)
        broken = rule.is_broken(first, second)
        for j, values in (rule.a, first), (rule.b, second):
            broken &= values >= 0 if j in self.sums.coded and not rule.levels else True
        return broken

    def _keep_sums(self, found: Completions, margins: list[Margin]) -> Any:
        return bool(self.sums.each) and self.sums.impose(
            np.isnan(found.rows), found.column, margins
        )

    def log_weights(self, found: Completions, margins: list[Margin]) -> Array:
        """For scoring. It too makes the draws keep the sums."""
        logs = np.zeros(found.log_weights.shape) + _IMPOSSIBLE_SUM * self._keep_sums(found, margins)
        for rule in self.pairs:
            if rule.log_weight:
                logs += rule.log_weight * self._is_broken(rule, found)
        return logs

    def impose(self, found: Completions, margins: list[Margin]) -> None:
        """Makes the draws keep the sums, and takes the weight from those that break a rule."""
        found.log_weights += BROKEN * self._keep_sums(found, margins)
        has_gaps: Any = np.isnan(found.rows).any(axis=0)
        for rule in self.pairs:
            if has_gaps[rule.a] or has_gaps[rule.b]:
                found.log_weights += BROKEN * self._is_broken(rule, found)

    def mend(self, filled: Array, gaps: Any, margins: list[Any]) -> Array:
        """For fills that were rounded, or whose every draw broke a rule."""
        for rule in self.pairs:
            for moved, other in () if rule.levels else ((rule.b, rule.a), (rule.a, rule.b)):
                rows = gaps[:, moved] & np.greater(
                    *answered(filled, self.sums.coded, [rule.a, rule.b]).T
                )
                filled[rows, moved] = margins[moved].nearest(filled[rows, other])
        if self.sums.each:
            # Where the first gap has reached its limit, the last one gives way.
            stuck = self.sums.impose(gaps, lambda j: filled[:, j, None], margins)
            backwards = replace(self.sums, order=self.sums.order[::-1])
            backwards.impose(gaps & stuck, lambda j: filled[:, j, None], margins)
        return filled


def with_pairs(
    rules: Rules,
    codings: list[Coding],
    margins: list[Margin],
    x: Array,
    pool: Completions,
    count: float,
) -> Rules:
    """``pool`` holds the model's draws, which show how much mass each rule takes."""
    shown = len(codings) - rules.sums.hidden
    units = {j: each.unit for j, each in enumerate(codings[:shown]) if each.levels is None}
    numbers = [j for j in units if np.nanmin(x[:, j]) < np.nanmax(x[:, j])]
    columns = np.asfortranarray(answered(x, rules.sums.coded, list(range(shown))))
    found = [
        Pair(a, b)
        for a, b in itertools.permutations(numbers, 2)
        if units[a] == units[b] and _is_below(columns[:, a], columns[:, b])
    ]
    found += _exclusions(margins[:shown], np.asfortranarray(x))
    rules.impose(pool, margins)
    # Together, the ways to break a rule keep half a row's chance.
    chance = 0.5 / count / max(len(found), 1)
    shares = (max(rules._is_broken(rule, pool).mean(), chance) for rule in found)
    logs = (float(np.log(chance / share)) for share in shares)
    return replace(
        rules, pairs=[replace(rule, log_weight=log) for rule, log in zip(found, logs, strict=True)]
    )


def _is_below(first: Array, second: Array) -> bool:
    if (first[:200] > second[:200]).any() or (first > second).any():
        return False
    both = ~np.isnan(first + second)
    return bool(np.searchsorted(np.sort(second[both]), first[both]).sum() >= CLEAR * both.sum() > 0)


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
        never = (counts == 0) & (expected >= CLEAR)
        # A level whose many rows all have one partner is nested in it, however rare the others are.
        for seen, wanted, own in (counts, expected, never), (counts.T, expected.T, never.T):
            is_nested = ((seen > 0).sum(axis=1) == 1) & (
                (wanted * (seen == 0)).sum(axis=1) >= CLEAR
            )
            own[is_nested] = seen[is_nested] == 0
        if never.any():
            yield Pair(a, b, 0.0, [levels[a].tolist(), levels[b].tolist()], never.tolist())
