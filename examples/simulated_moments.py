"""Calibrate a stochastic population model by the method of simulated moments."""

from typing import Any

import numpy as np

import pfcore

NAMES = ["growth rate", "capacity", "environmental noise"]
TRUTH = np.array([0.6, 200.0, 0.15])


def moments(parameters: Any, rng: np.random.Generator) -> Any:
    """Summaries of 200 Ricker populations, watched for 30 years."""
    rate, capacity, noise = parameters
    counts = [np.full(200, 50)]
    for _ in range(30):
        change = rate * (1 - counts[-1] / capacity) + noise * rng.standard_normal(200)
        counts.append(rng.poisson(counts[-1] * np.exp(change)))
    logs = np.log1p(counts)
    late = logs[10:] - logs[10:].mean()
    return np.array(
        [logs[2].mean(), logs[10:].mean(), late.std(), np.diff(logs[10:], axis=0).std()]
    )


observed = moments(TRUTH, np.random.default_rng(1))
result = pfcore.least_squares(
    lambda parameters, rng: moments(parameters, rng) - observed,
    bounds=([0.1, 50, 0.01], [1.8, 1000, 0.5]),
    pass_rng=True,
    seed=0,
)
print(result.message)

# A simulation is the size of the data, so result.cov holds the data's sampling error.
stderr = np.sqrt(np.diag(result.cov))
for name, value, error, truth in zip(NAMES, result.x, stderr, TRUTH, strict=True):
    print(f"{name}: {value:.4g} +- {error:.2g} (truth {truth:g})")
if not (result.success and (np.abs(result.x - TRUTH) < 3 * stderr).all()):
    raise SystemExit("the truth is outside the error bars")
