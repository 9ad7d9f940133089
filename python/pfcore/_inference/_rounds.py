"""Rounds of simulation, each at parameters that the rounds before it left plausible."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base import _checks, _files
from pfcore._base._checkpoint import Checkpoint
from pfcore._base._checks import Array
from pfcore._base._files import State
from pfcore._inference._fit import likelihood_of, stream
from pfcore._inference._observed import Observed, SimulatedOutputs
from pfcore._inference._prior import Prior
from pfcore._study import _identity
from pfcore._study._driver import ALL, Driver
from pfcore._study._earlier import Earlier
from pfcore._study._evaluations import Evaluations
from pfcore._study._function import FunctionProblem
from pfcore._study._variables import Variables
from pfcore._study._weighting import digest

KIND = "posterior checkpoint"
POWER = 0.6
"""Of the likelihood, while points are chosen. Simulations a little beyond the posterior fix its
edges, and a mode that the model underrates is tried again."""
CLOUD_SIZE = 600
_POINTS_FOR_A_SCOUT = 8
_LEVELS_SHARE = 0.4
_OPENING = 10
"""The first round only shows whether the simulator runs, and has noise."""
_AGREEING_PAIRS = 8
_CLOSING_PAIRS = 30
"""The last round has replicates, which show how much of the model's scatter is noise."""


class SimulationRounds:
    def __init__(
        self,
        problem: FunctionProblem,
        prior: Prior,
        observed: Observed,
        budget: int,
        seed: int,
        threads: int,
    ) -> None:
        self.prior, self.observed, self.budget, self.seed = prior, observed, budget, seed
        self.threads = threads
        self._problem, self._native = problem, _core.Simulations(prior.dim)
        box = np.tile([-np.inf, np.inf], (prior.dim, 1))
        variables = Variables(np.zeros((1, prior.dim)), box, None, prior.whole, (), prior.names)
        self.driver = Driver(self._native, problem, variables, None, problem._calls_at_once())
        self.driver.outputs = SimulatedOutputs(
            observed, problem._task.tolerate_errors, self._native
        )
        self.cloud = prior.spread(prior.trial[:CLOUD_SIZE], stream(0))
        """Draws from the prior times the last likelihood to the ``POWER``, not yet rounded; and
        scouts and draws within levels, whose log-likelihood is given as minus infinity."""
        self.log_likelihoods = np.zeros(CLOUD_SIZE)
        self.fits = 0
        self._earlier: str | None = None
        self._checkpoint: Checkpoint | None = None

    def evaluations(self) -> Evaluations:
        record = self.driver.evaluations()
        record._output_labels = self.observed.labels if self.observed.is_labelled else None
        return record

    def start_from(self, earlier: Earlier) -> None:
        width = len(self.observed.values)
        if np.isfinite(earlier.outputs).any() and earlier.outputs.shape[1] != width:
            raise ValueError(
                f"evaluations has {earlier.outputs.shape[1]} outputs in a row, but observed has "
                f"{width}"
            )
        # A search gives many calls one seed, and their noise is then not independent.
        first_calls = np.unique(np.array(earlier.seeds, np.uint64), return_index=True)[1]
        used = np.isin(np.arange(len(earlier.x)), first_calls) | (not self.driver.call.pass_rng)
        self._earlier = earlier.digest()
        self.driver.enter_earlier(earlier, used)

    # Running.

    def run(
        self, deadline: float, checkpoint: Checkpoint | None, on_progress: Callable[[int], object]
    ) -> bool:
        """False if the deadline came first."""
        driver, native, asynchronous = self.driver, self._native, self._problem._asynchronous

        def on_event(event: dict[str, Any], numbers: Array) -> None:
            if self._checkpoint:
                self._checkpoint.record(event, numbers, self._state)
            on_progress(native.completed())

        driver.on_event, self._checkpoint = on_event, checkpoint
        while native.completed() < self.budget and time.monotonic() < deadline:
            out = len(driver.out())
            wanted = driver.batch_size - out if asynchronous else int(not out)
            if native.queued() < wanted and native.charged() < self.budget:
                self._queue_a_round()
            if asynchronous:
                driver.run_until_one_finishes()
            else:
                driver.run(driver.out() or driver.ask(self._at_once(deadline), batch=False))
        driver.drain()
        if self._checkpoint:
            self._checkpoint.save(self._state())
        return native.completed() >= self.budget

    def _at_once(self, deadline: float) -> int:
        """Under a time limit, what the workers can start now. If they do not show that, a share of
        the work so far, which bounds the overrun."""
        if self._problem._batch_size or deadline == math.inf:
            return self._problem._batch_size or ALL
        return self.driver.workers.capacity or max(self._native.completed() // 4, 8)

    def prior_draws(self, budget: int) -> int:
        """How many simulations explore the whole prior."""
        return min(budget // 5, 40 * (self.prior.dim + 2))

    def _queue_a_round(self) -> None:
        asked, record = self._native.charged(), self.evaluations()
        rng = stream(self.seed, 1, self._native.entries())
        from_prior = self.prior_draws(self.budget)
        if len(repeats := self._points_to_repeat(record)):
            points = repeats
        elif asked < max(from_prior, 1) or len(record) < _OPENING:
            size = self.driver.in_batches(max(from_prior - asked, _OPENING) if asked else _OPENING)
            points = self.prior.draw_widely(size, rng)
            if not asked and self.observed.sigma is None:
                points[1] = points[0]
        else:
            # Small rounds at first, while each narrows the region most.
            size = max(min(math.ceil(0.4 * asked), self.budget // 6), _OPENING)
            left = self.budget - asked
            size = self.driver.in_batches(left if 2 * left < 3 * size else size)
            points = self.narrow(record, size)
            if size >= left:
                both_succeed = np.mean(~record.failed[-size:]) ** 2 + 1e-9
                pairs = min(round(min(left // 4, _CLOSING_PAIRS) / both_succeed), left // 2)
                points[1 : 2 * pairs : 2] = points[: 2 * pairs : 2]
        for x in points[: self.budget - asked]:
            self._native.queue(x, int(rng.integers(2**63)))
        if self._checkpoint:
            self._checkpoint.outdate()

    def narrow(self, record: Evaluations, count: int) -> Array:
        """Renews the cloud, and returns ``count`` points like its own."""
        rng, cloud = stream(self.seed, 2, self.fits), self.cloud.copy()
        # The region must reach every level, however rare it is in the prior.
        for axis, level in self.prior.levels:
            if not (cloud[:, axis].round() == level).any():
                cloud[rng.integers(len(cloud), size=20), axis] = level + rng.uniform(-0.5, 0.5, 20)
        likelihood = likelihood_of(
            record, self.prior, self.observed, cloud, self.seed, False, self.threads
        )
        points = likelihood.draw(
            self.prior.log_density,
            POWER,
            max(count, CLOUD_SIZE),
            self.seed + self.fits,
            self.threads,
        )
        logs = likelihood.log_at(points)
        extra = rng.permutation(self._level_by_level(likelihood, len(points)))
        places = rng.permutation(len(points))[: len(extra)]
        points[places], logs[places] = extra, -np.inf
        # A lead that may yet prove false would widen the region, and so blunt the model.
        cloud = self._with_scouts(points, likelihood, False)
        logs[(cloud != points).any(axis=1)] = -np.inf
        points, self.fits = self._with_scouts(points, likelihood, True), self.fits + 1
        self.cloud, self.log_likelihoods = (
            self.prior.to_user(cloud[-CLOUD_SIZE:]),
            logs[-CLOUD_SIZE:],
        )
        return self.prior.rounded(self.prior.to_user(points[:count]))

    def _with_scouts(
        self, points: Array, likelihood: _core.LearntLikelihood, follow: bool
    ) -> Array:
        places = np.arange(_POINTS_FOR_A_SCOUT // 2, len(points), _POINTS_FOR_A_SCOUT)
        points, scouts = (
            points.copy(),
            likelihood.scouts(len(places), follow, self.seed + self.fits),
        )
        if len(scouts):
            possible = np.isfinite(self.prior.log_density(scouts))
            points[places[possible]] = scouts[possible]
        return points

    def _level_by_level(self, likelihood: _core.LearntLikelihood, total: int) -> Array:
        """Draws within each level, for a share of ``total``. A level that looks poor may only be
        one whose best parameters have yet to be found."""
        levels, drawn = self.prior.levels, [np.empty((0, self.prior.dim))]
        for axis, level in levels:

            def within(u: Array, axis: int = axis, level: float = level) -> Array:
                return np.where(u[:, axis].round() == level, self.prior.log_density(u), -np.inf)

            count = int(_LEVELS_SHARE * total / len(levels))
            points = likelihood.draw(
                within, POWER, max(count, 200), self.seed + self.fits, self.threads
            )[:count]
            drawn.append(points[np.isfinite(within(points))])
        return np.vstack(drawn)

    def _points_to_repeat(self, record: Evaluations) -> Array:
        """Without noise the posterior would be a point. Counts may agree by chance, so that takes
        several pairs to show."""
        good = np.flatnonzero(~record.failed)[-4 * self.driver.in_batches(_OPENING) :]
        none = record.x[:0]
        if self.observed.sigma is not None or self.fits or not len(good):
            return none
        results: dict[bytes, list[bytes]] = {}
        for x, outputs in zip(record.x[good], record.outputs[good], strict=True):
            results.setdefault(x.tobytes(), []).append(outputs.tobytes())
        pairs = [set(each) for each in results.values() if len(each) > 1]
        if any(len(each) > 1 for each in pairs) or (not pairs and len(record) > 4 * _OPENING):
            return none
        if len(set().union(*pairs)) >= _AGREEING_PAIRS:
            raise ValueError(
                "simulate gives the same outputs whenever it gets the same parameters; give sigma, "
                "the standard deviation of the errors in observed, or let it draw fresh noise"
            )
        singles = [np.frombuffer(x) for x, each in results.items() if len(each) == 1]
        wanted = _AGREEING_PAIRS - len(pairs) if pairs else 1
        return np.array(singles[: max(wanted, 0)]) if not self.driver.out() else none

    # Saving and resuming.

    def _identity(self) -> dict[str, Any]:
        return {
            "observed": digest(self.observed.values),
            "sigma": digest(self.observed.sigma),
            "names": [*self.prior.labels, *map(repr, self.prior.settings.items())],
            "pass_rng": self._problem._task.pass_rng,
            "evaluations": self._earlier,
            "seed": self.seed,
        }

    def _state(self) -> State:
        header = {"identity": self._identity(), "fits": self.fits, "driver": self.driver.state()}
        return header, self._native.save() | {
            "log_priors": self.prior.log_density_at(self.cloud),
            "cloud": self.cloud.ravel(),
            "log_likelihoods": self.log_likelihoods,
        }

    def resume(self, checkpoint: Checkpoint, fixed_seed: bool, earlier: Earlier | None) -> None:
        path = checkpoint.shown
        header, arrays, journal = _files.read(path, KIND)
        self._earlier = earlier and earlier.digest()
        with _files.blaming(path, KIND):
            theirs = header["identity"]
            self.seed = self.seed if fixed_seed else _checks.whole("seed", theirs["seed"], 0, 2**63)
            different = [name for name, own in self._identity().items() if own != theirs[name]]
            if not different:
                self.cloud = _checks.finite("cloud", arrays["cloud"]).reshape(CLOUD_SIZE, -1)
                logs = self.prior.log_density_at(self.cloud)
                # Points outside the prior's support do no harm, as the next fit leaves them.
                inside = np.isfinite(logs)
                same = inside.any() and np.allclose(
                    logs[inside], arrays["log_priors"][inside], 1e-9
                )
                different = [] if same else ["prior"]
            if not different:
                self.fits = _checks.whole("fits", header["fits"], 0)
                self.log_likelihoods = arrays["log_likelihoods"].reshape(CLOUD_SIZE)
                self.driver.restore(header["driver"], arrays, journal)
        if (
            not different
            and _identity.compare(self.driver, thorough=True) is _identity.Likeness.DIFFERENT
        ):
            different = ["simulate"]
        checkpoint.refuse_if(different)
        self.budget = max(self.budget, self._native.charged())
