"""Fitting the user's potentials of variables with a few levels each, by Markov chains."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._files import State
from pfcore._data._rows import ObservedMoments
from pfcore._families._potentials._family import MOST_LISTED, Potentials
from pfcore._families._potentials._state_fit import StateDensity
from pfcore._maxent import _basis, _solvers
from pfcore._maxent._density import Density, DiscreteDensity
from pfcore._maxent._report import Report
from pfcore._maxent._solvers import FitSettings
from pfcore._maxent._states import StateValues, chances_given_draws, every_state
from pfcore._maxent._walk import positions, walk

_AIM = 0.01
_MARGINAL_DRAWS, _LEAST_MARGINAL_DRAWS, _MARGINAL_WORK = 10_000, 100, 2**21


@dataclass(frozen=True)
class LevelDensity(DiscreteDensity):
    family: Potentials
    alpha: Array
    log_z: float | None
    """None for a conditional distribution, where it is found only if it is needed."""
    given: tuple[tuple[int, float], ...] = ()

    @cached_property
    def _free(self) -> list[int]:
        return sorted(set(range(self.family.dim)) - set(dict(self.given)))

    @cached_property
    def _counts(self) -> list[int]:
        return [int(most) + 1 for most in self.family.support[self._free, 1]]

    def _whole(self, z: Array) -> Array:
        if not self.given:
            return z
        rows = np.empty((len(z), self.family.dim))
        rows[:, self._free] = z
        rows[:, [*dict(self.given)]] = [*dict(self.given).values()]
        return rows

    def _log_height(self, z: Array) -> Array:
        table = self.family._with_log_weights(self._whole(z))
        return table[:, -1] - table[:, :-1] @ self.alpha

    def _target(self) -> _core.Target:
        # With no multipliers to change, the whole height can stand as the prior.
        def table(z: Array) -> Array:
            return np.column_stack([np.zeros(len(z)), self._log_height(z)])

        plain = _core.LevelTarget(self._counts, 1, table, _solvers.NO_MATRIX)
        chains = plain.estimate(np.zeros(1), 1, 0, np.empty(0))[1]
        return _core.LevelTarget(self._counts, 1, table, positions(chains, len(self._counts)))

    @cached_property
    def _log_total(self) -> float:
        return self._target().log_z(np.zeros(1), 0, 1) if self.log_z is None else self.log_z

    def logpdf(self, z: Array) -> Array:
        logs, known = np.full(len(z), -np.inf), self.family._allows(self._whole(z))
        if known.any():
            logs[known] = self._log_height(z[known]) - self._log_total
        return logs

    def sample(self, count: int, rng: np.random.Generator, threads: int) -> NDArray[Any]:
        return self._target().draws(np.zeros(1), count, _checks.core_seed(rng), 1)

    @cached_property
    def _draws(self) -> Array:
        return self.sample(_MARGINAL_DRAWS, np.random.default_rng(0), 1)

    def marginal_states(self, columns: list[int]) -> StateValues:
        counts = [self._counts[k] for k in columns]
        if math.prod(counts) > MOST_LISTED:
            raise ValueError(
                f"a marginal's probabilities are offered for up to {MOST_LISTED:,} states, and "
                "these columns have more; use sample"
            )
        states = every_state(counts)
        draws = self._draws[: max(_MARGINAL_WORK // len(states), _LEAST_MARGINAL_DRAWS)]
        return StateValues.of_rows(
            states, chances_given_draws(self._log_height, draws, columns, states)
        )

    def exact_marginal(self, columns: list[int]) -> Any:
        return self._reordered(columns) if len(columns) == len(self._free) else None

    def conditioned(self, given: dict[int, float]) -> Density:
        if any(value not in range(self._counts[k]) for k, value in given.items()):
            raise ValueError("given must hold only levels that the model's variables take")
        held = tuple((self._free[k], value) for k, value in given.items())
        part = replace(self, log_z=None, given=self.given + held)
        if math.prod(part._counts) > MOST_LISTED:
            return part
        states = every_state(part._counts)
        if (logs := part._log_height(states)).max() == -np.inf:
            raise ValueError("given has values that no possible state has")
        return StateDensity(StateValues.of_rows(states, np.exp(logs - logs.max())))

    def state(self) -> State:
        return {}, {}

    @classmethod
    def from_state(cls, arrays: dict[str, Array], family: Potentials) -> LevelDensity:
        log_z = float(_checks.vector("log_z", arrays["log_z"], 1)[0])
        return cls(family, _checks.vector("alpha", arrays["alpha"], family.size), log_z)


def fit_levels(
    observed: ObservedMoments, family: Potentials, settings: FitSettings
) -> tuple[LevelDensity, Report]:
    if settings.method == "exact":
        raise ValueError(
            f"method='exact' sums up to {MOST_LISTED:,} states, and levels gives more; use "
            "method='mcmc'"
        )
    points = family._varied_states(2048 + 20 * family.size)
    if observed.rows is not None:
        points = np.vstack([points, observed.rows.shown(len(points))])
    table = family._with_log_weights(points)[:, :-1]
    _basis.whitening(table, np.ones(len(table)), family, settings.slack)
    scales = 1 / np.where(np.ptp(table, axis=0) > 0, table.std(axis=0), 1)
    shifts = np.append(observed.moments, 0)

    def target_of(units: Array, typical: Array | None) -> _core.Target:
        factors = np.append(units, 1)
        return _core.LevelTarget(
            family._levels or [],
            family.size,
            lambda x: (family._with_log_weights(x) - shifts) * factors,
            _solvers.NO_MATRIX if typical is None else typical,
        )

    plain = target_of(np.ones(family.size), None)
    start, typical = walk(plain, np.zeros(family.size), family, settings.slack)
    target, task = target_of(scales, typical), _basis.task(np.diag(scales), start, family)
    solution = _solvers.by_draws(target, task, replace(settings, sampled_aim=_AIM))
    method = "mcmc" if settings.method == "auto" else settings.method
    report = _basis.report(solution, method, task, observed, family, settings.slack)
    return LevelDensity(family, report.alpha, report.log_z), report
