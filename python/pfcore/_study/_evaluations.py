"""The log of a run's calls, as users see it; and earlier calls that they bring to a run."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._study._names import Names, aligned, as_rows
from pfcore._study._user_call import PENALTY
from pfcore._study._variables import Variables

if TYPE_CHECKING:
    import pandas

_NOTES = ("value", "failed", "seed", "duration", "reason")


class Evaluations:
    """Every call of ``fun`` in a run, in the order in which they were asked for;
    ``result.evaluations`` is one. Those that the run was given as ``evaluations`` come first.

    Points take up to 4 GiB, and so do outputs. Past that the oldest are dropped: outputs become
    NaN, while ``value`` and ``failed`` stay as long as the point does.
    """

    __module__ = "pfcore"

    # Earlier releases' pickles lack these.
    _durations: Array | None = None
    _reasons: NDArray[np.object_] | None = None
    _names: Names | None = None
    _output_labels: list[str] | None = None

    def __init__(self, calls: Array, outputs: Array, dropped: int, residuals: bool) -> None:
        # A call's value, the halves of its seed, and its point.
        self._calls, self._outputs = calls, outputs
        self._dropped, self._residuals = dropped, residuals

    @classmethod
    def _from_log(
        cls, columns: dict[str, Any], variables: Variables, residuals: bool, reasons: Sequence[str]
    ) -> Evaluations:
        x, notes, kept = variables.expand(columns["x"]), columns["notes"], columns["kept"]
        for row, given in columns["given"].items():
            x[row] = given
        halves = np.divmod(np.array(columns["seeds"], np.uint64), np.uint64(2**32))
        first = kept[0] if kept else len(x)
        outputs = np.full((len(x) - first, max(columns["outputs"].shape[1], 1)), np.nan)
        if kept:
            outputs[np.array(kept) - first] = columns["outputs"]
        record = cls(
            np.column_stack([notes[:, 0], *halves, x]), outputs, columns["dropped"], residuals
        )
        record._durations, record._names = notes[:, 1].copy(), variables.names
        # The core's own reason has a number past all of the driver's.
        texts = np.array([*reasons, PENALTY.reason], object)
        record._reasons = texts.take(notes[:, 2].astype(int), mode="clip")
        return record

    def __len__(self) -> int:
        return len(self._calls)

    def __repr__(self) -> str:
        return f"<Evaluations: {len(self):,} calls, {int(self.failed.sum()):,} failed>"

    @property
    def x(self) -> Array:
        """The points, as rows."""
        return _checks.read_only(self._calls[:, 3:])

    @property
    def outputs(self) -> Array:
        """What ``fun`` returned: a row of residuals or a number for each call; NaN on failure."""
        if not self._residuals:
            return self.value
        missing = len(self) - len(self._outputs)
        return np.pad(self._outputs, ((missing, 0), (0, 0)), constant_values=np.nan)

    @property
    def value(self) -> Array:
        """Each call's number, or half the squared norm of its residuals under a given ``sigma``."""
        return _checks.read_only(self._calls[:, 0])

    @property
    def failed(self) -> NDArray[np.bool_]:
        """Whether each call gave NaN, infinity or a penalty, raised an ignored error or ran out
        of time."""
        return np.isnan(self.value)

    @property
    def seed(self) -> NDArray[np.uint64]:
        """Under ``pass_rng``, each call got ``numpy.random.default_rng(seed)``."""
        high, low = self._calls[:, 1:3].T.astype(np.uint64)
        return high << np.uint64(32) | low

    @property
    def duration(self) -> Array:
        """The seconds that each call took, where pfcore ran it; otherwise NaN."""
        return np.full(len(self), np.nan) if self._durations is None else self._durations.copy()

    @property
    def reason(self) -> NDArray[np.object_]:
        """Why each call failed, as text. It is empty for one that did not."""
        known = np.full(len(self), "", object) if self._reasons is None else self._reasons
        return np.where(self.failed & (known == ""), "unknown", known)

    @property
    def dropped(self) -> int:
        """How many of the run's first calls are not here."""
        return self._dropped

    def to_frame(self) -> pandas.DataFrame:
        """A row for each call: the variables, by name or as ``x0``, ...; ``value``; ``failed``; any
        residuals ``r0``, ...; and ``seed``, ``duration`` and ``reason``."""
        import pandas

        columns: dict[str, Any] = dict(
            zip(_headings(self._names, self.x.shape[1]), self.x.T, strict=True)
        )
        columns |= {"value": self.value, "failed": self.failed}
        if self._residuals:
            columns |= {f"r{k}": column for k, column in enumerate(self.outputs.T)}
        columns |= {"seed": self.seed, "duration": self.duration, "reason": self.reason}
        index = pandas.RangeIndex(self._dropped, self._dropped + len(self), name="call")
        return pandas.DataFrame(columns, index)


def _headings(names: Names | None, dim: int) -> list[str]:
    """A name that another column has too goes in brackets."""
    if names is None:
        return [f"x{k}" for k in range(dim)]
    return [
        f"x[{name}]" if name in _NOTES or (name[:1] == "r" and name[1:].isdigit()) else name
        for name in names
    ]


class Earlier(NamedTuple):
    x: Array
    outputs: Array
    """A row for each call, which is not finite if it failed."""
    seeds: list[int]
    durations: Array
    reasons: list[str]

    def digest(self) -> str:
        return hashlib.sha256(self.x.tobytes() + self.outputs.tobytes()).hexdigest()


def parse_earlier(given: Any, names: Names | None, dim: int, residuals: bool) -> Earlier:
    """From an ``Evaluations``, a frame like its own, or ``(x, outputs)``."""
    notes: dict[str, Any] = {}
    x: Any
    if isinstance(given, Evaluations):
        x, outputs = given.x, given.outputs
        if names is not None and given._names is not None:
            x = dict(zip(given._names, x.T, strict=True))
        if given._residuals and not residuals:
            raise ValueError("evaluations holds residuals, but this function gives one number")
        notes = {name: getattr(given, name) for name in _NOTES}
    elif hasattr(given, "columns"):
        x, outputs = _from_frame(given, names, dim, residuals)
        notes = {name: np.asarray(given[name]) for name in _NOTES if name in given.columns}
    elif isinstance(given, tuple | list) and len(given) == 2:
        x, outputs = given[0], aligned("evaluations' outputs", given[1], given[0])
    else:
        raise ValueError(
            "evaluations must be a result's evaluations, their frame, or a pair (x, outputs); got "
            f"{type(given).__name__}"
        )
    x = _checks.numeric("evaluations' x", as_rows("evaluations' x", x, names))
    x = x.reshape(-1, dim) if x.size == 0 or (x.ndim == 1 and dim == 1) else np.atleast_2d(x)
    if x.ndim != 2 or x.shape[1] != dim or not np.isfinite(x).all():
        raise ValueError(f"evaluations' x must be finite, with {dim} columns; got shape {x.shape}")
    rows = _output_rows(outputs, len(x), residuals)
    # Outputs that were dropped to save memory are no failures.
    failed = np.asarray(notes.get("failed", ~np.isfinite(rows).all(axis=1)), bool)
    kept = failed | np.isfinite(rows).all(axis=1)
    rows[failed] = np.nan
    seeds = np.asarray(notes.get("seed", np.nan))
    if seeds.dtype.kind not in "iu":
        seeds = np.arange(len(x))
    reasons = [each if isinstance(each, str) else "" for each in notes.get("reason", [""] * len(x))]
    durations = _checks.numeric(
        "evaluations' duration", notes.get("duration", np.full(len(x), np.nan))
    )
    return Earlier(
        x[kept],
        rows[kept],
        seeds[kept].astype(np.uint64).tolist(),
        durations[kept],
        list(itertools.compress(reasons, kept)),
    )


def _from_frame(frame: Any, names: Names | None, dim: int, residuals: bool) -> tuple[Array, Array]:
    present = list(frame.columns)
    variables = _headings(names, dim)
    if names is not None and not set(variables) & set(present):
        variables = _headings(None, dim)
    width = next(k for k in itertools.count() if f"r{k}" not in present)
    outputs = [f"r{k}" for k in range(max(width, 1))] if residuals else ["value"]
    if missing := [each for each in variables + outputs if each not in present]:
        raise ValueError(
            f"evaluations has no column {missing[0]!r}; its columns are {present[:12]}"
        )
    if names is None and f"x{dim}" in present:
        raise ValueError(f"evaluations has more variables than this problem's {dim}")
    x, rows = (
        np.column_stack(
            [_checks.numeric(f"evaluations' {each}", np.asarray(frame[each])) for each in part]
        )
        for part in (variables, outputs)
    )
    return x, rows


def _output_rows(outputs: Any, count: int, residuals: bool) -> Array:
    if isinstance(outputs, list | tuple) and residuals:
        # A failure may be None or one NaN among rows of residuals.
        width = max((np.size(each) for each in outputs), default=1)
        outputs = [
            np.full(width, np.nan)
            if each is None or (np.ndim(each) == 0 and width > 1 and not np.isfinite(each))
            else each
            for each in outputs
        ]
    rows = _checks.numeric("evaluations' outputs", outputs)
    if rows.ndim not in (1, 2) or len(rows) != count or (not residuals and rows.size != count):
        each = "a row of residuals" if residuals else "a number"
        raise ValueError(
            f"evaluations' outputs must have {each} for each of the {count} points, got shape "
            f"{rows.shape}"
        )
    return rows.reshape(count, -1 if count else 1).copy()
