"""Matching target means to the columns of a table, without copying those that hold floats."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._data import _frames
from pfcore._data._labels import in_order, labelled
from pfcore._data._table import default_names


@dataclass(frozen=True)
class Targets:
    names: list[str]
    columns: tuple[Array, ...]
    means: Array
    sources: list[str]
    """The column of the table behind each. A column of categories has a target for each of them."""

    def spread(self, name: str, values: Any, default: Any) -> Any:
        """``sigma`` or ``sense``, with labels replaced by order. A column's label serves for all of
        its categories."""
        entries = labelled(values)
        if entries is None:
            return values
        if set(entries) <= {*self.names, *self.sources}:
            pairs = zip(self.names, self.sources, strict=True)
            return [entries.get(own, entries.get(source, default)) for own, source in pairs]
        return in_order(name, entries, self.names)


def matched(data: Any, targets: Any) -> Targets:
    table, has_names = _columns_of(data)
    entries = labelled(targets)
    if entries is None or not (has_names or isinstance(targets, Mapping)):
        entries = dict(
            zip(
                table, _checks.vector("targets", targets, len(table), "column of data"), strict=True
            )
        )
    names, columns, means, sources = [], [], [], []
    for source, target in entries.items():
        if source not in table:
            raise ValueError(
                f"targets has {source!r}, but the columns of data are {list(table)[:20]}"
            )
        if isinstance(target, Mapping) or _frames.is_pandas(target):
            if (
                total := _checks.finite(
                    f"the shares of {source!r}", [share for _, share in target.items()]
                ).sum()
            ) > 50:
                raise ValueError(
                    f"the shares of {source!r} must be fractions of 1, but add up to {total:g}"
                )
            parts = [
                (f"{source} = {level}", _indicator(table[source], level), share)
                for level, share in target.items()
            ]
        else:
            parts = [(source, _numbers(table[source], source), target)]
        for name, column, mean in parts:
            names.append(name)
            columns.append(column)
            means.append(_checks.vector(f"the target of {name!r}", mean, 1, "column")[0])
            sources.append(source)
    if not columns or len({column.shape for column in columns}) > 1 or columns[0].size == 0:
        raise ValueError(
            "data must have rows, with columns of one length, and targets must not be empty"
        )
    return Targets(names, tuple(columns), np.array(means), sources)


def _columns_of(data: Any) -> tuple[dict[str, Any], bool]:
    if isinstance(data, str | os.PathLike):
        from pfcore._data._table_file import read_frame

        data = read_frame(Path(data), [], None, None, None)
    if _frames.is_pandas(data) and data.ndim == 1:
        data = data.to_frame(data.name or "x")
    if _frames.is_pandas(data) and not data.columns.is_unique:
        raise ValueError(
            f"data has more than one column called {data.columns[data.columns.duplicated()][0]!r}"
        )
    if _frames.is_pandas(data) or _frames.is_table(data):
        return {str(name): column for name, column in _frames.named_columns(data).items()}, True
    values = _checks.numeric("data", data)
    if values.ndim not in (1, 2) or values.size == 0:
        raise ValueError(f"data must have shape (rows, columns) or (rows,), got {values.shape}")
    columns = values.reshape(len(values), -1).T
    return dict(zip(default_names(len(columns)), columns, strict=True)), False


def _numbers(column: Any, name: str) -> Array:
    if not (isinstance(column, np.ndarray) and column.dtype.kind in "biuf"):
        import pandas

        series = pandas.Series(column, copy=False)
        flags = (
            None
            if hasattr(series, "cat") and series.cat.categories.dtype.kind in "biuf"
            else _frames.as_flags(series)
        )
        is_words = (
            flags is not None and str(series.dropna().iloc[0]).strip().lower() in _frames.FLAG_WORDS
        )
        try:
            column = (
                flags
                if is_words
                else series.to_numpy()
                if series.dtype == np.float64
                else series.astype("Float64").to_numpy(np.float64, na_value=np.nan)
            )
        except (TypeError, ValueError):
            raise ValueError(
                f"column {name!r} does not hold numbers; give a share for each of its categories, "
                f"as in {{{name!r}: {{{series.iloc[0]!r}: 0.5}}}}"
            ) from None
    values = _checks.numeric(f"column {name!r}", column)
    if values.ndim != 1:
        raise ValueError(f"column {name!r} must have one axis, got shape {values.shape}")
    return values if values.flags.aligned and values.strides[0] > 0 else values.copy()


def _indicator(column: Any, level: Any) -> Array:
    import pandas

    series = pandas.Series(column, copy=False)
    found = series.isin([level]).to_numpy()
    if not found.any():  # As from JSON, whose keys are always text.
        found = series.astype(str).isin([str(level)]).to_numpy()
    return np.where(series.isna(), np.nan, found)
