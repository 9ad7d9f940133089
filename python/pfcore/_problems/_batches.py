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
from pfcore._problems._function import FunctionProblem, Variables
from pfcore._problems._workers import NAMES, Workers

VALUE, DERIVATIVE, MAP = range(3)


class Paused(Exception):
    """Unwinds a step whose next batch has to wait."""


class Batches:
    def __init__(self, problem: FunctionProblem, variables: Variables) -> None:
        self._problem = problem
        self._variables = variables
        self.workers = Workers(problem._workers, problem._task)
        self.answers: list[tuple[int, Array]] = []
        self.width = 0 if problem._residuals else 1
        self.failures = 0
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
            return self.evaluate(which, self._variables.expand(inner), seeds, damping)
        if self._replayed == len(self.answers):
            points = self._variables.expand(inner)
            if which == VALUE and self.asking:
                self.pending = (points.copy(), seeds)
                raise Paused
            if time.monotonic() > self.deadline:
                raise Paused
            self.record(which, self.evaluate(which, points, seeds, damping))
        self._replayed += 1
        return self.answers[self._replayed - 1][1]

    def record(self, which: int, rows: Array) -> None:
        self.answers.append((which, rows))
        self.pending = None
        if which == VALUE:
            self.failures += len(rows) - int(np.isfinite(rows).all(axis=1).sum())
        if self.after_batch:
            self.after_batch()

    def evaluate(
        self, which: int, points: Array, seeds: list[int], damping: Sequence[float] = ()
    ) -> Array:
        name = NAMES[which]
        if self._problem._task.functions[which] is None:
            raise ValueError(
                f"this filter has no {name}; use ask and tell, or load it with its problem"
            )
        jobs = [(which, x, seeds[i], tuple(damping[i : i + 1])) for i, x in enumerate(points)]
        outputs = self.workers.map(jobs)
        if which == VALUE:
            return self.as_values("the result of fun", outputs)
        dim, free = len(self._variables.box), self._variables.free
        height = self.width if which == DERIVATIVE else 1
        rows = np.full((len(outputs), height, dim), np.nan)
        for row, output in zip(rows, outputs, strict=True):
            array = _checks.numeric(f"the result of {name}", np.nan if output is None else output)
            if array.shape == row.shape or (array.size == row.size and 1 in row.shape):
                row[:] = array.reshape(row.shape)
            elif array.ndim or np.isfinite(array):
                expected = row.shape if self._problem._residuals and which == DERIVATIVE else (dim,)
                raise ValueError(f"{name} must return shape {expected}, got {array.shape}")
        return rows[:, :, free if free.size else [0]].reshape(len(rows), -1)

    def as_values(self, name: str, outputs: Sequence[Any]) -> Array:
        """A row for each output. None, NaN or infinity, of any shape, is a failure."""
        arrays = [_checks.numeric(name, np.nan if output is None else output) for output in outputs]
        good = [i for i, array in enumerate(arrays) if np.isfinite(array).all()]
        self.width = self.width or (arrays[good[0]].size if good else 0)
        rows = np.full((len(arrays), max(self.width, 1)), np.nan)
        for i in good:
            array = arrays[i]
            if array.size != self.width or array.size == 0 or array.size not in (1, *array.shape):
                wanted = "a number; for residuals use least_squares"
                if self._problem._residuals:
                    wanted = "a vector of residuals, of the same length every time"
                raise ValueError(f"{name} has shape {array.shape}, but must be {wanted}")
            rows[i] = array.ravel()
        return rows

    def state(self) -> tuple[dict[str, Any], dict[str, Array]]:
        header = {
            "width": self.width,
            "failures": self.failures,
            "answers": [[which, len(rows)] for which, rows in self.answers],
        }
        return header, {f"answer{k}": rows.ravel() for k, (_, rows) in enumerate(self.answers)}

    def restore(self, header: dict[str, Any], arrays: dict[str, Array]) -> None:
        self.width = _checks.whole("width", header["width"], 0, 10**8)
        self.failures = _checks.whole("failures", header["failures"], 0, 2**62)
        self.answers = [
            (which, arrays[f"answer{k}"].reshape(count, -1))
            for k, (which, count) in enumerate(header["answers"])
        ]
