"""Shows that a change alters no answer, by recording every public call that the tests make.

With each of two builds, in its own checkout:

    PYTHONPATH=benchmarks SAME_BITS=/tmp/before pytest -p same_bits

and then ``python benchmarks/same_bits.py /tmp/before /tmp/after``. A third folder, from a second
run of the first build, names the calls that do not repeat anyway, such as asynchronous ones.
"""

from __future__ import annotations

import functools
import hashlib
import inspect
import itertools
import json
import os
import re
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pytest

_calls: list[tuple[str, str]] = []
_nesting = threading.local()


def _parts(value: Any) -> Iterator[Any]:
    """The numbers and text in a result, without clock times or paths."""
    kind = type(value).__name__
    if kind == "Figure":
        value.canvas.draw()
        yield from _parts(np.asarray(value.canvas.buffer_rgba()))
    elif kind == "Model":
        yield from _parts(value._state())
    elif kind == "Filter":
        yield from _parts([value.particles, value.history])
    elif kind == "Evaluations":
        yield from _parts([value.x, value.outputs, value.seed, value.reason])
    elif kind == "Posterior":
        yield from _parts([value.message, value._draws, value.evaluations])
    elif kind in ("Reweighting", "Estimate"):
        yield from _parts(vars(value))
    elif kind == "DataFrame" and hasattr(value, "dtypes"):
        yield from _parts({k: np.asarray(value[k]) for k in value.columns if k != "duration"})
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield value.shape, value.tobytes()
    elif isinstance(value, Mapping):
        yield from _parts([*value.items(), getattr(value, "evaluations", None)])
    elif isinstance(value, list | tuple | np.ndarray):
        for each in value.flat if isinstance(value, np.ndarray) else value:
            yield from _parts(each)
    else:
        yield re.sub(r"/\S+|0x\w+", "", repr(value))


def _recorded(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(function)
    def call(*args: Any, **kwargs: Any) -> Any:
        if getattr(_nesting, "inside", False):
            return function(*args, **kwargs)
        _nesting.inside, result = True, None
        try:
            return (result := function(*args, **kwargs))
        except Exception as error:
            result = error
            raise
        finally:
            digest = hashlib.sha256(repr(list(_parts(result))).encode()).hexdigest()[:12]
            _calls.append((name, digest))
            _nesting.inside = False

    return call


def pytest_configure() -> None:
    import pfcore
    import pfcore.sklearn
    from pfcore._pickles import Result

    public = [getattr(pfcore, name) for name in pfcore.__all__]
    for function in filter(inspect.isfunction, public):
        recorded = _recorded(function.__name__, function)
        for module in (pfcore, sys.modules[function.__module__]):
            setattr(module, function.__name__, recorded)
    for owner in [*filter(inspect.isclass, public), Result, pfcore.sklearn.DensityEstimator]:
        for name, method in inspect.getmembers(owner, inspect.isfunction):
            if name[0] != "_" and method.__module__.startswith("pfcore"):
                setattr(owner, name, _recorded(f"{owner.__name__}.{name}", method))


@pytest.fixture(autouse=True)
def record(request: pytest.FixtureRequest, monkeypatch: pytest.MonkeyPatch) -> Iterator[None]:
    seeds, seeded = itertools.count(10**9), np.random.default_rng
    monkeypatch.setattr(
        np.random, "default_rng", lambda seed=None: seeded(next(seeds) if seed is None else seed)
    )
    _calls.clear()
    yield
    folder = Path(os.environ["SAME_BITS"])
    folder.mkdir(exist_ok=True)
    with (folder / f"{os.getpid()}.jsonl").open("a") as stream:
        print(json.dumps([request.node.name, _calls]), file=stream)


def _read(folder: str) -> dict[str, list[Any]]:
    tests: dict[str, list[Any]] = {}
    for path in Path(folder).glob("*.jsonl"):
        for name, calls in map(json.loads, path.read_text().splitlines()):
            tests[name] = sorted([*tests.get(name, []), calls])
    return tests


def main(before: str, after: str, again: str | None = None) -> None:
    old, new, repeat = _read(before), _read(after), _read(again or before)
    steady = [name for name in old if old[name] == repeat.get(name)]
    changed = [name for name in steady if name in new and old[name] != new[name]]
    same = [
        call for name in steady if old[name] == new.get(name) for run in old[name] for call in run
    ]
    print(f"{len(same):,} calls agree, of: {' '.join(sorted({name for name, _ in same}))}")
    print(f"{len(old) - len(steady)} of {len(old):,} tests do not repeat anyway")
    print("no longer run:", *(name for name in steady if name not in new), sep="\n  ")
    print("changed:", *changed, sep="\n  ")
    sys.exit(bool(changed))


if __name__ == "__main__":
    main(*sys.argv[1:])
