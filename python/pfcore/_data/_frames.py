"""Typed columns, where frames of any library join the tables that are read from files."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pfcore._base._checks import Array

_FLAGS = [("false", "true"), ("f", "t"), ("no", "yes"), ("n", "y"), ("off", "on")]
FLAG_WORDS = {word: bool(k) for pair in _FLAGS for k, word in enumerate(pair)}
MAX_COLUMNS = 5000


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
    cells_as_written: Callable[[], Any] | None = None
    is_alignment: bool = False
    """Whether its rows are sequences from a FASTA file."""


def default_names(dim: int) -> tuple[str, ...]:
    return ("x",) if dim == 1 else tuple(f"x{k + 1}" for k in range(dim))


def distinct_names(labels: Iterable[Any]) -> list[str]:
    names = [str(label) or f"x{k + 1}" for k, label in enumerate(labels)]
    first = {name: k for k, name in reversed(list(enumerate(names)))}
    return [name if first[name] == k else f"{name}.{k + 1}" for k, name in enumerate(names)]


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
    if data is None or isinstance(data, np.ndarray | Sequence | int | float):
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
    if not isinstance(frame, narwhals.DataFrame):
        return None
    return {name: _as_column(frame[name]) for name in frame.columns}


def _as_column(series: Any) -> Any:
    import pandas

    kind, native = str(series.dtype), series.to_native()
    if is_pandas(native):
        return native
    if kind.startswith(("List", "Array", "Struct")):
        return pandas.Series(series.to_list(), dtype=object)
    if not kind.startswith(("Categorical", "Enum")):
        return series.to_numpy()
    # Unless they are declared to be ordered, categories come in the order that they were met.
    ordered = kind.startswith("Enum") or getattr(getattr(native, "type", None), "ordered", False)
    order = series.cat.get_categories().to_list() if ordered else None
    return pandas.Categorical(series.to_list(), order, ordered)


def typed_frame(data: Any) -> Any:
    """A TypedTable, or None unless it is a table."""
    if is_pandas(data):
        frame = data.to_frame(data.name or "x") if data.ndim == 1 else data
    elif (columns := named_columns(data)) is None:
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
    return TypedTable(frame, [], data.index if is_pandas(data) else None, False, unnamed)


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
