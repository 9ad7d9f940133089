"""The fields of the result of a run on a user's function."""

from __future__ import annotations

import enum
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._base._pickling import pickled
from pfcore._base._text import first_ten
from pfcore._result import _covariance, _limits, _robust
from pfcore._study._driver import Driver
from pfcore._study._names import label
from pfcore._study._variables import Variables
from pfcore._study._weighting import Weighting


@pickled
class Status(enum.IntEnum):
    """Why a search ended. See cpp/search/incumbent.hpp."""

    converged = 0
    out_of_budget = 1
    too_noisy = 2
    stopped = 3
    no_value = 4
    no_effect = 5
    infeasible = 6


def _fields_of(
    point: _core.Point,
    driver: Driver,
    weighting: Weighting | None,
    slope_errors: tuple[Array, Array] = (np.empty(0), np.empty(0)),
    deviations: Array | None = None,
) -> dict[str, Any]:
    """``point`` has weighted residuals, and the result has the function's own."""
    variables, loss = driver.variables, driver.outputs.loss
    fields: dict[str, Any] = {"x": variables.expand(point.x.copy())}
    failed = not np.isfinite(point.value)
    if not driver.outputs.residuals:
        return fields | {"fun": point.value, "fun_stderr": np.inf if failed else point.noise}
    if failed:
        return fields | {
            "fun": np.array([np.nan]),
            "fun_stderr": np.array([np.inf]),
            "cost": np.inf,
        }
    undo = weighting.undo if weighting else np.array
    count, width = len(point.replicates), len(point.residuals)
    noise = (point.replicates - point.residuals) / np.sqrt(count - 1) if count > 1 else None
    if unconfirmed := deviations is not None and deviations.size > 0:
        noise, count = deviations, max(count, 1)
    fit = _robust.Fit(point.residuals, point.jacobian, slope_errors[0], noise)
    if loss:
        fit = _robust.without_loss(fit, loss, point.replicates)
    fields |= {
        "fun": undo(fit.residuals),
        "fun_stderr": np.zeros(width)
        if fit.noise is None
        else np.linalg.norm(undo(fit.noise), axis=0) / np.sqrt(count),
        "cost": point.value,
        "cost_stderr": point.noise,
    }
    if weighting:
        fields["sigma"] = weighting.as_sigma()
    # A category has no slope, and no error bar.
    dim, free = len(variables.box), variables.free
    ordered = ~variables.unordered[free]
    slopes = variables.slopes(fields["x"])[:, ordered]
    varying = slopes.any(axis=1)
    jac, cov = np.full((width, dim), np.nan), np.where(np.outer(varying, varying), np.nan, 0)
    if fit.jacobian.shape == (width, len(free)) and ordered.any():
        with np.errstate(all="ignore"):
            jac[:, free] = variables.unchain(undo(fit.jacobian.T).T, fields["x"])
            jac[:, variables.unordered] = np.nan
            fit = _robust.as_ordinary(fit, loss) if loss else fit
            errors = (
                slope_errors[1][np.ix_(ordered, ordered)] if slope_errors[1].size else np.empty(0)
            )
            try:
                identified = _covariance.identify(
                    fit.jacobian if ordered.all() else fit.jacobian[:, ordered],
                    fit.variances,
                    errors,
                )
                cov = _covariance.covariance(
                    identified, slopes, fit.residuals, fit.noise, weighting is not None
                )
                vague = identified.is_vague(slopes, fields["x"]) & (point.noise > 0)
                # An emulator or a stopped run may miss an effect, so cannot show there is none.
                vague |= np.isinf(cov.diagonal()) & unconfirmed
                cov[vague, vague] = np.nan
            except np.linalg.LinAlgError:
                cov = np.diag(np.where(varying, np.inf, 0))
    return fields | {"jac": jac, "cov": cov}


def _notes_on_error_bars(fields: dict[str, Any], variables: Variables) -> str:
    note, cov = "", fields["cov"]

    def names(flags: Any) -> str:
        return first_ten([label(variables.names, k, "x[{}]") for k in np.flatnonzero(flags)])

    if unknown := names(np.isinf(cov.diagonal())):
        note += f"; the residuals do not identify {unknown}, so other values would fit as well"
    if (vague := names(np.isnan(cov.diagonal()))) and np.isfinite(fields["jac"]).any():
        note += (
            f"; there were too few calls to tell how well the residuals identify {vague}"
            if np.any(fields["fun_stderr"])
            else f"; no residual is left to show the scatter, so the errors of {vague} need sigma"
        )
    return note


def filter_fields(
    native: _core.FunctionFilter,
    answer: _core.Point,
    nfev: int,
    driver: Driver,
    tol: float | None,
    stopped: str,
) -> dict[str, Any]:
    if not np.isfinite(answer.value):
        success, message = False, "no evaluation succeeded"
    elif tol is not None:
        success = answer.value <= tol
        side = "within" if success else "above"
        message = f"the value is {answer.value:.3g}, {side} tol = {tol:.3g}"
    else:
        best = native.history()[-6:, 0]
        noise = 8 * answer.noise + 1e-10 * np.ptp(native.history()[:, 0]) if len(best) == 6 else -1
        success = bool(noise >= 0 and best[:3].mean() - best[3:].mean() <= noise)
        message = (
            "the best value has stopped falling"
            if success
            else "the best value may still fall; run on"
        )
    fields = _fields_of(answer, driver, driver.outputs.weighting)
    return fields | {"nfev": nfev, "success": success, "message": stopped + message}


def search_fields(
    search: _core.Search, driver: Driver, stopped: str, unverified: str = ""
) -> dict[str, Any]:
    """``unverified`` names what may have changed since the search was saved."""
    residuals, variables = driver.outputs.residuals, driver.variables
    deviations, factor = search.whitening()
    weighting = Weighting(deviations, factor if factor.size else None) if deviations.size else None
    answer, message = search.answer(), search.explain()
    status = Status(answer.status.value)
    if (
        variables.free.size == 0
        and (answer.standings > 0).all()
        and status
        in (
            Status.converged,
            Status.too_noisy,
            Status.out_of_budget,
            Status.no_effect,
        )
    ):
        status, message = (
            Status.converged,
            "nothing to vary: bounds or equalities fix every variable",
        )
    key = "cost" if residuals else "fun"
    fields = _fields_of(answer.point, driver, weighting, answer.slope_errors(), answer.deviations)
    fields |= _limits.output_fields(fields, answer, driver)
    sizes = np.maximum(np.abs(fields["x"]), np.abs(variables.starts[0]))
    if search.finished() and (broken := variables.constraints.broken_by(fields["x"], sizes)):
        status, message = Status.infeasible, f"x does not meet {broken}"
    if unverified and status == Status.converged:
        status, message = (
            Status.too_noisy,
            (
                f"the checkpoint's run converged, but {unverified} may have changed since, "
                "so x is not confirmed; raise max_nfev to test it again, or delete the file"
            ),
        )
    noisy = residuals and np.any(fields["fun_stderr"])
    if status == Status.converged and noisy and np.isnan(fields["cov"].diagonal()).any():
        status, message = Status.too_noisy, "too noisy to tell with this budget; raise max_nfev"
    message += _limits.note_on_limits(fields, answer)
    lower, upper = variables.box.T
    if held := first_ten(
        [
            label(variables.names, k, "x[{}]")
            for k in np.flatnonzero(
                ((fields["x"] == lower) != (fields["x"] == upper)) & ~variables.whole
            )
        ]
    ):
        message += f"; the answer is on a bound in {held}"
    if "cov" in fields:
        message += _notes_on_error_bars(fields, variables)
    return fields | {
        "minima": [
            {"x": variables.expand(each.x.copy()), key: each.value, f"{key}_stderr": each.noise}
            for each in search.minima()
        ],
        "success": status == Status.converged,
        "status": status,
        "message": message if search.finished() else stopped + search.explain(),
        "nfev": search.evaluations(),
    }
