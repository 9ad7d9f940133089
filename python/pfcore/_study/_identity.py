"""Telling whether a checkpoint belongs to the function at hand, by calling it again."""

from __future__ import annotations

import enum
from typing import Any

import numpy as np

from pfcore import _core
from pfcore._base._checks import Array
from pfcore._base._errors import warn
from pfcore._study._driver import Driver
from pfcore._study._evaluations import Evaluations

_FIRST_TRIALS = 3
_TRIALS = 16
_MOST_TRIALS = 128
_SUSPICIONS = 0.2
_FALSE_ALARMS = 1e-5
_CLEAR_CHANGE = 2
_ROUNDING = 1e-7


class Likeness(enum.Enum):
    SAME = enum.auto()
    WITHIN_NOISE = enum.auto()
    DOUBTFUL = enum.auto()
    DIFFERENT = enum.auto()


def _agree(fresh: Array, saved: Array) -> Array:
    """For each entry. A residual near zero is the difference of larger numbers."""
    if fresh.shape != saved.shape:
        return np.zeros(saved.shape, bool)
    return np.abs(fresh - saved) <= _ROUNDING * np.abs(saved).max(axis=0)


def _witnesses(record: Evaluations, outputs: Array, asked: Any, count: int) -> list[int]:
    """Calls from all through the run that succeeded, each under a seed of its own."""
    good = np.flatnonzero(np.isfinite(outputs).all(axis=1) & asked)
    spread = good[np.linspace(0, len(good) - 1, min(len(good), 8 * count)).astype(int)]
    rows = list(dict(zip(record.seed[spread].tolist(), spread.tolist(), strict=True)).values())
    return [rows[k] for k in np.linspace(0, len(rows) - 1, min(len(rows), count)).astype(int)]


def _shows_noise(record: Evaluations) -> bool:
    good = ~record.failed
    calls = np.column_stack([record.x, record.value])[good][-5000:]
    return len(np.unique(calls, axis=0)) > len(np.unique(calls[:, :-1], axis=0))


def compare(driver: Driver, best: _core.Point | None = None, thorough: bool = False) -> Likeness:
    """It warns of a change that is likely but not clear. ``best`` is an optimiser's best point.
    If ``thorough``, a hint of a shift no larger than the noise gets many more calls."""
    try:
        likeness = _compare_with_record(driver, thorough)
        if likeness is None and best is not None and np.isfinite(best.value):
            likeness = _compare_with_point(driver, driver.variables.expand(best.x.copy()), best)
    except ValueError:
        if driver.outputs.misshapen:
            return Likeness.DIFFERENT
        raise
    name = driver.call.label
    if likeness is Likeness.DOUBTFUL:
        warn(
            f"{name} no longer gives the values that the checkpoint holds, at some of its points; "
            f"if {name} or its data have changed, delete the file to run afresh"
        )
    return likeness or Likeness.SAME


def _compare_with_record(driver: Driver, thorough: bool) -> Likeness | None:
    """None where the record has nothing to compare."""
    asked, takes_seeds = driver.native.measurements()["notes"][:, 3] > 0, driver.call.pass_rng
    record = driver.evaluations()
    outputs = record.outputs.reshape(len(record), -1) if len(record) else np.empty((0, 0))
    if driver.limited and len(record):
        outputs = np.column_stack([outputs, *map(record.named_outputs.__getitem__, driver.limited)])
    rows = _witnesses(record, outputs, asked, _TRIALS) if outputs.size else []
    if not rows:
        return None
    points, saved, seeds = record.x[rows], outputs[rows], record.seed[rows].tolist()
    noisy = _shows_noise(record)
    # Whole-numbered outputs often agree by chance.
    if (takes_seeds or not noisy) and (saved != saved.round()).any():
        few = np.unique(np.linspace(0, len(rows) - 1, _FIRST_TRIALS).astype(int))
        fresh = driver.try_out(points[few], [seeds[k] for k in few])
        if np.allclose(fresh, saved[few], rtol=1e-12, atol=0):
            return Likeness.SAME
    fresh = driver.try_out(points, seeds)
    good = np.isfinite(fresh).all(axis=1)
    if not good.any():
        return (
            Likeness.DIFFERENT
            if len(rows) > 3 or driver.outputs.misshapen
            else Likeness.WITHIN_NOISE
        )
    agree = _agree(fresh[good], saved[good])
    if agree.all():
        return Likeness.SAME
    changes = np.where(agree, 0, fresh[good] - saved[good])
    if _is_shifted(changes, _FALSE_ALARMS):
        return Likeness.DIFFERENT
    if thorough and _is_shifted(changes, _SUSPICIONS):
        many = _witnesses(record, outputs, asked, _MOST_TRIALS)
        more = driver.try_out(record.x[many], record.seed[many].tolist()) - outputs[many]
        if _is_shifted(more[np.isfinite(more).all(axis=1)], _FALSE_ALARMS):
            return Likeness.DIFFERENT

    # Changes of both signs still show, if they are larger than any between two fresh calls.
    def beyond_scatter(under: list[int]) -> tuple[int, bool]:
        # In another order, since a function may remember its last call.
        again = driver.try_out(points[::-1], under[::-1])[::-1]
        scatter = np.nan_to_num(np.abs(again - fresh)[good]).max(axis=0)
        return (np.abs(changes) > _CLEAR_CHANGE * scatter).sum(axis=0).max(), bool(scatter.any())

    beyond, scatters = beyond_scatter(seeds)
    if beyond < 1 + scatters:
        return Likeness.WITHIN_NOISE
    if scatters or (noisy and not takes_seeds):
        return Likeness.DOUBTFUL
    if takes_seeds:
        # Another NumPy may draw other numbers from a seed, so the change must exceed the noise.
        beyond, _ = beyond_scatter([seed ^ 1 for seed in seeds])
    return Likeness.DIFFERENT if 2 * beyond > good.sum() else Likeness.DOUBTFUL


def _is_shifted(changes: Array, false_alarms: float) -> bool:
    """A t-test on each residual. Under no change they are symmetric, so it errs on the safe side.

    A few far points can dominate it, so it is tried on the later half of the calls too.
    """
    from scipy import special

    for part in (changes, changes[len(changes) // 2 :]):
        count, width = part.shape
        if count < 4:
            continue
        limit = -special.stdtrit(count - 1, false_alarms / (4 * width))
        spread = part.std(axis=0, ddof=1)
        # Equal changes in a count or a flag are not as unlikely as the test would make them.
        lattice = (part == part.round()).all(axis=0)
        spread = np.where(lattice, np.maximum(spread, 0.5), spread)
        if (np.abs(part.mean(axis=0)) * np.sqrt(count) > limit * spread).any():
            return True
    return False


def _compare_with_point(driver: Driver, x: Array, saved: _core.Point) -> Likeness:
    """For a checkpoint of version 1, which has no log and no weights. Its one point was picked
    for being low, so it gets slack."""
    count = _TRIALS // 2
    fresh = driver.try_out(np.tile(x, (count, 1)), list(range(count)))
    fresh = fresh[np.isfinite(fresh).all(axis=1)]
    if len(fresh) < 2:
        return Likeness.DIFFERENT if driver.outputs.misshapen else Likeness.WITHIN_NOISE
    spread = fresh.std(axis=0, ddof=1)
    noise = np.maximum(spread, np.sqrt(np.mean(spread**2)))
    if not driver.outputs.residuals or not spread.any():
        noise = np.maximum(noise, saved.noise)
    gaps = np.abs(fresh.mean(axis=0) - saved.residuals)
    if (gaps > 8 * noise + 1e-6 * np.linalg.norm(saved.residuals)).any():
        return Likeness.DIFFERENT
    return Likeness.WITHIN_NOISE if noise.max() > 1e-12 * np.abs(fresh).max() else Likeness.SAME
