"""Leaving the calls to the user, and pairing what they tell with the points that are out."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._errors import warn
from pfcore._study._driver import ALL, Driver, Request
from pfcore._study._named_outputs import as_records
from pfcore._study._names import Names, aligned, as_rows
from pfcore._study._user_call import VALUE

_SINGLE_PRECISION = 2.0**-23
_NEAR = 1e-3


class AskTell:
    def __init__(self, driver: Driver) -> None:
        self._driver, self._variables = driver, driver.variables
        self._searches = isinstance(driver.native, _core.Search)
        self._asks_for_batches = True
        self.upgraded = False
        """Whether points may be out that a checkpoint of version 1 or 2 did not keep."""
        self.entries_when_loaded = 0

    def _values_out(self) -> list[Request]:
        """Derivatives and the user's map are still run here."""
        driver = self._driver
        while others := [each for each in driver.runnable(driver.out()) if each.which != VALUE]:
            driver.run(others)
        return [each for each in driver.out() if each.which == VALUE]

    def ask(self, count: int | None) -> Array:
        if not self._variables.constraints.can_be_checked:
            warn("tell will need the nonlinear constraints: use Filter.load(path, problem=...)")
        self.upgraded, self._asks_for_batches = False, count is None
        new = self._values_out()
        if count is None:
            # Whole batches, of about twice as many points as there are variables at the least.
            most = self._driver.in_batches(2 * len(self._variables.free) + 4)
            while not new and self._driver.ask(most if self._searches else ALL, batch=True):
                new = self._values_out()
        else:
            new = []
            while len(new) < count and (more := self._driver.ask(count - len(new), batch=False)):
                new += [each for each in more if each.which == VALUE]
                self._values_out()
            if count and not new:
                self._warn_of_forgotten_points()
        return np.array([each.x for each in new]).reshape(-1, len(self._variables.box))

    def _warn_of_forgotten_points(self) -> None:
        """The search cannot finish without them, and their asker may have died."""
        out = [each.id for each in self._values_out()]
        if out and max(out) < self.entries_when_loaded:
            self.entries_when_loaded = 0
            warn(
                f"the search is waiting for {len(out)} points that were asked for before it was "
                "loaded; if they were lost, ask() with no count gives them again"
            )

    def tell(self, values: Any, x: Any) -> None:
        if x is None and self.upgraded:
            self.upgraded = False
            warn(
                "values are for points that an earlier release asked for, so they are not used; "
                "tell them again with their points as x, or ask again to carry on"
            )
            return
        if x is None and not self._values_out() and self._asks_for_batches:
            self.ask(None)
        out = self._values_out()
        requests: list[Request | None] = list(out)
        points = np.array([each.x for each in out])
        if x is not None:
            # The outputs of one call are not a list of one.
            entries = None if self._driver.named and isinstance(values, Mapping) else values
            points, single = _points_of(x, entries, self._variables.names, len(self._variables.box))
            values, requests = [values] if single else values, _matched(points, out)
        if self._driver.named:
            values = as_records("values", aligned("values", values, x))
        values = _in_row_order(values, len(points), x)
        self._tell_each(requests, points, values)
        # So that a search which has nothing more to ask for says that it has finished.
        if not self._values_out() and self._asks_for_batches and x is None:
            self._driver.ask(0, batch=True)
            self._values_out()

    def _tell_each(self, requests: list[Request | None], points: Array, values: list[Any]) -> None:
        """Nothing is kept unless every entry can be."""
        driver = self._driver
        new = [k for k, request in enumerate(requests) if request is None]
        if new and not self._searches:
            raise ValueError("x has a point that is not out; only method='search' takes those")
        outputs = [
            driver.parsed(
                request or Request(-1, VALUE, x, 0, math.nan), value, "an entry of values"
            )
            for request, x, value in zip(requests, points, values, strict=True)
        ]
        for k, allowed in zip(
            new, self._variables.usable("x", points[new]) if new else (), strict=True
        ):
            if allowed:
                requests[k] = driver.enter(points[k], driver.native.entries())
        for request, output in zip(requests, outputs, strict=True):
            if request is not None:
                driver.tell_parsed(request, output)


def _points_of(x: Any, values: Any, names: Names | None, dim: int) -> tuple[Array, bool]:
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


def _in_row_order(values: Any, count: int, x: Any) -> list[Any]:
    """A dict's keys are rows, and so is a Series' or a frame's index if it holds each row once."""
    points = f"{count} points from ask" if x is None else f"{count} points in x"
    if isinstance(values, Mapping):
        if set(values) != set(range(count)):
            raise ValueError(
                f"values as a dict must have a key for each of the {points}, counted from 0; "
                "to tell only some points, give a list of their values, and the points as x"
            )
        return [values[row] for row in range(count)]
    if not _has_entries(values, count):
        remedy = "; to tell only some, give those as x" if x is None else ""
        raise ValueError(f"values must have an entry for each of the {points}{remedy}")
    values = aligned("values", values, x)
    return list(np.asarray(values) if hasattr(values, "columns") else values)


def _matched(points: Array, out: Sequence[Request]) -> list[Request | None]:
    """For each point, the nearest that is out and that it is a rounding of, if there is one."""
    asked = np.array([each.x for each in out]).reshape(len(out), points.shape[1])
    sizes = np.abs(asked).max(axis=0, initial=0) + 1e-300
    free, found = np.ones(len(out), bool), list[Request | None]()
    for x in points:
        errors = np.abs(asked - x)
        gaps = np.where(free, (errors / sizes).max(axis=1), np.inf)
        if gaps.min(initial=np.inf) == 0:
            rounded = gaps == 0
        else:
            last_digits = [
                10.0 ** int(Decimal(repr(each)).as_tuple().exponent) for each in x.tolist()
            ]
            allowed = np.maximum(np.array(last_digits) / 2, _SINGLE_PRECISION * np.abs(x))
            rounded = (errors <= allowed * (1 + 1e-6)).all(axis=1) & (gaps < _NEAR)
        if rounded.any():
            free[nearest := int(np.where(rounded, gaps, np.inf).argmin())] = False
            found.append(out[nearest])
            continue
        found.append(None)
        if gaps.min(initial=np.inf) < _NEAR:
            warn(
                "x has a point that is near one from ask but is no rounding of it, so it counts "
                "as a new one, and the other is still out; give x as ask gave it"
            )
    return found
