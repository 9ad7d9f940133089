"""What a result says of a function's named outputs, their limits, and its categories."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base._text import listed, printable
from pfcore._study._driver import Driver
from pfcore._study._named_outputs import open_ends
from pfcore._study._names import levels_of


def output_fields(fields: dict[str, Any], answer: _core.Answer, driver: Driver) -> dict[str, Any]:
    """The means are those of the calls that gave ``fun``: the last ones at the answer."""
    found, variables = dict[str, Any](), driver.variables
    if levels := levels_of(variables.names):
        rows = dict(zip(variables.free, answer.runners_up, strict=False))
        found["next_best"] = {
            name: {"level": levels[name][int(level)], "gap": gap, "gap_stderr": error}
            for axis, name in enumerate(variables.names or ())
            for level, gap, error in [rows.get(axis, np.full(3, np.nan)).tolist()]
            if not np.isnan(level)
        }
    if not (named := driver.named):
        return found
    calls = driver.native.others_at(answer.point.x)[-len(answer.point.replicates) :]
    means, errors = dict[str, Any](), dict[str, Any]()
    for k, name in enumerate(named.names):
        values = calls[:, k][np.isfinite(calls[:, k])] if k < calls.shape[1] else np.empty(0)
        shifted = values - values[:1]
        means[name] = float(values[0] + shifted.mean()) if len(values) else np.nan
        variance = (
            max([shifted.var(ddof=1), *answer.event_variances[k : k + 1]])
            if len(values) > 1
            else np.nan
        )
        errors[name] = float(np.sqrt(variance / max(len(values), 1)))
    means[named.objective], errors[named.objective] = fields["fun"], fields["fun_stderr"]
    found |= {"means": means, "means_stderr": errors}
    if named.limits:
        found["limits"] = {name: (least, most) for name, least, most in named.limits}
        found["shadow_prices"] = dict(zip(named.names, answer.prices.tolist(), strict=False))
    return found


def note_on_limits(fields: dict[str, Any], answer: _core.Answer) -> str:
    """Names the limits that are at fault."""
    standings = dict(zip(fields.get("limits", ()), answer.standings, strict=False))
    worst = min(standings.values(), default=1)
    if worst > 0:
        return "; every limit holds" * bool(standings)
    return "; " + listed(
        [
            f"{printable(name)} is {fields['means'][name]:.4g} +- "
            f"{fields['means_stderr'][name]:.2g} and must be {_range(fields['limits'][name])}"
            for name, standing in standings.items()
            if standing == worst
        ]
    )


def _range(pair: Any) -> str:
    least, most = open_ends(pair)
    if np.isfinite([least, most]).all():
        return f"from {least:g} to {most:g}"
    return f"at most {most:g}" if most < np.inf else f"at least {least:g}"


def summary_lines(result: Any) -> list[str]:
    lines = []
    for name, rival in result.get("next_best", {}).items():
        level = printable(rival["level"])
        lines.append(
            f"next-best {printable(name)}: {level}, which is behind by "
            f"{rival['gap']:.3g} +- {rival['gap_stderr']:.2g}"
            if rival["gap"] < np.inf
            else f"no other {printable(name)} was found to meet the limits"
        )
    means = {name: mean for name, mean in result.get("means", {}).items() if np.ndim(mean) == 0}
    if not means:
        return [""] * bool(lines) + lines
    width = max(len(printable(name)) for name in [*means, "output"])
    table = [f"{'output':<{width}} {'mean':>14}  standard error"]
    for name, mean in means.items():
        row = f"{printable(name):<{width}} {mean:>14.6g}  {result.means_stderr[name]:<14.2g}"
        if name in result.get("limits", ()):
            row += f"  {_range(result.limits[name])}"
            if price := result.shadow_prices.get(name):
                row += f"; it binds, and costs {price:.3g} for each unit"
        table.append(row.rstrip())
    return [*[""] * bool(lines), *lines, "", *table]
