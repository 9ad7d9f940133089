"""Typed columns, where frames of any library join the tables that are read from files."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from pfcore._base._checks import Array

_FLAGS = [("false", "true"), ("f", "t"), ("no", "yes"), ("n", "y"), ("off", "on")]
FLAG_WORDS = {word: bool(k) for pair in _FLAGS for k, word in enumerate(pair)}
MAX_COLUMNS = 5000
FORMULA = re.compile(r"\s*(?:[=@][\s\S]|[-+][\w .,%]*[^\w .,%])")
"""Text that a spreadsheet would run. It is written after an apostrophe, and read without it."""


class Records(NamedTuple):
    """A whole file as text, with its titles and totals."""

    cells: list[list[str]]
    header: int | None
    rows: list[int]
    """The record of each of the frame's row labels."""
    names: list[str]


@dataclass(frozen=True)
class TypedTable:
    frame: Any
    """A pandas frame with distinct names."""
    notes: list[str] = field(default_factory=list)
    index: Any = None
    """The labels of the rows, if the user gave a pandas frame."""
    is_file: bool = False
    unnamed: Sequence[str] = ()
    decimal: str = "."
    records: Callable[[], Records] | None = None
    empty_rows: Any = ()
    """The labels of a file's rows that are all gaps, which the frame lacks."""
    is_alignment: bool = False
    """Whether its rows are sequences from a FASTA file."""
    day_first: bool | None = None
    source: Any = None
    """The narwhals frame that it came from."""

    def with_empty_rows(self) -> Any:
        return (
            self.frame.reindex(self.frame.index.union(self.empty_rows))
            if len(self.empty_rows)
            else self.frame
        )


def default_names(dim: int) -> tuple[str, ...]:
    return ("x",) if dim == 1 else tuple(f"x{k + 1}" for k in range(dim))


def distinct_names(labels: Iterable[Any]) -> list[str]:
    names = [str(label) or f"x{k + 1}" for k, label in enumerate(labels)]
    taken, seen = set(names), set[str]()
    for k, name in enumerate(names):
        while name in seen and names[k] in taken:
            names[k] += f".{k + 1}"
        taken.add(names[k])
        seen.add(name)
    return names


def check_width(count: int) -> None:
    if count > MAX_COLUMNS:
        raise ValueError(
            f"data has {count:,} columns, far more than can be fitted; choose columns, or check "
            "that it is not transposed"
        )


def is_pandas(data: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.DataFrame | pandas.Series)


def named_columns(data: Any) -> dict[Any, Any] | None:
    """None unless it is a table. A lazy one is collected. Memory is shared where it can be."""
    if isinstance(data, np.ndarray) and data.dtype.names:
        return {name: data[name] for name in data.dtype.names}
    if isinstance(data, Mapping) or (is_pandas(data) and data.ndim == 2):
        return dict(data.items())
    frame = _collected(data)
    return None if frame is None else {name: _as_column(frame[name]) for name in frame.columns}


def _collected(data: Any) -> Any:
    """A narwhals frame, or None."""
    if data is None or isinstance(data, np.ndarray | Sequence | Mapping | int | float):
        return None
    import narwhals.stable.v1 as narwhals

    if hasattr(data, "__arrow_c_stream__") and hasattr(data, "read_all"):
        data = data.read_all()
    elif type(data).__name__ in ("RecordBatch", "DuckDBPyRelation"):
        import pyarrow

        data = pyarrow.table(data)
    frame = narwhals.from_native(data, pass_through=True, allow_series=True)
    if isinstance(frame, narwhals.Series):
        frame = frame.alias(str(frame.name or "x")).to_frame()
    frame = frame.collect() if isinstance(frame, narwhals.LazyFrame) else frame
    return frame if isinstance(frame, narwhals.DataFrame) else None


def _as_column(series: Any) -> Any:
    import pandas

    kind, native = str(series.dtype), series.to_native()
    if is_pandas(native):
        return native
    if kind.startswith(("List", "Array", "Struct")):
        return pandas.Series(series.to_list(), dtype=object)
    if zone := getattr(series.dtype, "time_zone", None):
        in_utc = pandas.Series(
            series.dt.convert_time_zone("UTC").dt.replace_time_zone(None).to_numpy()
        )
        return in_utc.dt.tz_localize("UTC").dt.tz_convert(zone)
    if series.dtype.is_integer() and (series.null_count() or "128" in kind):
        return pandas.array(series.to_list(), None if "128" in kind else kind)
    if str(getattr(native, "type", "")) == "month_day_nano_interval":
        # DuckDB counts a month as 30 days too.
        spans = [
            each and (30 * each[0] + each[1]) * 86_400 * 10**9 + each[2]
            for each in native.to_pylist()
        ]
        return pandas.to_timedelta(spans, "ns")
    if not kind.startswith(("Categorical", "Enum")):
        return series.to_numpy()
    # Unless they are declared to be ordered, categories come in the order that they were met.
    ordered = kind.startswith("Enum") or getattr(getattr(native, "type", None), "ordered", False)
    order = series.cat.get_categories().to_list() if ordered else None
    return pandas.Categorical(series.to_list(), order, ordered)


def typed_frame(data: Any) -> Any:
    """A TypedTable, or None unless it is a table."""
    source = None if is_pandas(data) else _collected(data)
    if is_pandas(data):
        frame = data.to_frame(data.name or "x") if data.ndim == 1 else data
    elif (columns := named_columns(data if source is None else source)) is None:
        return None
    else:
        import pandas

        shapes = {name: np.shape(column) for name, column in columns.items()}
        if len(set(shapes.values())) > 1 or any(len(shape) > 1 for shape in shapes.values()):
            raise ValueError(
                f"the columns of data must have one axis and one length, got shapes {shapes}"
            )
        frame = pandas.DataFrame({k: each if shapes[k] else [each] for k, each in columns.items()})
    names = distinct_names(frame.columns)
    unnamed = [name for name, label in zip(names, frame.columns, strict=True) if not str(label)]
    frame = frame.copy(deep=False)
    frame.columns = names
    for name, dtype in frame.dtypes.items():
        if hasattr(dtype, "pyarrow_dtype") and dtype.kind not in "biufmM":
            frame[name] = frame[name].array.__arrow_array__().to_pandas().array
        elif hasattr(dtype, "fill_value"):
            frame[name] = frame[name].sparse.to_dense()
    index = data.index if is_pandas(data) else None
    return TypedTable(frame, [], index, False, unnamed, source=source)


def holds_lists(column: Any) -> bool:
    return column.dtype == object and any(
        isinstance(cell, list | dict | set | np.ndarray) for cell in column.dropna()[:100]
    )


def as_flags(column: Any) -> Array | None:
    """A pandas column of words such as yes and no, or of two categories, as 1 and 0."""
    if hasattr(column, "cat") and len(column.cat.categories) == 2:
        words = {str(each).strip().lower() for each in column.cat.categories}
        if not words <= FLAG_WORDS.keys():
            return np.where(column.isna(), np.nan, column.cat.codes)
    if column.dtype.kind != "O" or holds_lists(column) or column.iloc[:999].nunique() > 8:
        return None
    cells = column.astype("string").str.strip().str.lower()
    for no, yes in _FLAGS:
        if cells.count() and cells.dropna().isin([no, yes]).all():
            return np.where(cells.isna(), np.nan, cells.isin([yes]))
    return None
