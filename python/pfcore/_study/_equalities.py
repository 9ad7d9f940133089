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


@dataclass(frozen=True)
class Shares:
    """Positive variables whose weighted sum is fixed.

    One of them is the reference, and the others are seen as the logarithms of their ratios to it
    (Aitchison, 1982). Solving for one instead would lose it in rounding once it was small.
    """

    members: NDArray[np.intp]
    weights: Array
    """``weights @ x[members]`` is 1."""
    reference: int

    @property
    def others(self) -> NDArray[np.intp]:
        return self.members[self.members != self.reference]

    def rescale(self, points: Array) -> None:
        own = points[..., self.members]
        total = (own * self.weights).sum(axis=-1, keepdims=True)
        points[..., self.members] = np.maximum(own / total, 1e-300)

    def ratio_limits(self, box: Array) -> Array:
        """A row for each of the others."""
        limits = box.copy()
        limits[self.members, 1] = np.minimum(box[self.members, 1], 1 / self.weights)
        with np.errstate(divide="ignore"):
            return limits[self.others] / limits[self.reference, ::-1]


def shares_in(
    matrix: Array,
    targets: Array,
    free: NDArray[np.bool_],
    logarithmic: NDArray[np.bool_],
    start: Array,
) -> dict[int, Shares]:
    """By row: the equalities that sum logarithmic variables which are in no other."""
    present, found = (matrix != 0) & free, {}
    usable = logarithmic & (present.sum(axis=0) == 1)
    for i, total in enumerate(targets - matrix[:, ~free] @ start[~free]):
        members = np.flatnonzero(present[i])
        if len(members) > 1 and (usable[members] & (matrix[i, members] * total > 0)).all():
            weights = matrix[i, members] / total
            found[i] = Shares(members, weights, int(members[np.argmax(weights * start[members])]))
    return found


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
