"""The distribution of one column of a table's model, perhaps given some others."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfcore._base._checks import Array
from pfcore._families._tabular._margins import FAR, OrderedMargin

_BINS = np.array([0.001, 0.004, *np.arange(1, 64) / 64, 0.996, 0.999])


def mean_weights(bins: Any, weights: Array, size: int) -> Array:
    """Of the draws in each bin. An empty one gets the mean of all."""
    counts = np.bincount(bins.astype(np.intp), minlength=size)
    sums = np.bincount(bins.astype(np.intp), weights, size)
    return np.where(counts > 0, sums / counts.clip(1), weights.mean())


@dataclass(frozen=True)
class TiltedAxis:
    """A mixture of normals on a column's axis, times a weight for each of some bins."""

    margin: OrderedMargin
    edges: Array
    ratios: Array
    knots: Array
    scores: Array
    """At the knots: the normal quantile of the distribution function, which is nearly straight."""

    @classmethod
    def of(
        cls, margin: OrderedMargin, parts: Array, draws: Array, weights: Array, are_moved: bool
    ) -> TiltedAxis:
        """``parts`` has each normal's share, mean and deviation. ``draws`` are from the mixture,
        unless a sum has moved them."""
        from scipy.special import ndtr, ndtri

        cells = margin.atoms if margin.smooth is None else margin.values(np.quantile(draws, _BINS))
        lower, upper, _ = margin.place(cells)
        edges = np.unique([*(lower - 1e-6), *(upper + 1e-6)] if are_moved else upper)
        edges = edges[np.abs(edges) < FAR]
        ratios = mean_weights(np.searchsorted(edges, draws), weights, len(edges) + 1)
        knots = np.unique(
            [*edges, *np.sort(draws)[:: len(draws) // 256], *np.linspace(-10, 10, 161)]
        )
        shares, means, deviations = parts[parts[:, 0] > 1e-12].T
        below = ndtr((knots[:, None] - means) / deviations) @ shares / shares.sum()
        masses = np.diff(below, prepend=0, append=1).clip(0)
        bins = np.append(np.searchsorted(edges, knots), len(edges))
        if are_moved:
            drawn = (
                np.bincount(np.searchsorted(edges, draws), weights, len(ratios))
                + 1e-4 * weights.mean()
            )
            ratios = drawn / np.bincount(bins, masses := masses + 1e-15, len(ratios))
        masses *= ratios[bins]
        scores = ndtri((masses.cumsum()[:-1] / masses.sum()).clip(1e-300, 1 - 1e-16))
        return cls(margin, edges, ratios / masses.sum(), knots, scores)

    def log_ratios(self, places: Array) -> Array:
        return np.log(self.ratios[np.searchsorted(self.edges, places)])

    def cdf(self, x: Array) -> Array:
        from scipy.special import ndtr, ndtri

        shares = self.margin.cdf(x)
        places = ndtri(np.where(shares > 1 - 1e-15, 1, shares))
        return ndtr(np.interp(places, self.knots, self.scores, -np.inf, np.inf))

    def ppf(self, q: Array) -> Array:
        from scipy.special import ndtri

        # A share that ends one cell must not spill into the next.
        return self.margin.values(np.interp(ndtri(q), self.scores, self.knots) - 1e-9)
