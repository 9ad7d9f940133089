"""What the rest of the package asks of each kind of family."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from pfcore._base._checks import Array
from pfcore._data._rows import ObservedMoments, Rows
from pfcore._maxent._density import Density
from pfcore._maxent._family import Family
from pfcore._maxent._report import Report
from pfcore._maxent._solvers import FitSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

F = TypeVar("F", bound=Family)


class Fitted(NamedTuple):
    family: Family
    """In the user's units."""
    density: Density
    report: Report


class FamilyKind(ABC, Generic[F]):
    """Fits, reads back and shows the families of one class. ``_registry.py`` lists the kinds."""

    family_class: type[F]
    name: str
    """The ``kind`` in a family's description."""
    title = "Maximum-entropy density"
    plots_rows = True
    """Whether a model keeps some of its rows, for its plot."""

    @abstractmethod
    def observe(self, rows: Rows, family: F) -> tuple[F, ObservedMoments]:
        """The family for z, and the moments of the rows under it."""

    @abstractmethod
    def fit_moments(
        self, observed: ObservedMoments, family: F, settings: FitSettings
    ) -> Fitted: ...

    def fit_rows(self, rows: Rows, family: F, settings: FitSettings) -> Fitted:
        standard, observed = self.observe(rows, family)
        return self.fit_moments(observed, standard, settings)._replace(family=family)

    def note_on(self, rows: Rows, fitted: Fitted) -> str | None:
        """A reason to distrust a fit to these rows, although it converges."""
        return None

    def described(self, description: dict[str, Any]) -> F:
        """The family that a file describes. It is asked only for one that holds no code."""
        raise ValueError("its family cannot be built without code")

    def described_dim(self, description: dict[str, Any]) -> int:
        return len(description["support"])

    @abstractmethod
    def saved_density(self, family: F, header: dict[str, Any], arrays: dict[str, Array]) -> Density:
        """The inverse of ``Density.state``. ``arrays`` also has the model's own."""

    def of_density(self, family: F, density: Density) -> F:
        """A saved model's family, with any potentials that only its density holds."""
        return family

    def parameter_lines(
        self, fitted: Fitted, names: Sequence[str], loc: Array, scale: Array
    ) -> list[str] | None:
        """The table in a model's summary, or None for the usual one of its multipliers."""
        return None

    def figure(
        self, fitted: Fitted, rows: Rows | None, names: Sequence[str], columns: list[int]
    ) -> Figure | None:
        """A model's plot, or None for the usual one of its density."""
        return None
