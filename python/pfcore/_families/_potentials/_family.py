"""Families whose potentials are the user's own function."""

from __future__ import annotations

import copy
import hashlib
import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._data._frames import is_pandas, named_columns
from pfcore._maxent._callbacks import Vectorised
from pfcore._maxent._family import MAX_DIM, LogReference, RealFamily, check_size
from pfcore._maxent._states import StateList, every_state

MOST_LISTED = 2**16
_MOST_VARIABLES, _MOST_LEVELS = 1000, 1000


class Potentials(RealFamily):
    """Densities ``exp(-alpha . fn(x)) / Z`` on a box, or probabilities of discrete states.

    Args:
        fn: Maps (n, d) points to (n, l) potentials. It gets the data's own units, is called only
            from the calling thread. pfcore picks no point on an edge of the support.
        support: (d, 2) lower and upper limits, which may be infinite. One pair, or None for no
            limits, serves every column of the data, and otherwise means one variable.
        states: (k, d) or (k,) states, in place of ``support``. A row that is repeated counts that
            many times in the prior, so the rows of a sample can serve.
        levels: For each variable, how many values it takes, in place of ``support``. With 3 levels
            they are 0, 1 and 2. There may be far too many states to list.
        log_reference: The log of a prior's density, up to a constant, as a function from (n, d)
            points to n values. With ``states`` it may be k values. A fit has the least
            cross-entropy to it.
    """

    __module__ = "pfcore"

    _states: StateList | None
    _levels: list[int] | None = None
    """Only where the states are too many to list."""
    _labels: tuple[str, ...] | None = None

    def __init__(
        self,
        fn: Callable[[Array], ArrayLike],
        *,
        support: ArrayLike | None = None,
        states: ArrayLike | None = None,
        levels: Sequence[int] | None = None,
        log_reference: LogReference | ArrayLike = None,
    ) -> None:
        self._fn = Vectorised("fn", fn, None)
        if levels is not None:
            if support is not None or states is not None:
                raise ValueError("give only one of support, states and levels")
            if math.prod(counts := _checked_levels(levels)) <= MOST_LISTED:
                states = every_state(counts)
            else:
                self._levels, self._states, self._any_dim = counts, None, False
                self._support = np.array([[0.0, count - 1] for count in counts])
                self._set_reference(log_reference)  # type: ignore[arg-type]
                return
        self._states, copies = (None, None) if states is None else StateList.distinct(states)
        self._labels = _labels_of(states)
        shape = np.array(support, dtype=object).shape
        self._any_dim = states is None and len(shape) < 2
        if self._states is None:
            dim = 1 if self._any_dim else _checks.whole("the rows of support", shape[0], 1, MAX_DIM)
            self._support = _checks.intervals("support", support, dim)
        elif support is None:
            self._support = np.column_stack([self._states.x.min(0), self._states.x.max(0)])
        else:
            raise ValueError("give support or states, not both")
        repeated = (
            self._states is not None and copies is not None and len(copies) > len(self._states.x)
        )
        if (
            self._states is None
            or copies is None
            or (not repeated and (log_reference is None or callable(log_reference)))
        ):
            self._set_reference(log_reference)  # type: ignore[arg-type]
            return
        if callable(log_reference):
            log_reference = Vectorised("log_reference", log_reference, 1)(self._states.x)[copies, 0]
        given = np.zeros(len(copies)) if log_reference is None else log_reference
        self._set_reference(self._states.as_function("log_reference", given, copies))

    @property
    def size(self) -> int:
        """The number of potentials, which a trial call of ``fn`` finds."""
        if self._fn.width is None:
            try:
                self._fn.allowing_nan(self._sample_points())
            except IndexError as error:
                if not self._any_dim:
                    raise
                raise ValueError(
                    f"fn failed on points with {self.dim} column(s): {error}. To have more "
                    "variables, give support a row for each, such as [(None, None)] * 2"
                ) from error
        check_size("fn", self._fn.width or 0)
        return self._fn.width or 0

    @property
    def states(self) -> Array | None:
        """The (k, d) states, or None for a family on a box or with too many to list."""
        return None if self._states is None else _checks.read_only(self._states.x)

    def statistics(self, x: ArrayLike) -> Array:
        points = _checks.finite("x", x)
        dim = points.shape[1] if self._any_dim and points.ndim == 2 else self.dim
        return self._for_dim(dim)._fn.allowing_nan(_checks.rows("x", points, dim)).copy()

    @property
    def _holds_code(self) -> bool:
        return True

    @property
    def _callback(self) -> Callable[[Array], Array]:
        return self._fn

    def _allows(self, x: Array) -> NDArray[np.bool_]:
        if self._levels:
            return np.all((x == x.round()) & (x >= 0) & (x < self._levels), axis=1)
        return super()._allows(x) if self._states is None else self._states.find(x) >= 0

    def _threads(self, threads: int) -> int:
        return 1 if self._states is None else threads

    def _for_dim(self, dim: int) -> Potentials:
        if not self._any_dim or dim == self.dim:
            return self
        bound = copy.copy(self)
        bound._fn = Vectorised("fn", self._fn.function, None)
        bound._support = np.tile(self._support[0], (_checks.whole("columns", dim, 1, MAX_DIM), 1))
        bound._any_dim = False
        return bound

    def _only(self, kept: NDArray[np.intp]) -> Potentials:
        part, whole = copy.copy(self), self._fn
        vars(part).pop("_table", None)
        part._fn = Vectorised("fn", lambda x: whole.allowing_nan(x)[:, kept], len(kept))
        return part

    @property
    def _column_labels(self) -> tuple[str, ...] | None:
        return self._labels

    def _target_labels(self) -> list[str]:
        """Those of a frame that fn returns, or of the columns of states that it passes through."""
        with np.errstate(all="ignore"):
            labels = _labels_of(self._fn.function(self._sample_points().copy()))
        names = list(labels or super()._target_labels())
        if labels is None and self._labels is not None and self._states is not None:
            by_content = {
                column.tobytes(): label
                for column, label in zip(self._states.x.T, self._labels, strict=True)
            }
            names = [
                by_content.get((column + 0.0).tobytes(), name)
                for column, name in zip(self._table[0].T, names, strict=True)
            ]
        return names

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """The potentials and the log weight of every state."""
        assert self._states is not None
        x = self._states.x
        _checks.within_memory(f"the potentials of {len(x):,} states", 32 * len(x) * self.size)
        table = self._fn.allowing_nan(x).copy()
        if not (usable := np.isfinite(table).all(axis=1)).all():
            raise ValueError(f"fn must be finite, but is not at the state {x[usable.argmin()]}")
        return table, _checks.log_weights("log_reference", self._log_weights(x))

    def _make_target(self) -> _core.Target:
        if self._levels:
            return self._level_target(self._levels)
        return super()._make_target() if self._states is None else _core.StateTarget(*self._table)

    def _varied_states(self, count: int) -> Array:
        """From mostly low levels to mostly high ones."""
        rng = np.random.default_rng(0)
        shares = rng.random((count, self.dim)) ** np.exp(rng.normal(size=(count, 1)))
        return np.minimum(np.floor(shares * (self._support[:, 1] + 1)), self._support[:, 1])

    def _sample_points(self) -> Array:
        if self._levels:
            shares = np.sin(np.arange(1, 8)[:, None] * (1.7 + 0.9 * np.arange(self.dim))) ** 2
            return np.round(shares * self._support[:, 1])
        if self._states is None:
            return super()._sample_points()
        return self._states.x[np.arange(11) * (len(self._states.x) - 1) // 10]

    def _term_names(self, columns: Sequence[str]) -> list[str]:
        return [f"psi[{k}]" for k in range(self.size)]

    def _description(self) -> dict[str, Any]:
        digest = self._states and hashlib.sha256(self._states.x.astype("<f8").tobytes()).hexdigest()
        return {
            "kind": "potentials",
            "size": self.size,
            "support": self._open_support(),
            "states": digest or self._levels,
            **self._samples(),
        }

    def __repr__(self) -> str:
        name = getattr(self._fn.function, "__name__", "fn")
        where = f"{len(self._states.x):,} states" if self._states else self._open_support()
        where = f"{self.dim} discrete variables" if self._levels else where
        return f"<Potentials: {name} on {where}>"


def _checked_levels(levels: Any) -> list[int]:
    if np.ndim(levels) != 1:
        raise ValueError(
            f"levels must have a count for each variable, such as [2] * 10, got {levels!r}"
        )
    _checks.whole("the length of levels", len(levels), 1, _MOST_VARIABLES)
    return [_checks.whole("each of levels", each, 2, _MOST_LEVELS) for each in levels]


def _labels_of(table: Any) -> tuple[str, ...] | None:
    if is_pandas(table):
        return tuple(map(str, table.columns)) if table.ndim == 2 else None
    return tuple(map(str, named_columns(table) or ())) or None
