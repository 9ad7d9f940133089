"""Giving each free worker a new point at once."""

import itertools
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from pfcore import Filter, FunctionProblem, least_squares, minimize
from stored import bowl, bowl_gradient, residuals, towards_ones

OPTIONS = {"x0": [-1.2, 1], "pass_rng": True, "seed": 0, "asynchronous": True}


def test_one_slow_call_does_not_hold_up_the_others():
    calls, released, waited = itertools.count(), threading.Event(), []

    def fun(x, rng):
        call = next(calls)
        if call == 40:
            waited.append(released.wait(60))
        if call == 100:
            released.set()
        return bowl(x, rng)

    with ThreadPoolExecutor(4) as threads:
        result = minimize(fun, workers=threads, **OPTIONS)
    assert waited == [True] and result.nfev == next(calls) <= 1500
    np.testing.assert_allclose(result.x, 1, atol=0.1)


@pytest.mark.parametrize(
    ("solve", "fun", "options"),
    [
        (least_squares, residuals, {"workers": 3}),
        (least_squares, residuals, {"batch_size": 4, "sigma": "auto"}),
        (minimize, bowl, {"batch_size": 4, "jac": bowl_gradient}),
        (
            minimize,
            lambda x, rng: (bowl(x, rng), bowl_gradient(x, rng)),
            {"batch_size": 4, "jac": True},
        ),
        (minimize, bowl, {"batch_size": 4, "move": towards_ones}),
        (minimize, bowl, {"batch_size": 4, "move": "spsa"}),
    ],
)
def test_every_kind_of_run_finds_the_answer(solve, fun, options):
    result = solve(fun, max_nfev=1200, **OPTIONS | options)
    np.testing.assert_allclose(result.x, 1, atol=0.1)
    assert result.filter.finished and len(result.evaluations) == result.nfev


def test_a_stopped_run_keeps_the_calls_that_were_running_and_resumes(tmp_path):
    calls = []

    def fun(x, rng):
        calls.append(x)
        return residuals(x, rng)

    with ThreadPoolExecutor(4) as threads:
        options = OPTIONS | {"workers": threads, "checkpoint": tmp_path / "run"}
        stopped = least_squares(fun, callback=lambda running: running.nit >= 5, **options)
        assert stopped.nfev == len(calls) == len(Filter.load(tmp_path / "run").run(0).evaluations)
        np.testing.assert_allclose(least_squares(fun, **options).x, 1, atol=0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: minimize(bowl, workers=map, **OPTIONS), "not a map-like callable"),
        (
            lambda: Filter(FunctionProblem(bowl, asynchronous=True), [[0, 0]]),
            "needs method='search'",
        ),
    ],
)
def test_what_cannot_be_asynchronous_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
