"""A text table, through its cells and layout to typed columns. Importing this loads pandas."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from pfcore._data._frames import FORMULA, Records, TypedTable, check_width, distinct_names
from pfcore._data._reader import _cells, _numbers
from pfcore._data._reader._layout import Layout, Options, find_layout

# Before 3.1, pandas drops the digits after the 17th decimal unless it is told not to.
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}


def read_text(text: bytes, notes: list[str], options: Options) -> TypedTable:
    lines = [each.decode().rstrip("\n") for each in islice(io.BytesIO(text), _cells.SNIFFED_LINES)]
    delimiter = options.delimiter
    if declared := re.fullmatch(r'"?sep=(.)"?', "".join(lines[:1])):
        delimiter, lines[0], text = delimiter or declared[1], "", text[len(lines[0].encode()) :]
    delimiter = delimiter or _cells.find_delimiter(lines, options.decimal, notes)
    rows = _cells.records(lines, delimiter)
    check_width(_cells.usual_width(list(rows.values())) if options.narrow and rows else 0)
    layout = find_layout(rows, delimiter, options.header, notes)
    body, names = _Body(text, layout, notes), distinct_names(layout.names)
    first = {
        name: Counter(row[k] for row in layout.body if k < len(row)) for k, name in enumerate(names)
    }
    below = [row for line, row in rows.items() if line >= layout.first_line]
    distinct = {name: {row[k] for row in below if k < len(row)} for k, name in enumerate(names)}
    body.gaps = _gap_words(distinct, text, options.gaps, notes)
    if len(names) == 1 and _are_bits(list(first[names[0]])):
        return TypedTable(body.parse(".", str).set_axis(names, axis=1), notes, is_file=True)
    frame, decimal = _typed_columns(body, first, options.decimal)
    unnamed = [name for name, label in zip(names, layout.names, strict=True) if not label]
    for name in unnamed:
        if frame[name].isna().all():
            del frame[name]
    count, empty = len(frame), frame[:0]
    if frame.iloc[:, :1].isna().any(axis=None):
        frame, empty = frame[~(is_empty := frame.isna().all(axis=1))], frame[is_empty]
    return TypedTable(
        frame, notes, None, True, unnamed, decimal, lambda: body.records(count, names), empty.index
    )


def _gap_words(first: dict[str, set[str]], text: bytes, given: Any, notes: list[str]) -> Any:
    """For each column. Among codes such as EU and AS, NA may be one more."""
    words = dict.fromkeys(range(len(first) + 1), _numbers.GAPS if given is None else ("", *given))
    for k, (name, cells) in enumerate(first.items() if given is None else ()):
        codes = [cell for cell in cells if re.fullmatch("(?!NA)[A-Z]{2}", cell)]
        if not codes or 2 * len(codes) < len(cells - {"", "NA"}) or b"NA" not in text:
            continue
        # R quotes its text, and not its gaps.
        if f'"{codes[0]}"'.encode() in text and b'"NA"' not in text:
            continue
        if "NA" in cells and any("NA" in other and other is not cells for other in first.values()):
            raise ValueError(
                f"NA in column {name!r} may be a code or a gap; give --gaps NA or --gaps '' in a "
                "shell; in Python, read the file with pandas and pass the frame"
            )
        words[k] = tuple(each for each in _numbers.GAPS if each != "NA")
        notes += [f"NA in column {name!r} was read as a code; see --gaps"] * ("NA" in cells)
    return words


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
    if (
        stray := np.isnan(values) & np.array([cell is not None for cell in column.digits], bool)
    ).any():
        values = np.where(stray, np.asarray(cells, object), values.astype(object))
    return np.append(values, np.nan)  # The code of a gap is -1.


def _words(column: Any) -> Any:
    if column.dtype.kind != "O":
        return column
    column = column.str.strip()
    if (guarded := column.str.startswith("'", na=False)).any():
        column = column.mask(
            guarded & column.str[1:].str.match(FORMULA.pattern, na=False), column.str[1:]
        )
    if column[:20].dropna().str.lower().isin(["true", "false"]).all():
        flags = column.str.lower().map({"true": True, "false": False})
        if flags.count() == (~column.str.lower().isin(_numbers.MISSING) & column.notna()).sum():
            return flags.astype("boolean")
    return column


class _Body:
    """The records between the header and the footer."""

    gaps: Any

    def __init__(self, text: bytes, layout: Layout, notes: list[str]) -> None:
        self._text, self.layout, self.notes = text, layout, notes
        start = sum(map(len, islice(io.BytesIO(text), layout.first_line)))
        last = text[max(start, len(text) - 2**16) :].decode(errors="ignore").split("\n")
        footer = [last.pop() for _ in range(layout.footer(last))]
        if dropped := len(_cells.records(footer, layout.delimiter)):
            notes.append(f"left out {dropped} line(s) of text below the data")
        end = len(text) - sum(len(line.encode()) + 1 for line in footer)
        # Blank lines in place of the others keep the line numbers right.
        body, quotes = b"\n" * layout.first_line + memoryview(text)[start:end], 0
        parts = re.split(rb"(?m)(^# .*)", body) if layout.has_comments and b"#" in body else [body]
        for k, part in enumerate(parts[:-1]):
            parts[k] = b"" if k % 2 and quotes % 2 == 0 else part
            quotes += parts[k].count(b'"')
        if comments := parts[1::2].count(b""):
            notes.append(f"left out {comments} comment line(s) among the data")
        self._body = b"".join(parts)

    def records(self, count: int, names: list[str]) -> Records:
        """The whole file. ``count`` is the number of rows that pandas found in the body."""
        delimiter, text = self.layout.delimiter, self._text.decode().removesuffix("\n")
        is_spaced = f'{delimiter} "' in text and delimiter != "\t"
        lines = (" ".join(each.split()) if delimiter == " " else each for each in text.split("\n"))
        reader = csv.reader(
            (f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=is_spaced
        )
        blanks = b" " if delimiter == "\t" else b" \t"
        kept = {k for k, line in enumerate(self._body.split(b"\n")) if line.strip(blanks)}
        cells, rows, header, start = [], [], None, 0
        for k, record in enumerate(reader):
            header = k if start == self.layout.header else header
            rows += [k] * (start in kept)
            cells.append(record)
            start = reader.line_num
        if len(rows) != count:
            raise ValueError("the file's quotes do not pair up, so it cannot be written back")
        if header is not None and len(cells[header]) < len(names) and not self.layout.names[0]:
            cells[header].insert(0, "")
        return Records(cells, header, rows, [*names])

    def parse(self, decimal: str, dtype: Any) -> Any:
        width, delimiter = len(self.layout.names), self.layout.delimiter

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                io.BytesIO(self._body),
                sep=r"\s+" if delimiter == " " else delimiter,
                header=None,
                # The spare column catches rows that are too long, which pandas would cut short.
                names=list(range(width + 1)),
                dtype=dtype or None,  # Before pandas 3, even an empty dict costs a copy.
                decimal=decimal,
                na_values=self.gaps,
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
        for k in text if b'"' in self._body else ():
            self._check_quotes(frame[k][frame[k].str.contains("\n", regex=False, na=False)])
        return frame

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
