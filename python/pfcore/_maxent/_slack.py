"""How far each moment may be from its target: by a ridge, by its own noise, or on one side."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array

_SIGNS = {"=": 0, "==": 0, "<=": 1, ">=": -1}


@dataclass(frozen=True)
class Slack:
    """Each field is one number for all the potentials, or an array with one for each."""

    penalty: Any = 0.0
    """The likelihood loses ``penalty * alpha^2 / 2``, so a mean misses by ``penalty * alpha``."""
    signs: Any = 0.0
    """1 where the target is an upper limit, and -1 where it is a lower one. The multiplier then has
    that sign, and is zero unless the limit binds."""

    @classmethod
    def parsed(cls, ridge: float, sigma: Any, sense: Any, size: int) -> Slack:
        variances: Any = 0.0
        if sigma is not None:
            deviations = _checks.vector(
                "sigma", np.full(size, sigma) if np.ndim(sigma) == 0 else sigma, size, "target"
            )
            if (deviations < 0).any() or (deviations > 1e150).any():
                raise ValueError(f"sigma must lie between 0 and 1e150, got {sigma!r}")
            variances = deviations**2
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
        return cls(ridge + variances, signs)

    @property
    def penalised(self) -> bool:
        return bool(np.any(self.penalty))

    @property
    def one_sided(self) -> bool:
        return bool(np.any(self.signs))

    def __bool__(self) -> bool:
        return self.penalised or self.one_sided

    def exact(self, size: int) -> Any:
        """Which of the targets must be met exactly."""
        return (np.broadcast_to(self.penalty, size) == 0) & (np.broadcast_to(self.signs, size) == 0)

    def rules_out(self, targets: Array, least: Any, most: Any) -> Any:
        """Which targets cannot be met by means between ``least`` and ``most``."""
        too_low, too_high = (
            (targets < least) & (self.signs >= 0),
            (targets > most) & (self.signs <= 0),
        )
        return (too_low | too_high) & (self.penalty == 0)

    def allowed(self, alpha: Array) -> Array:
        return np.where(self.signs * alpha < 0, 0, alpha)

    def errors(self, residuals: Array, alpha: Array) -> Array:
        """What is left of the means less their targets, after the slack that they are allowed."""
        return np.where(
            (alpha == 0) & (self.signs * residuals < 0), 0, residuals - self.penalty * alpha
        )

    def error(self, residuals: Array, alpha: Array) -> float:
        return float(np.sqrt(np.mean(self.errors(residuals, alpha) ** 2)))

    def likelihood(self, moments: Array, lower: Array, alpha_map: Array) -> _core.Likelihood:
        """``alpha_map`` leads from the solver's multipliers to the user's, and must be diagonal if
        there are inequalities. It is empty for the identity."""
        roots = np.sqrt(np.broadcast_to(self.penalty, len(moments)))
        mapped = self.penalised and alpha_map.size > 0
        return _core.Likelihood(
            moments,
            lower,
            roots[:, None] * alpha_map if mapped else np.empty((0, 0)),
            roots if self.penalised and not mapped else np.empty(0),
            self.signs if self.one_sided else np.empty(0),
        )
