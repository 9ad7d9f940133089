"""Turning what a user's functions return into rows of numbers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._errors import warn
from pfcore._problems._weighting import Weighting


class Outputs:
    """The first evaluation that succeeds fixes their number, and which of them are masked."""

    def __init__(self, residuals: bool, tolerate_errors: bool, sigma: Array | str | None) -> None:
        self.residuals = residuals
        self._tolerate_errors = tolerate_errors
        self.sigma = sigma
        self.kept = np.ones(0 if residuals else 1, bool)
        self.weighting: Weighting | None = None
        self.misshapen = 0
        self._warned_of_mask = False

    @property
    def width(self) -> int:
        return int(np.count_nonzero(self.kept))

    def settle(self, kept: Any) -> None:
        if isinstance(self.sigma, np.ndarray) and kept.any():
            self.weighting = Weighting.given(self.sigma, kept)
        self.kept = kept

    def values(self, name: str, outputs: Sequence[Any]) -> Array:
        """A row for each output. None, NaN or infinity, of any shape, is a failure."""
        vectors = [self._vector(name, output) for output in outputs]
        rows = np.full((len(vectors), max(self.width, 1)), np.nan)
        for row, vector in zip(rows, vectors, strict=True):
            if vector is not None:
                row[:] = vector
        return rows

    def _vector(self, name: str, output: Any) -> Array | None:
        array = _checks.numeric(name, np.nan if output is None else output)
        shown = ~np.ma.getmaskarray(output).ravel() if np.ma.isMaskedArray(output) else None
        flat = array.ravel()
        kept = (
            self.kept
            if len(self.kept) == len(flat)
            else np.ones(len(flat), bool)
            if shown is None
            else shown
        )
        vector = flat[kept]
        if not np.isfinite(vector).all() or (len(flat) and not len(vector)):
            return None
        is_vector = len(flat) > 0 and len(flat) in (1, *array.shape)
        if is_vector and len(self.kept) == 0:
            self.settle(kept)
        if not is_vector or len(flat) != len(self.kept):
            self.misshapen += 1
            if self._tolerate_errors and self.residuals and (is_vector or len(flat) == 0):
                return None
            wanted = "a number; for residuals use least_squares"
            if self.residuals:
                wanted = "a vector of residuals, of the same length every time"
            raise ValueError(f"{name} has shape {array.shape}, but must be {wanted}")
        if len(vector) < len(flat) and not self._warned_of_mask and np.isfinite(flat[~kept]).any():
            self._warned_of_mask = True
            warn(
                "fun masked some residuals at first and not later, but they stay left out; "
                "return NaN, not a mask, where the model has no value"
            )
        return vector

    def weighted(self, rows: Array) -> Array:
        if self.weighting is None or rows.shape[-1] != self.width:
            return rows
        return self.weighting.apply(rows)

    def derivative(self, output: Any, dim: int) -> Array:
        """The weighted Jacobian, or a gradient as one row."""
        shape = (len(self.kept), dim)
        matrix = shaped("jac", output, shape, shape if self.residuals else (dim,))
        return self.weighted(matrix[self.kept].T).T


def shaped(name: str, output: Any, shape: tuple[int, int], shown: tuple[int, ...]) -> Array:
    array = _checks.numeric(f"the result of {name}", np.nan if output is None else output)
    if array.shape == shape or (array.size == shape[0] * shape[1] and 1 in shape):
        return array.reshape(shape)
    if array.ndim or np.isfinite(array):
        raise ValueError(f"{name} must return shape {shown}, got {array.shape}")
    return np.full(shape, np.nan)
