"""The mixture of copulas that a table's model tilts: cells as latent values, and back."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._families._tabular._margins import FAR, Margin, OrderedMargin


class Cells(NamedTuple):
    """The lower and upper ends on the axes, the labels, and each column's log mass.

    The mixture gives a label's whole probability, so its log mass is zero if it was ever seen.
    """

    lower: Array
    upper: Array
    labels: Array
    log_masses: Array

    @property
    def native(self) -> _core.Cells:
        return _core.Cells(self.lower, self.upper, self.labels)

    @property
    def places(self) -> Array:
        """A latent value within each cell, with the axes before the labels."""
        return np.hstack(
            [(self.lower.clip(-FAR, FAR) + self.upper.clip(-FAR, FAR)) / 2, self.labels]
        )


def cells_of(margins: list[Margin], x: Array) -> Cells:
    lower, upper, log_masses = np.zeros((3, *x.shape))
    for j, margin in enumerate(margins):
        if np.isnan(x[:, j]).all():
            lower[:, j] = np.nan
        elif isinstance(margin, OrderedMargin):
            lower[:, j], upper[:, j], log_masses[:, j] = margin.place(x[:, j])
        else:
            lower[:, j] = margin.labels(x[:, j])
            log_masses[np.isnan(lower[:, j]) & ~np.isnan(x[:, j]), j] = -np.inf
    has_axis = np.array([isinstance(margin, OrderedMargin) for margin in margins])
    return Cells(lower[:, has_axis], upper[:, has_axis], lower[:, ~has_axis], log_masses)


def latent_columns(margins: list[Margin]) -> Any:
    """Where each column is among the latent values."""
    is_label = [not isinstance(margin, OrderedMargin) for margin in margins]
    return np.argsort(is_label, kind="stable").argsort()


@dataclass(frozen=True)
class LatentDraws:
    known: Array
    """The rows' ``places``."""
    gaps: Array
    """A row of draws for each NaN among them, in reading order."""

    @cached_property
    def _gap_rows(self) -> Any:
        return np.isnan(self.known).cumsum().reshape(self.known.shape) - 1

    def of(self, place: int, rows: Any, picks: Any = None) -> Array:
        """For these rows, which must lack that value: all their draws, or one for each."""
        own = self._gap_rows[rows, place]
        return self.gaps[own] if picks is None else self.gaps[own, picks]
