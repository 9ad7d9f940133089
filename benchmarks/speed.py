"""pfcore beside its peers on the paper's second example, at equal true error and on one thread.

It rewrites the table in docs/benchmarks.md and docs/speed.png. Run `tests/run` first, which builds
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

import pfcore
from pfcore._paper._reproduce import PaperSettings, prepare

ROOT = Path(__file__).parents[1]
PROBLEM, STARTS, _ = prepare(2, PaperSettings())
MOMENTS = PROBLEM.moments
PAIRS = np.triu_indices(4)


def potentials(x: Any) -> Any:
    """A row for each potential, from a row for each variable."""
    products = x[PAIRS[0]] * x[PAIRS[1]]
    return np.vstack([x, products, products**2])


def grid(nodes: int, reach: float) -> Any:
    return potentials(np.reshape(np.meshgrid(*[np.linspace(-reach, reach, nodes)] * 4), (4, -1)))


def numpy_newton(seed: int) -> Any:
    """Its grid is placed by someone who knows the answer, and it has no check."""
    psi = grid(16, 4.2)
    alpha = 0.5 * np.concatenate([np.zeros(4), np.equal(*PAIRS), np.zeros(10)])
    while True:
        weights = np.exp(-alpha @ psi)
        weights /= weights.sum()
        mean = psi @ weights
        if np.sqrt(np.mean((mean - MOMENTS) ** 2)) < 1e-6:
            return alpha
        rooted = psi * np.sqrt(weights)
        alpha = alpha + np.linalg.solve(rooted @ rooted.T - np.outer(mean, mean), mean - MOMENTS)


def maxentropy(draws: int, seed: int) -> Any:
    x = np.random.default_rng(seed).normal(scale=1.3, size=(4, draws))
    log_density = -(x**2).sum(0) / (2 * 1.3**2) - 2 * np.log(2 * np.pi * 1.3**2)
    model = BigModel()
    model.setsampleFgen(sample for sample in [(potentials(x), log_density)])
    model.fit(MOMENTS, algorithm="BFGS")
    return -model.params


def ours(method: str, tol: float, seed: int) -> Any:
    family = pfcore.Polynomial.pairwise_quartic(4)
    model = pfcore.fit_moments(MOMENTS, family, method=method, tol=tol, seed=seed, threads=1)
    assert model.converged
    return model.alpha


SOLVERS: dict[str, tuple[Callable[[int], Any], int]] = {
    "pfcore `exact`, tol 1e-5": (partial(ours, "exact", 1e-5), 9),
    "NumPy Newton, 16^4 grid": (numpy_newton, 9),
    "pfcore `mcmc`, tol 0.009": (partial(ours, "mcmc", 0.009), 5),
    "pfcore `mcmc`, tol 0.004": (partial(ours, "mcmc", 0.004), 1),
    "scipy-maxentropy, 10^5 draws": (partial(maxentropy, 10**5), 1),
    "scipy-maxentropy, 10^6 draws": (partial(maxentropy, 10**6), 1),
}


def race() -> dict[str, tuple[float, float]]:
    """Median seconds and true error. They take turns, so that a busy moment favours none."""
    runs: dict[str, list[tuple[float, Any]]] = {name: [] for name in SOLVERS}
    for _ in range(5):
        for name, (solver, repeats) in SOLVERS.items():
            for _ in range(repeats):
                start = time.perf_counter()
                alpha = solver(len(runs[name]))
                runs[name].append((time.perf_counter() - start, alpha))
    psi = grid(33, 5.6)

    def error(alpha: Any) -> float:
        weights = np.exp(-alpha @ psi)
        return np.sqrt(np.mean((psi @ weights / weights.sum() - MOMENTS) ** 2))

    return {
        name: tuple(np.median([(seconds, error(alpha)) for seconds, alpha in each], axis=0))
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


def tables(results: dict[str, tuple[float, float]]) -> str:
    lines = ["| Solver | Median ms | Median true error |", "|---|---|---|"]
    lines += [f"| {name} | {1e3 * t:,.1f} | {error:.2g} |" for name, (t, error) in results.items()]
    exact, newton, mcmc, _, _, peer = (seconds for seconds, _ in results.values())
    ratio, parts = draw_over_bound()
    steps = filter_seconds()
    one = steps["modified"]
    ratios = {
        "Speed of `exact` over NumPy Newton": newton / exact,
        "Speed of `mcmc` at tol 0.009 over scipy-maxentropy with 10^6 draws": peer / mcmc,
        f"Time of a draw over its sweeps plus its covariance at peak: {parts}": ratio,
        "Time of a modified iteration over a naive one": one / steps["naive"],
        "Speed of the filter on two threads over one": one / steps["threaded"],
        "The same for two separate filters at once": 2 * one / steps["pair"],
    }
    lines += ["", "| Ratio | Measured |", "|---|---|"]
    return "\n".join(lines + [f"| {name} | {value:.3g} |" for name, value in ratios.items()])


def plot(results: dict[str, tuple[float, float]]) -> Figure:
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.add_subplot(
        xscale="log", yscale="log", xlabel="seconds", ylabel="true error per moment"
    )
    for index, (name, point) in enumerate(results.items()):
        colour = "#0072B2" if name.startswith("pfcore") else "#D55E00"
        axes.plot(*point, "o", color=colour)
        offset = (0, -13 if index in (1, 3, 5) else 7)
        axes.annotate(
            name.replace("`", ""), point, offset, textcoords="offset points", ha="center", size=8
        )
    axes.margins(0.27, 0.15)
    return figure


if __name__ == "__main__":
    with threadpool_limits(1):
        measured = race()
        text = tables(measured)
    print(text)
    plot(measured).savefig(ROOT / "docs/speed.png", dpi=110)
    page = ROOT / "docs/benchmarks.md"
    before, _, after = page.read_text().split("<!-- speed.py -->")
    page.write_text(f"{before}<!-- speed.py -->\n{text}\n\n<!-- speed.py -->{after}")
