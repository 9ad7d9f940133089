"""The second step in reading a table: its delimiter, and the cells of its first records."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress

from pfcore._data._frames import FLAG_WORDS
from pfcore._data._reader._numbers import MISSING, is_number

SNIFFED_LINES = 500
_WHOLE_OR_COMMA = re.compile(r"[-+\N{MINUS SIGN}]?\d+(,\d+([eE][-+]?\d+)?)?")


def records(lines: Iterable[str], delimiter: str) -> dict[int, list[str]]:
    """Those that are not blank, by their first line. A space stands for any run of white space."""
    if delimiter == " ":
        lines = (" ".join(line.split()) for line in lines)
    ended = (f"{line}\n" for line in lines)
    reader, found, start = csv.reader(ended, delimiter=delimiter, skipinitialspace=True), {}, 0
    with suppress(csv.Error):  # A huge cell ends the sniffing. The full parse says what is wrong.
        for cells in reader:
            if any(cell.strip(" \t,;|") for cell in cells):
                found[start] = [cell.strip() for cell in cells]
            start = reader.line_num
    return found


def split(line: str, delimiter: str) -> list[str]:
    return records([line], delimiter).get(0, [])


def has_value(cells: Sequence[str]) -> bool:
    return any(is_number(cell) or cell.lower() in FLAG_WORDS for cell in cells)


def usual_width(rows: list[list[str]]) -> int:
    rows = [row for row in rows if not row[0].startswith("# ")] or rows
    # In a table of words, only a title may hold a number.
    valued = list(filter(has_value, rows))
    return Counter(map(len, valued if 10 * len(valued) > len(rows) else rows)).most_common(1)[0][0]


def find_delimiter(lines: list[str], decimal: str | None, notes: list[str]) -> str:
    """The one that cuts most records alike, and of those the least likely to be anything else."""
    lines = [line for line in lines if not re.match(r"\s*# ", line)] or lines
    with_values, alike = {}, {}
    for mark in "\t;|, ":
        rows = list(records(lines, mark).values())
        if rows and (width := usual_width(rows)) > 1:
            count = sum(len(row) == width and has_value(row) for row in rows)
            with_values[mark] = count * (10 * count > len(rows))
            alike[mark] = sum(len(row) == width for row in rows) / len(rows)
    usable = [
        mark for mark, count in with_values.items() if count > 0.8 * max(with_values.values())
    ]
    # A table of words alone; numbers among the words must not make spaces the delimiter.
    for mark in "\t;|," if usable in ([], [" "]) else "":
        if (
            alike.get(mark, 0) >= (max(0.9, alike[" "]) if usable else 0.6)
            and not with_values[mark]
        ):
            return mark
    lines = [line.strip() for line in lines if line.strip()]
    if " " in usable and "," in usable and alike[" "] >= alike[","]:
        cells = [cell for line in lines[len(lines) // 2 :] for cell in line.split()]
        if all((is_number(cell) and not cell.endswith(",")) or "," not in cell for cell in cells):
            usable.remove(",")  # Those commas are decimal marks.
    if not usable or (usable[0] == "," and _is_one_column(lines, decimal, notes)):
        return ";"
    return usable[0]


def _is_one_column(lines: list[str], decimal: str | None, notes: list[str]) -> bool:
    """Whether lines such as 3,6 are numbers with decimal commas, not pairs of whole numbers."""
    first = next((index for index, line in enumerate(lines) if is_number(line)), None)
    if decimal or first is None or (first > 0 and len(split(lines[first - 1], ",")) == 2):
        return decimal == "," and first is not None
    numbers = [line for line in lines[first:] if line.lower() not in MISSING]
    if not all(_WHOLE_OR_COMMA.fullmatch(line) for line in numbers):
        return False
    if any("," not in line or re.search(r",0\d", line) for line in numbers):
        return True
    notes.append(
        f"'{numbers[0]}' was read as one number, as the header names one column; "
        "--delimiter , reads two"
        if first > 0
        else f"'{numbers[0]}' was read as two numbers; --decimal , reads one"
    )
    return first > 0
