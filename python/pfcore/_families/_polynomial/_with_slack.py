"""Fitting monomials to targets that need not be met, and so may say little of where the mass is."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pfcore._base._checks import Array
from pfcore._base._errors import InfeasibleMomentsError
from pfcore._data._rows import ObservedMoments
from pfcore._families._polynomial import _feasibility
from pfcore._families._polynomial._density import PolynomialDensity
from pfcore._families._polynomial._family import Polynomial
from pfcore._families._polynomial._fit import Given, fit_polynomial
from pfcore._maxent._report import Report
from pfcore._maxent._solvers import FitSettings


def fit_with_slack(
    observed: ObservedMoments, family: Polynomial, settings: FitSettings
) -> tuple[PolynomialDensity, Report]:
    """The first fit that converges, from each guess at the place and the spread in turn."""
    guesses = [
        Given(family, observed.moments, mean, covariance, observed.count, observed.names)
        for mean, covariance in _guesses(observed, family, settings)
    ]
    fits: list[tuple[PolynomialDensity, Report]] = []
    for given in guesses:
        briefer = replace(settings, effort=settings.effort / (1 + 2 * len(fits)))
        fits.append(fit_polynomial(given, family, briefer, last_try=given is guesses[-1]))
        if fits[-1][1].converged:
            return fits[-1]
    return fits[0]


def _guesses(
    observed: ObservedMoments, family: Polynomial, settings: FitSettings
) -> Iterator[tuple[Array, Array]]:
    lower, upper = family.support.T
    exact = settings.slack.exact(family.size)
    upper_limits = np.broadcast_to(settings.slack.signs, family.size) > 0
    even = (family.exponents % 2 == 0).all(axis=1)
    seen = []
    for used in (np.ones(family.size, bool), exact | (upper_limits & even), exact):
        if not used.any() or used.tolist() in seen:
            continue
        seen.append(used.tolist())
        part = Polynomial(family.exponents[used], support=family.support)
        with contextlib.suppress(InfeasibleMomentsError):
            mean, covariance = _feasibility.location_and_spread(
                part, observed.moments[used], observed.names
            )
            if (
                (lower <= mean)
                & (mean <= upper)
                & (covariance.diagonal() > 0)
                & (covariance.diagonal() <= (upper - lower) ** 2)
            ).all():
                yield mean, covariance
    sizes = np.abs(observed.moments) + np.sqrt(settings.slack.penalty)
    spread = np.array(
        [
            max([sizes[term] ** (1 / power) for power, term in powers.items()], default=0.0) or 1.0
            for powers in family._pure_powers
        ]
    )
    spread = np.where(upper - lower < np.inf, (upper - lower) / 4, spread)
    yield np.clip(0, lower + spread, upper - spread), np.diag(spread**2)
