"""A fitted density."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pfcore._base import _checks, _files
from pfcore._base._checks import Array, Seed
from pfcore._base._files import State
from pfcore._base._pickling import pickled
from pfcore._data._rows import Rows
from pfcore._data._table import Columns, Table, as_table, column_indices
from pfcore._families import _registry
from pfcore._families._tabular._family import Tabular
from pfcore._maxent._density import Density
from pfcore._maxent._family import Family
from pfcore._maxent._kind import Fitted
from pfcore._maxent._report import Report
from pfcore._model import _summary
from pfcore._model._impute import impute
from pfcore._model._joint import Joint
from pfcore._model._marginal import Marginal
from pfcore._model._predict import predict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VECTORS = ("alpha", "stderr", "moments")
_NUMBERS = ("error", "log_z", "log_z_stderr", "entropy", "cross_entropy", "count")


class Model(Joint):
    """The density ``exp(-alpha . psi(z) - log_z) / prod(scale)`` of x, where
    ``z = (x - loc) / scale``, times the family's reference if it has one. A ``Tabular`` model is
    a mixture instead, so its ``alpha`` is empty.

    ``fit``, ``fit_moments``, ``fit_summary`` and ``load`` make one.
    """

    __module__ = "pfcore"

    def __init__(
        self,
        family: Family,
        density: Density,
        report: Report,
        columns: tuple[str, ...],
        loc: Array,
        scale: Array,
        notes: tuple[str, ...] = (),
        shown_rows: Array | None = None,
    ) -> None:
        super().__init__(density, columns, family.support, loc, scale)
        self._family = family
        self._report = report
        self._notes = notes
        self._shown_rows = shown_rows

    @property
    def family(self) -> Family:
        """Its support is in the user's units."""
        return self._family

    @property
    def alpha(self) -> Array:
        """The multipliers, one for each potential of z."""
        return _checks.read_only(self._report.alpha)

    @property
    def stderr(self) -> Array:
        """The standard errors of ``alpha``, from the data's sampling and from Monte Carlo."""
        return _checks.read_only(self._report.stderr)

    @property
    def fields(self) -> Array:
        """An Ising model's h, where p(s) is proportional to exp(h . s + s' J s / 2).

        A Potts model's are ``[i, a]`` for column i at its level a, padded with zeros.
        """
        return self._named("fields")

    @property
    def couplings(self) -> Array:
        """An Ising model's J: symmetric, with no diagonal, and positive for spins that agree.

        A Potts model's are ``[i, j, a, b]``. A row's log probability is the sum of its fields and,
        over i < j, of its couplings, less ``log_z``.
        """
        return self._named("couplings")

    @property
    def strengths(self) -> Array:
        """For each pair of a Potts model's columns, the Frobenius norm of their couplings in the
        zero-sum gauge, less the average product correction."""
        return self._named("strengths")

    @property
    def levels(self) -> dict[str, list[Any]]:
        """For each column of categories, its levels in order."""
        return {each.name: list(each.levels) for each in self._codings or () if each.levels}

    def _named(self, wanted: str) -> Array:
        if (values := self._density.parameter(wanted)) is None:
            owners = "a Potts" if wanted == "strengths" else "an Ising or Potts"
            raise AttributeError(f"only a model of {owners} family has {wanted}")
        return values

    @property
    def moments(self) -> Array:
        """The moments of z that were to be matched."""
        return _checks.read_only(self._report.moments)

    @property
    def loc(self) -> Array:
        """The origin of ``z = (x - loc) / scale``."""
        return _checks.read_only(self._loc)

    @property
    def scale(self) -> Array:
        """The unit of ``z = (x - loc) / scale``."""
        return _checks.read_only(self._scale)

    @property
    def log_z(self) -> float:
        """The log of the normalising constant, for z."""
        return float(self._report.log_z)

    @property
    def log_z_stderr(self) -> float:
        """The error of ``log_z``, from quadrature or Monte Carlo."""
        return float(self._report.log_z_stderr)

    @property
    def entropy(self) -> float:
        """In nats, and in the user's units. With a reference q, it is the mean of -log(p / q)."""
        return float(self._report.entropy + np.log(self._scale).sum())

    @property
    def log_likelihood(self) -> float:
        """Of all the rows, in the user's units. NaN if their number is not known."""
        return float(-self._report.count * (self._report.cross_entropy + np.log(self._scale).sum()))

    @property
    def error(self) -> float:
        """The root mean square error per moment, by a check that took no part in the fit.

        For ``Flexible`` it is the numerical error of the log density, and for ``Tabular`` it is 0.
        """
        return float(self._report.error)

    @property
    def converged(self) -> bool:
        """Whether the fit met its tolerance."""
        return self._report.converged

    @property
    def message(self) -> str:
        """The verdict in words, with the cause and the remedy of a miss."""
        return self._report.message

    @property
    def method(self) -> str:
        """The solver that was used."""
        return self._report.method

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out of the table, and anything doubtful in how it was read."""
        return self._notes

    def marginal(self, columns: Columns, *more: str | int) -> Marginal:
        """The distribution of some columns, given by name or position."""
        chosen: Any = [columns, *more] if more else columns
        return Marginal(self, column_indices(chosen, self._columns))

    def conditional(self, given: Any) -> Marginal:
        """The distribution of the other columns, given a dict such as ``{"age": 40}``."""
        return Marginal(self, list(range(len(self._columns)))).conditional(given)

    def impute(self, table: Any, *, random: bool = False, seed: Seed = None) -> Any:
        """A copy of ``table`` with its gaps filled, by ``Tabular``, ``Flexible``, ``Potts`` or
        ``Ising``.

        Given the rest of its row, each gap gets its mean or its likeliest category; or with
        ``random``, a draw. A frame comes back as the same kind, and a file or a dict as a pandas
        frame.
        """
        return impute(self, table, bool(random), seed)

    def predict(
        self,
        table: Any,
        column: str | int,
        *,
        quantiles: ArrayLike | None = None,
        probabilities: bool = False,
    ) -> Any:
        """For each row of ``table``, the mean or the likeliest level of ``column``, given the row's
        other cells that are present. The table need not have that column.

        Args:
            quantiles: Shares such as ``[0.05, 0.5, 0.95]``, for a row of those quantiles instead.
            probabilities: For a pandas frame of each level's probability instead.
        """
        k = column_indices([column], self._columns)
        if len(k) > 1:
            raise ValueError(f"column must be one column, got {column!r}")
        return predict(self, table, k[0], quantiles, bool(probabilities))

    def plot(self, data: Any = None, *, columns: Columns | None = None) -> Figure:
        """The density over the data, as a corner plot beyond one variable.

        For ``Ising`` and ``Potts`` it shows the couplings, and fitted against observed
        correlations.
        A saved model holds no data, so pass them to see them after ``load``.
        """
        from pfcore._model._plot import plot_model

        rows = self._shown_rows
        if data is not None:
            rows = (
                self._encoded("data", data)[0]
                if self._codings
                else as_table(self._by_name(data)).values
            )
        if rows is not None:
            rows = _checks.rows("data", rows, len(self._columns))
        indices = (
            list(range(len(self._columns)))
            if columns is None
            else column_indices(columns, self._columns)
        )
        given = None
        if data is not None and rows is not None:
            given = Rows(
                Table(rows - self._loc * self._discrete, self._columns), None, standardize=False
            )
        own = _registry.kind_of(self._family).figure(self._fitted, given, self._columns, indices)
        return own or plot_model(self, self.converged, rows, indices)

    def summary(self) -> str:
        """The fit as text, with each term named by its columns."""
        return _summary.summarise(self, self._fitted, self._notes)

    def save(self, path: _files.PathLike) -> None:
        """Write the model, atomically. The file holds no code and no rows.

        That of a ``Tabular`` model does hold every category, repeated values, and the means of
        small groups of rows.
        """
        _files.write(path, "model", *self._state())

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        size = "" if self._codings else f"{len(self.alpha)} potentials, "
        return f"<Model of {', '.join(self._columns)}: {size}{self.message}>"

    @property
    def _fitted(self) -> Fitted:
        return Fitted(self._family, self._density, self._report)

    def _other_names(self) -> tuple[str, ...] | None:
        return self._family._column_labels

    def _state(self) -> State:
        report = dataclasses.asdict(self._report)
        density, arrays = self._density.state()
        arrays |= {name: np.atleast_1d(report.pop(name)) for name in _VECTORS + _NUMBERS}
        header = {
            "family": self._family._description(),
            "columns": self._columns,
            "notes": self._notes,
            "density": density,
            **report,
        }
        return header, arrays | {"loc": self._loc, "scale": self._scale}

    def __reduce__(self) -> tuple[Any, ...]:
        return _model_from, (*self._state(), self._family)


@pickled
def _model_from(header: dict[str, Any], arrays: dict[str, Array], family: Family) -> Model:
    columns = tuple(map(str, header["columns"]))
    loc = _checks.vector("loc", arrays["loc"], family.dim)
    scale = _checks.vector("scale", arrays["scale"], family.dim)
    if len(columns) != family.dim or (scale <= 0).any():
        raise ValueError("its columns and scales do not match its family")
    kind = _registry.kind_of(family)
    density = kind.saved_density(family, header["density"], arrays)
    family = kind.of_density(family, density)
    if density.codings and tuple(coding.name for coding in density.codings) != columns:
        raise ValueError("its columns do not match its density")
    fields: dict[str, Any] = {name: arrays[name].reshape(family.size) for name in _VECTORS}
    fields |= {name: arrays[name].item() for name in _NUMBERS}
    report = Report(
        str(header["method"]), header["converged"] is True, str(header["message"]), **fields
    )
    return Model(family, density, report, columns, loc, scale, tuple(map(str, header["notes"])))


def load(path: _files.PathLike, family: Family | None = None) -> Model:
    """Read a model that ``Model.save`` wrote.

    The file holds no code, so a ``Potentials`` family, or one with a ``log_reference``, must be
    given again. It is checked against values that the file keeps.
    """
    header, arrays, _ = _files.read(path, "model")
    with _files.blaming(path, "model"):
        saved = dict(header["family"])
        dim = _registry.dim_of(saved)
        built = None if _registry.holds_code(saved) else _registry.built_from(saved)
    if family is not None:
        _registry.kind_of(family)
        if isinstance(family, Tabular) and isinstance(built, Tabular):
            family = family._completed_by(built)
        built = family._for_dim(dim)
        _registry.check_same("family", built, saved, path)
    if built is None:
        raise ValueError(
            f"{path} holds no code, and its family needs some: give the family again, as in "
            "load(path, family), or with --family on the command line"
        )
    with _files.blaming(path, "model"):
        return _model_from(header, arrays, built)
