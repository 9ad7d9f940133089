"""Time and memory at the usual size and at ten times it. Needs Linux and Python 3.11."""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import pfcore

Job = Callable[[], object]


def quartic_problem(dim: int, draws: int) -> tuple[pfcore.MomentProblem, np.ndarray]:
    family = pfcore.Polynomial.pairwise_quartic(dim)
    data = np.random.default_rng(0).uniform(size=(10_000, dim))
    start = 0.1 * (family.exponents.max(axis=1) >= 2)
    return pfcore.MomentProblem.from_samples(family, data, draws), start


def filtering(particles: int = 100, draws: int = 10_000, dim: int = 4) -> Job:
    problem, start = quartic_problem(dim, draws)
    running = pfcore.Filter(problem, np.tile(start, (particles, 1)), threads=1)
    return lambda: [running.step() for _ in range(3)]


def fitting(rows: int) -> Job:
    x = np.random.default_rng(0).beta(2, 5, size=(rows, 3)) @ (np.eye(3) + 0.3)
    return lambda: pfcore.fit(x, seed=0, threads=1)


def fitting_flexibly(rows: int) -> Job:
    x = np.random.default_rng(0).lognormal(size=(rows, 3)) @ (np.eye(3) + 0.3)
    return lambda: pfcore.fit(x, pfcore.Flexible(), seed=0, threads=1)


def sampling(draws: int) -> Job:
    model = pfcore.fit(np.random.default_rng(0).uniform(size=(1000, 2)), degree=4)
    return lambda: model.sample(draws, seed=0, threads=1)


JOBS = [
    ("Three filter steps: 100 to 1,000 particles", filtering, "particles", 100, 1000),
    ("The same: 10^4 to 10^5 draws", filtering, "draws", 10**4, 10**5),
    ("The same: 24 to 255 potentials", filtering, "dim", 4, 15),
    ("`fit` of 3 columns: 10^6 to 10^7 rows", fitting, "rows", 10**6, 10**7),
    ("The same with `Flexible`", fitting_flexibly, "rows", 10**6, 10**7),
    ("`sample` of 2 columns: 10^6 to 10^7 draws", sampling, "draws", 10**6, 10**7),
]


def megabytes(field: str) -> float:
    return int(re.findall(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e3


def measure(prepare: Callable[..., Job], size: dict[str, int]) -> tuple[float, float]:
    """Seconds, and the rise in peak memory above what the input holds."""
    job = prepare(**size)
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before, start = megabytes("VmRSS"), time.perf_counter()
    job()
    return time.perf_counter() - start, megabytes("VmHWM") - before


if __name__ == "__main__":
    print("| Job | Seconds | Ratio | Extra memory, MB |\n" + "|---" * 4 + "|")
    for title, prepare, name, *sizes in JOBS:
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as alone:
            (t0, m0), (t1, m1) = (alone.submit(measure, prepare, {name: n}).result() for n in sizes)
        print(
            f"| {title} | {t0:.2f} to {t1:.2f} | {t1 / t0:.1f} | {m0:.0f} to {m1:.0f} |", flush=True
        )
