"""A seeded generator of awkward problems whose answers are known.

Each is a plain function of latent variables z, of size about 1, in a random disguise: units,
offsets, collinear variables, bounds, a region that fails, a kind of noise and a precision.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from scipy import optimize

import pfcore

Rng = np.random.Generator


def _banana(z: Any) -> Any:
    return z[0] ** 2 + 10 * np.sum((z[1:] - z[0] ** 2 / 2) ** 2)


# Each has one minimum, of 0 at z = 0.
SHAPES: dict[str, Callable[[Any], Any]] = {
    "quadratic": lambda z: z @ z,
    "quartic": lambda z: np.sum(z**4 + z**2 / 10),
    "lopsided": lambda z: np.sum(np.expm1(np.minimum(2 * z, 50)) / 2 - z),
    "well": lambda z: np.log1p(3 * z @ z),
    "banana": _banana,
    "kink": lambda z: np.sum(np.maximum(-z / 2, 3 * z / 2)),
    "cone": lambda z: np.sqrt(z @ z),
}
# These take a linear predictor to the model's outputs.
LINKS: dict[str, Callable[[Any], Any]] = {
    "linear": lambda s: s,
    "saturating": lambda s: np.tanh(s) + s / 10,
    "exponential": lambda s: np.exp(np.minimum(s, 50)),
    "kink": lambda s: np.maximum(s / 3, s),
}
# Each has a mean of 0 and a variance of 1.
NOISES: dict[str, Callable[[Rng, int], Any]] = {
    "normal": lambda rng, m: rng.standard_normal(m),
    "skewed": lambda rng, m: rng.standard_exponential(m) - 1,
    "rare": lambda rng, m: (
        ((rng.random(m) < 0.05) - 0.05) * (0.99 / 0.0475) ** 0.5 + 0.1 * rng.standard_normal(m)
    ),
    "heavy": lambda rng, m: rng.standard_t(3, m) / 3**0.5,
}


class Awkward:
    """The user's variables are x = centre + unit * u, and z = mixing @ u."""

    MOST_VARIABLES, LEAST_RESIDUALS = 20, 1
    CHANCES: ClassVar[dict[str, float]] = {}
    """A kind's own chances of some traits."""

    def __init__(self, seed: int) -> None:
        rng = self._own = np.random.default_rng([seed, 21])
        self.seed, self.traits = seed, set[str]()
        n = self.dim = int((self.MOST_VARIABLES + 1) ** rng.random())
        self.residuals = self._has("residuals", 0.5)
        self.traits |= {"n=1" if n == 1 else "n=2-4" if n < 5 else "n=5-20"}
        self.pass_rng = self._has("pass_rng", 0.5)
        self.noisy = not self._has("no noise", 0.25)
        self._noise = NOISES[self._pick(NOISES) if self.noisy else "normal"]
        self._unpairable = self.noisy and self.pass_rng and self._has("unpairable", 0.3)
        self.deviation = 10 ** rng.uniform(-3, -0.7)
        self._single = self._has("float32", 0.15)
        self._disguise()
        self._set_bounds()
        self._set_failures()
        self._set_model() if self.residuals else self._set_shape()

    def _has(self, trait: str, chance: float) -> bool:
        if self._own.random() < self.CHANCES.get(trait, chance):
            self.traits.add(trait)
        return trait in self.traits

    def _pick(self, options: Any) -> str:
        self.traits.add(name := str(self._own.choice(list(options))))
        return name

    def _disguise(self) -> None:
        rng, n = self._own, self.dim
        self._unit = 10 ** rng.uniform(-12, 12, n) if self._has("units", 0.4) else np.ones(n)
        self._centre = self._unit * rng.uniform(-3, 3, n)
        self._size = 10 ** rng.uniform(-12, 12) if self._has("value's unit", 0.4) else 1.0
        self._level = 0.0
        if not self._single and self._has("offsets", 0.3):
            self._centre += self._unit * 10 ** rng.uniform(1, 6, n) * (rng.random(n) < 0.5)
            self._level = 10 ** rng.uniform(0, 6)
        decades = rng.uniform(1, 3) if n > 1 and self._has("collinear", 0.3) else 0.3
        turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
        self._mixing = (np.logspace(0, decades, n) ** (np.arange(n) >= n / 2))[:, None] * turn
        self._stiffness = 10**decades

    def _set_bounds(self) -> None:
        rng, n = self._own, self.dim
        self._box = np.array([-rng.uniform(1, 4, n), rng.uniform(1, 4, n)])
        self._start = rng.uniform(-1, 1, n) if not self._has("good start", 0.05) else np.zeros(n)
        self._on_bound = np.zeros(n, bool)
        self._boxed = self._has("box", 0.6)
        if self._has("on a bound", 0.25):
            self._on_bound = (rng.random(n) < 0.3) | (np.arange(n) == 0)
        if not self._boxed:
            self._box *= np.inf
        self._box[0, self._on_bound] = 0
        self._start = np.where(self._on_bound, np.abs(self._start), self._start)

    def _set_failures(self) -> None:
        """The region that fails is a half-space that holds neither the start nor the answer."""
        rng = self._own
        self._edge, self._failure, self._crashes = np.zeros(self.dim), np.nan, 0.0
        if self._has("fails", 0.3):
            self._failure = 1e12 * max(self._size, 1) if self._has("penalty", 0.5) else np.nan
            edge = rng.normal(size=self.dim)
            edge /= np.linalg.norm(edge) * rng.uniform(0.2, 1)
            self._edge = -edge if edge @ self._start > 0 else edge
            self._crashes = 0.1 if self._has("crashes", 0.25) else 0.0

    def _set_shape(self) -> None:
        shape = SHAPES[self._pick(SHAPES)]
        self.width, self._data = 1, 0.0
        self._mean = lambda u: shape(self._mixing @ u) + u[self._on_bound].sum()

    def _set_model(self) -> None:
        """The data are one noisy run of the model."""
        rng, n, link = self._own, self.dim, LINKS[self._pick(LINKS)]
        m = self.width = max(int(10 ** (4 * rng.random() ** 1.5)), n, self.LEAST_RESIDUALS)
        self.traits.add("m>500" if m > 500 else "m<2n+3" if m < 2 * n + 3 else "m mid")
        t = (np.arange(m) + 0.5) / m
        design = np.cos(np.pi * np.outer(t, np.arange(n))) @ self._mixing / n**0.5
        base = np.sin(7 * t) / 2
        self.deviation *= m**0.25
        data = self._data = link(base) + self.deviation * self._errors_in_data()
        self._mean = lambda u: link(base + design @ u) - data

    def _errors_in_data(self) -> Any:
        return self._noise(self._own, self.width)

    def latent(self, x: Any) -> Any:
        return (np.asarray(x) - self._centre) / self._unit

    def __call__(self, x: Any, rng: Rng | None = None) -> Any:
        rng = rng or self._own
        u = self.latent(x.astype(np.float32) if self._single else x)
        if self._edge @ u > 1 or self._own.random() < self._crashes:
            return np.full(self.width, self._failure) if self.residuals else self._failure
        with np.errstate(all="ignore"):
            output = self._mean(u)
            if self._unpairable:
                rng = np.random.default_rng([rng.integers(2**32), zlib.crc32(x.tobytes())])
            if self.noisy:
                # A seed gives other noise at other points, but alike at points that are near.
                angle, first = np.tanh(u.mean()), self._noise(rng, self.width)
                noise = np.cos(angle) * first + np.sin(angle) * self._noise(rng, self.width)
                output = output + self.deviation * (noise if self.residuals else noise[0])
            output = self._size * (output + (0 if self.residuals else self._level))
            return np.float32(output) if self._single else output

    def solve(self, **options: Any) -> Any:
        method = pfcore.least_squares if self.residuals else pfcore.minimize
        return method(
            self,
            self.start,
            bounds=optimize.Bounds(*(self._centre + self._unit * self._box)),
            pass_rng=self.pass_rng,
            seed=self.seed,
            progress=False,
            **options,
        )

    @property
    def start(self) -> Any:
        return self._centre + self._unit * self._start

    @property
    def truth(self) -> Any:
        """The parameters behind the data."""
        return self._centre

    def _local_minima(self, u: Any) -> list[Any]:
        """The mean residuals at the minima that are reached from u and from the truth."""
        return [
            optimize.least_squares(self._mean, np.clip(start, *self._box), bounds=self._box).fun
            for start in (u, 0 * u)
        ]

    def error(self, x: Any) -> float:
        """How far x is from a local minimum of the mean. An answer is right up to 1.

        For residuals that is one standard error, in the worst combination of the variables. For a
        scalar it is the noise of one evaluation. Without noise it is 1e-5, or what rounding hides.
        """
        u = self.latent(x)
        if self.residuals:
            ends = self._local_minima(u)
            return min(np.linalg.norm(self._mean(u) - end) for end in ends) / self.deviation
        steps = np.spacing(np.abs(self._centre).astype(np.float32 if self._single else float))
        rounding = self._stiffness * (steps / self._unit).sum() + np.spacing(self._level)
        return float(self._mean(u) / max(self.deviation if self.noisy else 1e-5, 10 * rounding))
