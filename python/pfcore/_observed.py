"""The moments of rows under a given family."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._checks import Array
from ._family import Family
from ._ising import Ising, check_binary, with_ghost
from ._polynomial import Polynomial
from ._potentials import Potentials
from ._rows import Observed, Rows


def observe(rows: Rows, family: Family) -> tuple[Family, Observed]:
    """Both are for z. Only for monomials is that standardised: other potentials have own units."""
    if isinstance(family, Polynomial):
        rows.check_within(family.support)
        rows.measure()
        family = family._standardised(rows.loc, rows.scale)
    elif isinstance(family, Potentials) and family._states is None:
        rows.check_within(family.support)
    if isinstance(family, Ising):
        check_binary(rows.label, rows.x, rows.names)
        products = rows.mean_products(with_ghost)
        moments = products[np.triu_indices(len(products), 1)]
    else:
        moments = rows.means(lambda z: _potentials(rows, family, z), family.size).overall
    log_reference = 0.0
    if family._log_reference is not None:
        log_reference = rows.means(lambda z: _log_reference(rows, family, z), 1).overall[0]
    return family, Observed(moments, rows.names, rows.count, rows, log_reference)


def _potentials(rows: Rows, family: Family, z: Array) -> Array:
    if isinstance(family, Potentials) and family._states is not None:
        _require(family._states.find(z) >= 0, rows, z, "which is not one of the family's states")
    values = family.statistics(z)
    _require(np.isfinite(values).all(axis=1), rows, z, "where a potential is not finite")
    return values


def _log_reference(rows: Rows, family: Family, z: Array) -> Array:
    values = family._log_weights(with_ghost(z)[:, 1:] if isinstance(family, Ising) else z)
    _require(np.isfinite(values), rows, z, "where log_reference is not finite")
    return values[:, None]


def _require(good: Any, rows: Rows, z: Array, why: str) -> None:
    if not good.all():
        row = rows.loc + rows.scale * z[good.argmin()]
        raise ValueError(f"{rows.label} holds the row {row.tolist()}, {why}")
