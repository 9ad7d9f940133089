"""What ``posterior`` returns."""

from __future__ import annotations

import pickle
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array, Seed
from pfcore._base._text import printable
from pfcore._inference._fit import likelihood_of
from pfcore._inference._observed import Observed
from pfcore._inference._prior import Prior
from pfcore._inference._rounds import SimulationRounds
from pfcore._inference._verdict import judge
from pfcore._study._evaluations import Evaluations
from pfcore._study._names import as_dict, levels_of

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

_DRAWS = 3000
_LEAST_FITS = 3
_BLOCK = 20_000
_UNINFORMED = 0.1
_LAYOUT = 1
"""Of a pickled model's numbers. Raise it when they change; older pickles are then fitted again."""


class Posterior:
    """The parameters that remain plausible, given the observed outputs; ``posterior`` returns one.

    Attributes:
        success: Whether the model passed its checks, and the last rounds agreed.
        message: What those checks showed.
        mean: The posterior mean of each parameter, in the order of the prior.
        cov: Their covariance matrix.
        names: The parameters' names, or else ``x[0]``, ``x[1]``, ...
        nfev: The number of simulations that the run made.
        evaluations: Every simulation, with any that the run was given.
    """

    __module__ = "pfcore"

    success: bool
    message: str
    nfev: int
    evaluations: Evaluations
    _prior: Prior
    _observed: Observed
    _cloud: Array
    _seed: int
    _draws: Array
    _threads: int | None = None
    _fitted: _core.LearntLikelihood | None = None

    @classmethod
    def _of(cls, rounds: SimulationRounds, finished: bool) -> Posterior:
        self = cls()
        self.evaluations, self.nfev = rounds.evaluations(), rounds.driver.native.completed()
        # The first fits only find the region, which a run on earlier evaluations has yet to do.
        while rounds.fits < _LEAST_FITS:
            rounds.narrow(self.evaluations, 0)
        self._prior, self._observed = rounds.prior, rounds.observed
        self._cloud, self._seed = rounds.cloud, rounds.seed
        self._threads = rounds.threads
        likelihood = self._likelihood
        draws = likelihood.draw(self._prior.log_density, 1, _DRAWS, self._seed, rounds.threads)
        self._draws = self._prior.rounded(self._prior.to_user(draws))
        self.success, self.message = judge(rounds, self.evaluations, likelihood, draws)
        if not finished:
            self.message = f"stopped by the time limit: {self.message}"
        return self

    @property
    def _likelihood(self) -> _core.LearntLikelihood:
        """Fitted on first use, unless a pickle had it in today's layout."""
        self._fitted = self._fitted or likelihood_of(
            self.evaluations,
            self._prior,
            self._observed,
            self._cloud,
            self._seed,
            True,
            _checks.thread_count(self._threads),
        )
        return self._fitted

    def __getstate__(self) -> dict[str, Any]:
        import cloudpickle

        kept = {
            name: value for name, value in vars(self).items() if name not in ("_fitted", "_threads")
        }
        return kept | {
            "_prior": cloudpickle.dumps(self._prior.given),
            "_model": (_LAYOUT, self._likelihood.numbers()),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        layout, numbers = state.pop("_model", (0, None))
        vars(self).update(state, _prior=Prior(pickle.loads(state["_prior"])))
        self._fitted = _core.LearntLikelihood(numbers) if layout == _LAYOUT else None

    def __repr__(self) -> str:
        return f"<Posterior of {self._prior.dim} parameters: {self.message}>"

    @property
    def names(self) -> list[str]:
        """The parameters' names."""
        return self._prior.labels

    @property
    def mean(self) -> Array:
        """The parameters' means."""
        return self._draws.mean(axis=0)

    @property
    def cov(self) -> Array:
        """The parameters' covariance matrix."""
        return np.atleast_2d(np.cov(self._draws.T))

    @property
    def probabilities(self) -> dict[str, dict[str, float]]:
        """For each parameter that is a choice, the probability of each of its levels."""
        return {
            name: {
                level: float(np.mean(self._draws[:, self.names.index(name)] == k))
                for k, level in enumerate(levels)
            }
            for name, levels in levels_of(self._prior.names).items()
        }

    def sample(self, n: int = 1, seed: Seed = None) -> Array:
        """``n`` fresh draws, as rows. They need no further simulations."""
        count, rng = _checks.whole("n", n, 0), _checks.generator(seed)
        _checks.within_memory(f"n = {count:,} draws", 8 * count * self._prior.dim)
        prior, starts = self._prior, self._prior.to_core(self._prior.spread(self._draws, rng))
        blocks = [
            self._likelihood.redraw(
                prior.log_density,
                starts,
                min(_BLOCK, count - done),
                _checks.core_seed(rng),
                _checks.thread_count(self._threads),
            )
            for done in range(0, count, _BLOCK)
        ]
        return prior.rounded(prior.to_user(np.vstack([starts[:0], *blocks])))

    def to_frame(self, n: int | None = None, seed: Seed = None) -> pandas.DataFrame:
        """Draws, with a column for each parameter: ``n`` fresh ones, or else the 3,000 that
        ``mean`` and ``interval`` come from."""
        import pandas

        draws = self._draws if n is None else self.sample(n, seed)
        names = self._prior.names or tuple(self.names)
        return pandas.DataFrame(as_dict(draws, names, self._prior.whole.tolist()))

    def interval(self, level: float = 0.95) -> Array:
        """For each parameter, the central interval that holds ``level`` of the posterior, as rows
        of (low, high)."""
        level = _checks.level(level)
        ends = [(1 - level) / 2, (1 + level) / 2]
        return np.quantile(self._draws, ends, axis=0, method="inverted_cdf").T

    def _uninformed(self) -> list[bool]:
        """Gaps between the distribution functions show a shift, and fine bins show spikes."""
        idle = []
        for pair in zip(np.sort(self._draws.T), np.sort(self._prior.trial.T), strict=True):
            edges = pair[1][:: len(pair[1]) // 50]
            after, before = (np.searchsorted(each, edges, "right") / len(each) for each in pair)
            gaps = after - before
            idle.append(max(np.abs(gaps).max(), np.abs(np.diff(gaps)).sum() / 5) < _UNINFORMED)
        return idle

    def summary(self) -> str:
        """The verdict, and each parameter's median and 95% interval beside the prior's, as text."""
        labels = [printable(name) for name in self.names]
        width = max(map(len, [*labels, "parameter"]))
        lines = [
            *textwrap.wrap(self.message, 100),
            f"after {self.nfev:,} simulations",
            "",
            f"{'parameter':<{width}} {'median':>12}  {'95% interval':<24}  that of the prior",
        ]
        before = np.quantile(self._prior.trial, [0.025, 0.975], axis=0).T
        probabilities = self.probabilities
        for name, label, median, ends, prior_ends, idle in zip(
            self.names,
            labels,
            np.median(self._draws, axis=0),
            self.interval(),
            before,
            self._uninformed(),
            strict=True,
        ):
            if chances := probabilities.get(name):
                listed = (f"{printable(level)} {chance:.1%}" for level, chance in chances.items())
                lines.append(f"{label:<{width}} {', '.join(listed)}")
                continue
            # Enough digits to show two of the interval's width.
            digits = int(np.clip(np.log10(abs(median) / (np.ptp(ends) or 1) + 1) + 3, 3, 12))
            now, prior = (f"{a:.{digits}g} to {b:.{digits}g}" for a, b in (ends, prior_ends))
            lines.append(
                f"{label:<{width}} {median:>12.{digits}g}  {now:<24}  {prior}"
                + ("  (not informed by the data)" if idle else "")
            )
        return "\n".join(lines)

    def plot(self) -> Figure:
        """Each pair of up to six parameters, with the prior behind; and below them the observed
        outputs among those that were simulated at plausible parameters."""
        from pfcore._inference._plot import plot_posterior

        return plot_posterior(self)
