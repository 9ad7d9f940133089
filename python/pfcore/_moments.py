"""Matching a family's moments to targets that only Monte Carlo can check."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _checks, _core
from ._checks import Array, Seed
from ._polynomial import Polynomial

MIN_SAMPLES = 2
MAX_SAMPLES = 10**12
_BLOCK_ENTRIES = 2**18


@dataclass(frozen=True)
class Estimate:
    """Monte Carlo estimates at one alpha.

    Attributes:
        moments: The means of the potentials.
        covariance: Their covariance, which is minus the Jacobian of the moments.
        stderr: The standard errors of the moments, allowing for autocorrelation.
        r_hat: The largest Gelman-Rubin ratio. Above about 1.1 the chains disagree.
    """

    moments: Array
    covariance: Array
    stderr: Array
    r_hat: float


class MomentProblem:
    """Find the alpha at which the family's moments equal ``moments``.

    The objective is the root mean square error per moment, estimated from ``n_samples`` draws.
    """

    def __init__(self, family: Polynomial, moments: ArrayLike, n_samples: int = 10_000) -> None:
        _check_family(family)
        self._family = family
        self._moments = _checks.vector("moments", moments, family.size)
        self._n_samples = _checks.whole("n_samples", n_samples, MIN_SAMPLES, MAX_SAMPLES)
        self._loc = np.zeros(family.dim)
        self._scale = np.ones(family.dim)

    @classmethod
    def from_samples(
        cls,
        family: Polynomial,
        samples: ArrayLike,
        n_samples: int = 10_000,
        *,
        standardize: bool = True,
    ) -> MomentProblem:
        """Match the moments of (n, d) ``samples``, standardised as in the paper.

        The family's support is in the samples' units. The problem's own ``family``, ``moments``
        and multipliers are for ``z = (x - loc) / scale``.
        """
        _check_family(family)
        x = _checks.rows("samples", _checks.finite("samples", samples), family.dim)
        if len(x) < 2:
            raise ValueError(f"samples must have at least 2 rows, got {len(x)}")
        for axis, (lower, upper) in enumerate(family.support):
            least, most = x[:, axis].min(), x[:, axis].max()
            if least == most:
                raise ValueError(f"column {axis} of samples is constant, so it has no density")
            if least < lower or most > upper:
                raise ValueError(
                    f"column {axis} of samples runs from {least:g} to {most:g}, outside the "
                    f"family's support ({lower:g}, {upper:g})"
                )
        loc = x.mean(axis=0) if standardize else np.zeros(family.dim)
        scale = x.std(axis=0) if standardize else np.ones(family.dim)
        standard = Polynomial(
            family.exponents,
            support=(family.support - loc[:, None]) / scale[:, None],
            nonnegative=family.nonnegative,
        )
        sums = sum(block.sum(axis=0) for block in statistics_in_blocks(standard, x, loc, scale))
        problem = cls(standard, _checks.finite("the moments of samples", sums) / len(x), n_samples)
        problem._loc, problem._scale = loc, scale
        return problem

    @property
    def family(self) -> Polynomial:
        return self._family

    @property
    def moments(self) -> Array:
        return _checks.read_only(self._moments)

    @property
    def n_samples(self) -> int:
        return self._n_samples

    @property
    def loc(self) -> Array:
        return _checks.read_only(self._loc)

    @property
    def scale(self) -> Array:
        return _checks.read_only(self._scale)

    def estimate(self, alpha: ArrayLike, seed: Seed = 0) -> Estimate:
        """Estimate the moments at ``alpha`` by MCMC, on one thread."""
        alpha = _checks.vector("alpha", alpha, self._family.size)
        self._family._check_normalisable("alpha", alpha)
        raw = _core.estimate(self._family._native, alpha, self._n_samples, _checks.core_seed(seed))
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
        for index, alpha in enumerate(starts):
            for term in family.nonnegative:
                if alpha[term] < 0:
                    raise ValueError(
                        f"x0[{index}, {term}] is {alpha[term]:g}, but the family holds that "
                        "multiplier nonnegative"
                    )
            family._check_normalisable(f"x0[{index}]", alpha)
        return starts

    def _move(self, damping_factor: float) -> _core.Move:
        return _core.moment_move(
            self._family._native, self._moments, self._n_samples, damping_factor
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
        misses = answer.residuals / floor
        worst = int(np.abs(misses).argmax())
        if np.sqrt(np.mean(misses**2)) <= 3 and abs(misses[worst]) <= 8:
            return True, f"{error}, at the level of the Monte Carlo noise"
        return False, (
            f"{error}, and moment {worst} is off by {abs(misses[worst]):.3g} times the error of "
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
    def _from_description(cls, saved: dict[str, Any]) -> MomentProblem:
        problem = cls(Polynomial(**saved["family"]), saved["moments"], saved["n_samples"])
        problem._loc = _checks.vector("loc", saved["loc"], problem.family.dim)
        problem._scale = _checks.vector("scale", saved["scale"], problem.family.dim)
        return problem


_ADVICE = "run more iterations, or check that a density in the family has these moments"


def _check_family(family: object) -> None:
    if not isinstance(family, Polynomial):
        raise ValueError(f"family must be a Polynomial, got {type(family).__name__}")


def statistics_in_blocks(family: Polynomial, x: Array, loc: Array, scale: Array) -> Iterator[Array]:
    """The potentials of the standardised rows, a few rows at a time."""
    step = max(1, _BLOCK_ENTRIES // family.size)
    for first in range(0, len(x), step):
        yield family.statistics((x[first : first + step] - loc) / scale)
