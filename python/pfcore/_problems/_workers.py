"""Calling the user's functions on a batch of points: here, in processes or on their workers."""

from __future__ import annotations

import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Executor, ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._pickling import pickled

NAMES = ("fun", "jac", "move")

Job = tuple[int, Array, int, tuple[float, ...]]
"""Which function, the point, the seed, and any arguments that follow the point."""


@pickled
@dataclass(frozen=True)
class UserCall:
    """One evaluation. It gives None for one that failed."""

    functions: tuple[Callable[..., Any] | None, ...]
    args: tuple[Any, ...]
    pass_rng: bool
    tolerate_errors: bool

    def __call__(self, job: Job) -> Any:
        which, x, seed, extra = job
        function: Any = self.functions[which]
        rng = (np.random.default_rng(seed),) if self.pass_rng else ()
        try:
            output = function(x.copy(), *extra, *rng, *self.args)
        except Exception:
            if self.tolerate_errors:
                return None
            raise
        if output is None:
            raise ValueError(f"the result of {NAMES[which]} is None; does it lack a return?")
        # A function may hand back the same buffer every time.
        return output.copy() if isinstance(output, np.ndarray | list) else output


_process_task: UserCall | None = None


def _start_process(task: UserCall) -> None:
    global _process_task
    _process_task = task
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()


def _exit_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run_in_process(job: Job) -> Any:
    assert _process_task is not None
    return _process_task(job)


class Workers:
    def __init__(self, workers: Any, task: UserCall) -> None:
        if isinstance(workers, int | float | np.integer):
            workers = (
                _core.available_cpus()
                if workers == -1
                else _checks.whole("workers", workers, 1, _checks.MAX_THREADS)
            )
        elif not (callable(workers) or isinstance(workers, Executor) or hasattr(workers, "gather")):
            raise ValueError(
                "workers must be a count, a map-like callable, an Executor or a Dask Client, "
                f"got {workers!r}"
            )
        self._workers = workers
        self._task = task
        self._processes: ProcessPoolExecutor | None = None

    def map(self, jobs: Sequence[Job]) -> list[Any]:
        workers = self._workers
        if isinstance(workers, int):
            if workers == 1:
                return [self._task(job) for job in jobs]
            return list(self._pool().map(_run_in_process, jobs))
        if hasattr(workers, "gather"):
            # Dask would take tuples of arrays apart, and would merge equal jobs.
            return workers.gather(
                [workers.submit(_Bound(self._task, job), pure=False) for job in jobs]
            )
        outputs = list(
            workers.map(self._task, jobs)
            if isinstance(workers, Executor)
            else workers(self._task, jobs)
        )
        if len(outputs) != len(jobs):
            raise ValueError(f"workers returned {len(outputs)} results for {len(jobs)} points")
        return outputs

    def _pool(self) -> ProcessPoolExecutor:
        if self._processes is None:
            if multiprocessing.get_start_method() != "fork":
                try:
                    pickle.dumps(self._task)
                except (pickle.PicklingError, AttributeError, TypeError) as error:
                    raise ValueError(
                        "workers > 1 needs a fun that can be pickled here; define it at the top "
                        f"level of a module: {error}"
                    ) from None
            self._processes = ProcessPoolExecutor(
                self._workers, initializer=_start_process, initargs=(self._task,)
            )
        return self._processes

    def close(self) -> None:
        """Ends the processes that were started here, without waiting for their evaluations."""
        if self._processes is not None:
            running = list((getattr(self._processes, "_processes", None) or {}).values())
            for process in running:
                process.terminate()
            self._processes.shutdown(cancel_futures=True)
            self._processes = None


@dataclass(frozen=True)
class _Bound:
    task: UserCall
    job: Job

    def __call__(self) -> Any:
        return self.task(self.job)
