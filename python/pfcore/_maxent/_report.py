"""What a fit found, apart from the density itself."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._maxent import _solvers


@dataclass(frozen=True)
class Report:
    """All of it is for the standardised variables."""

    method: str
    converged: bool
    message: str
    alpha: Array
    stderr: Array
    moments: Array
    error: float
    log_z: float
    log_z_stderr: float
    entropy: float
    cross_entropy: float
    count: float
    """The number of observations; NaN if it is not known."""

    @classmethod
    def of(
        cls,
        solution: _core.Solution | None,
        *,
        variances: tuple[Array, Array],
        count: float | None,
        **fields: Any,
    ) -> Report:
        """``solution`` is None for a closed form. The multipliers' ``variances`` are those for one
        observation, and those from the targets' own noise."""
        converged = solution is None or _solvers.converged(solution)
        per_draw = 1 / (solution.effective_draws if solution else np.inf) + 1 / (count or np.inf)
        total = np.abs(variances[1]) + (np.abs(variances[0]) * per_draw if per_draw else 0)
        return cls(
            converged=converged,
            stderr=np.sqrt(total) if converged else np.full(len(total), np.nan),
            log_z_stderr=solution.log_z_error if solution else 0.0,
            count=np.nan if count is None else count,
            **fields,
        )
