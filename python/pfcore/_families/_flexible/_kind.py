"""Fitting flexible densities, and reading them back."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from pfcore._base._checks import Array
from pfcore._data._rows import Rows
from pfcore._families._flexible._density import FlexibleDensity, _flexible_from
from pfcore._families._flexible._family import Flexible
from pfcore._families._flexible._fit import fit_flexible, note_on_few_rows, note_on_point_masses
from pfcore._families._flexible._summary import summary_lines
from pfcore._maxent._density import Density
from pfcore._maxent._kind import Fitted, RowKind
from pfcore._maxent._solvers import FitSettings


class FlexibleKind(RowKind[Flexible]):
    family_class = Flexible
    name = "flexible"

    def fit_rows(self, rows: Rows, family: Flexible, settings: FitSettings) -> Fitted:
        return fit_flexible(rows, family, settings)

    def note_on(self, rows: Rows, fitted: Fitted) -> str | None:
        assert isinstance(fitted.density, FlexibleDensity)
        return note_on_few_rows(rows) or note_on_point_masses(fitted.density, rows)

    def described(self, description: dict[str, Any]) -> Flexible:
        return Flexible(description["support"])

    def saved_density(
        self, family: Flexible, header: dict[str, Any], arrays: dict[str, Array]
    ) -> Density:
        density = _flexible_from(arrays)
        if len(density.support) != family.dim:
            raise ValueError("its margins do not match its family")
        return density

    def of_density(self, family: Flexible, density: Density) -> Flexible:
        assert isinstance(density, FlexibleDensity)
        return family._shaped_by(density)

    def parameter_lines(
        self, fitted: Fitted, names: Sequence[str], loc: Array, scale: Array
    ) -> list[str]:
        assert isinstance(fitted.density, FlexibleDensity)
        return summary_lines(fitted.density, fitted.report, names, loc, scale)
