"""Constraints, read from any of SciPy's forms."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._files import without_infinities
from pfcore._study._names import NamedPoint, Names

_POINTS_KEPT = 500
# Noise is looked for at each of the first so many points, and then at one in so many.
_POINTS_FOR_A_REPEAT = 30


@dataclass(frozen=True)
class _Nonlinear:
    name: str
    fun: Callable[..., Any]
    args: tuple[Any, ...]
    limits: Array
    rows: Any = ...
    names: Names | None = None

    def values(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            output = self.fun(
                NamedPoint.of(x.copy(), self.names) if self.names else x.copy(), *self.args
            )
        if output is None:
            raise ValueError(f"the result of {self.name} is None; does it lack a return?")
        return _checks.numeric(f"the result of {self.name}", output).ravel()[self.rows]

    def check_repeats(self, x: Array, first: Array) -> None:
        again = self.values(x)
        if again.shape == first.shape and not np.allclose(again, first, 1e-9, 1e-14, True):
            raise ValueError(
                f"{self.name} is noisy: at one point it gave {first} and then {again}. A "
                "constraint must give the same values every time; add a penalty to fun instead"
            )


class Constraints:
    """``limits[:, 0] <= matrix @ x <= limits[:, 1]``, and the same for some functions of x."""

    def __init__(self, dim: int, names: Names | None = None) -> None:
        self._names = names
        self.matrix = np.empty((0, dim))
        self.limits = np.empty((0, 2))
        self._nonlinear: list[_Nonlinear] = []
        self._missing = self._calls = 0
        # The core often comes back to a point, for its slopes above all.
        self._recent: dict[bytes, list[Array]] = {}
        # Equalities that were given as functions, and are taken to be linear.
        self._linearised: list[tuple[_Nonlinear, Array]] = []

    @classmethod
    def parsed(
        cls, given: Any, start: Array, box: Array, names: Names | None = None
    ) -> Constraints:
        constraints = cls(len(start), names)
        several = given if isinstance(given, Sequence) else [] if given is None else [given]
        for k, each in enumerate(several):
            name = f"constraints[{k}]"
            kind = str(each.get("type")).lower() if isinstance(each, Mapping) else None
            if kind in ("ineq", "eq"):
                limits = (0, np.inf if kind == "ineq" else 0)
                constraints._add_function(
                    name, each.get("fun"), each.get("args", ()), limits, start, box
                )
            elif hasattr(each, "fun") and hasattr(each, "lb"):
                constraints._add_function(name, each.fun, (), (each.lb, each.ub), start, box)
            elif hasattr(each, "lb"):
                matrix = getattr(each, "A", np.eye(len(start)))
                dense = matrix.toarray() if hasattr(matrix, "toarray") else matrix
                rows = _checks.rows(f"{name}.A", _checks.finite(f"{name}.A", dense), len(start))
                constraints._add_rows(rows, _limits(name, (each.lb, each.ub), len(rows)))
            else:
                raise ValueError(
                    f"{name} must be a SciPy LinearConstraint, NonlinearConstraint or Bounds, or "
                    f"a dict with a 'fun' and a 'type' of 'ineq' or 'eq'; got {each!r}"
                )
        constraints._join_opposites()
        return constraints

    def _join_opposites(self) -> None:
        """Two inequalities that leave no room between them are an equality."""
        pivots = np.take_along_axis(self.matrix, np.abs(self.matrix).argmax(axis=1)[:, None], 1)
        pivots = np.where(pivots == 0, 1, pivots)
        rows, limits = self.matrix / pivots, np.sort(self.limits / pivots, axis=1)
        _, groups = np.unique(rows.round(12), axis=0, return_inverse=True)
        kept = np.ones(len(rows), bool)
        for group in np.flatnonzero(np.bincount(groups.ravel()) > 1):
            alike = np.flatnonzero(groups.ravel() == group)
            lower, upper = limits[alike, 0].max(), limits[alike, 1].min()
            if np.isclose(lower, upper, rtol=1e-12, atol=0) and not self.equal[alike].any():
                kept[alike[1:]], self.limits[alike[0]] = False, lower * pivots[alike[0]]
        self.matrix, self.limits = self.matrix[kept], self.limits[kept]

    def _add_rows(self, rows: Array, limits: Array) -> None:
        self.matrix = np.vstack([self.matrix, rows])
        self.limits = np.vstack([self.limits, limits])

    def _add_function(
        self,
        name: str,
        fun: Any,
        args: Sequence[Any],
        ends: tuple[Any, Any],
        start: Array,
        box: Array,
    ) -> None:
        _checks.function(f"{name}'s fun", fun)
        whole = _Nonlinear(name, fun, tuple(args), np.empty((0, 2)), ..., self._names)
        whole.check_repeats(start, first := whole.values(start).copy())
        limits = _limits(name, ends, first.size)
        equal = limits[:, 0] == limits[:, 1]
        if equal.any():
            part = _Nonlinear(name, fun, whole.args, limits[equal], equal, self._names)
            rows, offsets = _as_linear(part, start, box)
            self._add_rows(rows, part.limits - offsets[:, None])
            self._linearised.append((part, rows))
        if not equal.all():
            self._nonlinear.append(
                _Nonlinear(
                    name,
                    fun,
                    whole.args,
                    limits[~equal],
                    ~equal if equal.any() else ...,
                    self._names,
                )
            )

    @property
    def equal(self) -> Any:
        """Which rows of the matrix are equalities."""
        return self.limits[:, 0] == self.limits[:, 1]

    @property
    def has_inequalities(self) -> bool:
        return bool(self._nonlinear or self._missing or not self.equal.all())

    @property
    def can_be_checked(self) -> bool:
        return not self._missing

    def excess(self, points: Array) -> Array:
        """For each point, how far it is past each inequality's limits. NaN counts as past."""
        if self._missing:
            raise ValueError(
                "this filter has nonlinear constraints, which a file cannot hold; load it with "
                "its problem"
            )
        unequal = ~self.equal
        # Each row is summed alone, so that its rounding does not depend on the others.
        sums = (points[:, None, :] * self.matrix[unequal]).sum(axis=2)
        parts = [past_limits(sums, self.limits[unequal])]
        rows = [self._values_at(x) for x in points] if self._nonlinear else []
        for k, each in enumerate(self._nonlinear):
            values = [row[k] for row in rows]
            if any(len(row) != len(each.limits) for row in values):
                raise ValueError(f"{each.name} must give {len(each.limits)} values every time")
            parts.append(past_limits(np.array(values), each.limits))
        return np.hstack(parts)

    def _values_at(self, x: Array) -> list[Array]:
        key = x.tobytes()
        values = self._recent.pop(key, None) or self._called_at(x)
        self._recent[key] = values
        if len(self._recent) > _POINTS_KEPT + 2 * len(x):
            del self._recent[next(iter(self._recent))]
        return values

    def _called_at(self, x: Array) -> list[Array]:
        values, self._calls = [each.values(x).copy() for each in self._nonlinear], self._calls + 1
        if self._calls < _POINTS_FOR_A_REPEAT or self._calls % _POINTS_FOR_A_REPEAT == 0:
            for each, first in zip(self._nonlinear, values, strict=True):
                each.check_repeats(x, first)
        return values

    def fingerprint(self, points: Array) -> list[float]:
        """Numbers that change with the functions or their limits, which a file cannot hold."""
        return np.nan_to_num(self.excess(points)).ravel().tolist() if self._nonlinear else []

    def broken_by(self, x: Array, sizes: Array) -> str | None:
        """The first of the user's own functions that x does not meet, when it is called again.
        ``sizes`` are those of the variables, which set the rounding of an equality."""
        for each in self._nonlinear:
            if not (past_limits(each.values(x)[None], each.limits) <= 0).all():
                return f"{each.name}, which must give the same values every time"
        for each, rows in self._linearised:
            residuals = np.abs(each.values(x) - each.limits[:, 0])
            if not (residuals <= 1e-8 * np.abs(rows) @ sizes).all():
                return (
                    f"{each.name}, an equality that is not linear; solve it for one variable "
                    "inside fun, or allow it a range"
                )
        return None

    def description(self) -> dict[str, Any]:
        return {
            "matrix": self.matrix.tolist(),
            "limits": without_infinities(self.limits),
            "nonlinear": len(self._nonlinear) + self._missing,
        }

    @classmethod
    def from_description(
        cls, saved: dict[str, Any] | None, dim: int, at_hand: Constraints | None
    ) -> Constraints:
        """``at_hand`` gives the functions, if it has as many as were saved."""
        constraints = cls(dim)
        if saved is None:
            return constraints
        rows = _checks.finite("constraints", saved["matrix"]).reshape(-1, dim)
        limits = np.array(saved["limits"], float).reshape(len(rows), 2)
        constraints._add_rows(rows, np.where(np.isnan(limits), [-np.inf, np.inf], limits))
        count = _checks.whole("nonlinear", saved["nonlinear"], 0)
        if at_hand is not None:
            constraints._linearised = at_hand._linearised
        if at_hand is not None and len(at_hand._nonlinear) == count:
            constraints._nonlinear = at_hand._nonlinear
        else:
            constraints._missing = count
        return constraints


def past_limits(values: Array, limits: Array) -> Array:
    """A column for each finite limit, which is positive where a value is beyond it."""
    lower, upper = limits.T
    below, above = np.isfinite(lower), np.isfinite(upper)
    return np.hstack([lower[below] - values[:, below], values[:, above] - upper[above]])


def _limits(name: str, ends: tuple[Any, Any], count: int) -> Array:
    sides = [_checks.numeric(f"{name}'s limits", end).ravel() for end in ends]
    if any(len(side) not in (1, count) for side in sides):
        raise ValueError(
            f"{name} has {count} values, but {len(sides[0])} lower and {len(sides[1])} upper limits"
        )
    limits = np.column_stack([np.broadcast_to(side, (count,)) for side in sides])
    lower, upper = limits.T
    if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
        raise ValueError(f"{name} must have lower <= upper limits, got {limits.tolist()}")
    return limits


def _as_linear(equality: _Nonlinear, start: Array, box: Array) -> tuple[Array, Array]:
    """The matrix and offsets of an equality that was given as a function."""
    size = 2.0 ** np.round(np.log2(np.where(start != 0, np.abs(start), 1)))
    steps = np.where(start + size <= box[:, 1], size, -size)
    level = equality.values(start)
    rows = (
        np.column_stack([equality.values(start + step) - level for step in np.diag(steps)]) / steps
    )
    for shares in np.random.default_rng(0).random((3, len(start))):
        error = equality.values(start + shares * steps) - level - rows @ (shares * steps)
        if not (np.abs(error) <= 1e-9 * (np.abs(rows) @ size + np.abs(level))).all():
            raise ValueError(
                f"{equality.name} is an equality that is not linear; solve it for one variable "
                "inside fun, or allow it a range"
            )
    # Differences leave rounding in what are usually round numbers.
    tidy = np.vectorize(lambda number: float(f"{number:.13g}"))
    rows = tidy(rows)
    return rows, tidy(level - rows @ start)
