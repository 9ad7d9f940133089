"""Problems with limits on noisy outputs, or with categories. Each knows its outputs' true means.

The simulators start in their steady state, so their means have closed forms.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import optimize, special, stats

Params = dict[str, Any]
Outputs = dict[str, float]
Rng = np.random.Generator


@dataclass(frozen=True)
class Problem:
    model: Callable[[Params, Rng | None], Outputs]
    """One run, or without a generator the means. The objective is "cost"."""
    bounds: dict[str, Any]
    limits: dict[str, tuple[float | None, float | None]]
    whole: tuple[str, ...] = ()

    def excess(self, means: Outputs) -> Any:
        return np.array(
            [
                means[name] - most if least is None else least - means[name]  # type: ignore[operator]
                for name, (least, most) in self.limits.items()
            ]
        )

    def draw(self, rng: Rng) -> Params:
        return {
            name: each[rng.integers(len(each))]
            if isinstance(each, list)
            else int(rng.integers(each[0], each[1] + 1))
            if name in self.whole
            else rng.uniform(*each)
            for name, each in self.bounds.items()
        }

    def _least(self, slack: Any) -> float:
        """The least mean cost, where each limit gives way by its `slack`."""
        choices = {
            name: each if isinstance(each, list) else range(each[0], each[1] + 1)
            for name, each in self.bounds.items()
            if isinstance(each, list) or name in self.whole
        }
        real = [name for name in self.bounds if name not in choices]
        low, high = np.array([self.bounds[name] for name in real]).reshape(-1, 2).T
        rng, least = np.random.default_rng(0), np.inf
        for chosen in itertools.product(*choices.values()):
            fixed = dict(zip(choices, chosen, strict=True))

            def means(u: Any, fixed: Params = fixed) -> Outputs:
                return self.model(
                    fixed | dict(zip(real, low + u * (high - low), strict=True)), None
                )

            def room(u: Any) -> Any:
                return np.append(slack - self.excess(means(u)), 1)

            for u in rng.random((1 if not real else 3 if choices else 25, len(real))):
                end = u
                if real:
                    end = optimize.minimize(
                        lambda u: means(u)["cost"] / self.spread,
                        u,
                        method="SLSQP",
                        bounds=[(0, 1)] * len(real),
                        constraints={"type": "ineq", "fun": room},
                        tol=1e-11,
                    ).x
                least = min(least, means(end)["cost"] if room(end).min() > -1e-7 else np.inf)
        return float(least)

    @cached_property
    def spread(self) -> float:
        """The interquartile range of the mean cost over the box."""
        rng = np.random.default_rng(0)
        return float(stats.iqr([self.model(self.draw(rng), None)["cost"] for _ in range(500)]))

    def solution(self) -> list[float]:
        """The least cost, and each limit's shadow price. Among whole numbers alone, a limit must
        give way by half its distance from 0 or 1 before its price shows."""
        least, prices = self._least(0.0), []
        discrete = all(isinstance(b, list) or k in self.whole for k, b in self.bounds.items())
        for k, ends in enumerate(self.limits.values()):
            end = ends[0] or ends[1] or 1.0
            step = (0.5 if discrete else 0.01) * (min(end, 1 - end) if 0 < end < 1 else abs(end))
            prices.append((least - self._least(step * np.eye(len(self.limits))[k])) / step)
        return [least, *prices]


def _noisy(means: Callable[..., Outputs], **deviations: float) -> Any:
    def model(p: Params, rng: Rng | None) -> Outputs:
        return {
            name: mean + (deviations.get(name, 0) * rng.normal() if rng else 0)
            for name, mean in means(**p).items()
        }

    return model


def _box(count: int, low: float, high: float) -> dict[str, Any]:
    return {f"x{k}": (low, high) for k in range(count)}


def _vector(p: Params) -> Any:
    return np.array([value for name, value in p.items() if name[0] == "x"], float)


def _waits(arrivals: float, service: float, rng: Rng, customers: int) -> Any:
    """In an M/M/1 queue, by Lindley's recursion."""
    first = rng.exponential(1 / (service - arrivals)) * (rng.random() < arrivals / service)
    walk = np.cumsum(
        rng.exponential(1 / service, customers) - rng.exponential(1 / arrivals, customers)
    )
    return walk + np.maximum(first, -np.minimum.accumulate(walk))


def _blocking(load: float, servers: int) -> float:
    """Erlang's B formula."""
    return float(
        np.exp(servers * np.log(load) - load - special.gammaln(servers + 1))
        / special.pdtr(servers, load)
    )


def _shortfall(mean: Any, stock: Any) -> Any:
    """The mean of max(D - stock, 0) for a Poisson demand D."""
    return mean * special.pdtrc(stock - 1, mean) - stock * special.pdtrc(stock, mean)


def _tandem(p: Params, rng: Rng | None) -> Outputs:
    rates = _vector(p)
    waits = [_waits(1, rate, rng, 100).mean() for rate in rates] if rng else 1 / rates / (rates - 1)
    return {"cost": rates @ [1, 2, 4], "time": float(np.sum(waits + 1 / rates))}


def _call_centre(p: Params, rng: Rng | None) -> Outputs:
    share, fee = {"none": (1.0, 0.0), "menu": (0.9, 0.8), "robot": (0.7, 4.5)}[p["triage"]]
    lost = [_blocking(share * load, p[f"x{k}"]) for k, load in enumerate((6, 11))]
    lost = [rng.binomial(60, each) / 60 for each in lost] if rng else lost
    return {"cost": p["x0"] + 1.3 * p["x1"] + fee, "lost": (6 * lost[0] + 11 * lost[1]) / 17}


def _newsvendor(p: Params, rng: Rng | None) -> Outputs:
    stock, means = _vector(p), np.array([10, 20, 5, 15])
    short = np.maximum(rng.exponential(means) - stock, 0) if rng else means * np.exp(-stock / means)
    return {"cost": float((stock - means + short) @ [1, 0.5, 2, 1]), "short": float(short.sum())}


def _project(p: Params, rng: Rng | None) -> Outputs:
    scale, fee = {"own": (1.0, 0.0), "hired": (0.6, 1.0), "mixed": (0.8, 0.2)}[p["crew"]]
    days = _vector(p)
    late = (
        rng.gamma(days / scale, scale).sum() > 20
        if rng
        else special.gammaincc(days.sum() / scale, 20 / scale)
    )
    return {"cost": float(np.sum([8, 20, 12] / days) + fee), "late": float(late)}


def _replacement(p: Params, rng: Rng | None) -> Outputs:
    life, price = {"plain": (4, 1.0), "coated": (6, 1.3), "ceramic": (9, 2.6)}[p["part"]]
    chance = -np.expm1(-((p["age"] / life) ** 2.5))
    failed = rng.binomial(10, chance) / 10 if rng else chance
    return {"cost": (price + 2 * failed) / p["age"], "failed": failed}


def _gramacy(x0: float, x1: float) -> Outputs:
    wave = 1.5 - x0 - 2 * x1 - 0.5 * np.sin(2 * np.pi * (x0**2 - 2 * x1))
    return {"cost": x0 + x1, "wave": wave, "ring": x0**2 + x1**2}


def _bowl(**p: Any) -> Outputs:
    x = _vector(p)
    return {"cost": np.arange(1, 7) @ (x - 1) ** 2, "sum": x.sum(), "tilt": x[0] - x[5] + x[2] ** 2}


def _bowls(seed: int, count: int, levels: int) -> Any:
    """Each level has a bowl of its own."""
    rng = np.random.default_rng(seed)
    floors, centres = rng.uniform(0, 1, levels), rng.uniform(-0.6, 0.6, (levels, count))

    def means(kind: str, **p: Any) -> Outputs:
        x = _vector(p)
        return {
            "cost": floors[int(kind[1:])] + 2 * np.sum((x - centres[int(kind[1:])]) ** 2),
            "sum": x.sum(),
        }

    return means


def _levels(count: int) -> list[str]:
    return [f"k{k}" for k in range(count)]


def _branin(x0: float, x1: float) -> Outputs:
    a, b = 15 * x0 - 5, 15 * x1
    cost = (b - 0.129 * a * a + 1.592 * a - 6) ** 2 + 9.602 * np.cos(a) + 10
    return {"cost": cost, "disc": (x0 - 0.3) ** 2 + (x1 - 0.45) ** 2}


def _beam(section: str, **p: Any) -> Outputs:
    weight, stiffness = {"box": (1, 1), "tube": (0.9, 0.6), "girder": (1.15, 1.8)}[section]
    x = _vector(p)
    return {"cost": weight * x.sum(), "sag": [61, 37, 19, 7, 1] @ x**-3.0 / stiffness}


TUNING = {
    "tandem queue": Problem(_tandem, _box(3, 1.2, 4), {"time": (None, 3)}),
    "call centre": Problem(
        _call_centre,
        _box(2, 3, 22) | {"triage": ["none", "menu", "robot"]},
        {"lost": (None, 0.04)},
        ("x0", "x1"),
    ),
    "newsvendor": Problem(_newsvendor, _box(4, 0, 70), {"short": (None, 8)}),
    "project": Problem(
        _project, _box(3, 1, 10) | {"crew": ["own", "hired", "mixed"]}, {"late": (None, 0.1)}
    ),
    "replacement": Problem(
        _replacement,
        {"age": (0.5, 8), "part": ["plain", "coated", "ceramic"]},
        {"failed": (None, 0.08)},
    ),
    "Gramacy": Problem(
        _noisy(_gramacy, cost=0.05, wave=0.1, ring=0.1),
        _box(2, 0, 1),
        {"wave": (None, 0), "ring": (None, 1.5)},
    ),
    "bowl": Problem(
        _noisy(_bowl, cost=2, sum=0.5, tilt=0.3),
        _box(6, -2, 2),
        {"sum": (None, 2), "tilt": (None, -1)},
    ),
    "bowls": Problem(_noisy(_bowls(0, 2, 8), cost=0.2), _box(2, -1, 1) | {"kind": _levels(8)}, {}),
    "Branin": Problem(_noisy(_branin, cost=3, disc=0.02), _box(2, 0, 1), {"disc": (None, 0.06)}),
    "beam": Problem(
        _noisy(_beam, sag=0.1),
        _box(5, 2, 9) | {"section": ["box", "tube", "girder"]},
        {"sag": (None, 1)},
    ),
}


def _routing(p: Params, rng: Rng | None) -> Outputs:
    """Two servers share the arrivals."""
    shares, rates = np.array([p["share"], 1 - p["share"]]), _vector(p)
    if rng:
        late = [
            np.mean(_waits(share, rate, rng, 80) > 2)
            for share, rate in zip(shares, rates, strict=True)
        ]
    else:
        late = shares / rates * np.exp(-2 * (rates - shares))
    return {"cost": float(rates**2 @ [1, 1.8]), "late": float(shares @ late)}


def _spares(p: Params, rng: Rng | None) -> Outputs:
    """Base stocks of three parts, under a choice of carrier."""
    lead, fee = {"sea": (3.0, 0.0), "rail": (2.0, 3.0), "air": (1.0, 9.0)}[p["carrier"]]
    stock, demand = _vector(p), lead * np.array([1.5, 0.8, 2.2])
    short = (
        np.maximum(rng.poisson(demand, (8, 3)) - stock, 0).mean(axis=0)
        if rng
        else _shortfall(demand, stock)
    )
    return {
        "cost": float((stock - demand + short) @ [2, 4, 1] + fee),
        "backlog": float(short.sum()),
    }


def _depots(p: Params, rng: Rng | None) -> Outputs:
    """Capacities against normal demands, none of which may be exceeded."""
    room = (_vector(p) - [100, 60, 80]) / [25, 10, 30]
    served = (rng.normal(size=3) < room).all() if rng else special.ndtr(room).prod()
    return {"cost": float(_vector(p) @ [1, 2, 1]), "served": float(served)}


def _clinic(p: Params, rng: Rng | None) -> Outputs:
    """Four desks in a row. A booking system thins the walk-in patients."""
    arrivals, fee = {"walk-in": (1.0, 0.0), "phone": (0.9, 0.9), "web": (0.75, 4.0)}[p["booking"]]
    rates = _vector(p)
    waits = np.array(
        [_waits(arrivals, rate, rng, 60).mean() for rate in rates]
        if rng
        else arrivals / rates / (rates - arrivals)
    )
    return {
        "cost": float(rates @ [1, 3, 2, 4] + fee),
        "wait": float(waits.sum()),
        "first": float(waits[0]),
    }


def _standby(p: Params, rng: Rng | None) -> Outputs:
    """Two subsystems with cold spares must both last a mission."""
    rates, units = np.array([p["x0"], p["x1"]]), np.array([p["n0"], p["n1"]])
    lasted = (
        (rng.gamma(units, 1 / rates, (5, 2)) > 1).all(axis=1).mean()
        if rng
        else special.pdtr(units - 1, rates).prod()
    )
    return {"cost": float(units @ ([1, 2] / np.sqrt(rates) + 0.3)), "lasted": float(lasted)}


def _portfolio(**p: Any) -> Outputs:
    x = _vector(p)
    gains, risks = np.linspace(0.5, 1.2, 8), np.linspace(0.4, 1.5, 8)
    return {"cost": -gains @ x, "risk": np.sum((risks * x) ** 2) + 0.05 * x.sum() ** 2}


def _vessel(steel: str, radius: float, length: float, wall: float) -> Outputs:
    strength, price = {"mild": (1, 1), "alloy": (1.6, 1.4), "clad": (1.2, 1.3), "cast": (0.7, 0.8)}[
        steel
    ]
    return {
        "cost": price * wall * radius * (length + 2 * radius),
        "volume": radius**2 * (length + 4 * radius / 3),
        "stress": radius / (strength * wall),
    }


def _camel(x0: float, x1: float) -> Outputs:
    cost = (4 - 2.1 * x0**2 + x0**4 / 3) * x0**2 + x0 * x1 + 4 * (x1**2 - 1) * x1**2
    return {"cost": cost, "reach": (x0 - 0.8) ** 2 + (x1 + 0.1) ** 2}


def _recipe(base: str, finish: str, **p: Any) -> Outputs:
    i, j, x = int(base[1:]), int(finish[1:]), _vector(p)
    centre = np.array([np.sin(3 * i), np.cos(2 * j), np.sin(i + j)]) / 2
    floor = [0.6, 0.1, 0.9, 0.3, 0.5][i] + [0.4, 0.0, 0.25, 0.7][j]
    return {"cost": floor + 3 * np.log1p(np.sum((x - centre) ** 2))}


def _valley(**p: Any) -> Outputs:
    x = _vector(p)
    return {"cost": np.sum(5 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2), "norm": x @ x}


HELD_OUT = {
    "routing": Problem(_routing, {"share": (0.1, 0.9)} | _box(2, 1, 3), {"late": (None, 0.015)}),
    "spares": Problem(
        _spares,
        _box(3, 1, 13) | {"carrier": ["sea", "rail", "air"]},
        {"backlog": (None, 0.4)},
        ("x0", "x1", "x2"),
    ),
    "depots": Problem(
        _depots, {"x0": (100, 220), "x1": (60, 110), "x2": (80, 220)}, {"served": (0.9, None)}
    ),
    "clinic": Problem(
        _clinic,
        _box(4, 1.3, 4) | {"booking": ["walk-in", "phone", "web"]},
        {"wait": (None, 2), "first": (None, 0.15)},
    ),
    "standby": Problem(
        _standby,
        _box(2, 0.1, 2) | {"n0": (1, 5), "n1": (1, 5)},
        {"lasted": (0.9, None)},
        ("n0", "n1"),
    ),
    "portfolio": Problem(
        _noisy(_portfolio, cost=0.3, risk=0.2), _box(8, 0, 1), {"risk": (None, 1.5)}
    ),
    "vessel": Problem(
        _noisy(_vessel, cost=0.2, volume=0.5, stress=0.2),
        {
            "steel": ["mild", "alloy", "clad", "cast"],
            "radius": (0.5, 2),
            "length": (1, 6),
            "wall": (0.2, 1),
        },
        {"volume": (6, None), "stress": (None, 2.5)},
    ),
    "camel": Problem(
        _noisy(_camel, cost=0.2, reach=0.1), {"x0": (-2, 2), "x1": (-1, 1)}, {"reach": (None, 0.5)}
    ),
    "recipe": Problem(
        _noisy(_recipe, cost=0.25), _box(3, -1, 1) | {"base": _levels(5), "finish": _levels(4)}, {}
    ),
    "valley": Problem(
        _noisy(_valley, cost=0.5, norm=0.15), _box(4, -1.2, 1.2), {"norm": (None, 1.5)}
    ),
}

SETS = {"tuning": TUNING, "held-out": HELD_OUT}
