"""Having the core learn the likelihood from a run's simulations."""

from __future__ import annotations

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._inference._observed import Observed
from pfcore._inference._prior import Prior
from pfcore._study._evaluations import Evaluations


def stream(seed: int, *labels: int) -> np.random.Generator:
    return np.random.default_rng([seed, *labels])


def measured_outputs(record: Evaluations, observed: Observed, seed: int) -> Array:
    """With the noise of ``sigma``. A failure's are NaN."""
    outputs = record.outputs if not record.failed.all() else np.nan
    shape = (len(record), len(observed.values))
    return observed.with_noise(np.broadcast_to(outputs, shape), stream(seed, 0, 0))


def likelihood_of(
    record: Evaluations,
    prior: Prior,
    observed: Observed,
    cloud: Array,
    seed: int,
    thorough: bool,
    threads: int,
) -> _core.LearntLikelihood:
    """``cloud`` has parameters that are still plausible."""
    parameters = prior.to_core(prior.spread(record.x, stream(seed, 0, 1)))
    # Whole numbers have been spread, but replicates must still be seen to be such.
    repeats = np.flatnonzero((record.x[1:] == record.x[:-1]).all(axis=1))
    parameters[repeats + 1] = parameters[repeats]
    usable = np.isfinite(parameters).all(axis=1)
    outputs = measured_outputs(record, observed, seed)[usable]
    quiet = np.empty((0, 0)) if observed.sigma is None else record.outputs[usable]
    return _core.LearntLikelihood(
        parameters[usable],
        outputs,
        quiet,
        observed.values,
        prior.to_core(cloud),
        prior.whole,
        thorough,
        seed + len(record),
        threads,
    )
