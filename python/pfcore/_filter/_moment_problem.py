"""Matching a family's moments to targets that only Monte Carlo can check."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pfcore import _core
from pfcore._base import _checks
from pfcore._base._checks import Array, Seed
from pfcore._data._rows import Rows
from pfcore._data._table import Table
from pfcore._families._registry import for_moments
from pfcore._maxent._family import Family, check_size

MIN_SAMPLES = 2
MAX_SAMPLES = 10**12


@dataclass(frozen=True)
class Estimate:
    """Monte Carlo estimates at one alpha.

    Attributes:
        moments: The means of the potentials.
        covariance: Their covariance, which is minus the Jacobian of the moments.
        stderr: The standard errors of the moments, allowing for autocorrelation.
        r_hat: The largest Gelman-Rubin ratio. Above about 1.1 the chains disagree.
    """

    __module__ = "pfcore"

    moments: Array
    covariance: Array
    stderr: Array
    r_hat: float


class MomentProblem:
    """Find the alpha at which the family's moments equal ``moments``.

    The objective is the root mean square error per moment, estimated from ``n_samples`` draws.
    """

    __module__ = "pfcore"

    def __init__(self, family: Family, moments: ArrayLike, n_samples: int = 10_000) -> None:
        family, _ = for_moments(family)
        check_size(f"in a MomentProblem, {family!r}", family.size)
        self._family = family
        self._moments = _checks.vector("moments", moments, family.size)
        self._n_samples = _checks.whole("n_samples", n_samples, MIN_SAMPLES, MAX_SAMPLES)
        self._loc = np.zeros(family.dim)
        self._scale = np.ones(family.dim)

    @classmethod
    def from_samples(
        cls,
        family: Family,
        samples: ArrayLike,
        n_samples: int = 10_000,
        *,
        standardize: bool = True,
    ) -> MomentProblem:
        """Match the moments of (n, d) ``samples``, standardised as in the paper.

        The family's support is in the samples' units. The problem's own ``family``, ``moments``
        and multipliers are for ``z = (x - loc) / scale``. Only polynomial families are
        standardised.
        """
        kind = for_moments(family)[1]
        x = _checks.finite("samples", samples)
        family = family._for_dim(x.shape[1]) if x.ndim == 2 else family
        x = _checks.rows("samples", x, family.dim)
        if len(x) < 2:
            raise ValueError(f"samples must have at least 2 rows, got {len(x)}")
        names = tuple(map(str, range(family.dim)))
        rows = Rows(Table(x, names), None, standardize, "samples")
        family, observed = kind.observe(rows, family)
        problem = cls(family, observed.moments, n_samples)
        problem._loc, problem._scale = rows.loc, rows.scale
        return problem

    @property
    def family(self) -> Family:
        """The family, for z."""
        return self._family

    @property
    def moments(self) -> Array:
        """The targets."""
        return _checks.read_only(self._moments)

    @property
    def n_samples(self) -> int:
        """The number of draws in each estimate."""
        return self._n_samples

    @property
    def loc(self) -> Array:
        """The origin of ``z = (x - loc) / scale``; zero unless ``from_samples`` standardised."""
        return _checks.read_only(self._loc)

    @property
    def scale(self) -> Array:
        """The unit of ``z = (x - loc) / scale``; one unless ``from_samples`` standardised."""
        return _checks.read_only(self._scale)

    def estimate(self, alpha: ArrayLike, seed: Seed = 0) -> Estimate:
        """Estimate the moments at ``alpha`` by MCMC, on one thread."""
        alpha = _checks.vector("alpha", alpha, self._family.size)
        self._family._check_normalisable("alpha", alpha)
        target, cold_start = self._family._target, np.empty(0)
        raw = target.estimate(alpha, self._n_samples, _checks.core_seed(seed), cold_start)[0]
        if not np.isfinite(raw.covariance).all():
            raise ValueError("alpha gives a density so wide that its moments overflow")
        return Estimate(
            raw.moments.copy(), raw.covariance.copy(), raw.standard_error.copy(), raw.r_hat
        )

    def _starts(self, x0: ArrayLike | None) -> Array:
        family = self._family
        starts = _checks.finite("x0", x0)
        if starts.size == 0:
            raise ValueError(f"x0 is empty: it needs at least one particle, got {starts.shape}")
        if starts.ndim != 2 or starts.shape[1] != family.size:
            raise ValueError(
                f"x0 must have shape (particles, {family.size}), a row of multipliers for each "
                f"particle, got {starts.shape}"
            )
        # Each particle holds a Jacobian and its chains, in three copies while it moves.
        per_particle = 3 * 8 * (family.size * (family.size + 2) + 65 * family.dim + 20)
        _checks.within_memory(f"x0's {len(starts):,} particles", len(starts) * per_particle)
        lower = family._lower
        for index, alpha in enumerate(starts):
            for term in np.flatnonzero(alpha < lower):
                raise ValueError(
                    f"x0[{index}, {term}] is {alpha[term]:g}, but the family holds that "
                    "multiplier nonnegative"
                )
            family._check_normalisable(f"x0[{index}]", alpha)
        return starts

    def _move(self, damping_factor: float) -> _core.Move:
        return _core.moment_move(
            self._family._target,
            self._family._lower,
            self._moments,
            self._n_samples,
            damping_factor,
        )

    def _verdict(self, answer: _core.Point, tol: float | None) -> tuple[bool, str]:
        """Whether a fresh estimate shows the problem solved, and why."""
        error = f"the error per moment is {answer.value:.3g}"
        if not np.isfinite(answer.value):
            return False, "no particle's moments could be estimated; try other starting points"
        if answer.r_hat > 1.1:
            return False, (
                f"the chains disagree (R-hat {answer.r_hat:.3g}), so the moments are unreliable; "
                "raise n_samples"
            )
        if tol is not None:
            if answer.value <= tol:
                return True, f"{error}, within tol = {tol:.3g}"
            advice = "raise n_samples" if tol < 3 * answer.noise else _ADVICE
            return False, f"{error}, above tol = {tol:.3g}; {advice}"
        # Each moment is judged on its own scale, or the largest would hide the others.
        floor = np.sqrt(np.maximum(-np.diag(answer.jacobian), 1e-300) / self._n_samples)
        residuals = answer.residuals / floor
        worst = int(np.abs(residuals).argmax())
        if np.sqrt(np.mean(residuals**2)) <= 3 and abs(residuals[worst]) <= 8:
            return True, f"{error}, at the level of the Monte Carlo noise"
        return False, (
            f"{error}, and moment {worst} is off by {abs(residuals[worst]):.3g} times the error of "
            f"{self._n_samples:,} independent draws; {_ADVICE}"
        )

    def _description(self) -> dict[str, Any]:
        return {
            "family": self._family._description(),
            "moments": self._moments.tolist(),
            "n_samples": self._n_samples,
            "loc": self._loc.tolist(),
            "scale": self._scale.tolist(),
        }

    @classmethod
    def _from_description(cls, saved: dict[str, Any], family: Family) -> MomentProblem:
        problem = cls(family, saved["moments"], saved["n_samples"])
        problem._loc = _checks.vector("loc", saved["loc"], problem.family.dim)
        problem._scale = _checks.vector("scale", saved["scale"], problem.family.dim)
        return problem


_ADVICE = "run more iterations, or check that a density in the family has these moments"
