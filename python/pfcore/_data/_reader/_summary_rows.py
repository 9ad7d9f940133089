"""The last step in reading a file: rows of totals, means, units or headings are left out."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from pfcore._base._checks import Array
from pfcore._data._reader._layout import holds_units

_TOTAL = r"(?:sub-?|grand )?tota+l[es]?|(?:zwischen)?sum(?:me|a)?|(?:ins)?gesamt|overall|all|合计"
_STATISTIC = (
    r"mean|average|avg|median|mittelwert|durchschnitt|moyenne|promedio|m[eé]dia|count|n"
    r"|min(?:imum)?|max(?:imum)?|s\.?[de]\.?|st(?:andar)?d\.? ?(?:dev(?:iation)?)?|variance"
)
_LABEL = rf"(?i)^(?:{_TOTAL}|{_STATISTIC})(?:$|[ :(])| (?:(?:sub)?total|average|mean):?$"


def without_summaries(frame: Any, notes: list[str]) -> Any:
    labelled, numbers, strays = list[tuple[int, str, str]](), [], set[int]()
    for name, column in frame.items():
        kind = pd.api.types.infer_dtype(column)
        if column.dtype.kind in "iuf":
            numbers.append(column.to_numpy(np.float64, na_value=np.nan))
        elif kind in ("string", "mixed"):
            column = column.reset_index(drop=True)
            if kind == "mixed":
                is_text = column.map(lambda cell: isinstance(cell, str))
                numbers.append(pd.to_numeric(column.mask(is_text), "coerce").to_numpy(np.float64))
                strays.update((column := column[is_text]).index)
            for row, label in column[column.str.contains(_LABEL, na=False)].items():
                labelled.append((row, label, f"{name}: {re.findall(_LABEL, label)[0].lower()}"))
    if not numbers or len(frame) < 3:
        return frame
    found = {row: "headings or units" for row in strays if _is_heading(frame, row)}
    labels = pd.DataFrame(labelled, columns=["row", "label", "group"])
    with np.errstate(all="ignore"):
        found |= _summaries(numbers, labels[~labels.row.isin(found)], notes) if labelled else {}
        if not found and (row := _unlabelled_total(numbers)) is not None:
            found[row] = "the totals of the others"
    if not found:
        return frame
    notes.append(
        f"left out {len(found)} row(s) of {', '.join([*dict.fromkeys(found.values())][:5])}"
    )
    return frame.drop(frame.index[list(found)]).infer_objects()


def _is_heading(frame: Any, row: int) -> bool:
    cells, names = ["" if pd.isna(cell) else str(cell) for cell in frame.iloc[row]], list(frame)
    is_alone = len(cells) > 1 and not any(cells[1:]) and not re.match(r"\W*\d", cells[0])
    return is_alone or cells[-2:] == names[-2:] or holds_units(cells, names)


def _summaries(columns: list[Array], labels: Any, notes: list[str]) -> dict[int, str]:
    """A label alone proves nothing: Average may be a rating, and Total a company."""
    size, every = len(columns[0]), labels.assign(once=~labels.group.duplicated(keep=False))
    is_total = every.label.str.contains(rf"(?i)\b(?:{_TOTAL})\b")

    def agreement(labels: Any) -> Any:
        return pd.Series(_agreement(columns, labels.row.values, labels.once.values), labels.index)

    def are_borne_out(labels: Any) -> Any:
        return (agreement(labels) >= 0.5).groupby(labels.group).transform("mean") > 0.7

    labels = every
    # The rows of an ordinary category would break up the runs that true totals add up.
    while len(doubted := labels[~(are_borne_out(labels) | is_total[labels.index])]):
        labels = labels[labels.group != doubted.group.mode()[0]]
    # A true mean at the head or the foot may share its label with such a category.
    for k in every.index[np.minimum(every.row, size - 1 - every.row) < 3].difference(labels.index):
        wider = pd.concat([labels, every.loc[[k]].assign(once=True, group=str(k))])
        labels = wider if len(columns) > 1 and agreement(wider)[k] == 1 else labels
    chosen = are_borne_out(labels)
    is_plain = every.label.str.fullmatch(rf"(?i)(?:{_TOTAL}):?")
    for label in labels.label[
        ~chosen & is_total[labels.index] & (labels.once | is_plain[labels.index])
    ][:1]:
        notes.append(f"the row {label!r} is not the sum of those beside it, so it was kept")
    found = {*labels.row[chosen], *_statistics_at_foot(columns, np.unique(every.row[every.once]))}
    return {
        row: repr(label) for row, label in zip(every.row, every.label, strict=True) if row in found
    }


def _statistics_at_foot(columns: list[Array], rows: Any) -> Any:
    """Rows such as medians or counts. One alone might match a column or two by chance."""
    rows = rows[rows + np.arange(len(rows))[::-1] == len(columns[0]) - 1]
    if len(rows) * len(columns) < 2 or len(columns[0]) < len(rows) + 3:
        return []
    agrees = np.ones((7, len(rows)), bool)
    for column in columns:
        own, rest = column[rows], pd.Series(column[: rows[0]])
        wanted = rest.agg(["mean", "median", "std", "var", "min", "max", "count"]).to_numpy()[
            :, None
        ]
        agrees &= ~(
            abs(own - wanted) > np.minimum(_rounding(own), 0.1 * rest.std()) + 1e-6 * abs(own)
        )
    return rows[agrees.any(axis=0)] if agrees.any(axis=0).sum() > 1 or len(columns) > 2 else []


def _rounding(values: Array) -> Array:
    return np.select([values.round(k) == values for k in range(6)], 0.51 / 10.0 ** np.arange(6))


def _agreement(columns: list[Array], rows: Any, may_span_all: Any) -> Array:
    """The share of each row's numbers that are the sum or mean of the run above it or below it."""
    others = np.delete(np.arange(len(columns[0])), rows)
    place = np.searchsorted(others, rows)
    edges = np.unique([0, *place, len(others)])
    at = np.searchsorted(edges, place)
    above, below = edges[(at - 1).clip(0)], edges[(at + 1).clip(max=len(edges) - 1)]
    agree, filled = np.zeros(len(rows)), np.zeros(len(rows))
    for column in columns:
        own, rest = column[rows], column[others]
        sums, counts = (np.append(0, np.nancumsum(each)) for each in (rest, np.isfinite(rest)))
        slack = np.minimum(_rounding(own), 0.1 * np.nanstd(rest) if counts[-1] else 0)
        matches = np.zeros(len(rows), bool)
        for first, end in [(above, place), (place, below), (0 * place, may_span_all * len(others))]:
            total, count = sums[end] - sums[first], counts[end] - counts[first]
            matches |= (count > 0) & (abs(own - total) <= slack + 2e-3 * abs(total))
            matches |= (count > 1) & (abs(own - total / count) <= slack + 1e-6 * abs(own))
            # A total stays behind when gaps above it are filled.
            matches |= (
                (own > 3 * np.fmax.reduce(rest, initial=0)) & (0.5 * total < own) & (own < total)
            )
        agree, filled = agree + matches, filled + np.isfinite(own)
    return agree / filled


def _unlabelled_total(columns: list[Array]) -> int | None:
    sums = [np.nansum(column) for column in columns]
    for row in (len(columns[0]) - 1, 0) if len(columns[0]) > 5 else ():
        own = np.array([column[row] for column in columns])
        is_sum = np.isclose(sums - own, own, rtol=1e-3)
        is_mean = np.isclose((sums - own) / (len(columns[0]) - 1), own, rtol=1e-2)
        if is_sum.any() and 2 * np.sum(is_sum | is_mean) > np.isfinite(own).sum():
            apart = abs(own) > [2 * np.nan_to_num(abs(np.delete(c, row))).max() for c in columns]
            if apart.any() and is_sum[apart].all():
                return row
    return None
