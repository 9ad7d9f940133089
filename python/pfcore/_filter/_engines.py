"""What a ``Filter`` does differently for moments and for a user's function."""

from __future__ import annotations

import warnings
import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._families._common._family import Family
from pfcore._families._registry import built_from
from pfcore._problems import _function_result, _identity
from pfcore._problems._batches import VALUE, Batches
from pfcore._problems._function import FunctionProblem, Variables
from pfcore._problems._moments import MomentProblem

State = tuple[dict[str, Any], dict[str, Array]]


def _options(settings: dict[str, Any]) -> _core.FilterOptions:
    options = _core.FilterOptions()
    if settings["method"] != "search":
        options.method = _core.Method.__members__[settings["method"]]
    options.resampling = _core.Resampling.__members__[settings["resampling"]]
    options.ranking = settings["selection"] == "ranking"
    for name in ("gamma", "damping", "delay", "recombination", "jitter", "seed"):
        setattr(options, name, settings[name])
    return options


class MomentEngine:
    def __init__(self, problem: MomentProblem, starts: Array, settings: dict[str, Any]) -> None:
        if settings["method"] == "search" or settings["max_nfev"]:
            raise ValueError("method='search' needs a FunctionProblem")
        self.problem = problem
        self.settings = settings
        self.native = _core.Filter(
            problem._move(settings["damping_factor"]), starts, _options(settings)
        )
        self._after_step: Callable[[], None] = lambda: None

    def on_progress(self, action: Callable[[], None]) -> None:
        self._after_step = action

    def particles(self) -> Array:
        return self.native.particles()

    def start(self, threads: int) -> None:
        self.native.start(self.problem.family._threads(threads))

    def step(self, threads: int, deadline: float = np.inf) -> bool:
        self.native.step(self.problem.family._threads(threads))
        self._after_step()
        return True

    def close(self) -> None:
        """There are no workers to end."""

    def conclude(self, threads: int, tol: float | None, reason: str) -> dict[str, Any]:
        answer, nfev = self.native.answer(self.problem.family._threads(threads))
        success, message = self.problem._verdict(answer, tol)
        return {
            "x": answer.x.copy(),
            "fun": answer.value,
            "fun_stderr": answer.noise,
            "success": success,
            "message": reason + message,
            "nfev": nfev,
        }

    def identity(self) -> dict[str, Any]:
        return self.problem._description() | self.settings

    def is_same_function(self) -> bool:
        return True

    def state(self) -> State:
        return {
            "problem": self.problem._description(),
            "settings": self.settings,
        }, self.native.save()

    @classmethod
    def restored(
        cls, header: dict[str, Any], arrays: dict[str, Array], family: Family | None
    ) -> MomentEngine:
        saved = header["problem"]
        problem = MomentProblem._from_description(saved, family or built_from(saved["family"]))
        engine = cls(problem, np.zeros((1, problem.family.size)), header["settings"])
        engine.native.restore(arrays)
        return engine


class FunctionEngine:
    def __init__(
        self,
        problem: FunctionProblem,
        variables: Variables,
        settings: dict[str, Any],
        description: dict[str, Any] | None = None,
    ) -> None:
        self.problem = problem
        self.settings = settings
        self._variables = variables
        self._description = kind = description or problem._description()
        self._batches = Batches(problem, variables)
        self._fingerprint = ""
        self._asked_by_first_format = False
        starts, lower, upper, scale = variables.inner()
        _checks.within_memory(
            f"x0's {len(starts):,} particles", len(starts) * 64 * (len(scale) + 10) ** 2
        )
        # The collector cannot see into the core, so a strong reference from it would leak.
        batches = weakref.proxy(self._batches)
        traits = _core.FunctionTraits(kind["residuals"], kind["jac"], kind["pass_rng"])
        native = _core.FunctionProblem(lambda *batch: batches(*batch), lower, upper, scale, traits)
        self.native: _core.Filter | _core.Search
        if settings["method"] != "search":
            move = _core.function_move(native, kind["move"], settings["damping_factor"])
            self.native = _core.Filter(move, starts, _options(settings))
            return
        usual = (200 if kind["residuals"] else 500) * (len(scale) + 1)
        budget = settings["max_nfev"] = settings["max_nfev"] or usual
        if budget < len(starts):
            raise ValueError(f"max_nfev is {budget}, fewer than the {len(starts)} starts in x0")
        options = _core.SearchOptions(kind["move"])
        options.budget = budget
        options.resampling = _core.Resampling.__members__[settings["resampling"]]
        for name in ("gamma", "damping", "damping_factor", "seed"):
            setattr(options, name, settings[name])
        options.naive = problem._search_parts.get("naive", False)
        options.batch_size = problem._search_parts.get("batch", 1)
        if "only" in problem._search_parts:
            options.use_only(problem._search_parts["only"])
        self.native = _core.Search(native, starts, options)

    def on_progress(self, action: Callable[[], None]) -> None:
        self._fingerprint = self._current_fingerprint()
        self._batches.after_batch = action

    def _current_fingerprint(self) -> str:
        return _identity.fingerprint(self.problem._task.functions[0], self.problem._task.args)

    def particles(self) -> Array:
        return self._variables.expand(self.native.particles())

    def start(self, threads: int) -> None:
        if self.native.evaluations() == 0 and self.problem._task.functions[VALUE] is not None:
            self._batches.attempt(lambda: self.native.start(1))

    def step(self, threads: int, deadline: float = np.inf) -> bool:
        """False if it had to pause."""
        self._batches.deadline = deadline
        try:
            started = self.native.evaluations() > 0 or self._batches.attempt(
                lambda: self.native.start(1)
            )
            done = started and self._batches.attempt(lambda: self.native.step(1))
        finally:
            self._batches.deadline = np.inf
        if self.native.finished() and self._batches.after_batch:
            self._batches.after_batch()
        return done

    def close(self) -> None:
        self._batches.workers.close()

    def _step_by_asking(self) -> None:
        self._batches.asking = True
        try:
            self.step(1)
        finally:
            self._batches.asking = False

    def ask(self) -> Array:
        self._asked_by_first_format = False
        while self._batches.pending is None and not self.native.finished():
            self._step_by_asking()
        pending = self._batches.pending
        return pending[0].copy() if pending else np.empty((0, len(self._variables.box)))

    def tell(self, values: Any) -> None:
        if self._asked_by_first_format:
            self._asked_by_first_format = False
            warnings.warn(
                "values are for points that an earlier release asked for, so they are not used; "
                "ask again to carry on",
                stacklevel=3,
            )
            return
        count = len(self.ask())
        if not hasattr(values, "__len__") or len(values) != count or count == 0:
            raise ValueError(f"values must have an entry for each of the {count} points from ask")
        self._batches.record(VALUE, self._batches.as_values("an entry of values", list(values)))
        self._step_by_asking()

    def conclude(self, threads: int, tol: float | None, reason: str) -> dict[str, Any]:
        residuals = self._description["residuals"]
        counts = {
            "nfev": self.native.evaluations() + self._batches.unfinished_evaluations(),
            "nfail": self._batches.failures,
        }
        if isinstance(self.native, _core.Search):
            return (
                _function_result.search_fields(self.native, residuals, self._variables, reason)
                | counts
            )
        self.start(threads)
        answer, counts["nfev"] = self.native.answer(1)
        if not np.isfinite(answer.value):
            success, message = False, "no evaluation succeeded"
        elif tol is not None:
            success = answer.value <= tol
            side = "within" if success else "above"
            message = f"the value is {answer.value:.3g}, {side} tol = {tol:.3g}"
        else:
            best = self.native.history()[-6:, 0]
            noise = (
                8 * answer.noise + 1e-10 * np.ptp(self.native.history()[:, 0])
                if len(best) == 6
                else -1
            )
            success = bool(noise >= 0 and best[:3].mean() - best[3:].mean() <= noise)
            message = (
                "the best value has stopped falling"
                if success
                else "the best value may still fall; run on"
            )
        fields = _function_result.fields_of(answer, residuals, self._variables)
        return fields | counts | {"success": success, "message": reason + message}

    def identity(self) -> dict[str, Any]:
        return self._description | self._variables.description() | self.settings

    def is_same_function(self) -> bool:
        """It costs an evaluation or a few, unless the code and its data are plainly unchanged."""
        best = self.native.best()
        if (
            self._fingerprint == self._current_fingerprint()
            or self.problem._task.functions[VALUE] is None
            or not np.isfinite(best.value)
        ):
            return True
        try:
            x = self._variables.expand(best.x.copy())
            same = _identity.behaves_as_saved(self._batches, x, best)
        finally:
            self.close()
        if same and self.native.finished():
            warnings.warn(
                "checkpoint holds a finished run, whose answer is returned, but fun or its data "
                "may have changed by less than the noise; delete the file to run afresh",
                stacklevel=5,
            )
        return same

    def state(self) -> State:
        batches, arrays = self._batches.state()
        header = {
            "function": self._description | self._variables.description(),
            "fingerprint": self._fingerprint,
            "settings": self.settings,
            "batches": batches,
        }
        return header, arrays | self.native.save()

    @classmethod
    def restored(
        cls, header: dict[str, Any], arrays: dict[str, Array], problem: FunctionProblem | None
    ) -> FunctionEngine:
        saved = header["function"]
        description = {name: saved[name] for name in ("residuals", "move", "jac", "pass_rng")}
        problem = problem or FunctionProblem(None, residuals=saved["residuals"])
        engine = cls(problem, Variables.from_description(saved), header["settings"], description)
        engine.native.restore(arrays)
        engine._batches.restore(header["batches"], arrays)
        if "population" in arrays and engine.native.evaluations():
            engine._leave_first_format()
        engine._fingerprint = header["fingerprint"]
        return engine

    def _leave_first_format(self) -> None:
        """The batches of a step in version 1 are not those that a step asks for now."""
        if isinstance(self.native, _core.Search):
            self.native.write_off(self._batches.unfinished_evaluations())
        self._batches.answers.clear()
        self._asked_by_first_format = True
