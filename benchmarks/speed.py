"""pfcore beside its peers on moment problems, on one thread, with each one's true error.

It rewrites the tables in docs/benchmarks.md and docs/speed.png. Run `tests/run` first, which builds
the sampler's own benchmark, and install `.[bench]`.
"""

from __future__ import annotations

import re
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy_maxentropy.maxentropy import BigModel
from threadpoolctl import threadpool_limits

import moment_cases
import pfcore
from moment_cases import Case, paper_potentials, root_mean_square
from pfcore._paper._reproduce import PaperSettings, prepare

ROOT = Path(__file__).parents[1]
PROBLEM, STARTS, _ = prepare(2, PaperSettings())
TURNS = 5

Solver = Callable[[Case, int], Any]
Results = dict[str, tuple[float, float]]


def newton(psi: Any, log_weights: Any, case: Case, tol: float) -> Any:
    """On fixed points of the paper's family, with no check."""
    squares = np.equal(*np.triu_indices(case.family.dim))
    alpha = 0.5 * np.concatenate([np.zeros(case.family.dim), squares, 0 * squares])
    while True:
        weights = np.exp(log_weights - alpha @ psi)
        weights /= weights.sum()
        mean = psi @ weights
        if root_mean_square(mean - case.moments) < tol:
            return alpha
        rooted = psi * np.sqrt(weights)
        hessian = rooted @ rooted.T - np.outer(mean, mean)
        alpha = alpha + np.linalg.solve(hessian, mean - case.moments)


def on_grid(case: Case, seed: int) -> Any:
    """The grid is placed by someone who knows the answer."""
    return newton(paper_potentials(moment_cases.grid(16, 4.2)), 0, case, 1e-6)


def on_sobol_points(count: int, case: Case, seed: int) -> Any:
    x, log_weights = next(moment_cases.sobol_points(case.family.dim, count, 1, seed))
    return newton(paper_potentials(x), log_weights, case, 5e-4)


def maxentropy(case: Case, seed: int) -> Any:
    x = np.random.default_rng(seed).normal(scale=1.3, size=(4, 10**6))
    log_density = -(x**2).sum(0) / (2 * 1.3**2) - 2 * np.log(2 * np.pi * 1.3**2)
    model = BigModel()
    model.setsampleFgen(sample for sample in [(paper_potentials(x), log_density)])
    model.fit(case.moments, algorithm="BFGS")
    return -model.params


def ours(method: str, tol: float, case: Case, seed: int) -> Any:
    model = pfcore.fit_moments(
        case.moments, case.family, method=method, tol=tol, seed=seed, threads=1
    )
    assert model.converged
    return model.alpha


# Each problem's solvers, with their runs in one turn.
AUTO = {"pfcore `auto`, tol 0.004": (partial(ours, "auto", 0.004), 2)}
RACES: dict[str, tuple[Callable[[], Case], dict[str, tuple[Solver, int]]]] = {
    "Example 2": (
        moment_cases.example_2,
        {
            "pfcore `exact`, tol 1e-5": (partial(ours, "exact", 1e-5), 9),
            "pfcore `exact`, tol 1e-7": (partial(ours, "exact", 1e-7), 9),
            "NumPy Newton, 16^4 grid": (on_grid, 9),
            "pfcore `mcmc`, tol 0.004": (partial(ours, "mcmc", 0.004), 5),
            "NumPy Newton, 32,768 Sobol points": (partial(on_sobol_points, 2**15), 5),
            "NumPy Newton, 4,096 Sobol points": (partial(on_sobol_points, 2**12), 5),
            "scipy-maxentropy, 10^6 draws": (maxentropy, 1),
        },
    ),
    "10 variables": (
        moment_cases.ten_variables,
        AUTO | {"NumPy Newton, 65,536 Sobol points": (partial(on_sobol_points, 2**16), 2)},
    ),
    "Skewed": (moment_cases.skewed, AUTO),
    "Two modes": (moment_cases.two_modes, AUTO),
}


def race(case: Case, solvers: dict[str, tuple[Solver, int]]) -> Results:
    """Median seconds and true error. They take turns, so that a busy moment favours none."""
    runs: dict[str, list[tuple[float, Any]]] = {name: [] for name in solvers}
    for _ in range(TURNS):
        for name, (solver, repeats) in solvers.items():
            for _ in range(repeats):
                start = time.perf_counter()
                alpha = solver(case, len(runs[name]))
                runs[name].append((time.perf_counter() - start, alpha))
    return {
        name: tuple(np.median([(spent, case.true_error(alpha)) for spent, alpha in each], axis=0))
        for name, each in runs.items()
    }


def draw_over_bound() -> tuple[float, str]:
    """The peak is that of the BLAS on a large product of floats."""
    output = subprocess.check_output(ROOT / "build/cmake/benchmarks/estimator_benchmark", text=True)
    whole, sweeps = map(float, re.findall(r"([\d.]+) (?:in all|for sweeps)", output))
    square, best = np.ones((1024, 1024), np.float32), np.inf
    for _ in range(20):
        start = time.perf_counter()
        square @ square
        best = min(best, time.perf_counter() - start)
    covariance = 300 * 1e9 * best / 1024**3
    return whole / (sweeps + covariance), f"{whole:.0f} ns against {sweeps:.0f} + {covariance:.1f}"


def filter_seconds() -> dict[str, float]:
    """Two separate filters at once show what this machine's second core can give."""
    seconds = dict.fromkeys(["modified", "threaded", "naive", "pair"], 0.0)
    with ThreadPoolExecutor(2) as both:
        for seed in range(5):
            make = partial(pfcore.Filter, PROBLEM, STARTS, seed=seed, threads=1)
            pair = [make(), make()]
            steps = {
                "modified": make().step,
                "threaded": make(threads=2).step,
                "naive": make("naive").step,
                "pair": partial(lambda two: list(both.map(pfcore.Filter.step, two)), pair),
            }
            for _ in range(20):
                for name, step in steps.items():
                    start = time.perf_counter()
                    step()
                    seconds[name] += time.perf_counter() - start
    return seconds


def race_rows(problem: str, results: Results) -> list[str]:
    """Each peer is set against the last pfcore solver above it."""
    rows = []
    for name, (seconds, error) in results.items():
        if name.startswith("pfcore"):
            own = seconds
        ratio = "" if seconds == own else f"{seconds / own:.3g}"
        rows.append(f"| {problem} | {name} | {1e3 * seconds:,.1f} | {error:.2g} | {ratio} |")
    return rows


def tables(measured: dict[str, Results]) -> str:
    lines = ["| Problem | Solver | Median ms | Median true error | Time over pfcore's |"]
    lines += ["|---" * 5 + "|", *(row for each in measured.items() for row in race_rows(*each))]
    ratio, parts = draw_over_bound()
    steps = filter_seconds()
    one = steps["modified"]
    ratios = {
        f"Time of a draw, over the ideal for sampling plus updating the covariance: {parts}": ratio,
        "Time of a modified iteration over a naive one": one / steps["naive"],
        "Speed of the filter on two threads over one": one / steps["threaded"],
        "The same for two separate filters at once": 2 * one / steps["pair"],
    }
    lines += ["", "| Ratio | Measured |", "|---|---|"]
    return "\n".join(lines + [f"| {name} | {value:.3g} |" for name, value in ratios.items()])


def plot(results: Results) -> Figure:
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.add_subplot(
        xscale="log", yscale="log", xlabel="seconds", ylabel="true error per moment"
    )
    for index, (name, point) in enumerate(results.items()):
        colour = "#0072B2" if name.startswith("pfcore") else "#D55E00"
        axes.plot(*point, "o", color=colour)
        offset = (0, -13 if index in (1, 3) else 7)
        axes.annotate(
            name.replace("`", ""), point, offset, textcoords="offset points", ha="center", size=8
        )
    axes.margins(0.33, 0.15)
    return figure


if __name__ == "__main__":
    with threadpool_limits(1):
        measured = {name: race(make(), solvers) for name, (make, solvers) in RACES.items()}
        text = tables(measured)
    print(text)
    plot(measured["Example 2"]).savefig(ROOT / "docs/speed.png", dpi=110)
    page = ROOT / "docs/benchmarks.md"
    before, _, after = page.read_text().split("<!-- speed.py -->")
    page.write_text(f"{before}<!-- speed.py -->\n{text}\n\n<!-- speed.py -->{after}")
