"""How often the verdict is true, on the problems of awkward.py with the default budget."""

from __future__ import annotations

import argparse
import multiprocessing
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from awkward_kinds import KINDS, awkward


class Run(NamedTuple):
    traits: set[str]
    success: bool
    right: bool
    worse: bool
    """Whether it ended above its start, by more than a right answer may be off."""
    covered: float
    """The share of a success's 95% intervals that hold the truth; NaN if it has none."""


def run(seed: int) -> Run:
    warnings.simplefilter("ignore")
    problem = awkward(seed)
    result, covered = problem.solve(), np.nan
    if problem.residuals and result.success and not np.isnan(result.cov).any():
        low, high = result.interval().T
        covered = np.mean((low <= problem.truth) & (problem.truth <= high))
    error = problem.error(result.x)
    worse = error > 1 and error > 1 + problem.error(problem.start)
    return Run(problem.traits, result.success, error <= 1, worse, covered)


GROUPS: dict[str, Callable[[set[str]], bool]] = {
    "All": lambda traits: True,
    "`minimize` with noise": lambda traits: not traits & {"residuals", "no noise"},
    "`least_squares` with noise": lambda traits: "residuals" in traits and "no noise" not in traits,
    "Without noise": lambda traits: "no noise" in traits,
    "One variable": lambda traits: "n=1" in traits,
    "5 to 20 variables": lambda traits: "n=5-20" in traits,
    "The same, with `pass_rng`": lambda traits: {"n=5-20", "pass_rng"} <= traits,
    **{kind.__name__: lambda traits, kind=kind: kind.__name__ in traits for kind in KINDS},
}


def row(name: str, runs: list[Run]) -> str:
    columns: Any = np.array([each[1:] for each in runs], float).reshape(-1, 4).T
    success, right, covered = columns[0] > 0, columns[1] > 0, columns[3][np.isfinite(columns[3])]
    coverage = f"{covered.mean():.1%} in {len(covered)} fits" if len(covered) else ""
    return (
        f"| {name} | {len(runs)} | {right.sum()} | {(success & ~right).sum()} of {success.sum()} "
        f"| {success[right].mean():.1%} | {columns[2].sum():.0f} | {coverage} |"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--first-seed", type=int, default=60_000, help="lower ones were used for tuning"
    )
    parser.add_argument("--problems", type=int, default=1000)
    parser.add_argument("--processes", type=int, default=1)
    given = parser.parse_args()
    with multiprocessing.Pool(given.processes) as pool:
        done = pool.map(run, range(given.first_seed, given.first_seed + given.problems), 1)
    print(
        "| Problems | Runs | Right | Wrong successes | Right answers that say so "
        "| Worse than the start | Covered |"
    )
    print("|---" * 7 + "|")
    for title, belongs in GROUPS.items():
        print(row(title, [each for each in done if belongs(each.traits)]))
    for seed, each in enumerate(done, given.first_seed):
        if each.success and not each.right:
            print(f"Wrong success, seed {seed}: {', '.join(sorted(each.traits))}")
