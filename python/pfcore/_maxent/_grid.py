"""A quadrature grid in a saved model."""

from __future__ import annotations

import math
from typing import Any

from pfcore import _core
from pfcore._base._checks import Array


def grid_state(grid: list[_core.AxisRule]) -> tuple[dict[str, Any], dict[str, Array]]:
    edges = {f"edges{k}": rule.edges for k, rule in enumerate(grid)}
    return {"orders": [rule.order for rule in grid]}, edges


def grid_from_state(
    header: dict[str, Any], arrays: dict[str, Array], dim: int, most_points: float
) -> list[_core.AxisRule]:
    if len(header["orders"]) not in (0, dim):
        raise ValueError("its grid does not match its family")
    grid = [_core.AxisRule(arrays[f"edges{k}"], order) for k, order in enumerate(header["orders"])]
    if math.prod((len(rule.edges) - 1) * rule.order for rule in grid) > most_points:
        raise ValueError("its grid is too large")
    return grid
