"""A fit's own uncertainty, which multiple imputation needs (Rubin, 1987).

A column's mean given the others is known about as well as a regression on the rows that have that
column. So one set of fills draws that regression's errors, and tilts the gaps' draws by them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pfcore._base._checks import Array

# Added to a feature's variance among one row's draws. A rare level must not get a huge weight.
_LEAST_VARIANCE, _LEAST_DUMMY_VARIANCE = 1e-5, 0.02


@dataclass(frozen=True)
class Doubt:
    """Feature 0 is the constant. The others are centred dummies, or standardised numbers."""

    owners: Any
    """Each feature's column; -1 for the constant."""
    dummies: Any
    products: Callable[[int], Array]
    """The sum of the features' products, over the fitted rows that have a column."""

    def drawn(self, rng: np.random.Generator) -> Callable[[Array, Array, Any], Array]:
        """A function from the draws' features and weights, and the gaps, to more log weights."""
        size = len(self.owners)
        slopes, stretches = np.zeros((size, size)), np.zeros(size)
        for j in np.unique(self.owners[1:]):
            own, others, products = (
                np.flatnonzero(self.owners == j),
                self.owners != j,
                self.products(j),
            )
            own = own if self.dummies[own[0]] else own[:1]
            root = np.linalg.cholesky(products[np.ix_(others, others)] + np.eye(others.sum()))
            errors = np.linalg.solve(root.T, rng.normal(size=(len(root), len(own))))
            slopes[np.ix_(others, own)] = errors
            stretches[own] = ~self.dummies[own] * rng.normal() / (2 * products[0, 0] + 8) ** 0.5

        def log_weights(features: Array, weights: Array, gaps: Any) -> Array:
            moved = np.flatnonzero(slopes.any(axis=0) & gaps.any(axis=0)[self.owners])
            means = np.einsum("rm,rmf->rf", weights, features)
            centred = (features[:, :, moved] - means[:, None, moved]).transpose(0, 2, 1)
            least = np.where(self.dummies[moved], _LEAST_DUMMY_VARIANCE, _LEAST_VARIANCE)
            covariances = centred * weights[:, None] @ centred.transpose(0, 2, 1) + np.diag(least)
            scores = np.linalg.inv(np.linalg.cholesky(covariances)) @ centred
            shifts = (means @ slopes[:, moved])[:, :, None]
            return (scores * (shifts + stretches[moved, None] * scores)).sum(axis=1)

        return log_weights
