"""Giving a table's mixture its rules and its tilt."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._families._tabular._density import TabularDensity
from pfcore._families._tabular._latent import LatentDraws, cells_of
from pfcore._families._tabular._rules import with_pairs
from pfcore._families._tabular._tilt import Part, fit_tilt
from pfcore._maxent._completions import Completions

_LEAST_POOL, _MOST_POOL, _POOL_FOR_A_ROW = 2**14, 2**17, 16
_MOST_WHOLE_ROWS, _MOST_GAPPY_ROWS = 50_000, 6000
_COMPLETIONS = 50_000


def with_tilt(
    density: TabularDensity, x: Array, weights: Array, threads: int
) -> tuple[TabularDensity, float, float]:
    """Also log Z's error and the gain in the mean log-likelihood. The rows are in random order."""
    gappy, nothing = np.isnan(x).any(axis=1), density.given[None]
    size = int(np.clip(2 ** np.ceil(np.log2(_POOL_FOR_A_ROW * len(x))), _LEAST_POOL, _MOST_POOL))

    def drawn(rows: Array, draws: int) -> tuple[LatentDraws, Completions]:
        cells = cells_of(density.margins, rows)
        latent = density.latent_draws(cells, draws, _core.Spread.other_points, 1, threads)
        return latent, density.tilted(rows, latent, threads)

    def part(latent: LatentDraws, found: Completions, shares: Array) -> Part:
        return Part(
            density.features.table(latent, threads),
            rules.log_weights(found, density.margins),
            shares,
        )

    pool = drawn(nothing, size)
    rules = with_pairs(
        density.rules, density.all_codings, density.margins, x, pool[1], density.count
    )
    parts, noise = [], 0.0
    products = {int(j): np.zeros(()) for j in np.flatnonzero(np.isnan(x).any(axis=0))}
    for has_gaps, most in (False, _MOST_WHOLE_ROWS), (True, _MOST_GAPPY_ROWS):
        if len(rows := np.flatnonzero(gappy == has_gaps)[:most]):
            draws = 4 * int(np.clip(_COMPLETIONS // 4 // len(rows), 4, 16)) if has_gaps else 1
            shares = (
                weights[rows] / weights[rows].sum() * np.average(gappy == has_gaps, weights=weights)
            )
            parts.append(part(*drawn(x[rows], draws), shares))
            noise += shares @ shares
            first = np.asfortranarray(parts[-1].table[:, ::draws])
            for j in products:
                own = density.count * shares * ~np.isnan(x[rows, j])
                products[j] = products[j] + _core.weighted_products(first, own.astype("f"), threads)
    form, log_z, error, gain = fit_tilt(part(*pool, -np.ones(1)), parts, 1 / noise, threads)
    return replace(density, form=form, log_z=log_z, rules=rules, products=products), error, gain
