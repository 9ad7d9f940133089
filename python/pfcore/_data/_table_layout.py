"""Working out how a text table was saved: its encoding, delimiter and header."""

from __future__ import annotations

import codecs
import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from pfcore._data._frames import FLAG_WORDS

MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "nan", "-nan", "null", "none", "nil", "missing", "<na>"}
    | {"?", ".", "..", "-", "--", "\N{EN DASH}", "\N{EM DASH}"}
)
_NUMBER = re.compile(
    r"[-+\N{MINUS SIGN}]?(inf(inity)?|true|false|[.,]?\d[\d.,'\s]*(e[-+]?\d+)?)", re.IGNORECASE
)
_FLAG = re.compile(rf"\b({'|'.join(FLAG_WORDS)})\b", re.IGNORECASE)
_PLAIN_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_WHOLE_OR_COMMA = re.compile(r"[-+\N{MINUS SIGN}]?\d+(,\d+([eE][-+]?\d+)?)?")
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_OLD_SPREADSHEET = b"\xd0\xcf\x11\xe0"
_UNIT = re.compile(
    r"|[(\[].*[)\]]|[-%$€£°‰1]|°[CFK]|(?:(?:[kMGcdmµμun]?(?:g|m|s|[lL]|mol|Hz|Pa|J|W|V|A|K|N|eV|bar)"
    r"|min|h|hrs?|d|days?|weeks?|months?|yrs?|years?|sec|in|ft|lbs?|mi|mph|mmHg|ppm|ppb|rad|deg\w*"
    r"|kcal|USD|EUR|GBP|counts?|1)(?:\^?-?\d|[²³])?[/*·. ]?)+"
)


@dataclass(frozen=True)
class TextLayout:
    delimiter: str  # A space stands for any run of white space.
    names: list[str]
    first_row: int  # An index into the lines.


def decode(raw: bytes, path: Path, notes: list[str]) -> str:
    if raw.startswith(_OLD_SPREADSHEET):
        raise ValueError(f"{path} is an old or encrypted spreadsheet; save it as .xlsx or CSV")
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8-sig")
    head = raw[:1000]
    if encoding == "utf-8-sig" and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8-sig":
            raise ValueError(f"{path} is not valid {encoding.upper()}: {error.reason}") from None
        # Digits are the same in every code page, so only names can come out wrong.
        text = raw.decode("cp1252", errors="replace")
        notes.append("the file is not UTF-8, so its names were read as Windows-1252")
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise ValueError(f"{path} is a binary file, not a text table")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def sniff(
    lines: list[str], delimiter: str | None, decimal: str | None, notes: list[str]
) -> TextLayout:
    """The layout that the first lines of a file show."""
    lines = _with_flags_as_digits(lines)
    filled = {index: line for index, line in enumerate(lines) if line.strip(' \t,;|"')}
    body = [line for line in filled.values() if not line.lstrip().startswith("#")]
    if not body:
        raise ValueError("it is empty")
    delimiter = delimiter or _delimiter(body, decimal, notes)
    rows = {index: split(line, delimiter) for index, line in filled.items()}
    width = _usual_width([split(line, delimiter) for line in body])
    full = [row for row in rows.values() if len(row) == width]
    numeric = [k for k in range(width) if _mostly_numbers([row[k] for row in full])]
    if not numeric:
        raise ValueError("it has no column of numbers")

    def is_data(row: list[str]) -> bool:
        cells = [row[k] for k in numeric if k < len(row)]
        return (
            (len(row) >= width or all(map(is_number, row)))
            and not row[0].startswith("#")
            and any(map(is_number, cells))
            and all(is_number(cell) or cell.lower() in MISSING for cell in cells)
        )

    data = [index for index, row in rows.items() if is_data(row)]
    if not data:
        raise ValueError("it has no row of numbers")
    first = data[0]
    counted = width > 1 and rows[first][-width + 1 :] in _counted_headers(width)
    # Or above bits, which the last of its numbers cannot be.
    above_bits = (
        width > 2
        and len(full) > 5
        and all(cell in ("0", "1") for row in full[1:] for cell in row[1:])
    )
    if (counted and (above_bits or _has_fractions(full[1:]))) or _stands_apart(
        [rows[i] for i in data], numeric
    ):
        first = data[min(1, len(data) - 1)]  # A header of column numbers, or of years.
    above = [index for index in rows if index < first]
    while len(above) > 1 and _holds_units(rows[above[-1]], rows[above[-2]]):
        above.pop()
    if (
        len(above) > 1
        and len(rows[above[-1]]) == len(rows[above[-2]]) == width
        and any(map(is_number, rows[above[-1]]))
    ):
        first = above.pop()  # A row with a typo, under the real header.
    names = _names(filled[above[-1]], delimiter, width, numeric) if above else None
    if names and any(is_number(names[k]) for k in numeric):
        notes.append(f"line {above[-1] + 1} was read as the header, though it holds numbers")
    if skipped := sum(index < first for index in rows) - bool(names):
        notes.append(f"left out {skipped} line(s) of text above the data")
    return TextLayout(delimiter, names or [f"x{k + 1}" for k in range(width)], first)


def _with_flags_as_digits(lines: list[str]) -> list[str]:
    """In a table that is mostly words such as yes and no, those stand where numbers would."""
    cells = [cell for line in lines[-20:] for cell in re.findall(r"[^\s,;|\"]+", line)]
    if 2 * sum(cell.lower() in FLAG_WORDS for cell in cells) <= len(cells):
        return lines

    def recoded(line: str) -> str:
        digits, count = _FLAG.subn("0", line)
        # A header may have a column called y.
        return digits if 2 * count > len(re.findall(r"[A-Za-z]+", line)) else line

    return [recoded(line) for line in lines]


def _holds_units(row: list[str], names: list[str]) -> bool:
    if all(re.fullmatch(r"[(\[].*[)\]]|", cell) for cell in row):
        return True
    are_names = len(names) == len(row) > 1 and all(names[1:]) and len(set(names)) == len(names)
    units = sum(len(cell) < 20 and _UNIT.fullmatch(cell) is not None for cell in row)
    return (
        are_names
        and not any(cell != "1" and is_number(cell) for cell in row)
        and 2 * units > len(row)
    )


def rough_width(text: str) -> int:
    """The number of fields in a line near the top, without parsing it."""
    line = text[: 10**7].strip().split("\n", 3)[:3][-1]
    return max(len(line.split()), *(line.count(mark) + 1 for mark in "\t;|,"))


def bit_rows(text: str, lines: list[str]) -> list[str] | None:
    """The lines, if all but a header are like 01001. As numbers they would lose their zeros."""
    first = [line.strip() for line in lines[1:] if line.strip()]
    if not first or not all(re.fullmatch("[01]{2,}", line) for line in first):
        return None
    rows = text.split()[len(lines[0].split()) * (not is_number(lines[0].strip())) :]
    alike = all(len(row) == len(rows[0]) and not row.strip("01") for row in rows)
    return rows if alike and (len(rows[0]) > 3 or any(row[0] == "0" for row in rows)) else None


def _counted_headers(width: int) -> list[list[str]]:
    return [[str(k) for k in range(start, start + width - 1)] for start in (0, 1)]


def _stands_apart(rows: list[list[str]], numeric: list[int]) -> bool:
    """Whether the first row has distinct whole numbers, each far from the rest of its column."""
    labels = [rows[0][k] for k in numeric if k < len(rows[0])]
    if len(set(labels)) < len(numeric) or not all(label.isdecimal() for label in labels):
        return False
    for k, label in zip(numeric, labels, strict=True):
        cells = [row[k].replace(",", ".") for row in rows[1:] if k < len(row)]
        values = [float(cell) for cell in cells if _PLAIN_NUMBER.fullmatch(cell)]
        if len(values) < max(10, 0.8 * len(cells)):
            return False
        least, most = min(values), max(values)
        if not 0 < 2 * (most - least) < max(float(label) - most, least - float(label)):
            return False
    return True


def _has_fractions(rows: list[list[str]]) -> bool:
    return bool(rows) and all(re.search(r"\d[.,]\d", row[-1]) for row in rows)


def _usual_width(rows: list[list[str]]) -> int:
    with_numbers = [row for row in rows if any(map(is_number, row))] or rows
    return Counter(map(len, with_numbers)).most_common(1)[0][0]


def _mostly_numbers(cells: list[str]) -> bool:
    present = [cell for cell in cells if cell.lower() not in MISSING]
    return 2 * sum(map(is_number, present)) >= max(len(present), 1)


def _names(line: str, delimiter: str, width: int, numeric: list[int]) -> list[str] | None:
    cells = split(
        line.lstrip().removeprefix("#") if line.lstrip().startswith("#") else line, delimiter
    )
    if len(cells) == width - 1:
        # R names no column of row names; other programs end only data rows with a delimiter.
        cells = [*cells, ""] if numeric[-1] < width - 1 and numeric[0] == 0 else ["", *cells]
        if width == 2 and " " in cells[1]:
            return None
    while len(cells) > width and not cells[-1]:
        cells.pop()
    if len(cells) != width or not all(cells[k] for k in numeric if k > 0):
        return None
    return cells


def _delimiter(lines: list[str], decimal: str | None, notes: list[str]) -> str:
    """The one that cuts most lines alike, and of those the least likely to be anything else."""
    agreement = {}
    for delimiter in "\t;|, " if decimal != "," else "\t;| ":
        rows = [split(line, delimiter) for line in lines]
        width = _usual_width(rows)
        if width > 1:
            agreement[delimiter] = sum(
                len(row) == width and any(map(is_number, row)) for row in rows
            )
    usable = [
        each
        for each, count in agreement.items()
        if count >= 0.8 * max(agreement.values()) and count
    ]
    stripped = [line.strip() for line in lines]
    if " " in usable and "," in usable:
        cells = [cell for line in stripped[len(lines) // 2 :] for cell in line.split()]
        if all((is_number(cell) and not cell.endswith(",")) or "," not in cell for cell in cells):
            usable.remove(",")  # Those commas are decimal marks.
    if not usable or (usable[0] == "," and decimal is None and _is_one_column(stripped, notes)):
        return ";"
    return usable[0]


def _is_one_column(lines: list[str], notes: list[str]) -> bool:
    """Whether lines such as 3,6 are numbers with decimal commas, not pairs of whole numbers."""
    first = next((index for index, line in enumerate(lines) if is_number(line)), None)
    if first is None or (first > 0 and len(split(lines[first - 1], ",")) == 2):
        return False
    numbers = [line for line in lines[first:] if line.lower() not in MISSING]
    if not all(_WHOLE_OR_COMMA.fullmatch(line) for line in numbers):
        return False
    if any("," not in line or re.search(r",0\d", line) for line in numbers):
        return True
    if first > 0:
        notes.append(
            f"'{numbers[0]}' was read as one number, as the header names one column; "
            "--delimiter , reads two"
        )
    else:
        notes.append(f"'{numbers[0]}' was read as two numbers; --decimal , reads one")
    return first > 0
