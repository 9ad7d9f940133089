"""Calls from before a run, which the user brings as ``evaluations``."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._study._evaluations import NOTES, Evaluations, headings, is_reserved, output_headings
from pfcore._study._named_outputs import MISSING, NamedOutputs, as_records, flattened
from pfcore._study._names import Names, aligned, as_dict, as_rows, levels_of


class Earlier(NamedTuple):
    x: Array
    outputs: Array
    """A row for each call, which is not finite if it failed."""
    seeds: list[int]
    durations: Array
    reasons: list[str]
    named: list[dict[str, float]]

    def digest(self) -> str:
        named = np.array([value for row in self.named for value in row.values()])
        return hashlib.sha256(
            self.x.tobytes() + self.outputs.tobytes() + named.tobytes()
        ).hexdigest()


def parse_earlier(
    given: Any,
    names: Names | None,
    dim: int,
    residuals: bool,
    named: NamedOutputs | None = None,
    labels: Sequence[str] = (),
) -> Earlier:
    """From an ``Evaluations``, a frame like its own, or ``(x, outputs)``. A frame's residuals
    may be headed by their ``labels``."""
    notes: dict[str, Any] = {}
    columns: dict[str, Any] = {}
    outputs: Any
    x: Any
    if isinstance(given, Evaluations):
        x, outputs = given.x, given.outputs
        if names is not None and given._names is not None:
            x = as_dict(x, given._names, [name in levels_of(given._names) for name in given._names])
        if given._residuals and not residuals:
            raise ValueError("evaluations holds residuals, but this function gives one number")
        columns = given.named_outputs
        notes = {name: getattr(given, name) for name in NOTES}
    elif hasattr(given, "columns"):
        x, outputs, columns = _from_frame(given, names, dim, residuals, named, labels)
        notes = {name: np.asarray(given[name]) for name in NOTES if name in given.columns}
    elif isinstance(given, tuple | list) and len(given) == 2:
        x, outputs = given[0], aligned("evaluations' outputs", given[1], given[0])
        if named:
            outputs, columns = None, _columns_of(outputs)
    else:
        raise ValueError(
            "evaluations must be a result's evaluations, their frame, or a pair (x, outputs); got "
            f"{type(given).__name__}"
        )
    x = _checks.numeric("evaluations' x", as_rows("evaluations' x", x, names))
    x = x.reshape(-1, dim) if x.size == 0 or (x.ndim == 1 and dim == 1) else np.atleast_2d(x)
    if x.ndim != 2 or x.shape[1] != dim or not np.isfinite(x).all():
        raise ValueError(f"evaluations' x must be finite, with {dim} columns; got shape {x.shape}")
    reasons = [each if isinstance(each, str) else "" for each in notes.get("reason", [""] * len(x))]
    rows = _output_rows(_objective_in(columns, named, residuals, outputs), len(x), residuals)
    # Outputs that were dropped to save memory are no failures.
    failed = np.asarray(notes.get("failed", ~np.isfinite(rows).all(axis=1)), bool)
    if named:
        # A call that lacked a misspelt output may have the right one.
        failed = failed & (np.array(reasons, object) != MISSING.reason)
        for name, _, _ in named.limits:
            failed |= ~np.isfinite(columns[name])
    kept = failed | np.isfinite(rows).all(axis=1)
    rows[failed] = np.nan
    seeds = np.asarray(notes.get("seed", np.nan))
    if seeds.dtype.kind not in "iu":
        seeds = np.arange(len(x))
    durations = _checks.numeric(
        "evaluations' duration", notes.get("duration", np.full(len(x), np.nan))
    )
    return Earlier(
        x[kept],
        rows[kept],
        seeds[kept].astype(np.uint64).tolist(),
        durations[kept],
        list(itertools.compress(reasons, kept)),
        [
            {name: column[row] for name, column in columns.items() if named}
            for row in np.flatnonzero(kept)
        ],
    )


def _from_frame(
    frame: Any,
    names: Names | None,
    dim: int,
    residuals: bool,
    named: NamedOutputs | None,
    labels: Sequence[str],
) -> tuple[Any, Array | None, dict[str, Array]]:
    """The points, their outputs if those are under their usual headings, and any named ones."""
    present = list(frame.columns)
    variables = headings(names, dim)
    if names is not None and not set(variables) & set(present):
        variables = headings(None, dim)
    width = next(k for k in itertools.count() if f"r{k}" not in present)
    outputs = [f"r{k}" for k in range(max(width, 1))] if residuals else ["value"]
    if not width and set(labelled := output_headings(labels, variables)) & set(present):
        outputs = labelled
    if missing := [each for each in variables + outputs * (not named) if each not in present]:
        raise ValueError(
            f"evaluations has no column {missing[0]!r}; its columns are {present[:12]}"
        )
    if names is None and f"x{dim}" in present:
        raise ValueError(f"evaluations has more variables than this problem's {dim}")

    def numbers(heading: str) -> Array:
        return _checks.numeric(f"evaluations' {heading}", np.asarray(frame[heading]))

    x: Any = dict(
        zip(names or variables, (np.asarray(frame[each]) for each in variables), strict=True)
    )
    if not levels_of(names):
        x = np.column_stack([numbers(each) for each in variables])
    wanted = [named.objective, *named.names] if named else []
    columns = {
        each[len("outputs[") : -1] if each.startswith("outputs[") else each: numbers(each)
        for each in present
        if named
        and isinstance(each, str)
        and each not in variables
        and (
            each in wanted
            or (not is_reserved(each) and np.asarray(frame[each]).dtype.kind in "biuf")
        )
    }
    whole = set(outputs) <= set(present)
    return x, np.column_stack([numbers(each) for each in outputs]) if whole else None, columns


def _columns_of(outputs: Any) -> dict[str, Array]:
    """From a dict or a Series for each call, a dict of columns, or a frame."""
    name = "evaluations' outputs"
    rows = [
        flattened(name, dict(row.items())) if hasattr(row, "items") else {}
        for row in as_records(name, outputs)
    ]
    keys = dict.fromkeys(key for row in rows for key in row)
    return {key: np.array([row.get(key, np.nan) for row in rows]) for key in keys}


def _objective_in(
    columns: dict[str, Array], named: NamedOutputs | None, residuals: bool, usual: Any
) -> Any:
    """Residuals that have the objective's name are taken out of the ``columns``."""
    if not named:
        return usual
    entries = (f"{named.objective}[{k}]" for k in itertools.count())
    own = (
        [named.objective]
        if named.objective in columns
        else list(itertools.takewhile(columns.__contains__, entries))
    )
    lacking = [name for name, _, _ in named.limits if name not in columns]
    if not own and (usual is None or (columns and not residuals)):
        lacking.append(named.objective)
    if lacking:
        raise ValueError(f"evaluations has no output {lacking[0]!r}; it has {list(columns)[:12]}")
    if not own:
        return usual
    return np.column_stack([columns.pop(each) if residuals else columns[each] for each in own])


def _output_rows(outputs: Any, count: int, residuals: bool) -> Array:
    if isinstance(outputs, list | tuple) and residuals:
        # A failure may be None or one NaN among rows of residuals.
        width = max((np.size(each) for each in outputs), default=1)
        outputs = [
            np.full(width, np.nan)
            if each is None or (np.ndim(each) == 0 and width > 1 and not np.isfinite(each))
            else each
            for each in outputs
        ]
    rows = _checks.numeric("evaluations' outputs", outputs)
    if rows.ndim not in (1, 2) or len(rows) != count or (not residuals and rows.size != count):
        each = "a row of residuals" if residuals else "a number"
        raise ValueError(
            f"evaluations' outputs must have {each} for each of the {count} points, got shape "
            f"{rows.shape}"
        )
    return rows.reshape(count, -1 if count else 1).copy()
