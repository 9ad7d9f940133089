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
    typed = typed_table(table)
    x, frame, codings = rows_of(model, typed or table)
    filled = _filled(model, x, random, seed)
    if frame is None:
        return filled.reshape(np.shape(table))
    changes = {
        frame.columns.get_loc(coding.name): (
            gaps,
            _with_values(frame[coding.name], gaps, after[gaps], coding),
        )
        for coding, gaps, after in zip(codings, np.isnan(x).T, filled.T, strict=True)
        if gaps.any()
    }
    if typed is not None and typed.source is not None:
        return _in_own_library(typed.source, changes, hasattr(table, "collect"))
    if is_pandas(table) and table.ndim == 1:
        return (changes[0][1] if changes else table.copy()).rename(table.name)
    frame = table.copy() if is_pandas(table) else frame
    for k, (_, column) in changes.items():
        is_arrow = hasattr(dtype := frame.dtypes.iloc[k], "pyarrow_dtype") and dtype.kind in "OU"
        frame.isetitem(k, (column.astype(object).astype(dtype) if is_arrow else column).array)
    return frame


def _in_own_library(source: Any, changes: dict[int, Any], is_lazy: bool) -> Any:
    import narwhals.stable.v1 as narwhals

    library = narwhals.get_native_namespace(source)
    for k, (gaps, column) in changes.items():
        own = source[source.columns[k]]
        cells = (
            column.dt.date if own.dtype == narwhals.Date and column.dtype.kind == "M" else column
        ).tolist()
        if library.__name__ == "pyarrow":
            arrow = own.to_native().type
            own = narwhals.from_native(
                library.chunked_array(
                    [library.array(cells, None if arrow == library.null() else arrow)]
                ),
                series_only=True,
            ).alias(own.name)
        else:
            dtype = None if own.dtype == narwhals.Unknown else own.to_native().dtype
            new = narwhals.from_native(
                library.Series(own.name, cells, dtype=dtype), series_only=True
            )
            own = (
                new
                if gaps.all()
                else new.zip_with(narwhals.from_native(library.Series(gaps), series_only=True), own)
            )
        source = source.with_columns(own)
    return (source.lazy() if is_lazy else source).to_native()


def rows_of(model: Joint, table: Any, hidden: int | None = None) -> tuple[Array, Any, list[Coding]]:
    """As floats with NaN for gaps; and as a frame with its codings, unless it is only numbers.
    The ``hidden`` column is all gaps, and need not be there."""
    typed, dim = typed_table(table), len(model.columns)
    if typed is None and hidden is not None and np.shape(table)[1:] == (dim - 1,):
        table = np.insert(np.array(table, object), hidden, np.nan, axis=1)
    if typed is None and not model._codings:
        x, frame, codings = _checks.rows("table", _checks.numeric("table", table), dim), None, []
    else:
        frame = (
            model._as_frame("table", table) if typed is None else typed.with_empty_rows()
        ).copy()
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
    elif coding.unit and column.dtype.kind == "O" and coding.is_duration:
        values = values.astype(str)
    cells, dtype = column.to_numpy(object, copy=True), column.dtype
    cells[gaps] = values.to_numpy(object)
    if hasattr(column, "cat"):
        own = {level_key(level): level for level in dtype.categories}
        cells[gaps] = [own.setdefault(level_key(level), level) for level in cells[gaps]]
        dtype = pd.CategoricalDtype(list(own.values()), dtype.ordered)
    elif gaps.all() and dtype.kind not in "iu":
        dtype = values.dtype
    return pd.Series(cells, column.index, dtype=object).astype(dtype)
