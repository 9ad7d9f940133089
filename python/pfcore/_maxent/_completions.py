"""Weighted draws of the gaps in some rows, and the fills and predictions that come from them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pfcore._base._checks import Array
from pfcore._maxent._density import Density
from pfcore._maxent._doubt import Doubt

_DRAWS_FOR_A_MEAN, _DRAWS_FOR_ONE = 256, 64
_ENTRIES_AT_ONCE = 2**20


@dataclass
class Completions:
    rows: Array
    """With NaN for the gaps."""
    log_weights: Array
    """A row for each row, and a column for each draw."""
    values: Callable[[int, Any], Array]
    """Of one column: for each gap its draws, or the one with the given index."""
    features: Callable[[], Array]
    """Those that a ``Doubt`` needs, by row, draw and feature."""
    columns: dict[int, Array] = field(default_factory=dict)
    """What ``column`` has found so far. It may be changed."""

    def column(self, j: int) -> Array:
        """By row and draw."""
        if j not in self.columns:
            whole = np.broadcast_to(self.rows[:, j, None], self.log_weights.shape)
            if (gaps := np.isnan(self.rows[:, j])).any():
                whole = whole.copy()
                whole[gaps] = self.values(j, None)
            self.columns[j] = whole
        return self.columns[j]

    def weights(self) -> Array:
        heights = np.exp(self.log_weights - self.log_weights.max(axis=1, keepdims=True))
        return heights / heights.sum(axis=1, keepdims=True)

    def chosen(self, rng: np.random.Generator) -> Array:
        """One draw for each row."""
        picks = (self.log_weights + rng.gumbel(size=self.log_weights.shape)).argmax(axis=1)
        filled = self.rows.copy()
        for j in np.flatnonzero(np.isnan(filled).any(axis=0)).tolist():
            gaps = np.flatnonzero(np.isnan(filled[:, j]))
            own = self.columns.get(j)
            filled[gaps, j] = self.values(j, picks[gaps]) if own is None else own[gaps, picks[gaps]]
        return filled


class CompletingDensity(Density):
    @abstractmethod
    def completions(
        self, z: Array, draws: int, rng: np.random.Generator | None, threads: int
    ) -> Completions:
        """With no ``rng``, a row's draws depend on nothing else, and have no far tails."""

    @property
    @abstractmethod
    def doubt(self) -> Doubt: ...

    def _guesses(self, j: int, values: Array, weights: Array) -> Array:
        return (values * weights).sum(axis=1)

    def _blocks(self, z: Array, draws: int) -> Iterator[slice]:
        step = max(_ENTRIES_AT_ONCE // (draws * z.shape[1]), 1)
        return (slice(first, first + step) for first in range(0, len(z), step))

    def imputed(self, z: Array, random: bool, rng: np.random.Generator, threads: int) -> Array:
        z = z.copy()
        if random:
            change = self.doubt.drawn(rng)
            for block in self._blocks(z, _DRAWS_FOR_ONE):
                found = self.completions(z[block], _DRAWS_FOR_ONE, rng, threads)
                found.log_weights += change(found.features(), found.weights(), np.isnan(z[block]))
                z[block] = found.chosen(rng)
            return z
        for block in self._blocks(z, _DRAWS_FOR_A_MEAN):
            found = self.completions(z[block].copy(), _DRAWS_FOR_A_MEAN, None, threads)
            weights = found.weights()
            for j, gaps in enumerate(np.isnan(found.rows).T):
                if gaps.any():
                    z[block][gaps, j] = self._guesses(j, found.column(j)[gaps], weights[gaps])
        return z

    def predictions(
        self, z: Array, column: int, threads: int
    ) -> Iterator[tuple[Array, Array]] | None:
        blocks = self._blocks(z, _DRAWS_FOR_A_MEAN)
        found = (self.completions(z[block], _DRAWS_FOR_A_MEAN, None, threads) for block in blocks)
        return ((each.column(column), each.weights()) for each in found)


def level_chances(values: Array, weights: Array) -> tuple[Array, Array]:
    """The distinct values, and each row's weight on each."""
    levels, places = np.unique(values, return_inverse=True)
    cells = np.arange(len(values))[:, None] * len(levels) + places.reshape(values.shape)
    sums = np.bincount(cells.ravel(), weights.ravel(), len(values) * len(levels))
    return levels, sums.reshape(len(values), -1).astype(float)
