"""Ising fits: beside ConIII at 9 and 20 spins, and alone at 100 spins, dense and sparse."""

from __future__ import annotations

import argparse
import json
import resource
import subprocess
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import expit, ndtri

import pfcore


def planted(count: int, sparse: bool, rng: np.random.Generator) -> tuple[Any, Any]:
    """Fields and couplings. Sparse ones give about 5% ones, and six neighbours to each spin."""
    couplings = rng.normal(scale=0.5 / count**0.5, size=(count, count))
    if sparse:
        couplings = (rng.random((count, count)) < 6 / count) * rng.normal(
            0.1, 0.12, couplings.shape
        )
    couplings = np.triu(couplings, 1) + np.triu(couplings, 1).T
    fields = -1.5 + 0.9 * couplings.sum(1) if sparse else rng.normal(scale=0.2, size=count)
    return fields, couplings


def gibbs(fields: Any, couplings: Any, rows: int, rng: np.random.Generator) -> Any:
    """A chain for each row. It shares no code with pfcore."""
    if rows > 2500:  # Stays within the cache.
        return np.vstack([gibbs(fields, couplings, 2500, rng) for _ in range(rows // 2500)])
    spins, couplings = -np.ones((len(fields), rows), np.float32), couplings.astype(np.float32)
    for _ in range(30 if len(fields) < 100 else 12):
        for i, field in enumerate(fields.tolist()):
            chance = expit(2 * (field + couplings[i] @ spins))
            spins[i] = 2 * (rng.random(rows, np.float32) < chance).astype(np.float32) - 1
    return spins.T


def moments_of(spins: Any, weights: Any = None) -> Any:
    weights = np.full(len(spins), 1 / len(spins)) if weights is None else weights
    products = spins.T @ (spins * weights[:, None])
    return np.append(weights @ spins, products[np.triu_indices(spins.shape[1], 1)])


def true_error(alpha: Any, spins: Any) -> float:
    """By a table of every state."""
    count = spins.shape[1]
    states = 1.0 - 2 * (np.arange(2**count)[:, None] >> np.arange(count) & 1)
    upper = np.zeros((count, count))
    upper[np.triu_indices(count, 1)] = alpha[count:]
    weights = np.exp(-states @ alpha[:count] - ((states @ upper) * states).sum(1))
    return float(
        np.sqrt(np.mean((moments_of(states, weights / weights.sum()) - moments_of(spins)) ** 2))
    )


def beside_coniii(python: str) -> None:
    print("| Spins | Solver | Seconds | True error | Time over pfcore's |\n" + "|---" * 5 + "|")
    for count, solver, options in [
        (9, "Enumerate", {}),
        (20, "Pseudo", {"method": "mcmc", "tol": 0.004}),
    ]:
        rng = np.random.default_rng(count)
        spins = gibbs(*planted(count, False, rng), 10_000, rng).astype(float)
        rows = []
        for each in [{}, options] if options else [{}]:
            times = []
            for seed in range(5):
                start = time.perf_counter()
                model = pfcore.fit(spins, seed=seed, threads=1, **each)
                times.append(time.perf_counter() - start)
            rows.append((f"pfcore, `{model.method}`", np.median(times), model.alpha))
        with tempfile.TemporaryDirectory() as folder:
            np.save(data := Path(folder) / "spins.npy", spins)
            script = Path(__file__).with_name("coniii_peer.py")
            output = subprocess.check_output([python, script, solver, data], text=True)
        rows.append((f"ConIII, `{solver}`", *json.loads(output.splitlines()[-1])))
        for name, seconds, alpha in rows:
            error = true_error(np.array(alpha), spins)
            print(
                f"| {count} | {name} | {seconds:.3g} | {error:.1g} | {seconds / rows[0][1]:.3g} |"
            )


def hundred_spins(sparse: bool) -> str:
    rng = np.random.default_rng(0)
    fields, couplings = planted(100, sparse, rng)
    spins = gibbs(fields, couplings, 100_000, rng)
    start = time.perf_counter()
    model = pfcore.fit(spins > 0, seed=0)
    seconds = time.perf_counter() - start
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
    fresh = np.mean(
        [moments_of(gibbs(model.fields, model.couplings, 100_000, rng)) for _ in range(4)], 0
    )
    sampling = np.sqrt(np.mean(1 - model.moments**2) / len(spins))
    error = np.sqrt(np.mean((fresh - moments_of(spins)) ** 2))
    misses = (model.couplings - couplings)[np.triu_indices(100, 1)]
    return (
        f"| {(spins > 0).mean():.0%} | {model.converged} | {seconds:.0f} | {megabytes:.0f} "
        f"| {error:.2g} | {sampling:.2g} | {misses.std():.2g} "
        f"| {(misses / model.stderr[100:]).std():.2f} |"
    )


def common_input(count: int, correlation: float) -> str:
    """Equally correlated normals, each cut at its 95th percentile, on one thread."""
    rng = np.random.default_rng(0)
    shared = correlation**0.5 * rng.normal(size=(100_000, 1))
    spins = shared + (1 - correlation) ** 0.5 * rng.normal(size=(100_000, count)) > ndtri(0.95)
    start = time.process_time()
    model = pfcore.fit(spins, seed=0, threads=1)
    return f"| {count} | {correlation} | {model.converged} | {time.process_time() - start:.0f} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--coniii", metavar="PYTHON", help="compare with this interpreter's ConIII")
    parser.add_argument("--common", action="store_true", help="fit spins with a common input")
    arguments = parser.parse_args()
    if arguments.coniii:
        beside_coniii(arguments.coniii)
    elif arguments.common:
        print("| Spins | Correlation | Converged | Seconds |\n" + "|---" * 4 + "|")
        print(common_input(100, 0.1), common_input(200, 0.02), sep="\n")
    else:
        print(
            "| Ones | Converged | Seconds | Peak MB | Error on fresh draws | Data's own error "
            "| Error of couplings | The same in `stderr` |\n" + "|---" * 8 + "|"
        )
        for kind in (False, True):
            with ProcessPoolExecutor(1, get_context("spawn")) as alone:
                print(alone.submit(hundred_spins, kind).result(), flush=True)
