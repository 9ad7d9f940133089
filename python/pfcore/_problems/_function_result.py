"""The result of a filter on a user's function."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._problems._function import Variables

# Minima nearer than this share of the scale in every variable are reported as one.
_DISTINCT = 0.03


def fields_of(
    point: _core.Point, spread: float, residuals: bool, variables: Variables
) -> dict[str, Any]:
    """``spread`` stands in for the noise where the point was not measured repeatedly."""
    fields: dict[str, Any] = {"x": variables.expand(point.x.copy())}
    failed = not np.isfinite(point.value)
    if not residuals:
        return fields | {"fun": point.value, "fun_stderr": np.inf if failed else point.noise}
    if failed:
        return fields | {
            "fun": np.array([np.nan]),
            "fun_stderr": np.array([np.inf]),
            "cost": np.inf,
        }
    count, width = len(point.replicates), len(point.residuals)
    # Rows whose Gram matrix is the covariance of one evaluation's residuals.
    noise = (point.replicates - point.residuals) / np.sqrt(count - 1) if count > 1 else None
    stderr = (
        np.full(width, spread / np.sqrt(width))
        if noise is None
        else np.linalg.norm(noise, axis=0) / np.sqrt(count)
    )
    fields |= {
        "fun": point.residuals.copy(),
        "fun_stderr": stderr,
        "cost": point.value,
        "cost_stderr": point.noise,
    }
    dim, free = len(variables.box), variables.free
    jac, cov = np.full((width, dim), np.nan), np.zeros((dim, dim))
    cov[np.ix_(free, free)] = np.nan
    if point.jacobian.shape == (width, len(free)):
        jac[:, free] = point.jacobian
        cov[np.ix_(free, free)] = _covariance(point.jacobian, point.residuals, noise, stderr)
    return fields | {"jac": jac, "cov": cov}


def _covariance(jacobian: Array, residuals: Array, noise: Array | None, stderr: Array) -> Array:
    """How far x would move with new data as noisy as one evaluation, or as the misfit shows if that
    is more. With no noise this is the covariance of ``scipy.optimize.curve_fit``."""
    sizes = np.linalg.norm(jacobian, axis=0)
    if not sizes.all():
        # A variable with no effect is unknown, and leaves the rest as they are.
        cov, used = np.diag(np.full(len(sizes), np.inf)), np.flatnonzero(sizes)
        if used.size:
            cov[np.ix_(used, used)] = _covariance(jacobian[:, used], residuals, noise, stderr)
        return cov
    width, dim = jacobian.shape
    if not np.isfinite(sizes).all():
        return np.full((dim, dim), np.inf)
    left, singular, right = np.linalg.svd(jacobian / sizes, full_matrices=False)
    if width < dim or singular[-1] < 1e-10 * singular[0]:
        return np.full((dim, dim), np.inf)
    response = right.T / singular / sizes[:, None]
    along = noise @ left if noise is not None else stderr[0] * np.eye(dim)
    total = np.sum(noise**2) if noise is not None else np.sum(stderr**2)
    unexplained = residuals @ residuals - (total - np.sum(along**2))
    misfit = max(unexplained, 0) / (width - dim) if width > dim else 0.0
    return response @ (along.T @ along + misfit * np.eye(dim)) @ response.T


def search_fields(
    native: _core.Filter, residuals: bool, has_jac: bool, variables: Variables, stopped: str
) -> dict[str, Any]:
    population = sorted(native.population(), key=lambda each: (not each.judged, each.point.value))
    winner = population[0]
    fields = fields_of(winner.point, winner.spread, residuals, variables)
    key = "cost" if residuals else "fun"
    scale = variables.inner()[3]
    others: list[_core.Particle] = []
    for each in population[1:]:
        gaps = (
            np.abs(each.point.x - kept.point.x) / np.maximum(scale, np.abs(kept.point.x))
            for kept in [winner, *others]
        )
        if (
            each.resting
            and np.isfinite(each.point.value)
            and all(gap.max() > _DISTINCT for gap in gaps)
        ):
            others.append(each)
    fields["minima"] = [
        {
            "x": variables.expand(each.point.x.copy()),
            key: each.point.value,
            f"{key}_stderr": each.point.noise,
        }
        for each in others
    ]

    lowered = float(native.history()[:1, 0].sum()) - winner.point.value
    still = winner.stalls >= 2 or (
        winner.spread == 0 and 0 < winner.gain <= 1e-12 * lowered < np.inf
    )
    if native.evaluations() == 0:
        message = f"{stopped}the start has not been evaluated yet"
    elif not np.isfinite(winner.point.value):
        message = (
            f"{stopped}no evaluation succeeded: each gave NaN, infinity or an error, "
            "which on_error='raise' would show"
        )
    elif not winner.judged:
        message = f"{stopped}x is the best point so far, and its value has not been confirmed"
    elif variables.free.size == 0:
        return fields | {"success": True, "message": "nothing to vary: bounds fix every variable"}
    elif still and not _was_falling(native, winner):
        limit = "the noise" if winner.spread > 0 else "rounding"
        return fields | {"success": True, "message": f"converged: further gains are below {limit}"}
    else:
        message = "the budget ended while the value was still falling; raise max_nfev"
        message += ", or check that jac matches fun" if has_jac else ""
    return fields | {"success": False, "message": message}


def _was_falling(native: _core.Filter, winner: _core.Particle) -> bool:
    """Steps that each gain less than the noise can still add up, as they do along a valley."""
    last_steps = [descent[0, 1] for descent in native.lineage()[-6:-1]]
    one_evaluation = winner.point.noise * np.sqrt(len(winner.point.replicates))
    return (
        winner.spread > 0
        and len(last_steps) == 5
        and bool(min(last_steps[:2]) - last_steps[-1] > 2 * one_evaluation)
    )
