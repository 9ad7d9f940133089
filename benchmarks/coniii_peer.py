"""Runs one of ConIII's solvers for spins.py, in an environment that has ConIII and not pfcore.

Arguments: the solver's name and a .npy file of spins. It prints its seconds and its multipliers.
"""

from __future__ import annotations

import json
import sys
import time

import coniii
import numpy as np

if __name__ == "__main__":
    solver, spins = getattr(coniii, sys.argv[1]), np.load(sys.argv[2]).astype(np.int64)
    solver(spins[:2000, :3], iprint=False).solve()  # Compiles its kernels, off the clock.
    start = time.perf_counter()
    multipliers = solver(spins, iprint=False).solve()
    print(json.dumps([time.perf_counter() - start, (-multipliers).tolist()]))
