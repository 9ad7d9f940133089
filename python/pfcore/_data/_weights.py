"""How much each row counts: its relative weight, and how often it was seen."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._data._labels import along_rows


@dataclass(frozen=True)
class Weights:
    """As the user gave them. None stands for ones."""

    relative: Any = None
    repeats: Any = None

    def checked(self, length: int, index: Any, kept: Any = None) -> RowWeights:
        """For a table with this pandas index, of which some rows may be ``kept``."""
        relative, repeats = (
            _checked(name, values, length, index)[slice(None) if kept is None else kept]
            for name, values in (("weights", self.relative), ("repeats", self.repeats))
        )
        if self.repeats is not None and ((repeats % 1).any() or repeats.sum() > 2**53):
            raise ValueError(
                "repeats must be whole numbers, with a sum below 2^53; "
                "for shares or survey weights, use weights"
            )
        for name, values in ("weights", relative), ("repeats", repeats * (relative > 0)):
            if len(values) and not values.any():
                raise ValueError(f"{name} are all zero")
        if self.relative is not None:
            relative = relative / relative.max()
        are_given = self.relative is not None or self.repeats is not None
        return RowWeights(relative, repeats, are_given, are_given and self.relative is None)


@dataclass(frozen=True)
class RowWeights:
    relative: Array
    repeats: Array
    are_given: bool
    are_repeats: bool
    """Whether ``totals`` are plain counts."""

    @property
    def totals(self) -> Array:
        return self.relative * self.repeats

    @property
    def count(self) -> float:
        """The effective sample size (Kish, 1965)."""
        if not self.are_given:
            return float(len(self.repeats))
        totals = self.totals
        return float(totals.sum() * (totals.sum() / (totals * self.relative).sum()))


def _checked(name: str, values: Any, length: int, index: Any) -> Array:
    if values is None:
        return np.broadcast_to(1.0, length)
    checked = _checks.vector(name, along_rows(name, values, index), length, "row of data")
    if (checked < 0).any():
        raise ValueError(f"{name} must not be negative, but {name}[{checked.argmin()}] is")
    return checked
