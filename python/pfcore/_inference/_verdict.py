"""Whether a posterior can be trusted, and what to say of it."""

from __future__ import annotations

import math
from collections import Counter

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._base._text import printable
from pfcore._inference._fit import measured_outputs
from pfcore._inference._rounds import POWER, Rounds
from pfcore._problems._evaluations import Evaluations

_LEAST_TESTED = 60
_MOST_MISSED = 0.14
_MOST_CHANGE = 0.15
_MOST_SHORTFALL = 0.5
_LATEST_SHARE = 0.3
_NAMED = 6


def judge(
    rounds: Rounds, record: Evaluations, likelihood: _core.LearntLikelihood, draws: Array
) -> tuple[bool, str]:
    """``draws`` are from the posterior, in the core's coordinates."""
    failures = _note_on_failures(record)
    outputs = measured_outputs(record, rounds.observed, rounds.seed)[~record.failed]
    if not likelihood.informed():
        same = len(outputs) > 10 and not np.ptp(outputs, axis=0).any()
        cause = "the outputs were always the same" if same else "too few simulations succeeded"
        return False, f"nothing was learnt from the outputs: {cause}{failures}"
    tested, missed, shortfall, log_densities = likelihood.checks()
    at_observed = float(np.median(likelihood.log_density_at(draws[:200])))
    if strange := _strange_outputs(rounds, outputs, at_observed, log_densities):
        return False, f"observed is unlike the simulations: {strange}{failures}"
    change = _change(rounds, draws)
    covered = f"90% regions held {1 - missed / tested:.0%} of {tested:,} held-out simulations"
    if tested < _LEAST_TESTED:
        doubt = f"only {tested} simulations were near enough to test the model on"
    elif missed > max(_MOST_MISSED * tested, 0.1 * tested + 2.5 * math.sqrt(0.09 * tested)):
        doubt = f"the model is too sure of itself, since its {covered}"
    elif shortfall > _MOST_SHORTFALL:
        doubt = (
            "the outputs vary with the parameters more finely than the model follows, so the "
            "posterior is too wide"
        )
    elif not change < _MOST_CHANGE:
        doubt = f"the last round still changed the posterior, by {change:.2g} nats a parameter"
    else:
        return True, f"converged: the last rounds agree, and the model's {covered}{failures}"
    return False, f"not settled: {doubt}; raise max_nfev{failures}"


def _change(rounds: Rounds, draws: Array) -> float:
    """From the round before: the symmetric Kullback-Leibler divergence between Gaussians with
    their moments, for each parameter."""
    logs = (1 - POWER) * rounds.log_likelihoods
    weights = np.exp(logs - logs.max())
    now = np.atleast_2d(np.cov(draws.T))
    before = np.atleast_2d(np.cov(rounds.cloud.T, aweights=weights, ddof=0))
    shift = np.average(rounds.cloud, 0, weights) - draws.mean(axis=0)
    try:
        traces = [
            np.trace(np.linalg.solve(a, b + np.outer(shift, shift))) - len(shift)
            for a, b in ((now, before), (before, now))
        ]
    except np.linalg.LinAlgError:
        return math.inf
    return float(sum(traces) / 4 / len(shift))


def _strange_outputs(rounds: Rounds, outputs: Array, at_observed: float, usual: Array) -> str:
    """The latest simulations were made where the observed outputs are likeliest."""
    observed, labels = rounds.observed.values, rounds.observed.labels
    latest = outputs[-max(int(_LATEST_SHARE * len(outputs)), 50) :]
    low, lower, middle, upper, high = np.quantile(latest, [0, 0.1, 0.5, 0.9, 1], axis=0)
    # An output with a long tail, or with a rare count, may well pass the furthest so far.
    above, below = high - middle, middle - low
    whole = (latest == latest.round()).all(axis=0) & (observed == observed.round())
    slack = np.where(whole, 2, 1e-9 * np.abs(middle)) + 1e-300
    beyond = np.maximum((observed - high) / (above + slack), (low - observed) / (below + slack))
    if (beyond > 1).any():
        order = np.argsort(-beyond)[: np.count_nonzero(beyond > 1)]
        details = [
            f"{printable(labels[k])} is {observed[k]:.4g}, and they gave {low[k]:.4g} to {high[k]:.4g}"
            for k in order[:_NAMED]
        ]
        more = f"; so are {len(order) - _NAMED} more outputs" if len(order) > _NAMED else ""
        return "; ".join(details) + more
    if at_observed >= np.quantile(usual, 0.002) - 2:
        return ""
    scores = np.abs(observed - middle) / (upper - lower + slack)
    names = [
        printable(labels[k]) for k in np.argsort(-scores)[:_NAMED] if scores[k] >= scores.max() / 2
    ]
    return f"no parameters give these outputs together; the furthest off are {', '.join(names)}"


def _note_on_failures(record: Evaluations) -> str:
    reasons = Counter(record.reason[record.failed])
    if not reasons:
        return ""
    return (
        f"; {reasons.total():,} of the {len(record):,} simulations failed, and the commonest reason "
        f"was: {printable(reasons.most_common(1)[0][0])}"
    )
