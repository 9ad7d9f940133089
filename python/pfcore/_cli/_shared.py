"""Arguments, input and output that several subcommands have."""

from __future__ import annotations

import argparse
import runpy
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pfcore._base import _files
from pfcore._base._text import printable
from pfcore._data._frames import TypedTable
from pfcore._data._table import numeric_column
from pfcore._families._flexible._family import Flexible
from pfcore._families._potts._family import Potts
from pfcore._families._tabular._family import Tabular
from pfcore._maxent._family import Family

BAD_INPUT = 2
NOT_CONVERGED = 3
INTERRUPTED = 130
EXIT_CODES = f"Exit codes: 0 converged, {BAD_INPUT} bad input, {NOT_CONVERGED} not converged."
_FAMILIES: dict[str, Callable[[], Family]] = {
    "flexible": Flexible,
    "tabular": Tabular,
    "potts": Potts,
}


def define_data(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "data",
        type=Path,
        metavar="DATA",
        help="a table as text, compressed text, .xlsx, .parquet or .npy, or aligned FASTA; - is "
        "standard input",
    )
    parser.add_argument(
        "--delimiter",
        choices=[",", ";", "|", "tab", "space"],
        metavar="MARK",
        help="one of , ; | tab space (default: detected)",
    )
    parser.add_argument(
        "--decimal", choices=[".", ","], metavar="MARK", help=". or , (default: detected)"
    )
    parser.add_argument(
        "--sheet", metavar="NAME", help="of an .xlsx file (default: the first with a table)"
    )
    parser.add_argument("--encoding", metavar="NAME", help="such as cp1250 (default: detected)")
    parser.add_argument("--header", type=int, metavar="LINE", help="0 for none (default: detected)")
    parser.add_argument(
        "--gaps", nargs="+", metavar="WORD", help="that mark a gap (default: NA and the like)"
    )
    parser.add_argument("--dates", choices=["dmy", "mdy"], help="their order (default: detected)")


def read_data(arguments: argparse.Namespace, narrow: bool = False) -> TypedTable:
    from pfcore._data._reader._layout import Options
    from pfcore._data._reader._table_file import read_file

    delimiter = {"tab": "\t", "space": " "}.get(arguments.delimiter, arguments.delimiter)
    given = (
        getattr(arguments, name) for name in ("decimal", "encoding", "sheet", "header", "gaps")
    )
    day_first = arguments.dates and arguments.dates == "dmy"
    return read_file(arguments.data, Options(delimiter, *given, day_first=day_first, narrow=narrow))  # type: ignore[misc]


def weights_in(table: TypedTable, name: str | None, flag: str = "--weights") -> Any:
    if name is None:
        return None
    if name not in table.frame:
        raise ValueError(f"{flag} is {name!r}, but the columns are {list(table.frame)[:20]}")
    weights = numeric_column(table.frame[name], name)
    if weights is None:
        raise ValueError(f"{flag} is {name!r}, which does not hold numbers")
    if (missing := np.isnan(weights)).any():
        raise ValueError(f"{flag} is {name!r}, which is empty in data row {missing.argmax() + 1}")
    return weights


def define_family(parser: argparse.ArgumentParser, remark: str) -> None:
    parser.add_argument(
        "--family",
        metavar="FAMILY",
        help=f"flexible, tabular, potts, or FILE.py:NAME for a family in a Python file {remark}",
    )


def family(text: str | None) -> Family | None:
    if text is None:
        return None
    if text.lower() in _FAMILIES:
        return _FAMILIES[text.lower()]()
    path, _, name = text.rpartition(":")
    if not Path(path).is_file():
        raise ValueError(
            f"--family must be flexible, tabular, potts, or FILE.py:NAME of a real file, got "
            f"{text!r}"
        )
    family = runpy.run_path(path).get(name)
    if not isinstance(family, Family):
        raise ValueError(f"--family: {path} has no family called {name!r}")
    return family


def interval(text: str) -> tuple[float | None, float | None]:
    try:
        lower, upper = (float(end) if end else None for end in text.split(":"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form LOW:HIGH") from None
    return lower, upper


def check_output(flag: str, path: Path | None, source: Path) -> None:
    if path is None:
        return
    _files.check_writable(path)
    if path.exists() and source.exists() and path.samefile(source):
        raise ValueError(f"{flag} names the input file {source}, which would be lost")


def say(message: str) -> None:
    print(f"pfcore: {printable(message)}", file=sys.stderr)


@contextmanager
def saying_warnings() -> Iterator[None]:
    """Notes are printed as they come, in a plainer form than Python's."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = lambda message, *_, **__: say(str(message))
        yield
