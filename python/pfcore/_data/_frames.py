"""Any kind of table with named columns, as a pandas DataFrame."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from pfcore._base._checks import Array

_FLAGS = [("false", "true"), ("f", "t"), ("no", "yes"), ("n", "y"), ("off", "on")]
FLAG_WORDS = frozenset(word for pair in _FLAGS for word in pair)


def is_pandas(data: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.DataFrame | pandas.Series)


def _through_narwhals(data: object) -> Any:
    """None unless it is a frame or a series of some library."""
    if data is None or isinstance(data, np.ndarray | list | tuple | range | str | int | float):
        return None
    import narwhals.stable.v1 as narwhals

    wrapped = narwhals.from_native(data, pass_through=True, allow_series=True)
    if isinstance(wrapped, narwhals.Series):
        return wrapped.alias(wrapped.name or "x").to_frame()
    if isinstance(wrapped, narwhals.LazyFrame):
        return wrapped.collect()
    return wrapped if isinstance(wrapped, narwhals.DataFrame) else None


def is_table(data: object) -> bool:
    """Whether it has named columns, and is not from pandas."""
    if isinstance(data, np.ndarray):
        return data.dtype.names is not None
    return not is_pandas(data) and (
        isinstance(data, Mapping) or _through_narwhals(data) is not None
    )


def named_columns(data: Any) -> dict[Any, Any]:
    """Of a table. They share its memory where the library allows."""
    if isinstance(data, np.ndarray):
        return {name: data[name] for name in data.dtype.names or ()}
    if isinstance(data, Mapping) or is_pandas(data):
        return dict(data.items())
    frame = _through_narwhals(data)
    return {name: _as_column(frame[name]) for name in frame.columns}


def _as_column(series: Any) -> Any:
    if not str(series.dtype).startswith(("Categorical", "Enum")):
        return series.to_numpy()
    import pandas

    # Only an enumeration's order means anything.
    order = series.cat.get_categories().to_list() if str(series.dtype).startswith("Enum") else None
    return pandas.Categorical(series.to_list(), order)


def as_frame(data: Any) -> Any:
    import pandas

    columns = named_columns(data)
    shapes = {name: np.shape(column) for name, column in columns.items()}
    if len(set(shapes.values())) > 1 or any(len(shape) > 1 for shape in shapes.values()):
        raise ValueError(
            f"the columns of data must have one axis and one length, got shapes {shapes}"
        )
    return pandas.DataFrame(
        {name: column if np.ndim(column) else [column] for name, column in columns.items()}
    )


def column_labels(data: Any) -> tuple[str, ...] | None:
    if is_pandas(data):
        return tuple(map(str, data.columns)) if data.ndim == 2 else None
    return tuple(map(str, named_columns(data))) if is_table(data) else None


def as_flags(column: Any) -> Array | None:
    """A pandas column of words such as yes and no, or of two categories, as 1 and 0."""
    if hasattr(column, "cat") and len(column.cat.categories) == 2:
        words = {str(each).strip().lower() for each in column.cat.categories}
        if not words <= FLAG_WORDS:
            return np.where(column.isna(), np.nan, column.cat.codes)
    if column.dtype.kind != "O" or column.nunique() > 8:
        return None
    cells = column.astype("string").str.strip().str.lower()
    for no, yes in _FLAGS:
        if cells.count() and cells.dropna().isin([no, yes]).all():
            return np.where(cells.isna(), np.nan, cells.isin([yes]))
    return None


def with_flags(frame: Any) -> Any:
    """With any such columns as numbers."""
    if frame.ndim == 1 or all(dtype.kind in "biuf" for dtype in frame.dtypes):
        return frame
    return frame.apply(lambda column: column if (flags := as_flags(column)) is None else flags)
