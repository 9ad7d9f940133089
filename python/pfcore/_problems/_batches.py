"""The evaluations of a filter's current step.

A step of the core changes nothing until it is complete, and asks for the same batches each time it
is tried. So an unfinished step is held as the answers so far, and resumes by replaying them. That
one mechanism gives ask and tell, time limits, and checkpoints in mid-step.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._problems._evaluations import Recorder
from pfcore._problems._function import FunctionProblem
from pfcore._problems._outputs import Outputs, shaped
from pfcore._problems._user_call import DERIVATIVE, MAP, NAMES, VALUE
from pfcore._problems._variables import Variables
from pfcore._problems._workers import Workers

_DERIVATIVES_KEPT = 256


class Paused(Exception):
    """Unwinds a step whose next batch has to wait."""


class Batches:
    def __init__(
        self, problem: FunctionProblem, variables: Variables, sigma: Array | str | None
    ) -> None:
        self._call = problem._task
        self._variables = variables
        self.workers = Workers(
            problem._workers, self._call, problem._timeout, problem._batch_size or 1
        )
        self.outputs = Outputs(problem._residuals, self._call.tolerate_errors, sigma)
        self.recorder = Recorder(len(variables.box), problem._residuals)
        self.answers: list[tuple[int, Array]] = []
        self.failures = 0
        self.derivatives = 0
        # Those that came with recent values, under jac=True.
        self._known_derivatives: dict[tuple[bytes, int], Any] = {}
        self.pending: tuple[Array, list[int]] | None = None
        self.asking = False
        self.deadline = np.inf
        self.after_batch: Callable[[], None] | None = None
        self._replayed: int | None = None

    def attempt(self, step: Callable[[], object]) -> bool:
        """Tries a step of the core. False if it paused."""
        self._replayed = 0
        try:
            step()
        except Paused:
            return False
        finally:
            self._replayed = None
        self.answers.clear()
        self.pending = None
        return True

    def unfinished_evaluations(self) -> int:
        return sum(len(rows) for which, rows in self.answers if which == VALUE)

    def __call__(self, which: int, inner: Array, seeds: list[int], damping: list[float]) -> Array:
        if self._replayed is None:
            return self._evaluate(which, self._variables.expand(inner), seeds, damping)
        if self._replayed == len(self.answers):
            points = self._variables.expand(inner)
            if which == VALUE and self.asking:
                self.pending = (points.copy(), seeds)
                raise Paused
            if time.monotonic() > self.deadline:
                raise Paused
            self._keep(which, self._evaluate(which, points, seeds, damping))
        self._replayed += 1
        return self.answers[self._replayed - 1][1]

    def tell(self, outputs: Sequence[Any]) -> None:
        """Takes the outputs at the pending points."""
        assert self.pending is not None
        rows = self._as_values("an entry of values", *self.pending, outputs)
        self._keep(VALUE, self._recorded(*self.pending, rows))

    def _keep(self, which: int, rows: Array) -> None:
        self.answers.append((which, rows))
        self.pending = None
        if self.after_batch:
            self.after_batch()

    def _outputs_at(
        self, which: int, points: Array, seeds: list[int], damping: Sequence[float] = ()
    ) -> list[Any]:
        if self._call.functions[which] is None:
            raise ValueError(
                f"this filter has no {NAMES[which]}; use ask and tell, or load it with its problem"
            )
        return self.workers.outputs(which, points, seeds, damping)

    def try_out(self, points: Array, seeds: list[int]) -> Array:
        """The unweighted outputs of fun. They are neither counted nor recorded."""
        return self._as_values(
            "the result of fun", points, seeds, self._outputs_at(VALUE, points, seeds)
        )

    def _as_values(
        self, name: str, points: Array, seeds: list[int], outputs: Sequence[Any]
    ) -> Array:
        if self._call.returns_derivative:
            pairs = [(None, None) if each is None else each for each in outputs]
            outputs, known = [pair[0] for pair in pairs], self._known_derivatives
            for x, seed, pair in zip(points, seeds, pairs, strict=True):
                known[x.tobytes(), seed] = pair[1]
            while len(known) > len(points) + _DERIVATIVES_KEPT:
                del known[next(iter(known))]
        return self.outputs.values(name, outputs)

    def _recorded(self, points: Array, seeds: list[int], rows: Array) -> Array:
        weighted = self.outputs.weighted(rows)
        with np.errstate(over="ignore"):
            values = (weighted**2).sum(axis=1) / 2 if self.outputs.residuals else rows[:, 0]
        self.recorder.add(points, seeds, rows, values)
        self.failures += int(np.count_nonzero(np.isnan(rows[:, 0])))
        return weighted

    def _evaluate(
        self, which: int, points: Array, seeds: list[int], damping: Sequence[float]
    ) -> Array:
        if which == VALUE:
            return self._recorded(points, seeds, self.try_out(points, seeds))
        variables, dim = self._variables, points.shape[1]
        if which == MAP:
            images = self._outputs_at(MAP, points, seeds, damping)
            return variables.contract(
                np.vstack([shaped("move", each, (1, dim), (dim,)) for each in images])
            )
        self.derivatives += len(points)
        matrices = [
            self.outputs.derivative(each, dim) for each in self._derivatives_at(points, seeds)
        ]
        return np.array(
            [variables.chain(matrix, x).ravel() for matrix, x in zip(matrices, points, strict=True)]
        )

    def _derivatives_at(self, points: Array, seeds: list[int]) -> list[Any]:
        if not self._call.returns_derivative:
            return self._outputs_at(DERIVATIVE, points, seeds)
        keys = [(x.tobytes(), seed) for x, seed in zip(points, seeds, strict=True)]
        if any(key not in self._known_derivatives for key in keys):
            self.try_out(points, seeds)
        return [self._known_derivatives[key] for key in keys]

    def state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        record, arrays = self.recorder.state()
        header = {
            "width": len(self.outputs.kept),
            "masked": np.flatnonzero(~self.outputs.kept).tolist(),
            "failures": self.failures,
            "derivatives": self.derivatives,
            "answers": [[which, len(rows)] for which, rows in self.answers],
            "record": record,
        }
        return header, arrays | {
            f"answer{k}": rows.ravel() for k, (_, rows) in enumerate(self.answers)
        }

    def restore(self, header: dict[str, Any], arrays: dict[str, Array]) -> None:
        kept = np.ones(_checks.whole("width", header["width"], 0, 10**8), bool)
        kept[header.get("masked", [])] = False
        self.outputs.settle(kept)
        self.failures = _checks.whole("failures", header["failures"], 0, 2**62)
        self.derivatives = _checks.whole("derivatives", header.get("derivatives", 0), 0, 2**62)
        self.answers = [
            (which, arrays[f"answer{k}"].reshape(count, -1))
            for k, (which, count) in enumerate(header["answers"])
        ]
        if any(rows.size == 0 for _, rows in self.answers):
            raise ValueError("a batch has no outputs")
        if "record" in header:
            self.recorder.restore(header["record"], arrays)
