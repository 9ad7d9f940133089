"""The family for tables of categories and for aligned sequences."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pfcore._base import _checks
from pfcore._maxent._edges import Edges, checked_edges, positions
from pfcore._maxent._family import Family

MOST_COLUMNS, MOST_LEVELS = 1000, 32


class Potts(Family):
    """Distributions of categories, with a field for each level and a coupling for each pair of
    levels in two columns. It takes a table, or the path of an aligned FASTA file.

    Args:
        identity: Rows that agree in at least this share of their columns share one row's weight.
            0.8 is usual for sequences.
        edges: The pairs of columns that may be coupled, by name or position. By default all may.
    """

    __module__ = "pfcore"

    def __init__(self, *, identity: float | None = None, edges: Edges = None) -> None:
        self._identity = None if identity is None else _checks.positive("identity", identity)
        if self._identity is not None and self._identity > 1:
            raise ValueError(f"identity must be a share of at most 1, such as 0.8, got {identity}")
        self._edges = checked_edges(edges)
        self._support = np.array([[-np.inf, np.inf]])

    def _for_dim(self, dim: int) -> Potts:
        sized = copy.copy(self)
        sized._support = np.tile(self._support[0], (dim, 1))
        return sized

    def _coupled(self, names: Sequence[str]) -> NDArray[np.bool_]:
        if self._edges is None:
            return ~np.eye(len(names), dtype=bool)
        coupled = np.zeros((len(names), len(names)), bool)
        for first, second in positions(self._edges, names):
            coupled[first, second] = coupled[second, first] = True
        return coupled

    def _description(self) -> dict[str, Any]:
        return {"kind": "potts", "n": self.dim, "identity": self._identity, "edges": self._edges}

    def __repr__(self) -> str:
        parts = [f"identity={self._identity}"] * (self._identity is not None)
        return f"Potts({', '.join(parts + ['edges=...'] * (self._edges is not None))})"
