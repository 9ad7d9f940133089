"""The subcommands that use a saved model."""

from __future__ import annotations

import argparse
from pathlib import Path

import numpy as np

from pfcore._cli import _output, _shared
from pfcore._data._coding import level_key
from pfcore._data._frames import TypedTable
from pfcore._data._table import column_indices
from pfcore._model._model import Model, load


def _define_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a file from fit --out")
    parser.add_argument("--out", type=Path, metavar="CSV", help="default: standard output")
    _shared.define_family(parser, "(needed if the model's holds code)")


def define_sample(parser: argparse.ArgumentParser) -> None:
    _define_model(parser)
    parser.add_argument("-n", type=int, required=True, help="the number of draws")
    parser.add_argument(
        "--columns", nargs="+", metavar="NAME", help="columns to write (default: all)"
    )
    parser.add_argument("--seed", type=int, help="default: random")
    parser.set_defaults(run=_sample)


def define_score(parser: argparse.ArgumentParser) -> None:
    _define_model(parser)
    _shared.define_data(parser)
    parser.set_defaults(run=_score)


def define_impute(parser: argparse.ArgumentParser) -> None:
    _define_model(parser)
    _shared.define_data(parser)
    parser.add_argument("--random", action="store_true", help="draw, in place of the best guess")
    parser.add_argument("--seed", type=int, help="default: random")
    parser.set_defaults(run=_impute)


def define_predict(parser: argparse.ArgumentParser) -> None:
    _define_model(parser)
    _shared.define_data(parser)
    parser.add_argument(
        "column", metavar="COLUMN", help="the one to predict; DATA need not have it"
    )
    choice = parser.add_mutually_exclusive_group()
    choice.add_argument(
        "--quantiles", nargs="+", type=float, metavar="SHARE", help="such as 0.05 0.95"
    )
    choice.add_argument("--probabilities", action="store_true", help="of each level")
    parser.set_defaults(run=_predict)


def _load(arguments: argparse.Namespace) -> Model:
    _shared.check_output("--out", arguments.out, arguments.model)
    return load(arguments.model, _shared.family(arguments.family))


def _read_for(model: Model, arguments: argparse.Namespace, optional: str = "") -> TypedTable:
    _shared.check_output("--out", arguments.out, arguments.data)
    table = _shared.read_data(arguments)
    for note in table.notes:
        _shared.say(note)
    if missing := [name for name in model.columns if name not in (*table.frame, optional)]:
        raise ValueError(f"DATA lacks the model's column(s) {missing}")
    return table


def _exit_code(model: Model) -> int:
    if not model.converged:
        _shared.say(f"the model is {model.message}")
    return 0 if model.converged else _shared.NOT_CONVERGED


def _sample(arguments: argparse.Namespace) -> int:
    import pandas

    model = _load(arguments)
    chosen = column_indices(arguments.columns or model.columns, model.columns)
    draws = pandas.DataFrame(model.sample(arguments.n, arguments.seed), columns=model.columns)
    write = _output.write_fasta if model._density.is_alignment else _output.write_table
    write(arguments.out, draws.iloc[:, chosen])
    return _exit_code(model)


def _score(arguments: argparse.Namespace) -> int:
    model = _load(arguments)
    table = _read_for(model, arguments)
    rows = table.frame[list(model.columns)]
    scored = rows.notna().all(axis=1).to_numpy() | bool(model._codings)
    if not scored.all():
        _shared.say(
            f"{np.sum(~scored):,} row(s) with gaps get no score; --family tabular takes gaps"
        )
    scores = np.full(len(rows), np.nan)
    scores[scored] = model.logpdf(rows[scored])
    _output.give_back(arguments.out, table, rows[[]].assign(logpdf=scores))
    return _exit_code(model)


def _predict(arguments: argparse.Namespace) -> int:
    model, name, shares = _load(arguments), arguments.column, arguments.quantiles
    table = _read_for(model, arguments, name)
    found = model.predict(table, name, quantiles=shares, probabilities=arguments.probabilities)
    if arguments.probabilities:
        added = {
            f"{name}={level_key(level) if isinstance(level, float) else level}": found[level]
            for level in found
        }
    elif shares:
        added = {
            f"{name}_q{share:g}": values for share, values in zip(shares, found.T, strict=True)
        }
    else:
        added = {f"{name}_predicted": found}
    _output.give_back(arguments.out, table, table.with_empty_rows()[[]].assign(**added))
    return _exit_code(model)


def _impute(arguments: argparse.Namespace) -> int:
    model = _load(arguments)
    table = _read_for(model, arguments)
    filled = model.impute(table, random=arguments.random, seed=arguments.seed)
    before = table.with_empty_rows()
    fills = {name: filled[name][before[name].isna()] for name in model.columns}
    _output.give_back(arguments.out, table, fills=fills)
    return _exit_code(model)
