"""A rough fit by Newton steps on plain chains, which cost far less than tempered ones."""

from __future__ import annotations

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._maxent._family import MomentFamily
from pfcore._maxent._slack import Slack

_MOST_STEPS = 150
_DAMPINGS = (1e-6, 1e-3, 0.01, 0.1, 1, 10)
_MOST_R_HAT = 1.5
_LONGEST_STEP = 2
"""In standard deviations of the energy that it adds."""
_CHAINS = 64


def walk(
    target: _core.Target, alpha: Array, family: MomentFamily, slack: Slack
) -> tuple[Array, Array | None]:
    """For potentials less their targets. Also where the chains ended, unless they disagree."""
    chains, failures, trial, errors = np.empty(0), 0, alpha, 0 * alpha
    for turn in range(_MOST_STEPS if target.admits(alpha) else 0):
        found, moved = target.estimate(trial, 512 + 10 * family.size, turn, chains)
        left = slack.errors(found.moments, trial)
        # A step into another phase splits the chains, or overshoots by far.
        if found.r_hat < _MOST_R_HAT and (trial - alpha) @ (left + 2 * errors) >= 0:
            alpha, errors, chains = trial, left, moved
            curvature = slack.matrix(family.size) + found.covariance
        elif not turn or (failures := failures + 1) > 3:
            break
        # After that, the steps are shorter and nearer to the gradient.
        diagonal, reach = np.diag(np.diag(curvature) + 1e-300), _LONGEST_STEP / 1.5**failures
        dampings = _DAMPINGS[2 + failures :] if failures else _DAMPINGS
        steps = (np.linalg.solve(curvature + each * diagonal, errors) for each in dampings)
        short = (step / max(abs(step @ curvature @ step) ** 0.5 / reach, 1) for step in steps)
        trials = (np.maximum(slack.allowed(alpha + step), family._lower) for step in short)
        trial = next(filter(target.admits, trials), alpha)
        if (trial - alpha) @ curvature @ (trial - alpha) < 0.05:
            return trial, positions(chains, family.dim)
    return alpha, None


def positions(chains: Array, dim: int) -> Array:
    """From the state that ``Target.estimate`` returns."""
    return chains[: _CHAINS * dim].reshape(dim, _CHAINS).T
