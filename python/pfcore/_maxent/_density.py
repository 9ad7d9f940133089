"""What a model needs of a fitted distribution, whatever its family. All of it is for z."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pfcore._base._checks import Array
from pfcore._base._files import State
from pfcore._data._coding import Coding
from pfcore._maxent._cumulative import Quantiles
from pfcore._maxent._states import StateValues

LogDensity: TypeAlias = Callable[[Array], Array]


class Density(ABC):
    codings: list[Coding] | None = None
    """For a model of a table, how its columns become z. It alone takes gaps, as NaN."""
    is_alignment = False
    """Whether its rows are sequences from a FASTA file."""

    @abstractmethod
    def logpdf(self, z: Array) -> Array: ...

    def log_predictions(self, z: Array, gaps: NDArray[np.bool_]) -> Array:
        """The log density of the cells of each row that are no gaps."""
        return self.logpdf(np.where(gaps, np.nan, z))

    @abstractmethod
    def sample(self, count: int, rng: np.random.Generator, threads: int) -> NDArray[Any]: ...

    @abstractmethod
    def exact_marginal(self, columns: list[int]) -> LogDensity | None:
        """The log density of some variables, where sums or a closed form give it."""

    def _reordered(self, columns: list[int]) -> LogDensity:
        """The marginal of all the variables, in another order."""
        return lambda z: self.logpdf(z[:, np.argsort(columns)])

    @abstractmethod
    def cumulative(self, column: int, logpdf: LogDensity, ends: Array) -> Quantiles:
        """The distribution function of one variable, given its exact density and its limits."""

    def estimated_marginal(
        self, columns: list[int]
    ) -> tuple[LogDensity, Callable[[], Quantiles]] | None:
        """A marginal that is not exact, and a maker of its quantiles. None asks for a histogram."""
        return None

    def conditioned(self, given: dict[int, float]) -> Density | None:
        """The density of the other variables, where it has a closed form."""
        return None

    def imputed(self, z: Array, random: bool, rng: np.random.Generator, threads: int) -> Array:
        """With each NaN replaced by its conditional mean, or by a draw."""
        raise ValueError("impute needs a model of the family Tabular, Flexible, Potts or Ising")

    def predictions(
        self, z: Array, column: int, threads: int
    ) -> Iterable[tuple[Array, Array]] | None:
        """For blocks of rows whose ``column`` is NaN: its values by row, and their weights."""
        return None

    @abstractmethod
    def state(self) -> State: ...

    def parameter(self, name: str) -> Array | None:
        """The "fields", "couplings" or "strengths", if the family has them."""
        return None


class DiscreteDensity(Density):
    """Its density is a probability."""

    @abstractmethod
    def marginal_states(self, columns: list[int]) -> StateValues: ...

    def exact_marginal(self, columns: list[int]) -> LogDensity | None:
        return self.marginal_states(columns)

    def estimated_marginal(
        self, columns: list[int]
    ) -> tuple[LogDensity, Callable[[], Quantiles]] | None:
        states = self.marginal_states(columns)
        return states, lambda: states

    def cumulative(self, column: int, logpdf: LogDensity, ends: Array) -> Quantiles:
        return self.marginal_states([column])

    @abstractmethod
    def conditioned(self, given: dict[int, float]) -> Density: ...
