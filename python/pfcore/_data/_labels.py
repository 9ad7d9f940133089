"""Putting labelled values in the order of what they belong to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from pfcore._base._errors import warn
from pfcore._data._frames import is_pandas


def labelled(values: Any) -> dict[str, Any] | None:
    """The entries of a dict, or of a Series whose labels are text."""
    if isinstance(values, Mapping):
        return {str(label): value for label, value in values.items()}
    if (
        is_pandas(values)
        and values.ndim == 1
        and values.index.is_unique
        and all(isinstance(label, str) for label in values.index)
    ):
        return dict(values.items())
    return None


def in_order(name: str, values: Any, labels: Sequence[str], default: Any = None) -> Any:
    """With a ``default``, labels may be left out."""
    entries = labelled(values)
    if entries is None:
        return values
    if len(set(labels)) == len(labels) and (
        set(entries) == set(labels) or (default is not None and set(entries) < set(labels))
    ):
        return [entries.get(label, default) for label in labels]
    mismatch = (
        f"{name} has the labels {list(entries)[:8]}, but the names to match are {list(labels)[:8]}"
    )
    if isinstance(values, Mapping):
        raise ValueError(mismatch)
    warn(f"{mismatch}, so it is taken in order; pass an array if that is meant")
    return values


def along_rows(name: str, values: Any, index: Any) -> Any:
    """For values that belong to the rows of a table with this pandas index."""
    if index is None or not is_pandas(values) or values.ndim != 1 or values.index.equals(index):
        return values
    if values.index.is_unique and index.isin(values.index).all():
        return values.reindex(index)
    raise ValueError(
        f"the index of {name} does not match that of data; to take them in order, give "
        f"{name}.to_numpy()"
    )
