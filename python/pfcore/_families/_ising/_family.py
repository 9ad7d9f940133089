"""The family for binary data."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._maxent._family import MAX_DIM, LogReference, MomentFamily

MOST_ENUMERATED = 24
_STATES_AT_ONCE = 2**14


class Ising(MomentFamily):
    """Distributions of ``n`` spins s = -1 or +1, with the potentials s_i, then s_i s_j for i < j.

    Data may be 0/1, -1/+1 or booleans; 1 and True are s = +1.

    Args:
        n: The number of spins.
        log_reference: The log of a prior's probability, up to a constant, as a function from
            (m, n) spins of -1 and +1 to m values. A fit has the least cross-entropy to it.
    """

    __module__ = "pfcore"

    def __init__(self, n: int, *, log_reference: LogReference = None) -> None:
        self._support = np.tile([-1.0, 1.0], (_checks.whole("n", n, 1, MAX_DIM), 1))
        self._set_reference(log_reference)

    @property
    def size(self) -> int:
        """The number of potentials: one for each spin and each pair."""
        return self.dim * (self.dim + 1) // 2

    def statistics(self, x: ArrayLike) -> Array:
        values = _checks.rows("x", _checks.finite("x", x), self.dim)
        check_binary("x", values, [str(k) for k in range(self.dim)])
        _checks.within_memory(
            f"the potentials of {len(values):,} rows", 8 * len(values) * self.size
        )
        spins = with_ghost(values)
        return np.hstack([spins[:, [i]] * spins[:, i + 1 :] for i in range(self.dim)])

    def _term_names(self, columns: Sequence[str]) -> list[str]:
        return [*columns, *map("*".join, itertools.combinations(columns, 2))]

    def _description(self) -> dict[str, Any]:
        return {"kind": "ising", "n": self.dim, **self._samples()}

    def _decoded(self, rows: Array) -> Array:
        return with_ghost(rows)[:, 1:]

    def _sample_points(self) -> Array:
        return np.sign(super()._sample_points())

    def _make_target(self) -> _core.Target:
        return _core.IsingTarget(np.zeros(self.dim), self._log_reference)

    def _enumeration(self) -> _core.Enumeration:
        if self._log_reference is None:
            return _core.Enumeration(self.dim, np.empty(0))
        blocks = np.arange(2**self.dim).reshape(-1, min(2**self.dim, _STATES_AT_ONCE))
        weights = np.concatenate([self._log_weights(spins_of(each, self.dim)) for each in blocks])
        return _core.Enumeration(self.dim, _checks.log_weights("log_reference", weights))

    def __repr__(self) -> str:
        return f"Ising({self.dim}{', log_reference=...' if self._holds_code else ''})"


def spins_of(indices: NDArray[Any], count: int) -> Array:
    """Bit i of a state's index is set where spin i is -1."""
    return 1.0 - 2 * (indices[:, None] >> np.arange(count) & 1)


def with_ghost(values: Array) -> Array:
    """Spins, after a spin 0 that is always +1. The potentials are then the pairs, in row order."""
    spins = np.ones((len(values), values.shape[1] + 1))
    spins[:, 1:] -= 2 * (values <= 0)
    return spins


def pair_matrix(pairs: Array, count: int, diagonal: float = 0.0) -> Array:
    """A value for each potential, as a symmetric matrix over the spins with their ghost."""
    upper = np.zeros((count + 1, count + 1))
    upper[np.triu_indices(count + 1, 1)] = pairs
    return upper + upper.T + diagonal * np.eye(count + 1)


def is_binary(values: Array) -> bool:
    low = -1 if values.min(initial=0) == -1 else 0
    blocks = (values[first : first + 4096] for first in range(0, len(values), 4096))
    return all(((block == low) | (block == 1)).all() for block in blocks)


def check_binary(name: str, values: Array, columns: Sequence[str]) -> None:
    if is_binary(values):
        return
    for column, each in zip(columns, values.T, strict=True):
        if (odd := ~np.isin(each, (-1, 0, 1))).any():
            raise ValueError(
                f"{name} must be 0/1, -1/+1 or boolean for an Ising family, but column "
                f"{column!r} holds {each[odd.argmax()]:g}"
            )
    raise ValueError(f"{name} must be 0/1 or -1/+1 for an Ising family, but holds both 0 and -1")
