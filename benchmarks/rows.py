"""Time and memory of `fit` with defaults, at 10^6 and 10^7 rows of three skewed columns."""

from __future__ import annotations

import time
import tracemalloc

import numpy as np

import pfcore

if __name__ == "__main__":
    print("| Rows | Potentials | Seconds | Data, MB | NumPy's peak beyond the data, MB |")
    print("|---" * 5 + "|")
    for rows in (10**6, 10**7):
        x = np.random.default_rng(0).beta(2, 5, size=(rows, 3)) @ (np.eye(3) + 0.3)
        start = time.perf_counter()
        model = pfcore.fit(x, seed=0)
        seconds = time.perf_counter() - start
        tracemalloc.start()
        pfcore.fit(x, seed=0)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(
            f"| {rows:,} | {len(model.alpha)} | {seconds:.1f} "
            f"| {x.nbytes / 1e6:.0f} | {peak / 1e6:.0f} |"
        )
