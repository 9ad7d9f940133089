"""``fit_summary``."""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._base._errors import ConvergenceWarning, InfeasibleMomentsError, warn
from pfcore._base._pickling import pickled
from pfcore._data._rows import ObservedMoments
from pfcore._families._callback._fit import NoDensity
from pfcore._families._polynomial._family import Polynomial
from pfcore._families._potentials._family import Potentials
from pfcore._families._registry import for_moments
from pfcore._maxent._basis import Redundant
from pfcore._maxent._family import MomentFamily
from pfcore._maxent._kind import Fitted
from pfcore._maxent._slack import Slack
from pfcore._maxent._solvers import FitSettings
from pfcore._model._model import Model

_RAREST = 1e-5


@pickled
@dataclasses.dataclass(frozen=True)
class SummaryPotentials:
    """Powers of the standardised variable, then whether it is at or below each cut."""

    loc: float
    scale: float
    powers: tuple[int, ...]
    cuts: tuple[float, ...]

    def __call__(self, x: Array) -> Array:
        return np.hstack(
            [((x - self.loc) / self.scale) ** np.array(self.powers), x <= np.array(self.cuts)]
        )


def fit_summary(
    *,
    mean: float | None = None,
    sd: float | None = None,
    skew: float | None = None,
    kurtosis: float | None = None,
    quantiles: Mapping[float, float] | None = None,
    support: ArrayLike | None = None,
) -> Model:
    """The maximum-entropy density of one variable that has these summaries.

    Args:
        mean: Needed with ``sd``.
        sd: The standard deviation. It is needed with ``skew`` or ``kurtosis``.
        skew: The mean cube of the standardised variable.
        kurtosis: The excess kurtosis, which is 0 for a Gaussian.
        quantiles: Values by their probabilities, as in ``{0.05: 12, 0.5: 20}``. The density jumps
            at each.
        support: ``(lower, upper)``; None leaves an end open.

    Raises:
        InfeasibleMomentsError: No density on the support has them, or none has the most entropy.

    Warns:
        ConvergenceWarning: None was found, and ``converged`` is False.
    """
    box = _checks.intervals("support", support, 1)
    given = {"mean": mean, "sd": sd, "skew": skew, "kurtosis": kurtosis}
    known = {
        name: float(_checks.vector(name, value, 1, "variable")[0])
        for name, value in given.items()
        if value is not None
    }
    for name, needed in (("sd", "mean"), ("skew", "sd"), ("kurtosis", "sd")):
        if name in known and needed not in known:
            raise ValueError(f"{name} needs {needed} too")
    shares, cuts = _sorted_quantiles(quantiles, *box[0])
    if not known and not len(cuts):
        raise ValueError("give at least a mean or quantiles")
    if "sd" in known:
        _checks.positive("sd", sd)
    _check_possible(known, *box[0])
    _check_quantiles_against_moments(known, shares, cuts, *box[0])
    _check_has_maximum(known, len(cuts) > 0, *box[0])

    loc = known.get("mean", 0.0)
    room = min(loc - box[0, 0], box[0, 1] - loc)
    scale = known.get("sd", room if "mean" in known and room < math.inf else 1.0)
    standard = {
        "mean": (1, 0),
        "sd": (2, 1),
        "skew": (3, known.get("skew")),
        "kurtosis": (4, known.get("kurtosis", 0) + 3),
    }
    powers = tuple(standard[name][0] for name in known)
    moments = np.array([*(standard[name][1] for name in known), *shares], float)
    family: MomentFamily
    solved: MomentFamily
    if len(cuts):
        family = solved = Potentials(
            SummaryPotentials(loc, scale, powers, tuple(cuts)), support=box
        )
        loc, scale = 0.0, 1.0
    else:
        family = monomials = Polynomial(np.array(powers)[:, None], support=box)
        solved = monomials._standardised(np.array([loc]), np.array([scale]))
    fitted = _fit(solved, moments, box)
    parts = family, fitted.density, fitted.report, ("x",), np.array([loc]), np.array([scale])
    model = Model(*parts)
    if model.converged and (note := _note_on_a_speck(model, known)):
        warn(note)
        model = Model(*parts, (note,))
    if not model.converged:
        warnings.warn(model.message, ConvergenceWarning, stacklevel=2)
    return model


def _fit(family: MomentFamily, moments: Array, box: Array) -> Fitted:
    settings = FitSettings("exact", None, Slack(), np.random.default_rng(0), 1)
    try:
        fitted = for_moments(family)[1].fit_moments(
            ObservedMoments(moments, ("x",), None, None, 0.0), family, settings
        )
    except InfeasibleMomentsError:
        raise _impossible("they contradict one another", *box[0]) from None
    except NoDensity:
        raise InfeasibleMomentsError(
            "of the densities with these summaries, none has the most entropy on this support: "
            "give it two finite ends"
        ) from None
    except Redundant:
        raise ValueError(
            "no density was found for these summaries, whose quantiles differ too much in scale "
            "from the rest; give a support with two finite ends, or leave the most extreme out"
        ) from None
    if fitted.report.converged or np.isfinite(box).all():
        return fitted
    message = (
        "not converged: no density with the most entropy was found on this support. These "
        "summaries seem to ask for a heavier tail than one can have, which leaves a vanishing "
        "mass ever further out. Give a support with two finite ends"
    )
    return fitted._replace(report=dataclasses.replace(fitted.report, message=message))


def _note_on_a_speck(model: Model, known: dict[str, float]) -> str | None:
    """Compares the moments with those of all but the rarest values, which draws do not reach."""
    if not known:
        return None
    edges = 1 / (1 + np.exp(np.linspace(-1, 1, 801) * np.log(_RAREST)))
    x, masses = model.ppf((edges[1:] + edges[:-1]) / 2), np.diff(edges) / np.ptp(edges)
    deviations = x - masses @ x
    sd = np.sqrt(masses @ deviations**2)
    seen = {
        "mean": (masses @ x, known.get("sd", sd)),
        "sd": (sd, sd),
        "skew": (masses @ (deviations / sd) ** 3, 1 + abs(known.get("skew", 0))),
        "kurtosis": (masses @ (deviations / sd) ** 4 - 3, 3 + known.get("kurtosis", 0)),
    }
    for name, wanted in known.items():
        if abs(seen[name][0] - wanted) > 0.1 * seen[name][1]:
            return (
                f"the {name} of {wanted:g} is met only by a speck of mass far out, with a chance "
                f"below {_RAREST:g}; draws will show about {seen[name][0]:.3g}. Give a narrower "
                "support"
            )
    return None


def _impossible(cause: str, lower: float, upper: float) -> InfeasibleMomentsError:
    return InfeasibleMomentsError(
        f"no density on ({lower:g}, {upper:g}) has these summaries: {cause}"
    )


def _sorted_quantiles(quantiles: Any, lower: float, upper: float) -> tuple[Array, Array]:
    if quantiles is None:
        return np.empty(0), np.empty(0)
    if not hasattr(quantiles, "items"):
        raise ValueError(f"quantiles must be a dict such as {{0.5: 20}}, got {quantiles!r}")
    pairs = _checks.finite("quantiles", list(quantiles.items())).reshape(-1, 2)
    shares, cuts = pairs[np.argsort(pairs[:, 0])].T
    if not ((shares > 0) & (shares < 1)).all():
        raise ValueError(
            f"the keys of quantiles must be probabilities between 0 and 1, got {shares.tolist()}"
        )
    if (np.diff([lower, *cuts, upper]) <= 0).any():
        raise _impossible(
            f"quantiles must rise, strictly within the support, but are {cuts.tolist()}",
            lower,
            upper,
        )
    return shares, cuts


def _check_possible(known: dict[str, float], lower: float, upper: float) -> None:
    def require(name: str, least: float, most: float) -> None:
        if name in known and not least < known[name] < most:
            before = "" if name == "mean" else "given the rest, "
            raise _impossible(
                f"{before}the {name} must lie between {least:.6g} and {most:.6g}, "
                f"but is {known[name]:g}",
                lower,
                upper,
            )

    require("mean", lower, upper)
    if "sd" not in known:
        return
    require("sd", 0, math.sqrt((known["mean"] - lower) * (upper - known["mean"])))
    a, b = ((end - known["mean"]) / known["sd"] for end in (lower, upper))
    require("skew", a - 1 / a, b - 1 / b)
    # The mean of (z - a)(b - z)(z - c)^2 is positive for every c.
    skew, most = known.get("skew"), math.inf
    if skew is not None and b - a < math.inf:
        most = (a + b) * skew - a * b - (a + b - skew) ** 2 / (-1 - a * b) - 3
    require("kurtosis", (skew or 0) ** 2 - 2, most)


def _check_quantiles_against_moments(
    known: dict[str, float], shares: Array, cuts: Array, lower: float, upper: float
) -> None:
    if "mean" not in known or not len(cuts):
        return
    masses = np.diff([0, *shares, 1])
    least, most = masses @ np.append(lower, cuts), masses @ np.append(cuts, upper)
    if not least < known["mean"] < most:
        raise _impossible(
            f"given the quantiles, the mean must lie between {least:.6g} and {most:.6g}",
            lower,
            upper,
        )
    # Cantelli's inequality.
    gaps = cuts - known["mean"]
    needed = (
        np.abs(gaps) * np.sqrt(np.where(gaps > 0, (1 - shares) / shares, shares / (1 - shares)))
    ).max()
    if known.get("sd", math.inf) <= needed:
        raise _impossible(
            f"given the mean and the quantiles, the sd must be above {needed:.6g}", lower, upper
        )


def _check_has_maximum(
    known: dict[str, float], has_quantiles: bool, lower: float, upper: float
) -> None:
    """The cases that are known in closed form."""
    open_ends = math.isinf(lower) + math.isinf(upper)
    skew, cause = known.get("skew", 0), ""
    if open_ends > ("mean" in known) + ("sd" in known):
        cause = f"nothing limits its spread. Give {'a mean and ' * ('mean' not in known)}an sd"
    elif has_quantiles:
        return
    elif open_ends == 2 and skew and "kurtosis" not in known:
        cause = "a tiny mass far out can give any skew. Give a kurtosis too"
    elif open_ends == 2 and not skew and known.get("kurtosis", 0) > 0:
        cause = "a tiny mass far out can give a Gaussian any excess kurtosis"
    elif (
        open_ends == 1
        and known.keys() == {"mean", "sd"}
        and known["sd"] > min(known["mean"] - lower, upper - known["mean"])
    ):
        cause = (
            "the sd is above an exponential density's, which a tiny mass far out can raise at will"
        )
    if cause:
        raise InfeasibleMomentsError(
            f"of the densities on ({lower:g}, {upper:g}) with these summaries, none has the most "
            f"entropy: {cause}. A support with two finite ends would settle it"
        )
