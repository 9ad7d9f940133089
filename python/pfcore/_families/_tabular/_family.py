"""The family for a table as it is."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._maxent._family import Family

KINDS = ("real", "count", "category", "ordered")


class Tabular(Family):
    """A model of a whole table, with its categories, counts, dates and gaps.

    The model from ``fit(data, Tabular())`` draws pandas frames, fills gaps with ``impute``, and
    predicts any columns from the others with ``conditional``.

    Args:
        support: Limits for numbers, with None for an open end: a dict of ``(lower, upper)`` pairs
            by column, a pair for each column, or one pair for all.
        kinds: "real", "count", "category" or "ordered" for any columns, by name. The kinds of the
            others are found from the data.
    """

    __module__ = "pfcore"

    def __init__(
        self,
        support: ArrayLike | Mapping[str, ArrayLike] | None = None,
        *,
        kinds: Mapping[str, str] | None = None,
    ) -> None:
        if kinds is not None and not isinstance(kinds, Mapping):
            raise ValueError(f"kinds must be a dict such as {{'zone': 'category'}}, got {kinds!r}")
        self._kinds = {
            str(name): _checks.choice(f"kinds[{name!r}]", kind, KINDS)
            for name, kind in (kinds or {}).items()
        }
        self._named_support = {}
        if isinstance(support, Mapping):
            self._named_support = {
                str(name): _checks.intervals(f"support[{name!r}]", ends, 1)[0].tolist()
                for name, ends in support.items()
            }
            support = None
        shape = np.array(support, dtype=object).shape
        self._any_dim = len(shape) < 2
        self._support = _checks.intervals("support", support, 1 if self._any_dim else shape[0])

    @property
    def kinds(self) -> dict[str, str]:
        """Those that were given; for the family of a fitted model, every column's."""
        return dict(self._kinds)

    def _support_of(self, names: Sequence[str]) -> Array:
        if not self._any_dim and self.dim != len(names):
            raise ValueError(
                f"support has {self.dim} pairs, but the columns to fit are {list(names)}; a dict "
                "gives limits by name"
            )
        pairs = zip(names, np.broadcast_to(self._support, (len(names), 2)), strict=True)
        return np.array([self._named_support.get(name, ends) for name, ends in pairs])

    def _completed_by(self, fitted: Tabular) -> Tabular:
        """With the kinds that a fit found. Levels and dates take no limits."""
        limits = self._support_of(list(fitted._kinds))
        limits = np.where(
            np.isinf(fitted._support).all(axis=1, keepdims=True) & self._any_dim,
            fitted._support,
            limits,
        )
        return Tabular(limits, kinds=fitted._kinds | self._kinds)

    def _description(self) -> dict[str, Any]:
        named = {"named_support": self._named_support} if self._named_support else {}
        return {"kind": "tabular", "support": self._open_support(), "kinds": self._kinds, **named}

    def __repr__(self) -> str:
        limits: Any = self._open_support()
        support = self._named_support or (limits[0] if self._any_dim else limits)
        parts = [f"support={support}"] * bool(
            self._named_support or np.isfinite(self._support).any()
        )
        return f"Tabular({', '.join(parts + [f'kinds={self._kinds}'] * bool(self._kinds))})"
