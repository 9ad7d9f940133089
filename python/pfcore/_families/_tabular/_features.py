"""What a regression on a table would use: each number or its logarithm, and the levels' dummies."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._data._coding import Coding
from pfcore._families._tabular._latent import LatentDraws, latent_columns
from pfcore._families._tabular._margins import FAR, CategoryMargin, Margin, OrderedMargin

_MOST_DUMMIES = 120
_FARTHEST = 20
"""In standard deviations. A feature is flat beyond that, so no one row can rule its moments."""
_KNOTS = np.union1d(np.linspace(-4, 4, 97), np.linspace(-FAR, FAR, 25))


@dataclass(frozen=True)
class Features:
    """Functions of the latent values, as in cpp/tables/tabular/tilt.hpp."""

    knots: Array
    """A row for each knot: its function, column, latent value, height, and the slot after it."""
    places: Any
    """Of each column among the latent values."""
    centre: Array

    @classmethod
    def of(
        cls, codings: list[Coding], margins: list[Margin], count: float, skipped: Any = ()
    ) -> Features:
        shares = [_level_shares(*each) for each in zip(codings, margins, strict=True)]
        ranked = np.sort(np.concatenate([each for each in shares if each is not None] + [[0]]))
        rare = max(ranked[-_MOST_DUMMIES - 1 :][0], 1.5 / count)
        parts: list[Any] = []
        centre = [0.0]
        for j, (margin, own) in enumerate(zip(margins, shares, strict=True)):
            if j in skipped:
                continue
            if own is not None:
                # Rare levels share one dummy.
                slots = np.unique(
                    np.where(own > rare, np.arange(len(own)), -1), return_inverse=True
                )[1]
                edges = np.arange(len(own) + 1) - 0.5
                if isinstance(margin, OrderedMargin):
                    edges = np.append(margin.place(margin.atoms).lower, FAR + 1).clip(-FAR - 1)
                parts.append((j, edges, 1, len(centre) + np.append(slots, 0)))
                centre += np.bincount(slots, own).tolist()
                continue
            assert isinstance(margin, OrderedMargin)
            for knots, heights in _curves(margin, codings[j].unit is None):
                parts.append((j, knots, heights, len(centre)))
                centre.append(0.0)
        rows = [np.column_stack(np.broadcast_arrays(k, *part)) for k, part in enumerate(parts)]
        return cls(np.vstack([np.empty((0, 5)), *rows]), latent_columns(margins), np.array(centre))

    @cached_property
    def owners(self) -> Any:
        """Each slot's column; -1 for the constant."""
        owners = np.full(len(self.centre), -1)
        owners[self.knots[:, 4].astype(int)] = self.knots[:, 1]
        return owners

    @cached_property
    def dummies(self) -> Any:
        return self.centre > 0

    @cached_property
    def _native(self) -> list[_core.Feature]:
        return [
            _core.Feature(
                self.places[int(each[0, 1])],
                each[:, 2],
                each[:, 3],
                each[:-1, 4].astype(int).tolist(),
            )
            for each in np.split(self.knots, np.flatnonzero(np.diff(self.knots[:, 0])) + 1)
            if len(each)
        ]

    def table(self, draws: LatentDraws, threads: int) -> Any:
        """A column for each draw of each row."""
        return _core.feature_table(self._native, self.centre, draws.known, draws.gaps, threads)


def _level_shares(coding: Coding, margin: Margin) -> Array | None:
    if isinstance(margin, CategoryMargin):
        return margin.shares
    has_levels = margin.smooth is None and (coding.levels is not None or len(margin.atoms) <= 2)
    return margin.masses if has_levels else None


def _curves(margin: OrderedMargin, may_be_log: bool) -> list[tuple[Array, Array]]:
    """The values, and their logarithms if those are nearer to normal."""
    from scipy.special import ndtri

    scores = ndtri((np.arange(1000) + 0.5) / 1000)
    typical = margin.values(scores)
    values = margin.atoms if margin.smooth is None else np.unique(margin.values(_KNOTS))
    lower, upper, _ = margin.place(values)
    # A feature is flat across each cell, so that it is a function of the cell's value.
    lower, upper = lower.clip(-FAR, FAR) + 1e-7, upper.clip(-FAR, FAR) - 1e-7
    knots, values = (
        np.column_stack([lower, np.maximum(upper, lower + 1e-8)]).ravel(),
        values.repeat(2),
    )
    kept = knots > np.fmax.accumulate(np.append(-np.inf, knots[:-1]))
    if typical[0] == typical[-1] or kept.sum() < 2:
        return []
    unit = np.abs(typical).max()
    forms = [(values / unit, typical / unit)]
    if may_be_log and values[0] >= 0:
        offset = (values[0] == 0) * typical[typical > 0][0]
        logs = np.log(values + offset), np.log(typical + offset)
        if np.corrcoef(logs[1], scores)[0, 1] > np.corrcoef(forms[0][1], scores)[0, 1] + 0.01:
            forms = [logs, *forms]
    return [
        (knots[kept], ((own[kept] - usual.mean()) / usual.std()).clip(-_FARTHEST, _FARTHEST))
        for own, usual in forms
    ]
