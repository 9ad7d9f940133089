"""Fitting spins to rows with gaps, by Monte Carlo EM: the gaps are filled from the model, and the
model is fitted to the filled rows, in turn."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from pfcore._base._checks import Array
from pfcore._data._rows import ObservedMoments, Rows
from pfcore._families._ising._density import IsingDensity
from pfcore._families._ising._family import Ising, with_ghost
from pfcore._families._ising._fit import fit_ising
from pfcore._maxent import _solvers
from pfcore._maxent._report import Report
from pfcore._maxent._solvers import FitSettings

_FILLED_ROWS = 20_000
_SETTLING_SWEEPS, _COUNTED_SWEEPS = 3, 7
_MOST_ROUNDS = 100
_ROUGH_AIM = 0.02


def fit_with_gaps(
    rows: Rows, family: Ising, coding: str, settings: FitSettings
) -> tuple[IsingDensity, Report]:
    assert rows.gaps is not None
    weights = np.ones(len(rows.x)) if rows.weights is None else rows.weights
    weights, gappy, rng = weights / weights.sum(), rows.gaps.any(axis=1), settings.rng
    present = with_ghost(np.where(rows.gaps, 0.0, 1.0)).clip(0)
    together = present.T @ (present * weights[:, None])
    seen = together[np.triu_indices(family.dim + 1, 1)]
    seen = np.append(seen, [weights[~gappy].sum()] * (family.dim + 1))[family._terms]
    spins = with_ghost(rows.x)[:, 1:]
    whole = family._sums(spins[~gappy], weights[~gappy])
    chances = weights @ ((spins > 0) & ~rows.gaps) / np.maximum(together[0, 1:], 1e-300)

    copies = max(_FILLED_ROWS // int(gappy.sum()), 2)
    gaps, shares = rows.gaps[gappy].repeat(copies, axis=0), weights[gappy].repeat(copies) / copies
    guesses = np.where(rng.random(gaps.shape) < chances, 1.0, -1.0)
    filled = np.where(gaps, guesses, spins[gappy].repeat(copies, axis=0))
    moments = whole + family._sums(filled, shares)

    # Each round leaves about the share of the last one's error that the gaps hide.
    pairs = seen[: family.size - family._counts * (family.dim + 1)]
    hidden = np.clip(1 - pairs[pairs > 0].min(), 1e-3, 1 - 1e-9)
    needed = math.ceil(math.log(0.1 / rows.count**0.5) / math.log(hidden))
    ridge = np.maximum(settings.slack.penalty, 0.1 * _solvers.light_ridge(rows.count))
    rough = replace(settings, slack=replace(settings.slack, penalty=ridge), sampled_aim=_ROUGH_AIM)
    for _ in range(min(needed, _MOST_ROUNDS)):
        observed = ObservedMoments(moments, rows.names, None, None, np.nan)
        density, moments = fit_ising(observed, family, coding, rough)[0], whole.copy()
        for sweep in range(-_SETTLING_SWEEPS, _COUNTED_SWEEPS):
            _refill(density, filled, gaps, rng)
            moments += family._sums(filled, shares) / _COUNTED_SWEEPS if sweep >= 0 else 0
    observed = ObservedMoments(moments, rows.names, rows.count, None, np.nan)
    density, report = fit_ising(observed, family, coding, settings)

    rarest = family._term_names(rows.names)[int(pairs.argmin())]
    if report.converged and (needed > _MOST_ROUNDS or (pairs.min() == 0 and not settings.slack)):
        message = (
            f"not converged: only {pairs.min():.1%} of the rows have a value for {rarest}, which "
            "is too few to settle it; leave out a column, or that pair with edges"
        )
        report = replace(report, converged=False, message=message, stderr=np.nan * report.stderr)
    with np.errstate(divide="ignore", invalid="ignore"):
        return density, replace(report, stderr=report.stderr / seen**0.5)


def _refill(
    density: IsingDensity, spins: Array, gaps: NDArray[np.bool_], rng: np.random.Generator
) -> None:
    for k in np.flatnonzero(gaps.any(axis=0)):
        rows = spins[gaps[:, k]]
        rise = 2 * (density.couplings[0, k + 1] + rows @ density.couplings[1:, k + 1])
        for sign in (1, -1) * (not density.family._pairs_alone):
            rows[:, k] = sign
            rise += sign * density.beyond_pairs(rows)
        spins[gaps[:, k], k] = np.where(rng.logistic(size=len(rows)) < rise, 1, -1)
