"""Pairing what a user tells with the points that are out."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._errors import warn
from pfcore._study._driver import Request
from pfcore._study._names import Names, aligned, as_rows

_ROUNDING = 1e-12
_NEAR = 1e-3


def points_of(x: Any, values: Any, names: Names | None, dim: int) -> tuple[Array, bool]:
    """The rows, and whether ``x`` was one bare point."""
    points = _checks.numeric("x", as_rows("x", x, names))
    # In one variable, [a] is a list of points if it comes with a list of one value.
    single = points.shape == (dim,) and (
        dim > 1 or not _has_entries(values, 1) or isinstance(x, Mapping) or _is_labelled(x, names)
    )
    if single or points.size == 0 or (dim == 1 and points.ndim < 2):
        points = points.reshape(-1, dim)
    if points.ndim != 2 or points.shape[1] != dim or not np.isfinite(points).all():
        raise ValueError(
            f"x must be finite points with {dim} variables, as rows; got shape {points.shape}"
        )
    return points, single


def _has_entries(values: Any, count: int) -> bool:
    return hasattr(values, "__len__") and getattr(values, "ndim", 1) > 0 and len(values) == count


def _is_labelled(x: Any, names: Names | None) -> bool:
    return names is not None and getattr(x, "ndim", 0) == 1 and names[0] in getattr(x, "index", ())


def in_row_order(values: Any, count: int, x: Any) -> list[Any]:
    """A dict's keys are rows, and so is a Series' or a frame's index if it holds each row once."""
    points = f"{count} points from ask" if x is None else f"{count} points in x"
    if isinstance(values, Mapping):
        if set(values) != set(range(count)):
            raise ValueError(
                f"values as a dict must have a key for each of the {points}, counted from 0; "
                "to tell "
                "only some points, give a list of their values, and the points as x"
            )
        return [values[row] for row in range(count)]
    if not _has_entries(values, count):
        remedy = "; to tell only some, give those as x" if x is None else ""
        raise ValueError(f"values must have an entry for each of the {points}{remedy}")
    values = aligned("values", values, x)
    return list(np.asarray(values) if hasattr(values, "columns") else values)


def matched(points: Array, out: Sequence[Request]) -> list[Request | None]:
    """For each point, the one that is out and equal to it up to rounding, if there is one."""
    asked = np.array([each.x for each in out]).reshape(len(out), points.shape[1])
    free, found = np.ones(len(out), bool), list[Request | None]()
    for x in points:
        gaps = (np.abs(asked - x) / (np.maximum(np.abs(asked), np.abs(x)) + 1e-300)).max(axis=1)
        gaps[~free] = np.inf
        if (gap := gaps.min(initial=np.inf)) <= _ROUNDING:
            free[gaps.argmin()] = False
            found.append(out[gaps.argmin()])
            continue
        found.append(None)
        if gap < _NEAR:
            warn(
                "x has a point that is near one from ask but not equal to it, so it counts "
                "as a new "
                "one, and the other is still out; give x exactly as ask gave it"
            )
    return found
