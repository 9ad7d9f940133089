"""Reading a table's file into a DataFrame. Importing this module loads pandas."""

from __future__ import annotations

import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pfcore._data import _containers, _table_layout
from pfcore._data._frames import FLAG_WORDS
from pfcore._data._table_layout import MISSING, TextLayout, is_number

_NPY = b"\x93NUMPY"
_SNIFFED_LINES = 500
# Before 3.1, pandas drops the digits after the 17th decimal unless it is told not to.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_GROUPING_SPACE = re.compile(r"(?<=\d)[\s'\N{RIGHT SINGLE QUOTATION MARK}](?=\d{3}\b)")
_COMMENT = re.compile(r"\n# .*")
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(?:{0}\d{{3}})+(?:{1}\d*)?"


def read_frame(
    path: Path,
    notes: list[str],
    delimiter: str | None,
    decimal: str | None,
    check_width: Callable[[int], None] | None,
) -> pd.DataFrame:
    """Columns of numbers come back as numbers, and the rest as text."""
    raw = _NPY if _is_npy_file(path) else _containers.read_bytes(path)
    is_sheet, is_parquet = (
        _containers.is_spreadsheet(raw),
        raw.startswith(b"PAR1") and raw.endswith(b"PAR1"),
    )
    text = (
        ""
        if is_sheet or is_parquet or raw.startswith(_NPY)
        else _table_layout.decode(raw, path, notes)
    )
    try:
        if raw.startswith(_NPY):
            array = np.load(path, mmap_mode="r") if raw == _NPY else np.load(io.BytesIO(raw))
            return _from_array(array)
        if is_parquet:
            return _with_engine(lambda: pd.read_parquet(io.BytesIO(raw)))
        if is_sheet:
            text, delimiter = _with_engine(lambda: _sheet_as_text(raw, notes)), "\t"
        if check_width:
            check_width(_table_layout.rough_width(text))
        return _read_text(text, notes, delimiter, decimal)
    except (ValueError, EOFError) as error:
        cause = str(error).removeprefix("Error tokenizing data. C error: ").strip()
        raise ValueError(f"cannot read {path}: {cause}") from None


def _is_npy_file(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return stream.read(len(_NPY)) == _NPY


def _with_engine(read: Callable[[], Any]) -> Any:
    try:
        return read()
    except ImportError:
        raise ValueError(
            "spreadsheets need openpyxl, and Parquet needs pyarrow; pfcore's extra [files] has both"
        ) from None
    except Exception as error:  # Each engine has its own errors for a damaged file.
        raise ValueError(error) from None


def _sheet_as_text(raw: bytes, notes: list[str]) -> str:
    """So that titles, units and footers are found as they are in text."""
    book = pd.ExcelFile(io.BytesIO(raw), engine="openpyxl")
    for name in book.sheet_names:
        sheet = pd.read_excel(book, name, header=None, dtype=object, na_filter=False).replace(
            r"\s+", " ", regex=True
        )
        if sheet.isin([""]).all(axis=None) or not any(
            is_number(str(cell)) or str(cell).lower() in FLAG_WORDS
            for cell in sheet.head(_SNIFFED_LINES).to_numpy().flat
        ):
            continue
        if len(book.sheet_names) > 1:
            notes.append(f"read only the sheet {name!r}, of {len(book.sheet_names)}")
        return sheet.loc[:, (sheet != "").any().to_numpy()].to_csv(
            sep="\t", header=False, index=False, lineterminator="\n"
        )
    return ""


def _from_array(array: Any) -> pd.DataFrame:
    if array.dtype.names:
        return pd.DataFrame({name: np.array(array[name]) for name in array.dtype.names})
    if array.ndim not in (1, 2) or array.dtype.kind not in "biuf" or array.size == 0:
        raise ValueError(f"it holds {array.dtype} values of shape {array.shape}, not a table")
    table = np.array(array, dtype=np.float64).reshape(len(array), -1)
    return pd.DataFrame(table, columns=[f"x{k + 1}" for k in range(table.shape[1])], copy=False)


def _read_text(
    text: str, notes: list[str], delimiter: str | None, decimal: str | None
) -> pd.DataFrame:
    if declared := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    lines = text.split("\n", _SNIFFED_LINES)[:_SNIFFED_LINES]
    if bits := _table_layout.bit_rows(text, lines):
        return pd.DataFrame({"bits": bits})
    layout = _table_layout.sniff(lines, delimiter, decimal, notes)
    text = _without_footer(text, layout, notes)

    frame = _parse(text, layout, None)
    as_text = [_clean(frame[k]) for k in frame if frame[k].dtype.kind not in "biuf"]
    decimal = decimal or _decimal_mark(frame, as_text, layout.delimiter)
    if decimal == ",":
        frame = _parse(text, layout, str)  # A point now groups thousands.
    for k in range(len(layout.names)):
        if frame[k].dtype.kind not in "biuf":
            frame[k] = _numbers(_clean(frame[k]), decimal)
    frame.columns = pd.Index(layout.names)
    unused = [not name and frame.iloc[:, k].isna().all() for k, name in enumerate(layout.names)]
    return frame.loc[:, ~np.array(unused)].dropna(how="all")


def _without_footer(text: str, layout: TextLayout, notes: list[str]) -> str:
    """Drops closing lines that hold no number, such as a source or a remark."""
    text = text.rstrip()
    dropped = 0
    while (cut := text.rfind("\n")) > 0 and dropped < _SNIFFED_LINES:
        cells = _table_layout.split(text[cut + 1 :], layout.delimiter)
        remark = (
            layout.delimiter == " " and len(cells) != len(layout.names) and not is_number(cells[0])
        )
        if not remark and (
            any(is_number(cell) or cell.lower() in FLAG_WORDS for cell in cells)
            or sum(map(bool, cells)) == len(layout.names) > 1
        ):
            break
        dropped += any(cells)
        text = text[:cut].rstrip()
    if dropped:
        notes.append(f"left out {dropped} line(s) of text below the data")
    return text


def _parse(text: str, layout: TextLayout, dtype: Any) -> pd.DataFrame:
    width = len(layout.names)
    # Blank lines in place of the others keep the line numbers in pandas' errors right.
    rows = "\n" * layout.first_row + _COMMENT.sub("\n", text.split("\n", layout.first_row)[-1])
    # The spare column catches rows that are too long, which pandas would otherwise cut short.
    frame = pd.read_csv(
        io.BytesIO(rows.encode()),
        sep=r"\s+" if layout.delimiter == " " else layout.delimiter,
        header=None,
        names=list(range(width + 1)),
        dtype=dtype,
        skipinitialspace=layout.delimiter not in " \t",
        low_memory=False,
        **_EXACT_FLOATS,
    )
    spare = frame.pop(width).notna().to_numpy()
    if spare.any() or not isinstance(frame.index, pd.RangeIndex):
        raise ValueError(
            f"data row {spare.argmax() + 1} has more than the {width} fields of the other rows"
        )
    return frame


def _clean(column: pd.Series[Any]) -> pd.Series[Any]:
    cells = column.astype("string").str.strip().str.replace("\N{MINUS SIGN}", "-")
    cells = cells.str.replace(_GROUPING_SPACE, "", regex=True)
    return cells.mask(cells.str.lower().isin(MISSING))


def _decimal_mark(frame: pd.DataFrame, as_text: list[pd.Series[Any]], delimiter: str) -> str:
    numbers = [
        cells.dropna()
        for cells in as_text
        if cells.str.fullmatch(r"[-+]?[\d.,]*\d([eE][-+]?\d+)?").sum() * 2 > cells.count()
    ]
    cells = pd.concat(numbers) if numbers else pd.Series([], dtype="string")
    commas = cells[cells.str.contains(",")]
    if commas.empty:
        return "."
    if not commas.str.fullmatch(_GROUPED.format(",", r"\.")).all():
        return ","
    floats = frame.select_dtypes("float")
    if (
        cells.str.contains(".", regex=False).any()
        or (floats % 1 > 0).any(axis=None)
        or commas.str.count(",").max() > 1
    ):
        return "."
    if delimiter == ";" and len(frame.columns) > 1:
        return ","
    raise ValueError(
        f"the comma in '{commas.iloc[0]}' may mark decimals or thousands; say which with "
        "--decimal , or --decimal ."
    )


def _numbers(cells: pd.Series[Any], decimal: str) -> pd.Series[Any]:
    """A column of numbers, or of text with the numbers among it already converted."""
    if cells.count() and cells.dropna().str.lower().isin(["true", "false"]).all():
        return cells.str.lower() == "true"
    if cells.count() and cells.dropna().str.lower().isin(FLAG_WORDS).all():
        return cells.astype(object).where(cells.notna(), np.nan)
    thousands = "," if decimal == "." else "."
    grouped = cells.str.fullmatch(_GROUPED.format(re.escape(thousands), re.escape(decimal)))
    plain = cells.mask(grouped.fillna(False), cells.str.replace(thousands, "", regex=False))
    mark = re.escape(decimal)
    valid = plain.str.fullmatch(
        rf"[-+]?(?:inf|Inf|infinity|Infinity|(?:\d+{mark}?\d*|{mark}\d+)(?:[eE][-+]?\d+)?)"
    ).fillna(False)
    values = (
        plain.where(valid, "nan")
        .str.replace(decimal, ".", regex=False)
        .astype(object)
        .astype(np.float64)
    )
    other = cells.notna() & ~valid
    return values.astype(object).mask(other, cells.astype(object)) if other.any() else values
