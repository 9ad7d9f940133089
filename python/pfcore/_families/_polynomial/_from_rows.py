"""Fitting monomials to rows: the family that was given, a degree, or a family that is picked."""

from __future__ import annotations

import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._data._rows import Rows
from pfcore._families._polynomial import _selection
from pfcore._families._polynomial._density import PolynomialDensity
from pfcore._families._polynomial._family import Polynomial
from pfcore._families._polynomial._fit import assemble, fit_polynomial
from pfcore._maxent._family import MAX_POTENTIALS
from pfcore._maxent._kind import Fitted
from pfcore._maxent._report import Report
from pfcore._maxent._solvers import FitSettings


def fit_monomials(
    rows: Rows,
    family: Polynomial | None,
    degree: int | None,
    support: ArrayLike | None,
    settings: FitSettings,
) -> Fitted:
    box = None if support is None else _checks.intervals("support", support, rows.dim)
    if degree is not None:
        family = Polynomial.total_degree(rows.dim, degree, support=box)
    _prepare(rows, family or _least_family(rows.dim, box), settings, chosen=family is None)
    if family is None:
        standard, density, report = _fit_chosen(rows, box, settings)
    else:
        standard = family._standardised(rows.loc, rows.scale)
        solve = fit_polynomial if degree is None or box is not None else _fit_degree
        density, report = solve(rows, standard, settings)
    family, report = _in_users_units(rows, family or standard._on(box), density, report)
    return Fitted(family, density, report)


def _least_family(dim: int, support: Array | None) -> Polynomial:
    if dim * (dim + 3) // 2 > MAX_POTENTIALS:
        raise ValueError(
            f"data has {dim:,} columns, whose means and covariances would pass the limit of "
            f"{MAX_POTENTIALS:,} potentials; choose columns, or check that it is not transposed"
        )
    return Polynomial.total_degree(dim, 2, support=support)


def _prepare(rows: Rows, family: Polynomial, settings: FitSettings, chosen: bool) -> None:
    if rows.count <= rows.dim:
        raise ValueError(
            f"data has {rows.count:g} rows, too few for a density of {rows.dim} columns"
        )
    # A Gaussian needs only more rows than columns.
    if not chosen and rows.count < family.size and not settings.slack:
        raise ValueError(
            f"data has fewer rows ({rows.count:g}) than the family has potentials ({family.size}); "
            "use a smaller family or a ridge"
        )
    rows.check_within(family.support)
    rows.measure()
    rows.check_independent()


def _to_z(support: Array, rows: Rows) -> Array:
    return (support - rows.loc[:, None]) / rows.scale[:, None]


def _fit_chosen(
    rows: Rows, box: Array | None, settings: FitSettings
) -> tuple[Polynomial, PolynomialDensity, Report]:
    family, core = _selection.choose(rows, None if box is None else _to_z(box, rows), settings)
    if not settings.slack and settings.method in ("auto", core.method if core else "exact"):
        density, report = assemble(rows, family, core, settings)
        if report.converged or box is not None:
            return family, density, report
        family = family._on(_selection.generous_box(rows))
    return family, *fit_polynomial(rows, family, settings)


def _fit_degree(
    rows: Rows, family: Polynomial, settings: FitSettings
) -> tuple[PolynomialDensity, Report]:
    """On R^d if there is a fit there, and otherwise on a generous box."""
    if family.exponents.max() > 1:
        brief = dataclasses.replace(settings, effort=0.3)
        density, report = fit_polynomial(rows, family, brief, last_try=False)
        if report.converged:
            return density, report
    return fit_polynomial(rows, family._on(_selection.generous_box(rows)), settings)


def _in_users_units(
    rows: Rows, family: Polynomial, density: PolynomialDensity, report: Report
) -> tuple[Polynomial, Report]:
    """Adds to the family, and to the message, any box that the user did not ask for."""
    boxed = [
        axis
        for position, axis in enumerate(density.axes)
        if density.family
        and np.isfinite(density.family.support[position]).all()
        and np.isinf(family.support[axis]).all()
    ]
    if not boxed:
        return family, report
    support = family.support.copy()
    support[boxed] = (rows.loc[:, None] + rows.scale[:, None] * _selection.generous_box(rows))[
        boxed
    ]
    limits = ", ".join(
        f"{rows.names[k]!r} in [{support[k, 0]:.4g}, {support[k, 1]:.4g}]" for k in boxed
    )
    note = "; no fit was found on unbounded support, as happens with heavy tails, "
    note += f"so the support is a box: {limits}"
    return family._on(support), dataclasses.replace(report, message=report.message + note)
