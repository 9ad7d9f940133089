"""How often x +- 1.96 standard errors holds the truth, when the data are one run of a simulator."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from typing import Any

import numpy as np

import pfcore

Rng = np.random.Generator


def autoregression(p: Any, rng: Rng) -> Any:
    """The mean and four autocovariances of a series."""
    from scipy.signal import lfilter

    series = p[0] + lfilter([p[2]], [1, -p[1]], rng.normal(size=550))[50:]
    centred = series - series.mean()
    return np.array([series.mean(), *(centred[k:] @ centred[: 500 - k] / 500 for k in range(4))])


def outbreak(p: Any, rng: Rng) -> Any:
    """The ill on each of 15 days, in a chain-binomial epidemic."""
    well, ill, counts = 4900, 100, []
    for _ in range(15):
        new = rng.binomial(well, 1 - np.exp(-p[0] * ill / 5000))
        well, ill = well - new, ill + new - rng.binomial(ill, p[1])
        counts.append(ill)
    return np.array(counts, float)


def incomes(p: Any, rng: Rng) -> Any:
    """Quantiles of a skewed sample, whose noise differs tenfold."""
    return np.quantile(
        p[0] * np.exp(p[1] * rng.normal(size=400)), [0.05, 0.25, 0.5, 0.75, 0.9, 0.98]
    )


def counts(p: Any, rng: Rng) -> Any:
    """A radioactive decay over a background."""
    return rng.poisson(p[0] * np.exp(-p[1] * np.arange(30)) + p[2]).astype(float)


MODELS: dict[Callable[[Any, Rng], Any], tuple[list[float], list[float], list[float]]] = {
    autoregression: ([1, 0.6, 0.5], [-5, -0.95, 0.01], [5, 0.95, 3]),
    outbreak: ([0.7, 0.25], [0.05, 0.01], [3, 0.9]),
    incomes: ([30, 0.7], [1, 0.05], [200, 2]),
    counts: ([400, 0.2, 20], [1, 0.01, 0], [2000, 2, 200]),
}


def row(
    model: Callable[[Any, Rng], Any], sigma: str | None, pass_rng: bool, runs: int, steps: int
) -> str:
    truth, *bounds = MODELS[model]
    errors, deviations = [], []
    for seed in range(runs):
        own = np.random.default_rng([seed, 1])
        data = model(truth, own)

        def residuals(p: Any, rng: Rng = own, data: Any = data) -> Any:
            return model(p, rng) - data

        result = pfcore.least_squares(
            residuals,
            bounds=bounds,
            sigma=sigma,
            pass_rng=pass_rng,
            seed=seed,
            max_nfev=steps * (len(truth) + 1),
        )
        errors.append(result.x - truth)
        deviations.append(np.sqrt(np.diag(result.cov)))
    covered = (np.abs(errors) < 1.96 * np.array(deviations))[np.isfinite(deviations)]
    size = np.median(np.abs(errors) / truth, axis=0).mean()
    return (
        f"| {model.__name__} | {sigma} | {pass_rng} | {covered.mean():.1%} "
        f"| {1 - np.isfinite(deviations).mean():.1%} | {size:.1%} |"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=150)
    parser.add_argument("--budget", type=int, default=200, help="evaluations over n + 1")
    given = parser.parse_args()
    print(
        "| Simulator | sigma | pass_rng | Covered | Not finite | Median error |\n"
        + "|---" * 6
        + "|"
    )
    for each in MODELS:
        for weights, paired in ((None, False), ("auto", True)):
            print(row(each, weights, paired, given.runs, given.budget), flush=True)
