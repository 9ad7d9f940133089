"""The error bars of a least-squares answer, and which variables the residuals identify."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfcore._base._checks import Array
from pfcore._result._serial import serial_spread

_ROUNDING = 1e-10
_CLEAR_MISFIT = 2  # standard deviations
_CLEAR_EFFECT = 4  # standard errors
_FAR_MORE = 20  # with room for an effect twice as large as the least that would have shown


@dataclass(frozen=True)
class Identified:
    """The combinations of variables whose effect stands out from the errors of a Jacobian."""

    directions: Array
    """A column for each."""
    effects: Array
    """The change in the residuals along each, less what the errors add to it."""
    _inverse_roots: Array
    _clear: Any
    _least_errors: Array
    """Columns along the other combinations, which are no longer than their standard errors."""

    _lone_errors: Array
    """The standard error of each variable if the others were known, where that is clear."""

    def is_vague(self, slopes: Array, x: Array) -> Any:
        """For each row, whether it is left unknown only for want of evaluations.

        To be shown as not identified, it must be far more uncertain than if the others were known;
        or, if it shows no effect even then, uncertain by more than its size.
        """
        least = np.linalg.norm(slopes @ self._least_errors, axis=1)
        alone = np.where(slopes != 0, np.abs(slopes) * self._lone_errors, 0).sum(axis=1)
        return self.leaves_unknown(slopes) & (
            least < np.where(alone < np.inf, _FAR_MORE * alone, np.abs(x))
        )

    def leaves_unknown(self, slopes: Array) -> Any:
        """For each row, whether fixing that combination removes a direction that has no effect.

        By the additivity of inertia, that is where it has a negative square under the inverse of
        J'J less its threshold.
        """
        squares = (slopes @ self._inverse_roots) ** 2
        return squares[:, ~self._clear].sum(axis=1) > squares[:, self._clear].sum(axis=1)


def identify(jacobian: Array, variances: Array, errors: Array) -> Identified:
    """Row k of the Jacobian has the covariance ``variances[k] * errors``, where those are known."""
    width, dim = jacobian.shape
    known = variances.shape == (width,) and errors.shape == (dim, dim)
    if not (known and np.isfinite(errors).all() and 0 < variances.max() < np.inf):
        variances, errors = np.ones(width), np.zeros((dim, dim))
    noisy = variances > _ROUNDING**2 * variances.max()
    standard = (
        jacobian / np.sqrt(np.where(noisy, variances, 1e-6 * variances[noisy].min()))[:, None]
    )
    # Along a direction with no effect, the squared slopes have a chi-squared distribution.
    by_chance = noisy.sum()
    threshold = by_chance + _CLEAR_EFFECT * (np.sqrt(2 * by_chance) + 2)
    sizes = np.linalg.norm(standard, axis=0)
    errors = errors + np.diag(np.where(sizes > 0, _ROUNDING * sizes, 1) ** 2 / threshold)
    units = np.sqrt(errors.diagonal())
    values, vectors = np.linalg.eigh(errors / np.outer(units, units))
    basis = vectors / np.sqrt(np.maximum(values, 1e-15)) / units[:, None]
    padded = np.vstack([standard @ basis, np.zeros((max(dim - width, 0), dim))])
    _, singular, right = np.linalg.svd(padded, full_matrices=False)
    directions, clear = basis @ right.T, singular**2 > threshold
    effects = jacobian @ directions[:, clear] * np.sqrt(1 - by_chance / singular[clear] ** 2)
    inverse_roots = directions / np.sqrt(np.abs(singular**2 - threshold) + 1e-300)
    least_errors = directions[:, ~clear] / np.sqrt(threshold - by_chance)
    lone_errors = np.where((sizes / units) ** 2 > threshold, 1 / sizes, np.inf)
    return Identified(
        directions[:, clear], effects, inverse_roots, clear, least_errors, lone_errors
    )


def _misfit(residuals: Array, noise: Array) -> float:
    """Their squares beyond those of the noise that the fit cannot absorb, if that is clear."""
    products = noise @ noise.T
    expected = np.trace(products)
    scatter = np.sqrt(2 * max(np.sum(products**2) - expected**2 / max(len(noise) - 1, 1), 0))
    excess = residuals @ residuals - expected
    return excess if excess > _CLEAR_MISFIT * scatter else 0.0


def covariance(
    identified: Identified, slopes: Array, residuals: Array, noise: Array | None, standard: bool
) -> Array:
    """How far x would move with new data as noisy as one evaluation, or as the misfit shows if that
    is more. With no noise, and residuals that are not serially correlated, this is the covariance
    of ``scipy.optimize.curve_fit``.

    ``slopes`` takes the Jacobian's variables to x. The Gram matrix of ``noise`` is the covariance
    of one evaluation's residuals. Where they are too few to show any misfit, ``standard`` says that
    they are known to have unit variance.
    """
    width, rank = identified.effects.shape
    noise = np.zeros((1, width)) if noise is None else noise
    sizes = np.linalg.norm(identified.effects, axis=0)
    basis, triangle = np.linalg.qr(identified.effects / sizes)
    response = slopes @ np.linalg.solve(triangle.T, (identified.directions / sizes).T).T
    along = noise @ basis
    misfit = _misfit(residuals, noise - along @ basis.T) / (width - rank) if width > rank else 0.0
    spread = along.T @ along + misfit * np.eye(rank)
    if standard and width == rank:
        spread += np.diag(np.maximum(1 - spread.diagonal(), 0))
    if (serial := serial_spread(residuals, basis, noise)) is not None:
        values, vectors = np.linalg.eigh(serial - spread)
        spread += vectors * np.maximum(values, 0) @ vectors.T
    cov = response @ spread @ response.T
    if width == rank and not spread.any():
        cov[np.ix_(*[slopes.any(axis=1)] * 2)] = np.nan
    unknown = identified.leaves_unknown(slopes)
    cov[unknown], cov[:, unknown] = 0, 0
    cov[unknown, unknown] = np.inf
    return cov
