"""Keeping copies of a user's random generators, in other processes, from drawing alike."""

from __future__ import annotations

import contextlib
import functools
import random
import sys
import types
from collections import deque
from typing import Any

import numpy as np

_MOST_OBJECTS = 20_000
_GENERATORS = (np.random.Generator, np.random.RandomState, random.Random)


def generators_in(root: Any) -> list[Any]:
    """Those that can be reached through closures, named globals, containers and attributes."""
    found, seen, waiting = [], {id(root): root}, deque([root])
    while waiting and len(seen) < _MOST_OBJECTS:
        thing = waiting.popleft()
        if isinstance(thing, _GENERATORS):
            if not isinstance(thing, random.SystemRandom) and not _is_global(thing):
                found.append(thing)
            continue
        for part in _parts(thing):
            if id(part) not in seen and not isinstance(part, int | float | str | np.ndarray):
                seen[id(part)] = part
                waiting.append(part)
    return found


def _is_global(generator: Any) -> bool:
    return generator is np.random.random.__self__ or generator is random.random.__self__  # type: ignore[attr-defined]


def _is_library(module: Any) -> bool:
    package = str(module).partition(".")[0]
    return package in ("numpy", "scipy", "pandas") or package in sys.stdlib_module_names - {
        "__main__"
    }


def _names_in(code: types.CodeType) -> set[str]:
    inner = [_names_in(each) for each in code.co_consts if isinstance(each, types.CodeType)]
    return set(code.co_names).union(*inner)


def _parts(thing: Any) -> list[Any]:
    if isinstance(thing, list | tuple | set | dict):
        return list(thing.values() if isinstance(thing, dict) else thing)[:1000]
    if isinstance(thing, types.CellType):
        with contextlib.suppress(ValueError):
            return [thing.cell_contents]
    if isinstance(thing, types.MethodType):
        return [thing.__func__, thing.__self__]
    if isinstance(thing, functools.partial):
        return [thing.func, thing.args, thing.keywords]
    if isinstance(thing, types.FunctionType):
        parts: list[Any] = [thing.__defaults__, thing.__kwdefaults__, thing.__closure__]
        if _is_library(thing.__module__):
            return parts
        names = _names_in(thing.__code__)
        named = [thing.__globals__[name] for name in names if name in thing.__globals__]
        modules = [vars(each) for each in named if isinstance(each, types.ModuleType)]
        return parts + named + [each[name] for each in modules for name in names if name in each]
    if isinstance(thing, types.ModuleType):
        return []
    if isinstance(thing, type):
        return [] if _is_library(thing.__module__) else [*vars(thing).values(), *thing.__bases__]
    # A bound method of a generator, such as rng.normal, has no __dict__ of its own to show it.
    parts = [type(thing), getattr(thing, "__self__", None) if callable(thing) else None]
    with contextlib.suppress(AttributeError):
        parts += object.__getattribute__(thing, "__dict__").values()
    return parts


def reseed(generator: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = type(generator.bit_generator)().state
    else:
        generator.seed()


def reseed_globals() -> None:
    np.random.seed()  # noqa: NPY002 - Users' functions draw from it.
    random.seed()


def state_of(generator: Any) -> Any:
    """Something that changes with every draw."""
    if isinstance(generator, random.Random):
        return generator.getstate()
    is_legacy = isinstance(generator, np.random.RandomState)
    state = generator.get_state(legacy=False) if is_legacy else generator.bit_generator.state
    return [
        np.asarray(part).tobytes() if isinstance(part, np.ndarray) else part
        for part in state["state"].values()
    ]
