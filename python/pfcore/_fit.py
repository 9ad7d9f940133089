"""``fit`` and ``fit_moments``."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks, _feasibility
from ._charted_fit import fit_charted
from ._checks import Seed
from ._density import Density
from ._errors import ConvergenceWarning
from ._family import MAX_DIM, Family, RealFamily, check_family
from ._ising import Ising, is_binary
from ._ising_fit import fit_ising
from ._model import Model
from ._observed import observe
from ._polynomial import Polynomial
from ._polynomial_fit import Given, fit_polynomial
from ._polynomial_rows import fit_monomials
from ._potentials import Potentials
from ._report import Report
from ._rows import Observed, Rows
from ._solvers import METHODS, Settings
from ._state_fit import fit_states
from ._table import Columns, as_table, default_names

_SHOWN_ROWS = 20_000


def fit(
    data: Any,
    family: Family | None = None,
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
        family: The potentials. By default it is ``Ising`` for binary data, and otherwise
            cross-validation picks a polynomial family.
        standardize: Give a polynomial's ``alpha`` for standardised columns, rather than raw ones.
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
        check_family(family)
        if degree is not None or support is not None:
            raise ValueError("family has its own degree and support, so give it or them, not both")
    table = as_table(data, columns)
    for note in table.notes:
        warnings.warn(note, stacklevel=2)
    rows = Rows(table, weights, bool(standardize))
    if family is None and degree is None and support is None and _is_binary_table(rows):
        family = Ising(_checks.whole("the number of binary columns of data", rows.dim, 1, MAX_DIM))
    if family is not None and (family := family._for_dim(rows.dim)).dim != rows.dim:
        raise ValueError(f"family has {family.dim} variables, but data has {rows.dim} columns")

    density: Density
    if family is None or (isinstance(family, Polynomial) and not family._holds_code):
        family, density, report = fit_monomials(rows, family, degree, support, settings)
    else:
        coding = "boolean" if table.boolean else "-1/+1" if table.values.min() < 0 else "0/1"
        density, report = _fit_observed(*observe(rows, family), coding, settings)
    shown = None if isinstance(family, Ising) else rows.shown(_SHOWN_ROWS)
    return _checked(
        Model(family, density, report, rows.names, rows.loc, rows.scale, tuple(table.notes), shown)
    )


def fit_moments(
    moments: ArrayLike,
    family: Family,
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
    check_family(family)
    moments = _checks.vector("moments", moments, family.size)
    count = None if n_rows is None else _checks.whole("n_rows", n_rows, 1, 2**53)
    names = default_names(family.dim)
    if isinstance(family, Polynomial):
        _feasibility.check_ranges(family, moments, names)
    density: Density
    if isinstance(family, Polynomial) and not family._holds_code:
        mean, covariance = _feasibility.location_and_spread(family, moments, names)
        given = Given(family, moments, mean, covariance, count)
        density, report = fit_polynomial(given, family, settings)
    else:
        log_reference = 0.0 if family._log_reference is None else np.nan
        observed = Observed(moments, names, count, None, log_reference)
        density, report = _fit_observed(family, observed, "-1/+1", settings)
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


def _is_binary_table(rows: Rows) -> bool:
    return bool(rows.least.min() < rows.most.max() == 1) and is_binary(rows.x)


def _fit_observed(
    family: Family, observed: Observed, coding: str, settings: Settings
) -> tuple[Density, Report]:
    settings = dataclasses.replace(settings, threads=family._threads(settings.threads))
    if isinstance(family, Ising):
        return fit_ising(observed, family, coding, settings)
    if isinstance(family, Potentials) and family._states is not None:
        return fit_states(observed, family, family._states, settings)
    assert isinstance(family, RealFamily)
    return fit_charted(observed, family, settings)


def _checked(model: Model) -> Model:
    if not model.converged:
        warnings.warn(model.message, ConvergenceWarning, stacklevel=3)
    return model
