"""Stochastic simulators, each of which runs any number of replications at once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

Rng = np.random.Generator


@dataclass(frozen=True)
class Simulator:
    run: Callable[[Any, Rng, int], Any]
    """An output for each replication: a cost, or a row of residuals."""
    x0: list[float]
    bounds: list[tuple[float, float]]
    tuned_on: bool


def queue(x: Any, rng: Rng, count: int) -> Any:
    """The mean time that 50 customers spend at one server, plus the price of its speed."""
    wait, total = np.zeros((2, count))
    for gap, work in rng.exponential(size=(50, 2, count)):
        total += wait + work / x[0]
        wait = np.maximum(wait + work / x[0] - gap / 1.5, 0)
    return total / 50 + 0.1 * x[0] ** 2


def inventory(x: Any, rng: Rng, count: int) -> Any:
    """Below the level x[0], stock is ordered up to x[0] + x[1]. It comes two periods later."""
    stock, due, cost = np.full(count, 300.0), np.zeros((2, count)), np.zeros(count)
    for period, demand in enumerate(rng.exponential(100, size=(40, count))):
        stock += due[period % 2] - demand
        position = stock + due[1 - period % 2]
        due[period % 2] = np.where(position < x[0], x[0] + x[1] - position, 0)
        cost += np.maximum(stock, 0) + 6 * np.maximum(-stock, 0) + 300 * (position < x[0])
    return cost / 40


_ARCS = [
    (0, 1),
    (0, 2),
    (1, 2),
    (1, 3),
    (1, 5),
    (2, 5),
    (3, 4),
    (3, 6),
    (4, 5),
    (4, 7),
    (5, 8),
    (6, 7),
    (7, 8),
]


def network(x: Any, rng: Rng, count: int) -> Any:
    """The length of a project whose 13 activities have mean times x, plus the price of haste."""
    done = np.zeros((9, count))
    for (start, end), time in zip(
        _ARCS, x[:, None] * rng.exponential(size=(13, count)), strict=True
    ):
        done[end] = np.maximum(done[end], done[start] + time)
    return done[8] + np.sum(1 / x)


def gamma_likelihood(x: Any, rng: Rng, count: int) -> Any:
    """Minus the log-likelihood of a shape and a scale, for one fresh observation."""
    y = rng.gamma(2.5, 4.0, size=count)
    return special.gammaln(x[0]) + x[0] * np.log(x[1]) - (x[0] - 1) * np.log(y) + y / x[1]


def bakery(x: Any, rng: Rng, count: int) -> Any:
    """Minus the profit on five goods, when some of each one's unmet demand turns to the next."""
    demand = np.array([60, 25, 90, 10, 40]) * rng.lognormal(0, 0.5, size=(count, 5))
    demand += 0.4 * np.roll(np.maximum(demand - x, 0), 1, axis=1)
    return x @ [1, 2, 0.5, 3, 1.5] - np.minimum(demand, x) @ [4, 5, 1, 12, 2.5]


def epidemic(x: Any, rng: Rng, count: int) -> Any:
    """The cases in a town of 2,000, plus the prices of vaccines and two periods of distancing."""
    well, ill, cases = np.full(count, int(2000 * (1 - x[0]))), np.full(count, 8), np.zeros(count)
    for week in range(24):
        contact = 1.3 * (1 - x[1 + week // 12])
        new = rng.binomial(well, -np.expm1(-contact * ill / 2000))
        well, ill, cases = well - new, ill + new - rng.binomial(ill, 0.5), cases + new
    return cases + 1500 * x[0] ** 2 + 900 * x[1] ** 2 + 700 * x[2] ** 2


def _molecules(rates: Any, rng: Rng, count: int) -> Any:
    """Of B and C in the chain A -> B -> C -> D. Each of 300 molecules takes its own three waits."""
    times = np.geomspace(0.01, 300, 12)
    passed = np.cumsum(rng.exponential(size=(count, 300, 3)) / rates, axis=2)
    beyond = np.stack([(passed < time).sum(axis=1) for time in times], axis=1)
    return -np.diff(beyond, axis=2).reshape(count, -1)


_COUNTED = _molecules(np.array([20, 0.7, 0.02]), np.random.default_rng(5), 1)


def kinetics(x: Any, rng: Rng, count: int) -> Any:
    """Residuals between simulated and observed counts, for three rates."""
    return _molecules(x, rng, count) - _COUNTED


def ambulances(x: Any, rng: Rng, count: int) -> Any:
    """The mean square distance from 5 calls to the nearest of three stations."""
    towns = np.array([[2, 3], [7, 8], [8, 2.5]])[rng.choice(3, (count, 5), p=[0.5, 0.3, 0.2])]
    calls = towns + rng.normal(size=towns.shape)
    return ((calls[:, :, None] - x.reshape(3, 2)) ** 2).sum(axis=3).min(axis=2).mean(axis=1)


def appointments(x: Any, rng: Rng, count: int) -> Any:
    """Patients' waiting and the doctor's idling, for 15 gaps between appointments."""
    wait, cost = np.zeros((2, count))
    for gap, visit in zip(x, rng.lognormal(2.5, 0.6, size=(15, count)), strict=True):
        late = wait + visit - gap
        wait = np.maximum(late, 0)
        cost += wait + 2 * np.maximum(-late, 0)
    return cost


def maintenance(x: Any, rng: Rng, count: int) -> Any:
    """The cost a year of two parts, each renewed at its own age x or, at ten times the price, when
    it fails."""
    lives = np.array([3.0, 40.0]) * rng.weibull(2.5, size=(count, 30, 2))
    costs = np.where(lives < x, 10, 1).sum(axis=1) / np.minimum(lives, x).sum(axis=1)
    return costs @ [1, 10]


SIMULATORS = {
    "queue": Simulator(queue, [8], [(0.1, np.inf)], True),
    "inventory": Simulator(inventory, [1200, 900], [(0, 2000)] * 2, True),
    "activity network": Simulator(network, [8] * 13, [(0.01, np.inf)] * 13, True),
    "likelihood": Simulator(gamma_likelihood, [1, 1], [(0.1, 1000)] * 2, True),
    "bakery": Simulator(bakery, [150] * 5, [(0, 300)] * 5, True),
    "epidemic": Simulator(epidemic, [0.1] * 3, [(0, 1)] * 3, False),
    "kinetics": Simulator(kinetics, [1] * 3, [(1e-4, 1e3)] * 3, False),
    "ambulances": Simulator(ambulances, [4, 4, 5, 5, 6, 6], [(0, 10)] * 6, False),
    "appointments": Simulator(appointments, [40] * 15, [(0, np.inf)] * 15, False),
    "maintenance": Simulator(maintenance, [10, 10], [(0.01, 1000)] * 2, False),
}
