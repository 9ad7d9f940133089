"""A fitted Ising model."""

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
from pfcore._base._files import State
from pfcore._families._ising._family import Ising, pair_matrix, spins_of, with_ghost
from pfcore._maxent._cumulative import Quantiles
from pfcore._maxent._density import DiscreteDensity, LogDensity
from pfcore._maxent._states import StateValues, chances_given_draws, draw_indices

CODINGS = ("-1/+1", "0/1", "boolean")
USUALLY_ENUMERATED = 22
_MARGINAL_DRAWS, _LEAST_MARGINAL_DRAWS, _MARGINAL_WORK = 100_000, 200, 2**27
_IMPUTING_DRAWS = 1000
_MOST_MARGINAL_SPINS = 16
_GAP_DRAWS = 100


@dataclass(frozen=True)
class IsingDensity(DiscreteDensity):
    family: Ising
    alpha: Array
    """This and ``fitted`` have an entry for every pair, whether or not it is an edge."""
    log_z: float | None
    """None for a conditional distribution, where it is found only if it is needed."""
    fitted: Array
    """The model's own moments."""
    coding: str

    @cached_property
    def couplings(self) -> Array:
        """In the sign of physics, with the fields in row and column 0."""
        return pair_matrix(-self.alpha, self.family.dim)

    def parameter(self, name: str) -> Array | None:
        return {
            "fields": self.couplings[0, 1:].copy(),
            "couplings": self.couplings[1:, 1:].copy(),
        }.get(name)

    def _log_height(self, z: Array) -> Array:
        spins = with_ghost(z)
        gain = ((spins @ self.couplings) * spins).sum(axis=1) / 2
        return gain + self.beyond_pairs(spins[:, 1:])

    def beyond_pairs(self, spins: Array) -> Array:
        """What the reference and the counts add to the log probability."""
        logs, by_count = self.family._log_weights(spins), self.alpha[self.family._pair_count :]
        return logs - by_count[(spins > 0).sum(axis=1)] if len(by_count) else logs

    def logpdf(self, z: Array) -> Array:
        return _if_binary(
            z, self._log_height(z) - (self._log_total if self.log_z is None else self.log_z)
        )

    def _spins(self, count: int, rng: np.random.Generator, threads: int) -> Array:
        family = self.family
        if family.dim <= USUALLY_ENUMERATED:
            probabilities = family._enumeration().probabilities(self.alpha)
            return spins_of(draw_indices(probabilities, count, rng), family.dim)
        target = tempering_target(family, self.fitted)
        return target.draws(self.alpha, count, _checks.core_seed(rng), family._threads(threads))

    def sample(self, count: int, rng: np.random.Generator, threads: int) -> NDArray[Any]:
        return self._coded(self._spins(count, rng, threads))

    def _coded(self, spins: Array) -> NDArray[Any]:
        if self.coding == "-1/+1":
            return spins.astype(np.int64)
        return spins > 0 if self.coding == "boolean" else (spins > 0).astype(np.int64)

    def marginal_states(self, columns: list[int]) -> StateValues:
        dim, count = self.family.dim, len(columns)
        if count > _MOST_MARGINAL_SPINS:
            raise ValueError(
                f"columns has {count} spins, and a marginal's probabilities are offered for up to "
                f"{_MOST_MARGINAL_SPINS}; use sample"
            )
        if dim <= USUALLY_ENUMERATED:
            cube = self.family._enumeration().probabilities(self.alpha).reshape((2,) * dim).T
            weights = np.moveaxis(cube, columns[::-1], range(count)).reshape(2**count, -1).sum(1)
            spins = spins_of(np.arange(2**count), count)
        else:
            spins = spins_of(np.arange(2**count), count)
            weights = self._chances_given_draws(columns, spins)
        return StateValues.of_rows(self._coded(spins).astype(float), weights)

    def _chances_given_draws(self, columns: list[int], states: Array) -> Array:
        """Summed over draws: these spins' exact distribution given the others. Unlike counts of the
        draws, it leaves no state without a chance."""
        # A reference must be called for every state, where couplings only add.
        work = _MARGINAL_WORK // (1 if self.family._pairs_alone else 8 * self.family.dim)
        count = int(np.clip(work // len(states), _LEAST_MARGINAL_DRAWS, _MARGINAL_DRAWS))
        rest = self._spins(count, np.random.default_rng(0), _checks.thread_count(None))
        if not self.family._pairs_alone:
            return chances_given_draws(self._log_height, rest, columns, states)
        rest[:, columns] = 0
        own = self.couplings[1:, 1:][:, columns]
        fields = self.couplings[0, 1:][columns] + rest @ own
        within, total = (states @ own[columns] * states).sum(axis=1) / 2, np.zeros(len(states))
        for block in np.array_split(np.arange(count), count * len(states) // 2**16 + 1):
            logs = fields[block] @ states.T + within
            heights = np.exp(logs - logs.max(axis=1, keepdims=True))
            total += (heights / heights.sum(axis=1, keepdims=True)).sum(axis=0)
        return total

    def imputed(self, z: Array, random: bool, rng: np.random.Generator, threads: int) -> Array:
        """The best guess of a spin is its likelier value."""
        filled, gaps = z.copy(), np.isnan(z)
        patterns, places = np.unique(np.where(gaps, np.inf, z), axis=0, return_inverse=True)
        for k, row in enumerate(patterns):
            rows, held = np.flatnonzero(places == k), np.flatnonzero(np.isfinite(row))
            free = self.conditioned({int(j): row[j] for j in held}) if len(held) else self
            if random:
                spins = free._spins(len(rows), rng, threads)
            elif (dim := free.family.dim) <= _MOST_MARGINAL_SPINS:
                chances = free.family._enumeration().probabilities(free.alpha)
                spins = np.where(chances @ spins_of(np.arange(2**dim), dim) > 0, 1.0, -1.0)
            else:
                spins = np.where(free._spins(_IMPUTING_DRAWS, rng, threads).mean(0) > 0, 1.0, -1.0)
            filled[np.ix_(rows, np.isinf(row))] = self._coded(spins)
        return filled

    def exact_marginal(self, columns: list[int]) -> LogDensity | None:
        is_enumerated = self.family.dim <= USUALLY_ENUMERATED
        if not is_enumerated or len(columns) > _MOST_MARGINAL_SPINS:
            has_log_z = is_enumerated or self.log_z is not None
            is_whole = len(columns) == self.family.dim
            return self._reordered(columns) if is_whole and has_log_z else None
        states = self.marginal_states(columns)
        return lambda z: _if_binary(z, states(self._coded(with_ghost(z)[:, 1:]).astype(float)))

    def estimated_marginal(
        self, columns: list[int]
    ) -> tuple[LogDensity, Callable[[], Quantiles]] | None:
        if len(columns) < self.family.dim:
            return super().estimated_marginal(columns)
        return self._reordered(columns), lambda: self.marginal_states(columns)

    def conditioned(self, given: dict[int, float]) -> IsingDensity:
        """Held spins add to the fields of the others, which are an Ising model again."""
        held, values = list(given), np.array([list(given.values())])
        if _if_binary(values, np.zeros(1))[0] < 0:
            raise ValueError("given must hold only values that the model's spins take")
        free = [k for k in range(self.family.dim) if k not in given]
        fixed = np.zeros(self.family.dim)
        fixed[held] = with_ghost(values)[0, 1:]

        def whole(spins: Array) -> Array:
            rows = np.tile(fixed, (len(spins), 1))
            rows[:, free] = spins
            return rows

        kept = [0, *(k + 1 for k in free)]
        couplings = self.couplings[np.ix_(kept, kept)]
        couplings[0] += np.append(0, fixed) @ self.couplings[:, kept]
        pairs = np.triu_indices(len(kept), 1)
        reference = (
            (lambda spins: self.family._log_weights(whole(spins)))
            if self.family._holds_code
            else None
        )
        moments = pair_matrix(self.fitted, self.family.dim)[np.ix_(kept, kept)][pairs]
        by_count = self.alpha[self.family._pair_count + (fixed > 0).sum() :][: len(kept)]
        family = Ising(len(free), counts=self.family._counts, log_reference=reference)
        return IsingDensity(
            family, np.append(-couplings[pairs], by_count), None, moments, self.coding
        )

    @cached_property
    def _log_total(self) -> float:
        family = self.family
        if family.dim > USUALLY_ENUMERATED:
            threads = family._threads(_checks.thread_count(None))
            return tempering_target(family, self.fitted).log_z(self.alpha, 0, threads)
        probabilities = family._enumeration().probabilities(self.alpha)
        likeliest = spins_of(np.array([probabilities.argmax()]), family.dim)
        return float(self._log_height(likeliest)[0] - np.log(probabilities.max()))

    def log_predictions(self, z: Array, gaps: NDArray[np.bool_]) -> Array:
        """Each row's log probability, with its gaps summed out by importance sampling."""
        rng, spins = np.random.default_rng(0), with_ghost(z)[:, 1:]
        chances = (1 + 0.9 * self.fitted[: self.family.dim]) / 2
        total = np.full(len(z), -np.inf)
        for _ in range(_GAP_DRAWS):
            up = rng.random(z.shape) < chances
            logs = self.logpdf(np.where(gaps, 2.0 * up - 1, spins))
            total = np.logaddexp(
                total, logs - (gaps * np.log(np.where(up, chances, 1 - chances))).sum(axis=1)
            )
        return total - np.log(_GAP_DRAWS)

    def state(self) -> State:
        return {"coding": self.coding}, {"fitted": self.fitted}

    @classmethod
    def from_state(
        cls, header: dict[str, Any], arrays: dict[str, Array], family: Ising
    ) -> IsingDensity:
        return cls(
            family,
            family._padded(_checks.vector("alpha", arrays["alpha"], family.size)),
            float(_checks.vector("log_z", arrays["log_z"], 1)[0]),
            _checks.vector("fitted", arrays["fitted"], family._native_size),
            _checks.choice("coding", header["coding"], CODINGS),
        )


def independent_multipliers(moments: Array, count: int) -> Array:
    return -np.arctanh(np.clip(moments[:count], -1 + 1e-6, 1 - 1e-6))


def tempering_target(family: Ising, moments: Array) -> _core.Target:
    return _core.IsingTarget(
        independent_multipliers(moments, family.dim), family._log_reference, family._counts
    )


def _if_binary(z: Array, log_probabilities: Array) -> Array:
    """A row may be in either coding."""
    valid = (np.abs(z) == 1).all(axis=1) | ((z == 0) | (z == 1)).all(axis=1)
    return np.where(valid, log_probabilities, -np.inf)
