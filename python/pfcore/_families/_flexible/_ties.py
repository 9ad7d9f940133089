"""Ordering the rows within a large tie by what their other columns suggest.

Spreading tied values at random weakens their dependence on the other columns: by a third, for a
yes-or-no column. So their order is drawn from a Gaussian copula instead, by Gibbs sampling as in
Hoff (2007). Each column keeps the same set of spread values.
"""

from __future__ import annotations

import numpy as np

from pfcore._base._checks import Array

_LARGE_TIE = 0.25
_SWEEPS = 10
_LEAST_ROWS_FOR_A_COLUMN = 10


def order_ties(exact: Array, spread: Array, rng: np.random.Generator) -> None:
    """Reorders ``spread`` in place, among the rows that are equal in ``exact``."""
    count, dim = exact.shape
    ties = {
        j: np.unique(exact[:, j], return_inverse=True, return_counts=True)[1:] for j in range(dim)
    }
    ties = {j: tie for j, tie in ties.items() if tie[1].max() > _LARGE_TIE * count}
    if not ties or dim == 1 or count < _LEAST_ROWS_FOR_A_COLUMN * dim:
        return
    from scipy.special import ndtr, ndtri

    scores = ndtri((spread.argsort(axis=0).argsort(axis=0) + 0.5) / count)
    for _ in range(_SWEEPS):
        precision = np.linalg.inv(scores.T @ scores / count + dim / count * np.eye(dim))
        for j, (places, sizes) in ties.items():
            mean = scores[:, j] - scores @ precision[j] / precision[j, j]
            edges = ndtri(np.append(0, sizes.cumsum()) / count)
            lower, upper = (
                ndtr((edges[places + side] - mean) * precision[j, j] ** 0.5) for side in (0, 1)
            )
            drawn = (
                mean
                + ndtri(rng.uniform(lower, upper).clip(1e-12, 1 - 1e-12)) / precision[j, j] ** 0.5
            )
            scores[:, j] = drawn.clip(edges[places], edges[places + 1])
    for j, (places, _) in ties.items():
        spread[np.lexsort((scores[:, j], places)), j] = spread[
            np.lexsort((spread[:, j], places)), j
        ]
