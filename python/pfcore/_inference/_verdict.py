"""Whether a posterior can be trusted, and what to say of it."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._base._text import printable
from pfcore._inference._fit import measured_outputs
from pfcore._inference._prior import Prior
from pfcore._inference._rounds import POWER, SimulationRounds
from pfcore._inference._strange_outputs import what_is_strange
from pfcore._study._evaluations import Evaluations

_LEAST_TESTED = 60
_LEAST_FOR_A_LEVEL = 10
_MOST_MISSED = 0.14
_MOST_CHANGE = 0.15
_MOST_SHORTFALL = 0.5
_MOST_BEYOND = 0.1
_FALSE_ALARMS = 0.002
_PLAUSIBLE_SHARE = 0.3


def judge(
    rounds: SimulationRounds, record: Evaluations, likelihood: _core.LearntLikelihood, draws: Array
) -> tuple[bool, str]:
    """``draws`` are from the posterior, in the core's coordinates."""
    failures = _note_on_failures(record)
    outputs = measured_outputs(record, rounds.observed, rounds.seed)[~record.failed]
    if not likelihood.informed():
        same = len(outputs) > 10 and not np.ptp(outputs, axis=0).any()
        cause = "the outputs were always the same" if same else "too few simulations succeeded"
        return False, f"nothing was learnt from the outputs: {cause}{failures}"
    checks, ties = likelihood.checks(rounds.threads), likelihood.ties()
    places = rounds.prior.to_core(record.x[~record.failed])
    # A model that cannot follow the outputs may simply have failed to find such simulations.
    if not ties and checks.shortfall <= _MOST_SHORTFALL:
        logs = likelihood.log_at(np.nan_to_num(places, posinf=0, neginf=0))
        order = np.argsort(-np.nan_to_num(logs))
        plausible = outputs[order[: max(int(_PLAUSIBLE_SHARE * len(order)), 50)]]
        least = np.quantile(checks.log_densities, 0.002) - 2
        unlikely = np.median(likelihood.log_density_at(draws[:200])) < least
        if strange := what_is_strange(rounds.observed, plausible, outputs, bool(unlikely)):
            return (
                False,
                f"observed is unlike the simulations that came nearest: {strange}{failures}",
            )
    if ties:
        evidence, doubt = f"{ties:,} simulations matched the observed outputs", ""
    else:
        held = 1 - checks.missed / checks.tested
        evidence = f"90% regions held {held:.0%} of {checks.tested:,} held-out simulations"
        doubt = _doubt_of_the_model(checks, evidence, rounds.prior)
        evidence = f"the model's {evidence}"
    if doubt := doubt or _doubt_of_the_search(rounds, record, places, draws):
        return False, f"not settled: {doubt}; raise max_nfev{failures}"
    return True, f"converged: the last rounds agree, and {evidence}{failures}"


def _doubt_of_the_model(checks: _core.Checks, evidence: str, prior: Prior) -> str:
    tested, ranks = checks.tested, np.sort(checks.nearby_ranks, axis=0)
    if tested < _LEAST_TESTED:
        return f"only {tested} simulations were near enough to test the model on"
    if checks.missed > max(_MOST_MISSED * tested, 0.1 * tested + 2.5 * math.sqrt(0.09 * tested)):
        return f"the model is too sure of itself, since its {evidence}"
    if checks.shortfall > _MOST_SHORTFALL:
        return (
            "the outputs vary with the parameters more finely than the model follows, so the "
            "posterior is too wide"
        )
    gaps = np.abs(ranks - (np.arange(len(ranks))[:, None] + 0.5) / len(ranks)).max(axis=0)
    # The Dvoretzky-Kiefer-Wolfowitz bound, for all the parameters together.
    if gaps.max() > math.sqrt(math.log(2 * len(gaps) / _FALSE_ALARMS) / 2 / len(ranks)):
        return (
            f"the simulations nearest to observed differ from the model in "
            f"{printable(prior.labels[gaps.argmax()])}, by {gaps.max():.0%} of its mass"
        )
    return ""


def _doubt_of_the_search(
    rounds: SimulationRounds, record: Evaluations, places: Array, draws: Array
) -> str:
    prior = rounds.prior
    if neglected := _neglected_level(prior, record):
        return f"too few of the later simulations tried {neglected}"
    if (unexplored := _unexplored_share(rounds, record)) > _MOST_BEYOND:
        return f"{unexplored:.0%} of the prior is far from every simulation, and may hold a mode"
    reach = prior.whole / 2
    beyond = (
        (draws < np.nanmin(places, axis=0) - reach) | (draws > np.nanmax(places, axis=0) + reach)
    ).mean(axis=0)
    if beyond.max() > _MOST_BEYOND:
        label = printable(prior.labels[beyond.argmax()])
        return f"{beyond.max():.0%} of the posterior lies beyond every simulated {label}"
    if not (change := _change(rounds, draws)) < _MOST_CHANGE:
        return f"the last round still changed the posterior, by {change:.2g} nats a parameter"
    return ""


def _unexplored_share(rounds: SimulationRounds, record: Evaluations) -> float:
    """The share of the prior that earlier simulations cover less well than a first round would."""
    count, prior = rounds.prior_draws(len(record)), rounds.prior
    if rounds.prior_draws(rounds.budget) >= count:
        return 0.0
    from scipy.spatial import KDTree

    trial, places = prior.to_core(prior.trial), prior.to_core(record.x)
    usual, own = (
        KDTree(each[np.isfinite(each).all(axis=1)]).query(trial[-1000:])[0]
        for each in (trial[: count // 2 + 1], places)
    )
    return float(np.mean(own > np.quantile(usual, 0.95)))


def _neglected_level(prior: Prior, record: Evaluations) -> str:
    for axis, level in prior.levels:
        if np.count_nonzero(record.x[len(record) // 2 :, axis] == level) < _LEAST_FOR_A_LEVEL:
            return f"{printable(prior.labels[axis])} = {prior.spelt(axis, level)}"
    return ""


def _change(rounds: SimulationRounds, draws: Array) -> float:
    """From the round before: the symmetric Kullback-Leibler divergence between Gaussians with
    their moments, for each parameter."""
    logs = (1 - POWER) * rounds.log_likelihoods
    weights = np.exp(logs - logs.max())
    now = np.atleast_2d(np.cov(draws.T))
    cloud = rounds.prior.to_core(rounds.cloud)
    before = np.atleast_2d(np.cov(cloud.T, aweights=weights, ddof=0))
    shift = np.average(cloud, 0, weights) - draws.mean(axis=0)
    try:
        traces = [
            np.trace(np.linalg.solve(a, b + np.outer(shift, shift))) - len(shift)
            for a, b in ((now, before), (before, now))
        ]
    except np.linalg.LinAlgError:
        return math.inf
    return float(sum(traces) / 4 / len(shift))


def _note_on_failures(record: Evaluations) -> str:
    reasons = Counter(record.reason[record.failed])
    if not reasons:
        return ""
    return (
        f"; {reasons.total():,} of the {len(record):,} simulations failed, and the commonest "
        f"reason was: {printable(reasons.most_common(1)[0][0])}"
    )
