"""Calling the user's functions on a batch of points: here, in processes or on their workers."""

from __future__ import annotations

import math
import pickle
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import cloudpickle
import numpy as np

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._errors import warn
from pfcore._problems._processes import Processes
from pfcore._problems._remote_call import RemoteCall, Reply
from pfcore._problems._user_call import VALUE, Job, UserCall

_BATCHES_TO_JUDGE = 12
_LEAST_WORKERS_TO_JUDGE = 4


def parse_workers(workers: Any) -> Any:
    if isinstance(workers, int | float | np.integer):
        return (
            _checks.thread_count(None)
            if workers == -1
            else _checks.whole("workers", workers, 1, _checks.MAX_THREADS)
        )
    if not (callable(workers) or isinstance(workers, Executor) or hasattr(workers, "gather")):
        raise ValueError(
            "workers must be a count, a map-like callable, an Executor or a Dask Client, "
            f"got {workers!r}"
        )
    return workers


class Workers:
    def __init__(
        self, workers: Any, call: UserCall, timeout: float | None, batch_size: int
    ) -> None:
        self._workers = parse_workers(workers)
        self._call, self._timeout, self._batch_size = call, timeout, batch_size
        self._processes: Processes | None = None
        self._sizes: list[int] = []
        self._warned_of_copies = False
        self.timeouts = 0

    def outputs(
        self, which: int, points: Array, seeds: Sequence[int], damping: Sequence[float] = ()
    ) -> list[Any]:
        """Each point's output, or None."""
        in_rows = self._call.vectorized and which == VALUE
        size = math.ceil(len(points) / (self._capacity() or len(points))) if in_rows else 1
        jobs = [
            Job(which, points[i : i + size], list(seeds[i : i + size]), tuple(damping[i : i + 1]))
            for i in range(0, len(points), size)
        ]
        if isinstance(self._workers, int) and self._workers == 1 and self._timeout is None:
            return [output for job in jobs for output in self._call(job)]
        replies = self._replies(jobs)
        self.timeouts += sum(len(reply.outputs) for reply in replies if reply.timed_out)
        if any(reply.drew_from_a_copy for reply in replies):
            self._warn_of_copies()
        if which == VALUE:
            self._note_batch(len(points))
        return [output for reply in replies for output in reply.outputs]

    def _replies(self, jobs: list[Job]) -> list[Reply]:
        workers = self._workers
        if isinstance(workers, int):
            self._processes = self._processes or Processes(workers, self._call, self._timeout)
            try:
                return self._processes.map(jobs)
            except BaseException:
                self.close()
                raise
        task = RemoteCall(self._call, self._timeout)
        if hasattr(workers, "gather"):
            return self._on_dask(task, jobs)
        replies = list(
            workers.map(task, jobs) if isinstance(workers, Executor) else workers(task, jobs)
        )
        if len(replies) != len(jobs):
            raise ValueError(f"workers returned {len(replies)} results for {len(jobs)} points")
        return replies

    def _on_dask(self, task: RemoteCall, jobs: list[Job]) -> list[Reply]:
        from distributed import KilledWorker

        # Pickled here, the function is pickled once. Dask would also take a job's tuple apart.
        packed = cloudpickle.dumps(task)
        futures = self._workers.map(
            _run_packed, [pickle.dumps((packed, job)) for job in jobs], pure=False
        )
        try:
            return self._workers.gather(futures)
        except KilledWorker:
            if not self._call.tolerate_errors:
                raise
        return [
            Reply.failure(job) if isinstance(future.exception(), KilledWorker) else future.result()
            for job, future in zip(jobs, futures, strict=True)
        ]

    def _capacity(self) -> int:
        """How many calls can run at once; 0 if the workers do not show it."""
        if isinstance(self._workers, int):
            return self._workers
        if hasattr(self._workers, "nthreads"):
            return sum(self._workers.nthreads().values())
        pool = getattr(self._workers, "__self__", self._workers)
        counts = [getattr(pool, name, None) for name in ("_max_workers", "_processes")]
        return next((count for count in counts if isinstance(count, int)), 0)

    def _note_batch(self, size: int) -> None:
        if len(self._sizes) == _BATCHES_TO_JUDGE:
            return
        self._sizes.append(size)
        if (
            len(self._sizes) < _BATCHES_TO_JUDGE
            or (capacity := self._capacity()) < _LEAST_WORKERS_TO_JUDGE
        ):
            return
        busy = sum(self._sizes) / (
            capacity * sum(math.ceil(each / capacity) for each in self._sizes)
        )
        if busy < 0.5 and self._batch_size < capacity:
            warn(
                f"the {capacity} workers have been idle {1 - busy:.0%} of the time; give "
                f"batch_size={capacity} to fill them"
            )

    def _warn_of_copies(self) -> None:
        if not self._warned_of_copies:
            self._warned_of_copies = True
            warn(
                "fun draws from a random generator that was copied to worker processes, so the "
                "run cannot be repeated and copies may draw alike; use pass_rng=True, and draw "
                "from the generator that fun is then given"
            )

    def close(self) -> None:
        """Ends the processes that were started here, without waiting for their evaluations."""
        if self._processes is not None:
            self._processes.close()
            self._processes = None


def _run_packed(message: bytes) -> Reply:
    packed, job = pickle.loads(message)
    return pickle.loads(packed)(job)
