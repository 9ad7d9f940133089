"""Finite lists of states, and distributions on them."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._pickling import pickled


@pickled
class StateList:
    """Distinct rows, in which a row can be looked up."""

    def __init__(self, x: Array) -> None:
        self.x = x
        keys = _keys(x)
        self._order = np.argsort(keys)
        self._sorted = keys[self._order]

    @classmethod
    def distinct(cls, states: Any) -> tuple[StateList, NDArray[np.intp]]:
        """In the order in which they first come; and which of them each given row is."""
        x = _checks.finite("states", states)
        if x.ndim not in (1, 2) or x.size == 0 or len(x) < 2:
            raise ValueError(f"states must have shape (k, d) or (k,) with k >= 2, got {x.shape}")
        x = x.reshape(len(x), -1) + 0.0
        first = np.sort(np.unique(_keys(x), return_index=True)[1])
        if len(first) < 2:
            raise ValueError(f"states must hold at least 2 different rows, but all are {x[0]}")
        result = cls(x[first])
        return result, result.find(x)

    def find(self, x: Array) -> NDArray[np.intp]:
        """Each row's index, or -1. A row may differ from its state by rounding."""
        indices = self._find_exactly(x)
        if (missed := indices < 0).any():
            indices[missed] = self._find_exactly(self.snapped(x[missed]))
        return indices

    def _find_exactly(self, x: Array) -> NDArray[np.intp]:
        keys = _keys(x)
        places = np.minimum(np.searchsorted(self._sorted, keys), len(self._sorted) - 1)
        return np.where(self._sorted[places] == keys, self._order[places], -1)

    @cached_property
    def _levels(self) -> list[Array]:
        return [np.unique(column) for column in self.x.T]

    def snapped(self, x: Array) -> Array:
        """With each entry that is within rounding of a state's made equal to it."""
        x = x.copy()
        for column, levels in zip(x.T, self._levels, strict=True):
            nearest = np.searchsorted(levels[1:] / 2 + levels[:-1] / 2, column)
            gaps = np.diff(levels, prepend=-np.inf, append=np.inf)
            room = np.minimum(1e-12 * np.abs(levels).max(), 1e-6 * np.minimum(gaps[1:], gaps[:-1]))
            column[:] = np.where(
                np.abs(column - levels[nearest]) <= room[nearest], levels[nearest], column
            )
        return x

    def as_function(
        self, name: str, values: Any, copies: NDArray[np.intp] | None = None
    ) -> StateValues:
        """``values`` has a log weight for each of ``copies``, which are by default the states."""
        array, count = _checks.numeric(name, values), len(self.x if copies is None else copies)
        if array.shape != (count,):
            raise ValueError(
                f"{name} must be callable or have shape ({count},), one entry for each "
                f"state, got {array.shape}"
            )
        totals = _checks.log_weights(name, array.copy())
        if copies is not None and count > len(self.x):
            totals = np.full(len(self.x), -np.inf)
            np.logaddexp.at(totals, copies, array)
        return StateValues(self, totals)


def _keys(x: Array) -> NDArray[Any]:
    # Adding zero turns -0.0 into 0.0.
    return np.ascontiguousarray(x + 0.0).view(f"V{8 * x.shape[1]}").ravel()


@pickled
@dataclass(frozen=True)
class StateValues:
    """A log weight for each state. As a function it is minus infinity elsewhere."""

    states: StateList
    values: Array

    def __call__(self, x: Array) -> Array:
        indices = self.states.find(x)
        return np.where(indices < 0, -np.inf, self.values[indices])

    @classmethod
    def of_rows(cls, x: Array, weights: Array) -> StateValues:
        """The log of each distinct row's share of the weight."""
        _, first, inverse = np.unique(_keys(x), return_index=True, return_inverse=True)
        with np.errstate(divide="ignore"):
            return cls(StateList(x[first]), np.log(np.bincount(inverse, weights) / weights.sum()))

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        order = np.argsort(self.states.x[:, 0])
        below = np.cumsum(np.exp(self.values[order]))
        return self.states.x[order, 0], below / below[-1]

    def cdf(self, x: Array) -> Array:
        places, below = self._steps
        return np.append(0.0, below)[
            np.searchsorted(places, self.states.snapped(x[:, None])[:, 0], side="right")
        ]

    def ppf(self, q: Array) -> Array:
        places, below = self._steps
        return places[np.searchsorted(below, q * (1 - 1e-14))]


def every_state(counts: Sequence[int]) -> Array:
    """Of variables that run from 0 to one less than their counts."""
    return np.array([*itertools.product(*map(range, counts))], float)


def chances_given_draws(
    log_height: Callable[[Array], Array], draws: Array, columns: list[int], states: Array
) -> Array:
    """Summed over draws: the exact distribution of some columns' ``states``, given the others.
    Unlike counts of the draws, it leaves no possible state without a chance."""
    total = np.zeros(len(states))
    for block in np.array_split(draws, min(len(draws) * len(states) // 2**14 + 1, len(draws))):
        rows = block[:, None].repeat(len(states), axis=1)
        rows[:, :, columns] = states
        logs = log_height(rows.reshape(-1, draws.shape[1])).reshape(len(block), -1)
        heights = np.exp(logs - logs.max(axis=1, keepdims=True))
        total += (heights / heights.sum(axis=1, keepdims=True)).sum(axis=0)
    return total


def draw_indices(probabilities: Array, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    below = np.cumsum(probabilities)
    return np.searchsorted(below[:-1], below[-1] * rng.random(count), side="right")
