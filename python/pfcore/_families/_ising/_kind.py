"""Fitting, reading back and showing an Ising family."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from pfcore._base._checks import Array
from pfcore._data._rows import ObservedMoments, Rows
from pfcore._families._ising._density import IsingDensity
from pfcore._families._ising._family import Ising, check_binary, pair_matrix
from pfcore._families._ising._fit import fit_ising
from pfcore._families._ising._gaps import fit_with_gaps
from pfcore._maxent._density import Density
from pfcore._maxent._kind import Fitted, MomentKind
from pfcore._maxent._observed import observed_in
from pfcore._maxent._solvers import FitSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_COUPLINGS = 60


class IsingKind(MomentKind[Ising]):
    family_class = Ising
    name = "ising"
    title = "Ising model"
    takes_lasso = True
    plots_rows = False

    def observe(self, rows: Rows, family: Ising) -> tuple[Ising, ObservedMoments]:
        return family, observed_in(rows, family, _means(rows, family))

    def fit_rows(self, rows: Rows, family: Ising, settings: FitSettings) -> Fitted:
        family = family._for_columns(rows.names)
        if rows.gaps is None or not rows.gaps.any():
            return super().fit_rows(rows, family, settings)
        return Fitted(family, *fit_with_gaps(rows, family, _coding(rows), settings))

    def fit_moments(
        self, observed: ObservedMoments, family: Ising, settings: FitSettings
    ) -> Fitted:
        return Fitted(family, *fit_ising(observed, family, _coding(observed.rows), settings))

    def described(self, description: dict[str, Any]) -> Ising:
        return Ising(
            description["n"], edges=description.get("edges"), counts=bool(description.get("counts"))
        )

    def described_dim(self, description: dict[str, Any]) -> int:
        return int(description["n"])

    def saved_density(
        self, family: Ising, header: dict[str, Any], arrays: dict[str, Array]
    ) -> Density:
        return IsingDensity.from_state(header, arrays, family)

    def parameter_lines(
        self, fitted: Fitted, names: Sequence[str], loc: Array, scale: Array
    ) -> list[str]:
        report, terms, dim = fitted.report, fitted.family._term_names(names), len(names)
        width = max(map(len, [*terms, "column"]))

        def lines(title: str, chosen: Any, remark: str) -> list[str]:
            return ["", f"{'term':<{width}} {title:>12} {'stderr':>12}  {remark}"] + [
                f"{terms[k]:<{width}} {-report.alpha[k]:12.6g} {report.stderr[k]:12.3g}"
                for k in chosen
            ]

        assert isinstance(fitted.family, Ising)
        end = len(terms) - fitted.family._counts * (dim + 1)
        order = np.argsort(-np.abs(report.alpha[dim:end]), kind="stable")[:_MOST_COUPLINGS]
        return [
            *lines("field", range(dim), "-alpha, for spins of -1 and +1"),
            *lines("coupling", dim + order, f"the strongest {len(order)} of {end - dim:,}"),
            *lines("log weight", range(end, len(terms)), "of each count") * (end < len(terms)),
        ]

    def figure(
        self, fitted: Fitted, rows: Rows | None, names: Sequence[str], columns: list[int]
    ) -> Figure:
        from pfcore._maxent._pair_plot import plot_pairs

        assert isinstance(fitted.density, IsingDensity)
        moments = fitted.density.fitted.copy()
        moments[fitted.density.family._terms] = fitted.report.moments
        moments = moments if rows is None else _means(rows, Ising(len(names)))
        return plot_pairs(
            fitted.density.couplings[1:, 1:][np.ix_(columns, columns)],
            "coupling",
            [names[k] for k in columns],
            _correlations(moments, len(names), columns),
            _correlations(fitted.density.fitted, len(names), columns),
            "Ising fit" if fitted.report.converged else "NOT CONVERGED",
        )


def _correlations(moments: Array, count: int, spins: list[int]) -> Array:
    products = pair_matrix(moments, count, diagonal=1.0)
    covariance = (products - np.outer(products[0], products[0]))[1:, 1:][np.ix_(spins, spins)]
    spread = np.sqrt(np.maximum(np.diag(covariance), 1e-12))
    return (covariance / np.outer(spread, spread))[np.triu_indices(len(spins), 1)]


def _means(rows: Rows, family: Ising) -> Array:
    check_binary(rows.label, rows.x, rows.names)
    weights = np.ones(len(rows.x)) if rows.weights is None else rows.weights
    return family._sums(rows.x, weights) / weights.sum()


def _coding(rows: Rows | None) -> str:
    if rows is not None and rows.boolean:
        return "boolean"
    return "-1/+1" if rows is None or rows.least.min() < 0 else "0/1"
