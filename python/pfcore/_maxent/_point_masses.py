"""Values that far more rows share than any smooth density could explain."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from pfcore._base._checks import Array

_CHANCE_TIES = 2
_PEAK_OVER_NEIGHBOURS = 3


def smooth_counts(values: Array, counts: Array, step: float) -> Array:
    """How many of each distinct value's rows a smooth density is left to explain.

    ``step`` is the rounding. The limit comes from the two cells on the value's busier side.
    """
    below = np.append(0, np.cumsum(counts))

    def between(lower: float, upper: float) -> Array:
        first, last = (np.searchsorted(values, values + end * step) for end in (lower, upper))
        return below[last] - below[first]

    neighbours = np.maximum(between(-2.5, -0.5), between(0.5, 2.5)) / 2
    return np.minimum(counts, _CHANCE_TIES + _PEAK_OVER_NEIGHBOURS * neighbours)


def are_point_masses(counts: Array, smooth: Array) -> NDArray[np.bool_]:
    """Those that hold a twentieth of the rows, and twice what the smooth part does."""
    return (counts - smooth >= max(0.05 * counts.sum(), 5)) & (counts > 2 * smooth)
