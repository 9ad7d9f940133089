"""Fitting a flexible density to rows."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._errors import InfeasibleMomentsError
from pfcore._data._binary import has_two_values
from pfcore._data._rows import Rows
from pfcore._data._table import Table
from pfcore._families._flexible import _solve
from pfcore._families._flexible._density import FlexibleDensity
from pfcore._families._flexible._family import Flexible
from pfcore._families._flexible._sample import LEAST_ROWS, MOST_ROWS, Sample, sample_of, spread
from pfcore._maxent import _draw_check
from pfcore._maxent._kind import Fitted
from pfcore._maxent._report import Report
from pfcore._maxent._solvers import FitSettings

# In spreads from the median. The fit sees farther values as being here, so no product overflows.
_FARTHEST = 1e30
_OUTLIER = 10
_ROWS_AT_ONCE = 4096
_COUNTS = "give counts as repeats, and not as weights"


def fit_flexible(rows: Rows, family: Flexible, settings: FitSettings) -> Fitted:
    """Sets the rows' ``loc`` and ``scale`` to a median and a spread that outliers do not move."""
    _check_settings(settings)
    rows.check_within(family.support)
    _check_count(rows.count)
    rows.check_varying()
    raw = sample_of(rows, family.support)
    _check_count(raw.weights.sum())
    rows.loc, rows.scale = _median_and_spread(raw.values, rows)
    _check_volume(rows)
    spikes = {
        j: each.scaled(partial(_to_z, loc=rows.loc[j], scale=rows.scale[j]))
        for j, each in raw.spikes.items()
    }
    sample = Sample(
        _to_z(raw.values, rows.loc, rows.scale), raw.weights, raw.steps / rows.scale, spikes
    )
    support = (family.support - rows.loc[:, None]) / rows.scale[:, None]

    margins = []
    for j, name in enumerate(rows.names):
        whole = _whole_column(rows, j, raw, family.support[j])
        try:
            margins.append(_solve.fit_margin(sample, j, whole, support[j], settings.threads))
        except ValueError as error:
            raise ValueError(f"column {name!r} of data has no density: {error}") from None
    joined = _solve.fit_dependence(sample, margins, settings.threads)
    log_z, log_z_error, entropy = _solve.normalise(
        joined.density, settings.tol, _checks.core_seed(settings.rng), settings.threads
    )
    parameters = np.array([fit.parameters for fit in margins])
    density = FlexibleDensity(
        joined.density, log_z, support, sample.steps, parameters, joined.components, rows.count
    )

    converged, message = _verdict(rows, margins, log_z_error, settings.tol or _solve.DEFAULT_TOL)
    draws = joined.density.sample(_draw_check.DRAWS, 0, settings.threads)
    if converged and (
        fault := _draw_check.disagreement(sample.values, sample.weights, draws, rows.names)
    ):
        converged, message = False, f"not converged: its draws {fault}; Tabular() may suit the data"
    report = Report(
        method="flexible",
        converged=converged,
        message=message,
        alpha=np.concatenate([*(fit.margin.alpha for fit in margins), joined.density.strengths]),
        stderr=np.concatenate([*(fit.standard_errors for fit in margins), joined.standard_errors]),
        moments=np.concatenate([*(fit.moments for fit in margins), -joined.moments]),
        error=max(log_z_error, *(fit.error for fit in margins)),
        log_z=log_z + sum(fit.margin.log_z for fit in margins),
        log_z_stderr=log_z_error,
        entropy=entropy,
        cross_entropy=-_mean_log_density(rows, density, settings.threads),
        count=rows.count,
    )
    return Fitted(family._shaped_by(density), density, report)


def note_on_point_masses(density: FlexibleDensity, rows: Rows) -> str | None:
    pairs = zip(rows.names, density.native.margins, rows.x[:MOST_ROWS].T, strict=True)
    names = [
        repr(name) for name, margin, column in pairs if len(margin.spikes) or has_two_values(column)
    ]
    if not names:
        return None
    return (
        f"column(s) {', '.join(names[:5])} are binary or have a point mass, which Flexible's draws "
        "only come near; Tabular(), or --family tabular, keeps such values"
    )


def note_on_few_rows(rows: Rows) -> str | None:
    if rows.count <= rows.dim:
        return (
            f"data has an effective size of {rows.count:.3g} rows, too few to show how {rows.dim} "
            "columns depend on each other; the fit's entropy is far too low"
        )
    if rows.weights is not None and not rows.counted and rows.count < min(50, len(rows.x) / 3):
        return (
            f"weights leave an effective size of only {rows.count:.3g} rows, so the fit is as "
            f"smooth and wide as one to so few; {_COUNTS}"
        )
    return None


def _check_settings(settings: FitSettings) -> None:
    if settings.method != "auto":
        raise ValueError(
            f"Flexible has a solver of its own, so method must be 'auto', got {settings.method!r}"
        )
    if settings.slack or settings.chosen:
        raise ValueError("Flexible chooses its own smoothness, so it takes no ridge")


def _check_count(count: float) -> None:
    if count < LEAST_ROWS - 1e-9:
        raise ValueError(
            f"data has an effective size of {count:.3g} rows, but Flexible needs {LEAST_ROWS}; "
            f"degree=2 fits a Gaussian to fewer; {_COUNTS}"
        )


def _median_and_spread(values: Array, rows: Rows) -> tuple[Array, Array]:
    ordered = np.sort(values, axis=0)
    trimmed = max(2, len(values) // 50)
    median, lower, upper = ordered[[len(values) // 2, trimmed, -1 - trimmed]]
    if (same := lower == upper).any():
        raise InfeasibleMomentsError(
            f"column {rows.names[same.argmax()]!r} of data is all but constant, so it has no "
            "density; leave it out"
        )
    # Passing through a unit range keeps squares of extreme units from overflowing.
    width = upper / 2 - lower / 2
    return median, width * ((np.clip(values, lower, upper) - median) / width).std(axis=0)


def _to_z(x: Array, loc: Array, scale: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.clip((x - loc) / scale, -_FARTHEST, _FARTHEST)


def _check_volume(rows: Rows) -> None:
    """One gross outlier would make any columns look like copies, so this check leaves it out."""
    z = _to_z(rows.thinned(MOST_ROWS).x, rows.loc, rows.scale)
    z = z[(np.abs(z) < _OUTLIER).all(axis=1)]
    # With few distinct rows, columns are dependent by chance.
    if len(np.unique(z[:2000], axis=0)) > rows.dim + LEAST_ROWS and np.ptp(z, axis=0).all():
        inner = Rows(Table(z, rows.names), None, standardize=True)
        inner.measure()
        inner.check_independent()


def _whole_column(rows: Rows, j: int, sample: Sample, ends: Array) -> _core.WeightedColumn | None:
    if len(rows.x) <= MOST_ROWS:
        return None
    values = spread(rows.x[:, j], sample.steps[j], ends, np.random.default_rng(j))
    weights = np.ones(len(values)) if rows.weights is None else rows.weights
    worth = weights.sum() ** 2 / (weights @ weights) * sample.weights.mean()
    return _core.WeightedColumn(_to_z(values, rows.loc[j], rows.scale[j]), weights, worth)


def _mean_log_density(rows: Rows, density: FlexibleDensity, threads: int) -> float:
    def total(first: int) -> float:
        block = slice(first, first + _ROWS_AT_ONCE)
        with np.errstate(over="ignore"):
            logs = density.logpdf((rows.x[block] - rows.loc) / rows.scale)
        return float(logs.sum() if rows.weights is None else logs @ rows.weights[block])

    with ThreadPoolExecutor(threads) as pool:
        whole = sum(pool.map(total, range(0, len(rows.x), _ROWS_AT_ONCE)))
    return whole / (len(rows.x) if rows.weights is None else float(rows.weights.sum()))


def _verdict(
    rows: Rows, margins: list[_core.MarginFit], log_z_error: float, tol: float
) -> tuple[bool, str]:
    for name, fit in zip(rows.names, margins, strict=True):
        if not (fit.converged and fit.error < _solve.DEFAULT_TOL):
            return False, (
                f"not converged: the splines of column {name!r} did not settle (error per moment "
                f"{fit.error:.2g}); look for codes or typing errors among its values"
            )
    if not log_z_error <= tol:
        return False, (
            f"not converged: log Z has a standard error of {log_z_error:.2g}, above tol = {tol:g}, "
            "after all the draws allowed; give a larger tol, or fewer columns"
        )
    if log_z_error == 0:
        return True, "converged: log Z is exact"
    return True, f"converged: log Z has a standard error of {log_z_error:.2g}, within tol = {tol:g}"
