"""The paper's four examples: their data and their initial conditions."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre

from pfcore._base._checks import Array
from pfcore._families._polynomial._family import Polynomial

TITLES = {
    1: "independent variables",
    2: "dependent variables",
    3: "sinusoid with additive noise",
    4: "sinusoid with random phase",
}
FAMILY = Polynomial.pairwise_quartic(4)
SQUARES = np.flatnonzero((FAMILY.exponents.max(axis=1) == 2) & (FAMILY.exponents.sum(axis=1) == 2))
FOURTH_POWERS = np.flatnonzero(FAMILY.exponents.max(axis=1) == 4)

_PHASE_VARIANCE = 0.1
_BLOCK = 2**16


def samples(example: int, count: int, rng: np.random.Generator, nodes: int = 8) -> Array:
    """Independent draws of the example's four variables."""
    x = np.empty((count, 4))
    filled = 0
    while filled < count:
        block = _by_rejection(example, rng) if example <= 2 else _projected(example, rng, nodes)
        block = block[: count - filled]
        x[filled : filled + len(block)] = block
        filled += len(block)
    return x


def initial_particles(example: int, count: int, rng: np.random.Generator) -> Array:
    eta = rng.random((2, count, 4))
    alpha = np.zeros((count, FAMILY.size))
    alpha[:, SQUARES] = 0.5 * (1 - eta[0]) if example <= 2 else 1 - eta[0]
    alpha[:, FOURTH_POWERS] = 1 - 0.5 * eta[1] if example <= 2 else 1 - eta[1]
    return alpha


def _by_rejection(example: int, rng: np.random.Generator) -> Array:
    # The proposal exp(-1.5 x^2) leaves exp(x^2 - x^4), which is at most exp(1/4), in each variable.
    x = rng.normal(scale=3**-0.5, size=(_BLOCK, 4))
    squares = x**2
    excess = ((squares - 0.5) ** 2).sum(axis=1)
    if example == 2:
        excess += (squares.sum(axis=1) ** 2 - (squares**2).sum(axis=1)) / 2
    return x[rng.exponential(size=_BLOCK) > excess]


def _projected(example: int, rng: np.random.Generator, nodes: int) -> Array:
    """The first four Legendre coefficients of random signals, by Gauss-Legendre quadrature."""
    t, weights = legendre.leggauss(nodes)
    if example == 3:
        signals = np.sin(2 * np.pi * t) + rng.normal(size=(_BLOCK, nodes))
    else:
        signals = np.sin(2 * np.pi * (t + rng.normal(scale=_PHASE_VARIANCE**0.5, size=(_BLOCK, 1))))
    return signals @ (weights[:, None] * legendre.legvander(t, 3) * (np.arange(4) + 0.5))
