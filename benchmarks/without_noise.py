"""Whether least_squares solves the noise-free Moré-Wild problems that SciPy's solves."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from scipy import optimize

import pfcore
from problems import Case, more_wild, objective


def reaches_least(case: Case, x: Any) -> bool:
    return objective(case.exact(x)) - case.best <= 1e-4 * max(case.best, 1e-4)


def scipy_solves(case: Case, x0: Any) -> bool:
    """SciPy does not count its differences, so 200 of its evaluations are our 200 (n + 1)."""
    tolerances = {"xtol": 1e-15, "ftol": 1e-15, "gtol": 1e-15}
    try:
        found = optimize.least_squares(case.exact, x0, max_nfev=200, **tolerances)
    except ValueError:
        return False
    return reaches_least(case, found.x)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    solved = [
        (each, times)
        for each in more_wild(0)
        for times in (1, 10, 100)
        if scipy_solves(each, times * np.asarray(each.x0))
    ]
    missed = [
        f"{each.name} from {times} times its start, seed {seed}"
        for each, times in solved
        for seed in range(3)
        if not reaches_least(each, pfcore.least_squares(each.exact, times * each.x0, seed=seed).x)
    ]
    print(
        f"SciPy solves {len(solved)}. Of {3 * len(solved)} runs, pfcore misses:", *missed, sep="\n"
    )
