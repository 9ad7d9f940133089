"""Keeping a smooth margin's far tails no heavier than its outer rows support."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array

_LEAST_SHAPE = 0.05


class Pareto(NamedTuple):
    """A generalised Pareto tail of ``side * z``, which holds ``mass`` beyond ``edge``."""

    side: float
    edge: float
    mass: float
    shape: float
    scale: float

    def beyond(self, z: Array) -> Array:
        return self.mass * (1 + self.shape * (self.side * z - self.edge) / self.scale) ** (
            -1 / self.shape
        )


@dataclass(frozen=True)
class Smooth:
    """A spline density. Beyond the farthest rows, the lighter of its tail and a Pareto holds."""

    splines: _core.Margin
    tails: tuple[Pareto, ...] = ()

    @classmethod
    def around(cls, splines: _core.Margin, z: Array) -> Smooth:
        tails = []
        for side in (-1.0, 1.0):
            outer = np.sort(side * z)[-int(2 * len(z) ** 0.5) - 1 :]
            excess = outer[1:] - outer[0] + 1e-12
            # The profile likelihood of shape / scale (Grimshaw, 1993).
            rates = np.geomspace(1e-3, 1e3, 61) / excess.mean()
            shapes = np.log1p(np.outer(rates, excess)).mean(axis=1)
            best = np.argmax(np.log(rates / shapes) - shapes)
            edge = outer[-1] + 0.1 * excess.mean()
            scale = shapes[best] * (1 / rates[best] + excess[-1])
            if (mass := (side > 0) - side * splines.cdf(np.array([side * edge]))[0]) > 1e-12:
                tails.append(
                    Pareto(side, *map(float, (edge, mass, max(shapes[best], _LEAST_SHAPE), scale)))
                )
        return cls(splines, tuple(tails))

    def cdf(self, z: Array) -> Array:
        shares = self.splines.cdf(z)
        for tail in self.tails:
            far, top = tail.side * z > tail.edge, tail.side > 0
            shares[far] = top - tail.side * np.minimum(
                top - tail.side * shares[far], tail.beyond(z[far])
            )
        return shares

    def quantile(self, shares: Array) -> Array:
        z = self.splines.quantile(shares)
        for side, edge, mass, shape, scale in self.tails:
            far = side * z > edge
            left = (side > 0) - side * shares[far]
            z[far] = side * np.minimum(
                side * z[far], edge + scale * ((mass / left) ** shape - 1) / shape
            )
        return z

    def log_density(self, z: Array) -> Array:
        logs = self.splines.log_density(z)
        for tail in self.tails:
            side, edge, mass, shape, scale = tail
            far = np.flatnonzero(side * z > edge)
            far = far[tail.beyond(z[far]) < (side > 0) - side * self.splines.cdf(z[far])]
            logs[far] = np.log(mass / scale) - (1 + 1 / shape) * np.log1p(
                shape * (side * z[far] - edge) / scale
            )
        return logs
