"""Making the core's filters and searches from a ``Filter``'s settings."""

from __future__ import annotations

import weakref
from itertools import compress
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import MAX_BYTES, Array
from pfcore._study._function import FunctionProblem
from pfcore._study._named_outputs import open_ends
from pfcore._study._variables import Variables


def filter_options(settings: dict[str, Any]) -> _core.FilterOptions:
    options = _core.FilterOptions()
    options.method = _core.Method.__members__[settings["method"]]
    options.resampling = _core.Resampling.__members__[settings["resampling"]]
    options.ranking = settings["selection"] == "ranking"
    for name in ("gamma", "damping", "delay", "recombination", "jitter", "seed"):
        setattr(options, name, settings[name])
    return options


def function_run(
    problem: FunctionProblem,
    variables: Variables,
    settings: dict[str, Any],
    description: dict[str, Any],
    batch_size: int,
    sigma: Array | str | None,
) -> _core.FunctionFilter | _core.Search:
    """For a search with no ``max_nfev``, this puts the default in ``settings``."""
    native, starts = _core_problem(variables, description)
    move, whiten = description["move"], isinstance(sigma, str)
    if settings["method"] != "search":
        needs = {
            "asynchronous=True": problem._asynchronous,
            "sigma='auto'": whiten,
            "a limit": description["limits"],
            "a category": variables.unordered.any(),
        }
        for option in compress(needs, needs.values()):
            raise ValueError(f"{option} needs method='search'")
        return _core.FunctionFilter(
            native, starts, filter_options(settings), move, settings["damping_factor"], MAX_BYTES
        )
    usual = (200 if description["residuals"] else 500) * (starts.shape[1] + 1)
    budget = settings["max_nfev"] = settings["max_nfev"] or usual
    if budget < len(starts):
        raise ValueError(f"max_nfev is {budget}, fewer than the {len(starts)} starts in x0")
    options, parts = _core.SearchOptions(move), problem._search_parts
    options.budget, options.batch_size, options.whiten = budget, batch_size, whiten
    options.resampling = _core.Resampling.__members__[settings["resampling"]]
    for name in ("gamma", "damping", "damping_factor", "seed"):
        setattr(options, name, settings[name])
    options.naive, options.least_places = parts.get("naive", False), parts.get("places", 0)
    if "only" in parts:
        options.use_only(parts["only"])
    return _core.Search(native, starts, options, MAX_BYTES)


def _core_problem(
    variables: Variables, kind: dict[str, Any]
) -> tuple[_core.FunctionProblem, Array]:
    starts, lower, upper, scale = variables.inner()
    _checks.within_memory(
        f"x0's {len(starts):,} particles", len(starts) * 64 * (len(scale) + 10) ** 2
    )
    # The collector cannot see into the core, so a strong reference from it would leak.
    weak_variables = weakref.proxy(variables)
    native = _core.FunctionProblem(
        lower,
        upper,
        scale,
        _core.FunctionTraits(kind["residuals"], kind["jac"], kind["pass_rng"]),
        *variables.inner_flags(),
        (lambda inner: weak_variables.excess(inner)) if variables.constrained else None,
    )
    if variables.free.size:
        native.unordered = variables.unordered[variables.free]
    if kind["limits"]:
        native.set_limits(*np.array([open_ends(ends) for _, *ends in kind["limits"]]).T)
    if kind["loss"]:
        native.loss = _core.Loss(*kind["loss"])
    if variables.constrained and variables.constraints.can_be_checked:
        starts = native.allowed_starts(starts)
    return native, starts
