"""pfcore and its peers under limits and among categories. The peers need `pip install ".[bench]"`.

The score is the excess of the true mean cost over the least, plus twice each violation at its
shadow price, as a share of the cost's interquartile range over the box.
"""

from __future__ import annotations

import argparse
import multiprocessing
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pfcore
from expensive import kept
from limited_problems import SETS, Outputs, Params, Problem

LEAST_SCORE = 1e-3
"""So that hitting a discrete optimum exactly does not decide a geometric mean."""

Simulate = Callable[[Params], Outputs]


def ours(problem: Problem, fun: Simulate, budget: int, seed: int) -> tuple[Params, bool]:
    result = pfcore.minimize(
        fun,
        bounds=problem.bounds,
        integrality=dict.fromkeys(problem.whole, True),
        objective="cost",
        limits=problem.limits,
        max_nfev=budget,
        seed=seed,
        progress=False,
    )
    return result.params, result.success


def run_off(
    problem: Problem, fun: Simulate, calls: list[Any], count: int, first: list[Params]
) -> Params:
    """A fair answer for a peer, whose best call is mostly luck. Its `first` choices and the calls
    whose neighbours did best get `count` more calls, and the best that meets the limits wins."""
    points, outputs = zip(*calls, strict=True)
    table = np.array([[each["cost"], *problem.excess(each)] for each in outputs])
    gaps = np.zeros((len(points),) * 2)
    for name, ends in problem.bounds.items():
        column = np.array([each[name] for each in points])
        apart = (
            column[:, None] != column
            if isinstance(ends, list)
            else (column[:, None] - column) / np.ptp(ends)
        )
        gaps += apart**2
    smoothed = table[np.argsort(gaps, axis=1)[:, : max(int(len(points) ** 0.5 / 2), 3)]].mean(
        axis=1
    )

    def order(means: Any) -> Any:
        return np.lexsort(
            (means[:, 0], (means[:, 1:].clip(0) / (table[:, 1:].std(axis=0) + 1e-12)).sum(axis=1))
        )

    finalists = [*first, *(points[k] for k in order(smoothed))][: max(int(count**0.5 / 2), 2)]
    fresh = [[fun(each) for _ in range(count // len(finalists))] for each in finalists]
    means = [
        np.mean([[each["cost"], *problem.excess(each)] for each in own], axis=0) for own in fresh
    ]
    return finalists[order(np.array(means))[0]]


def with_optuna(
    kind: str, problem: Problem, fun: Simulate, budget: int, seed: int
) -> tuple[Params, bool]:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    calls: list[Any] = []

    def cost(trial: Any) -> float:
        params = {
            name: trial.suggest_categorical(name, ends)
            if isinstance(ends, list)
            else (trial.suggest_int if name in problem.whole else trial.suggest_float)(name, *ends)
            for name, ends in problem.bounds.items()
        }
        calls.append((params, fun(params)))
        return calls[-1][1]["cost"]

    excess = (
        (lambda trial: problem.excess(calls[trial.number][1]).tolist()) if problem.limits else None
    )
    sampler = (
        optuna.samplers.GPSampler
        if kind == "gp"
        else partial(optuna.samplers.TPESampler, multivariate=True)
    )
    study = optuna.create_study(sampler=sampler(seed=seed, constraints_func=excess))
    study.optimize(cost, n_trials=budget - budget // 6)
    return run_off(problem, fun, calls, budget // 6, []), False


def cat_cma(problem: Problem, fun: Simulate, budget: int, seed: int) -> tuple[Params, bool]:
    """It takes no limits, so violations are charged at three times the ratio of their spreads."""
    import cmaes

    levels = {name: ends for name, ends in problem.bounds.items() if isinstance(ends, list)}
    real = [name for name in problem.bounds if name not in levels and name not in problem.whole]
    low, high = np.array([problem.bounds[name] for name in real]).reshape(-1, 2).T
    search = cmaes.CatCMAwM(
        x_space=[[0, 1]] * len(real) or None,
        z_space=[list(range(problem.bounds[k][0], problem.bounds[k][1] + 1)) for k in problem.whole]
        or None,
        c_space=[len(each) for each in levels.values()] or None,
        seed=seed,
    )
    calls: list[Any] = []
    while len(calls) + search.population_size <= budget - budget // 6:
        asked = [search.ask() for _ in range(search.population_size)]
        for each in asked:
            params = dict(zip(real, low + each.x * (high - low), strict=True)) if real else {}
            params |= {name: int(each.z[k]) for k, name in enumerate(problem.whole)}
            params |= {
                name: own[each.c[k].argmax()] for k, (name, own) in enumerate(levels.items())
            }
            calls.append((params, fun(params)))
        table = np.array([[each["cost"], *problem.excess(each)] for _, each in calls])
        spreads = table[: 5 * len(asked)].std(axis=0) + 1e-12
        values = table[:, 0] + table[:, 1:].clip(0) @ (3 * spreads[0] / spreads[1:])
        search.tell(list(zip(asked, values[-len(asked) :], strict=True)))
        if search.should_stop():
            break
    return run_off(problem, fun, calls, budget - len(calls), [calls[-1][0]]), False


SOLVERS: dict[str, Any] = {
    "pfcore": ours,
    "optuna-gp": partial(with_optuna, "gp"),
    "optuna-tpe": partial(with_optuna, "tpe"),
    "catcma": cat_cma,
}


def run(kind: str, solver: str, steps: int, job: tuple[str, list[float], int]) -> list[float]:
    """The score, whether it is feasible, whether it said success, and its own ms for a call."""
    warnings.simplefilter("ignore")
    name, (least, *prices), seed = job
    problem, rng, seconds = SETS[kind][name], np.random.default_rng([seed, 33]), [0.0]

    def fun(params: Params) -> Outputs:
        began = time.process_time()
        outputs = problem.model(params, rng)
        seconds[0] += time.process_time() - began
        return outputs

    budget, began = steps * (len(problem.bounds) + 1), time.process_time()
    params, success = SOLVERS[solver](problem, fun, budget, seed)
    own = time.process_time() - began - seconds[0]
    means = problem.model(params, None)
    violations = problem.excess(means).clip(0)
    score = abs(means["cost"] - least + 2 * violations @ prices) / problem.spread
    return [max(score, LEAST_SCORE), not violations.any(), success, 1e3 * own / budget]


def row(name: str, runs: Any) -> str:
    score, feasible, success, own = runs.reshape(-1, 4).T
    return (
        f"| {name} | {np.exp(np.log(score).mean()):.2g} | {feasible.mean():.0%} "
        f"| {feasible @ success:.0f} of {success.sum():.0f} | {own.mean():.2g} |"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=SETS)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=["pfcore"])
    parser.add_argument("--budgets", nargs="+", type=int, default=[25, 200], help="over n + 1")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="for each problem's solution")
    given = parser.parse_args()
    jobs = [
        (name, solution, seed)
        for name, problem in SETS[given.set].items()
        for solution in [kept(given.keep and given.keep / f"limits-{name}.json", problem.solution)]
        for seed in range(given.seeds)
    ]
    for steps in given.budgets:
        for solver in given.solvers:
            with multiprocessing.Pool(given.processes) as pool:
                done = np.array(pool.map(partial(run, given.set, solver, steps), jobs, 1), float)
            print(f"\n| {solver}, {steps} (n + 1) | Score | Feasible | Of its successes | Own ms |")
            print("|---" * 5 + "|")
            for name, runs in zip(SETS[given.set], done.reshape(-1, given.seeds, 4), strict=True):
                print(row(name, runs))
            print(row("All", done), flush=True)
