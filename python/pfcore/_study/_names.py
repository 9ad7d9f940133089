"""Variables that a dict has named."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, SupportsIndex

import numpy as np

from pfcore._base._checks import Array
from pfcore._base._pickling import pickled
from pfcore._base._text import printable
from pfcore._data._frames import is_pandas

Names = tuple[str, ...]
MOST_LEVELS = 100


@pickled
class NamesWithLevels(Names):
    """Where some variables are categories. Each of those is held as the index of its level."""

    levels: dict[str, list[str]]


def levels_of(names: Names | None) -> dict[str, list[str]]:
    return getattr(names, "levels", {})


def with_levels(names: Names | None, bounds: Any) -> Names | None:
    """A list of strings among the ``bounds`` gives the levels of a category."""
    entries = bounds.items() if isinstance(bounds, Mapping) else ()
    levels = {name: _checked_levels(name, entry) for name, entry in entries if lists_levels(entry)}
    if not levels or names is None:
        return names
    found = NamesWithLevels(names)
    found.levels = levels
    return found


def lists_levels(entry: Any) -> bool:
    is_list = isinstance(entry, list | tuple) or getattr(entry, "ndim", 0) == 1
    return is_list and (len(entry) == 0 or any(isinstance(each, str) for each in entry))


def _checked_levels(name: str, entry: Any) -> list[str]:
    if not all(isinstance(each, str) for each in entry):
        raise ValueError(f"the levels of {name!r} must all be strings, got {list(entry)}")
    levels = [str(each) for each in entry]
    if not 0 < len(levels) <= MOST_LEVELS:
        raise ValueError(
            f"{name!r} needs 1 to {MOST_LEVELS} levels, but has {len(levels) or 'an empty list'}"
        )
    for level in levels:
        if levels.count(level) > 1:
            raise ValueError(f"the level {level!r} of {name!r} is repeated")
    return levels


def _coded(argument: str, name: str, given: Any, levels: list[str], by_name: bool) -> Any:
    """Numbers are indexes, unless they come ``by_name`` and a file has made them of a level such as
    "2". An earlier call at another level gets an index that is out of bounds."""

    def code(level: Any) -> Any:
        if not isinstance(level, str):
            spelt = [
                k
                for k, each in enumerate(levels)
                if by_name and each in (f"{level}", f"{level}".removesuffix(".0"))
            ]
            return spelt[0] if spelt else level
        if level not in levels and not argument.startswith("evaluations"):
            raise ValueError(
                f"{argument} gives {name!r} the level {level!r}, but its levels are {levels}"
            )
        return levels.index(level) if level in levels else -1

    return np.vectorize(code, otypes=[float])(np.asarray(given, object))


def checked_names(argument: str, value: Any) -> Names | None:
    """The keys of a dict."""
    if not isinstance(value, Mapping):
        return None
    if not value or not all(isinstance(key, str) for key in value):
        raise ValueError(
            f"{argument} as a dict needs the variables' names as its keys, got {list(value)}"
        )
    return tuple(value)


def names_of(x0: Any, bounds: Any) -> Names | None:
    """In the order of ``bounds`` if it names them all, and otherwise of ``x0``."""
    given = checked_names("bounds", bounds), checked_names("x0", x0)
    return with_levels(max(filter(None, given), key=len, default=None), bounds)


def in_order(argument: str, value: Any, names: Names | None, default: Any = ...) -> Any:
    """A dict's entries as a list. With a ``default``, variables may be left out."""
    if not isinstance(value, Mapping):
        return value
    if names is None:
        raise ValueError(f"{argument} is a dict, so bounds or x0 must name the variables")
    for key in value:
        if key not in names:
            raise ValueError(f"{argument} names {key!r}, but the variables are {list(names)}")
    for name in names:
        if name not in value and default is ...:
            raise ValueError(f"{argument} has no entry for {name!r}")
    return [value.get(name, default) for name in names]


def as_rows(argument: str, points: Any, names: Names | None) -> Any:
    """A dict of numbers or columns, a list of dicts, a Series or a frame, with its variables in
    order."""
    points = _by_label(points, names)
    if isinstance(points, list | tuple):
        points = [_by_label(each, names) for each in points]
    if names is not None and hasattr(points, "columns"):
        points = {name: np.asarray(points[name]) for name in names if name in points.columns}
    levels = levels_of(names)
    if isinstance(points, Mapping):
        points = {
            name: _coded(argument, name, entry, levels[name], True) if name in levels else entry
            for name, entry in points.items()
        }
        try:
            return np.stack(np.broadcast_arrays(*in_order(argument, points, names)), axis=-1)
        except ValueError as error:
            raise ValueError(
                str(error) if argument in str(error) else f"{argument}'s entries differ in length"
            ) from None
    if isinstance(points, Sequence) and any(isinstance(each, Mapping) for each in points):
        return [as_rows(argument, each, names) for each in points]
    if names and levels and np.shape(table := np.array(points, object))[-1:] == (len(names),):
        for name in levels:
            axis = names.index(name)
            table[..., axis] = _coded(argument, name, table[..., axis], levels[name], False)
        return table
    return points


def _by_label(point: Any, names: Names | None) -> Any:
    """A Series whose labels are variables stands for a dict."""
    if names is None or not is_pandas(point) or point.ndim != 1:
        return point
    return {name: point[name] for name in names if name in point.index} or point


def aligned(argument: str, values: Any, x: Any) -> Any:
    """A Series or frame whose index holds each row of ``x`` once, in the order of those rows."""
    if not is_pandas(values):
        return values
    rows = list(x.index if is_pandas(x) and len(x) == len(values) else range(len(values)))
    if list(values.index) == rows or not values.index.is_unique or set(values.index) != set(rows):
        return values
    if x is not None and not is_pandas(x):
        raise ValueError(
            f"the index of {argument} is out of order, so it is not clear how it goes with x; use "
            "its sort_index() if it counts the rows of x, and else its to_numpy()"
        )
    return values.loc[rows]


def as_dict(x: Array, names: Names, whole: Sequence[bool]) -> dict[str, Any]:
    """Numbers for one point, and columns for rows of them."""
    columns = x.tolist() if x.ndim == 1 else list(x.T.copy())
    point = {
        name: (round(each) if x.ndim == 1 else each.astype(np.int64)) if is_whole else each
        for name, each, is_whole in zip(names, columns, whole, strict=True)
    }
    for name, levels in levels_of(names).items():
        point[name] = levels[point[name]] if x.ndim == 1 else np.array(levels)[point[name]]
    return point


def label(names: Names | None, axis: SupportsIndex, unnamed: str = "variable {}") -> str:
    return unnamed.format(axis) if names is None else printable(names[axis])


class NamedPoint(np.ndarray):
    """What a constraint gets: an array whose entries can also be read by name."""

    names: Names = ()

    @classmethod
    def of(cls, x: Array, names: Names) -> NamedPoint:
        point = x.view(cls)
        point.names = names
        return point

    def keys(self) -> Iterator[str]:
        return iter(self.names)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key not in self.names:
            raise KeyError(key)
        if not isinstance(key, str):
            return self.view(np.ndarray)[key]
        entry, levels = self.view(np.ndarray)[self.names.index(key)], levels_of(self.names)
        return levels[key][round(entry)] if key in levels else entry
