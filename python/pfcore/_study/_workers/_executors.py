"""Workers that the user brings: executors, Dask, and functions like ``map``.

Each kind takes jobs by ``submit``, and gives them back with their replies by ``collect``.
"""

from __future__ import annotations

import contextlib
import copy
import dataclasses
import math
import pickle
import queue
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from typing import Any

import cloudpickle

from pfcore._study._user_call import TIMED_OUT, WORKER_DIED, Job
from pfcore._study._workers._remote_call import RemoteCall, Reply

Replies = Iterator[tuple[Job, Reply]]
_LONGEST_WAIT = 0.5  # seconds; a wait with no limit would not notice Ctrl-C on Windows
_LONGEST_ARRAY = 1000  # Slurm takes no more, unless it is configured to.
_MOST_BYTES_WITH_A_JOB = 20_000


class MapWorkers:
    """One call of the function runs all the jobs that have been submitted."""

    def __init__(self, function: Callable[..., Any], task: RemoteCall) -> None:
        self._function, self._task = function, task
        self._jobs: list[Job] = []

    def submit(self, jobs: Sequence[Job]) -> None:
        self._jobs += jobs

    def collect(self) -> Replies:
        jobs, self._jobs, count = self._jobs, [], 0
        for count, reply in enumerate(self._function(self._task, jobs), 1):
            if count <= len(jobs):
                yield jobs[count - 1], reply if isinstance(reply, Reply) else reply.result()
        if count != len(jobs):
            raise ValueError(f"workers returned {count} results for {len(jobs)} points")

    def close(self) -> list[Job]:
        self._jobs = []
        return []


class Submitted:
    """Anything with ``submit``, whose futures have ``done`` and ``result``."""

    def __init__(self, executor: Any, task: RemoteCall, timeout: float | None) -> None:
        self._executor, self._task = executor, task
        self._patience = math.inf if timeout is None else 3 * timeout + 10
        self._jobs: dict[int, tuple[Any, Job]] = {}
        self._running_since: dict[int, float] = {}
        self._wakeups: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._polls = False
        self._given_up: list[Any] = []
        self._last_given_up = math.inf

    def _futures_for(self, jobs: Sequence[Job]) -> Iterator[Any]:
        # submitit makes one array job of those submitted in a batch.
        if hasattr(self._executor, "map_array"):
            parts = (jobs[k : k + _LONGEST_ARRAY] for k in range(0, len(jobs), _LONGEST_ARRAY))
            return (each for part in parts for each in self._executor.map_array(self._task, part))
        return (self._executor.submit(self._task, job) for job in jobs)

    def submit(self, jobs: Sequence[Job]) -> None:
        for future, job in zip(self._futures_for(jobs), jobs, strict=True):
            self._jobs[id(future)] = future, job
            self._polls = not hasattr(future, "add_done_callback")
            if not self._polls:
                future.add_done_callback(self._wakeups.put)

    def collect(self) -> Replies:
        """Those that have finished, once there are any. An error comes after the others."""
        while not (done := [future for future, _ in self._jobs.values() if future.done()]):
            if stuck := self._stuck():
                yield from ((job, Reply.failure(job, TIMED_OUT)) for job in stuck)
                return
            with contextlib.suppress(queue.Empty):
                self._wakeups.get(timeout=_LONGEST_WAIT / (10 if self._polls else 1))
        while not self._wakeups.empty():
            self._wakeups.get()
        errors = []
        for future, reply in zip(done, self._replies_of(done), strict=True):
            job = self._jobs.pop(id(future))[1]
            self._running_since.pop(id(future), None)
            if isinstance(reply, BaseException):
                errors.append(reply)
            else:
                yield job, reply
        if errors:
            raise errors[0]

    def _replies_of(self, done: list[Any]) -> list[Reply | BaseException]:
        replies: list[Reply | BaseException] = []
        for future in done:
            try:
                replies.append(future.result())
            except Exception as error:
                replies.append(error)
        return replies

    def _stuck(self) -> list[Job]:
        """Calls in compiled code cannot be interrupted. They are given up long after their time."""
        now, stuck = time.monotonic(), []
        self._given_up = [each for each in self._given_up if not each.done()]
        running = [
            key
            for key, (each, _) in self._jobs.items()
            if isinstance(each, Future) and each.running()
        ]
        # Pools also call a job running while it waits in their queue, behind the earlier ones.
        free = getattr(self._executor, "_max_workers", len(running) + len(self._given_up)) - len(
            self._given_up
        )
        if free <= 0 and self._given_up and now > self._last_given_up + 3 * self._patience:
            raise TimeoutError(
                "every worker is stuck in a call that ran past timeout; "
                "give workers a count, so that pfcore can restart them"
            )
        for key in running[: max(free, 0)]:
            future, job = self._jobs[key]
            if now - self._running_since.setdefault(key, now) > self._patience * len(job.points):
                del self._jobs[key], self._running_since[key]
                self._given_up.append(future)
                self._last_given_up = now
                stuck.append(job)
        return stuck

    def close(self) -> list[Job]:
        """Cancels the jobs that have not begun. Returns the others, which can still be
        collected."""
        for key, (future, _) in list(self._jobs.items()):
            if future.done() or (isinstance(future, Future) and not future.cancel()):
                continue
            if not isinstance(future, Future) and hasattr(future, "cancel"):
                future.cancel()
            del self._jobs[key]
        return [job for _, job in self._jobs.values()]


class OnDask(Submitted):
    """The function is pickled once, and if it is large it is sent to each worker once."""

    def __init__(self, client: Any, task: RemoteCall, timeout: float | None) -> None:
        super().__init__(client, task, timeout)
        self._scattered: list[Any] = []
        self._suspects: list[Job] = []
        self._held: list[Job] = []
        self._on_trial: Job | None = None
        bare = copy.copy(task)
        bare.call = _with_arguments(task.call, self._placeholder_for)
        self._packed: Any = cloudpickle.dumps(bare)
        if len(self._packed) > _MOST_BYTES_WITH_A_JOB:
            # Unlike scattered data, a task's result is made again if its worker dies.
            self._packed = client.submit(bytes, self._packed, pure=False)

    def submit(self, jobs: Sequence[Job]) -> None:
        if self._suspects or self._on_trial:
            self._held += jobs
        else:
            super().submit(jobs)

    def collect(self) -> Replies:
        """Dask blames every job that a dead worker had, so each of those is tried again alone."""
        replies: list[tuple[Job, Reply]] = []
        while not replies:
            if not self._jobs:
                self._on_trial = self._suspects.pop(0) if self._suspects else None
                jobs, self._held = (
                    ([self._on_trial], self._held) if self._on_trial else (self._held, [])
                )
                super().submit(jobs)
            for job, reply in super().collect():
                if (
                    reply.outputs[:1]
                    and reply.outputs[0] is WORKER_DIED
                    and job is not self._on_trial
                ):
                    self._suspects.append(job)
                else:
                    replies.append((job, reply))
                    yield job, reply

    def close(self) -> list[Job]:
        self._suspects, self._held, self._on_trial = [], [], None
        return super().close()

    def _placeholder_for(self, argument: Any) -> Any:
        from distributed import Future as DaskFuture

        if not isinstance(argument, DaskFuture):
            return argument
        self._scattered.append(argument)
        return _Scattered(len(self._scattered) - 1)

    def _futures_for(self, jobs: Sequence[Job]) -> Iterator[Any]:
        # Dask would take a job's tuple apart.
        columns = [[each] * len(jobs) for each in (self._packed, *self._scattered)]
        return iter(
            self._executor.map(_run_packed, list(map(pickle.dumps, jobs)), *columns, pure=False)
        )

    def _replies_of(self, done: list[Any]) -> list[Reply | BaseException]:
        from distributed import KilledWorker

        if all(future.status == "finished" for future in done):
            with contextlib.suppress(Exception):
                return self._executor.gather(done)
        tolerated = KilledWorker if self._task.call.tolerate_errors else ()
        return [
            Reply.failure(self._jobs[id(future)][1], WORKER_DIED)
            if isinstance(reply, tolerated)
            else reply
            for future, reply in zip(done, super()._replies_of(done), strict=True)
        ]


@dataclasses.dataclass(frozen=True)
class _Scattered:
    index: int


def _with_arguments(call: Any, change: Callable[[Any], Any]) -> Any:
    """Changes the call's arguments, and those in plain lists, tuples and dicts among them."""

    def changed(value: Any) -> Any:
        if type(value) is dict:
            return {key: changed(each) for key, each in value.items()}
        return type(value)(map(changed, value)) if type(value) in (list, tuple) else change(value)

    return dataclasses.replace(call, args=changed(call.args), kwargs=changed(call.kwargs))


def _run_packed(job: bytes, packed: bytes, *scattered: Any) -> Reply:
    task = pickle.loads(packed)
    if scattered:
        task.call = _with_arguments(
            task.call, lambda each: scattered[each.index] if isinstance(each, _Scattered) else each
        )
    return task(pickle.loads(job))
