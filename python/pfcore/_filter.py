"""The particle filter."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _checks, _core, _files
from ._checks import Array, Seed
from ._moments import MomentProblem
from ._progress import progress_bar

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_HISTORY = ("best", "median", "ess", "damping", "nfev")


class Filter:
    """A population of noisy local optimisers, weighed and resampled after every step.

    After a step, ``particles``, ``values`` and ``weights`` describe the population that was
    weighed. ``ancestors`` and ``damping`` describe its offspring: the next step moves a copy of
    ``particles[ancestors[i]]`` with ``damping[i]``.

    Args:
        problem: What to minimise.
        x0: (M, l) starting points, one for each particle.
        method: "naive" never resamples. "generic" does. "modified" also gives the i-th child of a
            particle its parent's damping divided by ``gamma ** (i - 1)``.
        gamma: The ratio of that ladder.
        seed: The same seed gives the same bits for any number of threads.
        threads: By default, as many as the CPUs that this process may use.
        resampling: "multinomial", "systematic", "stratified" or "residual".
        damping: Every particle's first Levenberg-Marquardt lambda.
        damping_factor: Divides lambda after a step that helped, and multiplies it otherwise.
        delay: The number of iterations that run without resampling.
    """

    def __init__(
        self,
        problem: MomentProblem,
        x0: ArrayLike,
        method: str = "modified",
        gamma: float = 1.1,
        seed: Seed = 0,
        threads: int | None = None,
        *,
        resampling: str = "multinomial",
        damping: float = 1.0,
        damping_factor: float = 10.0,
        delay: int = 0,
    ) -> None:
        if not isinstance(problem, MomentProblem):
            raise ValueError(f"problem must be a MomentProblem, got {type(problem).__name__}")
        settings = {
            "method": _checks.choice("method", method, _core.Method.__members__),
            "gamma": _checks.positive("gamma", gamma),
            "resampling": _checks.choice("resampling", resampling, _core.Resampling.__members__),
            "damping": _checks.positive("damping", damping),
            "damping_factor": _checks.positive("damping_factor", damping_factor),
            "delay": _checks.whole("delay", delay, 0),
            "seed": _checks.core_seed(seed),
        }
        self._build(problem, problem._starts(x0), settings, threads)

    def _build(
        self, problem: MomentProblem, starts: Array, settings: dict[str, Any], threads: int | None
    ) -> None:
        self._problem = problem
        self._settings = settings
        self._threads = _checks.thread_count(threads)
        self._lock = threading.RLock()
        options = _core.FilterOptions()
        options.method = _core.Method.__members__[settings["method"]]
        options.resampling = _core.Resampling.__members__[settings["resampling"]]
        for name in ("gamma", "damping", "delay", "seed"):
            setattr(options, name, settings[name])
        self._native = _core.Filter(problem._move(settings["damping_factor"]), starts, options)

    @property
    def problem(self) -> MomentProblem:
        return self._problem

    @property
    def particles(self) -> Array:
        with self._lock:
            return self._native.particles()

    @property
    def values(self) -> Array:
        """Each particle's noisy value."""
        with self._lock:
            self._native.start(self._threads)
            return self._native.values()

    @property
    def weights(self) -> Array:
        with self._lock:
            return self._native.weights()

    @property
    def damping(self) -> Array:
        with self._lock:
            return self._native.damping()

    @property
    def ancestors(self) -> NDArray[np.int64]:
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

    def step(self) -> None:
        """Move, weigh and resample once. If it is interrupted, the filter stays as it was."""
        with self._lock:
            self._native.step(self._threads)

    def run(
        self,
        max_iter: int = 20,
        tol: float | None = None,
        callback: Callable[[Filter], object] | None = None,
        *,
        progress: bool = True,
    ) -> OptimizeResult:
        """Take up to ``max_iter`` more steps, and return the best particle.

        Args:
            max_iter: The most steps in this call.
            tol: Stop once a fresh estimate of the best value is at most this. With None, success
                means that the error is down to the Monte Carlo noise.
            callback: Called with the filter after each step. Returning True or raising
                StopIteration ends the run.
            progress: Show a progress bar on a terminal.
        """
        max_iter = _checks.whole("max_iter", max_iter, 0)
        tol = None if tol is None else _checks.positive("tol", tol, or_zero=True)
        _checks.function("callback", callback, optional=True)
        with self._lock, progress_bar(max_iter, "step", progress) as bar:
            for _ in range(max_iter):
                self.step()
                bar.update()
                if callback is not None and _asks_to_stop(callback, self):
                    return self._result(tol, "stopped by the callback: ")
                if tol is not None and self.values.min() <= tol:
                    result = self._result(tol)
                    if result.success:
                        return result
            return self._result(tol)

    def _result(self, tol: float | None, reason: str = "") -> OptimizeResult:
        from scipy.optimize import OptimizeResult

        answer, nfev = self._native.answer(self._threads)
        success, message = self._problem._verdict(answer, tol)
        return OptimizeResult(
            x=answer.x.copy(),
            fun=answer.value,
            fun_stderr=answer.noise,
            success=success,
            message=reason + message,
            nit=self.nit,
            nfev=nfev,
            history=self.history,
        )

    def save(self, path: _files.PathLike) -> None:
        """Write the whole state, atomically. The loaded filter continues to the same bits."""
        _files.write(path, "checkpoint", *self.__getstate__())

    @classmethod
    def load(cls, path: _files.PathLike, *, threads: int | None = None) -> Filter:
        """Read a filter that ``save`` wrote. The file holds no code."""
        threads = _checks.thread_count(threads)
        state = _files.read(path, "checkpoint")
        loaded = cls.__new__(cls)
        with _files.blaming(path, "checkpoint"):
            loaded.__setstate__(state)
        loaded._threads = threads
        return loaded

    def __getstate__(self) -> tuple[dict[str, Any], dict[str, Array]]:
        with self._lock:
            header = {"problem": self._problem._description(), "settings": self._settings}
            return header, self._native.save()

    def __setstate__(self, state: tuple[dict[str, Any], dict[str, Array]]) -> None:
        header, arrays = state
        problem = MomentProblem._from_description(header["problem"])
        self._build(problem, np.zeros((1, problem.family.size)), header["settings"], None)
        self._native.restore(arrays)


def _asks_to_stop(callback: Callable[[Filter], object], running: Filter) -> bool:
    try:
        reply = callback(running)
    except StopIteration:
        return True
    return isinstance(reply, bool | np.bool_) and bool(reply)
