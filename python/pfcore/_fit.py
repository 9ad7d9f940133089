"""``fit`` and ``fit_moments``."""

from __future__ import annotations

import dataclasses
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pfcore._base import _checks
from pfcore._base._checks import Seed
from pfcore._base._errors import ConvergenceWarning
from pfcore._data._rows import Observed, Rows
from pfcore._data._table import Columns, as_table, default_names
from pfcore._families._common._family import MAX_DIM, Family
from pfcore._families._ising._family import Ising, is_binary
from pfcore._families._polynomial._from_rows import fit_monomials
from pfcore._families._registry import kind_of
from pfcore._fitting._solvers import METHODS, FitSettings
from pfcore._model._model import Model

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
        kind_of(family)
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

    if family is None:
        fitted = fit_monomials(rows, None, degree, support, settings)
    else:
        fitted = kind_of(family).fit_rows(rows, family, _suited(settings, family))
    shown = rows.shown(_SHOWN_ROWS) if kind_of(fitted.family).plots_rows else None
    return _checked(Model(*fitted, rows.names, rows.loc, rows.scale, tuple(table.notes), shown))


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
    kind = kind_of(family)
    moments = _checks.vector("moments", moments, family.size)
    count = None if n_rows is None else _checks.whole("n_rows", n_rows, 1, 2**53)
    names = default_names(family.dim)
    observed = Observed(
        moments, names, count, None, 0.0 if family._log_reference is None else np.nan
    )
    fitted = kind.fit_moments(observed, family, _suited(settings, family))
    return _checked(Model(*fitted, names, np.zeros(family.dim), np.ones(family.dim)))


def _settings(
    method: str, tol: float | None, ridge: float, seed: Seed, threads: int | None
) -> FitSettings:
    return FitSettings(
        _checks.choice("method", method, METHODS),
        None if tol is None else _checks.positive("tol", tol),
        _checks.positive("ridge", ridge, or_zero=True),
        _checks.generator(seed),
        _checks.thread_count(threads),
    )


def _is_binary_table(rows: Rows) -> bool:
    return bool(rows.least.min() < rows.most.max() == 1) and is_binary(rows.x)


def _suited(settings: FitSettings, family: Family) -> FitSettings:
    return dataclasses.replace(settings, threads=family._threads(settings.threads))


def _checked(model: Model) -> Model:
    if not model.converged:
        warnings.warn(model.message, ConvergenceWarning, stacklevel=3)
    return model
