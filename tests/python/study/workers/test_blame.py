"""A call counts as failed only if the fault was its own."""

import errno
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import Future, ProcessPoolExecutor
from unittest import mock

import pytest

import pfcore
from pfcore._study._user_call import Job
from pfcore._study._workers._executors import Submitted

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="Linux's signals and locks")


def listen():
    signal.signal(signal.SIGUSR2, lambda *_: os.environ.update(HEARD="1"))


def preempted(x):
    signal.raise_signal(signal.SIGUSR2)
    return float(os.environ["HEARD"])


def test_a_schedulers_signal_is_no_timeout():
    with ProcessPoolExecutor(1, initializer=listen) as pool:
        result = pfcore.minimize(preempted, [1.0], max_nfev=1, workers=pool, timeout=300)
    assert result.nfail == 0 and result.fun == 1


def test_a_job_in_the_queue_is_not_timed():
    def submit(*_):
        (future := Future()).set_running_or_notify_cancel()
        return future

    backend = Submitted(mock.Mock(["submit"], submit=submit, _max_workers=1), None, 1)
    jobs = [mock.Mock(Job, points=[0]) for _ in range(3)]
    backend.submit(jobs)
    with mock.patch("time.monotonic", side_effect=[0, 20, 21, 100]):
        assert [backend._stuck() for _ in range(3)] == [[], jobs[:1], []]
        with pytest.raises(TimeoutError, match="every worker is stuck"):
            backend._stuck()


class Arrays:
    def __init__(self):
        self.sizes = []

    def submit(self, call, job):
        (future := Future()).set_result(call(job))
        return future

    def map_array(self, call, jobs):
        self.sizes.append(len(jobs))
        return [self.submit(call, job) for job in jobs]


def test_job_arrays_are_neither_single_nor_too_long():
    def shift(p, rng):
        return p + rng.normal(size=1)

    options = {"pass_rng": True, "seed": 0, "max_nfev": 100, "time_limit": 3600}
    pfcore.posterior(shift, [0.0], [(-5, 5)], workers=(arrays := Arrays()), **options)
    assert len(arrays.sizes) < 25
    Submitted(arrays := Arrays(), str, None).submit(list(range(2500)))
    assert arrays.sizes == [1000, 1000, 500]


def test_the_lock_outlasts_a_copy_and_leftovers_go(tmp_path):
    (tmp_path / "work").mkdir()
    path, leftover, errors = tmp_path / "work/run", tmp_path / "work/.run.0123abcd.tmp", []
    script = f"import pfcore; pfcore.minimize(sum, [1.0], max_nfev=1, checkpoint={str(path)!r})"

    def copying(x):
        shutil.copytree(tmp_path / "work", tmp_path / str(time.monotonic()))
        errors.append(subprocess.run([sys.executable, "-c", script], capture_output=True).stderr)
        return 0.0

    leftover.touch()
    pfcore.minimize(copying, [1.0], max_nfev=1, checkpoint=path)
    assert b"in use by another run" in errors[0] and not leftover.exists()


def test_a_disk_without_locks_gets_a_warning(tmp_path):
    with (
        mock.patch("fcntl.lockf", side_effect=OSError(errno.ENOSYS, "")),
        pytest.warns(UserWarning, match="no locks"),
    ):
        pfcore.minimize(sum, [1.0], max_nfev=1, checkpoint=tmp_path / "run")
