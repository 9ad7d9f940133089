"""Fitting potentials of which some follow from the rest, as full sets of dummies do."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pfcore._base._checks import Array
from pfcore._base._errors import InfeasibleMomentsError
from pfcore._data._rows import ObservedMoments
from pfcore._families._callback._density import ChartedDensity
from pfcore._families._potentials._family import Potentials
from pfcore._families._potentials._level_fit import LevelDensity
from pfcore._maxent._basis import Redundant
from pfcore._maxent._density import Density
from pfcore._maxent._report import Report

_DRAWS = 4000


def fit_without_redundancy(
    observed: ObservedMoments,
    family: Potentials,
    fit: Callable[[ObservedMoments, Potentials], tuple[Density, Report]],
) -> tuple[Density, Report]:
    """Those that follow from the rest are left out of the fit, and get multipliers of zero."""
    kept, part = np.arange(family.size), family
    while True:
        try:
            density, report = fit(replace(observed, moments=observed.moments[kept]), part)
            break
        except Redundant as error:
            if len(kept) == 1:
                raise Redundant(int(kept[0])) from None
            kept = np.delete(kept, error.potential)
            part = family._only(kept)
    if part is family:
        return density, report

    def padded(values: Array) -> Array:
        whole = np.zeros(family.size)
        whole[kept] = values
        return whole

    if report.converged:
        _check_the_rest(observed, family, kept, density)
    if isinstance(density, ChartedDensity):
        density = replace(
            density, family=family, shift=observed.moments, alpha=padded(density.alpha)
        )
    if isinstance(density, LevelDensity):
        density = replace(density, family=family, alpha=padded(density.alpha))
    left_out = ", ".join(f"psi[{k}]" for k in np.setdiff1d(range(family.size), kept))
    return density, replace(
        report,
        alpha=padded(report.alpha),
        stderr=padded(report.stderr),
        moments=observed.moments,
        message=f"{report.message}; the other potentials determine {left_out}, so alpha is 0 there",
    )


def _check_the_rest(
    observed: ObservedMoments, family: Potentials, kept: Any, density: Density
) -> None:
    if family._states is None:
        table = family.statistics(
            density.sample(_DRAWS + 2 * family.size, np.random.default_rng(0), 1)
        )
    else:
        table = family._table[0][family._table[1] > -np.inf]
    centre = table.mean(axis=0)
    sizes = table.std(axis=0) + 1e-7 * np.abs(centre) + 1e-300
    standard, targets = (table - centre) / sizes, (observed.moments - centre) / sizes
    slopes = np.linalg.lstsq(standard[:, kept], standard, rcond=1e-13)[0]
    follows = np.abs(standard[:, kept] @ slopes - standard).max(axis=0) < 1e-6
    implied = targets[kept] @ slopes
    for k in np.setdiff1d(range(family.size), kept):
        if not follows[k]:
            raise Redundant(int(k))
        if abs(implied[k] - targets[k]) > 1e-6:
            raise InfeasibleMomentsError(
                f"no distribution has these moments: the other potentials fix the mean of psi[{k}] "
                f"at {centre[k] + sizes[k] * implied[k]:.9g}, but its target is "
                f"{observed.moments[k]:.9g}"
            )
