import pickle
import signal
import threading

import numpy as np
import pytest

from pfcore import Filter, MomentProblem, Polynomial
from stored import SAMPLES

QUARTIC = Polynomial.total_degree(1, 4)
PROBLEM = MomentProblem(QUARTIC, [0, 1, 0.2, 2.2], 2000)
X0 = np.column_stack([np.zeros(20), np.linspace(0.1, 1, 20), np.zeros(20), np.full(20, 0.3)])


def assert_same_state(a, b):
    for name in ("particles", "values", "weights", "damping", "ancestors"):
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name))
    np.testing.assert_equal(a.history, b.history)


def test_weights_and_ladder_are_the_papers():
    f = Filter(PROBLEM, X0, gamma=1.5)
    f.step()
    weights = np.exp(-((f.values - f.values.min()) ** 2) * PROBLEM.n_samples / 2)
    np.testing.assert_allclose(f.weights, weights / weights.sum())
    assert f.history["best"][0] == f.values.min()
    ladder = f.damping[f.ancestors == np.bincount(f.ancestors).argmax()]
    assert len(ladder) > 2
    np.testing.assert_allclose(ladder[:-1] / ladder[1:], 1.5)


@pytest.mark.parametrize("resampling", ["multinomial", "systematic", "stratified", "residual"])
def test_bits_depend_on_the_seed_alone(resampling, tmp_path):
    straight = Filter(PROBLEM, X0, seed=3, threads=1, resampling=resampling)
    expected = straight.run(12)
    assert expected.success

    paused = Filter(PROBLEM, X0, seed=3, threads=3, resampling=resampling)
    paused.run(2)
    paused.save(tmp_path / "state")
    for resumed in (Filter.load(tmp_path / "state"), pickle.loads(pickle.dumps(paused))):
        np.testing.assert_equal(dict(resumed.run(10)), dict(expected))
        assert_same_state(resumed, straight)
    assert Filter(PROBLEM, X0, seed=4, resampling=resampling).run(12).fun != expected.fun


def test_the_version_1_checkpoint_opens():
    f = Filter.load(SAMPLES / "moments-v1.checkpoint")
    assert (f.nit, f.particles.shape, f.problem.family) == (2, (4, 4), QUARTIC)
    np.testing.assert_array_equal(f.problem.moments, PROBLEM.moments)
    assert f.run(20).success


def test_tol_and_the_callback_stop_a_run():
    result = Filter(PROBLEM, X0).run(50, tol=0.1)
    assert result.success and result.fun <= 0.1 and result.nit < 15
    assert Filter(PROBLEM, X0).run(callback=lambda f: f.nit == 2).nit == 2


def test_misses_are_not_reported_as_success():
    impossible = Filter(MomentProblem(QUARTIC, [0, 1, 0, 0.5]), X0).run()
    assert not impossible.success
    too_tight = Filter(PROBLEM, X0).run(10, tol=1e-5)
    assert not too_tight.success and "n_samples" in too_tight.message


def test_ctrl_c_leaves_the_filter_intact():
    endless = Filter(MomentProblem(QUARTIC, PROBLEM.moments, 10**11), X0)
    threading.Timer(0.2, signal.raise_signal, (signal.SIGINT,)).start()
    with pytest.raises(KeyboardInterrupt):
        endless.run()
    assert endless.nit == 0
    np.testing.assert_array_equal(endless.particles, X0)

    f = Filter(PROBLEM, X0)
    threading.Timer(0.2, signal.raise_signal, (signal.SIGINT,)).start()
    with pytest.raises(KeyboardInterrupt):
        f.run(10**7)
    undisturbed = Filter(PROBLEM, X0)
    undisturbed.run(f.nit + 1)
    f.step()
    assert_same_state(f, undisturbed)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Filter(PROBLEM, X0[:, :3]), r"x0 must have shape.*\(20, 3\)"),
        (lambda: Filter(PROBLEM, X0[:0]), "x0 is empty"),
        (lambda: Filter(PROBLEM, X0 * np.nan), r"x0\[0, 0\] is NaN"),
        (lambda: Filter(PROBLEM, -X0), r"x0\[0\] cannot be normalised"),
        (lambda: Filter(PROBLEM, "abc"), "x0 must be"),
        (lambda: Filter(PROBLEM, X0, gamma=0), "gamma"),
        (lambda: Filter(PROBLEM, X0, gamma=np.nan), "gamma"),
        (lambda: Filter(PROBLEM, X0, method="best"), "method"),
        (lambda: Filter(PROBLEM, X0, threads=0), "threads"),
        (lambda: Filter(PROBLEM, X0, seed=-1), "seed"),
        (lambda: Filter(PROBLEM, X0, damping_factor=0.5), "damping_factor"),
        (lambda: Filter(QUARTIC, X0), "problem"),
        (lambda: Filter(PROBLEM, X0).run(-1), "max_iter"),
        (lambda: MomentProblem(QUARTIC, [0, 1]), "moments must have shape"),
        (lambda: MomentProblem(QUARTIC, [0, 1, 0, np.inf]), r"moments\[3\] is infinite"),
        (lambda: MomentProblem(QUARTIC, [0, 1, 0, 3], 0), "n_samples"),
        (lambda: MomentProblem.from_samples(QUARTIC, [2, 2, 2]), "samples is constant"),
        (lambda: MomentProblem.from_samples(QUARTIC, np.eye(3)), "samples must have shape"),
        (lambda: PROBLEM.estimate([0, 1, 1, 0]), "alpha cannot be normalised"),
        (lambda: Polynomial([[1.5]]), "exponents"),
        (lambda: Polynomial([[1], [1]]), "exponents has a repeated row"),
        (lambda: Polynomial([[1]], support=[(1, 0)]), "support"),
        (lambda: Polynomial([[1]], nonnegative=[1]), "nonnegative"),
        (lambda: Polynomial.total_degree(50, 8), "the limit is"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
