"""Fitting the user's potentials, and reading them back."""

from __future__ import annotations

from typing import Any

from pfcore._base._checks import Array
from pfcore._data._rows import ObservedMoments, Rows
from pfcore._families._callback._density import ChartedDensity
from pfcore._families._callback._fit import fit_charted
from pfcore._families._potentials._family import Potentials
from pfcore._families._potentials._level_fit import LevelDensity, fit_levels
from pfcore._families._potentials._redundancy import fit_without_redundancy
from pfcore._families._potentials._state_fit import StateDensity, fit_states
from pfcore._maxent._density import Density
from pfcore._maxent._kind import Fitted, MomentKind
from pfcore._maxent._observed import observed_in
from pfcore._maxent._report import Report
from pfcore._maxent._solvers import FitSettings


class PotentialsKind(MomentKind[Potentials]):
    family_class = Potentials
    name = "potentials"
    takes_lasso = True

    def observe(self, rows: Rows, family: Potentials) -> tuple[Potentials, ObservedMoments]:
        if family._states is None:
            rows.check_within(family.support)
        return family, observed_in(rows, family)

    def fit_moments(
        self, observed: ObservedMoments, family: Potentials, settings: FitSettings
    ) -> Fitted:
        def fit(targets: ObservedMoments, part: Potentials) -> tuple[Density, Report]:
            if part._levels:
                return fit_levels(targets, part, settings)
            if part._states is None:
                return fit_charted(targets, part, settings)
            return fit_states(targets, part, part._states, settings)

        solved = family._with_inequalities() if settings.slack.kinked else family
        return Fitted(family, *fit_without_redundancy(observed, solved, fit))

    def saved_density(
        self, family: Potentials, header: dict[str, Any], arrays: dict[str, Array]
    ) -> Density:
        if family._levels:
            return LevelDensity.from_state(arrays, family)
        if family._states is None:
            return ChartedDensity.from_state(header, arrays, family)
        return StateDensity.from_state(arrays, family._states)
