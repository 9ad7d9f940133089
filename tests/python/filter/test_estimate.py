import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pfcore import MomentProblem, Polynomial, _core
from pfcore._paper._examples import FAMILY
from reference import Grid, monomials, paper_multipliers

DENSITIES = {
    "example 1": (FAMILY, paper_multipliers(FAMILY.exponents, 1), [(-2.2, 2.2)] * 4, 21),
    "example 2": (FAMILY, paper_multipliers(FAMILY.exponents, 2), [(-2.2, 2.2)] * 4, 21),
    "skewed": (Polynomial.total_degree(1, 4), [0.7, -1, -0.6, 0.4], [(-6, 6)], 200),
    "correlated": (Polynomial.total_degree(2, 2), [1, -1, 50, -99, 50], [(-7, 7)] * 2, 400),
    "box": (
        Polynomial.total_degree(2, 2, support=[(0, 1), (-1, 3)]),
        [2, 0, -3, 1, -0.2],
        [(0, 1), (-1, 3)],
        40,
    ),
}


@pytest.mark.parametrize("instruction_set", _core.available_instruction_sets())
@pytest.mark.parametrize("name", DENSITIES)
def test_moments_and_jacobian_agree_with_quadrature(name, instruction_set, monkeypatch):
    monkeypatch.setenv("PFCORE_SIMD", instruction_set)
    family, alpha, box, nodes = DENSITIES[name]
    grid = Grid(family.exponents, box, nodes, decays=name != "box")
    problem = MomentProblem(family, np.zeros(family.size), n_samples=50_000)
    runs = [problem.estimate(alpha, seed) for seed in range(30)]

    pooled_error = np.mean([run.moments for run in runs], axis=0) - grid.moments(alpha)
    pooled_stderr = np.mean([run.stderr for run in runs], axis=0) / np.sqrt(len(runs))
    assert np.abs(pooled_error / pooled_stderr).max() < 4

    steps = 1e-5 * np.eye(family.size)
    jacobian = [(grid.moments(alpha + h) - grid.moments(alpha - h)) / 2e-5 for h in steps]
    covariances = np.array([run.covariance for run in runs])
    stderr = covariances.std(axis=0, ddof=1) / np.sqrt(len(runs))
    assert np.abs((covariances.mean(axis=0) + jacobian) / stderr).max() < 5


@given(st.integers(0, 2**32), st.integers(1, 3))
def test_random_families_on_random_boxes(seed, dim):
    rng = np.random.default_rng(seed)
    exponents = np.unique(np.vstack([rng.integers(0, 4, (5, dim)), np.eye(dim, dtype=int)]), axis=0)
    exponents = exponents[exponents.any(axis=1)]
    box = np.sort(rng.uniform(-1.3, 1.3, (dim, 2))) + np.array([-0.05, 0.05])
    family, alpha = Polynomial(exponents, support=box), rng.normal(size=len(exponents))
    x = rng.normal(size=(4, dim))
    np.testing.assert_allclose(family.statistics(x), monomials(exponents, x))
    estimate = MomentProblem(family, alpha, 50_000).estimate(alpha, seed)
    error = estimate.moments - Grid(exponents, box, 40).moments(alpha)
    assert np.abs(error / estimate.stderr).max() < 5


def test_an_unknown_instruction_set_is_refused(monkeypatch):
    monkeypatch.setenv("PFCORE_SIMD", "mmx")
    with pytest.raises(ValueError, match=r"PFCORE_SIMD.*portable"):
        MomentProblem(Polynomial([[2]]), [1]).estimate([0.5])


def test_the_order_of_the_potentials():
    assert Polynomial.total_degree(1, 3).exponents.tolist() == [[1], [2], [3]]
    assert Polynomial.pairwise_quartic(2).statistics([2, 3]).tolist() == [
        [2, 3, 4, 6, 9, 16, 36, 81]
    ]
    assert FAMILY.nonnegative == (4, 8, 11, 13, *range(14, 24))


def test_samples_and_the_support_are_standardised():
    family = Polynomial.total_degree(1, 3, support=(0, None))
    problem = MomentProblem.from_samples(family, [1, 1, 1, 1, 6])
    assert (problem.loc, problem.scale) == (2, 2)
    np.testing.assert_allclose(problem.moments, [0, 1, 1.5])
    assert problem.family.support.tolist() == [[-1, np.inf]]
