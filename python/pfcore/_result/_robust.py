"""A robust fit as an ordinary one, whose error bars are the same (Huber, 1981, section 7.6)."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array


class Fit(NamedTuple):
    residuals: Array
    jacobian: Array
    variances: Array
    """Of the errors in each row of the Jacobian, up to a common matrix; or empty."""
    noise: Array | None
    """Rows whose Gram matrix is the covariance of one evaluation's residuals."""


def without_loss(fit: Fit, loss: _core.Loss, replicates: Array) -> Fit:
    """The core sees residuals that the loss has shortened."""
    calls = np.array([loss.undo(row) for row in replicates] or [loss.undo(fit.residuals)])
    residuals = calls.mean(axis=0)
    slopes = np.maximum(loss.slopes(residuals), 1e-150)
    return Fit(
        residuals,
        fit.jacobian / slopes[:, None] if fit.jacobian.size else fit.jacobian,
        fit.variances / slopes**2 if fit.variances.size else fit.variances,
        None if fit.noise is None else fit.noise / slopes,
    )


def as_ordinary(fit: Fit, loss: _core.Loss) -> Fit:
    """Each residual becomes its pull on the fit, over the mean slope of that pull."""
    residuals, (count, dim) = fit.residuals, fit.jacobian.shape

    def pull(values: Array) -> Array:
        return values * loss.weights(values.ravel()).reshape(values.shape)

    # The data are taken to be as noisy as one evaluation, if they seem less so.
    noise = np.zeros((1, count)) if fit.noise is None else fit.noise * len(fit.noise) ** 0.5
    errors = max(residuals, noise.ravel(), key=lambda each: np.median(np.abs(each)))
    # The slope is taken over a width that holds many of them, however small f_scale is.
    width = np.median(np.abs(errors)) / count ** (1 / 3) + 1e-150
    slopes = (pull(errors + width) - pull(errors - width)) / (2 * width)
    slope = max(slopes.mean(), np.abs(slopes).mean() / 10, 1e-150)
    factor = (1 + dim / count * slopes.var() / slope**2) / slope
    # Rows that the fit discounts say less about the variables.
    weights = loss.weights(residuals)
    roots = np.sqrt(weights / weights.mean())
    return Fit(
        factor * pull(residuals),
        roots[:, None] * fit.jacobian,
        roots**2 * fit.variances if fit.variances.size else fit.variances,
        None if fit.noise is None else factor * pull(noise) / len(noise) ** 0.5,
    )
