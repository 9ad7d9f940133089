"""Filling the gaps of a table, and leaving all else in it as it was."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfcore._base import _checks
from pfcore._base._checks import Array, Seed
from pfcore._data._coding import Coding, level_key
from pfcore._data._frames import as_flags, is_pandas
from pfcore._data._table import typed_table
from pfcore._model._joint import Joint


def impute(model: Joint, table: Any, random: bool, seed: Seed) -> Any:
    x, frame, codings = rows_of(model, table)
    filled = _filled(model, x, random, seed)
    if frame is None:
        return filled.reshape(np.shape(table))
    for coding, before, after in zip(codings, x.T, filled.T, strict=True):
        if (gaps := np.isnan(before)).any():
            frame[coding.name] = _with_values(frame[coding.name], gaps, after[gaps], coding)
    if is_pandas(table) and table.ndim == 2:
        frame.columns = table.columns
    return frame


def rows_of(model: Joint, table: Any, hidden: int | None = None) -> tuple[Array, Any, list[Coding]]:
    """As floats with NaN for gaps; and as a frame with its codings, unless it is only numbers.
    The ``hidden`` column is all gaps, and need not be there."""
    typed, dim = typed_table(table), len(model.columns)
    if typed is None and hidden is not None and np.shape(table)[1:] == (dim - 1,):
        table = np.insert(np.array(table, object), hidden, np.nan, axis=1)
    if typed is None and not model._codings:
        x, frame, codings = _checks.rows("table", _checks.numeric("table", table), dim), None, []
    else:
        frame = (model._as_frame("table", table) if typed is None else typed.frame).copy()
        if hidden is not None:
            frame[model.columns[hidden]] = np.nan
        if missing := [name for name in model.columns if name not in frame]:
            raise ValueError(f"table lacks the model's column(s) {missing}")
        codings = model._codings or [_coding_of(name, frame[name], model) for name in model.columns]
        x = np.column_stack([coding.encode(frame[coding.name]) for coding in codings])
    return np.where(np.arange(dim) == hidden, np.nan, x), frame, codings


def _coding_of(name: str, column: Any, model: Joint) -> Coding:
    """Spins that are words or booleans are filled with the column's own."""
    if hasattr(column, "cat"):
        column = type(column)(column.cat.categories, dtype=column.dtype)
    if model._discrete and column.dtype.kind in "bO" and (flags := as_flags(column)) is not None:
        levels = [next(iter(column[flags == k]), bool(k)) for k in (0, 1)]
        return Coding(name, "category", "object", levels)
    return Coding(name, "real", "float64")


def _limits(model: Joint) -> Array:
    return (model._support + model._loc[:, None] * model._discrete).T


def checked_rows(model: Joint, x: Array) -> Array:
    lower, upper = _limits(model)
    if (outside := np.isinf(x) | (x < lower) | (x > upper)).any():
        row, k = np.argwhere(outside)[0]
        raise ValueError(
            f"table has {x[row, k]:g} in row {row + 1} of column {model.columns[k]!r}, outside the "
            f"support ({lower[k]:g}, {upper[k]:g})"
        )
    return x


def _filled(model: Joint, x: Array, random: bool, seed: Seed) -> Array:
    x, rows = checked_rows(model, x).copy(), np.isnan(x).any(axis=1)
    z = (x[rows] - model._loc) / model._scale
    z = model._density.imputed(z, random, _checks.generator(seed), _checks.thread_count(None))
    x[rows] = np.where(
        np.isnan(x[rows]), (z * model._scale + model._loc).clip(*_limits(model)), x[rows]
    )
    return x


def _with_values(column: Any, gaps: Any, codes: Array, coding: Coding) -> Any:
    import pandas as pd

    values = coding.decode(codes if coding.levels is None else codes.clip(0))
    if coding.levels is None and not coding.unit:
        # A mean of whole numbers is whole only if the column can hold no other.
        values = pd.Series(codes.round() if column.dtype.kind in "iub" else codes)
    cells, dtype = column.to_numpy(object, copy=True), column.dtype
    cells[gaps] = values.to_numpy(object)
    if hasattr(column, "cat"):
        own = {level_key(level): level for level in dtype.categories}
        cells[gaps] = [own.setdefault(level_key(level), level) for level in cells[gaps]]
        dtype = pd.CategoricalDtype(list(own.values()), dtype.ordered)
    elif gaps.all() and dtype.kind not in "iu":
        dtype = values.dtype
    return pd.Series(cells, column.index, dtype=object).astype(dtype)
