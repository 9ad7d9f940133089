"""Matching target means to the columns of a table, without copying those that hold floats."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._data import _frames
from pfcore._data._coding import level_key
from pfcore._data._labels import in_order, labelled
from pfcore._maxent._family import check_size


@dataclass(frozen=True, eq=False)
class Indicator:
    """Of one category. A column's all share its codes, which are -1 for no listed category."""

    codes: Any
    code: int

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, rows: slice) -> Array:
        return (self.codes[rows] == self.code).astype(float)


@dataclass(frozen=True)
class Targets:
    names: list[str]
    columns: tuple[Any, ...]
    """Each is an array or an ``Indicator``."""
    means: Array
    sources: list[str]
    """The column of the table behind each. A column of categories has a target for each of them."""
    has_shares: dict[str, list[Any]]
    """For each source of categories, its columns in the table."""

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
    entries: Any = targets if isinstance(targets, Mapping) else labelled(targets)
    if entries is None or not (has_names or isinstance(targets, Mapping)):
        means = _checks.vector("targets", targets, len(table), "column of data")
        entries = dict(zip(table, means, strict=True))
    check_size("targets", sum(len(list(_flattened(each, 1))) for each in entries.values()))
    parts, has_shares = list[tuple[Any, ...]](), {}
    for key, target in entries.items():
        source = str(key)
        joined = map(str, key) if isinstance(key, tuple) else map(str.strip, source.split(","))
        names = [source] if source in table else list(joined)
        if not set(names) <= set(table):
            raise ValueError(f"targets has {key!r}, but the columns of data are {list(table)[:20]}")
        if isinstance(target, Mapping) or _frames.is_pandas(target) or len(names) > 1:
            has_shares[source] = [table[name] for name in names]
            parts += [(*part, source) for part in _categories(table, names, target)]
        else:
            parts.append((source, _numbers(table[source], source), target, source))
    if not parts or len({len(part[1]) for part in parts}) > 1 or len(parts[0][1]) == 0:
        raise ValueError(
            "data must have rows, with columns of one length, and targets must not be empty"
        )
    labels, columns, given, sources = zip(*parts, strict=True)
    means = np.concatenate(
        [
            _checks.vector(f"the target of {label!r}", mean, 1, "column")
            for label, mean in zip(labels, given, strict=True)
        ]
    )
    return Targets(list(labels), columns, means, list(sources), has_shares)


def _categories(table: dict[str, Any], names: list[str], shares: Any) -> Iterator[tuple[Any, ...]]:
    """The label, indicator and share of each category, or each combination of several columns'."""
    import pandas as pd

    listed = list(_flattened(shares, len(names)))
    for levels, _ in listed:
        if len(levels) != len(names):
            raise ValueError(
                f"the shares of {', '.join(map(repr, names))} need one category of each column "
                f"for a key, but one key is {levels!r}"
            )
    # Rows and keys get the same number for the same combination of levels.
    cells, keys = np.zeros(1, np.int64), np.zeros(len(listed), np.int64)
    for k, name in enumerate(names):
        codes, found = pd.factorize(pd.Series(table[name], copy=False))
        if len(cells) not in (1, len(codes)):
            raise ValueError("data must have rows, with columns of one length")
        if (gaps := codes < 0).any():
            raise ValueError(
                f"column {name!r} of data is missing or infinite in {gaps.sum():,} row(s), first "
                f"in row {gaps.argmax() + 1}; leave those rows out"
            )
        wanted = _places([levels[k] for levels, _ in listed], found)
        cells, keys = (
            cells * len(found) + codes if k else codes,
            np.where((wanted < 0) | (keys < 0), -1, keys * len(found) + wanted),
        )
        size = len(found)
        if k:
            cells, seen = pd.factorize(cells)
            keys, size = pd.Index(seen).get_indexer(keys), len(seen)
    places = np.full(size + 1, -1, np.int32)
    places[keys] = np.arange(len(keys))
    codes = places[cells]
    for k, (levels, share) in enumerate(listed):
        yield (
            ", ".join(f"{name} = {level}" for name, level in zip(names, levels, strict=True)),
            Indicator(codes, k),
            share,
        )


def _places(levels: list[Any], found: Any) -> Any:
    """Among a column's distinct values, or -1. Keys from JSON are text, whatever they stand for."""
    exact = {each: k for k, each in enumerate(found)}
    spelt = {level_key(each): k for k, each in enumerate(found)} | {
        str(each): k for each, k in exact.items()
    }
    return np.array(
        [exact.get(each, spelt.get(str(each), spelt.get(level_key(each), -1))) for each in levels]
    )


def _flattened(shares: Any, depth: int) -> Iterator[tuple[tuple[Any, ...], Any]]:
    """From nested dicts, a cross table, or keys such as ("F", "north") and "F,north"."""
    if not hasattr(shares, "items"):
        yield (), shares
        return
    for key, inner in (shares.T if getattr(shares, "ndim", 1) == 2 else shares).items():
        levels = key if isinstance(key, tuple) and depth > 1 else (key,)
        if isinstance(key, str) and depth > 1 and not hasattr(inner, "items"):
            levels = tuple(map(str.strip, key.split(",")))
        for rest, share in _flattened(inner, depth - len(levels)):
            yield (*levels, *rest), share


def _columns_of(data: Any) -> tuple[dict[str, Any], bool]:
    if _frames.is_pandas(data) and data.ndim == 2 and not data.columns.is_unique:
        raise ValueError(
            f"data has more than one column called {data.columns[data.columns.duplicated()][0]!r}"
        )
    if _frames.is_pandas(data):
        data = _frames.typed_frame(data).frame
    if (named := _frames.named_columns(data)) is not None:
        return {str(name): column for name, column in named.items()}, True
    values = _checks.numeric("data", data)
    if values.ndim not in (1, 2) or values.size == 0:
        raise ValueError(f"data must have shape (rows, columns) or (rows,), got {values.shape}")
    columns = values.reshape(len(values), -1).T
    return dict(zip(_frames.default_names(len(columns)), columns, strict=True)), False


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
