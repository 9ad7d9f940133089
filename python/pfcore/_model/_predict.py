"""One column's distribution in each row of a table, given the row's other cells."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._maxent._completions import level_chances
from pfcore._maxent._density import DiscreteDensity
from pfcore._model._impute import checked_rows, rows_of
from pfcore._model._joint import Joint
from pfcore._model._marginal import Marginal

_CELLS = (48, 48, 48, 160)
_ROWS_AT_ONCE = 256
_DRAWS_WITH_GAPS = 4000


def predict(model: Joint, table: Any, k: int, quantiles: Any, probabilities: bool) -> Any:
    name, coding = model.columns[k], model._codings[k] if model._codings else None
    has_levels = coding is not None and coding.levels is not None
    is_stepped = model._discrete or (coding is not None and coding.kind != "real")
    if probabilities and (quantiles is not None or not is_stepped):
        raise ValueError(
            f"probabilities is for a column of levels, without quantiles; {name!r} has none"
            if quantiles is None
            else "give quantiles or probabilities, not both"
        )
    shares = None if quantiles is None else _checks.finite("quantiles", quantiles)
    if shares is not None and (shares.ndim > 1 or ((shares <= 0) | (shares >= 1)).any()):
        raise ValueError(f"quantiles must be a list of numbers between 0 and 1, got {quantiles!r}")
    if shares is not None and coding is not None and coding.kind == "category":
        raise ValueError(f"column {name!r} has no order, and so no quantiles; use probabilities")
    x, frame, _ = rows_of(model, table, k)
    z = (checked_rows(model, x) - model._loc) / model._scale
    blocks = model._density.predictions(z, k, _checks.thread_count(None))
    answers: list[Any] = []
    for values, weights in _weighed(model, z, k) if blocks is None else blocks:
        values = values * model._scale[k] + model._loc[k]
        if shares is not None:
            answers.append(_quantiles(values, weights, shares.ravel(), is_stepped))
        elif probabilities:
            answers.append(level_chances(values, weights))
        elif has_levels or (model._discrete and values.shape[1] == 2):
            levels, chances = level_chances(values, weights)
            answers.append(levels[chances.argmax(axis=1)])
        else:
            answers.append((values * weights).sum(axis=1))
    if probabilities:
        return _as_frame(answers, coding, None if frame is None else frame.index)
    found = np.concatenate(answers or [np.empty(0)]).reshape(
        len(x), *(() if shares is None else shares.shape)
    )
    if coding is not None and (has_levels or coding.unit):
        return coding.decode(found.ravel()).to_numpy().reshape(found.shape)
    return found


def _as_frame(blocks: list[Any], coding: Any, index: Any) -> Any:
    import pandas as pd

    frames = [pd.DataFrame(chances, columns=levels) for levels, chances in blocks]
    whole = pd.concat(frames or [pd.DataFrame()], ignore_index=True).sort_index(axis=1)
    if coding is not None and coding.levels is not None:
        whole = whole.reindex(columns=np.arange(len(coding.levels), dtype=float))
        whole.columns = coding.levels
    return whole.fillna(0.0).set_axis(whole.index if index is None else index)


def _quantiles(values: Array, weights: Array, shares: Array, is_stepped: bool) -> Array:
    order = np.argsort(values, axis=1)
    values, weights = (np.take_along_axis(each, order, 1) for each in (values, weights))
    below = weights.cumsum(axis=1)
    if is_stepped:
        return np.take_along_axis(
            values, (below[:, :, None] < shares).sum(axis=1).clip(max=order.shape[1] - 1), 1
        )
    return _interpolated(np.tile(shares, (len(values), 1)), below - weights / 2, values)


def _interpolated(at: Array, knots: Array, heights: Array) -> Array:
    """Row by row."""
    return np.array([np.interp(*each) for each in zip(at, knots, heights, strict=True)])


def _weighed(model: Joint, z: Array, k: int) -> Iterator[tuple[Array, Array]]:
    """By the density of whole rows; one that lacks other cells needs a conditional of its own."""
    density, levels = model._density, None
    if model._codings:
        levels = np.arange(len(model._codings[k].levels or ()), dtype=float)
    elif isinstance(density, DiscreteDensity):
        levels = np.unique(density.marginal_states([k]).states.x)
    is_whole = (np.isnan(z).sum(axis=1) == 1) | bool(model._codings)
    starts = np.flatnonzero(
        ~is_whole | ~np.roll(is_whole, 1) | (np.arange(len(z)) % _ROWS_AT_ONCE == 0)
    )
    for first, rows in zip(starts, np.split(z, starts[1:]), strict=False):
        if not is_whole[first]:
            x = rows[0] * model._scale + model._loc
            own = Marginal(model, [k], {int(j): x[j] for j in np.flatnonzero(~np.isnan(x))})
            values = (
                own.sample(_DRAWS_WITH_GAPS, 0).T
                if levels is None
                else levels[None] + model._loc[k]
            )
            weights = np.ones(values.shape) if levels is None else own.pdf(values.T)[None]
            yield (values - model._loc[k]) / model._scale[k], weights / weights.sum()
            continue
        values, heights = (
            _on_a_grid(model, rows, k) if levels is None else (np.tile(levels, (len(rows), 1)), 1.0)
        )
        weights = _heights(model, rows, k, values) * heights
        if not (totals := weights.sum(axis=1, keepdims=True)).all():
            raise ValueError(
                f"row {first + totals.argmin() + 1} of table has values that the model rules out"
            )
        yield values, weights / totals


def _heights(model: Joint, rows: Array, k: int, values: Array) -> Array:
    points = rows.repeat(values.shape[1], axis=0)
    points[:, k] = values.ravel()
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        logs = np.nan_to_num(
            model._density.logpdf(points), nan=-np.inf, posinf=-np.inf, neginf=-np.inf
        ).reshape(values.shape)
        return np.nan_to_num(np.exp(logs - logs.max(axis=1, keepdims=True)))


def _on_a_grid(model: Joint, rows: Array, k: int) -> tuple[Array, Array]:
    """The middles and widths of cells that each pass crowds where the last found the mass."""
    inner = np.quantile(model._spread_of_z[:, k], np.linspace(0, 1, _CELLS[0] - 15))
    steps = np.ptp(inner) * np.geomspace(0.05, 30, 8)
    ends = (model._support[k] - model._loc[k]) / model._scale[k]
    edges = np.tile(
        np.concatenate([inner[0] - steps[::-1], inner, inner[-1] + steps]).clip(*ends),
        (len(rows), 1),
    )
    for cells in _CELLS[1:]:
        widths = np.diff(edges)
        heights = np.pad(
            _heights(model, rows, k, edges[:, 1:] - widths / 2) * (widths > 0), [(0, 0), (1, 1)]
        )
        # A narrow peak may lie in the cell beside the highest one.
        sizes = (
            np.maximum.reduce([heights[:, :-2], heights[:, 1:-1], heights[:, 2:]]) ** 0.5 * widths
        )
        below = np.pad(sizes + 1e-9 * sizes.max(axis=1, keepdims=True), [(0, 0), (1, 0)]).cumsum(
            axis=1
        )
        edges = _interpolated(below[:, -1:] * np.linspace(1e-5, 1 - 1e-5, cells + 1), below, edges)
    return edges[:, 1:] - np.diff(edges) / 2, np.diff(edges)
