"""Telling a table of spins from one that only comes close."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from pfcore._base._checks import Array

_ROWS_LOOKED_AT = 100_000
_MOSTLY = 0.8


def lower_code(values: Array) -> int:
    """For several columns that hold only k and k + 1, such as 1 and 2, k. Otherwise 0."""
    least, most = values[:64].min(), values[:64].max()
    if values.shape[1] < 2 or most - least > 1 or least % 1:
        return 0
    least, most = values.min(), values.max()
    coded = most - least == 1 and 1 <= least < 100 and ((values == least) | (values == most)).all()
    return int(least) if coded else 0


def spins_with_gaps(values: Array) -> tuple[Array, NDArray[np.bool_]] | None:
    """For a table of spins with NaN: the same with those spins down, and their places."""
    if not has_two_values(values[:200].ravel()) or not (gaps := np.isnan(values)).any():
        return None
    codes = np.unique(values[~gaps])
    if len(codes) != 2 or gaps.all(axis=0).any():
        return None
    filled = np.where(gaps, codes[0], values)
    return (filled, gaps) if codes.tolist() in ([0, 1], [-1, 1]) or lower_code(filled) else None


def has_two_values(column: Array) -> bool:
    return (
        len(np.unique(column[:200][~np.isnan(column[:200])])) <= 2
        and len(np.unique(column[~np.isnan(column)])) <= 2
    )


def numbers_subjects(column: Array) -> bool:
    whole = len(column) > 5 and all((part == part.round()).all() for part in (column[:200], column))
    return whole and len(np.unique(column)) == len(column)


def note_on_binary_columns(values: Array, names: Sequence[str]) -> str | None:
    """For a table that is about to be fitted as continuous."""
    binary, strays = [], dict[float, str]()
    for name, column in zip(names, values[:_ROWS_LOOKED_AT].T, strict=True):
        if len(column) < 10 or len(np.unique(column[:200])) > 4:
            continue
        levels, counts = np.unique(column, return_counts=True)
        usual = np.isin(levels, levels[np.argsort(-counts)[:2]])
        if len(levels) == 2 or (
            2 < len(levels) <= 4
            and counts[usual].sum() > _MOSTLY * len(column)
            and np.isin(levels[usual], (-1, 0, 1, 2)).all()
        ):
            binary.append(name)
            strays |= dict.fromkeys(levels[~usual], name)
    if not binary:
        return None
    shown = ", ".join(map(repr, binary[:5])) + (", ..." if len(binary) > 5 else "")
    note = f"column(s) {shown} look binary, but are fitted as continuous"
    if strays:
        value, name = next(iter(strays.items()))
        return f"{note}; if the {value:g} in {name!r} marks a missing value, make it NaN"
    return f"{note}; for an Ising model, give only such columns, as 0 and 1"
