"""Calling the solvers of the core, for any family, and putting their outcomes into words."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import compress

import numpy as np

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._errors import InfeasibleMomentsError
from pfcore._base._text import listed
from pfcore._data._rows import Means
from pfcore._maxent._slack import Slack

METHODS = ("auto", "exact", "mcmc", "filter")
NO_MATRIX = np.empty((0, 0))

# Default errors, as shares of each potential's standard deviation.
_EXACT_AIM = 1e-10
_EXACT_ENOUGH = 1e-6
# Limits on work, each up to about a minute of one core. They count operations, not seconds, so
# that results do not depend on the machine's load.
_GRID_BUDGET = 5e9
_SAMPLING_BUDGET = 5e10
_PARTICLES = 3


@dataclass(frozen=True)
class FitSettings:
    method: str
    tol: float | None
    slack: Slack
    rng: np.random.Generator
    threads: int
    effort: float = 1.0
    """The share of the usual budget."""
    enough: float = _EXACT_ENOUGH
    """The relative error that passes when quadrature cannot reach its aim."""
    aim: float | None = None
    """Quadrature's relative error, in place of the usual one."""
    sampled_aim: float = 0.005
    """The relative error of the methods that sample."""
    progress: bool = True
    chosen: tuple[str, ...] = ()
    """Which of "lasso" and "ridge" are yet to be chosen from held-out rows."""

    def after(self, method: str) -> FitSettings:
        """For the other solver, once ``method`` has failed. Where quadrature applies, draws
        find an answer within seconds or not at all."""
        if method == "exact":
            return replace(self, method="mcmc", effort=self.effort / 4)
        return replace(self, method="exact")


@dataclass(frozen=True)
class FitTask:
    """A family's likelihood, in the basis that the solvers see."""

    means: Means
    start: Array
    lower: Array
    error_map: Array = field(default_factory=lambda: NO_MATRIX)
    """From errors in this basis to errors in the user's moments. Empty for the identity."""
    alpha_map: Array = field(default_factory=lambda: NO_MATRIX)
    """From multipliers in this basis to the user's. Empty for the identity."""
    guess: Array = field(default_factory=lambda: np.empty(0))
    """Multipliers that may be nearer than the start, for MCMC to try."""
    emphasis: Array = field(default_factory=lambda: np.empty(0))
    """A factor on each moment's error. Empty for none."""

    def likelihood(self, slack: Slack) -> _core.Likelihood:
        return slack.likelihood(self.means.overall, self.lower, self.alpha_map)

    def tolerance(self, relative: float, tol: float | None) -> _core.Tolerance:
        return _core.Tolerance(
            relative, np.inf if tol is None else tol, self.error_map, self.emphasis
        )

    def folds(self) -> _core.Folds:
        return _core.Folds(self.means.training.T, self.means.test.T)


def by_quadrature(
    integrand: _core.Integrand,
    task: FitTask,
    domain: Array,
    settings: FitSettings,
    breaks: Array | None = None,
) -> _core.Solution:
    aim = settings.aim or (_EXACT_AIM if settings.tol is None else min(settings.tol, 1e-4))
    return _core.solve_exact(
        integrand,
        task.likelihood(settings.slack),
        settings.slack.allowed(task.start),
        task.tolerance(aim, settings.tol),
        max(settings.enough, aim),
        domain[:, 0],
        domain[:, 1],
        _GRID_BUDGET * settings.effort,
        np.empty(0) if breaks is None else breaks,
        task.folds(),
        settings.threads,
    )


def by_sums(measure: _core.Measure, task: FitTask, settings: FitSettings) -> _core.Solution:
    """For a measure that holds every state."""
    tolerance = task.tolerance(_EXACT_ENOUGH, settings.tol)
    return _core.solve_finite(
        measure, task.likelihood(settings.slack), settings.slack.allowed(task.start), tolerance, 1
    )


def by_draws(target: _core.Target, task: FitTask, settings: FitSettings) -> _core.Solution:
    relative = settings.sampled_aim
    if settings.tol is not None:
        relative = max(relative, min(settings.tol, 0.05))
    return _core.solve_sampled(
        target,
        task.likelihood(settings.slack),
        settings.slack.allowed(task.start),
        task.tolerance(relative, settings.tol),
        _SAMPLING_BUDGET * settings.effort,
        _PARTICLES if settings.method == "filter" else 1,
        task.guess,
        task.folds(),
        _checks.core_seed(settings.rng),
        settings.threads,
    )


def converged(solution: _core.Solution) -> bool:
    return solution.outcome == _core.Outcome.converged


def conclusive(solution: _core.Solution) -> bool:
    """Whether another solver could do no better."""
    outcomes = _core.Outcome
    return solution.outcome in (
        outcomes.converged,
        outcomes.constrained,
        outcomes.on_boundary,
        outcomes.infeasible,
    )


INFEASIBLE = (
    "no density on the support has these moments: they give some combination of the potentials a "
    "mean below its least value"
)
_CAUSES = {
    _core.Outcome.on_boundary: "some multiplier is infinite. Give a ridge",
    _core.Outcome.no_maximiser: (
        "no maximiser was found on this support: the likelihood keeps rising as mass moves "
        "outwards, as it does for heavy tails. Give a bounded or tighter support, or change the "
        "family"
    ),
    _core.Outcome.constrained: (
        "the family's sign constraints keep it from these moments, and this is the best fit under "
        "them. To meet the moments, fit {unconstrained}"
    ),
    _core.Outcome.collapsed: (
        "the density narrows without end, so the data lie on or very near a curve, a surface or a "
        "few points. Use a smaller family, fewer columns or a ridge"
    ),
    _core.Outcome.chains_disagree: (
        "the chains disagree, so the sampled moments cannot be trusted. Use a smaller family, or "
        "method='exact'"
    ),
    _core.Outcome.hidden_mode: (
        "the density has a distant mode that the chains never reached. Give a tighter support, or "
        "use a smaller family or a larger ridge"
    ),
    _core.Outcome.out_of_budget: (
        "the limit on work was reached. Raise tol, or try a smaller family, a tighter support, a "
        "ridge or another method"
    ),
    _core.Outcome.stalled: (
        "the steps stopped gaining, as they do when the moments are nearly impossible, or when "
        "rounding swamps a potential. Raise tol, or try a smaller family, a tighter support or a "
        "ridge"
    ),
}


def explain(
    solution: _core.Solution | None, error: float, unconstrained: Callable[[], str] = str
) -> str:
    """The model's message. Raises if the solver proved the moments impossible.

    ``unconstrained`` names the call that makes the family without its sign constraints.
    """
    if solution is None or converged(solution):
        return f"converged, with {_error_in_words(solution, error)}"
    if solution.outcome == _core.Outcome.infeasible:
        raise InfeasibleMomentsError(INFEASIBLE)
    cause = _CAUSES[solution.outcome].format(unconstrained=unconstrained())
    disagree = solution.outcome == _core.Outcome.chains_disagree
    r_hat = f" (R-hat {solution.r_hat:.3g})" if disagree else ""
    return f"not converged, with {_error_in_words(solution, error)}{r_hat}: {cause}"


def _error_in_words(solution: _core.Solution | None, error: float) -> str:
    relative = solution.relative_error if solution else 0.0
    # The error of a high power, in its own units, can be huge in a good fit.
    if error > 1 > relative:
        return f"an error per moment of {relative:.2g} of its standard deviation"
    deviations = f", or {relative:.2g} of its standard deviation" if solution else ""
    return f"an error per moment of {error:.2g}{deviations}"


def light_ridge(count: float | None) -> float:
    """About one more observation's worth, to one digit."""
    return float(f"{1 / (count or 1e6):.0e}")


def explain_infinite(cause: str, count: float | None) -> str:
    return (
        f"not converged: {cause}, so a multiplier is infinite. Leave out what causes it, or keep "
        f"the multipliers finite with a penalty such as ridge={light_ridge(count):g}"
    )


def explain_escape(way: Array, terms: Sequence[str], count: float | None) -> str:
    """For multipliers that grow without end along ``way``."""
    growing = list(compress(map(repr, terms), np.abs(way) > 0.1 * np.abs(way).max()))
    return explain_infinite(f"the means of {listed(growing)} rule some states out", count)


def variances_of_multipliers(
    hessian: Array, alpha_map: Array, slack: Slack, alpha: Array
) -> tuple[Array, Array]:
    """Of the user's multipliers ``alpha``: for one observation, and from the targets' own noise."""
    size = len(hessian)
    mapping = alpha_map if alpha_map.size else np.eye(size)
    curvature = hessian + mapping.T @ slack.matrix(size) @ mapping if slack.penalised else hessian
    # Those that the lasso holds at zero stay there when the moments change a little.
    free = (alpha != 0) | (slack.lasso == 0)
    sizes, response = np.sqrt(np.maximum(np.diag(curvature), 1e-300)), np.zeros((size, size))
    scaled = (curvature / np.outer(sizes, sizes))[np.ix_(free, free)]
    try:
        response[:, free] = np.linalg.solve(scaled, (mapping / sizes).T[free]).T / sizes[free]
    except np.linalg.LinAlgError:
        return np.full(size, np.inf), np.zeros(size)
    unit = (response * (response @ hessian if slack.penalised else mapping)).sum(axis=1)
    if not np.any(slack.noise):
        return unit, np.zeros(size)
    effects = response @ mapping.T
    spread = effects @ slack.noise if np.ndim(slack.noise) == 2 else effects * slack.noise
    return unit, (effects * spread).sum(axis=1)
