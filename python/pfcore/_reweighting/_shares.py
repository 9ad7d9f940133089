"""Shares as people publish them: rounded, in percent, or as counts of a population."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pfcore._base._checks import Array
from pfcore._maxent._slack import Slack
from pfcore._reweighting._targets import Targets


def as_fractions(targets: Targets, slack: Slack, notes: list[str]) -> tuple[Targets, Slack]:
    """``sigma`` is in the units of the shares that it goes with."""
    units, exact = np.ones(len(targets.means)), slack.exact(len(targets.means))
    for source in sorted(targets.has_shares):
        own = np.flatnonzero([each == source for each in targets.sources])
        shares = targets.means[own]
        total = shares.sum()
        if abs(total - 1) < 1e-9 or shares.min() < 0 or (total <= 50 and not exact[own].all()):
            continue
        covers_all = targets.columns[own[0]].codes.min() >= 0
        if _is_rounded(shares, 1) and (covers_all or total > 1):
            units[own] = total
            notes.append(f"the shares of {source!r} add up to {total:g}, and were scaled to 1")
        elif shares.max() <= 1:
            continue
        elif _is_rounded(shares, 100) or (total < 100 and not covers_all):
            is_whole = exact[own].all() and (covers_all or total > 100)
            units[own] = total if is_whole else 100
            notes.append(f"the shares of {source!r} were read as percentages")
        elif covers_all and not np.broadcast_to(slack.signs, len(units))[own].any():
            units[own] = total
            notes.append(f"the shares of {source!r} were read as counts, of {total:,.10g} in all")
        else:
            raise ValueError(
                f"the shares of {source!r} add up to {total:g}; counts need a number for every "
                "category in the data, and cannot be limits, so give fractions of 1"
            )
    return replace(targets, means=targets.means / units), Slack(
        slack.penalty / units**2, slack.signs
    )


def check_covered(targets: Targets, slack: Slack, log_weights: Array) -> None:
    """Shares that add up to 1 would silently take all weight from rows in no listed category."""
    import pandas as pd

    signs = np.broadcast_to(slack.signs, len(targets.means))
    for source, columns in targets.has_shares.items():
        own = [k for k, each in enumerate(targets.sources) if each == source]
        if abs(targets.means[own].sum() - 1) > 1e-9 or (signs[own] > 0).any():
            continue
        unlisted = targets.columns[own[0]].codes < 0
        unlisted &= log_weights > -np.inf if log_weights.size else True
        if unlisted.any():
            cells = zip(*(pd.Series(each)[unlisted].tolist() for each in columns), strict=True)
            labels = [", ".join(map(repr, each)) for each in dict.fromkeys(cells)]
            raise ValueError(
                f"the shares of {source!r} add up to 1, but {unlisted.sum():,} row(s) are in no "
                f"listed category, from row {unlisted.argmax() + 1} on: {'; '.join(labels[:10])}. "
                "Correct them or give them a share; a share of 0 drops them"
            )


def _is_rounded(shares: Array, whole: float) -> bool:
    """Whether rounding, to whole percent or finer, can explain why they do not add up."""
    steps = whole / 10.0 ** np.arange(2, 10)
    step = next((s for s in steps if np.allclose(shares / s, np.round(shares / s), 0, 1e-5)), 0.0)
    return bool(abs(shares.sum() - whole) <= len(shares) * step / 2 + 1e-9 * whole)
