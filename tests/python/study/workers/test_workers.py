"""Evaluations in other threads and processes."""

import contextlib
import multiprocessing
import os
import signal
import subprocess
import sys
import time
import types
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path

import numpy as np
import pytest
from dask.distributed import Client, LocalCluster, get_worker

from pfcore import least_squares, minimize
from stored import residuals

OPTIONS = {"x0": [-1.2, 1], "pass_rng": True, "seed": 0, "max_nfev": 200}


def run_script(script, folder):
    (folder / "script.py").write_text(script)
    return subprocess.run(
        [sys.executable, "script.py"], cwd=folder, capture_output=True, text=True, timeout=120
    )


def drawn(x, rng):
    return x + rng.normal(size=2)


def drawn_globally(x):
    return x + np.random.normal(size=2)  # noqa: NPY002


def has_distinct_draws(result):
    draws = (result.evaluations.outputs - result.evaluations.x)[:, 0].round(9)
    return len(set(draws)) == len(draws)


@contextlib.contextmanager
def dask_client(retries):
    import dask

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": retries}),
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def client():
    with dask_client(retries=1) as client:
        yield client


@pytest.mark.parametrize("batch_size", [None, 16])
def test_workers_do_not_change_the_bits(batch_size):
    def rows(points, generators):
        return np.array(list(map(residuals, points, generators)))

    options = OPTIONS | {"batch_size": batch_size}
    expected = dict(least_squares(residuals, **options))
    with ThreadPoolExecutor(3) as executor:
        for workers in (1, 2, map, executor):
            np.testing.assert_equal(
                dict(least_squares(residuals, workers=workers, **options)), expected
            )
            np.testing.assert_equal(
                dict(least_squares(rows, workers=workers, vectorized=True, **options)), expected
            )


def test_one_bad_row_of_a_vectorised_call_fails_alone():
    def rows(points):
        return 1 / 0 if (points[:, 0] < 0).any() else np.sum((points - 1) ** 2, axis=1)

    record = minimize(
        rows, [0, 0], vectorized=True, on_error="ignore", batch_size=20, seed=0
    ).evaluations
    assert record.failed.any() and (record.failed == (record.x[:, 0] < 0)).all()


def test_copied_generators_get_a_warning_and_fresh_seeds(client):
    rng = np.random.default_rng(0)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        for workers, fun, args in [
            (2, lambda x: drawn(x, rng), ()),
            (pool, drawn, (rng,)),
            (client, lambda x: x + rng.normal(size=2), ()),
        ]:
            with pytest.warns(UserWarning, match="pass_rng=True") as caught:
                result = least_squares(fun, [1, 1], args=args, workers=workers, max_nfev=40, seed=0)
            assert has_distinct_draws(result) and result.fun_stderr.min() > 0
            assert caught[0].filename == __file__


@pytest.mark.filterwarnings("error::UserWarning")
def test_our_own_workers_have_separate_global_streams():
    assert has_distinct_draws(least_squares(drawn_globally, [1, 1], workers=2, max_nfev=100))


def test_a_forked_pool_that_shares_the_global_stream_gets_a_warning():
    with (
        ProcessPoolExecutor(2, multiprocessing.get_context("fork")) as pool,
        pytest.warns(UserWarning, match="pass_rng"),
    ):
        least_squares(drawn_globally, [1, 1], workers=pool, max_nfev=20)


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_closures_work_under_every_start_method_and_leave_handlers_alone(method, tmp_path):
    script = f"""
import multiprocessing, signal, pfcore
multiprocessing.set_start_method("{method}")
signal.signal(signal.SIGTERM, lambda *_: print("handler", flush=True))
target = 3
print(pfcore.least_squares(lambda x: x - target, [0], workers=2, max_nfev=40).x.round(6))
"""
    run = run_script(script, tmp_path)
    assert (run.stdout, run.stderr) == ("[3.]\n", "")


def is_running(pid):
    status = Path(f"/proc/{pid}/stat")
    return status.exists() and status.read_text().split()[2] != "Z"


def eventually(condition):
    return any(condition() or time.sleep(0.05) for _ in range(1200))


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_ending_a_run_ends_the_simulators_that_workers_started(number, tmp_path):
    script = """
import signal, subprocess, pfcore
signal.signal(signal.SIGINT, signal.default_int_handler)
command = "echo $$ >new; mv new pid; exec sleep 99"
pfcore.minimize(lambda x: subprocess.call(command, shell=True), [0], workers=2)
"""
    with subprocess.Popen(
        [sys.executable, "-c", script], cwd=tmp_path, stderr=subprocess.DEVNULL
    ) as run:
        assert eventually((tmp_path / "pid").exists)
        run.send_signal(number)
    assert eventually(lambda: not is_running(int((tmp_path / "pid").read_text())))


def slow_on_the_left(x):
    time.sleep(30 if x[0] < 0 else 0)
    return x - 1


def test_a_call_that_runs_out_of_time_fails():
    with ThreadPoolExecutor(2) as threads:
        for workers in (1, threads):
            result = least_squares(
                slow_on_the_left,
                [[-1], [2]],
                bounds=(-1, 99),
                x_scale=0.1,
                max_nfev=25,
                timeout=1,
                workers=workers,
                seed=0,
            )
            assert result.evaluations.failed[0] and "ran past the timeout" in result.message
            assert result.x == pytest.approx(1)


def deadly_on_the_left(x):
    return os.kill(os.getpid(), signal.SIGKILL) if x[0] == -1 else x - 1


def test_only_a_point_that_kills_workers_fails_if_errors_are_ignored():
    options = {"x0": [[2], [-1], [3], [4], [5], [6]], "max_nfev": 12, "batch_size": 6, "seed": 0}
    # A worker that is killed again as it restarts may stay away, so no other test shares these.
    with dask_client(retries=0) as client:
        for workers in (2, client):
            record = least_squares(
                deadly_on_the_left, workers=workers, on_error="ignore", **options
            ).evaluations
            assert list(record.failed) == list(record.x[:, 0] == -1) and record.failed.any()
    with pytest.raises(BrokenProcessPool, match="exit code -9 at x = -1"):
        least_squares(deadly_on_the_left, workers=2, **options)


def test_a_dask_worker_is_killed_in_mid_run(client):
    options = OPTIONS | {"max_nfev": 60}
    client.wait_for_workers(2)
    victim = min(client.run(os.getpid).values())

    def kill(running):
        if running.nit == 2:
            os.kill(victim, signal.SIGKILL)

    result = least_squares(residuals, workers=client, callback=kill, **options)
    assert victim not in client.run(os.getpid, on_error="ignore").values()
    np.testing.assert_equal(dict(result), dict(least_squares(residuals, **options)))


def test_an_exception_in_a_worker_keeps_its_type_and_traceback():
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(lambda x: 1 / 0, [0], workers=2)
    assert "<lambda>" in str(caught.value.__cause__)


@pytest.mark.parametrize("solve", [least_squares, minimize])
def test_batches_fill_the_workers_and_idle_ones_get_a_warning(solve):
    sizes = []

    def fun(x, rng):
        outputs = np.tanh(x - 0.3) + 0.01 * rng.normal(size=5)
        return outputs if solve is least_squares else outputs @ outputs

    def counting(task, jobs):
        sizes.append(len(jobs))
        return map(task, jobs)

    options = {"x0": np.ones(5), "pass_rng": True, "seed": 0}
    result = solve(fun, workers=counting, batch_size=32, **options)
    np.testing.assert_allclose(result.x, 0.3, atol=0.02)
    assert result.nfev / np.ceil(np.array(sizes) / 32).sum() >= 24
    with ThreadPoolExecutor(32) as threads, pytest.warns(UserWarning, match="batch_size=32"):
        solve(fun, workers=threads, max_nfev=300, **options)


@pytest.mark.parametrize(
    "work",
    [
        "minimize(lambda x: time.sleep(1e-4) or x @ x + random.random(), [1, 1], max_nfev=10**8)",
        "Filter(MomentProblem(Polynomial([[1], [2]]), [0, 1], 100), [[0, 1]] * 4).run(10**8)",
    ],
    ids=["function", "moments"],
)
def test_a_run_in_a_daemon_thread_lets_the_interpreter_exit(work, tmp_path):
    script = f"""
import random, threading, time
from pfcore import *
threading.Thread(target=lambda: {work}, daemon=True).start()
time.sleep(1)
class Slow:
    def __del__(self, sleep=time.sleep):
        sleep(0.3)
keep = Slow()
"""
    run = run_script(script, tmp_path)
    assert (run.returncode, run.stderr) == (0, "")


def spawning(x, generator):
    return drawn(x, np.random.default_rng(generator.spawn(1)[0]))


@pytest.mark.parametrize(
    ("fun", "generator"),
    [
        (spawning, np.random.SeedSequence(0)),
        pytest.param(
            spawning,
            np.random.default_rng(0),
            marks=pytest.mark.skipif(not hasattr(np.random.Generator, "spawn"), reason="old NumPy"),
        ),
        (drawn, np.random.RandomState(np.random.PCG64(0))),
    ],
)
def test_spawned_and_legacy_generators_draw_afresh(fun, generator):
    with ProcessPoolExecutor(2) as pool, pytest.warns(UserWarning, match="pass_rng=True"):
        assert has_distinct_draws(
            least_squares(fun, [1, 1], args=(generator,), workers=pool, max_nfev=30)
        )


@pytest.mark.skipif(sys.platform != "linux", reason="it opens a terminal")
def test_a_simulator_that_sets_up_the_terminal_is_not_stopped(tmp_path):
    script = """
import os, pty, sys
if len(sys.argv) == 1:
    sys.exit(os.waitstatus_to_exitcode(pty.spawn([sys.executable, "script.py", "inner"])))
import pfcore, termios
def fun(x):
    termios.tcsetattr(1, termios.TCSANOW, termios.tcgetattr(1))
    return x @ x + len(os.read(0, 1))
result = pfcore.minimize(fun, [1], workers=2, timeout=5, max_nfev=3, progress=False)
print("failures:", result.nfail)
"""
    assert "failures: 0" in run_script(script, tmp_path).stdout


def test_workers_can_use_polars_after_the_parent_has(tmp_path):
    script = """
import numpy, pfcore, polars
table = polars.DataFrame({"k": numpy.arange(10**5) % 7, "v": numpy.ones(10**5)})
def fun(x):
    return x - table.group_by("k").agg(polars.col("v").mean())["v"].sum()
fun(0)
print(pfcore.least_squares(fun, [0], workers=2, max_nfev=30, timeout=20).x.round(6))
"""
    assert run_script(script, tmp_path).stdout == "[7.]\n"


def with_its_own_alarm(x):
    signal.signal(signal.SIGALRM, signal.SIG_IGN)
    return slow_on_the_left(x)


def test_a_timeout_leaves_a_function_its_signals_and_its_dask_worker(client):
    options = {"x0": [[-1], [2]], "bounds": (-1, 99), "x_scale": 0.1, "max_nfev": 6, "seed": 0}
    with ProcessPoolExecutor(1) as pool:
        record = least_squares(with_its_own_alarm, workers=pool, timeout=0.5, **options).evaluations
    assert list(record.reason[:2]) == ["ran past the timeout", ""]
    result = least_squares(lambda x: x - bool(get_worker()), workers=client, timeout=60, **options)
    assert result.nfail == 0


class LikeSubmitit:
    """Its jobs have no callbacks, and it is no Executor."""

    def submit(self, task, job):
        reply = task(job)
        return types.SimpleNamespace(done=lambda: True, result=lambda: reply)

    def map_array(self, task, jobs):
        return [self.submit(task, job) for job in jobs]


def test_other_ways_to_submit_give_the_same_bits(client):
    options = OPTIONS | {"max_nfev": 30}
    for workers in (
        LikeSubmitit(),
        client.map,
        lambda task, jobs: client.map(task, jobs, pure=False),
    ):
        np.testing.assert_equal(
            dict(least_squares(residuals, workers=workers, **options)),
            dict(least_squares(residuals, **options)),
        )


def test_dask_resolves_scattered_arguments_and_runs_asynchronously(client):
    client.wait_for_workers(2)
    result = least_squares(
        lambda x, large, scattered, also: x - large[0] - scattered[0] - also["in a dict"][0],
        [0],
        args=(np.ones(10**5), client.scatter(np.full(3, 2.0))),
        kwargs={"also": {"in a dict": client.scatter(np.full(3, 4.0))}},
        workers=client,
        asynchronous=True,
        max_nfev=60,
    )
    assert result.x == pytest.approx(7)


def failing_once(x, folder):
    """The first call fails, once a later one has finished."""
    if x[0] == 0 and not (folder / "failed").exists():
        assert eventually((folder / "finished").exists)
        time.sleep(0.5)
        (folder / "failed").touch()
        raise ZeroDivisionError
    (folder / "finished").touch()
    return x - 1


@pytest.mark.parametrize("own", [True, False])
def test_an_error_in_one_worker_keeps_what_the_others_finished(own, tmp_path):
    with ThreadPoolExecutor(2) as threads, pytest.raises(ZeroDivisionError) as caught:
        least_squares(
            failing_once, [[0], [2], [3]], args=(tmp_path,), workers=2 if own else threads
        )
    assert caught.value.filter.run(0).evaluations.x.tolist() == [[2], [3]]
