"""A fitted polynomial density, held in the variables where it is well conditioned."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._files import State
from pfcore._families._polynomial._affine import Affine, cholesky
from pfcore._families._polynomial._family import Polynomial
from pfcore._maxent._cumulative import Cumulative, Quantiles, subdivided
from pfcore._maxent._density import Density, LogDensity
from pfcore._maxent._grid import grid_from_state, grid_state

_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


@dataclass(frozen=True)
class PolynomialDensity(Density):
    """The density of ``z = affine.to_z(u)``. The variables ``axes`` of u have the polynomial energy
    ``beta``, and the rest are independent standard normals."""

    affine: Affine
    axes: list[int]
    family: Polynomial | None
    beta: Array
    log_z: float
    grid: list[_core.AxisRule]
    """Empty for a fit by MCMC."""
    centre: Array

    @property
    def dim(self) -> int:
        return len(self.affine.offset)

    def logpdf(self, z: Array) -> Array:
        u = self.affine.to_u(z)
        rest = np.delete(u, self.axes, axis=1)
        energy = (rest**2).sum(axis=1) / 2 + rest.shape[1] * _LOG_ROOT_TWO_PI
        if self.family is not None:
            used = self.beta != 0
            energy += self.family._native.statistics(u[:, self.axes])[:, used] @ self.beta[used]
        return -energy - self.log_z - self.affine.log_volume

    def sample(self, count: int, rng: np.random.Generator, threads: int) -> Array:
        u = rng.standard_normal((count, self.dim))
        if self.family is not None:
            native, seed = self.family._native, _checks.core_seed(rng)
            if self.grid:
                draws = _core.grid_draws(native, self.beta, self.grid, count, seed, threads)
            else:
                draws = _core.PolynomialTarget(native, self.centre).draws(
                    self.beta, count, seed, threads
                )
            # The sampler's single precision would otherwise show as tied values.
            u[:, self.axes] = draws + 1e-7 * u[:, self.axes]
        return self.affine.to_z(u)

    def exact_marginal(self, columns: list[int]) -> LogDensity | None:
        if self.family is None:
            rows = self.affine.matrix[columns]
            affine = Affine(self.affine.offset[columns], cholesky(rows @ rows.T))
            return PolynomialDensity(affine, [], None, self.beta, 0.0, [], self.centre).logpdf
        if len(columns) == self.dim:
            return self._reordered(columns)
        if not self.grid or not set(columns) <= set(self.axes):
            return None
        # Let z[columns] fix v[pivots], with v = u on the other axes, and integrate over those.
        rows = self.affine.matrix[np.ix_(columns, self.axes)]
        pivots = list(
            max(
                itertools.combinations(range(len(self.axes)), len(columns)),
                key=lambda p: abs(np.linalg.det(rows[:, p])),
            )
        )
        solve = np.linalg.inv(rows[:, pivots])
        to_u = np.eye(len(self.axes))
        to_u[pivots] = -solve @ rows
        to_u[np.ix_(pivots, pivots)] = np.eye(len(pivots))
        beta = Affine(np.zeros(len(to_u)), to_u).expand(self.family.exponents)[0].T @ self.beta
        integrand = _core.PolynomialIntegrand(self.family._native)
        constant = np.linalg.slogdet(solve)[1] - self.log_z

        def log_slice(v: Array) -> float:
            if np.abs(v).max() > 1e6:
                return -np.inf
            grid = list(self.grid)
            for pivot, value in zip(pivots, v, strict=True):
                grid[pivot] = _core.AxisRule(np.array([value - 0.5, value + 0.5]), 1)
            return integrand.log_z(beta, grid)

        return lambda z: (
            constant + np.array([log_slice(v) for v in (z - self.affine.offset[columns]) @ solve.T])
        )

    def cumulative(self, column: int, logpdf: LogDensity, ends: Array) -> Quantiles:
        edges = np.unique(np.clip(self._panel_edges(column), *ends))
        edges = subdivided(edges, 4) if self.dim == 1 else edges
        return Cumulative(lambda z: np.exp(logpdf(z[:, None])), edges, 16)

    def _panel_edges(self, column: int) -> Array:
        """Values of one variable of z that span its mass, with a smooth density between them."""
        row = self.affine.matrix[column]
        if self.grid and column in self.axes and np.count_nonzero(row) == 1:
            return (
                self.affine.offset[column] + row[column] * self.grid[self.axes.index(column)].edges
            )
        reach = max([1.0, *(np.abs(rule.edges).max() / 9 for rule in self.grid)])
        edges = np.linspace(-9 * reach, 9 * reach, int(24 * min(reach, 8)) + 1)
        return self.affine.offset[column] + np.linalg.norm(row) * edges

    def state(self) -> State:
        orders, edges = grid_state(self.grid)
        header = {
            "axes": self.axes,
            "family": self.family and self.family._description(),
        }
        arrays = {
            "offset": self.affine.offset,
            "matrix": self.affine.matrix.ravel(),
            "beta": self.beta,
            "inner_log_z": np.array([self.log_z]),
            "centre": self.centre,
        }
        return header | orders, arrays | edges

    @classmethod
    def from_state(
        cls, header: dict[str, Any], arrays: dict[str, Array], dim: int
    ) -> PolynomialDensity:
        axes = [_checks.whole("an axis", axis, 0, dim - 1) for axis in header["axes"]]
        family = Polynomial(**header["family"]) if axes else None
        grid = grid_from_state(header, arrays, len(axes), 2e9)
        matrix = _checks.vector("matrix", arrays["matrix"], dim * dim).reshape(dim, dim)
        if (
            len(set(axes)) != (family.dim if family else 0)
            or len(axes) != len(set(axes))
            or (np.diag(matrix) <= 0).any()
        ):
            raise ValueError("its affine map and its family do not agree")
        beta = _checks.vector("beta", arrays["beta"], family.size if family else 0)
        if family:
            family._check_normalisable("its density", beta)
        return cls(
            Affine(_checks.vector("offset", arrays["offset"], dim), matrix),
            axes,
            family,
            beta,
            float(_checks.vector("inner_log_z", arrays["inner_log_z"], 1)[0]),
            grid,
            _checks.vector("centre", arrays["centre"], len(axes)),
        )
