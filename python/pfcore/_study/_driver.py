"""Running what the core asks for, and telling it each call as soon as it has finished.

The batch driver and the asynchronous driver are the two short loops ``run_batch`` and
``run_until_one_finishes``. Everything that changes the core's run goes through ``ask``, ``enter``
and ``tell_parsed``, which also report it to the checkpoint's journal.
"""

from __future__ import annotations

import dataclasses
import math
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from pfcore import _core
from pfcore._base import _checks, _journal
from pfcore._base._checks import Array
from pfcore._base._errors import attaching
from pfcore._study._earlier import Earlier
from pfcore._study._evaluations import Evaluations
from pfcore._study._function import FunctionProblem
from pfcore._study._named_outputs import MISSING, MissingOutputError, Named, NamedOutputs
from pfcore._study._names import as_rows, in_order
from pfcore._study._outputs import Outputs, shaped
from pfcore._study._user_call import DERIVATIVE, MAP, NAMES, NOT_FINITE, VALUE, Failure, Job
from pfcore._study._variables import Variables
from pfcore._study._workers._workers import Workers

ALL = 2**62
_DERIVATIVES_KEPT = 256
_MOST_REASONS = 1000
_NOTHING = np.empty(0)


class Request(NamedTuple):
    id: int
    which: int
    x: Array
    """In the user's variables."""
    seed: int
    damping: float

    @property
    def key(self) -> tuple[bytes, int]:
        return self.x.tobytes(), self.seed


class Driver:
    def __init__(
        self,
        native: _core.AskTell,
        problem: FunctionProblem,
        variables: Variables,
        sigma: Array | str | None,
        batch_size: int,
        named: NamedOutputs | None = None,
    ) -> None:
        self.named = named
        self.native, self.variables, self.batch_size = native, variables, batch_size
        self.call = dataclasses.replace(
            problem._task, names=variables.names, whole=tuple(variables.whole.tolist())
        )
        self.workers = Workers(problem._workers, self.call, problem._timeout, batch_size)
        self.outputs = Outputs(
            problem._residuals, self.call.tolerate_errors, sigma, native, problem._sigma_labels
        )
        self.failures: Counter[str] = Counter()
        """Of the calls that were asked for, by their reason."""
        self.derivatives = 0
        self.on_event: Callable[[dict[str, Any], Array], None] | None = None
        self._reasons = [""]
        # Those that came with recent values, under jac=True.
        self._known_derivatives: dict[tuple[bytes, int], Any] = {}

    # What changes the run.

    def ask(self, count: int, *, batch: bool) -> list[Request]:
        if self.on_event:
            self.on_event({"ask": count, "batch": batch}, _NOTHING)
        return self._requests((self.native.ask_batch if batch else self.native.ask)(count))

    def enter(self, x: Array, seed: int, charged: bool = False) -> Request:
        """A point that was never asked for."""
        if self.on_event:
            self.on_event({"enter": seed, "charged": charged}, x)
        return Request(
            self.native.enter(self.variables.contract(x), x, seed, charged),
            VALUE,
            x,
            seed,
            math.nan,
        )

    def enter_earlier(self, earlier: Earlier, used: Iterable[bool]) -> None:
        """Those of the calls from before the run that are ``used``."""
        for x, outputs, seed, seconds, reason, flat in compress(zip(*earlier, strict=True), used):
            failure = Failure(reason) if reason else NOT_FINITE
            output = outputs if np.isfinite(outputs).all() else failure
            others = self.named.in_order(flat) if self.named else _NOTHING
            self.tell_parsed(self.enter(x, seed), Named(output, others), seconds)

    def tell_parsed(
        self, request: Request, output: Array | Failure | Named, seconds: float = math.nan
    ) -> None:
        output, others = output if isinstance(output, Named) else (output, _NOTHING)
        reason, vector = (output.reason, _NOTHING) if isinstance(output, Failure) else ("", output)
        if reason not in self._reasons and len(self._reasons) > _MOST_REASONS:
            reason = reason.partition(":")[0]
        if reason not in self._reasons:
            self._reasons.append(reason)
        # A point that was entered has no damping.
        asked = not math.isnan(request.damping)
        if reason and request.which == VALUE and asked:
            self.failures[reason] += 1
        self.derivatives += request.which == DERIVATIVE
        try:
            self.native.tell(request.id, vector, seconds, self._reasons.index(reason), others)
        finally:
            if self.on_event:
                event = {
                    "tell": request.id,
                    "which": request.which,
                    "seed": request.seed,
                    "asked": asked,
                }
                self.on_event(
                    event | {"seconds": seconds, "reason": reason, "others": len(others)},
                    np.concatenate([request.x, others, vector]),
                )

    def tell(
        self, request: Request, output: Any, seconds: float = math.nan, name: str = ""
    ) -> None:
        """Takes what the user's function gave."""
        try:
            parsed = self.parsed(request, output, name)
        except MissingOutputError as error:
            self.tell_parsed(request, Named(MISSING, error.others), seconds)
            refusal = ValueError(f"{error}; the call is kept in this error's evaluations")
            with attaching("evaluations", self.evaluations):
                raise refusal from None
        self.tell_parsed(request, parsed, seconds)

    def _replay(self, journal: bytes) -> None:
        """Catches up with a journal. A value is only ever paired with its own point: once the core
        asks for other points, as another release or machine may, the rest are entered as they
        are."""
        out, same = {each.id: each for each in self.out()}, True
        for event, numbers in _journal.unpacked(journal):
            if "tell" in event:
                sizes = np.cumsum([len(self.variables.box), event.get("others", 0)])
                x, others, vector = np.split(numbers, sizes)
                told = Request(
                    event["tell"],
                    event["which"],
                    x,
                    event["seed"],
                    0 if event["asked"] else math.nan,
                )
                asked = out.pop(told.id, None)
                same = (
                    same
                    and asked is not None
                    and (asked.which, asked.key) == (told.which, told.key)
                )
                if not same and told.which == VALUE:
                    told = told._replace(id=self.enter(x, told.seed, event["asked"]).id)
                if same or told.which == VALUE:
                    self.tell_parsed(
                        told,
                        Named(Failure(event["reason"]) if event["reason"] else vector, others),
                        event["seconds"],
                    )
            elif same and "enter" in event:
                entered = self.enter(numbers, event["enter"], event["charged"])
                out[entered.id] = entered
            elif same:
                out |= {each.id: each for each in self.ask(event["ask"], batch=event["batch"])}

    # The two drivers.

    def run_batch(self) -> bool:
        """False if there was nothing to run."""
        requests = self.out() or self.ask(ALL, batch=True)
        if values := [each for each in requests if each.which == VALUE]:
            self.workers.note_batch(len(values))
        self.run(requests)
        return bool(requests)

    def run_until_one_finishes(self) -> bool:
        """Gives each free worker a point, and waits until one is free again."""
        out = self.out()
        if len(out) < self.batch_size:
            out += self.ask(self.batch_size - len(out), batch=False)
        self._submit(self.runnable(out)[: max(self.batch_size - len(self.workers.busy), 0)])
        if self.workers.busy:
            self._collect({each.id: each for each in out})
        return bool(out)

    def drain(self) -> None:
        """Waits for the calls that are running."""
        out = {each.id: each for each in self.out()}
        while self.workers.busy:
            self._collect(out)

    def run(self, requests: Sequence[Request]) -> None:
        by_id = {each.id: each for each in requests}
        for which in sorted({each.which for each in requests}):
            part = [each for each in requests if each.which == which]
            # The first success fixes the number of outputs, so until then the order matters.
            if which == VALUE and not self.outputs.width and self.workers.capacity != 1:
                self._run_in_order(part)
                continue
            self._submit([each for each in part if each.id not in self.workers.busy])
            for each in part:
                while each.id in self.workers.busy:
                    self._collect(by_id)

    def run_ids(self, ids: Sequence[int]) -> bool:
        self.run(self._requests(self.native.requests(ids)))
        return True

    def _run_in_order(self, requests: Sequence[Request]) -> None:
        waiting, early = list(requests), dict[int, tuple[Any, float]]()
        self._submit([each for each in requests if each.id not in self.workers.busy])
        try:
            while waiting:
                for key, output, seconds in self._finished():
                    early[key] = output, seconds
                for each in [each for each in waiting if each.id in early]:
                    if each is waiting[0] or self.outputs.width:
                        waiting = [other for other in waiting if other is not each]
                        self.tell(each, *early.pop(each.id))
        finally:
            for each in waiting:
                if each.id in early:
                    self.tell(each, *early[each.id])

    # Between the core and the workers.

    def _requests(self, columns: tuple[Any, ...]) -> list[Request]:
        ids, calls, inner, seeds, dampings = columns
        return list(map(Request, ids, calls, self.variables.expand(inner), seeds, dampings))

    def in_batches(self, count: int) -> int:
        """Rounded up to whole batches."""
        return math.ceil(count / self.batch_size) * self.batch_size

    def out(self) -> list[Request]:
        return self._requests(self.native.out())

    def runnable(self, out: Sequence[Request]) -> list[Request]:
        """Those that no worker has. Under jac=True a derivative waits for its value."""
        idle = [each for each in out if each.id not in self.workers.busy]
        if not self.call.returns_derivative:
            return idle
        awaited = {each.key for each in out if each.which == VALUE}
        return [each for each in idle if each.which != DERIVATIVE or each.key not in awaited]

    def _submit(self, requests: Sequence[Request]) -> None:
        jobs, rows = [], []
        for each in requests:
            which = each.which
            if which == DERIVATIVE and self.call.returns_derivative:
                if each.key in self._known_derivatives:
                    self.tell(each, (None, self._known_derivatives[each.key]))
                    continue
                which = VALUE
            if self.call.functions[which] is None:
                raise ValueError(
                    f"this filter has no {NAMES[which]}; use ask and tell, or load it with "
                    "its problem"
                )
            if which == VALUE and self.call.vectorized:
                rows.append(each)
            else:
                extra = (each.damping,) if which == MAP else ()
                jobs.append(Job(which, each.x[None], [each.seed], extra, (each.id,)))
        size = math.ceil(len(rows) / (self.workers.capacity or len(rows))) if rows else 1
        for first in range(0, len(rows), size):
            ids, _, points, seeds, _ = zip(*rows[first : first + size], strict=True)
            jobs.append(Job(VALUE, np.array(points), list(seeds), (), ids))
        self.workers.submit(jobs)

    def _finished(self) -> Iterable[tuple[int, Any, float]]:
        for job, reply in self.workers.collect():
            for key, output in zip(job.ids, reply.outputs, strict=True):
                yield key, output, reply.seconds / len(job.ids)

    def _collect(self, requests: dict[int, Request]) -> None:
        for key, output, seconds in self._finished():
            if key in requests:
                self.tell(requests[key], output, seconds)

    def parsed(self, request: Request, output: Any, name: str = "") -> Array | Failure | Named:
        """As the core takes it."""
        variables, dim = self.variables, len(request.x)
        if isinstance(output, Failure):
            return output
        if request.which == MAP:
            image = shaped(
                "move", in_order("the result of move", output, variables.names), (1, dim), (dim,)
            )
            return variables.contract(image).ravel()
        derivative = output
        if self.call.returns_derivative:
            output, derivative = (None, None) if output is None else output
            known = self._known_derivatives
            known[request.key] = derivative
            while len(known) > _DERIVATIVES_KEPT + self.batch_size:
                del known[next(iter(known))]
        if request.which == VALUE and self.named:
            return self.named.parsed(name or "the result of fun", output, self.outputs)
        if request.which == VALUE:
            return self.outputs.vector(name or "the result of fun", output)
        if isinstance(derivative, dict):
            derivative = as_rows("the result of jac", derivative, variables.names)
        return variables.chain(self.outputs.derivative(derivative, dim), request.x).ravel()

    @property
    def limited(self) -> list[str]:
        return [name for name, _, _ in self.named.limits] if self.named else []

    def try_out(self, points: Array, seeds: Sequence[int]) -> Array:
        """The unweighted outputs of fun, then those with limits. They are neither counted nor
        logged."""
        requests = [
            Request(~k, VALUE, x, seed, 0)
            for k, (x, seed) in enumerate(zip(points, seeds, strict=True))
        ]
        rows = np.full((len(points), max(self.outputs.width, 1) + len(self.limited)), np.nan)
        self._submit(requests)
        while self.workers.busy:
            for key, output, _ in self._finished():
                vector = self.parsed(requests[~key], output)
                vector, others = vector if isinstance(vector, Named) else (vector, _NOTHING)
                if not isinstance(vector, Failure):
                    row = np.r_[vector, others[: len(self.limited)]]
                    rows[~key] = row if len(row) == rows.shape[1] else np.nan
        return rows

    # What is kept.

    def evaluations(self) -> Evaluations:
        return Evaluations._from_log(
            self.native.measurements(),
            self.variables,
            self.outputs.residuals,
            self._reasons,
            self.named.names if self.named else [],
        )

    def state(self) -> dict[str, Any]:
        return {
            "width": len(self.outputs.kept),
            "masked": np.flatnonzero(~self.outputs.kept).tolist(),
            "labels": self.outputs.labels,
            "sigma_order": self.outputs.sigma_order,
            "others": self.named and list(self.named.names),
            "reasons": list(self._reasons),
            "failures": dict(self.failures),
            "derivatives": self.derivatives,
        }

    def restore(self, saved: dict[str, Any], fields: dict[str, Array], journal: bytes) -> None:
        kept = np.ones(_checks.whole("width", saved["width"], 0, 10**8), bool)
        kept[saved["masked"]] = False
        self.outputs.labels, self.outputs.sigma_order = (
            saved.get("labels"),
            saved.get("sigma_order"),
        )
        # A search that has to start its optimisers afresh needs the weights at once.
        if weighting := self.outputs.weighting_for(kept):
            fields = fields | weighting.as_fields("log.whitening.")
        self.native.restore(fields)
        if self.named:
            self.named.in_order(dict.fromkeys(map(str, saved["others"]), math.nan))
        self.outputs.settle(kept)
        self._reasons = ["", *map(str, saved["reasons"][1:])]
        self.failures = Counter(
            {
                reason: _checks.whole("failures", count, 0, ALL)
                for reason, count in saved["failures"].items()
            }
        )
        self.derivatives = _checks.whole("derivatives", saved["derivatives"], 0, ALL)
        self._replay(journal)
