"""``posterior``."""

from __future__ import annotations

import contextlib
import dataclasses
import numbers
import time
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from pfcore._base import _checks
from pfcore._base._checkpoint import Checkpoint
from pfcore._base._checks import Seed
from pfcore._base._errors import attaching
from pfcore._base._files import PathLike
from pfcore._base._progress import progress_bar
from pfcore._inference._observed import Observed
from pfcore._inference._prior import Prior
from pfcore._inference._result import Posterior
from pfcore._inference._rounds import KIND, SimulationRounds
from pfcore._study._earlier import parse_earlier
from pfcore._study._function import FunctionProblem


def posterior(
    simulate: Callable[..., Any],
    observed: Any,
    prior: Any,
    *,
    sigma: Any = None,
    max_nfev: int | None = None,
    seed: Seed = None,
    pass_rng: bool = False,
    workers: Any = 1,
    args: Any = (),
    kwargs: Mapping[str, Any] | None = None,
    batch_size: int | None = None,
    vectorized: bool = False,
    asynchronous: bool = False,
    timeout: float | None = None,
    time_limit: float | None = None,
    on_error: str = "raise",
    checkpoint: PathLike | None = None,
    evaluations: Any = None,
    threads: int | None = None,
    progress: bool = True,
) -> Posterior:
    """The posterior of a simulator's parameters, given one set of its outputs.

    An exception on the way has the simulations so far as its ``evaluations`` attribute.

    Args:
        simulate: ``simulate(x, *args)`` gives random outputs like ``observed``. NaN marks a
            failure, and parameters lose their mass as far as they fail.
        observed: An array of numbers, or a dict of numbers and arrays. NaN marks a gap, which is
            left out of the comparison.
        prior: A list with a frozen SciPy distribution or a ``(low, high)`` pair for each parameter;
            or a dict of those, and ``simulate`` then gets a dict; or one object with
            ``rvs(size, random_state)`` and ``logpdf``. In a dict, a list of strings is a choice
            among them, and a number is a fixed value.
        sigma: The standard deviations of Gaussian errors in ``observed``, or their covariance, for
            a simulator that does not add those errors itself.
        args: Further arguments of ``simulate``. Anything but a tuple is one argument.
        max_nfev: The number of simulations. The default is 500 (n + 1).
        checkpoint: A file that is written after every simulation, and resumed from if it is there.
        time_limit: Seconds after which no new simulation is started.
        evaluations: Earlier simulations to start from: a result's ``evaluations``, their frame, or
            ``(x, outputs)``. They cost no budget.
        threads: For fitting the model and drawing from it; all the cores by default. The result
            does not depend on it.

    The other arguments are those of ``FunctionProblem``.
    """
    start = time.monotonic()
    _checks.function("simulate", simulate)
    problem = FunctionProblem(
        simulate,
        residuals=True,
        args=args if isinstance(args, tuple) else (args,),
        pass_rng=pass_rng,
        workers=workers,
        on_error=on_error,
        kwargs=kwargs,
        batch_size=batch_size,
        vectorized=vectorized,
        timeout=timeout,
        asynchronous=asynchronous,
    )
    beliefs, data = Prior(prior), Observed(observed, sigma)
    problem._task = dataclasses.replace(problem._task, label="simulate", fixed=beliefs.fixed)
    earlier = (
        None
        if evaluations is None
        else parse_earlier(evaluations, beliefs.names, beliefs.dim, True, labels=data.labels)
    )
    if earlier and np.isfinite(earlier.outputs).any():
        order = data.order_in(evaluations, earlier.outputs.shape[1])
        earlier = earlier._replace(outputs=earlier.outputs[:, order])
    budget = _checks.whole(
        "max_nfev", 500 * (beliefs.dim + 1) if max_nfev is None else max_nfev, 0 if earlier else 1
    )
    _checks.within_memory(
        f"max_nfev = {budget:,} simulations", 32 * budget * (len(data.values) + beliefs.dim + 10)
    )
    seconds = _checks.seconds(time_limit)
    rounds = SimulationRounds(
        problem, beliefs, data, budget, _checks.core_seed(seed), _checks.thread_count(threads)
    )
    file = None if checkpoint is None else Checkpoint(checkpoint, KIND)
    with (
        file.in_use() if file else contextlib.nullcontext(),
        contextlib.closing(rounds.driver.workers),
    ):
        if file and file.path.exists():
            rounds.resume(file, isinstance(seed, numbers.Integral), earlier)
        elif earlier:
            rounds.start_from(earlier)
        with attaching("evaluations", rounds.evaluations):
            with progress_bar(rounds.budget, "sim", progress) as bar:
                finished = rounds.run(start + seconds, file, lambda done: bar.update(done - bar.n))
            rounds.driver.workers.close()
            return Posterior._of(rounds, finished)
