"""Looking at a result."""

import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.optimize import OptimizeResult

from pfcore import least_squares, minimize
from pfcore._filter import _core_runs

T = np.linspace(0, 10, 50)
NAMES = ["$\\height$\n", "frequency"]


def wave(p, rng):
    return p[0] * np.sin(p[1] * T) - 2 * np.sin(6.3 * T) + 0.05 * rng.normal(size=50)


@pytest.fixture(scope="module")
def result():
    return least_squares(wave, bounds=([0, 0.5], [3, 8]), pass_rng=True, seed=0)


def test_the_summary_has_the_verdict_error_bars_and_other_minima(result):
    text = result.summary(NAMES)
    rows = {line.split()[0]: line.split()[1:] for line in text.splitlines() if line}
    assert text.startswith("converged") and "other minima" in text and "$\\height$\\n" in rows
    np.testing.assert_allclose(
        np.array(rows["frequency"], float), [result.x[1], result.cov[1, 1] ** 0.5], rtol=0.05
    )


def test_printing_leaves_out_the_history(result):
    assert isinstance(result, OptimizeResult) and "history" in result
    assert "history" not in repr(result) and len(str(result).splitlines()) < 40


def test_the_ellipses_are_those_of_cov(result):
    figure = result.plot(NAMES)
    figure.canvas.draw()
    (rim,) = [line for panel in figure.axes for line in panel.lines if line.get_label() == "95%"]
    offsets = rim.get_xydata() - result.x
    np.testing.assert_allclose(
        np.sum(offsets @ np.linalg.inv(result.cov) * offsets, 1), 5.991, 1e-3
    )
    for fun in (np.sum, lambda x: np.nan):
        minimize(fun, bounds=[(0, 1)], max_nfev=30).plot().canvas.draw()
    pyplot.close("all")


def test_every_call_is_recorded():
    calls = []

    def fun(x):
        calls.append([*x, *(np.full(2, np.nan) if x[0] > 1.5 else x - 1)])
        return calls[-1][2:]

    result = pickle.loads(pickle.dumps(least_squares(fun, [2, 2], bounds=(0, 2), seed=0)))
    frame = result.evaluations.to_frame()
    np.testing.assert_array_equal(frame[["x0", "x1", "r0", "r1"]], calls)
    np.testing.assert_array_equal(frame.failed, frame.x0 > 1.5)
    np.testing.assert_allclose(frame.value, (frame.r0**2 + frame.r1**2) / 2)
    assert len(frame) == result.nfev and result.summary()


def test_the_log_keeps_to_its_memory_limit(monkeypatch):
    monkeypatch.setattr(_core_runs, "MAX_BYTES", 8 * 5 * 200)
    calls = []

    def fun(x, rng):
        calls.append(wave(x, rng))
        return calls[-1]

    result = least_squares(fun, bounds=([0, 0.5], [3, 8]), pass_rng=True, seed=0)
    record = result.evaluations
    assert (len(record), record.dropped) == (200, result.nfev - 200)
    np.testing.assert_allclose(record.value, np.square(calls[-200:]).sum(axis=1) / 2)
    # The search itself needs more of the latest outputs than so low a limit would hold.
    np.testing.assert_array_equal(record.outputs[-50:], calls[-50:])
    assert np.isnan(record.outputs[:100]).all()
