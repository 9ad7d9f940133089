"""SciPy's styles of callback, and the way that ``scipy.optimize.minimize`` calls a method."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._errors import warn
from pfcore._filter._filter import Filter
from pfcore._result._fields import search_fields
from pfcore._study._bounds import parse_bounds


def changes(given: dict[str, Any], options: dict[str, Any]) -> dict[str, Any]:
    """What a call from SciPy, with these ``options``, changes in the arguments of ``minimize``."""
    # SciPy always passes these two, if only as None.
    if not {"hess", "hessp"} <= options.keys():
        for name in options:
            raise TypeError(f"minimize() got an unexpected keyword argument {name!r}")
        return {}
    used = ("maxfev", "maxfun", "maxiter", "disp")
    if unused := [
        name for name, value in options.items() if value is not None and name not in used
    ]:
        warn(f"pfcore.minimize has no use for {', '.join(unused)}")
    changed: dict[str, Any] = {"max_iter": options.get("maxiter"), "callback_takes_x": True}
    fun: Any = given["fun"]
    x0, bounds = given["x0"], given["bounds"]
    if given["max_nfev"] is None:
        changed["max_nfev"] = options.get("maxfev", options.get("maxfun"))
    # For jac=True SciPy caches the last value, which would hide the noise in repeats.
    if type(fun).__name__ == "MemoizeJac" and id(getattr(given["jac"], "__self__", None)) == id(
        fun
    ):
        changed |= {"fun": fun.fun, "jac": True}
    # SciPy's own methods clip a start to the bounds, and basinhopping relies on that.
    if np.ndim(x0) == 1 and not isinstance(bounds, Mapping):
        changed["x0"] = np.clip(x0, *parse_bounds(bounds, len(x0), False).T)
    return changed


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
        engine = running._function_engine()
        assert isinstance(engine.native, _core.Search)
        result = running._result_with(search_fields(engine.native, engine.driver, ""))
        return callback(intermediate_result=result) if takes_result else callback(result.x)

    return with_result
