"""How far each moment may be from its target: by a ridge, by its own noise, or on one side."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array

_ROUNDING = 1e-8
_SIGNS = {"=": 0, "==": 0, "<=": 1, ">=": -1}


@dataclass(frozen=True)
class Slack:
    """Each field is one number for all the potentials, or an array with one for each."""

    penalty: Any = 0.0
    """The likelihood loses ``penalty * alpha^2 / 2``, so a mean misses by ``penalty * alpha``."""
    signs: Any = 0.0
    """1 where the target is an upper limit, and -1 where it is a lower one. The multiplier then has
    that sign, and is zero unless the limit binds."""
    noise: Any = 0.0
    """The part of the penalty that is the targets' own variance. It may be a covariance matrix."""
    lasso: Any = 0.0
    """The likelihood also loses ``lasso * |alpha|``, so a mean may miss by that much."""

    def with_targets(self, sigma: Any, sense: Any, size: int) -> Slack:
        noise = 0.0 if sigma is None else _noise(sigma, size)
        variances = np.diag(noise) if np.ndim(noise) == 2 else noise
        signs: Any = 0.0
        if sense is not None:
            senses = list(sense) if np.ndim(sense) == 1 else [sense] * size
            if len(senses) != size:
                raise ValueError(
                    f"sense must have one entry for each of the {size} targets, got {len(senses)}"
                )
            signs = np.array(
                [_SIGNS[_checks.choice("sense", each, _SIGNS)] for each in senses], float
            )
        return Slack(self.penalty + variances, signs, noise, self.lasso)

    def padded(self, places: Any, size: int) -> Slack:
        """For a longer list of potentials, in which these have the given places."""

        def pad(values: Any) -> Array:
            whole = np.zeros((size,) * max(np.ndim(values), 1))
            whole[np.ix_(*[places] * whole.ndim)] = values
            return whole

        return Slack(*map(pad, (self.penalty, self.signs, self.noise, self.lasso)))

    def matrix(self, size: int) -> Array:
        """The whole quadratic penalty."""
        whole = self.noise.copy() if np.ndim(self.noise) == 2 else np.zeros((size, size))
        np.fill_diagonal(whole, self.penalty)
        return np.asarray(whole)

    @property
    def penalised(self) -> bool:
        return bool(np.any(self.penalty))

    @property
    def one_sided(self) -> bool:
        return bool(np.any(self.signs))

    @property
    def kinked(self) -> bool:
        """Whether each multiplier's own sign matters."""
        return self.one_sided or bool(np.any(self.lasso))

    def __bool__(self) -> bool:
        return self.penalised or self.kinked

    def exact(self, size: int) -> Any:
        """Which of the targets must be met exactly."""
        return np.broadcast_to((self.penalty == 0) & (self.signs == 0) & (self.lasso == 0), size)

    def rules_out(self, targets: Array, least: Any, most: Any) -> Any:
        """Which targets cannot be met by means between ``least`` and ``most``."""
        too_low, too_high = (
            (targets < least - self.lasso) & (self.signs >= 0),
            (targets > most + self.lasso) & (self.signs <= 0),
        )
        return (too_low | too_high) & (self.penalty == 0)

    def allowed(self, alpha: Array) -> Array:
        return np.where(self.signs * alpha < 0, 0, alpha)

    def errors(self, residuals: Array, alpha: Array) -> Array:
        """What is left of the means less their targets, after the slack that they are allowed."""
        pull = self.matrix(len(alpha)) @ alpha if np.ndim(self.noise) == 2 else self.penalty * alpha
        left = residuals - pull
        if np.any(self.lasso):
            left -= np.clip(alpha + left, -self.lasso, self.lasso)
        return np.where((alpha == 0) & (self.signs * left < 0), 0, left)

    def error(self, residuals: Array, alpha: Array) -> float:
        return float(np.sqrt(np.mean(self.errors(residuals, alpha) ** 2)))

    def likelihood(self, moments: Array, lower: Array, alpha_map: Array) -> _core.Likelihood:
        """``alpha_map`` leads from the solver's multipliers to the user's, and must be diagonal if
        the slack is ``kinked``. It is empty for the identity."""
        size, none = len(moments), np.empty(0)
        roots, factor = np.sqrt(np.broadcast_to(self.penalty, size)), np.empty((0, 0))
        if np.ndim(self.noise) == 2:
            values, vectors = np.linalg.eigh(_correlations(self.matrix(size)))
            factor = np.sqrt(values.clip(0))[:, None] * vectors.T * roots
            factor = factor @ alpha_map if alpha_map.size else factor
        elif self.penalised and alpha_map.size:
            factor = roots[:, None] * alpha_map
        units = np.abs(np.diag(alpha_map)) if alpha_map.size else np.ones(size)
        return _core.Likelihood(
            moments,
            lower,
            factor,
            roots if self.penalised and not factor.size else none,
            self.signs if self.one_sided else none,
            self.lasso * units if np.any(self.lasso) else none,
        )


def _correlations(covariance: Array) -> Array:
    deviations = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1))
    return covariance / deviations / deviations[:, None]


def _noise(sigma: Any, size: int) -> Array:
    """The targets' variances, or their covariance matrix."""
    if np.ndim(sigma) < 2:
        deviations = _checks.vector(
            "sigma", np.full(size, sigma) if np.ndim(sigma) == 0 else sigma, size, "target"
        )
        if (deviations < 0).any() or (deviations > 1e150).any():
            raise ValueError(f"sigma must lie between 0 and 1e150, got {sigma!r}")
        return deviations**2
    covariance = _checks.finite("sigma", sigma)
    if covariance.shape != (size, size):
        raise ValueError(
            f"sigma must have shape ({size},) for standard deviations, or ({size}, {size}) for a "
            f"covariance matrix, got {covariance.shape}"
        )
    scaled = _correlations(covariance)
    if np.abs(scaled - scaled.T).max() > _ROUNDING:
        raise ValueError("sigma is a matrix, so it must be a covariance, but it is not symmetric")
    if np.diag(covariance).min() < 0 or np.linalg.eigvalsh(scaled)[0] < -_ROUNDING:
        raise ValueError(
            "sigma is a matrix, so it must be a covariance, but it gives some combination of the "
            "targets a negative variance; if it was rounded, give it with more digits"
        )
    return (covariance + covariance.T) / 2
