"""The time for a call, and the share of a bowl that is left, in many variables."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from scipy.optimize import Bounds

import pfcore

STEPS = 10


def cell(dim: int, residuals: bool, noise: float) -> str:
    rng, weights = np.random.default_rng(0), np.linspace(1, 3, dim)
    best = rng.uniform(-3, 3, dim)

    def fun(x: Any) -> Any:
        misses = weights * (x - best)
        return (
            misses + noise * rng.normal(size=dim)
            if residuals
            else misses @ misses + noise * rng.normal()
        )

    start = time.process_time()
    result = (pfcore.least_squares if residuals else pfcore.minimize)(
        fun, bounds=Bounds([-5] * dim, 5), max_nfev=STEPS * (dim + 1), seed=0, progress=False
    )
    left = np.sum((weights * (result.x - best)) ** 2) / np.sum((weights * best) ** 2)
    return f"{1e3 * (time.process_time() - start) / result.nfev:.2f} ms, {left:.1g}"


if __name__ == "__main__":
    print(
        "| Variables | Noisy scalar | Scalar without noise | Noisy residuals |\n" + "|---" * 4 + "|"
    )
    for size in (50, 250):
        cells = (cell(size, *kind) for kind in ((False, 0.1), (False, 0), (True, 0.1)))
        print(f"| {size:,} | {' | '.join(cells)} |", flush=True)
