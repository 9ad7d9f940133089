"""Rows of finite numbers, from an array or from typed columns."""

from __future__ import annotations

import numbers
import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._data import _binary, _frames
from pfcore._data._frames import TypedTable, default_names

Columns: TypeAlias = "str | int | Sequence[str | int]"

_ROW_LABELS = {"rownames", "row", "index", "id", "unnamed: 0"}
_IDENTIFIER = re.compile(r"(?i:(^|[\W_])(id|uid|identifier)$|^id[\W_])|[a-z](ID|Id)$")
_SERIAL = re.compile(
    r"(?i)(subject|patient|participant|respondent|record|case|serial|seqn)|.*(\b|_)(no|nr|key|code)\.?"
)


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
    lost_cells: bool = False
    """Whether text, dates or rows with gaps were left out."""
    gaps: NDArray[np.bool_] | None = None
    """In a table of spins, the cells that are missing. Their values are of spins that are down."""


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


def typed_table(data: Any, narrow: bool = False) -> TypedTable | None:
    """None for an array."""
    if isinstance(data, str | os.PathLike):
        from pfcore._data._reader._layout import Options
        from pfcore._data._reader._table_file import read_file

        return read_file(Path(data), Options(narrow=narrow))
    return data if isinstance(data, TypedTable) else _frames.typed_frame(data)


def _in_rows(cells: NDArray[Any]) -> NDArray[Any]:
    if cells.ndim not in (1, 2) or cells.size == 0:
        raise ValueError(f"data must have shape (rows, columns) or (rows,), got {cells.shape}")
    return cells.reshape(len(cells), -1)


def array_as_columns(data: Any) -> TypedTable:
    """For an array that may hold text and gaps."""
    import pandas

    cells = _in_rows(data if isinstance(data, np.ndarray) else np.array(data, object))
    frame = pandas.DataFrame(cells, columns=default_names(cells.shape[1]))
    return _frames.typed_frame(frame.infer_objects())


def as_table(data: Any, columns: Columns | None = None, spin_gaps: bool = False) -> Table:
    """With ``spin_gaps``, a table of spins keeps its rows with gaps."""
    if typed := typed_table(data, columns is None):
        return _from_columns(typed, columns, spin_gaps)
    values = _in_rows(_checks.numeric("data", data))
    names = default_names(values.shape[1])
    chosen: Any = slice(None)
    if columns is not None:
        chosen = column_indices(columns, names)
        values, names = values[:, chosen], tuple(names[k] for k in chosen)
    boolean = np.asarray(data).dtype == bool
    hidden: Any = (
        np.ma.getmaskarray(data).reshape(len(values), -1)[:, chosen]
        if np.ma.is_masked(data)
        else None
    )
    if spin_gaps and (
        spins := _binary.spins_with_gaps(
            values if hidden is None else np.where(hidden, np.nan, values)
        )
    ):
        return Table(spins[0], names, boolean=boolean, gaps=spins[1])
    if hidden is not None:
        masked = hidden.any(axis=1)
        if masked.all():
            raise ValueError("every row of data has a masked value; choose columns")
        notes = [f"left out {masked.sum():,} of {len(values):,} rows, with masked values"] * bool(
            masked.any()
        )
        return Table(_checks.finite("data", values[~masked]), names, notes, ~masked, boolean)
    return Table(_checks.finite("data", values), names, boolean=boolean)


def _from_columns(typed: TypedTable, columns: Columns | None, spin_gaps: bool) -> Table:
    notes = list(typed.notes)
    _frames.check_width(len(typed.frame.columns) * (columns is None))
    frame = _with_bits_split(typed.frame, notes)
    names = list(frame.columns)
    if len(frame) == 0:
        raise ValueError("data has no rows")
    chosen = names if columns is None else [names[k] for k in column_indices(columns, names)]
    kept: dict[str, Array] = {}
    flags, lost = _flag_columns(frame, chosen, columns is not None), False
    for name in chosen:
        values, problem = flags.get(name), ""
        if values is None and (values := numeric_column(frame[name], name)) is None:
            problem = "holds dates or times" if frame[name].dtype.kind in "mM" else "holds text"
            lists = _frames.holds_lists(frame[name])
            problem, lost = "holds lists or records" if lists else problem, lost or not lists
        elif np.isnan(values).all():
            problem = "is empty"
        elif columns is None and len(names) > 1 and numbers_rows(values, name, typed):
            problem = "numbers the rows"
        elif columns is None and len(names) > 1 and is_identifier(values, name):
            problem = "holds identifiers" * typed.is_file
            notes += [f"column {name!r} looks like identifiers, but is fitted"] * (not problem)
        if problem and columns is not None:
            raise ValueError(f"columns has {name!r}, which {problem}")
        if problem or values is None:
            notes.append(f"left out column {name!r}, which {problem}")
        elif (infinite := np.isinf(values)).any():
            raise ValueError(f"column {name!r} of data is infinite in row {infinite.argmax() + 1}")
        else:
            kept[name] = values
    if not kept:
        raise ValueError("data has no column of numbers to fit: " + "; ".join(notes))
    others = [name for name, values in kept.items() if not _binary.has_two_values(values)]
    if (
        columns is None
        and len(others) == 1 < len(kept) - 1
        and _binary.numbers_subjects(kept[others[0]])
    ):
        del kept[others[0]]
        notes = [note for note in notes if not note.startswith(f"column {others[0]!r} looks")]
        notes.append(f"left out column {others[0]!r}, which numbers the rows of a binary table")
    for name in filter(kept.__contains__, flags):
        one = next(iter(frame[name][flags[name] == 1]), None)
        if isinstance(one, str) and one.strip().lower() not in _frames.FLAG_WORDS:
            notes.append(f"in column {name!r}, {one!r} was read as 1")
    boolean = all(frame[name].dtype.kind == "b" for name in kept)
    gaps = {name: np.isnan(values) for name, values in kept.items() if np.isnan(values).any()}
    if gaps and spin_gaps and (spins := _binary.spins_with_gaps(np.column_stack([*kept.values()]))):
        return Table(spins[0], tuple(kept), notes, None, boolean, typed.index, lost, spins[1])
    complete, where = ~np.any(list(gaps.values()), axis=0), ", ".join(map(repr, gaps))
    if not complete.any():
        raise ValueError(f"every row of data has a missing value, in {where}; choose columns")
    if gaps:
        notes.append(
            f"left out {(~complete).sum():,} of {len(frame):,} rows, with missing values in {where}"
        )
    table = np.empty((complete.sum() if gaps else len(frame), len(kept)), order="F")
    for k, values in enumerate(kept.values()):
        table[:, k] = values[complete] if gaps else values
    rows = complete if gaps else None
    return Table(table, tuple(kept), notes, rows, boolean, typed.index, lost or bool(gaps))


def _with_bits_split(frame: Any, notes: list[str]) -> Any:
    """A lone column of text such as 01001 has a spin in each place."""
    if len(frame.columns) != 1 or len(frame) == 0 or not isinstance(first := frame.iloc[0, 0], str):
        return frame
    cells = frame.iloc[:, 0].astype("string")
    if (
        not 1 < len(first) <= _frames.MAX_COLUMNS
        or not cells.str.fullmatch(f"[01]{{{len(first)}}}").fillna(False).all()
    ):
        return frame
    notes.append(f"rows such as {first[:20]} were read as {len(first)} binary columns")
    bits = np.frombuffer("".join(cells).encode(), np.uint8).reshape(len(frame), -1) - ord("0")
    return type(frame)(bits, columns=default_names(len(first)))


def _flag_columns(frame: Any, names: list[str], are_asked_for: bool) -> dict[str, Array]:
    """Categories and yes-or-no columns count if they are asked for, or the rest are binary."""
    flags = {}
    for name in sorted(names, key=lambda name: frame[name].dtype.kind == "O"):
        column = frame[name]
        if hasattr(column, "cat") and column.cat.categories.dtype.kind in "biuf":
            if are_asked_for or frame.shape[1] == 1 or len(column.cat.categories) == 2:
                flags[name] = column.astype(np.float64).to_numpy()
        elif column.dtype.kind in "biuf":
            values = column.to_numpy(np.float64, na_value=np.nan)
            if not (
                are_asked_for or _binary.has_two_values(values) or _binary.numbers_subjects(values)
            ):
                return {}
        elif (ones := _frames.as_flags(column)) is not None:
            flags[name] = ones
    return flags


def numeric_column(column: Any, name: str) -> Array | None:
    """None for text. Text among numbers is an error: it is a typo or an unknown marker."""
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=np.float64, na_value=np.nan)
    if column.dtype != object or isinstance(column.iloc[0], list | dict):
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


def _whole(values: Array) -> Array:
    """The values that are not missing, if all are whole."""
    if (values[:100] > np.floor(values[:100])).any():
        return values[:0]
    values = values[~np.isnan(values)]
    return values if np.isfinite(values).all() and (values == values.round()).all() else values[:0]


def numbers_rows(values: Array, name: str, table: TypedTable) -> bool:
    if len(values := _whole(values)) < 3:
        return False
    if name.lower() in _ROW_LABELS or name in table.unnamed:
        # An index starts again in each part of a table that was joined from several.
        return len(np.unique(values)) == len(values) or bool(np.mean(np.diff(values) == 1) > 0.8)
    return bool(values[0] in (0, 1) and (np.diff(values) == 1).all())


def is_identifier(values: Array, name: str) -> bool:
    if not (_IDENTIFIER.search(name) or _SERIAL.fullmatch(name)):
        return False
    distinct = len(np.unique(values := _whole(values)))
    return distinct > 2 and (distinct == len(values) or bool(_IDENTIFIER.search(name)))
