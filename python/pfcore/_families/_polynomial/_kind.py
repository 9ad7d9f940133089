"""Fitting monomials, and reading them back."""

from __future__ import annotations

from typing import Any

from pfcore._base._checks import Array
from pfcore._base._errors import InfeasibleMomentsError
from pfcore._data._rows import ObservedMoments, Rows
from pfcore._families._callback._density import ChartedDensity
from pfcore._families._callback._fit import fit_charted
from pfcore._families._polynomial import _feasibility
from pfcore._families._polynomial._density import PolynomialDensity
from pfcore._families._polynomial._family import Polynomial
from pfcore._families._polynomial._fit import Given, fit_polynomial
from pfcore._families._polynomial._from_rows import fit_monomials
from pfcore._families._polynomial._with_slack import fit_with_slack
from pfcore._maxent._density import Density
from pfcore._maxent._kind import Fitted, MomentKind
from pfcore._maxent._observed import observed_in
from pfcore._maxent._solvers import FitSettings


class PolynomialKind(MomentKind[Polynomial]):
    """With a reference, which is code, monomials are fitted as any callbacks are."""

    family_class = Polynomial
    name = "polynomial"

    def observe(self, rows: Rows, family: Polynomial) -> tuple[Polynomial, ObservedMoments]:
        rows.check_within(family.support)
        rows.measure()
        standard = family._standardised(rows.loc, rows.scale)
        return standard, observed_in(rows, standard)

    def fit_rows(self, rows: Rows, family: Polynomial, settings: FitSettings) -> Fitted:
        if not family._holds_code:
            return fit_monomials(rows, family, None, None, settings)
        standard, observed = self.observe(rows, family)
        return Fitted(family, *fit_charted(observed, standard, settings))

    def fit_moments(
        self, observed: ObservedMoments, family: Polynomial, settings: FitSettings
    ) -> Fitted:
        moments, names = observed.moments, observed.names
        _feasibility.check_ranges(family, moments, names, settings.slack)
        if family._holds_code:
            return Fitted(family, *fit_charted(observed, family, settings))
        if settings.slack:
            return Fitted(family, *fit_with_slack(observed, family, settings))
        try:
            mean, covariance = _feasibility.location_and_spread(family, moments, names)
        except InfeasibleMomentsError as error:
            raise _feasibility.with_first_fault(error, family, moments, names) from None
        given = Given(family, moments, mean, covariance, observed.count, names)
        return Fitted(family, *fit_polynomial(given, family, settings))

    def described(self, description: dict[str, Any]) -> Polynomial:
        return Polynomial(**description)

    def saved_density(
        self, family: Polynomial, header: dict[str, Any], arrays: dict[str, Array]
    ) -> Density:
        if not family._holds_code:
            return PolynomialDensity.from_state(header, arrays, family.dim)
        standard = family._standardised(arrays["loc"], arrays["scale"])
        return ChartedDensity.from_state(header, arrays, standard)
