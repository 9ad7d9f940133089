"""A model as text and as JSON."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ._ising import Ising
from ._model import Model

_MOST_COUPLINGS = 60


def printable(text: str) -> str:
    """Text with any line break or terminal escape spelt out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def summarise(model: Model) -> str:
    columns = [printable(name) for name in model.columns]
    terms = model.family._term_names(columns)
    width = max(map(len, [*terms, "column"]))
    kind = "Ising model" if isinstance(model.family, Ising) else "Maximum-entropy density"
    lines = [
        f"{kind} with {len(terms):,} potentials, by the {model.method} method",
        model.message,
        *map(printable, model.notes),
        f"log Z {model.log_z:.6g} +- {model.log_z_stderr:.1g}, entropy {model.entropy:.6g}",
    ]
    if math.isfinite(model.log_likelihood):
        lines[-1] += (
            f", log-likelihood {model.log_likelihood:.6g} of {model._report.count:,.0f} rows"
        )
    table = _spin_table if isinstance(model.family, Ising) else _term_table
    return "\n".join(lines + table(model, columns, terms, width))


def _spin_table(model: Model, columns: list[str], terms: list[str], width: int) -> list[str]:
    def rows(title: str, chosen: Any, remark: str) -> list[str]:
        return ["", f"{'term':<{width}} {title:>12} {'stderr':>12}  {remark}"] + [
            f"{terms[k]:<{width}} {-model.alpha[k]:12.6g} {model.stderr[k]:12.3g}" for k in chosen
        ]

    count = len(columns)
    strongest = count + np.argsort(-np.abs(model.alpha[count:]), kind="stable")[:_MOST_COUPLINGS]
    fields = rows("field", range(count), "-alpha, for spins of -1 and +1")
    return fields + rows(
        "coupling", strongest, f"the strongest {len(strongest)} of {len(terms) - count:,}"
    )


def _term_table(model: Model, columns: list[str], terms: list[str], width: int) -> list[str]:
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
    spins = ("fields", "couplings") if isinstance(model.family, Ising) else ()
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
        **{name: getattr(model, name).tolist() for name in spins},
    }


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
