"""A user's prior, and the coordinates in which the core sees its parameters.

In those a real parameter is of about unit size. One that spans decades is seen by its logarithm,
and one with very heavy tails has them drawn in. A whole number stands for the interval around it.
"""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._text import printable
from pfcore._study._names import Names, checked_names, levels_of, lists_levels, with_levels

MOST_PARAMETERS = 50
_TRIAL_DRAWS = 4000
_CLEAR_MASS = 0.05
_FEW_LEVELS = 6
_LEAST_GAIN = 0.05
"""In nats for each draw: how much more Gaussian other coordinates must make a parameter."""
_FORMS = (
    "a list or dict with a frozen SciPy distribution or a (low, high) pair for each parameter, or "
    "one object with rvs and logpdf"
)


class Prior:
    def __init__(self, given: Any) -> None:
        self.given = given
        self.fixed: dict[str, Any] = {}
        """What ``simulate`` gets beside the parameters."""
        if checked_names("prior", given):
            self.fixed = {
                name: np.ravel(np.array(each, object))[0]
                for name, each in given.items()
                if _is_fixed(each)
            }
            given = {name: each for name, each in given.items() if name not in self.fixed}
            if not given:
                raise ValueError("prior fixes every parameter, so there is nothing to learn")
        self.names: Names | None = with_levels(checked_names("prior", given), given)
        self._parts = [
            _part(label, each, self.names is not None) for label, each in _labelled(given)
        ]
        width = self.draw(2, np.random.default_rng(0)).shape[1]
        self.dim = _checks.whole("the number of parameters", width, 1, MOST_PARAMETERS)
        self.trial = self.draw(_TRIAL_DRAWS, np.random.default_rng(0))
        self.whole = _are_whole(self.trial)
        self._choose_coordinates()
        self._check()

    @property
    def labels(self) -> list[str]:
        return list(self.names or (f"x[{k}]" for k in range(self.dim)))

    @functools.cached_property
    def levels(self) -> list[tuple[int, float]]:
        """(index, value) for each parameter that is a choice, or has only a few values."""
        values = {int(k): np.unique(self.trial[:, k]) for k in np.flatnonzero(self.whole)}
        return [
            (k, each)
            for k, own in values.items()
            if len(own) <= _FEW_LEVELS or self.labels[k] in levels_of(self.names)
            for each in own
        ]

    @property
    def settings(self) -> dict[str, Any]:
        """What the density does not show."""
        return levels_of(self.names) | {name: str(each) for name, each in self.fixed.items()}

    def spelt(self, axis: int, level: float) -> str:
        words = levels_of(self.names).get(self.labels[axis])
        return printable(words[int(level)]) if words else f"{level:.0f}"

    def _choose_coordinates(self) -> None:
        x = self.trial
        if (fixed := np.flatnonzero(np.ptp(x, axis=0) == 0)).size:
            raise ValueError(
                f"prior gives {self.labels[fixed[0]]} only one value; in a dict, a number fixes it"
            )
        self._centre = np.median(x, axis=0)
        self._scale = np.subtract(*np.quantile(x, [0.84, 0.16], axis=0)) / 2
        self._scale = np.where(self._scale > 0, self._scale, x.std(axis=0))
        scores = (x - self._centre) / self._scale
        with np.errstate(all="ignore"):
            logs = np.log(x / self._scale)
            costs = np.log([scores.std(axis=0), logs.std(axis=0), np.arcsinh(scores).std(axis=0)])
        costs[1] += logs.mean(axis=0) + _LEAST_GAIN
        costs[2] += np.log1p(scores**2).mean(axis=0) / 2 + 10 * _LEAST_GAIN
        best = np.nan_to_num(costs, nan=np.inf, neginf=np.inf).argmin(axis=0) * ~self.whole
        self._centre[self.whole], self._scale[self.whole] = 0, 1
        self.logarithmic, self._drawn_in = best == 1, best == 2

    def _check(self) -> None:
        if (
            len(self._parts) == 1
            and np.linalg.matrix_rank(np.corrcoef(self.trial.T), 1e-9) < self.dim > 1
        ):
            raise ValueError(
                "prior's parameters are tied together, as shares that add up to 1 are; leave one "
                "out, and work it out in simulate"
            )
        if np.isfinite(self.log_density_at(self.trial[:100])).mean() < 0.5:
            raise ValueError("prior's logpdf is not finite at the points that its own rvs draws")

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return np.column_stack([each.draw(count, rng) for each in self._parts])

    def draw_widely(self, count: int, rng: np.random.Generator) -> Array:
        """About as from the root of the density, so that a mode in its tail is met too."""
        pool = self.draw(20 * count, rng)
        logs = self.log_density(self.to_core(pool))
        keys = rng.gumbel(size=len(pool)) - np.where(np.isfinite(logs), logs / 2, np.inf)
        return pool[rng.permutation(np.argsort(-keys)[:count])]

    def spread(self, x: Array, rng: np.random.Generator) -> Array:
        """Moves whole numbers anywhere within their intervals."""
        return x + self.whole * rng.uniform(-0.5, 0.5, x.shape)

    def rounded(self, x: Array) -> Array:
        return np.where(self.whole, x.round() + 0.0, x)

    def to_core(self, x: Array) -> Array:
        """A row is not finite if it has no coordinates."""
        u = (x - self._centre) / self._scale
        with np.errstate(all="ignore"):
            u[:, self.logarithmic] = np.log(x[:, self.logarithmic] / self._centre[self.logarithmic])
        u[:, self._drawn_in] = np.arcsinh(u[:, self._drawn_in])
        return u

    def to_user(self, u: Array) -> Array:
        with np.errstate(over="ignore"):
            x = self._centre + self._scale * u
            if (these := self._drawn_in).any():
                x[:, these] = self._centre[these] + self._scale[these] * np.sinh(u[:, these])
            x[:, self.logarithmic] = self._centre[self.logarithmic] * np.exp(u[:, self.logarithmic])
        return x

    def log_density_at(self, x: Array) -> Array:
        blocks = [self.rounded(x)] if len(self._parts) == 1 else self.rounded(x).T[:, :, None]
        with np.errstate(all="ignore"):
            logs = np.sum(
                [part.log_density(block) for part, block in zip(self._parts, blocks, strict=True)],
                axis=0,
            )
        return np.where(np.isfinite(logs), logs, -np.inf)

    def log_density(self, u: Array) -> Array:
        """In the core's coordinates, up to a constant."""
        tails = u[:, self._drawn_in]
        stretch = u[:, self.logarithmic].sum(axis=1) + np.logaddexp(tails, -tails).sum(axis=1)
        return self.log_density_at(self.to_user(u)) + stretch


def _are_whole(draws: Array) -> Any:
    """For each column. Every large enough real number is a whole one."""
    return (draws == draws.round()).all(axis=0) & (np.abs(draws).max(axis=0) < 2**48)


def _labelled(given: Any) -> list[tuple[str, Any]]:
    if isinstance(given, Mapping):
        return [(f"prior[{name!r}]", each) for name, each in given.items()]
    if _Distribution.describes(given):
        return [("prior", given)]
    if isinstance(given, str) or not isinstance(given, Sequence | np.ndarray) or len(given) == 0:
        raise ValueError(f"prior must be {_FORMS}; got {given!r:.60}")
    if isinstance(given, tuple) and all(isinstance(each, numbers.Real) for each in given):
        return [("prior", given)]
    return [(f"prior[{k}]", each) for k, each in enumerate(given)]


def _is_fixed(entry: Any) -> bool:
    return isinstance(entry, numbers.Real) or (lists_levels(entry) and len(entry) == 1)


def _part(label: str, given: Any, named: bool) -> _Distribution | _Range:
    if named and lists_levels(given):
        from scipy import stats

        given = stats.randint(0, len(given))
    return _Distribution(label, given) if _Distribution.describes(given) else _Range(label, given)


class _Range:
    def __init__(self, label: str, given: Any) -> None:
        ends = np.array(given, object)
        if ends.shape != (2,) or not all(isinstance(end, numbers.Real) for end in ends):
            raise ValueError(
                f"{label} must be a frozen SciPy distribution or a (low, high) pair, got "
                f"{given!r:.60}"
            )
        self._low, self._high = map(float, ends)
        if not 0 < self._high - self._low < math.inf:
            raise ValueError(
                f"{label} must have finite ends with low < high, got ({self._low}, {self._high})"
            )

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return rng.uniform(self._low, self._high, (count, 1))

    def log_density(self, x: Array) -> Array:
        return np.where(
            (self._low <= x[:, 0]) & (x[:, 0] <= self._high),
            -math.log(self._high - self._low),
            -np.inf,
        )


class _Distribution:
    """SciPy's frozen distributions, its newer ones, and objects like them."""

    @staticmethod
    def describes(given: Any) -> bool:
        return hasattr(given, "logpdf") or hasattr(given, "logpmf")

    def __init__(self, label: str, given: Any) -> None:
        if not (hasattr(given, "rvs") or hasattr(given, "sample")):
            raise ValueError(f"{label} has no rvs method to draw from it")
        self._label, self._given = label, given
        first = self.draw(7, np.random.default_rng(0))
        if label != "prior" and first.shape[1] > 1:
            raise ValueError(
                f"{label} has {first.shape[1]} parameters; a joint distribution must be the whole "
                "prior"
            )
        discrete = not hasattr(given, "logpdf") or _are_whole(first).all()
        if not hasattr(given, "logpdf") and (first != first.round()).any():
            raise ValueError(
                f"{label} is discrete, so it must give whole numbers; let it choose a place in a "
                "list of the values"
            )
        self._log = given.logpmf if discrete and hasattr(given, "logpmf") else given.logpdf
        self._takes_rows, self._ends = True, (-math.inf, math.inf)
        try:
            self._takes_rows = np.allclose(self.log_density(first), self._by_row(first))
        except Exception:
            self._takes_rows = self._fails_by_row(first)
        if first.shape[1] == 1 and not discrete:
            self._ends = self._support()

    def _support(self) -> tuple[float, float]:
        """A density may go on where nothing is drawn, as a periodic one does. It is then cut where
        it is least, short of any mass that the draws would have met."""
        drawn = np.sort(self.draw(_TRIAL_DRAWS, np.random.default_rng(0)), axis=0)
        with np.errstate(all="ignore"):
            logs = self.log_density(drawn)
            inside = np.nansum(np.exp(logs - np.median(logs))[1:] * np.diff(drawn[:, 0]))
            ends = [-math.inf, math.inf]
            for side, step in enumerate(np.array([-1, 1]) * np.ptp(drawn) / 128):
                beyond = drawn[-side] + step * np.arange(512)[:, None]
                masses = np.exp(self.log_density(beyond) - np.median(logs)) * abs(step) / inside
                total = np.cumsum(np.nan_to_num(masses[1:]))
                if total[-1] > _CLEAR_MASS:
                    reach = 1 + np.searchsorted(total, 1 / _TRIAL_DRAWS)
                    ends[side] = float(beyond[masses[:reach].argmin(), 0])
        return ends[0], ends[1]

    def _fails_by_row(self, x: Array) -> bool:
        try:
            self._by_row(x)
        except Exception:
            return True
        return False

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        given = self._given
        try:
            if hasattr(given, "rvs"):
                drawn = given.rvs(size=count, random_state=rng)
            else:
                drawn = given.sample(count, rng=rng)
        except (TypeError, ValueError) as error:
            raise ValueError(
                f"{self._label} cannot be drawn from by rvs(size=, random_state=); if it is "
                f"SciPy's, give it one value for each of its own arguments: {error}"
            ) from error
        if np.isinf(_checks.numeric(f"{self._label}'s draws", drawn)).any():
            raise ValueError(f"{self._label} is so wide that it draws infinite values; narrow it")
        rows = _checks.finite(f"{self._label}'s draws", drawn)
        if rows.ndim not in (1, 2) or len(rows) != count:
            raise ValueError(
                f"{self._label} must give a row for each draw, but {count} have shape {rows.shape}"
            )
        return rows.reshape(count, -1)

    def _by_row(self, x: Array) -> Array:
        return np.array([np.sum(self._log(row if len(row) > 1 else row[0])) for row in x], float)

    def log_density(self, x: Array) -> Array:
        if self._takes_rows:
            logs = np.asarray(self._log(x if x.shape[1] > 1 else x[:, 0]), float)
            logs = logs.reshape(len(x), -1).sum(axis=1)
        else:
            logs = self._by_row(x)
        return np.where((x[:, 0] < self._ends[0]) | (x[:, 0] > self._ends[1]), -np.inf, logs)
