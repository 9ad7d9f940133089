"""Weighted rows of data, and passes over them whose memory does not grow with their number."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pfcore._base._checks import Array
from pfcore._base._errors import InfeasibleMomentsError
from pfcore._core import FOLDS
from pfcore._data._table import Table
from pfcore._data._weights import Weights

_BLOCK_ENTRIES = 2**18
# A covariance resolves a column's own part of its spread down to about this share.
_RESOLVED_SPREAD = 2e-7


@dataclass(frozen=True)
class Means:
    """The means of some potentials; and for each fold, in rows, those outside and inside it."""

    overall: Array
    training: Array
    test: Array

    @classmethod
    def without_folds(cls, overall: Array) -> Means:
        return cls(overall, np.empty((0, len(overall))), np.empty((0, len(overall))))


@dataclass(frozen=True)
class ObservedMoments:
    """The moments to match, and what else is known of the data."""

    moments: Array
    names: tuple[str, ...]
    count: float | None
    rows: Rows | None
    mean_log_reference: float


class Rows:
    """Weighted rows, seen as ``z = (x - loc) / scale``. A pass takes a few rows at a time."""

    def __init__(
        self, table: Table, weights: Weights | None, standardize: bool, label: str = "data"
    ) -> None:
        self.label = label
        self.names = table.names
        self.boolean = table.boolean
        self.x, self.gaps = table.values, table.gaps
        self.loc, self.scale = np.zeros(self.dim), np.ones(self.dim)
        self._standardize = standardize
        length = len(table.values if table.kept_rows is None else table.kept_rows)
        checked = (weights or Weights()).checked(length, table.index, table.kept_rows)
        self.counted = checked.are_repeats
        self._weigh(checked.totals if checked.are_given else None, checked.count)

    def _weigh(self, weights: Array | None, count: float) -> None:
        if weights is not None and not (kept := weights > 0).all():
            self.x, weights = self.x[kept], weights[kept]
            self.gaps = None if self.gaps is None else self.gaps[kept]
        self.weights, self.count = weights, count
        self.least, self.most = self.x.min(axis=0), self.x.max(axis=0)

    def reweighted(self, weights: Array) -> Rows:
        """With the same range, so that a support that is made from it holds all the rows."""
        part = copy.copy(self)
        whole = len(self.x) if self.weights is None else self.weights.sum()
        part._weigh(weights, self.count * weights.sum() / whole)
        part.least, part.most = self.least, self.most
        return part

    @property
    def dim(self) -> int:
        return int(self.x.shape[1])

    def check_varying(self) -> None:
        for name, least, most in zip(self.names, self.least, self.most, strict=True):
            if least == most:
                raise InfeasibleMomentsError(
                    f"column {name!r} of {self.label} is constant, so it has no density; "
                    "leave it out"
                )

    def measure(self) -> None:
        """Sets ``loc`` and ``scale``, and the ``mean`` and ``covariance`` of z."""
        self.check_varying()
        # Passing through a unit range keeps squares of extreme units from overflowing.
        self.loc, self.scale = self.least / 2 + self.most / 2, self.most / 2 - self.least / 2
        self.loc = self.loc + self.scale * self.means(lambda z: z, self.dim).overall
        covariance = self.mean_products(lambda z: z)
        spread = np.sqrt(np.diag(covariance))
        self.scale = self.scale * spread
        self.mean, self.covariance = (
            np.zeros(self.dim),
            covariance / np.outer(spread, spread),
        )
        if not self._standardize:
            self.mean, self.covariance = (
                self.loc,
                self.covariance * np.outer(self.scale, self.scale),
            )
            self.loc, self.scale = np.zeros(self.dim), np.ones(self.dim)

    def check_independent(self) -> None:
        spread = np.sqrt(np.diag(self.covariance))
        correlation = self.covariance / np.outer(spread, spread)
        for k in range(1, self.dim):
            slopes = np.linalg.solve(correlation[:k, :k], correlation[:k, k])
            if 1 - slopes @ correlation[:k, k] < _RESOLVED_SPREAD**2 * (1 + slopes @ slopes):
                others = [repr(self.names[j]) for j in np.flatnonzero(np.abs(slopes) > 1e-4)]
                relation = "duplicates" if len(others) == 1 else "is a linear combination of"
                raise InfeasibleMomentsError(
                    f"column {self.names[k]!r} of data {relation} {', '.join(others)}, up to "
                    "units: the rows fill no volume, so they have no density; leave it out"
                )

    def check_within(self, support: Array) -> None:
        for name, least, most, (lower, upper) in zip(
            self.names, self.least, self.most, support, strict=True
        ):
            if least < lower or most > upper:
                raise ValueError(
                    f"column {name!r} of {self.label} runs from {least:g} to {most:g}, outside the "
                    f"support ({lower:g}, {upper:g})"
                )

    def standardised(self) -> Rows:
        if self._standardize:
            return self
        rows = copy.copy(self)
        rows.loc, rows.scale = self.mean, np.sqrt(np.diag(self.covariance))
        rows.mean, rows.covariance = (
            np.zeros(self.dim),
            self.covariance / np.outer(rows.scale, rows.scale),
        )
        return rows

    def thinned(self, most_rows: int) -> Rows:
        """A random subset with the same loc, scale, mean, covariance and range."""
        if len(self.x) <= most_rows:
            return self
        subset = copy.copy(self)
        chosen = np.sort(np.random.default_rng(0).choice(len(self.x), most_rows, replace=False))
        subset.x = self.x[chosen]
        subset.weights = None if self.weights is None else self.weights[chosen]
        subset.count = self.count * most_rows / len(self.x)
        return subset

    def shown(self, most_rows: int) -> Array:
        """Rows to plot, drawn by weight where there are weights."""
        rng = np.random.default_rng(0)
        if self.weights is None:
            return self.x[rng.choice(len(self.x), min(most_rows, len(self.x)), replace=False)]
        return self.x[rng.choice(len(self.x), most_rows, p=self.weights / self.weights.sum())]

    def means(
        self,
        potentials: Callable[[Array], Array],
        size: int,
        axes: Sequence[int] | None = None,
        *,
        folds: bool = False,
    ) -> Means:
        """The means of ``potentials`` of the columns ``axes`` of z."""
        rng = np.random.default_rng(0)
        sums, totals = np.zeros((FOLDS if folds else 1, size)), np.zeros(FOLDS if folds else 1)
        for z, weights in self._blocks(range(self.dim) if axes is None else axes, size):
            weights = np.ones(len(z)) if weights is None else weights
            if not folds:
                shares = weights[None, :]
            elif self.counted:
                shares = rng.multinomial(
                    weights.astype(np.int64), np.full(FOLDS, 1 / FOLDS)
                ).T.astype(float)
            else:
                shares = weights * (rng.permutation(len(z)) % FOLDS == np.arange(FOLDS)[:, None])
            sums += shares @ potentials(z)
            totals += shares.sum(axis=1)
        overall = sums.sum(axis=0) / totals.sum()
        if not folds or not totals.all():
            return Means.without_folds(overall)
        training = (sums.sum(axis=0) - sums) / (totals.sum() - totals)[:, None]
        return Means(overall, training, sums / totals[:, None])

    def mean_products(self, columns: Callable[[Array], Array]) -> Array:
        """The means of the products of each pair of ``columns`` of z."""
        products: Any = 0.0
        total = 0.0
        for z, weights in self._blocks(range(self.dim), self.dim):
            values = columns(z)
            products += values.T @ (values if weights is None else values * weights[:, None])
            total += len(z) if weights is None else weights.sum()
        return products / total

    def _blocks(self, axes: Sequence[int], width: int) -> Iterator[tuple[Array, Any]]:
        # The same blocks for most widths give every candidate family the same folds.
        step = 4096 if width <= 512 else max(1, _BLOCK_ENTRIES // width)
        columns = list(axes)
        for first in range(0, len(self.x), step):
            block = slice(first, first + step)
            z = (self.x[block, columns] - self.loc[columns]) / self.scale[columns]
            yield z, None if self.weights is None else self.weights[block]
