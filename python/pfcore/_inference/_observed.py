"""The observed outputs, and reading a simulator's results in the same layout."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._pickling import pickled
from pfcore._data._frames import is_pandas
from pfcore._study._outputs import Outputs
from pfcore._study._user_call import NOT_FINITE, Failure
from pfcore._study._weighting import Weighting, parse_sigma


def _entries(value: Any) -> dict[Any, Any] | None:
    """Of a dict, or of a Series or frame that is labelled by text."""
    if is_pandas(value) and all(isinstance(key, str) for key in value.keys()):  # noqa: SIM118
        return dict(value.items()) if value.keys().is_unique else None
    return dict(value) if isinstance(value, Mapping) else None


@pickled
class Observed:
    _seen: Any = slice(None)
    """The outputs that are not gaps. Only those are logged and compared."""

    def __init__(self, given: Any, sigma: Any) -> None:
        entries = _entries(given)
        self.keys = None if entries is None else list(entries)
        parts = (
            [self._checked("observed", given)]
            if entries is None
            else [self._checked(f"observed[{key!r}]", each) for key, each in entries.items()]
        )
        self.shapes = [part.shape for part in parts]
        values = np.concatenate([part.ravel() for part in parts] or [np.empty(0)])
        self._seen = np.flatnonzero(~np.isnan(values))
        self.values = values[self._seen]
        if not len(self.values):
            raise ValueError("observed has only gaps" if len(values) else "observed is empty")
        self.sigma = self._parsed_sigma(sigma)

    @staticmethod
    def _checked(name: str, value: Any) -> Array:
        array = _checks.numeric(name, value)
        if np.isinf(array).any():
            raise ValueError(f"{name} contains infinity; write NaN for a value that is missing")
        return array

    @property
    def _size(self) -> int:
        return sum(math.prod(shape) for shape in self.shapes)

    @property
    def is_labelled(self) -> bool:
        """Whether an output's place among those compared does not say which it is."""
        return self.keys is not None or len(self.values) < self._size

    def _parsed_sigma(self, sigma: Any) -> Array | None:
        """Deviations, or a covariance."""
        if sigma is None:
            return None
        if (entries := _entries(sigma)) is not None and self.keys is not None:
            sigma = np.concatenate(
                [
                    np.broadcast_to(each, shape).ravel()
                    for each, shape in zip(
                        self._in_order("sigma", entries), self.shapes, strict=True
                    )
                ]
            )
        array, size = _checks.numeric("sigma", sigma), self._size
        if array.size not in (1, size) and array.shape != (size, size):
            raise ValueError(
                f"sigma must be one deviation, one for each of observed's {size} outputs, or their "
                f"covariance; got shape {array.shape}"
            )
        if array.size > 1:
            seen = self._seen
            array = array.ravel()[seen] if array.size == size else array[np.ix_(seen, seen)]
        array, size = _checks.finite("sigma", array), len(self.values)
        if array.size > size:
            Weighting.given(np.asarray(parse_sigma(array)), np.ones(size, bool))
            return array.copy()
        if (array < 0).any() or not array.any():
            raise ValueError("sigma must not be negative, nor zero for every output")
        return np.broadcast_to(array.ravel(), size).copy()

    @property
    def labels(self) -> list[str]:
        every = [
            f"{key}[{', '.join(map(str, place))}]" if place else str(key)
            for key, shape in zip(self.keys or ["observed"], self.shapes, strict=True)
            for place in np.ndindex(shape)
        ]
        return list(np.array(every, object)[self._seen])

    def order_in(self, earlier: Any, width: int) -> Any:
        """Where earlier evaluations, with ``width`` outputs, have those that are compared."""
        theirs = getattr(earlier, "_output_labels", None)
        if theirs is None or (self.keys is None and not theirs[0].startswith("observed[")):
            return self._seen if width == self._size else slice(None)
        places = {label: k for k, label in enumerate(theirs)}
        if missing := [label for label in self.labels if label not in places]:
            raise ValueError(f"evaluations has no output {missing[0]!r}")
        return [places[label] for label in self.labels]

    def with_noise(self, outputs: Array, rng: np.random.Generator) -> Array:
        """As they would have been measured."""
        if self.sigma is None:
            return outputs
        noise = rng.standard_normal(outputs.shape)
        if self.sigma.ndim == 1:
            return outputs + noise * self.sigma
        # Unlike a product by BLAS, this has the same bits with any number of threads.
        return outputs + np.einsum("ij,kj->ik", noise, np.linalg.cholesky(self.sigma))

    def _in_order(self, name: str, entries: dict[Any, Any]) -> list[Any]:
        if self.keys is None:
            raise ValueError(f"{name} is a dict, so observed must be one too")
        if missing := [key for key in self.keys if key not in entries]:
            raise ValueError(f"{name} has no entry for observed's {missing[0]!r}")
        return [entries[key] for key in self.keys]

    def vector(self, output: Any) -> Array:
        """A result of the simulator. One number that is not finite stands for a failure."""
        name = "the result of simulate"
        entries = None if isinstance(output, np.ndarray) else _entries(output)
        if entries is None or (self.keys is None and is_pandas(output)):
            parts = [_checks.numeric(name, output)]
            wanted: Any = self.shapes if self.keys is None else [(self._size,)]
            if self.keys is not None and parts[0].ndim == 2 and len(set(self.shapes)) == 1:
                parts, wanted = list(parts[0].T), self.shapes
        else:
            parts = [_checks.numeric(name, each) for each in self._in_order(name, entries)]
            wanted = self.shapes
        shapes = [part.shape for part in parts]
        flat = np.concatenate([part.ravel() for part in parts])
        if shapes == wanted or _squeezed(shapes) == _squeezed(wanted):
            return flat[self._seen]
        if np.isfinite(flat).all():
            raise ValueError(
                f"{name} has shape {', '.join(map(str, shapes))}, but observed has "
                f"{', '.join(map(str, wanted))}"
            )
        return flat


def _squeezed(shapes: list[tuple[int, ...]]) -> list[list[int]]:
    return [[size for size in shape if size != 1] for shape in shapes]


class SimulatedOutputs(Outputs):
    def __init__(self, observed: Observed, tolerate_errors: bool, native: _core.AskTell) -> None:
        super().__init__(True, tolerate_errors, None, native)
        self._observed = observed
        self.settle(np.ones(len(observed.values), bool))

    def vector(self, name: str, output: Any) -> Array | Failure:
        try:
            vector = self._observed.vector(math.nan if output is None else output)
        except ValueError as error:
            if not self._tolerate_errors:
                raise
            return Failure.of(error)
        return vector if np.isfinite(vector).all() else NOT_FINITE
