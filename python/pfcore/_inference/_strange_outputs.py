"""Naming the observed outputs that a simulator does not make."""

from __future__ import annotations

from typing import Any

import numpy as np

from pfcore._base._checks import Array
from pfcore._base._text import printable
from pfcore._inference._observed import Observed

_NAMED = 6
_ROUNDING = 1e-5
"""Of an output's spread. It allows for single precision."""


def what_is_strange(observed: Observed, outputs: Array, every: Array, unlikely: bool) -> str:
    """Empty if nothing is. ``outputs`` are those of ``every`` that were at plausible parameters.
    ``unlikely`` says that the model gives the observed ones a lower density than any of theirs."""
    values, labels = (
        observed.values,
        np.array([printable(each) for each in observed.labels], object),
    )
    low, lower, middle, upper, high = np.quantile(outputs, [0, 0.1, 0.5, 0.9, 1], axis=0)
    # An output that seldom leaves its floor has shown too little of itself there.
    seldom = (lower == upper) & (values != middle)
    low, high = np.where(seldom, [every.min(axis=0), every.max(axis=0)], [low, high])
    counts = (outputs == outputs.round()).all(axis=0)
    # A rare count may well pass the furthest so far.
    slack = np.where(counts & (high > low), 2, 1e-7 * np.abs(middle)) + 1e-300
    beyond = np.maximum(
        (values - high) / (_reach(high - middle, upper - middle) + slack),
        (low - values) / (_reach(middle - low, middle - lower) + slack),
    )
    if (beyond > 1).any():
        order = np.argsort(-beyond)[: np.count_nonzero(beyond > 1)]
        more = f"; so are {len(order) - _NAMED} more outputs" if len(order) > _NAMED else ""
        details = (
            f"{labels[k]} is {values[k]:.4g}, and they gave {low[k]:.4g} to {high[k]:.4g}"
            for k in order[:_NAMED]
        )
        return "; ".join(details) + more
    if (fractions := counts & (np.abs(values - values.round()) > _ROUNDING)).any():
        return f"they give only whole numbers for {_listed(labels, 1.0 * fractions)}"
    if (breach := _broken_relation(values, outputs)).any():
        return f"it breaks an exact relation that they all have among {_listed(labels, breach)}"
    if not unlikely:
        return ""
    scores = np.abs(values - middle) / (upper - lower + slack)
    return f"none gives these outputs together; the furthest off are {_listed(labels, scores)}"


def _reach(furthest: Array, usual: Array) -> Array:
    """How far past its furthest value an output may go: as far again, or more with a long tail."""
    ratios = np.divide(furthest, 3 * usual, out=np.ones(len(usual)), where=usual > 0)
    return furthest * np.maximum(ratios, 1)


def _listed(labels: Any, sizes: Array) -> str:
    return ", ".join(labels[k] for k in np.argsort(-sizes)[:_NAMED] if sizes[k] >= sizes.max() / 2)


def _broken_relation(values: Array, outputs: Array) -> Array:
    """Each output's part in it. The models leave out an output that follows from the others."""
    centre, scale = outputs.mean(axis=0), outputs.std(axis=0) + 1e-300
    varies = np.ptp(outputs, axis=0) > 0
    parts = np.zeros(len(values))
    if 0 < 2 * varies.sum() < len(outputs):
        scores = ((outputs - centre) / scale)[:, varies]
        _, sizes, axes = np.linalg.svd(scores / np.sqrt(len(scores)), full_matrices=False)
        fixed = axes[sizes < _ROUNDING]
        parts[varies] = np.abs(fixed.T @ (fixed @ ((values - centre)[varies] / scale[varies])))
    # Observed values may have been rounded to a few digits.
    return parts * (parts.max() > 0.1)
