"""Solving linear equalities for some variables, so that the search needs only the rest."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pfcore._base._checks import Array

_ROUNDING = 1e-10


@dataclass(frozen=True)
class Elimination:
    """``x[solved] = offsets + slopes @ x``, where the solved variables have no slopes."""

    solved: NDArray[np.intp]
    offsets: Array
    slopes: Array


def eliminate(
    matrix: Array,
    targets: Array,
    sizes: Array,
    free: NDArray[np.bool_],
    whole: NDArray[np.bool_],
    logarithmic: NDArray[np.bool_],
    start: Array,
) -> Elimination:
    """Gauss-Jordan elimination, on the real variable with the most effect where there is one."""
    rows = np.column_stack([matrix * free, targets - matrix[:, ~free] @ start[~free]])
    reach = np.abs(matrix) @ np.maximum(sizes, np.abs(start)) + np.abs(targets)
    solved, used = [], []
    for i, row in enumerate(rows):
        effects = np.abs(row[:-1]) * sizes
        row[:-1][effects <= 1e-14 * reach[i]] = 0
        present = row[:-1] != 0
        if not present.any():
            if abs(row[-1]) > _ROUNDING * reach[i]:
                raise ValueError(
                    "constraints has equalities that contradict each other or the bounds"
                )
            continue
        if (real := present & ~whole).any():
            linear = real & ~logarithmic
            pivot = int(np.argmax(effects * (linear if linear.any() else real)))
        else:
            pivot = int(np.argmin(np.where(present, np.abs(row[:-1]), np.inf)))
        row /= row[pivot]
        others = np.arange(len(rows)) != i
        rows[others] -= np.outer(rows[others, pivot], row)
        solved.append(pivot)
        used.append(i)
    rows = rows[used]
    rows[:, solved] = 0
    for variable, row in zip(solved, rows, strict=True):
        if whole[variable]:
            if np.abs(row - row.round()).max() > _ROUNDING:
                raise ValueError(
                    "in constraints, an equality among whole numbers must give one of them as a "
                    "sum of whole multiples of the others; give it as a narrow range instead"
                )
            row[:] = row.round()
    return Elimination(np.array(solved, np.intp), rows[:, -1], -rows[:, :-1])
