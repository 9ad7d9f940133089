"""Writing draws, and giving a table back with cells filled or added."""

from __future__ import annotations

import csv
import io
import itertools
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pfcore._base import _files
from pfcore._cli._shared import say
from pfcore._data._frames import FORMULA, Records, TypedTable
from pfcore._data._reader._numbers import is_number


def write_table(path: Path | None, frame: Any) -> None:
    _write(path, _records_of(frame).cells, ".")


def write_fasta(path: Path | None, frame: Any) -> None:
    rows = frame.to_numpy(str)
    _emit(path, "".join(f">draw_{k + 1}\n{''.join(row)}\n" for k, row in enumerate(rows)))


def give_back(path: Path | None, table: TypedTable, added: Any = None, fills: Any = None) -> None:
    """All that the file held. ``added`` is a frame of more columns, and ``fills`` has a Series for
    any column. Both are indexed as the table is."""
    cells, header, lines, names = table.records() if table.records else _records_of(table.frame)
    for line in lines if header is None else [header, *lines]:
        cells[line] += [""] * (len(names) - len(cells[line]))
    for name, values in (fills or {}).items():
        place = names.index(name)
        for row, text in zip(values.index, _texts(values, table.decimal, ".10g"), strict=True):
            cells[lines[row]][place] = text
    for name, values in () if added is None else added.items():
        while name in names:
            name = f"new_{name}"
        texts, place = (
            dict(zip(values.index, _texts(values, table.decimal), strict=True)),
            len(names),
        )
        for row, line in enumerate(lines):
            cells[line].insert(place, texts.get(row, ""))
        if header is not None:
            cells[header].insert(place, name)
        names.append(name)
    _write(path, cells, table.decimal)


def _records_of(frame: Any) -> Records:
    rows = zip(*(_texts(column, ".") for _, column in frame.items()), strict=True)
    names = list(map(str, frame.columns))
    return Records([[*names], *map(list, rows)], 0, list(range(1, len(frame) + 1)), names)


def _texts(column: Any, decimal: str, form: str = "") -> list[str]:
    if column.dtype.kind == "f" and (form or decimal != "."):
        column = column.map(
            lambda each: format(each, form).replace(".", decimal), na_action="ignore"
        )
    return list(column.astype(str).astype(object).where(column.notna(), ""))


def _write(path: Path | None, rows: Iterable[list[str]], decimal: str) -> None:
    """As CSV; with semicolons if the numbers have decimal commas."""
    distinct = set(itertools.chain.from_iterable(rows))
    risky = {each for each in filter(FORMULA.match, distinct) if not is_number(each.strip())}
    if risky:
        rows = ([f"'{cell}" if cell in risky else cell for cell in row] for row in rows)
    text = io.StringIO()
    csv.writer(text, delimiter=";" if decimal == "," else ",", lineterminator="\n").writerows(rows)
    if path and path.suffix.lower() in (".xlsx", ".parquet", ".npy"):
        say(f"{path} is written as CSV text, whatever its name")
    _emit(path, text.getvalue())


def _emit(path: Path | None, text: str) -> None:
    """None is standard output."""
    if path is None:
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8")
        sys.stdout.write(text)
        sys.stdout.flush()
        return
    with _files.replacing(path) as stream:
        stream.write(text.encode())
