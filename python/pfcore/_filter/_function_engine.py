"""What a ``Filter`` does for a ``FunctionProblem``."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._errors import warn
from pfcore._filter._settings import State, filter_options
from pfcore._problems import _function_result, _identity, _weighting
from pfcore._problems._batches import Batches
from pfcore._problems._evaluations import Evaluations
from pfcore._problems._function import FunctionProblem
from pfcore._problems._user_call import VALUE
from pfcore._problems._variables import Variables


class FunctionEngine:
    def __init__(
        self,
        problem: FunctionProblem,
        variables: Variables,
        settings: dict[str, Any],
        description: dict[str, Any],
        sigma: Array | str | None,
    ) -> None:
        self.problem = problem
        self.settings = settings
        self._variables = variables
        self._description = description
        self._batches = Batches(problem, variables, sigma)
        self._asked_by_first_format = False
        # The budget and batch size that the core works to. A change waits for the end of a step,
        # whose batches so far would otherwise not be asked for again.
        self._plan = self._wanted_plan = (0, problem._batch_size or 1)
        native, starts = self._native_problem()
        self.native: _core.Filter | _core.Search
        if settings["method"] == "search":
            self.native = _core.Search(native, starts, self._search_options(starts))
        elif isinstance(sigma, str):
            raise ValueError("sigma='auto' needs method='search'")
        else:
            move = _core.function_move(native, description["move"], settings["damping_factor"])
            self.native = _core.Filter(move, starts, filter_options(settings))

    def _native_problem(self) -> tuple[_core.FunctionProblem, Array]:
        variables, kind = self._variables, self._description
        starts, lower, upper, scale = variables.inner()
        _checks.within_memory(
            f"x0's {len(starts):,} particles", len(starts) * 64 * (len(scale) + 10) ** 2
        )
        # The collector cannot see into the core, so a strong reference from it would leak.
        batches, weak_variables = weakref.proxy(self._batches), weakref.proxy(variables)
        native = _core.FunctionProblem(
            lambda *batch: batches(*batch),
            lower,
            upper,
            scale,
            _core.FunctionTraits(kind["residuals"], kind["jac"], kind["pass_rng"]),
            *variables.inner_flags(),
            (lambda inner: weak_variables.excess(inner)) if variables.constrained else None,
        )
        if variables.constrained and variables.constraints.can_be_checked:
            starts = native.allowed_starts(starts)
        return native, starts

    def _search_options(self, starts: Array) -> _core.SearchOptions:
        settings, parts = self.settings, self.problem._search_parts
        usual = (200 if self._description["residuals"] else 500) * (starts.shape[1] + 1)
        budget = settings["max_nfev"] = settings["max_nfev"] or usual
        if budget < len(starts):
            raise ValueError(f"max_nfev is {budget}, fewer than the {len(starts)} starts in x0")
        self._plan = self._wanted_plan = (budget, self._plan[1])
        options = _core.SearchOptions(self._description["move"])
        options.budget, options.batch_size = self._plan
        options.whiten = isinstance(self._batches.outputs.sigma, str)
        options.resampling = _core.Resampling.__members__[settings["resampling"]]
        for name in ("gamma", "damping", "damping_factor", "seed"):
            setattr(options, name, settings[name])
        options.naive = parts.get("naive", False)
        if "only" in parts:
            options.use_only(parts["only"])
        return options

    def replan(self, budget: int, batch_size: int | None = None) -> None:
        budget = _checks.whole("max_nfev", budget, 1, 10**12)
        if budget < self.settings["max_nfev"]:
            raise ValueError(
                f"max_nfev may only be raised, from {self.settings['max_nfev']}; got {budget}"
            )
        self.settings["max_nfev"] = budget
        self._wanted_plan = (budget, batch_size or self._wanted_plan[1])
        self._follow_plan()

    def _follow_plan(self) -> None:
        between_steps = not self._batches.answers and self._batches.pending is None
        if (
            between_steps
            and self._plan != self._wanted_plan
            and isinstance(self.native, _core.Search)
        ):
            self.native.set_batch_size(self._wanted_plan[1])
            self.native.raise_budget(self._wanted_plan[0])
            self._plan = self._wanted_plan

    def on_progress(self, action: Callable[[], None]) -> None:
        self._batches.after_batch = action

    def evaluations(self) -> Evaluations:
        return self._batches.recorder.evaluations()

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
        self._follow_plan()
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
            warn(
                "values are for points that an earlier release asked for, so they are not used; "
                "ask again to carry on"
            )
            return
        count = len(self.ask())
        if not hasattr(values, "__len__") or len(values) != count or count == 0:
            raise ValueError(f"values must have an entry for each of the {count} points from ask")
        self._batches.tell(list(values))
        self._step_by_asking()

    def conclude(self, threads: int, tol: float | None, reason: str) -> dict[str, Any]:
        if isinstance(self.native, _core.Search):
            fields = self.search_fields(reason)
        else:
            fields = self._filter_fields(self.native, tol, reason)
        fields["message"] += self._note_on_failures()
        return fields | {"njev": self._batches.derivatives, "nfail": self._batches.failures}

    def search_fields(self, reason: str) -> dict[str, Any]:
        assert isinstance(self.native, _core.Search)
        outputs = self._batches.outputs
        fields = _function_result.search_fields(
            self.native, outputs.residuals, self._variables, outputs.weighting, reason
        )
        return fields | {"nfev": self.native.evaluations() + self._batches.unfinished_evaluations()}

    def _note_on_failures(self) -> str:
        outputs = self._batches.outputs
        counts = {
            "ran past the timeout": self._batches.workers.timeouts,
            f"did not have the first one's {len(outputs.kept)} residuals": outputs.misshapen,
        }
        return "".join(f"; {count:,} evaluations {what}" for what, count in counts.items() if count)

    def _filter_fields(
        self, native: _core.Filter, tol: float | None, reason: str
    ) -> dict[str, Any]:
        self.start(1)
        answer, nfev = native.answer(1)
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
        outputs = self._batches.outputs
        fields = _function_result.fields_of(
            answer, outputs.residuals, self._variables, outputs.weighting
        )
        return fields | {"nfev": nfev, "success": success, "message": reason + message}

    def identity(self) -> dict[str, Any]:
        sigma = {"sigma": _weighting.digest(self._batches.outputs.sigma)}
        return self._description | self._variables.description() | sigma | self.settings

    def changed_code(self) -> str | None:
        """The argument that no longer behaves as it did. It costs a few evaluations."""
        if self._variables.constrained and self.native.evaluations():
            record = self.evaluations()
            tried = record.x[:: max(len(record) // 1000, 1)]
            if not (self._variables.constraints.excess(tried) <= 0).all():
                return "constraints"
        if self.problem._task.functions[VALUE] is None:
            return None
        likeness = self._likeness()
        if likeness is _identity.Likeness.DOUBTFUL:
            warn(
                "fun no longer gives the values that the checkpoint holds, at some of its points; "
                "if fun or its data have changed, delete the file to run afresh"
            )
        if likeness is _identity.Likeness.WITHIN_NOISE and self.native.finished():
            warn(
                "checkpoint holds a finished run, whose answer is returned, but fun or its data "
                "may have changed by less than the noise; delete the file to run afresh"
            )
        return "fun" if likeness is _identity.Likeness.DIFFERENT else None

    def _likeness(self) -> _identity.Likeness:
        batches, best = self._batches, self.native.best()
        try:
            likeness = _identity.compare_with_record(batches, self._description["pass_rng"])
            if likeness is None and np.isfinite(best.value):
                likeness = _identity.compare_with_point(
                    batches, self._variables.expand(best.x.copy()), best
                )
            return likeness or _identity.Likeness.SAME
        except ValueError:
            if batches.outputs.misshapen:
                return _identity.Likeness.DIFFERENT
            raise
        finally:
            batches.outputs.misshapen = batches.workers.timeouts = 0
            self.close()

    def state(self) -> State:
        batches, arrays = self._batches.state()
        sigma = self._batches.outputs.sigma
        if isinstance(sigma, np.ndarray):
            arrays["sigma"] = sigma.ravel()
        header = {
            "function": self._description | self._variables.description(),
            "sigma": list(sigma.shape) if isinstance(sigma, np.ndarray) else sigma,
            "settings": self.settings,
            "plan": list(self._plan),
            "batches": batches,
        }
        return header, arrays | self.native.save()

    @classmethod
    def restored(
        cls, header: dict[str, Any], arrays: dict[str, Array], problem: FunctionProblem | None
    ) -> FunctionEngine:
        saved, settings, sigma = header["function"], header["settings"], header.get("sigma")
        description = {name: saved[name] for name in ("residuals", "move", "jac", "pass_rng")}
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
        )
        engine.native.restore(arrays)
        if isinstance(engine.native, _core.Search):
            engine.replan(budget, _checks.whole("batch_size", batch_size, 1, 100_000))
        engine._batches.restore(header["batches"], arrays)
        if "population" in arrays and engine.native.evaluations():
            engine._leave_first_format()
        if isinstance(engine.native, _core.Search):
            engine.replan(settings["max_nfev"], problem._batch_size)
        return engine

    def _leave_first_format(self) -> None:
        """The batches of a step in version 1 are not those that a step asks for now."""
        if isinstance(self.native, _core.Search):
            self.native.write_off(self._batches.unfinished_evaluations())
        self._batches.answers.clear()
        self._batches.recorder.skip(self.native.evaluations())
        self._asked_by_first_format = True
