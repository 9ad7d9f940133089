"""Two ways to match a Potts model's pairs to some rows: by exact sums, and by Gibbs chains."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._families._potts._levels import Codes, Floats, Levels
from pfcore._maxent._solvers import FitSettings

_CHAINS = 128
_STEPS_AT_ONCE = 10
_STAGE_RUNS, _FINAL_RUNS = 3, 15
_STEP_LENGTH = 0.1
_CHEAP_SIZE = 300
_FILLED_ROWS = 8000


@dataclass(frozen=True)
class Sample:
    levels: Levels
    codes: Codes
    weights: Array
    """They add up to 1."""
    count: float
    """The number of independent rows that they are worth."""

    @cached_property
    def shares(self) -> tuple[Array, Array]:
        """As seen, and as they are to be matched. A level that was never seen gets one row's worth
        among all of its column's, so that its field is finite."""
        levels, seen = self.levels, self.levels.shares(self.codes, self.weights)
        raised = seen + (seen == 0) / (self.count * levels.counts[levels.column])
        return seen, raised / np.add.reduceat(raised, levels.first)[levels.column]

    def smooth(self, pairs: Floats) -> Floats:
        """Moves the shares to those that are to be matched, and keeps the covariances."""
        seen, wanted = self.shares
        shift, middle = wanted - seen, (wanted + seen) / 2
        own = pairs.diagonal() + shift
        for k in range(len(shift) * bool((seen == 0).any())):
            pairs[:, k] += shift[k] * middle + middle[k] * shift
        for first, count in zip(self.levels.first, self.levels.counts, strict=True):
            block = slice(first, first + count)
            pairs[block, block] = np.diag(own[block])
        return pairs


class ExactSolver:
    def __init__(self, sample: Sample, coupled: NDArray[np.bool_]) -> None:
        self._levels = levels = sample.levels
        self._free = np.triu(coupled[np.ix_(levels.column, levels.column)])
        self.shares = sample.shares[1]
        self._values = np.append(np.log(self.shares), np.zeros(self._free.sum()))
        self.take(sample)

    def take(self, sample: Sample) -> None:
        levels = self._levels
        codes, places = np.unique(sample.codes, axis=0, return_inverse=True)
        weights, gappy = (
            np.bincount(places.ravel(), sample.weights).astype(float),
            (codes < 0).any(axis=1),
        )
        zeros = np.zeros(levels.size), np.zeros((levels.size, levels.size))
        whole = levels.native.sum_over_gaps(*zeros, codes[~gappy], weights[~gappy])[1]
        self._known = sample.smooth(whole.copy() if whole.size else zeros[1])
        # A row of gaps alone, with a weight of -1, takes away log Z and the model's own pairs.
        self._open = np.vstack([codes[gappy], np.full((1, codes.shape[1]), -1, np.int8)])
        self._weights = np.append(weights[gappy], -1)

    def parameters(self) -> tuple[Floats, Floats]:
        centred, upper = np.split(self._values, [self._levels.size])
        couplings = np.zeros(self._free.shape)
        couplings[self._free] = couplings.T[self._free] = upper
        return centred - (couplings * self.shares).sum(axis=1), couplings

    def solve(self, penalty: _core.PottsPenalty, final: bool) -> None:
        from scipy.optimize import minimize

        shares, ridge, size = self.shares, penalty.ridge, len(self._values)
        units = np.append(shares + 1e-3, np.outer(shares, shares)[self._free] + ridge) ** -0.5
        # Under a lasso a coupling is the difference of two numbers that are not negative.
        split = np.arange(len(shares) if penalty.lasso else size, size)
        lassos = np.isin(np.arange(size), split) * penalty.lasso

        def loss(parts: Array) -> tuple[float, Array]:
            self._values = units * parts[:size]
            self._values[split] -= units[split] * parts[size:]
            fields, couplings = self.parameters()
            logs, pairs = self._levels.native.sum_over_gaps(
                fields, couplings, self._open, self._weights
            )
            gain = (self._weights * logs).sum() + (fields * self._known.diagonal()).sum()
            gain += (couplings * (self._known - ridge / 2 * couplings)).sum() / 2
            pairs += self._known - ridge * couplings
            both = np.outer(pairs.diagonal(), shares)
            slope = np.append(pairs.diagonal(), (pairs - both - both.T)[self._free])
            self.slope = slope - np.clip(slope + self._values, -lassos, lassos)
            return prices @ parts - gain, prices + np.append(-units * slope, (units * slope)[split])

        prices, start = np.append(units * lassos, (units * lassos)[split]), self._values / units
        start, least = np.append(start, -start[split]), np.where(prices > 0, 0, -np.inf)
        options = {"gtol": 1e-8 if final else 1e-3, "ftol": 0, "maxiter": 2000, "maxcor": 30}
        bounds = [(each, None) for each in least] if penalty.lasso else None
        loss(
            minimize(
                loss, start.clip(least), jac=True, method="L-BFGS-B", bounds=bounds, options=options
            ).x
        )

    def model(self) -> _core.PottsModel:
        fields, couplings = self.parameters()
        return _core.PottsModel(
            self._levels.native, self.shares, fields, np.asfortranarray(couplings, np.float32)
        )


class ChainSolver:
    def __init__(
        self,
        sample: Sample,
        coupled: NDArray[np.bool_],
        settings: FitSettings,
        tick: Callable[[int], Any],
    ) -> None:
        self._levels, self._settings, self._tick = sample.levels, settings, tick
        self.shares, self.effort = sample.shares[1], 1
        self._chains = sample.levels.uniform(_CHAINS, settings.rng)
        self._split(sample, _core.PottsModel(sample.levels.native, self.shares))
        self.native = _core.PottsFit(
            sample.levels.native,
            self._target(),
            self.shares,
            coupled.astype(np.int8),
            settings.threads,
        )

    def _split(self, sample: Sample, model: _core.PottsModel) -> None:
        """Rows with gaps are filled by chains of their own, as in stochastic EM."""
        self._sample, self._gappy = sample, (sample.codes < 0).any(axis=1)
        copies = min(_FILLED_ROWS // max(int(self._gappy.sum()), 1), 16) or 1
        codes = sample.codes[self._gappy].repeat(copies, axis=0)
        self._filled, self._free = codes.clip(0), (codes < 0).astype(np.int8)
        self._filled_weights = sample.weights[self._gappy].repeat(copies) / copies
        self._whole: Floats | None = None
        self._refill(model)

    def _refill(self, model: _core.PottsModel) -> None:
        seed, threads = _checks.core_seed(self._settings.rng), self._settings.threads
        self._filled = model.sweep(self._filled, self._free, np.ones(5), seed, threads)[0]

    def _target(self) -> Floats:
        sample, sums, threads = self._sample, self._levels.native.pair_sums, self._settings.threads
        whole = self._whole
        if whole is None:
            whole = sample.smooth(
                sums(sample.codes[~self._gappy], sample.weights[~self._gappy], threads)
            )
        if not self._gappy.any():
            return whole
        self._whole = whole
        return whole + sums(self._filled, self._filled_weights, threads)

    def take(self, sample: Sample) -> None:
        self._split(sample, self.model())
        self.native.set_target(self._target())

    def solve(self, penalty: _core.PottsPenalty, final: bool) -> None:
        rng, threads = self._settings.rng, self._settings.threads
        runs = _FINAL_RUNS * self.effort if final else _STAGE_RUNS
        # A small model's sweeps are cheap, so it can afford less noise.
        spare = int(np.clip(_CHEAP_SIZE // self._levels.size, 1, 8)) if final else 1
        self._chains = np.resize(
            self._chains, (_CHAINS * self.effort * spare, self._chains.shape[1])
        )
        longest = _STEP_LENGTH * min(1, 0.3 / penalty.ridge)
        lengths = np.linspace(longest, longest * (0.05 if final else 1), runs + 1)
        for run in range(runs):
            steps = _core.PottsSteps(
                count=_STEPS_AT_ONCE,
                sweeps=12 if final else 8,
                first_length=lengths[run],
                last_length=lengths[run + 1],
                penalty=penalty,
                averaging=4 / (runs * _STEPS_AT_ONCE),
            )
            self._chains = self.native.step(steps, self._chains, _checks.core_seed(rng), threads)
            if self._gappy.any():
                self._refill(self.model())
                self.native.set_target(self._target())
            self._tick(_STEPS_AT_ONCE)

    def model(self) -> _core.PottsModel:
        return self.native.average()
