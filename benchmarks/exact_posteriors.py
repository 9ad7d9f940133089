"""`posterior` on random problems whose exact posteriors are known, with the default budget.

An answer is wrong if the Kolmogorov-Smirnov distance of some marginal is above 0.25.
"""

from __future__ import annotations

import argparse
import multiprocessing
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

import pfcore

WRONG = 0.25
Rng = np.random.Generator


class Problem(NamedTuple):
    simulate: Callable[[Any, Rng], Any]
    log_likelihood: Callable[[Any, Any], Any]
    """Of the observed outputs, for each row of parameters."""
    ranges: list[tuple[float, float]]
    """Of a uniform prior. A range of Python's integers holds whole numbers, with both its ends."""


def gaussian(curve: Callable[[Any], Any], scatter: Callable[[Any], Any], ranges: Any) -> Problem:
    """Both functions take the parameters as columns, so that they serve for many rows at once."""
    return Problem(
        lambda p, rng: rng.normal(curve(p), scatter(p)),
        lambda x, y: stats.norm.logpdf(y, curve(x.T[..., None]), scatter(x.T[..., None])).sum(1),
        ranges,
    )


def sample_of(family: Callable[[Any], Any], size: int, ranges: Any) -> Problem:
    def log_likelihood(x: Any, y: Any) -> Any:
        frozen = family(x.T[..., None])
        return (frozen.logpmf if hasattr(frozen, "pmf") else frozen.logpdf)(y).sum(1)

    return Problem(lambda p, rng: family(p).rvs(size, random_state=rng), log_likelihood, ranges)


def linear(rng: Rng, size: int, wide: float) -> Problem:
    dim = int(rng.integers(1, 9))
    design = rng.normal(size=(dim, size + dim))
    return gaussian(
        lambda p: sum(map(np.multiply, p, design)), lambda p: 1.0, [(-wide, wide)] * dim
    )


def normal_sample(rng: Rng, size: int, wide: float) -> Problem:
    ones = np.ones(size)
    return gaussian(lambda p: p[0] * ones, lambda p: p[1], [(-wide, wide), (0.1, wide)])


def decay(rng: Rng, size: int, wide: float) -> Problem:
    times = np.linspace(0, 5, size + 2)
    return gaussian(
        lambda p: p[0] * np.exp(-p[1] * times), lambda p: 0.2, [(0.0, wide), (0.0, 2.0)]
    )


def growing_scatter(rng: Rng, size: int, wide: float) -> Problem:
    places = np.linspace(0.1, 10, size + 3)
    ranges = [(0.0, wide), (0.01, 2.0), (0.0, 1.0)]
    return gaussian(lambda p: p[0] * places, lambda p: p[1] + p[2] * places, ranges)


def two_modes(rng: Rng, size: int, wide: float) -> Problem:
    ones = np.ones(size)
    return gaussian(lambda p: p[0] ** 2 * ones, lambda p: wide / 5, [(-wide, wide)])


def counts(rng: Rng, size: int, wide: float) -> Problem:
    return sample_of(lambda p: stats.poisson(p[0]), size, [(0.0, wide / rng.choice([1, 10]))])


def hard_edge(rng: Rng, size: int, wide: float) -> Problem:
    return sample_of(lambda p: stats.uniform(0, p[0]), size, [(0.01, wide)])


def trials(rng: Rng, size: int, wide: float) -> Problem:
    chance = rng.uniform(0.3, 0.9)
    return sample_of(lambda p: stats.binom(np.int64(p[0]), chance), min(size, 10), [(1, 40)])


def floor(rng: Rng, size: int, wide: float) -> Problem:
    def log_likelihood(x: Any, y: Any) -> Any:
        return np.where(y > 0, stats.norm.logpdf(y, x), special.log_ndtr(-x)).sum(1)

    return Problem(lambda p, r: r.normal(p[0], 1, size).clip(0), log_likelihood, [(-3.0, wide)])


def pairs(rng: Rng, size: int, wide: float) -> Problem:
    def simulate(p: Any, rng: Rng) -> Any:
        first, own = rng.normal(size=(2, size))
        return np.column_stack([first, p[0] * first + np.sqrt(1 - p[0] ** 2) * own])

    def log_likelihood(x: Any, y: Any) -> Any:
        return stats.norm.logpdf(y[:, 1], x * y[:, 0], np.sqrt(1 - x**2)).sum(1)

    return Problem(simulate, log_likelihood, [(-0.95, 0.95)])


def series(rng: Rng, size: int, wide: float) -> Problem:
    from scipy.signal import lfilter

    def log_likelihood(x: Any, y: Any) -> Any:
        return stats.norm.logpdf(y, x[:, :1] * np.append(0, y[:-1]), x[:, 1:]).sum(1)

    return Problem(
        lambda p, rng: lfilter([p[1]], [1, -p[0]], rng.normal(size=size + 5)),
        log_likelihood,
        [(-0.9, 0.9), (0.1, wide)],
    )


def models(rng: Rng, size: int, wide: float) -> Problem:
    """Two to five curves, in an order that means nothing."""
    times, count = np.linspace(0.3, 8, min(size, 20) + 3), int(rng.integers(2, 6))
    shapes = [
        lambda u: np.exp(-u),
        lambda u: (1 + u / 3) ** -3,
        lambda u: 1 / (1 + u),
        lambda u: np.exp(-(u**2)),
        lambda u: np.exp(-np.sqrt(u)),
    ]
    order = rng.permutation(5)[:count]

    def curve(p: Any) -> Any:
        return p[1] * sum((p[0] == k) * shapes[own](p[2] * times) for k, own in enumerate(order))

    return gaussian(curve, lambda p: 0.2, [(0, count - 1), (0.0, wide), (0.0, 2.0)])


def failing(rng: Rng, size: int, wide: float) -> Problem:
    """The simulator needs its parameters in rising order."""
    dim = int(rng.integers(2, 4))
    return Problem(
        lambda p, rng: rng.normal(p, wide / 3) if (np.diff(p) > 0).all() else np.nan,
        lambda x, y: np.where(
            (np.diff(x) > 0).all(1), stats.norm.logpdf(y, x, wide / 3).sum(1), -np.inf
        ),
        [(-wide, wide)] * dim,
    )


def skewed(rng: Rng, size: int, wide: float) -> Problem:
    return sample_of(lambda p: stats.gamma(p[0], 0, p[1]), size, [(0.2, 3.0), (0.1, wide)])


def change_point(rng: Rng, size: int, wide: float) -> Problem:
    times = np.arange(size + 5)
    return gaussian(lambda p: p[1] * (times >= p[0]), lambda p: 1.0, [(1, size + 4), (0.0, wide)])


KINDS = [linear, normal_sample, decay, growing_scatter, two_modes, counts, hard_edge]
KINDS += [trials, floor, pairs, series, models, failing, skewed, change_point]


def from_prior(problem: Problem, count: int, rng: Rng) -> Any:
    return np.column_stack(
        [
            rng.integers(low, high + 1, count)
            if isinstance(low, int)
            else rng.uniform(low, high, count)
            for low, high in problem.ranges
        ]
    ).astype(float)


def exact_draws(problem: Problem, observed: Any, rng: Rng, count: int = 4000) -> Any:
    """By tempering from the prior, with Metropolis steps along differences between the draws."""
    x, (low, high) = from_prior(problem, count, rng), np.transpose(problem.ranges)
    whole = np.array([isinstance(each[0], int) for each in problem.ranges])
    logs, power = problem.log_likelihood(x, observed), 0.0
    while power < 1:
        step, finite = 1 - power, logs[np.isfinite(logs)]
        while np.exp(step * (finite - finite.max())).mean() < 0.4:
            step /= 1.5
        power, weights = min(power + step, 1.0), special.softmax(step * logs)
        x, logs = x[chosen := rng.choice(count, count, p=weights)], logs[chosen]
        for _ in range(4 + 2 * x.shape[1]):
            lengths = rng.choice([1, 1 / np.sqrt(x.shape[1]), 0.1], (count, 1))
            steps = lengths * (rng.permutation(x) - rng.permutation(x))
            moved = x + np.where(whole, steps.round(), steps)
            inside = ((low <= moved) & (moved <= high)).all(1)
            new = problem.log_likelihood(np.where(inside[:, None], moved, x), observed)
            taken = inside & (-rng.exponential(size=count) < power * (new - logs))
            x[taken], logs[taken] = moved[taken], new[taken]
    return x


def run(seed: int) -> tuple[str, float, bool, float, str]:
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    problem = kind(rng, int(np.exp(rng.uniform(0, np.log(201)))), float(rng.choice([3, 10, 30])))
    observed = np.nan
    while np.isnan(observed).any():
        observed = problem.simulate(from_prior(problem, 1, rng)[0], rng)
    prior = [
        stats.randint(low, high + 1) if isinstance(low, int) else (low, high)
        for low, high in problem.ranges
    ]
    start = time.perf_counter()
    result = pfcore.posterior(
        problem.simulate, observed, prior, pass_rng=True, seed=seed, threads=1, progress=False
    )
    seconds = time.perf_counter() - start - np.nansum(result.evaluations.duration)
    both = exact_draws(problem, observed, rng).T, result.sample(2000, seed).T
    distance = max(
        stats.ks_2samp(*pair, method="asymp").statistic for pair in zip(*both, strict=True)
    )
    return kind.__name__, distance, result.success, seconds, result.message


def report(name: str, runs: list[Any]) -> None:
    _, distances, success, seconds, _ = map(np.array, zip(*runs, strict=True))
    right = distances <= WRONG
    print(
        f"| {name} | {len(runs)} | {right.sum()} | {(success & ~right).sum()} of {success.sum()} "
        f"| {(success & right).sum()} | {np.median(distances):.3f} | {seconds.mean():.1f} |"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=30_000, help="lower ones are for tuning")
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--kinds", nargs="+", default=[kind.__name__ for kind in KINDS])
    parser.add_argument("--processes", type=int, default=1)
    given = parser.parse_args()
    every = range(given.first_seed, given.first_seed + given.count)
    seeds = [seed for seed in every if KINDS[seed % len(KINDS)].__name__ in given.kinds]
    with multiprocessing.Pool(given.processes) as pool:
        runs = pool.map(run, seeds, 1)
    print("| Kind | Runs | Right | Wrong successes | Right successes | Median KS | Own seconds |")
    print("|---" * 7 + "|")
    report("All", runs)
    for name in given.kinds:
        report(name, [each for each in runs if each[0] == name])
    for seed, (name, distance, success, _, message) in zip(seeds, runs, strict=True):
        if success != (distance <= WRONG):
            print(f"Seed {seed}, {name}, distance {distance:.2f}: {message[:90]}")
