"""A fitted model of a table. It works on the floats that each column's coding gives."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._errors import warn
from pfcore._base._files import State
from pfcore._data._coding import Coding
from pfcore._families._tabular import _tilt
from pfcore._families._tabular._features import Features
from pfcore._families._tabular._latent import Cells, LatentDraws, cells_of, latent_columns
from pfcore._families._tabular._margin_state import restored, saved
from pfcore._families._tabular._margins import CategoryMargin, Margin, OrderedMargin
from pfcore._families._tabular._one_column import TiltedAxis, mean_weights
from pfcore._families._tabular._rules import Pair, Rules
from pfcore._families._tabular._sums import Sum, Sums
from pfcore._maxent._completions import CompletingDensity, Completions, level_chances
from pfcore._maxent._cumulative import Quantiles
from pfcore._maxent._density import LogDensity
from pfcore._maxent._doubt import Doubt

_DRAWS_FOR_A_GAP, _MOST_GAPS = 128, 8
_DRAWS_FOR_A_COLUMN = 8192
_DRAWS_IN_A_ROW, _MOST_CANDIDATES = 4096, 2**16
_MOST_LOG_REJECTIONS = 5
_FEW_LEVELS = 12


@dataclass(frozen=True, eq=False)
class TabularDensity(CompletingDensity):
    all_codings: list[Coding]
    """The table's columns, and then the hidden ones of ``_sums``."""
    margins: list[Margin]
    mixture: _core.LatentMixture
    order: list[int]
    """In which the axes are observed."""
    support: Array
    count: float
    sizes: Array
    """A row for each size of mixture that is averaged: components, weight and held-out gain."""
    given: Array
    """For each column, the value that it is held at, or NaN."""
    features: Features
    form: Any = None
    """The tilt's A, if there is one."""
    log_z: float = 0.0
    rules: Rules = field(default_factory=Rules)
    products: dict[int, Array] = field(default_factory=dict)
    """For each column with gaps, the sum of the features' products over the rows that have it."""

    @cached_property
    def _free(self) -> NDArray[np.intp]:
        return np.flatnonzero(np.isnan(self.given[: len(self.given) - self.rules.sums.hidden]))

    @property
    def codings(self) -> list[Coding]:  # type: ignore[override]
        return [self.all_codings[j] for j in self._free]

    @cached_property
    def _column_of_axis(self) -> NDArray[np.intp]:
        return np.flatnonzero([isinstance(margin, OrderedMargin) for margin in self.margins])

    @cached_property
    def _order(self) -> list[int]:
        """With the given axes first, each conditional distribution adds up to 1."""
        return sorted(
            self.order, key=lambda axis: bool(np.isnan(self.given[self._column_of_axis[axis]]))
        )

    def whole_rows(self, z: Array, columns: Any = slice(None)) -> Array:
        x = np.tile(self.given, (len(z), 1))
        x[:, self._free[columns]] = z
        return self.rules.sums.with_differences(x)

    def log_mixture(self, x: Array, threads: int, cells: Cells | None = None) -> Array:
        """The log density before the tilt, of the cells that do not follow from others."""
        free, broken = self.rules.sums.without_redundant(x)
        cells = cells_of(self.margins, free) if cells is None or self.rules.sums.each else cells
        ratios = self.mixture.log_ratio(cells.native, self._order, threads)
        # What the data never had gets half a row's chance, unless it cannot occur at all.
        counts = np.array([each.kind == "count" for each in self.all_codings])
        impossible = np.isinf(x) | (x < self.support[:, 0]) | (x > self.support[:, 1])
        impossible |= counts & ((x < 0) | (np.floor(x) < x))
        masses = np.where(cells.log_masses == -np.inf, np.log(0.5 / self.count), cells.log_masses)
        return np.where(
            impossible.any(axis=1),
            -np.inf,
            ratios + masses.sum(axis=1) + broken * np.log(0.5 / self.count),
        )

    def latent_draws(
        self, cells: Cells, draws: int, spread: _core.Spread, seed: int, threads: int
    ) -> LatentDraws:
        """Before the tilt."""
        if not np.isnan(places := cells.places).any():
            return LatentDraws(places, np.empty((0, draws)))
        gaps = self.mixture.complete(cells.native, self._order, draws, spread, seed, threads)
        return LatentDraws(places, gaps)

    def tilted(
        self, x: Array, latent: LatentDraws, threads: int, reach: float = np.inf
    ) -> Completions:
        """With the tilt's weights, but not the rules'. ``reach`` limits the draws on the axes."""
        shape = len(x), latent.gaps.shape[1]
        table = cache(lambda: self.features.table(latent, threads))

        def values(j: int, picks: Any) -> Array:
            places, margin = (
                latent.of(self.features.places[j], np.isnan(x[:, j]), picks),
                self.margins[j],
            )
            return margin.values(
                places.clip(-reach, reach) if isinstance(margin, OrderedMargin) else places
            )

        logs = (
            np.zeros(shape) if self.form is None else _tilt.log_weights(table(), self.form, threads)
        )
        return Completions(x, logs.reshape(shape), values, lambda: table().T.reshape(*shape, -1))

    def completions(
        self, z: Array, draws: int, rng: np.random.Generator | None, threads: int
    ) -> Completions:
        from scipy.special import ndtri

        spread = _core.Spread.other_points if rng else _core.Spread.same_points
        seed = _checks.core_seed(rng) if rng else 0
        latent = self.latent_draws(cells_of(self.margins, z), draws, spread, seed, threads)
        # The mean of a heavy tail would rest on values that no row came near.
        found = self.tilted(z, latent, threads, np.inf if rng else -ndtri(0.25 / self.count))
        self.rules.impose(found, self.margins)
        return found

    def _scored(
        self, x: Array, cells: Cells, draws: int, threads: int
    ) -> tuple[LatentDraws, Array]:
        latent = self.latent_draws(cells, draws, _core.Spread.same_points, 0, threads)
        found = self.tilted(x, latent, threads)
        return latent, found.log_weights + self.rules.log_weights(found, self.margins)

    def _log_joint(self, x: Array, threads: int | None = None) -> Array:
        """Up to log Z. The tilt is averaged over a row's gaps."""
        from scipy.special import logsumexp

        cells, threads = cells_of(self.margins, x), _checks.thread_count(threads)
        logs, gaps = self.log_mixture(x, threads, cells), np.isnan(cells.places).sum(axis=1)
        needs = np.where(
            gaps > 0, _DRAWS_FOR_A_GAP * 2 ** np.ceil(np.log2(gaps.clip(1, _MOST_GAPS))), 1
        )
        for draws in np.unique(needs).astype(int) if self.form is not None else ():
            alike = np.flatnonzero(needs == draws)
            for rows in (alike[block] for block in self._blocks(x[alike], draws)):
                weights = self._scored(
                    x[rows], Cells(*(each[rows] for each in cells)), draws, threads
                )[1]
                logs[rows] += logsumexp(weights, axis=1) - np.log(draws)
        return logs

    @cached_property
    def _given_cells(self) -> Cells:
        return cells_of(self.margins, self.given[None])

    @cached_property
    def _log_untilted_given(self) -> float:
        return float(self.log_mixture(self.given[None], 1)[0])

    @cached_property
    def _free_draws(self) -> tuple[LatentDraws, Array]:
        latent, logs = self._scored(self.given[None], self._given_cells, _DRAWS_FOR_A_COLUMN, 1)
        return latent, logs[0]

    @cached_property
    def log_given(self) -> float:
        if self.form is None or np.isnan(self.given).all():
            return self._log_untilted_given + self.log_z
        logs = self._free_draws[1]
        return self._log_untilted_given + float(np.logaddexp.reduce(logs) - np.log(len(logs)))

    def logpdf(self, z: Array, threads: int | None = None) -> Array:
        logs = self._log_joint(self.whole_rows(z), threads) - self.log_given
        return np.where(np.isnan(z).all(axis=1), 0, logs)

    def exact_marginal(self, columns: list[int]) -> LogDensity:
        if len(columns) == 1 < len(self._free) and self.form is not None:
            return lambda z: self._log_column(self._free[columns[0]], self.whole_rows(z, columns))
        return lambda z: self._log_joint(self.whole_rows(z, columns)) - self.log_given

    def _log_column(self, j: int, x: Array) -> Array:
        """One column's ratios to the mixture are tabulated, so its probabilities add up to 1."""
        cells, own = cells_of(self.margins, x), self._column(j)
        places = cells.places[:, self.features.places[j]]
        seen, logs = ~np.isnan(places), self.log_mixture(x, _checks.thread_count(None), cells)
        if j in self.rules.sums.order:
            # Its ratios are to the mixture in which that sum is only a ridge.
            logs = (
                self._without_sums.log_mixture(
                    np.where(np.arange(x.shape[1]) == j, x, self.given), 1
                )
                + self._log_untilted_given
            )
            logs -= self._without_sums._log_untilted_given
        logs[seen] += (
            own.log_ratios(places[seen])
            if isinstance(own, TiltedAxis)
            else np.log(own[places[seen].astype(int)])
        )
        return logs - self._log_untilted_given

    @cached_property
    def _column(self) -> Callable[[int], TiltedAxis | Array]:
        """An axis; or for a label, each level's ratio to its chance in the mixture."""
        (latent, logs), places = self._free_draws, self.features.places
        weights = np.exp(logs - logs.max()) + 1e-300

        def column(j: int) -> TiltedAxis | Array:
            margin, draws = self.margins[j], latent.of(places[j], [0])[0]
            if isinstance(margin, OrderedMargin):
                parts = self.mixture.on_axis(self._given_cells.native, self._order, places[j])
                if is_summed := j in self.rules.sums.order:
                    found = self.tilted(self.given[None], latent, 1)
                    self.rules.impose(found, self.margins)
                    draws = np.nan_to_num(cells_of([margin], found.column(j).T).places[:, 0])
                return TiltedAxis.of(margin, parts, draws, weights, is_summed)
            x = np.tile(self.given, (len(margin.codes), 1))
            x[:, j], ratios = margin.codes, mean_weights(draws, weights, len(x))
            chances = np.exp(self.log_mixture(x, 1) - self._log_untilted_given)
            return ratios / (ratios @ chances)

        return cache(column)

    def conditioned(self, given: dict[int, float]) -> TabularDensity:
        row = self.whole_rows(np.array([list(given.values())]), list(given))[0]
        conditioned = dataclasses.replace(self, given=row)
        if conditioned._log_untilted_given == -np.inf:
            raise ValueError("given has a value that its column cannot take")
        for j in np.flatnonzero(
            np.isnan(self.given) & np.isinf(conditioned._given_cells.log_masses[0])
        ):
            name = self.all_codings[j].name
            warn(f"the data had no such value in column {name!r} as given has, so it is not used")
        return conditioned

    def cumulative(self, column: int, logpdf: LogDensity, ends: Array) -> Quantiles:
        j = self._free[column]
        margin, coding = self.margins[j], self.all_codings[j]
        if coding.kind == "category" or not isinstance(margin, OrderedMargin):
            raise ValueError(f"column {coding.name!r} has no order, and so no cdf or ppf; use pdf")
        axis = self._column(j)
        assert isinstance(axis, TiltedAxis)
        return axis

    def sample(self, count: int, rng: np.random.Generator, threads: int) -> Array:
        """By rejection: first for the tilt, and then, on the few that are left, for the rules."""
        kept, tried, left = [np.empty((0, len(self.given)))], 0, count
        logs = (
            self._free_draws[1]
            if self.form is not None and not np.isnan(self.given).all()
            else None
        )
        # Given a rare row, every weight may be far below the cap.
        bound = _tilt.CAP * (self.form is not None)
        if logs is not None:
            bound = min(
                bound,
                logs.max(),
                np.logaddexp.reduce(logs) - np.log(len(logs)) + _MOST_LOG_REJECTIONS,
            )
        while left > 0:
            rate = (
                (count - left + 1) / (tried + 1)
                if tried
                else np.exp(self.log_z - _tilt.CAP) ** (self.form is not None)
            )
            wanted = int(min(1.1 * left / rate + 64, _MOST_CANDIDATES))
            rows, draws = -(-wanted // _DRAWS_IN_A_ROW), min(wanted, _DRAWS_IN_A_ROW)
            cells = Cells(*(each.repeat(rows, axis=0) for each in self._given_cells))
            latent = self.latent_draws(
                cells, draws, _core.Spread.random, _checks.core_seed(rng), threads
            )
            heights = self.tilted(np.tile(self.given, (rows, 1)), latent, threads).log_weights
            passed = heights - bound > -rng.exponential(size=heights.shape)
            gaps = latent.gaps.reshape(rows, -1, draws).transpose(1, 0, 2)[:, passed]
            found = self._untilted.tilted(
                self.given[None], LatentDraws(latent.known[:1], gaps), threads
            )
            self.rules.impose(found, self.margins)
            x, tried = (
                np.column_stack([found.column(j)[0] for j in range(len(self.given))]),
                tried + rows * draws,
            )
            # Given values that break a rule, no draw can keep it.
            is_hopeless = tried > _MOST_CANDIDATES * 4 and count - left < tried / 10_000
            breaks = found.log_weights[0]
            kept.append(x[breaks >= (breaks.max(initial=-np.inf) if is_hopeless else 0)])
            left -= len(kept[-1])
        return np.vstack(kept)[:count, self._free]

    @cached_property
    def _untilted(self) -> TabularDensity:
        return dataclasses.replace(self, form=None)

    @cached_property
    def _without_sums(self) -> TabularDensity:
        return dataclasses.replace(self, rules=Rules())

    def imputed(self, z: Array, random: bool, rng: np.random.Generator, threads: int) -> Array:
        x = self.whole_rows(z)
        return self.rules.mend(super().imputed(x, random, rng, threads), np.isnan(x), self.margins)[
            :, self._free
        ]

    def predictions(
        self, z: Array, column: int, threads: int
    ) -> Iterator[tuple[Array, Array]] | None:
        """A few levels are better scored one by one, since draws seldom meet a rare one."""
        has_few = 0 < len(self.all_codings[column].levels or ()) <= _FEW_LEVELS
        return None if has_few else super().predictions(self.whole_rows(z), column, threads)

    def _guesses(self, j: int, values: Array, weights: Array) -> Array:
        margin, coding = self.margins[j], self.all_codings[j]
        if isinstance(margin, CategoryMargin) or coding.levels is not None:
            levels, chances = level_chances(values, weights)
            return levels[chances.argmax(axis=1)]
        means = super()._guesses(j, values, weights)
        is_whole = margin.smooth is None and (
            len(margin.atoms) <= 2 or not (margin.atoms % 1).any()
        )
        return margin.nearest(means) if is_whole or coding.unit or coding.kind == "count" else means

    @cached_property
    def doubt(self) -> Doubt:
        table = self.features.table(self._free_draws[0], 1)
        weights = np.exp(self._free_draws[1] - np.logaddexp.reduce(self._free_draws[1]))
        usual = _core.weighted_products(table, (self.count * weights).astype("f"), 1)
        return Doubt(
            self.features.owners, self.features.dummies, lambda j: self.products.get(j, usual)
        )

    def state(self) -> State:
        arrays = self.mixture.write() | {"sizes": self.sizes.ravel()}
        margins = [saved(margin, f"column{j}_", arrays) for j, margin in enumerate(self.margins)]
        codings = [coding.description() for coding in self.all_codings]
        tilt = None
        if self.form is not None:
            tilt = {
                "log_z": self.log_z,
                "gappy": list(self.products),
                **dataclasses.asdict(self.rules),
            }
            arrays |= {
                "feature_knots": self.features.knots.ravel(),
                "feature_centre": self.features.centre,
                "tilt": self.form.ravel().astype(float),
                "products": np.ravel(list(self.products.values())),
            }
        return {
            "tilt": tilt,
            "codings": codings,
            "margins": margins,
            "order": self.order,
            "worth": self.count,
        }, arrays

    @classmethod
    def from_state(
        cls, header: dict[str, Any], arrays: dict[str, Array], support: Array
    ) -> TabularDensity:
        codings = [Coding(**fields) for fields in header["codings"]]
        margins = [
            restored(each, f"column{j}_", arrays) for j, each in enumerate(header["margins"])
        ]
        count = _checks.positive("worth", header["worth"])
        hidden = len(codings) - len(support)
        support = np.vstack([support, np.tile([-np.inf, np.inf], (max(hidden, 0), 1))])
        density = cls(
            codings,
            margins,
            _core.LatentMixture({"components": arrays["components"]}),
            [int(axis) for axis in header["order"]],
            support,
            count,
            arrays["sizes"].reshape(-1, 3),
            np.full(len(support), np.nan),
            *(
                _restored_tilt(header["tilt"], arrays, margins)
                if header.get("tilt")
                else [Features.of(codings, margins, count)]
            ),
        )
        if (
            hidden != density.rules.sums.hidden
            or not abs(density._log_untilted_given) < 1e-6
            or not len(density.sizes)
        ):
            raise ValueError("its columns do not match its mixture")
        # Damage that only shows in use should show here.
        for coding, margin in zip(density.all_codings, density.margins, strict=True):
            codes = (
                margin.codes
                if isinstance(margin, CategoryMargin)
                else margin.quantile(np.linspace(0.001, 0.999, 99))
            )
            if not np.isfinite(coding.encode(coding.decode(codes))).all() or not isinstance(
                coding.name, str
            ):
                raise ValueError(f"its column {coding.name!r} has no values")
        _checks.finite("its tilt", density.completions(density.given[None], 4, None, 1).log_weights)
        return density


def _restored_tilt(header: dict[str, Any], arrays: dict[str, Array], margins: list[Margin]) -> Any:
    knots, centre, form, products = (
        _checks.finite(name, arrays[name])
        for name in ("feature_knots", "feature_centre", "tilt", "products")
    )
    size = len(centre)
    return (
        Features(knots.reshape(-1, 5), latent_columns(margins), centre),
        np.asfortranarray(form.reshape(size, size), "f"),
        float(_checks.finite("log_z", header["log_z"])),
        Rules(
            [Pair(**each) for each in header["pairs"]],
            Sums(**header["sums"] | {"each": [Sum(**each) for each in header["sums"]["each"]]}),
        ),
        dict(zip(header["gappy"], products.reshape(-1, size, size), strict=True)),
    )
