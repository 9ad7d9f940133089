"""A call as it is sent to workers."""

from __future__ import annotations

import multiprocessing
import os
import threading
from concurrent.futures import Future
from typing import Any, NamedTuple

import numpy as np

from pfcore._problems import _generators
from pfcore._problems._user_call import Job, UserCall


class Reply(NamedTuple):
    outputs: list[Any]
    drew_from_a_copy: bool = False
    timed_out: bool = False

    @classmethod
    def failure(cls, job: Job, timed_out: bool = False) -> Reply:
        return cls([None] * len(job.points), timed_out=timed_out)


class RemoteCall:
    """In a copy of itself, it gives the user's generators fresh seeds, and reports their use."""

    def __init__(
        self, call: UserCall, timeout: float | None = None, own_worker: bool = False
    ) -> None:
        self._call, self._timeout, self._own_worker = call, timeout, own_worker
        self._home: int | None = os.getpid()
        self._copies: list[Any] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_home": None, "_copies": None}

    def _copied_generators(self) -> list[Any]:
        if self._home == os.getpid():
            return []
        if self._copies is None:
            call = self._call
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
        outputs = self._call(job) if self._timeout is None else self._in_time(job, self._timeout)
        if outputs is None:
            return Reply.failure(job, timed_out=True)
        return Reply(outputs, before != [_generators.state_of(each) for each in copies])

    def _in_time(self, job: Job, timeout: float) -> list[Any] | None:
        """A worker that is not ours cannot be killed, so a late call is left to end by itself."""
        done: Future[list[Any]] = Future()

        def run() -> None:
            try:
                done.set_result(self._call(job))
            except BaseException as error:
                done.set_exception(error)

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        thread.join(timeout * len(job.points))
        return done.result() if done.done() else None
