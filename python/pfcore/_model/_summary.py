"""A model as text and as JSON."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

from pfcore._base._text import printable
from pfcore._families._registry import kind_of

if TYPE_CHECKING:
    from pfcore._model._model import Model


def summarise(model: Model) -> str:
    columns = [printable(name) for name in model.columns]
    terms = model.family._term_names(columns)
    kind = kind_of(model.family)
    lines = [
        f"{kind.title} with {len(terms):,} potentials, by the {model.method} method",
        model.message,
        *map(printable, model.notes),
        f"log Z {model.log_z:.6g} +- {model.log_z_stderr:.1g}, entropy {model.entropy:.6g}",
    ]
    if math.isfinite(model.log_likelihood):
        lines[-1] += (
            f", log-likelihood {model.log_likelihood:.6g} of {model._report.count:,.0f} rows"
        )
    table = kind.parameter_lines(model._fitted, columns, model.loc, model.scale)
    return "\n".join(lines + (table or _term_table(model, columns, terms)))


def _term_table(model: Model, columns: list[str], terms: list[str]) -> list[str]:
    width = max(map(len, [*terms, "column"]))
    lines = ["", f"{'column':<{width}} {'loc':>12} {'scale':>12}  support"]
    for name, loc, scale, (lower, upper) in zip(
        columns, model.loc, model.scale, model._support, strict=True
    ):
        lines.append(f"{name:<{width}} {loc:12.6g} {scale:12.6g}  ({lower:.6g}, {upper:.6g})")
    lines += ["", f"{'term':<{width}} {'alpha':>12} {'stderr':>12}  of (column - loc) / scale"]
    for term, alpha, stderr in zip(terms, model.alpha, model.stderr, strict=True):
        lines.append(f"{term:<{width}} {alpha:12.6g} {stderr:12.3g}")
    return lines


def as_json(model: Model) -> dict[str, Any]:
    """Numbers that are not finite become null."""
    numbers = ("error", "log_z", "log_z_stderr", "entropy", "log_likelihood")
    vectors = ("loc", "scale", "alpha", "stderr", "moments")
    return {
        **{
            name: getattr(model, name)
            for name in ("converged", "message", "method", "columns", "notes")
        },
        "rows": _finite(model._report.count),
        "terms": model.family._term_names(model.columns),
        "support": [[_finite(end) for end in ends] for ends in model._support],
        **{name: _finite(getattr(model, name)) for name in numbers},
        **{name: [_finite(value) for value in getattr(model, name)] for name in vectors},
        **{name: values.tolist() for name, values in model._density.named_parameters().items()},
    }


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
