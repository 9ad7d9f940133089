"""Choosing a polynomial family for a table, by cross-validation.

Every candidate has all terms up to degree 2, so it matches the means and covariances. Candidates
differ in which columns have higher terms. The others are Gaussian given those, so a candidate's
gain over a Gaussian can be measured on its own columns alone.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pfcore._base._checks import Array
from pfcore._data._rows import Rows
from pfcore._families._polynomial import _affine
from pfcore._families._polynomial._family import Polynomial
from pfcore._families._polynomial._fit import EXACT_DIMENSIONS, CoreFit, fit_core
from pfcore._maxent._slack import Slack
from pfcore._maxent._solvers import FitSettings

_MOST_ROWS = 200_000
_DEGREES = {1: (4, 6, 8, 10, 12), 2: (4, 6, 8), 3: (4, 6), 4: (4,)}
_ROWS_PER_POTENTIAL = 3
# A column with less spread of its own, given the others, makes a ridge too thin for a grid.
_THINNEST_RIDGE = 0.12
# In nats. Gaussian rows gain this much, after the charge, less than once in a thousand tables.
_PLAIN_GAIN = 2
_MOST_ERROR = 1e-4
_EFFORT = 0.15
_SAMPLING_EFFORT = 0.15


@dataclass(frozen=True)
class Candidate:
    family: Polynomial
    """For z, and only the columns that the fit names."""
    fit: CoreFit
    score: float


def generous_box(rows: Rows) -> Array:
    """For z. It reaches three times as far from the mean as the rows do, or half their range
    beyond them if that is more."""
    least, most = (rows.least - rows.loc) / rows.scale, (rows.most - rows.loc) / rows.scale
    half_range = (most - least) / 2
    return np.column_stack(
        [
            least - np.maximum(half_range, 2 * (rows.mean - least)),
            most + np.maximum(half_range, 2 * (most - rows.mean)),
        ]
    )


def choose(
    rows: Rows, support: Array | None, settings: FitSettings
) -> tuple[Polynomial, CoreFit | None]:
    """The best family for z, and the fit of its non-Gaussian columns. ``support`` is for z."""
    # The choice must not depend on units, even where the multipliers are wanted in raw ones.
    standard = rows.standardised()
    shift, stretch = (standard.loc - rows.loc)[:, None], (standard.scale / rows.scale)[:, None]
    limits = None if support is None else (support - shift) / stretch
    search = _Search(standard.thinned(_MOST_ROWS), limits, settings)
    ranked = sorted(search.candidates(), key=lambda candidate: -candidate.score)
    for candidate in [each for each in ranked if each.score > 0 or search.limited][:4]:
        family, fit = candidate.family, candidate.fit
        if np.isfinite(family.support).any():
            family = family._on((generous_box(rows) if support is None else support)[fit.axes])
        if search.rows is not rows or settings.tol is not None:
            final = replace(search.settings, tol=settings.tol, effort=0.3, aim=1e-7)
            fit = fit_core(rows, family, fit.axes, final, start=fit.solution.alpha)
        if fit.converged:
            return _with_gaussian_rest(family, fit.axes, rows.dim), fit
    quadratic = Polynomial.total_degree(rows.dim, 2, support=support)
    if not search.limited:
        return quadratic, None
    core = _affine.restricted(quadratic, search.limited)
    return quadratic, fit_core(
        rows, core, search.limited, replace(settings, method="auto", slack=Slack())
    )


def _with_gaussian_rest(core: Polynomial, axes: list[int], dim: int) -> Polynomial:
    higher = core.exponents[core.exponents.sum(axis=1) > 2]
    spread_out = np.zeros((len(higher), dim), dtype=np.int64)
    spread_out[:, axes] = higher
    support = np.tile([-np.inf, np.inf], (dim, 1))
    support[axes] = core.support
    return Polynomial(
        np.vstack([Polynomial.total_degree(dim, 2).exponents, spread_out]), support=support
    )


def _separable(degrees: list[int]) -> NDArray[Any]:
    """All quadratic terms, and each variable's own powers up to its degree."""
    units = np.eye(len(degrees), dtype=np.int64)
    own = [
        p * unit
        for p in range(3, max(degrees) + 1)
        for unit, top in zip(units, degrees, strict=True)
        if p <= top
    ]
    return np.vstack([Polynomial.total_degree(len(degrees), 2).exponents, *own])


class _Search:
    def __init__(self, rows: Rows, support: Array | None, settings: FitSettings) -> None:
        self.rows = rows
        self.settings = replace(settings, method="auto", tol=None, slack=Slack())
        self._support = support
        self._box = generous_box(rows)
        self.limited: list[int] = (
            [] if support is None else np.flatnonzero(np.isfinite(support).any(axis=1)).tolist()
        )
        # With more powers than distinct values, a density would break up into a peak for each.
        self._top_degree = [len(np.unique(column)) - 1 for column in rows.x.T]
        self._alone: dict[int, list[Candidate]] = {}
        self._judged_in_sample: set[int] = set()

    def candidates(self) -> Iterator[Candidate]:
        if self.limited and (base := self._try(_separable([2] * len(self.limited)), self.limited)):
            yield base
        self._alone = {axis: self._of_column(axis) for axis in range(self.rows.dim)}
        best = {
            axis: max(fits, key=lambda c: c.score) for axis, fits in self._alone.items() if fits
        }
        yield from (c for axis in best for c in self._alone[axis] if set(self.limited) <= {axis})
        if self.rows.dim == 1:
            return
        order = self._well_separated(sorted(best, key=lambda axis: -best[axis].score))
        shaped = [axis for axis in order if axis in best and best[axis].score > 0]
        for count in range(2, min(EXACT_DIMENSIONS, len(order)) + 1):
            if count >= len(self.limited):
                joint = list(self._rising_degrees(sorted(order[:count])))
                yield from joint
                if not joint:
                    break
        yield from self._separable_candidates({axis: best[axis] for axis in shaped})

    def _of_column(self, axis: int) -> list[Candidate]:
        """One large held-out value can cost a polynomial more than all the other rows gain.

        So where a Gaussian would win, a quartic is judged once more, on the rows that it fits.
        """
        fits = list(self._rising_degrees([axis]))
        if not fits or any(each.score > 0 for each in fits):
            return fits
        gain = _in_sample_gain(fits[0].fit, self.rows.count)
        if fits[0].family.size > 4 or gain < _PLAIN_GAIN:
            return fits
        self._judged_in_sample.add(axis)
        self._top_degree[axis] = 4
        return [replace(fits[0], score=gain)]

    def _well_separated(self, ranked: list[int]) -> list[int]:
        chosen = list(self.limited)
        for axis in ranked:
            if axis in chosen:
                continue
            covariance = self.rows.covariance[np.ix_([*chosen, axis], [*chosen, axis])]
            own = 1 / np.sqrt(np.diag(np.linalg.inv(covariance)) * np.diag(covariance))
            if own.min() >= _THINNEST_RIDGE:
                chosen.append(axis)
        return chosen

    def _rising_degrees(self, axes: list[int]) -> Iterator[Candidate]:
        """Total-degree families, until they stop converging or paying."""
        best, stalls = 0.0, 0
        for degree in _DEGREES[len(axes)]:
            if degree > min(self._top_degree[axis] for axis in axes):
                return
            candidate = self._try(Polynomial.total_degree(len(axes), degree).exponents, axes)
            if candidate:
                yield candidate
            stalls = 0 if candidate and candidate.score > best else stalls + 1
            best = max(best, candidate.score) if candidate else best
            if stalls > (len(axes) == 1):
                return

    def _separable_candidates(self, best: dict[int, Candidate]) -> Iterator[Candidate]:
        """Each column keeps the shape that it has alone, and correlations join them."""
        room = max(EXACT_DIMENSIONS - len(self.limited), 0)
        free = [axis for axis in best if axis not in self.limited]
        # MCMC cannot weigh the faint mass that heavy tails put at the edge of a box.
        samplable = {}
        for axis in best:
            fits = [
                c
                for c in self._alone[axis]
                if c.score > 0 and not self._boxed(c) and c.family.size <= 8
            ]
            if fits:
                samplable[axis] = max(fits, key=lambda c: c.score)
        if len({*samplable, *self.limited}) > EXACT_DIMENSIONS and (
            joined := self._joined(samplable)
        ):
            yield joined
        for count in range(min(room, len(free)), -1, -1):
            parts = {axis: best[axis] for axis in best if axis in self.limited + free[:count]}
            if not parts or not 1 < len({*parts, *self.limited}) <= EXACT_DIMENSIONS:
                return
            if joined := self._joined(parts):
                yield joined
                if joined.score > 0.5 * sum(part.score for part in parts.values()):
                    return

    def _boxed(self, candidate: Candidate) -> bool:
        return self._support is None and bool(np.isfinite(candidate.family.support).any())

    def _joined(self, parts: dict[int, Candidate]) -> Candidate | None:
        axes = sorted({*parts, *self.limited})
        exponents = _separable([parts[axis].family.size if axis in parts else 2 for axis in axes])
        start = np.zeros(len(exponents))
        for position, axis in enumerate(axes):
            own = np.flatnonzero(exponents[:, position] == exponents.sum(axis=1))
            start[own] = parts[axis].fit.solution.alpha if axis in parts else [0, 0.5]
        if len(axes) <= EXACT_DIMENSIONS:
            return self._try(exponents, axes, start)
        support = None if self._support is None else self._support[axes]
        return self._score(Polynomial(exponents, support=support), axes, start)

    def _try(
        self, exponents: NDArray[Any], axes: list[int], start: Array | None = None
    ) -> Candidate | None:
        if self._support is not None:
            return self._score(Polynomial(exponents, support=self._support[axes]), axes, start)
        # A fit on a box always exists. If it dies away by itself, it needs no box.
        boxed = self._score(Polynomial(exponents, support=self._box[axes]), axes, start)
        whole = Polynomial(exponents)
        if boxed and whole._target.admits(boxed.fit.solution.alpha):
            return self._score(whole, axes, boxed.fit.solution.alpha, effort=0.5) or boxed
        return boxed

    def _score(
        self, family: Polynomial, axes: list[int], start: Array | None, effort: float = 1
    ) -> Candidate | None:
        added = int((family.exponents.sum(axis=1) > 2).sum())
        if added and self.rows.count < _ROWS_PER_POTENTIAL * family.size:
            return None
        settings = replace(
            self.settings,
            effort=effort * (_EFFORT if len(axes) <= EXACT_DIMENSIONS else _SAMPLING_EFFORT),
            # High powers of a heavy tail are so large that no fit could match them closely.
            tol=_MOST_ERROR if len(axes) <= EXACT_DIMENSIONS else None,
            aim={1: 1e-10, 2: 1e-8, 3: 1e-6}.get(len(axes), 1e-5),
        )
        fit = fit_core(self.rows, family, axes, settings, folds=True, start=start)
        if not fit.converged or not fit.solution.held_out.size:
            return None
        if self._judged_in_sample.intersection(axes):
            return Candidate(family, fit, _in_sample_gain(fit, self.rows.count))
        gain = self.rows.count * (fit.solution.held_out.mean() - _gaussian_held_out(fit))
        # Useless terms change the gain by about -added / 2, give or take sqrt(added).
        return Candidate(family, fit, gain - 1 - np.sqrt(added)) if np.isfinite(gain) else None


def _mean_and_covariance(moments: Array, dim: int) -> tuple[Array, Array]:
    upper = np.triu_indices(dim)
    second = np.zeros((dim, dim))
    second[upper] = second.T[upper] = moments[dim : dim + len(upper[0])]
    return moments[:dim], second - np.outer(moments[:dim], moments[:dim])


def _in_sample_gain(fit: CoreFit, count: float) -> float:
    """The log-likelihood over a Gaussian's, less twice Schwarz's charge for the higher terms."""
    covariance = _mean_and_covariance(fit.means.overall, fit.family.dim)[1]
    gaussian = np.linalg.slogdet(2 * np.pi * np.e * covariance)[1] / 2
    own = fit.solution.log_z + fit.solution.alpha @ fit.means.overall
    added = (fit.family.exponents.sum(axis=1) > 2).sum()
    return float(count * (gaussian - own) - added * np.log(count))


def _gaussian_held_out(fit: CoreFit) -> float:
    """A Gaussian's mean held-out log-likelihood, on the same folds."""
    scores = []
    for training, test in zip(fit.means.training, fit.means.test, strict=True):
        mean, covariance = _mean_and_covariance(training, fit.family.dim)
        test_mean, test_covariance = _mean_and_covariance(test, fit.family.dim)
        if np.linalg.eigvalsh(covariance)[0] <= 1e-12:
            return np.inf
        scatter = test_covariance + np.outer(test_mean - mean, test_mean - mean)
        scores.append(
            np.trace(np.linalg.solve(covariance, scatter))
            + np.linalg.slogdet(2 * np.pi * covariance)[1]
        )
    return -float(np.mean(scores)) / 2
