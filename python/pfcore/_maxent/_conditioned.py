"""A continuous density with some variables held fixed, for families with no closed form for it.

One free variable is integrated by quadrature. Several are drawn by sequential Monte Carlo (SMC).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._files import State
from pfcore._maxent._cumulative import Cumulative, Quantiles
from pfcore._maxent._density import Density, LogDensity

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_NO_MASS = "given has values at which the model's density is zero"


@dataclass(frozen=True, eq=False)
class ConditionedDensity(Density):
    joint: Density
    given: dict[int, float]
    support: Array
    joint_draws: Array
    """They show where to look for the mass."""

    @cached_property
    def _free(self) -> list[int]:
        return [k for k in range(len(self.support)) if k not in self.given]

    def _slice(self, logpdf: LogDensity, columns: list[int]) -> LogDensity:
        """``logpdf`` is of some free variables and then the given ones."""
        lower, upper = self.support[[self._free[k] for k in columns]].T

        def log_height(z: Array) -> Array:
            heights = np.full(len(z), -np.inf)
            if (inside := ((z >= lower) & (z <= upper)).all(axis=1)).any():
                held = np.tile(list(self.given.values()), (inside.sum(), 1))
                with np.errstate(all="ignore"):
                    heights[inside] = logpdf(np.hstack([z[inside], held]))
            return np.where(heights < np.inf, heights, -np.inf)

        return log_height

    @cached_property
    def _log_height(self) -> LogDensity:
        order = np.argsort([*self._free, *self.given])
        return self._slice(lambda z: self.joint.logpdf(z[:, order]), list(range(len(self._free))))

    @cached_property
    def _particles(self) -> tuple[Array, float]:
        """Draws, and the log of the integral of the slice."""
        return _core.temper_from_cover(self.joint_draws[:, self._free], self._log_height)

    @cached_property
    def _exact_log_z(self) -> float | None:
        of_given = self.joint.exact_marginal(list(self.given))
        if of_given is None:
            return None
        log_z = float(of_given(np.array([list(self.given.values())]))[0])
        return log_z if np.isfinite(log_z) else None

    @cached_property
    def _line(self) -> tuple[LogDensity, Quantiles]:
        return self._integrated(self._log_height, 0)

    def _integrated(self, log_height: LogDensity, column: int) -> tuple[LogDensity, Quantiles]:
        k = self._free[column]
        edges, log_z = _panels(log_height, self.joint_draws[:, k], self.support[k])
        return (
            lambda z: log_height(z) - log_z,
            Cumulative(lambda z: np.exp(log_height(z[:, None]) - log_z), edges, len(_NODES)),
        )

    def logpdf(self, z: Array) -> Array:
        if len(self._free) == 1:
            return self._line[0](z)
        log_z = self._exact_log_z
        return self._log_height(z) - (self._particles[1] if log_z is None else log_z)

    def sample(self, count: int, rng: np.random.Generator, threads: int) -> Array:
        if len(self._free) == 1:
            return self._line[1].ppf(rng.random(count))[:, None]
        return _core.multiply(self._particles[0], self._log_height, count, _checks.core_seed(rng))

    def exact_marginal(self, columns: list[int]) -> LogDensity | None:
        if len(self._free) == 1:
            return self.logpdf
        if (log_z := self._exact_log_z) is None:
            return None
        wider = self.joint.exact_marginal([*(self._free[k] for k in columns), *self.given])
        if wider is None:
            return None
        log_height = self._slice(wider, columns)
        return lambda z: log_height(z) - log_z

    def cumulative(self, column: int, logpdf: LogDensity, ends: Array) -> Quantiles:
        return (self._line if len(self._free) == 1 else self._integrated(logpdf, column))[1]

    def estimated_marginal(
        self, columns: list[int]
    ) -> tuple[LogDensity, Callable[[], Quantiles]] | None:
        if len(columns) == len(self._free):
            return self._reordered(columns), lambda: self._line[1]
        wider = self.joint.estimated_marginal([*(self._free[k] for k in columns), *self.given])
        if wider is None:
            return None
        log_height = self._slice(wider[0], columns)
        if len(columns) == 1:
            logpdf, quantiles = self._integrated(log_height, columns[0])
            return logpdf, lambda: quantiles
        log_z = _core.temper_from_cover(self._particles[0][:, columns], log_height)[1]
        return lambda z: log_height(z) - log_z, lambda: self._line[1]

    def state(self) -> State:
        raise TypeError("a conditional distribution is saved through its model")


def _panels(log_height: LogDensity, draws: Array, ends: Array) -> tuple[Array, float]:
    """Edges between which the density is smooth, and the log of its integral."""
    inner = np.quantile(draws, np.linspace(0, 1, 41))
    beyond = np.ptp(inner[[4, -5]]) * 2.0 ** np.arange(-3, 24)
    edges = np.unique(np.concatenate([inner[0] - beyond, inner, inner[-1] + beyond]).clip(*ends))
    lower, upper, logs = edges[:-1], edges[1:], np.empty(0)
    for attempt in range(16):
        half = (upper - lower)[len(logs) :, None] / 2
        nodes = lower[len(logs) :, None] + half * (_NODES + 1)
        with np.errstate(divide="ignore"):
            terms = log_height(nodes.reshape(-1, 1)).reshape(nodes.shape) + np.log(half * _WEIGHTS)
        logs = np.append(logs, np.logaddexp.reduce(terms, axis=1))
        if not np.isfinite(log_z := np.logaddexp.reduce(logs)):
            raise ValueError(_NO_MASS)
        # A heavy panel's neighbours are split too, since a narrow peak may spill into them.
        heavy = logs > log_z - np.log(12)
        split = heavy | np.isin(lower, upper[heavy]) | np.isin(upper, lower[heavy])
        if not heavy.any() or attempt == 15:
            break
        cuts = np.linspace(lower[split], upper[split], 5)
        lower, upper = np.append(lower[~split], cuts[:-1]), np.append(upper[~split], cuts[1:])
        logs = logs[~split]
    return np.unique([lower, upper]), float(log_z)
