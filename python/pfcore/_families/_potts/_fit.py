"""Fitting a Potts model: its columns, its penalty and its verdict."""

from __future__ import annotations

import math
import numbers
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._progress import progress_bar
from pfcore._data._coding import Coding
from pfcore._data._column_kinds import codings_of
from pfcore._data._frames import TypedTable
from pfcore._data._table import Columns
from pfcore._data._weights import RowWeights, Weights
from pfcore._families._potts import _annealing
from pfcore._families._potts._check import check
from pfcore._families._potts._density import PottsDensity, codes_of, levels_of
from pfcore._families._potts._family import MOST_COLUMNS, MOST_LEVELS, Potts
from pfcore._families._potts._levels import MOST_SUMMED, Codes, Levels
from pfcore._families._potts._solvers import ChainSolver, ExactSolver, Sample
from pfcore._maxent._kind import Fitted, FittedTable
from pfcore._maxent._report import Report
from pfcore._maxent._solvers import FitSettings, light_ridge

_LEAST_ROWS = 10
_BYTES_FOR_A_PAIR = 44
_RIDGES = 0.3 / 3.0 ** np.arange(12)
_LASSOS = 0.02 / 2.0 ** np.arange(12)
_HELD_OUT, _MOST_HELD_OUT = 0.15, 2000
_LEAST_GAIN = 0.002
"""In nats a cell, for a smaller penalty to be worth trying."""
_EXACT_TOL = 1e-6
_SHARE_OF_COVARIANCES, _MOST_SHARE_ERROR, _MOST_ROWS_MATCHED = 0.2, 0.05, 10_000
_EFFORTS = (1, 2, 4)
_PROBES = 5000


def fit_potts(
    table: TypedTable,
    family: Potts,
    columns: Columns | None,
    weights: Weights,
    settings: FitSettings,
) -> FittedTable:
    notes = list(table.notes)
    codings = _codings(table, columns, notes)
    names, levels = tuple(each.name for each in codings), levels_of(codings)
    coupled = family._coupled(names)
    _check_settings(levels, settings)
    x = np.column_stack([each.encode(table.frame[each.name]) for each in codings])
    given = weights.checked(len(x), table.index, present := ~np.isnan(x).all(axis=1))
    sample = _sample(levels, codes_of(x[present]), given, family._identity, settings.threads)
    with progress_bar(None, "step", settings.progress) as bar:
        solve = _by_sums if levels.are_summed and settings.method != "mcmc" else _by_chains
        density, report = solve(codings, sample, coupled, settings, bar.update)
    density.is_alignment = table.is_alignment
    return FittedTable(Fitted(family._for_dim(len(names)), density, report), names, notes, x[:0])


def _codings(table: TypedTable, columns: Columns | None, notes: list[str]) -> list[Coding]:
    if len(table.frame) == 0:
        raise ValueError("data has no rows")
    if columns is None and (width := table.frame.shape[1]) > MOST_COLUMNS:
        raise ValueError(
            f"data has {width:,} columns, but Potts takes {MOST_COLUMNS:,}; choose columns"
        )
    codings = codings_of(table, columns, {}, notes, "category")
    for k, coding in enumerate(codings):
        if len(levels := coding.levels or []) > MOST_LEVELS:
            raise ValueError(
                f"column {coding.name!r} has {len(levels):,} levels, but Potts takes "
                f"{MOST_LEVELS}; group them, leave it out with columns, or use Tabular"
            )
        if coding.dtype != "category" and all(isinstance(each, numbers.Real) for each in levels):
            codings[k] = replace(coding, levels=sorted(levels))
    return codings


def _check_settings(levels: Levels, settings: FitSettings) -> None:
    _checks.whole("the number of columns", len(levels.counts), 1, MOST_COLUMNS)
    _checks.within_memory(
        f"a Potts model of {levels.size:,} levels in all", _BYTES_FOR_A_PAIR * levels.size**2
    )
    if settings.method == "filter":
        raise ValueError("Potts has no method 'filter'; use 'auto', 'exact' or 'mcmc'")
    if settings.method == "exact" and not levels.are_summed:
        raise ValueError(f"method='exact' sums up to {MOST_SUMMED:,} states, and data has more")


def _sample(
    levels: Levels, codes: Codes, given: RowWeights, identity: float | None, threads: int
) -> Sample:
    kept = given.totals > 0
    codes, weights, count = codes[kept], given.totals[kept], given.count
    if identity is not None:
        least = math.ceil(identity * codes.shape[1] - 1e-9)
        weights = weights / _core.weight_of_similar_rows(codes, weights, least, threads)
        count = min(count, float(weights.sum()))
    if count < _LEAST_ROWS:
        raise ValueError(
            f"data has an effective size of {count:.3g} rows, but Potts needs {_LEAST_ROWS}"
        )
    return Sample(levels, codes, weights / weights.sum(), count)


def _split(sample: Sample, rng: np.random.Generator) -> tuple[Sample, Sample]:
    """Rows to fit and rows to hold out. A row that stands for many is shared between them."""
    copies = np.round(sample.weights * sample.count).clip(1, 2**53).astype(np.int64)
    share = min(_HELD_OUT, _MOST_HELD_OUT / len(copies))
    held = np.zeros(len(copies))
    while not 0 < held.sum() < len(held):
        held = rng.binomial(copies, share) / copies

    def part(weights: Array) -> Sample:
        rows, total = weights > 0, float(weights.sum())
        return Sample(
            sample.levels, sample.codes[rows], weights[rows] / total, sample.count * total
        )

    return part(sample.weights * (1 - held)), part(sample.weights * held)


def _training_rows(sample: Sample, settings: FitSettings) -> tuple[Sample, Sample | None]:
    is_given = settings.slack.penalised and "lasso" not in settings.chosen
    return (sample, None) if is_given else _split(sample, settings.rng)


def _penalty(
    solver: ExactSolver | ChainSolver,
    sample: Sample,
    held_out: Sample | None,
    settings: FitSettings,
) -> _core.PottsPenalty:
    """Lowers the penalty by stages, which also keeps the chains from freezing: down to the one that
    was given, or for as long as it helps to predict each held-out cell from the rest of its row."""
    ridge, lasso = settings.slack.penalty, settings.slack.lasso
    if "lasso" in settings.chosen:
        lassos = _LASSOS[: max(int((_LASSOS * sample.count > 0.5).sum()), 1)]
        stages = [_core.PottsPenalty(ridge or light_ridge(sample.count), each) for each in lassos]
    else:
        ridges = (
            _RIDGES[ridge < _RIDGES]
            if ridge
            else _RIDGES[: (_RIDGES * sample.count >= 1).sum() + 1]
        )
        stages = [_core.PottsPenalty(each, lasso) for each in ridges]
    levels, scores = sample.levels, [-np.inf]
    for stage in stages:
        solver.solve(stage, False)
        if held_out is None:
            continue
        logs = solver.model().local_fields(held_out.codes, settings.threads)
        cells = levels.at(logs - levels.log_totals(logs)[levels.column], held_out.codes)
        scores.append((cells.sum(axis=1) * held_out.weights).sum())
        # A heavy lasso leaves no couplings, and neither may the next.
        is_empty = stage.lasso and not solver.model().couplings().any()
        if scores[-1] < scores[-2] + _LEAST_GAIN * len(levels.counts) and not is_empty:
            break
    if held_out is None:
        return _core.PottsPenalty(ridge, lasso)
    solver.take(sample)
    return stages[np.argmax(scores) - 1]


def _by_sums(
    codings: list[Coding],
    sample: Sample,
    coupled: NDArray[np.bool_],
    settings: FitSettings,
    tick: Any,
) -> tuple[PottsDensity, Report]:
    training, held_out = _training_rows(sample, settings)
    solver = ExactSolver(training, coupled)
    solver.solve(penalty := _penalty(solver, sample, held_out, settings), True)
    density = PottsDensity(codings, solver.shares, *solver.parameters(), 1000)
    states, probabilities = density._every_state
    density.log_z, error = density._log_total, float(np.mean(solver.slope**2) ** 0.5)
    tol = settings.tol or _EXACT_TOL
    fault = f"the moments are off by {error:.2g}, over the tolerance of {tol:.2g}" * (error > tol)
    model = Sample(sample.levels, states, probabilities, np.inf)
    return density, _report(density, sample, model, "exact", penalty, fault, error, 0.0)


def _by_chains(
    codings: list[Coding],
    sample: Sample,
    coupled: NDArray[np.bool_],
    settings: FitSettings,
    tick: Any,
) -> tuple[PottsDensity, Report]:
    levels, rng = sample.levels, settings.rng
    training, held_out = _training_rows(sample, settings)
    solver = ChainSolver(training, coupled, settings, tick)
    penalty = _penalty(solver, sample, held_out, settings)
    entries = int(levels.counts @ coupled @ levels.counts) + levels.size
    # Each pair of columns has a sampling variance of nearly 1 / n in all.
    noise = (coupled.sum() + len(coupled)) / min(sample.count, _MOST_ROWS_MATCHED)
    signal = _SHARE_OF_COVARIANCES**2 * solver.native.squared_covariances()
    tol = settings.tol or (max(noise / 2, signal) / entries) ** 0.5
    for solver.effort in _EFFORTS:
        solver.solve(penalty, True)
        found = check(solver.native, sample, penalty, entries, tol, settings)
        if not found.mixes or (found.error <= tol and found.share_error <= _MOST_SHARE_ERROR):
            break
    fault = ""
    if not found.mixes:
        fault = (
            f"chains still remember their starts after {found.sweeps:,} sweeps, so the weights of "
            f"the model's modes are unknown; give a ridge above {penalty.ridge:.2g}"
        )
    elif found.error > tol:
        fault = (
            f"fresh chains miss the moments by {found.error:.2g}, over the tolerance of {tol:.2g}"
        )
    elif found.share_error > _MOST_SHARE_ERROR:
        fault = f"fresh chains miss the levels' shares by {found.share_error:.2g} deviations"
    model, shares = solver.model(), solver.shares
    log_z, error = _annealing.log_z(model, levels, found.draws[::4, -1], rng, settings.threads)
    density = PottsDensity(
        codings, shares, model.fields().astype(float), model.couplings(), found.sweeps
    )
    del model, solver
    density.log_z, draws = log_z, found.draws.reshape(-1, len(codings))
    drawn = Sample(levels, draws, np.full(len(draws), 1 / len(draws)), np.inf)
    return density, _report(density, sample, drawn, "mcmc", penalty, fault, found.error, error)


def covariances(sample: Sample, first: NDArray[np.intp], second: NDArray[np.intp]) -> Array:
    """Of these pairs of levels, among the rows that have both columns."""
    levels, step = sample.levels, len(sample.codes) // 20_000 + 1
    codes, weights = sample.codes[::step].T.copy(), sample.weights[::step]
    found = []
    for pair in zip(first, second, strict=True):
        a, b = (codes[levels.column[k]] for k in pair)
        own = weights * ((a | b) >= 0)
        a, b = (
            cells == k - levels.first[levels.column[k]]
            for cells, k in zip((a, b), pair, strict=True)
        )
        total = own.sum() + 1e-300
        found.append(own[a & b].sum() / total - own[a].sum() * own[b].sum() / total**2)
    return np.array(found)


def _report(
    density: PottsDensity,
    sample: Sample,
    model: Sample,
    method: str,
    penalty: _core.PottsPenalty,
    fault: str,
    error: float,
    log_z_error: float,
) -> Report:
    def cross_entropy(rows: Sample) -> float:
        return float(density._log_total - (density.log_masses(rows.codes) * rows.weights).sum())

    # Common levels are chosen more often, since most pairs of rare ones are never seen.
    levels, chances = sample.levels, density.shares / density.shares.sum()
    pairs = np.sort(np.random.default_rng(0).choice(levels.size, (2, _PROBES), p=chances), axis=0)
    pairs = np.unique(pairs[:, levels.column[pairs[0]] != levels.column[pairs[1]]], axis=1)
    density.probes = np.vstack([pairs, *(covariances(each, *pairs) for each in (sample, model))])
    source = "exact sums" if method == "exact" else "fresh chains"
    success = (
        f"converged: {source} match the moments to {error:.2g}, with a ridge of {penalty.ridge:.2g}"
    )
    success += f" and a lasso of {penalty.lasso:.2g}" * bool(penalty.lasso)
    none = np.empty(0)
    return Report(
        method=method,
        converged=not fault,
        message=f"not converged: {fault}" if fault else success,
        alpha=none,
        stderr=none,
        moments=none,
        error=error,
        log_z=density._log_total,
        log_z_stderr=log_z_error,
        entropy=cross_entropy(model),
        cross_entropy=cross_entropy(sample),
        count=sample.count,
    )
