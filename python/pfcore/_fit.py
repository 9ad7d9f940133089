"""``fit`` and ``fit_moments``."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks, _feasibility, _selection
from ._checks import Array, Seed
from ._errors import ConvergenceWarning
from ._model import Model
from ._polynomial import MAX_POTENTIALS, Polynomial
from ._polynomial_density import PolynomialDensity
from ._polynomial_fit import Given, assemble, fit_polynomial
from ._report import Report
from ._rows import Rows
from ._solvers import METHODS, Settings
from ._table import Columns, as_table, default_names

_SHOWN_ROWS = 20_000


def fit(
    data: Any,
    family: Polynomial | None = None,
    *,
    standardize: bool = True,
    weights: ArrayLike | None = None,
    method: str = "auto",
    tol: float | None = None,
    seed: Seed = None,
    threads: int | None = None,
    degree: int | None = None,
    support: ArrayLike | None = None,
    ridge: float = 0.0,
    columns: Columns | None = None,
) -> Model:
    """Fit a maximum-entropy density to rows of data, by maximum likelihood.

    Args:
        data: An (n, d) or (n,) array, a DataFrame or a table's path. From the last two, text
            columns, row numbers and rows with missing values are left out, with a warning.
        family: The potentials. By default, cross-validation picks a polynomial family.
        standardize: Give ``alpha`` for standardised columns, rather than for raw ones.
        weights: One for each row. Whole numbers count as repeats.
        method: "exact", "mcmc", "filter", or "auto" to have one picked.
        tol: The largest root mean square error per moment. The default suits the method.
        seed: For the methods that sample.
        threads: By default, as many as the CPUs that this process may use.
        degree: Use every monomial up to this degree.
        support: (d, 2) limits in the data's units. By default it is R^d, or a generous box if no
            fit is found there.
        ridge: Subtracts ``ridge * |alpha|^2 / 2`` from the mean log-likelihood.
        columns: The columns to fit, by name or position.

    Raises:
        InfeasibleMomentsError: No density has the data's moments.

    Warns:
        ConvergenceWarning: The fit missed its tolerance, and ``converged`` is False.
    """
    settings = _settings(method, tol, ridge, seed, threads)
    if family is not None:
        _check_family(family)
        if degree is not None or support is not None:
            raise ValueError("family has its own degree and support, so give it or them, not both")
    table = as_table(data, columns)
    for note in table.notes:
        warnings.warn(note, stacklevel=2)
    rows = Rows(table, weights, bool(standardize))
    box = None if support is None else _checks.intervals("support", support, rows.dim)
    if degree is not None:
        family = Polynomial.total_degree(rows.dim, degree, support=box)
    _prepare(rows, family or _least_family(rows.dim, box), settings, chosen=family is None)

    if family is None:
        standard, density, report = _fit_chosen(rows, box, settings)
    else:
        standard = family._on(_to_z(family.support, rows))
        density, report = (
            fit_polynomial(rows, standard, settings)
            if degree is None or box is not None
            else _fit_degree(rows, standard, settings)
        )
    family, report = _in_users_units(rows, family or standard._on(box), density, report)
    shown = rows.shown(_SHOWN_ROWS)
    return _checked(
        Model(family, density, report, rows.names, rows.loc, rows.scale, tuple(table.notes), shown)
    )


def fit_moments(
    moments: ArrayLike,
    family: Polynomial,
    *,
    method: str = "auto",
    tol: float | None = None,
    seed: Seed = None,
    threads: int | None = None,
    ridge: float = 0.0,
    n_rows: int | None = None,
) -> Model:
    """Find the maximum-entropy density whose potentials have the means ``moments``.

    ``n_rows`` is the number of observations behind the moments. Without it, ``stderr`` holds only
    the Monte Carlo error. The rest is as for ``fit``.
    """
    settings = _settings(method, tol, ridge, seed, threads)
    _check_family(family)
    moments = _checks.vector("moments", moments, family.size)
    count = None if n_rows is None else _checks.whole("n_rows", n_rows, 1, 2**53)
    names = default_names(family.dim)
    _feasibility.check_ranges(family, moments, names)
    given = Given(family, moments, *_feasibility.location_and_spread(family, moments, names), count)
    density, report = fit_polynomial(given, family, settings)
    return _checked(
        Model(family, density, report, names, np.zeros(family.dim), np.ones(family.dim))
    )


def _settings(
    method: str, tol: float | None, ridge: float, seed: Seed, threads: int | None
) -> Settings:
    return Settings(
        _checks.choice("method", method, METHODS),
        None if tol is None else _checks.positive("tol", tol),
        _checks.positive("ridge", ridge, or_zero=True),
        _checks.generator(seed),
        _checks.thread_count(threads),
    )


def _check_family(family: object) -> None:
    if not isinstance(family, Polynomial):
        raise ValueError(f"family must be a Polynomial, got {type(family).__name__}")


def _least_family(dim: int, support: Array | None) -> Polynomial:
    if dim * (dim + 3) // 2 > MAX_POTENTIALS:
        raise ValueError(
            f"data has {dim:,} columns, whose means and covariances would pass the limit of "
            f"{MAX_POTENTIALS:,} potentials; choose columns, or check that it is not transposed"
        )
    return Polynomial.total_degree(dim, 2, support=support)


def _prepare(rows: Rows, family: Polynomial, settings: Settings, chosen: bool) -> None:
    if family.dim != rows.dim:
        raise ValueError(f"family has {family.dim} variables, but data has {rows.dim} columns")
    if rows.count <= rows.dim:
        raise ValueError(
            f"data has {rows.count:g} rows, too few for a density of {rows.dim} columns"
        )
    # A Gaussian needs only more rows than columns.
    if not chosen and rows.count < family.size and settings.ridge == 0:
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
    rows: Rows, box: Array | None, settings: Settings
) -> tuple[Polynomial, PolynomialDensity, Report]:
    family, core = _selection.choose(rows, None if box is None else _to_z(box, rows), settings)
    if settings.ridge == 0 and settings.method in ("auto", core.method if core else "exact"):
        return family, *assemble(rows, family, core, 0.0)
    return family, *fit_polynomial(rows, family, settings)


def _fit_degree(
    rows: Rows, family: Polynomial, settings: Settings
) -> tuple[PolynomialDensity, Report]:
    """On R^d if there is a fit there, and otherwise on a generous box."""
    if family.exponents.max() > 1:
        density, report = fit_polynomial(rows, family, dataclasses.replace(settings, effort=0.3))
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


def _checked(model: Model) -> Model:
    if not model.converged:
        warnings.warn(model.message, ConvergenceWarning, stacklevel=3)
    return model
