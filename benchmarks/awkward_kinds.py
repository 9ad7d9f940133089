"""Kinds of awkward problem that invite a wrong success, mixed in with the plain ones."""

from __future__ import annotations

import zlib
from typing import Any, ClassVar

import numpy as np
from scipy import optimize, signal

from awkward import Awkward, Rng

_SCALAR = {"residuals": 0.0, "no noise": 0.0}
_UNDISGUISED = dict.fromkeys(("float32", "units", "offsets", "on a bound", "fails"), 0.0)


class Plateau(Awkward):
    """A well of depth 1 in a plain, under noise of about that size. A quarter of it counts."""

    MOST_VARIABLES = 4
    CHANCES: ClassVar = _SCALAR | {"collinear": 0.0, "on a bound": 0.0}

    def _set_shape(self) -> None:
        self.width, self.deviation = 1, 10 ** self._own.uniform(-0.7, 0.3)
        self._start /= max(np.linalg.norm(self._mixing @ self._start), 1)
        self._mean = lambda u: -np.expm1(-np.sum((self._mixing @ u) ** 2))

    def error(self, x: Any) -> float:
        return self._mean(self.latent(x)) / min(self.deviation, 0.25)


class Rough(Awkward):
    """It repeats exactly, but has the noise of a fixed seed, or rounded outputs."""

    MOST_VARIABLES = 8
    CHANCES: ClassVar = {"no noise": 0.0, "pass_rng": 0.0, "float32": 0.0, "crashes": 0.0}

    def __init__(self, seed: int) -> None:
        super().__init__(seed)
        self._cell = 10 ** self._own.uniform(-7, -3.5) / self._stiffness
        self._step = self.deviation * self._own.uniform(0.1, 1) * self._has("rounded", 0.5)
        self.noisy = not self._step

    def __call__(self, x: Any, rng: Rng | None = None) -> Any:
        if not self._step:
            cell = np.floor(self.latent(x) / self._cell)
            return super().__call__(x, np.random.default_rng(zlib.crc32(cell.tobytes())))
        unit, data = self._size * self._step, self._size * self._data
        return np.round((super().__call__(x) + data) / unit) * unit - data

    def error(self, x: Any) -> float:
        return super().error(x) if self.residuals else self._mean(self.latent(x)) / self.deviation


class RareEvents(Awkward):
    """A costly event in one call of 30 to 200. For a scalar its odds depend on x, and its mean cost
    at the answer is up to 1, half of which counts. For residuals it moves them all."""

    MOST_VARIABLES = 6
    CHANCES: ClassVar = {"no noise": 0.0, "fails": 0.0}

    def __init__(self, seed: int) -> None:
        rng = np.random.default_rng([seed, 33])
        self._odds, self._mean_cost = 1 / rng.uniform(30, 200), rng.uniform(0.1, 1)
        super().__init__(seed)

    def _shock(self, rng: Rng) -> float:
        return 50 * ((rng.random() < self._odds) - self._odds)

    def _errors_in_data(self) -> Any:
        return super()._errors_in_data() + self._shock(self._own)

    def __call__(self, x: Any, rng: Rng | None = None) -> Any:
        rng = rng or self._own
        if self.residuals:
            return self._size * self.deviation * self._shock(rng) + super().__call__(x, rng)
        odds = self._odds * np.exp(-2 * np.tanh(self.latent(x)[0] / 2))
        event = self._mean_cost / self._odds * ((rng.random() < odds) - odds)
        return self._size * event + super().__call__(x, rng)

    def error(self, x: Any) -> float:
        if not self.residuals:
            return self._mean(self.latent(x)) / max(self.deviation, self._mean_cost / 2)
        # The part of the shock that a fit can absorb makes a standard error that much larger.
        u = self.latent(x)
        basis = np.linalg.qr(optimize.approx_fprime(u, self._mean).reshape(self.width, -1))[0]
        shock = basis @ basis.sum(axis=0)
        shrink = (1 - (1 + 2500 * self._odds * shock @ shock) ** -0.5) / (shock @ shock)
        gaps = [self._mean(u) - end for end in self._local_minima(u)]
        return (
            min(np.linalg.norm(gap - shrink * shock * (shock @ gap)) for gap in gaps)
            / self.deviation
        )


class Options(Awkward):
    """The first variable codes three to six options, each with a minimum of its own. Only the best
    option is right."""

    MOST_VARIABLES = 5
    CHANCES: ClassVar = _UNDISGUISED | {"residuals": 0.0, "box": 1.0, "collinear": 0.0}

    def _set_shape(self) -> None:
        super()._set_shape()
        rng, shape, count = self._own, self._mean, self._own.integers(3, 7)
        floors = rng.permutation(count) * self.deviation * rng.uniform(3, 10)
        places = rng.uniform(-0.9, 0.9, (count, self.dim))
        self._centre[0], self._box[:, 0], self._start[0] = 0, (0, count - 1), rng.integers(count)
        real = np.arange(self.dim) > 0
        self._mean = lambda u: floors[round(u[0])] + shape((u - places[round(u[0])]) * real)

    def solve(self, **options: Any) -> Any:
        return super().solve(integrality=np.arange(self.dim) == 0, **options)


class Polynomial(Awkward):
    """A polynomial in a variable that is far from zero, as years are, from a start at zero."""

    MOST_VARIABLES = 4
    CHANCES: ClassVar = _UNDISGUISED | {"residuals": 1.0, "box": 0.0}

    def _set_model(self) -> None:
        rng = self._own
        m = self.width = int(rng.integers(12, 200))
        t, origin = np.linspace(0, 1, m), 10 ** rng.uniform(0, min(3, 6 / self.dim))
        own = np.polynomial.Polynomial(rng.normal(size=self.dim))
        self._centre = own(np.polynomial.Polynomial([-origin, 1])).coef
        self._start, errors = -self._centre, self.deviation * self._errors_in_data()
        design = np.vander(t + origin, self.dim, increasing=True)
        self._mean = lambda u: design @ u - errors

    def _local_minima(self, u: Any) -> list[Any]:
        level = self._mean(0 * u)
        basis = np.linalg.qr(np.vander(np.linspace(0, 1, self.width), self.dim))[0]
        return [level - basis @ (basis.T @ level)]


class Correlated(Awkward):
    """The errors in the data are an autoregression, which the function knows nothing of."""

    MOST_VARIABLES, LEAST_RESIDUALS = 8, 40
    CHANCES: ClassVar = {"residuals": 1.0, "no noise": 0.6}

    def _errors_in_data(self) -> Any:
        correlation = self._own.uniform(0.3, 0.9)
        draws = self._own.standard_normal(self.width + 100)
        return signal.lfilter([1], [1, -correlation], draws)[100:]


KINDS = (Plateau, Rough, RareEvents, Options, Polynomial, Correlated)


def awkward(seed: int) -> Awkward:
    """Six in ten are plain."""
    choice = np.random.default_rng([seed, 32]).integers(15)
    if choice >= len(KINDS):
        return Awkward(seed)
    problem = KINDS[choice](seed)
    problem.traits.add(type(problem).__name__)
    return problem
