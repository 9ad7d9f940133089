"""Moment problems for the speed benchmark, with true errors found without pfcore's solvers."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.stats import qmc

import pfcore
from pfcore._paper._reproduce import PaperSettings, prepare

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Case:
    family: pfcore.Polynomial
    moments: Array
    true_error: Callable[[Array], float]
    """The root mean square error per moment of the density with these multipliers."""


def paper_potentials(x: Array) -> Array:
    """A row for each potential, from a row for each variable."""
    first, second = np.triu_indices(len(x))
    products = x[first] * x[second]
    return np.vstack([x, products, products**2])


def grid(nodes: int, reach: float) -> Array:
    return np.reshape(np.meshgrid(*[np.linspace(-reach, reach, nodes)] * 4), (4, -1))


def sobol_points(dim: int, count: int, blocks: int, seed: int) -> Iterator[tuple[Array, Array]]:
    """Blocks of points from N(0, 1.1^2), a row for each variable, with their log weights."""
    sequence = qmc.Sobol(dim, seed=seed)
    for _ in range(blocks):
        z = special.ndtri(sequence.random(count).T + 2.0**-31)
        yield 1.1 * z, (z**2).sum(axis=0) / 2


def root_mean_square(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def example_2() -> Case:
    moments, psi = prepare(2, PaperSettings())[0].moments, paper_potentials(grid(33, 5.6))
    return Case(
        pfcore.Polynomial.pairwise_quartic(4),
        moments,
        lambda alpha: root_mean_square(psi @ special.softmax(-alpha @ psi) - moments),
    )


def near(
    family: pfcore.Polynomial, truth: Array, moments: Array, draws: Array, log_weights: Array
) -> Case:
    """Errors are found by reweighting the same draws from the true multipliers to the fitted."""
    psi = family.statistics(draws)
    start = special.softmax(log_weights) @ psi

    def true_error(alpha: Array) -> float:
        return root_mean_square(special.softmax(log_weights + psi @ (truth - alpha)) @ psi - start)

    return Case(family, moments, true_error)


def ten_variables() -> Case:
    """Example 2's density in ten variables, standardised, with moments from 2^23 Sobol points."""
    variance = 0.178
    first, second = np.triu_indices(10)
    truth = np.concatenate([np.zeros(10), 0.5 * variance * (first == second), [variance**2] * 55])
    sums, total = 0.0, 0.0
    for x, log_weights in sobol_points(10, 2**14, 2**9, seed=1000):
        psi = paper_potentials(x)
        weights = np.exp(log_weights - truth @ psi)
        sums, total = sums + psi @ weights, total + weights.sum()
    x, log_weights = next(sobol_points(10, 2**17, 1, seed=1001))
    log_weights -= truth @ paper_potentials(x)
    return near(pfcore.Polynomial.pairwise_quartic(10), truth, sums / total, x.T, log_weights)


def with_hub(hub: list[float], spoke: list[float], coupling: float, dim: int = 8) -> Case:
    """Quartic energies for one hub and for its spokes, which given the hub are independent.

    So sums over two variables give every moment. ``hub`` is the hub's own marginal energy, to
    second order in the coupling.
    """
    pure = np.vstack([power * np.eye(dim, dtype=int) for power in (1, 2, 3, 4)])
    first, second = np.triu_indices(dim, 1)
    exponents = np.vstack([pure, pure[first] + pure[second]])
    t = np.linspace(-6, 6, 481)
    powers = t ** np.arange(5)[:, None]
    given_hub = np.exp(coupling * np.outer(t, t) - spoke @ powers[1:])
    pull = np.polynomial.polynomial.polyfit(t[160:-160], np.log(given_hub.sum(1))[160:-160], 2)
    own = hub + (dim - 1) * np.array([*pull[1:], 0, 0])
    of_hub = special.softmax((dim - 1) * np.log(given_hub.sum(axis=1)) - own @ powers[1:])
    given_hub /= given_hub.sum(axis=1, keepdims=True)
    spoke_moments = powers @ given_hub.T
    moments = [of_hub @ (powers[row[0]] * spoke_moments[row[1:]].prod(0)) for row in exponents]

    rng = np.random.default_rng(0)
    hubs = np.sort(rng.choice(len(t), 200_000, p=of_hub))
    counts = zip(*np.unique(hubs, return_counts=True), strict=True)
    spokes = np.vstack([rng.choice(t, (count, dim - 1), p=given_hub[k]) for k, count in counts])
    truth = np.append(np.column_stack([own, *[spoke] * (dim - 1)]), -coupling * (first == 0))
    draws = np.column_stack([t[hubs], spokes])
    return near(pfcore.Polynomial(exponents), truth, np.array(moments), draws, np.zeros(len(hubs)))


def skewed() -> Case:
    quartic = [0.5, 0.45, -0.22, 0.05]
    return with_hub(quartic, quartic, 0.3)


def two_modes() -> Case:
    return with_hub([0.3, -4, 0, 2], [0, 0.8, 0, 0.1], 1.2)
