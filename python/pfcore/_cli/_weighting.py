"""``pfcore reweight``."""

from __future__ import annotations

import argparse
import dataclasses
import json
import re
import sys
from pathlib import Path
from typing import Any

import numpy as np

from pfcore._cli import _output, _shared
from pfcore._data._frames import TypedTable
from pfcore._data._table import numeric_column
from pfcore._reweight import reweight

_MOST_NESTING = 50


def define(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _shared.EXIT_CODES
    _shared.define_data(parser)
    parser.add_argument(
        "targets",
        type=Path,
        metavar="TARGETS",
        help="a .json file of means and shares, or a table with the columns column, level, target",
    )
    parser.add_argument("--out", type=Path, metavar="CSV", help="default: standard output")
    parser.add_argument("--weights", metavar="COLUMN", help="the weights before (default: equal)")
    parser.add_argument(
        "--bounds",
        type=_shared.interval,
        metavar="LEAST:MOST",
        help="for each weight, as multiples of its weight before, such as 0.3:3",
    )
    parser.set_defaults(run=_reweight)


def _reweight(arguments: argparse.Namespace) -> int:
    for source in (arguments.data, arguments.targets):
        _shared.check_output("--out", arguments.out, source)
    targets, table = _read_targets(arguments.targets), _shared.read_data(arguments)
    for note in table.notes:
        _shared.say(note)
    before = _shared.weights_in(table, arguments.weights)
    # A code such as 01 or NA is matched as it was written.
    written, frame = _as_written(table), table.frame.copy(deep=False)
    for name, target in targets.items():
        if name in frame and isinstance(target, dict) and set(target) <= set(written[name]):
            frame[name] = written[name].str.strip()
    with _shared.saying_warnings():
        result = reweight(frame, targets, weights=before, bounds=arguments.bounds)
    total = len(frame) if before is None else before.sum()
    _output.give_back(arguments.out, table, frame[[]].assign(weight=total * result.weights))
    summary = dataclasses.replace(result, notes=()).summary()
    print(summary, file=sys.stdout if arguments.out else sys.stderr)
    return 0 if result.converged else _shared.NOT_CONVERGED


def _as_written(table: TypedTable) -> Any:
    if table.records is None:
        return table.frame
    cells, _, lines, names = table.records()
    rows = type(table.frame)([cells[lines[row]] for row in table.frame.index], table.frame.index)
    return (
        rows.rename(columns=dict(enumerate(names)))
        .reindex(columns=table.frame.columns)
        .replace("", np.nan)
    )


def _read_targets(path: Path) -> dict[str, Any]:
    if path.suffix.lower() != ".json":
        return _targets_in_table(path)
    data = path.read_bytes()
    steps = [
        1 if each in b"[{" else -1
        for each in re.findall(rb"[][{}]", re.sub(rb'"[^"]*"', b"", data))
    ]
    if np.cumsum(steps).max(initial=0) > _MOST_NESTING:
        raise ValueError(f"TARGETS, {path}, is nested more than {_MOST_NESTING} deep")
    try:
        targets = json.loads(data)
    except ValueError as error:
        raise ValueError(f"TARGETS, {path}, is not valid JSON: {error}") from None
    if not isinstance(targets, dict):
        raise ValueError(f'TARGETS, {path}, must hold an object such as {{"age": 47}}')
    return targets


def _targets_in_table(path: Path) -> dict[str, Any]:
    from pfcore._data._reader._table_file import read_file

    table = read_file(path)
    for note in table.notes:
        _shared.say(f"in TARGETS, {note}")
    written = _as_written(table).rename(columns=str.lower)
    numbers = numeric_column(table.frame.iloc[:, -1], "target")
    if (
        list(written) not in (["column", "level", "target"], ["column", "target"])
        or numbers is None
    ):
        raise ValueError(
            f"TARGETS, {path}, must have the columns column, level and target, with numbers in "
            f"the last; it has {list(table.frame)}"
        )
    targets: dict[str, Any] = {}
    cells = written.reindex(columns=["column", "level"]).astype(object).fillna("").astype(str)
    for (name, level), number in zip(
        np.char.strip(cells.to_numpy(str)).tolist(), numbers, strict=True
    ):
        if name in targets and not (
            level and isinstance(targets[name], dict) and level not in targets[name]
        ):
            raise ValueError(f"TARGETS, {path}, has more than one target for {name!r} {level}")
        targets[name] = targets.get(name, {}) | {level: number} if level else number
    return targets
