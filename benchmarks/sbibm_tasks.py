"""The eight tasks of sbibm (Lueckmann and others, 2021), written from their definitions.

Their observations and reference draws are read from sbibm's wheel, which is fetched when needed.
Each simulator takes rows of parameters and one generator.
"""

from __future__ import annotations

import bz2
import functools
import io
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

Rng = np.random.Generator


@functools.cache
def _wheel() -> zipfile.ZipFile:
    folder = Path(tempfile.gettempdir()) / "pfcore-sbibm"
    if not any(folder.glob("*.whl")):
        command = ["download", "--quiet", "--no-deps", "--dest", str(folder), "sbibm==1.1.0"]
        subprocess.run([sys.executable, "-m", "pip", *command], check=True)
    return zipfile.ZipFile(io.BytesIO(next(folder.glob("*.whl")).read_bytes()))


def _table(task: str, number: int, name: str) -> Any:
    content = _wheel().read(f"sbibm/tasks/{task}/files/num_observation_{number}/{name}")
    text = bz2.decompress(content) if name.endswith(".bz2") else content
    return np.loadtxt(io.BytesIO(text), delimiter=",", skiprows=1)


def observation(task: str, number: int) -> Any:
    return _table(task, number, "observation.csv")


def reference_draws(task: str, number: int) -> Any:
    return _table(task, number, "reference_posterior_samples.csv.bz2")


def _linear(x: Any, rng: Rng) -> Any:
    return x + 0.1**0.5 * rng.normal(size=x.shape)


def _mixture(x: Any, rng: Rng) -> Any:
    return x + rng.choice([1, 0.1], (len(x), 1)) * rng.normal(size=x.shape)


def _moons(x: Any, rng: Rng) -> Any:
    angle, radius = rng.uniform(-np.pi / 2, np.pi / 2, len(x)), rng.normal(0.1, 0.01, len(x))
    shift = np.array([-np.abs(x[:, 0] + x[:, 1]), x[:, 1] - x[:, 0]]) / 2**0.5
    return (radius * np.array([np.cos(angle), np.sin(angle)]) + shift).T + np.array([0.25, 0])


@functools.cache
def _glm_design() -> Any:
    """A constant, and the last nine values of a stimulus of white noise."""
    stimulus = np.random.RandomState(42).randn(100).astype(np.float32)
    lags = [np.r_[np.zeros(lag), stimulus[: 100 - lag]] for lag in range(9)]
    return np.column_stack([np.ones(100), *lags])


def _glm_prior() -> Any:
    steps = np.eye(9) - np.eye(9, k=-1)
    roughness = steps @ steps + np.diag(np.sqrt(np.arange(9) / 9))
    precision = np.diag([0.5] + [0.0] * 9)
    precision[1:, 1:] = roughness.T @ roughness
    return stats.multivariate_normal(np.zeros(10), np.linalg.inv(precision))


def _glm(x: Any, rng: Rng) -> Any:
    return (rng.random((len(x), 100)) < special.expit(x @ _glm_design().T)) @ _glm_design()


def _slcp(x: Any, rng: Rng) -> Any:
    first, second = rng.normal(size=(2, 4, len(x)))
    rho = np.tanh(x[:, 4])
    pairs = (
        x[:, 0] + x[:, 2] ** 2 * first,
        x[:, 1] + x[:, 3] ** 2 * (rho * first + np.sqrt(1 - rho**2) * second),
    )
    return np.transpose(pairs).reshape(len(x), 8) + 1e-3 * rng.normal(size=(len(x), 8))


def integrate(slope: Callable[[Any], Any], start: Any, gap: float, count: int, steps: int) -> Any:
    """The state at `count` times that are `gap` apart, by the classical Runge-Kutta method."""
    states, state, h = [start], start, gap / steps
    for _ in range(count - 1):
        for _ in range(steps):
            a = slope(state)
            b = slope(state + h / 2 * a)
            c = slope(state + h / 2 * b)
            state = state + h / 6 * (a + 2 * b + 2 * c + slope(state + h * c))
        states.append(state)
    return np.array(states)


def _sir(x: Any, rng: Rng) -> Any:
    def slope(logs: Any) -> Any:
        well, ill = np.exp(logs)
        return np.array([-x[:, 0] * ill, x[:, 0] * well - x[:, 1]])

    start = np.log([[1 - 1e-6], [1e-6]]) * np.ones(len(x))
    return rng.binomial(1000, np.exp(integrate(slope, start, 17, 10, 34)[:, 1].T).clip(0, 1))


def _lotka_volterra(x: Any, rng: Rng) -> Any:
    def slope(logs: Any) -> Any:
        prey, predators = np.exp(logs)
        return np.array([x[:, 0] - x[:, 1] * predators, x[:, 3] * prey - x[:, 2]])

    logs = integrate(slope, np.log([[30.0], [1.0]]) * np.ones(len(x)), 2.1, 10, 42)
    logs = logs.T.reshape(len(x), 20).clip(np.log(1e-10), np.log(1e4))
    return np.exp(logs + 0.1 * rng.normal(size=logs.shape))


class Task(NamedTuple):
    simulate: Callable[[Any, Rng], Any]
    prior: Any
    published: tuple[float, float]
    """The best C2ST of the paper's eight methods, with 1,000 and with 10,000 simulations."""


def _lognormals(*pairs: tuple[float, float]) -> list[Any]:
    return [stats.lognorm(deviation, scale=np.exp(mean)) for mean, deviation in pairs]


TASKS = {
    "gaussian_linear": Task(_linear, stats.multivariate_normal(np.zeros(10), 0.1), (0.628, 0.536)),
    "gaussian_linear_uniform": Task(_linear, [(-1, 1)] * 10, (0.631, 0.527)),
    "gaussian_mixture": Task(_mixture, [(-10, 10)] * 2, (0.669, 0.551)),
    "two_moons": Task(_moons, [(-1, 1)] * 2, (0.643, 0.554)),
    "bernoulli_glm": Task(_glm, _glm_prior(), (0.634, 0.553)),
    "sir": Task(_sir, _lognormals((np.log(0.4), 0.5), (np.log(0.125), 0.2)), (0.637, 0.561)),
    "lotka_volterra": Task(
        _lotka_volterra, _lognormals(*[(-0.125, 0.5), (-3, 0.5)] * 2), (0.909, 0.738)
    ),
    "slcp": Task(_slcp, [(-3, 3)] * 5, (0.921, 0.713)),
}
