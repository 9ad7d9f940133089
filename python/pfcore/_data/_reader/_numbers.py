"""The fourth step in reading a table: each column's type and number format, from its own cells."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

GAPS: tuple[str, ...] = (
    "",
    "NA",
    "N/A",
    "n/a",
    "#N/A",
    "NaN",
    "nan",
    "null",
    "NULL",
    "<NA>",
    "?",
    ".",
)
GAPS += ("#DIV/0!", "#VALUE!", "#REF!", "#NAME?", "#NUM!", "#NULL!")
MISSING = frozenset(
    {*map(str.lower, GAPS), "-nan", "none", "nil", "missing", "..", "-", "--", "\u2013", "\u2014"}
)
"""Among numbers. In a column of words, only GAPS are missing, since None may be a category."""

_SIGN, _SYMBOL = r"[-+\u2212]", r"(?:[A-Z]{0,2}\$|[€£¥₹₩%])"
_NUMBER = re.compile(
    rf"(?P<before>{_SYMBOL})?\s*(?P<open>\()?(?P<sign>{_SIGN})?(?P<inside>{_SYMBOL})?\s*"
    rf"(?P<digits>(?i:inf(?:inity)?|[.,]?\d[\d.,'\u2019\s]*(?:e{_SIGN}?\d+)?))"
    rf"\s*(?P<after>{_SYMBOL})?(?(open)\)|(?P<last>-)?)"
)
_GROUPING_SPACE = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")
_VALID = {
    mark: re.compile(
        rf"-?(inf(inity)?|((\d+|[1-9]\d{{0,2}}([{other}]\d\d)*([{other}]\d{{3}})+)([{mark}]\d*)?"
        rf"|[{mark}]\d+)(e[-+]?\d+)?)"
    )
    for mark, other in (".,", ",.")
}
_LEAST_SHARE = 0.8


@lru_cache(2**14)
def is_number(cell: str) -> bool:
    """Loosely: it may yet turn out to be a date or a list."""
    return _NUMBER.fullmatch(cell) is not None or cell.lower() in ("true", "false")


@dataclass(frozen=True)
class Numerals:
    """The distinct cells of a column of numbers."""

    digits: list[str | None]
    """With only their signs and marks. None for a missing cell."""
    symbols: set[str]
    decimal: str | None
    """The decimal mark, if the column shows which it is."""
    doubtful: str | None
    """Otherwise any cell, such as 1,234, whose mark could be for decimals or for thousands."""
    has_hundreds: bool = False
    """Whether such cells stand beside ones like 987, as they would for thousands."""

    def values(self, decimal: str) -> Any:
        """NaN for a missing cell, and for one that is no number."""
        plain = str.maketrans({decimal: ".", "," if decimal == "." else ".": None})
        valid = _VALID[decimal].fullmatch
        return np.array(
            [float(c.translate(plain)) if c and valid(c) else np.nan for c in self.digits]
        )


def numerals(cells: list[str], counts: Any) -> Numerals | None:
    """For distinct cells, each of which comes ``counts`` times. None for a column of text."""
    digits, symbols = list[str | None](), set[str]()
    for cell in map(str.strip, cells):
        if match := _NUMBER.fullmatch(cell):
            sign = "-" * bool(match["open"] or match["last"] or match["sign"] not in (None, "+"))
            bare = _GROUPING_SPACE.sub("", match["digits"].rstrip()).lower().replace("\u2212", "-")
            digits.append(sign + bare)
            symbols.update(filter(None, match.group("before", "inside", "after")))
        elif re.fullmatch(rf"{_SYMBOL}\s*-|-\s*{_SYMBOL}", cell):
            digits.append("0")  # As accountants write it.
        else:
            digits.append(None if cell.lower() in MISSING else "")
    point, comma = (
        np.dot(counts, [bool(cell and valid.fullmatch(cell)) for cell in digits])
        for valid in _VALID.values()
    )
    present = np.dot(counts, [cell is not None for cell in digits])
    marked = [cell for cell in digits if cell and re.search("[.,]", cell)]
    if max(point, comma) < _LEAST_SHARE * present or (
        len(marked) < len(digits) and _are_lists(marked)
    ):
        return None
    if re.search(r"\b0\d{4}|\d{17}", text := " ".join(cells[:500])) and re.fullmatch(
        r"[\dNA ]*", text
    ):
        return None  # Postal codes and the like would lose their zeros, and long codes their ends.
    if point != comma:
        return Numerals(digits, symbols, "." if point > comma else ",", None)
    has_hundreds = bool(marked) and any(re.fullmatch(r"-?\d{3}", each or "") for each in digits)
    return Numerals(digits, symbols, None, next(iter(marked), None), has_hundreds)


def _are_lists(cells: list[str]) -> bool:
    """Whether cells such as 1,3 and 2,4,5 are the ticked boxes of a multiple choice."""
    if not all(re.fullmatch(r"[1-9]\d?(,[1-9]\d?)+", cell) for cell in cells):
        return False
    lists = [[int(part) for part in cell.split(",")] for cell in cells]
    rising = all(each == sorted(set(each)) and each[-1] < 13 for each in lists)
    varied = all(len({each[end] for each in lists}) > 1 for end in (0, -1))
    return any(len(each) > 2 for each in lists) or (rising and varied)


def shared_decimal(columns: dict[str, Numerals | None], delimiter: str, notes: list[str]) -> str:
    """The mark for columns that do not show their own. Only columns of numbers have a say."""
    shown = {each.decimal for each in columns.values() if each and each.decimal}
    doubtful = {name: each.doubtful for name, each in columns.items() if each and each.doubtful}
    marks = {"," if "," in cell else "." for cell in doubtful.values()}
    if not marks:
        return "," if shown == {","} else "."
    name, cell = min(doubtful.items(), key=lambda pair: "." not in pair[1])
    # Money seldom has three decimals, so there a semicolon is too little to go by.
    is_money = delimiter == ";" and any(
        each and each.doubtful and each.symbols - {"%"} for each in columns.values()
    )
    is_mixed = any(each and each.has_hundreds for each in columns.values())
    if not (shown or is_money or is_mixed) and (
        marks == {"."} or (marks == {","} and delimiter == ";")
    ):
        if delimiter == ";":
            notes.append(f"{cell!r} in column {name!r} was read as decimals; see --decimal")
        return marks.pop()
    if len(shown) != 1 or (delimiter == "," and shown == {","} and "." in marks):
        raise ValueError(
            f"the mark in {cell!r}, in column {name!r}, may be for decimals or thousands; say "
            "which mark is for decimals with --decimal , or --decimal . in a shell; in Python, "
            "read the file with pandas and pass the frame"
        )
    if shown == {","} and "." in marks:
        notes.append(f"{cell!r} in column {name!r} was read as thousands; see --decimal")
    return shown.pop()
