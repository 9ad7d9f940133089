"""Arguments, input and output that several subcommands have."""

from __future__ import annotations

import argparse
import re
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
from pfcore._data._reader._numbers import is_number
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


def read_data(arguments: argparse.Namespace, narrow: bool = False) -> TypedTable:
    from pfcore._data._reader._table_file import read_file

    delimiter = {"tab": "\t", "space": " "}.get(arguments.delimiter, arguments.delimiter)
    return read_file(arguments.data, delimiter, arguments.decimal, arguments.sheet, narrow)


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


def write_table(path: Path | None, frame: Any, decimal: str = ".") -> None:
    """As CSV; with semicolons if the numbers have decimal commas. None is standard output."""
    frame = frame.set_axis([printable(_as_text(name)) for name in frame], axis=1)
    for k, dtype in enumerate(frame.dtypes):
        if dtype.kind == "O":
            frame.isetitem(k, frame.iloc[:, k].astype(object).map(_as_text, na_action="ignore"))
    options = {"index": False, "sep": ";" if decimal == "," else ",", "decimal": decimal}
    if path is None:
        frame.to_csv(sys.stdout, lineterminator="\n", **options)
        sys.stdout.flush()
        return
    if path.suffix.lower() in (".xlsx", ".parquet", ".npy"):
        say(f"{path} is written as CSV text, whatever its name")
    with _files.replacing(path) as stream:
        frame.to_csv(stream, lineterminator="\n", encoding="utf-8", **options)


def write_fasta(path: Path | None, frame: Any) -> None:
    rows = frame.to_numpy(str)
    text = "".join(f">draw_{k + 1}\n{''.join(row)}\n" for k, row in enumerate(rows))
    if path is None:
        print(text, end="", flush=True)
        return
    with _files.replacing(path) as stream:
        stream.write(text.encode())


def write_beside(path: Path | None, table: TypedTable, added: dict[str, Any]) -> None:
    """The table's cells as they were written, and more columns."""
    frame = as_written(table)
    for name, values in added.items():
        while name in frame:
            name = f"new_{name}"
        frame = frame.assign(**{name: values})
    write_table(path, frame, table.decimal)


def as_written(table: TypedTable) -> Any:
    if table.cells_as_written is None:
        return table.frame
    return table.cells_as_written().loc[table.frame.index, table.frame.columns]


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    is_formula = isinstance(cell, str) and re.match(r"\s*[-=+@].", cell, re.DOTALL)
    return f"'{cell}" if is_formula and not is_number(cell.strip()) else cell
