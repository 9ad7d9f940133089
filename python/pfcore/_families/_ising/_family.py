"""The family for binary data."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._data._frames import default_names
from pfcore._maxent._edges import Edges, Pairs, checked_edges, positions
from pfcore._maxent._family import MAX_DIM, LogReference, MomentFamily

MOST_ENUMERATED = 24
_STATES_AT_ONCE = 2**14


class Ising(MomentFamily):
    """Distributions of ``n`` spins s = -1 or +1, with the potentials s_i, then s_i s_j for i < j.

    Data may be 0/1, -1/+1 or booleans; 1 and True are s = +1.

    Args:
        n: The number of spins.
        edges: The pairs of spins that may be coupled, by position or by the name of a column. Their
            potentials come in this order. By default all may be.
        counts: Adds n + 1 potentials, which indicate that 0, 1, ..., n spins are up.
        log_reference: The log of a prior's probability, up to a constant, as a function from
            (m, n) spins of -1 and +1 to m values. A fit has the least cross-entropy to it.
    """

    __module__ = "pfcore"

    _edges: Pairs | None = None
    _counts = False

    def __init__(
        self,
        n: int,
        *,
        edges: Edges = None,
        counts: bool = False,
        log_reference: LogReference = None,
    ) -> None:
        self._support = np.tile([-1.0, 1.0], (_checks.whole("n", n, 1, MAX_DIM), 1))
        self._edges, self._counts = checked_edges(edges), bool(counts)
        if self._edges and all(isinstance(end, int) for pair in self._edges for end in pair):
            self._edges = positions(self._edges, default_names(self.dim))
        self._set_reference(log_reference)

    def _for_columns(self, names: Sequence[str]) -> Ising:
        """With its edges as positions."""
        named = copy.copy(self)
        named._edges = self._edges and positions(self._edges, names)
        return named

    @property
    def size(self) -> int:
        """The number of potentials: one for each spin, each edge and each count."""
        if self._edges is None:
            return self._native_size
        return self.dim + len({*map(frozenset, self._edges)}) + self._counts * (self.dim + 1)

    @property
    def _pair_count(self) -> int:
        return self.dim * (self.dim + 1) // 2

    @property
    def _native_size(self) -> int:
        """The core has a potential for every pair, and holds those that are no edges at zero."""
        return self._pair_count + self._counts * (self.dim + 1)

    @property
    def _terms(self) -> NDArray[np.intp]:
        """Where each potential is among the core's."""
        terms = np.arange(self._native_size)
        if self._edges is None:
            return terms
        places = pair_matrix(terms[: self._pair_count].astype(float), self.dim)[1:, 1:]
        pairs = [places[i, j] for i, j in positions(self._edges, default_names(self.dim))]
        return np.concatenate([terms[: self.dim], pairs, terms[self._pair_count :]]).astype(np.intp)

    def _padded(self, values: Array) -> Array:
        whole = np.zeros(self._native_size)
        whole[self._terms] = values
        return whole

    @property
    def _pairs_alone(self) -> bool:
        return not (self._counts or self._holds_code)

    def statistics(self, x: ArrayLike) -> Array:
        values = _checks.rows("x", _checks.finite("x", x), self.dim)
        check_binary("x", values, [str(k) for k in range(self.dim)])
        _checks.within_memory(
            f"the potentials of {len(values):,} rows", 24 * len(values) * self.size
        )
        spins, terms = with_ghost(values), self._terms
        first, second = (
            each[terms[terms < self._pair_count]] for each in np.triu_indices(self.dim + 1, 1)
        )
        counts = (values > 0).sum(axis=1)[:, None] == np.arange(self._counts * (self.dim + 1))
        return np.hstack([spins[:, first] * spins[:, second], counts])

    def _sums(self, values: Array, weights: Array) -> Array:
        """The weighted sums of the potentials of some rows."""
        products = np.zeros((self.dim + 1, self.dim + 1))
        for first in range(0, len(values), _STATES_AT_ONCE):
            spins = with_ghost(values[first : first + _STATES_AT_ONCE])
            products += spins.T @ (spins * weights[first : first + _STATES_AT_ONCE, None])
        counts: Any = (
            np.bincount((values > 0).sum(axis=1), weights, self.dim + 1) if self._counts else []
        )
        return np.append(products[np.triu_indices(self.dim + 1, 1)], counts)[self._terms]

    def _term_names(self, columns: Sequence[str]) -> list[str]:
        pairs, counts = itertools.combinations(columns, 2), range(self.dim + 1)
        names = [*columns, *map("*".join, pairs), *(f"count={k}" for k in counts)]
        return [names[k] for k in self._terms]

    def _description(self) -> dict[str, Any]:
        options = {"edges": self._edges, "counts": self._counts or None}
        return {"kind": "ising", "n": self.dim, **options, **self._samples()}

    def _decoded(self, rows: Array) -> Array:
        return with_ghost(rows)[:, 1:]

    def _sample_points(self) -> Array:
        return np.sign(super()._sample_points())

    def _make_target(self) -> _core.Target:
        if self._edges is not None:
            return self._level_target([2] * self.dim)
        return _core.IsingTarget(np.zeros(self.dim), self._log_reference, self._counts)

    def _enumeration(self) -> _core.Enumeration:
        if self._log_reference is None:
            return _core.Enumeration(self.dim, np.empty(0), self._counts)
        blocks = np.arange(2**self.dim).reshape(-1, min(2**self.dim, _STATES_AT_ONCE))
        weights = np.concatenate([self._log_weights(spins_of(each, self.dim)) for each in blocks])
        return _core.Enumeration(
            self.dim, _checks.log_weights("log_reference", weights), self._counts
        )

    def __repr__(self) -> str:
        given = {
            "edges=...": self._edges is not None,
            "counts=True": self._counts,
            "log_reference=...": self._holds_code,
        }
        return f"Ising({', '.join([str(self.dim), *filter(given.get, given)])})"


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
    upper[np.triu_indices(count + 1, 1)] = pairs[: count * (count + 1) // 2]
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
