"""Worker processes that can be killed one at a time, together with whatever they started.

The standard pools, and loky's, lose every task when one worker is killed.
"""

from __future__ import annotations

import contextlib
import math
import multiprocessing
import multiprocessing.connection
import multiprocessing.util
import os
import pickle
import signal
import sys
import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import cloudpickle

from pfcore._study._user_call import TIMED_OUT, WORKER_DIED, Job, UserCall
from pfcore._study._workers import _generators
from pfcore._study._workers._executors import Replies
from pfcore._study._workers._remote_call import RemoteCall, Reply

_GRACE_SECONDS = 1.0
# Once these have started their threads, a forked process that uses them deadlocks.
_UNFORKABLE = ("polars", "jax")


class WorkerTraceback(Exception):
    """Shows where in a worker an exception was raised."""


def _serve(task: RemoteCall | bytes, pipe: Any, parent: int) -> None:
    # In a mere background group, a simulator that touched the terminal would be stopped.
    if hasattr(os, "setsid"):
        os.setsid()
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    # The user's handlers belong to the parent, and simulators must not inherit an ignored signal.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_DFL)
    threading.Thread(target=_die_with, args=(parent,), daemon=True).start()
    _generators.reseed_globals()
    with contextlib.suppress(EOFError, OSError):
        while (job := pipe.recv()) is not None:
            try:
                call: RemoteCall = pickle.loads(task) if isinstance(task, bytes) else task
                task = call
                pipe.send_bytes(b"")
                message = cloudpickle.dumps(call(job))
            except BaseException as error:
                message = _packed(error)
            pipe.send_bytes(message)


def _packed(error: BaseException) -> bytes:
    where = "".join(traceback.format_exception(error))
    try:
        pickle.loads(message := cloudpickle.dumps((error, where)))
    except Exception:
        return pickle.dumps((RuntimeError(f"{type(error).__name__}: {error}"), where))
    return message


def _die_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.5)
    if hasattr(os, "killpg"):
        os.killpg(0, signal.SIGKILL)
    os._exit(1)


class _Worker:
    def __init__(self, context: Any, task: RemoteCall | bytes) -> None:
        self.pipe, far_end = context.Pipe()
        self.process = context.Process(target=_serve, args=(task, far_end, os.getpid()))
        self.process.start()
        far_end.close()
        self.job: Job | None = None
        self.started = False
        self.deadline = math.inf

    def _signal(self, number: int) -> None:
        # It may not have made its group yet.
        for send in (os.killpg, os.kill) if hasattr(os, "killpg") else (os.kill,):
            with contextlib.suppress(OSError):
                if send is not os.kill or self.process.is_alive():
                    send(self.process.pid, number)
                    return

    def ask_to_end(self) -> None:
        if self.job is not None:
            self._signal(signal.SIGTERM)
        else:
            with contextlib.suppress(OSError):
                self.pipe.send(None)

    def end_by(self, deadline: float) -> None:
        self.process.join(max(deadline - time.monotonic(), 0))
        if self.job is not None or self.process.is_alive():
            self._signal(getattr(signal, "SIGKILL", signal.SIGTERM))
            self.process.join()
        self.pipe.close()


def _end(workers: list[_Worker]) -> None:
    deadline = time.monotonic() + _GRACE_SECONDS
    for worker in workers:
        worker.ask_to_end()
    while workers:
        workers.pop().end_by(deadline)


class Processes:
    def __init__(self, count: int, call: UserCall, timeout: float | None) -> None:
        if multiprocessing.current_process().daemon:
            raise ValueError(
                "workers and timeout start processes, which a worker of multiprocessing.Pool may "
                "not do; use concurrent.futures.ProcessPoolExecutor in its place"
            )
        self._count, self._timeout = count, math.inf if timeout is None else timeout
        self._tolerate_deaths = call.tolerate_errors
        self._task: RemoteCall | bytes = RemoteCall(call, own_worker=True)
        self._context: Any = multiprocessing.get_context("fork") if _forks(call) else None
        if self._context is None:
            # Unlike spawn, loky does not run the user's script again in each worker.
            from loky.backend import get_context

            self._context = get_context("loky")
            try:
                self._task = cloudpickle.dumps(self._task)
            except Exception as error:
                raise ValueError(
                    "workers and timeout need a fun and args that can be sent to another "
                    f"process: {error}"
                ) from None
        self._workers: list[_Worker] = []
        self._waiting: deque[Job] = deque()
        # This also runs at exit, before multiprocessing waits for its children.
        self._end_workers: Callable[[], object] = multiprocessing.util.Finalize(
            self, _end, (self._workers,), exitpriority=10
        )

    def submit(self, jobs: Sequence[Job]) -> None:
        self._waiting += jobs
        while self._waiting and (worker := self._idle_worker()):
            worker.job, worker.started, worker.deadline = self._waiting.popleft(), False, math.inf
            with contextlib.suppress(OSError):
                worker.pipe.send(worker.job)

    def collect(self) -> Replies:
        """Those that have finished, once there are any. An error comes after the others."""
        replies, errors = list[tuple[Job, Reply]](), list[Exception]()
        while not (replies or errors):
            busy = [(each, each.job) for each in self._workers if each.job is not None]
            seconds = min(each.deadline for each, _ in busy) - time.monotonic()
            pipes = [each.pipe for each, _ in busy]
            ready = multiprocessing.connection.wait(pipes, min(max(seconds, 0), 0.5))
            for worker, job in busy:
                # With none ready, any of them may have died.
                if worker.pipe in ready or not ready or seconds <= 0:
                    try:
                        replies += [(job, reply)] if (reply := self._reply_of(worker, job)) else []
                    except Exception as error:
                        errors.append(error)
        if not errors:
            self.submit(())
        yield from replies
        if errors:
            raise errors[0]

    def close(self) -> list[Job]:
        self._end_workers()
        return []

    def _idle_worker(self) -> _Worker | None:
        idle = next((each for each in self._workers if each.job is None), None)
        if idle is None and len(self._workers) < self._count:
            self._workers.append(idle := _Worker(self._context, self._task))
        return idle

    def _reply_of(self, worker: _Worker, job: Job) -> Reply | None:
        alive = worker.process.is_alive()
        try:
            while worker.pipe.poll():
                if message := worker.pipe.recv_bytes():
                    worker.job = None
                    break
                # The clock starts now, so that starting a process is not held against fun.
                worker.started = True
                worker.deadline = time.monotonic() + self._timeout * len(job.points)
        except (EOFError, OSError):
            alive = False
        if worker.job is None:
            return _unpacked(message)
        if alive and time.monotonic() <= worker.deadline:
            return None
        self._workers.remove(worker)
        _end([worker])
        if not alive and not (self._tolerate_deaths and worker.started):
            raise BrokenProcessPool(
                f"a worker process died with exit code {worker.process.exitcode} at x = "
                f"{job.points.squeeze()}; on_error='ignore' would count that as a failed evaluation"
            )
        return (
            Reply.failure(job, TIMED_OUT, self._timeout * len(job.points))
            if alive
            else Reply.failure(job, WORKER_DIED)
        )


def _forks(call: UserCall) -> bool:
    loaded = [name for name in _UNFORKABLE if name in sys.modules]
    if loaded and _generators.uses_any([call.functions, call.args, call.kwargs], loaded):
        return False
    chosen = multiprocessing.get_start_method(allow_none=True)
    return (chosen or multiprocessing.get_all_start_methods()[0]) == "fork"


def _unpacked(message: bytes) -> Reply:
    reply = pickle.loads(message)
    if isinstance(reply, Reply):
        return reply
    error, where = reply
    raise error from WorkerTraceback(f"\n{where}")
