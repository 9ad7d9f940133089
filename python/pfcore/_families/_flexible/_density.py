"""A fitted flexible density, which the core holds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._files import State
from pfcore._base._pickling import pickled
from pfcore._families._flexible._marginal import FlexibleMarginal
from pfcore._maxent._completions import CompletingDensity, Completions
from pfcore._maxent._cumulative import Quantiles
from pfcore._maxent._density import LogDensity
from pfcore._maxent._doubt import Doubt

_PROPOSALS = 30_000
# The mean of a heavy tail would rest on a rare draw.
_CLIPPED_SHARES = np.array([2e-4, 1 - 2e-4])


def _features(z: Array) -> Array:
    """A constant, and the values with their far tails pulled in."""
    return np.insert(3 * np.arcsinh(z / 3), 0, 1, axis=-1)


@dataclass(frozen=True)
class _MarginQuantiles:
    margin: _core.Margin

    def cdf(self, x: Array) -> Array:
        return self.margin.cdf(x)

    def ppf(self, q: Array) -> Array:
        return self.margin.quantile(q)


@dataclass(frozen=True, eq=False)
class FlexibleDensity(CompletingDensity):
    native: _core.FlexibleDensity
    log_z: float
    """Of the bounded potentials, over margins that are normalised."""
    support: Array
    steps: Array
    """The rounding that was found in each column, or 0."""
    parameters: Array
    """The free parameters that each column's smoothness leaves."""
    components: Array
    """The number in one EM fit of each bounded potential."""
    count: float

    def logpdf(self, z: Array) -> Array:
        return self.native.log_height(self._inside(z)) - self.log_z

    def _inside(self, z: Array, columns: Any = slice(None)) -> Array:
        """Scaling can round a point on the support's edge to just outside it. If a spike is there,
        the point stands for all of it, so it goes to the middle and not to the extreme rank."""
        (lower, upper), (first, last) = self.support[columns].T, self._edge_middles[columns].T
        return np.where(z <= lower, first, np.where(z >= upper, last, z))

    @cached_property
    def _edge_middles(self) -> Array:
        middles = self.support.copy()
        for ends, margin in zip(middles, self.native.margins, strict=True):
            for spike in margin.spikes:
                ends[np.abs(spike - ends) < 1e-3 * np.ptp(spike)] = spike.mean()
        return middles

    def sample(self, count: int, rng: np.random.Generator, threads: int) -> Array:
        return self.native.sample(count, _checks.core_seed(rng), threads)

    def exact_marginal(self, columns: list[int]) -> LogDensity | None:
        if len(columns) == len(self.support):
            return self._reordered(columns)
        if len(self.components):
            return None
        margins = self.native.margins
        return _core.FlexibleDensity([margins[k] for k in columns]).log_height

    def cumulative(self, column: int, logpdf: LogDensity, ends: Array) -> Quantiles:
        return _MarginQuantiles(self.native.margins[column])

    def estimated_marginal(self, columns: list[int]) -> tuple[LogDensity, Callable[[], Quantiles]]:
        key = tuple(columns)
        if key not in self._marginals:
            self._marginals[key] = FlexibleMarginal(
                self.native, columns, self._proposals[:, :-1], self._proposals[:, -1]
            )
        marginal = self._marginals[key]
        return lambda z: marginal.logpdf(self._inside(z, columns)), lambda: marginal

    @cached_property
    def _marginals(self) -> dict[tuple[int, ...], FlexibleMarginal]:
        return {}

    @cached_property
    def _proposals(self) -> Array:
        return self.native.proposals(_PROPOSALS, _checks.thread_count(None))

    def completions(
        self, z: Array, draws: int, rng: np.random.Generator | None, threads: int
    ) -> Completions:
        z, gaps = self._inside(z), np.isnan(z)
        whole, weights = z[:, :, None].repeat(draws, axis=2), np.ones((len(z), draws))
        patterns, places = np.unique(gaps, axis=0, return_inverse=True)
        for k, pattern in enumerate(patterns):
            rows, seed = np.flatnonzero(places.ravel() == k), _checks.core_seed(rng) if rng else 0
            if pattern.all():
                drawn = self.native.sample(draws * (len(rows) if rng else 1), seed, threads)
                whole[rows] = drawn.reshape(-1, draws, len(pattern)).transpose(0, 2, 1)
                continue
            known_first = self.native.restricted(np.argsort(pattern, kind="stable").tolist())
            values, weights[rows] = known_first.complete(
                z[np.ix_(rows, ~pattern)], draws, not rng, seed, threads
            )
            whole[np.ix_(rows, pattern)] = values.reshape(len(rows), -1, draws)
        whole = np.where(weights[:, None] > 0, whole, 0)

        def of_column(j: int, picks: Any) -> Array:
            own = whole[gaps[:, j], j] if picks is None else whole[gaps[:, j], j, picks]
            return own if rng else own.clip(*self.native.margins[j].quantile(_CLIPPED_SHARES))

        with np.errstate(divide="ignore"):
            return Completions(
                z, np.log(weights), of_column, lambda: _features(whole.transpose(0, 2, 1))
            )

    @cached_property
    def doubt(self) -> Doubt:
        features, dim = _features(self.native.sample(2000, 0, 1)), len(self.support)
        products = features.T @ features * self.count / len(features)
        return Doubt(np.arange(-1, dim), np.zeros(dim + 1, bool), lambda _: products)

    def state(self) -> State:
        return {}, self.native.write() | {
            "dependence_log_z": np.array([self.log_z]),
            "support": self.support.ravel(),
            "steps": self.steps,
            "parameters": self.parameters,
            "bumps": self.components,
            "count": np.array([self.count]),
        }

    def __reduce__(self) -> tuple[Any, ...]:
        return _flexible_from, (self.state()[1],)


@pickled
def _flexible_from(arrays: dict[str, Array]) -> FlexibleDensity:
    native = _core.FlexibleDensity(
        {name: arrays[name] for name in arrays.keys() & {"margins", "spikes", "dependences"}}
    )
    dim = len(native.margins)
    return FlexibleDensity(
        native,
        float(_checks.vector("dependence_log_z", arrays["dependence_log_z"], 1)[0]),
        arrays["support"].reshape(dim, 2),
        arrays["steps"].reshape(dim),
        arrays["parameters"].reshape(dim),
        arrays["bumps"].reshape(len(native.strengths)),
        _checks.positive("count", np.append(arrays.get("count", []), 2.0**53)[0]),
    )
