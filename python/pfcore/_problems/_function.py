"""A user's noisy function, as a problem for the filter."""

from __future__ import annotations

import copy
import math
import pickle
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._problems._workers import UserCall, Workers

_SCALAR_MOVES = ("evolution", "robbins-monro", "kiefer-wolfowitz", "spsa")
MAX_VARIABLES = 1000


class FunctionProblem:
    """A noisy function to minimise with a ``Filter``.

    Args:
        fun: ``fun(x, *args)`` gives a number, or with ``residuals`` a vector whose squared norm is
            to be minimised. None leaves the evaluations to ``Filter.ask`` and ``Filter.tell``.
        residuals: Whether this is a least-squares problem.
        jac: Gives the (m, n) Jacobian of the residuals, or the gradient. It may be noisy.
        bounds: A SciPy ``Bounds``; or ``(lower, upper)`` for residuals, and a ``(min, max)`` pair
            for each variable otherwise. Equal bounds fix a variable.
        move: For a scalar: "evolution" (the default), "robbins-monro" (the default with ``jac``),
            "kiefer-wolfowitz" or "spsa". Or your own ``move(x, damping, *args)``, which gives the
            next x; the less the damping, the bolder its step should be.
        args: Further arguments of ``fun``, ``jac`` and ``move``.
        pass_rng: Pass each call its own NumPy generator, before ``args``. The points of a
            difference get equal generators.
        workers: A number of processes (-1 for all CPUs), a map-like callable, a
            ``concurrent.futures.Executor`` or a Dask ``Client``.
        on_error: "raise", or "ignore" to count an exception as a failed evaluation.
    """

    __module__ = "pfcore"

    def __init__(
        self,
        fun: Callable[..., Any] | None,
        *,
        residuals: bool = False,
        jac: Callable[..., Any] | None = None,
        bounds: Any = None,
        move: str | Callable[..., Any] | None = None,
        args: tuple[Any, ...] = (),
        pass_rng: bool = False,
        workers: Any = 1,
        on_error: str = "raise",
    ) -> None:
        _checks.function("fun", fun, optional=True)
        _checks.function("jac", jac, optional=True)
        self._residuals = bool(residuals)
        self._bounds = bounds
        if callable(move):
            self._move = "map"
        elif residuals:
            self._move = _checks.choice("move", move or "lm", ("lm",))
        else:
            self._move = _checks.choice(
                "move", move or ("robbins-monro" if jac else "evolution"), _SCALAR_MOVES
            )
        if self._move == "robbins-monro" and jac is None:
            raise ValueError("move='robbins-monro' needs jac, the gradient")
        self._task = UserCall(
            (fun, jac, move if callable(move) else None),
            args if isinstance(args, tuple) else (args,),
            bool(pass_rng),
            _checks.choice("on_error", on_error, ("raise", "ignore")) == "ignore",
        )
        self._workers = workers
        Workers(workers, self._task)
        # The benchmarks switch parts of the search off, to show what each adds.
        self._search_parts: dict[str, Any] = {}

    def _variables(self, x0: ArrayLike | None) -> Variables:
        starts = None if x0 is None else np.atleast_2d(_checks.finite("x0", x0))
        if starts is not None and (starts.ndim != 2 or starts.size == 0):
            raise ValueError(f"x0 must have shape (n,), or (starts, n), got {starts.shape}")
        box = _parse_bounds(
            self._bounds, None if starts is None else starts.shape[1], self._residuals
        )
        if starts is None:
            if not np.isfinite(box).all():
                raise ValueError("x0 is needed unless bounds are finite for every variable")
            starts = (box / 2).sum(axis=1)[None, :]
        return Variables(starts, box)

    def _picklable(self) -> FunctionProblem | None:
        """None where pickle cannot take the functions, which leaves a filter with ask and tell."""
        alone = copy.copy(self)
        alone._workers = self._workers if isinstance(self._workers, int) else 1
        try:
            pickle.dumps(alone)
        except (pickle.PicklingError, AttributeError, TypeError):
            return None
        return alone

    def _description(self) -> dict[str, Any]:
        return {
            "residuals": self._residuals,
            "move": self._move,
            "jac": self._task.functions[1] is not None,
            "pass_rng": self._task.pass_rng,
        }


class Variables:
    """The starts and bounds. The core sees only the variables that the bounds leave free."""

    def __init__(self, starts: Array, box: Array) -> None:
        _checks.whole("the number of variables", len(box), 1, MAX_VARIABLES)
        if starts.ndim != 2 or starts.shape[1] != len(box):
            raise ValueError(f"x0 has shape {starts.shape}, but bounds has {len(box)} variables")
        for row, axis in np.argwhere((starts < box[:, 0]) | (starts > box[:, 1])):
            raise ValueError(
                f"x0 is outside the bounds: variable {axis} is {starts[row, axis]:g}, not within "
                f"({box[axis, 0]:g}, {box[axis, 1]:g})"
            )
        self.starts, self.box = starts.copy(), box
        self.free = np.flatnonzero(box[:, 0] < box[:, 1])

    def inner(self) -> tuple[Array, Array, Array, Array]:
        """The starts, lower and upper bounds and scales. With no free variable, a dummy one."""
        if self.free.size == 0:
            return np.zeros((len(self.starts), 1)), -np.ones(1), np.ones(1), np.ones(1)
        starts, (lower, upper) = self.starts[:, self.free], self.box[self.free].T
        size = np.abs(starts).max(axis=0)
        with np.errstate(over="ignore"):
            width = upper - lower
        size = np.where(size > 0, size, np.where(width < 1e6, width, 1.0))
        # A box that dwarfs the start stands for "no limit", and says nothing of the scale.
        return starts, lower, upper, np.where(width < 1e4 * size, width, size)

    def expand(self, inner: Array) -> Array:
        if len(self.free) == len(self.box):
            return inner
        full = np.tile(self.starts[0], (*inner.shape[:-1], 1))
        full[..., self.free] = inner[..., : len(self.free)]
        return full

    def description(self) -> dict[str, Any]:
        ends = [[None if math.isinf(end) else end for end in pair] for pair in self.box.tolist()]
        return {"x0": self.starts.tolist(), "bounds": ends}

    @classmethod
    def from_description(cls, saved: dict[str, Any]) -> Variables:
        starts = _checks.finite("x0", saved["x0"])
        return cls(starts, _parse_bounds(saved["bounds"], starts.shape[1], False))


def _parse_bounds(bounds: Any, dim: int | None, as_two_arrays: bool) -> Array:
    if bounds is None:
        return np.tile([-np.inf, np.inf], (dim or 1, 1))
    form = "(lower, upper)" if as_two_arrays else "a (min, max) pair for each variable"
    try:
        if hasattr(bounds, "lb"):
            lower, upper = bounds.lb, bounds.ub
        else:
            lower, upper = bounds if as_two_arrays else zip(*bounds, strict=True)
        ends = [
            np.array(
                [default if end is None else end for end in np.atleast_1d(np.array(side, object))],
                float,
            )
            for side, default in ((lower, -np.inf), (upper, np.inf))
        ]
        size = dim or max(map(len, ends))
        box = np.column_stack([np.broadcast_to(side, (size,)) for side in ends])
    except (TypeError, ValueError):
        count = f", for {dim} variables" if dim else ""
        raise ValueError(
            f"bounds must be a SciPy Bounds or {form}{count}; got {bounds!r}"
        ) from None
    for axis, (low, high) in enumerate(box):
        if not (low <= high and low < np.inf and high > -np.inf):
            raise ValueError(
                f"bounds must have lower <= upper, but variable {axis} has ({low}, {high})"
            )
    return box
