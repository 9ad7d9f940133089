"""The distribution of some of a model's variables."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pfcore._base._checks import Array, Seed
from pfcore._densities._cumulative import Cumulative, Quantiles
from pfcore._densities._density import DiscreteDensity, LogDensity
from pfcore._model._distribution import Distribution

if TYPE_CHECKING:
    from pfcore._model._model import Model

_DRAWS = 500_000


class Marginal(Distribution):
    """Has a model's ``logpdf``, ``pdf`` and ``sample``, and for one variable ``cdf`` and ``ppf``.

    Attributes:
        exact: False where the density is estimated from draws, good to a few percent of its peak.
    """

    __module__ = "pfcore"

    def __init__(self, model: Model, indices: list[int]) -> None:
        super().__init__(
            tuple(model.columns[k] for k in indices), model._support[indices], model._discrete
        )
        self._model = model
        self._indices = indices
        self._exact = model._density.exact_marginal(indices)
        self.exact = self._exact is not None

    def __getstate__(self) -> dict[str, Any]:
        return {"_model": self._model, "_indices": self._indices}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Marginal.__init__(self, state["_model"], state["_indices"])

    def sample(self, n: int, seed: Seed = None) -> NDArray[Any]:
        """(n, d) independent draws."""
        return self._model.sample(n, seed)[:, self._indices]

    def _logpdf(self, x: Array) -> Array:
        if self._exact is None:
            return self._estimate[0](x)
        return self._in_units(self._exact, x)

    def _in_units(self, of_z: LogDensity, x: Array) -> Array:
        loc, scale = self._model.loc[self._indices], self._model.scale[self._indices]
        return of_z((x - loc) / scale) - np.log(scale).sum()

    def _make_cumulative(self) -> Quantiles:
        if self._exact is None:
            return self._estimate[1]()
        return self._model._quantiles(self._indices[0], self._exact)

    @cached_property
    def _estimate(self) -> tuple[Callable[[Array], Array], Callable[[], Quantiles]]:
        """The log density from draws, and a maker of its quantiles."""
        density = self._model._density
        if isinstance(density, DiscreteDensity):
            states = density.marginal_states(self._indices)
            return states, lambda: states
        if own := density.estimated_marginal(self._indices):
            logpdf, quantiles = own
            return (
                lambda x: self._in_units(logpdf, x),
                lambda: self._model._in_units(self._indices[0], quantiles()),
            )
        if len(self._indices) > 2:
            raise ValueError(
                "the density of more than 2 of this model's columns has no exact form, and draws "
                "would estimate it poorly; use sample"
            )
        pdf, knots = smoothed_histogram(self.sample(_DRAWS, seed=0))
        return lambda x: np.log(pdf(x)), lambda: Cumulative(self.pdf, knots, 2)


def smoothed_histogram(draws: Array) -> tuple[Callable[[Array], Array], Array]:
    """A density, and the knots of its first variable."""
    from scipy.interpolate import RegularGridInterpolator
    from scipy.ndimage import gaussian_filter

    count, dim = draws.shape
    quartiles = np.quantile(draws, [0.25, 0.75], axis=0)
    bandwidth = (
        0.6
        * np.minimum(draws.std(axis=0), np.ptp(quartiles, axis=0) / 1.35)
        * count ** (-1 / (dim + 4))
    )
    spans = np.ptp(draws, axis=0)
    bins = np.clip(2 * spans / bandwidth, 8, 4000 if dim == 1 else 1000).astype(int)
    heights, edges = np.histogramdd(draws, bins=bins, density=True)
    # Reflection keeps the mass, and the height at a limit of the support.
    heights = np.pad(
        gaussian_filter(heights, bandwidth * bins / spans, mode="reflect"), 1, mode="edge"
    )
    knots = [np.concatenate([e[:1], (e[1:] + e[:-1]) / 2, e[-1:]]) for e in edges]
    return RegularGridInterpolator(knots, heights, bounds_error=False, fill_value=0.0), knots[0]
