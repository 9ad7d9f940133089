import contextlib
import itertools
import os
import pickle
import subprocess
import sys
import warnings

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from pfcore import Filter, FunctionProblem, least_squares, minimize
from pfcore._base import _files
from stored import SAMPLES

OPTIONS = {"x0": [-1.2, 1], "pass_rng": True, "seed": 0, "max_nfev": 200}


def residuals(x, rng):
    return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]) + 0.01 * rng.standard_normal(2)


def scalar(x, rng):
    return np.sum(residuals(x, rng) ** 2)


def assert_same(result, expected):
    np.testing.assert_equal(dict(result), dict(expected))


@pytest.mark.parametrize(("solve", "fun"), [(least_squares, residuals), (minimize, scalar)])
def test_a_run_that_keeps_failing_resumes_to_the_same_bits(solve, fun, tmp_path):
    calls = []

    def fragile(x, rng):
        calls.append(x)
        if len(calls) % 37 == 0:
            raise ZeroDivisionError
        return fun(x, rng)

    for _ in range(30):
        try:
            result = solve(fragile, checkpoint=tmp_path / "run", **OPTIONS)
            break
        except ZeroDivisionError:
            continue
    assert_same(result, solve(fun, **OPTIONS))
    # Each restart repeats the call that failed, and tries the function 3 times.
    assert len(calls) == result.nfev + 4 * (len(calls) // 37)


def test_a_killed_process_resumes_to_the_same_bits(tmp_path):
    script = """
import itertools, os, sys, pfcore, stored
calls = itertools.count()
def fun(x, rng):
    return os.kill(os.getpid(), 9) if next(calls) == 77 else stored.residuals(x, rng)
pfcore.least_squares(fun, checkpoint=sys.argv[1], **stored.SEARCH | {"max_nfev": 200})
"""
    run = subprocess.run([sys.executable, "-c", script, tmp_path / "run"], cwd=SAMPLES.parent)
    assert run.returncode == (9 if sys.platform == "win32" else -9)
    assert Filter.load(tmp_path / "run").run(0).nfev == 77
    resumed = least_squares(residuals, checkpoint=tmp_path / "run", **OPTIONS)
    assert_same(resumed, least_squares(residuals, **OPTIONS))


def test_an_exception_carries_the_filter_to_run_on():
    failures = iter([False] * 50 + [True])

    def once(x, rng):
        return 1 / 0 if next(failures, False) else residuals(x, rng)

    with pytest.raises(ZeroDivisionError) as caught:
        least_squares(once, **OPTIONS)
    assert "once" in [entry.name for entry in caught.traceback]
    assert_same(caught.value.filter.run(), least_squares(residuals, **OPTIONS))


@pytest.mark.parametrize(
    ("fun", "change", "name"),
    [
        (residuals, {"x0": [0, 0]}, "x0"),
        (residuals, {"bounds": (-5, 5)}, "bounds"),
        (residuals, {"seed": 1}, "seed"),
        (lambda x, rng: residuals(x, rng) + 1, {}, "fun"),
        (lambda x, rng: np.zeros(3), {}, "fun"),
    ],
)
def test_a_checkpoint_of_another_problem_is_refused_and_kept(fun, change, name, tmp_path):
    least_squares(residuals, checkpoint=tmp_path / "run", **OPTIONS)
    before = (tmp_path / "run").read_bytes()
    with pytest.raises(ValueError, match=f"another problem, with a different {name}"):
        least_squares(fun, checkpoint=tmp_path / "run", **OPTIONS | change)
    assert (tmp_path / "run").read_bytes() == before


@pytest.mark.parametrize(
    "wrap", [lambda a: [0] * 20_000 + [a], lambda a: np.full((1,) * 16, a).tolist()]
)
def test_a_checkpoint_is_refused_for_a_change_deep_in_the_data(wrap, tmp_path):
    def fun(x, data):
        return x - np.ravel(data)[-1]

    options = {"x0": [1.0], "max_nfev": 30, "seed": 0, "checkpoint": tmp_path / "run"}
    least_squares(fun, args=(wrap(2.0),), **options)
    with pytest.raises(ValueError, match="another problem"):
        least_squares(fun, args=(wrap(3.0),), **options)


def test_a_finished_checkpoint_is_no_success_where_noise_could_hide_a_change(tmp_path):
    rng = np.random.default_rng(0)
    options = OPTIONS | {"checkpoint": tmp_path / "run", "pass_rng": False, "max_nfev": 600}
    options["x0"] = [0.9, 0.8]
    first = least_squares(lambda x: residuals(x, rng), **options)
    again = least_squares(lambda x: residuals(x, rng) + 1e-3, **options)
    assert first.success and not again.success and "may have changed" in again.message
    assert np.array_equal(again.x, first.x)
    assert least_squares(lambda x: residuals(x, rng), **options | {"max_nfev": 1200}).success


@pytest.mark.parametrize("pass_rng", [False, True])
def test_an_unfinished_run_notices_a_change_in_one_quiet_residual(pass_rng, tmp_path):
    class Data:
        last = 0.0

    def fun(x, rng=np.random.default_rng(0)):  # noqa: B008
        return np.append(x + 10 * rng.normal(size=(10, 2)), x[0] - Data.last + 0.01 * rng.normal())

    options = OPTIONS | {
        "checkpoint": tmp_path / "run",
        "pass_rng": pass_rng,
        "callback": lambda f: True,
    }
    for _ in range(5):
        least_squares(fun, **options)
    Data.last = 0.1
    with pytest.raises(ValueError, match="different fun"):
        least_squares(fun, **options)


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_a_moved_minimum_is_refused_under_pass_rng(noise, tmp_path):
    def bowl(x, rng, centre):
        return np.sum((x - centre) ** 2) + noise * rng.normal()

    options = {"bounds": [(-5, 5)] * 2, "seed": 0, "pass_rng": True, "checkpoint": tmp_path / "run"}
    minimize(lambda x, rng: bowl(x, rng, 1), **options)
    with pytest.raises(ValueError, match="different fun"):
        minimize(lambda x, rng: bowl(x, rng, 1.3), **options)


def test_a_function_that_remembers_its_last_call_is_not_refused(tmp_path):
    inner = np.zeros(2)

    def warm_started(x, rng):
        while np.abs(inner - x).max() > 1e-6:
            inner[:] += (x - inner) / 2
        return np.append(inner - 1, 0.01)

    options = OPTIONS | {"checkpoint": tmp_path / "run"}
    least_squares(warm_started, **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = least_squares(warm_started, **options | {"max_nfev": 300})
    np.testing.assert_allclose(result.x, 1, atol=1e-4)


def test_other_numbers_from_the_same_seeds_keep_the_answer_but_not_its_success(tmp_path):
    def redrawn(x, rng):
        return residuals(x, np.random.default_rng(rng.integers(2**62)))

    options = OPTIONS | {"checkpoint": tmp_path / "run"}
    first = least_squares(residuals, **options)
    with pytest.warns(UserWarning, match="no longer gives"):
        again = least_squares(redrawn, **options)
    assert np.array_equal(again.x, first.x) and first.success and not again.success


def test_a_change_that_raises_some_values_and_lowers_others_gets_a_warning(tmp_path):
    rng = np.random.default_rng(0)
    options = {
        "bounds": [(-4, 6)] * 2,
        "seed": 0,
        "checkpoint": tmp_path / "run",
        "callback": lambda f: True,
    }

    def bowl(x, centre):
        return np.sum((x - centre) ** 2) + 0.1 * rng.normal()

    minimize(bowl, args=(1,), **options)
    with pytest.warns(UserWarning, match="no longer gives"):
        minimize(bowl, args=(1.4,), **options)


@pytest.mark.parametrize("calls_before_a_crash", [70, 10**6])
def test_a_checkpoint_carries_on_with_a_larger_budget(calls_before_a_crash, tmp_path):
    calls = itertools.count()

    def fragile(x, rng):
        return 1 / 0 if next(calls) == calls_before_a_crash else scalar(x, rng)

    options = OPTIONS | {"checkpoint": tmp_path / "run"}
    with contextlib.suppress(ZeroDivisionError):
        minimize(fragile, **options | {"max_nfev": 100})
    before = Filter.load(tmp_path / "run").run(0).evaluations.x
    result = minimize(scalar, **options | {"max_nfev": 3000, "batch_size": 8})
    assert 2500 < result.nfev == len(result.evaluations) <= 3000
    np.testing.assert_array_equal(result.evaluations.x[: len(before)], before)
    np.testing.assert_allclose(result.x, 1, atol=0.05)
    assert result.filter.run(max_nfev=4000).nfev > 3500
    with pytest.raises(ValueError, match="different max_nfev; give max_nfev=4000 or more"):
        minimize(scalar, **options)


def test_ask_and_tell_give_the_same_run_across_saves(tmp_path):
    def fun(x):
        return np.array([x[0] ** 2 - 2, x[1] - x[0]])

    f = Filter(FunctionProblem(None, residuals=True), [1, 0], "search", max_nfev=100)
    while not f.finished:
        points = f.ask()
        f.save(tmp_path / "run")
        f = pickle.loads(pickle.dumps(Filter.load(tmp_path / "run")))
        with pytest.raises(ValueError, match="an entry for each"):
            f.tell([])
        f.tell([fun(x) for x in points])
    assert f.ask().shape == (0, 2)
    assert_same(f.run(), least_squares(fun, [1, 0], max_nfev=100, seed=0))


def test_the_version_1_checkpoint_opens():
    problem = FunctionProblem(residuals, residuals=True, pass_rng=True)
    f = Filter.load(SAMPLES / "function-v1.checkpoint", problem=problem)
    assert f.nit == 3
    np.testing.assert_allclose(f.run().x, 1, atol=0.03)


def test_the_version_1_checkpoint_keeps_the_scale_that_it_learnt():
    problem = FunctionProblem(lambda x: -np.exp(-(((x[0] - 1e9 - 5) / 10) ** 2)))
    path = SAMPLES / "scaled-function-v1.checkpoint"
    f = Filter.load(path, problem=problem)
    assert f.nit == 2
    f.run(30)
    assert np.abs(f.particles - 1e9).max() < 1e5
    assert f.run().x[0] == pytest.approx(1e9 + 5, abs=1e-3)


def test_values_for_points_that_the_first_release_asked_for_get_a_warning():
    running = Filter.load(SAMPLES / "searches" / "minimize-mid-step-v1.checkpoint")
    with pytest.warns(UserWarning, match="ask again"):
        running.tell([1.0, 2.0])
    running.tell([x @ x for x in running.ask()])


@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_no_finished_call_of_a_batch_is_made_twice(error, tmp_path):
    calls = itertools.count()

    def fragile(x, rng):
        if next(calls) == 95:
            raise error
        return scalar(x, rng)

    options = OPTIONS | {"batch_size": 40}
    with pytest.raises(error) as caught:
        minimize(fragile, checkpoint=tmp_path / "run", **options)
    assert len(Filter.load(tmp_path / "run").run(0).evaluations) == 95
    result = caught.value.filter.run()
    assert next(calls) == result.nfev + 1
    assert_same(result, minimize(scalar, **options))


def test_a_checkpoint_that_was_cut_anywhere_in_its_journal_resumes(tmp_path):
    stop = OPTIONS | {"callback": lambda running: running.nit == 8}
    least_squares(residuals, checkpoint=tmp_path / "run", **stop)
    whole, expected = (tmp_path / "run").read_bytes(), least_squares(residuals, **OPTIONS)
    kept = []
    for lost in (0, 1, 60, 500):
        (tmp_path / "cut").write_bytes(whole[: len(whole) - lost])
        kept.append(len(Filter.load(tmp_path / "cut").run(0).evaluations))
        assert_same(least_squares(residuals, checkpoint=tmp_path / "cut", **OPTIONS), expected)
    assert kept[0] == kept[1] + 1 > kept[3]


def test_a_journal_that_another_search_wrote_keeps_each_value_with_its_point(tmp_path):
    def exact(x):
        return x - 1

    options = {"x0": [3, 4], "seed": 0, "checkpoint": tmp_path / "run"}
    calls = least_squares(exact, callback=lambda running: running.nit == 6, **options).evaluations
    header, arrays, journal = _files.read(tmp_path / "run", "checkpoint")
    header["settings"]["seed"] += 1
    _files.write(tmp_path / "run", "checkpoint", header, arrays, journal_follows=True)
    with (tmp_path / "run").open("ab") as stream:
        stream.write(journal)
    loaded = Filter.load(tmp_path / "run", problem=FunctionProblem(exact, residuals=True))
    assert journal and loaded.run(0).nfev == len(calls)
    result = loaded.run()
    np.testing.assert_array_equal(result.evaluations.outputs, result.evaluations.x - 1)
    assert result.success


def test_the_bytes_written_grow_as_the_calls_do(tmp_path, monkeypatch):
    sizes, write = [], _files.write

    def measuring(path, *contents, **options):
        write(path, *contents, **options)
        sizes.append(path.stat().st_size)

    monkeypatch.setattr(_files, "write", measuring)
    t = np.linspace(0, 1, 1000)
    result = least_squares(
        lambda p, rng: p[0] * t + p[1] + rng.normal(size=1000),
        checkpoint=tmp_path / "run",
        **OPTIONS | {"max_nfev": 600},
    )
    assert sum(sizes) < 8 * result.evaluations.outputs.nbytes


def test_the_checkpoint_stays_where_it_was_named(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "work").mkdir()
    minimize(lambda x: os.chdir(tmp_path / "work") or x @ x, [1], max_nfev=20, checkpoint="run")
    assert sorted(each.name for each in tmp_path.rglob("*")) == ["run", "work"]


def test_a_second_run_on_the_same_checkpoint_is_refused(tmp_path):
    script = "import pfcore, sys; pfcore.minimize(sum, [0], checkpoint=sys.argv[1])"

    def intrude(running):
        with pytest.raises(ValueError, match="in use by another run"):
            least_squares(residuals, checkpoint=tmp_path / "run", **OPTIONS)
        other = subprocess.run(
            [sys.executable, "-c", script, tmp_path / "run"], capture_output=True, text=True
        )
        assert "in use by another run" in other.stderr
        return True

    assert (
        least_squares(residuals, checkpoint=tmp_path / "run", callback=intrude, **OPTIONS).nit == 1
    )


def test_ctrl_c_in_a_constraint_loses_nothing():
    calls = itertools.count()

    def limit(x, interrupted_at):
        if next(calls) == interrupted_at:
            raise KeyboardInterrupt
        return 1.5 - x @ x

    def run(interrupted_at):
        constraint = {"type": "ineq", "fun": limit, "args": (interrupted_at,)}
        return least_squares(residuals, constraints=constraint, **OPTIONS)

    with pytest.raises(KeyboardInterrupt) as caught:
        run(300)
    assert_same(caught.value.filter.run(), run(-1))


def test_the_log_has_each_seed_duration_and_reason_and_the_message_the_commonest():
    calls = itertools.count()

    def expiring(x, rng):
        if next(calls) >= 50:
            raise OSError("licence expired")
        return np.nan if rng.random() < 0.2 else scalar(x, rng)

    result = minimize(expiring, on_error="ignore", **OPTIONS)
    frame = result.evaluations.to_frame()
    assert set(frame.reason) == {"", "gave NaN or infinity", "OSError: licence expired"}
    assert (frame.failed == (frame.reason != "")).all() and (frame.duration > 0).all()
    assert f"{result.nfail} of the {result.nfev} evaluations failed" in result.message
    assert result.message.endswith("OSError: licence expired") and not result.success
    calls, good = itertools.count(), frame[~frame.failed].iloc[-1]
    assert expiring(np.array([good.x0, good.x1]), np.random.default_rng(good.seed)) == good.value


def test_a_finished_checkpoint_is_refused_once_a_constraint_is_loosened(tmp_path):
    def run(limit):
        within = NonlinearConstraint(lambda x: x @ x, 0, limit)
        return minimize(
            lambda x: x[0], bounds=[(-3, 3)], constraints=within, checkpoint=tmp_path / "c", seed=0
        )

    assert run(1).success and run(1).success
    with pytest.raises(ValueError, match="constraints"):
        run(4)


def test_a_hundred_megabytes_of_outputs_are_all_kept():
    t = np.linspace(0, 1, 50_000)
    fit = least_squares(
        lambda p, rng: p[0] * t - 1 + rng.random(t.size), [0], pass_rng=True, seed=0
    )
    assert fit.evaluations.outputs.nbytes > 1e8 and np.isfinite(fit.evaluations.outputs).all()


def test_a_failed_program_s_last_words_are_its_reason():
    def program(x):
        if x[0] < 0:
            raise subprocess.CalledProcessError(1, "model", stderr=b"x" * 5000 + b" mesh folded")
        return x[0]

    found = minimize(program, bounds=[(-1, 2)], on_error="ignore", max_nfev=40, seed=0)
    assert any(reason.endswith("mesh folded") for reason in found.evaluations.reason)
