"""``fit`` and ``fit_moments``."""

from __future__ import annotations

import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pfcore._base import _checks
from pfcore._base._checks import Seed
from pfcore._base._errors import ConvergenceWarning, warn
from pfcore._data import _binary
from pfcore._data._column_kinds import holds_only_categories
from pfcore._data._frames import default_names, is_pandas
from pfcore._data._labels import in_order, labelled
from pfcore._data._rows import ObservedMoments, Rows
from pfcore._data._table import Columns, array_as_columns, as_table, typed_table
from pfcore._data._weights import Weights
from pfcore._families._flexible._family import MOST_COLUMNS, Flexible
from pfcore._families._flexible._sample import LEAST_ROWS
from pfcore._families._ising._family import Ising, is_binary
from pfcore._families._polynomial._from_rows import fit_monomials
from pfcore._families._polynomial._suitability import complaint
from pfcore._families._potts._family import Potts
from pfcore._families._registry import for_moments, kind_of
from pfcore._fit_penalty import with_chosen_penalties
from pfcore._maxent._family import MAX_DIM, Family, MomentFamily
from pfcore._maxent._kind import Fitted, FittedTable, RowKind, TableKind
from pfcore._maxent._slack import Slack
from pfcore._maxent._solvers import METHODS, FitSettings
from pfcore._model._model import Model

_SHOWN_ROWS = 20_000
# A table of frequencies seldom has both so many rows and so large a mean count.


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
    ridge: float | str = 0.0,
    lasso: float | str = 0.0,
    columns: Columns | None = None,
    repeats: ArrayLike | None = None,
    progress: bool = True,
) -> Model:
    """Fit a maximum-entropy density to rows of data, by maximum likelihood.

    Args:
        data: An (n, d) or (n,) array, any data frame, a dict of columns or a table's path. Text
            columns, row numbers and rows with missing or masked values are left out, with a
            warning. ``Tabular``, ``Potts`` and ``Ising`` keep rows with gaps.
        family: The potentials. ``Flexible()`` suits most tables of real numbers, and
            ``Tabular()`` takes categories, counts, dates and gaps too. By default it is
            ``Ising`` for binary data, ``Potts`` for categories alone, and otherwise
            cross-validation picks a polynomial family.
        standardize: Give a polynomial's ``alpha`` for standardised columns, rather than raw ones.
        weights: Each row's relative weight, such as a survey weight. The rows count as their
            effective sample size. A Series is matched to a pandas frame by its index.
        repeats: How often each row was seen, as in a table of frequencies.
        method: "exact", "mcmc", "filter", or "auto" to have one picked.
        tol: The largest root mean square error per moment. The default suits the method.
            For ``Flexible`` it bounds the standard error of log Z.
        seed: For the methods that sample.
        threads: By default, as many as the CPUs that this process may use.
        degree: Use every monomial up to this degree.
        support: (d, 2) limits in the data's units. By default it is R^d, or a generous box if no
            fit is found there.
        ridge: Subtracts ``ridge * |alpha|^2 / 2`` from the mean log-likelihood. ``Potts``
            applies it to the couplings, and in place of 0 chooses it from held-out rows.
            "cv" chooses it so for any family.
        lasso: Subtracts ``lasso * sum(|alpha|)``, which sets weak multipliers to zero, or "cv". It
            is for ``Potentials``, and for the couplings of ``Ising`` and ``Potts``.
        columns: The columns to fit, by name or position.
        progress: Whether a long fit of ``Potts`` shows a bar on a terminal.

    Raises:
        InfeasibleMomentsError: No density has the data's moments.

    Warns:
        ConvergenceWarning: The fit missed its tolerance, and ``converged`` is False.
    """
    penalties: dict[str, Any] = {"lasso": lasso, "ridge": ridge}
    chosen = tuple(name for name, value in penalties.items() if isinstance(value, str))
    for name in chosen:
        if penalties[name] != "cv":
            raise ValueError(f"{name} must be a number or 'cv', got {penalties[name]!r}")
        penalties[name] = 0.0
    settings = _settings(method, tol, seed, threads, **penalties)
    settings = dataclasses.replace(settings, progress=bool(progress), chosen=chosen)
    typed, counts = typed_table(data, narrow=columns is None), Weights(weights, repeats)
    is_open = all(each is None for each in (family, degree, support, columns))
    if is_open and typed and holds_only_categories(typed):
        family = Potts()
    if family is not None:
        kind = kind_of(family)
        if degree is not None or support is not None:
            takes_support = not isinstance(family, MomentFamily | Potts)
            remedy = f", as in {type(family).__name__}(support=...)" * takes_support
            raise ValueError(
                f"family has its own degree and support, so give it or them, not both{remedy}"
            )
        _check_lasso(family, settings)
        if isinstance(kind, TableKind):
            typed = typed or array_as_columns(data)
            found = kind.fit_table(typed, family, columns, counts, settings)
            return _checked(_table_model(found))
        if columns is None and typed and set(family._column_labels or [""]) <= set(typed.frame):
            columns = family._column_labels
    chooses = family is None and degree is None and support is None
    table = as_table(typed or data, columns, chooses or isinstance(family, Ising))
    code = _binary.lower_code(table.values) if chooses or isinstance(family, Ising) else 0
    rows = Rows(
        dataclasses.replace(table, values=table.values - code) if code else table,
        counts,
        bool(standardize),
    )
    notes = list(table.notes)
    if code:
        notes.append(f"{code} and {code + 1} were read as spins down and up")
    if chooses and _is_binary_table(rows):
        family = Ising(_checks.whole("the number of binary columns of data", rows.dim, 1, MAX_DIM))
    if family is None and (note := _binary.note_on_binary_columns(rows.x, rows.names)):
        notes.append(note)
    if isinstance(family, Flexible) and table.lost_cells:
        notes.append(
            "Tabular(), or --family tabular, would keep categories, dates and rows with gaps"
        )
    for note in notes:
        warn(note)
    if family is not None and (family := family._for_dim(rows.dim)).dim != rows.dim:
        raise ValueError(f"family has {family.dim} variables, but data has {rows.dim} columns")

    def fit_rows(part: Rows, own: FitSettings) -> Fitted:
        if family is None:
            return fit_monomials(part, None, degree, support, own)
        return _row_kind(family).fit_rows(part, family, _suited(own, family))

    _check_lasso(family, settings)
    settings, choices = with_chosen_penalties(fit_rows, rows, family, settings)
    fitted = fit_rows(rows, settings)
    notes += choices
    if family is None:
        note = _advice(rows, fitted, support, settings.threads) if degree is None else None
    else:
        note = _row_kind(family).note_on(rows, fitted)
    if note:
        warn(note)
        notes.append(note)
    shown = rows.shown(_SHOWN_ROWS) if kind_of(fitted.family).plots_rows else None
    return _checked(Model(*fitted, rows.names, rows.loc + code, rows.scale, tuple(notes), shown))


def fit_moments(
    moments: Any,
    family: Family,
    *,
    method: str = "auto",
    tol: float | None = None,
    seed: Seed = None,
    threads: int | None = None,
    ridge: float = 0.0,
    lasso: float = 0.0,
    n_rows: int | None = None,
    sigma: ArrayLike | None = None,
    sense: str | Sequence[str] | None = None,
) -> Model:
    """Find the maximum-entropy density whose potentials have the means ``moments``.

    Args:
        moments: One for each potential. A dict or a Series is matched to their names.
        n_rows: The number of observations behind the moments. Without it, ``stderr`` holds only
            the Monte Carlo error.
        sigma: Each target's standard deviation, one for all, or their covariance matrix. The fit
            then has the most entropy less half the squared residuals in these units, and ``stderr``
            includes their effect. Zero keeps a target exact.
        sense: "=", "<=" or ">=" for each target, or one for all. "<=" means at most the target.

    The rest is as for ``fit``.
    """
    if any(str(each) == "cv" for each in (ridge, lasso)):
        raise ValueError("'cv' holds out rows, so only fit takes it; give fit_moments a number")
    settings = _settings(method, tol, seed, threads, ridge, lasso)
    family, kind = for_moments(family)
    _check_lasso(family, settings)
    moments, sigma, sense = _by_label(family, moments, sigma, sense)
    moments = _checks.vector("moments", moments, family.size)
    slack = settings.slack.with_targets(sigma, sense, family.size)
    settings = dataclasses.replace(_suited(settings, family), slack=slack)
    count = None if n_rows is None else _checks.whole("n_rows", n_rows, 1, 2**53)
    names = default_names(family.dim)
    observed = ObservedMoments(
        moments, names, count, None, 0.0 if family._log_reference is None else np.nan
    )
    solved = family._with_inequalities() if slack.one_sided else family
    fitted = kind.fit_moments(observed, solved, settings)._replace(family=family)
    return _checked(Model(*fitted, names, np.zeros(family.dim), np.ones(family.dim)))


def _table_model(found: FittedTable) -> Model:
    fitted, names, notes, rows = found
    for note in notes:
        warn(note)
    loc, scale = np.zeros(len(names)), np.ones(len(names))
    return Model(*fitted, names, loc, scale, tuple(notes), rows[:_SHOWN_ROWS].copy())


def _advice(rows: Rows, fitted: Fitted, support: ArrayLike | None, threads: int) -> str | None:
    if rows.dim > MOST_COLUMNS or rows.count < LEAST_ROWS:
        return None
    fault = complaint(rows, fitted, threads)
    return fault and (
        f"{fault}; fit(data, pfcore.{Flexible(support)!r}), or --family flexible, suits such data "
        "better"
    )


def _by_label(family: MomentFamily, moments: Any, sigma: Any, sense: Any) -> tuple[Any, Any, Any]:
    if np.ndim(sigma) == 2:
        # A matrix is put in order through the positions of its rows.
        rows = sigma.index if is_pandas(sigma) else None
        places: Any = [*range(1, len(sigma) + 1)]
        if rows is not None and labelled(sigma.iloc[:, 0]) and sigma.shape[0] == sigma.shape[1]:
            if [*rows] != [*sigma.columns]:
                raise ValueError("sigma must have the same labels on its rows as on its columns")
            places = dict(zip(rows, places, strict=True))
        moments, order, sense = _by_label(family, moments, places, sense)
        if np.shape(sigma) != (len(order), len(order)) or 0 in order:
            return moments, sigma, sense
        order = np.asarray(order, int) - 1
        return moments, _checks.numeric("sigma", sigma)[np.ix_(order, order)], sense
    if all(labelled(each) is None for each in (moments, sigma, sense)):
        return moments, sigma, sense
    labels, given = family._target_labels(), list(labelled(moments) or ())
    moments = in_order("moments", moments, labels)
    # Where the potentials have other names, the moments' own labels still order the rest.
    labels = given if given and set(given) != set(labels) else labels

    def ordered(name: str, values: Any, default: Any) -> Any:
        # A plain list goes with the moments as they were written.
        if given and labelled(values) is None and np.shape(values) == (len(given),):
            values = dict(zip(given, values, strict=True))
        return in_order(name, values, labels, default)

    return moments, ordered("sigma", sigma, 0.0), ordered("sense", sense, "=")


def _settings(
    method: str, tol: float | None, seed: Seed, threads: int | None, ridge: float, lasso: float
) -> FitSettings:
    return FitSettings(
        _checks.choice("method", method, METHODS),
        None if tol is None else _checks.positive("tol", tol),
        Slack(
            _checks.positive("ridge", ridge, or_zero=True),
            lasso=_checks.positive("lasso", lasso, or_zero=True),
        ),
        _checks.generator(seed),
        _checks.thread_count(threads),
    )


def _row_kind(family: Family) -> RowKind[Any]:
    kind = kind_of(family)
    assert isinstance(kind, RowKind)
    return kind


def _check_lasso(family: Family | None, settings: FitSettings) -> None:
    wanted = settings.slack.lasso or "lasso" in settings.chosen
    if wanted and (family is None or not kind_of(family).takes_lasso):
        raise ValueError("lasso is only for the families Ising, Potts and Potentials; use ridge")


def _is_binary_table(rows: Rows) -> bool:
    return bool(rows.least.min() < rows.most.max() == 1) and is_binary(rows.x)


def _suited(settings: FitSettings, family: Family) -> FitSettings:
    return dataclasses.replace(settings, threads=family._threads(settings.threads))


def _checked(model: Model) -> Model:
    if not model.converged:
        warnings.warn(model.message, ConvergenceWarning, stacklevel=3)
    return model
