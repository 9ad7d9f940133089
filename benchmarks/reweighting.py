"""reweight beside Newton's method in NumPy, on 50 targets. Both use every core.

Then with capped weights, beside a general convex solver.
"""

from __future__ import annotations

import resource
import time
from typing import Any

import numpy as np

import pfcore

TARGETS = np.linspace(-0.2, 0.2, 50)
BOUNDS = (0.2, 4)


def numpy_newton(rows: Any) -> Any:
    """Full steps, with the symmetric product that BLAS halves."""
    alpha = np.zeros(rows.shape[1])
    while True:
        energies = rows @ alpha
        weights = np.exp(energies.min() - energies)
        weights /= weights.sum()
        means = weights @ rows
        if np.abs(means - TARGETS).max() < 1e-9:
            return weights
        scaled = rows * np.sqrt(weights)[:, None]
        alpha += np.linalg.solve(scaled.T @ scaled - np.outer(means, means), means - TARGETS)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def timed(solve: Any, rows: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    weights = solve(rows)
    return time.perf_counter() - start, weights


def ours(rows: Any) -> Any:
    return pfcore.reweight(rows, TARGETS).weights


def ours_capped(rows: Any) -> Any:
    return pfcore.reweight(rows, TARGETS, bounds=BOUNDS).weights


def convex_capped(rows: Any) -> Any:
    import cvxpy

    ratios, count = cvxpy.Variable(len(rows)), len(rows)
    limits = [ratios >= BOUNDS[0], ratios <= BOUNDS[1], cvxpy.sum(ratios) == count]
    cvxpy.Problem(
        cvxpy.Maximize(cvxpy.sum(cvxpy.entr(ratios))), [*limits, ratios @ rows == count * TARGETS]
    ).solve("CLARABEL", tol_gap_rel=1e-12, tol_feas=1e-12)
    return ratios.value / count


if __name__ == "__main__":
    table = np.random.default_rng(0).standard_gamma(4, size=(10**6, 50))
    table -= 4
    table /= 2
    ours(table[:1000])
    before = peak_megabytes()
    ours(table)
    print(
        f"Table: {table.nbytes / 2**20:.0f} MB. reweight: {peak_megabytes() - before:.0f} MB more."
    )
    print(
        "| Rows | pfcore, s | NumPy, s | Ratio | Largest relative difference |\n" + "|---" * 5 + "|"
    )
    for count in (10**5, 10**6):
        runs = [[timed(solve, table[:count]) for solve in (ours, numpy_newton)] for _ in range(3)]
        mine, theirs = (min(run[k][0] for run in runs) for k in range(2))
        gap = np.abs(runs[0][0][1] / runs[0][1][1] - 1).max()
        print(f"| {count:,} | {mine:.2f} | {theirs:.2f} | {theirs / mine:.1f} | {gap:.0e} |")
    print("| Rows | Capped, s | Uncapped, s | Ratio | Rows at a cap |\n" + "|---" * 5 + "|")
    for count in (10**4, 10**5, 10**6):
        runs = [[timed(solve, table[:count]) for solve in (ours_capped, ours)] for _ in range(3)]
        capped, free = (min(run[k][0] for run in runs) for k in range(2))
        held = np.isclose(count * runs[0][0][1][:, None], BOUNDS).any(axis=1).mean()
        print(f"| {count:,} | {capped:.2f} | {free:.2f} | {capped / free:.1f} | {held:.0%} |")
    (_, mine), (seconds, theirs) = (timed(s, table[:5000]) for s in (ours_capped, convex_capped))
    print(
        f"5,000 rows: Clarabel differs by {np.abs(mine / theirs - 1).max():.0e}, in {seconds:.1f} s"
    )
