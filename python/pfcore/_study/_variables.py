"""Between the user's variables x and those that the core sees.

The core sees only the free ones: not those that bounds fix, nor those that equalities determine.
One with a given scale is seen from its start, as a difference or as the logarithm of a ratio.
Logarithmic variables with a fixed sum are seen by their ratios to one of them.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._errors import warn
from pfcore._base._files import without_infinities
from pfcore._study import _bounds
from pfcore._study._constraints import Constraints, past_limits
from pfcore._study._equalities import eliminate, shares_in
from pfcore._study._names import Names, label, levels_of, with_levels

MAX_VARIABLES = 1000
_LOG_MARGIN = 1e-14  # so that rounding cannot hide a share that is past its bound
_LOG_SCALE = 5.0  # about two decades, where the bounds give no range


class Variables:
    def __init__(
        self,
        starts: Array | None,
        box: Array,
        x_scale: Any = None,
        integrality: Any = None,
        constraints: Any = (),
        names: Names | None = None,
        ratios: bool = True,
    ) -> None:
        """With no ``starts``, the start is the middle of the box. Without ``ratios``, an equality
        among logarithmic variables is solved like any other, as it was in older checkpoints."""
        dim = _checks.whole("the number of variables", len(box), 1, MAX_VARIABLES)
        self._given_box, self.names = box, names
        self._scales = _bounds.parse_scales(x_scale, dim)
        self.unordered = np.array([name in levels_of(names) for name in names or [""] * dim])
        self.whole = _bounds.parse_integrality(integrality, dim) | self.unordered
        for axis in np.flatnonzero(self.unordered):
            self._scales[axis] = None
        self.logarithmic = np.array([scale == "log" for scale in self._scales]) & ~self.whole
        self.box = self._narrowed(box)
        self._given_starts = self._middle() if starts is None else starts.copy()
        self.starts = self._checked(self._given_starts)
        if not isinstance(constraints, Constraints):
            constraints = Constraints.parsed(constraints, self.starts[0], self.box, names)
        self.constraints = constraints

        varies = self.box[:, 0] < self.box[:, 1]
        matrix, targets = (
            constraints.matrix[constraints.equal],
            constraints.limits[constraints.equal, 0],
        )
        shares = shares_in(matrix, targets, varies, self.logarithmic & ratios, self.starts[0])
        self._sums = list(shares.values())
        matrix, targets = np.delete(matrix, list(shares), axis=0), np.delete(targets, list(shares))
        sizes = _guessed_scales(self.starts, self.box)
        sizes = np.where(self.logarithmic & varies, self.starts[0], sizes)
        self._equalities = eliminate(
            matrix, targets, sizes, varies, self.whole, self.logarithmic, self.starts[0]
        )
        if len(matrix):
            self._meet_equalities(matrix, targets, sizes * varies)
        varies[self._equalities.solved] = False
        limits = self.box.copy()
        # Their bounds are constraints to the core, where the sum does not ensure them.
        self.shares = np.array([k for each in self._sums for k in each.members], np.intp)
        self._share_box = self.box.copy()
        for each in self._sums:
            each.rescale(self.starts)
            varies[each.reference] = False
            limits[each.others] = self.starts[0, each.reference] * each.ratio_limits(self.box)
            self._share_box[each.members[self.box[each.members, 1] * each.weights >= 1], 1] = np.inf
        self._share_box[self.box[:, 0] == 0, 0] = -np.inf
        self.free = np.flatnonzero(varies)
        self._logs = self.logarithmic[self.free]
        self._scaled = np.array([self._scales[k] is not None for k in self.free], bool)
        self._scaled &= self._logs | np.array([self._scales[k] != "log" for k in self.free], bool)
        self._origin = np.where(self._scaled, self.starts[0, self.free], 0.0)
        self._free_box = limits[self.free]
        self._inner_box = self._contract_free(self._free_box.T).T

    @property
    def unheeded_logarithms(self) -> list[int]:
        """The variables with x_scale="log" that an equality determines."""
        return [int(k) for k in self._equalities.solved if self.logarithmic[k]]

    def _narrowed(self, box: Array) -> Array:
        box = box.copy()
        box[self.logarithmic, 0] = np.maximum(box[self.logarithmic, 0], 0)
        box[self.whole, 0], box[self.whole, 1] = (
            np.ceil(box[self.whole, 0]),
            np.floor(box[self.whole, 1]),
        )
        for axis in np.flatnonzero(box[:, 0] > box[:, 1]):
            need = (
                "integrality needs a whole"
                if self.whole[axis]
                else "x_scale='log' needs a positive"
            )
            raise ValueError(f"{need} number within the bounds of {label(self.names, axis)}")
        return box

    def _middle(self) -> Array:
        if not np.isfinite(self.box).all():
            raise ValueError("x0 is needed unless bounds are finite for every variable")
        middle = (self.box / 2).sum(axis=1)
        wide = self.logarithmic & (self.box[:, 0] > 0)
        middle[wide] = np.sqrt(self.box[wide]).prod(axis=1)
        return np.clip(middle, *self.box.T)[None, :]

    def _checked(self, starts: Array) -> Array:
        box = self._given_box
        if starts.ndim != 2 or starts.shape[1] != len(box):
            raise ValueError(f"x0 has shape {starts.shape}, but bounds has {len(box)} variables")
        for row, axis in np.argwhere((starts < box[:, 0]) | (starts > box[:, 1])):
            raise ValueError(
                f"x0 is outside the bounds: {label(self.names, axis)} is "
                f"{starts[row, axis]:g}, not within "
                f"({box[axis, 0]:g}, {box[axis, 1]:g})"
            )
        for row, axis in np.argwhere((starts <= 0) & self.logarithmic & (box[:, 0] < box[:, 1])):
            raise ValueError(
                f"x_scale='log' needs a positive x0, but {label(self.names, axis)} is "
                f"{starts[row, axis]:g}"
            )
        return np.clip(np.where(self.whole, starts.round(), starts), *self.box.T)

    def _meet_equalities(self, matrix: Array, targets: Array, sizes: Array) -> None:
        """Moves the starts as little as it can. The core repairs whatever that leaves."""
        residuals = targets[:, None] - matrix @ self.starts.T
        moved = self.starts + np.linalg.lstsq(matrix * sizes, residuals, rcond=None)[0].T * sizes
        moved = np.clip(np.where(self.whole, moved.round(), moved), *self.box.T)
        self.starts = np.where(self.logarithmic & (moved <= 0), self.starts, moved)

    def inner(self) -> tuple[Array, Array, Array, Array]:
        """The starts, lower and upper bounds and scales. With no free variable, a dummy one."""
        if self.free.size == 0:
            return np.zeros((len(self.starts), 1)), -np.ones(1), np.ones(1), np.ones(1)
        lower, upper = self._inner_box.T
        starts = np.clip(self.contract(self.starts), lower, upper)
        scales = _guessed_scales(starts, self._inner_box)
        for k in np.flatnonzero(self._scaled):
            width, given = upper[k] - lower[k], self._scales[self.free[k]]
            scales[k] = (
                min(width, given)
                if isinstance(given, float)
                else width
                if width < np.inf
                else _LOG_SCALE
            )
        return starts, lower, upper, scales

    def inner_flags(self) -> tuple[Any, Any, Any]:
        """Which of the core's variables are whole, which are logarithms, and which have a given
        scale."""
        if self.free.size == 0:
            return np.zeros(1, bool), np.zeros(1, bool), np.zeros(1, bool)
        return self.whole[self.free], self._logs, self._scaled & ~self._logs

    def _contract_free(self, values: Array) -> Array:
        inner = values - self._origin
        with np.errstate(divide="ignore"):
            logs = np.log(np.maximum(values[..., self._logs], 0))
        inner[..., self._logs] = logs - np.log(self._origin[self._logs])
        return inner

    def contract(self, points: Array) -> Array:
        if self.free.size == 0:
            return np.zeros((*points.shape[:-1], 1))
        for each in self._sums:
            points = points.copy()
            points[..., each.others] *= (
                self.starts[0, each.reference] / points[..., [each.reference]]
            )
        return self._contract_free(points[..., self.free])

    def expand(self, inner: Array) -> Array:
        if len(self.free) == len(self.box) and not self._scaled.any():
            return inner
        inner = inner[..., : len(self.free)]
        values = inner + self._origin
        with np.errstate(over="ignore"):
            values[..., self._logs] = self._origin[self._logs] * np.exp(inner[..., self._logs])
        values[..., self._logs] = np.clip(values[..., self._logs], 1e-300, 1e300)
        lower, upper = self._free_box.T
        values = np.where(inner <= self._inner_box[:, 0], lower, values)
        values = np.where(inner >= self._inner_box[:, 1], upper, values)
        full = np.tile(self.starts[0], (*inner.shape[:-1], 1))
        full[..., self.free] = np.clip(values, lower, upper)
        for each in self._sums:
            each.rescale(full)
        solved = self._equalities
        full[..., solved.solved] = solved.offsets + (full[..., None, :] * solved.slopes).sum(
            axis=-1
        )
        return full

    def slopes(self, x: Array) -> Array:
        """The derivative of ``expand``, with a column for each free variable."""
        slopes = np.zeros((len(self.box), len(self.free)))
        slopes[self.free, np.arange(len(self.free))] = np.where(self._logs, x[self.free], 1)
        for each in self._sums:
            slopes[each.members] -= np.outer(x[each.members], each.weights @ slopes[each.members])
        slopes[self._equalities.solved] = self._equalities.slopes @ slopes
        return slopes

    def chain(self, jacobian: Array, x: Array) -> Array:
        """A Jacobian in the user's variables, in the core's."""
        if self.free.size == 0:
            return np.zeros((len(jacobian), 1))
        slopes = self.slopes(x)
        varying = slopes.any(axis=1)
        return jacobian[:, varying] @ slopes[varying]

    def unchain(self, jacobian: Array, x: Array) -> Array:
        """A Jacobian in the core's variables, in those of the user's that are free."""
        slopes = self.slopes(x)[self.free]
        if not self._sums:
            return jacobian / slopes.diagonal()
        sizes = np.abs(slopes).max(axis=1, keepdims=True)
        return jacobian @ np.linalg.pinv(slopes / sizes) / sizes.T

    @property
    def constrained(self) -> bool:
        return self.constraints.has_inequalities or bool(
            np.isfinite(self.box[self._equalities.solved]).any()
            or np.isfinite(self._share_box[self.shares]).any()
        )

    def excess(self, inner: Array) -> Array:
        """The core's constraints: the user's inequalities, and the bounds that it cannot see."""
        points, solved = self.expand(inner), self._equalities.solved
        with np.errstate(all="ignore"):
            logs = np.log(np.maximum(points[:, self.shares], 1e-300))
            inside = np.log(self._share_box[self.shares]) + _LOG_MARGIN * np.array([1, -1])
        return np.hstack(
            [
                self.constraints.excess(points),
                past_limits(points[:, solved], self.box[solved]),
                past_limits(logs, inside),
            ]
        )

    def usable(self, name: str, points: Array) -> Any:
        """Which of the points that a user brings are allowed. It warns of the rest."""
        allowed = self.allows(points)
        if not allowed.all():
            warn(
                f"{np.count_nonzero(~allowed):,} of the {len(points):,} points in {name} are not "
                "used, since they break the bounds, integrality or the constraints"
            )
        return allowed

    def allows(self, points: Array) -> Any:
        """For each row, whether the function could have been asked for there."""
        within = ((points >= self.box[:, 0]) & (points <= self.box[:, 1])).all(axis=1)
        within &= ~((points != points.round()) & self.whole).any(axis=1)
        within &= (points[:, np.r_[self.free[self._logs], self.shares]] > 0).all(axis=1)
        rows = points[within]
        sizes = np.maximum(np.abs(rows), np.abs(rows).max(initial=0, axis=0))
        good = (np.abs(self.expand(self.contract(rows)) - rows) <= 1e-9 * sizes).all(axis=1)
        if self.constraints.has_inequalities and len(rows):
            good &= (self.constraints.excess(rows) <= 0).all(axis=1)
        within[within] = good
        return within

    def description(self) -> dict[str, Any]:
        return {
            "x0": self._given_starts.tolist(),
            "bounds": without_infinities(self._given_box),
            "x_scale": self._scales,
            "integrality": self.whole.tolist(),
            "constraints": self.constraints.description(),
            "names": self.names and list(self.names),
            "levels": levels_of(self.names) or None,
            "ratios": bool(self._sums),
        }

    @classmethod
    def from_description(cls, saved: dict[str, Any], given_constraints: Any) -> Variables:
        starts = _checks.finite("x0", saved["x0"])
        box = _bounds.parse_bounds(saved["bounds"], starts.shape[1], False)
        names = tuple(map(str, saved["names"])) if saved.get("names") else None
        if names and len(names) != len(box):
            raise ValueError("its names do not match its variables")
        names = with_levels(names, saved.get("levels"))
        described = saved.get("constraints")
        needs_code = described is not None and (described["nonlinear"] or described["matrix"])
        at_hand = (
            Constraints.parsed(given_constraints, starts[0], box, names) if needs_code else None
        )
        constraints = Constraints.from_description(described, len(box), at_hand)
        scales, whole = saved.get("x_scale"), saved.get("integrality")
        return cls(starts, box, scales, whole, constraints, names, bool(saved.get("ratios")))


def _guessed_scales(starts: Array, box: Array) -> Array:
    size = np.abs(starts).max(axis=0)
    with np.errstate(over="ignore"):
        width = box[:, 1] - box[:, 0]
    size = np.where(size > 0, size, np.where(width < 1e6, width, 1.0))
    # A box that dwarfs the start stands for "no limit", and says nothing of the scale.
    return np.where(width < 1e4 * size, width, size)
