"""The levels of all the columns, numbered in one run as the core has them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pfcore import _core
from pfcore._base._checks import Array

Codes: TypeAlias = NDArray[np.int8]
"""A row for each observation or chain. A gap is -1."""
Floats: TypeAlias = NDArray[Any]
"""In single precision, unless the model is small enough to sum."""

MOST_SUMMED = 2**16


class Levels:
    def __init__(self, counts: Sequence[int]) -> None:
        self.counts = np.array(counts)
        self.first = np.cumsum(self.counts) - self.counts
        self.column = np.repeat(np.arange(len(counts)), counts)
        self.size = len(self.column)
        self.native = _core.Levels(list(counts))
        self.are_summed = bool(np.log2(self.counts).sum() <= np.log2(MOST_SUMMED) + 1e-9)

    def of(self, columns: Sequence[int]) -> NDArray[np.intp]:
        return np.concatenate([self.first[k] + np.arange(self.counts[k]) for k in columns])

    def states(self, columns: Sequence[int]) -> Codes:
        counts = self.counts[list(columns)]
        places = np.arange(counts.prod())[:, None] // (np.cumprod(counts) // counts)
        return (places % counts).astype(np.int8)

    def uniform(self, count: int, rng: np.random.Generator) -> Codes:
        return rng.integers(self.counts, size=(count, len(self.counts)), dtype=np.int8)

    def log_totals(self, logs: Floats) -> Floats:
        """For each column, the log of the sum over its levels, which run along the first axis."""
        most = np.maximum.reduceat(logs, self.first)
        return most + np.log(np.add.reduceat(np.exp(logs - most[self.column]), self.first))

    def at(self, values: Floats, codes: Codes) -> Floats:
        """Each cell's entry in its row's column of ``values``, and zero for a gap."""
        return values[self.first + codes, np.arange(len(codes))[:, None]] * (codes >= 0)

    def shares(self, codes: Codes, weights: Array) -> Array:
        """Among the cells that are present."""
        counts = np.concatenate(
            [
                np.bincount(own + 1, weights, count + 1)[1:]
                for own, count in zip(codes.T, self.counts, strict=True)
            ]
        )
        return counts / np.add.reduceat(counts, self.first).clip(1e-300)[self.column]
