"""``result.interval``: from a result's fields to the profile of each variable, and back."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg, stats

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._result._profile import Profile
from pfcore._study._variables import Variables

_MOST_TRIES = 3


def intervals(result: Any, level: float) -> Array:
    running = result.filter
    engine = running._function_engine()
    variables: Variables = engine.variables
    x, free, errors = result.x, variables.free, np.sqrt(result.cov.diagonal())
    noisy = bool(np.any(result.fun_stderr))
    repeats = np.count_nonzero((result.evaluations.x == x).all(axis=1)) if noisy else 0
    if isinstance(engine.native, _core.Search):
        repeats = len(engine.native.answer().deviations) or repeats
    freedom = repeats - 1 if repeats > 1 else len(result.fun) - len(free)
    quantile = stats.t.ppf((1 + level) / 2, freedom if freedom > 0 else np.inf)
    # These stay for a variable that an equality determines, or that has no finite error.
    ends = np.clip(x + quantile * np.outer([-1, 1], errors), *variables.box.T).T
    # No one of the core's variables stands for a share, so its interval is even in its logarithm.
    shares = variables.shares
    with np.errstate(over="ignore"):
        factors = np.exp(quantile * np.outer([-1, 1], errors[shares] / x[shares]))
    ends[shares] = np.clip(x[shares] * factors, *variables.box[shares].T).T
    centre, slopes = variables.contract(x), variables.slopes(x)[free]
    profiled = np.isfinite(errors[free]) & (errors[free] > 0) & ~np.isin(free, shares)
    # A robust cost rises more slowly than its Jacobian says, so it keeps the plain intervals.
    if not profiled.any() or engine.driver.outputs.loss:
        return ends
    jacobian = _weighted(result, np.where(variables.unordered, 0, result.jac)[:, free]) @ slopes
    units = np.where(profiled, errors[free] / slopes.diagonal(), variables.inner()[3])
    limits = (np.array(variables.inner()[1:3]) - centre) / units
    profile = Profile.linear(_weighted(result, result.fun), jacobian * units, limits)
    callable_anywhere = not (
        variables.constrained or variables.whole.any() or engine.driver.limited
    )
    if not noisy and callable_anywhere and engine.can_call:

        def residuals(step: Array) -> Array:
            point = variables.expand(centre + step * units)
            # A failure at random must not pass for the edge of where the function fails.
            for _ in range(_MOST_TRIES):
                if np.isfinite(outputs := engine.driver.try_out(point[None], [0])[0]).all():
                    break
            return _weighted(result, outputs)

        profile = Profile(residuals, jacobian * units, limits)
    with running._at_work():
        for axis in np.flatnonzero(profiled).tolist():
            points = np.tile(centre, (2, 1))
            points[:, axis] += profile.ends(axis, quantile) * units[axis]
            with np.errstate(invalid="ignore"):
                ends[free[axis]] = variables.expand(points)[:, free[axis]]
    return ends


def _weighted(result: Any, columns: Array) -> Array:
    sigma = result.get("sigma")
    if sigma is None:
        return columns
    if sigma.ndim == 1:
        return (columns.T / sigma).T
    return linalg.solve_triangular(
        np.linalg.cholesky(sigma), columns, lower=True, check_finite=False
    )
