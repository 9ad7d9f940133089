"""The marginals of a flexible density, which have no closed form once its columns are dependent.

The same mixtures, with the other columns dropped, give nearly the marginal. For one or two columns,
a smooth factor then corrects it. That is measured on proposals for the sampler, which a model draws
once. Their own marginal is known exactly, so only their chance of acceptance is estimated.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array

_REACH = 4.0
_BINS = {1: 80, 2: 32}
# So many proposals' worth of no correction joins each bin.
_PRIOR_PROPOSALS = 3


class FlexibleMarginal:
    def __init__(
        self, joint: _core.FlexibleDensity, columns: list[int], proposals: Array, chances: Array
    ) -> None:
        self._near = joint.restricted(columns)
        self._margins = self._near.margins
        rows, total = proposals[:, columns], chances.sum() / len(chances)
        ratios = self._acceptances(rows)
        self._log_z = float(np.log(ratios.mean()))
        self._log_factors = None
        if len(columns) in _BINS:
            from scipy.ndimage import gaussian_filter

            kept, bins = ratios > 0, _BINS[len(columns)]
            places = self._places(rows[kept]).round().astype(np.intp)
            cells = np.ravel_multi_index(tuple(places), (bins,) * len(columns))
            true, near = (
                gaussian_filter(
                    np.bincount(cells, each[kept], bins ** len(columns)).reshape(
                        (bins,) * len(columns)
                    ),
                    0.7,
                )
                for each in (chances / total, ratios / ratios.mean())
            )
            factors = (true + _PRIOR_PROPOSALS) / (near + _PRIOR_PROPOSALS)
            self._log_factors = np.log(factors * near.sum() / np.sum(factors * near))

    def _acceptances(self, rows: Array) -> Array:
        if len(self._margins) > 1:
            return self._near.acceptances(rows)
        # On a line, a table is as good and far quicker.
        inside = np.isfinite(self._margins[0].log_density(rows[:, 0]))
        return np.where(
            inside,
            np.interp(rows[:, 0], self._nodes[1], self._near.acceptances(self._nodes[1][:, None])),
            0,
        )

    def _places(self, z: Array) -> Array:
        """Among the bins, which are even in each column's normal score."""
        from scipy.special import ndtri

        scores = ndtri(
            [margin.cdf(column) for margin, column in zip(self._margins, z.T, strict=True)]
        )
        return (scores.clip(-_REACH, _REACH) / _REACH + 1) / 2 * (_BINS[len(scores)] - 1)

    def logpdf(self, z: Array) -> Array:
        from scipy.ndimage import map_coordinates

        heights = self._near.log_height(z) - self._log_z
        if self._log_factors is None:
            return heights
        return heights + map_coordinates(
            self._log_factors, self._places(z), order=1, mode="nearest"
        )

    @cached_property
    def _nodes(self) -> tuple[Array, Array]:
        """Shares of the first column's margin, and its quantiles there."""
        from scipy.special import ndtr

        shares = ndtr(np.linspace(-7, 7, 2001))
        return shares, self._margins[0].quantile(shares)

    @cached_property
    def _below(self) -> Array:
        shares, z = self._nodes
        ratios = np.exp(self.logpdf(z[:, None]) - self._margins[0].log_density(z))
        below = np.append(0, np.cumsum(np.diff(shares) * (ratios[1:] + ratios[:-1])))
        return below / below[-1]

    def cdf(self, x: Array) -> Array:
        return np.interp(self._margins[0].cdf(x), self._nodes[0], self._below)

    def ppf(self, q: Array) -> Array:
        return self._margins[0].quantile(np.interp(q, self._below, self._nodes[0]))
