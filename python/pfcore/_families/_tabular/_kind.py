"""Fitting, reading back and showing a model of a table."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from pfcore._base._checks import Array
from pfcore._base._text import printable
from pfcore._data._coding import Coding
from pfcore._data._frames import TypedTable
from pfcore._data._table import Columns
from pfcore._data._weights import Weights
from pfcore._families._tabular._density import TabularDensity
from pfcore._families._tabular._family import Tabular
from pfcore._families._tabular._fit import fit_tabular
from pfcore._families._tabular._margins import CategoryMargin, Margin
from pfcore._maxent._density import Density
from pfcore._maxent._kind import Fitted, FittedTable, TableKind
from pfcore._maxent._solvers import FitSettings

_MOST_SHOWN = 5


class TabularKind(TableKind[Tabular]):
    family_class = Tabular
    name = "tabular"
    title = "Model of a table"

    def fit_table(
        self,
        table: TypedTable,
        family: Tabular,
        columns: Columns | None,
        weights: Weights,
        settings: FitSettings,
    ) -> FittedTable:
        return fit_tabular(table, family, columns, weights, settings)

    def described(self, description: dict[str, Any]) -> Tabular:
        return Tabular(description["support"], kinds=description["kinds"])

    def saved_density(
        self, family: Tabular, header: dict[str, Any], arrays: dict[str, Array]
    ) -> Density:
        return TabularDensity.from_state(header, arrays, family.support)

    def parameter_lines(
        self, fitted: Fitted, names: Sequence[str], loc: Array, scale: Array
    ) -> list[str]:
        density = fitted.density
        assert isinstance(density, TabularDensity)
        width = max(map(len, [*names, "column"]))
        lines = ["", f"{'column':<{width}}  {'kind':<8}  values"]
        for name, coding, margin in zip(names, density.codings, density.margins, strict=False):
            kind = "date" if coding.unit else coding.kind
            lines.append(f"{name:<{width}}  {kind:<8}  {printable(_in_words(coding, margin))}")
        lines += ["", "components  weight  gain over independent columns, in nats a held-out row"]
        return lines + [
            f"{size:10.0f}  {weight:6.2f}  {gain:4.2f}" for size, weight, gain in density.sizes
        ]


def _in_words(coding: Coding, margin: Margin) -> str:
    def shown(codes: Array) -> list[str]:
        return [
            f"{each:.6g}" if isinstance(each, float) else str(each) for each in coding.decode(codes)
        ]

    def listed(codes: Array, shares: Array) -> str:
        chosen = np.sort(np.argsort(-shares, kind="stable")[:_MOST_SHOWN])
        pairs = zip(shown(codes[chosen]), shares[chosen], strict=True)
        more = [f"and {len(codes) - _MOST_SHOWN} more"] * (len(codes) > _MOST_SHOWN)
        return ", ".join([f"{level} ({share:.0%})" for level, share in pairs] + more)

    if isinstance(margin, CategoryMargin):
        return listed(margin.codes, margin.shares)
    if margin.smooth is None:
        return listed(margin.atoms, margin.masses)
    low, median, high = shown(margin.quantile(np.array([0.05, 0.5, 0.95])))
    text = f"median {median}, 90% from {low} to {high}"
    if margin.grid.step and coding.kind == "real" and not coding.unit:
        text += f", in steps of {margin.grid.step:g}"
    if (heavy := margin.point_masses > 0).any():
        text += f"; point mass at {listed(margin.atoms[heavy], margin.masses[heavy])}"
    return text
