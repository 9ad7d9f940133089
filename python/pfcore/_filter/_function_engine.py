"""What a ``Filter`` does for a ``FunctionProblem``."""

from __future__ import annotations

import math
import time
import weakref
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checkpoint import Checkpoint, State
from pfcore._base._checks import Array
from pfcore._base._errors import warn
from pfcore._base._journal import Event
from pfcore._base._text import printable
from pfcore._filter import _old_formats, _telling
from pfcore._filter._settings import filter_options
from pfcore._result import _fields
from pfcore._study import _evaluations, _identity, _weighting
from pfcore._study._driver import ALL, Driver, Request
from pfcore._study._evaluations import Earlier, Evaluations
from pfcore._study._function import FunctionProblem
from pfcore._study._user_call import NOT_FINITE, PENALTY, TIMED_OUT, VALUE, WRONG_LENGTH, Failure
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
        self._batch_size = batch_size or problem._calls_at_once()
        self._checkpoint: Checkpoint | None = None
        # Whether points may be out that an earlier release asked for; and whether the last ask
        # was for a whole batch.
        self._upgraded, self._asks_for_batches = False, True
        self._entries_when_loaded = 0
        native, starts = self._native_problem()
        self.native: _core.FunctionFilter | _core.Search
        if settings["method"] == "search":
            options = self._search_options(starts, isinstance(sigma, str))
            self.native = _core.Search(native, starts, options, _evaluations.MAX_BYTES)
        elif isinstance(sigma, str) or problem._asynchronous:
            option = "asynchronous=True" if problem._asynchronous else "sigma='auto'"
            raise ValueError(f"{option} needs method='search'")
        else:
            self.native = _core.FunctionFilter(
                native,
                starts,
                filter_options(settings),
                description["move"],
                settings["damping_factor"],
                _evaluations.MAX_BYTES,
            )
        self._driver = Driver(self.native, problem, variables, sigma, self._batch_size)

    def _native_problem(self) -> tuple[_core.FunctionProblem, Array]:
        variables, kind = self.variables, self._description
        starts, lower, upper, scale = variables.inner()
        _checks.within_memory(
            f"x0's {len(starts):,} particles", len(starts) * 64 * (len(scale) + 10) ** 2
        )
        # The collector cannot see into the core, so a strong reference from it would leak.
        weak_variables = weakref.proxy(variables)
        native = _core.FunctionProblem(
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

    def _search_options(self, starts: Array, whiten: bool) -> _core.SearchOptions:
        settings, parts = self.settings, self.problem._search_parts
        usual = (200 if self._description["residuals"] else 500) * (starts.shape[1] + 1)
        budget = settings["max_nfev"] = settings["max_nfev"] or usual
        if budget < len(starts):
            raise ValueError(f"max_nfev is {budget}, fewer than the {len(starts)} starts in x0")
        options = _core.SearchOptions(self._description["move"])
        options.budget, options.batch_size, options.whiten = budget, self._batch_size, whiten
        options.resampling = _core.Resampling.__members__[settings["resampling"]]
        for name in ("gamma", "damping", "damping_factor", "seed"):
            setattr(options, name, settings[name])
        options.naive, options.least_places = parts.get("naive", False), parts.get("places", 0)
        if "only" in parts:
            options.use_only(parts["only"])
        return options

    def start_from(self, earlier: Earlier) -> None:
        """Enters calls that were made before the run."""
        self.settings["evaluations"] = earlier.digest()
        self._driver.outputs.expect(earlier.outputs)
        for x, outputs, seed, seconds, reason, allowed in zip(
            *earlier, self._allowed("evaluations", earlier.x), strict=True
        ):
            if allowed:
                failure = Failure(reason) if reason else NOT_FINITE
                output = outputs if np.isfinite(outputs).all() else failure
                self._driver.tell_parsed(self._driver.enter(x, seed), output, seconds)

    def _allowed(self, name: str, points: Array) -> Any:
        allowed = self.variables.allows(points)
        if not allowed.all():
            warn(
                f"{np.count_nonzero(~allowed):,} of the {len(points):,} points in {name} are not "
                "used, since they break the bounds, integrality or the constraints"
            )
        return allowed

    def replan(self, budget: int, batch_size: int | None = None) -> None:
        assert isinstance(self.native, _core.Search)
        budget = _checks.whole("max_nfev", budget, 1, 10**12)
        if budget < self.settings["max_nfev"]:
            raise ValueError(
                f"max_nfev may only be raised, from {self.settings['max_nfev']}; got {budget}"
            )
        self.settings["max_nfev"] = budget
        self._batch_size = self._driver.batch_size = batch_size or self._batch_size
        if self._checkpoint:
            self._checkpoint.outdate()
        self.native.set_batch_size(self._batch_size)
        self.native.raise_budget(budget)

    def keep_in(self, checkpoint: Checkpoint) -> None:
        self._checkpoint, outputs = checkpoint, self._driver.outputs
        outputs.on_settling = checkpoint.outdate
        self._driver.on_event = lambda event, numbers: checkpoint.record(event, numbers, self.state)

    def evaluations(self) -> Evaluations:
        return self._driver.evaluations()

    def particles(self) -> Array:
        return self.variables.expand(self.native.particles())

    # Running the calls.

    @property
    def can_call(self) -> bool:
        return self.problem._task.functions[VALUE] is not None

    def try_out(self, x: Array) -> Array:
        """The outputs of one call that is no part of the run; NaN if it fails."""
        return self._driver.try_out(x[None], [0])[0]

    def start(self, threads: int) -> None:
        if self.can_call:
            while not self.native.has_measured_starts() and self._driver.run_batch():
                pass

    def step(self, threads: int, deadline: float = math.inf) -> bool:
        """False if the deadline came first."""
        driver, before = self._driver, self.native.iteration()
        run = driver.run_until_one_finishes if self.problem._asynchronous else driver.run_batch
        self._upgraded = False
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
        if self._driver.workers.busy:
            self._driver.drain()
            self._save_if_finished()

    def close(self) -> None:
        self._driver.workers.close()

    # Leaving the calls to the user.

    def _values_out(self) -> list[Request]:
        """Derivatives and the user's map are still run here."""
        driver = self._driver
        while others := [each for each in driver.runnable(driver.out()) if each.which != VALUE]:
            driver.run(others)
        return [each for each in driver.out() if each.which == VALUE]

    def ask(self, count: int | None) -> Array:
        if not self.variables.constraints.can_be_checked:
            warn("tell will need the nonlinear constraints: use Filter.load(path, problem=...)")
        self._upgraded, self._asks_for_batches = False, count is None
        new = self._values_out()
        if count is None:
            # Whole batches, of about twice as many points as there are variables at the least.
            most = (
                math.ceil((2 * len(self.variables.free) + 4) / self._batch_size) * self._batch_size
            )
            while not new and self._driver.ask(
                most if self.settings["max_nfev"] else ALL, batch=True
            ):
                new = self._values_out()
        else:
            new = []
            while len(new) < count and (more := self._driver.ask(count - len(new), batch=False)):
                new += [each for each in more if each.which == VALUE]
                self._values_out()
            if count and not new:
                self._warn_of_forgotten_points()
        self._save_if_finished()
        return np.array([each.x for each in new]).reshape(-1, len(self.variables.box))

    def _warn_of_forgotten_points(self) -> None:
        """The search cannot finish without them, and their asker may have died."""
        out = [each.id for each in self._values_out()]
        if out and max(out) < self._entries_when_loaded:
            self._entries_when_loaded = 0
            warn(
                f"the search is waiting for {len(out)} points that were asked for before it was "
                "loaded; if they were lost, ask() with no count gives them again"
            )

    def tell(self, values: Any, x: Any) -> None:
        if x is None and self._upgraded:
            self._upgraded = False
            warn(
                "values are for points that an earlier release asked for, so they are not used; "
                "tell them again with their points as x, or ask again to carry on"
            )
            return
        if x is None and not self._values_out() and self._asks_for_batches:
            self.ask(None)
        out = self._values_out()
        requests: list[Request | None] = list(out)
        points = np.array([each.x for each in out])
        if x is not None:
            points, single = _telling.points_of(
                x, values, self.variables.names, len(self.variables.box)
            )
            values, requests = [values] if single else values, _telling.matched(points, out)
        values = _telling.in_row_order(values, len(points), x)
        self._tell_each(requests, points, values)
        # So that a search which has nothing more to ask for says that it has finished.
        if not self._values_out() and self._asks_for_batches and x is None:
            self._driver.ask(0, batch=True)
            self._values_out()
        self._save_if_finished()

    def _tell_each(self, requests: list[Request | None], points: Array, values: list[Any]) -> None:
        """Nothing is kept unless every entry can be."""
        driver = self._driver
        new = [k for k, request in enumerate(requests) if request is None]
        if new and not isinstance(self.native, _core.Search):
            raise ValueError("x has a point that is not out; only method='search' takes those")
        outputs = [
            driver.parsed(
                request or Request(-1, VALUE, x, 0, math.nan), value, "an entry of values"
            )
            for request, x, value in zip(requests, points, values, strict=True)
        ]
        for k, allowed in zip(new, self._allowed("x", points[new]) if new else (), strict=True):
            if allowed:
                requests[k] = driver.enter(points[k], self.native.entries())
        for request, output in zip(requests, outputs, strict=True):
            if request is not None:
                driver.tell_parsed(request, output)

    # The result.

    def conclude(self, threads: int, tol: float | None, reason: str) -> dict[str, Any]:
        self.drain()
        if isinstance(self.native, _core.Search):
            fields = self.search_fields(reason)
        else:
            fields = self._filter_fields(self.native, tol, reason)
        failures = self._driver.failures + Counter({PENALTY.reason: self.native.penalties()})
        if (count := failures[PENALTY.reason]) > 1:
            warn(
                f"fun gave a huge constant in {count:,} calls, which count as failed; return "
                "NaN for a failure, or if that is a real cost, add the rest of the value to it"
            )
        fields["message"] += self._note_on_failures(failures)
        return fields | {"njev": self._driver.derivatives, "nfail": failures.total()}

    def search_fields(self, reason: str) -> dict[str, Any]:
        assert isinstance(self.native, _core.Search)
        outputs = self._driver.outputs
        fields = _fields.search_fields(self.native, outputs.residuals, self.variables, reason)
        return fields | {"nfev": self.native.evaluations()}

    def _note_on_failures(self, failures: Counter[str]) -> str:
        calls, outputs = self.native.completed(), self._driver.outputs
        if not outputs.width and np.any(outputs.never_finite):
            places = np.flatnonzero(outputs.never_finite)
            shown = ", ".join(map(str, places[:10])) + (", ..." if len(places) > 10 else "")
            return (
                f"; residuals {shown} were not finite in any call: if those observations are "
                "missing, leave them out, or return a NumPy masked array that masks them"
            )
        counts = {
            TIMED_OUT.reason: failures[TIMED_OUT.reason],
            f"did not have the first one's {len(self._driver.outputs.kept)} residuals": failures[
                WRONG_LENGTH.reason
            ],
        }
        note = "".join(f"; {count:,} evaluations {what}" for what, count in counts.items() if count)
        if 2 * failures.total() > calls:
            commonest = printable(failures.most_common(1)[0][0])
            note += (
                f"; {failures.total():,} of the {calls:,} evaluations failed, and the "
                f"commonest reason was: {commonest}"
            )
        return note

    def _filter_fields(
        self, native: _core.FunctionFilter, tol: float | None, reason: str
    ) -> dict[str, Any]:
        while not native.has_measured_starts():
            self._driver.run_batch()
        # The core enters these evaluations itself, which the journal cannot hold.
        on_event, self._driver.on_event = self._driver.on_event, None
        try:
            answer, nfev = native.answer(self._driver.run_ids)
        finally:
            self._driver.on_event = on_event
            if self._checkpoint:
                self._checkpoint.outdate()
        if not np.isfinite(answer.value):
            success, message = False, "no evaluation succeeded"
        elif tol is not None:
            success = answer.value <= tol
            side = "within" if success else "above"
            message = f"the value is {answer.value:.3g}, {side} tol = {tol:.3g}"
        else:
            best = native.history()[-6:, 0]
            noise = (
                8 * answer.noise + 1e-10 * np.ptp(native.history()[:, 0]) if len(best) == 6 else -1
            )
            success = bool(noise >= 0 and best[:3].mean() - best[3:].mean() <= noise)
            message = (
                "the best value has stopped falling"
                if success
                else "the best value may still fall; run on"
            )
        outputs = self._driver.outputs
        fields = _fields.fields_of(answer, outputs.residuals, self.variables, outputs.weighting)
        return fields | {"nfev": nfev, "success": success, "message": reason + message}

    # Saving and resuming.

    def identity(self) -> dict[str, Any]:
        sigma = {"sigma": _weighting.digest(self._driver.outputs.sigma)}
        # A resumed run keeps the coordinates that it began in.
        variables = self.variables.description() | {"ratios": None}
        return self._description | variables | sigma | self.settings

    def changed_code(self) -> str | None:
        """The argument that no longer behaves as it did. It costs a few evaluations."""
        if self.variables.constrained and self.native.evaluations():
            record = self.evaluations()
            tried = record.x[:: max(len(record) // 1000, 1)]
            if not (self.variables.constraints.excess(tried) <= 0).all():
                return "constraints"
        if not self.can_call:
            return None
        try:
            likeness = _identity.compare(
                self._driver, self.native, self.variables, self._description["pass_rng"]
            )
        finally:
            self.close()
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

    def state(self) -> State:
        sigma, arrays = self._driver.outputs.sigma, self.native.save()
        if isinstance(sigma, np.ndarray):
            arrays["sigma"] = sigma.ravel()
        header = {
            "function": self._description | self.variables.description(),
            "sigma": list(sigma.shape) if isinstance(sigma, np.ndarray) else sigma,
            "settings": self.settings,
            "plan": [self.settings["max_nfev"] or 0, self._batch_size],
            "driver": self._driver.state(),
            "upgraded": self._upgraded,
        }
        return header, arrays

    @classmethod
    def restored(
        cls,
        header: dict[str, Any],
        arrays: dict[str, Array],
        journal: Iterable[Event],
        problem: FunctionProblem | None,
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
            _checks.whole("batch_size", batch_size, 1, 100_000),
        )
        old = _old_formats.is_old(arrays)
        driver, fields = (
            _old_formats.of_a_function(header, arrays, engine.variables)
            if old
            else (header["driver"], arrays)
        )
        engine._driver.restore(driver, fields)
        engine._driver.replay(journal)
        engine._entries_when_loaded = engine.native.entries()
        engine._upgraded = bool(header.get("upgraded", old and engine.native.completed()))
        if isinstance(engine.native, _core.Search):
            engine.replan(
                settings["max_nfev"],
                problem._calls_at_once() if problem._asynchronous else problem._batch_size,
            )
        return engine
