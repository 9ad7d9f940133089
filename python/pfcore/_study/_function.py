"""A user's noisy function, as a problem for the filter."""

from __future__ import annotations

import copy
import pickle
from collections.abc import Callable, Mapping
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._errors import warn
from pfcore._study._bounds import parse_bounds
from pfcore._study._named_outputs import Limits, parse_limits
from pfcore._study._names import as_rows, in_order, label, levels_of, names_of
from pfcore._study._user_call import UserCall
from pfcore._study._variables import Variables
from pfcore._study._weighting import labels_of, parse_sigma
from pfcore._study._workers._workers import capacity_of, parse_workers, takes_single_jobs

_APPROXIMATIONS = ("robbins-monro", "kiefer-wolfowitz")
_SCALAR_MOVES = ("evolution", "bfgs", *_APPROXIMATIONS, "spsa")
_LOSSES = ("linear", "soft_l1", "huber", "cauchy", "arctan")
_BY_DIFFERENCES = ("2-point", "3-point", "cs")


def stored_move(name: str) -> str:
    """In older pickles and checkpoints, the names of stochastic approximation stand for BFGS."""
    return "bfgs" if name in _APPROXIMATIONS else name


class FunctionProblem:
    """A noisy function to minimise with a ``Filter``.

    Args:
        fun: ``fun(x, *args)`` gives a number, or with ``residuals`` a vector whose squared norm is
            to be minimised. None leaves the evaluations to ``Filter.ask`` and ``Filter.tell``.
        residuals: Whether this is a least-squares problem.
        jac: Gives the (m, n) Jacobian of the residuals, or the gradient. It may be noisy. True
            says that ``fun`` returns it second in a pair. SciPy's "2-point" is the same as None.
        bounds: A SciPy ``Bounds``; or ``(lower, upper)`` for residuals, and a ``(min, max)`` pair
            for each variable otherwise. Equal bounds fix a variable. A dict of pairs names the
            variables, and so does a dict as the start. ``fun`` then gets a dict, and ``x_scale``
            and ``integrality`` may be dicts too. In place of a pair, a list of strings gives the
            levels of a category: ``fun`` gets one of them, and ``x`` holds its index.
        move: For a scalar: "evolution" (the default), "bfgs" (the default with ``jac``),
            "robbins-monro" (which needs ``jac``), "kiefer-wolfowitz" (which never uses it) or
            "spsa". Or your own ``move(x, damping, *args)``, which gives the next x; the less the
            damping, the bolder its step should be.
        args: A tuple of further arguments of ``fun``, ``jac`` and ``move``. As in SciPy, a list is
            several arguments with ``residuals``, and otherwise one.
        pass_rng: Pass each call its own NumPy generator, before ``args``. The points of a
            difference get equal generators.
        workers: A number of processes (-1 for all CPUs), a map-like callable, a
            ``concurrent.futures.Executor`` or a Dask ``Client``.
        on_error: "raise", or "ignore" to count an exception as a failed evaluation, and so too
            residuals of the wrong length, and a point that kills its worker.
        x_scale: The size of a typical change, or "log" for a positive variable that may range over
            decades; for all variables, or for each. None leaves it to the search.
        integrality: True for each variable that takes only whole numbers.
        constraints: SciPy's ``LinearConstraint``, ``NonlinearConstraint`` or dicts. They must be
            cheap and free of noise, and equalities must be linear. ``fun`` is called only where
            they hold.
        sigma: The residuals' standard deviations or covariance matrix, as in ``curve_fit``; or
            "auto" to measure them from the noise. As there, only their ratios matter to ``cov``,
            if there are more residuals than variables. If it and the residuals are pandas
            objects, they are matched by their labels.
        kwargs: Keyword arguments of ``fun``, ``jac`` and ``move``.
        batch_size: How many evaluations can run at once. A search sizes its batches to that.
        vectorized: ``fun`` takes points as rows, and returns a number or a row for each. With
            ``pass_rng`` it gets a list of generators, one for each point.
        timeout: Seconds after which an evaluation counts as failed.
        asynchronous: A search gives a free worker a new point at once. ``batch_size`` calls run
            at a time, or else as many as there are workers. The numbers then depend on the order
            in which calls finish.
        objective: ``fun`` returns a dict or a Series, and this entry is the number or the
            residuals. The other entries are logged by name.
        limits: ``{output: (least, most)}``, with None for an open end. They limit the means of
            those outputs, which may be noisy, yes-or-no or exact.
        loss: For residuals: "linear", "soft_l1", "huber", "cauchy" or "arctan", as in SciPy. All
            but the first discount residuals that are larger than ``f_scale``.
        f_scale: Where outliers begin, in units of ``sigma`` if there is one.
    """

    __module__ = "pfcore"

    # The first release's pickles lack these.
    _x_scale: Any = None
    _integrality: Any = None
    _constraints: Any = ()
    _sigma: Array | str | None = None
    _sigma_labels: list[str] | None = None
    _batch_size: int | None = None
    _timeout: float | None = None
    _asynchronous = False
    _uses_jac = True
    _objective: str | None = None
    _limits: Limits | None = None
    _loss: list[Any] | None = None
    # The benchmarks switch parts of the search off, to show what each adds.
    _search_parts: Mapping[str, Any] = {}

    def __init__(
        self,
        fun: Callable[..., Any] | None,
        *,
        residuals: bool = False,
        jac: Callable[..., Any] | bool | str | None = None,
        bounds: Any = None,
        move: str | Callable[..., Any] | None = None,
        args: Any = (),
        pass_rng: bool = False,
        workers: Any = 1,
        on_error: str = "raise",
        x_scale: Any = None,
        integrality: Any = None,
        constraints: Any = (),
        sigma: ArrayLike | str | None = None,
        kwargs: Mapping[str, Any] | None = None,
        batch_size: int | None = None,
        vectorized: bool = False,
        timeout: float | None = None,
        asynchronous: bool = False,
        objective: str | None = None,
        limits: Mapping[str, Any] | None = None,
        loss: str = "linear",
        f_scale: float = 1.0,
    ) -> None:
        _checks.function("fun", fun, optional=True)
        if jac is False or (isinstance(jac, str) and _checks.choice("jac", jac, _BY_DIFFERENCES)):
            jac = None
        if jac is not True:
            _checks.function("jac", jac, optional=True)
        if kwargs is not None and not isinstance(kwargs, Mapping):
            raise ValueError(f"kwargs must be a dict, got {kwargs!r}")
        if sigma is not None and not residuals:
            raise ValueError("sigma weighs residuals, so it needs least_squares or residuals=True")
        self._objective, self._limits = objective, parse_limits(limits, objective)
        robust = [_checks.choice("loss", loss, _LOSSES), _checks.positive("f_scale", f_scale)]
        self._loss = None if loss == "linear" else robust
        if self._loss and (not residuals or isinstance(sigma, str)):
            raise ValueError("loss needs residuals, and a sigma that is not 'auto'")
        self._residuals = bool(residuals)
        self._bounds = bounds
        if callable(move):
            self._move = "map"
        elif residuals:
            self._move = _checks.choice("move", move or "lm", ("lm",))
        else:
            self._move = _checks.choice(
                "move", move or ("bfgs" if jac else "evolution"), _SCALAR_MOVES
            )
        if self._move == "robbins-monro" and jac is None:
            raise ValueError("move='robbins-monro' needs jac, the gradient")
        self._uses_jac = self._move != "kiefer-wolfowitz"
        if self._move in _APPROXIMATIONS:
            self._move = "approximation"
        self._task = UserCall(
            (fun, jac if callable(jac) else None, move if callable(move) else None),
            tuple(args) if isinstance(args, (tuple, list) if residuals else tuple) else (args,),
            bool(pass_rng),
            _checks.choice("on_error", on_error, ("raise", "ignore")) == "ignore",
            dict(kwargs or {}),
            bool(vectorized),
            jac is True,
            named=objective is not None,
        )
        parse_workers(workers)
        self._workers = workers
        self._x_scale, self._integrality, self._constraints = x_scale, integrality, constraints
        self._sigma, self._sigma_labels = parse_sigma(sigma), labels_of(sigma)
        if batch_size is not None:
            self._batch_size = _checks.whole("batch_size", batch_size, 1, 100_000)
        if timeout is not None:
            self._timeout = _checks.positive("timeout", timeout)
        self._asynchronous = bool(asynchronous)
        if asynchronous and not takes_single_jobs(parse_workers(workers)):
            raise ValueError(
                "asynchronous=True needs workers that take one call at a time: a count, an "
                "Executor or a Dask Client, and not a map-like callable"
            )

    def _calls_at_once(self) -> int:
        if self._batch_size or not self._asynchronous:
            return self._batch_size or 1
        if count := capacity_of(parse_workers(self._workers)):
            return count
        raise ValueError(
            "asynchronous=True needs batch_size, since the workers do not show how many they are"
        )

    def _variables(self, x0: Any) -> Variables:
        names = names_of(x0, self._bounds)
        starts = (
            None if x0 is None else np.atleast_2d(_checks.finite("x0", as_rows("x0", x0, names)))
        )
        if starts is not None and (starts.ndim != 2 or starts.size == 0):
            raise ValueError(f"x0 must have shape (n,), or (starts, n), got {starts.shape}")
        if names and starts is not None and starts.shape[1] != len(names):
            raise ValueError(f"x0 has {starts.shape[1]} variables, but bounds names {len(names)}")
        ranges = {name: (0, len(levels) - 1) for name, levels in levels_of(names).items()}
        box = parse_bounds(
            in_order(
                "bounds",
                {**self._bounds, **ranges} if ranges else self._bounds,
                names,
                (None, None),
            ),
            len(names) if names else None if starts is None else starts.shape[1],
            self._residuals and not isinstance(self._bounds, Mapping),
            names,
        )
        variables = Variables(
            starts,
            box,
            in_order("x_scale", self._x_scale, names, None),
            in_order("integrality", self._integrality, names, False),
            self._constraints,
            names,
        )
        if self._limits or ranges:
            unusable = {
                "jac": self._description()["jac"],
                "move": self._move not in ("lm", "evolution"),
                "sigma='auto'": isinstance(self._sigma, str),
            }
            for argument in compress(unusable, unusable.values()):
                raise ValueError(f"{argument} cannot be used with limits or categories")
        if self._move == "spsa" and (variables.constrained or variables.whole.any()):
            raise ValueError("move='spsa' takes neither integrality nor inequality constraints")
        for axis in variables.unheeded_logarithms:
            warn(
                f"x_scale='log' has no effect on {label(names, axis)}, which an equality "
                "determines, so the search may fail if it is far smaller than the others; give no "
                "'log' to the variable that is likely to be largest"
            )
        return variables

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
            "move": stored_move(self._move),
            "jac": self._uses_jac
            and (self._task.functions[1] is not None or self._task.returns_derivative),
            "pass_rng": self._task.pass_rng,
            "objective": self._objective,
            "limits": self._limits,
            "loss": self._loss,
        }
