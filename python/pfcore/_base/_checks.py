"""Turning arguments into clean values, or into an error that names them."""

from __future__ import annotations

import math
import numbers
from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
Seed: TypeAlias = "int | np.random.Generator | None"

MAX_THREADS = 1024
MAX_BYTES = 4 * 2**30


def numeric(name: str, value: Any) -> Array:
    """As float64, without a copy where it already is: never write to the result."""
    try:
        if isinstance(value, np.ma.MaskedArray):
            value = np.ma.filled(value.astype(np.float64), np.nan)
        array = np.asarray(value)
        if array.dtype.kind not in "biufO":
            raise TypeError(
                f"got the text {value!r:.40}"
                if isinstance(value, str)
                else f"got {array.dtype} values"
            )
        return array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be a rectangular array of real numbers: {error}") from None


def finite(name: str, value: Any) -> Array:
    array = numeric(name, value)
    bad = ~np.isfinite(array)
    if bad.any():
        place = np.unravel_index(int(bad.argmax()), array.shape)
        label = f"{name}[{', '.join(map(str, place))}]" if place else name
        cause = "NaN" if np.isnan(array[place]) else "infinite"
        raise ValueError(f"{name} must be finite, but {label} is {cause}")
    return array


def vector(name: str, value: Any, size: int, unit: str = "potential") -> Array:
    """A finite copy, of the given length."""
    array = np.atleast_1d(finite(name, value))
    if array.shape != (size,):
        raise ValueError(
            f"{name} must have shape ({size},), one entry for each {unit}, got {array.shape}"
        )
    return array.copy()


def log_weights(name: str, values: Array) -> Array:
    if not np.isfinite(values.max()):
        raise ValueError(f"{name} must hold no NaN or +inf, and must not be -inf everywhere")
    return values


def rows(name: str, array: Array, dim: int) -> Array:
    """As (n, dim). A flat array is a column if dim is 1, and otherwise one row."""
    table = array.reshape(-1, dim) if array.ndim < 2 and dim in (1, array.size) else array
    if table.ndim != 2 or table.shape[1] != dim:
        raise ValueError(f"{name} must have shape (n, {dim}), got {array.shape}")
    return table


def whole(name: str, value: Any, least: int, most: float = 2**31 - 1) -> int:
    is_whole = isinstance(value, numbers.Integral) or (
        isinstance(value, numbers.Real) and float(value).is_integer()
    )
    if isinstance(value, bool) or not is_whole:
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, got {value}")
    if value > most:
        raise ValueError(f"{name} must be at most {int(most):,}, got {int(value):,}")
    return int(value)


def positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if 0 < number < math.inf or (or_zero and number == 0):
            return number
    kind = "zero or a positive" if or_zero else "a positive"
    raise ValueError(f"{name} must be {kind}, finite number, got {value!r}")


def level(value: Any) -> float:
    """Of an interval."""
    if not positive("level", value) < 1:
        raise ValueError(f"level must be between 0 and 1, got {value!r}")
    return value


def seconds(time_limit: Any) -> float:
    return math.inf if time_limit is None else positive("time_limit", time_limit, or_zero=True)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, got {value!r}")
    return value


def function(name: str, value: Any, *, optional: bool = False) -> None:
    if not callable(value) and not (optional and value is None):
        raise ValueError(f"{name} must be callable, got {value!r}")


def intervals(name: str, value: Any, dim: int) -> Array:
    """A (dim, 2) copy with lower < upper. None, as a whole or as one end, means no limit."""
    if value is None:
        return np.tile([-np.inf, np.inf], (dim, 1))
    ends = np.array(value, dtype=object)
    if ends.shape == (2,):
        ends = np.tile(ends, (dim, 1))
    if ends.shape != (dim, 2):
        raise ValueError(
            f"{name} must have shape ({dim}, 2), a (lower, upper) pair for each variable, "
            f"got {ends.shape}"
        )
    box = numeric(name, np.where(np.equal(ends, np.array(None)), [-np.inf, np.inf], ends))
    for axis, (lower, upper) in enumerate(box):
        if not lower < upper:
            raise ValueError(f"{name}[{axis}] must have lower < upper, got ({lower}, {upper})")
    return box


def generator(seed: Seed) -> np.random.Generator:
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    if isinstance(seed, bool) or not isinstance(seed, numbers.Integral) or seed < 0:
        raise ValueError(f"seed must be an int >= 0, a NumPy Generator or None, got {seed!r}")
    return np.random.default_rng(seed)


def core_seed(seed: Seed) -> int:
    return int(generator(seed).integers(2**63))


def thread_count(threads: int | None) -> int:
    if threads is not None:
        return whole("threads", threads, 1, MAX_THREADS)
    import loky

    # Unlike os.cpu_count, it heeds affinity and a container's quota.
    return min(loky.cpu_count(), MAX_THREADS)


def within_memory(what: str, n_bytes: float) -> None:
    if n_bytes > MAX_BYTES:
        raise ValueError(
            f"{what} would take {n_bytes / 2**30:,.1f} GiB; the limit is {MAX_BYTES // 2**30} GiB"
        )


def read_only(array: NDArray[Any]) -> NDArray[Any]:
    view = array.view()
    view.flags.writeable = False
    return view
