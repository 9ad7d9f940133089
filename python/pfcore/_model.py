"""A fitted density."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _checks, _files
from ._checks import Array, Seed
from ._cumulative import Cumulative
from ._distribution import Distribution
from ._marginal import Marginal
from ._polynomial import Polynomial
from ._polynomial_density import PolynomialDensity
from ._report import Report
from ._table import Columns, as_table, column_indices

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_VECTORS = ("alpha", "stderr", "moments")
_NUMBERS = ("error", "log_z", "log_z_stderr", "entropy", "cross_entropy", "count")


class Model(Distribution):
    """The density ``exp(-alpha . psi(z) - log_z) / prod(scale)`` of x, where
    ``z = (x - loc) / scale``. ``fit``, ``fit_moments`` and ``load`` make one."""

    __module__ = "pfcore"

    def __init__(
        self,
        family: Polynomial,
        density: PolynomialDensity,
        report: Report,
        columns: tuple[str, ...],
        loc: Array,
        scale: Array,
        notes: tuple[str, ...] = (),
        shown_rows: Array | None = None,
    ) -> None:
        super().__init__(columns, family.support)
        self._family = family
        self._density = density
        self._report = report
        self._loc = loc
        self._scale = scale
        self._notes = notes
        self._shown_rows = shown_rows

    @property
    def family(self) -> Polynomial:
        """Its support is in the user's units."""
        return self._family

    @property
    def alpha(self) -> Array:
        return _checks.read_only(self._report.alpha)

    @property
    def stderr(self) -> Array:
        """The standard errors of ``alpha``, from the data's sampling and from Monte Carlo."""
        return _checks.read_only(self._report.stderr)

    @property
    def moments(self) -> Array:
        """The moments of z that were to be matched."""
        return _checks.read_only(self._report.moments)

    @property
    def loc(self) -> Array:
        return _checks.read_only(self._loc)

    @property
    def scale(self) -> Array:
        return _checks.read_only(self._scale)

    @property
    def log_z(self) -> float:
        return float(self._report.log_z)

    @property
    def log_z_stderr(self) -> float:
        return float(self._report.log_z_stderr)

    @property
    def entropy(self) -> float:
        """In nats, and in the user's units."""
        return float(self._report.entropy + np.log(self._scale).sum())

    @property
    def log_likelihood(self) -> float:
        """Of all the rows, in the user's units. NaN if their number is not known."""
        return float(-self._report.count * (self._report.cross_entropy + np.log(self._scale).sum()))

    @property
    def error(self) -> float:
        """The root mean square error per moment, by a check that took no part in the fit."""
        return float(self._report.error)

    @property
    def converged(self) -> bool:
        return self._report.converged

    @property
    def message(self) -> str:
        return self._report.message

    @property
    def method(self) -> str:
        """The solver that was used."""
        return self._report.method

    @property
    def notes(self) -> tuple[str, ...]:
        """What was left out of the table."""
        return self._notes

    def sample(self, n: int, seed: Seed = None, *, threads: int | None = None) -> Array:
        n = _checks.whole("n", n, 0)
        _checks.within_memory(f"n = {n:,} draws", 8 * n * len(self._columns))
        rng, threads = _checks.generator(seed), _checks.thread_count(threads)
        if n == 0:
            return np.empty((0, len(self._columns)))
        x = self._density.sample(n, rng, threads) * self._scale + self._loc
        return np.clip(x, self._support[:, 0], self._support[:, 1], out=x)

    def marginal(self, columns: Columns, *more: str | int) -> Marginal:
        """The distribution of some columns, given by name or position."""
        chosen: Any = [columns, *more] if more else columns
        return Marginal(self, column_indices(chosen, self._columns))

    def plot(self, data: Any = None, *, columns: Columns | None = None) -> Figure:
        """The density over the data, as a corner plot beyond one variable.

        A saved model holds no data, so pass them to see them after ``load``.
        """
        from ._model_plot import plot_model

        rows = self._shown_rows if data is None else as_table(self._by_name(data)).values
        if rows is not None:
            rows = _checks.rows("data", rows, len(self._columns))
        indices = (
            list(range(len(self._columns)))
            if columns is None
            else column_indices(columns, self._columns)
        )
        return plot_model(self, rows, indices)

    def summary(self) -> str:
        """The fit as text, with each term named by its columns."""
        from ._summary import summarise

        return summarise(self)

    def save(self, path: _files.PathLike) -> None:
        """Write the model, atomically. The file holds neither code nor data."""
        _files.write(path, "model", *self.__getstate__())

    def __str__(self) -> str:
        return self.summary()

    def __repr__(self) -> str:
        return (
            f"<Model of {', '.join(self._columns)}: {len(self.alpha)} potentials, {self.message}>"
        )

    def _logpdf(self, x: Array) -> Array:
        return self._density.logpdf((x - self._loc) / self._scale) - np.log(self._scale).sum()

    def _panel_edges(self, column: int) -> Array:
        edges = self._loc[column] + self._scale[column] * self._density.panel_edges(column)
        return np.unique(np.clip(edges, *self._support[column]))

    def _make_cumulative(self) -> Cumulative:
        edges = self._panel_edges(0)
        finer = np.interp(np.arange(4 * len(edges) - 3) / 4, np.arange(len(edges)), edges)
        return Cumulative(self.pdf, np.unique(finer), 16)

    def __getstate__(self) -> tuple[dict[str, Any], dict[str, Array]]:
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

    def __setstate__(self, state: tuple[dict[str, Any], dict[str, Array]]) -> None:
        header, arrays = state
        family = Polynomial(**header["family"])
        columns = tuple(map(str, header["columns"]))
        scale = _checks.vector("scale", arrays["scale"], family.dim)
        if len(columns) != family.dim or (scale <= 0).any():
            raise ValueError("its columns and scales do not match its family")
        fields: dict[str, Any] = {name: arrays[name].reshape(family.size) for name in _VECTORS}
        fields |= {name: arrays[name].item() for name in _NUMBERS}
        report = Report(
            str(header["method"]), header["converged"] is True, str(header["message"]), **fields
        )
        Model.__init__(
            self,
            family,
            PolynomialDensity.from_state(header["density"], arrays, family.dim),
            report,
            columns,
            _checks.vector("loc", arrays["loc"], family.dim),
            scale,
            tuple(map(str, header["notes"])),
        )


def load(path: _files.PathLike) -> Model:
    """Read a model that ``Model.save`` wrote."""
    state = _files.read(path, "model")
    model = Model.__new__(Model)
    with _files.blaming(path, "model"):
        model.__setstate__(state)
    return model
