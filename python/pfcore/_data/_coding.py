"""A column of any type as floats, and back: numbers, the indices of levels, or dates."""

from __future__ import annotations

import numbers
import unicodedata
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pfcore._base._checks import Array
from pfcore._data import _dates

UNSEEN = -1.0
"""The code of a level that the data did not have."""


@dataclass(frozen=True)
class Coding:
    name: str
    kind: str
    """One of real, count, category and ordered."""
    dtype: str
    levels: list[Any] | None = None
    unit: str | None = None
    """For dates and durations: seconds or months."""
    date_format: str | None = None
    """For dates that were written as text or digits: a spelling, as in ``_dates``."""
    are_levels_ranked: bool = False
    """Whether a pandas categorical was ordered."""

    @cached_property
    def _indices(self) -> dict[str, int]:
        return {level_key(level): k for k, level in enumerate(self.levels or ())}

    @property
    def is_duration(self) -> bool:
        return self.dtype.startswith(("timedelta", "duration"))

    @property
    def zone(self) -> Any:
        dtype = _dtype_named(self.dtype)
        return getattr(getattr(dtype, "pyarrow_dtype", dtype), "tz", None) or _dates.zone_of(
            self.date_format
        )

    def encode(self, values: Any) -> Array:
        """A gap is NaN."""
        import pandas as pd

        column = pd.Series(values, copy=False)
        if self.levels is not None:
            codes, cells = pd.factorize(column)
            keys = map(level_key, cells)
            found = [self._indices.get(key, UNSEEN if key else np.nan) for key in keys]
            return np.array([*found, np.nan], float)[codes]
        try:
            return self._times(column) if self.unit else as_floats(column)
        except (TypeError, ValueError, OverflowError) as error:
            wanted = "dates or times" if self.unit else "numbers"
            raise ValueError(f"column {self.name!r} must hold {wanted}: {error}") from None

    def decode(self, codes: Array) -> Any:
        """A pandas Series of the column's own type. A mean of whole numbers is rounded."""
        import pandas as pd

        if self.levels is not None and self.dtype == "category":
            places = codes.astype(np.intp)
            return pd.Series(pd.Categorical.from_codes(places, self.levels, self.are_levels_ranked))
        if self.levels is not None:
            column = pd.Series(self.levels, dtype=object)[codes.astype(np.intp)].reset_index(
                drop=True
            )
        else:
            column = self._as_times(codes) if self.unit else pd.Series(codes)
        dtype = _dtype_named(self.dtype)
        if dtype.kind in "iu" and self.levels is None:
            limits = np.iinfo(getattr(dtype, "numpy_dtype", dtype))
            column = column.round().clip(limits.min, np.floor(limits.max * (1 - 1e-15) + 0.5))
        return column.astype(dtype)

    def _times(self, column: Any) -> Array:
        import pandas as pd

        if self.is_duration:
            return (pd.to_timedelta(column) / pd.Timedelta(1, "s")).to_numpy(float, na_value=np.nan)
        times = _dates.parsed(column, self.date_format)
        if times.dt.tz is not None:
            times = times.dt.tz_convert(self.zone).dt.tz_localize(None)
        if self.unit == "months":
            return (12 * times.dt.year + times.dt.month - 1).to_numpy(float, na_value=np.nan)
        return (times.to_numpy("datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s")

    def _as_times(self, codes: Array) -> Any:
        import pandas as pd

        # Nanoseconds span only three centuries on each side of 1970.
        is_fine = "[ns" in self.dtype
        ends = np.array([-9.2e9, 9.2e9] if is_fine else [-6.2e10, 2.5e11])
        seconds = (codes if self.unit == "seconds" else 0 * codes).clip(*ends)
        if self.is_duration and is_fine:
            return pd.Series((1e9 * seconds).round().astype("timedelta64[ns]"))
        spans = (1e6 * seconds).round().astype("timedelta64[us]")
        if self.is_duration:
            return pd.Series(spans)
        start: Any = np.datetime64(0, "us")
        if self.unit == "months":
            start = (codes.round() - 12 * 1970).clip(*ends // 2.64e6).astype("datetime64[M]")
        times = pd.Series(start + spans)
        if self.date_format:
            text = _dates.written(times, self.date_format)
            return pd.to_numeric(text) if _dtype_named(self.dtype).kind in "iuf" else text
        if self.zone is not None:
            return times.dt.tz_localize(self.zone, np.ones(len(times), bool), "shift_forward")
        return times.dt.date if self.dtype == "object" or self.dtype.startswith("date32") else times

    def description(self) -> dict[str, Any]:
        """Fit for JSON. A level of any other type, such as an interval, becomes text."""
        fields = {name: value for name, value in vars(self).items() if name != "_indices"}
        if self.levels is not None:
            fields["levels"] = [
                each if isinstance(each, str | int) or _is_finite_float(each) else str(each)
                for each in self.levels
            ]
        return fields


def _is_finite_float(value: Any) -> bool:
    return isinstance(value, float) and bool(np.isfinite(value))


def _dtype_named(name: str) -> Any:
    import pandas as pd

    try:
        # Before pandas 3, str would mean NumPy's text of fixed width.
        dtype = pd.api.types.pandas_dtype(name)
    except (TypeError, ImportError, NotImplementedError):
        return np.dtype(object)
    return np.dtype(object) if isinstance(dtype, np.dtype) and dtype.kind in "SUV" else dtype


def level_key(level: Any) -> str:
    """The same for 1, 1.0, "1" and True, since a level may have passed through a file."""
    if isinstance(level, numbers.Real) and not isinstance(level, numbers.Integral):
        return repr(float(level)).removesuffix(".0")
    text = unicodedata.normalize("NFC", str(level).strip())
    return {"true": "1", "false": "0"}.get(text.lower(), text)


def as_floats(column: Any) -> Array:
    if str(column.dtype).lower().startswith(("float32", "float16", "float[")):
        # By way of text, 0.1 stays 0.1 and the column keeps its rounding.
        values, places = np.unique(
            column.to_numpy(np.float32, na_value=np.nan), return_inverse=True
        )
        return values.astype(str).astype(float)[places]
    if column.dtype.kind in "mM":
        raise ValueError("it holds dates or times")
    if column.dtype.kind not in "biuf":
        column = column.astype(object).where(column.notna(), np.nan).astype(float)
    return column.to_numpy(np.float64, na_value=np.nan)
