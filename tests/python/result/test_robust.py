"""Robust losses, against SciPy's and against repeated experiments."""

import numpy as np
import pytest
from scipy import optimize, stats

from pfcore import least_squares

T = np.linspace(0, 3, 80)
LOSSES = ["soft_l1", "huber", "cauchy", "arctan"]


def curve(p):
    return p[0] * np.exp(-p[1] * T)


def spoilt(seed):
    rng = np.random.default_rng(seed)
    return (
        curve([3, 1])
        + rng.normal(0, 0.1, T.size)
        + (rng.random(T.size) < 0.08) * rng.normal(0, 5, T.size)
    )


def jacobian(p):
    return np.column_stack([curve(p) / p[0], -T * curve(p)])


@pytest.mark.parametrize("jac", [None, jacobian])
@pytest.mark.parametrize("loss", LOSSES)
def test_the_answer_and_the_cost_are_scipys(loss, jac):
    seen, sigma = spoilt(0), 1 + T / 3
    options = {"loss": loss, "f_scale": 0.2}
    found = least_squares(
        lambda p: curve(p) - seen, [2, 0.7], jac=jac, sigma=sigma, seed=0, **options
    )
    peer = optimize.least_squares(lambda p: (curve(p) - seen) / sigma, [3, 1], **options)
    assert found.success and found.cost == pytest.approx(peer.cost, rel=1e-6)
    assert found.x == pytest.approx(peer.x, abs=1e-3)
    np.testing.assert_allclose(found.fun, curve(found.x) - seen, atol=1e-6)
    np.testing.assert_allclose(found.jac, jacobian(found.x), atol=0.01)


@pytest.mark.parametrize(("loss", "f_scale"), [("huber", 0.15), ("cauchy", 0.2), ("soft_l1", 0.01)])
def test_the_error_bars_are_the_scatter_of_the_answers(loss, f_scale):
    runs = 60
    fits = [
        least_squares(
            lambda p, seen=seen: curve(p) - seen,
            [2, 0.7],
            loss=loss,
            f_scale=f_scale,
            seed=0,
            max_nfev=200,
        )
        for seen in map(spoilt, range(runs))
    ]
    scatter = np.sqrt(np.mean([(each.x - [3, 1]) ** 2 for each in fits], axis=0))
    claimed = np.mean([np.sqrt(each.cov.diagonal()) for each in fits], axis=0)
    np.testing.assert_allclose(claimed, scatter, rtol=3.5 / np.sqrt(2 * runs))
    held = sum((each.interval()[:, 0] < [3, 1]) & (each.interval()[:, 1] > [3, 1]) for each in fits)
    assert held.min() >= stats.binom.ppf(1e-3, runs, 0.95)


def test_a_noisy_simulator_resists_outliers_too(tmp_path):
    seen = (
        curve([3, 1])
        + np.random.default_rng(0).normal(0, 0.1, T.size)
        + 20 * (np.arange(T.size) % 16 == 3)
    )

    def run(**options):
        return least_squares(
            lambda p, rng: curve(p) + rng.normal(0, 0.1, T.size) - seen,
            [2, 0.7],
            pass_rng=True,
            seed=0,
            **options,
        )

    found = run(loss="cauchy", f_scale=0.3, checkpoint=tmp_path / "c")
    errors = 0.1 * np.sqrt(np.linalg.inv(jacobian([3, 1]).T @ jacobian([3, 1])).diagonal())
    assert (np.abs(found.x - [3, 1]) < 4 * errors).all() and not (
        np.abs(run().x - [3, 1]) < 4 * errors
    ).all()
    np.testing.assert_allclose(np.sqrt(found.cov.diagonal()), errors, rtol=0.4)
    assert run(loss="cauchy", f_scale=0.3, checkpoint=tmp_path / "c").summary() == found.summary()
    with pytest.raises(ValueError, match="different loss"):
        run(checkpoint=tmp_path / "c")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"loss": "hubber"}, "loss must be"),
        ({"f_scale": 0}, "f_scale"),
        ({"loss": "huber", "sigma": "auto"}, "not 'auto'"),
    ],
)
def test_a_bad_loss_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        least_squares(curve, [1, 1], **options)
