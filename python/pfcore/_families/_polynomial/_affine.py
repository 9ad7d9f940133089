"""The affine change of variables in which a polynomial family is solved.

Monomials of raw variables are nearly dependent when a density is narrow, far from zero or strongly
correlated. The solvers see ``u`` instead, where ``z = offset + matrix @ u``.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._families._polynomial._family import Polynomial


@dataclass(frozen=True)
class Affine:
    offset: Array
    matrix: Array
    """Lower triangular with a positive diagonal, once the variables are in the right order."""

    @cached_property
    def inverse(self) -> Affine:
        if np.count_nonzero(self.matrix) == len(self.matrix):
            scales = self.matrix.diagonal()
            return Affine(-self.offset / scales, np.diag(1 / scales))
        # Substitution keeps the zeros exact, and with them the family's closure.
        order = np.argsort(np.count_nonzero(_reach(self.matrix), axis=1), kind="stable")
        inverse = np.eye(len(order))
        for position, row in enumerate(order):
            earlier = order[:position]
            inverse[row] = (
                inverse[row] - self.matrix[row, earlier] @ inverse[earlier]
            ) / self.matrix[row, row]
        return Affine(-inverse @ self.offset, inverse)

    @property
    def log_volume(self) -> float:
        return float(np.log(np.diag(self.matrix)).sum())

    def to_u(self, z: Array) -> Array:
        return (z - self.offset) @ self.inverse.matrix.T

    def to_z(self, u: Array) -> Array:
        return u @ self.matrix.T + self.offset

    def box_to_u(self, box: Array) -> Array:
        """Valid because limited variables are never mixed with others."""
        return (box - self.offset[:, None]) / np.diag(self.matrix)[:, None]

    def expand(self, exponents: NDArray[Any]) -> tuple[Array, Array]:
        """T and c such that ``monomials(z) = T @ monomials(u) + c``."""
        table = _core.substitute(exponents, self.matrix, self.offset)
        return table[:, :-1], table[:, -1]


def cholesky(covariance: Array) -> Array:
    return np.asarray(np.linalg.cholesky(covariance), np.float64)


def _reach(matrix: Array) -> NDArray[np.bool_]:
    """Which variables each one depends on, directly or through others."""
    reach = matrix != 0
    for _ in range(len(matrix).bit_length()):
        reach = reach @ reach
    return reach


def closed_under_shifts(family: Polynomial) -> bool:
    """Whether the family, with its constraints, is the same for any origin."""
    if not family._mixable:
        return False
    terms = {tuple(row) for row in family.exponents.tolist()} | {(0,) * family.dim}
    return all(
        (*term[:axis], power - 1, *term[axis + 1 :]) in terms
        for term in terms
        for axis, power in enumerate(term)
        if power
    )


def has_every_term(family: Polynomial, degree: int) -> bool:
    return bool(
        (family.exponents.sum(axis=1) <= degree).sum() == math.comb(family.dim + degree, degree) - 1
    )


def standardising(
    family: Polynomial, mean: Array, covariance: Array, *, mix: bool = True
) -> Affine:
    """As much of whitening, shifting and scaling as leaves the family the same."""
    spread = np.diag(np.sqrt(np.diag(covariance)))
    if not closed_under_shifts(family):
        return Affine(np.zeros(family.dim), spread)
    complete = has_every_term(family, int(family.exponents.sum(axis=1).max()))
    if mix and complete and np.isinf(family.support).all():
        return Affine(mean, cholesky(covariance))
    return Affine(mean, spread)


def non_gaussian_axes(family: Polynomial) -> list[int]:
    """The variables that need a solver.

    If the family has every term up to degree 2, an unbounded variable with no higher term is
    Gaussian given the others, with the mean and variance of its linear regression on them.
    """
    if not (has_every_term(family, 2) and closed_under_shifts(family)):
        return list(range(family.dim))
    higher = family.exponents[family.exponents.sum(axis=1) > 2].any(axis=0)
    return np.flatnonzero(higher | np.isfinite(family.support).any(axis=1)).tolist()


def terms_within(family: Polynomial, axes: list[int]) -> NDArray[np.intp]:
    """The potentials that involve only these variables."""
    return np.flatnonzero(family.exponents[:, axes].sum(axis=1) == family.exponents.sum(axis=1))


def restricted(family: Polynomial, axes: list[int]) -> Polynomial:
    if axes == list(range(family.dim)):
        return family
    return Polynomial(
        family.exponents[terms_within(family, axes)][:, axes], support=family.support[axes]
    )


def extended(core: Affine | None, axes: list[int], mean: Array, covariance: Array) -> Affine:
    """The map of all variables, in which those outside ``axes`` are standard normal."""
    if core is not None and axes == list(range(len(mean))):
        return core
    order = axes + [axis for axis in range(len(mean)) if axis not in axes]
    factor = cholesky(covariance[np.ix_(order, order)])
    offset = mean[order]
    if core is not None:
        k = len(axes)
        slopes = np.linalg.solve(factor[:k, :k].T, factor[k:, :k].T).T
        offset = np.concatenate([core.offset, offset[k:] + slopes @ (core.offset - offset[:k])])
        factor[:, :k] = np.vstack([core.matrix, slopes @ core.matrix])
    back = np.argsort(order)
    return Affine(offset[back], factor[np.ix_(back, back)])
