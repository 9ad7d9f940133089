"""What the rest of the package asks of each kind of family."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from pfcore._base._checks import Array
from pfcore._data._frames import TypedTable
from pfcore._data._rows import ObservedMoments, Rows
from pfcore._data._table import Columns
from pfcore._data._weights import Weights
from pfcore._maxent._density import Density
from pfcore._maxent._family import Family, MomentFamily
from pfcore._maxent._report import Report
from pfcore._maxent._solvers import FitSettings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

F = TypeVar("F", bound=Family)
M = TypeVar("M", bound=MomentFamily)


class Fitted(NamedTuple):
    family: Family
    """In the user's units."""
    density: Density
    report: Report


class FittedTable(NamedTuple):
    fitted: Fitted
    names: tuple[str, ...]
    notes: list[str]
    rows: Array
    """As floats, in random order."""


class FamilyKind(ABC, Generic[F]):
    """Reads back and shows the families of one class. ``_registry.py`` lists the kinds."""

    family_class: type[F]
    name: str
    """The ``kind`` in a family's description."""
    title = "Maximum-entropy density"
    takes_lasso = False
    plots_rows = True
    """Whether a model keeps some of its rows, for its plot."""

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


class TableKind(FamilyKind[F]):
    """Is fitted to a table as it is, with its categories and gaps."""

    @abstractmethod
    def fit_table(
        self,
        table: TypedTable,
        family: F,
        columns: Columns | None,
        weights: Weights,
        settings: FitSettings,
    ) -> FittedTable: ...


class RowKind(FamilyKind[F]):
    """Is fitted to complete rows of numbers."""

    @abstractmethod
    def fit_rows(self, rows: Rows, family: F, settings: FitSettings) -> Fitted: ...

    def note_on(self, rows: Rows, fitted: Fitted) -> str | None:
        """A reason to distrust a fit to these rows, although it converges."""
        return None


class MomentKind(RowKind[M]):
    """Is fitted to moments, which may be those of rows."""

    @abstractmethod
    def observe(self, rows: Rows, family: M) -> tuple[M, ObservedMoments]:
        """The family for z, and the moments of the rows under it."""

    @abstractmethod
    def fit_moments(
        self, observed: ObservedMoments, family: M, settings: FitSettings
    ) -> Fitted: ...

    def fit_rows(self, rows: Rows, family: M, settings: FitSettings) -> Fitted:
        standard, observed = self.observe(rows, family)
        return self.fit_moments(observed, standard, settings)._replace(family=family)
