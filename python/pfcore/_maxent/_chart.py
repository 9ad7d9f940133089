"""The coordinates in which a family of callbacks is solved: see cpp/families/callback/chart.hpp."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array

# Mixing slants any jump in a potential across a grid, so in the dimensions that quadrature serves
# it is kept for correlations with an eigenvalue below these.
_RIDGE_EIGENVALUE = {2: 0.15, 3: 0.4}
# For each variable. The noise in the correlations of fewer would narrow a chart without end.
_POINTS_TO_MIX = 16


@dataclass(frozen=True)
class Chart:
    support: Array
    centre: Array
    width: Array
    mixing: Array

    @classmethod
    def plain(cls, support: Array) -> Chart:
        # Off zero, where a function such as sin(x) / x has a hole.
        dim = len(support)
        return cls(support, 0.01 + 0.003 * np.sqrt(np.arange(dim)), np.ones(dim), np.eye(dim))

    @property
    def native(self) -> _core.Chart:
        lower, upper = self.support.T
        return _core.Chart(lower, upper, self.centre, self.width, self.mixing)

    @property
    def mixes(self) -> bool:
        return bool(np.tril(self.mixing, -1).any())

    def around(self, v: Array, weights: Array) -> Chart:
        """The chart in which these points are about standard. Quantiles suit any tails."""
        least, low, middle, high, most = np.transpose(
            [_quantiles(column, weights, [0.01, 0.16, 0.5, 0.84, 0.99]) for column in v.T]
        )
        width = np.maximum((high - low) / 2, (most - least) / 12)
        width = np.where(width > 0, width, weights @ np.abs(v - middle) / weights.sum())
        width = np.where(width > 0, width, self.width)
        chart = Chart(self.support, middle + 1e-3 * width, width, np.eye(len(width)))
        if (
            weights.sum() ** 2 < _POINTS_TO_MIX * len(width) * (weights @ weights)
            and len(width) > 4
        ):
            return chart
        y = chart.native.y_of_v(v) * np.sqrt(weights / weights.sum())[:, None]
        sizes = np.linalg.norm(y, axis=0) + 1e-300
        correlation = y.T @ y / np.outer(sizes, sizes) + 1e-10 * chart.mixing
        if np.linalg.eigvalsh(correlation)[0] > _RIDGE_EIGENVALUE.get(len(width), 0.8):
            return chart
        return replace(chart, mixing=np.asarray(np.linalg.cholesky(correlation), np.float64))

    def alone(self, axes: list[int]) -> Chart:
        """For some of the variables, if they are not mixed."""
        return Chart(self.support[axes], self.centre[axes], self.width[axes], np.eye(len(axes)))

    def to_x(self, t: Array) -> Array:
        """Strictly inside the support, so that the potentials are finite there."""
        inner = np.nextafter(self.support, self.support[:, ::-1])
        return np.clip(self.native.image(t).x, inner[:, 0], inner[:, 1])


def _quantiles(values: Array, weights: Array, shares: list[float]) -> Array:
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return values[order[np.searchsorted(below, np.multiply(shares, below[-1]))]]
