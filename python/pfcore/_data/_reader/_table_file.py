"""A table's file, of any format, as typed columns. Importing this loads pandas."""

from __future__ import annotations

import io
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pfcore._data._frames import TypedTable, default_names, typed_frame
from pfcore._data._reader import _containers
from pfcore._data._reader._fasta import is_fasta, read_fasta
from pfcore._data._reader._layout import Options
from pfcore._data._reader._sheets import sheet_as_text
from pfcore._data._reader._summary_rows import without_summaries
from pfcore._data._reader._text_table import read_text


def read_file(path: Path, options: Options = Options()) -> TypedTable:  # noqa: B008
    try:
        table = _read(_containers.unpacked(path), options)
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
    return replace(
        table,
        frame=frame,
        notes=list(dict.fromkeys(table.notes)),
        is_file=True,
        day_first=options.day_first,
    )


def _read(data: bytes, options: Options) -> TypedTable:
    notes: list[str] = []
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("it is an old or encrypted spreadsheet; save it as .xlsx or CSV")
    if data.startswith(_containers.ZIP):
        text = sheet_as_text(data, options.sheet, notes).encode()
        return read_text(text, notes, replace(options, delimiter="\t"))
    if options.sheet is not None:
        raise ValueError("--sheet is for .xlsx files, and this is not one")
    if data.startswith(b"\x93NUMPY"):
        return typed_frame(_from_array(np.load(io.BytesIO(data))))
    if data.startswith(b"PAR1\x15"):
        from pyarrow import parquet

        table = parquet.read_table(io.BytesIO(data))
        names = [name * (name != "__index_level_0__") for name in table.column_names]
        return replace(typed_frame(table.rename_columns(names)), source=None)
    text = _containers.as_utf8(data, options.encoding, notes)
    return read_fasta(text.decode(), notes) if is_fasta(text) else read_text(text, notes, options)


def _from_array(array: Any) -> Any:
    if array.dtype.names:
        return array
    if array.ndim not in (1, 2) or array.dtype.kind not in "biuf" or array.size == 0:
        raise ValueError(f"it holds {array.dtype} values of shape {array.shape}, not a table")
    table = np.asarray(array, np.float64).reshape(len(array), -1)
    return pd.DataFrame(table, columns=default_names(table.shape[1] + 1)[:-1], copy=False)
