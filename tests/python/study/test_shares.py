"""Logarithmic variables with a fixed sum."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

import pfcore
from pfcore import least_squares, minimize

WHOLE = {"x_scale": "log", "constraints": LinearConstraint([1, 1, 1], 1, 1), "seed": 0}


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize("bounds", [(0, 1), (1e-8, 1)])
def test_any_share_may_be_tiny(place, bounds):
    best = np.roll([1e-6, 0.3, 0.7 - 1e-6], place)
    result = minimize(lambda x: np.sum(np.log(x / best) ** 2), bounds=[bounds] * 3, **WHOLE)
    assert result.success
    np.testing.assert_allclose(result.x, best, rtol=1e-5)
    np.testing.assert_allclose(result.evaluations.x.sum(axis=1), 1, rtol=1e-14)


def test_shares_keep_their_bounds_and_weights():
    # The first presses on its bound, and the others are equal by symmetry.
    result = minimize(
        lambda x: np.log(x[0]) + np.log(x[1] / x[2]) ** 2,
        [1, 1, 2, 5],
        bounds=[(0.01, 9), (0.01, 9), (0.01, 9), (5, 5)],
        x_scale="log",
        constraints=LinearConstraint([2, 1, 3, 1], 13.02, 13.02),
        seed=0,
    )
    np.testing.assert_allclose(result.x, [0.01, 2, 2, 5], rtol=1e-4)
    assert result.success and result.evaluations.x.min() >= 0.01


def test_error_bars_of_shares_are_those_of_a_constrained_regression():
    rng = np.random.default_rng(0)
    design = rng.normal(size=(60, 3))
    seen = design @ [0.2, 0.3, 0.5] + 0.02 * rng.normal(size=60)
    reduced, basis = design[:, 1:] - design[:, :1], np.array([[-1, -1], [1, 0], [0, 1]])
    misfit = np.linalg.lstsq(reduced, seen - design[:, 0], rcond=None)[1] / 58
    cov = misfit * basis @ np.linalg.inv(reduced.T @ reduced) @ basis.T
    result = least_squares(lambda x: design @ x - seen, bounds=(np.zeros(3), 1), **WHOLE)
    np.testing.assert_allclose(result.cov, cov, rtol=1e-3)
    np.testing.assert_allclose(result.jac[:, 1:], reduced, atol=1e-4)
    np.testing.assert_allclose(np.ptp(result.interval(), axis=1), 4 * cov.diagonal() ** 0.5, 0.01)


def test_a_run_on_shares_resumes_and_serves_as_earlier_evaluations(tmp_path):
    def loss(x):
        return np.sum(np.log(x / [0.001, 0.499, 0.5]) ** 2)

    options = {"bounds": [(0, 1)] * 3, **WHOLE}
    first = minimize(loss, max_nfev=30, checkpoint=tmp_path / "run", **options)
    loaded = pfcore.Filter.load(tmp_path / "run").run()
    np.testing.assert_array_equal(loaded.evaluations.x, first.evaluations.x)
    resumed = minimize(loss, max_nfev=600, checkpoint=tmp_path / "run", **options)
    warm = minimize(loss, max_nfev=600, evaluations=first.evaluations, **options)
    assert max(resumed.fun, warm.fun) < 1e-10
