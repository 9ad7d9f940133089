"""The weights that ``sigma`` puts on residuals."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._data._frames import is_pandas


def labels_of(values: Any) -> list[str] | None:
    """Those of a Series' or a frame's rows, unless they are only its default index."""
    if not is_pandas(values) or not values.index.is_unique:
        return None
    return None if list(values.index) == list(range(len(values))) else list(map(str, values.index))


def parse_sigma(sigma: Any) -> Array | str | None:
    if sigma is None:
        return None
    if isinstance(sigma, str):
        return _checks.choice("sigma", sigma, ("auto",))
    if labels_of(sigma) and sigma.ndim == 2 and set(sigma.columns) == set(sigma.index):
        sigma = sigma[sigma.index]
    array = _checks.numeric("sigma", sigma)
    if array.ndim > 2 or array.size == 0 or (array.ndim == 2 and len(array) != array.shape[1]):
        raise ValueError(
            f"sigma must be deviations, a square covariance or 'auto'; got shape {array.shape}"
        )
    return array.copy()


def digest(sigma: Array | str | None) -> str | None:
    return hashlib.sha256(sigma.tobytes()).hexdigest() if isinstance(sigma, np.ndarray) else sigma


@dataclass(frozen=True)
class Weighting:
    """Residuals are ``deviations * (factor @ weighted)``. With no factor they are uncorrelated."""

    deviations: Array
    factor: Array | None = None

    @classmethod
    def given(cls, sigma: Array, kept: Any) -> Weighting:
        """``kept`` says which of the function's residuals are not masked."""
        if sigma.size > 1 and len(sigma) not in (len(kept), kept.sum()):
            raise ValueError(f"sigma is for {len(sigma)} residuals, but fun returns {len(kept)}")
        if sigma.ndim < 2 and sigma.size == 1:
            sigma = np.full(len(kept), sigma.item())
        if len(sigma) == len(kept):
            sigma = sigma[kept] if sigma.ndim == 1 else sigma[np.ix_(kept, kept)]
        sizes = (
            _checks.finite("sigma", sigma)
            if sigma.ndim == 1
            else _checks.finite("sigma", sigma).diagonal()
        )
        if sizes.min() <= 0:
            raise ValueError(
                f"sigma must be positive, but is {sizes.min():g} for residual {sizes.argmin()}"
            )
        if sigma.ndim == 1:
            return cls(sigma)
        deviations = np.sqrt(sizes)
        correlations = sigma / np.outer(deviations, deviations)
        try:
            if np.abs(correlations - correlations.T).max() < 1e-6:
                return cls(deviations, np.linalg.cholesky(correlations))
        except np.linalg.LinAlgError:
            pass
        raise ValueError("sigma, as a covariance matrix, must be symmetric and positive definite")

    def as_fields(self, prefix: str) -> dict[str, Array]:
        """As a checkpoint holds it."""
        factor = np.empty((0, 0)) if self.factor is None else self.factor
        return {
            f"{prefix}deviations": np.r_[len(self.deviations), 1, self.deviations],
            f"{prefix}factor": np.r_[factor.shape, factor.ravel("F")],
            f"{prefix}given": np.ones(1),
        }

    def undo(self, rows: Array) -> Array:
        return (rows if self.factor is None else rows @ self.factor.T) * self.deviations

    def as_sigma(self) -> Array:
        if self.factor is None:
            return self.deviations.copy()
        root = self.deviations[:, None] * self.factor
        return root @ root.T
