"""A call as it is sent to workers."""

from __future__ import annotations

import contextvars
import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np

from pfcore._study._user_call import TIMED_OUT, Failure, Job, UserCall
from pfcore._study._workers import _generators


class Reply(NamedTuple):
    outputs: list[Any]
    seconds: float = np.nan
    drew_from_a_copy: bool = False

    @classmethod
    def failure(cls, job: Job, failure: Failure, seconds: float = np.nan) -> Reply:
        return cls([failure] * len(job.points), seconds)


class _Late(BaseException):
    """Unwinds a call that has run out of time, past any ``except Exception`` in it."""


class RemoteCall:
    """In a copy of itself, it gives the user's generators fresh seeds, and reports their use."""

    def __init__(
        self, call: UserCall, timeout: float | None = None, own_worker: bool = False
    ) -> None:
        self.call, self._timeout, self._own_worker = call, timeout, own_worker
        self._home: int | None = os.getpid()
        self._copies: list[Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_home": None, "_copies": None}

    def _copied_generators(self) -> list[Any]:
        if self._home == os.getpid():
            return []
        if self._copies is None:
            call = self.call
            copies = _generators.generators_in([call.functions, call.args, call.kwargs])
            for generator in copies:
                _generators.reseed(generator)
            forked = (
                multiprocessing.parent_process()
                and multiprocessing.get_start_method(allow_none=True) == "fork"
            )
            if forked and not self._own_worker:
                # Another pool's global stream is not ours to seed, but its use is worth a warning.
                copies.append(np.random.random.__self__)  # type: ignore[attr-defined]
            self._copies = copies
        return self._copies

    def __call__(self, job: Job) -> Reply:
        copies = self._copied_generators()
        before = [_generators.state_of(each) for each in copies]
        start = time.perf_counter()
        outputs = self.call(job) if self._timeout is None else self._in_time(job, self._timeout)
        seconds = time.perf_counter() - start
        if outputs is None:
            return Reply.failure(job, TIMED_OUT, seconds)
        return Reply(outputs, seconds, before != [_generators.state_of(each) for each in copies])

    def _in_time(self, job: Job, timeout: float) -> list[Any] | None:
        """A worker that is not ours cannot be killed."""
        has_process = (
            self._home != os.getpid() and threading.current_thread() is threading.main_thread()
        )
        run = (
            self._until_a_signal
            if has_process and hasattr(signal, "pthread_kill")
            else self._in_a_thread
        )
        return run(job, timeout * len(job.points))

    def _until_a_signal(self, job: Job, seconds: float) -> list[Any] | None:
        """The call keeps the main thread, where it may use signals of its own, SIGALRM among
        them."""
        running, late, thread = True, threading.Event(), threading.get_ident()

        def interrupt(*details: Any) -> None:
            # submitit sends the same signal before it pre-empts a job.
            if not late.is_set() and callable(before):
                before(*details)
            elif late.is_set() and running:
                raise _Late

        def ring() -> None:
            late.set()
            signal.pthread_kill(thread, signal.SIGUSR2)

        before = signal.signal(signal.SIGUSR2, interrupt)
        timer = threading.Timer(seconds, ring)
        timer.start()
        try:
            try:
                return self.call(job)
            finally:
                running = False
        except _Late:
            return None
        finally:
            timer.cancel()
            timer.join()
            signal.signal(signal.SIGUSR2, signal.SIG_DFL if before is None else before)

    def _in_a_thread(self, job: Job, seconds: float) -> list[Any] | None:
        """A late call is left to end by itself. The thread takes over this one's context, and what
        Dask keeps for it, which ``get_worker`` reads."""
        done: Future[list[Any]] = Future()
        dask_state = getattr(
            sys.modules.get("distributed.utils"), "thread_state", threading.local()
        )
        inherited = dict(vars(dask_state))

        def run() -> None:
            vars(dask_state).update(inherited)
            try:
                done.set_result(self.call(job))
            except BaseException as error:
                done.set_exception(error)

        thread = threading.Thread(target=contextvars.copy_context().run, args=(run,), daemon=True)
        thread.start()
        thread.join(seconds)
        return done.result() if done.done() else None
