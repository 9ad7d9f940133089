"""One column's own distribution, and the map from its cells to a standard normal axis."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from pfcore._base._checks import Array
from pfcore._families._tabular._tails import Smooth

# Stand for an open end of an axis, and for the shares that its doubles cannot resolve.
_OPEN_END = 1e4
_LEAST_SHARE = 1e-12
FAR = 6.0
"""On an axis, no feature or bin changes beyond this."""


class Placed(NamedTuple):
    """The cells of a column on its axis. They are NaN for a gap, and for a value never seen."""

    lower: Array
    upper: Array
    log_mass: Array
    """Under the margin: zero for a gap, and minus infinity for a value that it rules out."""


def _to_axis(shares: Array) -> Array:
    from scipy.special import ndtri

    return ndtri(shares.clip(_LEAST_SHARE, 1 - _LEAST_SHARE))


@dataclass(frozen=True)
class Grid:
    """The values ``offset + k * step``, with ``digits`` decimals. A step of zero allows any."""

    step: float = 0.0
    offset: float = 0.0
    digits: int = 0

    def snap(self, x: Array) -> Array:
        if not self.step:
            return x
        with np.errstate(over="ignore", invalid="ignore"):
            snapped = np.round(
                self.offset + self.step * np.round((x - self.offset) / self.step), self.digits
            )
        return np.where(np.isfinite(snapped), snapped, x) + 0.0


@dataclass(frozen=True, eq=False)
class OrderedMargin:
    """Masses on some values, and the rest on a smooth density that is rounded to a grid."""

    atoms: Array
    masses: Array
    point_masses: Array
    """1 for the atoms at which ``log_mass`` is a probability. Elsewhere it is a density."""
    grid: Grid
    smooth: Smooth | None = None
    """Of ``(x - loc) / scale``."""
    loc: float = 0.0
    scale: float = 1.0

    @cached_property
    def _below(self) -> Array:
        return np.append(0, np.cumsum(self.masses))

    @property
    def _rest(self) -> float:
        return 0.0 if self.smooth is None else float(1 - self._below[-1])

    @property
    def has_codes(self) -> bool:
        """Whether its only negative values are a few atoms, which stand for no answer."""
        is_floored = self.smooth is not None and self._smooth_below(np.array([-0.75]))[0] == 0
        return bool(is_floored and (self.atoms < 0).any())

    def _smooth_below(self, x: Array) -> Array:
        if self.smooth is None:
            return np.zeros(len(x))
        with np.errstate(over="ignore"):
            return self._rest * self.smooth.cdf((x - self.loc) / self.scale)

    def cdf(self, x: Array) -> Array:
        step, snapped = self.grid.step, self.grid.snap(x)
        top = snapped + np.where(snapped > x, -step, step) / 2
        return self._below[np.searchsorted(self.atoms, x, "right")] + self._smooth_below(top)

    def place(self, x: Array) -> Placed:
        gaps, step = np.isnan(x), self.grid.step
        x = self.grid.snap(np.where(gaps, self.loc, x))
        first, last = (np.searchsorted(self.atoms, x, side) for side in ("left", "right"))
        start, end = self._smooth_below(x - step / 2), self._smooth_below(x + step / 2)
        atom = self._below[last] - self._below[first]
        with np.errstate(divide="ignore", over="ignore"):
            log_mass = np.log(atom + np.maximum(end - start, 0))
            if self.smooth is not None:
                is_point_mass = (last > first) & (np.append(self.point_masses, 0)[first] > 0)
                is_probability = is_point_mass | (step == 0)
                log_mass -= np.where(is_probability, 0, np.log(step or 1))
                # The difference of two shares has lost its digits in a narrow cell.
                height = self.smooth.log_density((x - self.loc) / self.scale)
                log_mass = np.where(
                    atom + end - start < 1e-8, height + np.log(self._rest / self.scale), log_mass
                )
        start, end = start + self._below[first], np.maximum(end, start) + self._below[last]
        is_wide = end - start > 1e-8
        lower = np.where(is_wide & (start < _LEAST_SHARE), -_OPEN_END, _to_axis(start))
        upper = np.where(is_wide & (end > 1 - _LEAST_SHARE), _OPEN_END, _to_axis(end))
        lower[gaps | (log_mass == -np.inf)] = np.nan
        return Placed(lower, upper, np.where(gaps, 0, log_mass))

    def quantile(self, shares: Array) -> Array:
        ends = self._below[1:] + self._smooth_below(self.atoms)
        places = np.searchsorted(ends, shares)
        if self.smooth is None:
            return self.atoms[places.clip(max=len(ends) - 1)]
        in_atom = shares > np.append(ends - self.masses, np.inf)[places]
        own = ((shares - self._below[places]) / self._rest).clip(_LEAST_SHARE, 1 - _LEAST_SHARE)
        x = self.grid.snap(self.loc + self.scale * self.smooth.quantile(own))
        return np.where(in_atom, np.append(self.atoms, 0)[places], x)

    def values(self, z: Array) -> Array:
        from scipy.special import ndtr

        if self.smooth is None:
            return self.atoms[np.searchsorted(_to_axis(self._below[1:-1]), z)]
        return self.quantile(ndtr(z).ravel()).reshape(z.shape)

    def nearest(self, x: Array) -> Array:
        """The values that it can take."""
        if self.smooth is None:
            return self.atoms[np.searchsorted(self.atoms[1:] / 2 + self.atoms[:-1] / 2, x)]
        ends = self.loc + self.scale * self.smooth.splines.quantile(np.array([0.0, 1.0]))
        return np.where(np.isin(x, self.atoms), x, self.grid.snap(x.clip(*ends)))


@dataclass(frozen=True, eq=False)
class CategoryMargin:
    """Three or more categories with no order. They have no axis, and are a label of the mixture."""

    codes: Array
    shares: Array

    def labels(self, x: Array) -> Array:
        """NaN for a gap, and for a category never seen."""
        places = np.searchsorted(self.codes, x).clip(max=len(self.codes) - 1)
        return np.where(self.codes[places] == x, places, np.nan)

    def values(self, labels: Array) -> Array:
        return self.codes[labels.astype(np.intp)]


Margin: TypeAlias = OrderedMargin | CategoryMargin
