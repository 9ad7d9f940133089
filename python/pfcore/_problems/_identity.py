"""Telling whether a checkpoint belongs to the function at hand."""

from __future__ import annotations

import functools
import hashlib
import os
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._problems._batches import VALUE, Batches


def fingerprint(*things: Any) -> str:
    """A digest of code and of the data that it names. Equal digests spare a trial evaluation."""
    digest = hashlib.sha256()
    for count, part in enumerate(_parts(things, depth=12)):
        digest.update(part)
        if count > 10_000:
            digest.update(_unknown())
            break
    return digest.hexdigest()


def _parts(thing: Any, depth: int) -> Iterator[bytes]:
    inside: Any = ()
    if isinstance(thing, int | float | str | bytes | np.generic):
        yield repr(thing).encode()
    elif isinstance(thing, np.ndarray) and thing.dtype.kind != "O":
        yield thing.tobytes()
    elif isinstance(thing, types.FunctionType):
        named = [thing.__globals__.get(name) for name in thing.__code__.co_names]
        inside = [thing.__code__, thing.__defaults__, thing.__closure__, named]
    elif isinstance(thing, types.CodeType):
        inside = [thing.co_code, *thing.co_names, *thing.co_consts]
    elif isinstance(thing, types.CellType):
        inside = [thing.cell_contents] if _is_filled(thing) else []
    elif isinstance(thing, types.MethodType):
        inside = [thing.__func__, thing.__self__]
    elif isinstance(thing, functools.partial):
        inside = [thing.func, thing.args, thing.keywords]
    elif isinstance(thing, list | tuple | dict):
        inside = thing.values() if isinstance(thing, dict) else thing
    elif thing is not None and not isinstance(thing, types.ModuleType | type):
        yield _unknown()
    for each in inside:
        yield from _parts(each, depth - 1) if depth else [_unknown()]


def _unknown() -> bytes:
    """Stands for contents that were not read, so that they never match."""
    return os.urandom(8)


def behaves_as_saved(batches: Batches, x: Array, saved: _core.Point) -> bool:
    """Whether the function gives, within its noise, what the checkpoint holds for ``x``."""
    expected = saved.residuals
    rounding = 1e-6 * np.linalg.norm(expected)
    trials = np.empty((0, len(expected)))
    for seeds in ([0], [1, 2, 3, 4]):
        outputs = batches.workers.map([(VALUE, x, seed, ()) for seed in seeds])
        good = [np.ravel(each) for each in outputs if each is not None and np.isfinite(each).all()]
        if any(len(each) != len(expected) for each in good):
            return False
        trials = np.vstack([trials, *good])
        if len(trials) == 0:
            continue
        scatter = float(np.linalg.norm(trials.std(axis=0)))
        if (
            np.linalg.norm(trials.mean(axis=0) - expected)
            <= 8 * max(saved.noise, scatter) + rounding
        ):
            return True
    return len(trials) == 0


def _is_filled(cell: types.CellType) -> bool:
    try:
        _ = cell.cell_contents
    except ValueError:
        return False
    return True
