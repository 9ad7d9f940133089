"""A table's file, of any format, as typed columns. Importing this loads pandas."""

from __future__ import annotations

import csv
import io
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pfcore._data._frames import TypedTable, default_names, typed_frame
from pfcore._data._reader import _containers
from pfcore._data._reader._cells import has_value
from pfcore._data._reader._fasta import is_fasta, read_fasta
from pfcore._data._reader._summary_rows import without_summaries
from pfcore._data._reader._text_table import read_text

_COVER = re.compile(r"(?i)cover|contents|read ?me|about|notes|info|meta|legend|codebook")


def read_file(
    path: Path,
    delimiter: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    narrow: bool = False,
) -> TypedTable:
    """With ``narrow``, a table too wide to fit is refused before it is parsed."""
    try:
        table = _read(_containers.opener(path), delimiter, decimal, sheet, narrow)
    except (*_containers.DAMAGED, OSError) as error:
        if getattr(error, "errno", None):
            raise
        raise ValueError(f"cannot unpack {path}: {error}") from None
    except ImportError:
        raise ValueError(
            f"cannot read {path}: spreadsheets need openpyxl, and Parquet needs pyarrow; pfcore's "
            "extra [files] has both"
        ) from None
    except ValueError as error:
        cause = str(error).removeprefix("Error tokenizing data. C error: ").strip()
        cause = cause.replace(
            "EOF inside string starting at row", "a quote is left open after line"
        )
        raise ValueError(f"cannot read {path}: {cause}") from None
    if table.is_alignment:
        return table
    frame = without_summaries(table.frame, table.notes)
    return replace(table, frame=frame, notes=list(dict.fromkeys(table.notes)), is_file=True)


def _read(
    source: _containers.Opener, delimiter: Any, decimal: Any, sheet: str | None, narrow: bool
) -> TypedTable:
    start, notes = _containers.first_bytes(source), list[str]()
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old or encrypted spreadsheet; save it as .xlsx or CSV")
    if sheet is not None and not start.startswith(_containers.ZIP):
        raise ValueError("--sheet is for .xlsx files, and this is not one")
    if is_fasta(start):
        return read_fasta(source, notes)
    with source() as stream:
        if start.startswith(b"\x93NUMPY"):
            return typed_frame(_from_array(np.load(stream)))
        if start.startswith(b"PAR1\x15"):
            return typed_frame(pd.read_parquet(stream))
        if start.startswith(_containers.ZIP):
            text = _sheet_as_text(stream, sheet, notes).encode()
            return read_text(lambda: io.BytesIO(text), notes, "\t", decimal, narrow)
    return read_text(source, notes, delimiter, decimal, narrow)


def _from_array(array: Any) -> Any:
    if array.dtype.names:
        return array
    if array.ndim not in (1, 2) or array.dtype.kind not in "biuf" or array.size == 0:
        raise ValueError(f"it holds {array.dtype} values of shape {array.shape}, not a table")
    table = np.asarray(array, np.float64).reshape(len(array), -1)
    return pd.DataFrame(table, columns=default_names(table.shape[1] + 1)[:-1], copy=False)


def _sheet_as_text(stream: Any, wanted: str | None, notes: list[str]) -> str:
    """So that titles, units and footers are found as they are in text."""
    try:
        book = pd.ExcelFile(stream, engine="openpyxl")
        visible = [each.title for each in book.book.worksheets if each.sheet_state == "visible"]
        if wanted is not None and wanted not in book.sheet_names:
            raise ValueError(f"--sheet is {wanted!r}, but the sheets are {book.sheet_names}")
        name, rows, most = "", [], -1.0
        for each in [wanted] if wanted else sorted(visible, key=lambda s: bool(_COVER.match(s))):
            cells = pd.read_excel(book, each, header=None, dtype=object, na_filter=False)
            found = [list(map(_as_text, row)) for row in cells.loc[:, (cells != "").any()].values]
            if (count := sum(map(has_value, found)) + len(found) / 10) > most:
                name, rows, most = each, found, count
            if most >= 10:  # More numbers than a cover sheet has.
                break
    except ImportError:
        raise
    except Exception as error:  # openpyxl has many errors for a damaged file.
        raise ValueError(error) from None
    if len(book.sheet_names) > 1 and not wanted:
        notes.append(f"read only the sheet {name!r}, of {len(book.sheet_names)}; --sheet chooses")
    csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n").writerows(rows)
    return text.getvalue()


def _as_text(cell: Any) -> str:
    text = " ".join(str(cell).split())
    # A fourth decimal keeps 2.375 from being taken for thousands.
    return text + "0" * (isinstance(cell, float) and text[-4:-3] == ".")
