"""A text table, through its cells and layout to typed columns. Importing this loads pandas."""

from __future__ import annotations

import re
import warnings
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pfcore._data._frames import TypedTable, check_width, distinct_names
from pfcore._data._reader import _cells, _numbers
from pfcore._data._reader._containers import Opener, as_text, utf8_blocks
from pfcore._data._reader._layout import Layout, find_layout

# Before 3.1, pandas drops the digits after the 17th decimal unless it is told not to.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def read_text(
    source: Opener, notes: list[str], delimiter: str | None, decimal: str | None, narrow: bool
) -> TypedTable:
    lines = as_text(next(utf8_blocks(source, notes), b"")).split("\n")[: _cells.SNIFFED_LINES]
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0]):
        delimiter, lines[0] = delimiter or declared[1], ""
    delimiter = delimiter or _cells.find_delimiter(lines, decimal, notes)
    rows = _cells.records(lines, delimiter)
    check_width(_cells.usual_width(list(rows.values())) if narrow and rows else 0)
    layout = find_layout(rows, delimiter, notes)
    body, names = _Body(source, layout, notes), distinct_names(layout.names)
    first = [Counter(row[k] for row in layout.body if k < len(row)) for k in range(len(names))]
    if len(names) == 1 and _are_bits(list(first[0])):
        return TypedTable(body.parse(".", str).set_axis(names, axis=1), notes, is_file=True)
    frame, shared = _typed_columns(body, dict(zip(names, first, strict=True)), decimal)
    unnamed = [name for name, label in zip(names, layout.names, strict=True) if not label]
    for name in unnamed:
        if frame[name].isna().all():
            del frame[name]
    frame = frame.dropna(how="all") if frame.iloc[:, :1].isna().any(axis=None) else frame

    def cells_as_written() -> Any:
        return _Body(source, layout, []).parse(".", str, ("",)).set_axis(names, axis=1)

    return TypedTable(frame, notes, None, True, unnamed, shared, cells_as_written)


def _typed_columns(
    body: _Body, first: dict[str, Counter[str]], given: str | None
) -> tuple[Any, str]:
    """pandas converts plain columns fast, with the decimal mark that the first records suggest."""
    found = {name: _numbers.numerals([*cells], [*cells.values()]) for name, cells in first.items()}
    types: Any = {
        k: str
        for k, (name, cells) in enumerate(first.items())
        if not (found[name] or {*cells} <= {"True", "False", "TRUE", "FALSE"})
    }
    delimiter = body.layout.delimiter
    try:
        decimal = given or _numbers.shared_decimal(found, delimiter, [])
    except ValueError:  # Later rows may yet settle it.
        decimal, types = ".", dict.fromkeys(range(len(first)), str)
    for _ in range(2):
        frame, notes = body.parse(decimal, types), list[str]()
        frame.columns = list(first)  # Before pandas 3, set_axis and drop would copy the table.
        unread = [name for name in first if found[name] and frame[name].dtype.kind == "O"]
        coded = {name: pd.factorize(frame[name]) for name in unread}
        for name, (codes, cells) in coded.items():
            found[name] = _numbers.numerals(cells.tolist(), np.bincount(codes + 1)[1:])
        if decimal == (decimal := given or _numbers.shared_decimal(found, delimiter, notes)):
            break
    body.notes += notes
    for name, column in found.items():
        if column is None:
            frame[name] = _words(frame[name])
            if "NA" in first[name] and any(
                re.fullmatch("(?!NA)[A-Z]{2}", cell) for cell in first[name]
            ):
                body.notes.append(f"NA in column {name!r} was read as a gap, not as a code")
        elif name in coded:
            mark = given or column.decimal or decimal
            codes, cells = coded[name]
            frame[name] = _converted(name, cells, column, mark, body.notes)[codes]
    return frame, decimal


def _are_bits(cells: list[str]) -> bool:
    """Whether all are like 01001. As numbers they would lose their zeros."""
    alike = all(len(cell) == len(cells[0]) > 1 and not cell.strip("01") for cell in cells)
    return alike and (len(cells[0]) > 3 or any(cell[0] == "0" for cell in cells))


def _converted(
    name: str, cells: Any, column: _numbers.Numerals, mark: str, notes: list[str]
) -> Any:
    """Any text among the numbers stays, for the step that tells totals from typos."""
    if len(column.symbols) > 1:
        raise ValueError(f"column {name!r} mixes {' and '.join(sorted(column.symbols))}")
    if "%" in column.symbols:
        notes.append(f"column {name!r} is in percent, so 50% was read as 50")
    values = column.values(mark)
    if (stray := np.isnan(values) & [cell is not None for cell in column.digits]).any():
        values = np.where(stray, np.asarray(cells, object), values.astype(object))
    return np.append(values, np.nan)  # The code of a gap is -1.


def _words(column: Any) -> Any:
    if column.dtype.kind != "O":
        return column
    column = column.str.strip()
    if column[:20].dropna().str.lower().isin(["true", "false"]).all():
        flags = column.str.lower().map({"true": True, "false": False})
        if flags.count() == (~column.str.lower().isin(_numbers.MISSING) & column.notna()).sum():
            return flags.astype("boolean")
    return column


@dataclass
class _Body:
    """A file object of the records between the header and the footer, for pandas' parser."""

    source: Opener
    layout: Layout
    notes: list[str]

    def parse(self, decimal: str, dtype: Any, gaps: tuple[str, ...] = _numbers.GAPS) -> Any:
        width, delimiter = len(self.layout.names), self.layout.delimiter
        self._blocks, self._quotes = filter(None, self), 0
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                self,
                sep=r"\s+" if delimiter == " " else delimiter,
                header=None,
                # The spare column catches rows that are too long, which pandas would cut short.
                names=list(range(width + 1)),
                dtype=dtype or None,  # Before pandas 3, even an empty dict costs a copy.
                decimal=decimal,
                na_values=gaps,
                keep_default_na=False,
                skipinitialspace=delimiter not in " \t",
                **EXACT_FLOATS,
            )
        spare = frame.pop(width).notna().to_numpy()
        if spare.any() or not isinstance(frame.index, pd.RangeIndex):
            raise ValueError(
                f"data row {spare.argmax() + 1} has more than the {width} fields of the other rows"
            )
        text = [k for k in frame if frame[k].dtype.kind == "O"]
        if mixed := [
            k for k in text if pd.api.types.infer_dtype(frame[k]) not in ("string", "empty")
        ]:
            return self.parse(decimal, dtype | dict.fromkeys(mixed, str))
        for k in text if self._quotes else ():
            self._check_quotes(frame[k][frame[k].str.contains("\n", regex=False, na=False)])
        return frame

    def read(self, size: int) -> bytes:
        return next(self._blocks, b"")

    def __iter__(self) -> Iterator[bytes]:
        blocks, skipped = utf8_blocks(self.source, self.notes), self.layout.first_line
        # Blank lines in place of the others keep the line numbers in pandas' errors right.
        block = ("\n" * skipped + as_text(next(blocks)).split("\n", skipped)[-1]).encode()
        comments = 0
        while block:
            following = next(blocks, b"")
            if len(following) < 2**16:
                block, following = self._without_footer(as_text(block + following)).encode(), b""
            for k, part in enumerate(
                re.split(rb"(?m)(^# .*)", block) if b"#" in block else [block]
            ):
                if k % 2 and self._quotes % 2 == 0 and self.layout.has_comments:
                    comments += 1
                else:
                    self._quotes += part.count(b'"') if b'"' in part else 0
                    yield part
            block = following
        self.notes += [f"left out {comments} comment line(s) among the data"] * bool(comments)

    def _without_footer(self, text: str) -> str:
        lines, dropped = text.rstrip().rsplit("\n", _cells.SNIFFED_LINES), 0
        while len(lines) > 1 and self.layout.is_footer(lines[-1]):
            dropped += bool(_cells.split(lines.pop(), self.layout.delimiter))
        self.notes += [f"left out {dropped} line(s) of text below the data"] * bool(dropped)
        return "\n".join(lines)

    def _check_quotes(self, cells: Any) -> None:
        """A stray quote makes one cell of all the rows up to the next quote."""
        width, numeric = len(self.layout.names), len(self.layout.numeric)
        for row, cell in cells.items():
            lines = [
                line.split(self.layout.delimiter.strip(" ") or None) for line in cell.split("\n")
            ]
            breaks, pieces = max(sum(map(any, lines)) - 1, 1), [p for line in lines for p in line]
            values = sum(
                _cells.has_value([p.strip()]) or p.lower() in _numbers.MISSING for p in pieces
            )
            if len(pieces) > breaks * width and (
                values >= 0.8 * breaks * numeric > 0 or breaks > 2
            ):
                raise ValueError(
                    f"a quote in data row {row + 1} swallows {breaks} more row(s), from "
                    f"{cell[:30]!r}; close it or remove it"
                )
