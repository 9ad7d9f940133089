"""The distribution of some of a model's variables, perhaps given the values of others."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pfcore._base._checks import Array, Seed
from pfcore._data._table import Columns, column_indices
from pfcore._maxent._cumulative import Cumulative, Quantiles
from pfcore._maxent._density import LogDensity
from pfcore._maxent._histogram import smoothed_histogram
from pfcore._model._distribution import Distribution
from pfcore._model._joint import Joint

_DRAWS, _CONDITIONAL_DRAWS = 500_000, 100_000


class Marginal(Distribution):
    """What a model's ``marginal`` and ``conditional`` return.

    It has a model's ``logpdf``, ``pdf``, ``sample``, ``marginal`` and ``conditional``, and for one
    variable ``cdf`` and ``ppf``.

    Attributes:
        exact: False where the density is estimated from draws, good to a few percent of its peak.
    """

    __module__ = "pfcore"

    def __init__(
        self, model: Joint, indices: list[int], held: dict[int, float] | None = None
    ) -> None:
        self._model, self._indices, self._held = model, indices, held or {}
        self._joint = joint = model._conditioned(held) if held else model
        self._own = own = [k - sum(other < k for other in self._held) for k in indices]
        codings = [joint._codings[k] for k in own] if joint._codings else None
        super().__init__(
            tuple(joint.columns[k] for k in own), joint._support[own], joint._discrete, codings
        )
        self._exact = joint._density.exact_marginal(own)
        self.exact = self._exact is not None

    def __getstate__(self) -> dict[str, Any]:
        return {"_model": self._model, "_indices": self._indices, "_held": self._held}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Marginal.__init__(self, state["_model"], state["_indices"], state.get("_held"))

    def sample(self, n: int, seed: Seed = None) -> Any:
        """(n, d) independent draws; for a ``Tabular`` model, a pandas frame."""
        return self._decoded(self._joint._draws(n, seed)[:, self._own])

    def marginal(self, columns: Columns, *more: str | int) -> Marginal:
        """The distribution of some of these columns, given by name or position."""
        wanted: Any = [columns, *more] if more else columns
        chosen = [self._indices[k] for k in column_indices(wanted, self._columns)]
        return Marginal(self._model, chosen, self._held)

    def conditional(self, given: Any) -> Marginal:
        """The distribution of the rest of these columns, given a dict of some columns' values."""
        held = self._model._held_values(given, self._columns)
        return Marginal(self._model, [k for k in self._indices if k not in held], self._held | held)

    def _logpdf(self, x: Array) -> Array:
        if self._exact is None:
            return self._estimate[0](x)
        return self._in_units(self._exact, x)

    def _in_units(self, of_z: LogDensity, x: Array) -> Array:
        loc, scale = self._joint._loc[self._own], self._joint._scale[self._own]
        return of_z((x - loc) / scale) - np.log(scale).sum()

    def _make_cumulative(self) -> Quantiles:
        if self._exact is None:
            return self._estimate[1]()
        return self._joint._quantiles(self._own[0], self._exact)

    @cached_property
    def _estimate(self) -> tuple[Callable[[Array], Array], Callable[[], Quantiles]]:
        """The log density from draws, and a maker of its quantiles."""
        density = self._joint._density
        if own := density.estimated_marginal(self._own):
            logpdf, quantiles = own
            return (
                lambda x: self._in_units(logpdf, x),
                lambda: self._joint._in_units(self._own[0], quantiles()),
            )
        if len(self._own) > 2:
            raise ValueError(
                "the density of more than 2 of this model's columns has no exact form, and draws "
                "would estimate it poorly; use sample"
            )
        pdf, knots = smoothed_histogram(
            self.sample(_CONDITIONAL_DRAWS if self._held else _DRAWS, seed=0)
        )
        return lambda x: np.log(pdf(x)), lambda: Cumulative(self.pdf, knots, 2)
