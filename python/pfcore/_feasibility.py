"""Reading a place and a scale off polynomial moments, and proving moments impossible."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ._checks import Array
from ._errors import InfeasibleMomentsError
from ._polynomial import Polynomial

# A monomial is packed into one integer, so that multiplying monomials is adding.
_BASE = 128


def _packed(exponents: Sequence[int]) -> int:
    return sum(power * _BASE**axis for axis, power in enumerate(exponents) if power)


def _known(family: Polynomial, moments: Array) -> dict[int, float]:
    return {0: 1.0} | dict(
        zip(map(_packed, family.exponents.tolist()), moments.tolist(), strict=True)
    )


def _refuse(cause: str) -> InfeasibleMomentsError:
    return InfeasibleMomentsError(f"no density on the support has these moments: {cause}")


def check_ranges(family: Polynomial, moments: Array, names: Sequence[str]) -> None:
    """Each moment must lie strictly within the range of its potential."""
    with np.errstate(over="ignore", invalid="ignore"):
        least, most = np.ones(family.size), np.ones(family.size)
        for powers, ends in zip(family.exponents.T, family.support, strict=True):
            points = np.array([*ends, np.clip(0.0, *ends)])[:, None] ** powers
            products = np.nan_to_num([least * points, most * points], posinf=np.inf, neginf=-np.inf)
            least, most = products.min(axis=(0, 1)), products.max(axis=(0, 1))
    for k in np.flatnonzero((moments <= least) | (moments >= most)):
        raise _refuse(
            f"the mean of {family._term_names(names)[k]} is {moments[k]:g}, but must lie strictly "
            f"between {least[k] + 0:g} and {most[k]:g}"
        )


def location_and_spread(
    family: Polynomial, moments: Array, names: Sequence[str]
) -> tuple[Array, Array]:
    """The mean and covariance where the moments give them, and a rough guess elsewhere."""
    known = _known(family, moments)
    units = [_BASE**axis for axis in range(family.dim)]
    mean, variance = np.zeros(family.dim), np.ones(family.dim)
    for axis, (unit, (lower, upper)) in enumerate(zip(units, family.support, strict=True)):
        powers = [p for p in range(2, 33) if known.get(p * unit) and (p % 2 == 0 or lower >= 0)]
        size = abs(known[powers[0] * unit]) ** (1 / powers[0]) if powers else np.inf
        mean[axis] = known.get(unit, np.clip(0.0, lower, upper))
        if unit in known and 2 * unit in known:
            variance[axis] = known[2 * unit] - mean[axis] ** 2
            if not variance[axis] > 4e-16 * known[2 * unit]:
                raise _refuse(f"they give {names[axis]} a variance of {variance[axis]:g}")
            continue
        room = min(mean[axis] - lower, upper - mean[axis]) if unit in known else (upper - lower) / 4
        variance[axis] = min(size, room) ** 2 if min(size, room) < np.inf else 1.0
    covariance = np.diag(variance)
    if all(a in known and a + b in known for a in units for b in units):
        covariance = np.array([[known[a + b] for b in units] for a in units]) - np.outer(mean, mean)
        if np.linalg.eigvalsh(covariance / np.sqrt(np.outer(variance, variance)))[0] < 1e-14:
            raise _refuse("the covariance matrix that they give is not positive definite")
    return mean, covariance


def check_moment_matrices(family: Polynomial, moments: Array, rounding: float) -> None:
    """The mean of g q^2 must be positive for each polynomial q, and each g >= 0 on the support.

    With every power in one variable this is also enough for a density to exist.
    """
    known = _known(family, moments)
    for weight in _nonnegative_polynomials(family):

        def mean(monomial: int, weight: dict[int, float] = weight) -> float:
            return sum(factor * known[monomial + term] for term, factor in weight.items())

        usable = {m - min(weight) for m in known}
        usable = {m for m in usable if all(m + term in known for term in weight)}
        halves = [_packed([p // 2 for p in row]) for row in [[0], *family.exponents.tolist()]]
        for basis in _bases(sorted({half for half in halves if 2 * half in usable}), usable):
            matrix = np.array([[mean(a + b) for b in basis] for a in basis])
            sizes = np.sqrt(np.abs(np.diag(matrix)) + 1e-300)
            least = np.linalg.eigvalsh(matrix / np.outer(sizes, sizes))[0]
            # Large matrices of possible moments are nearly singular too.
            if least < (1e-14 if len(basis) <= 6 else -1e-12) - 10 * max(rounding - 1e-14, 0):
                if len(weight) > 1:
                    raise _refuse("they need mass beyond its limits, or only on them")
                raise _refuse(
                    "they give the square of some polynomial a mean of zero or less, as a kurtosis "
                    "of at most 1 + skewness^2 does"
                )


def _nonnegative_polynomials(family: Polynomial) -> Iterator[dict[int, float]]:
    yield {0: 1.0}
    for axis, (lower, upper) in enumerate(family.support):
        unit = _BASE**axis
        if lower > -np.inf:
            yield {0: -lower, unit: 1.0}
        if upper < np.inf:
            yield {0: upper, unit: -1.0}
        if upper - lower < np.inf:
            yield {0: -lower * upper, unit: lower + upper, 2 * unit: -1.0}


def _bases(candidates: list[int], usable: set[int]) -> Iterator[list[int]]:
    """Large sets of monomials whose products all have known means."""
    covered: set[int] = set()
    for seed in candidates:
        if seed in covered:
            continue
        basis = [seed]
        for other in candidates:
            if other != seed and all(other + member in usable for member in basis):
                basis.append(other)
        covered.update(basis)
        yield basis
