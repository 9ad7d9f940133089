"""The pairs of columns that a pairwise family may couple."""

from __future__ import annotations

import numbers
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

Edges: TypeAlias = "Iterable[Sequence[str | int]] | None"
Pairs: TypeAlias = "list[list[str | int]]"


def checked_edges(edges: Any) -> Pairs | None:
    if edges is not None and not isinstance(edges, Iterable):
        raise ValueError(f"edges must be a list of pairs of columns, got {edges!r}")
    return None if edges is None else [_checked_pair(each) for each in edges]


def _checked_pair(pair: Any) -> list[str | int]:
    if isinstance(pair, str) or not isinstance(pair, Iterable) or len(ends := list(pair)) != 2:
        raise ValueError(f"edges must hold pairs of columns, such as ('a', 'b'), got {pair!r}")
    return [int(each) if isinstance(each, numbers.Integral) else str(each) for each in ends]


def positions(edges: Pairs, names: Sequence[str]) -> Any:
    """Each pair once, in the order given, with the earlier column first."""
    places: dict[str | int, int] = {name: k for k, name in enumerate(names)}
    places |= {k: k for k in range(len(names))}
    found = {}
    for pair in edges:
        if missing := [each for each in pair if each not in places]:
            raise ValueError(f"edges has {missing[0]!r}, which is not a column that is fitted")
        first, second = sorted(places[each] for each in pair)
        if first == second:
            raise ValueError(f"edges joins column {names[first]!r} to itself")
        found[first, second] = [first, second]
    return list(found.values())
