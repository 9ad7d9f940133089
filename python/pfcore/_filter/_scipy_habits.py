"""SciPy's styles of callback, and the way that ``scipy.optimize.minimize`` calls a method."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pfcore._base import _checks
from pfcore._base._errors import warn
from pfcore._filter._filter import Filter
from pfcore._study._bounds import parse_bounds


def is_called_by_scipy(options: dict[str, Any]) -> bool:
    """SciPy always passes these two, if only as None."""
    return "hess" in options and "hessp" in options


def read_options(options: dict[str, Any]) -> tuple[int | None, int | None]:
    """The most evaluations and steps that SciPy's options ask for."""
    if not is_called_by_scipy(options):
        for name in options:
            raise TypeError(f"minimize() got an unexpected keyword argument {name!r}")
    used = ("maxfev", "maxfun", "maxiter", "disp")
    if unused := [
        name for name, value in options.items() if value is not None and name not in used
    ]:
        warn(f"pfcore.minimize has no use for {', '.join(unused)}")
    return options.get("maxfev", options.get("maxfun")), options.get("maxiter")


def clipped(x0: Any, bounds: Any) -> Any:
    """SciPy's own methods clip a start to the bounds, and ``basinhopping`` relies on that."""
    if np.ndim(x0) != 1 or isinstance(bounds, Mapping):
        return x0
    return np.clip(x0, *parse_bounds(bounds, len(x0), False).T)


def unwrapped(fun: Any, jac: Any) -> tuple[Any, Any]:
    """For jac=True SciPy caches the last value, which would hide the noise in repeats."""
    if type(fun).__name__ == "MemoizeJac" and id(getattr(jac, "__self__", None)) == id(fun):
        return fun.fun, True
    return fun, jac


def adapted(callback: Any, takes_x: bool) -> Callable[[Filter], object] | None:
    """As a callback that takes the filter."""
    _checks.function("callback", callback, optional=True)
    try:
        takes_result = set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except (TypeError, ValueError):
        takes_result = False
    if callback is None or not (takes_result or takes_x):
        return callback

    def with_result(running: Filter) -> object:
        from pfcore._result._result import Progress

        result = Progress(running._function_engine().search_fields(""), nit=running.nit)
        object.__setattr__(result, "filter", running)
        result._describe(running._function_engine().variables)
        return callback(intermediate_result=result) if takes_result else callback(result.x)

    return with_result
