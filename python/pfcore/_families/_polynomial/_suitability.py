"""Noticing tables that monomials describe poorly, although their moments are matched."""

from __future__ import annotations

import numpy as np

from pfcore._base._checks import Array
from pfcore._data._rows import Rows
from pfcore._maxent._kind import Fitted

_DRAWS = 4000
_MOST_ROWS = 200_000
# An exponential density has 9, and a Gaussian 3.
_HEAVY_KURTOSIS = 12
_MUCH_MASS = 0.02
# Were the fit right, so many rows would all stay short of a point once in 3,000 tables.
_MISSING_ROWS = 8


def complaint(rows: Rows, fitted: Fitted, threads: int) -> str | None:
    """What is wrong with the worst column, if anything."""
    few = rows.standardised().thinned(_MOST_ROWS)
    kurtoses = few.means(lambda z: np.square(z * z), rows.dim).overall
    if kurtoses.max() > _HEAVY_KURTOSIS:
        return (
            f"column {rows.names[kurtoses.argmax()]!r} has heavy tails or outliers, to which "
            "monomials give almost no density"
        )
    if not fitted.report.converged:
        return None
    x = rows.loc + rows.scale * fitted.density.sample(_DRAWS, np.random.default_rng(0), threads)
    shares: Array = np.array([(x < rows.least).mean(axis=0), (x > rows.most).mean(axis=0)])
    side, column = np.unravel_index(shares.argmax(), shares.shape)
    if shares.max() <= max(_MUCH_MASS, (_MISSING_ROWS + np.log(rows.dim)) / rows.count):
        return None
    edge = f"above {rows.most[column]:.4g}" if side else f"below {rows.least[column]:.4g}"
    return (
        f"the fit puts {shares.max():.0%} of column {rows.names[column]!r} {edge}, where there "
        "are no rows"
    )
