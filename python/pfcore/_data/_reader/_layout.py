"""The third step in reading a table: which records are its title, header, units and body."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from pfcore._data._frames import default_names
from pfcore._data._reader._cells import split, usual_width
from pfcore._data._reader._numbers import MISSING, is_number

_REMARK = re.compile(r"(?i)[*\u2020(©`]|(sources?|notes?|quelle|end of)\b|[^:]*[^\d\s]: ")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_UNIT = re.compile(
    r"|[(\[].*[)\]]|[-%$€£°‰1]|°[CFK]|(?:(?:[kMGcdmµμun]?(?:g|m|s|[lL]|mol|Hz|Pa|J|W|V|A|K|N|eV|bar)"
    r"|min|h|hrs?|d|days?|weeks?|months?|yrs?|years?|sec|in|ft|lbs?|mi|mph|mmHg|ppm|ppb|rad|deg\w*"
    r"|kcal|USD|EUR|GBP|counts?|1)(?:\^?-?\d|[²³])?[/*·. ]?)+"
)


@dataclass(frozen=True)
class Options:
    """What the command line's flags settle. None is found from the file."""

    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header: int | None = None
    """Its line, from 1; 0 for none."""
    gaps: list[str] | None = None
    day_first: bool | None = None
    narrow: bool = False
    """Whether a table too wide to fit is refused before it is parsed."""


@dataclass(frozen=True)
class Layout:
    delimiter: str
    names: list[str]
    numeric: list[int]
    header: int | None
    first_line: int
    body: list[list[str]]
    """Its first records."""
    has_comments: bool
    """Whether a line that starts with a hash and a space is a comment."""

    def footer(self, lines: list[str]) -> int:
        """How many of these last lines plainly lie outside the table."""
        width, count = len(self.names), 0
        for k, line in enumerate(lines[:0:-1], 1):
            cells = split(line, self.delimiter)
            if not cells:  # What follows a blank line, and is no row, is a remark.
                count = k
                continue
            # A quote may close a cell that began above.
            is_prose = self.delimiter == " " and len(cells) != width and not is_number(cells[0])
            filled = sum(map(bool, cells))
            is_row = any(map(is_number, cells)) or (
                filled == len(cells) == width > len(self.numeric[:1])
            )
            if line.count('"') % 2 or (is_row and not is_prose):
                break
            worded = any(cells[j].lower() not in MISSING for j in self.numeric if j < len(cells))
            if is_prose or worded or len(cells) > width or (width > 1 and _REMARK.match(cells[0])):
                count = k
            elif filled > 1 or width == 1:
                break
        return count


def find_layout(
    rows: dict[int, list[str]], delimiter: str, header: int | None, notes: list[str]
) -> Layout:
    if not rows:
        raise ValueError("it is empty")
    width = usual_width(list(rows.values()))
    full = [row for row in rows.values() if len(row) == width]
    has_comments = 2 * sum(bool(re.match(r"#( |$)", row[0])) for row in full) <= len(full)
    numeric = [k for k in range(width) if _mostly_numbers([row[k] for row in full])]
    if header is not None and header > 0 and header - 1 not in rows:
        raise ValueError(f"--header is {header}, but that line is blank or too far down")
    if header is not None or not numeric:
        line = _header_of_words(rows, width) if header is None else header - 1 if header else None
        data = [k for k in rows if line is None or k > line]
        if not data:
            raise ValueError("it has no rows below its header")
        if skipped := len(rows) - len(data) - (line is not None):
            notes.append(f"left out {skipped} line(s) of text above the data")
        labels = default_names(width + 1)[:width] if line is None else [*rows[line], *[""] * width]
        first = data[0] if line is None else line + 1 + "".join(rows[line]).count("\n")
        body = [rows[k] for k in data]
        return Layout(delimiter, list(labels[:width]), numeric, line, first, body, has_comments)

    def is_data(row: list[str]) -> bool:
        cells = [row[k] for k in numeric if k < len(row)]
        return (
            (len(row) >= width or all(map(is_number, row)))
            and not (has_comments and re.match(r"#( |$)", row[0]))
            and any(map(is_number, cells))
            and all(is_number(cell) or cell.lower() in MISSING for cell in cells)
            and not (
                width > 1 and row[-2:] in [[f"({k - 1})", f"({k})"] for k in (width, width - 1)]
            )
        )

    data = [line for line, row in rows.items() if is_data(row)]
    if not data:
        raise ValueError("it has no row of numbers")
    above = [line for line in rows if line < data[0]]
    # Between a header of words and the first sound record may lie some with typos, or only gaps.
    worded = [
        line
        for line in above
        if _names(rows[line], width, numeric)
        and all(map(str.isdecimal, filter(is_number, rows[line])))
    ]
    while worded and len(row := rows[above[-1]]) == len(rows[worded[0]]) == width:
        has_data = any(map(is_number, row)) or MISSING.issuperset(row[k].lower() for k in numeric)
        if above[-1] in worded[:1] or not has_data or holds_units(row, rows[above[-2]]):
            break
        data.insert(0, above.pop())
    skipped = len(above)
    while len(above) > 1 and holds_units(rows[above[-1]], rows[above[-2]]):
        above.pop()
    names = _names(rows[above[-1]], width, numeric) if above else None
    body = [rows[line] for line in data]
    unnamed = not names or len(set(names)) < width
    if len(data) > 1 and unnamed and _is_header(body, numeric):
        names, skipped = body.pop(0)[:width], skipped + 1
        above.append(data.pop(0))
    if names and any(is_number(names[k]) for k in numeric):
        notes.append(f"line {above[-1] + 1} was read as the header, though it holds numbers")
    if (
        names
        and len(rows[above[-1]]) < width
        and 0 in numeric
        and not names[0]
        and len({row[0] for row in body}) < len(body)
    ):
        notes.append("the rows have one field more than the header; does a number hold a comma?")
    if skipped := skipped - bool(names):
        notes.append(f"left out {skipped} line(s) of text above the data")
    line = above[-1] if names else None
    names = [" ".join(name.split("\n")) for name in names or default_names(width + 1)[:width]]
    return Layout(delimiter, names, numeric, line, data[0], body, has_comments)


def holds_units(row: list[str], names: list[str]) -> bool:
    if all(re.fullmatch(r"[(\[].*[)\]]|", cell) for cell in row):
        return True
    units = sum(len(cell) < 20 and _UNIT.fullmatch(cell) is not None for cell in row)
    return (
        len(set(names)) == len(names) == len(row) > 1
        and all(names[1:])
        and not any(cell != "1" and is_number(cell) for cell in row)
        and 2 * units > len(row)
    )


def _mostly_numbers(cells: list[str]) -> bool:
    present = [cell for cell in cells if cell.lower() not in MISSING]
    return 2 * sum(map(is_number, present)) >= max(len(present), 1)


def _header_of_words(rows: dict[int, list[str]], width: int) -> int | None:
    """The first full line, unless its words come again in their columns."""
    full = {k: row for k, row in rows.items() if len(row) == width and not row[0].startswith("# ")}
    line = next((k for k, row in full.items() if any(row[1:]) or width == 1), min(rows))
    first = rows[line]
    below = [row for k, row in full.items() if k > line and (row != first or width == 1)]
    columns = list(zip(first, zip(*below, strict=True), strict=False))
    recurs = [cell in column for cell, column in columns if cell]
    is_new = [cell not in column and 4 * len(set(column)) < len(column) for cell, column in columns]
    if any(recurs) and any(is_new):
        raise ValueError(
            f"line {line + 1} may be a header or a row; "
            f"say which with --header {line + 1} or --header 0"
        )
    return None if any(recurs) else line


def _names(cells: list[str], width: int, numeric: list[int]) -> list[str] | None:
    first = re.sub("^#(?! of )", "", cells[0]).strip()
    cells = cells[1:] if cells[0] == "#" and len(cells) > width else [first, *cells[1:]]
    if len(cells) == width - 1:
        # R names no column of row names; other programs end only data rows with a delimiter.
        cells = [*cells, ""] if numeric[-1] < width - 1 and numeric[0] == 0 else ["", *cells]
        if width == 2 and " " in cells[1]:
            return None
    named = len(cells) >= width and not any(cells[width:]) and all(cells[k] for k in numeric if k)
    return cells[:width] if named else None


def _is_header(rows: list[list[str]], numeric: list[int]) -> bool:
    """Whether a first row of whole numbers names the columns, as years or positions do."""
    first, *rest = (row for row in rows if len(row) > numeric[-1] or row is rows[0])
    cells = [first[k] for k in numeric if k < len(first) and (k or first[k])]
    if not (rest and cells and all(map(str.isdecimal, cells))) or len(set(cells)) < len(cells):
        return False
    labels, numeric = np.array(cells, float), numeric[-len(cells) :]
    plain = [[row[k].replace(",", ".") for k in numeric] for row in rest]
    values = np.array([[c if _PLAIN.fullmatch(c) else "nan" for c in row] for row in plain], float)
    fractions, steps = bool(np.mean(values[:, -1] % 1 > 0) > 0.8), np.diff(labels)
    if len(labels) > 1 and labels[0] in (0, 1) and (steps == 1).all():
        return fractions or bool(
            len(labels) > 2 and len(rest) > 4 and np.isin(values[:, 1:], (0, 1)).all()
        )
    are_years = (abs(labels - 1950) < 150).all()
    others_are = np.mean((abs(values - 1950) < 150) & (values % 1 == 0)) > 0.5
    are_even = len(set(steps)) == 1 and abs(steps[0]) <= 10
    if are_years and not others_are and (fractions or are_even):
        return True
    if (np.isfinite(values).sum(axis=0) < max(10, 0.8 * len(values))).any():
        return False
    least, most = np.nanmin(values, axis=0), np.nanmax(values, axis=0)
    return bool(
        ((least < most) & (2 * (most - least) < np.maximum(labels - most, least - labels))).all()
    )
