"""pfcore and its peers on COCO's bbob-noisy and bbob suites. Needs `pip install ".[bench]"`.

The score is the share of 26 targets, from 1e2 to 1e-3, that the noise-free value at the returned
point reaches.
"""

from __future__ import annotations

import argparse
import contextlib
import json
import logging
import multiprocessing
import os
import tempfile
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import cma
import cocoex
import numpy as np
import pybobyqa

from problems import Function
from variants import VARIANTS, search

TARGETS = np.logspace(2, -3, 26)
NOISES = ("Gauss", "uniform", "Cauchy")
# Sphere, ellipsoid, and the sum of different powers. Rosenbrock's has a second minimum, and the
# step ellipsoid has plateaus.
ONE_MINIMUM = {*range(101, 104), *range(107, 110), *range(116, 122)}


def ours(fun: Function, dim: int, budget: int, seed: int, variant: str) -> tuple[Any, bool]:
    result = search(fun, np.zeros(dim), np.tile([-5.0, 5.0], (dim, 1)), budget, seed, variant)
    return result.x, bool(result.success)


def cma_es(fun: Function, dim: int, budget: int, seed: int, times: int) -> tuple[Any, bool]:
    """Restarts with doubling populations. It returns its best run's mean, not a lucky point."""
    rng, start, left, runs = np.random.default_rng(seed), np.zeros(dim), budget, []
    size = times * (4 + int(3 * np.log(dim)))
    while left >= size:
        options = {"verbose": -9, "popsize": size, "bounds": [-5, 5]}
        strategy = cma.CMAEvolutionStrategy(start, 2, options | {"seed": rng.integers(1, 2**31)})
        values = [np.inf]
        while left >= size and not strategy.stop():
            points = strategy.ask()
            values = [fun(x) for x in points]
            strategy.tell(points, values)
            left -= size
        runs.append((np.median(values), strategy.result.xfavorite))
        start, size = rng.uniform(-4, 4, dim), 2 * size
    return min(runs, key=lambda run: run[0])[1], False


def bobyqa(fun: Function, dim: int, budget: int, seed: int) -> tuple[Any, bool]:
    np.random.seed(seed)  # noqa: NPY002 - Py-BOBYQA draws from the global generator.
    return pybobyqa.solve(
        fun,
        np.zeros(dim),
        bounds=(np.full(dim, -5.0), np.full(dim, 5.0)),
        maxfun=budget,
        objfun_has_noise=True,
        scaling_within_bounds=True,
        do_logging=False,
    ).x, False


SOLVERS: dict[str, Any] = {
    **{name: partial(ours, variant=name) for name in VARIANTS},
    "cma": partial(cma_es, times=1),
    "cma-x3": partial(cma_es, times=3),
    "bobyqa": bobyqa,
}


def gap_at(suite: cocoex.Suite, name: str, index: int, x: Any) -> float:
    """COCO shows a noise-free value only in its log, so a fresh problem logs this one point."""
    home = Path.cwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        with contextlib.ExitStack() as undo:
            undo.callback(os.chdir, home)
            problem = suite.get_problem(index, cocoex.Observer(name, ""))
            problem(x)
            problem.free()
        return float(next(Path(folder).rglob("*.dat")).read_text().splitlines()[1].split()[2])


def run(solver: str, name: str, chosen: str, per_variable: int, index: int) -> dict[str, Any]:
    cocoex.log_level("error")
    suite = cocoex.Suite(name, "", chosen)
    problem = suite.get_problem(index)
    function, dim, instance = problem.id_function, problem.dimension, problem.id_instance
    x, success = SOLVERS[solver](problem, dim, per_variable * (dim + 1), 1000 * instance + function)
    problem.free()
    gap, start = (gap_at(suite, name, index, at) for at in (x, np.zeros(dim)))
    return {"function": function, "dim": dim, "gap": gap, "start": start, "success": success}


def row(solver: str, runs: list[dict[str, Any]]) -> str:
    function, dim, gap, start, success = (np.array([each[key] for each in runs]) for key in runs[0])
    scores = 100 * (gap[:, None] <= TARGETS).mean(axis=1)
    noises = " / ".join(f"{scores[(function - 101) % 3 == k].mean():.1f}" for k in range(3))
    dims = " / ".join(f"{scores[dim == each].mean():.1f}" for each in np.unique(dim))
    claimed = success & np.isin(function, list(ONE_MINIMUM))
    return (
        f"| {solver} | {scores.mean():.1f} | {noises if function[0] > 100 else ''} | {dims} "
        f"| {(gap[claimed] > 1).sum()} of {claimed.sum()} "
        f"| {success[gap <= 1e-3].sum()} of {(gap <= 1e-3).sum()} "
        f"| {(gap > start).sum()} of {len(gap)} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", choices=["bbob-noisy", "bbob"], default="bbob-noisy")
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=["pfcore"])
    parser.add_argument("--budget", type=int, default=500, help="evaluations over n + 1")
    parser.add_argument("--dims", default="2,5,10")
    parser.add_argument("--instances", default="6-10", help="1-3 were used for tuning")
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="write each run's result here")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    chosen = f"dimensions:{given.dims} instance_indices:{given.instances}"
    count = len(cocoex.Suite(given.suite, "", chosen))
    print(
        f"| Solver | Score | {' / '.join(NOISES)} | n = {given.dims} | Successes more than 1 above "
        "a single minimum | Successes among runs within 1e-3 | Worse than the start |"
    )
    print("|---" * 7 + "|")
    for solver in given.solvers:
        # COCO's noise is one global stream, so each run gets a process, and with it the same noise.
        with multiprocessing.get_context("fork").Pool(given.processes, maxtasksperchild=1) as pool:
            runs = pool.map(
                partial(run, solver, given.suite, chosen, given.budget), range(count), 1
            )
        print(row(solver, runs), flush=True)
        if given.keep:
            name = f"{given.suite}-{given.budget}-{given.instances}-{solver}.json"
            (given.keep / name).write_text(json.dumps(runs))


if __name__ == "__main__":
    main()
