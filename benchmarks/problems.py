"""Noisy test problems. Each knows its noise-free objective, and the level that counts as solved."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

Function = Callable[[Any], Any]


@dataclass(frozen=True)
class Case:
    name: str
    exact: Function
    """Residuals, or a scalar."""
    x0: Any
    bounds: Any
    """(n, 2), or None."""
    worst: float
    best: float
    noise: float
    multiplicative: bool = False

    @property
    def budget(self) -> int:
        return 200 * (len(self.x0) + 1)

    def noisy(self, rng: np.random.Generator) -> Function:
        def measure(x: Any) -> Any:
            with np.errstate(all="ignore"):
                clean = self.exact(np.asarray(x, float))
                draw = self.noise * rng.standard_normal(np.shape(clean))
                return clean * (1 + draw) if self.multiplicative else clean + draw

        return measure

    def solved(self, x: Any) -> bool:
        with np.errstate(all="ignore"):
            return bool(objective(self.exact(x)) - self.best <= 1e-3 * (self.worst - self.best))


def objective(output: Any) -> float:
    return float(np.sum(np.square(output)) if np.ndim(output) else output)


def more_wild(noise: float, multiplicative: bool = False) -> Iterator[Case]:
    """Moré and Wild's 53 problems (2009), as optimagic defines them."""
    import optimagic

    for name, problem in optimagic.get_benchmark_problems("more_wild").items():
        x0 = problem["inputs"]["params"]
        if len(x0) < 100:
            levels = problem["start_criterion"], problem["solution"]["value"]
            yield Case(name, problem["noise_free_fun"], x0, None, *levels, noise, multiplicative)


def _random_points(bounds: Any, count: int, rng: np.random.Generator) -> Any:
    return rng.uniform(bounds[:, 0], bounds[:, 1], (count, len(bounds)))


def _oscillator(t: Any, p: Any) -> Any:
    """x'' + damping x' + stiffness x + cubic x^3 = 0, by the leapfrog method."""
    stiffness, damping, cubic, x = map(float, p)
    step, speed, path = float(t[1] - t[0]) / 4, 0.0, []
    for index in range(4 * len(t)):
        if index % 4 == 0:
            path.append(x)
        speed -= step * (damping * speed + stiffness * x + cubic * x**3)
        x += step * speed
    return np.array(path)


def _sines(t: Any, p: Any) -> Any:
    return sum(a * np.sin(w * t + phase) for a, w, phase in np.reshape(p, (-1, 3)))


def _tones(t: Any, p: Any) -> Any:
    return sum(a * np.cos(w * t) for a, w in np.reshape(p, (-1, 2)))


def _peaks(t: Any, p: Any) -> Any:
    return sum(a * np.exp(-(((t - c) / w) ** 2) / 2) for a, c, w in np.reshape(p, (-1, 3)))


def _lines(t: Any, p: Any) -> Any:
    return sum(a / (1 + ((t - c) / 0.15) ** 2) for a, c in np.reshape(p, (-1, 2)))


_SINE, _TONE = [(0, 3), (0.5, 8), (-4, 4)], [(0, 3), (0.5, 8)]
_PEAK, _LINE = [(0, 3), (0, 10), (0.1, 1.5)], [(0, 3), (0, 10)]
_CURVES: dict[str, tuple[Any, list[Any]]] = {
    "one tone": (_tones, _TONE),
    "two tones": (_tones, _TONE * 2),
    "four tones": (_tones, _TONE * 4),
    "one sine": (_sines, _SINE),
    "two sines": (_sines, _SINE * 2),
    "three sines": (_sines, _SINE * 3),
    "damped sine": (lambda t, p: np.exp(-p[3] * t) * _sines(t, p[:3]), [*_SINE, (0, 0.5)]),
    "chirp": (lambda t, p: p[0] * np.sin(p[1] * t + p[2] * t**2), [(0, 3), (0.5, 5), (0, 0.2)]),
    "two peaks": (_peaks, _PEAK * 2),
    "three peaks": (_peaks, _PEAK * 3),
    "five lines": (_lines, _LINE * 5),
    "oscillator": (_oscillator, [(1, 40), (0, 0.5), (0, 3), (0.2, 2)]),
}


def multimodal_fits(seed: int) -> Iterator[Case]:
    """Curve fits. The true parameters and the start are drawn anew for each seed."""
    t = np.linspace(0, 10, 80)
    for index, (name, (curve, limits)) in enumerate(_CURVES.items()):
        rng = np.random.default_rng([seed, index])
        bounds = np.array(limits, float)
        middle = bounds.mean(axis=1, keepdims=True) + np.diff(bounds) * [-0.35, 0.35]
        data = curve(t, _random_points(middle, 1, rng)[0])

        def residuals(p: Any, curve: Any = curve, data: Any = data) -> Any:
            return (curve(t, p) - data) / data.std()

        points = _random_points(bounds, 101, rng)
        worst = min(float(np.median([objective(residuals(p)) for p in points])), len(t))
        yield Case(name, residuals, points[0], bounds, worst, 0.0, 0.01)


def _levy(z: Any) -> Any:
    w = 1 + z / 2
    inner = np.sum((w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2))
    return (
        np.sin(np.pi * w[0]) ** 2 + inner + (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)
    )


def _ackley(z: Any) -> Any:
    bowl = 20 * np.exp(-0.2 * np.sqrt(np.mean(z**2)))
    return 20 + np.e - bowl - np.exp(np.mean(np.cos(2 * np.pi * z)))


def _rosenbrock(z: Any) -> Any:
    x = 1 + z / 2.5
    return np.sum(100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2)


def _styblinski_tang(z: Any) -> Any:
    x = z - 2.903534
    return np.sum(x**4 - 16 * x**2 + 5 * x) / 2 + 39.16616570377 * len(z)


# The least value of each is 0, at z = 0.
_SCALARS: dict[str, dict[str, Function]] = {
    "smooth": {
        "sphere": lambda z: z @ z,
        "ellipsoid": lambda z: np.logspace(0, 3, len(z)) @ z**2,
        "rosenbrock": _rosenbrock,
        "powers": lambda z: np.sum(np.abs(z) ** np.linspace(2, 5, len(z))),
        "well": lambda z: np.log1p(np.linspace(1, 5, len(z)) @ z**2),
    },
    "multimodal": {
        "rastrigin": lambda z: np.sum(z**2 + 10 - 10 * np.cos(2 * np.pi * z)),
        "ackley": _ackley,
        "levy": _levy,
        "griewank": lambda z: (
            z @ z / 10 + 1 - np.prod(np.cos(3 * z / np.sqrt(1 + np.arange(len(z)))))
        ),
        "styblinski-tang": _styblinski_tang,
    },
}


def scalars(kind: str, seed: int) -> Iterator[Case]:
    """Shifted and rotated, in 2, 5 and 10 variables. The noise is 1e-3 of the box's median value,
    or of 100 if that is less."""
    for dim in (2, 5, 10):
        for index, (name, function) in enumerate(_SCALARS[kind].items()):
            rng = np.random.default_rng([seed, dim, index])
            bounds = np.tile([-5.0, 5.0], (dim, 1))
            centre, turn = rng.uniform(-2, 2, dim), np.linalg.qr(rng.normal(size=(dim, dim)))[0]

            def value(
                x: Any, f: Function = function, centre: Any = centre, turn: Any = turn
            ) -> Any:
                return float(f(turn @ (x - centre)))

            points = _random_points(bounds, 101, rng)
            worst = min(float(np.median([value(x) for x in points])), 100)
            yield Case(f"{name} {dim}", value, points[0], bounds, worst, 0.0, 1e-3 * worst)


SUITES: dict[str, Callable[[int], Iterator[Case]]] = {
    "more-wild": lambda seed: more_wild(0.01),
    "more-wild-quiet": lambda seed: more_wild(0.001),
    "more-wild-loud": lambda seed: more_wild(0.1),
    "more-wild-multiplicative": lambda seed: more_wild(0.01, multiplicative=True),
    "fits": multimodal_fits,
    "smooth": lambda seed: scalars("smooth", seed),
    "multimodal": lambda seed: scalars("multimodal", seed),
}
