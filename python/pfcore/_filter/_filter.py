"""The particle filter."""

from __future__ import annotations

import contextlib
import numbers
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pfcore import _core
from pfcore._base import _checks, _files
from pfcore._base._checkpoint import Checkpoint
from pfcore._base._checks import Array, Seed
from pfcore._base._errors import attaching
from pfcore._base._pickling import pickled
from pfcore._base._progress import progress_bar
from pfcore._families import _registry
from pfcore._filter._function_engine import FunctionEngine
from pfcore._filter._moment_engine import MomentEngine
from pfcore._filter._moment_problem import MomentProblem
from pfcore._study._earlier import parse_earlier
from pfcore._study._function import FunctionProblem

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from scipy.optimize import OptimizeResult

_HISTORY = ("best", "median", "ess", "damping", "nfev")


class Filter:
    """A population of noisy local optimisers, weighed and resampled after every step.

    After a step, ``particles``, ``values`` and ``weights`` describe the population that was
    weighed. ``ancestors`` and ``damping`` describe its offspring: the next step moves a copy of
    ``particles[ancestors[i]]`` with ``damping[i]``.

    Args:
        problem: What to minimise.
        x0: Starting points, as a row for each particle. For a ``FunctionProblem`` it may be a
            dict, or None if the bounds are finite.
        method: "naive" never resamples. "generic" does. "modified" also gives the i-th child of a
            particle its parent's damping divided by ``gamma ** (i - 1)``. "search", for a
            ``FunctionProblem``, picks its own population and schedule to suit ``max_nfev``.
        gamma: The ratio of that ladder.
        seed: The same seed gives the same bits for any number of threads.
        threads: By default, as many as the CPUs that this process may use.
        resampling: "multinomial", "systematic", "stratified" or "residual".
        damping: Every particle's first Levenberg-Marquardt lambda.
        damping_factor: For a ``MomentProblem``, it divides lambda after a step that helped, and
            multiplies it otherwise. For a function, it sets how far a failed step is cut back.
        delay: The number of iterations that run without resampling.
        selection: Weigh particles by "value", as the paper does, or by "ranking".
        recombination: The chance that a child takes each coordinate from one of two parents.
        jitter: The deviation of noise added to each child before it moves, which randomises a
            deterministic move.
        max_nfev: The budget of "search".
        checkpoint: A file that is written as the run goes, and resumed from if it is there.
        evaluations: Earlier calls for a search to start from: a result's ``evaluations``, their
            frame, or ``(x, outputs)``. They cost no budget.
    """

    __module__ = "pfcore"

    def __init__(
        self,
        problem: MomentProblem | FunctionProblem,
        x0: Any,
        method: str = "modified",
        gamma: float = 1.1,
        seed: Seed = 0,
        threads: int | None = None,
        *,
        resampling: str = "multinomial",
        damping: float = 1.0,
        damping_factor: float = 10.0,
        delay: int = 0,
        selection: str = "value",
        recombination: float = 0.0,
        jitter: float = 0.0,
        max_nfev: int | None = None,
        checkpoint: _files.PathLike | None = None,
        evaluations: Any = None,
    ) -> None:
        settings = {
            "method": _checks.choice("method", method, [*_core.Method.__members__, "search"]),
            "gamma": _checks.positive("gamma", gamma),
            "resampling": _checks.choice("resampling", resampling, _core.Resampling.__members__),
            "damping": _checks.positive("damping", damping),
            "damping_factor": _checks.positive("damping_factor", damping_factor),
            "delay": _checks.whole("delay", delay, 0),
            "selection": _checks.choice("selection", selection, ("value", "ranking")),
            "recombination": _checks.positive("recombination", recombination, or_zero=True),
            "jitter": _checks.positive("jitter", jitter, or_zero=True),
            "max_nfev": None
            if max_nfev is None
            else _checks.whole("max_nfev", max_nfev, 1, 10**12),
            "seed": _checks.core_seed(seed),
        }
        if method != "search" and max_nfev is not None:
            raise ValueError("max_nfev is for method='search'; the others run for max_iter steps")
        if method == "search" and (recombination or jitter or delay or selection != "value"):
            raise ValueError("method='search' takes no selection, recombination, delay or jitter")
        if method != "search" and evaluations is not None:
            raise ValueError("evaluations is for method='search'")
        if isinstance(problem, FunctionProblem):
            variables, kind = problem._variables(x0), problem._description()
            engine = FunctionEngine(problem, variables, settings, kind, problem._sigma)
            if evaluations is not None:
                engine.start_from(
                    parse_earlier(
                        evaluations,
                        variables.names,
                        len(variables.box),
                        kind["residuals"],
                        engine.driver.named,
                    )
                )
            self._adopt(engine, threads)
        elif isinstance(problem, MomentProblem):
            self._adopt(MomentEngine(problem, problem._starts(x0), settings), threads)
        else:
            raise ValueError(
                f"problem must be a MomentProblem or FunctionProblem, got {type(problem).__name__}"
            )
        if checkpoint is not None:
            self._use_checkpoint(checkpoint, fixed_seed=isinstance(seed, numbers.Integral))

    def _adopt(self, engine: MomentEngine | FunctionEngine, threads: int | None) -> None:
        self._engine = engine
        self._native = engine.native
        self._threads = _checks.thread_count(threads)
        self._checkpoint: Checkpoint | None = None
        self._lock = threading.RLock()
        self._depth = 0

    def _use_checkpoint(self, path: _files.PathLike, fixed_seed: bool) -> None:
        checkpoint = Checkpoint(path)
        with checkpoint.in_use():
            if checkpoint.path.exists():
                self._resume(checkpoint, fixed_seed)
        self._checkpoint = checkpoint
        self._engine.keep_in(checkpoint)

    def _resume(self, checkpoint: Checkpoint, fixed_seed: bool) -> None:
        path = checkpoint.shown
        saved = Filter.load(path, problem=self.problem, threads=self._threads)._engine
        budget = self._engine.settings["max_nfev"] or 0
        if isinstance(saved, FunctionEngine) and 0 < (saved.settings["max_nfev"] or 0) < budget:
            saved.replan(budget)
        ours, theirs = self._engine.identity(), saved.identity()
        different = [
            name
            for name in ours
            if ours[name] != theirs.get(name) and (fixed_seed or name != "seed")
        ]
        if not different and isinstance(saved, FunctionEngine) and (name := saved.changed_code()):
            different = [name]
        if different == ["max_nfev"] and (most := saved.settings["max_nfev"]):
            raise ValueError(
                f"checkpoint {path} has a different max_nfev; give max_nfev={most} or more to "
                "carry on from it"
            )
        checkpoint.refuse_if(different)
        self._adopt(saved, self._threads)

    @contextlib.contextmanager
    def _at_work(self, ends_workers: bool = True) -> Iterator[None]:
        """Has the filter and its checkpoint to itself. The workers end with the outermost use."""
        file = self._checkpoint.in_use() if self._checkpoint else contextlib.nullcontext()
        with self._lock, file:
            self._depth += 1
            try:
                yield
            except BaseException:
                ends_workers = True
                raise
            finally:
                self._depth -= 1
                if ends_workers and not self._depth:
                    self._engine.close()

    @property
    def problem(self) -> MomentProblem | FunctionProblem:
        """What is being minimised."""
        return self._engine.problem

    @property
    def particles(self) -> Array:
        """The points of the population, as rows."""
        with self._lock:
            return self._engine.particles()

    @property
    def values(self) -> Array:
        """Each particle's noisy value."""
        with self._at_work():
            self._engine.start(self._threads)
            return self._native.values()

    @property
    def weights(self) -> Array:
        """Each particle's weight. They sum to 1."""
        with self._lock:
            return self._native.weights()

    @property
    def damping(self) -> Array:
        """The damping of each child in the next step."""
        with self._lock:
            return np.array(self._native.damping())

    @property
    def ancestors(self) -> NDArray[np.int64]:
        """The particle that each child of the next step is a copy of."""
        with self._lock:
            return np.array(self._native.ancestors(), dtype=np.int64)

    @property
    def nit(self) -> int:
        """The number of steps taken."""
        with self._lock:
            return self._native.iteration()

    @property
    def history(self) -> dict[str, NDArray[Any]]:
        """For each step: the ``best`` and ``median`` values, the weights' effective sample size
        ``ess``, the best particle's ``damping``, and the evaluations so far, ``nfev``."""
        with self._lock:
            columns: dict[str, NDArray[Any]] = dict(
                zip(_HISTORY, self._native.history().T.copy(), strict=True)
            )
        columns["nfev"] = columns["nfev"].astype(np.int64)
        return columns

    @property
    def finished(self) -> bool:
        """Whether a search has come to its end. The other methods never do."""
        with self._lock:
            return self._native.finished()

    def step(self) -> None:
        """Move, weigh and resample once. If it is interrupted, the filter stays as it was."""
        with self._at_work():
            self._engine.step(self._threads)
            self._engine.drain()

    def ask(self, n: int | None = None) -> Array:
        """Points at which a ``FunctionProblem`` needs values, as rows; none once it has finished.

        Args:
            n: How many new points to give, while others may still be out. A search gives fewer only
                when its budget or its run is at the end. By default they are the points that are
                out, or else the next batch.
        """
        count = None if n is None else _checks.whole("n", n, 0, 10**6)
        with self._at_work(ends_workers=False):
            return self._function_engine().ask(count)

    def tell(self, values: Any, *, x: Any = None) -> None:
        """Give the function's outputs. NaN or None marks a failure.

        Args:
            values: An entry for each point. A dict or a Series may give them by row, from 0.
                With ``objective``, an entry is a dict of outputs, or all are a frame.
            x: The points, as rows: any of those that are out, in any order, or for a search ones
                that it never asked for, which cost no budget. By default they are all that are
                out, in the order in which they were asked for.
        """
        with self._at_work(ends_workers=False):
            self._function_engine().tell(values, x)

    def _function_engine(self) -> FunctionEngine:
        if not isinstance(self._engine, FunctionEngine):
            raise ValueError("ask and tell need a FunctionProblem")
        return self._engine

    def run(
        self,
        max_iter: int | None = None,
        tol: float | None = None,
        callback: Callable[[Filter], object] | None = None,
        *,
        time_limit: float | None = None,
        progress: bool = True,
        max_nfev: int | None = None,
    ) -> OptimizeResult:
        """Take up to ``max_iter`` more steps, and return the best point.

        An exception on the way has this filter as its ``filter`` attribute, ready to run on.

        Args:
            max_iter: The most steps in this call: by default 20, or for a search all of them.
            tol: Stop once a fresh estimate of the best value is at most this. Not for a search.
            callback: Called with the filter after each step. Returning True or raising
                StopIteration ends the run.
            time_limit: Seconds after which no new work is started.
            progress: Show a progress bar on a terminal.
            max_nfev: A larger budget for a search, which then carries on even if it had finished.
        """
        if max_nfev is not None:
            if self._engine.settings["method"] != "search":
                raise ValueError(
                    "max_nfev is for method='search'; the others run for max_iter steps"
                )
            with self._lock:
                self._function_engine().replan(max_nfev)
        budget = self._engine.settings["max_nfev"]
        steps = (
            (2**62 if budget else 20)
            if max_iter is None
            else _checks.whole("max_iter", max_iter, 0, 2**62)
        )
        if tol is not None and (
            budget or not isinstance(tol, numbers.Real) or np.isnan(float(tol))
        ):
            raise ValueError(f"tol must be a number, and is not for method='search'; got {tol!r}")
        _checks.function("callback", callback, optional=True)
        seconds = _checks.seconds(time_limit)
        with (
            self._at_work(),
            progress_bar(budget or steps, "eval" if budget else "step", progress) as bar,
            attaching("filter", lambda: self),
        ):
            return self._run(steps, tol, callback, time.monotonic() + seconds, bar)

    def _run(
        self,
        steps: int,
        tol: float | None,
        callback: Callable[[Filter], object] | None,
        deadline: float,
        bar: Any,
    ) -> OptimizeResult:
        for _ in range(steps):
            if self._native.finished():
                break
            if time.monotonic() > deadline or not self._engine.step(self._threads, deadline):
                return self._result(tol, "stopped by the time limit: ")
            bar.update(
                self._native.evaluations() - bar.n if self._engine.settings["max_nfev"] else 1
            )
            if callback is not None and _asks_to_stop(callback, self):
                return self._result(tol, "stopped by the callback: ")
            if tol is not None and self.values.min() <= tol:
                result = self._result(tol)
                if result.success:
                    return result
        return self._result(tol)

    def _result(self, tol: float | None, reason: str = "") -> OptimizeResult:
        result = self._result_with(self._engine.conclude(self._threads, tol, reason))
        if isinstance(self._engine, FunctionEngine):
            result.__dict__["evaluations"] = self._engine.driver.evaluations()
        return result

    def _result_with(self, fields: dict[str, Any]) -> OptimizeResult:
        from pfcore._result._result import Result

        result: Any = Result(**fields, nit=self.nit, history=self.history)
        if isinstance(self._engine, FunctionEngine):
            # Plain attributes, so that printing or saving the result's items leaves them out.
            names, whole = self._engine.variables.names, self._engine.variables.whole.tolist()
            result.__dict__.update(filter=self, _variable_names=names, _whole=whole)
        return result

    def plot(self) -> Figure:
        """The run's convergence, and each particle's descent from its parent."""
        from pfcore._filter._plot import plot_run

        with self._lock:
            return plot_run(self.history, self._native.lineage())

    def save(self, path: _files.PathLike) -> None:
        """Write the whole state, atomically. The loaded filter continues to the same bits."""
        if self._checkpoint and _files.check_writable(path) == self._checkpoint.path:
            self._checkpoint.outdate()
        _files.write(path, "checkpoint", *self._state())

    @classmethod
    def load(
        cls,
        path: _files.PathLike,
        *,
        problem: MomentProblem | FunctionProblem | None = None,
        threads: int | None = None,
    ) -> Filter:
        """Read a filter that ``save`` wrote.

        The file holds no code, so give a ``FunctionProblem`` again as ``problem``; without it the
        filter works by ``ask`` and ``tell``. A ``MomentProblem`` whose family holds code must be
        given again too.
        """
        threads = _checks.thread_count(threads)
        header, arrays, journal = _files.read(path, "checkpoint")
        with _files.blaming(path, "checkpoint"):
            saved = {} if "function" in header else dict(header["problem"]["family"])
        if _registry.holds_code(saved):
            if not isinstance(problem, MomentProblem):
                raise ValueError(
                    f"{path} holds no code, and its family needs some: give the MomentProblem "
                    "again, as problem"
                )
            _registry.check_same("problem's family", problem.family, saved, path)
        loaded = cls.__new__(cls)
        with _files.blaming(path, "checkpoint"):
            loaded._adopt(_restored(header, arrays, problem, journal), threads)
        return loaded

    def _state(self) -> _files.State:
        with self._lock:
            return self._engine.state()

    def __reduce__(self) -> tuple[Any, ...]:
        problem = (
            self.problem._picklable() if isinstance(self.problem, FunctionProblem) else self.problem
        )
        return _filter_from, (*self._state(), problem)


def _restored(
    header: dict[str, Any], arrays: dict[str, Array], problem: Any, journal: bytes = b""
) -> MomentEngine | FunctionEngine:
    if "function" in header:
        return FunctionEngine.restored(
            header, arrays, journal, problem if isinstance(problem, FunctionProblem) else None
        )
    needs_code = _registry.holds_code(header["problem"]["family"])
    return MomentEngine.restored(header, arrays, problem.family if needs_code else None)


@pickled
def _filter_from(header: dict[str, Any], arrays: dict[str, Array], problem: Any) -> Filter:
    loaded = Filter.__new__(Filter)
    loaded._adopt(_restored(header, arrays, problem), None)
    return loaded


def _asks_to_stop(callback: Callable[[Filter], object], running: Filter) -> bool:
    try:
        reply = callback(running)
    except StopIteration:
        return True
    return isinstance(reply, bool | np.bool_) and bool(reply)
