"""A function that returns several outputs by name: its objective, those with limits, and others."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._text import first_ten
from pfcore._data._frames import is_pandas
from pfcore._study._outputs import Outputs
from pfcore._study._user_call import NOT_FINITE, Failure

Limits = list[list[Any]]
"""For each limited output: its name, its least mean and its greatest, with None for no end."""

MOST_LIMITS = 50
MISSING = Failure("lacked an output")


class Named(NamedTuple):
    objective: Array | Failure
    others: Array
    """In the order of ``NamedOutputs.names``."""


class MissingOutputError(ValueError):
    others: Array
    """What the call did give."""


def parse_limits(limits: Any, objective: Any) -> Limits | None:
    if objective is not None and not isinstance(objective, str):
        raise ValueError(f"objective must be the name of one of fun's outputs, got {objective!r}")
    if limits is None or (isinstance(limits, Mapping) and not limits):
        return None
    if not isinstance(limits, Mapping) or not all(isinstance(name, str) for name in limits):
        raise ValueError(f"limits must be a dict like {{'wait': (None, 5)}}, got {limits!r}")
    if objective is None:
        raise ValueError("limits needs objective, the name of the output to minimise")
    _checks.whole("the number of limits", len(limits), 1, MOST_LIMITS)
    return [[name, *_ends(name, pair)] for name, pair in limits.items()]


def _ends(name: str, pair: Any) -> list[float | None]:
    is_pair = isinstance(pair, tuple | list | np.ndarray) and len(pair) == 2
    if not is_pair or not all(end is None or isinstance(end, numbers.Real) for end in pair):
        raise ValueError(
            f"limits[{name!r}] must be (least, most), with None for an open end; got {pair!r}"
        )
    least, most = open_ends(pair)
    if not least < most:
        raise ValueError(f"limits[{name!r}] must have least < most, got {tuple(pair)}")
    if math.isinf(least) and math.isinf(most):
        raise ValueError(f"limits[{name!r}] is open at both ends, so it limits nothing")
    return [float(end) if math.isfinite(end) else None for end in (least, most)]


def open_ends(pair: Any) -> tuple[float, float]:
    return -math.inf if pair[0] is None else pair[0], math.inf if pair[1] is None else pair[1]


def flattened(name: str, entries: Mapping[Any, Any]) -> dict[str, float]:
    """An entry of several numbers becomes ``key[0]``, ``key[1]``, ..."""
    flat: dict[str, float] = {}
    for key, entry in entries.items():
        if isinstance(entry, float):
            flat[str(key)] = entry
            continue
        values = _checks.numeric(f"{key!r} in {name}", entry).ravel().tolist()
        keys = [str(key)] if len(values) == 1 else [f"{key}[{k}]" for k in range(len(values))]
        flat |= zip(keys, values, strict=True)
    return flat


def as_records(name: str, outputs: Any) -> Any:
    """A frame, or a dict of columns, as a dict for each call."""
    if hasattr(outputs, "columns"):
        outputs = {key: np.asarray(outputs[key]) for key in outputs.columns}
    if not isinstance(outputs, Mapping) or not all(isinstance(key, str) for key in outputs):
        return outputs
    columns = [np.atleast_1d(each) for each in outputs.values()]
    if len(set(map(len, columns))) > 1:
        raise ValueError(f"the entries of {name} differ in length")
    return [dict(zip(outputs, row, strict=True)) for row in zip(*columns, strict=True)]


class NamedOutputs:
    def __init__(self, objective: str, limits: Limits | None) -> None:
        self.objective, self.limits = objective, limits or []
        self.names: list[str] = [name for name, _, _ in self.limits]
        """Those that are logged, with the limited ones first."""
        self.on_new_names: Callable[[], None] = lambda: None

    def in_order(self, flat: Mapping[str, float]) -> Array:
        if new := flat.keys() - self.names:
            self.names += [name for name in flat if name in new]
            self.on_new_names()
        return np.array([flat.get(name, math.nan) for name in self.names])

    def parsed(self, name: str, output: Any, outputs: Outputs) -> Named | Failure:
        entries = dict(output.items()) if is_pandas(output) else output
        if not isinstance(entries, Mapping):
            if output is None or (isinstance(output, numbers.Real) and not math.isfinite(output)):
                return NOT_FINITE
            raise ValueError(
                f"with objective={self.objective!r}, {name} must be a dict or a Series of "
                f"outputs; got {type(output).__name__}"
            )
        limited = self.names[: len(self.limits)]
        own = {self.objective} if outputs.residuals else set()
        flat = flattened(name, {key: entries[key] for key in entries if key not in own})
        lacking = [key for key in limited if key not in flat]
        if lacking or self.objective not in entries:
            key, argument = (lacking[0], "limits") if lacking else (self.objective, "objective")
            error = MissingOutputError(
                f"{argument} names {key!r}, but that is not one number in {name}"
                if key in entries
                else f"{argument} names {key!r}, but {name} has only "
                f"{first_ten([repr(each) for each in entries])}"
            )
            error.others = self.in_order(flattened(name, entries))
            raise error
        objective = outputs.vector(f"{self.objective!r} in {name}", entries[self.objective])
        finite = all(math.isfinite(flat[key]) for key in limited)
        return Named(objective if finite else NOT_FINITE, self.in_order(flat))
