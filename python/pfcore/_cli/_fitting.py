"""``pfcore fit``."""

from __future__ import annotations

import argparse
import dataclasses
import json
import math
from pathlib import Path
from typing import Any

from pfcore._base import _files
from pfcore._cli import _shared
from pfcore._families._flexible._family import Flexible
from pfcore._families._potts._family import Potts
from pfcore._families._tabular._family import Tabular
from pfcore._fit import fit
from pfcore._maxent._solvers import METHODS
from pfcore._model._model import Model


def define(parser: argparse.ArgumentParser) -> None:
    parser.epilog = _shared.EXIT_CODES
    _shared.define_data(parser)
    parser.add_argument("--out", type=Path, metavar="MODEL", help="save the model")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw the fit over the data")
    parser.add_argument("--json", action="store_true", help="print JSON in place of the summary")
    parser.add_argument(
        "--columns",
        nargs="+",
        metavar="NAME",
        help="columns to fit (default: all that the family takes)",
    )
    parser.add_argument(
        "--weights", metavar="COLUMN", help="the column of the rows' relative weights"
    )
    parser.add_argument(
        "--repeats", metavar="COLUMN", help="the column that says how often each row was seen"
    )
    _shared.define_family(parser, "(Ising for binary data, else a chosen polynomial)")
    parser.add_argument(
        "--kinds",
        nargs="+",
        type=lambda text: text.rpartition("=")[::2],
        metavar="NAME=KIND",
        help="for tabular: real, count, category or ordered (default: found from the data)",
    )
    parser.add_argument(
        "--degree",
        type=int,
        help="use every monomial up to this degree (default: by cross-validation)",
    )
    parser.add_argument(
        "--support",
        action="append",
        type=_shared.interval,
        metavar="LOW:HIGH",
        help="once for all columns or once for each; either end may be empty, as in 0: or "
        "--support=-1:1",
    )
    parser.add_argument("--method", choices=METHODS, default="auto")
    parser.add_argument("--tol", type=float, help="largest error per moment")
    parser.add_argument(
        "--ridge",
        type=_penalty,
        default=0.0,
        help="penalty on the multipliers' squares, or cv (default: 0, but potts chooses one)",
    )
    parser.add_argument(
        "--lasso", type=_penalty, default=0.0, help="penalty that zeroes weak couplings, or cv"
    )
    parser.add_argument(
        "--identity",
        type=float,
        metavar="SHARE",
        help="for potts: rows this alike share one row's weight (default: 0.8 for FASTA)",
    )
    parser.add_argument(
        "--seed", type=int, default=0, help="for the methods that sample (default: 0)"
    )
    parser.add_argument("--threads", type=int, help="default: all available CPUs")
    parser.set_defaults(run=_fit)


def _penalty(text: str) -> float | str:
    try:
        return text if text == "cv" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a number or cv, got {text!r}") from None


def _fit(arguments: argparse.Namespace) -> int:
    _shared.check_output("--out", arguments.out, arguments.data)
    _shared.check_output("--plot", arguments.plot, arguments.data)
    table = _shared.read_data(arguments, narrow=arguments.columns is None)
    weights = _shared.weights_in(table, arguments.weights)
    repeats = _shared.weights_in(table, arguments.repeats, "--repeats")
    if arguments.columns is None:
        counts = [name for name in (arguments.weights, arguments.repeats) if name is not None]
        table = dataclasses.replace(table, frame=table.frame.drop(columns=counts))
    options = {
        name: getattr(arguments, name)
        for name in ("columns", "degree", "method", "tol", "ridge", "lasso", "seed", "threads")
    }
    family, support = _shared.family(arguments.family), arguments.support
    support = support[0] if support and len(support) == 1 else support
    if family == Potts() or (family is None and table.is_alignment):
        usual = 0.8 if table.is_alignment else None
        family = Potts(identity=usual if arguments.identity is None else arguments.identity)
    elif arguments.identity is not None:
        raise ValueError("--identity needs --family potts")
    if support and family == Flexible():
        family, support = Flexible(support), None
    elif family == Tabular():
        family, support = Tabular(support, kinds=dict(arguments.kinds or ())), None
    elif arguments.kinds:
        raise ValueError("--kinds needs --family tabular")
    with _shared.saying_warnings():
        model = fit(table, family, support=support, weights=weights, repeats=repeats, **options)
    if arguments.out:
        model.save(arguments.out)
    if arguments.plot:
        import matplotlib

        matplotlib.use("Agg")
        with _files.replacing(arguments.plot) as stream:
            model.plot().savefig(stream, format=arguments.plot.suffix[1:] or "png", dpi=120)
    print(json.dumps(_as_json(model), indent=1) if arguments.json else model.summary())
    return 0 if model.converged else _shared.NOT_CONVERGED


def _as_json(model: Model) -> dict[str, Any]:
    """Numbers that are not finite become null."""
    numbers = ("error", "log_z", "log_z_stderr", "entropy", "log_likelihood")
    # A Potts model's couplings may run to millions.
    named = ("fields", "strengths" if isinstance(model.family, Potts) else "couplings")
    vectors = ("loc", "scale", "alpha", "stderr", "moments")
    return {
        **{
            name: getattr(model, name)
            for name in ("converged", "message", "method", "columns", "notes")
        },
        "rows": _finite(model._report.count),
        **({"kinds": model.family.kinds} if isinstance(model.family, Tabular) else {}),
        "terms": model.family._term_names(model.columns),
        "support": [[_finite(end) for end in ends] for ends in model._support],
        **{name: _finite(getattr(model, name)) for name in numbers},
        **{name: [_finite(value) for value in getattr(model, name)] for name in vectors},
        **{name: getattr(model, name).tolist() for name in named if hasattr(model, name)},
    }


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
