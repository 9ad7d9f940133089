"""A density of one or two variables from draws, for marginals that have no other form."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pfcore._base._checks import Array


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
