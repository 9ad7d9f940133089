"""A workbook's sheet as text, so that its titles, units and footers are found as in any file."""

from __future__ import annotations

import csv
import datetime
import io
import re
import zipfile
from typing import Any

import numpy as np
import pandas as pd

from pfcore._data._reader._cells import has_value

MOST_CELLS = 10**8
_COVER = re.compile(r"(?i)cover|contents|read ?me|about|notes|info|meta|legend|codebook")


def sheet_as_text(data: bytes, wanted: str | None, notes: list[str]) -> str:
    import openpyxl

    try:
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        visible = [each.title for each in book.worksheets if each.sheet_state == "visible"]
        if wanted is not None and wanted not in book.sheetnames:
            raise ValueError(f"--sheet is {wanted!r}, but the sheets are {book.sheetnames}")
        name, rows, most = "", [], -1.0
        for each in [wanted] if wanted else sorted(visible, key=lambda s: bool(_COVER.match(s))):
            found = _rows(book[each], data)
            if (count := sum(map(has_value, found[:100])) + len(found) / 10) > most:
                name, rows, most = each, found, count
            if most >= 10:  # More numbers than a cover sheet has.
                break
    except Exception as error:  # openpyxl has many errors for a damaged file.
        raise ValueError(error) from None
    if len(book.sheetnames) > 1 and not wanted:
        notes.append(f"read only the sheet {name!r}, of {len(book.sheetnames)}; --sheet chooses")
    csv.writer(text := io.StringIO(), delimiter="\t", lineterminator="\n").writerows(rows)
    return text.getvalue()


def _rows(sheet: Any, data: bytes) -> list[Any]:
    from openpyxl.utils import range_boundaries

    sheet.reset_dimensions()
    rows, width = [], 0
    for row in sheet.iter_rows(values_only=True):
        rows.append(row)
        if len(rows) * (width := max(width, len(row))) > MOST_CELLS:
            raise ValueError(
                f"sheet {sheet.title!r} spans {len(rows):,} rows and {width:,} columns, over "
                f"{MOST_CELLS:,} cells; clear the stray cells beyond the table"
            )
    cells = np.full((len(rows), width), None)
    for k, row in enumerate(rows):
        cells[k, : len(row)] = row
    # In this mode, which is far quicker, openpyxl does not report merged cells.
    xml = zipfile.ZipFile(io.BytesIO(data)).read(sheet._worksheet_path)
    for span in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', xml):
        left, top, _, bottom = range_boundaries(span.decode())
        cells[top:bottom, left - 1 : left] = cells[top - 1 : top, left - 1 : left]
    return list(zip(*(_texts(each) for each in cells.T if pd.notna(each).any()), strict=True))


def _texts(column: Any) -> list[str]:
    has_times = any(
        isinstance(c, datetime.datetime) and c.time() != datetime.time() for c in column
    )

    def text(cell: Any) -> str:
        if isinstance(cell, datetime.timedelta):
            return str(pd.Timedelta(cell))
        shown = str(cell.date() if isinstance(cell, datetime.datetime) and not has_times else cell)
        # A fourth decimal keeps 2.375 from being taken for thousands.
        return shown + "0" * (isinstance(cell, float) and shown[-4:-3] == ".")

    return ["" if cell is None else text(cell) for cell in column]
