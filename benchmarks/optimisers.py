"""pfcore and its peers on noisy problems, at the same budget. Needs `pip install ".[bench]"`."""

from __future__ import annotations

import argparse
import logging
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
from scipy import optimize

from problems import SUITES, Case, Function, objective
from variants import VARIANTS, search


def ours(case: Case, fun: Function, seed: int, variant: str) -> Any:
    residuals = np.ndim(case.exact(case.x0)) > 0
    return search(fun, case.x0, case.bounds, case.budget, seed, variant, residuals=residuals).x


def dfols(case: Case, fun: Function, seed: int, short_restarts: bool = False) -> Any:
    import dfols

    np.random.seed(seed)  # noqa: NPY002 - DFO-LS draws from the global generator.
    options: dict[str, Any] = {"objfun_has_noise": True, "do_logging": False}
    if case.bounds is not None:
        options |= {"bounds": tuple(case.bounds.T), "scaling_within_bounds": True}
    if not short_restarts:
        return dfols.solve(fun, case.x0, maxfun=case.budget, **options).x
    rng, start, left, runs = np.random.default_rng(seed), case.x0, case.budget, []
    while left > 2 * len(start) + 2:
        limit = min(left, 20 * (len(start) + 1))
        runs.append(
            dfols.solve(
                fun, start, maxfun=limit, rhoend=1e-3, **options | {"objfun_has_noise": False}
            )
        )
        start, left = rng.uniform(*case.bounds.T), left - runs[-1].nf
    return min(runs, key=lambda run: run.obj).x


def tranquilo(case: Case, fun: Function, seed: int) -> Any:
    from tranquilo.tranquilo import _tranquilo

    limits = (
        {}
        if case.bounds is None
        else dict(zip(["lower_bounds", "upper_bounds"], case.bounds.T, strict=True))
    )
    return _tranquilo(
        functype="least_squares",
        fun=fun,
        x=case.x0,
        noisy=True,
        seed=seed,
        stopping_max_criterion_evaluations=case.budget,
        stopping_max_iterations=case.budget,
        **limits,
    )["solution_x"]


def cma_es(case: Case, fun: Function, seed: int, times: int = 1, budget: int = 0) -> Any:
    """Restarts with doubling populations. It returns its best run's mean, not a lucky point."""
    import cma

    rng, start, left, runs = np.random.default_rng(seed), case.x0, budget or case.budget, []
    options: dict[str, Any] = {"verbose": -9, "popsize": times * (4 + int(3 * np.log(len(start))))}
    if case.bounds is None:
        options["CMA_stds"] = np.maximum(np.abs(start), 1)
    else:
        options |= {"bounds": case.bounds.T.tolist(), "CMA_stds": np.ptp(case.bounds, axis=1)}
    if np.ndim(case.exact(start)) == 0:
        options["tolfun"] = 5 * case.noise  # Otherwise noise keeps it from ever restarting.
    while left >= options["popsize"]:
        strategy = cma.CMAEvolutionStrategy(
            start, 0.25, options | {"seed": int(rng.integers(1, 2**31))}
        )
        values = [np.inf]
        while left >= options["popsize"] and not strategy.stop():
            points = strategy.ask()
            values = np.nan_to_num(
                [objective(fun(x)) for x in points], nan=1e300, posinf=1e300
            ).tolist()
            strategy.tell(points, values)
            left -= len(points)
        runs.append((np.median(values), strategy.result.xfavorite))
        start = case.x0 if case.bounds is None else rng.uniform(*case.bounds.T)
        options["popsize"] *= 2
    return min(runs, key=lambda run: run[0])[1]


def differential_evolution(case: Case, fun: Function, seed: int) -> Any:
    generations = case.budget // (15 * len(case.x0)) - 1
    return optimize.differential_evolution(
        fun, case.bounds, x0=case.x0, maxiter=generations, tol=0, polish=False, seed=seed
    ).x


def dual_annealing(case: Case, fun: Function, seed: int) -> Any:
    """Its local search, which takes tiny differences, is of no use under noise."""
    return optimize.dual_annealing(
        fun, case.bounds, x0=case.x0, maxfun=case.budget, no_local_search=True, seed=seed
    ).x


SOLVERS: dict[str, Any] = {
    **{name: partial(ours, variant=name) for name in VARIANTS},
    "dfols": dfols,
    "dfols-restarts": partial(dfols, short_restarts=True),
    "tranquilo": tranquilo,
    "cma": cma_es,
    "differential-evolution": differential_evolution,
    "dual-annealing": dual_annealing,
}


class Timed:
    def __init__(self, fun: Function) -> None:
        self.fun, self.calls, self.seconds = fun, 0, 0.0

    def __call__(self, x: Any) -> Any:
        start = time.process_time()
        output = self.fun(x)
        self.calls += 1
        self.seconds += time.process_time() - start
        return output


def score(suite: str, solver: str, seeds: range, verbose: bool) -> str:
    solved, missed, crashed, calls, overhead = 0, [], 0, 0, 0.0
    for seed in seeds:
        for index, case in enumerate(SUITES[suite](seed)):
            fun = Timed(case.noisy(np.random.default_rng([seed, index, 1])))
            start = time.process_time()
            try:
                x = SOLVERS[solver](case, fun, seed)
            except (ArithmeticError, ValueError, IndexError):
                x, crashed = case.x0, crashed + 1
            overhead += time.process_time() - start - fun.seconds
            calls += fun.calls
            solved += case.solved(x)
            missed += [] if case.solved(x) else [case.name]
    if verbose:
        print({name: missed.count(name) for name in missed})
    share = solved / (solved + len(missed))
    return f"| {suite} | {solver} | {share:.1%} | {crashed} | {1e3 * overhead / calls:.3f} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suites", nargs="+", choices=SUITES, required=True)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=["pfcore"])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--verbose", action="store_true", help="name the problems missed")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    print("| Suite | Solver | Solved | Errors | Overhead, ms an evaluation |\n" + "|---" * 5 + "|")
    chosen = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
    for each in arguments.suites:
        for name in arguments.solvers:
            print(score(each, name, chosen, arguments.verbose), flush=True)
