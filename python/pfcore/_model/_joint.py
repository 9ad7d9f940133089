"""A density of all of some columns, in the user's units."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pfcore._base import _checks
from pfcore._base._checks import Array, Seed
from pfcore._data._frames import FLAG_WORDS
from pfcore._data._labels import labelled
from pfcore._maxent._conditioned import ConditionedDensity
from pfcore._maxent._cumulative import MappedQuantiles, Quantiles
from pfcore._maxent._density import Density, DiscreteDensity, LogDensity
from pfcore._model._distribution import Distribution

_ENTRIES_AT_ONCE = 2**21


class Joint(Distribution):
    """``density`` is of ``z = (x - loc) / scale``."""

    def __init__(
        self, density: Density, columns: tuple[str, ...], support: Array, loc: Array, scale: Array
    ) -> None:
        super().__init__(columns, support, isinstance(density, DiscreteDensity), density.codings)
        self._density = density
        self._loc = loc
        self._scale = scale

    def sample(self, n: int, seed: Seed = None, *, threads: int | None = None) -> Any:
        """(n, d) independent draws; for a ``Tabular`` model, a pandas frame."""
        return self._decoded(self._draws(n, seed, threads))

    def _draws(self, n: int, seed: Seed = None, threads: int | None = None) -> NDArray[Any]:
        n = _checks.whole("n", n, 0)
        _checks.within_memory(f"n = {n:,} draws", 8 * n * len(self._columns))
        rng, threads = _checks.generator(seed), _checks.thread_count(threads)
        if self._discrete:
            states = self._density.sample(n, rng, threads)
            return states + self._loc.astype(np.int64) if self._loc.any() else states
        x = np.empty((n, len(self._columns)))
        step = _ENTRIES_AT_ONCE // x.shape[1]
        for first in range(0, n, step):
            z = self._density.sample(min(step, n - first), rng, threads)
            x[first : first + step] = z * self._scale + self._loc
        return np.clip(x, self._support[:, 0], self._support[:, 1], out=x)

    def _logpdf(self, x: Array) -> Array:
        return self._density.logpdf((x - self._loc) / self._scale) - np.log(self._scale).sum()

    def _quantiles(self, column: int, logpdf: LogDensity) -> Quantiles:
        """Of one column, given the log density of its z."""
        loc, scale = self._loc[column], self._scale[column]
        inner = self._density.cumulative(column, logpdf, (self._support[column] - loc) / scale)
        return self._in_units(column, inner)

    def _in_units(self, column: int, of_z: Quantiles) -> Quantiles:
        loc, scale = self._loc[column], self._scale[column]
        return MappedQuantiles(of_z, lambda x: (x - loc) / scale, lambda z: loc + scale * z)

    def _make_cumulative(self) -> Quantiles:
        return self._quantiles(0, self._density.logpdf)

    def _held_values(self, given: Any, allowed: tuple[str, ...]) -> dict[int, float]:
        """``given`` by position, as floats. A gap says nothing, and is left out."""
        entries = labelled(given)
        if entries is None:
            raise ValueError(f"given must be a dict such as {{{allowed[0]!r}: 1}}, got {given!r}")
        held = {}
        for name, value in entries.items():
            if name not in allowed:
                raise ValueError(f"given has {name!r}, but the columns are {list(allowed)}")
            if np.ndim(value) > 0:
                raise ValueError(f"given must have one value for {name!r}, got {value!r}")
            k = self._columns.index(name)
            if self._codings:
                number = self._codings[k].encode([value])[0]
            else:
                if isinstance(value, str):
                    value = FLAG_WORDS.get(value.strip().lower(), value)
                value = np.nan if value is None else value
                number = _checks.numeric(f"given[{name!r}]", value).item()
            lower, upper = self._support[k]
            if np.isinf(number) or (not self._discrete and (number < lower or number > upper)):
                raise ValueError(
                    f"given has {value!r} for {name!r}, outside the support ({lower:g}, {upper:g})"
                )
            if not np.isnan(number):
                held[k] = float(number)
        if len(held) == len(allowed):
            raise ValueError("given must leave at least one column free")
        return held

    def _conditioned(self, held: dict[int, float]) -> Joint:
        free = [k for k in range(len(self._columns)) if k not in held]
        given = {k: (value - self._loc[k]) / self._scale[k] for k, value in held.items()}
        support = (self._support - self._loc[:, None]) / self._scale[:, None]
        density = self._density.conditioned(given) or ConditionedDensity(
            self._density, given, support, self._spread_of_z
        )
        names = tuple(self._columns[k] for k in free)
        return Joint(density, names, self._support[free], self._loc[free], self._scale[free])

    @cached_property
    def _spread_of_z(self) -> Array:
        return (self._draws(2000, 0) - self._loc) / self._scale
