"""Families whose potentials are monomials."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _checks, _core
from ._checks import Array

MAX_POTENTIALS = 2000
MAX_DIM = 200
MAX_EXPONENT = 32


class Polynomial:
    """Densities ``exp(-alpha . psi(x)) / Z`` whose potentials ``psi`` are monomials.

    Args:
        exponents: (l, d) whole numbers. Row k gives the power of each variable in potential k.
        support: (d, 2) lower and upper limits, which may be infinite. None is all of R^d.
        nonnegative: The indices of the multipliers that are held at or above zero.
    """

    def __init__(
        self,
        exponents: ArrayLike,
        *,
        support: ArrayLike | None = None,
        nonnegative: Iterable[int] = (),
    ) -> None:
        self._exponents = _checked_exponents(exponents)
        if not isinstance(nonnegative, Iterable):
            raise ValueError(f"nonnegative must be a list of indices, got {nonnegative!r}")
        self._nonnegative = tuple(
            sorted(
                {_checks.whole("an index in nonnegative", k, 0, self.size - 1) for k in nonnegative}
            )
        )
        self._set_support(support)

    @classmethod
    def total_degree(cls, dim: int, degree: int, *, support: ArrayLike | None = None) -> Polynomial:
        """Every monomial in ``dim`` variables up to ``degree``, by rising degree."""
        dim = _checks.whole("dim", dim, 1, MAX_DIM)
        degree = _checks.whole("degree", degree, 1, MAX_EXPONENT)
        _check_size(f"degree {degree} with dim {dim}", math.comb(dim + degree, dim) - 1)
        return cls(np.vstack([_monomials(dim, k) for k in range(1, degree + 1)]), support=support)

    @classmethod
    def pairwise_quartic(cls, dim: int) -> Polynomial:
        """The paper's family: x_i, then x_i x_j, then x_i^2 x_j^2, for j >= i.

        The multipliers of the squares x_i^2 and of all the quartic terms are nonnegative.
        """
        dim = _checks.whole("dim", dim, 1, MAX_DIM)
        _check_size(f"dim {dim}", dim * (dim + 2))
        exponents = np.vstack([_monomials(dim, 1), _monomials(dim, 2), 2 * _monomials(dim, 2)])
        return cls(exponents, nonnegative=np.flatnonzero((exponents % 2 == 0).all(axis=1)))

    @property
    def exponents(self) -> NDArray[np.int64]:
        return _checks.read_only(self._exponents)

    @property
    def support(self) -> Array:
        return _checks.read_only(self._support)

    @property
    def nonnegative(self) -> tuple[int, ...]:
        return self._nonnegative

    @property
    def dim(self) -> int:
        """The number of variables."""
        return int(self._exponents.shape[1])

    @property
    def size(self) -> int:
        """The number of potentials."""
        return int(self._exponents.shape[0])

    def statistics(self, x: ArrayLike) -> Array:
        """The potentials of each row of ``x``: (n, d) to (n, l)."""
        return self._native.statistics(_checks.rows("x", _checks.finite("x", x), self.dim))

    def _on(self, support: ArrayLike | None) -> Polynomial:
        moved = object.__new__(type(self))
        moved._exponents, moved._nonnegative = self._exponents, self._nonnegative
        moved._set_support(support)
        return moved

    def _set_support(self, support: ArrayLike | None) -> None:
        self._support = _checks.intervals("support", support, self.dim)
        lower, upper = self._support.T
        self._native = _core.Polynomial(self._exponents, lower, upper, self._nonnegative)

    def _term_names(self, columns: Sequence[str]) -> list[str]:
        return [
            "*".join(
                name if p == 1 else f"{name}^{p}" for name, p in zip(columns, row, strict=True) if p
            )
            for row in self._exponents.tolist()
        ]

    def _check_normalisable(self, name: str, alpha: Array) -> None:
        if not self._native.normalisable(alpha):
            raise ValueError(
                f"{name} cannot be normalised: alpha . psi(x) must rise in every direction in "
                "which the support is unbounded"
            )

    def _description(self) -> dict[str, Any]:
        """The constructor's arguments, fit for JSON."""
        return {
            "exponents": self._exponents.tolist(),
            "support": [
                [None if math.isinf(end) else end for end in pair]
                for pair in self._support.tolist()
            ],
            "nonnegative": list(self._nonnegative),
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_description, (self._description(),)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and self._description() == other._description()

    def __hash__(self) -> int:
        return hash(self._exponents.tobytes())

    def __repr__(self) -> str:
        return f"<Polynomial: {self.size} potentials in {self.dim} variables>"


def _from_description(description: dict[str, Any]) -> Polynomial:
    return Polynomial(**description)


def _monomials(dim: int, degree: int) -> NDArray[np.int64]:
    choices = itertools.combinations_with_replacement(range(dim), degree)
    return np.array([np.bincount(axes, minlength=dim) for axes in choices], dtype=np.int64)


def _check_size(what: str, size: int) -> None:
    if size > MAX_POTENTIALS:
        raise ValueError(
            f"{what} gives {size:,} potentials, whose covariance would take too much memory; "
            f"the limit is {MAX_POTENTIALS:,}"
        )


def _checked_exponents(exponents: ArrayLike) -> NDArray[np.int64]:
    table = _checks.finite("exponents", exponents)
    if table.ndim != 2 or table.size == 0:
        raise ValueError(f"exponents must have shape (potentials, variables), got {table.shape}")
    _check_size("exponents", len(table))
    _checks.whole("the number of columns of exponents", table.shape[1], 1, MAX_DIM)
    if ((table != np.round(table)) | (table < 0) | (table > MAX_EXPONENT)).any():
        raise ValueError(f"exponents must be whole numbers from 0 to {MAX_EXPONENT}")
    if len(np.unique(table, axis=0)) < len(table):
        raise ValueError("exponents has a repeated row, so the multipliers would not be unique")
    return table.astype(np.int64)
