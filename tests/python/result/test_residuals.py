"""Weights, masks and error bars."""

import numpy as np
import pytest
from scipy import optimize, stats

from pfcore import least_squares

T = np.linspace(0, 4, 20)
Y = 2 * np.exp(-0.7 * T) + 0.3 + 0.02 * np.random.default_rng(1).normal(size=20)


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


@pytest.mark.parametrize("sigma", [None, 0.1 + T, 0.6 ** np.abs(np.subtract.outer(T, T) * 5)])
@pytest.mark.parametrize("decimals", [6, 16])
def test_without_noise_it_agrees_with_curve_fit(sigma, decimals):
    x, cov = optimize.curve_fit(decay, T, Y, sigma=sigma)
    result = least_squares(
        lambda p: decay(T, *p).round(decimals) - Y, [1, 1, 1], bounds=(0, 5), sigma=sigma, seed=0
    )
    np.testing.assert_allclose(result.x, x, atol=2e-3 if decimals == 6 else 1e-5)
    np.testing.assert_allclose(result.cov, cov, rtol=0.03)
    np.testing.assert_allclose(result.fun, decay(T, *result.x) - Y, atol=1e-6)


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_redundant_pair_is_named_and_leaves_the_other_error_bars(noise):
    rng = np.random.default_rng(0)

    def residuals(p):
        return decay(T, p[0] * p[1], *p[2:]) - Y + noise * rng.normal(size=20)

    runs = [least_squares(residuals, [1, 1, 1, 0.1], bounds=(0, 5), seed=k) for k in range(6)]
    # Under noise, about half have too few calls to show that the pair is redundant.
    assert not any(np.isfinite(each.cov[0, 0]) for each in runs)
    result = next(each for each in runs if not np.isnan(each.cov[0, 0]))
    deviations = np.sqrt(np.diag(result.cov))
    assert np.isinf(deviations[:2]).all() and "do not identify x[0], x[1]," in result.message
    known = {"sigma": np.full(20, noise), "absolute_sigma": True} if noise else {}
    # With noise, a deviation from 30 repeats has a relative error of 0.13.
    expected = np.sqrt(np.diag(optimize.curve_fit(decay, T, Y, **known)[1])[1:])
    np.testing.assert_allclose(deviations[2:], expected, rtol=0.5 if noise else 1e-3)


def test_measured_weights_are_efficient_and_their_error_bars_cover():
    """Two means seen through noise that is unequal and nearly all common."""
    design = np.column_stack([np.ones(5), np.linspace(-1, 1, 5) ** 3])
    root = np.array([1, 3, 0.2, 10, 2])[:, None] * np.linalg.cholesky(0.9 + 0.1 * np.eye(5))
    least = np.sqrt(np.diag(np.linalg.inv(design.T @ np.linalg.solve(root @ root.T, design))))
    errors, deviations, runs = [], [], 60
    for seed in range(runs):
        data = root @ np.random.default_rng([seed, 1]).normal(size=5)
        result = least_squares(
            lambda x, rng, data=data: design @ x + root @ rng.normal(size=5) - data,
            [3, 3],
            sigma="auto",
            pass_rng=True,
            seed=seed,
        )
        errors.append(result.x)
        deviations.append(np.sqrt(np.diag(result.cov)))
    assert (np.sqrt(np.mean(np.square(errors), axis=0)) < least * (1 + 4 / np.sqrt(2 * runs))).all()
    covered = (np.abs(errors) < 1.96 * np.array(deviations)).sum(axis=0)
    assert covered.min() >= stats.binom.ppf(1e-3, runs, 0.94)
    np.testing.assert_allclose(np.median(deviations, axis=0), least, rtol=0.3)


def test_with_no_residual_to_spare_sigma_is_taken_at_its_word():
    np.testing.assert_allclose(
        least_squares(lambda x: x - 1, [0, 0], sigma=[2, 3]).cov, np.diag([4, 9]), atol=1e-6
    )


def test_masked_residuals_are_left_out():
    y = np.ma.array(np.where(T > 3, np.nan, T + 2), mask=T > 3)
    result = least_squares(lambda p: p[0] * T + p[1] - y, [0, 0], sigma=y, seed=0)
    np.testing.assert_allclose(result.x, [1, 2], atol=1e-7)
    assert result.fun.shape == (y.count(),)


def test_a_mask_that_lifts_gets_a_warning():
    with pytest.warns(UserWarning, match="masked some residuals at first"):
        least_squares(lambda x: np.ma.array([x[0] - 1, x[0] - 2], mask=[0, x[0] == 0]), [0], seed=0)


def test_a_short_output_is_one_failure_only_if_errors_are_ignored():
    def residuals(p):
        curve = decay(T, *p, 0)
        return (curve - decay(T, 2, 0.7, 0))[curve > 0.01]

    result = least_squares(residuals, [2, 0.5], bounds=(0, 5), seed=0, on_error="ignore")
    np.testing.assert_allclose(result.x, [2, 0.7], atol=1e-6)
    assert result.nfail == result.evaluations.failed.sum() > 0 and "20 residuals" in result.message
    with pytest.raises(ValueError, match="same length"):
        least_squares(residuals, [2, 0.5], bounds=(0, 5), seed=0)


@pytest.mark.parametrize(
    ("sigma", "message"),
    [
        ([1, 2, 3], "for 3 residuals"),
        ([1, 0], "positive"),
        ([[1, 2], [2, 1]], "definite"),
        ("x", "auto"),
        ("", "auto"),
    ],
)
def test_a_bad_sigma_is_named(sigma, message):
    with pytest.raises(ValueError, match=f"sigma.*{message}"):
        least_squares(lambda x: x, [1, 1], sigma=sigma)
