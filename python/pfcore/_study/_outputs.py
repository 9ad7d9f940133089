"""Turning what a user's functions return into rows of numbers."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._errors import warn
from pfcore._study._user_call import NOT_FINITE, WRONG_LENGTH, Failure
from pfcore._study._weighting import Weighting, labels_of


class Outputs:
    """The first evaluation that succeeds fixes their number, and which of them are masked."""

    def __init__(
        self,
        residuals: bool,
        tolerate_errors: bool,
        sigma: Array | str | None,
        native: _core.AskTell,
        sigma_labels: list[str] | None = None,
    ) -> None:
        self._native, self._sigma_labels = native, sigma_labels
        self.labels: list[str] | None = None
        """Those of the first residuals, if they came as a Series."""
        self.sigma_order: list[int] | None = None
        """For each residual, its place in a labelled ``sigma``."""
        self.residuals = residuals
        self._tolerate_errors = tolerate_errors
        self.sigma = sigma
        self.kept = np.ones(0 if residuals else 1, bool)
        self.weighting: Weighting | None = None
        self.loss: _core.Loss | None = None
        self.misshapen = 0
        self.never_finite: Any = None
        """Until a call succeeds: which residuals have failed in all that gave any numbers."""
        self._warned_of_mask = False
        self._expected_width = 0
        self.on_settling: Callable[[], None] = lambda: None

    @property
    def width(self) -> int:
        return int(np.count_nonzero(self.kept))

    def expect(self, earlier: Array) -> None:
        """Notes the number of outputs in earlier calls, which do not show what was masked."""
        self._expected_width = earlier.shape[1] if np.isfinite(earlier).all(axis=1).any() else 0

    def weighting_for(self, kept: Any) -> Weighting | None:
        if not isinstance(self.sigma, np.ndarray) or not kept.any():
            return None
        order = self.sigma_order
        return Weighting.given(
            self.sigma[np.ix_(*[order] * self.sigma.ndim)] if order else self.sigma, kept
        )

    def _in_order(self, output: Any) -> Any:
        """A Series, in the order of the first one."""
        labels = labels_of(output) if self.residuals else None
        if not len(self.kept):
            self.labels = labels
        elif labels and self.labels and labels != self.labels and set(labels) == set(self.labels):
            return output.iloc[_places(self.labels, labels)]
        return output

    def _match_sigma(self) -> None:
        if not self.labels or not self._sigma_labels:
            return
        if missing := set(self.labels) - set(self._sigma_labels):
            raise ValueError(
                f"sigma has no entry for the residual {min(missing)!r}; give it the labels of "
                "fun's result, or give an array in their order"
            )
        self.sigma_order = _places(self.labels, self._sigma_labels)

    def settle(self, kept: Any) -> None:
        if kept.any() and self._expected_width not in (0, kept.sum()):
            raise ValueError(
                f"evaluations has {self._expected_width} residuals in a row, but fun returns "
                f"{kept.sum()}"
            )
        self.weighting, self.kept = self.weighting_for(kept), kept
        if self.weighting:
            factor = self.weighting.factor
            self._native.set_sigma(
                self.weighting.deviations, np.empty((0, 0)) if factor is None else factor
            )
        self.on_settling()

    def vector(self, name: str, output: Any) -> Array | Failure:
        """None, NaN or infinity, of any shape, is a failure."""
        if isinstance(output, float) and not self.residuals:
            return np.array([output]) if math.isfinite(output) else NOT_FINITE
        if isinstance(output, dict):
            raise ValueError(f"{name} is a dict; say which entry to minimise, as objective")
        array = _checks.numeric(name, np.nan if output is None else self._in_order(output))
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
            if not len(self.kept) and np.isfinite(flat).any():
                same = np.shape(self.never_finite) == flat.shape
                self.never_finite = (
                    ~np.isfinite(flat) & kept & (self.never_finite if same else True)
                )
            return NOT_FINITE
        is_vector = len(flat) > 0 and len(flat) in (1, *array.shape)
        if is_vector and len(self.kept) == 0:
            self._match_sigma()
            self.settle(kept)
        if not is_vector or len(flat) != len(self.kept):
            self.misshapen += 1
            if self._tolerate_errors and self.residuals and (is_vector or len(flat) == 0):
                return WRONG_LENGTH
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

    def derivative(self, output: Any, dim: int) -> Array:
        """The Jacobian, or a gradient as one row."""
        shape = (len(self.kept), dim)
        matrix = shaped("jac", output, shape, shape if self.residuals else (dim,))
        return matrix[self.kept]


def _places(wanted: list[str], labels: list[str]) -> list[int]:
    places = {label: k for k, label in enumerate(labels)}
    return [places[label] for label in wanted]


def shaped(name: str, output: Any, shape: tuple[int, int], shown: tuple[int, ...]) -> Array:
    output = output.toarray() if hasattr(output, "toarray") else output
    array = _checks.numeric(f"the result of {name}", np.nan if output is None else output)
    if array.shape == shape or (array.size == shape[0] * shape[1] and 1 in shape):
        return array.reshape(shape)
    if array.ndim or np.isfinite(array):
        raise ValueError(f"{name} must return shape {shown}, got {array.shape}")
    return np.full(shape, np.nan)
