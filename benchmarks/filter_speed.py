"""The filter's time on example 2: two threads against one, and modified against naive."""

from __future__ import annotations

import time

import numpy as np

import pfcore
from pfcore._reproduce import Settings, prepare


def ratios() -> dict[str, float]:
    problem, x0, _ = prepare(2, Settings())
    setups = [("modified", 1), ("modified", 2), ("naive", 1)]
    seconds = np.zeros(len(setups))
    for seed in range(5):
        filters = [pfcore.Filter(problem, x0, method, seed=seed, threads=n) for method, n in setups]
        # Steps take turns, so that a busy moment on the machine favours none.
        for _ in range(20):
            for index, each in enumerate(filters):
                start = time.perf_counter()
                each.step()
                seconds[index] += time.perf_counter() - start
    return {
        "speed of two threads / one": seconds[0] / seconds[1],
        "time of modified / naive": seconds[0] / seconds[2],
    }


if __name__ == "__main__":
    for name, ratio in ratios().items():
        print(f"{name}: {ratio:.3f}")
