"""Keeping copies of a user's random generators, in other processes, from drawing alike."""

from __future__ import annotations

import contextlib
import functools
import random
import secrets
import sys
import types
from collections import deque
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

_MOST_OBJECTS = 20_000
_GENERATORS = (
    np.random.Generator,
    np.random.BitGenerator,
    np.random.SeedSequence,
    np.random.RandomState,
    random.Random,
)


def _reachable(root: Any) -> Iterator[Any]:
    """Through closures, named globals, containers and attributes."""
    seen, waiting = {id(root): root}, deque([root])
    while waiting and len(seen) < _MOST_OBJECTS:
        yield (thing := waiting.popleft())
        for part in [] if isinstance(thing, _GENERATORS) else _parts(thing):
            if id(part) not in seen and not isinstance(part, int | float | str | np.ndarray):
                seen[id(part)] = part
                waiting.append(part)


def generators_in(root: Any) -> list[Any]:
    return [
        thing
        for thing in _reachable(root)
        if isinstance(thing, _GENERATORS)
        and not isinstance(thing, random.SystemRandom)
        and not _is_global(thing)
    ]


def uses_any(root: Any, packages: Collection[str]) -> bool:
    """Whether one of the packages, or something that it defines, can be reached or is imported."""
    for thing in _reachable(root):
        names = {thing.__name__ if isinstance(thing, types.ModuleType) else type(thing).__module__}
        if isinstance(thing, types.FunctionType):
            names |= {str(thing.__module__), *_names_in(thing.__code__)}
        if any(name.partition(".")[0] in packages for name in names):
            return True
    return False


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


def _bits_of(generator: Any) -> Any:
    if isinstance(generator, np.random.RandomState):
        return generator._bit_generator
    return getattr(generator, "bit_generator", generator)


def reseed(generator: Any) -> None:
    """What it draws from now on is new, and so is what it spawns."""
    if isinstance(generator, random.Random):
        generator.seed()
    elif isinstance(generator, np.random.SeedSequence):
        # It may be there to give the same numbers every time, so only its children change.
        state: Any = generator.state | {"n_children_spawned": secrets.randbits(31)}
        generator.__init__(**state)  # type: ignore[misc]
    else:
        bits = _bits_of(generator)
        bits.__init__()
        if isinstance(generator, np.random.RandomState):
            generator.set_state(bits.state)  # This drops a normal draw that it had kept.


def reseed_globals() -> None:
    np.random.seed()  # noqa: NPY002 - Users' functions draw from it.
    random.seed()


def state_of(generator: Any) -> Any:
    """Something that changes with every draw or spawn."""
    if isinstance(generator, random.Random):
        return generator.getstate()
    if isinstance(generator, np.random.SeedSequence):
        return generator.n_children_spawned
    bits = _bits_of(generator)
    parts = [*bits.state["state"].values(), getattr(bits._seed_seq, "n_children_spawned", 0)]
    return [part.tobytes() if isinstance(part, np.ndarray) else part for part in parts]
