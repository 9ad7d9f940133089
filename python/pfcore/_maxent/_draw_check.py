"""Comparing a fit's own draws with the rows, before it may say that it converged."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from pfcore._base._checks import Array

DRAWS = 5000
MOST_ROWS = 20_000
_STANDARD_ERRORS = 4
# What is allowed beyond chance: in standard deviations, in probability, and in correlation.
_MEAN, _SHARE, _CORRELATION = 0.1, 0.05, 0.15
# A quantile may be off by this share of the width of the middle nine tenths.
_SHIFT = 0.02


def disagreement(rows: Array, weights: Array, draws: Array, names: Sequence[str]) -> str | None:
    """``rows`` are in random order. Their weights add up to their effective number."""
    rows, weights = rows[:MOST_ROWS], weights[:MOST_ROWS]
    error = _STANDARD_ERRORS * np.sqrt(1 / weights.sum() + 1 / len(draws))
    ranks, drawn_ranks = np.zeros(rows.shape), np.zeros(draws.shape)
    for j, name in enumerate(names):
        drawn = np.sort(draws[:, j])
        values, places = np.unique(rows[:, j], return_inverse=True)
        if len(values) < 2:
            continue
        shares = np.bincount(places, weights) / weights.sum()
        # Values beyond the rows' range say nothing against a fit with heavy tails.
        scaled, drawn_scaled = (np.interp(x, values[[0, -1]], [0, 1]) for x in (values, drawn))
        mean = shares @ scaled
        spread = max(np.sqrt(shares @ (scaled - mean) ** 2), drawn_scaled.std())
        if (gap := abs(drawn_scaled.mean() - mean) / spread) > _MEAN + error:
            return f"miss the mean of column {name!r} by {gap:.2g} standard deviations"
        below = np.cumsum(shares)
        # A narrow peak that is slightly too wide moves many rows, but no quantile by much.
        reach = _SHIFT * np.ptp(np.quantile(drawn, [0.05, 0.95]))
        least, most = (np.searchsorted(drawn, values + each, "right") for each in (-reach, reach))
        gap = np.maximum(least / len(drawn) - below, below - most / len(drawn)).max()
        if gap > _SHARE + error / 2:
            return f"miss a quantile of column {name!r} by {gap:.0%} of the rows"
        ranks[:, j] = (below - shares / 2 - 0.5)[places]
        ends = (np.searchsorted(drawn, draws[:, j], side) for side in ("left", "right"))
        drawn_ranks[:, j] = sum(ends) / (2 * len(drawn)) - 0.5
    with np.errstate(divide="ignore", invalid="ignore"):
        gaps = np.abs(
            _correlations(ranks, weights) - _correlations(drawn_ranks, np.ones(len(draws)))
        )
    i, j = divmod(int(np.argmax(np.nan_to_num(gaps))), len(names))
    if gaps[i, j] > _CORRELATION + error:
        return f"miss the rank correlation of {names[i]!r} and {names[j]!r} by {gaps[i, j]:.2f}"
    return None


def _correlations(centred: Array, weights: Array) -> Array:
    products = centred.T @ (centred * weights[:, None])
    return products / np.sqrt(np.outer(products.diagonal(), products.diagonal()))
