"""A fitted density whose potentials or reference are callbacks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._files import State
from pfcore._maxent._chart import Chart
from pfcore._maxent._cumulative import Cumulative, MappedQuantiles, Quantiles, subdivided
from pfcore._maxent._density import Density, LogDensity
from pfcore._maxent._family import RealFamily
from pfcore._maxent._grid import grid_from_state, grid_state

_REACH = 30


@dataclass(frozen=True)
class ChartedDensity(Density):
    """``q(z) exp(-alpha . (psi(z) - shift) - log_z)``."""

    family: RealFamily
    chart: Chart
    shift: Array
    alpha: Array
    log_z: float
    grid: list[_core.AxisRule]
    """In the chart's coordinates. Empty for a fit by MCMC."""

    def _charted(self) -> _core.ChartedFamily:
        return self.family._charted(self.chart, self.shift, log_offset=self.log_z)

    def logpdf(self, z: Array) -> Array:
        used = self.alpha != 0
        energy = (self.family.statistics(z) - self.shift)[:, used] @ self.alpha[used]
        return self.family._log_weights(z) - energy - self.log_z

    def sample(self, count: int, rng: np.random.Generator, threads: int) -> Array:
        if self.family.dim == 1:
            t = self._cumulative_of_t(0).ppf(rng.random(count))[:, None]
        else:
            target = _core.ChartedTarget(self._charted())
            t = target.draws(self.alpha, count, _checks.core_seed(rng), 1)
        return self.chart.to_x(t)

    def _log_density_of_t(self, columns: list[int]) -> LogDensity:
        charted = self._charted()
        if len(columns) == self.family.dim:
            return lambda t: charted.log_density(t[:, np.argsort(columns)], self.alpha)
        integrand = _core.ChartedIntegrand(charted, 1.0)

        def log_slice(t: Array) -> float:
            grid = list(self.grid)
            for column, value in zip(columns, t, strict=True):
                grid[column] = _core.AxisRule(np.array([value - 0.5, value + 0.5]), 1)
            log_mass = integrand.log_z(self.alpha, grid)
            return log_mass if log_mass < np.inf else -np.inf

        return lambda t: np.array([log_slice(row) for row in t])

    def exact_marginal(self, columns: list[int]) -> LogDensity | None:
        if len(columns) == self.family.dim:
            return self._reordered(columns)
        if not self.grid or self.chart.mixes:
            return None
        chart, log_density = self.chart.alone(columns).native, self._log_density_of_t(columns)

        def logpdf(z: Array) -> Array:
            t = np.clip(chart.t_of_x(z), -_REACH, _REACH)
            return log_density(t) - chart.image(t).log_jacobian

        return logpdf

    def _cumulative_of_t(self, column: int) -> Cumulative:
        log_density = self._log_density_of_t([column])
        edges = self.grid[column].edges if self.grid else np.linspace(-_REACH, _REACH, 500)
        edges = subdivided(edges, 4) if self.family.dim == 1 else edges
        return Cumulative(lambda t: np.exp(log_density(t[:, None])), edges, 16)

    def cumulative(self, column: int, logpdf: LogDensity, ends: Array) -> Quantiles:
        chart = self.chart.alone([column])
        return MappedQuantiles(
            self._cumulative_of_t(column),
            lambda z: chart.native.t_of_x(z[:, None])[:, 0],
            lambda t: chart.to_x(t[:, None])[:, 0],
        )

    def state(self) -> State:
        header, arrays = grid_state(self.grid)
        return header, arrays | {
            "centre": self.chart.centre,
            "width": self.chart.width,
            "mixing": self.chart.mixing.ravel(),
            "inner_log_z": np.array([self.log_z]),
        }

    @classmethod
    def from_state(
        cls, header: dict[str, Any], arrays: dict[str, Array], family: RealFamily
    ) -> ChartedDensity:
        dim = family.dim
        chart = Chart(
            family.support,
            _checks.vector("centre", arrays["centre"], dim),
            _checks.vector("width", arrays["width"], dim),
            _checks.vector("mixing", arrays["mixing"], dim * dim).reshape(dim, dim),
        )
        if (chart.width <= 0).any() or (np.diag(chart.mixing) <= 0).any():
            raise ValueError("its chart has no volume")
        return cls(
            family,
            chart,
            _checks.vector("moments", arrays["moments"], family.size),
            _checks.vector("alpha", arrays["alpha"], family.size),
            float(_checks.vector("inner_log_z", arrays["inner_log_z"], 1)[0]),
            grid_from_state(header, arrays, dim, 5e7 / family.size),
        )
