"""Profile intervals of a least-squares fit (Bates and Watts, 1988).

One variable is held at a trial value while the others are fitted again, and the interval ends where
that has raised the cost by as much as the level allows. All of it is in the core's variables, so
logarithms and bounds are respected.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from pfcore._base._checks import Array

_TOLERANCE = 0.003  # of an interval's half-width
_MOST_TRIALS = 40
_LONGEST_LEAP = 2  # times the last stride
_FARTHEST = 1000  # half-widths of the linear interval
_STEEP = 0.1


@dataclass(frozen=True)
class Profile:
    """In steps from the answer, and in units of the standard errors."""

    residuals: Callable[[Array], Array]
    jacobian: Array
    """At the answer."""
    limits: Array
    """A row of lower limits, and one of upper."""

    @classmethod
    def linear(cls, residuals: Array, jacobian: Array, limits: Array) -> Profile:
        """Only a bound that holds the answer back leaves a slope in the cost there."""
        gradient = jacobian.T @ residuals
        pressed = np.where(gradient > 0, limits[0], -limits[1]) > -_TOLERANCE
        triangle = np.linalg.qr(jacobian)[1]
        level = np.linalg.lstsq(triangle.T, gradient * pressed, rcond=None)[0]
        return cls(lambda step: level + triangle @ step, triangle, limits)

    def ends(self, axis: int, quantile: float) -> Array:
        # The cost that one standard error adds to the linear model. It makes the interval agree
        # with the covariance where that model holds.
        others = np.delete(self.jacobian, axis, axis=1)
        following = np.linalg.lstsq(others, -self.jacobian[:, axis], rcond=None)[0]
        path = np.insert(following, axis, 1.0)
        unit = np.sum((self.jacobian @ path) ** 2) * quantile**2
        return np.array([self._end(axis, side * quantile * path, unit) for side in (-1, 1)])

    def _end(self, axis: int, guess: Array, unit: float) -> float:
        """By secants on the root of the added cost, which is nearly straight. Each fit starts where
        the last two within the interval point, so that it follows a curved valley."""
        least = np.sum(self.residuals(0 * guess) ** 2)
        bound = self.limits[int(guess[axis] > 0), axis]
        inside, outside, share = (0.0, 0.0), (np.inf, np.inf), 1.0
        last, way = 0 * guess, guess
        for _ in range(_MOST_TRIALS):
            share = min(share, bound / guess[axis])
            cost, fitted = self._least_squares(axis, last + (share - inside[0]) * way)
            root = np.sqrt(max(cost - least, 0) / unit)
            if abs(root - 1) < _TOLERANCE or (root < 1 and share == bound / guess[axis]):
                return share * guess[axis]
            if root < 1:
                last, way, stride = fitted, (fitted - last) / (share - inside[0]), share - inside[0]
                # A fit from further back may have lost the valley, so one so near is tried again.
                if outside[0] - share < stride and root < 1 - _STEEP:
                    outside = (np.inf, np.inf)
                inside = (share, root)
            else:
                outside = (share, root)
            if np.isinf(outside[0]):
                if share > _FARTHEST:
                    break
                share += min(share / max(root, _TOLERANCE) - share, _LONGEST_LEAP * stride)
            elif outside[0] - inside[0] < _TOLERANCE * share:
                break
            else:
                part = (1 - inside[1]) / (outside[1] - inside[1]) or 0.5
                share = inside[0] + np.clip(part, 0.05, 0.95) * (outside[0] - inside[0])
        return bound if np.isinf(outside[0]) else share * guess[axis]

    def _least_squares(self, axis: int, start: Array) -> tuple[float, Array]:
        """The least sum of squares, which is infinite where the function fails; and its place."""
        start, limits = np.clip(start, *self.limits), np.delete(self.limits, axis, axis=1)

        def residuals(others: Array) -> Array:
            return self.residuals(np.insert(others, axis, start[axis]))

        first = residuals(np.delete(start, axis))
        if not np.isfinite(first).all():
            return np.inf, start
        if len(start) == 1:
            return float(first @ first), start

        def jacobian(others: Array) -> Array:
            here = residuals(others)
            steps = np.where(others + _TOLERANCE < limits[1], _TOLERANCE, -_TOLERANCE)
            steps = np.clip(others + steps, *limits) - others
            changes = np.column_stack([residuals(others + step) - here for step in np.diag(steps)])
            return np.nan_to_num(changes / steps)

        # A call may fail at random, and SciPy allows no failure at its start.
        def finite(others: Array) -> Array:
            found = residuals(others)
            return found if np.isfinite(found).all() else 2 * first

        # A step of 1 is a standard error, which the first trust region should allow.
        shift = np.delete(start, axis) - 1
        # SciPy divides by zero where the other variables have no effect.
        with np.errstate(divide="ignore", invalid="ignore"):
            fit = optimize.least_squares(
                lambda shifted: finite(shifted + shift),
                np.clip(1, *(limits - shift)),
                lambda shifted: jacobian(shifted + shift),
                limits - shift,
                ftol=1e-4 / len(first),
                xtol=_TOLERANCE,
                gtol=None,
                max_nfev=_MOST_TRIALS,
            )
        return 2 * fit.cost, np.insert(fit.x + shift, axis, start[axis])
