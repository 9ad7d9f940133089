"""Reading ``bounds``, ``x_scale`` and ``integrality``: what is said of each variable alone."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._study._names import Names, label, lists_levels

Scale = float | str | None
"""A typical size, "log", or None where the search is to find it."""


def parse_bounds(
    bounds: Any, dim: int | None, as_two_arrays: bool, names: Names | None = None
) -> Array:
    if bounds is None:
        return np.tile([-np.inf, np.inf], (dim or 1, 1))
    if isinstance(bounds, list | tuple) and any(
        lists_levels(each) and len(each) for each in bounds
    ):
        raise ValueError(
            "bounds has text; to choose among categories, give bounds as a dict by name"
        )
    form = "(lower, upper)" if as_two_arrays else "a (min, max) pair for each variable"
    try:
        if hasattr(bounds, "lb"):
            lower, upper = bounds.lb, bounds.ub
        else:
            lower, upper = bounds if as_two_arrays else zip(*bounds, strict=True)
        ends = [
            np.array(
                [default if end is None else np.ravel(end).item() for end in _entries(side)],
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
                f"bounds must have lower <= upper, but {label(names, axis)} has ({low}, {high})"
            )
    return box


def _entries(side: Any) -> Any:
    """An entry may be an array of one number."""
    return side if isinstance(side, list | tuple) else np.atleast_1d(np.array(side, object))


def _one_for_each(name: str, value: Any, dim: int) -> list[Any]:
    entries = np.array(value, dtype=object)
    if entries.shape not in ((), (1,), (dim,)):
        raise ValueError(
            f"{name} must be one value, or one for each of the {dim} variables; "
            f"got shape {entries.shape}"
        )
    return list(np.broadcast_to(entries, (dim,)))


def parse_scales(x_scale: Any, dim: int) -> list[Scale]:
    scales: list[Scale] = []
    for entry in _one_for_each("x_scale", x_scale, dim):
        if isinstance(entry, str):
            # SciPy's "jac" asks for scales to be learnt, as they are by default here.
            scales.append(
                "log" if _checks.choice("x_scale", entry, ("log", "jac")) == "log" else None
            )
        else:
            scales.append(None if entry is None else _checks.positive("x_scale", entry))
    return scales


def parse_integrality(integrality: Any, dim: int) -> NDArray[np.bool_]:
    flags = _one_for_each("integrality", False if integrality is None else integrality, dim)
    if not all(flag in (0, 1) for flag in flags):
        raise ValueError(
            f"integrality must be True or False for each variable, got {integrality!r}"
        )
    return np.array(flags, bool)
