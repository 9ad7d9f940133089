"""Dates that are written as text or as eight digits: finding their spelling, reading and writing.

A spelling is a format of ``strftime`` with three additions: ``%-d`` has no leading zero, ``%3f``
has three digits, and ``%{+01:00}`` reads any offset from UTC and writes this one.
"""

from __future__ import annotations

import re
import warnings
from typing import Any

_OFFSET = re.compile(r"%\{(.*?)\}")
_SHORT_YEAR = re.compile(r"^(\d\d?([-./ ])(?:\d\d?|[A-Za-z]{3,9})\2)(\d\d)\b(?!:)")
_TRIED = 8


def spelling_of(name: str, cells: Any, day_first: bool | None) -> str | None:
    """The one that fits all of some distinct texts. Raises if the day and the month could swap."""
    import pandas as pd
    from pandas.tseries.api import guess_datetime_format

    if not re.search(r"\d{8}|\d[-./ ]\w|\w[-./ ]\d", cells.iloc[0]):
        return None
    guesses: dict[str, None] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for cell in cells.iloc[:: len(cells) // _TRIED + 1]:
            # pandas knows no years of two digits.
            long, is_short = _SHORT_YEAR.subn(r"\g<1>20\3", cell)
            for swapped in False, True:
                guess = guess_datetime_format(long, dayfirst=swapped) or ""
                if (
                    "%Y" in guess
                    and re.search("%[mbB]", guess)
                    and not re.search("%Y.*%d.*%m", guess)
                ):
                    guesses[guess.replace("%Y", "%y") if is_short else guess] = None
    read = {each: pd.to_datetime(cells, format=each, errors="coerce", utc=True) for each in guesses}
    fits = [each for each, times in read.items() if times.notna().all()]
    orders = {bool(re.search("%d.*%m", each)): each for each in fits[::-1]}
    if len(orders) == 2 and not read[orders[True]].equals(read[orders[False]]):
        # Points are written only with the day first, and a column of months has one day.
        lone_days = [order for order, each in orders.items() if read[each].dt.day.nunique() == 1]
        shown = [True] if "%d.%m" in orders[True] else lone_days if len(cells) > 2 else []
        if day_first is None and len(shown) != 1:
            raise ValueError(
                f"dates such as {cells.iloc[0]!r} in column {name!r} may have the day or the "
                "month first; say which with --dates dmy or --dates mdy in a shell, or convert the "
                "column with pandas.to_datetime"
            )
        fits = [orders[shown[0] if day_first is None else day_first]]
    return _with_habits(fits[0], cells[:1000], read[fits[0]][:1000]) if fits else None


def _with_habits(spelling: str, cells: Any, times: Any) -> str:
    if "%z" in spelling:
        offset = cells.str.extract(r"(Z|[-+]\d\d:?\d\d|[-+]\d\d)$")[0].mode()[0]
        spelling = spelling.replace("%z", f"%{{{offset}}}")
    if "%f" in spelling:
        digits = cells.str.extract(r":\d\d[.,](\d+)")[0].str.len().max()
        spelling = spelling.replace("%f", f"%{min(int(digits), 6)}f")

    def matches(each: str) -> int:
        local = times.dt.tz_convert(zone_of(each)).dt.tz_localize(None)
        return int((written(local, each) == cells).sum())

    tokens = [(), ("%d", "%m"), ("%H", "%I"), ("%d", "%m", "%H", "%I")]
    return max(
        (re.sub("|".join(each) or "$^", lambda m: f"%-{m[0][1]}", spelling) for each in tokens),
        key=matches,
    )


def zone_of(spelling: str | None) -> str | None:
    if not (found := _OFFSET.search(spelling or "")) or found[1] == "Z":
        return found and "UTC"
    digits = found[1].replace(":", "").ljust(5, "0")
    return f"UTC{digits[:3]}:{digits[3:]}"


def parsed(column: Any, spelling: str | None) -> Any:
    import pandas as pd

    if column.dtype.kind in "iuf" and column.notna().any():
        if spelling != "%Y%m%d":
            raise ValueError("it holds numbers")
        column = column.astype("Int64").astype("string")
    column = column.astype(object) if column.dtype.kind != "M" else column
    first = next(iter(column.dropna()), None)
    has_zone = getattr(first, "tzinfo", None) is not None or zone_of(spelling) is not None
    plain = spelling and re.sub(r"%[-\d]", "%", _OFFSET.sub("%z", spelling))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return pd.to_datetime(column, format=plain, utc=has_zone)
        except ValueError:
            return pd.to_datetime(column, format="ISO8601", utc=has_zone)


def written(times: Any, spelling: str) -> Any:
    marked = re.sub(r"%(\d)f", r"%f~\1", _OFFSET.sub(r"\1", spelling)).replace("%-", "^%")
    text = times.dt.strftime(marked).str.replace(r"\^0?", "", regex=True)
    return text.str.replace(r"(\d{6})~(\d)", lambda m: m[1][: int(m[2])], regex=True)
