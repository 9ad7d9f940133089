"""Answers by plain NumPy quadrature, which share no code with the package."""

import numpy as np


def monomials(exponents, x):
    powers = x[:, :, None] ** np.arange(np.max(exponents) + 1)
    values = np.ones((len(x), len(exponents)))
    for axis, column in enumerate(np.transpose(exponents)):
        values *= powers[:, axis, column]
    return values


def tensor_rule(box, nodes, *, decays=False):
    """Points and weights. Equal spacing is the better rule where the integrand decays."""
    t, w = np.polynomial.legendre.leggauss(nodes)
    if decays:
        t, w = np.linspace(-1, 1, nodes), np.full(nodes, 2 / (nodes - 1))
    axes = [(lower + upper) / 2 + (upper - lower) / 2 * t for lower, upper in box]
    weights = np.prod(
        np.meshgrid(*[(upper - lower) / 2 * w for lower, upper in box], indexing="ij"), axis=0
    )
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(
        -1, len(box)
    ), weights.ravel()


class Grid:
    def __init__(self, exponents, box, nodes, *, decays=False):
        x, self.weights = tensor_rule(box, nodes, decays=decays)
        self.psi = monomials(exponents, x)

    def moments(self, alpha):
        energy = self.psi @ alpha
        mass = self.weights * np.exp(energy.min() - energy)
        return mass @ self.psi / mass.sum()

    def error(self, alpha, moments):
        return rms(self.moments(alpha) - moments)


def paper_multipliers(exponents, example):
    """The density that the paper states for its example 1 or 2."""
    degree, highest = exponents.sum(axis=1), exponents.max(axis=1)
    quartic = highest == 4 if example == 1 else degree == 4
    return 0.5 * ((degree == 2) & (highest == 2)) + quartic


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
