"""Searches in more than 20 variables."""

import numpy as np
import pytest

from pfcore import least_squares, minimize


@pytest.mark.parametrize("dim", [40, 250])
def test_noisy_angles_fall_into_the_nearest_well(dim):
    rng = np.random.default_rng(0)

    def energy(x):
        return np.mean(1 - np.cos(x - 0.5))

    start = rng.uniform(-2, 2, dim)
    result = minimize(
        lambda x: energy(x) + 0.002 * rng.normal(),
        start,
        bounds=[(-3, 3)] * dim,
        max_nfev=25 * dim,
        seed=0,
    )
    assert energy(result.x) < 0.05 * energy(start)


@pytest.mark.parametrize(("dim", "steps"), [(30, 5), (80, 10)])
def test_residuals_whose_noise_drowns_a_step_along_one_axis(dim, steps):
    rng = np.random.default_rng(0)
    matrix, best = rng.normal(size=(2 * dim, dim)) / 4, rng.uniform(-3, 3, dim)
    result = least_squares(
        lambda x: matrix @ (x - best) + rng.normal(size=2 * dim),
        bounds=([-5] * dim, 5),
        max_nfev=steps * dim,
        seed=0,
    )
    assert np.sum((matrix @ (result.x - best)) ** 2) < 0.05 * np.sum((matrix @ best) ** 2)


@pytest.mark.parametrize(
    ("dim", "noise", "solved"), [(20, 0.1, True), (21, 0, True), (21, 0.1, False)]
)
def test_a_narrow_valley_is_a_success_only_where_it_is_solved(dim, noise, solved):
    rng = np.random.default_rng(0)

    def mean(x):
        return 100 * np.sum(np.diff(x) ** 2) + np.mean((x - 2) ** 2)

    result = minimize(lambda x: mean(x) + noise * rng.normal(), np.zeros(dim), seed=0)
    assert result.success == solved
    assert mean(result.x) < 0.05 or not solved


def test_cma_es_learns_the_scales_of_very_many_variables():
    weights, rng = np.logspace(0, 3, 120), np.random.default_rng(0)
    result = minimize(
        lambda x: weights @ (x - 1) ** 2 + 1e-3 * rng.normal(),
        bounds=[(-5, 5)] * 120,
        integrality=np.arange(120) == 0,
        max_nfev=15_000,
        seed=0,
    )
    assert weights @ (result.x - 1) ** 2 < 1e-4 * weights.sum()
