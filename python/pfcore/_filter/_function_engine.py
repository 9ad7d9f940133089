"""What a ``Filter`` does for a ``FunctionProblem``."""

from __future__ import annotations

import contextlib
import math
import time
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checkpoint import Checkpoint
from pfcore._base._checks import Array
from pfcore._base._files import State
from pfcore._filter import _old_formats
from pfcore._filter._ask_tell import AskTell
from pfcore._filter._core_runs import function_run
from pfcore._result._failures import with_failures
from pfcore._result._fields import filter_fields, search_fields
from pfcore._study import _identity, _weighting
from pfcore._study._driver import Driver
from pfcore._study._earlier import Earlier
from pfcore._study._function import FunctionProblem, stored_move
from pfcore._study._named_outputs import NamedOutputs
from pfcore._study._user_call import VALUE
from pfcore._study._variables import Variables


class FunctionEngine:
    def __init__(
        self,
        problem: FunctionProblem,
        variables: Variables,
        settings: dict[str, Any],
        description: dict[str, Any],
        sigma: Array | str | None,
        batch_size: int | None = None,
    ) -> None:
        self.problem = problem
        self.settings = settings
        self.variables = variables
        self._description = description
        batch_size = batch_size or problem._calls_at_once()
        self._checkpoint: Checkpoint | None = None
        self.native = function_run(problem, variables, settings, description, batch_size, sigma)
        objective = description["objective"]
        named = None if objective is None else NamedOutputs(objective, description["limits"])
        self.driver = Driver(self.native, problem, variables, sigma, batch_size, named)
        if description["loss"]:
            self.driver.outputs.loss = _core.Loss(*description["loss"])
        self._by_hand = AskTell(self.driver)
        self._saved_fingerprint: list[float] | None = None
        self._unverified = ""
        """What may have changed since a finished run was saved."""

    def start_from(self, earlier: Earlier) -> None:
        """Enters calls that were made before the run."""
        self.settings["evaluations"] = earlier.digest()
        self.driver.outputs.expect(earlier.outputs)
        self.driver.enter_earlier(earlier, self.variables.usable("evaluations", earlier.x))

    def replan(self, budget: int, batch_size: int | None = None) -> None:
        assert isinstance(self.native, _core.Search)
        budget = _checks.whole("max_nfev", budget, 1, 10**12)
        if budget < self.settings["max_nfev"]:
            raise ValueError(
                f"max_nfev may only be raised, from {self.settings['max_nfev']}; got {budget}"
            )
        if budget > self.settings["max_nfev"]:
            self._unverified, self._saved_fingerprint = "", None
        self.settings["max_nfev"] = budget
        self.driver.batch_size = batch_size or self.driver.batch_size
        if self._checkpoint:
            self._checkpoint.outdate()
        self.native.set_batch_size(self.driver.batch_size)
        self.native.raise_budget(budget)

    def keep_in(self, checkpoint: Checkpoint) -> None:
        self._checkpoint, outputs = checkpoint, self.driver.outputs
        outputs.on_settling = checkpoint.outdate
        if self.driver.named:
            self.driver.named.on_new_names = checkpoint.outdate
        self.driver.on_event = lambda event, numbers: checkpoint.record(event, numbers, self.state)

    def particles(self) -> Array:
        return self.variables.expand(self.native.particles())

    # Running the calls.

    @property
    def can_call(self) -> bool:
        return self.problem._task.functions[VALUE] is not None

    def start(self, threads: int) -> None:
        if self.can_call:
            while not self.native.has_measured_starts() and self.driver.run_batch():
                pass

    def step(self, threads: int, deadline: float = math.inf) -> bool:
        """False if the deadline came first."""
        driver, before = self.driver, self.native.iteration()
        run = driver.run_until_one_finishes if self.problem._asynchronous else driver.run_batch
        self._by_hand.upgraded = False
        while self.native.iteration() == before and not self.native.finished():
            if time.monotonic() > deadline:
                return False
            if not run() and self.native.iteration() == before and not self.native.finished():
                raise RuntimeError("the search has nothing to ask for, but has not finished")
        self._save_if_finished()
        return True

    def _save_if_finished(self) -> None:
        if self._checkpoint and self.native.finished():
            self._checkpoint.save(self.state())

    def drain(self) -> None:
        """Waits for the calls that are running."""
        if self.driver.workers.busy:
            self.driver.drain()
            self._save_if_finished()

    def close(self) -> None:
        self.driver.workers.close()

    def ask(self, count: int | None) -> Array:
        points = self._by_hand.ask(count)
        self._save_if_finished()
        return points

    def tell(self, values: Any, x: Any) -> None:
        self._by_hand.tell(values, x)
        self._save_if_finished()

    def conclude(self, threads: int, tol: float | None, reason: str) -> dict[str, Any]:
        self.drain()
        if isinstance(self.native, _core.Search):
            fields = search_fields(self.native, self.driver, reason, self._unverified)
        else:
            fields = filter_fields(
                self.native, *self._answer(self.native), self.driver, tol, reason
            )
        return with_failures(fields, self.driver, self.native.penalties())

    def _answer(self, native: _core.FunctionFilter) -> tuple[_core.Point, int]:
        while not native.has_measured_starts():
            self.driver.run_batch()
        # The core enters these evaluations itself, which the journal cannot hold.
        on_event, self.driver.on_event = self.driver.on_event, None
        try:
            return native.answer(self.driver.run_ids)
        finally:
            self.driver.on_event = on_event
            if self._checkpoint:
                self._checkpoint.outdate()

    # Saving and resuming.

    def identity(self) -> dict[str, Any]:
        sigma = {"sigma": _weighting.digest(self.driver.outputs.sigma)}
        # A resumed run keeps the coordinates that it began in.
        variables = self.variables.description() | {"ratios": None}
        return self._description | variables | sigma | self.settings

    def changed_code(self) -> str | None:
        """The argument that no longer behaves as it did. It costs a few evaluations."""
        saved, constraints = self._saved_fingerprint, self.variables.constraints
        if self.variables.constrained and self.native.evaluations():
            record = self.driver.evaluations()
            tried, now = record.x[:: max(len(record) // 1000, 1)], self._fingerprint()
            same = saved is None or (
                len(saved) == len(now) and np.allclose(saved, now, 1e-9, 1e-12)
            )
            if not (same and (constraints.excess(tried) <= 0).all()):
                return "constraints"
        likeness = _identity.Likeness.SAME
        if self.can_call:
            with contextlib.closing(self):
                likeness = _identity.compare(self.driver, self.native.best())
        if self.native.finished() and likeness is not _identity.Likeness.SAME:
            self._unverified = "fun or its data"
        elif self.native.finished() and saved is None and self._fingerprint():
            self._unverified = "the constraints"
        return "fun" if likeness is _identity.Likeness.DIFFERENT else None

    def _fingerprint(self) -> list[float]:
        """Of the constraints, at the start and at the best point."""
        best = self.variables.expand(self.native.best().x.copy())
        return self.variables.constraints.fingerprint(np.array([self.variables.starts[0], best]))

    def state(self) -> State:
        sigma, arrays = self.driver.outputs.sigma, self.native.save()
        if isinstance(sigma, np.ndarray):
            arrays["sigma"] = sigma.ravel()
        header: dict[str, Any] = {
            "function": self._description | self.variables.description(),
            "sigma": list(sigma.shape) if isinstance(sigma, np.ndarray) else sigma,
            "settings": self.settings,
            "plan": [self.settings["max_nfev"] or 0, self.driver.batch_size],
            "driver": self.driver.state(),
            "upgraded": self._by_hand.upgraded,
            "unverified": self._unverified,
        }
        if self.native.finished() and self.variables.constraints.can_be_checked:
            self._saved_fingerprint = self._saved_fingerprint or self._fingerprint()
        header["constraint_values"] = self._saved_fingerprint if self.native.finished() else None
        return header, arrays

    @classmethod
    def restored(
        cls,
        header: dict[str, Any],
        arrays: dict[str, Array],
        journal: bytes,
        problem: FunctionProblem | None,
    ) -> FunctionEngine:
        saved, settings, sigma = header["function"], header["settings"], header.get("sigma")
        description = {name: saved[name] for name in ("residuals", "move", "jac", "pass_rng")}
        description |= {name: saved.get(name) for name in ("objective", "limits", "loss")}
        description["move"] = stored_move(saved["move"])
        if problem and description["move"] != saved["move"] and problem._move == "approximation":
            description |= {"move": problem._move, "jac": saved["jac"] and problem._uses_jac}
        problem = problem or FunctionProblem(None, residuals=saved["residuals"])
        budget, batch_size = header.get("plan", (settings["max_nfev"], 1))
        engine = cls(
            problem,
            Variables.from_description(saved, problem._constraints),
            settings | {"max_nfev": budget or None},
            description,
            _weighting.parse_sigma(
                arrays["sigma"].reshape(sigma) if isinstance(sigma, list) else sigma
            ),
            _checks.whole("batch_size", batch_size, 1, 100_000),
        )
        old = _old_formats.is_old(arrays)
        driver, fields = (
            _old_formats.of_a_function(header, arrays, engine.variables)
            if old
            else (header["driver"], arrays)
        )
        engine.driver.restore(driver, fields, journal)
        if (fingerprint := header.get("constraint_values")) is not None:
            engine._saved_fingerprint = (
                _checks.numeric("constraint_values", fingerprint).ravel().tolist()
            )
        engine._unverified = str(header.get("unverified", ""))
        engine._by_hand.entries_when_loaded = engine.native.entries()
        engine._by_hand.upgraded = bool(header.get("upgraded", old and engine.native.completed()))
        if isinstance(engine.native, _core.Search):
            engine.replan(
                settings["max_nfev"],
                problem._calls_at_once() if problem._asynchronous else problem._batch_size,
            )
        return engine
