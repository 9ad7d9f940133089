"""Having the user's functions called: here, in processes of our own, or on their workers."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any, Protocol

import numpy as np

from pfcore._base import _checks
from pfcore._base._errors import warn
from pfcore._study._user_call import Job, UserCall
from pfcore._study._workers._executors import MapWorkers, OnDask, Replies, Submitted
from pfcore._study._workers._processes import Processes
from pfcore._study._workers._remote_call import RemoteCall, Reply

_BATCHES_TO_JUDGE = 12
_LEAST_WORKERS_TO_JUDGE = 4


def parse_workers(workers: Any) -> Any:
    """A count, something with ``submit``, or a function like ``map``."""
    if isinstance(workers, int | float | np.integer):
        return (
            _checks.thread_count(None)
            if workers == -1
            else _checks.whole("workers", workers, 1, _checks.MAX_THREADS)
        )
    owner = getattr(workers, "__self__", None)
    if getattr(workers, "__name__", None) in ("map", "map_array") and _submits(owner):
        return owner
    if isinstance(workers, Executor) and not _submits(workers):
        return workers.map
    if not (callable(workers) or _submits(workers)):
        raise ValueError(
            "workers must be a count, a map-like callable, an Executor or a Dask Client, "
            f"got {workers!r}"
        )
    return workers


def _submits(workers: Any) -> bool:
    return getattr(type(workers), "submit", Executor.submit) is not Executor.submit


def takes_single_jobs(workers: Any) -> bool:
    return isinstance(workers, int) or _submits(workers)


def capacity_of(workers: Any) -> int:
    """How many calls can run at once; 0 if the workers do not show it."""
    if isinstance(workers, int):
        return workers
    if hasattr(workers, "nthreads"):
        return sum(workers.nthreads().values())
    pool = getattr(workers, "__self__", workers)
    counts = [getattr(pool, name, None) for name in ("_max_workers", "_processes")]
    return next((count for count in counts if isinstance(count, int)), 0)


class _Backend(Protocol):
    def submit(self, jobs: Sequence[Job]) -> None: ...
    def collect(self) -> Replies: ...
    def close(self) -> list[Job]: ...


class _Here:
    def __init__(self, call: UserCall) -> None:
        self._call = call
        self._jobs: deque[Job] = deque()

    def submit(self, jobs: Sequence[Job]) -> None:
        self._jobs += jobs

    def collect(self) -> Replies:
        job, start = self._jobs.popleft(), time.perf_counter()
        yield job, Reply(self._call(job), time.perf_counter() - start)

    def close(self) -> list[Job]:
        self._jobs.clear()
        return []


class Workers:
    def __init__(
        self, workers: Any, call: UserCall, timeout: float | None, batch_size: int
    ) -> None:
        self._workers = parse_workers(workers)
        self._call, self._timeout, self._batch_size = call, timeout, batch_size
        self._backend: _Backend | None = None
        self._sizes: list[int] = []
        self._warned_of_copies = False
        self.busy: set[int] = set()
        """The ids of the points that have been submitted and not yet collected."""

    @property
    def capacity(self) -> int:
        return capacity_of(self._workers)

    def _started(self) -> _Backend:
        workers, task = self._workers, RemoteCall(self._call, self._timeout)
        if isinstance(workers, int):
            alone = workers == 1 and self._timeout is None
            return _Here(self._call) if alone else Processes(workers, self._call, self._timeout)
        if _submits(workers):
            return (OnDask if hasattr(workers, "gather") else Submitted)(
                workers, task, self._timeout
            )
        return MapWorkers(workers, task)

    def submit(self, jobs: Sequence[Job]) -> None:
        if jobs:
            self._backend = self._backend or self._started()
            self._backend.submit(jobs)
            self.busy.update(*(job.ids for job in jobs))

    def collect(self) -> Replies:
        """Waits for at least one job."""
        assert self._backend is not None
        for job, reply in self._backend.collect():
            self.busy.difference_update(job.ids)
            yield job, reply
            if reply.drew_from_a_copy:
                self._warn_of_copies()

    def close(self) -> None:
        """Ends the processes that were started here, without waiting for their evaluations. Jobs
        that are running on the user's workers can be collected later."""
        running = self._backend.close() if self._backend else []
        self.busy = {each for job in running for each in job.ids}
        if not running:
            self._backend = None

    def note_batch(self, size: int) -> None:
        """Warns if the first batches leave most of the workers idle."""
        if len(self._sizes) == _BATCHES_TO_JUDGE:
            return
        self._sizes.append(size)
        if (
            len(self._sizes) < _BATCHES_TO_JUDGE
            or (capacity := self.capacity) < _LEAST_WORKERS_TO_JUDGE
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
