"""A search that a release saved, in any of its stages, carries on to the right answer."""

import shutil

import numpy as np
import pytest
from scipy.optimize import Bounds

import pfcore
import stored

RUNS = {
    "least": (pfcore.least_squares, stored.residuals),
    "misfit": (pfcore.least_squares, stored.misfit),
    "minimize": (pfcore.minimize, stored.bowl),
    "exact": (pfcore.minimize, stored.exact_bowl),
}


@pytest.mark.parametrize(
    "sample", sorted((stored.SAMPLES / "searches").iterdir()), ids=lambda path: path.stem
)
def test_the_same_call_resumes(sample, tmp_path):
    solve, fun = RUNS[sample.name.partition("-")[0]]
    before = pfcore.Filter.load(sample).history["nfev"]
    path = shutil.copy(sample, tmp_path)
    result = solve(fun, bounds=Bounds(-5, 5), checkpoint=path, **stored.SEARCH)
    assert result.nfev <= stored.SEARCH["max_nfev"]
    np.testing.assert_allclose(result.x, 1, atol=0.03)
    np.testing.assert_array_equal(result.history["nfev"][: len(before)], before)
    if "verdict" in sample.name or "may have changed" in result.message:
        # These had too few calls left to confirm an answer in the way that is now asked, or kept
        # no calls by which to check that the function is the same.
        more = stored.SEARCH | {"max_nfev": 2 * stored.SEARCH["max_nfev"]}
        result = solve(fun, bounds=Bounds(-5, 5), checkpoint=path, **more)
        np.testing.assert_allclose(result.x, 1, atol=0.03)
    assert result.success


def test_a_restricted_search_of_version_2_carries_on():
    problem = pfcore.FunctionProblem(stored.residuals, residuals=True, pass_rng=True)
    running = pfcore.Filter.load(
        stored.SAMPLES / "restricted-function-v2.checkpoint", problem=problem
    )
    result = running.run(max_nfev=600)
    np.testing.assert_allclose(result.x, 1, atol=0.01)
    assert len(result.evaluations) == result.nfev and result.evaluations.x.sum(axis=1).max() <= 4


@pytest.mark.parametrize(
    "sample",
    sorted((stored.SAMPLES / "searches").glob("*-v[23].checkpoint")),
    ids=lambda path: path.stem,
)
def test_every_saved_value_stays_with_its_point_and_its_seed(sample):
    solve, fun = RUNS[sample.name.partition("-")[0]]
    problem = pfcore.FunctionProblem(fun, residuals=solve is pfcore.least_squares, pass_rng=True)
    running = pfcore.Filter.load(sample, problem=problem)
    saved, result = running.run(0), running.run(max_nfev=700)
    assert len(saved.evaluations) == saved.nfev > 0 and len(result.evaluations) == result.nfev
    record = result.evaluations
    assert set(map(tuple, saved.evaluations.x)) <= set(map(tuple, record.x))
    again = [
        fun(x, np.random.default_rng(seed)) for x, seed in zip(record.x, record.seed, strict=True)
    ]
    np.testing.assert_allclose(record.outputs, again, rtol=1e-12, atol=1e-15)
