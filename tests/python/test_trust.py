"""What a program may do around pfcore: threads, forks, odd arrays and absurd sizes."""

import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import pfcore

FAMILY = pfcore.Polynomial.total_degree(2, 2)
DATA = np.random.default_rng(0).integers(1, 9, size=(200, 2))


def filtered(seed):
    problem = pfcore.MomentProblem.from_samples(FAMILY, DATA, 4000)
    return pfcore.Filter(problem, np.tile([0, 0, 1, 0, 1], (20, 1)), seed=seed, threads=2).run(8).x


def test_filters_run_at_once_from_threads():
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(filtered, range(4)))
    np.testing.assert_array_equal(together, [filtered(seed) for seed in range(4)])


def test_threads_can_share_one_filter_and_one_model():
    problem = pfcore.MomentProblem(pfcore.Ising(3), np.full(6, 0.1))
    shared, alone = (pfcore.Filter(problem, np.zeros((8, 6))) for _ in range(2))
    model = pfcore.fit(DATA, pfcore.Potentials(lambda x: x, support=(0, None)))
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda _: shared.step(), range(6)))
        draws = list(pool.map(lambda _: model.sample(10, seed=0), range(3)))
    alone.run(6)
    np.testing.assert_array_equal(shared.particles, alone.particles)
    np.testing.assert_array_equal(draws, [model.sample(10, seed=0)] * 3)


@pytest.mark.skipif(sys.platform == "win32", reason="there is no fork")
def test_a_forked_child_works_after_the_parent_used_threads():
    expected = filtered(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        np.testing.assert_array_equal(pool.apply_async(filtered, [0]).get(60), expected)


def frozen(values):
    array = np.array(values, dtype=float)
    array.flags.writeable = False
    return array


FORMS = {
    "list": lambda a: np.array(a).tolist(),
    "int8": lambda a: np.array(a, np.int8),
    "float32": lambda a: np.array(a, np.float32),
    "big-endian": lambda a: np.array(a, ">f8"),
    "strided": lambda a: np.repeat(np.array(a, float), 3, axis=-1)[..., ::3],
    "reversed": lambda a: np.array(a, float)[::-1].copy()[::-1],
    "fortran": lambda a: np.array(a, float, order="F"),
    "read-only": frozen,
}


def use_every_array(form):
    given = []

    def array(values):
        given.append((form(values), np.array(values)))
        return given[-1][0]

    family = pfcore.Polynomial(array(FAMILY.exponents), support=array([[-20, 30]] * 2))
    model = pfcore.fit(array(DATA), family, weights=array(DATA[:, 0]))
    problem = pfcore.MomentProblem(family, array([0, 0, 1, 0, 1]), 500)
    spins = pfcore.fit(array(DATA % 2), method="mcmc", seed=0)
    die = pfcore.Potentials(lambda x: x, states=array([1, 2, 6]), log_reference=array([0, 1, 0]))
    results = [
        model.alpha,
        model.logpdf(array(DATA)),
        family.statistics(array(DATA)),
        problem.estimate(array([0, 0, 1, 0, 1])).moments,
        pfcore.Filter(problem, array([[0, 0, 1, 0, 1]] * 3)).run(1).x,
        spins.logpdf(array(DATA % 2)),
        pfcore.fit_moments(array([3]), die).cdf(array([1, 2])),
        pfcore.least_squares(
            lambda x: x - 1,
            array([3, 4]),
            bounds=(array([0, 0]), array([9, 9])),
            max_nfev=30,
            seed=0,
        ).x,
    ]
    for passed, original in given:
        np.testing.assert_array_equal(passed, original)
    return np.concatenate([np.ravel(each) for each in results])


@pytest.mark.parametrize("name", FORMS)
def test_any_array_gives_the_same_answer_and_is_left_alone(name):
    expected = use_every_array(lambda a: np.array(a, float))
    np.testing.assert_allclose(use_every_array(FORMS[name]), expected, rtol=1e-9, atol=1e-12)


PROBLEM = pfcore.MomentProblem(FAMILY, [0, 0, 1, 0, 1])


@pytest.mark.parametrize(
    "call",
    [
        lambda: pfcore.Polynomial.total_degree(200, 32),
        lambda: pfcore.Polynomial.pairwise_quartic(10**9),
        lambda: pfcore.Ising(201),
        lambda: pfcore.fit(np.eye(300)),
        lambda: pfcore.fit(np.arange(3000.0).reshape(3, 1000)),
        lambda: pfcore.fit(DATA, degree=2, threads=10**6),
        lambda: pfcore.fit(DATA, degree=2).sample(10**9),
        lambda: pfcore.Potentials(lambda x: x * np.ones(2001)).size,
        lambda: pfcore.fit_moments(
            np.zeros(2000), pfcore.Potentials(lambda x: x * np.ones(2000), states=range(10**5))
        ),
        lambda: pfcore.MomentProblem(FAMILY, PROBLEM.moments, 10**13),
        lambda: pfcore.Filter(PROBLEM, np.broadcast_to([0.0, 0, 1, 0, 1], (10**7, 5))),
        lambda: pfcore.minimize(np.sum, np.zeros(10**5)),
    ],
)
def test_sizes_past_the_limits_are_refused(call):
    with pytest.raises(ValueError, match=r"limit|at most"):
        call()


def test_importing_loads_no_heavy_package():
    heavy = {"matplotlib", "pandas", "dask", "distributed", "scipy"}
    code = f"import sys, pfcore; print(sorted(set(sys.modules) & {heavy}))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_the_types_ship():
    package = Path(pfcore.__file__).parent
    assert (package / "py.typed").is_file() and (package / "_core.pyi").is_file()
