"""Simulators that `posterior` was not tuned on. Their likelihoods can be written down, so the
true posterior can be drawn from by other means.

Each function takes rows of parameters.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

Rng = np.random.Generator


class Tractable(NamedTuple):
    prior: list[Any]
    simulate: Callable[[Any, Rng], Any]
    log_likelihood: Callable[[Any, Any], Any]
    """Of one row of outputs."""

    def draw_prior(self, count: int, rng: Rng) -> Any:
        return np.column_stack([each.rvs(count, random_state=rng) for each in self.prior])

    def true_posterior(self, observed: Any, count: int, rng: Rng) -> Any:
        """By tempering, with steps along the differences of particles. It shares no code with
        pfcore."""

        def logs_at(x: Any) -> Any:
            with np.errstate(all="ignore"):
                prior = sum(
                    each.logpdf(column) for each, column in zip(self.prior, x.T, strict=True)
                )
                return np.nan_to_num(
                    [prior, self.log_likelihood(x, observed)], nan=-1e300, neginf=-1e300
                )

        x, power = self.draw_prior(count, rng), 0.0
        logs = logs_at(x)
        while power < 1:
            step, possible = 1 - power, np.count_nonzero(logs[1] > -1e300)
            while 1 / np.sum((weights := special.softmax(step * logs[1])) ** 2) < possible / 3:
                step *= 0.7
            power = 1 if step == 1 - power else power + step
            parents = rng.choice(count, count, p=weights)
            x, logs = x[parents], logs[:, parents]
            for _ in range(10 if power < 1 else 50):
                lengths = rng.choice([1, 0.5, 0.15], (count, 1)) / (x.shape[1] / 3) ** 0.5
                trial = x + lengths * (rng.permutation(x) - rng.permutation(x))
                there = logs_at(trial)
                taken = np.log(rng.random(count)) < np.array([1, power]) @ (there - logs)
                x[taken], logs[:, taken] = trial[taken], there[:, taken]
        return x


def independent(prior: list[Any], errors: Callable[[Any], Any]) -> Tractable:
    """`errors` gives the SciPy distribution of all outputs."""

    def log_likelihood(x: Any, observed: Any) -> Any:
        frozen = errors(x)
        return (frozen.logpmf if hasattr(frozen, "logpmf") else frozen.logpdf)(observed).sum(axis=1)

    return Tractable(prior, lambda x, rng: errors(x).rvs(random_state=rng), log_likelihood)


def _decay_counts(x: Any) -> Any:
    """A counter's readings of two isotopes and a background, at 40 times."""
    t = np.linspace(0, 20, 40)
    return stats.poisson(
        x[:, [0]] * np.exp(-x[:, [1]] * t) + x[:, [2]] * np.exp(-0.1 * t) + x[:, [3]]
    )


def _drug_levels(x: Any) -> Any:
    """Absorption and elimination can swap roles, so there are often two modes. Errors are relative
    and have heavy tails."""
    t = np.array([0.25, 0.5, 1, 2, 3, 5, 8, 12])
    uptake, loss, volume = x.T[:, :, None]
    level = 100 * uptake / volume * np.exp(-loss * t) * t * special.exprel((loss - uptake) * t)
    return stats.t(4, level, 0.1 * level + 0.02)


_TOWN, _WEEKS = 2000, 15


def _outbreak_odds(x: Any, week: int, ill: Any) -> Any:
    contact = x[:, 0] * np.where(week < 5, 1, x[:, 1])
    return -np.expm1(-(contact * ill + x[:, 2]) / _TOWN)


def _outbreak(x: Any, rng: Rng) -> Any:
    """Weekly cases in a chain binomial model, with imports and a lockdown from the sixth week."""
    cases = [np.full(len(x), 5)]
    for week in range(_WEEKS):
        cases.append(rng.binomial(_TOWN - sum(cases), _outbreak_odds(x, week, cases[-1])))
    return np.transpose(cases[1:])


def _outbreak_likelihood(x: Any, observed: Any) -> Any:
    before = np.r_[5, observed[:-1]]
    odds = np.column_stack([_outbreak_odds(x, week, ill) for week, ill in enumerate(before)])
    return stats.binom.logpmf(observed, _TOWN - np.cumsum(before), odds).sum(axis=1)


def _next_log_size(x: Any, size: Any) -> Any:
    return np.log(size) + x[:, [0]] * (1 - size / x[:, [1]])


def _population(x: Any, rng: Rng) -> Any:
    """25 years of Ricker's model, with noise in the growth."""
    sizes = [np.full((len(x), 1), 20.0)]
    for _ in range(25):
        sizes.append(rng.lognormal(_next_log_size(x, sizes[-1]), x[:, [2]]))
    return np.hstack(sizes[1:])


def _population_likelihood(x: Any, observed: Any) -> Any:
    expected = _next_log_size(x, np.r_[20, observed[:-1]])
    return stats.norm.logpdf(np.log(observed), expected, x[:, [2]]).sum(axis=1)


SIMULATORS = {
    "decay": independent(
        [
            stats.loguniform(20, 2000),
            stats.uniform(0.3, 2),
            stats.loguniform(5, 200),
            stats.expon(0, 3),
        ],
        _decay_counts,
    ),
    "drug": independent(
        [stats.lognorm(0.8), stats.lognorm(0.8, scale=0.3), stats.lognorm(0.8, scale=20)],
        _drug_levels,
    ),
    "outbreak": Tractable(
        [stats.uniform(1, 1.5), stats.uniform(0.2, 0.8), stats.gamma(2)],
        _outbreak,
        _outbreak_likelihood,
    ),
    "population": Tractable(
        [stats.uniform(0.2, 1.6), stats.uniform(50, 450), stats.uniform(0.05, 0.3)],
        _population,
        _population_likelihood,
    ),
}
