"""Choosing a ridge or a lasso by the likelihood of held-out rows."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from pfcore._base._checks import Array
from pfcore._base._errors import InfeasibleMomentsError
from pfcore._data._rows import Rows
from pfcore._families._potentials._family import Potentials
from pfcore._maxent._family import Family
from pfcore._maxent._kind import Fitted
from pfcore._maxent._solvers import FitSettings

_FOLDS = 5
_ROUGH_AIM = 0.02
_PATIENCE = 2


def with_chosen_penalties(
    fit: Callable[[Rows, FitSettings], Fitted],
    rows: Rows,
    family: Family | None,
    settings: FitSettings,
) -> tuple[FitSettings, list[str]]:
    """Also notes that say what was chosen."""
    if settings.chosen and rows.count < 2 * _FOLDS:
        raise ValueError(
            f"{settings.chosen[0]}='cv' needs {2 * _FOLDS} rows, but data has {rows.count:.3g}"
        )
    notes = []
    for name in settings.chosen:
        folds, field = _folds(rows, settings.rng), "penalty" if name == "ridge" else name
        scores: dict[float, float] = {}
        worse = 0
        for value in _path(name, rows, family):
            trial = replace(settings, slack=replace(settings.slack, **{field: value}))
            scores[value], error = _score(fit, folds, replace(trial, sampled_aim=_ROUGH_AIM))
            worse = worse + 1 if scores[value] < max(scores.values()) - 3 * error - 1e-9 else 0
            if worse == _PATIENCE:
                break
        if max(scores.values()) == -np.inf:
            raise ValueError(f"{name}='cv' found no {name} with which a fit converges")
        best = max(scores, key=scores.__getitem__)
        settings = replace(settings, slack=replace(settings.slack, **{field: best}))
        notes.append(f"cross-validation chose {name}={best:g}")
    return settings, notes


def _path(name: str, rows: Rows, family: Family | None) -> Iterator[float]:
    """From a penalty that leaves almost nothing to one far below the sampling error."""
    spreads = np.ones(1)
    if isinstance(family, Potentials):
        spreads = family.statistics(rows.shown(2000)).std(axis=0)
        spreads = spreads[spreads > 0] if spreads.any() else np.ones(1)
    power = 2 if name == "ridge" else 1
    value = 0.5 * spreads.max()
    while value > 0.1 * spreads.min() / rows.count**0.5:
        yield float(f"{value**power:.2g}")
        value /= 1.7


def _folds(rows: Rows, rng: np.random.Generator) -> list[tuple[Rows, Rows]]:
    weights = np.ones(len(rows.x)) if rows.weights is None else rows.weights
    parts: Array
    if rows.counted:
        parts = rng.multinomial(weights.astype(np.int64), [1 / _FOLDS] * _FOLDS).T.astype(float)
    else:
        parts = weights * (rng.permutation(len(weights)) % _FOLDS == np.arange(_FOLDS)[:, None])
    return [
        (rows.reweighted(weights - each), rows.reweighted(each)) for each in parts if each.any()
    ]


def _score(
    fit: Callable[[Rows, FitSettings], Fitted],
    folds: list[tuple[Rows, Rows]],
    settings: FitSettings,
) -> tuple[float, float]:
    """The mean log-likelihood, and its error from sampling. A fit by sampling takes one fold."""
    scores = []
    for training, test in folds:
        fitted = None
        with contextlib.suppress(InfeasibleMomentsError):
            fitted = fit(training, settings)
        if fitted is None or not fitted.report.converged:
            return -np.inf, 0.0
        z = (test.x - training.loc) / training.scale
        logs = (
            fitted.density.logpdf(z)
            if test.gaps is None
            else fitted.density.log_predictions(z, test.gaps)
        )
        scores.append(np.average(logs, weights=test.weights) - np.log(training.scale).sum())
        if fitted.report.method != "exact":
            break
    return float(np.mean(scores)), fitted.report.log_z_stderr if fitted else 0.0
