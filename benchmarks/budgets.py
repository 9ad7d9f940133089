"""How regret falls with the budget, on the problems of expensive_problems.py.

Regret is as in expensive.py. Each cell is a geometric mean over the seeds, half of which have
`pass_rng`.
"""

from __future__ import annotations

import argparse
import multiprocessing
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from expensive import LEAST_REGRET, Run, kept, levels, ours, value_of
from expensive_problems import SETS

BUDGETS = (25, 60, 140, 200, 500)


def regrets(kind: str, seeds: range, keep: Path | None, name: str) -> tuple[Any, float]:
    """A row for each seed; and the mean seconds of our own at the largest budget."""
    warnings.simplefilter("ignore")
    problem, rows, seconds = SETS[kind][name], [], 0.0
    least, median = kept(keep and keep / f"{name}.json", partial(levels, problem))
    for seed in seeds:
        for steps in BUDGETS:
            run, began = Run(problem, seed), time.process_time()
            run.budgets = [steps * (problem.dim + 1)]
            (x,) = ours(run, problem.has_residuals, seed % 2 == 1)
            own = time.process_time() - began - run.seconds
            rows.append((value_of(problem.mean(x)) - least) / (median - least))
        seconds += own / len(seeds)
    return np.maximum(rows, LEAST_REGRET).reshape(len(seeds), -1), seconds


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("set", choices=SETS)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--processes", type=int, default=1)
    parser.add_argument("--keep", type=Path, metavar="DIR", help="for each problem's least value")
    given = parser.parse_args()
    problems = SETS[given.set]
    with multiprocessing.Pool(given.processes) as pool:
        done = pool.map(partial(regrets, given.set, range(given.seeds), given.keep), problems, 1)
    means = {name: np.log(each[0]).mean(axis=0) for name, each in zip(problems, done, strict=True)}
    print(f"| Problem | {' | '.join(map(str, BUDGETS))} | Own seconds |\n" + "|---" * 7 + "|")
    for (name, logs), (_, seconds) in zip(means.items(), done, strict=True):
        print(f"| {name} | {' | '.join(f'{each:.2g}' for each in np.exp(logs))} | {seconds:.2f} |")
    for title, wanted in ("scalars", [False]), ("residuals", [True]), ("all", [False, True]):
        logs = np.mean([means[k] for k in means if problems[k].has_residuals in wanted], axis=0)
        print(f"| Mean of {title} | {' | '.join(f'{each:.2g}' for each in np.exp(logs))} | |")
