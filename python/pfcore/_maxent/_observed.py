"""The moments of rows under a given family."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfcore._base._checks import Array
from pfcore._data._rows import ObservedMoments, Rows
from pfcore._maxent._family import MomentFamily


def observed_in(rows: Rows, family: MomentFamily, moments: Array | None = None) -> ObservedMoments:
    """``family`` is for z. ``moments`` spares the pass over the rows that finds them."""
    if moments is None:
        moments = rows.means(lambda z: _potentials(rows, family, z), family.size).overall
    log_reference = 0.0
    if family._log_reference is not None:
        log_reference = rows.means(lambda z: _log_reference(rows, family, z), 1).overall[0]
    return ObservedMoments(moments, rows.names, rows.count, rows, log_reference)


def _potentials(rows: Rows, family: MomentFamily, z: Array) -> Array:
    _require(family._allows(z), rows, z, "which is not one of the family's states")
    values = family.statistics(z)
    _require(np.isfinite(values).all(axis=1), rows, z, "where a potential is not finite")
    return values


def _log_reference(rows: Rows, family: MomentFamily, z: Array) -> Array:
    values = family._log_weights(family._decoded(z))
    _require(np.isfinite(values), rows, z, "where log_reference is not finite")
    return values[:, None]


def _require(good: Any, rows: Rows, z: Array, why: str) -> None:
    if not good.all():
        row = rows.loc + rows.scale * z[good.argmin()]
        raise ValueError(f"{rows.label} holds the row {row.tolist()}, {why}")
