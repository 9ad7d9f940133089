"""The family that takes its potentials from the data."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._maxent._family import Family

if TYPE_CHECKING:
    from pfcore._families._flexible._density import FlexibleDensity

MOST_COLUMNS = 60


class Flexible(Family):
    """A density of any shape, for rows of real numbers: ``fit(data, Flexible())``.

    Each column has spline potentials over a heavy-tailed reference, and bounded potentials join
    the columns. Their shapes and smoothness are chosen by cross-validation, so only the
    ``family`` of a fitted model has any.

    Args:
        support: (d, 2) lower and upper limits in the data's units, with None for no limit. One
            pair serves every column.
    """

    __module__ = "pfcore"

    _density: FlexibleDensity | None = None

    def __init__(self, support: ArrayLike | None = None) -> None:
        shape = np.array(support, dtype=object).shape
        self._any_dim = len(shape) < 2
        dim = (
            1 if self._any_dim else _checks.whole("the rows of support", shape[0], 1, MOST_COLUMNS)
        )
        self._support = _checks.intervals("support", support, dim)

    @property
    def size(self) -> int:
        """The number of potentials."""
        return len(self._term_names([""] * self.dim))

    def statistics(self, x: ArrayLike) -> Array:
        """The potentials of each row of the model's z: (n, d) to (n, l)."""
        if self._density is None:
            return super().statistics(x)
        return self._density.native.potentials(_checks.rows("x", _checks.numeric("x", x), self.dim))

    def _for_dim(self, dim: int) -> Flexible:
        if not self._any_dim:
            return self
        dim = _checks.whole("for Flexible, the number of columns of data", dim, 1, MOST_COLUMNS)
        return Flexible(np.tile(self._support[0], (dim, 1)))

    def _shaped_by(self, density: FlexibleDensity) -> Flexible:
        shaped = copy.copy(self)
        shaped._density = density
        return shaped

    def _term_names(self, columns: Sequence[str]) -> list[str]:
        if self._density is None:
            return []
        native = self._density.native
        return [
            f"{term}[{k}]({name})"
            for name, margin in zip(columns, native.margins, strict=True)
            for term, count in (
                ("spline", len(margin.alpha) - len(margin.spikes)),
                ("spike", len(margin.spikes)),
            )
            for k in range(count)
        ] + [f"dependence[{k}]" for k in range(len(native.strengths))]

    def _description(self) -> dict[str, Any]:
        return {"kind": "flexible", "support": self._open_support()}

    def __repr__(self) -> str:
        limits = self._open_support()
        if np.isinf(self._support).all():
            return "Flexible()"
        return f"Flexible(support={limits[0] if self._any_dim else limits})"
