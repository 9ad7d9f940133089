"""What all families share."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pfcore import _core
from pfcore._base import _checks, _files
from pfcore._base._checks import Array
from pfcore._data._frames import default_names
from pfcore._maxent._callbacks import Vectorised
from pfcore._maxent._chart import Chart

MAX_POTENTIALS = 2000
MAX_DIM = 200

LogReference: TypeAlias = "Callable[[Array], ArrayLike] | None"
M = TypeVar("M", bound="MomentFamily")


class Family(ABC):
    """Densities ``q(x) exp(-alpha . psi(x)) / Z``, where q is 1 unless a reference is given.

    It is the base of ``Flexible``, ``Tabular``, ``Polynomial``, ``Ising`` and ``Potentials``, for
    annotations and ``isinstance``. For potentials of your own, use ``Potentials``, not a subclass.
    """

    __module__ = "pfcore"

    _support: Array

    @property
    def dim(self) -> int:
        """The number of variables."""
        return len(self._support)

    @property
    def size(self) -> int:
        """The number of potentials. ``Tabular`` has none, nor has ``Flexible`` before a fit."""
        return 0

    @property
    def support(self) -> Array:
        """(d, 2) lower and upper limits."""
        return _checks.read_only(self._support)

    def statistics(self, x: ArrayLike) -> Array:
        """The potentials of each row of ``x``: (n, d) to (n, l)."""
        return np.empty((len(np.atleast_1d(x)), 0))

    def _term_names(self, columns: Sequence[str]) -> list[str]:
        return []

    @abstractmethod
    def _description(self) -> dict[str, Any]:
        """Fit for JSON. Code is stood for by ``samples`` of its output."""

    @property
    def _column_labels(self) -> tuple[str, ...] | None:
        """The variables' names, if the family was given any."""
        return None

    def _threads(self, threads: int) -> int:
        return threads

    def _for_dim(self, dim: int) -> Family:
        """The same family, if it has left its number of variables open."""
        return self

    def _open_support(self) -> list[list[float | None]]:
        return _files.without_infinities(self._support)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Family) and self._description() == other._description()

    def __hash__(self) -> int:
        return hash(self.dim)


class MomentFamily(Family):
    """A family whose potentials are fixed before any data are seen, so it can match moments."""

    _log_reference: Vectorised | None = None
    _one_sided = False
    """Set on the copy that a fit with inequalities or a lasso uses."""

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of potentials."""

    @abstractmethod
    def statistics(self, x: ArrayLike) -> Array:
        """The potentials of each row of ``x``: (n, d) to (n, l)."""

    @abstractmethod
    def _term_names(self, columns: Sequence[str]) -> list[str]: ...

    def _set_reference(self, log_reference: LogReference) -> None:
        if log_reference is not None:
            self._log_reference = Vectorised("log_reference", log_reference, 1)

    def _log_weights(self, x: Array) -> Array:
        return np.zeros(len(x)) if self._log_reference is None else self._log_reference(x)[:, 0]

    def _with_log_weights(self, x: Array) -> Array:
        """The potentials of discrete states, and a last column for the reference."""
        table, weights = self.statistics(x), self._log_weights(self._decoded(x))
        if not (usable := np.isfinite(table).all(axis=1) & (weights < np.inf)).all():
            raise ValueError(
                f"fn and log_reference must be finite, but are not at {x[usable.argmin()]}"
            )
        return np.column_stack([table, weights])

    def _level_target(self, counts: list[int]) -> _core.Target:
        # The core hides its references from the collector, so it must not hold this family.
        return _core.LevelTarget(
            counts, self.size, copy.copy(self)._with_log_weights, np.empty((0, 0))
        )

    def _decoded(self, rows: Array) -> Array:
        """Rows of data, as the points that the reference takes."""
        return rows

    def _allows(self, x: Array) -> NDArray[np.bool_]:
        """Which points within the support are states of the family."""
        return np.ones(len(x), bool)

    @property
    def _holds_code(self) -> bool:
        return self._log_reference is not None

    def _threads(self, threads: int) -> int:
        """Python code gains nothing from threads, and need not be safe under them."""
        return 1 if self._holds_code else threads

    @property
    def _lower(self) -> Array:
        """The least value of each multiplier."""
        return np.full(self.size, -np.inf)

    def _without_constraints(self) -> str:
        """In words, the call that makes this family without its sign constraints."""
        return repr(self)

    @property
    def _mixable(self) -> bool:
        """Whether a solver may work in combinations of the potentials, which hide any signs."""
        return not self._one_sided and not np.isfinite(self._lower).any()

    def _with_inequalities(self: M) -> M:
        marked = copy.copy(self)
        marked._one_sided = True
        return marked

    def _target_labels(self) -> list[str]:
        """The names by which targets are matched to potentials."""
        return self._term_names(default_names(self.dim))

    @abstractmethod
    def _make_target(self) -> _core.Target: ...

    @cached_property
    def _target(self) -> _core.Target:
        """For MCMC at any multipliers, with no knowledge of where the mass lies."""
        return self._make_target()

    def _check_normalisable(self, name: str, alpha: Array) -> None:
        if not self._target.admits(alpha):
            raise ValueError(
                f"{name} cannot be normalised: alpha . psi(x) must rise in every direction in "
                "which the support is unbounded, and must not fall too fast at an edge"
            )

    def _sample_points(self) -> Array:
        t = 1.5 * np.sin(np.arange(1, 8)[:, None] * (1.7 + 0.9 * np.arange(self.dim)))
        return Chart.plain(self._support).native.image(t).x

    def _samples(self) -> dict[str, Any]:
        if not self._holds_code:
            return {}
        x = self._sample_points()
        values = np.append(self.statistics(x)[:, :MAX_DIM], self._log_weights(x))
        return {"samples": [value if math.isfinite(value) else None for value in values.tolist()]}

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name not in ("_target", "_native")
        }


class RealFamily(MomentFamily):
    """A family of real variables, which the core can solve through callbacks."""

    @property
    @abstractmethod
    def _callback(self) -> Callable[[Array], Array]:
        """The potentials, unchecked. It holds no reference to the family, which the core hides."""

    def _charted(
        self,
        chart: Chart,
        shift: Array | None = None,
        basis: Array | None = None,
        log_offset: float = 0.0,
    ) -> _core.ChartedFamily:
        return _core.ChartedFamily(
            self._callback,
            self._log_reference,
            chart.native,
            np.zeros(self.size) if shift is None else shift,
            np.eye(self.size) if basis is None else basis,
            log_offset,
        )

    def _make_target(self) -> _core.Target:
        return _core.ChartedTarget(self._charted(Chart.plain(self._support)))


def check_size(what: str, size: int) -> None:
    if size > MAX_POTENTIALS:
        raise ValueError(
            f"{what} gives {size:,} potentials, whose covariance would take too much memory; "
            f"the limit is {MAX_POTENTIALS:,}"
        )
