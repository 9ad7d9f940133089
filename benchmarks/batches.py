"""How well batch_size fills many workers, on a noisy problem in ten variables."""

from __future__ import annotations

import argparse
import math
import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from dask.distributed import Client, LocalCluster

import pfcore

WAVES = np.cos(np.pi * np.outer(np.linspace(0, 1, 40), np.arange(10))) / 3
TRUTH = np.linspace(-1, 1, 10)
DATA = np.tanh(WAVES @ TRUTH)


def simulate(x: Any, rng: np.random.Generator, scalar: bool, seconds: float) -> Any:
    time.sleep(seconds)
    residuals = np.tanh(WAVES @ x) - DATA + 0.01 * rng.normal(size=len(DATA))
    return residuals @ residuals if scalar else residuals


def run(scalar: bool, seconds: float, **options: Any) -> tuple[Any, float]:
    solve = pfcore.minimize if scalar else pfcore.least_squares
    start = time.perf_counter()
    result = solve(simulate, np.zeros(10), args=(scalar, seconds), pass_rng=True, seed=0, **options)
    return result, time.perf_counter() - start


def report(scalar: bool, workers: str, speed: float, result: Any) -> None:
    name = "minimize" if scalar else "least_squares"
    print(
        f"| `{name}` | {workers} | {speed:.1f} | {np.abs(result.x - TRUTH).max():.2g} |", flush=True
    )


def timed(scalar: bool, seconds: float, label: str, workers: Any, **options: Any) -> None:
    """Serial time is that of as many sleeps, which leaves out all that a serial run adds."""
    result, took = run(scalar, seconds, workers=workers, batch_size=32, max_nfev=2200, **options)
    report(scalar, f"{label}, {1e3 * seconds:.0f} ms calls", result.nfev * seconds / took, result)


def counted(scalar: bool, workers: int, **options: Any) -> None:
    rounds = []

    def counting(task: Any, jobs: Any) -> Any:
        rounds.append(math.ceil(len(jobs) / workers))
        return map(task, jobs)

    result, _ = run(scalar, 0, workers=counting, batch_size=workers, **options)
    report(
        scalar,
        f"{workers}, by counting rounds; {result.nfev:,} calls",
        result.nfev / sum(rounds),
        result,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dask-seconds", type=float, nargs="*", default=[0.02, 0.2])
    given = parser.parse_args()
    print("| Solver | Workers | Speed over serial | Largest error in x |\n|---|---|---|---|")
    for is_scalar in (False, True):
        counted(is_scalar, 1)
        counted(is_scalar, 256)
        counted(is_scalar, 256, max_nfev=20_000)
        with ThreadPoolExecutor(32) as threads:
            timed(is_scalar, 0.02, "32 threads", threads)
            timed(is_scalar, 0.02, "32 threads, asynchronous", threads, asynchronous=True)
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=16, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as client,
    ):
        client.run(lambda: pfcore.__version__)
        for delay in given.dask_seconds:
            for is_scalar in (False, True):
                timed(is_scalar, delay, "Dask, 2 x 16 threads", client)
