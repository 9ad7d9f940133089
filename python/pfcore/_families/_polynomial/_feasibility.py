"""Reading a place and a scale off polynomial moments, and proving moments impossible."""

from __future__ import annotations

import itertools
from collections.abc import Container, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from pfcore._base._checks import Array
from pfcore._base._errors import InfeasibleMomentsError
from pfcore._families._polynomial._family import Polynomial
from pfcore._maxent._slack import Slack

# A monomial is packed into one integer, a byte for each power, so that multiplying is adding.
_BASE = 256


def _packed(exponents: NDArray[np.int64]) -> list[int]:
    return [int.from_bytes(row, "little") for row in exponents.tolist()]


def _known(family: Polynomial, moments: Array) -> dict[int, float]:
    return {0: 1.0} | dict(zip(_packed(family.exponents), moments.tolist(), strict=True))


def _refuse(cause: str) -> InfeasibleMomentsError:
    return InfeasibleMomentsError(f"no density on the support has these moments: {cause}")


def _nearest_zero(lower: float, upper: float) -> float:
    return min(max(0.0, lower), upper)


def check_ranges(family: Polynomial, moments: Array, names: Sequence[str], slack: Slack) -> None:
    """Each moment must lie strictly within the range of its potential."""
    least, most = np.ones((2, family.size))
    turns = np.array(
        [[lower, upper, _nearest_zero(lower, upper)] for lower, upper in family.support]
    )
    with np.errstate(over="ignore", invalid="ignore"):
        for points in turns[:, :, None] ** family.exponents.T[:, None, :]:
            products = np.concatenate([least * points, most * points])
            products[np.isnan(products)] = 0
            least, most = products.min(axis=0), products.max(axis=0)
    for k in np.flatnonzero(
        slack.rules_out(moments, np.nextafter(least, np.inf), np.nextafter(most, -np.inf))
    ):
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
        mean[axis] = known.get(unit, _nearest_zero(lower, upper))
        if unit in known and 2 * unit in known:
            variance[axis] = known[2 * unit] - mean[axis] ** 2
            if not variance[axis] > 4e-16 * known[2 * unit]:
                raise _refuse(f"they give {names[axis]} a variance of {variance[axis]:g}")
            continue
        powers = [p for p in range(2, 33) if known.get(p * unit) and (p % 2 == 0 or lower >= 0)]
        size = abs(known[powers[0] * unit]) ** (1 / powers[0]) if powers else np.inf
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
    for weight, means, bases in _moment_matrices(family, moments):
        for size, alike in itertools.groupby(bases, len):
            matrices = np.array([[[means[a + b] for b in basis] for a in basis] for basis in alike])
            roots = np.sqrt(np.abs(matrices.diagonal(axis1=1, axis2=2)) + 1e-300)
            least = np.linalg.eigvalsh(matrices / (roots[:, :, None] * roots[:, None, :])).min()
            # Large matrices of possible moments are nearly singular too.
            if least < (1e-14 if size <= 6 else -1e-12) - 10 * max(rounding - 1e-14, 0):
                if len(weight) > 1:
                    raise _refuse("they need mass beyond its limits, or only on them")
                raise _refuse(
                    "they give the square of some polynomial a mean of zero or less, as a kurtosis "
                    "of at most 1 + skewness^2 does"
                )


def _moment_matrices(
    family: Polynomial, moments: Array
) -> Iterator[tuple[dict[int, float], dict[int, float], list[list[int]]]]:
    """Each g, the means of g times monomials, and the sets of monomials that q may be made of."""
    known = _known(family, moments)
    halves = sorted({0, *_packed(family.exponents // 2)})
    for weight in _nonnegative_polynomials(family):
        means = dict.fromkeys(known, 0.0)
        for term, factor in weight.items():
            means = {
                m: so_far + factor * known[m + term]
                for m, so_far in means.items()
                if m + term in known
            }
        yield (
            weight,
            means,
            sorted(_bases([half for half in halves if 2 * half in means], means), key=len),
        )


def _degree(monomial: int) -> int:
    return monomial and monomial % _BASE + _degree(monomial // _BASE)


def with_first_fault(
    error: InfeasibleMomentsError, family: Polynomial, moments: Array, names: Sequence[str]
) -> InfeasibleMomentsError:
    """Adds the moment of least degree that the others rule out, and the range that they allow it.

    It is in the corner of a moment matrix, whose Schur complement must be positive.
    """
    known, lower, upper = _known(family, moments), dict[int, float](), dict[int, float]()
    for weight, means, bases in _moment_matrices(family, moments):
        for unsorted in bases:
            basis = sorted(unsorted, key=_degree)
            rest = np.array([[means[a + b] for b in basis] for a in basis])
            for monomial in basis:
                top, room = 2 * monomial + max(weight), rest[0, 0]
                limit = known[top] - room / weight[max(weight)]
                if weight[max(weight)] > 0:
                    lower[top] = max(lower.get(top, -np.inf), limit)
                else:
                    upper[top] = min(upper.get(top, np.inf), limit)
                if not room > 0:
                    break
                rest = rest[1:, 1:] - np.outer(rest[0, 1:], rest[0, 1:]) / room
    terms = dict(zip(_packed(family.exponents), family._term_names(names), strict=True))
    for top in sorted(terms, key=_degree):
        least, most, margin = (
            lower.get(top, -np.inf),
            upper.get(top, np.inf),
            1e-13 * abs(known[top]),
        )
        if not least + margin < known[top] < most - margin:
            return InfeasibleMomentsError(
                f"{error}. The first at fault is the mean of {terms[top]}: it is {known[top]:.9g}, "
                f"but given the others it must lie strictly between {least:.9g} and {most:.9g}"
            )
    return error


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


def _bases(candidates: list[int], usable: Container[int]) -> Iterator[list[int]]:
    """Large sets of monomials whose products all have known means."""
    covered: set[int] = set()
    for seed in candidates:
        if seed in covered:
            continue
        basis = [seed]
        fitting = [other for other in candidates if other != seed]
        while fitting := [other for other in fitting if other + basis[-1] in usable]:
            basis.append(fitting.pop(0))
        covered.update(basis)
        yield basis
