"""The distribution function of a density of one variable, and its inverse."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.polynomial import legendre

from pfcore._base._checks import Array


class Quantiles(Protocol):
    def cdf(self, x: Array) -> Array: ...
    def ppf(self, q: Array) -> Array: ...


@dataclass(frozen=True)
class MappedQuantiles:
    """The quantiles of a rising function of a variable."""

    inner: Quantiles
    inwards: Callable[[Array], Array]
    outwards: Callable[[Array], Array]

    def cdf(self, x: Array) -> Array:
        return self.inner.cdf(self.inwards(x))

    def ppf(self, q: Array) -> Array:
        return self.outwards(self.inner.ppf(q))


def subdivided(edges: Array, parts: int) -> Array:
    places = np.arange(parts * (len(edges) - 1) + 1) / parts
    return np.unique(np.interp(places, np.arange(len(edges)), edges))


class Cumulative:
    """Interpolates the density on each panel by a Legendre series, and integrates that."""

    def __init__(self, pdf: Callable[[Array], Array], edges: Array, order: int) -> None:
        nodes, weights = legendre.leggauss(order)
        self._edges = edges
        self._half = np.diff(edges) / 2
        x = edges[:-1, None] + self._half[:, None] * (nodes + 1)
        projection = (
            legendre.legvander(nodes, order - 1) * weights[:, None] * (np.arange(order) + 0.5)
        )
        series = (pdf(x.ravel()).reshape(x.shape) @ projection * self._half[:, None]).T
        masses = np.maximum(2 * series[0], 0)
        self._density = series / masses.sum()
        self._integral = legendre.legint(self._density, lbnd=-1)
        self._below = np.concatenate([[0], np.cumsum(masses)]) / np.cumsum(masses)[-1]

    def cdf(self, x: Array) -> Array:
        panel = np.clip(np.searchsorted(self._edges, x, side="right") - 1, 0, len(self._half) - 1)
        t = np.clip((x - self._edges[panel]) / self._half[panel] - 1, -1, 1)
        within = self._below[panel] + legendre.legval(t, self._integral[:, panel], tensor=False)
        within = np.clip(within, self._below[panel], self._below[panel + 1])
        return np.where(x <= self._edges[0], 0.0, np.where(x >= self._edges[-1], 1.0, within))

    def ppf(self, q: Array) -> Array:
        panel = np.clip(np.searchsorted(self._below, q) - 1, 0, len(self._half) - 1)
        integral, density = self._integral[:, panel], self._density[:, panel]
        t, lower, upper = np.zeros_like(q), np.full_like(q, -1), np.ones_like(q)
        # Newton's method, with bisection whenever it would leave the bracket.
        for _ in range(60):
            excess = self._below[panel] - q + legendre.legval(t, integral, tensor=False)
            lower, upper = np.where(excess < 0, t, lower), np.where(excess < 0, upper, t)
            with np.errstate(divide="ignore", invalid="ignore"):
                newton = t - excess / legendre.legval(t, density, tensor=False)
            previous, t = (
                t,
                np.where((newton >= lower) & (newton <= upper), newton, (lower + upper) / 2),
            )
            if (np.abs(t - previous) < 1e-11).all():
                break
        return self._edges[panel] + self._half[panel] * (t + 1)
