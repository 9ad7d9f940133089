"""A fitted model of a table. It works on the floats that each column's coding gives."""

from __future__ import annotations

import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._errors import warn
from pfcore._base._files import State
from pfcore._data._coding import Coding
from pfcore._families._tabular._margin_state import restored, saved
from pfcore._families._tabular._margins import CategoryMargin, Margin, OrderedMargin
from pfcore._maxent._cumulative import Quantiles
from pfcore._maxent._density import Density, LogDensity

_DRAWS_FOR_A_MEAN = 256
_ENTRIES_AT_ONCE = 2**21


def cells_of(margins: list[Margin], x: Array) -> tuple[Array, Array, Array, Array]:
    """The lower and upper ends on the axes, the labels, and each column's log mass.

    The mixture gives a label's whole probability, so its log mass is zero if it was ever seen.
    """
    lower, upper, log_masses = np.zeros((3, *x.shape))
    for j, margin in enumerate(margins):
        if isinstance(margin, OrderedMargin):
            lower[:, j], upper[:, j], log_masses[:, j] = margin.place(x[:, j])
        else:
            lower[:, j] = margin.labels(x[:, j])
            log_masses[np.isnan(lower[:, j]) & ~np.isnan(x[:, j]), j] = -np.inf
    has_axis = np.array([isinstance(margin, OrderedMargin) for margin in margins])
    return lower[:, has_axis], upper[:, has_axis], lower[:, ~has_axis], log_masses


@dataclass(frozen=True, eq=False)
class TabularDensity(Density):
    all_codings: list[Coding]
    margins: list[Margin]
    mixture: _core.LatentMixture
    order: list[int]
    """In which the axes are observed."""
    support: Array
    count: float
    sizes: Array
    """A row for each size of mixture that is averaged: components, weight and held-out gain."""
    given: Array
    """For each column, the value that it is held at, or NaN."""

    @cached_property
    def _free(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.isnan(self.given))

    @property
    def codings(self) -> list[Coding]:  # type: ignore[override]
        return [self.all_codings[j] for j in self._free]

    @cached_property
    def _column_of_axis(self) -> NDArray[np.intp]:
        return np.flatnonzero([isinstance(margin, OrderedMargin) for margin in self.margins])

    @cached_property
    def _order(self) -> list[int]:
        """With the given axes first, each conditional distribution adds up to 1."""
        return sorted(
            self.order, key=lambda axis: bool(np.isnan(self.given[self._column_of_axis[axis]]))
        )

    def _whole_rows(self, z: Array, columns: Any = slice(None)) -> Array:
        x = np.tile(self.given, (len(z), 1))
        x[:, self._free[columns]] = z
        return x

    def _log_joint(self, x: Array, threads: int | None = None) -> Array:
        *cells, log_masses = cells_of(self.margins, x)
        ratios = self.mixture.log_ratio(
            _core.Cells(*cells), self._order, _checks.thread_count(threads)
        )
        # What the data never had gets half a row's chance, unless it cannot occur at all.
        counts = np.array([each.kind == "count" for each in self.all_codings])
        impossible = np.isinf(x) | (x < self.support[:, 0]) | (x > self.support[:, 1])
        impossible |= counts & ((x < 0) | (np.floor(x) < x))
        log_masses[log_masses == -np.inf] = np.log(0.5 / self.count)
        return np.where(impossible.any(axis=1), -np.inf, ratios + log_masses.sum(axis=1))

    @cached_property
    def log_given(self) -> float:
        return float(self._log_joint(self.given[None], 1)[0])

    def logpdf(self, z: Array, threads: int | None = None) -> Array:
        return self._log_joint(self._whole_rows(z), threads) - self.log_given

    def exact_marginal(self, columns: list[int]) -> LogDensity:
        return lambda z: self._log_joint(self._whole_rows(z, columns)) - self.log_given

    def conditioned(self, given: dict[int, float]) -> TabularDensity:
        row = self._whole_rows(np.array([list(given.values())]), list(given))[0]
        conditioned = dataclasses.replace(self, given=row)
        if conditioned.log_given == -np.inf:
            raise ValueError("given has a value that its column cannot take")
        for j in np.flatnonzero(
            np.isnan(self.given) & np.isinf(cells_of(self.margins, row[None])[3][0])
        ):
            name = self.all_codings[j].name
            warn(f"the data had no such value in column {name!r} as given has, so it is not used")
        return conditioned

    def cumulative(self, column: int, logpdf: LogDensity, ends: Array) -> Quantiles:
        j = self._free[column]
        margin, coding = self.margins[j], self.all_codings[j]
        if coding.kind == "category" or not isinstance(margin, OrderedMargin):
            raise ValueError(f"column {coding.name!r} has no order, and so no cdf or ppf; use pdf")
        cells = _core.Cells(*cells_of(self.margins, self.given[None])[:3])
        parts = self.mixture.on_axis(
            cells, self._order, int(np.searchsorted(self._column_of_axis, j))
        )
        return _AxisQuantiles(margin, *parts[parts[:, 0] > 1e-12].T)

    def sample(self, count: int, rng: np.random.Generator, threads: int) -> Array:
        drawn = self._draws_of_gaps(self.given[None], count, False, rng, threads)
        return np.column_stack([drawn[j][0] for j in self._free])

    def imputed(self, z: Array, random: bool, rng: np.random.Generator, threads: int) -> Array:
        from scipy.special import ndtri

        x, draws = self._whole_rows(z), 1 if random else _DRAWS_FOR_A_MEAN
        # The mean of a heavy tail would rest on values that no row came near.
        reach = np.inf if random else -ndtri(0.25 / self.count)
        step = max(1, _ENTRIES_AT_ONCE // (draws * x.shape[1]))
        for block in (x[first : first + step] for first in range(0, len(x), step)):
            stream = rng if random else np.random.default_rng(0)
            drawn = self._draws_of_gaps(block, draws, not random, stream, threads, reach)
            for j, values in drawn.items():
                is_level = self.all_codings[j].levels is not None or _has_two_values(
                    self.margins[j]
                )
                block[np.isnan(block[:, j]), j] = (
                    _modes(values) if is_level else values.mean(axis=1)
                )
        for j, margin in enumerate(self.margins):
            if self.all_codings[j].unit and isinstance(margin, OrderedMargin):
                x[:, j] = margin.grid.snap(x[:, j])
        return x[:, self._free]

    def _draws_of_gaps(
        self,
        x: Array,
        draws: int,
        balanced: bool,
        rng: np.random.Generator,
        threads: int,
        reach: float = np.inf,
    ) -> dict[int, Array]:
        """For each column with gaps, a row for each gap and a column for each draw."""
        lower, upper, labels, _ = cells_of(self.margins, x)
        on_axes, on_labels = self.mixture.complete(
            _core.Cells(lower, upper, labels),
            self._order,
            draws,
            balanced,
            _checks.core_seed(rng),
            threads,
        )
        axis_rows, label_rows = (
            np.isnan(each).cumsum().reshape(each.shape) - 1 for each in (lower, labels)
        )
        drawn = {}
        for j in np.flatnonzero(np.isnan(x).any(axis=0)).tolist():
            margin, gaps = self.margins[j], np.isnan(x[:, j])
            axis = np.searchsorted(self._column_of_axis, j)
            if isinstance(margin, CategoryMargin):
                drawn[j] = margin.codes[on_labels[label_rows[gaps, j - axis]].astype(np.intp)]
            else:
                z = on_axes[axis_rows[gaps, axis]].clip(-reach, reach)
                drawn[j] = margin.values(z.ravel()).reshape(z.shape)
        return drawn

    def state(self) -> State:
        arrays = self.mixture.write() | {"sizes": self.sizes.ravel()}
        margins = [saved(margin, f"column{j}_", arrays) for j, margin in enumerate(self.margins)]
        codings = [coding.description() for coding in self.all_codings]
        return {
            "codings": codings,
            "margins": margins,
            "order": self.order,
            "worth": self.count,
        }, arrays

    @classmethod
    def from_state(
        cls, header: dict[str, Any], arrays: dict[str, Array], support: Array
    ) -> TabularDensity:
        density = cls(
            [Coding(**fields) for fields in header["codings"]],
            [restored(each, f"column{j}_", arrays) for j, each in enumerate(header["margins"])],
            _core.LatentMixture({"components": arrays["components"]}),
            [int(axis) for axis in header["order"]],
            support,
            _checks.positive("worth", header["worth"]),
            arrays["sizes"].reshape(-1, 3),
            np.full(len(support), np.nan),
        )
        if (
            len(density.all_codings) != len(support)
            or not abs(density.log_given) < 1e-6
            or not len(density.sizes)
        ):
            raise ValueError("its columns do not match its mixture")
        # Damage that only shows in use should show here.
        for coding, margin in zip(density.all_codings, density.margins, strict=True):
            codes = (
                margin.codes
                if isinstance(margin, CategoryMargin)
                else margin.quantile(np.linspace(0.001, 0.999, 99))
            )
            if not np.isfinite(coding.encode(coding.decode(codes))).all() or not isinstance(
                coding.name, str
            ):
                raise ValueError(f"its column {coding.name!r} has no values")
        return density


def _has_two_values(margin: Margin) -> bool:
    return isinstance(margin, OrderedMargin) and margin.smooth is None and len(margin.atoms) <= 2


def _modes(values: Array) -> Array:
    levels, places = np.unique(values, return_inverse=True)
    cells = np.arange(len(values))[:, None] * len(levels) + places.reshape(values.shape)
    counts = np.bincount(cells.ravel(), minlength=len(values) * len(levels))
    return levels[counts.reshape(len(values), -1).argmax(axis=1)]


@dataclass(frozen=True)
class _AxisQuantiles:
    """Of a column whose axis has a mixture of normal distributions."""

    margin: OrderedMargin
    shares: Array
    means: Array
    deviations: Array

    def _below(self, z: Array) -> Array:
        from scipy.special import ndtr

        return ndtr((z[:, None] - self.means) / self.deviations) @ self.shares / self.shares.sum()

    def cdf(self, x: Array) -> Array:
        from scipy.special import ndtri

        shares = self.margin.cdf(x)
        return self._below(ndtri(np.where(shares > 1 - 1e-15, 1, shares)))

    def ppf(self, q: Array) -> Array:
        lower, upper = np.full(len(q), -10.0), np.full(len(q), 10.0)
        for _ in range(36):
            middle = (lower + upper) / 2
            is_low = self._below(middle) < q
            lower, upper = np.where(is_low, middle, lower), np.where(is_low, upper, middle)
        return self.margin.values(lower)
