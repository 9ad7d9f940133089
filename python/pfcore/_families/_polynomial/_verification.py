"""A last check of a polynomial density, through its own pdf and on points of its own.

A solver's grid and its checking grid can both step over a far, narrow mode. Such a mode also
inflates a potential's standard deviation, so an error that is small against that can still be huge.
"""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
from numpy.polynomial import legendre, polynomial

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._families._polynomial._density import PolynomialDensity
from pfcore._families._polynomial._family import Polynomial

TOLERANCE = 1e-3
"""On each moment, in its ``units``."""

_CORE = 4.0
_MOST_POINTS = 400_000
_WIDTHS = np.array([0.5, 1.5, 3, 5, 8, 16, 64, 256])


def units(solution: _core.Solution) -> Array:
    return np.minimum(np.sqrt(solution.variances), np.maximum(np.abs(solution.moments), 1))


def explain(worst: float) -> str:
    return (
        f"not converged: a check of the fitted density finds a moment off by {worst:.2g} of its "
        "size. It has a far, narrow mode, as happens when the moments ask for heavier tails than "
        "the family has. Give a bounded support, or change the degree"
    )


def residuals(density: PolynomialDensity, solution: _core.Solution) -> Array:
    """By how much each moment of the density differs from the solver's."""
    family = density.family
    assert family is not None
    with np.errstate(all="ignore"):
        modes = list(_modes(family, density))
        if family.dim == 1:
            fine = np.union1d(density.grid[0].edges, _edges_around(modes, family, density.beta))
            differences = _integrated(density, family, [fine]) - solution.moments
        else:
            differences = sum(
                (_misweighed(density, family, mode) for mode in modes), 0 * solution.moments
            )
            edges = [rule.edges for rule in density.grid]
            if family.dim == 2 and 13**2 * len(edges[0]) * len(edges[1]) < _MOST_POINTS:
                on_own_grid = _integrated(density, family, edges, 13) - solution.moments
                differences = np.where(
                    np.abs(differences) > np.abs(on_own_grid), differences, on_own_grid
                )
        return np.nan_to_num(differences / units(solution), nan=1e300, posinf=1e300, neginf=-1e300)


def _terms(density: PolynomialDensity, family: Polynomial, u: Array) -> Array:
    """Each point's potentials times its density. That of the other variables is divided out."""
    whole = np.zeros((len(u), density.dim))
    whole[:, density.axes] = u
    gaussian = (density.dim - family.dim) * np.log(2 * np.pi) / 2
    heights = np.exp(
        density.logpdf(density.affine.to_z(whole)) + density.affine.log_volume + gaussian
    )
    return np.where(heights[:, None] > 0, family._native.statistics(u) * heights[:, None], 0)


@functools.cache
def _rule(order: int) -> tuple[Array, Array]:
    return legendre.leggauss(order)


def _integrated(
    density: PolynomialDensity, family: Polynomial, edges: list[Array], order: int = 24
) -> Array:
    nodes, weights = _rule(order)
    halves = [np.diff(each)[:, None] / 2 for each in edges]
    places = [
        (each[:-1, None] + half * (nodes + 1)).ravel()
        for each, half in zip(edges, halves, strict=True)
    ]
    points = np.stack(np.meshgrid(*places, indexing="ij"), axis=-1).reshape(-1, len(edges))
    sizes = np.prod(
        np.meshgrid(*[(half * weights).ravel() for half in halves], indexing="ij"), axis=0
    ).ravel()
    blocks = (slice(first, first + 8192) for first in range(0, len(points), 8192))
    return sum(
        (sizes[block] @ _terms(density, family, points[block]) for block in blocks),
        np.zeros(family.size),
    )


def _energy(family: Polynomial, beta: Array) -> Array:
    coefficients = np.zeros(family.exponents.max() + 1)
    coefficients[family.exponents[:, 0]] = beta
    return coefficients


def _turning_points(family: Polynomial, beta: Array) -> Array:
    roots = polynomial.polyroots(polynomial.polyder(_energy(family, beta))).real
    return np.clip(roots, *family.support[0])[:, None]


def edges_for_modes(family: Polynomial, beta: Array) -> Array:
    """For one variable: the edges of panels that resolve every mode that could have mass."""
    points = _turning_points(family, beta)
    energies = family._native.statistics(points) @ beta
    return _edges_around(list(points[energies < energies.min(initial=0) + 200]), family, beta)


def _modes(family: Polynomial, density: PolynomialDensity) -> Iterator[Array]:
    """In one variable, all of them. In more, the far ones that a search finds within the grid.
    The solver has looked beyond it."""
    if family.dim == 1:
        yield from _turning_points(family, density.beta)
        return
    lower, upper = np.transpose([rule.edges[[0, -1]] for rule in density.grid])
    found: list[Array] = []
    inner = np.full(family.dim, _CORE)
    while (2 * inner < np.maximum(upper, -lower)).any():
        box = np.maximum(lower, -4 * inner), np.minimum(upper, 4 * inner)
        if (box[0] < box[1]).all():
            for mode in family._native.minima_between(density.beta, inner, *box, 6):
                if not any(np.allclose(mode, other, rtol=0.05, atol=0.5) for other in found):
                    found.append(mode)
        inner = 2 * inner
    yield from found


def _edges_around(modes: list[Array], family: Polynomial, beta: Array) -> Array:
    curvature = polynomial.polyder(_energy(family, beta), 2)
    edges = [np.empty(0)]
    for mode in modes:
        width = min(abs(polynomial.polyval(mode[0], curvature)) ** -0.5, 1 + abs(mode[0]) / 100)
        edges += [mode + width * _WIDTHS, mode - width * _WIDTHS]
    return np.unique(np.clip(np.concatenate(edges), *family.support[0]))


def _misweighed(density: PolynomialDensity, family: Polynomial, mode: Array) -> Array:
    """What a mode adds to the moments, by Laplace's method, if the grid is too coarse for it."""
    exponents, unit = family.exponents, np.eye(family.dim, dtype=int)
    factors = exponents[:, :, None] * (exponents[:, None, :] - unit)
    lowered = np.maximum(exponents[:, None, None, :] - unit[:, None, :] - unit, 0)
    hessian = np.tensordot(density.beta, factors * (mode**lowered).prod(axis=-1), 1)
    slopes = density.beta @ (
        exponents * (mode ** np.maximum(exponents[:, None, :] - unit, 0)).prod(axis=-1)
    )
    curvatures = np.linalg.eigvalsh(hessian)
    spacings = [
        np.diff(rule.edges)[np.clip(np.searchsorted(rule.edges, place) - 1, 0, len(rule.edges) - 2)]
        / rule.order
        for rule, place in zip(density.grid, mode, strict=True)
    ]
    is_mode = curvatures[0] > 0 and slopes @ np.linalg.solve(hessian, slopes) < 4
    if not is_mode or (spacings * np.sqrt(hessian.diagonal())).max() < 1.5:
        return np.zeros(family.size)
    return _terms(density, family, mode[None])[0] * np.sqrt(np.prod(2 * np.pi / curvatures))
