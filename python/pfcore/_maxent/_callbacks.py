"""A user's vectorised function, with its output checked."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._pickling import pickled


@pickled
class Vectorised:
    """Maps (n, d) points to (n, width) values with no NaN. The first call sets a missing width."""

    def __init__(self, name: str, function: Callable[[Array], Any], width: int | None) -> None:
        _checks.function(name, function)
        self.name, self.function, self.width = name, function, width

    def __call__(self, x: Array) -> Array:
        values = self.allowing_nan(x)
        if not np.isnan(values).any():
            return values
        failed = x[np.isnan(values).any(axis=1)]
        # The tails are probed as far as doubles reach, so overflow is no fault of the function's.
        try:
            with np.errstate(all="raise", invalid="ignore"):
                self.function(failed.copy())
        except FloatingPointError:
            return np.where(np.isnan(values), -np.inf, values)
        point = failed[np.abs(failed).max(axis=1).argmin()]
        raise ValueError(
            f"{self.name} gives NaN at x = {point.tolist()}; it must be defined all over the "
            "support, so give a support that leaves such points out"
        )

    def allowing_nan(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            values = _checks.numeric(f"the output of {self.name}", self.function(x.copy()))
        if values.ndim < 2 and values.size == len(x) and self.width in (None, 1):
            values = values.reshape(-1, 1)
        if values.ndim != 2 or values.shape != (len(x), self.width or values.shape[1] or 1):
            wanted = "" if self.width == 1 else f" {self.width or 'potentials'}"
            raise ValueError(
                f"{self.name} must return shape ({len(x)},{wanted}) for points of shape "
                f"{x.shape}, with a row for each point, got {values.shape}"
            )
        self.width = values.shape[1]
        return values
