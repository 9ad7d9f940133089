"""Families whose potentials are monomials."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._pickling import pickled
from pfcore._maxent._family import MAX_DIM, LogReference, RealFamily, check_size

MAX_EXPONENT = 32


class Polynomial(RealFamily):
    """Densities ``exp(-alpha . psi(x)) / Z`` whose potentials ``psi`` are monomials.

    Args:
        exponents: (l, d) whole numbers. Row k gives the power of each variable in potential k.
        support: (d, 2) lower and upper limits, which may be infinite. None is all of R^d.
        nonnegative: The indices of the multipliers that are held at or above zero.
        log_reference: The log of a prior's density, up to a constant, as a function from (n, d)
            points in the data's units to n values. A fit has the least cross-entropy to it.
    """

    __module__ = "pfcore"

    def __init__(
        self,
        exponents: ArrayLike,
        *,
        support: ArrayLike | None = None,
        nonnegative: Iterable[int] = (),
        log_reference: LogReference = None,
    ) -> None:
        self._exponents = _checked_exponents(exponents)
        if not isinstance(nonnegative, Iterable):
            raise ValueError(f"nonnegative must be a list of indices, got {nonnegative!r}")
        self._nonnegative = tuple(
            sorted(
                {_checks.whole("an index in nonnegative", k, 0, self.size - 1) for k in nonnegative}
            )
        )
        self._support = _checks.intervals("support", support, self._exponents.shape[1])
        self._set_reference(log_reference)

    @classmethod
    def total_degree(
        cls,
        dim: int,
        degree: int,
        *,
        support: ArrayLike | None = None,
        log_reference: LogReference = None,
    ) -> Polynomial:
        """Every monomial in ``dim`` variables up to ``degree``, by rising degree."""
        dim = _checks.whole("dim", dim, 1, MAX_DIM)
        degree = _checks.whole("degree", degree, 1, MAX_EXPONENT)
        check_size(f"degree {degree} with dim {dim}", math.comb(dim + degree, dim) - 1)
        exponents = np.vstack([_monomials(dim, k) for k in range(1, degree + 1)])
        return cls(exponents, support=support, log_reference=log_reference)

    @classmethod
    def pairwise_quartic(
        cls,
        dim: int,
        *,
        support: ArrayLike | None = None,
        nonnegative: bool = True,
        log_reference: LogReference = None,
    ) -> Polynomial:
        """The paper's family: x_i, then x_i x_j, then x_i^2 x_j^2, for j >= i.

        Args:
            dim: The number of variables.
            support: (dim, 2) lower and upper limits. None is all of R^dim.
            nonnegative: Hold the multipliers of the squares x_i^2 and of all the quartic terms at
                or above zero, as the paper does. The moments of real data can seldom be met so;
                give False, with a bounded ``support``.
            log_reference: As for ``Polynomial``.
        """
        if not isinstance(nonnegative, bool | np.bool_):
            raise ValueError(f"nonnegative must be True or False, got {nonnegative!r}")
        dim = _checks.whole("dim", dim, 1, MAX_DIM)
        check_size(f"dim {dim}", dim * (dim + 2))
        exponents = _pairwise_terms(dim)
        held = np.flatnonzero((exponents % 2 == 0).all(axis=1)).tolist() if nonnegative else []
        return cls(exponents, support=support, nonnegative=held, log_reference=log_reference)

    @property
    def exponents(self) -> NDArray[np.int64]:
        """(l, d): the power of each variable in each potential."""
        return _checks.read_only(self._exponents)

    @property
    def nonnegative(self) -> tuple[int, ...]:
        """The indices of the multipliers that are held at or above zero."""
        return self._nonnegative

    @property
    def size(self) -> int:
        """The number of potentials."""
        return int(self._exponents.shape[0])

    def statistics(self, x: ArrayLike) -> Array:
        return self._native.statistics(_checks.rows("x", _checks.finite("x", x), self.dim))

    @cached_property
    def _native(self) -> _core.Polynomial:
        return _core.Polynomial(self._exponents, self._support[:, 0], self._support[:, 1])

    @cached_property
    def _pure_powers(self) -> list[dict[int, int]]:
        """For each variable, the term of each power of it alone."""
        terms: list[dict[int, int]] = [{} for _ in range(self.dim)]
        for term, row in enumerate(self._exponents.tolist()):
            if max(row) == sum(row):
                terms[row.index(max(row))][max(row)] = term
        return terms

    @property
    def _callback(self) -> Callable[[Array], Array]:
        return self._native.statistics

    @property
    def _lower(self) -> Array:
        lower = super()._lower
        lower[list(self._nonnegative)] = 0
        return lower

    def _without_constraints(self) -> str:
        paper = self.size == self.dim * (self.dim + 2) and np.array_equal(
            self._exponents, _pairwise_terms(self.dim)
        )
        prior = ", log_reference=..." if self._holds_code else ""
        call = (
            f"Polynomial.pairwise_quartic({self.dim}, support=box, nonnegative=False{prior})"
            if paper
            else f"Polynomial(family.exponents, support=box{prior})"
        )
        if np.isfinite(self._support).all():
            return f"{call}, where box is the same support"
        return f"{call}, where box has a finite (lower, upper) pair for each variable"

    def _make_target(self) -> _core.Target:
        if self._holds_code:
            return super()._make_target()
        return _core.PolynomialTarget(self._native, np.zeros(self.dim))

    def _on(self, support: ArrayLike | None) -> Polynomial:
        moved = copy.copy(self)
        moved._support = _checks.intervals("support", support, self.dim)
        return moved

    def _standardised(self, loc: Array, scale: Array) -> Polynomial:
        """The same monomials of ``z = (x - loc) / scale``, on the same support and reference."""
        moved = self._on((self._support - loc[:, None]) / scale[:, None])
        if self._log_reference is not None:
            moved._set_reference(partial(_at_x, self._log_reference, loc, scale))
        return moved

    def _term_names(self, columns: Sequence[str]) -> list[str]:
        return [
            "*".join(
                name if p == 1 else f"{name}^{p}" for name, p in zip(columns, row, strict=True) if p
            )
            for row in self._exponents.tolist()
        ]

    def _description(self) -> dict[str, Any]:
        return {
            "exponents": self._exponents.tolist(),
            "support": self._open_support(),
            "nonnegative": list(self._nonnegative),
            **self._samples(),
        }

    def __repr__(self) -> str:
        return f"<Polynomial: {self.size} potentials in {self.dim} variables>"


@pickled
def _at_x(function: Callable[[Array], Array], loc: Array, scale: Array, z: Array) -> Array:
    return function(loc + scale * z)


def _monomials(dim: int, degree: int) -> NDArray[np.int64]:
    choices = list(itertools.combinations_with_replacement(range(dim), degree))
    return np.eye(dim, dtype=np.int64)[choices].sum(axis=1)


def _pairwise_terms(dim: int) -> NDArray[np.int64]:
    pairs = _monomials(dim, 2)
    return np.concatenate([_monomials(dim, 1), pairs, 2 * pairs])


def _checked_exponents(exponents: ArrayLike) -> NDArray[np.int64]:
    table = _checks.finite("exponents", exponents)
    if table.ndim != 2 or table.size == 0:
        raise ValueError(f"exponents must have shape (potentials, variables), got {table.shape}")
    check_size("exponents", len(table))
    _checks.whole("the number of columns of exponents", table.shape[1], 1, MAX_DIM)
    if ((table != np.round(table)) | (table < 0) | (table > MAX_EXPONENT)).any():
        raise ValueError(f"exponents must be whole numbers from 0 to {MAX_EXPONENT}")
    if not table.any(axis=1).all():
        raise ValueError(
            "exponents has a row of zeros: a constant potential is absorbed by the normalisation"
        )
    if len(set(map(tuple, table.tolist()))) < len(table):
        raise ValueError("exponents has a repeated row, so the multipliers would not be unique")
    return table.astype(np.int64)
