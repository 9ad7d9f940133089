"""The ``pfcore`` command."""

from __future__ import annotations

import argparse
import csv
import dataclasses
import io
import json
import os
import runpy
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

from numpy.typing import NDArray

from pfcore._base import _files
from pfcore._base._text import printable
from pfcore._data._table import column_indices, read_table
from pfcore._families._common._family import Family
from pfcore._families._flexible._family import Flexible
from pfcore._fit import fit
from pfcore._fitting._solvers import METHODS
from pfcore._model._model import load
from pfcore._model._summary import as_json
from pfcore._paper._reproduce import PaperSettings, reproduce
from pfcore._version import __version__

BAD_INPUT = 2
NOT_CONVERGED = 3
INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="pfcore", description="Maximum-entropy densities and noisy optimisation."
    )
    parser.add_argument("--version", action="version", version=f"pfcore {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    _define_fit(commands.add_parser("fit", help="fit a density to a table"))
    _define_sample(commands.add_parser("sample", help="draw from a saved model, as CSV"))
    _define_reproduce(commands.add_parser("reproduce", help="rerun the paper's four experiments"))
    arguments = parser.parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return int(arguments.run(arguments))
    except BrokenPipeError:
        # The reader has all it wants, as `head` does. This keeps the final flush quiet.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, OSError) as error:
        print(f"pfcore: error: {printable(str(error))}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("pfcore: interrupted", file=sys.stderr)
        return INTERRUPTED


def _define_fit(parser: argparse.ArgumentParser) -> None:
    parser.epilog = (
        f"Exit codes: 0 converged, {BAD_INPUT} bad input, {NOT_CONVERGED} not converged."
    )
    parser.add_argument(
        "data",
        type=Path,
        metavar="DATA",
        help="a table as text, compressed text, .xlsx, .parquet or .npy; - is standard input",
    )
    parser.add_argument("--out", type=Path, metavar="MODEL", help="save the model")
    parser.add_argument("--plot", type=Path, metavar="PNG", help="draw the fit over the data")
    parser.add_argument("--json", action="store_true", help="print JSON in place of the summary")
    parser.add_argument(
        "--columns", nargs="+", metavar="NAME", help="columns to fit (all numeric ones)"
    )
    _define_family(parser, "(Ising for binary data, else a chosen polynomial)")
    parser.add_argument("--degree", type=int, help="use every monomial up to this degree (chosen)")
    parser.add_argument(
        "--support",
        action="append",
        type=_interval,
        metavar="LOW:HIGH",
        help="once for all columns or once for each; either end may be empty, as in 0: or "
        "--support=-1:1",
    )
    parser.add_argument("--method", choices=METHODS, default="auto")
    parser.add_argument("--tol", type=float, help="largest error per moment")
    parser.add_argument("--ridge", type=float, default=0.0, help="penalty on the multipliers (0)")
    parser.add_argument(
        "--delimiter",
        choices=[",", ";", "|", "tab", "space"],
        metavar="MARK",
        help="one of , ; | tab space (detected)",
    )
    parser.add_argument("--decimal", choices=[".", ","], metavar="MARK", help=". or , (detected)")
    parser.add_argument("--seed", type=int, default=0, help="for the methods that sample (0)")
    parser.add_argument("--threads", type=int, help="(all available CPUs)")
    parser.set_defaults(run=_fit)


def _define_family(parser: argparse.ArgumentParser, remark: str) -> None:
    parser.add_argument(
        "--family",
        metavar="FAMILY",
        help=f"flexible, or FILE.py:NAME to run a Python file and take its family {remark}",
    )


def _family(text: str | None) -> Family | None:
    if text is None:
        return None
    if text.lower() == "flexible":
        return Flexible()
    path, _, name = text.rpartition(":")
    if not Path(path).is_file():
        raise ValueError(
            f"--family must be flexible, or FILE.py:NAME for a file that exists, got {text!r}"
        )
    family = runpy.run_path(path).get(name)
    if not isinstance(family, Family):
        raise ValueError(f"--family: {path} has no family called {name!r}")
    return family


def _interval(text: str) -> tuple[float | None, float | None]:
    try:
        lower, upper = (float(end) if end else None for end in text.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form LOW:HIGH") from None
    return lower, upper


def _check_output(flag: str, path: Path | None, source: Path) -> None:
    if path is None:
        return
    _files.check_writable(path)
    if path.exists() and source.exists() and path.samefile(source):
        raise ValueError(f"{flag} names the input file {source}, which would be lost")


def _fit(arguments: argparse.Namespace) -> int:
    _check_output("--out", arguments.out, arguments.data)
    _check_output("--plot", arguments.plot, arguments.data)
    delimiter = {"tab": "\t", "space": " "}.get(arguments.delimiter, arguments.delimiter)
    table = read_table(arguments.data, arguments.columns, delimiter, arguments.decimal)
    for note in table.notes:
        print(f"pfcore: {printable(note)}", file=sys.stderr)
    options = {
        name: getattr(arguments, name)
        for name in ("degree", "method", "tol", "ridge", "seed", "threads")
    }
    family, support = _family(arguments.family), arguments.support
    support = support[0] if support and len(support) == 1 else support
    if support and family == Flexible():
        family, support = Flexible(support), None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # Printed here in plainer form.
        model = fit(table, family, support=support, **options)
    for note in model.notes[len(table.notes) :]:
        print(f"pfcore: {printable(note)}", file=sys.stderr)
    if arguments.out:
        model.save(arguments.out)
    if arguments.plot:
        import matplotlib

        matplotlib.use("Agg")
        with _files.replacing(arguments.plot) as stream:
            model.plot().savefig(stream, format=arguments.plot.suffix[1:] or "png", dpi=120)
    print(json.dumps(as_json(model), indent=1) if arguments.json else model.summary())
    if not model.converged:
        print(f"pfcore: {model.message}", file=sys.stderr)
    return 0 if model.converged else NOT_CONVERGED


def _define_sample(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL", help="a file from fit --out")
    parser.add_argument("-n", type=int, required=True, help="the number of draws")
    parser.add_argument("--out", type=Path, metavar="CSV", help="(standard output)")
    parser.add_argument("--columns", nargs="+", metavar="NAME", help="columns to write (all)")
    parser.add_argument("--seed", type=int, help="(random)")
    _define_family(parser, "(needed if the model's holds code)")
    parser.set_defaults(run=_sample)


def _sample(arguments: argparse.Namespace) -> int:
    _check_output("--out", arguments.out, arguments.model)
    model = load(arguments.model, _family(arguments.family))
    chosen = column_indices(arguments.columns or model.columns, model.columns)
    names = [model.columns[k] for k in chosen]
    draws = model.sample(arguments.n, arguments.seed)[:, chosen]
    if arguments.out:
        with _files.replacing(arguments.out) as stream:
            text = io.TextIOWrapper(stream, "utf-8", newline="")
            _write_csv(text, names, draws)
            text.detach()
    else:
        _write_csv(sys.stdout, names, draws)
    if not model.converged:
        print(f"pfcore: the model is {printable(model.message)}", file=sys.stderr)
    return 0 if model.converged else NOT_CONVERGED


def _write_csv(stream: IO[str], names: list[str], draws: NDArray[Any]) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    # A spreadsheet would run a name that starts like a formula.
    writer.writerow(
        printable("'" + name if name.lstrip().startswith(tuple("=+-@")) else name) for name in names
    )
    for first in range(0, len(draws), 10_000):
        writer.writerows(draws[first : first + 10_000].tolist())
    stream.flush()


def _define_reproduce(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default="results", metavar="DIR", help="where to write (results)"
    )
    parser.add_argument(
        "--examples", type=int, nargs="+", choices=range(1, 5), default=[1, 2, 3, 4], help="(all)"
    )
    for field in dataclasses.fields(PaperSettings):
        parser.add_argument(
            "--" + field.name.replace("_", "-"),
            type=type(field.default),
            default=field.default,
            help=f"{field.metadata['help']} ({field.default})",
        )
    parser.add_argument("--threads", type=int, help="(all available CPUs)")
    parser.set_defaults(run=_reproduce)


def _reproduce(arguments: argparse.Namespace) -> int:
    names = [field.name for field in dataclasses.fields(PaperSettings)]
    settings = PaperSettings(**{name: getattr(arguments, name) for name in names})
    print(reproduce(arguments.out, sorted(set(arguments.examples)), settings, arguments.threads))
    print(f"\nFigures and results.json are in {arguments.out}")
    return 0
