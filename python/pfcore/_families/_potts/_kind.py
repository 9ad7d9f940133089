"""Fitting, reading back and showing a Potts model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._data._frames import TypedTable
from pfcore._data._rows import Rows
from pfcore._data._table import Columns
from pfcore._data._weights import Weights
from pfcore._families._potts._density import PottsDensity, codes_of
from pfcore._families._potts._family import MOST_COLUMNS, Potts
from pfcore._families._potts._fit import covariances, fit_potts
from pfcore._families._potts._solvers import Sample
from pfcore._maxent._density import Density
from pfcore._maxent._kind import Fitted, FittedTable, TableKind
from pfcore._maxent._solvers import FitSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 20


class PottsKind(TableKind[Potts]):
    family_class = Potts
    name = "potts"
    title = "Potts model"
    takes_lasso = True

    def fit_table(
        self,
        table: TypedTable,
        family: Potts,
        columns: Columns | None,
        weights: Weights,
        settings: FitSettings,
    ) -> FittedTable:
        return fit_potts(table, family, columns, weights, settings)

    def described(self, description: dict[str, Any]) -> Potts:
        family = Potts(identity=description["identity"], edges=description["edges"])
        return family._for_dim(self.described_dim(description))

    def described_dim(self, description: dict[str, Any]) -> int:
        return _checks.whole("n", description["n"], 1, MOST_COLUMNS)

    def saved_density(
        self, family: Potts, header: dict[str, Any], arrays: dict[str, Array]
    ) -> Density:
        return PottsDensity.from_state(header, arrays)

    def parameter_lines(
        self, fitted: Fitted, names: Sequence[str], loc: Array, scale: Array
    ) -> list[str]:
        _, density, report = fitted
        assert isinstance(density, PottsDensity)
        first, second = np.triu_indices(len(names), 1)
        strengths, width = density.strengths[first, second], max(map(len, [*names, "column"]))
        chosen = np.argsort(-strengths, kind="stable")[:_MOST_SHOWN]
        return [
            f"log Z {report.log_z:.6g} +- {report.log_z_stderr:.1g}, entropy {report.entropy:.6g}",
            "",
            f"{'column':<{width}}  {'column':<{width}}  strength  "
            f"the {len(chosen)} strongest of {len(first):,} pairs",
            *(
                f"{names[first[k]]:<{width}}  {names[second[k]]:<{width}}  {strengths[k]:8.3g}"
                for k in chosen
            ),
        ]

    def figure(
        self, fitted: Fitted, rows: Rows | None, names: Sequence[str], columns: list[int]
    ) -> Figure:
        from pfcore._maxent._pair_plot import plot_pairs

        density = fitted.density
        assert isinstance(density, PottsDensity)
        levels, probes = density.levels, density.probes
        probes = probes[:, np.isin(levels.column[probes[:2].astype(int)], columns).all(axis=0)]
        pairs, (observed, modelled) = probes[:2].astype(np.intp), probes[2:]
        if rows is not None:
            observed = covariances(
                Sample(levels, codes_of(rows.x), np.ones(len(rows.x)), 1), *pairs
            )
        spreads = np.sqrt(density.shares * (1 - density.shares) + 1e-12)[pairs].prod(axis=0)
        return plot_pairs(
            density.strengths[np.ix_(columns, columns)],
            "strength",
            [names[k] for k in columns],
            observed / spreads,
            modelled / spreads,
            "Potts fit" if fitted.report.converged else "NOT CONVERGED",
        )
