"""A fitted Potts model."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._files import State
from pfcore._data._coding import UNSEEN, Coding
from pfcore._families._potts import _annealing
from pfcore._families._potts._levels import MOST_SUMMED, Codes, Floats, Levels
from pfcore._maxent._cumulative import Quantiles
from pfcore._maxent._density import Density, LogDensity
from pfcore._maxent._states import StateValues, draw_indices

_FEW_STATES = 2**10
_MARGINAL_DRAWS, _ANNEALED_DRAWS = 10_000, 256
_ROWS_AT_ONCE = 512


class PottsDensity(Density):
    codings: list[Coding]
    log_z: float | None = None
    """If it is not known, it is found when it is needed."""
    probes: Array = np.empty((4, 0))
    """Rows for some pairs of levels: the two levels, and their observed and fitted covariances."""

    def __init__(
        self, codings: list[Coding], shares: Array, fields: Floats, couplings: Floats, sweeps: int
    ) -> None:
        """A chain needs ``sweeps`` to forget its start. The ``shares`` need only be rough."""
        self.codings, self.levels = codings, levels_of(codings)
        self.shares, self.fields, self.couplings, self.sweeps = shares, fields, couplings, sweeps

    @cached_property
    def native(self) -> _core.PottsModel:
        # The couplings are symmetric, so either order of their entries will do.
        couplings = np.asarray(self.couplings, np.float32)
        ordered = couplings if couplings.flags.f_contiguous else couplings.T
        return _core.PottsModel(self.levels.native, self.shares, self.fields, ordered)

    def parameter(self, name: str) -> Array:
        if name == "couplings":
            return self._padded_couplings
        return self.strengths if name == "strengths" else self._padded(self.fields)

    def _padded(self, values: Floats) -> Array:
        """With the last axis split into columns and their levels."""
        levels = self.levels
        padded = np.zeros((*values.shape[:-1], len(levels.counts), levels.counts.max()))
        padded[..., levels.column, np.arange(levels.size) - levels.first[levels.column]] = values
        return padded

    @cached_property
    def _padded_couplings(self) -> Array:
        width = self.levels.counts.max() * len(self.codings)
        _checks.within_memory("the padded couplings", 8.0 * width**2)
        by_level = self._padded(np.moveaxis(self._padded(self.couplings), 0, -1))
        return _checks.read_only(by_level.transpose(2, 0, 3, 1))

    @cached_property
    def strengths(self) -> Array:
        levels, norms = self.levels, []
        for first, count in zip(levels.first, levels.counts, strict=True):
            block = self.couplings[:, first : first + count].astype(float)
            block -= block.mean(axis=1, keepdims=True)
            block -= (np.add.reduceat(block, levels.first) / levels.counts[:, None])[levels.column]
            norms.append(np.add.reduceat((block**2).sum(axis=1), levels.first) ** 0.5)
        # Columns that vary much have large couplings to all the others (Dunn and others, 2008).
        totals, count = np.sum(norms, axis=0), len(norms)
        usual = np.outer(totals, totals) / (totals.sum() + 1e-300) * count / max(count - 1, 1)
        return _checks.read_only((norms - usual) * (1 - np.eye(count)))

    def logpdf(self, z: Array) -> Array:
        codes, places = np.unique(codes_of(z), axis=0, return_inverse=True)
        logs = self.log_masses(codes)[places.ravel()] - self._log_total
        return np.where((z == UNSEEN).any(axis=1), -np.inf, logs * ~np.isnan(z).all(axis=1))

    def log_masses(self, codes: Codes) -> Array:
        """Of each row, summed over the ways to fill its gaps."""
        levels, logs, threads = self.levels, np.empty(len(codes)), _checks.thread_count(None)
        gappy = (codes < 0).any(axis=1)
        summed = levels.are_summed | gappy & (
            (codes < 0) @ np.log2(levels.counts) <= np.log2(MOST_SUMMED)
        )
        if summed.any():
            logs[summed] = levels.native.sum_over_gaps(
                self.fields, self.couplings, codes[summed], np.empty(0)
            )[0]
        if (annealed := gappy & ~summed).any():
            logs[annealed] = _annealing.log_masses(self.native, levels, codes[annealed], threads)
        whole = np.flatnonzero(~gappy & ~summed)
        for rows in np.array_split(whole, len(whole) // _ROWS_AT_ONCE + 1):
            local = levels.at(self.native.local_fields(codes[rows], threads), codes[rows])
            logs[rows] = (local + self.fields[levels.first + codes[rows]]).sum(
                axis=1, dtype=float
            ) / 2
        return logs

    @cached_property
    def _log_total(self) -> float:
        if self.log_z is not None:
            return self.log_z
        if self.levels.are_summed:
            return float(self.log_masses(np.full((1, len(self.codings)), -1, np.int8))[0])
        rng, threads = np.random.default_rng(0), _checks.thread_count(None)
        draws = self._draws(_ANNEALED_DRAWS, rng, threads)
        return _annealing.log_z(self.native, self.levels, draws, rng, threads)[0]

    @cached_property
    def _every_state(self) -> tuple[Codes, Array]:
        states = self.levels.states(range(len(self.codings)))
        return states, np.exp(self.log_masses(states) - self._log_total)

    def _draws(self, count: int, rng: np.random.Generator, threads: int) -> Codes:
        if self.levels.are_summed:
            states, probabilities = self._every_state
            return states[draw_indices(probabilities, count, rng)]
        return self._filled(np.full((count, len(self.codings)), -1, np.int8), rng, threads)

    def _filled(self, codes: Codes, rng: np.random.Generator, threads: int) -> Codes:
        starts = np.where(codes < 0, self.levels.uniform(len(codes), rng), codes)
        free, seed = (codes < 0).astype(np.int8), _checks.core_seed(rng)
        return self.native.sweep(starts, free, np.ones(self.sweeps), seed, threads)[0]

    def sample(self, count: int, rng: np.random.Generator, threads: int) -> Array:
        return self._draws(count, rng, threads).astype(float)

    def imputed(self, z: Array, random: bool, rng: np.random.Generator, threads: int) -> Array:
        if random:
            return self._filled(codes_of(z), rng, threads).astype(float)
        blocks = np.array_split(codes_of(z), len(z) // _ROWS_AT_ONCE + 1)
        return np.vstack([self._likeliest(each, rng, threads) for each in blocks]).astype(float)

    def _likeliest(self, codes: Codes, rng: np.random.Generator, threads: int) -> Codes:
        """Each gap's level, by its chances given the rest, averaged over a few chains' sweeps."""
        copies, readings = (4, 25) if (codes < 0).sum(axis=1).max(initial=0) > 1 else (1, 1)
        free = np.tile(codes < 0, (copies, 1)).astype(np.int8)
        chains, chances = self._filled(np.tile(codes, (copies, 1)), rng, threads), 0
        for _ in range(readings):
            chains = self.native.sweep(chains, free, np.ones(4), _checks.core_seed(rng), threads)[0]
            logs = self.native.local_fields(chains, threads)
            chances += np.exp(logs - self.levels.log_totals(logs)[self.levels.column])
        totals = np.reshape(chances, (self.levels.size, copies, len(codes))).sum(axis=1)
        return self._padded(totals.T).argmax(axis=-1).astype(np.int8)

    def _with_gaps(self, columns: list[int]) -> LogDensity:
        def logpdf(z: Array) -> Array:
            rows = np.full((len(z), len(self.codings)), np.nan)
            rows[:, columns] = z
            return self.logpdf(rows)

        return logpdf

    def exact_marginal(self, columns: list[int]) -> LogDensity | None:
        others = np.log2(np.delete(self.levels.counts, columns)).sum()
        is_known = self.levels.are_summed or self.log_z is not None
        return self._with_gaps(columns) if is_known and others <= np.log2(MOST_SUMMED) else None

    def estimated_marginal(self, columns: list[int]) -> tuple[LogDensity, Callable[[], Quantiles]]:
        if np.log2(self.levels.counts[columns]).sum() > np.log2(_FEW_STATES):
            return self._with_gaps(columns), lambda: self._few_states(columns)
        table = self._few_states(columns)

        def logpdf(z: Array) -> Array:
            logs = table(z)
            for k in np.flatnonzero(np.isnan(z).any(axis=1)):
                agree = ((table.states.x == z[k]) | np.isnan(z[k])).all(axis=1)
                logs[k] = np.logaddexp.reduce(table.values[agree])
            return logs

        return logpdf, lambda: table

    def _few_states(self, columns: list[int]) -> StateValues:
        """The mean over draws of these columns' exact distribution, given the others."""
        threads, states = _checks.thread_count(None), self.levels.states(columns)
        own, draws = self.levels.first[columns] + states, self._usual_draws.copy()
        draws[:, columns] = -1
        within, chances = self.couplings[own[:, :, None], own[:, None]].sum(axis=(1, 2)) / 2, 0
        for block in np.array_split(draws, len(draws) // _ROWS_AT_ONCE):
            logs = (
                self.native.local_fields(block, threads)[own].sum(axis=1, dtype=float)
                + within[:, None]
            )
            heights = np.exp(logs - logs.max(axis=0))
            chances += (heights / heights.sum(axis=0)).sum(axis=1)
        return StateValues.of_rows(states.astype(float), np.asarray(chances))

    @cached_property
    def _usual_draws(self) -> Codes:
        return self._draws(_MARGINAL_DRAWS, np.random.default_rng(0), _checks.thread_count(None))

    def cumulative(self, column: int, logpdf: LogDensity, ends: Array) -> Quantiles:
        states = np.arange(self.levels.counts[column], dtype=float)[:, None]
        return StateValues.of_rows(states, np.exp(logpdf(states)))

    def conditioned(self, given: dict[int, float]) -> PottsDensity:
        """Held columns add to the fields of the others, which are a Potts model again."""
        for k in (k for k, code in given.items() if code == UNSEEN):
            name, levels = self.codings[k].name, self.codings[k].levels
            raise ValueError(f"given must have one of {levels} for {name!r}")
        free = [k for k in range(len(self.codings)) if k not in given]
        kept, held = self.levels.of(free), [self.levels.first[k] + int(given[k]) for k in given]
        return PottsDensity(
            [self.codings[k] for k in free],
            self.shares[kept],
            self.fields[kept] + self.couplings[np.ix_(kept, held)].sum(axis=1),
            self.couplings[np.ix_(kept, kept)],
            self.sweeps,
        )

    def state(self) -> State:
        header = {
            "codings": [each.description() for each in self.codings],
            "sweeps": self.sweeps,
            "is_alignment": self.is_alignment,
        }
        upper = self.couplings[self.levels.column[:, None] < self.levels.column]
        return header, {
            "shares": self.shares,
            "fields": self.fields,
            "couplings": upper,
            "probes": self.probes.ravel(),
        }

    @classmethod
    def from_state(cls, header: dict[str, Any], arrays: dict[str, Array]) -> PottsDensity:
        codings = [Coding(**each) for each in header["codings"]]
        levels = levels_of(codings)
        pairs = (levels.size**2 - int(levels.counts @ levels.counts)) // 2
        values = _checks.vector("couplings", arrays["couplings"], pairs)
        couplings = np.zeros((levels.size,) * 2, float if levels.are_summed else np.float32)
        upper = levels.column[:, None] < levels.column
        couplings[upper] = couplings.T[upper] = values
        shares, fields = (
            _checks.vector(name, arrays[name], levels.size) for name in ("shares", "fields")
        )
        self = cls(
            codings, shares, fields, couplings, _checks.whole("sweeps", header["sweeps"], 1, 10**5)
        )
        self.log_z = float(_checks.vector("log_z", arrays["log_z"], 1)[0])
        self.probes, self.is_alignment = (
            arrays["probes"].reshape(4, -1),
            header["is_alignment"] is True,
        )
        return self


def levels_of(codings: list[Coding]) -> Levels:
    return Levels([len(each.levels or ()) for each in codings])


def codes_of(z: Array) -> Codes:
    """A level that the data did not have becomes a gap."""
    return np.nan_to_num(z, nan=-1).astype(np.int8, order="C")
