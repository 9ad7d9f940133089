"""The result of a filter on a user's function."""

from __future__ import annotations

import enum
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._base._pickling import pickled
from pfcore._problems._function import Variables


@pickled
class Status(enum.IntEnum):
    """Why a search ended. The core decides it: see cpp/search/state.hpp."""

    converged = 0
    out_of_budget = 1
    too_noisy = 2
    stopped = 3
    no_value = 4


def fields_of(point: _core.Point, residuals: bool, variables: Variables) -> dict[str, Any]:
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
    stderr = np.zeros(width) if noise is None else np.linalg.norm(noise, axis=0) / np.sqrt(count)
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
    search: _core.Search, residuals: bool, variables: Variables, stopped: str
) -> dict[str, Any]:
    answer, message = search.answer(), search.explain()
    status = Status(answer.status.value)
    if variables.free.size == 0 and status in (
        Status.converged,
        Status.too_noisy,
        Status.out_of_budget,
    ):
        status, message = Status.converged, "nothing to vary: bounds fix every variable"
    key = "cost" if residuals else "fun"
    return fields_of(answer.point, residuals, variables) | {
        "minima": [
            {"x": variables.expand(each.x.copy()), key: each.value, f"{key}_stderr": each.noise}
            for each in search.minima()
        ],
        "success": status == Status.converged,
        "status": status,
        "message": message if search.finished() else stopped + message,
    }
