"""What ``reweight`` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from pfcore._base._checks import Array
from pfcore._base._plotting import BLUE
from pfcore._base._text import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_PLOTTED = 40


@dataclass(frozen=True, eq=False)
class Reweighting:
    """The weights from ``reweight``, and how well they balance the rows.

    Attributes:
        weights: One for each row. They sum to 1.
        effective_size: The number of equal rows that would give a mean as precise.
        converged: Whether every target is met, as far as its ``sigma`` and ``sense`` ask.
        message: The verdict in words.
        notes: Anything doubtful in how the table or the shares were read.
    """

    __module__ = "pfcore"

    weights: Array = field(repr=False)
    effective_size: float
    converged: bool
    message: str
    _names: tuple[str, ...] = field(repr=False)
    # For each target: the mean before, the target, the mean after, and the column's deviation.
    _table: Array = field(repr=False)
    notes: tuple[str, ...] = ()

    def _gaps(self) -> Array:
        """Before and after, in each column's standard deviations."""
        before, target, after, deviation = self._table.T
        return (np.array([before, after]) - target) / np.where(deviation > 0, deviation, 1)

    def summary(self) -> str:
        """The verdict and the balance table, as text."""
        names = [printable(name) for name in self._names]
        width = max(map(len, [*names, "column"]))
        titles = ("before", "target", "after", "gap before", "gap after")
        lines = [
            *map(printable, (self.message, *self.notes)),
            f"the largest weight is {self.weights.max() * len(self.weights):.3g} times the mean; "
            "gaps are in standard deviations",
            "",
            f"{'column':<{width}}" + "".join(f" {title:>12}" for title in titles),
        ]
        for name, means, gaps in zip(
            names, self._table[:, :3], self._gaps().T.round(3) + 0, strict=True
        ):
            cells = [*(f" {mean:12.6g}" for mean in means), *(f" {gap:12.3f}" for gap in gaps)]
            lines.append(f"{name:<{width}}" + "".join(cells))
        return "\n".join(lines)

    def plot(self) -> Figure:
        """Each mean's gap from its target, before and after; and the spread of the weights."""
        from matplotlib import pyplot, ticker

        gaps = self._gaps()
        shown = np.sort(np.argsort(-np.abs(gaps).max(axis=0), kind="stable")[:_MOST_PLOTTED])
        figure, (left, right) = pyplot.subplots(
            1, 2, figsize=(10, max(3.5, 1.2 + 0.25 * len(shown))), layout="constrained"
        )
        rows = np.arange(len(shown))
        left.axvline(0, color="0.8", zorder=0)
        left.plot(gaps[0, shown], rows, "o", color="0.4", markerfacecolor="none", label="before")
        left.plot(gaps[1, shown], rows, "o", color=BLUE, label="after")
        left.set_yticks(rows, [printable(self._names[k]) for k in shown], parse_math=False)
        left.set(
            title="Balance" if self.converged else "NOT CONVERGED",
            xlabel="mean less target, in standard deviations",
        )
        left.invert_yaxis()
        left.legend()
        ratios = np.maximum(self.weights * len(self.weights), 1e-4)
        right.hist(ratios, np.geomspace(0.9 * ratios.min(), 1.1 * ratios.max(), 40), color=BLUE)
        right.set(
            title=f"Effective size {self.effective_size:,.0f} of {len(ratios):,} rows",
            xscale="log",
            xlabel="weight over the mean weight",
            ylabel="rows",
        )
        steps = (1, 2, 5) if ratios.max() < 300 * ratios.min() else (1,)
        right.xaxis.set_major_locator(ticker.LogLocator(subs=steps))
        right.xaxis.set_major_formatter("{x:g}")
        right.minorticks_off()
        return figure

    def __str__(self) -> str:
        return self.summary()
