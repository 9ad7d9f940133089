"""Finding each column's kind from its type and its values."""

from __future__ import annotations

import datetime
import re
from dataclasses import replace
from typing import Any

import numpy as np

from pfcore._base._checks import Array
from pfcore._data import _dates, _frames
from pfcore._data._coding import Coding, as_floats, level_key
from pfcore._data._frames import TypedTable
from pfcore._data._table import Columns, column_indices, is_identifier, numbers_rows, numeric_column

MOST_COLUMNS = 60
MOST_LEVELS = 1000
_FEW_VALUES = 12
_FEW_ROWS, _MANY_LABELS = 4, 30
_DURATION = r"-?\d+ days \+?\d\d:\d\d:[\d.]+"


def codings_of(
    table: TypedTable,
    columns: Columns | None,
    kinds: dict[str, str],
    notes: list[str],
    usual: str | None = None,
) -> list[Coding]:
    """Of the columns that are fitted. One that the user names is never left out. Those that are
    not in ``kinds`` have the ``usual`` kind, if there is one."""
    names = list(table.frame.columns)
    chosen = names if columns is None else [names[k] for k in column_indices(columns, names)]
    codings = []
    for name in chosen:
        column, is_named = table.frame[name], columns is not None or name in kinds
        found = _coding(name, column, kinds.get(name, usual), table.day_first, notes)
        if isinstance(found, Coding) and not is_named and len(names) > 1:
            found = _reason_to_leave_out(found, table, usual is None) or found
        if isinstance(found, Coding):
            codings.append(found)
        elif is_named:
            raise ValueError(f"column {name!r} cannot be fitted, since it {found}")
        else:
            notes.append(f"left out column {name!r}, which {found}")
    if not codings:
        raise ValueError("data has no column to fit: " + "; ".join(notes))
    if len(codings) > MOST_COLUMNS and usual is None:
        raise ValueError(
            f"data has {len(codings):,} columns, but Tabular takes {MOST_COLUMNS}; choose columns"
        )
    return codings


def holds_only_categories(table: TypedTable) -> bool:
    """Whether it has no numbers, and some column has more than two levels that recur."""
    if len(table.frame) == 0:
        return False
    columns = dict(table.frame.items())
    for name, column in columns.items():
        is_text = column.dtype.kind == "O" and not _frames.holds_lists(column)
        if not (column.dtype.kind == "b" or (is_text and numeric_column(column, name) is None)):
            return False
    recurring = ((column.value_counts() > 1).sum() for column in columns.values())
    return table.is_alignment or (len(columns) > 1 and max(recurring) > 2)


def _coding(
    name: str, column: Any, kind: str | None, day_first: bool | None, notes: list[str]
) -> Coding | str:
    """Or the reason why there is none."""
    present, dtype = column.dropna(), str(column.dtype)
    if present.empty:
        return "is empty"
    if _frames.holds_lists(column) or column.dtype.kind == "c":
        return "holds lists, records or complex numbers"
    # A float would change the last digits of long codes.
    if column.dtype.kind in "iu" and max(-int(present.min()), int(present.max())) > 2**53:
        kind = kind or ("category" if 2 * present.nunique() < len(present) else None)
    may_be_dates = kind is None or (kind != "category" and column.dtype.kind not in "iuf")
    if may_be_dates and (dates := _date_coding(name, present, day_first)):
        return dates
    is_flag = column.dtype.kind == "b" or isinstance(present.iloc[0], bool | np.bool_)
    if kind in ("real", "count"):
        return Coding(name, kind, "float64" if is_flag or column.dtype.kind == "O" else dtype)
    if kind != "category" and not is_flag and numeric_column(column, name) is not None:
        values = as_floats(present)
        if np.isinf(values).any():
            raise ValueError(f"column {name!r} of data holds an infinite value; make it a gap")
        return Coding(
            name, kind or _kind_of_numbers(values), "float64" if dtype == "object" else dtype
        )
    if dtype == "category":
        if len(column.cat.categories) > MOST_LEVELS:
            column = column.cat.remove_unused_categories()
        levels, ranked = column.cat.categories.tolist(), bool(column.cat.ordered)
    else:
        by_key = {level_key(level): level for level in present.drop_duplicates().tolist()[::-1]}
        levels, ranked = (
            sorted((level for key, level in by_key.items() if key), key=level_key),
            False,
        )
        if kind == "ordered" and len(levels) > 2:
            notes.append(
                f"the levels of {name!r} were put in alphabetical order; for another, make the "
                "column an ordered pandas categorical"
            )
    if not 0 < len(levels) <= MOST_LEVELS:
        return f"has {len(levels):,} distinct texts, not 1 to {MOST_LEVELS:,}"
    kind = kind or ("ordered" if ranked else "category")
    return Coding(name, kind, dtype, levels, are_levels_ranked=ranked)


def _kind_of_numbers(values: Array) -> str:
    distinct, counts = np.unique(values, return_counts=True)
    is_count = distinct[0] >= 0 and (distinct % 1 == 0).all() and (np.diff(distinct) == 1).any()
    # Counts thin out toward a largest value that more rows would exceed; a rating scale does not.
    thins_out = is_count and distinct[0] <= 1 and counts[-1] < 0.02 * len(values)
    if len(distinct) <= 2 or (len(distinct) <= _FEW_VALUES and counts.min() > 1 and not thins_out):
        return "ordered"
    return "count" if is_count else "real"


def _date_coding(name: str, present: Any, day_first: bool | None) -> Coding | None:
    import pandas as pd

    coding, first = Coding(name, "real", str(present.dtype), unit="seconds"), present.iloc[0]
    if present.dtype.kind == "m":
        return coding
    if hasattr(present, "cat"):
        return None
    if present.dtype.kind in "iuf":
        if not (
            present.between(15e6, 22e6).all() and (present % 1 == 0).all() and present.nunique() > 5
        ):
            return None
        if pd.to_datetime(
            present.astype(int).astype(str), format="%Y%m%d", errors="coerce"
        ).hasnans:
            return None
        coding = replace(coding, date_format="%Y%m%d")
    elif isinstance(first, str):
        cells = present.drop_duplicates().astype(str)
        if re.fullmatch(_DURATION, first) and cells.str.fullmatch(_DURATION).all():
            return replace(coding, dtype="timedelta64[us]")
        if not (spelling := _dates.spelling_of(name, cells, day_first)):
            return None
        coding = replace(coding, date_format=spelling)
    elif isinstance(first, datetime.datetime):
        # A model's file holds a zone by its name, or else by its offset.
        if first.tzinfo is not None and (present.dtype == object or coding.zone is None):
            zone = getattr(first.tzinfo, "key", None) or _dates.zone_of(f"%{{{first:%z}}}")
            coding = replace(coding, dtype=f"datetime64[us, {zone}]")
        elif present.dtype == object:
            coding = replace(coding, dtype="datetime64[us]")
    elif not (present.dtype.kind == "M" or isinstance(first, datetime.date)):
        return None
    times = (1e6 * coding.encode(present)).astype("datetime64[us]")
    return (
        replace(coding, unit="months") if (times == times.astype("datetime64[M]")).all() else coding
    )


def _reason_to_leave_out(coding: Coding, table: TypedTable, takes_many_levels: bool) -> str | None:
    column = table.frame[coding.name]
    if coding.levels is not None:
        counts = column.value_counts()
        singles = (counts == 1).sum()
        if singles > max(8, counts.sum() / 2):
            return "holds names or free text"
        # As the addresses of repeat customers do. A long tail of rare levels covers few rows.
        few = counts[(counts > 0) & (counts <= _FEW_ROWS)]
        is_sparse = (
            len(few) > max(_MANY_LABELS, (counts > 0).sum() / 2) and few.sum() > counts.sum() / 6
        )
        return "holds identifiers" if is_sparse and takes_many_levels else None
    if coding.unit:
        return None
    if numbers_rows(values := coding.encode(column), coding.name, table):
        return "numbers the rows"
    return "holds identifiers" if is_identifier(values, coding.name) else None
