"""What a run returns. Importing this module loads scipy.optimize."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import OptimizeResult

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._pickling import pickled
from pfcore._base._text import printable
from pfcore._result._limits import summary_lines
from pfcore._study._names import as_dict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MINIMA_SHOWN = 5


@pickled
class Result(OptimizeResult):  # type: ignore[misc]
    """SciPy's ``OptimizeResult``, with a summary and a plot."""

    def __repr__(self) -> str:
        shown = {key: value for key, value in self.items() if key != "history"}
        if "minima" in shown:
            shown["minima"] = f"<{len(shown['minima'])} others>"
        return repr(OptimizeResult(shown))

    def __dir__(self) -> list[str]:
        return [
            *self,
            *(name for name in vars(self) if name[0] != "_"),
            "interval",
            "params",
            "plot",
            "summary",
        ]

    @property
    def params(self) -> dict[str, Any]:
        """``x`` by the variables' names, or else as ``x0``, ``x1``, ... Whole numbers are
        integers, and categories are strings."""
        names = vars(self).get("_variable_names") or tuple(f"x{k}" for k in range(len(self.x)))
        return as_dict(self.x, names, vars(self).get("_whole", [False] * len(self.x)))

    def _names(self, names: Sequence[str] | None) -> list[str]:
        names = vars(self).get("_variable_names") if names is None else names
        if names is None:
            return [f"x[{k}]" for k in range(len(self.x))]
        if isinstance(names, str) or len(names) != len(self.x):
            raise ValueError(
                f"names must have one for each of the {len(self.x)} variables, got {names!r}"
            )
        return [printable(str(name)) for name in names]

    def interval(self, level: float = 0.95) -> Array:
        """For ``least_squares``: a profile interval for each variable, as rows of (low, high).

        They respect bounds and ``x_scale="log"``. A function without noise is called again, often
        hundreds of times. Otherwise the residuals are taken to be linear near ``x``.
        """
        from pfcore._result._intervals import intervals

        if "cov" not in self or "evaluations" not in vars(self):
            raise ValueError("interval needs a result of least_squares that has a cov")
        return intervals(self, _checks.level(level))

    def summary(self, names: Sequence[str] | None = None) -> str:
        """The verdict, each variable with its standard error, the outputs with their limits, and
        the other minima, as text."""
        labels, key = self._names(names), "cost" if "cost" in self else "fun"
        error = self.get(f"{key}_stderr", math.inf)
        failed = f", of which {self.nfail:,} failed" if self.get("nfail") else ""
        lines = [
            *textwrap.wrap(self.message, 100),
            f"{key} {self[key]:.6g} +- {error:.2g}, after {self.nfev:,} evaluations{failed}",
            "",
        ]
        width = max(map(len, [*labels, "variable"]))
        lines.append(
            f"{'variable':<{width}} {'value':>14}" + ("  standard error" if "cov" in self else "")
        )
        for k, (label, value) in enumerate(zip(labels, self.params.values(), strict=True)):
            variance = self.cov[k, k] if "cov" in self else None
            lines.append(f"{label:<{width}} {_with_error(value, variance)}")
        lines += summary_lines(self)
        if minima := self.get("minima", [])[:_MINIMA_SHOWN]:
            lines += ["", "other minima, not refined:"]
            for each in minima:
                place = ", ".join(f"{value:.4g}" for value in each["x"])
                lines.append(f"{key} {each[key]:.4g} +- {each[f'{key}_stderr']:.2g} at ({place})")
        return "\n".join(lines)

    def plot(self, names: Sequence[str] | None = None) -> Figure:
        """The evaluations and the answer, for each pair of up to six variables, with the ellipses
        that hold 68% and 95% where there is a ``cov``; and each output that has limits."""
        from pfcore._result._plot import plot_result

        if "evaluations" not in vars(self):
            raise ValueError(
                "plot needs the result of a FunctionProblem; for moments use Filter.plot"
            )
        return plot_result(self, self._names(names))


def _with_error(value: float | str, variance: Any) -> str:
    if isinstance(value, str):
        return f"{printable(value):>14}"
    if variance is None:
        return f"{value:>14.8g}"
    if not 0 < variance < np.inf:
        remark = "not identified" if variance == np.inf else "0" if variance == 0 else "unknown"
        return f"{value:>14.8g}  {remark}"
    # Enough digits to show two of the error's.
    digits = min(max(math.ceil(math.log10(max(abs(value) / math.sqrt(variance), 1))) + 2, 3), 12)
    return f"{value:>14.{digits}g}  {math.sqrt(variance):.2g}"
