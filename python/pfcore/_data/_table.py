"""Getting named columns of finite numbers from whatever the user passed as data."""

from __future__ import annotations

import numbers
import os
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pfcore._base import _checks
from pfcore._base._checks import Array

Columns: TypeAlias = "str | int | Sequence[str | int]"

_ROW_LABELS = {"", "rownames", "row", "index", "id", "unnamed: 0"}


@dataclass(frozen=True)
class Table:
    values: Array
    names: tuple[str, ...]
    notes: list[str] = field(default_factory=list)
    """What was left out, and why."""
    kept_rows: NDArray[np.bool_] | None = None
    boolean: bool = False


def default_names(dim: int) -> tuple[str, ...]:
    return ("x",) if dim == 1 else tuple(f"x{k + 1}" for k in range(dim))


def is_frame(data: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.DataFrame | pandas.Series)


def column_indices(columns: Columns, names: Sequence[str]) -> list[int]:
    """Columns are given by name, or by position from 0."""
    indices = []
    wanted: list[Any] = (
        list(columns)
        if isinstance(columns, Iterable) and not isinstance(columns, str)
        else [columns]
    )
    if len(wanted) == 1 and isinstance(wanted[0], str) and wanted[0] not in names:
        wanted = wanted[0].split(",")
    for column in wanted:
        if isinstance(column, str) and column in names:
            indices.append(names.index(column))
        elif isinstance(column, numbers.Integral) and 0 <= int(column) < len(names):
            indices.append(int(column))
        else:
            raise ValueError(f"columns has {column!r}, but the columns are {list(names)}")
    if not indices or len(set(indices)) < len(indices):
        raise ValueError(f"columns must name at least one column and none twice, got {columns!r}")
    return indices


def as_table(data: Any, columns: Columns | None = None) -> Table:
    if isinstance(data, Table):
        return data
    if isinstance(data, str | os.PathLike):
        return read_table(Path(data), columns)
    if is_frame(data):
        return _from_frame(data.to_frame(data.name or "x") if data.ndim == 1 else data, columns, [])
    values = _checks.numeric("data", data)
    if values.ndim not in (1, 2) or values.size == 0:
        raise ValueError(f"data must have shape (rows, columns) or (rows,), got {values.shape}")
    values = values.reshape(len(values), -1)
    names = default_names(values.shape[1])
    if columns is not None:
        chosen = column_indices(columns, names)
        values, names = values[:, chosen], tuple(names[k] for k in chosen)
    return Table(_checks.finite("data", values), names, boolean=np.asarray(data).dtype == bool)


def read_table(
    path: Path, columns: Columns | None, delimiter: str | None = None, decimal: str | None = None
) -> Table:
    from pfcore._data._table_file import read_frame

    notes: list[str] = []
    return _from_frame(read_frame(path, notes, delimiter, decimal), columns, notes)


def _from_frame(frame: Any, columns: Columns | None, notes: list[str]) -> Table:
    labels = [str(label) for label in frame.columns]
    names = _distinct([label or f"x{k + 1}" for k, label in enumerate(labels)])
    if len(frame) == 0:
        raise ValueError("data has no rows")
    kept: dict[str, Array] = {}
    for k in range(len(names)) if columns is None else column_indices(columns, names):
        values = _numeric_column(frame.iloc[:, k], names[k])
        problem = "holds text" if values is None else "is empty" if np.isnan(values).all() else ""
        if problem and columns is not None:
            raise ValueError(f"columns has {names[k]!r}, which {problem}")
        if values is not None and not problem:
            if columns is not None or len(names) == 1 or not _numbers_rows(values, labels[k]):
                kept[names[k]] = values
                continue
            problem = "numbers the rows"
        notes.append(f"left out column {names[k]!r}, which {problem}")
    if not kept:
        raise ValueError("data has no column of numbers to fit: " + "; ".join(notes))

    for name, values in kept.items():
        if (infinite := np.isinf(values)).any():
            raise ValueError(f"column {name!r} of data is infinite in row {infinite.argmax() + 1}")
    table = np.column_stack(list(kept.values()))
    complete = np.asarray(~np.isnan(table).any(axis=1))
    boolean = all(frame.dtypes.iloc[names.index(name)].kind == "b" for name in kept)
    if complete.all():
        return Table(table, tuple(kept), notes, None, boolean)
    where = ", ".join(repr(name) for name, values in kept.items() if np.isnan(values).any())
    if not complete.any():
        raise ValueError(f"every row of data has a missing value, in {where}; choose columns")
    notes.append(
        f"left out {(~complete).sum():,} of {len(table):,} rows, with missing values in {where}"
    )
    return Table(table[complete], tuple(kept), notes, complete, boolean)


def _distinct(names: list[str]) -> list[str]:
    return [f"{name}.{k + 1}" if name in names[:k] else name for k, name in enumerate(names)]


def _numeric_column(column: Any, name: str) -> Array | None:
    """None for text. Text among numbers is an error: it is a typo or an unknown marker."""
    import pandas as pd

    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    if column.dtype.kind != "O" or isinstance(column.dtype, pd.CategoricalDtype):
        return None
    is_number = column.map(lambda cell: isinstance(cell, numbers.Number | np.bool_)).to_numpy(bool)
    present = column.notna().to_numpy()
    text = present & ~is_number
    if text.sum() > 0.2 * present.sum():
        return None
    if text.any():
        raise ValueError(
            f"column {name!r} has {column.iloc[text.argmax()]!r} among its numbers, in data row "
            f"{text.argmax() + 1}; correct it, or leave the cell empty"
        )
    return _checks.numeric(f"column {name!r}", column.where(present, np.nan))


def _numbers_rows(values: Array, label: str) -> bool:
    values = values[~np.isnan(values)]
    if len(values) < 3 or not np.isfinite(values).all() or (values != np.round(values)).any():
        return False
    if label.lower() in _ROW_LABELS:
        return len(np.unique(values)) == len(values)
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())
