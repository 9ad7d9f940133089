"""Fitting a model of a whole table."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._data._coding import Coding
from pfcore._data._column_kinds import codings_of
from pfcore._data._frames import TypedTable
from pfcore._data._table import Columns
from pfcore._data._weights import Weights
from pfcore._families._tabular._density import TabularDensity
from pfcore._families._tabular._family import Tabular
from pfcore._families._tabular._features import Features
from pfcore._families._tabular._latent import LatentDraws, cells_of
from pfcore._families._tabular._margin_fit import fit_levels, fit_numbers
from pfcore._families._tabular._margins import CategoryMargin, Margin, OrderedMargin
from pfcore._families._tabular._rules import Rules
from pfcore._families._tabular._sums import Sums, find_sums
from pfcore._families._tabular._tilt import missed_effect
from pfcore._families._tabular._tilt_fit import with_tilt
from pfcore._maxent import _draw_check
from pfcore._maxent._kind import Fitted, FittedTable
from pfcore._maxent._report import Report
from pfcore._maxent._solvers import FitSettings

LEAST_ROWS = 10
_MOST_ROWS = 200_000
_SCORED_ROWS, _SCORED_DRAWS = 2000, 200
_MOST_COMPLETED, _DRAWS_TO_COMPLETE = 4000, 32


def fit_tabular(
    table: TypedTable,
    family: Tabular,
    columns: Columns | None,
    given: Weights,
    settings: FitSettings,
) -> FittedTable:
    if settings.method != "auto" or settings.slack or settings.chosen or settings.tol is not None:
        raise ValueError("Tabular has a solver of its own, so it takes no method, tol or ridge")
    for argument, named in (("kinds", family._kinds), ("support", family._named_support)):
        for name in named.keys() - set(table.frame.columns):
            raise ValueError(f"{argument} has {name!r}, but the columns are {list(table.frame)}")
    if len(table.frame) == 0:
        raise ValueError("data has no rows")
    notes = list(table.notes)
    codings = codings_of(table, columns, family._kinds, notes)
    names = tuple(coding.name for coding in codings)
    x = np.column_stack([coding.encode(table.frame[coding.name]) for coding in codings])
    support = _checked_support(codings, x, family._support_of(names))
    x, weights, count = _in_random_order(x, given, table.index)

    margins = _fit_margins(codings, x, weights, support, settings.threads)
    sums = find_sums(codings, margins, x)
    hidden = [Coding(f"difference {k + 1}", "real", "float64") for k in range(sums.hidden)]
    whole = sums.with_differences(np.pad(x, [(0, 0), (0, sums.hidden)])) if hidden else x
    for rule in sums.each[len(sums.each) - sums.hidden :]:
        grids = [
            each.grid
            for each in (margins[j] for j in rule.columns[:2])
            if isinstance(each, OrderedMargin)
        ]
        if all(grid.step for grid in grids):
            whole[:, rule.columns[2]] = whole[:, rule.columns[2]].round(
                max(grid.digits for grid in grids)
            )
    limits = np.vstack([support, np.tile([-np.inf, np.inf], (sums.hidden, 1))])
    margins += _fit_margins(
        hidden, whole[:, len(names) :], weights, limits[len(names) :], settings.threads
    )
    density = _fit_dependence(
        codings + hidden, margins, whole, weights, limits, sums, settings.threads
    )
    density, error, gain = with_tilt(
        density, whole[:_MOST_ROWS], weights[:_MOST_ROWS], settings.threads
    )
    kinds = {coding.name: coding.kind for coding in codings}
    draws = density.sample(_draw_check.DRAWS, settings.rng, settings.threads)
    notes += _notes_on_extrapolation(codings, x, draws)
    report = _report(density, x, weights, count, gain, draws, settings)
    report = replace(report, log_z_stderr=error)
    fitted = Fitted(Tabular(support, kinds=kinds), density, report)
    return FittedTable(fitted, names, notes, x)


def _checked_support(codings: list[Coding], x: Array, support: Array) -> Array:
    for coding, column, ends in zip(codings, x.T, support, strict=True):
        if coding.levels is not None or coding.unit:
            ends[:] = -np.inf, np.inf
        values = column[~np.isnan(column)]
        if not len(values) or np.isinf(values).any():
            raise ValueError(f"column {coding.name!r} of data is empty or infinite")
        if values.min() < ends[0] or values.max() > ends[1]:
            raise ValueError(
                f"column {coding.name!r} of data runs from {values.min():g} to {values.max():g}, "
                f"outside the support ({ends[0]:g}, {ends[1]:g})"
            )
        if coding.kind == "count" and (odd := (values < 0) | (values % 1 > 0)).any():
            raise ValueError(f"kinds calls {coding.name!r} a count, but it has {values[odd][0]:g}")
    return support


def _in_random_order(x: Array, given: Weights, index: Any) -> tuple[Array, Array, float]:
    """Rows, weights that add up to their worth, and the number of observations."""
    rng = np.random.default_rng(0)
    present: Any = ~np.isnan(x).all(axis=1)
    checked = given.checked(len(present), index, present)
    repeats, count = checked.repeats * (checked.relative > 0), checked.count
    if given.repeats is not None and repeats.sum() > _MOST_ROWS:
        repeats = rng.multinomial(_MOST_ROWS, repeats / repeats.sum()).astype(float)
    # Repeats of a row must be able to fall in different folds.
    rows = rng.permutation(np.repeat(np.arange(len(repeats)), repeats.astype(np.intp)))
    weights = checked.relative[rows]
    weights = weights * (weights.sum() / (weights @ weights + 1e-300))
    if count < LEAST_ROWS - 1e-9:
        raise ValueError(
            f"data has an effective size of {count:.3g} rows, but Tabular needs {LEAST_ROWS}"
        )
    return x[present][rows], weights, count


def _fit_margins(
    codings: list[Coding], x: Array, weights: Array, support: Array, threads: int
) -> list[Margin]:
    margins: list[Margin] = []
    for j, coding in enumerate(codings):
        present = ~np.isnan(x[:, j])
        values, own = x[present, j], weights[present]
        if not present.any():
            raise ValueError(f"column {coding.name!r} has values only in rows of no weight")
        if coding.kind in ("real", "count") and values.min() < values.max():
            margins.append(fit_numbers(coding, values, own, support[j], threads))
        else:
            margins.append(fit_levels(coding, values, own))
    return margins


def _fit_dependence(
    codings: list[Coding],
    margins: list[Margin],
    x: Array,
    weights: Array,
    support: Array,
    sums: Sums,
    threads: int,
) -> TabularDensity:
    count, x, weights = float(weights.sum()), x[:_MOST_ROWS], weights[:_MOST_ROWS]
    lower, upper, labels, _ = cells_of(margins, x)
    widths = np.nan_to_num(upper[:2000].clip(-3, 3) - lower[:2000].clip(-3, 3), nan=6)
    order = np.argsort(widths.mean(axis=0), kind="stable").tolist()
    shares = [each.shares for each in margins if isinstance(each, CategoryMargin)]
    mixture, sizes = _core.fit_latent_mixture(
        _core.Cells(lower, upper, labels), weights, order, shares, _folds(x).tolist(), threads
    )
    sizes[:, 2] -= sum(
        own @ np.log(own) * np.mean(label >= 0) for own, label in zip(shares, labels.T, strict=True)
    )
    unheld = np.full(len(codings), np.nan)
    # A column that follows from the others has no latent value of its own in the draws.
    features = Features.of(codings, margins, count, [rule.columns[0] for rule in sums.each])
    return TabularDensity(
        codings,
        margins,
        mixture,
        order,
        support,
        count,
        sizes,
        unheld,
        features,
        rules=Rules(sums=sums),
    )


def _folds(x: Array) -> Any:
    """Rows that are equal in finely measured columns were recorded twice, and stay together."""
    keys = np.nan_to_num(x, nan=np.pi).copy(order="C").view(f"V{8 * x.shape[1]}").ravel()
    _, first, places = np.unique(keys, return_index=True, return_inverse=True)
    is_fine = len(first) > 4 * _core.FOLDS and any(
        2 * len(np.unique(column)) > len(first) for column in x.T
    )
    is_fine &= 4 * len(first) > len(x)
    return (first.argsort().argsort()[places] if is_fine else np.arange(len(x))) % _core.FOLDS


def _notes_on_extrapolation(codings: list[Coding], x: Array, draws: Array) -> list[str]:
    """Where gaps follow other columns, the fit reaches into a tail that no cell has shaped."""
    present, least, most = (~np.isnan(x)).sum(axis=0), np.nanmin(x, axis=0), np.nanmax(x, axis=0)
    beyond = np.maximum((draws < least).mean(axis=0), (draws > most).mean(axis=0))
    # By chance alone, about one draw in `present` lies beyond each end. Gaps can explain no
    # more than their own share.
    many = (beyond > np.maximum(8 / present, 0.005)) & (beyond < 1 - present / len(x))
    far = (np.ptp(draws, axis=0) > 10 * (most - least)) & (present < len(x))
    return [
        f"{beyond[j]:.2%} of the draws of column {codings[j].name!r} lie beyond all its values; "
        "in a column with gaps those can be far too extreme, unless you give it a support"
        for j in np.flatnonzero(many | far)
    ]


def _missed_effect(
    density: TabularDensity, rows: Array, weights: Array, draws: Array
) -> str | None:
    def products(x: Array, own: Array) -> Array:
        latent = LatentDraws(
            np.nan_to_num(cells_of(density.margins, density.whole_rows(x)).places), np.empty((0, 1))
        )
        return _core.weighted_products(
            density.features.table(latent, 1), (own / own.sum()).astype("f"), 1
        )

    features = density.features
    both = products(rows, weights), products(draws, np.ones(len(draws)))
    if not (missed := missed_effect(*both, weights.sum(), features.owners, features.dummies)):
        return None
    number, category = (density.all_codings[j].name for j in missed[:2])
    return f"miss the effect of {category!r} on {number!r} by {missed[2]:.2g} residual deviations"


def _report(
    density: TabularDensity,
    x: Array,
    weights: Array,
    count: float,
    gain: float,
    draws: Array,
    settings: FitSettings,
) -> Report:
    names = [coding.name for coding in density.codings]
    # Where gaps depend on other columns, a right fit differs from the cells that are present. It
    # does agree with rows that it has completed by draws (Gelman and others, 2005).
    has_gaps: Any = np.isnan(x[: _draw_check.MOST_ROWS]).any(axis=1)
    threads = settings.threads
    rows = x[: np.searchsorted(has_gaps.cumsum(), _MOST_COMPLETED)].copy()
    if (has_gaps := has_gaps[: len(rows)]).any():
        found = density.completions(
            density.whole_rows(rows[has_gaps]), _DRAWS_TO_COMPLETE, settings.rng, threads
        )
        rows[has_gaps] = found.chosen(settings.rng)[:, : len(names)]
    own = weights[: len(rows)]
    fault = _draw_check.disagreement(rows, own, draws, names) or _missed_effect(
        density, rows, own, draws
    )
    message = "converged: its draws agree with the rows' means, quantiles, correlations and effects"
    if fault:
        message = f"not converged: its draws {fault}; the rows may be too few to show that"
    scores = density.log_mixture(density.whole_rows(x[:_SCORED_ROWS]), threads)
    nothing = np.empty(0)
    return Report(
        method="tabular",
        converged=fault is None,
        message=message,
        alpha=nothing,
        stderr=nothing,
        moments=nothing,
        error=0.0,
        log_z=0.0,
        log_z_stderr=0.0,
        entropy=-density.logpdf(draws[:_SCORED_DRAWS], threads).mean(),
        cross_entropy=-np.average(scores, weights=weights[:_SCORED_ROWS]) - gain,
        count=count,
    )
