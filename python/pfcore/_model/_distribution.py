"""What a model and its marginals share: evaluation, in the user's units."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pfcore._base import _checks
from pfcore._base._checks import Array, Seed
from pfcore._data._coding import UNSEEN, Coding
from pfcore._data._frames import as_flags, is_pandas, typed_frame
from pfcore._data._labels import labelled
from pfcore._data._table import typed_table
from pfcore._maxent._cumulative import Quantiles

_ROWS_AT_ONCE = 4096


class Distribution(ABC):
    def __init__(
        self, columns: tuple[str, ...], support: Array, discrete: bool, codings: list[Coding] | None
    ) -> None:
        self._columns = columns
        self._support = support
        self._discrete = discrete
        self._codings = codings

    @property
    def columns(self) -> tuple[str, ...]:
        """The variables' names."""
        return self._columns

    @abstractmethod
    def _logpdf(self, x: Array) -> Array:
        """For (n, d) finite points of the support."""

    @abstractmethod
    def _make_cumulative(self) -> Quantiles: ...

    @abstractmethod
    def sample(self, n: int, seed: Seed = None) -> Any: ...

    def logpdf(self, x: ArrayLike) -> Any:
        """The log density at points of shape (..., d). With one variable, any shape will do.

        For spins or finite states it is the log of a probability. A ``Tabular`` model takes a
        table, and gives a row with gaps the density of the cells that it has.
        """
        if self._codings:
            rows, shape = self._encoded("x", x)
            return _in_blocks(self._logpdf, rows).reshape(shape)[()]
        dim = len(self._columns)
        points = _without_nan("x", self._by_name(x))
        if dim == 1 and (points.ndim < 2 or points.shape[-1] != 1):
            points = points[..., None]
        if points.shape[-1:] != (dim,):
            raise ValueError(f"x must have shape (n, {dim}), got {points.shape}")
        return _in_blocks(self._logpdf_anywhere, points.reshape(-1, dim)).reshape(
            points.shape[:-1]
        )[()]

    def pdf(self, x: ArrayLike) -> Any:
        """The density, at points as for ``logpdf``."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> Any:
        """The probability of a value at or below ``x``, for one variable."""
        if self._codings and len(self._codings) == 1:
            rows, shape = self._encoded("x", x)
            if self._codings[0].levels is not None and (rows == UNSEEN).any():
                raise ValueError(f"x must hold only the levels {self._codings[0].levels}")
            x = rows.reshape(shape)
        points = _without_nan("x", x)
        return _in_blocks(self._cumulative.cdf, points.ravel()).reshape(points.shape)[()]

    def ppf(self, q: ArrayLike) -> Any:
        """The inverse of ``cdf``."""
        shares = _without_nan("q", q)
        if ((shares < 0) | (shares > 1)).any():
            raise ValueError("q must lie between 0 and 1")
        x = _in_blocks(self._cumulative.ppf, shares.ravel()).reshape(shares.shape)
        if self._codings and (self._codings[0].levels is not None or self._codings[0].unit):
            return self._codings[0].decode(x.ravel()).to_numpy().reshape(x.shape)[()]
        if self._discrete or self._codings:
            return x[()]
        lower, upper = self._support[0]
        return np.where(shares == 0, lower, np.where(shares == 1, upper, np.clip(x, lower, upper)))[
            ()
        ]

    @cached_property
    def _cumulative(self) -> Quantiles:
        if len(self._columns) > 1:
            raise ValueError("cdf and ppf are for one variable; use marginal(column) first")
        return self._make_cumulative()

    def _decoded(self, draws: NDArray[Any]) -> Any:
        if not self._codings:
            return draws
        import pandas

        pairs = zip(self._codings, draws.T, strict=True)
        return pandas.DataFrame({coding.name: coding.decode(column) for coding, column in pairs})

    def _encoded(self, name: str, x: Any) -> tuple[Array, tuple[int, ...]]:
        """For a model of a table: rows of floats, and the shape of one value for each row."""
        x, shape = self._as_rows(x)
        table = typed_table(x)
        frame = self._as_frame(name, x) if table is None else table.frame
        if missing := [column for column in self._columns if column not in frame]:
            raise ValueError(
                f"{name} lacks the model's column(s) {missing}; marginal leaves columns out"
            )
        rows = np.column_stack([each.encode(frame[each.name]) for each in self._codings or ()])
        return rows, (len(rows),) if shape is None else shape

    def _as_rows(self, x: Any) -> tuple[Any, tuple[int, ...] | None]:
        """One row, or the values of a lone column, as a table; and then the shape of the answer."""
        entries, columns = labelled(x), self._columns
        if entries is not None and set(columns) <= set(entries):
            is_one_row = all(np.ndim(entries[column]) == 0 for column in columns)
            return (
                ({column: [entries[column]] for column in columns}, ()) if is_one_row else (x, None)
            )
        is_records = isinstance(x, np.ndarray) and x.dtype.names is not None
        if isinstance(x, Mapping) or hasattr(type(x), "columns") or is_records:
            return x, None
        shape = np.array(x, object).shape
        if len(columns) == 1 and len(shape) < 2:
            return {columns[0]: x if shape else [x]}, shape
        return ([list(x)], ()) if len(shape) == 1 else (x, None)

    def _as_frame(self, name: str, rows: Any) -> Any:
        """For rows whose columns have no names."""
        import pandas

        cells = rows if isinstance(rows, np.ndarray) else np.array(rows, object)
        cells = _checks.rows(name, cells, len(self._columns))
        return pandas.DataFrame(cells, columns=self._columns).infer_objects()

    def _other_names(self) -> tuple[str, ...] | None:
        """Names that the variables go by, besides ``columns``."""
        return None

    def _by_name(self, x: Any) -> Any:
        if not (is_pandas(x) and x.ndim == 1) and (table := typed_frame(x)):
            x = table.frame
        if is_pandas(x) and (x.ndim == 2 or len(self._columns) > 1):
            # A Series whose index has the columns' names is one row.
            labels = [str(label) for label in x.axes[-1]]
            for names in (self._columns, self._other_names()):
                if names is not None and set(names) <= set(labels):
                    return _with_flags(
                        x.take([labels.index(name) for name in names], axis=x.ndim - 1)
                    )
        return x

    def _logpdf_anywhere(self, x: Array) -> Array:
        # A list of states knows its own limits, up to rounding.
        within = (x >= self._support[:, 0]) & (x <= self._support[:, 1])
        inside = (np.isfinite(x) & (within | self._discrete)).all(axis=1)
        values = np.full(len(x), -np.inf)
        if inside.any():
            # Far enough out the energy overflows, where the density is zero anyway.
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
                values[inside] = self._logpdf(x[inside])
        return np.where(
            np.isnan(values) | (np.abs(x).max(axis=1) > 1e15) & (values == np.inf), -np.inf, values
        )


def _with_flags(frame: Any) -> Any:
    """With any columns of words such as yes and no as numbers."""
    if frame.ndim == 1 or all(dtype.kind in "biuf" for dtype in frame.dtypes):
        return frame
    return frame.apply(lambda column: column if (flags := as_flags(column)) is None else flags)


def _without_nan(name: str, value: Any) -> Array:
    array = _checks.numeric(name, value)
    if np.isnan(array).any():
        raise ValueError(f"{name} holds NaN")
    return array


def _in_blocks(function: Callable[[Array], Array], values: Array) -> Array:
    result = np.empty(len(values))
    for first in range(0, len(values), _ROWS_AT_ONCE):
        result[first : first + _ROWS_AT_ONCE] = function(values[first : first + _ROWS_AT_ONCE])
    return result
