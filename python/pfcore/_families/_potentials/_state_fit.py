"""Fitting the user's potentials on a finite list of states."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._errors import InfeasibleMomentsError
from pfcore._base._files import State
from pfcore._data._rows import ObservedMoments
from pfcore._families._potentials._family import Potentials
from pfcore._maxent import _basis, _solvers
from pfcore._maxent._density import DiscreteDensity
from pfcore._maxent._report import Report
from pfcore._maxent._solvers import FitSettings
from pfcore._maxent._states import StateList, StateValues, draw_indices


@dataclass(frozen=True)
class StateDensity(DiscreteDensity):
    log_probabilities: StateValues

    def logpdf(self, z: Array) -> Array:
        return self.log_probabilities(z)

    def sample(self, count: int, rng: np.random.Generator, threads: int) -> Array:
        table = self.log_probabilities
        return table.states.x[draw_indices(np.exp(table.values), count, rng)]

    def marginal_states(self, columns: list[int]) -> StateValues:
        table = self.log_probabilities
        return StateValues.of_rows(table.states.x[:, columns], np.exp(table.values))

    def conditioned(self, given: dict[int, float]) -> StateDensity:
        table, held = self.log_probabilities, list(given)
        x = table.states.x
        wanted = StateValues.of_rows(x[:, held], np.ones(len(x))).states.snapped(
            np.array([[*given.values()]])
        )
        weights = np.exp(table.values) * (x[:, held] == wanted).all(axis=1)
        if not weights.any():
            raise ValueError("given has values that no possible state has")
        return StateDensity(
            StateValues.of_rows(np.delete(x, held, axis=1)[weights > 0], weights[weights > 0])
        )

    def state(self) -> State:
        return {}, {"log_probabilities": self.log_probabilities.values}

    @classmethod
    def from_state(cls, arrays: dict[str, Any], states: StateList) -> StateDensity:
        return cls(states.as_function("log_probabilities", arrays["log_probabilities"]))


def fit_states(
    observed: ObservedMoments, family: Potentials, states: StateList, settings: FitSettings
) -> tuple[StateDensity, Report]:
    table, log_weights = family._table
    allowed = log_weights > -np.inf
    least, most = table[allowed].min(axis=0), table[allowed].max(axis=0)
    rounding = 1e-13 * np.maximum(np.abs(least), np.abs(most))
    for k in np.flatnonzero(
        settings.slack.rules_out(observed.moments, least - rounding, most + rounding)
    ):
        raise InfeasibleMomentsError(
            f"no distribution on the states has these moments: the mean of "
            f"{family._term_names(observed.names)[k]} is "
            f"{observed.moments[k]:g}, but it runs from {least[k]:g} to {most[k]:g}"
        )
    centred = table - observed.moments
    basis = _basis.whitening(centred, allowed.astype(float), family, settings.slack)
    task = _basis.task(basis, np.zeros(family.size), family)
    solution = _solvers.by_sums(_core.TableMeasure(centred @ basis.T, log_weights), task, settings)
    method = "exact"
    if _solvers.converged(solution) or solution.outcome == _core.Outcome.stalled:
        # The mass may lie on a few of the states, where the potentials are far less independent.
        alpha = basis.T @ solution.alpha
        shares = np.exp(log_weights - centred @ alpha - solution.log_z)
        basis = _basis.whitening(centred, shares + 1e-30 * allowed, family, settings.slack)
        task = _basis.task(basis, alpha, family)
        if settings.method in ("auto", "exact"):
            measure = _core.TableMeasure(centred @ basis.T, log_weights)
            solution = _solvers.by_sums(measure, task, settings)
        else:
            method = settings.method
            target = _core.StateTarget(centred @ basis.T, log_weights)
            solution = _solvers.by_draws(target, task, settings)

    log_masses = log_weights - centred @ (basis.T @ solution.alpha)
    log_masses = _checks.log_weights("the fitted weights", log_masses - log_masses.max())
    density = StateDensity(StateValues(states, log_masses - np.log(np.exp(log_masses).sum())))
    return density, _basis.report(solution, method, task, observed, family, settings.slack)
