"""The log of a run's calls, as users see it."""

from __future__ import annotations

import itertools
from collections.abc import Container, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from pfcore._base import _checks
from pfcore._base._checks import Array
from pfcore._study._names import Names, levels_of
from pfcore._study._user_call import PENALTY
from pfcore._study._variables import Variables

if TYPE_CHECKING:
    import pandas

NOTES = ("value", "failed", "seed", "duration", "reason")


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
    _others: Mapping[str, Array] = {}

    def __init__(self, calls: Array, outputs: Array, dropped: int, residuals: bool) -> None:
        # A call's value, the halves of its seed, and its point.
        self._calls, self._outputs = calls, outputs
        self._dropped, self._residuals = dropped, residuals

    @classmethod
    def _from_log(
        cls,
        columns: dict[str, Any],
        variables: Variables,
        residuals: bool,
        reasons: Sequence[str],
        others: Sequence[str],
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
        blanks = itertools.repeat(np.full(len(x), np.nan))
        record._others = dict(
            zip(others, itertools.chain(columns["others"].T, blanks), strict=False)
        )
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
    def named_outputs(self) -> dict[str, Array]:
        """With ``objective``: each number that ``fun`` returned by name, for each call."""
        return {name: _checks.read_only(column) for name, column in self._others.items()}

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
        residuals ``r0``, ...; any named outputs; and ``seed``, ``duration`` and ``reason``. A
        posterior's outputs have their own names if ``observed`` has names or gaps."""
        import pandas

        columns: dict[str, Any] = dict(
            zip(headings(self._names, self.x.shape[1]), self.x.T, strict=True)
        )
        for heading, name in zip(columns, self._names or (), strict=False):
            if levels := levels_of(self._names).get(name):
                columns[heading] = pandas.Categorical.from_codes(
                    columns[heading].astype(int), levels
                )
        columns |= {"value": self.value, "failed": self.failed}
        if self._residuals:
            named = output_headings(self._output_labels or [], columns)
            columns |= {
                named[k] if named else f"r{k}": column for k, column in enumerate(self.outputs.T)
            }
        columns |= zip(output_headings(self._others, columns), self._others.values(), strict=True)
        columns |= {"seed": self.seed, "duration": self.duration, "reason": self.reason}
        index = pandas.RangeIndex(self._dropped, self._dropped + len(self), name="call")
        return pandas.DataFrame(columns, index)


def headings(names: Names | None, dim: int) -> list[str]:
    """A name that another column has too goes in brackets."""
    if names is None:
        return [f"x{k}" for k in range(dim)]
    return [f"x[{name}]" if is_reserved(name) else name for name in names]


def output_headings(labels: Iterable[str], taken: Container[str]) -> list[str]:
    return [f"outputs[{each}]" if each in taken or is_reserved(each) else each for each in labels]


def is_reserved(name: str) -> bool:
    return name in NOTES or (name[:1] == "r" and name[1:].isdigit())
