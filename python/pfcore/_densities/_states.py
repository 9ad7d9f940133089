"""Finite lists of states, and distributions on them."""

from __future__ import annotations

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
    def checked(cls, states: Any) -> StateList:
        x = _checks.finite("states", states)
        if x.ndim not in (1, 2) or x.size == 0 or len(x) < 2:
            raise ValueError(f"states must have shape (k, d) or (k,) with k >= 2, got {x.shape}")
        result = cls(x.reshape(len(x), -1) + 0.0)
        if (repeated := result.find(result.x) != np.arange(len(x))).any():
            raise ValueError(f"states holds {result.x[repeated.argmax()]} more than once")
        return result

    def find(self, x: Array) -> NDArray[np.intp]:
        """Each row's index, or -1."""
        keys = _keys(x)
        places = np.minimum(np.searchsorted(self._sorted, keys), len(self._sorted) - 1)
        return np.where(self._sorted[places] == keys, self._order[places], -1)

    def as_function(self, name: str, values: Any) -> StateValues:
        array = _checks.numeric(name, values)
        if array.shape != (len(self.x),):
            raise ValueError(
                f"{name} must be callable or have shape ({len(self.x)},), one entry for each "
                f"state, got {array.shape}"
            )
        return StateValues(self, _checks.log_weights(name, array.copy()))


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
        return np.append(0.0, below)[np.searchsorted(places, x, side="right")]

    def ppf(self, q: Array) -> Array:
        places, below = self._steps
        return places[np.searchsorted(below, q * (1 - 1e-14))]


def draw_indices(probabilities: Array, count: int, rng: np.random.Generator) -> NDArray[np.intp]:
    below = np.cumsum(probabilities)
    return np.searchsorted(below[:-1], below[-1] * rng.random(count), side="right")
