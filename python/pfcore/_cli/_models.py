"""The subcommands that use a saved model."""

from __future__ import annotations

import argparse
import sys
from pathlib import Path

from pfcore._base._text import printable
from pfcore._cli import _shared
from pfcore._data._table import column_indices
from pfcore._model._model import load


def define_sample(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a file from fit --out")
    parser.add_argument("-n", type=int, required=True, help="the number of draws")
    parser.add_argument("--out", type=Path, metavar="CSV", help="(standard output)")
    parser.add_argument("--columns", nargs="+", metavar="NAME", help="columns to write (all)")
    parser.add_argument("--seed", type=int, help="(random)")
    _shared.define_family(parser, "(needed if the model's holds code)")
    parser.set_defaults(run=_sample)


def _sample(arguments: argparse.Namespace) -> int:
    import pandas

    _shared.check_output("--out", arguments.out, arguments.model)
    model = load(arguments.model, _shared.family(arguments.family))
    chosen = column_indices(arguments.columns or model.columns, model.columns)
    names = [model.columns[k] for k in chosen]
    draws = model.sample(arguments.n, arguments.seed)[:, chosen]
    _shared.write_table(arguments.out, pandas.DataFrame(draws, columns=names))
    if not model.converged:
        print(f"pfcore: the model is {printable(model.message)}", file=sys.stderr)
    return 0 if model.converged else _shared.NOT_CONVERGED
