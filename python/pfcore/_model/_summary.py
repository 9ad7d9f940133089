"""A model as text."""

from __future__ import annotations

import math

import numpy as np

from pfcore._base._text import printable
from pfcore._families._registry import kind_of
from pfcore._maxent._kind import Fitted
from pfcore._maxent._report import Report
from pfcore._model._joint import Joint


def summarise(model: Joint, fitted: Fitted, notes: tuple[str, ...]) -> str:
    family, _, report = fitted
    columns = [printable(name) for name in model.columns]
    terms, kind, volume = family._term_names(columns), kind_of(family), np.log(model._scale).sum()
    title = f"{kind.title} with {len(terms):,} potentials, by the {report.method} method"
    figures = [
        f"log Z {report.log_z:.6g} +- {report.log_z_stderr:.1g}",
        f"entropy {report.entropy + volume:.6g}",
    ]
    if not terms:
        title, figures = kind.title, []
    if math.isfinite(log_likelihood := -report.count * (report.cross_entropy + volume)):
        figures.append(f"log-likelihood {log_likelihood:.6g} of {report.count:,.0f} rows")
    lines = [title, *map(printable, (report.message, *notes)), ", ".join(figures)]
    table = kind.parameter_lines(fitted, columns, model._loc, model._scale)
    return "\n".join(lines + (table or _term_table(model, report, columns, terms)))


def _term_table(model: Joint, report: Report, columns: list[str], terms: list[str]) -> list[str]:
    width = max(map(len, [*terms, "column"]))
    lines = ["", f"{'column':<{width}} {'loc':>12} {'scale':>12}  support"]
    for name, loc, scale, (lower, upper) in zip(
        columns, model._loc, model._scale, model._support, strict=True
    ):
        lines.append(f"{name:<{width}} {loc:12.6g} {scale:12.6g}  ({lower:.6g}, {upper:.6g})")
    lines += ["", f"{'term':<{width}} {'alpha':>12} {'stderr':>12}  of (column - loc) / scale"]
    for term, alpha, stderr in zip(terms, report.alpha, report.stderr, strict=True):
        lines.append(f"{term:<{width}} {alpha:12.6g} {stderr:12.3g}")
    return lines
