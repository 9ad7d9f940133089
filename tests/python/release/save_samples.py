"""Saves one of everything that users can store, with the answers that each gives.

Run it with a release installed, before a format changes:

    PYTHONPATH=tests/python python tests/python/release/save_samples.py tests/python/samples/COMMIT
"""

import contextlib
import itertools
import pickle
import sys
from pathlib import Path

import numpy as np
from scipy import stats
from scipy.optimize import Bounds

import pfcore
import stored
from pfcore.sklearn import DensityEstimator

DICE = np.array([[1, 2, 3, 4, 5, 6, 6, 6, 5, 4.0]]).T
SIZES = stored.ROWS[:, :1]
FITS = {
    "polynomial": (stored.ROWS[:, :2], pfcore.Polynomial([[1, 0], [0, 1], [2, 0], [1, 1], [0, 2]])),
    "reference": (SIZES, pfcore.Polynomial([[1], [2]], log_reference=stored.log_prior)),
    "ising": (stored.SPINS, pfcore.Ising(2)),
    "potentials": (SIZES, pfcore.Potentials(stored.gamma_potentials, support=(0, None))),
    "states": (DICE, pfcore.Potentials(stored.identity, states=range(1, 7))),
    "flexible": (stored.ROWS[:, :2], pfcore.Flexible()),
    "tabular": (stored.people()[["home", "visits", "height", "day"]][:60], pfcore.Tabular()),
}
SEARCH = stored.SEARCH | {"bounds": Bounds(-5, 5), "max_nfev": 300}
RUNS = {
    "least-squares": (pfcore.least_squares, stored.residuals, SEARCH),
    "minimize": (pfcore.minimize, stored.bowl, SEARCH),
    "posterior": (
        pfcore.posterior,
        stored.readings,
        {
            "observed": {"y": [0.5, 1.4, 1.1, 0.2]},
            "prior": {"level": stats.norm(0, 2)},
            "pass_rng": True,
            "seed": 0,
            "max_nfev": 300,
        },
    ),
}


def answers(name, thing):
    """Numbers that depend on all that `thing` holds, and on no random draw."""
    if isinstance(thing, pfcore.Model | pfcore.Marginal | DensityEstimator):
        rows = FITS[name.partition("-")[2]][0][:9] if "model" in name else SIZES[:9]
        return getattr(thing, "model_", thing).logpdf(rows)
    if isinstance(thing, pfcore.Family):
        return thing.support
    if isinstance(thing, pfcore.Filter):
        return np.append(thing.particles, thing.history["best"])
    if isinstance(thing, pfcore.Posterior):
        return np.append(thing.interval(), thing.evaluations.outputs)
    if isinstance(thing, pfcore.Evaluations):
        return np.column_stack([thing.x, thing.outputs, thing.seed])
    if isinstance(thing, pfcore.Reweighting):
        return thing.weights
    if isinstance(thing, pfcore.Estimate | pfcore.MomentProblem):
        return thing.moments
    return np.concatenate([[*thing.params.values(), thing.nfev], np.ravel(thing.fun)])


def interrupted(function, calls):
    count = itertools.count()

    def call(*args):
        if next(count) == calls:
            raise KeyboardInterrupt
        return function(*args)

    return call


def save(folder):
    things = {}
    for name, (rows, family) in FITS.items():
        model = things[f"model-{name}"] = pfcore.fit(rows, family, seed=0)
        things[f"family-{name}"] = model.family
        model.save(folder / f"model-{name}.model")
    things["marginal"] = things["model-polynomial"].marginal(0)
    things["conditional"] = things["model-flexible"].conditional({"x1": 9})
    things["summary"] = pfcore.fit_summary(mean=9, quantiles={0.9: 14}, support=(0, 30))
    things["estimator"] = DensityEstimator(random_state=0).fit(SIZES)
    things["reweighting"] = pfcore.reweight(SIZES, [10])
    problem = things["problem"] = pfcore.MomentProblem(pfcore.Polynomial([[1], [2]]), [1, 2], 2000)
    things["estimate"] = problem.estimate([-1, 0.5], seed=0)
    running = things["filter"] = pfcore.Filter(problem, [[0, 1], [1, 1], [0, 2]])
    running.run(2)
    running.save(folder / "filter.checkpoint")

    for name, (solve, function, options) in RUNS.items():
        with contextlib.suppress(KeyboardInterrupt):
            solve(
                interrupted(function, 90), **options, checkpoint=folder / f"{name}-half.checkpoint"
            )
        things[name] = solve(function, **options, checkpoint=folder / f"{name}-whole.checkpoint")
    things["evaluations"] = things["least-squares"].evaluations
    things["search"] = things["least-squares"].filter

    def keep(intermediate_result):
        things["intermediate"] = intermediate_result
        return True

    pfcore.minimize(stored.bowl, **SEARCH, callback=keep)
    for name, thing in things.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing))
    np.savez_compressed(folder / "answers", **{k: answers(k, each) for k, each in things.items()})
    for lock in folder.glob(".*.lock"):
        lock.unlink()


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir()
    save(Path(sys.argv[1]))
