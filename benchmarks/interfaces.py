"""Public calls and commands, each beside what a user would otherwise pick."""

from __future__ import annotations

import contextlib
import io
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.mixture import GaussianMixture

import mixed_peers
import pfcore
from pfcore._cli import main

RNG = np.random.default_rng(0)
SHARES = [0.05, 0.5, 0.95]


def timed(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[float, Any]:
    """The best of three, if it is quick."""
    times: list[float] = []
    while len(times) < 3 and sum(times) < 1:
        start, result = time.perf_counter(), call(*arguments, **options)
        times.append(time.perf_counter() - start)
    return min(times), result


def show(job: str, ours: float, baseline: str, theirs: float) -> None:
    print(f"| {job} | {ours:.3g} | {baseline} | {ours / theirs:.3g} |", flush=True)


def raked(codes: Any, shares: Any) -> Any:
    weights, worst = np.full(codes.shape[1], 1 / codes.shape[1]), 1.0
    while worst > 1e-9:
        worst = 0.0
        for column, wanted in zip(codes, shares, strict=True):
            ratios = wanted / np.bincount(column, weights)
            weights *= ratios[column]
            worst = max(worst, np.abs(ratios - 1).max())
    return weights


def reweighting() -> None:
    for levels in 5, 52:
        codes = (RNG.integers(levels, size=(5, 10**6)) + RNG.integers(2, size=10**6)) % levels
        shares = RNG.dirichlet(np.full(levels, 30), 5)
        table, targets = (
            dict(zip("abcde", codes, strict=True)),
            {name: dict(enumerate(each)) for name, each in zip("abcde", shares, strict=True)},
        )
        (ours, found), (theirs, weights) = (
            timed(pfcore.reweight, table, targets),
            timed(raked, codes, shares),
        )
        np.testing.assert_allclose(found.weights, weights, 1e-6)
        show(
            f"`reweight`, a million rows, {5 * levels} categories", ours, "raking in NumPy", theirs
        )


def searches() -> None:
    def residuals(x: Any, design: Any, noise: float) -> Any:
        return (
            np.tanh(design @ x)
            - np.tanh(design.sum(axis=1))
            + 0.01 * np.sin(np.arange(1000))
            + noise * RNG.normal(size=1000 if noise else 1)
        )

    wide, narrow = (
        (RNG.normal(size=(1000, n)) / n**0.5, noise) for n, noise in ((200, 0), (20, 0.01))
    )
    ours, theirs = (
        timed(each.least_squares, residuals, np.zeros(200), args=wide)[0]
        for each in (pfcore, optimize)
    )
    show("`least_squares`, 200 variables, exact", ours, "SciPy", theirs)
    ours, found = timed(pfcore.least_squares, residuals, np.zeros(20), args=narrow, seed=0)
    show(
        "`least_squares`, 20 variables, noisy",
        ours,
        "the calls alone",
        timed(lambda: [residuals(found.x, *narrow) for _ in range(found.nfev)])[0],
    )

    def bowl(x: Any) -> float:
        return float(((x - 1) ** 2).sum() + 0.01 * RNG.normal())

    ball = optimize.NonlinearConstraint(lambda x: x @ x, 0, 1)
    ours, theirs = (
        timed(pfcore.minimize, bowl, np.zeros(5), seed=0, constraints=each)[0]
        for each in ([ball], ())
    )
    show("`minimize` with a nonlinear constraint", ours, "without it", theirs)


def tables() -> None:
    z = np.tanh(RNG.normal(size=(101_000, 4)) @ RNG.normal(size=(4, 20)))
    whole = pd.DataFrame(z + 0.3 * RNG.normal(size=z.shape)).add_prefix("c").round(5)
    rows, new = whole[:10_000], whole[-1000:]
    gappy = new.mask(RNG.random(new.shape) < 0.1)
    mixtures = timed(
        lambda: [GaussianMixture(k, random_state=0).fit(rows).bic(rows) for k in (1, 2, 4, 8, 16)]
    )[0]
    boosters = [
        HistGradientBoostingRegressor(loss="quantile", quantile=q).fit(rows.iloc[:, 1:], rows.c0)
        for q in SHARES
    ]
    trees = timed(lambda: [each.predict(new.iloc[:, 1:]) for each in boosters])[0]
    ridges = timed(mixed_peers.chained, rows[:2000], gappy, mixed_peers.ridge)[0]
    for name, family in {
        "default": None,
        "`Flexible`": pfcore.Flexible(),
        "`Tabular`": pfcore.Tabular(),
    }.items():
        ours, model = timed(pfcore.fit, rows, family, seed=0)
        show(f"`fit`, {name}", ours, "a Gaussian mixture by BIC", mixtures)
        show(
            f"`predict`, {name}",
            timed(model.predict, new, "c0", quantiles=SHARES)[0],
            "boosted trees",
            trees,
        )
        if family is not None:
            show(
                f"`impute`, {name}",
                timed(model.impute, gappy)[0],
                "chained ridges, with their fit",
                ridges,
            )
            continue
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
            data, saved, out = (str(Path(folder, each)) for each in ("t.csv", "m", "out.csv"))
            whole[:100_000].to_csv(data, index=False)
            model.save(saved)
            theirs = timed(lambda data=data, out=out: pd.read_csv(data).to_csv(out, index=False))[0]
            show(
                "`pfcore score`, 100,000 rows",
                timed(main, ["score", saved, data, "--out", out])[0],
                "pandas reading and writing",
                theirs,
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("| Job | Seconds | Baseline | Ratio |\n" + "|---" * 4 + "|")
    for part in reweighting, searches, tables:
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
