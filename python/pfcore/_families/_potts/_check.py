"""Whether fresh chains on a fitted Potts model agree with each other, and with the rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._families._potts._annealing import ALL_FREE
from pfcore._families._potts._levels import Codes, Floats
from pfcore._families._potts._solvers import Sample
from pfcore._maxent._solvers import FitSettings

_CHAINS, _READINGS = 256, 20
_FIRST_SWEEPS, _MOST_SWEEPS = 100, 1600
_MOST_MEMORY = 0.3
"""The correlation between a chain's start and its end, along the slowest directions."""


class Check(NamedTuple):
    sweeps: int
    """That a chain needs to forget its start."""
    mixes: bool
    error: float
    """The root mean square miss of the pairs' moments, for the worse kind of start."""
    share_error: float
    """That of the levels' own shares, in their standard deviations."""
    draws: Codes


def check(
    fit: _core.PottsFit,
    sample: Sample,
    penalty: _core.PottsPenalty,
    entries: int,
    tol: float,
    settings: FitSettings,
) -> Check:
    """``entries`` is the number of those in a matrix of pairs that are to be matched."""
    levels, rng, threads = sample.levels, settings.rng, settings.threads
    rows = sample.codes[rng.choice(len(sample.codes), _CHAINS, p=sample.weights)]
    starts = np.where(rows < 0, levels.uniform(_CHAINS, rng), rows)
    axes, shares = fit.axes()[:, -3:], sample.shares[1]

    def run(chains: Codes, sweeps: int) -> Codes:
        return fit.average().sweep(
            chains, ALL_FREE, np.ones(sweeps), _checks.core_seed(rng), threads
        )[0]

    def size(first: Floats, second: Floats) -> float:
        """The noise of two independent halves cancels in their product."""
        return float(abs(np.einsum("ij,ij->j", first, second).sum(dtype=float)) / entries) ** 0.5

    sweeps = _FIRST_SWEEPS
    chains = run(np.vstack([levels.uniform(_CHAINS, rng), starts]), sweeps)
    while True:
        ends = (axes[levels.first + each].sum(axis=1) for each in (starts, chains[_CHAINS:]))
        memory = _correlations(*ends).max()
        draws = np.stack([chains := run(chains, sweeps // _READINGS) for _ in range(_READINGS)], 1)
        slopes = [fit.slope(each, penalty, threads) for each in draws.reshape(4, -1, len(rows[0]))]
        error = max(size(*slopes[:2]), size(*slopes[2:]))
        misses = [each.diagonal() / np.sqrt(shares * (1 - shares) + 0.01) for each in slopes]
        share_error = float(max(abs(np.mean(misses[k] * misses[k + 1])) for k in (0, 2)) ** 0.5)
        slopes[0] -= slopes[2]
        slopes[1] -= slopes[3]
        mixes = memory < _MOST_MEMORY and size(*slopes[:2]) < tol
        if mixes or sweeps >= _MOST_SWEEPS:
            return Check(sweeps * 3 // 2, bool(mixes), error, share_error, draws)
        del slopes
        sweeps *= 2


def _correlations(first: Array, second: Array) -> Array:
    first, second = first - first.mean(axis=0), second - second.mean(axis=0)
    return (first * second).sum(0) / np.sqrt((first**2).sum(0) * (second**2).sum(0) + 1e-12)
