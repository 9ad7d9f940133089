"""Fitting one given polynomial family."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._base._errors import InfeasibleMomentsError
from pfcore._data._rows import Means, Rows
from pfcore._families._polynomial import _affine, _feasibility, _verification
from pfcore._families._polynomial._affine import Affine
from pfcore._families._polynomial._density import PolynomialDensity
from pfcore._families._polynomial._family import Polynomial
from pfcore._maxent import _solvers
from pfcore._maxent._report import Report
from pfcore._maxent._solvers import FitSettings, FitTask

EXACT_DIMENSIONS = 4
_MOST_EXACT_DIMENSIONS = 6


@dataclass(frozen=True)
class Given:
    """Moments that were given in place of rows."""

    family: Polynomial
    moments: Array
    mean: Array
    covariance: Array
    count: float | None
    names: tuple[str, ...]


@dataclass(frozen=True)
class CoreFit:
    """The fit to the variables ``axes``, as a density of ``affine``'s u."""

    axes: list[int]
    affine: Affine
    family: Polynomial
    means: Means
    method: str
    solution: _core.Solution

    @property
    def converged(self) -> bool:
        return _solvers.converged(self.solution)


def fit_polynomial(
    source: Rows | Given, family: Polynomial, settings: FitSettings, *, last_try: bool = True
) -> tuple[PolynomialDensity, Report]:
    """``family`` is for z. On the ``last_try``, "auto" uses both solvers before it gives up."""
    axes = _affine.non_gaussian_axes(family)
    if isinstance(source, Rows) and len(axes) > 2:
        # Large grids are costly, and this is far below the rows' own sampling error.
        settings = replace(settings, enough=min(1e-4, 0.01 / source.count**0.5))
    if settings.slack or (not axes and settings.method in ("mcmc", "filter")):
        axes = list(range(family.dim))
    if not axes:
        return assemble(source, family, None, settings)
    inner = _affine.restricted(family, axes)
    core = fit_core(source, inner, axes, settings)
    density, report = assemble(source, family, core, settings)
    # A solver's own verdict can be overturned by the check of the density.
    settled = report.converged if core.converged else _solvers.conclusive(core.solution)
    if settled or not last_try or settings.method != "auto" or len(axes) > _MOST_EXACT_DIMENSIONS:
        return density, report
    other = settings.after(core.method)
    core = fit_core(source, inner, axes, other)
    if core.converged and len(axes) == 1:
        # Draws have shown where the far modes are, so quadrature can now finish the fit.
        start = core.solution.alpha
        breaks = _verification.edges_for_modes(core.family, start)
        core = fit_core(source, inner, axes, settings, start=start, breaks=breaks)
    if not _solvers.conclusive(core.solution):
        return density, report
    return assemble(source, family, core, other)


def fit_core(
    source: Rows | Given,
    family: Polynomial,
    axes: list[int],
    settings: FitSettings,
    *,
    folds: bool = False,
    start: Array | None = None,
    breaks: Array | None = None,
) -> CoreFit:
    """``family`` has only the variables ``axes``. ``start`` is for them standardised one by one,
    and so are ``breaks``, which a grid in one variable must have among its edges."""
    mean, covariance = source.mean[axes], source.covariance[np.ix_(axes, axes)]
    affine = _affine.standardising(family, mean, covariance, mix=start is None)
    inner = family._on(affine.box_to_u(family.support))
    to_inner, constant = affine.inverse.expand(family.exponents)
    if isinstance(source, Rows):
        means = source.means(
            lambda z: inner._native.statistics(affine.to_u(z)), family.size, axes, folds=folds
        )
    else:
        means = _given_means(source, axes, inner, to_inner, constant, bool(settings.slack))
    centre = affine.to_u(mean)
    domain = centre[:, None] + _first_reach(inner, means.overall, centre)[:, None] * [-1, 1]
    if isinstance(source, Rows):
        domain = _holding_the_rows(domain, source, axes, affine)

    method = settings.method
    if method == "auto":
        method = "exact" if family.dim <= EXACT_DIMENSIONS else "mcmc"
    lower = family._lower
    if start is None:
        spread = affine.inverse.matrix @ covariance @ affine.inverse.matrix.T
        start = _start(
            inner,
            means.overall,
            centre,
            spread,
            confine=method != "exact" or family.exponents.max() > 4,
        )
    task = FitTask(
        means, np.maximum(start, lower), lower, affine.expand(family.exponents)[0], to_inner.T
    )
    if method == "exact":
        solution = _by_quadrature(inner, task, domain, breaks, settings)
    else:
        solution = _solvers.by_draws(_core.PolynomialTarget(inner._native, centre), task, settings)
    return CoreFit(axes, affine, inner, means, method, solution)


def _by_quadrature(
    family: Polynomial, task: FitTask, domain: Array, breaks: Array | None, settings: FitSettings
) -> _core.Solution:
    if family.dim > _MOST_EXACT_DIMENSIONS:
        raise ValueError(
            f"method='exact' handles up to {_MOST_EXACT_DIMENSIONS} non-Gaussian variables, "
            f"and this family has {family.dim}; use method='mcmc'"
        )
    if breaks is not None:
        ends = np.append(domain, breaks)
        domain = np.array([[ends.min(), ends.max()]])
    integrand = _core.PolynomialIntegrand(family._native)
    return _solvers.by_quadrature(integrand, task, domain, settings, breaks)


def _given_means(
    source: Given,
    axes: list[int],
    inner: Polynomial,
    to_inner: Array,
    constant: Array,
    has_slack: bool,
) -> Means:
    given = source.moments[_affine.terms_within(source.family, axes)]
    moments = to_inner @ given + constant
    rounding = float(
        (1e-16 * (np.abs(to_inner) @ np.abs(given)) / np.maximum(np.abs(moments), 1)).max()
    )
    if not rounding < 0.01:
        raise ValueError(
            "moments describe a density so far from zero, for its width, that rounding has erased "
            "its shape; give the moments of x - c, for some c near the mean"
        )
    if not has_slack:
        try:
            _feasibility.check_moment_matrices(inner, moments, rounding)
        except InfeasibleMomentsError as error:
            raise _feasibility.with_first_fault(
                error, source.family, source.moments, source.names
            ) from None
    return Means.without_folds(moments)


def _first_reach(family: Polynomial, moments: Array, centre: Array) -> Array:
    """Standard deviations for the first grid to cover; the solver widens it as needed.

    Under high powers, empty corners shorten Newton's steps to nothing, so those start narrow.
    """
    reach = np.full(family.dim, 6.5)
    for axis in np.flatnonzero(np.abs(centre) < 0.1).tolist():
        powers = family._pure_powers[axis]
        top = max((p for p in powers if p % 2 == 0), default=0)
        if top == 4:
            reach[axis] *= min(max(moments[powers[top]] / 3, 0.3), 1) ** 0.5
        elif top > 4:
            reach[axis] = 2 * max(moments[powers[top]], 1) ** (1 / top)
    return reach


def _holding_the_rows(domain: Array, rows: Rows, axes: list[int], affine: Affine) -> Array:
    """The rows' moments are possible on any domain that holds the rows."""
    ends = (np.column_stack([rows.least, rows.most]) - rows.loc[:, None]) / rows.scale[:, None]
    ends = affine.box_to_u(ends[axes])
    alone = np.count_nonzero(affine.matrix, axis=1) == 1
    wide = np.column_stack(
        [np.minimum(domain[:, 0], ends[:, 0] - 0.5), np.maximum(domain[:, 1], ends[:, 1] + 0.5)]
    )
    return np.where(alone[:, None], wide, domain)


def _leading_powers(family: Polynomial) -> list[int | None]:
    """For each unbounded variable, the term of its highest power that can hold mass in."""
    leading = []
    for axis, (lower, upper) in enumerate(family.support):
        powers = family._pure_powers[axis]
        usable = [p for p in powers if p % 2 == 0 or lower > -np.inf or upper < np.inf]
        leading.append(powers[max(usable)] if usable and upper - lower == np.inf else None)
    return leading


def _start(
    family: Polynomial, moments: Array, centre: Array, covariance: Array, confine: bool
) -> Array:
    """A Gaussian with the right mean and covariance, or the nearest thing in the family.

    ``confine`` adds a little of each leading power, to start clear of the improper densities.
    """
    alpha = np.zeros(family.size)
    if _affine.has_every_term(family, 2):
        precision = np.linalg.inv(covariance)
    else:
        precision = np.diag(1 / np.diag(covariance))
    for axis, leading in enumerate(_leading_powers(family)):
        powers = family._pure_powers[axis]
        if 2 in powers and 1 in powers:
            alpha[powers[1]] = -precision[axis] @ centre
            alpha[powers[2]] = precision[axis, axis] / 2
        elif 2 in powers:
            alpha[powers[2]] = 0.5 / max(moments[powers[2]], 1e-3 * covariance[axis, axis])
        lower, upper = family.support[axis]
        if upper - lower < np.inf:
            continue
        if leading is None:
            raise ValueError(
                f"family has no density on its support: variable {axis} is unbounded, but has no "
                "power of its own to make its tails fall off"
            )
        power = int(family.exponents[leading, axis])
        end = lower if lower > -np.inf else upper if upper < np.inf else 0.0
        sign = -1 if power % 2 and upper < np.inf else 1
        size = max(abs(moments[leading] - (end if power == 1 else 0)), 1e-3)
        if 2 not in powers:
            alpha[leading] = sign / (power * size)
        elif confine and power > 2:
            alpha[leading] = 0.3 * sign / (power * max(size, 1))
    products = (family.exponents.sum(axis=1) == 2) & (family.exponents.max(axis=1) == 1)
    factors = family.exponents[products].nonzero()[1]
    alpha[products] = precision[factors[::2], factors[1::2]]
    return alpha


def assemble(
    source: Rows | Given, family: Polynomial, core: CoreFit | None, settings: FitSettings
) -> tuple[PolynomialDensity, Report]:
    """Adds the Gaussian variables to the core, and takes everything back to z."""
    axes = core.axes if core else []
    affine = _affine.extended(core.affine if core else None, axes, source.mean, source.covariance)
    exponents = family.exponents
    inside = _affine.terms_within(family, axes)
    gaussian_squares = (exponents.max(axis=1) == 2) & (exponents.sum(axis=1) == 2)
    gaussian_squares[inside] = False
    beta, fitted, observed = np.zeros((3, family.size))
    beta[gaussian_squares] = 0.5
    fitted[gaussian_squares] = observed[gaussian_squares] = 1
    log_z = (family.dim - len(axes)) * np.log(2 * np.pi) / 2
    solution = core.solution if core else None
    if core:
        beta[inside], fitted[inside] = core.solution.alpha, core.solution.moments
        observed[inside] = core.means.overall
        log_z += core.solution.log_z
    density = PolynomialDensity(
        affine,
        axes,
        core.family if core else None,
        beta[inside],
        core.solution.log_z if core else 0.0,
        list(core.solution.grid) if core else [],
        core.affine.to_u(source.mean[axes]) if core else np.empty(0),
    )

    to_inner, inner_constant = affine.inverse.expand(exponents)
    to_outer, outer_constant = affine.expand(exponents)
    alpha = to_inner.T @ beta
    moments = source.moments if isinstance(source, Given) else to_outer @ observed + outer_constant
    slack = settings.slack
    error = slack.error(to_outer @ fitted + outer_constant - moments, alpha)
    message = _solvers.explain(solution, error, family._without_constraints)
    hessian = _hessian(family, core, fitted)
    report = Report.of(
        solution,
        method=core.method if core else "exact",
        message=message,
        error=error,
        alpha=alpha,
        moments=moments,
        variances=_solvers.variances_of_multipliers(hessian, to_inner.T, slack, alpha),
        log_z=log_z + affine.log_volume + beta @ inner_constant,
        entropy=log_z + affine.log_volume + beta @ fitted,
        cross_entropy=log_z + affine.log_volume + beta @ observed,
        count=source.count,
    )
    if core and report.converged and density.grid:
        residuals = _verification.residuals(density, core.solution)
        if (worst := np.abs(residuals).max()) > max(_verification.TOLERANCE, settings.tol or 0):
            fitted[inside] += residuals * _verification.units(core.solution)
            error = slack.error(to_outer @ fitted + outer_constant - moments, alpha)
            message = _verification.explain(worst)
            report = replace(
                report, converged=False, message=message, error=error, stderr=np.nan * alpha
            )
    return density, report


def _hessian(family: Polynomial, core: CoreFit | None, fitted: Array) -> Array:
    """The covariance of the monomials of u. Those of the Gaussian variables have a closed form."""
    exponents = family.exponents
    hessian = np.diag(np.where(exponents.max(axis=1) == 2, 2.0, 1.0))
    if core is None:
        return hessian
    axes, known = core.axes, core.solution.covariance
    known = known if known.size else np.diag(core.solution.variances)
    if len(axes) == family.dim:
        return known
    inside = _affine.terms_within(family, axes)
    hessian[np.ix_(inside, inside)] = known
    means = {
        tuple(row): value
        for row, value in zip(exponents[inside][:, axes].tolist(), fitted[inside], strict=True)
    }
    outside = exponents.sum(axis=1) - exponents[:, axes].sum(axis=1)
    for axis in set(range(family.dim)) - set(axes):
        terms = np.flatnonzero((exponents[:, axis] == 1) & (outside == 1))
        factors = exponents[terms][:, axes]
        hessian[np.ix_(terms, terms)] = [
            [means.get(tuple(a + b), 1.0) for b in factors] for a in factors
        ]
    return hessian
