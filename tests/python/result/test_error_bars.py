"""Error bars and intervals where the plain formula would mislead."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, signal, stats

from pfcore import least_squares


@pytest.mark.parametrize("correlation", [0, 0.7])
def test_errors_that_follow_an_autoregression_give_the_true_variance(correlation):
    design = np.c_[np.ones(150), np.linspace(0, 1, 150)]
    lags = np.abs(np.subtract.outer(*[np.arange(150)] * 2))
    inverse = np.linalg.pinv(design)
    true = (inverse @ (correlation**lags / (1 - correlation**2)) @ inverse.T)[1, 1]

    def variance(seed):
        errors = signal.lfilter(
            [1], [1, -correlation], np.random.default_rng(seed).normal(size=250)
        )
        return least_squares(lambda x: design @ x - errors[100:], [0, 0], seed=0).cov[1, 1]

    logs = np.log([variance(seed) / true for seed in range(20)])
    # The plain formula is off by a factor of 5.7.
    assert abs(logs.mean()) < 4 * logs.std() / np.sqrt(20)


def test_with_no_residual_to_spare_the_errors_are_unknown_unless_sigma_gives_them():
    fit = least_squares(lambda x: 2 * x - [1, 3], [0, 0], seed=0)
    assert np.isnan(fit.cov).all() and "need sigma" in fit.message
    fit = least_squares(lambda x: 2 * x - [1, 3], [0, 0], sigma=[1, 4], seed=0)
    np.testing.assert_allclose(fit.cov.diagonal(), [0.25, 4], rtol=1e-6)


def test_a_profile_interval_ends_where_a_refit_reaches_the_level():
    t = np.linspace(0.2, 8, 60)
    seen = 2 * np.exp(-t) + 3 * np.exp(-t / 4) + np.random.default_rng(2).normal(0, 0.03, 60)

    def residuals(p):
        return p[0] * np.exp(-t / p[2]) + p[1] * np.exp(-t / p[3]) - seen

    fit = least_squares(residuals, [2, 3, 1, 4], seed=0)
    for end in fit.interval(0.95)[0]:
        held = optimize.least_squares(lambda q, end=end: residuals([end, *q]), fit.x[1:])
        assert 56 * (held.cost / fit.cost - 1) == pytest.approx(stats.f.ppf(0.95, 1, 56), rel=0.1)


def test_an_answer_on_a_bound_is_said_to_be():
    fit = least_squares(lambda p: np.r_[p, p] - [2, 0.5, 3, 0.6], bounds=([0, 0], [1, 1]), seed=0)
    assert fit.message.count("on a bound in x[0]") == 1 and "x[1]" not in fit.message


def test_a_labelled_sigma_is_matched_by_label():
    def residuals(p):
        return pd.Series({"low": p[0], "high": p[0] - 10})

    fit = least_squares(residuals, [1], sigma=pd.Series({"high": 1, "low": 3}), seed=0)
    assert fit.x[0] == pytest.approx(9)
    with pytest.raises(ValueError, match="no entry for the residual 'low'"):
        least_squares(residuals, [1], sigma=pd.Series({"high": 1, "lo": 3}))
