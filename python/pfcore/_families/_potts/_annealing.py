"""Normalising constants of a Potts model, by turning its couplings on and off."""

from __future__ import annotations

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._families._potts._levels import Codes, Levels

ALL_FREE = np.empty((0, 0), np.int8)
_AIM, _FIRST_SWEEPS, _MOST_SWEEPS = 0.1, 150, 600
_CHAINS_FOR_A_ROW = 32


def log_z(
    model: _core.PottsModel, levels: Levels, draws: Codes, rng: np.random.Generator, threads: int
) -> tuple[float, float]:
    """With its standard error, from annealing up to the model and down from its ``draws``."""
    sweeps = _FIRST_SWEEPS
    while True:
        up, down = (
            model.sweep(
                draws, ALL_FREE, np.linspace(*ends, sweeps), _checks.core_seed(rng), threads
            )[1]
            for ends in ((0, 1), (1, 0))
        )
        ratio, error = _bennett(up, down)
        if error < _AIM or sweeps >= _MOST_SWEEPS:
            return float(levels.log_totals(model.centred_fields.astype(float)).sum() + ratio), error
        sweeps *= 4


def _bennett(up: Array, down: Array) -> tuple[float, float]:
    """The log of a ratio of constants, from the log weights each way (Bennett, 1976)."""
    low, high = min(up.min(), -down.max()), max(up.max(), -down.min())
    for _ in range(50):
        ratio = (low + high) / 2
        ahead, back = (np.exp(-np.logaddexp(0, -logs)) for logs in (up - ratio, down + ratio))
        low, high = (ratio, high) if ahead.sum() > back.sum() else (low, ratio)
    if ahead.sum() < 3:
        # The two ways hardly overlap, so all that is known is that they bracket it.
        return float(ratio), float(abs(up.mean() + down.mean()) / 2)
    variance = sum(each.var() / each.mean() ** 2 / len(each) for each in (ahead, back))
    return float(ratio), float(variance**0.5)


def log_masses(model: _core.PottsModel, levels: Levels, codes: Codes, threads: int) -> Array:
    """For each row, an estimate of the log of the sum of the heights of all its fillings."""
    fields, chains = model.centred_fields.astype(float), codes.repeat(_CHAINS_FOR_A_ROW, axis=0)
    bases = np.where(codes < 0, levels.log_totals(fields), fields[levels.first + codes]).sum(axis=1)
    free, powers = (chains < 0).astype(np.int8), np.linspace(0, 1, _FIRST_SWEEPS)
    logs = model.sweep(chains.clip(0), free, powers, 0, threads)[1].reshape(len(codes), -1)
    return bases + np.logaddexp.reduce(logs, axis=1) - np.log(_CHAINS_FOR_A_ROW)
