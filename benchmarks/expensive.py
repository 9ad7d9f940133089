"""pfcore and its peers at 10 (n + 1) and 25 (n + 1) calls. Needs `pip install ".[bench]"`.

Every solver gets the same random start, and works in the same logarithms. Regret is the noise-free
value at the returned point above the least, as a share of that of the box's median.
"""

from __future__ import annotations

import argparse
import json
import logging
import multiprocessing
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize
from threadpoolctl import threadpool_limits

from expensive_problems import SETS, Problem

BUDGETS = (10, 25)
LEAST_REGRET = 1e-7


class Run:
    """One solver's view of a problem, which also times the calls."""

    def __init__(self, problem: Problem, seed: int) -> None:
        self.problem, self.seed, self._rng = problem, seed, np.random.default_rng([seed, 22])
        self.start = self._rng.uniform(0.02, 0.98, problem.dim)
        self.budgets = [each * (problem.dim + 1) for each in BUDGETS]
        self.calls, self.seconds = 0, 0.0

    def outputs(self, x: Any, rng: np.random.Generator | None = None) -> Any:
        began = time.process_time()
        outputs = self.problem.run(np.asarray(x, float), rng or self._rng, 1)[0]
        self.calls += 1
        self.seconds += time.process_time() - began
        return outputs

    def cost(self, x: Any, rng: np.random.Generator | None = None) -> float:
        return value_of(self.outputs(x, rng))

    def gentle_cost(self, shares: Any) -> float:
        """A Gaussian process does far better on the logarithm of a sum of squares."""
        outputs = self.outputs(self.problem.at(np.ravel(shares)))
        return float(np.log(value_of(outputs)) if np.ndim(outputs) else outputs)


def value_of(outputs: Any) -> float:
    return float(np.sum(np.square(outputs)) if np.ndim(outputs) else outputs)


def ours(run: Run, residuals: bool, pass_rng: bool) -> list[Any]:
    import pfcore

    problem = run.problem
    return [
        (pfcore.least_squares if residuals else pfcore.minimize)(
            run.outputs if residuals else run.cost,
            problem.at(run.start),
            bounds=optimize.Bounds(*np.transpose(problem.bounds)),
            x_scale=["log" if each else None for each in problem.logarithmic],
            max_nfev=budget,
            pass_rng=pass_rng,
            seed=run.seed,
            progress=False,
        ).x
        for budget in run.budgets
    ]


def least_mean(points: Any, values: Any) -> Any:
    """The evaluated point where a fitted process is lowest, since the best value may be luck."""
    from sklearn.gaussian_process import GaussianProcessRegressor, kernels

    shape = kernels.Matern(np.full(points.shape[1], 0.5), (0.03, 10), nu=2.5)
    kernel = kernels.ConstantKernel() * shape + kernels.WhiteKernel(0.01, (1e-6, 2))
    fitted = GaussianProcessRegressor(kernel, normalize_y=True).fit(points, values)
    return points[np.argmin(fitted.predict(points))]


def optuna_gp(run: Run) -> list[Any]:
    """It takes no account of the budget, so the shorter run is the start of the longer."""
    import optuna
    import torch

    torch.set_num_threads(1)
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    names = [f"x{k}" for k in range(run.problem.dim)]
    study = optuna.create_study(sampler=optuna.samplers.GPSampler(seed=run.seed))
    study.enqueue_trial(dict(zip(names, run.start, strict=True)))
    study.optimize(
        lambda trial: run.gentle_cost([trial.suggest_float(name, 0, 1) for name in names]),
        run.budgets[-1],
    )
    points = np.array([[trial.params[name] for name in names] for trial in study.trials])
    values = np.array([trial.value for trial in study.trials])
    return [run.problem.at(least_mean(points[:count], values[:count])) for count in run.budgets]


def pybads(run: Run, noisy: bool) -> list[Any]:
    """It spends no calls on measuring its answer. Told of the noise, it opens with 32 points."""
    from pybads import BADS

    ends = np.outer([0, 1, 0.02, 0.98], np.ones(run.problem.dim))
    options = {
        "uncertainty_handling": noisy,
        "noise_final_samples": 0,
        "random_seed": run.seed,
        "display": "off",
    }
    return [
        run.problem.at(
            BADS(run.gentle_cost, run.start, *ends, options=options | {"max_fun_evals": budget})
            .optimize()["x"]
            .ravel()
        )
        for budget in run.budgets
    ]


def dfols(run: Run, radius: float) -> list[Any]:
    import dfols

    np.random.seed(run.seed)  # noqa: NPY002 - DFO-LS draws from the global generator.
    solve = partial(
        dfols.solve,
        lambda shares: run.outputs(run.problem.at(shares)),
        run.start,
        bounds=(np.zeros(run.problem.dim), np.ones(run.problem.dim)),
        rhobeg=radius,
        objfun_has_noise=True,
        do_logging=False,
    )
    return [run.problem.at(solve(maxfun=budget).x) for budget in run.budgets]


FOR_RESIDUALS: dict[str, Callable[[Run], list[Any]]] = {
    "least_squares": partial(ours, residuals=True, pass_rng=False),
    "least_squares-rng": partial(ours, residuals=True, pass_rng=True),
    "dfols": partial(dfols, radius=0.1),
    "dfols-wide": partial(dfols, radius=0.3),
}
SOLVERS = FOR_RESIDUALS | {
    "minimize": partial(ours, residuals=False, pass_rng=False),
    "minimize-rng": partial(ours, residuals=False, pass_rng=True),
    "optuna": optuna_gp,
    "pybads": partial(pybads, noisy=True),
    "pybads-plain": partial(pybads, noisy=False),
}


def levels(problem: Problem) -> list[float]:
    """The least value, by SciPy on the mean from several starts, and the box's median."""

    def value(shares: Any) -> float:
        return value_of(problem.mean(problem.at(shares)))

    points = np.random.default_rng(0).random((200, problem.dim))
    values = np.array([value(each) for each in points])
    box = [(0, 1)] * problem.dim
    starts = points[np.argsort(values)[:4]]
    if problem.has_residuals:
        fit = partial(optimize.least_squares, bounds=(0, 1), diff_step=0.01, max_nfev=30)
        starts = [fit(lambda s: problem.mean(problem.at(s)), each).x for each in starts]
    else:
        starts = [
            optimize.minimize(value, each, bounds=box, options={"eps": 2e-3, "maxfun": 400}).x
            for each in starts
        ]
    best = optimize.minimize(
        value, min(starts, key=value), method="Nelder-Mead", bounds=box, options={"maxfev": 300}
    )
    known = np.inf if problem.optimum is None else value_of(problem.mean(problem.optimum))
    return [min(float(best.fun), known), float(np.median(values))]


def measure(kind: str, name: str, solver: str, seed: int) -> list[float]:
    """The noise-free value at each budget, and the solver's own seconds for a call."""
    problem = SETS[kind][name]
    run, began = Run(problem, seed), time.process_time()
    points = SOLVERS[solver](run)
    own = (time.process_time() - began - run.seconds) / run.calls
    return [*(value_of(problem.mean(x)) for x in points), own]


def kept(path: Path | None, make: Callable[[], Any]) -> Any:
    if path is None:
        return make()
    if not path.exists():
        path.write_text(json.dumps(make()))
    return json.loads(path.read_text())


def regrets(kind: str, solvers: list[str], seeds: range, keep: Path | None, name: str) -> Any:
    """For each solver, the median regret at each budget and its own time."""
    problem, runs = SETS[kind][name], {}
    least, median = kept(keep and keep / f"{name}.json", partial(levels, problem))
    for solver in solvers:
        if solver in FOR_RESIDUALS and not problem.has_residuals:
            continue
        slow = keep if not solver.startswith(("minimize", "least_squares")) else None
        runs[solver] = np.array(
            [
                kept(slow and slow / f"{name}-{solver}-{seed}.json", job)
                for seed in seeds
                for job in [partial(measure, kind, name, solver, seed)]
            ]
        )
    least = min([least, *(each[:, :-1].min() for each in runs.values())])
    for each in runs.values():
        each[:, :-1] = np.maximum((each[:, :-1] - least) / (median - least), LEAST_REGRET)
    return {solver: np.median(each, axis=0) for solver, each in runs.items()}


def table(kind: str, solvers: list[str], results: dict[str, Any]) -> None:
    def row(title: str, size: Any, cells: list[str]) -> None:
        print(f"| {title} | {size} | {' | '.join(cells)} |")

    def means(names: list[str], solver: str) -> Any:
        complete = all(solver in results[name] for name in names)
        return np.exp(np.log([results[n][solver] for n in names]).mean(axis=0)) if complete else []

    def cell(names: list[str], solver: str) -> str:
        return " / ".join(f"{each:.2g}" for each in means(names, solver)[:-1])

    row("Problem", "n", solvers)
    print("|---" * (2 + len(solvers)) + "|")
    for name in results:
        row(name, SETS[kind][name].dim, [cell([name], solver) for solver in solvers])
    fits = [name for name in results if SETS[kind][name].has_residuals]
    groups = {
        "scalars": [n for n in results if n not in fits],
        "residuals": fits,
        "all": [*results],
    }
    for title, names in groups.items():
        row(f"Mean of {title}", "", [cell(names, solver) if names else "" for solver in solvers])
    times = [
        [each[solver][-1] for each in results.values() if solver in each] for solver in solvers
    ]
    row("Own ms a call", "", [f"{1e3 * np.mean(each):.2g}" for each in times])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=SETS)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=list(SOLVERS))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the peers' results here")
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    work = partial(regrets, given.set, given.solvers, range(given.seeds), given.keep)
    with threadpool_limits(1), multiprocessing.get_context("fork").Pool(given.processes) as pool:
        done = dict(zip(SETS[given.set], pool.map(work, SETS[given.set], 1), strict=True))
    table(given.set, given.solvers, done)
