"""Getting named columns of finite numbers from whatever the user passed as data."""

from __future__ import annotations

import numbers
import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._data import _binary, _frames

Columns: TypeAlias = "str | int | Sequence[str | int]"

_ROW_LABELS = {"", "rownames", "row", "index", "id", "unnamed: 0"}
MAX_COLUMNS = 5000


@dataclass(frozen=True)
class Table:
    values: Array
    names: tuple[str, ...]
    notes: list[str] = field(default_factory=list)
    """What was left out, and why."""
    kept_rows: NDArray[np.bool_] | None = None
    boolean: bool = False
    index: Any = None
    """The labels of a pandas frame's rows."""


def default_names(dim: int) -> tuple[str, ...]:
    return ("x",) if dim == 1 else tuple(f"x{k + 1}" for k in range(dim))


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
    if _frames.is_pandas(data):
        frame = data.to_frame(data.name or "x") if data.ndim == 1 else data
        return replace(_from_frame(frame, columns, []), index=data.index)
    if _frames.is_table(data):
        return _from_frame(_frames.as_frame(data), columns, [])
    values = _checks.numeric("data", data)
    if values.ndim not in (1, 2) or values.size == 0:
        raise ValueError(f"data must have shape (rows, columns) or (rows,), got {values.shape}")
    values = values.reshape(len(values), -1)
    names = default_names(values.shape[1])
    chosen: Any = slice(None)
    if columns is not None:
        chosen = column_indices(columns, names)
        values, names = values[:, chosen], tuple(names[k] for k in chosen)
    boolean = np.asarray(data).dtype == bool
    if np.ma.is_masked(data):
        masked: Any = np.ma.getmaskarray(data).reshape(len(values), -1)[:, chosen].any(axis=1)
        if masked.all():
            raise ValueError("every row of data has a masked value; choose columns")
        notes = [f"left out {masked.sum():,} of {len(values):,} rows, with masked values"] * bool(
            masked.any()
        )
        return Table(_checks.finite("data", values[~masked]), names, notes, ~masked, boolean)
    return Table(_checks.finite("data", values), names, boolean=boolean)


def check_width(count: int) -> None:
    if count > MAX_COLUMNS:
        raise ValueError(
            f"data has {count:,} columns, far more than can be fitted; choose columns, or check "
            "that it is not transposed"
        )


def read_table(
    path: Path, columns: Columns | None, delimiter: str | None = None, decimal: str | None = None
) -> Table:
    from pfcore._data._table_file import read_frame

    notes: list[str] = []
    frame = read_frame(path, notes, delimiter, decimal, check_width if columns is None else None)
    return _from_frame(_without_totals(frame, notes), columns, notes)


def _without_totals(frame: Any, notes: list[str]) -> Any:
    """A last row of the columns' sums is a footer."""
    values = frame.select_dtypes("number").to_numpy(np.float64, na_value=np.nan)
    if len(values) < 6 or not np.isfinite(values[-1]).any():
        return frame
    values = values[:, np.isfinite(values[-1])]
    with np.errstate(all="ignore"):
        apart = np.abs(values[-1]) > 2 * np.abs(np.nan_to_num(values[:-1])).max(axis=0)
        is_sum = np.isclose(np.nansum(values[:-1], axis=0), values[-1], rtol=1e-3)
    if not (apart.any() and is_sum[apart].all() and 2 * is_sum.sum() > len(is_sum)):
        return frame
    notes.append("left out the last row, which holds the totals of the others")
    return frame.iloc[:-1]


def _from_frame(frame: Any, columns: Columns | None, notes: list[str]) -> Table:
    if columns is None:
        check_width(len(frame.columns))
    frame = _with_bits_split(frame, notes)
    labels = [str(label) for label in frame.columns]
    names = _distinct([label or f"x{k + 1}" for k, label in enumerate(labels)])
    if len(frame) == 0:
        raise ValueError("data has no rows")
    kept: dict[str, Array] = {}
    flags = _flag_columns(frame, names, columns)
    for k in range(len(names)) if columns is None else column_indices(columns, names):
        values = flags[k] if k in flags else _numeric_column(frame.iloc[:, k], names[k])
        other = "holds dates or times" if frame.iloc[:, k].dtype.kind in "mM" else "holds text"
        problem = other if values is None else "is empty" if np.isnan(values).all() else ""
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
    others = [name for name, values in kept.items() if not _binary.has_two_values(values)]
    if (
        columns is None
        and len(others) == 1
        and len(kept) > 2
        and _binary.numbers_subjects(kept[others[0]])
    ):
        del kept[others[0]]
        notes.append(f"left out column {others[0]!r}, which numbers the rows of a binary table")

    for name, values in kept.items():
        if (infinite := np.isinf(values)).any():
            raise ValueError(f"column {name!r} of data is infinite in row {infinite.argmax() + 1}")
    table = np.column_stack(list(kept.values()))
    complete = np.asarray(~np.isnan(table).any(axis=1))
    kinds = zip(names, frame.dtypes, strict=True)
    boolean = all(dtype.kind == "b" for name, dtype in kinds if name in kept)
    for k in flags:
        if (
            names[k] in kept
            and (ones := frame.iloc[:, k][flags[k] == 1]).size
            and isinstance(ones.iloc[0], str)
            and ones.iloc[0].strip().lower() not in _frames.FLAG_WORDS
        ):
            notes.append(f"in column {names[k]!r}, {ones.iloc[0]!r} was read as 1")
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
    first = {name: k for k, name in reversed(list(enumerate(names)))}
    return [name if first[name] == k else f"{name}.{k + 1}" for k, name in enumerate(names)]


def _with_bits_split(frame: Any, notes: list[str]) -> Any:
    """A lone column of text such as 01001 has a spin in each place."""
    if len(frame.columns) != 1 or len(frame) == 0 or not isinstance(first := frame.iloc[0, 0], str):
        return frame
    cells = frame.iloc[:, 0].astype("string")
    if (
        not 1 < len(first) <= MAX_COLUMNS
        or not cells.str.fullmatch(f"[01]{{{len(first)}}}").fillna(False).all()
    ):
        return frame
    notes.append(f"rows such as {first[:20]} were read as {len(first)} binary columns")
    bits = np.frombuffer("".join(cells).encode(), np.uint8).reshape(len(frame), -1) - ord("0")
    return type(frame)(bits, columns=default_names(len(first)))


def _flag_columns(frame: Any, names: list[str], columns: Columns | None) -> dict[int, Array]:
    """Categories and yes-or-no columns count if they are asked for, or the rest are binary."""
    chosen = range(len(names)) if columns is None else column_indices(columns, names)
    flags, continuous = {}, False
    for k in chosen:
        column = frame.iloc[:, k]
        if hasattr(column, "cat") and column.cat.categories.dtype.kind in "biuf":
            if columns is not None or len(names) == 1 or len(column.cat.categories) == 2:
                flags[k] = column.astype(np.float64).to_numpy()
        elif column.dtype.kind in "biuf":
            if not continuous:
                values = _checks.numeric("data", column.to_numpy(np.float64, na_value=np.nan))
                continuous = not (
                    _binary.has_two_values(values) or _binary.numbers_subjects(values)
                )
        elif (ones := _frames.as_flags(column)) is not None:
            flags[k] = ones
    return {} if continuous and columns is None else flags


def _numeric_column(column: Any, name: str) -> Array | None:
    """None for text. Text among numbers is an error: it is a typo or an unknown marker."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    if column.dtype.kind != "O" or hasattr(column, "cat"):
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
