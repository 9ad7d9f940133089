"""A flexible model in words, since its hundreds of multipliers tell a reader nothing."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from pfcore._base._checks import Array
from pfcore._families._flexible._density import FlexibleDensity
from pfcore._maxent._report import Report

_DRAWS = 20_000
_MOST_PAIRS = 5


def summary_lines(
    density: FlexibleDensity, report: Report, names: Sequence[str], loc: Array, scale: Array
) -> list[str]:
    draws = density.native.sample(_DRAWS, 0, 1)
    quantiles = np.quantile(draws, [0.05, 0.5, 0.95], axis=0).T
    if len(density.components) == 0:
        shares = np.array([0.05, 0.5, 0.95])
        quantiles = np.array([margin.quantile(shares) for margin in density.native.margins])
    width = max(map(len, [*names, "column"]))
    titles = "".join(
        f"{title:>12}" for title in ("5%", "median", "95%", "parameters", "rounded to")
    )
    lines = ["", f"{'column':<{width}}{titles}  support"]
    for j, name in enumerate(names):
        # As many digits as tell the three apart, however far they are from zero.
        digits = 3 + max(0, int(np.log10(abs(loc[j]) / scale[j] + 1)))
        cells = [f"{value:.{digits}g}" for value in loc[j] + scale[j] * quantiles[j]]
        cells += [
            f"{density.parameters[j]:.1f}",
            f"{density.steps[j] * scale[j]:.3g}" if density.steps[j] else "-",
        ]
        lower, upper = np.round(density.support[j] + loc[j] / scale[j], 12) * scale[j] + 0.0
        row = "".join(f" {cell:>11}" for cell in cells)
        lines.append(f"{name:<{width}}{row}  ({lower:.6g}, {upper:.6g})")
    if len(names) == 1:
        return lines
    if len(density.components) == 0:
        return [*lines, "", "No dependence between the columns held up on held-out rows."]
    return lines + _dependence_lines(density, report) + _correlation_lines(draws, names)


def _dependence_lines(density: FlexibleDensity, report: Report) -> list[str]:
    count = len(density.components)
    lines = [
        "",
        f"{'dependence':<30}{'strength':>10}{'stderr':>10}{'gain':>10} (nats a row)",
    ]
    for size, coordinates, strength, stderr, moment in zip(
        density.components,
        density.native.coordinates,
        report.alpha[-count:],
        report.stderr[-count:],
        report.moments[-count:],
        strict=True,
    ):
        place = ("values", "ranks", "tails")[coordinates]
        name = f"{size:.0f} component{'s' if size > 1 else ''} in the {place}"
        lines.append(f"{name:<30}{strength:10.2f}{stderr:10.2f}{-moment:10.2f}")
    return lines


def _correlation_lines(draws: Array, names: Sequence[str]) -> list[str]:
    correlations = np.asarray(np.corrcoef(draws.argsort(axis=0).argsort(axis=0).T))
    pairs = sorted(combinations(range(len(names)), 2), key=lambda pair: -abs(correlations[pair]))
    return ["", "strongest rank correlations"] + [
        f"{correlations[i, j]:+.2f}  {names[i]}, {names[j]}" for i, j in pairs[:_MOST_PAIRS]
    ]
