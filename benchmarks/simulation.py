"""The share of the possible gain that each solver gets on the stochastic simulators."""

from __future__ import annotations

import argparse
import functools
import warnings
from typing import Any

import numpy as np
from scipy import optimize

from optimisers import cma_es
from problems import Case, objective
from simulators import SIMULATORS, Simulator
from variants import VARIANTS, search


def mean_value(simulator: Simulator, x: Any, seed: int = 0) -> float:
    """On common random numbers, so that gains are measured far better than values."""
    one = simulator.run(np.asarray(x, float), np.random.default_rng(0), 1)
    count = 200 if one.ndim > 1 else 20_000
    outputs = simulator.run(np.asarray(x, float), np.random.default_rng(seed), count)
    return objective(outputs.mean(axis=0))


@functools.cache
def least_value(name: str) -> float:
    """By Powell's method on the mean of many replications, in logarithms."""
    simulator = SIMULATORS[name]
    lower, upper = np.transpose(simulator.bounds)
    found = optimize.minimize(
        lambda u: mean_value(simulator, np.clip(np.exp(u), lower, upper)),
        np.log(simulator.x0),
        method="Powell",
        options={"xtol": 1e-2, "ftol": 1e-4},
    )
    return float(found.fun)


def solve(simulator: Simulator, solver: str, seed: int, paired: bool) -> tuple[Any, bool]:
    own = np.random.default_rng([seed, 1])
    x0, box = np.array(simulator.x0, float), np.array(simulator.bounds, float)

    def fun(x: Any, rng: np.random.Generator = own) -> Any:
        return simulator.run(np.asarray(x), rng, 1)[0]

    residuals = np.ndim(fun(x0)) > 0
    budget = (200 if residuals else 500) * (len(x0) + 1)
    if solver == "cma-x3":
        case = Case("", fun, x0, np.where(np.isinf(box), 4 * x0[:, None], box), 0, 0, 0)
        return cma_es(case, fun, seed, times=3, budget=budget), False
    result = search(fun, x0, box, budget, seed, solver, residuals=residuals, pass_rng=paired)
    return result.x, bool(result.success)


def row(name: str, solver: str, seeds: range, paired: bool) -> str:
    simulator = SIMULATORS[name]
    runs = [solve(simulator, solver, seed, paired) for seed in seeds]
    start = mean_value(simulator, simulator.x0)
    values = np.array([mean_value(simulator, x) for x, _ in runs])
    shares = (start - values) / (start - min(least_value(name), values.min()))
    successes = np.array([success for _, success in runs])
    worst_success = f"{shares[successes].min():.1%}" if successes.any() else ""
    return (
        f"| {name} | {len(simulator.x0)} | {solver} | {paired} | {np.median(shares):.1%} "
        f"| {shares.min():.1%} | {successes.sum()} of {len(runs)} | {worst_success} |"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--set", choices=["tuning", "held-out"], default="held-out")
    parser.add_argument("--solvers", nargs="+", choices=[*VARIANTS, "cma-x3"], default=["pfcore"])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    print("| Simulator | n | Solver | pass_rng | Median | Worst | Successes | Worst success |")
    print("|---" * 8 + "|")
    chosen = range(given.first_seed, given.first_seed + given.seeds)
    for title, each in SIMULATORS.items():
        for method in given.solvers if each.tuned_on == (given.set == "tuning") else ():
            if method == "cma-x3" and len(each.x0) == 1:
                continue  # pycma does not support one variable.
            for pass_rng in (False,) if method == "cma-x3" else (False, True):
                print(row(title, method, chosen, pass_rng), flush=True)
